"""A formula in the state, as formulas in place and time alone: at a few states that may occur."""

from collections.abc import Iterable

from fem_gpav.expression import Expression, derivative, number
from fem_gpav.model.regions import region_of
from fem_gpav.model.scales.phases import Phases


def at_wells(formula: Expression, phases: Phases) -> list[Expression]:
    """Return a formula at each of the wells, between them, and with a μ above that of each."""
    slope = derivative(phases.potential, "phi")
    states = [(phi, 0.0) for phi in (*phases.wells, phases.middle + phases.gap / 7)]
    states += [(states[2][0], phases.surface_tension / phases.thickness / phases.gap)]
    found = (
        formula.substituted("phi", number(phi)).substituted(
            "mu", number(float(slope(phi=phi)) + excess)
        )
        for phi, excess in states
    )
    return _in_each_region(found)


def _in_each_region(formulas: Iterable[Expression]) -> list[Expression]:
    found = {}
    for formula in formulas:
        regions = sorted(name for name in formula.variables if region_of(name) is not None)
        for chosen in [None, *regions]:
            one = formula
            for name in regions:
                one = one.substituted(name, number(name == chosen))
            found[str(one)] = one
    return list(found.values())
