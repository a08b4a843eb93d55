"""The picture of a run's history."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from PIL import Image

from fem_gpav.display.palette import LINES
from fem_gpav.pictures.chart import Axis, Box, Colour, Page, as_colour, legend_size
from fem_gpav.pictures.several import field_names

_RED: Colour = (178, 24, 43)
_BLUE: Colour = (33, 102, 172)
_WIDTH, _HEIGHT = 460, 310  # of a panel with its margins, in pixels
_OPTIONAL = {
    "elastic energy": ("elastic_energy",),
    "electric energy": ("electric_energy",),
    "mean strain": ("mean_strain_xx", "mean_strain_yy", "mean_strain_zz"),
    "kinetic energy": ("kinetic_energy",),
    "top speed": ("max_speed",),
    "surfactant": ("surfactant_amount",),
    "velocity of the drop": ("drop_u", "drop_v", "drop_w"),
    "roundness of the drop": ("drop_roundness",),
    "number of regions": ("regions_positive", "regions_negative"),
    "mean size of a region": ("mean_size_positive", "mean_size_negative"),
    "interface": ("interface",),
    "coarsening length": ("length",),
    "H² norm": ("h2",),
}


def history_picture(history: Mapping[str, np.ndarray], controls: Sequence[str] = ()) -> Image.Image:
    """Return the energy, the step, ξ, the range of φ, the mass and any diagnostics over time."""
    time = history["time"]
    panels = {
        "energy": {"energy": history["energy"]},
        "time step": {"dt": np.where(history["step"] > 0, history["dt"], np.nan)},
        "ξ − 1": {"xi": history["xi"] - 1},
    }
    fields = field_names(history)
    if "mass" in history:
        panels["range of φ"] = {"largest": history["phi_max"], "smallest": history["phi_min"]}
        panels["change of mass"] = {"in all": history["mass"] - history["mass"][0]} | {
            name[5:].replace("_", " "): history[name] for name in history if name[:5] == "mass_"
        }
        endings, probed = [""], "φ at the probes"
    else:
        ends = {n: np.column_stack([history[f"{n}_max"], history[f"{n}_min"]]) for n in fields}
        masses = {n: history[f"mass_{n}"] - history[f"mass_{n}"][0] for n in fields}
        panels |= {"range of each field": ends, "change of mass": masses}
        endings, probed = [f"_{name}" for name in fields], "fields at the probes"
    if "heat" in history:
        panels["range of T"] = {"largest": history["T_max"], "smallest": history["T_min"]}
        panels["change of heat"] = {"in all": history["heat"] - history["heat"][0]} | {
            name[5:].replace("_", " "): history[name] for name in history if name[:5] == "heat_"
        }
    panels |= {name: {name: history[name]} for name in controls}
    for title, names in _OPTIONAL.items():
        found = {
            f"{_legend(n) * (len(names) > 1)} {end[1:]}".strip(): n + end
            for end in dict.fromkeys([*endings, ""])
            for n in names
        }
        if curves := {label: history[name] for label, name in found.items() if name in history}:
            panels[title] = curves
    probes = [n for n in history if n.startswith("probe") and n.partition("_")[2] in fields]
    if probes:
        panels[probed] = {n.removesuffix("_phi").replace("_", " "): history[n] for n in probes}

    rows = math.ceil((len(panels) + 1) / 3)
    page = Page(3 * _WIDTH, rows * _HEIGHT)
    logarithmic = not controls and _spans_decades(time)  # under a current, time stands for charge
    shown = time > 0 if logarithmic else slice(None)
    places = [n for n in range(3 * rows) if n != 3]  # the energy takes two rows
    for place, (title, curves) in zip(places, panels.items(), strict=False):
        row, column = divmod(place, 3)
        height = _HEIGHT * (1 if place else 2) - 90
        box = column * _WIDTH + 80, row * _HEIGHT + 40, _WIDTH - 100, height
        page.text(box[0] + box[2] / 2, box[1] - 10, title, "ms", 17)
        _plot(page, box, time[shown], {name: v[shown] for name, v in curves.items()}, logarithmic)
    return page.image


def _plot(
    page: Page, box: Box, time: np.ndarray, curves: Mapping[str, np.ndarray], logarithmic: bool
) -> None:
    steps = curves.get("dt", time[:0])[1:]
    steep = len(steps) > 0 and steps.max() > 100 * steps.min() > 0
    x = Axis.around(time, logarithmic)
    y = Axis.around(np.concatenate([values.ravel() for values in curves.values()]), steep)
    page.axes(box, x, y, "t")
    colours = [_RED, _BLUE][-len(curves) :] if len(curves) < 3 else [as_colour(c) for c in LINES]
    key, drawn = list(zip(curves, cycle(colours))), []
    for name, colour in key:
        columns = curves[name].reshape(len(time), -1).T
        lines = [np.column_stack([x.share(time), y.share(column)]) for column in columns]
        page.curves(box, lines, colour, dots=len(time) < 20)
        drawn += lines
    if 1 < len(curves) <= 10:  # the legend goes where it hides the fewest points
        size = np.divide(legend_size(list(curves)), box[2:])
        spots = (0.02 + 0.96 * np.array([(a, b) for b in (1, 0, 0.5) for a in (0, 1)])) * (1 - size)
        points = np.vstack(drawn)
        left, low = min(spots, key=lambda at: ((points > at) & (points < at + size)).all(1).sum())
        page.legend(box[0] + left * box[2], box[1] + (1 - low - size[1]) * box[3], key)


def _legend(column: str) -> str:
    return column.rpartition("_")[2]


def _spans_decades(time: np.ndarray) -> bool:
    """Tell whether most rows would be crowded into the start of a linear axis."""
    return len(time) > 20 and time[0] >= 0 and np.median(time) < 0.2 * time[-1]
