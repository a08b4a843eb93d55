"""Gmsh geometry scripts, meshed by the optional gmsh package."""

import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from fem_gpav.mesh.readers.contents import Contents
from fem_gpav.mesh.readers.gmsh import msh as gmsh
from fem_gpav.mesh.readers.gmsh.geo_calls import confirm
from fem_gpav.mesh.readers.parsing.mesh_file import MeshFile
from fem_gpav.runtime.errors import InputError

# Gmsh runs in a process of its own: it keeps global state, which a failure spoils, and which
# the user's script may be using too.
_MESHER = """
import sys
try:
    import gmsh
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.logger.start()
    gmsh.open(sys.argv[1])
    for line in gmsh.logger.get():  # Gmsh goes on without a file that it was to merge
        if "Unable to open file" in line:
            sys.exit(line.partition(": ")[2])
    dimension = max((dim for dim, _ in gmsh.model.getEntities()), default=0)
    if not len(gmsh.model.mesh.getElementTypes(dimension)):
        gmsh.model.mesh.generate(dimension)
    if not gmsh.model.getPhysicalGroups(dimension):
        gmsh.option.setNumber("Mesh.SaveAll", 1)
    gmsh.option.setNumber("Mesh.MshFileVersion", 4.1)
    gmsh.option.setNumber("Mesh.Binary", 1)
    gmsh.option.setNumber("Mesh.PartitionSplitMeshFiles", 0)
    gmsh.write(sys.argv[2])
except Exception as error:
    sys.exit(str(error))
"""


def read(source: MeshFile) -> Contents:
    """Mesh a .geo file in the highest dimension that it has, and return the result."""
    if find_spec("gmsh") is None:
        raise InputError(
            "a .geo file needs the optional gmsh package. Install it with `pip install gmsh`, "
            "or mesh the file with Gmsh and give the .msh."
        )
    text, script = source.text(), source.path.resolve()
    confirm(script, text)
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "out", "mesh.msh")
        output.parent.mkdir()
        if text.encode() != script.read_bytes().replace(b"\r\n", b"\n") or text[-1] != "\n":
            script = _clean_copy(script, text, Path(folder, "in"))
        done = subprocess.run(
            [sys.executable, "-P", "-c", _MESHER, script, output],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if done.returncode or not output.exists():
            lines = done.stderr.replace(f"{folder}/in", "").strip().splitlines()
            reason = lines[-1] if lines else f"it ended with status {done.returncode}"
            raise InputError(f"Gmsh could not mesh it: {reason}. Open it in Gmsh to mend it.")
        return gmsh.read(MeshFile(output))


def _clean_copy(script: Path, text: str, root: Path) -> Path:
    """Write the script as Gmsh can read it, among links to all that it may reach by a path."""
    copy = root / script.relative_to(script.anchor)
    copy.parent.mkdir(parents=True)
    if copy.suffix.lower() != ".geo":  # it was packed
        copy = copy.with_name(f"{copy.name}.geo")
    copy.write_text(text + "\n", encoding="utf-8")
    for real, mirror in zip(script.parents, copy.parents, strict=False):
        with suppress(PermissionError):
            for name in set(os.listdir(real)) - set(os.listdir(mirror)):
                (mirror / name).symlink_to(real / name)
    return copy
