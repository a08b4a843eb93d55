"""The phases of a potential in several fields: its lowest points under a common tangent plane."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from fem_gpav.expression import Expression, apply
from fem_gpav.model.scales.compiled import Potential
from fem_gpav.model.spec import Spec

_CUTOFF, _DILUTE = 1e-4, 1e-3  # as for one field, in continuation.py
_LOGARITHMS = {"log": (0, 1.0), "log10": (0, np.log(10)), "log2": (0, np.log(2)), "log1p": (1, 1.0)}
_FAR = 100  # scales: a descent that gets so far is falling for ever
_DISTINCT, _MOST = 0.03, 24


def continued(spec: Spec, states: np.ndarray, where: Mapping[str, float]) -> Expression:
    """Return the potential with each logarithm continued as a line, so x ln x as a parabola.

    An extrapolated state may step outside the domain, and so may the elements between two nodes.
    `where` gives the variables other than the fields.
    """
    values = dict(zip(spec.names, states, strict=True)) | dict(where)

    def visit(node: Expression, *args: Expression) -> Expression:
        if node.kind not in _LOGARITHMS or args[0].kind == "max":  # the user has seen to that one
            return apply(node.kind, *args) if args else node
        x, base = args[0] + _LOGARITHMS[node.kind][0], _LOGARITHMS[node.kind][1]
        top, least = x(**values).max(), x(**values).min()
        if not least >= -0.05 * max(top, 1):  # the start is outside the domain, and is refused
            return apply(node.kind, *args)
        cut = min(_CUTOFF * max(top, 1), _DILUTE * top) if top > 1e-14 * -least else _CUTOFF
        return (apply("log", apply("max", x, cut)) + apply("min", x / cut - 1, 0)) / base

    return spec.potential.fold(visit)


class Search:
    """Finds wells near some states, of which the first is the mean.

    Attributes:
        scales: The size of the changes that matter in each field.
    """

    def __init__(self, spec: Spec, potential: Potential, states: np.ndarray) -> None:
        self._conserved, self._potential, self._mean = spec.conserved, potential, states[:, 0]
        self._edges = edges = self._spinodal(spec.gradient)
        self._states = np.hstack([states, edges])
        spans, sizes = np.ptp(self._states, axis=1), np.abs(self._mean)
        spans = np.where(np.ptp(edges, axis=1) > 0, spans, 0) if edges.size else 0 * spans
        others = np.maximum(np.ptp(states, axis=1), sizes)
        self.scales = np.where(spans > 0, spans, np.where(others > 1e-35, others, 1.0))

    def wells(self) -> np.ndarray:
        """Return the phases that the mean would separate into, and any that are metastable."""
        with np.errstate(all="ignore"):
            if self._conserved.all() and not self._edges.size and self._convex():
                found = self._mean[:, None]
            else:
                found = self._coexisting(self._mean)
            if found.shape[1] < 2 and self._edges.size:  # forcing may yet take it there
                found = max(found, self._coexisting(self._edges.mean(axis=1)), key=np.size)
        digits = 8 - np.floor(np.log10(self.scales)).astype(int)
        found = np.array([row.round(d) for row, d in zip(found, digits, strict=True)]) + 0.0
        return found[:, np.lexsort(-(found / self.scales[:, None]).round(3)[::-1])]

    def _convex(self) -> bool:
        """Return whether the potential curves upwards all the way from the mean to each state."""
        mean, along = self._mean[:, None], np.linspace(0, 1, 33)[:, None, None]
        hessians = self._scaled_hessians(np.hstack(mean + along * (self._states - mean)))
        if not (diagonals := hessians.diagonal(0, 1, 2)).min() > 0:
            return False
        roots = np.sqrt(diagonals)
        return bool(np.linalg.eigvalsh(hessians / roots[:, None] / roots[..., None]).min() > 1e-7)

    def _spinodal(self, gradient: np.ndarray) -> np.ndarray:
        """Return the ends of the nearest concave stretches, along some lines through the mean."""
        axes, mean = np.diag(np.diag(gradient) ** -0.5), self._mean
        lines = [*axes, *(a + sign * b for a, b in combinations(axes, 2) for sign in (1, -1))]
        lines += [axes.sum(axis=0)]
        offsets = np.geomspace(max(1e-6 * np.sqrt(mean @ gradient @ mean), 1e-35), 1e40, 1500)
        ends = []
        for line in [*lines, *-np.array(lines)]:
            with np.errstate(all="ignore"):
                slopes = line @ self._potential.slopes(mean[:, None] + np.outer(line, offsets))
                rises = np.diff(slopes) / np.abs(slopes[1:])
            first = int(np.argmax(rises < -1e-11))
            last = first + int(np.argmax(rises[first:] > 1e-11))
            if rises[first] < -1e-11 and last > first + 1:
                ends += [mean + line * offsets[first], mean + 1.2 * line * offsets[last]]
        found = np.reshape(ends, (-1, len(mean))).T
        reaches = np.linalg.norm(np.linalg.cholesky(gradient).T @ (found - mean[:, None]), axis=0)
        near = reaches[1::2] < 1e4 * reaches[1::2].min(initial=np.inf)  # the others are round-off
        near &= reaches[1::2] < 5 * np.median(reaches[1::2][near]) if near.any() else False
        return found[:, near.repeat(2)]

    def _coexisting(self, mean: np.ndarray) -> np.ndarray:
        """Tilt the plane until a mixture of the lowest wells has this mean in each conserved field.

        The tilt maximizes a concave function, which is smoothed at first, and less at each stage.
        """
        held, count = self._conserved, self._states.shape[1]
        jitter = np.random.default_rng(0).uniform(-0.02, 0.02, (len(mean), count))
        seeds = self._states + jitter * self.scales[:, None]
        slopes = self._potential.slopes(seeds)
        tilt = held * np.nan_to_num(np.nanmedian(slopes, axis=1))
        heights = self._heights(seeds, tilt)
        blur, wells = np.nanmedian(heights) - np.nanmin(heights), seeds[:, :0]
        for _ in range(9 if held.any() and blur > 0 else 0):
            wells = self._descended(np.hstack([wells, seeds]), tilt)
            for _ in range(8 if wells.size else 0):
                value, weights = self._dual(wells, tilt, mean, blur)
                offsets = (wells - (wells @ weights)[:, None])[held]
                soft = _inverses(self._scaled_hessians(wells)) * np.outer(*[self.scales] * 2)
                bend = offsets * weights @ offsets.T / blur + (soft.T @ weights)[held][:, held]
                lack, move, units = (mean - wells @ weights)[held], 0 * tilt, self.scales[held]
                move[held] = np.linalg.lstsq(bend / np.outer(units, units), lack / units, None)[0]
                move /= self.scales
                if not move[held] @ lack > 1e-6 * blur:
                    break
                for share in 0.25 ** np.arange(4):
                    moved = self._descended(wells, tilt + share * move)
                    if moved.size and self._dual(moved, tilt + share * move, mean, blur)[0] > value:
                        wells, tilt = moved, tilt + share * move
                        break
                    wells = self._descended(np.hstack([wells, moved]), tilt)
                    value = self._dual(wells, tilt, mean, blur)[0]
            blur /= 6
        return self._descended(np.hstack([wells, seeds]), tilt)

    def _dual(
        self, wells: np.ndarray, tilt: np.ndarray, mean: np.ndarray, blur: float
    ) -> tuple[float, np.ndarray]:
        """Return a smooth least of the wells' heights at the mean, and each well's share in it."""
        heights = self._heights(wells, tilt) + tilt @ (mean - self._mean)
        weights = np.exp((heights.min() - heights) / blur)
        return heights.min() - blur * np.log(weights.sum()), weights / weights.sum()

    def _heights(self, states: np.ndarray, tilt: np.ndarray) -> np.ndarray:
        return self._potential.density(states)[0] - tilt @ (states - self._mean[:, None])

    def _scaled_hessians(self, states: np.ndarray) -> np.ndarray:
        hessians = self._potential.hessians(states, self.scales)
        return np.nan_to_num(hessians * np.outer(self.scales, self.scales), posinf=0, neginf=0)

    def _descended(self, states: np.ndarray, tilt: np.ndarray) -> np.ndarray:
        """Return the distinct minima that Newton's method, kept downhill, reaches from states."""
        scales, moving = self.scales[:, None], states[:, np.isfinite(self._heights(states, tilt))]
        arrived, shares = [states[:, :0]], 0.3 ** np.arange(8)
        for _ in range(100):
            if not moving.size:
                break
            slopes = (self._potential.slopes(moving) - tilt[:, None]) * scales
            steps = -np.einsum("pij,jp->ip", _inverses(self._scaled_hessians(moving)), slopes)
            sizes, away = np.abs(steps).max(axis=0), np.abs(moving - self._mean[:, None]) / scales
            steps *= scales * np.minimum(1, 0.2 * np.maximum(away.max(axis=0), 1) / sizes)
            trials = moving[:, None] + np.nan_to_num(steps)[:, None] * shares[:, None]
            heights = self._heights(trials.reshape(len(scales), -1), tilt).reshape(len(shares), -1)
            best = np.where(sizes < 1e-6, 0, np.where(np.isnan(heights), np.inf, heights).argmin(0))
            moving = trials[:, best, np.arange(len(best))]
            arrived.append(moving[:, sizes < 1e-8])
            moving = moving[:, (sizes >= 1e-8) & (away.max(axis=0) < _FAR)]
        found = np.hstack(arrived)
        values = np.linalg.eigvalsh(self._scaled_hessians(found))
        found = found[:, values[:, 0] > -1e-7 * np.abs(values[:, -1])]
        found = found[:, np.argsort(self._heights(found, tilt), kind="stable")]
        distinct = found[:, :0]
        while found.size and distinct.shape[1] < max(_MOST, 2 * len(scales)):
            distinct = np.hstack([distinct, found[:, :1]])
            found = found[:, (np.abs(found - found[:, :1]) / scales).max(axis=0) > _DISTINCT]
        return distinct


def _inverses(hessians: np.ndarray) -> np.ndarray:
    """Return the inverses of some matrices, with every eigenvalue made positive."""
    values, vectors = np.linalg.eigh(hessians)
    values = np.maximum(np.abs(values), 1e-12 * np.abs(values).max(axis=1, keepdims=True) + 1e-200)
    return vectors / values[:, None] @ vectors.swapaxes(1, 2)
