"""From a checked case to the library's objects, and their run. What needs no mesh comes first."""

import inspect
import math
import operator
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from typing import Any

from mpi4py import MPI

import fem_gpav as fg
from fem_gpav.case import schema, several, solids
from fem_gpav.expression import parse
from fem_gpav.mesh.adaptation.settings import as_adaptive
from fem_gpav.model.several.field import check_name, known
from fem_gpav.model.walls import OF_FLOW
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.launcher import say
from fem_gpav.runtime.parallel import WORLD, on_root, together
from fem_gpav.simulation.adaptation.restart import ReplicatedMesh
from fem_gpav.simulation.checks.limits import check_nodes_fit, check_steps
from fem_gpav.simulation.recording.options import CaseOutput
from fem_gpav.storage.folder import holds_run

# The library's arguments that go by another name in a case file.
_KEYS = {"lambda_": "lambda"}


def run_case(case: schema.Case, path: Path, out: Path, *, resume: bool, overwrite: bool) -> str:
    """Run the case of the file `path` into the folder `out`, and return why it stopped."""
    build = _builder(case, path)
    model, initial = build.model(), build.initial()
    stepping = build.stepping()
    occupied = {"resume": resume, "overwrite": overwrite}
    output = build.call("output", CaseOutput, out, **occupied, case=build.filled)
    if not (resume or overwrite) and on_root(WORLD, lambda: holds_run(output.directory)):
        raise InputError(
            f"{out} already holds a run. Give --resume to continue it, --overwrite to replace "
            "it, or --out to write elsewhere."
        )

    simulation = build.simulation(model, initial, stepping)
    with build.blaming(""):
        return simulation.run(case.time.end, output, steady=case.time.steady)


def check_case(case: schema.Case, path: Path) -> str:
    """Set up the case of the file `path`, and return what its run would be like."""
    build = _builder(case, path)
    build.call("output", fg.Output, path.stem)  # which checks its keys, and makes no folder
    return build.simulation(build.model(), build.initial(), build.stepping()).check()


def verify_case(
    case: schema.Case, path: Path, thickness: bool = False
) -> dict[str, dict[str, float]]:
    """Return the errors of the case of the file `path`, as `Simulation.verify` does."""
    build = _builder(case, path)
    build.call("output", fg.Output, path.stem)
    schedule = case.output.given("times", "every", "per_decade")
    simulation = build.simulation(build.model(), build.initial(), build.stepping(), quiet=True)
    with build.blaming(""):
        return simulation.verify(
            case.time.end, steady=case.time.steady, thickness=thickness, **schedule
        )


class _Builder:
    """Hands each table's keys to the library's arguments of the same name, and notes defaults."""

    def __init__(self, case: schema.Case, path: Path) -> None:
        self._case, self._path = case, path
        self._filled = case.model_dump(by_alias=True)

    def simulation(
        self, model: Any, initial: Any, stepping: dict[str, Any], quiet: bool = False
    ) -> "fg.Simulation":
        case = self._case
        with self.blaming("time"):
            if not case.time.steady:
                check_steps(case.time.end - (case.time.start or 0), stepping["dt"])
        with self.blaming("mesh.adapt"):
            adapt = as_adaptive(self._filled["mesh"]["adapt"])
        domain = self.domain()
        for repair in () if quiet else domain.repairs:
            say(f"{case.mesh.file or case.mesh.image}: {repair}")
        for name in case.boundary:
            with self.blaming(f"boundary.{name}"):
                domain.facets(name)
        for name in case.region:
            with self.blaming(f"region.{name}"):
                domain.cells(name)

        given: dict[str, Any] = {}
        for table in ("mesh", "initial", "time"):
            given |= self.arguments(table, fg.Simulation, but=("scheme", "dt"))
        given |= self.start(domain, initial)
        if case.heat:
            first = given["initial"]
            first = first if isinstance(first, dict) else {"phi": first}
            earlier = case.heat.initial is None
            given["initial"] = first | {
                "T": _Builder.initial(self) if earlier else case.heat.initial
            }
        if adapt:
            given["adapt"] = ReplicatedMesh(adapt, WORLD)
        with self.blaming(""):
            simulation = fg.Simulation(domain, model, **given, **stepping)
        for note in () if quiet else simulation.domain.repairs[len(domain.repairs) :]:
            say(f"{self._path}: {note}")
        return simulation

    def start(self, domain: "fg.Domain", initial: Any) -> dict[str, Any]:
        """Return the arguments of `Simulation` that give its start, now that there is a mesh."""
        with self.blaming("initial.field"):
            name = self._case.initial.field
            return {"initial": domain.field(name) if name else initial}

    def domain(self) -> "fg.Domain":
        mesh = self._case.mesh
        if mesh.image:
            with self.blaming("mesh.keep"):
                names = ["value"] if "label" in self._case.constants else ["value", "label"]
                keep = mesh.keep and parse(mesh.keep, names, self._case.constants)
            with self.blaming("mesh.image"):
                given = self.arguments("mesh", fg.read_scan, but=("image", "keep"))
                return fg.read_scan(self.beside(mesh.image), keep=keep, **given)
        if mesh.file is None:
            degree = self.arguments("mesh", fg.Simulation)["degree"]
            sides = (count * degree * 2 ** min(mesh.refine or 0, 64) for count in mesh.cells or ())
            with self.blaming("mesh"):
                check_nodes_fit(math.prod(sides), WORLD)
            # The base of an adaptive mesh may have fewer cells than there are ranks.
            alone = {"comm": MPI.COMM_SELF} if mesh.adapt else {}
            return self.call("mesh", getattr(fg, str(mesh.shape)), **alone)
        with self.blaming("mesh.file"):
            return fg.read_mesh(self.beside(mesh.file), **self.arguments("mesh", fg.read_mesh))

    def beside(self, name: str) -> Path:
        """Return a path that the case file gives."""
        file = self._path.parent / Path(name).expanduser()
        if "\\" in name and not on_root(WORLD, file.exists):  # written on Windows
            file = self._path.parent / name.replace("\\", "/")
        return file

    def model(self) -> Any:
        potential, regions = self.potential("model", self._case.model.potential), {}
        for name, region in self._case.region.items():
            given = {"potential": self.potential(f"region.{name}", region.potential)}
            regions[name] = region.given("mobility", "source") | (
                given if region.given("potential") else {}
            )
        walls = {}
        for name, wall in self._case.boundary.items():
            with self.blaming(f"boundary.{name}"):
                walls[name] = fg.Wall(**solids.others_of(wall))
        flow = self._case.flow and self.call("flow", fg.Flow)
        others = {
            "walls": walls,
            "regions": regions,
            "flow": flow,
            "heat": self.heat(),
            "terms": solids.terms(self._case, self.blaming),
            "constants": self._case.constants,
        }
        if isinstance(potential, fg.Calphad) and self._case.model.mobility is None:
            others["mobility"] = potential.mobility
        return self.call("model", fg.Model, potential=potential, **others)

    def heat(self) -> "fg.Heat | None":
        walls = self._case.boundary.items()
        given = {
            key: {name: getattr(wall, key) for name, wall in walls if wall.given(key)}
            for key in schema.HEAT_WALLS
        }
        return self.call("heat", fg.Heat, **given) if self._case.heat else None

    def potential(self, table: str, potential: Any) -> Any:
        key = f"{table}.potential"
        if isinstance(potential, schema.TabulatedPotential):
            file = self.beside(potential.table)
            with self.blaming(key), together(WORLD):
                return fg.Tabulated(file, **potential.given("columns", "scale"))
        if isinstance(potential, schema.DatabasePotential):
            given = potential.given("phase", "components", "temperature", "scale")
            with self.blaming(key), together(WORLD):
                file = self.beside(potential.database)
                return fg.Calphad(file, constants=self._case.constants, **given)
        if isinstance(potential, schema.ObstaclePotential):
            with self.blaming(key):
                return fg.Obstacle(potential.obstacle, **potential.given("bounds"))
        if isinstance(potential, schema.NamedPotential) and table == "model":
            return self.call(key, fg.FloryHuggins)
        if isinstance(potential, schema.NamedPotential):
            with self.blaming(key):
                return fg.FloryHuggins(**potential.given("chi", "lengths", "scale", "cutoff"))
        return potential

    def initial(self) -> Any:
        phi, drops = self._case.initial.phi, self._case.initial.drops
        if image := self._case.initial.image:
            return self.call("initial", fg.Image, self.beside(image))
        if run := self._case.initial.run:
            folder = self.beside(run)
            with self.blaming("initial.run"), together(WORLD):
                return fg.Results(folder).frame(self._case.initial.time)
        if drops:
            centers = drops.grid.centers() if drops.grid else drops.centers
            return self.call("initial.drops", fg.Drops, centers=centers)
        return parse(phi, "xyz", self._case.constants) if isinstance(phi, str) else phi

    def stepping(self) -> dict[str, Any]:
        """Return the scheme, the step and the solver, as arguments of `Simulation`."""
        time = self._case.time
        with self.blaming("time.scheme"):
            name = (fg.Scheme(time.scheme) if time.scheme else fg.Scheme()).name
        return {
            "scheme": self.call("time", fg.Scheme, name),
            "dt": time.dt or self.call("time", fg.Adaptive),
            "solver": self.call("solver", fg.Solver),
        }

    def call(self, table: str, target: Callable[..., Any], *first: Any, **others: Any) -> Any:
        """Return what `target` gives for the table's keys and the other arguments."""
        with self.blaming(table):
            return target(*first, **self.arguments(table, target, but=others), **others)

    def arguments(self, table: str, target: Any, but: Container[str] = ()) -> dict[str, Any]:
        """Return the table's keys that `target` takes, with its defaults for those not given."""
        values = reduce(operator.getitem, table.split("."), self._filled)
        arguments = {}
        for name, parameter in inspect.signature(target).parameters.items():
            key = _KEYS.get(name, name)
            if key in values and name not in but:
                if values[key] is None:
                    values[key] = parameter.default
                arguments[name] = values[key]
        return arguments

    def filled(self, found: dict[str, dict[str, Any]]) -> dict[str, Any]:
        """Return the case with every default, among them those that the simulation `found`."""
        for table, settings in found.items():
            values = self._filled[table]
            values |= {key: settings.get(key) for key in values if values[key] is None}
            values |= {"adapt": settings["adapt"]} if "adapt" in settings else {}
        return self._filled

    @contextmanager
    def blaming(self, key: str) -> Iterator[None]:
        """Put the file and the key before the library's messages."""
        try:
            yield
        except InputError as error:
            raise InputError(": ".join(filter(None, [str(self._path), key, str(error)]))) from error


class _JointBuilder(_Builder):
    """The same for a case that has several fields."""

    _case: several.JointCase

    def model(self) -> Any:
        case, fields, shared = self._case, {}, dict[str | int, Any]()
        walls: dict[str, dict] = {name: {} for name in case.fields}
        for side, wall in case.boundary.items():
            stated = solids.others_of(wall)
            if of_flow := {
                key: stated[key]
                for key in (*OF_FLOW, "outflow")
                if stated.keys() & OF_FLOW and key in stated
            }:
                with self.blaming(f"boundary.{side}"):
                    shared[side] = fg.Wall(**of_flow)
            for key, values in ((key, stated[key]) for key in stated if key not in OF_FLOW):
                values = values if isinstance(values, dict) else dict.fromkeys(case.fields, values)
                with self.blaming(f"boundary.{side}"):
                    known(key, values, list(case.fields))
                for name, value in values.items():
                    walls[name].setdefault(side, {})[key] = value
        potential, own = self.potential("model", case.model.potential), {}
        if isinstance(potential, fg.Calphad) and not any(f.mobility for f in case.fields.values()):
            with self.blaming("model.potential"):
                own = {
                    n: {"mobility": row} for n, row in potential.mobilities(*case.fields).items()
                }
        for name in case.fields:
            with self.blaming("fields"):
                check_name(name, case.constants)
            fields[name] = self.call(
                f"fields.{name}", fg.Field, walls=walls[name], **own.get(name, {})
            )
        given = self.arguments("model", fg.Mixture) | {"potential": potential}
        given["regions"] = {k: one.model_dump(exclude_none=True) for k, one in case.region.items()}
        given["terms"] = solids.terms(case, self.blaming)
        given["heat"] = self.heat()
        given |= {"flow": case.flow and self.call("flow", fg.Flow), "walls": shared}
        with self.blaming(""):
            return fg.Mixture(fields, constants=case.constants, **given)

    def initial(self) -> Any:
        earlier, given = super().initial(), dict[str, Any]()
        for name, one in self._case.fields.items():
            if one.image:
                given[name] = self.call(f"fields.{name}", fg.Image, self.beside(one.image))
            elif drops := one.drops:
                centers = drops.grid.centers() if drops.grid else drops.centers
                given[name] = self.call(f"fields.{name}.drops", fg.Drops, centers=centers)
            elif one.given(*several.STARTS) or earlier is not None:
                given[name] = earlier if one.initial is None else one.initial
        return given

    def start(self, domain: "fg.Domain", initial: Any) -> dict[str, Any]:
        for name, one in self._case.fields.items():
            if one.field:
                with self.blaming(f"fields.{name}.field"):
                    initial = initial | {name: domain.field(one.field)}
        noise = {name: one.noise for name, one in self._case.fields.items() if one.noise}
        return {"initial": initial, "noise": noise}


def _builder(case: schema.Case, path: Path) -> _Builder:
    return (_JointBuilder if isinstance(case, several.JointCase) else _Builder)(case, path)
