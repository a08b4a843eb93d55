"""The calls that a run's folder, one of its frames and a live simulation all answer."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fem_gpav.analysis import spectrum
from fem_gpav.analysis.snapshot import Snapshot
from fem_gpav.display.cards import card
from fem_gpav.results import exports, grids, plots
from fem_gpav.runtime.errors import InputError, choice, finite, whole

if TYPE_CHECKING:
    import pyvista
    import xarray
    from matplotlib.axes import Axes


class Queries:
    """The fields at the latest time, and what follows from them.

    `field` is the name of a field, by default the first: φ. `shape` is a grid's number of points
    along each axis, or one number for all; by default there are about as many as there are nodes.
    For a simulation these calls are collective, and every rank gets the whole answer.
    """

    def _snapshot(self, time: float | None = None) -> Snapshot:
        """Return the fields at one of `times`, by default the last."""
        raise NotImplementedError

    @property
    def times(self) -> np.ndarray:
        """The times at which the fields are to be had."""
        raise NotImplementedError

    @property
    def field_names(self) -> tuple[str, ...]:
        """The names of the fields."""
        return self._snapshot().names

    def frame(self, time: float | None = None) -> "Frame":
        """Return the fields at one of `times`, by default the last. They answer the same calls."""
        if time is None:
            return Frame(self._snapshot())
        times, time = self.times, finite("time", time)
        nearest = np.sort(times[np.argsort(np.abs(times - time))[:2]])
        best = nearest[np.abs(nearest - time).argmin()]
        if abs(best - time) > 1e-5 * abs(time):  # a time may be typed as it was printed
            listed = " and ".join(f"{one:g}" for one in nearest)
            raise InputError(f"There is no frame at t = {time:g}. The nearest: t = {listed}.")
        return Frame(self._snapshot(float(best)))

    def at(self, points: ArrayLike, field: str | None = None) -> Any:
        """Return a field at one point, or at each row of an array. Outside the mesh it is NaN."""
        snapshot = self._snapshot()
        places = grids.as_points("points", points, snapshot)
        values = snapshot.sample(snapshot.named(field), places.reshape(-1, places.shape[-1]).T)
        return values.reshape(places.shape[:-1] + values.shape[1:])[()]

    def line(
        self, start: ArrayLike, end: ArrayLike, count: int = 200, field: str | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the distances of `count` points from `start` to `end`, and a field at them."""
        snapshot = self._snapshot()
        first, last = grids.as_point("start", start, snapshot), grids.as_point("end", end, snapshot)
        points = np.linspace(first, last, whole("count", count, 2))
        distances = np.linalg.norm(points - first, axis=1)
        return distances, snapshot.sample(snapshot.named(field), points.T)

    def grid(self, shape: grids.Shape = None, field: str | None = None) -> np.ndarray:
        """Return a field, indexed [x, y, z], at the centres of pixels that fill the mesh's box."""
        snapshot = self._snapshot()
        return grids.sample(snapshot, snapshot.named(field), grids.ticks(snapshot, shape))

    def to_xarray(self, shape: grids.Shape = None) -> "xarray.Dataset":
        """Return every field on a grid, at all of `times`, as an `xarray.Dataset`."""
        return exports.dataset(exports.Series(self._snapshot, self.times, shape))

    def to_pyvista(self) -> "pyvista.UnstructuredGrid":
        """Return the mesh with every field at its nodes, as a `pyvista.UnstructuredGrid`."""
        return exports.unstructured_grid(self._snapshot())

    def export(
        self, path: str | os.PathLike[str], shape: grids.Shape = None, *, cf: bool = False
    ) -> None:
        """Write every field on a grid, at all of `times`, to a .npz or a NetCDF (.nc) file.

        The axes are (time, x, y, z), or with `cf` (time, z, y, x), which ParaView expects.
        """
        exports.write(path, exports.Series(self._snapshot, self.times, shape, cf))

    def structure_factor(
        self, shape: grids.Shape = None, field: str | None = None
    ) -> spectrum.StructureFactor:
        """Return the wavenumbers `k`, the structure factor `S` at them, and its `length`."""
        snapshot = self._snapshot()
        name = snapshot.named(field)
        values = grids.sample(snapshot, name, grids.ticks(snapshot, shape, square=True))
        if values.shape[snapshot.bounds.shape[1] :] or np.isfinite(values).sum() < 2:
            raise InputError("A structure factor needs a scalar field at several grid points.")
        size, periods = snapshot.bounds[1] - snapshot.bounds[0], snapshot.periods()
        periods = 0 * size if periods is None else periods
        return spectrum.structure_factor(values, size, periods, snapshot.contrast(name))

    def coarsening(
        self, start: float | None = None, end: float | None = None, shape: grids.Shape = None
    ) -> spectrum.Coarsening:
        """Fit a power of time to the structure factor's length, and return it with its `exponent`.

        Args:
            start: The time of the first frame to fit; by default a tenth of the last one's.
            end: The time of the last; by default the last of all.
            shape: The grid for the structure factor.
        """
        times = self.times
        end = times[-1] if end is None else min(finite("end", end), times[-1])
        start = end / 10 if start is None else finite("start", start)
        times = times[(times > 0) & (times >= start * (1 - 1e-5)) & (times <= end * (1 + 1e-5))]
        if len(times) < 3:
            raise InputError(
                f"An exponent needs three frames, and from t = {start:g} to {end:g} there are "
                f"{len(times)}. Write more with per_decade, and open their folder with Results."
            )
        lengths = [self.frame(time).structure_factor(shape).length for time in times]
        return spectrum.power_law(times, np.array(lengths))

    def drop_sizes(self, phase: str = "positive", field: str | None = None) -> np.ndarray:
        """Return the length, area or volume of each connected part of a phase, largest first.

        Args:
            phase: "positive" for the phase of larger φ, or "negative".
        """
        from fem_gpav.analysis.drops import Components  # SciPy is slow to import

        positive = choice("phase", phase, ("positive", "negative")) == "positive"
        return Components(self._snapshot().led_by(field), 1 if positive else -1).sizes()

    def contact_angle(
        self, boundary: str | int, near: ArrayLike | None = None, field: str | None = None
    ) -> float:
        """Return the angle at which a drop meets a wall, in degrees through the larger φ.

        Args:
            boundary: The wall's name or number.
            near: A point beside the drop. By default the largest on that wall is taken.

        Raises:
            InputError: If no drop is on the wall, or it is not a round cap.
        """
        from fem_gpav.analysis.drops import contact_angle

        snapshot = self._snapshot().led_by(field)
        point = None if near is None else grids.as_point("near", near, snapshot)
        return contact_angle(snapshot, boundary, point)

    def plot(
        self,
        ax: "Axes | None" = None,
        field: str | None = None,
        *,
        z: float | None = None,
        cells: bool = False,
        **style: Any,
    ) -> "Axes":
        """Draw a field on Matplotlib axes, and return them.

        Args:
            ax: The axes; by default those of a new figure.
            field: The field. A vector is shown by its length. Without one, three or more phases
                each get a colour.
            z: Where to cut a solid; by default through its middle.
            cells: Whether to outline the cells.
            style: For Matplotlib, such as `cmap`, `vmin` and `vmax`.
        """
        snapshot = self._snapshot()
        mapped = snapshot.flat and snapshot.bounds.shape[1] > 1
        if field is None and mapped and len(snapshot.phases) > 2:
            return plots.plot_phases(snapshot, ax, z, cells, style)
        return plots.plot_field(snapshot, snapshot.named(field), ax, z, cells, style)


class Frame(Queries):
    """The fields at one time. They stay as they are, however the run goes on."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot

    @property
    def time(self) -> float:
        """The time of the fields."""
        return self.snapshot.time

    @property
    def times(self) -> np.ndarray:
        """That time, as an array."""
        return np.array([self.time])

    def _snapshot(self, time: float | None = None) -> Snapshot:
        return self.snapshot

    def __repr__(self) -> str:
        return f"<Frame at t = {self.time:g}>"

    def _repr_html_(self) -> str:
        return card("Frame", {"time": self.time, "fields": self.field_names}, self.plot)
