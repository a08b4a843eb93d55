"""An integrator whose mesh follows the solution.

Each step's result is judged. If some cell is too large for it, the step is thrown away, both time
levels are carried to a mesh that suits it, and the step is taken again there. So nothing ever
happens where the mesh is too coarse to show it.
"""

import warnings
from itertools import count
from time import perf_counter
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_gpav.analysis.conditions import check_adapts
from fem_gpav.analysis.sizing import SHRUNK, SizeField
from fem_gpav.analysis.watched import grouped
from fem_gpav.equation import Fields
from fem_gpav.equation.flow.adsorption import AMOUNT
from fem_gpav.equation.initial import Start
from fem_gpav.mesh.adaptation.settings import AdaptiveMesh
from fem_gpav.model import Model
from fem_gpav.runtime.errors import InputError, SimulationError, SimulationWarning
from fem_gpav.schemes.state import Level
from fem_gpav.simulation.adaptation.first_mesh import first_space, on_any_forest, steps_at
from fem_gpav.simulation.adaptation.mesher import Mesher, TooLarge
from fem_gpav.simulation.integrator import Integrator
from fem_gpav.simulation.numerics import Settings
from fem_gpav.simulation.time_levels import Report, Saved
from fem_gpav.space.adapted import Adapted

_REVIEW = 25  # steps between two looks for cells to spare
_LASTING = 200  # steps between two looks for features that the mesh has failed to resolve


class AdaptiveMeshIntegrator(Integrator):
    """Advances a state on meshes that a `Mesher` makes for it. Collective.

    Args:
        space: The mesh to begin on. By default it is found from the initial state.
    """

    discretization: Adapted
    _size_field: SizeField
    _peaks: dict[str, float]  # the largest range that each array has had

    def __init__(
        self,
        mesher: Mesher,
        model: Model,
        start: Start,
        settings: Settings,
        space: Adapted | None = None,
    ) -> None:
        check_adapts(model)
        start = on_any_forest(mesher.roots, start)
        self.mesher = mesher
        self._start: Start | None = start  # until the first step, for `begun_with`
        self._first_adapt: dict[str, Any] | None = dict(vars(mesher.adapt))
        try:
            self._begin(space or first_space(mesher, model, start), model, start, settings)
            # A flow, and whatever else follows from the fields, is known only now.
            while space is None and (finer := self._finer_start(steps_at(start))):
                self._begin(finer, model, start, settings)
        except TooLarge as error:
            raise InputError(f"the mesh for the initial state {error}.") from None
        self._note_grid()

    @property
    def size_field(self) -> SizeField:
        """The judge of the present cells."""
        if self._size_field.equation is not self.numerics.equation:
            self._size_field = self.mesher.size_field(self.numerics.equation, self._peaks)
        return self._size_field

    @property
    def counts(self) -> dict[str, int]:
        return super().counts | {"mesh_changes": self._earlier.get("mesh_changes", 0)}

    def revise(self, time: float, model: Any, settings: Settings, phi: np.ndarray | None) -> None:
        check_adapts(model)
        super().revise(time, model, settings, phi)

    def foresee(self, end: float) -> None:
        super().foresee(self.time)  # the present cells say nothing of later ones

    def advance(self, end: float, limit: float, dt: float | None = None) -> None:
        began, stepping = perf_counter(), 0.0
        self._start = None
        if self.steps and self.steps % _REVIEW == 0:
            self._shrink()
        for attempt in count():
            saved, stepping = self.export(), -perf_counter()
            super().advance(end, limit, dt)
            stepping += perf_counter()
            outgrown = self.size_field.outgrown(*self._judged)
            if not (outgrown and self._grow(saved, attempt > 1)):
                break
        if self.steps % _LASTING == 0 or self.reached(end):
            self._note_unresolved()
        self.spent = {"adapting": perf_counter() - began - stepping}

    def report(self, time: float | None = None) -> Report:
        report = super().report(time)
        report.row["dofs"] = self.discretization.nodes.total
        return report

    def described(self) -> dict[str, dict[str, Any]]:
        described = super().described()
        described["mesh"]["adapt"] = vars(self.mesher.adapt) | {"spacing": self.mesher.spacing}
        return described

    def export(self) -> Saved:
        arrays, scalars = super().export()
        return arrays, scalars | {"ranges": dict(self._peaks), "first_adapt": self._first_adapt}

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self._peaks = dict(saved[1].get("ranges", {}))
        self._first_adapt = saved[1].get("first_adapt")
        stored, auxiliary = saved[1]["auxiliary"], self.numerics.auxiliary
        kept = stored["follows"] == auxiliary["follows"] and saved[1]["error_floor"] is not None
        if kept and self.settings.scheme.c0 is None:
            # The default differs a little from mesh to mesh. Only new scales are to change it.
            self.numerics.stepper.c0, levels = stored["c0"], saved[1]["levels"]
            self._relevel(lambda name, level: level._replace(R=levels[name]["R"]))

    def begun_with(self, adapt: AdaptiveMesh) -> Integrator | None:
        """Return this integrator's own start under other settings, unless it has taken a step."""
        if self._start is None:
            return None
        mesher = Mesher(self.mesher.roots, adapt, self.discretization.elements)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SimulationWarning)
            return AdaptiveMeshIntegrator(mesher, self.model, self._start, self.settings)

    @property
    def _judged(self) -> tuple[Fields, Fields, int]:
        return self._now.fields, self._before.fields, self.steps

    def _begin(self, space: Adapted, model: Model, start: Start, settings: Settings) -> None:
        super().__init__(space, model, start, settings)
        self._peaks = {}
        self._size_field = self.mesher.size_field(self.numerics.equation, self._peaks)

    def _finer_start(self, steps: int) -> Adapted | None:
        """Return a space with smaller cells, if the first level needs them."""
        forest, size_field, state = self.discretization.forest, self.size_field, self._now.fields
        if (
            grouped(state.arrays, size_field.equation.scales).keys()
            <= size_field.equation.scales.keys()
        ):
            return None
        if not size_field.outgrown(state, state, steps):
            return None
        sizes = size_field.sizes(state, state, steps).keeping(forest.sizes)
        grown = self.mesher.grown(forest, *sizes)
        return None if grown.same(forest) else self.mesher.space(grown, size_field.finest)

    def _shrink(self) -> None:
        """Move to a smaller mesh, if far fewer cells would do, or none as small as now."""
        forest, size_field = self.discretization.forest, self.size_field
        sizes = size_field.sizes(*self._judged)
        try:
            smaller = self.mesher.grown(forest, *sizes)
            span = self.discretization.nodes.span
            tiny = span(forest.sizes)[0] < min(span(smaller.sizes)[0], size_field.finest) / 1.9
            if smaller.total >= SHRUNK * forest.total and not tiny:  # tiny cells shorten the step
                return
            space = self.mesher.space(smaller, size_field.finest)
        except InputError:  # there is no room for it, and the present one will do
            return
        self._move(space, self.export())

    def _grow(self, saved: Saved, keeping: bool) -> bool:
        """Go back to `saved`, on a mesh that suits the latest step. Return False if this one does.

        Args:
            keeping: Whether no cell may become larger, so that the attempts at a step must end.
        """
        forest, size_field = self.discretization.forest, self.size_field
        sizes = size_field.sizes(*self._judged)
        saved[1]["counts"] = self.counts
        try:
            sizes = sizes.keeping(forest.sizes) if keeping else sizes
            if (grown := self.mesher.grown(forest, *sizes)).same(forest):
                return False
            space = self.mesher.space(grown, size_field.finest)
        except InputError as error:
            self.restore(saved)
            why = error if isinstance(error, TooLarge) else f"could not be made: {error}"
            raise SimulationError(
                f"the mesh {str(why).rstrip('.')}, and resume. The run has stopped at t = "
                f"{self.time:g}, with a checkpoint if it has a folder."
            ) from None
        self._move(space, saved)
        return True

    def _move(self, space: Adapted, saved: Saved) -> None:
        """Take up a state of the present space on another. If that fails, it stays on this one."""
        (arrays, scalars), old = saved, self.discretization
        rho = self._rho(self._now if self.steps == scalars["steps"] else self._before)
        conserved = [*self.size_field.equation.scales, AMOUNT]
        fields = [f"{at}_{name}" for at in scalars["levels"] for name in conserved]
        counts = scalars["counts"] | {"mesh_changes": scalars["counts"]["mesh_changes"] + 1}
        try:
            self.discretization = space
            self.restore((space.taken_from(old, arrays, fields), scalars | {"counts": counts}))
            share = min(self._rho(self._now) / rho, 1.0)  # R falls with the energy, and never rises
            self._relevel(lambda _, level: self._settled(level)._replace(R=share * level.R))
        except Exception:
            self.discretization = old
            self.restore(saved)
            raise
        self._advisor.forget_nodes()
        self._note_grid()
        PETSc.garbage_cleanup(space.nodes.comm)
        self.prepare()

    def _settled(self, level: Level) -> Level:
        """Return a level that was carried over, with the integrals that belong to the new cells."""
        fields = self.numerics.equation.balanced(level.fields)
        return self.numerics.stepper.relevelled(level._replace(fields=fields))

    def _rho(self, level: Level) -> float:
        stepper = self.numerics.stepper
        return stepper.rho(*stepper.equation.total(stepper.auxiliary_energy(level.fields)))

    def _note_grid(self) -> None:
        if note := self.mesher.grid_note(self.size_field):
            self._advisor.once("grid", f"at t = {self.time:g} {note}")

    def _note_unresolved(self) -> None:
        if names := self.size_field.unresolved(self._now.fields, self._before.fields):
            self._advisor.once(
                "thin",
                f"the adaptive mesh does not resolve {' and '.join(names)} at t = {self.time:g}: "
                "a layer or a front is too thin for the number of cells that it may have, and the "
                "result may be wrong there. Give adapt a smaller spacing, which allows more cells, "
                "or start from a mesh that is fine there.",
            )
