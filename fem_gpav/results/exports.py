"""Handing fields to other libraries and their files: NumPy, NetCDF, xarray and PyVista."""

import os
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fem_gpav import __version__
from fem_gpav.analysis.snapshot import Snapshot
from fem_gpav.results import grids
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.optional import optional
from fem_gpav.storage.files import PARTIAL
from fem_gpav.storage.vtk import COMPONENTS

if TYPE_CHECKING:
    import pyvista
    import xarray

_VTK_NAMES = {"interval": "LINE", "quadrilateral": "QUAD", "tetrahedron": "TETRA"}


class Series:
    """Every field on one grid, at several times.

    Args:
        cf: Whether to order the axes as the CF conventions do, z before y before x, and to give
            each component of a vector an array of its own.

    Attributes:
        coordinates: The times, then the grid's axes in the order of the arrays.
    """

    def __init__(
        self,
        read: Callable[[float], Snapshot],
        times: np.ndarray,
        shape: grids.Shape,
        cf: bool = False,
    ) -> None:
        self._read, self._cf = read, cf
        self.last = read(times[-1])
        self._along = grids.ticks(self.last, shape)
        axes = list(zip("xyz", self._along, strict=False))
        self.coordinates = {"time": times, **dict(axes[::-1] if cf else axes)}

    def __iter__(self) -> Iterator[tuple[int, str, np.ndarray]]:
        """Yield the number of a time, the name of a field, and its values then."""
        for index, time in enumerate(self.coordinates["time"]):
            snapshot = self._read(time)
            for name in snapshot.names:
                values = grids.sample(snapshot, name, self._along)
                count = values.shape[-1] if values.ndim > len(self._along) else 1
                if count > 3 or (self._cf and count > 1):  # a tensor has no axis "component"
                    for end, part in zip(
                        COMPONENTS[count], np.moveaxis(values, -1, 0), strict=True
                    ):
                        yield index, f"{name}_{end}", part.T if self._cf else part
                else:
                    yield index, name, values.T if self._cf else values

    def axes(self, dimensions: int) -> list[str]:
        """Return the names of the axes of a field that has so many, time included."""
        return [*self.coordinates, "component"][:dimensions]

    def arrays(self) -> dict[str, np.ndarray]:
        """Return each field, indexed as `coordinates` lists the axes."""
        count = len(self.coordinates["time"])
        arrays: dict[str, np.ndarray] = {}
        for index, name, values in self:
            if not arrays:
                grids.check_room(self.last, values.nbytes * count * len(self.last.names))
            if name not in arrays:
                arrays[name] = np.full((count, *values.shape), np.nan)
            arrays[name][index] = values
        return arrays


def dataset(series: Series) -> "xarray.Dataset":
    """Return the fields with their coordinates."""
    library = optional("xarray", "to_xarray")
    fields = {name: (series.axes(array.ndim), array) for name, array in series.arrays().items()}
    return library.Dataset(fields, series.coordinates)


def unstructured_grid(snapshot: Snapshot) -> "pyvista.UnstructuredGrid":
    """Return the small linear cells, with every field."""
    library = optional("pyvista", "to_pyvista")
    points, cells, name, fields = snapshot.whole(*snapshot.names)
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    grid = library.UnstructuredGrid(
        {library.CellType[_VTK_NAMES.get(name, name.upper())]: cells}, points
    )
    grid.point_data.update(fields)
    grid.set_active_scalars(snapshot.names[0])
    if len(snapshot.share([])) > 1 or len(snapshot.pieces) > 1:  # or their seams would be faces
        grid = grid.clean(tolerance=1e-9 * snapshot.spacing, produce_merge_map=False)
    return grid


def write(path: str | os.PathLike[str], series: Series) -> None:
    """Write a .npz or .nc file, whole or not at all. Of several ranks, the first does it."""
    path = Path(path).expanduser()
    writer = {".npz": _write_npz, ".nc": _write_netcdf}.get(path.suffix.lower())
    if writer is None:
        raise InputError(f"Cannot export to {path}: end its name in .npz, or in .nc for NetCDF.")
    arrays, failure = series.arrays(), []
    process = (os.uname().nodename, os.getpid())
    if series.last.share([process])[0] == [process]:
        partial = path.with_name(path.name + PARTIAL)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            writer(partial, series, arrays)
            partial.replace(path)
        except (OSError, RuntimeError) as error:  # NetCDF raises the second on a full disk
            failure = [getattr(error, "strerror", None) or str(error)]
        finally:
            with suppress(OSError):
                partial.unlink()
    for reason in series.last.share(failure)[0]:
        raise InputError(f"Cannot write {path}: {reason}. Choose another place.")


def _write_npz(path: Path, series: Series, arrays: dict[str, np.ndarray]) -> None:
    with zipfile.ZipFile(path, "w") as archive:  # np.savez takes some names for its own arguments
        for name, values in (series.coordinates | arrays).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.save(file, values)


def _write_netcdf(path: Path, series: Series, arrays: dict[str, np.ndarray]) -> None:
    with warnings.catch_warnings():  # about the size of NumPy's types, which does no harm
        warnings.simplefilter("ignore", RuntimeWarning)
        import netCDF4

    with netCDF4.Dataset(path, "w") as file:
        file.source = f"fem-gpav {__version__}"
        for name, values in series.coordinates.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", [name])[:] = values
        # x and y get no such marks, since ParaView would take them for longitude and latitude.
        file["time"].setncatts({"axis": "T", "standard_name": "time"})
        for name, values in arrays.items():
            if values.ndim > len(series.coordinates) and "component" not in file.dimensions:
                file.createDimension("component", values.shape[-1])
            file.createVariable(name, "f8", series.axes(values.ndim))[:] = values
