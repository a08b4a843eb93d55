"""The manual's examples run, its links lead somewhere, and it names the whole public API."""

import inspect
import json
import re
import shlex
import shutil

import dolfinx
import launch
import pytest
from mpi4py import MPI

import fem_gpav as fg
from fem_gpav.cli import main
from fem_gpav.runtime.compat import DOLFINX_VERSION

PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in [launch.ROOT / "README.md", *sorted((launch.ROOT / "docs").glob("*.md"))]
}


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def described(member):
    return (inspect.isroutine(member) or isinstance(member, property)) and bool(member.__doc__)


@pytest.mark.extended
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(PAGES[page], "python")], ids=lambda page: page.name
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(launch.ROOT / "meshes", "meshes")
    shutil.copy("meshes/disc.msh", "part.msh")
    names = {"mesh": dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)}
    for block in blocks(PAGES[page], "python"):
        if "basix.ufl" not in block or DOLFINX_VERSION >= (0, 8):
            exec(block, names)
    assert names["fg"] is fg
    assert "simulation" not in names or names["simulation"].steps > 0


def test_the_readmes_example_is_short():
    assert len(blocks(PAGES[launch.ROOT / "README.md"], "python")[0].splitlines()) <= 15


@pytest.mark.extended
def test_the_tutorial_works_from_the_geometry_to_the_pictures(tmp_path, monkeypatch):
    try:
        import gmsh  # noqa: F401
    except (ImportError, OSError):
        pytest.skip("needs Gmsh")
    monkeypatch.chdir(tmp_path)
    text = PAGES[launch.ROOT / "docs" / "tutorial.md"]
    (tmp_path / "part.geo").write_text(blocks(text, "geo")[0])
    (tmp_path / "part.toml").write_text(blocks(text, "toml")[0].replace("part.msh", "part.geo"))
    commands = re.findall(
        r"^\$ .*fem-gpav (.*)", text.replace("part.msh", "part.geo"), re.MULTILINE
    )
    assert [main(shlex.split(command)) for command in commands] == [0] * 5
    assert json.loads((tmp_path / "part" / "summary.json").read_text())["time"] == 100
    assert (tmp_path / "part" / "animation.gif").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (page.parent / target).resolve() if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", PAGES[path], re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


@pytest.mark.parametrize("name", fg.__all__)
def test_every_public_name_and_argument_is_in_the_manual(name):
    manual, thing = "\n".join(PAGES.values()), getattr(fg, name)
    assert f"`{name}`" in PAGES[launch.ROOT / "docs" / "python-api.md"]
    assert thing.__doc__
    if not (inspect.isclass(thing) and issubclass(thing, Exception)):
        members = [member for member in vars(thing) if not member.startswith("_")]
        code = " ".join(re.findall(r"`+([^`]+)`+", manual))
        # The site's reference shows each member that has a docstring, and each argument in one.
        members = [member for member in members if not described(vars(thing)[member])]
        code += " ".join(["", *re.findall(r"^\s+(\w+): ", thing.__doc__, re.MULTILINE)])
        words = [*inspect.signature(thing).parameters, *members]
        assert [word for word in words if not re.search(rf"\b{word}\b", code)] == []
