"""Unstructured triangles on the T of PFHub 1c."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from tasks import TEE
from timing import Stopwatch


@contextmanager
def tee_file(size: float, watch: Stopwatch) -> Iterator[Path]:
    """Yield a Gmsh file with edges of about `size`. Making it is not timed; reading it is."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "tee.msh")
        with watch.stopped():
            _write(path, size)
        yield path


def _write(path: Path, size: float) -> None:
    import gmsh  # optional, and only this problem needs it

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    geo = gmsh.model.geo
    corners = [geo.addPoint(x, y, 0, size) for x, y in TEE]
    sides = [geo.addLine(a, b) for a, b in zip(corners, corners[1:] + corners[:1], strict=True)]
    surface = geo.addPlaneSurface([geo.addCurveLoop(sides)])
    geo.synchronize()
    gmsh.model.addPhysicalGroup(2, [surface], name="domain")
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    gmsh.finalize()
