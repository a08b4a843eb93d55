"""Finite elements and their constant operators, with no physics."""

from fem_gpav.space.discretization import Discretization

__all__ = ["Discretization"]
