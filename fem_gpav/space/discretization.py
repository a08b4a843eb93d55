"""The finite element space and its constant operators. Nothing here knows the model."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from petsc4py import PETSc

from fem_gpav.expression import Live
from fem_gpav.mesh import Domain
from fem_gpav.model.regions import region_of
from fem_gpav.model.symmetry import DIMENSIONS, POWERS
from fem_gpav.runtime.compat import fem as compat
from fem_gpav.runtime.errors import InputError, SimulationError, choice, whole
from fem_gpav.runtime.memory import available_bytes
from fem_gpav.space.accelerated.bricks import Bricks
from fem_gpav.space.accelerated.cellwise import CellMatrices, CellMatrix, stored_numbers
from fem_gpav.space.accelerated.fluxes import Fluxes
from fem_gpav.space.accelerated.pairs import FullPencil, Pencil, SparsePencil
from fem_gpav.space.forms import Forms
from fem_gpav.space.geometry import Geometry
from fem_gpav.space.live import LiveValues
from fem_gpav.space.matrices import DiagonalMass, LinearMap, Rows, SparseMass, Stiffness
from fem_gpav.space.nodes import Nodes
from fem_gpav.space.quadrature import Rule

MAX_DEGREE = 10


class Discretization:
    """Lagrange elements on a domain. Its constructor and methods are collective.

    Attributes:
        space: The scalar DOLFINx space of φ and of μ.
        mass: M, the matrix of (u, v).
        stiffness: K, the matrix of (∇u, ∇v).
        weights: The integral of each owned basis function.
        volume: The domain's measure, or under a symmetry the whole body's.
        stiffest: An estimate of the largest eigenvalue of M⁻¹K.
        length: The diagonal of the box around the domain.
        assemblies: How many times matrices have been computed from the cells.
    """

    def __init__(
        self, domain: Domain, degree: int, quadrature: str, symmetry: str | None = None
    ) -> None:
        if whole("degree", degree, 1) > MAX_DEGREE:
            raise InputError(f"degree must be at most {MAX_DEGREE}, not {degree}.")
        self.quadrature = choice("quadrature", quadrature, ["auto", "exact"])
        self.symmetry = None if symmetry is None else choice("symmetry", symmetry, DIMENSIONS)
        self.domain = domain
        self.geometry = Geometry(domain.mesh, int(degree), self.symmetry)
        self.forms = Forms(domain.mesh, self.geometry, exact=self.quadrature == "exact")
        self._check_fits()
        self.space = compat.lagrange_space(domain.mesh, int(degree))
        self.nodes = Nodes(self.space, self.geometry, domain.periodic)
        if self.symmetry and self.nodes.periods[0]:
            raise InputError("under a symmetry x is the radius, and cannot be periodic.")
        self.rule = Rule(self.geometry, self.nodes, self.forms)
        self.assemblies = 0
        self.mass: LinearMap
        self.stiffness: LinearMap
        with np.errstate(all="ignore"):
            self.mass, self.stiffness, self.weights = self._matrices()
        self.assemblies = 1
        masses, stiffnesses = self.mass.diagonal, self.stiffness.diagonal
        self.volume, diagonal, defects = self.nodes.sum(
            self.weights.sum(), masses.sum(), np.sum(~(np.isfinite(stiffnesses) & (masses > 0)))
        )
        if defects:
            raise InputError("the mesh has a cell of no volume. Remove it, or mesh again.")
        self.stiffest = 2 * self.nodes.span(stiffnesses / masses)[1]
        self.length = float(np.linalg.norm(np.diff(self.nodes.bounds, axis=0)))
        self._shares = masses / diagonal  # positive, unlike some weights

    @property
    def elements(self) -> dict[str, Any]:
        """The arguments that make this discretization on another domain."""
        arguments = {"degree": self.geometry.degree, "quadrature": self.quadrature}
        return arguments | ({"symmetry": self.symmetry} if self.symmetry else {})

    @property
    def dimension(self) -> int:
        """That of the body for which the mesh stands."""
        return self.geometry.tdim + POWERS[self.symmetry]

    @property
    def spacing(self) -> float:
        """The distance between nodes, where the fields have their detail."""
        return (self.volume / self.nodes.total) ** (1 / self.dimension)

    def noise_shares(self) -> np.ndarray | float:
        """Return how much of an initial noise each node takes."""
        return 1.0

    @cached_property
    def pencil(self) -> Pencil:
        """M and K together, in single precision."""
        if isinstance(self.stiffness, CellMatrix):
            return self.stiffness.cells
        assert isinstance(self.stiffness, Stiffness | Bricks)
        rows = self.stiffness.assembled.rows()
        if isinstance(self.mass, SparseMass):
            return FullPencil(self.nodes, self.mass, rows)
        return SparsePencil(self.nodes, self.weights, rows)

    def assembled(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the owned rows' starts and global columns, and the values of M and of K there."""
        if self.forms.nodal and isinstance(self.stiffness, Stiffness | Bricks):
            start, columns, values = self.stiffness.assembled.rows()
            row = np.repeat(np.arange(self.nodes.size), np.diff(start))
            mass = np.where(row + self.nodes.first == columns, self.mass.diagonal[row], 0)
            return start, columns, mass, values
        return *self._rows(self.forms.mass), self._rows(self.forms.stiffness)[2]

    def conduction(self, tensor: np.ndarray) -> LinearMap:
        """Return the matrix of (A ∇u, ∇v), for a constant tensor A."""
        constant = fem.Constant(self.domain.mesh, tensor)
        return Stiffness(self.nodes, self._rows(partial(self.forms.stiffness, tensor=constant)))

    def assemble_matrix(self, form: Any) -> Any:
        """Return a bilinear UFL form as a PETSc matrix."""
        self.assemblies += 1
        return compat.assemble_matrix(compat.compile_form(self.nodes.comm, form))

    def assemble_vector(self, form: Any) -> np.ndarray:
        """Return a linear UFL form as a nodal array."""
        local = compat.assemble_vector(compat.compile_form(self.nodes.comm, form))
        return self.nodes.collected(local)

    @cached_property
    def fluxes(self) -> Fluxes:
        """The tables of gradients that the kernels share."""
        return Fluxes(self.rule)

    @cached_property
    def live(self) -> LiveValues:
        """The values on this mesh of the user's DOLFINx objects."""
        return LiveValues(self.domain.mesh, self.rule)

    def inside(self, region: str) -> np.ndarray:
        """Return whether each owned cell belongs to a region."""
        return np.isin(np.arange(self.geometry.count), self.domain.cells(region))

    def at_nodes(self, name: str) -> np.ndarray:
        """Return a coordinate, a region's indicator or a `Live` variable as a nodal array.

        A node between two regions counts as in both.
        """
        if isinstance(name, Live):
            return self.live.at_nodes(name)
        if (region := region_of(name)) is not None:
            marks = np.broadcast_to(self.inside(region)[:, None], self.nodes.cells.shape)
            return self.nodes.from_cells(marks)
        return np.ascontiguousarray(self.nodes.coordinates[:, "xyz".index(name)])

    def at_points(self, name: str) -> np.ndarray:
        """Return such a variable at the rule's points, as [cell, point]."""
        shape = self.geometry.count, len(self.rule.points)
        if isinstance(name, Live):
            return self.live.at_points(name)
        if (region := region_of(name)) is not None:
            return np.broadcast_to(self.inside(region)[:, None], shape)
        if (axis := "xyz".index(name)) >= self.geometry.gdim:
            return np.zeros(shape)
        return self.geometry.positions(self.rule.points)[..., axis]

    def function(self, values: np.ndarray, name: str) -> Any:
        """Return a nodal array as a new DOLFINx function."""
        function = fem.Function(self.space, name=name)
        self.nodes.with_ghosts(values, out=function.x.array)
        return function

    def mean_square(self, x: np.ndarray, y: np.ndarray) -> float:
        """Return this rank's share of the mean of (x − y)² over the domain."""
        return self.nodes.kernels.distance(len(x), self._shares, x, y)

    def survey(self, x: np.ndarray) -> tuple[float, float, float]:
        """Return the integral of a nodal array, and its least and greatest values."""
        nodes, ends = self.nodes, np.empty(2)
        (integral,) = nodes.sum(nodes.kernels.survey(len(x), self.weights, x, ends))
        low, high = nodes.reduce(ends, MPI.MAX).tolist()
        return integral, -low, high

    def solve_mass(self, load: np.ndarray, tolerance: float = 1e-10) -> np.ndarray:
        """Return M⁻¹ `load`: the nodal array whose integrals against the basis are `load`."""
        if isinstance(self.mass, DiagonalMass):
            return load / self.weights
        # Conjugate gradients. Scaled by its diagonal, M is as well conditioned as one cell's.
        nodes, inverse = self.nodes, 1 / self.mass.diagonal
        largest = nodes.span(np.abs(load * inverse))[1] or 1.0
        residual, (x, direction, image) = load / largest, np.zeros((3, len(load)))
        first = before = 0.0
        for _ in range(2000):
            (square,) = nodes.sum(residual @ np.multiply(inverse, residual, out=image))
            first = first or square
            if square <= tolerance**2 * first:
                return x * largest
            if not np.isfinite(square):
                break
            nodes.combine(1, image, before and square / before, direction, out=direction)
            step = square / nodes.sum(direction @ self.mass.apply(direction, image))[0]
            nodes.combine(1, x, step, direction, out=x)
            nodes.combine(1, residual, -step, image, out=residual)
            before = square
        raise SimulationError("the mass matrix could not be solved. Check the mesh's quality.")

    def laplacian(self, values: np.ndarray) -> np.ndarray:
        """Return the discrete Laplacian −M⁻¹K of a nodal array."""
        return -self.solve_mass(self.stiffness @ values)

    def _matrices(self) -> tuple[LinearMap, LinearMap, np.ndarray]:
        """Return M, K, and the sums of M's rows."""
        if self.forms.cellwise:
            cells = CellMatrices(self.geometry, self.nodes, self.forms)
            mass = CellMatrix(cells, stiffness=False)
            return mass, CellMatrix(cells, stiffness=True), mass @ np.ones(self.nodes.size)
        stiffness: LinearMap
        if self.forms.bricks:
            bricks = Bricks(self.geometry, self.nodes)
            stiffness = bricks if self.geometry.degree >= 3 else bricks.assembled
        else:
            stiffness = Stiffness(self.nodes, self._rows(self.forms.stiffness))
        if not self.forms.nodal:
            sparse = SparseMass(self.nodes, self._rows(self.forms.mass))
            return sparse, stiffness, sparse.sums
        weights = self.rule.node_weights()
        return DiagonalMass(weights), stiffness, weights

    def _rows(self, form: Callable[[Any, Any], Any]) -> Rows:
        u, v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        matrix = self.assemble_matrix(form(u, v))
        rows = matrix.getValuesCSR()
        matrix.destroy()
        return rows

    def _check_fits(self) -> None:
        """Refuse, before it is built, a matrix that memory or PETSc's indices cannot hold."""
        geometry, comm = self.geometry, self.domain.mesh.comm
        # Neighbouring cells share pairs of nodes, most of all in simplices of low degree.
        shared = geometry.degree / (geometry.degree + (geometry.tdim**2 if geometry.simplex else 1))
        width = geometry.element.dim
        row = geometry.tdim * geometry.degree + 1 if self.forms.bricks else width * shared
        entries = geometry.count * width * row
        if self.forms.cellwise:
            entries = stored_numbers(geometry) / 2 + geometry.count * width
        entries = comm.allreduce(entries, op=max)
        needed, available = 24 * entries, comm.allreduce(available_bytes(), op=min)
        if needed > available or entries > np.iinfo(PETSc.IntType).max:
            raise InputError(
                f"degree {geometry.degree} on this mesh needs at least {needed / 1e9:,.1f} GB on "
                f"each rank, and {available / 1e9:.1f} GB is available. Lower the degree, coarsen "
                "the mesh, or use more machines."
            )
