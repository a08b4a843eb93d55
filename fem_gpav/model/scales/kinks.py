"""Rounding the kinks of a potential, such as an obstacle's that is written with `abs` or `max`.

At a kink the force jumps, so that an implicit step has no solution and an explicit one chatters.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fem_gpav.expression import Expression, apply, derivative, variable
from fem_gpav.model.scales.varying import at

_WIDTH = 1e-3  # of the rounding, as a share of what the kink's argument spans
_ALONG = np.linspace(-0.25, 1.25, 6001) + 1e-5  # lines through the states, and a little beyond


def rounded(
    potential: Expression, names: Sequence[str], states: np.ndarray, where: Mapping[str, float]
) -> Expression:
    """Return a potential with a parabola in the place of each kink near some states.

    It is the very same object if there is none.
    """
    switches = [n for n in potential.nodes if n.kind in ("abs", "min", "max")]
    switches = [node for node in switches if node.variables & set(names)]
    if not switches:
        return potential
    low, high = states.min(axis=1), states.max(axis=1)
    widths = {}
    for i, name in enumerate(names):
        line = dict(zip(names, states.mean(axis=1), strict=True))
        line[name] = low[i] + (high[i] - low[i]) * _ALONG
        slope = derivative(at(potential, where, names), name)
        jumps = np.abs(np.diff(slope(**line)))
        # A smooth slope changes alike from point to point, however steep it is.
        sudden = jumps[1:-1] > 20 * (jumps[:-2] + jumps[2:]) + 1e-3 * np.nanmean(jumps)
        for node in switches if sudden.any() else ():
            argument = at(_argument(node.kind, node.args), where, names)(**line)
            if (np.diff(argument > 0)[1:-1] & sudden).any():
                widths[id(node)] = _WIDTH * np.ptp(argument[(_ALONG > 0) & (_ALONG < 1)])

    def visit(node: Expression, *args: Expression) -> Expression:
        if not (width := widths.get(id(node))):
            return apply(node.kind, *args) if args else node
        size = _ROUNDED_SIZE.replaced({"x": _argument(node.kind, args), "width": width})
        if node.kind == "abs":
            return size
        return (args[0] + args[1] + (size if node.kind == "max" else -size)) / 2

    return potential.fold(visit) if widths else potential


def _argument(kind: str, args: Sequence[Expression]) -> Expression:
    return args[0] if kind == "abs" else args[0] - args[1]


_X, _W = variable("x"), variable("width")
_ROUNDED_SIZE = apply("where", abs(_X) < _W, (_X**2 / _W + _W) / 2, abs(_X))
