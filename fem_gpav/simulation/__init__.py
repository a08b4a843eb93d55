"""A problem on its way through time: the loop, schedules, observers and signals."""

from fem_gpav.simulation.recording.options import Observer, Output
from fem_gpav.simulation.simulation import Simulation

__all__ = ["Observer", "Output", "Simulation"]
