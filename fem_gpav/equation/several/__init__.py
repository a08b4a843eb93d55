"""Several fields on one discretization. Each row of a state holds all of them, end to end."""

from fem_gpav.equation.several.equation import Coupled

__all__ = ["Coupled"]
