"""Time stepping. A scheme attempts a step, and a controller sizes and accepts it."""

from fem_gpav.schemes.settings import Adaptive, Scheme

__all__ = ["Adaptive", "Scheme"]
