"""How the files in this folder were written. It runs only on the code of commit 4730ba4.

PYTHONPATH=CHECKOUT python record.py
"""

import inspect
import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import meshio
import numpy as np

import fem_gpav as fg

HERE = Path(__file__).parent
CASES = ("mixture", "liquids", "flow", "adaptive")
LATER = 0.2  # the time to which each run is resumed
INTERNAL = ("Model.layout", "Mixture.layout", "Mixture.flow")  # the manual does not promise these


def command(*arguments, ranks=1):
    launcher = ["mpirun", "-n", str(ranks), sys.executable, "-m", "fem_gpav"]
    subprocess.run([*launcher, *map(str, arguments)], cwd=HERE, check=True, timeout=300)


def write_channel(file):
    """Write a Gmsh file of 2 by 1, with four boundaries, two regions and a field."""
    x, y = np.mgrid[0:2:9j, 0:1:5j]
    n = np.arange(x.size).reshape(x.shape)
    a, b, c, d = (corner.ravel() for corner in (n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]))
    triangles = np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
    sides = [np.column_stack([side[:-1], side[1:]]) for side in (n[0], n[-1], n[:, 0], n[:, -1])]
    tags = [
        np.repeat([1, 2, 3, 4], [len(side) for side in sides]),
        np.where(y.ravel()[triangles].mean(axis=1) < 0.5, 5, 6),
    ]
    names = {"inlet": (1, 1), "outlet": (2, 1), "floor": (3, 1), "roof": (4, 1)}
    names |= {"lower": (5, 2), "upper": (6, 2)}
    meshio.Mesh(
        np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()]),
        [("line", np.vstack(sides)), ("triangle", triangles)],
        point_data={"c": 0.3 + 0.2 * x.ravel()},
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data=names,
    ).write(file, "gmsh22")


def parameters(function):
    """Return each parameter's name, whether it may be positional, and whether it is required."""
    return [
        [one.name, one.kind is one.POSITIONAL_OR_KEYWORD, one.default is one.empty]
        for one in inspect.signature(function).parameters.values()
        if one.name != "self" and one.kind is not one.VAR_KEYWORD
    ]


def public_names():
    """Return the parameters of each public function, class and method, and None for the rest."""
    found = {}
    for name in fg.__all__:
        value = getattr(fg, name)
        if isinstance(value, type) and issubclass(value, Exception):
            found[name] = None
            continue
        found[name] = parameters(value)
        for member in dir(value) if isinstance(value, type) else ():
            if member[0] != "_" and (key := f"{name}.{member}") not in INTERNAL:
                method = getattr(value, member)
                found[key] = parameters(method) if callable(method) else None
    return found


def dump(name, values):
    """Write JSON with a line for each entry."""
    lines = (
        f"{json.dumps(key)}: {json.dumps(value, default=lambda array: array.tolist())}"
        for key, value in values.items()
    )
    (HERE / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main(scratch):
    write_channel(scratch / "channel.msh")
    command("mesh", scratch / "channel.msh", "--out", "channel.xdmf")
    resumed = {}
    for name in CASES:
        command("run", f"{name}.toml", "--out", name, "--overwrite", ranks=2)
        shutil.rmtree(min((HERE / name / "checkpoints").iterdir()))  # the newer one is enough
        (HERE / name / ".lock").unlink()
        copy = shutil.copytree(HERE / name, scratch / name)
        command("run", f"{name}.toml", "--out", copy, "--resume", f"--set=time.end={LATER}")
        stored, later = fg.Results(HERE / name), fg.Results(copy)
        resumed[name] = {
            "stored": {field: stored.at([0.4, 0.3], field) for field in stored.field_names},
            "last": {column: values[-1] for column, values in later.history.items()},
        }
    dump("resumed.json", resumed)
    dump("names.json", public_names())
    parts = runpy.run_path(HERE / "program.py")["PARTS"]
    dump("results.json", {part.__name__: part(scratch) for part in parts})


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        main(Path(folder))
