"""One table gives the same rows however it was saved, or a message that names the cause."""

import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_gpav as fg
from fem_gpav.expression import variable
from fem_gpav.model.columns import read_columns

X = np.linspace(0, 1, 21).round(2)
TABLE = np.column_stack([X, 1500 * X - 4.25, 80 * (X * (1 - X)) ** 2 - 15.904]).round(3)
ROWS = [f"{x:.2f},{g:.3f}" for x, _, g in TABLE]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


def read(path, lines, columns=None):
    path.write_text("\n".join(lines))
    return read_columns(path, columns)


@settings(max_examples=150)
@given(st.data())
def test_numpy_pandas_and_csv_save_the_same_table_in_any_way(path, data):
    def one_of(*options):
        return data.draw(st.sampled_from(options))

    separator = one_of(",", ";", "\t", " ", "|")
    titles = one_of(["x", "H", "G"], ["x (-)", "H (kJ/mol)", "G [kJ / mol]"], ["x", "500", "600"])
    writer = one_of("numpy", "pandas", "aligned", "csv")
    if writer == "numpy":
        header, start = one_of(separator, " ", ", ").join(titles), one_of("# ", "% ", "")
        start = start or ("# " if titles[1] == "500" else "")
        style = one_of("%.18e", "%g", "%10.4f")
        np.savetxt(path, TABLE, style, separator, header=header, comments=start)
    elif writer == "csv":
        with path.open("w", newline="", encoding=one_of("utf-8-sig", "utf-16")) as file:
            quoting = one_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC)
            csv.writer(file, delimiter=separator, quoting=quoting).writerows(
                [titles, *TABLE.tolist()]
            )
    else:
        frame = pytest.importorskip("pandas").DataFrame(TABLE, columns=titles)
        options = {"index": one_of(False, True), "decimal": one_of(".", ",")}
        if writer == "aligned":
            frame.to_string(path, **options)
        else:  # with no label for the index, it writes as R does
            frame.to_csv(path, sep=separator, index_label=one_of(None, False), **options)
    rows, _ = read_columns(path, ["x", one_of(titles[2], titles[2].split()[0].lower())])
    assert rows == pytest.approx(TABLE[:, ::2], abs=1e-12)


@pytest.mark.parametrize(
    ("above", "layout", "columns"),
    [
        (["x   H (kJ)   G (kJ)"], "{x} {h} {g}", ["x", "G"]),
        (
            ["% Model:  alloy.mph", "% Nodes:  21", "% x    Heat of mixing    G (J)"],
            "{x}  {h}  {g}",
            ["x", "G"],
        ),
        (["x,H,G", "-,kJ,kJ"], "{x},{h},{g}", ["x", "G"]),
        (["x,500,600"], "{x},{h},{g}", [1, 3]),
        (["x,500,600"], "{x},{h},{g}", ["x", 600]),
        (["x,g,G"], "{x},{h},{g}", ["x", "G"]),
        (['"x" "G"'], '"{i}" {x} {g}', None),
        ([",x,G"], "{i},{x},{g}", None),
        (["Temperature,600", "x,G,note"], "{x},{g},as measured", None),
    ],
)
def test_titles_are_found(path, above, layout, columns):
    lines = [layout.format(i=i, x=x, h=h, g=g) for i, (x, h, g) in enumerate(TABLE)]
    rows, doubts = read(path, above + lines, columns)
    assert rows.tolist() == TABLE[:, ::2].tolist() and not doubts


@pytest.mark.parametrize(("separator", "sure"), [(";", True), ("\t", False)])
def test_the_decimal_mark_is_settled_for_the_whole_file(path, separator, sure):
    lines = [f"{x:.0%}{separator}{g:.3f}".replace(".", ",") for x, _, g in TABLE]
    rows, doubts = read(path, lines)
    assert rows == pytest.approx(TABLE[:, ::2]) and bool(doubts) != sure
    grouped = [f"{x}{separator}{1000 * g:,.0f}" for x, _, g in TABLE]
    assert read(path, grouped)[0] == pytest.approx(TABLE[:, ::2] * [1, 1000])


@pytest.mark.parametrize(
    ("lines", "columns", "message"),
    [
        (["x,G", "O.00,-15.9", *ROWS[1:]], None, "line 2:"),
        (["0.0O,-15.9", *ROWS[1:]], None, "line 1:"),
        (["x,G", ",-15.9", *ROWS[1:]], None, "line 2:"),
        ([*ROWS[:5], "#DIV/0!,-15.9", *ROWS[5:]], None, "line 6:"),
        ([*ROWS[:5], "0.22,-1,234.5", *ROWS[5:]], [1, 2], "line 6:"),
        ([*(f"{x} {h} {g}" for x, h, g in TABLE), "1.05 -15"], [1, 2], "line 22:"),
        ([*(row.replace(",", ";") for row in ROWS), "1,05;-15,9"], None, "line 22:.*decimal mark"),
        (["x,G,G", *(f"{row},1" for row in ROWS)], ["x", "G"], "2 columns named 'G'"),
        (["x H G S", *(f"{x} {h} {g}" for x, h, g in TABLE)], ["x", "G"], "title for each"),
        ([",x,G,H", *(f"{i},{row},1" for i, row in enumerate(ROWS))], None, r"\['x', 'G'\]"),
    ],
)
def test_no_row_is_dropped_or_shifted_in_silence(path, lines, columns, message):
    with pytest.raises(fg.InputError, match=message):
        read(path, lines, columns)


@pytest.mark.parametrize("first", ["0,1", "x,500", "0.00;-15.9"])
def test_a_first_row_that_may_be_titles_is_named(path, first):
    path.write_text("\n".join([first, *ROWS]))
    with pytest.warns(fg.SimulationWarning, match="line 1: .*taken as titles"):
        fg.Tabulated(path)


def test_a_long_table_is_fitted_on_some_rows_and_checked_on_all():
    phi = np.linspace(-1.5, 1.5, 50_001)
    table = np.column_stack([phi, (phi**2 - 1) ** 2])
    assert fg.Tabulated(table)(variable("phi"))(phi=phi) == pytest.approx(table[:, 1], abs=1e-9)
    table[1001, 1] += 1
    with pytest.warns(fg.SimulationWarning, match="stray row"):
        fg.Tabulated(table)
