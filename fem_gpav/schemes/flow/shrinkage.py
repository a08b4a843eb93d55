"""The warning that a drop is dissolving."""

from collections.abc import Mapping

from fem_gpav.equation.flow.volumes import drop_volumes
from fem_gpav.equation.terms.transport import Convection
from fem_gpav.schemes.state import Level

_COUNTDOWN, _COUNT, _VOLUME = "_steps_to_drop_check", "_drop_count", "_smallest_drop"  # in books
_INTERVAL = 20  # steps between two checks
_SPECK = 3.0  # thicknesses: the side of a cube below whose volume nothing counts as a drop
_MOST_LOSS = 0.02


def checked_drops(convection: Convection, now: Level) -> Mapping[str, float]:
    """Advise if the smallest drop has shrunk, and return the next level's record of it. Collective.

    The record begins anew whenever the number of drops changes, as they merge, break up or leave.
    """
    record = {name: now.books.get(name, 0.0) for name in (_COUNTDOWN, _COUNT, _VOLUME)}
    if record[_COUNTDOWN] > 0:
        return record | {_COUNTDOWN: record[_COUNTDOWN] - 1}
    space, fractions = convection.space, convection.momentum.fluids.fractions(now.fields.phi)
    volumes = drop_volumes(space, fractions, convection.openings.nodes)
    volumes = volumes[volumes > (_SPECK * convection.phases.thickness) ** space.dimension]
    if len(volumes) != record[_COUNT]:
        record = {_COUNT: len(volumes), _VOLUME: float(volumes[:1].sum())}
    elif len(volumes) and (loss := 1 - volumes[0] / record[_VOLUME]) > _MOST_LOSS:
        convection.advice.setdefault(
            "dissolving",
            f"by t = {now.time:.3g} a drop has lost {100 * loss:.1f} % of its volume by diffusion, "
            "and may go on to dissolve. If the fluids do not mix, give the flow immiscible = true.",
        )
    return record | {_COUNTDOWN: _INTERVAL - 1}
