"""A model's picture: its bulk energy, with the binodal and the spinodal."""

from typing import Any

import numpy as np

from fem_gpav.display.axes import axes_or_new
from fem_gpav.display.cards import card
from fem_gpav.model.model import Model, written
from fem_gpav.model.scales.phases import bulk_energy
from fem_gpav.model.scales.summary import facts
from fem_gpav.model.scales.varying import frozen
from fem_gpav.runtime.errors import InputError


def plot_potential(model: Model, ax: Any) -> Any:
    """Draw H + λφ²/2, its common tangent, and the range in which a mixture is unstable."""
    scales, energy, ax = model.scales(), bulk_energy(model, frozen(model, {}).H), axes_or_new(ax)
    low, high = scales.binodal or model.wells or (-1.0, 1.0)
    phi = np.linspace(low - (high - low) / 5, high + (high - low) / 5, 1401)
    values = np.broadcast_to(energy(phi=phi), phi.shape)
    if scales.binodal:  # beyond the wells it may soar, and would flatten the barrier
        between = values[(low <= phi) & (phi <= high)]
        values = np.where(values <= between.max() + np.ptp(between), values, np.nan)
    ax.plot(phi, values, color="black")
    if scales.binodal:
        wells = np.array(scales.binodal)
        ax.plot(wells, energy(phi=wells), "o--", color="#2166ac", label="binodal")
    if scales.spinodal:
        edges = np.array(scales.spinodal)
        ax.axvspan(*edges, color="#b2182b", alpha=0.1, linewidth=0)
        ax.plot(edges, energy(phi=edges), "s", color="#b2182b", label="spinodal")
    if scales.binodal:
        ax.legend(frameon=False, loc="upper center", ncols=2)
        bottom, top = ax.get_ylim()
        ax.set_ylim(bottom, top + 0.15 * (top - bottom))  # room for it
    ax.set(xlabel="φ", ylabel="bulk energy per volume")
    return ax


def model_card(model: Model) -> str:
    """Return the HTML that a notebook shows."""
    given = written(model)
    shown = {name: given[name] for name in ("mobility", "source", "velocity") if given[name]}
    angles = {f"angle on {wall}": angle for wall, angle in given["contact_angles"].items()}
    try:
        return card("Model", shown | angles | facts(model.scales()), model.plot)
    except InputError as error:  # which a run would raise; showing a model should not
        return card("Model", shown | angles | {"problem": str(error)}, None)
