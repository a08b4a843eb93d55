"""The plain path to the flow's integrals: DOLFINx assembles the forms."""

from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from fem_gpav.equation.flow import forms
from fem_gpav.equation.flow.forms import FlowForms, Given, Parameters
from fem_gpav.runtime.compat import fem as compat
from fem_gpav.space.discretization import Discretization

Integrand = Callable[[Expr], Expr]  # of a test function with an entry for each row of the result


class FlowAssembler:
    """Its methods take rows of nodal arrays that include the ghosts, and are collective.

    They add this rank's cells' integrals to the rows of `out`. A *vote* for a quantity at a node is
    its value there in one cell, times that cell's volume.
    """

    def __init__(self, space: Discretization) -> None:
        self._space, rule = space, space.rule
        self._mesh = mesh = space.domain.mesh
        self._dimension = space.geometry.gdim
        self._terms = FlowForms(mesh, bool(space.symmetry))
        points, weights = (np.ascontiguousarray(array) for array in (rule.points, rule.weights))
        custom = {"quadrature_points": points, "quadrature_weights": weights}
        self._dx = ufl.Measure("dx", domain=mesh, metadata={"quadrature_rule": "custom", **custom})
        self._functions: dict[tuple[str, int], fem.Function] = {}
        self._compiled: dict[tuple, tuple[fem.Form, fem.Constant]] = {}
        self._constants = {
            name: fem.Constant(mesh, 0.0) for name in (*Parameters._fields, "flat", "least")
        }
        self._numbers = Parameters(*(self._constants[name] for name in Parameters._fields))

        self._broken = compat.discontinuous_space(mesh, space.geometry.degree)
        values = space.geometry.element.tabulate(0, points)[0, :, :, 0]
        self._inverse_mass = np.linalg.inv(values.T * weights @ values)
        measures = space.geometry.scales(points) * weights
        self._volumes = measures if rule.nodal else measures.sum(axis=1, keepdims=True)

    def momentum(
        self, parameters: Parameters, x: np.ndarray, given: Given, out: np.ndarray
    ) -> None:
        """Add the momentum equation's residual, and then the votes for the drive.

        Args:
            x: The velocity and the pressure.
        """
        for name, value in parameters._asdict().items():
            self._constants[name].value = value
        *u, p = self._held("x", x)
        fields = Given(
            *(
                None if rows is None else self._held(name, rows)
                for name, rows in given._asdict().items()
            )
        )
        self._last = p, fields
        terms, kind = self._terms, tuple(map(bool, fields))

        def residual(v: Expr) -> Expr:
            return terms.momentum(ufl.as_vector(u), p, fields, self._numbers, v)

        self._integrate(("momentum", kind), residual, out[: len(u)])
        self._vote("drive", lambda: terms.drive(p, fields), out[len(u) :])

    def continuity(self, rows: np.ndarray, out: np.ndarray) -> None:
        """Add −(∇·u, q), given the rows of u.

        If those of r̄ follow them, add the stabilisation of the last `momentum` too.
        """
        functions, terms = self._held("rows", rows), self._terms
        u, mean = ufl.as_vector(functions[: self._dimension]), functions[self._dimension :]
        self._integrate(("continuity",), lambda q: terms.continuity(u, q[0]), out)

        def stabilisation(q: Expr) -> Expr:
            p, given = self._last
            return terms.stabilisation(p, ufl.as_vector(mean), given, self._numbers, q[0])

        if mean:
            self._integrate(("stabilisation",), stabilisation, out)

    def gradient(
        self, values: np.ndarray | None, batches: np.ndarray | None, out: np.ndarray
    ) -> None:
        """Add the votes for the gradient of `values`, or else for 1, of at least some `batches`."""
        if values is None:
            np.add.at(out.T, self._space.nodes.cells, self._volumes[..., None])
        else:
            (function,) = self._held("values", values)
            self._vote("gradient", lambda: ufl.grad(function), out)

    def transport(self, velocity: np.ndarray, phi: np.ndarray, out: np.ndarray) -> None:
        """Add −(u·∇φ, v)."""
        u, (field,) = ufl.as_vector(self._held("velocity", velocity)), self._held("values", phi)
        self._integrate(("transport",), lambda v: forms.transport(u, field, v[0]), out)

    def correction(
        self, fractions: np.ndarray, strengths: np.ndarray, flat: float, out: np.ndarray
    ) -> None:
        """Add −(j, ∇v), for each of the `profile_fluxes` j."""
        self._constants["flat"].value = flat
        given = self._held("fractions", fractions), self._held("strengths", strengths)
        fluxes = ufl.as_tensor(forms.profile_fluxes(*given, self._constants["flat"]))
        self._integrate(("correction", len(out)), lambda v: -ufl.inner(fluxes, ufl.grad(v)), out)

    def kinetic(self, velocity: np.ndarray, density: np.ndarray, least: float) -> float:
        """Return this rank's share of ∫ ϱ |u|²/2."""
        self._constants["least"].value = least
        u, out = ufl.as_vector(self._held("velocity", velocity)), np.zeros_like(velocity[:1])
        energy = forms.kinetic_energy(u, self._held("values", density)[0], self._constants["least"])
        self._integrate(("kinetic",), lambda v: energy * v[0], out)
        return float(out.sum())

    def _held(self, name: str, rows: np.ndarray) -> list[fem.Function]:
        """Return the functions of this name, now with these values."""
        functions = []
        for index, row in enumerate(np.atleast_2d(rows)):
            if (name, index) not in self._functions:
                self._functions[name, index] = fem.Function(self._space.space)
            functions.append(self._functions[name, index])
            functions[-1].x.array[:] = row
        return functions

    def _integrate(self, key: tuple, integrand: Integrand, out: np.ndarray) -> None:
        weight = self._space.forms.weight
        out += self._rows(key, lambda v: weight * integrand(v), self._space.space, len(out))

    def _vote(self, name: str, vector: Callable[[], Expr], out: np.ndarray) -> None:
        """Project onto each cell's own polynomials, in the measure of the reference cell."""

        def moments(w: Expr) -> Expr:
            return ufl.dot(vector(), w) / abs(ufl.JacobianDeterminant(self._mesh))

        cells = self._space.nodes.cells
        own = compat.cell_dofs(self._broken)[: len(cells)]
        for row, result in zip(
            self._rows((name,), moments, self._broken, len(out)), out, strict=True
        ):
            np.add.at(result, cells, row[own] @ self._inverse_mass * self._volumes)

    def _rows(
        self, key: tuple, integrand: Integrand, space: ufl.FunctionSpace, count: int
    ) -> list[np.ndarray]:
        """Assemble one row at a time. The form is compiled when its `key` is first met."""
        if key not in self._compiled:
            axis = fem.Constant(self._mesh, np.zeros(count))
            form = integrand(axis * ufl.TestFunction(space)) * self._dx
            self._compiled[key] = compat.compile_form(self._space.nodes.comm, form), axis
        (compiled, axis), rows = self._compiled[key], []
        for axis.value in np.eye(count):
            rows.append(compat.assemble_vector(compiled))
        return rows
