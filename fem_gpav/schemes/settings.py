"""The user's choice of scheme, and of step control."""

from dataclasses import KW_ONLY, dataclass

from fem_gpav.runtime.errors import InputError, choice, finite, non_negative, positive
from fem_gpav.runtime.values import settle, unchanging

NAMES = ("1A", "1B", "2A", "2B", "2R", "sav", "semi-implicit", "implicit")


@unchanging
@dataclass(frozen=True)
class Scheme:
    """A time-stepping scheme.

    Args:
        name: "1A", "1B", "2A" and "2B" are the paper's gPAV schemes, and "sav" and "semi-implicit"
            those that it compares with. "2R" is 2A with relaxation and the stabiliser, and its
            adaptive steps are converged where one solve is not enough. "implicit" solves every step
            fully implicitly, by Newton's method.
        relaxation: Whether R returns to √(E + c₀) after each step, as far as it can without rising.
            By default only 2R relaxes.
        stabiliser: S, or True for the value found from the potential, or False for none.
            By default only 2R has one.
        c0: The shift that keeps E + c₀ positive. By default it is found from the potential.
        startup: A second-order scheme at a fixed step needs a second state to start from.
            "corrected" keeps second order. "paper" sets φ⁻¹ = φ⁰, which leaves first order.
    """

    name: str = "2R"
    _: KW_ONLY
    relaxation: bool | None = None
    stabiliser: bool | float | None = None
    c0: float | None = None
    startup: str = "corrected"

    def __post_init__(self) -> None:
        settle(self, name=choice("the scheme", self.name, NAMES))
        settle(self, startup=choice("startup", self.startup, ["corrected", "paper"]))
        for option in ("relaxation", "stabiliser"):
            if getattr(self, option) is None:
                settle(self, **{option: self.name == "2R"})
        if not isinstance(self.relaxation, bool):
            raise InputError(f"relaxation must be true or false, not {self.relaxation!r}.")
        if self.relaxation and self.name in ("sav", "semi-implicit", "implicit"):
            raise InputError(f"only the gPAV schemes relax. Drop relaxation for {self.name}.")
        if not isinstance(self.stabiliser, bool):
            non_negative("stabiliser", self.stabiliser)
        if self.c0 is not None:
            finite("c0", self.c0)


def order_of(scheme: Scheme) -> int:
    """Return a scheme's order in time."""
    return 1 if scheme.name in ("1A", "1B") else 2


def stabiliser_of(scheme: Scheme, found: float) -> float:
    """Return a scheme's S, given the one that was found from the potential."""
    return found if scheme.stabiliser is True else float(scheme.stabiliser or 0)


@unchanging
@dataclass(frozen=True)
class Adaptive:
    """Steps that choose their own size.

    Args:
        tolerance: How far φ may land from its extrapolation in one step, relative to the
            interfaces: about the error in their position, in units of their thickness.
        dt_min: The smallest step. One of this size is accepted whatever its error, with a warning.
        dt_max: The largest step.
    """

    tolerance: float = 3e-3
    dt_min: float | None = None
    dt_max: float | None = None

    def __post_init__(self) -> None:
        if not 1e-10 <= positive("tolerance", self.tolerance) < 1:
            raise InputError(f"tolerance must be from 1e-10 to below 1, not {self.tolerance!r}.")
        for name in ("dt_min", "dt_max"):
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))
        if self.dt_min and self.dt_max and self.dt_min > self.dt_max:
            raise InputError(f"dt_min ({self.dt_min:g}) must not exceed dt_max ({self.dt_max:g}).")
