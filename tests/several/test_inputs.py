"""A mixture that cannot be run is refused, with the cause."""

import pytest
from mixtures import WAVES, crossed, liquids

import fem_gpav as fg
from fem_gpav.cli import main


def field(**changes):
    return fg.Field(**{"mobility": 1.0, "gradient_coefficient": 1.0} | changes)


def pair(a=None, b=None, **changes):
    fields = {"a": field(**a or {}), "b": field(**b or {})}
    return fg.Mixture(fields, **{"potential": "a^2 + b^2"} | changes)


def rows(key, upper, lower):
    return {"a": {key: {"a": 1, "b": upper}}, "b": {key: {"a": lower, "b": 1}}}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pair(**rows("mobility", 0.3, 0.1)), "mobility matrix is not symmetric.*0.3.*0.1"),
        (lambda: pair(a={"mobility": {"a": 1, "b": 0.2}}), "not symmetric"),
        (lambda: pair(**rows("mobility", -1, -1)), "mobility matrix is not positive definite"),
        (lambda: pair(**rows("gradient_coefficient", 2, 2)), "cross terms among 'a', 'b'"),
        (lambda: pair(b={"gradient_coefficient": -1}), "its entry for 'b' is -1"),
        (lambda: pair(b={"mobility": None}), "'b' lacks a mobility"),
        (lambda: pair(**rows("mobility", "a", "b")), "not symmetric.*has a for.*has b for"),
        (lambda: pair(**rows("gradient_coefficient", "a", "a")), "must be constant against"),
        (lambda: pair(regions={"coat": {"mobility": 2}}), "a table by the fields' names"),
        (lambda: pair(mobility_tensor=[[1]], thermal_noise=1), "cannot be combined"),
        (lambda: pair(a={"mobility": {"a": 1, "bb": 0}}), "'bb', which is no field.*'b'"),
        (lambda: pair(potential="a^2 + c^2"), "the name 'c' is unknown"),
        (lambda: pair(potential=lambda a, b: a if a > b else b), "cannot be differentiated"),
        (lambda: pair(potential=None), "exactly one of a potential"),
        (lambda: pair(mobility=1.0), "Give each field its own"),
        (lambda: pair(a={"length": 3}), "'a' takes no length"),
        (lambda: pair(a={"source": "phi"}), "the source of 'a'"),
        (lambda: pair(a={"wells": [0, 1]}), "each must list its own value"),
        (lambda: pair(a={"conserved": False, "walls": {"left": fg.Wall(flux=1)}}), "has no flux"),
        (lambda: pair(constants={"a": 1}), "cannot be named 'a'"),
        (lambda: fg.Mixture({"t": field()}, potential=0), "cannot be named 't'"),
        (lambda: fg.Mixture({"mu_a": field()}, potential=0), "cannot be named 'mu_a'"),
        (lambda: fg.Mixture({"my oil": field()}, potential=0), "letters, digits and _"),
        (lambda: liquids((1, 1, 4.1), 0.1), "square root of each tension must be less"),
        (lambda: liquids((1, 1, -1), 0.1), "'b' and 'c' need a surface_tension"),
        (lambda: liquids((1, 1, 1), None), "thickness and mobility"),
        (lambda: liquids((1, 1, 1), 0.1, a={1: 20}, b={1: 160}), "leave none between"),
        (lambda: liquids((1,), 0.1, a={1: 60}, b={1: 120}), "every liquid has a contact angle"),
        (
            lambda: fg.Mixture({"a": field(chi={"b": 3}), "b": field(chi={"a": 2})}),
            "given as both 3 and 2",
        ),
        (
            lambda: fg.Mixture({"a": field(chi={"b": 3}), "b": field(source=1)}),
            "'b' is the last field",
        ),
        (
            lambda: pair(
                rows("mobility", 0.1, 0.1)["a"],
                rows("mobility", 0.1, 0.1)["b"] | {"conserved": False},
            ),
            "couples 'a', which is conserved, with 'b'",
        ),
    ],
)
def test_a_model_that_is_impossible(make, message):
    with pytest.raises(fg.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("model", "start", "message"),
    [
        (crossed, 0.3, "an initial state for each"),
        (crossed, {"a": 0, "b": 0}, "'c' is missing"),
        (crossed, WAVES | {"d": 0}, "'d', which is no field"),
        (crossed, WAVES | {"b": "1/(x - x)"}, "not finite.*'b'"),
        (lambda: liquids((1, 1, 1), 0.1), {"a": 0.5}, "Only one may be left"),
        (lambda: liquids((1, 1, 1), 0.1), {"a": 0.2, "b": 0.2, "c": 0.2}, "do not add up to 1"),
        (lambda: liquids((1, 1, 1), 0.1), {"a": "cos(9*x)", "b": 0}, "is a fraction"),
    ],
)
def test_a_start_that_is_impossible(model, start, message):
    with pytest.raises(fg.InputError, match=message):
        fg.Simulation(fg.interval(1.0, 8), model(), start)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("fields.a.mobilty=1", "fields.a.mobilty (changed by --set): unknown key. Did you mean"),
        ("model.gradient_coefficient=1", "belongs under each [fields.NAME]"),
        ("initial.phi=0", "goes under each [fields.NAME], as initial"),
        ("boundary.left.contact_angle=60", "a table by the fields' names"),
        ("boundary.left.contact_angle={ b = 60 }", "'b', which is no field"),
        ("flow={ density = 1, viscosity = 1 }", "a flow needs a mesh that fills"),
    ],
)
def test_a_case_that_is_impossible(change, message, tmp_path, capsys):
    (tmp_path / "case.toml").write_text("""
        mesh = { shape = "interval", size = 1, cells = 4 }
        model.potential = "a^2"
        fields.a = { mobility = 1, gradient_coefficient = 1, initial = 0 }
        time.end = 1
    """)
    assert main(["run", str(tmp_path / "case.toml"), "--set", change]) == 2
    assert message in capsys.readouterr().err
