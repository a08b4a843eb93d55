"""Schedules, and the checks on what to record."""

import math

import pytest

import fem_gpav as fg
from fem_gpav.simulation.recording.schedule import Schedule


def listed(schedule, start, end, earliest=1e-3):
    times = [schedule.after(start, earliest)]
    while times[-1] <= end:
        times.append(schedule.after(times[-1], earliest))
    return times[:-1]


def test_an_interval_gives_the_decimal_numbers_that_a_user_would_write():
    assert listed(Schedule((), 0.1, None), 0, 0.7) == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    assert listed(Schedule((), 0.5, None), -1.2, 0.6) == [-1, -0.5, 0, 0.5]


def test_decades_begin_at_the_first_step_and_hold_the_powers_of_ten():
    times = listed(Schedule((), None, 2), 0, 1, earliest=1e-2)
    assert times == pytest.approx([0.01, math.sqrt(1e-3), 0.1, math.sqrt(0.1), 1], rel=1e-15)


def test_times_that_differ_by_round_off_count_once():
    assert listed(Schedule([3 * 0.1, 0.25, 0.25], 0.3, None), 0, 0.6) == [0.25, 0.3, 0.6]


@pytest.mark.parametrize("unit", [1e-15, 1.0, 1e12])
def test_a_schedule_holds_its_own_times_in_any_units(unit):
    schedule = Schedule([0, 0.7 * unit], 0.25 * unit, None)
    assert all(schedule.holds(time * unit) for time in (0, 0.25, 0.7, 1))
    assert not any(schedule.holds(time * unit) for time in (0.1, 0.70001))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": 1.0}, "list of numbers"),
        ({"times": [1, math.nan]}, "finite"),
        ({"every": 0}, "every must be greater than 0"),
        ({"per_decade": 2.5}, "whole number"),
        ({"checkpoint_seconds": -1}, "checkpoint_seconds"),
        ({"diagnostics": ["drops"]}, "regions, interface, length, h2"),
        ({"probes": [[0, 0, 0, 0]]}, "1 to 3 coordinates"),
        ({"resume": True, "overwrite": True}, "choose one"),
    ],
)
def test_a_bad_output_is_refused(arguments, message):
    with pytest.raises(fg.InputError, match=message):
        fg.Output("unused", **arguments)


def test_a_bad_observer_is_refused():
    with pytest.raises(fg.InputError, match="function of the simulation"):
        fg.Observer("print")
    with pytest.raises(fg.InputError, match="steps must be a whole number"):
        fg.Observer(print, steps=0)
