"""Saving a run to its folder, deciding whether a folder may be written, and resuming from it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fem_gpav.mesh import Domain, storage
from fem_gpav.mesh.parallel.directory import slice_of
from fem_gpav.model import Mixture, Model
from fem_gpav.runtime.compat.mesh import cell_name, geometry_degree
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.parallel import on_root, together, warn
from fem_gpav.schemes import Adaptive, Scheme
from fem_gpav.simulation.adaptation import restart as adaptive_restart
from fem_gpav.simulation.integrator import Integrator
from fem_gpav.simulation.recording.options import Output
from fem_gpav.simulation.recording.run_log import RunLog, versions
from fem_gpav.solvers import Solver
from fem_gpav.space import Discretization
from fem_gpav.storage import checkpoint as checkpoints
from fem_gpav.storage import folder as layout
from fem_gpav.storage import transfer
from fem_gpav.storage.checkpoint import Checkpoint
from fem_gpav.storage.files import to_json
from fem_gpav.storage.history import History

_START_AGAIN = "start again with overwrite, or choose another folder"


def save(folder: Path, log: RunLog, frames: Sequence[tuple[float, str]]) -> None:
    """Write a checkpoint of the whole run. Collective."""
    integrator, comm = log.integrator, log.comm
    arrays, scalars = integrator.export()
    part = transfer.pack(integrator.discretization, arrays)
    last = log.history.row(-1)
    _, least, greatest = next(iter(integrator.numerics.equation.columns.values()))
    bounds = [end(part["mesh.points"], axis=0).tolist() for end in (np.min, np.max)]
    content = {
        "time": log.time,
        "ahead": log.ahead,
        "span": [last[least], last[greatest]],
        "integrator": scalars,
        "arrays": sorted(arrays),
        "settings": integrator.described(),
        "mesh": _describe_mesh(integrator.discretization),
        "bounds": comm.allgather(bounds),
        "columns": log.history.columns,
        "frames": frames,
        "seconds": log.seconds,
        "versions": versions(),
    }
    adaptive_restart.add_trees(integrator, content, part)
    log.checkpoint = checkpoints.write(folder, comm, content, part, log.history.rows)


def admit(output: Output, comm: MPI.Comm, own: str | None) -> Checkpoint | None:
    """Return the checkpoint to carry on from, or None to start the folder afresh. Collective.

    Args:
        output: The folder, and what the user allows to happen to it.
        comm: The run's ranks.
        own: The checksum of the checkpoint that this simulation last wrote or read.

    Raises:
        InputError: If carrying on or starting afresh would cost the user a run.
    """
    folder = output.directory
    if output.resume:
        found = checkpoints.newest(folder, comm)
        if found is None and on_root(comm, lambda: _has_results(folder)):
            raise InputError(
                f"{folder} holds results but no checkpoint to resume from: {_START_AGAIN}."
            )
        return found
    if own and own in on_root(comm, lambda: checkpoints.checksums(folder)):
        found = checkpoints.newest(folder, comm)
        if found and found.checksum == own:
            return found
    if not output.overwrite and on_root(comm, lambda: layout.holds_run(folder)):
        raise InputError(
            f"{folder} already holds a run. Continue it with --resume, replace it with --overwrite "
            "(in Python, resume=True or overwrite=True), or choose another folder."
        )
    return None


def beginning(log: RunLog) -> list[float]:
    """Return a fingerprint of the initial state: its time, then statistics in the unit of φ."""
    first = log.history.row(0)
    numbers, volume = [first["time"]], log.integrator.discretization.volume
    for mass, least, greatest in log.integrator.numerics.equation.columns.values():
        numbers += [first[mass] / volume, first[least], first[greatest]]
    return numbers + log.integrator.marks


def compare_beginnings(given: list[float], log: RunLog, saved: Checkpoint) -> None:
    """Warn if a resumed run did not begin as the user has now asked."""
    if again := adaptive_restart.start_on_first_mesh(log.integrator, saved):
        fresh = RunLog(again, History(), again.time)
        fresh.add(again.report().row)
        given = beginning(fresh)
    time, *misses = (now - then for now, then in zip(given, beginning(log), strict=False))
    if time or max(map(abs, misses)) > 1e-9 * log.integrator.phases.gap:
        warn(
            log.comm,
            f"the run in {saved.path.parent.parent} began from another initial state or time. It "
            f"is resumed as it was, and the new one is ignored. To run that, {_START_AGAIN}.",
        )


def restore(saved: Checkpoint, integrator: Integrator) -> RunLog:
    """Put a checkpoint's state into an integrator of the same problem. Collective.

    Raises:
        InputError: If the mesh or the model is not the checkpoint's.
    """
    content = saved.content
    then = {"mesh": content["mesh"], "model": content["settings"]["model"]}
    now = json.loads(to_json({"model": integrator.described()["model"]}))
    if isinstance(space := adaptive_restart.stored_space(saved, integrator), str):
        raise _refusal(saved, [space])
    now["mesh"] = _describe_mesh(space)
    changes = list(_differences(then, now, ""))
    if not changes:
        arrays, missing = transfer.unpack(saved, space)
        cells = now["mesh"]["cells"]
        changes = [f"{missing} of the mesh's {cells} cells are not where they were"] * (missing > 0)
    if changes:
        raise _refusal(saved, changes)
    with together(space.nodes.comm):
        history = History(content["columns"], saved.history())
    first = history.row(0)
    integrator.discretization = space
    integrator.restore((dict(arrays), {"first_mass": first.get("mass"), **content["integrator"]}))
    time, ahead, seconds = content["time"], content["ahead"], dict(content["seconds"])
    return RunLog(integrator, history, time, ahead, checkpoint=saved.checksum, seconds=seconds)


def stored_domain(saved: Checkpoint, comm: MPI.Comm) -> Domain:
    """Return the checkpoint's mesh, or the one that it was refined from. Collective."""
    if "forest" in saved.content:
        return adaptive_restart.stored_base(saved, comm)
    with together(comm):
        ranks = range(len(saved.content["bounds"]))
        ranks = ranks[slice_of(len(ranks), comm)]
        parts = [transfer.section(saved.part(rank), "mesh.") for rank in ranks]
    return storage.from_arrays(parts or None, comm)


def stored_arguments(saved: Checkpoint, model: Any, comm: MPI.Comm) -> dict[str, Any]:
    """Return the arguments, but for the mesh, of a `Simulation` that can take a checkpoint."""
    settings = saved.content["settings"]
    several = "fields" in settings["model"]
    if model is None:
        for name, part in [
            *settings["model"].items(),
            *settings["model"].get("fields", {}).items(),
        ]:
            if name != "fields" and "<Python function>" in str(part):
                what = name if name in settings["model"] else f"source of {name!r}"
                raise InputError(
                    f"The run's {what} was a Python function, which a checkpoint cannot hold. "
                    "Give the model as well: Simulation.load(directory, model)."
                )
        model = (Mixture if several else Model)(**settings["model"])
    initial = sum(saved.content["span"]) / 2  # any value at which the potential is defined
    if several and isinstance(model, Mixture):
        mean = saved.content["integrator"]["initial_span"]
        initial = dict(zip(model.layout[0], mean, strict=False))
    if model.heat:
        others = initial if isinstance(initial, dict) else {"phi": initial}
        initial = others | {"T": saved.content["integrator"]["initial_span"][-1]}
    time, forest = settings["time"], saved.content.get("forest")
    return {
        "model": model,
        "initial": initial,
        **settings["mesh"],
        "adapt": adaptive_restart.ReplicatedMesh(forest["adapt"], comm, saved) if forest else False,
        "scheme": Scheme(time["scheme"], **_fields_of(Scheme, time)),
        "dt": time["dt"] or Adaptive(**_fields_of(Adaptive, time)),
        "solver": Solver(**_fields_of(Solver, settings["solver"])),
    }


def _refusal(saved: Checkpoint, changes: list[str]) -> InputError:
    return InputError(
        f"Cannot resume the run in {saved.path.parent.parent}: {'; '.join(changes)}. "
        f"Undo the change, {_START_AGAIN}."
    )


def _fields_of(kind: type, settings: Mapping[str, Any]) -> dict[str, Any]:
    return {field.name: settings[field.name] for field in fields(kind) if field.name in settings}


def _has_results(folder: Path) -> bool:
    """Tell results from the few files of a run that was killed before its first checkpoint."""
    if (folder / layout.HISTORY).exists():
        return True
    try:
        return "fem-gpav" not in json.loads((folder / layout.SUMMARY).read_bytes())["versions"]
    except FileNotFoundError:
        return (folder / layout.COLLECTION).exists()
    except (OSError, ValueError, KeyError, TypeError):
        return True


def _describe_mesh(space: Discretization) -> dict[str, Any]:
    domain, mesh = space.domain, space.domain.mesh
    arrays = storage.to_arrays(domain)
    names = [str(name) for name in arrays["boundary_names"]]
    facets = mesh.comm.allreduce(np.bincount(arrays["boundary_facets"][:, 0], minlength=len(names)))
    return {
        "cell": cell_name(mesh),
        "cells": int(mesh.topology.index_map(mesh.topology.dim).size_global),
        "dimension": int(mesh.geometry.dim),
        "geometry_degree": geometry_degree(mesh),
        "periodic": bool(domain.periodic),
        **space.elements,
        "dofs": space.nodes.total,
        "boundary_facets": dict(zip(names, facets.tolist(), strict=True)),
    }


def _differences(then: Any, now: Any, name: str) -> Iterator[str]:
    if isinstance(then, Mapping) and isinstance(now, Mapping):
        names = {**then, **now}
        if name == "mesh.boundary_facets":  # a group may come or go: the model is compared too
            names = {key: None for key in then if key in now}
        for key in names:
            yield from _differences(then.get(key), now.get(key), f"{name}.{key}".lstrip("."))
    elif name == "model.wells" and then and now:  # found by a search, from the initial state
        if not np.allclose(then, now, rtol=0, atol=1e-9 * np.ptp(then)):
            yield f"{name} were {then!r} and are now {now!r}"
    elif then != now:
        yield f"{name} was {then!r} and is now {now!r}"
