"""The paper's own method: scheme 2A on a periodic Fourier grid, with NumPy and SciPy.

    (3/2 φ − φ̂)/Δt = −m k² μ          μ = β k² φ + ξ² h(φ̄)
    ξ = Rⁿ / (ρ[φ̄] + Δt D[μ̃]/(2 ρ[φ̃]))          Rⁿ⁺¹ = ξ ρ[φ̄]

A step takes one real transform each way, since D and the gradient energy come from Parseval's
identity. It is two sweeps: over bands of rows in space, then over bands of columns of the spectrum.
Each band does its half of both transforms and all the arithmetic between them while it is in cache,
and the threads share out the bands.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise, product
from typing import Any

import numpy as np
import tasks
from scipy import fft
from tasks import DROP_MOBILITY, THICKNESS, Task
from timing import Outcome, Stopwatch

BETA = 3 * tasks.TENSION * THICKNESS / (2 * math.sqrt(2))
WELL = BETA / THICKNESS**2  # H = WELL (φ² − 1)²/4 and h = WELL (φ³ − φ)
SHIFT = 1.0  # c₀

State = tuple[np.ndarray, np.ndarray]  # the spectra of φ and μ


class Grid:
    """The periodic square, and the scheme's first-order start on it."""

    def __init__(self, per_side: int, points: int) -> None:
        self.per_side, self.points = per_side, points
        self.spacing = tasks.SPACING * (per_side + 1) / points
        across, along = fft.fftfreq(points, self.spacing), fft.rfftfreq(points, self.spacing)
        self.k2 = (2 * np.pi) ** 2 * (across[:, None] ** 2 + along**2)
        # ∫|∇u|² = Σ weight |û|². Most columns also stand for their mirror image.
        images = np.where(2 * np.arange(len(along)) % points == 0, 1, 2)
        self.weight = self.k2 * images * (self.spacing / points) ** 2

    def start(self, dt: float) -> tuple[State, State, float]:
        """Return the states at 0 and Δt, and R at Δt: the mean of two 1A steps of 2Δt/3."""
        phi = fft.rfft2(self._drops())
        states = [(phi, BETA * self.k2 * phi + self._force(phi))]
        scalars, step = [math.sqrt(self.energy(phi) + SHIFT)], 2 * dt / 3
        for _ in range(2):
            phi, mu = states[-1]
            rho = math.sqrt(self.energy(phi) + SHIFT)
            xi = scalars[-1] / (rho + step * DROP_MOBILITY * self._gradient(mu) / (2 * rho))
            force, rate = xi**2 * self._force(phi), step * DROP_MOBILITY * self.k2
            phi = (phi - rate * force) / (1 + rate * BETA * self.k2)
            states.append((phi, BETA * self.k2 * phi + force))
            scalars.append(xi * rho)
        phi, mu = np.mean(states[1:], axis=0)
        return states[0], (phi, mu), sum(scalars[1:]) / 2

    def energy(self, spectrum: np.ndarray) -> float:
        bulk = np.sum((fft.irfft2(spectrum) ** 2 - 1) ** 2) * self.spacing**2
        return float(WELL / 4 * bulk + BETA / 2 * self._gradient(spectrum))

    def _gradient(self, spectrum: np.ndarray) -> float:
        return float(np.sum(self.weight * np.abs(spectrum) ** 2))

    def _force(self, spectrum: np.ndarray) -> np.ndarray:
        phi = fft.irfft2(spectrum)
        return WELL * fft.rfft2(phi * (phi * phi - 1))

    def _drops(self) -> np.ndarray:
        x = self.spacing * np.arange(self.points)
        phi = np.full((self.points,) * 2, -1.0)
        for a, b in tasks.drop_centers(self.per_side):
            i, j = (np.flatnonzero(np.abs(x - center) < 0.4) for center in (a, b))
            distance = np.hypot(x[i, None] - a, x[j] - b)
            phi[np.ix_(i, j)] += 1 - np.tanh((distance - tasks.RADIUS) / (math.sqrt(2) * THICKNESS))
        return phi


class Rows:
    """A band of rows of φ in space."""

    def __init__(self, shared: np.ndarray, before: np.ndarray) -> None:
        self._shared, self._before = shared, before.copy()
        self._now, self._bar = np.empty_like(before), np.empty_like(before)

    def sweep(self) -> tuple[float, float]:
        """Turn φⁿ in the shared array into φ̄³ − φ̄, and return Σ (φ² − 1)² for φ̄ and φ̃."""
        now = np.fft.irfft(self._shared, out=self._now)
        bar = np.subtract(now, self._before, out=self._bar)
        tilde = np.multiply(bar, 0.5, out=self._before)
        bar += now
        tilde += now
        tilde *= tilde
        tilde -= 1
        halfway = np.vdot(tilde, tilde)
        square = np.multiply(bar, bar, out=tilde)
        square -= 1
        bar *= square
        np.fft.rfft(bar, out=self._shared)
        self._before, self._now = now, square
        return np.vdot(square, square), halfway


class Columns:
    """A band of columns of the spectrum. Complex arrays are held as pairs of reals."""

    def __init__(
        self, shared: np.ndarray, band: slice, grid: Grid, states: Sequence[State], dt: float
    ) -> None:
        self._shared = shared[:, band]
        k2, self._weight = (np.repeat(a[:, band], 2, axis=1) for a in (grid.k2, grid.weight))
        self._stiffness, rate = BETA * k2, dt * DROP_MOBILITY * k2
        self._keep = 2 / (1.5 + rate * self._stiffness)
        self._push = rate / 2 * self._keep
        self._phi, self._mu = (
            [state[field][:, band].copy().view(float) for state in states] for field in (0, 1)
        )
        self._work = np.empty_like(k2)
        # Σ weight |û|² at the older level.
        self._last = [np.vdot(self._weight * older, older) for older, _ in (self._phi, self._mu)]

    def sweep(self, factor: float) -> tuple[float, float, float]:
        """Turn φ̄³ − φ̄ in the shared array, times `factor`, into φⁿ⁺¹. Return `publish()`."""
        phi, mu = self._phi[0], self._mu[0]  # the new level overwrites the older
        np.multiply(self._shared, factor, out=mu.view(complex))
        force = fft.fft(mu.view(complex), axis=0, overwrite_x=True).view(float)
        phi *= -0.25
        phi += self._phi[1]
        phi *= self._keep
        phi -= np.multiply(self._push, force, out=self._work)
        np.add(force, np.multiply(self._stiffness, phi, out=self._work), out=mu)
        self._phi.reverse()
        self._mu.reverse()
        return self.publish()

    def publish(self) -> tuple[float, float, float]:
        """Put the newer φ in the shared array, and return ∫|∇u|² for φ̄, φ̃ and μ̃."""
        self._work[:] = self._phi[1]
        self._shared[:] = fft.ifft(self._work.view(complex), axis=0, overwrite_x=True)
        products = []
        for field, (before, now) in enumerate((self._phi, self._mu)):
            weighted = np.multiply(self._weight, now, out=self._work)
            products.append((np.vdot(weighted, now), np.vdot(weighted, before), self._last[field]))
            self._last[field] = products[-1][0]
        return (
            _extrapolated(products[0], 1),
            _extrapolated(products[0], 0.5),
            _extrapolated(products[1], 0.5),
        )


class Stepper:
    """Scheme 2A from its second step on."""

    def __init__(self, grid: Grid, dt: float, threads: int, bands: int) -> None:
        before, now, self._scalar = grid.start(dt)
        self._grid, self._dt, self._threads, self.steps = grid, dt, threads, 1
        self._shared = shared = np.empty_like(now[0])  # transformed along the rows only
        phi = fft.irfft2(before[0])
        self._rows = [Rows(shared[band], phi[band]) for band in _bands(shared.shape[0], bands)]
        self._columns = [
            Columns(shared, band, grid, (before, now), dt)
            for band in _bands(shared.shape[1], bands)
        ]
        self._gradients = np.sum([band.publish() for band in self._columns], axis=0)

    def advance(self, steps: int) -> None:
        """Go on until `steps` steps have been taken in all."""
        with ThreadPoolExecutor(max(self._threads - 1, 1)) as pool:
            while self.steps < steps:
                bulk = self._total(pool, Rows.sweep, self._rows) * self._grid.spacing**2
                a, b = np.sqrt(WELL / 4 * bulk + BETA / 2 * self._gradients[:2] + SHIFT)
                xi = self._scalar / (a + self._dt * DROP_MOBILITY * self._gradients[2] / (2 * b))
                self._scalar = xi * a
                self._gradients = self._total(pool, Columns.sweep, self._columns, WELL * xi**2)
                self.steps += 1

    def energy(self) -> float:
        return self._grid.energy(fft.fft(self._shared, axis=0))

    def _total(
        self, pool: ThreadPoolExecutor, sweep: Callable, bands: Sequence, *arguments: Any
    ) -> np.ndarray:
        """Sweep every band, on all the threads, and add up what they return."""

        def share(part: slice) -> list[tuple[float, ...]]:
            return [sweep(band, *arguments) for band in bands[part]]

        mine, *others = _bands(len(bands), self._threads)
        pending = [pool.submit(share, part) for part in others]
        sums = share(mine)
        for future in pending:
            sums += future.result()
        return np.sum(sums, axis=0)


def solve(
    task: Task,
    watch: Stopwatch,
    *,
    points: int,
    dt: float,
    threads: Sequence[int] = (1, 2),
    bands: Sequence[int] = (2, 4, 8),
    steps: int | None = None,
) -> Outcome:
    """Solve the drops on `points` × `points` points.

    Args:
        threads: Counts of threads to try.
        bands: Counts of bands to try. The fastest pair is found before the run, and not timed.
        steps: Take only this many steps, and scale their time to the whole run.
    """
    grid = Grid(task.per_side, points)
    with watch.stopped():
        layout = min(product(threads, bands), key=lambda pair: _trial(Stepper(grid, dt, *pair)))
    stepper, setup = Stepper(grid, dt, *layout), watch.seconds
    stops = [round(time / dt) for time in task.times]
    taken = min(steps or stops[-1], stops[-1])
    energies = []
    for stop in stops:
        stepper.advance(min(stop, taken))
        if stop <= taken:
            energies.append(stepper.energy())
    each = (watch.seconds - setup) / max(taken - 1, 1)
    remark = f"{1e3 * each:.2f} ms a step with threads = {layout[0]} and bands = {layout[1]}"
    if taken < stops[-1]:
        remark += f"; scaled from its first {taken:,} steps"
    return Outcome(energies, stops[-1], setup + each * (stops[-1] - 1), remark, taken < stops[-1])


def _trial(stepper: Stepper) -> float:
    """Return the seconds that a few steps take."""
    stepper.advance(5)
    watch = Stopwatch()
    stepper.advance(55)
    return watch.seconds


def _bands(length: int, count: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(length * i // count for i in range(count + 1))]


def _extrapolated(products: tuple[float, float, float], by: float) -> float:
    """Return ‖u + by (u − v)‖² from (u, u), (u, v) and (v, v)."""
    return (1 + by) ** 2 * products[0] - 2 * by * (1 + by) * products[1] + by**2 * products[2]
