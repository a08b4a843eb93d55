"""A drop on a wall and a meniscus in a tube, against theory.

    python benchmarks/flows.py [sessile] [jurin]

Every mobility is left to be chosen.
"""

import sys
import tempfile
import time

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import fem_gpav as fg


def followed(run: fg.Simulation, end: float, **more: object) -> dict[str, np.ndarray]:
    """Run with the diagnostic "drop", and return the history."""
    with tempfile.TemporaryDirectory() as folder:
        output = fg.Output(folder, diagnostics=["drop"], pictures=False)
        run.run(end, output, progress=False, **more)
    return run.history


def crossing(run: fg.Simulation, start: list[float], end: list[float], name: str = "phi") -> float:
    """Return how far along a line a field first passes the middle of its range there."""
    distances, values = run.line(start, end, 2000, name)
    values = values - (values[0] + values[-1]) / 2
    i = np.flatnonzero(values[1:] * values[:-1] <= 0)[0]
    return distances[i] + values[i] / (values[i] - values[i + 1]) * (distances[1] - distances[0])


def young_laplace(volume: float, angle: float, capillary_length: float) -> np.ndarray:
    """Return the height and the wetted radius of a drop that sits on a wall."""

    def shape(apex_curvature: float) -> np.ndarray:
        def rates(slope: float, state: np.ndarray) -> list[float]:
            depth, radius, _ = state
            bend = 2 * apex_curvature + depth / capillary_length**2 - np.sin(slope) / radius
            return [
                np.sin(slope) / bend,
                np.cos(slope) / bend,
                np.pi * radius**2 * np.sin(slope) / bend,
            ]

        start = [0, 1e-6 / apex_curvature, 0]
        return solve_ivp(rates, [1e-6, angle], start, rtol=1e-9, atol=1e-20).y[:, -1]

    size = volume ** (1 / 3)
    return shape(brentq(lambda k: shape(k)[2] / volume - 1, 0.01 / size, 10 / size))[:2]


def sessile() -> None:
    """Water of the volume of a ball of radius 1 mm settles on a 60° wall, from a round cap."""
    flow = fg.Flow(
        density=[1.2, 1000], viscosity=[1.8e-5, 1e-3], gravity=[0, -9.81], immiscible=True
    )
    model = fg.Model(
        surface_tension=0.072,
        thickness=4e-5,
        flow=flow,
        contact_angles={"bottom": 60},
    )
    radius, shapes = 1e-3 * 6.4 ** (1 / 3), []
    mesh, cap = fg.rectangle([2e-3, 1.2e-3], [20, 12]), fg.Drops([[0, -radius / 2]], radius)
    run = fg.Simulation(mesh, model, cap, symmetry="axial", degree=4)

    def measure(run: fg.Simulation) -> None:
        shapes.append([crossing(run, [0, 0], end) for end in ([0, 1.2e-3], [2e-3, 0])])

    volumes = followed(run, 0.1, observers=[fg.Observer(measure, every=1e-3)])["drop_volume"]
    exact = young_laplace(volumes[0], np.pi / 3, (0.072 / 998.8 / 9.81) ** 0.5)
    errors = np.array(shapes) / exact - 1
    print(f"volume within {np.abs(volumes / volumes[0] - 1).max():.2%}")
    print(f"height and wetted radius: {errors[0]} at first, and {errors[-1]} at 100 ms")
    print(f"over the last 20 ms, within {np.abs(errors[-20:]).max():.2%}")


def jurin() -> None:
    """A liquid rises in a tube of radius 1 by 2σ cos θ/(Δϱ g), which is 1, above a level of 0.4."""
    walls = {
        "bottom": fg.Wall(pressure=0.4 + 0.01 * 2, phi=1),
        "top": fg.Wall(outflow=True),
        "right": fg.Wall(contact_angle=60, slip_length=0.05),
    }
    flow = fg.Flow(density=[0.01, 1.01], viscosity=[0.01, 0.2], gravity=[0, -1], immiscible=True)
    model = fg.Model(surface_tension=1, thickness=0.04, flow=flow, walls=walls)
    run = fg.Simulation(
        fg.rectangle([1, 2], [21, 42]), model, "tanh((0.4 - y)/0.0566)", symmetry="axial"
    )
    print(f"height {followed(run, 30)['drop_volume'][-1] / np.pi - 1.4:+.2%}")


if __name__ == "__main__":
    for name in sys.argv[1:] or ["sessile", "jurin"]:
        began = time.process_time()
        globals()[name]()
        print(f"{name}: {time.process_time() - began:.0f} s")
