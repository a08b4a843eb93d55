"""Choosing the integrator, and keeping an adaptive mesh in a checkpoint.

A checkpoint holds the present mesh, like any other. Here the user's mesh and the keys of the leaves
are added, from which the same refinement trees are rebuilt on any number of ranks.
"""

from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from fem_gpav.equation.initial import Start
from fem_gpav.mesh import Domain, storage
from fem_gpav.mesh.adaptation.forest import Forest
from fem_gpav.mesh.adaptation.roots import Roots
from fem_gpav.mesh.adaptation.settings import AdaptiveMesh, as_adaptive
from fem_gpav.mesh.parallel.directory import slice_of
from fem_gpav.runtime.errors import InputError
from fem_gpav.runtime.parallel import on_root, together
from fem_gpav.simulation.adaptation.integrator import AdaptiveMeshIntegrator
from fem_gpav.simulation.adaptation.mesher import Mesher, TooLarge
from fem_gpav.simulation.integrator import Integrator
from fem_gpav.simulation.numerics import Settings
from fem_gpav.space import Discretization
from fem_gpav.space.adapted import Adapted
from fem_gpav.storage.checkpoint import Checkpoint
from fem_gpav.storage.transfer import section


class ReplicatedMesh(NamedTuple):
    """In place of `adapt`: each rank of `comm` has the whole mesh, which may have fewer cells.

    Attributes:
        saved: The checkpoint whose cells to begin on.
    """

    adapt: object
    comm: MPI.Comm
    saved: Checkpoint | None = None


def integrator_for(
    domain: Domain,
    elements: dict[str, Any],
    adapt: object,
    model: Any,
    start: Start,
    settings: Settings,
) -> Integrator:
    """Return the integrator of a new simulation, on a fixed mesh or an adaptive one. Collective."""
    adapt, comm, saved = (
        adapt if isinstance(adapt, ReplicatedMesh) else ReplicatedMesh(adapt, domain.mesh.comm)
    )
    if (adapt := as_adaptive(adapt)) is None:
        return Integrator(Discretization(domain, **elements), model, start, settings)
    mesher = Mesher(Roots(domain, comm), adapt, elements)
    return AdaptiveMeshIntegrator(
        mesher, model, start, settings, saved and _stored_mesh(saved, mesher)
    )


def add_trees(integrator: Integrator, content: dict[str, Any], part: dict[str, np.ndarray]) -> None:
    """Add to a checkpoint what an adaptive mesh needs. Collective."""
    if not isinstance(integrator, AdaptiveMeshIntegrator):
        return
    forest = integrator.discretization.forest
    roots, part["forest.keys"] = forest.roots, forest.keys
    bases = roots.domain.mesh.comm.gather(storage.to_arrays(roots.domain))
    for rank, base in enumerate(bases if roots.comm.rank == 0 else ()):
        part |= {f"base.{rank}.{name}": array for name, array in base.items()}
    content["forest"] = {
        "adapt": content["settings"]["mesh"].pop("adapt"),
        "roots": roots.fingerprint,
        "finest": integrator.size_field.finest,
        "bases": roots.domain.mesh.comm.size,
    }


def start_on_first_mesh(integrator: Integrator, saved: Checkpoint) -> Integrator | None:
    """Return the start that a restored integrator was given, if it is now meshed in another way.

    Its nodal values are then comparable with those that the stored run began with. Collective.
    """
    if not isinstance(integrator, AdaptiveMeshIntegrator):
        return None
    first = saved.content["integrator"].get("first_adapt") or saved.content["forest"]["adapt"]
    if first == vars(integrator.mesher.adapt):
        return None
    try:
        return integrator.begun_with(AdaptiveMesh(**first))
    except InputError:  # it needs more nodes than the run's own start did, so it is another
        return None


def stored_base(saved: Checkpoint, comm: MPI.Comm) -> Domain:
    """Return, on each rank, the whole mesh that an adaptive run was given. Collective."""
    arrays = on_root(comm, lambda: saved.part(0, "base."))
    ranks = range(saved.content["forest"]["bases"])
    return storage.from_arrays([section(arrays, f"base.{r}.") for r in ranks], MPI.COMM_SELF)


def stored_space(saved: Checkpoint, integrator: Integrator) -> Discretization | str:
    """Return the space for a checkpoint's state, or else why there is none. Collective."""
    stored = saved.content.get("forest")
    if not isinstance(integrator, AdaptiveMeshIntegrator):
        return "mesh.adapt was true and is now false" if stored else integrator.discretization
    if not stored:
        return "mesh.adapt was false and is now true"
    if stored["roots"] != integrator.mesher.roots.fingerprint:
        return "the mesh that the cells are refined from is not the same"
    try:
        return _stored_mesh(saved, integrator.mesher)
    except TooLarge as error:
        return f"its mesh {error}"


def _stored_mesh(saved: Checkpoint, mesher: Mesher) -> Adapted:
    comm, count = mesher.roots.comm, len(saved.content["bounds"])
    mine = range(count)[slice_of(count, comm)]
    with together(comm):
        keys = [saved.part(rank, "forest.")["forest.keys"] for rank in mine]
    forest = Forest(mesher.roots, np.concatenate([np.empty(0, np.int64), *keys]))
    return mesher.space(forest, saved.content["forest"]["finest"])
