"""Checks of accuracy that take too long for the tests.

python benchmarks/accuracy.py [wetting] [ripening] [noise] [tolerance]
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from problems import PAPER, drops, square
from sides import header, row

import fem_gpav as fg

sys.path.append(str(Path(__file__).parents[1] / "tests"))
ANGLES = (45, 60, 120, 135)
# The timing error is the mean relative error in the times at which 19 energies are reached.
COLUMNS = ("steps", "fine steps", "mean energy error", "largest", "timing error", "largest ξ − 1")


def wetting() -> None:
    """Sessile drops of radius 0.3, released at 90°."""
    from sessile import settled_angle

    def scattered(cells: int) -> Any:
        mesh = square("P2", 2 * cells, 0.65)[0].mesh
        return fg.Domain(mesh, {"bottom": lambda x: x[1] < 1e-9})

    header("cells", "η", "node spacing / η", *(f"{angle}°" for angle in ANGLES))
    for name, domain in (("Q2", lambda n: fg.rectangle(0.65, n)), ("P2, unstructured", scattered)):
        for thickness, cells in ((0.03, 14), (0.02, 26), (0.01, 64)):
            found = [settled_angle(domain(cells), angle, thickness, 2)[0] for angle in ANGLES]
            spacing = f"{0.65 / (2 * cells) / thickness:.2f}"
            row([name, thickness, spacing, *(f"{angle:.1f}" for angle in found)])
    found = settled_angle(fg.box(0.52, 20), 60, 0.02, 2)[0]
    row(["Q2, in 3D", 0.02, 0.65, "", f"{found:.1f}", "", ""])


def history(domain: Any, start: Any, end: float, **options: Any) -> dict[str, np.ndarray]:
    simulation = fg.Simulation(domain, fg.Model(**PAPER), start, degree=4, **options)
    simulation.run(end)
    return simulation.history


def compare(name: str, found: dict[str, np.ndarray], fine: dict[str, np.ndarray]) -> None:
    errors = np.interp(fine["time"], found["time"], found["energy"]) / fine["energy"] - 1
    mean = np.trapezoid(np.abs(errors), fine["time"]) / fine["time"][-1]
    worst_xi = f"{np.abs(found['xi'] - 1).max():.0e}"
    steps = (int(run["step"][-1]) for run in (found, fine))
    levels = np.linspace(fine["energy"][0], fine["energy"][-1], 21)[1:-1]
    reached = [np.interp(-levels, -run["energy"], run["time"]) for run in (found, fine)]
    lag = np.abs(reached[0] / reached[1] - 1).mean()
    row([name, *steps, f"{mean:.2%}", f"{np.abs(errors).max():.2%}", f"{lag:.2%}", worst_xi])


def against_fine(*cases: tuple[str, Any, Any, float, dict[str, Any]]) -> None:
    header("case", *COLUMNS)
    for name, domain, start, end, options in cases:
        fine = history(domain, start, end, **options | {"dt": fg.Adaptive(5e-5)})
        compare(name, history(domain, start, end, **options), fine)


def ripening() -> None:
    """A small drop vanishes beside a larger one, in a box 20 times its size. Mirrored in y = 0."""
    pair = fg.Drops([(0.9, 0), (1.12, 0)], [0.05, 0.065])
    against_fine(
        ("4 × 4 drops", fg.rectangle(0.5, 16), drops(4), 10, {}),
        ("two drops in a large box", fg.rectangle((2, 1), (64, 32)), pair, 10, {}),
    )


def noise() -> None:
    """Spinodal decomposition from nodal noise of 0.1."""
    against_fine(("noise", fg.rectangle(1, 32), 0.0, 2, {"noise": 0.1}))


def tolerance() -> None:
    """4 × 4 drops to t = 10."""
    problem = (fg.rectangle(0.5, 16), drops(4), 10)
    fine = history(*problem, dt=fg.Adaptive(1e-5))
    header("tolerance", *COLUMNS)
    for value in (1e-2, 3e-3, 1e-3, 3e-4, 1e-4):
        compare(f"{value:g}", history(*problem, dt=fg.Adaptive(value)), fine)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fg.SimulationWarning)
    CHECKS = {check.__name__: check for check in (wetting, ripening, noise, tolerance)}
    for name in sys.argv[1:] or CHECKS:
        CHECKS[name]()
