"""docs/case-file.md describes the schema as it is, and its cases run."""

import json
import re
import tomllib

import launch
import pytest

from fem_gpav.case.keys import all_keys
from fem_gpav.case.schema import MAX_DROPS, MAX_FRAMES
from fem_gpav.cli import main
from fem_gpav.expression.operations import FUNCTIONS
from fem_gpav.expression.parser import MAX_DEPTH, MAX_LENGTH

PAGE = (launch.ROOT / "docs" / "case-file.md").read_text(encoding="utf-8")
DEFAULTS = dict(re.findall(r"^\| `([\w.]+)` \|([^|]*)\|", PAGE, re.MULTILINE))
CASES = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)


def run(text, folder, *sets):
    (folder / "case.toml").write_text(text, encoding="utf-8")
    options = [f"--set={change}" for change in ("time.end=0.04", *sets)]
    assert main(["run", str(folder / "case.toml"), "--out", str(folder / "out"), *options]) == 0
    return json.loads((folder / "out" / "summary.json").read_text())


def test_the_page_has_a_row_for_each_key_and_no_other():
    headings = {
        "fields",
        "mesh",
        "model",
        "flow",
        "heat",
        "elasticity",
        "electric",
        "control",
        "boundary",
        "region",
        "initial",
        "time",
        "solver",
        "output",
    }
    assert set(DEFAULTS) == {".".join(key) for key in all_keys()} - headings


def test_the_page_has_each_function_and_limit():
    assert [name for name in FUNCTIONS if f"`{name}`" not in PAGE] == []
    assert f"{MAX_LENGTH:,} characters" in PAGE and f"{MAX_DEPTH} levels" in PAGE
    assert f"{MAX_DROPS:,} drops" in PAGE and f"{MAX_FRAMES:,} frames" in PAGE


def test_the_defaults_on_the_page_are_those_that_a_run_reports(tmp_path):
    text = """
        mesh = { shape = "interval", size = 10, cells = 10 }
        model.mobility = 1
        model.gradient_coefficient = 2
        model.potential = { name = "flory-huggins", chi = 3 }
        initial.phi = 0.5
    """
    case = run(text, tmp_path)["case"]
    stated = {key: cell.strip(" `") for key, cell in DEFAULTS.items() if "`" in cell}
    assert len(stated) > 15
    for key, default in stated.items():
        value = case
        for part in key.split("."):
            value = value[part]
        assert value == tomllib.loads(f"value = {default}")["value"], key


@pytest.mark.parametrize("number", range(len(CASES)))
def test_each_case_on_the_page_runs(number, tmp_path, capsys):
    summary = run(CASES[number], tmp_path, "output.pictures=false")
    assert (summary["status"], summary["time"]) == ("finished", 0.04)
    assert capsys.readouterr().err == ""
