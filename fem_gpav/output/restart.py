"""Saving a run to its folder, deciding whether a folder may be written, and resuming from it."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from fem_gpav._compat.mesh import cell_name, geometry_degree
from fem_gpav.errors import InputError
from fem_gpav.mesh import Domain, storage
from fem_gpav.output import checkpoint as checkpoints
from fem_gpav.output import folder as layout
from fem_gpav.output import transfer
from fem_gpav.output.checkpoint import Checkpoint
from fem_gpav.output.history import History
from fem_gpav.output.options import Output
from fem_gpav.output.record import Record, versions
from fem_gpav.parallel import on_root, together

if TYPE_CHECKING:
    from fem_gpav.integrator import Integrator

_START_AGAIN = "start again with overwrite, or choose another folder"


def save(folder: Path, domain: Domain, record: Record, frames: Sequence[tuple[float, str]]) -> None:
    """Write a checkpoint of the whole run. Collective."""
    integrator, comm = record.integrator, domain.mesh.comm
    arrays, scalars = integrator.export()
    part = transfer.pack(domain, integrator.discretization, arrays)
    content = {
        "time": record.time,
        "ahead": record.ahead,
        "integrator": scalars,
        "arrays": sorted(arrays),
        "settings": integrator.settings(),
        "mesh": _describe_mesh(domain, integrator),
        "bounds": comm.allgather(transfer.bounds(part)),
        "columns": record.history.columns,
        "frames": frames,
        "seconds": record.seconds,
        "versions": versions(),
    }
    record.checkpoint = checkpoints.write(folder, comm, content, part, record.history.rows)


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
    if output._resume:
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
    if not output._overwrite and on_root(comm, lambda: layout.holds_run(folder)):
        raise InputError(
            f"{folder} already holds a run. Continue it with --resume, replace it with --overwrite "
            "(in Python, resume=True or overwrite=True), or choose another folder."
        )
    return None


def restore(
    saved: Checkpoint, domain: Domain, blank: "Integrator", build: Callable[[Any], "Integrator"]
) -> Record:
    """Return the record of a checkpoint. Collective.

    Args:
        saved: The checkpoint.
        domain: The mesh to resume on.
        blank: An integrator of the same problem, whatever its state.
        build: Makes such an integrator from a saved state.

    Raises:
        InputError: If the mesh or the model is not the checkpoint's.
    """
    content = saved.content
    then = {"mesh": content["mesh"], "model": content["settings"]["model"]}
    now = json.loads(json.dumps({"model": blank.settings()["model"]}))
    now["mesh"] = _describe_mesh(domain, blank)
    changes = list(_differences(then, now, ""))
    if not changes:
        arrays, missing = transfer.unpack(saved, domain, blank.discretization)
        if missing:
            changes = [
                f"{missing} of the mesh's {now['mesh']['cells']} cells are not where they were"
            ]
    if changes:
        raise InputError(
            f"Cannot resume the run in {saved.path.parent.parent}: {'; '.join(changes)}. "
            f"Undo the change, {_START_AGAIN}."
        )
    with together(domain.mesh.comm):
        history = History(content["columns"], saved.history())
    integrator = build((arrays, content["integrator"]))
    record = Record(integrator, history, content["time"], content["ahead"])
    record.checkpoint, record.seconds = saved.checksum, dict(content["seconds"])
    return record


def stored_domain(saved: Checkpoint, comm: MPI.Comm) -> Domain:
    """Return the checkpoint's mesh. Collective."""
    with together(comm):
        ranks = range(len(saved.content["bounds"]) if comm.rank == 0 else 0)
        parts = [transfer.section(saved.part(rank), "mesh") for rank in ranks]
    return storage.from_arrays(parts or None, comm)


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


def _describe_mesh(domain: Domain, integrator: "Integrator") -> dict[str, Any]:
    mesh, settings = domain.mesh, integrator.settings()["mesh"]
    arrays = storage.to_arrays(domain)
    names = [str(name) for name in arrays["boundary_names"]]
    facets = mesh.comm.allreduce(np.bincount(arrays["boundary_facets"][:, 0], minlength=len(names)))
    return {
        "cell": cell_name(mesh),
        "cells": int(mesh.topology.index_map(mesh.topology.dim).size_global),
        "dimension": int(mesh.geometry.dim),
        "geometry_degree": geometry_degree(mesh),
        "periodic": bool(domain.periodic),
        "degree": settings["degree"],
        "quadrature": settings["quadrature"],
        "dofs": int(integrator.discretization.nodes.total),
        "boundary_facets": dict(zip(names, facets.tolist(), strict=True)),
    }


def _differences(then: Any, now: Any, name: str) -> Iterator[str]:
    if isinstance(then, Mapping) and isinstance(now, Mapping):
        names = {**then, **now}
        if name == "mesh.boundary_facets":  # the model names the groups that matter
            names = {key: None for key in then if key in now}
        for key in names:
            yield from _differences(then.get(key), now.get(key), f"{name}.{key}".lstrip("."))
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        if any(any(_differences(a, b, name)) for a, b in zip(then, now, strict=True)):
            yield f"{name} was {then!r} and is now {now!r}"
    elif isinstance(then, float) and isinstance(now, float):
        if not np.isclose(then, now, rtol=1e-12, atol=0):  # some are derived, on other machines
            yield f"{name} was {then!r} and is now {now!r}"
    elif then != now:
        yield f"{name} was {then!r} and is now {now!r}"
