"""Making the meshes of one run, within the limits on their size."""

import math
from typing import Any

import numpy as np

from fem_gpav.analysis.sizing import SizeField
from fem_gpav.equation import Equation
from fem_gpav.mesh.adaptation.forest import Forest, RefinementLimit
from fem_gpav.mesh.adaptation.roots import Roots
from fem_gpav.mesh.adaptation.settings import AdaptiveMesh
from fem_gpav.runtime.errors import InputError, whole
from fem_gpav.runtime.memory import bytes_per_rank
from fem_gpav.space.adapted import Adapted
from fem_gpav.space.discretization import MAX_DEGREE

_SPACINGS = {1: 0.4, 2: 0.66, 3: 0.7}  # by degree. benchmarks/adaptation.py measures their errors.
_BYTES = 1200, 600  # that a run takes for each node, and for each cell
_GRID_DEGREE, _GRID_SPACING = 4, 0.6  # of a grid that is as accurate
_GRID_PACE = 0.25  # the time of a step for each node there, over that here
_FEW = 10_000  # nodes, up to which any run is quick


class TooLarge(InputError):
    """A mesh would pass a limit. The message goes on from "the mesh"."""


class Mesher:
    """Grows forests on a user's mesh, and puts elements on them. Collective.

    Attributes:
        spacing: The distance between nodes at the interfaces, in thicknesses.
        most: How many nodes a mesh may have.
    """

    def __init__(self, roots: Roots, adapt: AdaptiveMesh, elements: dict[str, Any]) -> None:
        self.roots, self.adapt, self._elements = roots, adapt, elements
        self.degree = min(whole("degree", elements["degree"], 1), MAX_DEGREE)
        self.spacing, dimension = adapt.spacing or _SPACINGS[min(self.degree, 3)], roots.dimension
        self.most = adapt.max_nodes or math.inf
        self.nodes_per_cell = self.degree**dimension / math.factorial(dimension)  # or a few more

    def size_field(
        self, equation: Equation, peaks: dict[str, float], starting: bool = False
    ) -> SizeField:
        """Return the judge of the cells under an equation, and tell them its finest size."""
        size_field = SizeField(equation, self.spacing, peaks, starting)
        size_field.space.finest = size_field.finest
        return size_field

    def grown(self, forest: Forest, sizes: np.ndarray, least: float) -> Forest:
        """Return what `Forest.grown` does, if that is within the limits."""
        room = bytes_per_rank(self.roots.comm) * self.roots.comm.size
        # The present mesh is given up only when about half of what the next needs is in place.
        fitting = forest.total / 2 + room / (_BYTES[0] * self.nodes_per_cell + _BYTES[1])
        allowed = self.most / self.nodes_per_cell
        try:
            return forest.grown(sizes, least, min(fitting, allowed))
        except RefinementLimit as error:
            if error.too_deep:
                raise TooLarge(
                    "would need cells too small beside those that it starts from. Check the "
                    "units of the thickness, or start from a mesh of more even cells"
                ) from None
            if allowed <= fitting:
                raise self._too_many() from None
            raise TooLarge(
                f"would need over {fitting * self.nodes_per_cell:,.0f} nodes, for which the "
                f"{room / 1e9:.1f} GB of free memory is too little. Use more machines, or raise "
                "the spacing or the thickness"
            ) from None

    def space(self, forest: Forest, finest: float) -> Adapted:
        """Return the elements on a forest, whose cells at interfaces have the size `finest`."""
        return self.checked(Adapted(forest, finest, **self._elements))

    def checked(self, space: Adapted) -> Adapted:
        """Return a space, unless it has too many nodes."""
        if space.nodes.total > self.most:
            raise self._too_many()
        return space

    def grid_note(self, size_field: SizeField) -> str | None:
        """Return advice if the mesh is a box, and so fine that a uniform grid would be faster."""
        roots, space = self.roots, size_field.space
        cells = np.ceil(roots.extent / (_GRID_DEGREE * _GRID_SPACING * size_field.thickness))
        flat = len(cells) == roots.dimension > 1 and not space.symmetry
        box = flat and math.isclose(roots.measure, roots.extent.prod())
        if not box or space.nodes.total < max(_GRID_PACE * np.prod(_GRID_DEGREE * cells), _FEW):
            return None
        if space.nodes.span(space.forest.sizes)[0] < size_field.finest / 2:
            return None  # that grid would miss a feature which is thinner than an interface
        return (
            f"the adaptive mesh has {space.nodes.total:,} nodes, and is fine in so much of the box "
            "that a uniform grid is faster for as long as that lasts. For one, leave out adapt and "
            f"cell, and give cells = {cells.astype(int).tolist()} and degree = {_GRID_DEGREE}."
        )

    def _too_many(self) -> TooLarge:
        return TooLarge(
            f"would need more than max_nodes = {self.adapt.max_nodes:,} nodes. Raise that, or the "
            "spacing"
        )
