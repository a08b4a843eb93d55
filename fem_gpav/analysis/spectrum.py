"""The structure factor of a field on a grid, and the power law that its length follows."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fem_gpav.display.axes import axes_or_new
from fem_gpav.runtime.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNIFORM = 1e-4  # of the difference between the phases: a field that varies less has no pattern


class StructureFactor(NamedTuple):
    """How strongly a pattern holds each wavelength.

    Attributes:
        k: The mean wavenumber, 2π over the wavelength, of each shell of waves.
        S: The shell's mean of |∫ (φ − its mean) exp(−i k·x) dx|², over the domain's measure.
        length: 2π Σ S / Σ k S, the pattern's typical wavelength. NaN for a uniform field.
    """

    k: np.ndarray
    S: np.ndarray
    length: float

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw S against k on Matplotlib axes, and return them."""
        ax = axes_or_new(ax)
        ax.loglog(self.k, self.S, **style)
        ax.set(xlabel="wavenumber k", ylabel="structure factor S")
        return ax


class Coarsening(NamedTuple):
    """The power law, length = prefactor × time ** exponent, that fits some frames best.

    Attributes:
        error: The standard error of the exponent, from the scatter about that law alone.
        times: The times of those frames.
        lengths: The length of each one's structure factor.
    """

    exponent: float
    error: float
    prefactor: float
    times: np.ndarray
    lengths: np.ndarray

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the lengths and the law on Matplotlib axes, and return them."""
        ax = axes_or_new(ax)
        (dots,) = ax.loglog(self.times, self.lengths, "o", **style)
        law, label = self.prefactor * self.times**self.exponent, f"exponent {self.exponent:.2f}"
        ax.loglog(self.times, law, color=dots.get_color(), label=label)
        ax.set(xlabel="time", ylabel="length")
        ax.legend(frameon=False)
        return ax


def structure_factor(
    values: np.ndarray, size: np.ndarray, periodic: np.ndarray, contrast: float = 0.0
) -> StructureFactor:
    """Return the structure factor of pixels that fill a box, and are NaN outside the mesh.

    Between walls the waves are cosines, as in the mirrored box. A Fourier transform would take the
    jump from one wall to the other for an interface.
    """
    from scipy import fft

    inside = np.isfinite(values)
    waves = np.where(inside, values - values[inside].mean(), 0)
    uniform = np.abs(waves).max() <= max(UNIFORM * contrast, 1e-9 * np.abs(values[inside]).max())
    numbers = []
    for axis, (count, length, wraps) in enumerate(zip(values.shape, size, periodic, strict=True)):
        waves = (fft.fft if wraps else fft.dct)(waves, axis=axis, norm="ortho")
        cycles = fft.fftfreq(count, 1 / count) if wraps else np.arange(count) / 2
        numbers.append(2 * math.pi * cycles / length)
    k = np.sqrt(sum(along**2 for along in np.ix_(*numbers))).ravel()
    power = np.abs(waves.ravel()) ** 2 * size.prod() / inside.sum()

    kept = (k > 0) & (k <= math.pi * (np.array(values.shape) / size).max())
    k, power = k[kept], power[kept]
    shell = np.floor(k * size.max() / (2 * math.pi) + 0.5 + 1e-9).astype(np.int64)
    counts = np.bincount(shell)
    shares, filled = power / counts[shell], counts > 0
    length = math.nan if uniform else 2 * math.pi * shares.sum() / (shares @ k)
    mean_k = np.bincount(shell, k)[filled] / counts[filled]
    return StructureFactor(mean_k, np.bincount(shell, shares)[filled], float(length))


def power_law(times: np.ndarray, lengths: np.ndarray) -> Coarsening:
    """Fit a straight line to the logarithms of three or more lengths and times."""
    if not np.isfinite(lengths).all():
        raise InputError(
            f"The field is uniform at t = {times[~np.isfinite(lengths)][-1]:g}, so it has no "
            "length. Give a start and an end between which there is a pattern."
        )
    x, y = np.log(times), np.log(lengths)
    slope, offset = np.polyfit(x, y, 1)
    scatter = np.sum((y - slope * x - offset) ** 2) / (len(x) - 2)
    error = math.sqrt(scatter / np.sum((x - x.mean()) ** 2))
    return Coarsening(float(slope), error, math.exp(offset), times, lengths)
