"""A potential from a table of values, smoothed so that its curvature can be used."""

import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from fem_gpav.expression import Expression, apply, derivative, number
from fem_gpav.model.columns import read_columns
from fem_gpav.model.potentials import PHI
from fem_gpav.runtime.errors import InputError, SimulationWarning, positive
from fem_gpav.runtime.launcher import is_first
from fem_gpav.runtime.values import settle, unchanging

_FEWEST = 7
_KNOTS = (0, 1, 2, 3, 4, 6, 8, 11, 15, 20, 27)
_CUTOFF = 1e-4  # as in `FloryHuggins`
_EXACT = 1e-7  # a misfit, as a share of the table's bend, that is small enough
_ROUGH = 0.02  # a misfit that gives a warning
_MOST = 2000  # the rows that are fitted, evenly chosen; the misfit is measured on all


@unchanging
@dataclass(frozen=True, eq=False, repr=False)
class Tabulated:
    """H fitted to values, by a smooth spline and, where they fit better, φ ln φ and (1−φ) ln(1−φ).

    It takes as few knots as the values' scatter allows. Beyond the table it goes on as a parabola.

    Args:
        table: A CSV file as spreadsheets save it, or an array, with a row for each φ and its H.
        columns: Which two columns those are, if there are more: by title, or counting from 1.
        scale: A factor on H, such as one over the molar volume.
    """

    table: str | os.PathLike[str] | ArrayLike
    columns: Sequence[int | str] | None = None
    scale: float = 1.0
    _formula: Expression = field(init=False)

    def __post_init__(self) -> None:
        if isinstance(self.table, str | os.PathLike):
            name = str(self.table)
            rows, doubts = read_columns(self.table, self.columns)
            phi, H = _sorted(name, rows)
        else:
            name, doubts = "the table", []
            phi, H = _sorted(name, self.table)
        some = np.linspace(0, len(phi) - 1, min(len(phi), _MOST)).round().astype(int)
        formula = _fitted(phi[some], H[some])
        misfit = np.abs(formula(phi=phi) - H).max() / (_bend(phi, H) or 1.0)
        if misfit > _ROUGH:
            doubts.append(
                f"{name} is rough: the smooth potential misses its values by {misfit:.0%} of their "
                "bend. Look at model.plot(), and check for a stray row, or two curves in one."
            )
        for doubt in doubts if is_first() else ():
            warnings.warn(doubt, SimulationWarning, stacklevel=3)
        settle(self, _formula=positive("scale", self.scale) * _continued(name, formula, phi))

    def __call__(self, phi: Expression) -> Expression:
        """Return H as a formula in `phi`."""
        return self._formula.substituted("phi", phi)

    def __repr__(self) -> str:
        return (
            f"Tabulated({self.table if isinstance(self.table, str | os.PathLike) else '<array>'!r})"
        )


def _sorted(name: str, rows: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    try:
        table = np.array(rows, float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim != 2 or table.shape[1] != 2 or not np.isfinite(table).all():
        raise InputError(f"{name} must have rows of two finite numbers: phi and its energy.")
    phi, places = np.unique(table[:, 0], return_inverse=True)
    if len(phi) < _FEWEST:
        raise InputError(f"{name} has {len(phi)} values of phi. Give at least {_FEWEST}.")
    H = np.bincount(places, table[:, 1]) / np.bincount(places)
    apart = np.abs(table[:, 1] - H[places])
    if apart.max() > _ROUGH * _bend(phi, H):
        raise InputError(
            f"{name} gives phi = {table[apart.argmax(), 0]:g} different energies. Keep one "
            "temperature and one phase, with phi in the first column."
        )
    return phi, H


def _bend(phi: np.ndarray, H: np.ndarray) -> float:
    """Return how far the values are from a straight line, which alone changes nothing."""
    return float(np.ptp(H - np.interp(phi, phi[[0, -1]], H[[0, -1]])))


def _fitted(phi: np.ndarray, H: np.ndarray) -> Expression:
    """Return the fit that Schwarz's criterion prefers."""
    bend, count, best = _bend(phi, H) or 1.0, len(phi), (math.inf, number(0))
    u = (PHI - phi[0]) * (2 / (phi[-1] - phi[0])) - 1
    logs = [x * apply("log", apply("max", x, 1e-300)) for x in (PHI, 1 - PHI)]
    for entropy in ([], logs) if phi[0] >= 0 and phi[-1] <= 1 else ([],):
        for degree, knots in [(2, 0), (3, 0), (4, 0), *((5, knots) for knots in _KNOTS)]:
            places = u(phi=np.quantile(phi, np.linspace(0, 1, knots + 2)[1:-1]))
            # Each knot's power grows towards the nearer end, which keeps them from cancelling.
            bumps = [apply("max", u - k if k > 0 else k - u, 0) ** 5 for k in places.tolist()]
            terms = [number(1), *(u**power for power in range(1, degree + 1)), *entropy, *bumps]
            if len(terms) > min(count - 2, 8 + count / 3):
                break
            design = np.array([term(phi=phi) for term in terms]).T
            sizes = np.abs(design).max(axis=0)
            factors = np.linalg.lstsq(design / sizes, H, rcond=None)[0] / sizes
            misses = (design @ factors - H) / bend
            score = count * math.log(np.mean(misses**2) + _EXACT**2)
            score += len(terms) * math.log(count) * count / (count - len(terms) - 1)
            if score < best[0]:
                parts = (float(f) * term for f, term in zip(factors, terms, strict=True))
                best = score, sum(parts, number(0))
    return best[1]


def _continued(name: str, formula: Expression, phi: np.ndarray) -> Expression:
    """Return a fit that goes on as a parabola beyond the table, or the cutoff of its logarithms."""
    ends = float(phi[0]), float(phi[-1])
    if any(node.kind == "log" for node in formula.nodes):
        ends = max(ends[0], _CUTOFF), min(ends[1], 1 - _CUTOFF)
    slope = derivative(formula, "phi")
    result = formula.substituted("phi", apply("min", apply("max", PHI, ends[0]), ends[1]))
    for end, beyond in zip(ends, (ends[0] > PHI, ends[1] < PHI), strict=True):
        value, tilt, bend = (float(f(phi=end)) for f in (formula, slope, derivative(slope, "phi")))
        if not bend > 0:
            raise InputError(
                f"{name} still curves downwards at its end, phi = {end:.4g}, so it does not hold "
                "both phases. Extend it past them, and check that its columns are phi and energy."
            )
        result = apply(
            "where", beyond, value + (PHI - end) * (tilt + bend / 2 * (PHI - end)), result
        )
    return result
