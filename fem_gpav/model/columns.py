"""Two columns of numbers from a text file, as people and programs save them."""

import csv
import math
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain

import numpy as np

from fem_gpav.runtime.errors import InputError, suggestion
from fem_gpav.runtime.text import decode, read_bytes

MAX_BYTES = 100_000_000
_SAMPLE = 300  # the lines from which the layout is found
_SEPARATORS = (";", "\t", "|", " ", ",")  # of those that read as many rows, the first is taken
# A spreadsheet's errors, such as #N/A and #DIV/0!, are no comments.
_COMMENT = re.compile(r'[ \t"]*(#(?!(N/A|NV|[A-Z/0]+[!?]|###+)"?[,;\t] *"?-?\d)|[!%]|\$(?!\d)|//)+')
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}([{other} '\xa0\u202f]\d{{3}})+|(?=[{mark}]\d))"
        rf"([{mark}]\d{'*' if mark == '.' else '+'})?(e[+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_LETTERS = str.maketrans({"\u2212": "-", "\u2013": "-", "d": "e", "\u2019": "'"})
_TITLES = "it is taken as titles. If it is data, write it like the other rows."
_UNIT = r" ?(\(.*\)|\[.*\]|/.*)$"


def read_columns(
    path: str | os.PathLike[str], columns: Sequence[int | str] | None
) -> tuple[np.ndarray, list[str]]:
    """Return the rows of two columns, and warnings of what could also be read otherwise."""
    lines = _lines(path)
    numbers = [
        i for i, line in enumerate(lines) if line.strip(' \t,;|"') and not _COMMENT.match(line)
    ]
    sample = [lines[i] for i in numbers[:_SAMPLE]]
    separator = max(_SEPARATORS, key=lambda s: sum(len(_filled(_cells(x, s))) > 1 for x in sample))
    rows = [_cells(line, separator) for line in sample]
    layouts = Counter((_filled(row), len(row)) for row in rows if len(_filled(row)) > 1)
    if not layouts:
        raise InputError(f"{path} has no row of two numbers. Give phi and its energy in each row.")
    filled, width = layouts.most_common(1)[0][0]
    first, notes = _first_row(rows, filled)
    notes = [f"{path}, line {numbers[first - 1] + 1}: {note}" for note in notes]
    body = [row for row in rows[first:] if (_filled(row), len(row)) == (filled, width)] or rows
    above = [line for line in lines[: numbers[first]] if line.strip()][:-30:-1]
    headings = [titles for line in above if (titles := _titles(line, separator, body[0]))]
    chosen = _chosen(path, columns, headings, filled, body)

    numbers = numbers[first:]
    ours = (row[i] for row in body for i in chosen if i < len(row))
    others = (cell for i in numbers[: 100 * _SAMPLE] for cell in _cells(lines[i], separator))
    mark, doubt = _decimal_mark(chain(ours, others), separator)
    notes += [f"{path}: {doubt}"] if doubt else []

    with suppress(ValueError):  # NumPy reads a table of plain numbers many times faster
        plain = (
            lines[i] if mark == "." else lines[i].replace(".", "?").replace(",", ".")
            for i in numbers
        )
        table = np.loadtxt(plain, delimiter=separator.strip(" ") or None, comments=None, ndmin=2)
        if table.shape[1] == width > max(chosen) and np.isfinite(table).all():
            return table[:, chosen], notes

    table, shifts = np.empty((len(numbers), 2)), separator in " ,"
    for row, i in enumerate(numbers):
        cells = _cells(lines[i], separator)
        values = [_number(cells[k], mark) if k < len(cells) else None for k in chosen]
        # A cell too many or too few would put another column's number in the place of ours.
        shifted = len(cells) != width and (
            _filled(cells[width:]) or (shifts and len(cells) <= filled[-1])
        )
        extra = columns is None and len(cells) > len(filled) and len(_filled(cells)) > len(filled)
        if None in values or shifted or extra:
            raise InputError(
                f"{path}, line {i + 1}: expected two numbers{' in the usual columns' * (width > 2)}"
                f", with {mark!r} as their decimal mark, but found {lines[i].strip()[:60]!r}. "
                "Mend that row, or put a # before it."
            )
        table[row] = values
    return table, notes


def _lines(path: str | os.PathLike[str]) -> list[str]:
    if os.path.isfile(path) and os.path.getsize(path) > MAX_BYTES:
        raise InputError(f"{path} has over {MAX_BYTES:,} bytes. A few hundred rows are enough.")
    data = read_bytes(path)
    if data[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is a spreadsheet's own file. Save it as CSV.")
    text = decode(data, str(path))
    if not text.isascii():  # East Asian full-width digits and signs become the usual ones
        text = re.sub("[\uff01-\uff5e\u3000]", lambda c: unicodedata.normalize("NFKC", c[0]), text)
    return text.split("\n")


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(filter(None, line.replace("\t", " ").split(" ")))
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _number(cell: str, mark: str) -> float | None:
    if mark == "." and "_" not in cell:
        try:
            return value if math.isfinite(value := float(cell)) else None
        except ValueError:
            pass
    text = cell.strip().lower().translate(_LETTERS)
    if text.startswith("(") and text.endswith(")"):  # an accountant's negative number
        text = f"-{text[1:-1]}"
    text, divisor = (text[:-1].rstrip(), 100) if text.endswith("%") else (text, 1)
    text = re.sub(r"^([+-])\s+", r"\1", text)
    if not _NUMBERS[mark].fullmatch(text):
        return None
    return float(re.sub(rf"[^\de{mark}+-]", "", text).replace(",", ".")) / divisor


def _decimal_mark(cells: Iterable[str], separator: str) -> tuple[str, str]:
    """Return the mark of the first number that has only one reading, or a guess and a warning."""
    doubtful = ""
    for cell in cells:
        point, comma = _number(cell, "."), _number(cell, ",")
        if (point is None) != (comma is None):
            return "." if comma is None else ",", ""
        doubtful = doubtful or (cell if point != comma else "")
    mark = "," if "," in doubtful and separator != "," else "."
    if not doubtful or ("," in doubtful) == (separator == ";"):  # decimal commas go with semicolons
        return mark, ""
    return mark, (
        f"{doubtful} is read as {_number(doubtful, mark):g}, but its mark could be for decimals "
        "or for thousands. Save the table with four decimals to settle that."
    )


def _filled(cells: list[str]) -> tuple[int, ...]:
    """Return the places of the numbers in a row."""
    return tuple(i for i, c in enumerate(cells) if any(_number(c, m) is not None for m in ".,"))


def _first_row(rows: list[list[str]], filled: tuple[int, ...]) -> tuple[int, list[str]]:
    """Return where the data begin, faulty rows included, and a warning if that is in doubt."""
    places = [_filled(row) for row in rows]
    first = next(i for i, its in enumerate(places) if len(its) > 1 and filled[0] in its)
    counted = [str(i) for i in range(len(rows[0]))]  # pandas' titles for columns with no names
    if first == 0 and rows[0] == counted and all("." in "".join(row[:1]) for row in rows[1:]):
        return 1, [_TITLES]
    while first:
        row = rows[first - 1]
        if not set(places[first - 1]) & set(filled):
            return first, [_TITLES] if _numeric("".join(row)) else []
        lead = row[filled[0]].strip() if filled[0] < len(row) else ""
        titled = any(len(rows[i]) == len(row) and not places[i] for i in range(first - 1))
        if not (titled or _numeric(lead)):
            return first, [] if lead[:1].isalpha() and len(filled) > 2 else [_TITLES]
        first -= 1
    return first, []


def _numeric(text: str) -> bool:
    """Tell a mistyped or missing number from a word."""
    stand_in = re.fullmatch(r"(#?nan|#?n/?a|o[.,]?)+", text.lower())
    return bool(stand_in) or sum(map(str.isdigit, text)) > sum(map(str.isalpha, text))


def _titles(line: str, separator: str, row: list[str]) -> dict[int, str]:
    """Return a line's titles by column, if it has one for each column of `row`."""
    comment = _COMMENT.match(line)
    line = line[comment.end() :].strip() if comment else line
    used = [i for i, cell in enumerate(row) if cell.strip()]
    spaced = _cells(
        re.sub(r"\s+(\([^)]*\)|\[[^]]*\])", lambda m: m[0].replace(" ", "\0"), line), " "
    )
    splits = [_cells(line, s) for s in (separator, *_SEPARATORS) if s != " " and s in line]
    splits += [re.split(r"\s\s+", line.strip()), [cell.replace("\0", " ") for cell in spaced]]
    # R writes no title over its row names.
    for columns in (range(len(row)), used, used[1:] if "." not in row[used[0]] else ()):
        for cells in splits:
            for titles in (cells, [cell for cell in cells if cell.strip()]):
                if len(titles) == len(columns) > 1:
                    return {i: title.strip(' "') for i, title in zip(columns, titles, strict=True)}
    return {}


def _chosen(
    path: object,
    columns: Sequence[int | str] | None,
    headings: list[dict[int, str]],
    filled: tuple[int, ...],
    body: list[list[str]],
) -> list[int]:
    """Return the places of the two columns. `headings` are the rows of titles, from the last up."""
    titles = max(headings[:3], key=lambda its: len(set(its.values())), default={})
    if columns is None:
        unnamed = titles and titles.get(0, "") in ("", "Unnamed: 0")
        if len(filled) > 2 and unnamed and all(row[0].strip().isdigit() for row in body):
            filled = filled[1:]  # the row numbers of pandas or R
        if len(filled) > 2:
            raise InputError(
                f"{path} has {len(filled)} columns of numbers. Say which hold phi and its energy, "
                f"as in columns = {[titles.get(i) or i + 1 for i in filled[:2]]}."
            )
        return list(filled)
    if isinstance(columns, str) or not hasattr(columns, "__len__") or len(columns) != 2:
        raise InputError(f"columns must be two titles or numbers, not {columns!r}.")

    def place(column: int | str) -> int:
        if isinstance(column, int | np.integer) and 0 < column <= len(body[0]):
            return int(column) - 1
        for spelt in (
            str,
            str.lower,
            lambda t: re.sub(_UNIT, "", t),
            lambda t: re.sub(_UNIT, "", t).lower(),
        ):
            for its in headings:
                wanted = str(column).lower() if spelt("A") == "a" else str(column)
                found = [i for i, title in its.items() if spelt(title) == wanted]
                if len(found) > 1:
                    raise InputError(
                        f"{path} has {len(found)} columns named {column!r}. Give the number of "
                        f"one: {' or '.join(str(i + 1) for i in found)}."
                    )
                if found:
                    return found[0]
        hint = suggestion(str(column), filter(None, titles.values()))
        hint = hint if titles else f"No line has a title for each of its {len(body[0])} columns."
        raise InputError(f"{path} has no column {column!r}. {hint} Or count the columns from 1.")

    return [place(column) for column in columns]
