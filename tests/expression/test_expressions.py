"""Formulas: parsing, tracing, derivatives, and their compiled form."""

import math
from functools import reduce

import numpy as np
import pytest
import ufl
from hypothesis import given
from hypothesis import strategies as st

import fem_gpav as fg
from fem_gpav.expression import derivative, parse, trace
from fem_gpav.expression.operations import FUNCTIONS
from fem_gpav.expression.parser import MAX_DEPTH, MAX_LENGTH
from fem_gpav.space import Discretization
from fem_gpav.space.accelerated.formulas import Formulas


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*3 - 4/8", 6.5),
        ("-x^2", -9),
        ("2^3^2", 512),
        ("2**-1 + pow(x, 2)", 9.5),
        ("10 - 4 - 3", 3),
        ("where(1 < x <= 3, 1.5e1, .5)", 15),
        ("(1 < x < 2) + 2*(x == 3 or x > 9) + 4*(x != 3 and 1)", 2),
        ("min(5, x, 4) + max(1, 2)", 5),
        ("atan2(x, 0)/pi + ln(1) + arccos(1)", 0.5),
        ("k*x\n − 1", 5),
        (" + ".join(["x"] * 4000), 12000),
    ],
    ids=lambda value: str(value)[:20],
)
def test_values(text, value):
    assert parse(text, ["x"], {"k": 2})(x=3.0) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "function '__import__' is unknown"),
        ("x.real", "expected an operator"),
        ("[x for x in x]", "expected a number"),
        ("cso(x)", "Did you mean 'cos'"),
        ("2 x", "an operator such as \\*, but found 'x' at character 3"),
        ("0,5", "decimals with a point"),
        ("sin(x, 2)", "takes 1 argument, not 2"),
        ("(x", r"expected '\)', but found the end"),
        ("", "found the end"),
        ("9^9^9^9", "no finite value"),
        ("(" * MAX_DEPTH + "x" + ")" * MAX_DEPTH + "+(" * 2 * MAX_DEPTH, "levels deep"),
        ("(0 < " * 45 + "x" + " < 1)" * 45, "100,000 operations"),
        ("-" * 5000 + "x", "levels deep"),
        ("x" * (MAX_LENGTH + 1), "the limit is"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(fg.InputError, match=message):
        parse(text, ["x"])


@given(st.text("x12.e+-*/^(),<= sincomax", max_size=14))
def test_any_text_parses_or_is_refused(text):
    try:
        formula = parse(text, ["x"])
    except fg.InputError as error:
        assert str(error).startswith("in the expression")
    else:
        assert np.array_equal(parse(str(formula), ["x"])(x=0.7), formula(x=0.7), equal_nan=True)


def use_of(name):
    first = "1.2 + phi^2" if name == "acosh" else "0.8*phi^2 - 0.3" if name == "abs" else "0.9*phi"
    arguments = ["phi < 0.5", "phi^3", "1/phi"] if name == "where" else [first, "0.8 - phi^1.5/2"]
    return f"{name}({', '.join(arguments[: FUNCTIONS[name].arity])})"


@pytest.mark.parametrize("text", [*map(use_of, FUNCTIONS), "phi^phi/(1 - phi)"])
def test_derivatives_match_differences_and_texts_parse_back(text):
    formula, points = parse(text, ["phi"]), np.array([0.21, 0.43, 0.87])
    difference = (formula(phi=points + 1e-6) - formula(phi=points - 1e-6)) / 2e-6
    slope = derivative(formula, "phi")
    assert slope(phi=points) == pytest.approx(difference, rel=1e-6, abs=1e-8)
    assert np.array_equal(parse(str(slope), ["phi"])(phi=points), slope(phi=points))


@pytest.mark.parametrize("quadrature", ["auto", "exact"])
def test_compiled_integrals_match_a_fine_sum(quadrature):
    formula = parse(" + ".join(map(use_of, FUNCTIONS)), ["phi"])
    space = Discretization(fg.interval(1, 37), 3, quadrature)
    phi = 0.1 + 0.2 * space.nodes.coordinates[:, 0]
    fine = (np.arange(100_000) + 0.5) / 100_000
    values, integrand = formula(phi=0.1 + 0.2 * fine), Formulas(space, [formula])
    assert integrand.integral(lambda _: phi, 0) == pytest.approx(values.mean(), rel=1e-9)
    assert integrand.loads(lambda _: phi, 0)[0] @ space.nodes.coordinates[:, 0] == pytest.approx(
        (values * fine).mean(), rel=1e-9
    )


@pytest.mark.parametrize(
    "function",
    [
        lambda p: np.where(p > 0, p * np.log(p), 0) + np.float64(2) * np.square(p),
        lambda p: ufl.conditional(ufl.gt(p, 0), p * ufl.ln(p), 0) + 2 * p**2,
    ],
)
def test_python_functions_are_traced(function):
    assert trace(function, "phi")(phi=3.0) == pytest.approx(3 * math.log(3) + 18)


@pytest.mark.parametrize("function", [lambda p: p * math.log(p), lambda p: p if p > 0 else 0])
def test_a_function_that_cannot_be_traced_is_not_misread(function):
    with pytest.raises(fg.InputError, match=r"np\.where"):
        trace(function, "phi")


def test_deep_nesting_is_read_or_refused_with_its_cause():
    horner = "(1 + x*" * MAX_DEPTH + "1" + ")" * MAX_DEPTH
    assert parse(horner, ["x"])(x=0.5) == pytest.approx(2)
    with pytest.raises(fg.InputError, match="100,000 operations"):
        trace(lambda phi: reduce(lambda a, _: a * a, range(45), phi), "phi")
    steep = "(" * 45 + "(phi^2 - 1)^2" + "*phi + 1)" * 45
    model = fg.Model(mobility=1, gradient_coefficient=1, potential=steep)
    with pytest.raises(fg.InputError, match="too large to compute with"):
        fg.Simulation(fg.interval(1, 4), model, 0.0, noise=0.05)
