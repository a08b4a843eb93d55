"""Random problems across all the features, each held against a tight implicit run on a finer mesh.

A field's error is its distance from the reference at the end, over how far the reference has moved
from the start, both as root mean squares. A draw is sensitive, and set aside, if the reference
itself moves by half of what is allowed when the start's ripples grow by 2 % and the run by 1 %.
"""

import time
import warnings
from typing import NamedTuple

import numpy as np

import fem_gpav as fg

ALLOWED, SLOWEST = 0.03, 3
CHOICES = {
    "fields": ["quartic", "logarithms", "solute", "relaxing", "reacting"],
    "mobility": ["1", "1", "(0.3 + C^2)", "(0.03 + 4*C*(1 - C))"],
    "wall": ["closed", "angle", "flux", "transfer", "mu", "phi"],
    "source": ["none", "none", "pulse", "decay"],
    "cooling": [False, False, False, True],
    "domain": ["line", "line", "line", "sphere", "triangle", "quadrilateral", "axial"],
    "flow": ["none", "none", "given", "solved"],
    "adapt": [False] * 5 + [True],
    "solver": ["auto", "auto", "amg", "direct"],
    "start": ["waves", "drop"],
}


class Verdict(NamedTuple):
    word: str  # "right", "warned", "sensitive", "slow", "wrong" or "stopped"
    error: float
    slowness: float  # its time over that of the implicit scheme at its default


def draw(number):
    """Return the choices, less those that do not combine, and the numbers."""
    rng = np.random.default_rng(number)
    d = {name: options[rng.integers(len(options))] for name, options in CHOICES.items()}
    d["plane"] = d["domain"] not in ("line", "sphere")
    one = d["fields"] in ("quartic", "logarithms")
    if d["domain"] not in ("triangle", "quadrilateral") or (d["flow"] == "solved" and not one):
        d["flow"] = "none"
    if d["wall"] == "angle" and (d["cooling"] or d["fields"] not in ("quartic", "logarithms")):
        d["wall"] = "closed"
    d["adapt"] &= d["domain"] != "quadrilateral"
    d["width"] = rng.uniform(0.07, 0.1) if d["plane"] else rng.uniform(0.025, 0.05)
    d |= {"mean": rng.uniform(0.35, 0.65), "ripple": 10 ** rng.uniform(-2, -0.8)}
    d |= {"duration": 10 ** rng.uniform(0.7, 1.7), "angle": rng.uniform(40, 140)}
    units = 10 ** rng.uniform([-8, -6, -6, -9], [2, 6, 9, 3])
    return d | dict(zip(["length", "time", "energy", "amount"], units.tolist(), strict=True))


def simulation(d, finer=1.0, ripples=1.0, **options):
    """Return a draw in its own units, and its end time. The first field runs from 0 to 1."""
    L, T, G, A, width = (d[name] for name in ("length", "time", "energy", "amount", "width"))
    beta = width**2
    one, M = d["fields"] in ("quartic", "logarithms"), d["duration"] * width**2 * L**2 / T / G
    c, rate = "phi" if one else "c", d["duration"] / T
    X, Y, S, B = f"(x/{L})", f"(y/{L})", f"(t/{T})", f"(b/{A})"
    depth = f"(1 + 0.5*{S})" if d["cooling"] else "1"
    bulk = {
        "quartic": f"{depth}*C^2*(1 - C)^2",
        "logarithms": f"(C*log(C) + (1 - C)*log(1 - C) + 2.8*{depth}*C*(1 - C))/1.6",
        "solute": f"{depth}*C^2*(1 - C)^2 + 0.1*({B} - 0.5*C)^2",
        "relaxing": f"{depth}*C^2*(1 - C)^2 + 0.3*({B} - C)^2",
        "reacting": f"{depth}*(C^2 + {B}^2)/2",
    }[d["fields"]]
    source = {
        "none": "0",
        "pulse": f"{0.3 / T}*exp(-(({S} - 0.5)/0.05)^2)*(1 + cos(pi*{X}))",
        "decay": f"{0.5 / T}*(0.4 - C)",
    }[d["source"]]
    source += f" + {2 / T}*C*(1 - {B})" * (d["fields"] == "reacting")
    wall = {
        "closed": None,
        "angle": fg.Wall(contact_angle=d["angle"]),
        "flux": fg.Wall(flux=0.02 * L / T),
        "transfer": fg.Wall(flux=f"{L / T}*(0.85 - {c})"),
        "mu": fg.Wall(mu=0.05 * G),
        "phi": fg.Wall(phi=0.85),
    }[d["wall"]]
    first = {
        "mobility": f"{M}*{d['mobility']}".replace("C", c),
        "gradient_coefficient": beta * G * L**2,
        "source": None if source == "0" else source.replace("C", c),
        "walls": {"right": wall} if wall else None,
    }
    shared = {"potential": f"{G}*({bulk})".replace("C", c)}
    if d["flow"] == "given":
        swirl = [f"sin(pi*{X})*cos(pi*{Y})", f"-cos(pi*{X})*sin(pi*{Y})"]
        shared["velocity"] = [f"{0.3 * L / T}*{part}" for part in swirl]
    if d["flow"] == "solved":
        shared["flow"] = fg.Flow(density=0, viscosity=G * T * width / 3)

    k, height = round(0.22 / width), ripples * d["ripple"]
    across = f"*cos(2*pi*{Y})" * d["plane"]
    radius = f"hypot({X} - 0.7, 0.7*({Y} - 0.5))" if d["plane"] else f"abs({X} - 0.7)"
    start = {
        "waves": f"{d['mean']} + {height}*(cos({k}*pi*{X}){across} + cos({k - 1}*pi*{X})/2)",
        "drop": f"0.5 + {0.35 * ripples}*tanh((0.25 - {radius})/{2 * width})",
    }[d["start"]]
    if one:
        model = fg.Model(**first, **shared)
    else:
        conserved = d["fields"] != "relaxing"
        second = fg.Field(
            mobility=A**2 * (M if conserved else rate / G),
            gradient_coefficient=first["gradient_coefficient"] / A**2 / 4,
            conserved=conserved,
            source=f"{2 / T}*b*(c - 0.5)" if d["fields"] == "reacting" else None,
        )
        model = fg.Mixture({"c": fg.Field(**first), "b": second}, **shared)
        start = {"c": start, "b": f"{A}*(0.4 + 0.1*cos(pi*{X}))"}

    cells = round(finer * (1.0 if d["plane"] else 1.5) / width)
    if d["plane"]:
        cell = "quadrilateral" if d["domain"] == "quadrilateral" else "triangle"
        domain = fg.rectangle(L, cells, cell=cell)
    else:
        domain = fg.interval(L, cells)
    symmetry = {"axial": "axial", "sphere": "spherical"}.get(d["domain"])
    return fg.Simulation(domain, model, start, symmetry=symmetry, **options), T


def moved(d, longer=1.0, **options):
    """Return each field's values at the start and at the end, and the seconds of stepping."""
    made, end = simulation(d, **options)
    ticks = d["length"] * (np.arange(n := 24 if d["plane"] else 200) + 0.5) / n
    points = np.stack(np.meshgrid(*[ticks] * (1 + d["plane"])), -1).reshape(-1, 1 + d["plane"])
    names = made.model.spec.names
    before, began = np.array([made.at(points, field=name) for name in names]), time.process_time()
    made.run(longer * end)
    seconds = time.process_time() - began
    return before, np.array([made.at(points, field=name) for name in names]), seconds


def judge(number, timed=False):
    """Return the verdict on a draw. Only if it is `timed` can it be slow."""
    d = draw(number)
    tight = {"finer": 1.5, "scheme": "implicit", "dt": fg.Adaptive(tolerance=5e-4)}
    with warnings.catch_warnings(action="ignore"):
        start, right, _ = moved(d, **tight)

    def error_of(found):
        return (np.linalg.norm(found - right, axis=1) / np.linalg.norm(right - start, axis=1)).max()

    own = {"adapt": d["adapt"], "solver": d["solver"]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fg.SimulationWarning)
        try:
            _, found, seconds = moved(d, **own)
        except fg.SimulationError:
            return Verdict("stopped", np.nan, np.nan)
    error, slowness = error_of(found), np.nan
    with warnings.catch_warnings(action="ignore"):
        if timed:
            implicit = moved(d, adapt=d["adapt"], scheme="implicit")[2]
            # The first run of a kind compiles.
            slowness = (seconds if seconds < SLOWEST * implicit else moved(d, **own)[2]) / implicit
        if error <= ALLOWED:
            return Verdict("slow" if slowness > SLOWEST else "right", error, slowness)
        if error_of(moved(d, 1.01, ripples=1.02, **tight)[1]) > ALLOWED / 2:
            return Verdict("sensitive", error, slowness)
    return Verdict("warned" if caught else "wrong", error, slowness)
