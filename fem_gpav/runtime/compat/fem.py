"""Spaces, forms and assembly on each supported DOLFINx version."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from mpi4py import MPI
from petsc4py import PETSc
from ufl.core.expr import Expr

from fem_gpav.runtime.cache import cache_folder, exclusive, shared, system
from fem_gpav.runtime.compat import DOLFINX_VERSION
from fem_gpav.runtime.parallel import together

_OLD = DOLFINX_VERSION < (0, 6)
fem_petsc = import_module("dolfinx.fem.petsc")


def lagrange_space(mesh: Mesh, degree: int, components: int | None = None) -> fem.FunctionSpace:
    """Return the continuous space whose nodes on an edge are the Gauss-Lobatto points."""
    if not _OLD:
        shape = () if components is None else (components,)
        return fem.functionspace(mesh, ("Lagrange", degree, shape))
    element = ufl.FiniteElement("Lagrange", mesh.ufl_cell(), degree)
    if components is not None:
        element = ufl.VectorElement(element, dim=components)
    with _compiling(mesh.comm) as options:
        return fem.FunctionSpace(mesh, element, **options)


def cell_function(mesh: Mesh, values: np.ndarray) -> fem.Function:
    """Return the function that has these values in the owned cells. Collective."""
    with _compiling(mesh.comm) as options:
        space = (
            fem.FunctionSpace(mesh, ("DG", 0), **options)
            if _OLD
            else fem.functionspace(mesh, ("DG", 0))
        )
    function = fem.Function(space)
    function.x.array[cell_dofs(space)[: len(values), 0]] = values
    return function


def discontinuous_space(mesh: dolfinx.mesh.Mesh, degree: int) -> fem.FunctionSpace:
    """Return the space that has the elements of `lagrange_space`, and shares no node."""
    if not _OLD:
        return fem.functionspace(mesh, ("DG", degree))
    with _compiling(mesh.comm) as options:
        return fem.FunctionSpace(mesh, ("DG", degree), **options)


def cell_dofs(space: fem.FunctionSpace) -> np.ndarray:
    """Return the nodes of each local cell, owned cells first."""
    dofs = space.dofmap.list
    return dofs.array.reshape(dofs.num_nodes, -1) if _OLD else dofs


def is_function(value: object) -> bool:
    """Return whether `value` is a DOLFINx function."""
    return isinstance(value, fem.Function)


def components(function: fem.Function) -> int:
    """Return how many numbers a DOLFINx function has at a point."""
    return int(np.prod(function.ufl_shape, dtype=int))


def facet_measure(mesh: Mesh, facets: np.ndarray) -> ufl.Measure:
    """Return the measure `ds` of some exterior facets. Collective."""
    dimension = mesh.topology.dim - 1
    mesh.topology.create_connectivity(dimension, dimension + 1)
    tags = dolfinx.mesh.meshtags(mesh, dimension, facets, np.ones(len(facets), np.int32))
    return ufl.Measure("ds", domain=mesh, subdomain_data=tags, subdomain_id=1)


def compile_form(comm: MPI.Comm, form: ufl.Form) -> "fem.Form":
    """Compile a UFL form. Collective."""
    with _compiling(comm) as options:
        return fem.form(form, **options)


def by_wall(form: ufl.Form) -> list[ufl.Form]:
    """Return a form's part over the cells, and then that over each `facet_measure`.

    DOLFINx compiles no form whose walls have tags of their own, and walls may overlap.
    """
    parts: dict[int, list[ufl.Integral]] = {id(None): []}
    for integral in form.integrals():
        parts.setdefault(id(integral.subdomain_data()), []).append(integral)
    return [ufl.Form(integrals) for integrals in parts.values()]


@contextmanager
def _compiling(comm: MPI.Comm) -> Iterator[dict[str, object]]:
    """Yield the arguments that make FFCx use our cache, cleared of what a kill has left there.

    FFCx marks a compilation in progress with a file, and times out waiting on the mark of one that
    was killed. A lock that dies with its process tells which marks are stale. Hosts may share a
    cache or have one each, so every rank looks at its own. No rank waits for a lock while another
    of its run holds one, or two runs could wait for each other.
    """
    with ExitStack() as held:
        with together(comm):
            folder = cache_folder(f"forms/{system()}")
            if _marks(folder):
                with exclusive(folder) as locked:
                    _clear(folder, locked)
        with together(comm):
            if comm.rank == 0:  # which compiles first
                _clear(folder, held.enter_context(exclusive(folder)))
        with together(comm):
            held.enter_context(shared(folder))
        if _OLD:  # its compiler's every command would be logged to the terminal
            held.callback(logging.disable, logging.root.manager.disable)
            logging.disable(logging.INFO)
        options = {"cache_dir": folder, "cffi_extra_compile_args": ["-O2", "-g0"], "timeout": 120}
        yield {"jit_params" if _OLD else "jit_options": options}


def _marks(folder: Path) -> list[str]:
    names = set(os.listdir(folder))
    return [name for name in names if name.endswith(".c") and f"{name}.cached" not in names]


def _clear(folder: Path, locked: bool) -> None:
    for name in _marks(folder) if locked else ():
        (folder / name).unlink(missing_ok=True)


def assemble_matrix(form: "fem.Form") -> PETSc.Mat:
    """Return a compiled bilinear form as a PETSc matrix. Collective."""
    matrix = fem_petsc.assemble_matrix(form)
    matrix.assemble()
    return matrix


def assemble_scalar(form: "fem.Form") -> float:
    """Return this rank's share of a compiled functional."""
    return float(fem.assemble_scalar(form))


def assemble_vector(form: "fem.Form") -> np.ndarray:
    """Return this rank's share of a compiled linear form, on owned and ghost nodes."""
    vector = fem.assemble_vector(form)
    return vector.array.copy()


def evaluator(
    mesh: Mesh, expression: Expr, points: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """Compile a scalar expression at reference points. Collective.

    The result takes some cells to its values there, as [cell, point].
    """
    with _compiling(mesh.comm) as options:
        compiled = fem.Expression(expression, points, **options)
    on_mesh = () if DOLFINX_VERSION < (0, 7) else (mesh,)
    return lambda cells: compiled.eval(*on_mesh, cells).reshape(len(cells), len(points))


def create_matrix(form: "fem.Form") -> PETSc.Mat:
    """Return room for a compiled bilinear form. Collective."""
    return fem_petsc.create_matrix(form)


def assemble_owned(room: fem.Function, *forms: "fem.Form") -> np.ndarray:
    """Return the owned entries of a sum of linear forms, using a function as room. Collective."""
    values, index_map = room.x.array, room.function_space.dofmap.index_map
    values[:] = 0
    for form in forms:
        fem.assemble_vector(values, form)
    room.x.scatter_reverse(dolfinx.la.ScatterMode.add if _OLD else dolfinx.la.InsertMode.add)
    return values[: index_map.size_local * room.function_space.dofmap.index_map_bs]


def assemble_into(matrix: PETSc.Mat, *forms: "fem.Form") -> None:
    """Overwrite the entries of a matrix by the sum of compiled bilinear forms. Collective."""
    matrix.zeroEntries()
    for form in forms:
        fem_petsc.assemble_matrix(matrix, form)
    matrix.assemble()


def option_used(database: PETSc.Options, name: str) -> bool:
    """Return whether PETSc has read an option. The petsc4py of old DOLFINx cannot tell."""
    return not hasattr(database, "used") or bool(type(database)().used(database.prefix + name))
