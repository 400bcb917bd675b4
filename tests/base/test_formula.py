"""Formulas: their values, their error messages, and random input."""

import math
import random

import numpy as np
import pytest

from poincare_petsc.base.errors import InputError
from poincare_petsc.base.formula import Formula
from poincare_petsc.base.formula_parser import MAX_LENGTH, MAX_NESTING

POINT = np.array([[0.5], [2.0], [-3.0]])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-y^2", -4),
        ("2^3^2", 512),
        ("2**3**2", 512),
        ("2^-y*3", 0.75),
        ("8/4/2 - 1 - 1", -1),
        ("(1 + y)*z", -9),
        ("1E−1 + .5 + 2.", 2.6),
        ("−Y × SIN(π*X)", -2),
        ("log(e) + mu0/pi*1e7", 5),
        ("0 < x <= 0.5", 1),
        ("0 < y < 1.5", 0),
        ("(x > 0) + (y > 0) - (z != 0)", 1),
        ("-(x == 0.5)", -1),
        ("1 + 1 >= y", 1),
        ("where(z > 0, sqrt(z), 7)", 7),
        ("max(0,1) + min(x, z) + abs(z) + sign(z) + floor(-x)", -1),
        ("atan2(y, z) + hypot(z, 4)", math.atan2(2, -3) + 5),
        ("1 +\n\t1\u00a0", 2),
        (3, 3),
        (np.float32(-0.25), -0.25),
    ],
)
def test_values(text, value):
    assert Formula(text)(POINT) == pytest.approx([value], rel=1e-14)


def test_functions_agree_with_the_standard_library():
    for name in ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "log10"):
        assert Formula(f"{name}(x)")(POINT) == pytest.approx([getattr(math, name)(0.5)], rel=1e-14)


def test_shapes():
    points = np.arange(8).reshape(2, 4)
    scalar, vector = Formula("1 + z"), Formula(["x", 2, "y^-1"])
    assert (scalar.components, vector.components, Formula(["x"]).components) == (None, 3, 1)
    assert scalar(points).tolist() == [1] * 4
    np.testing.assert_allclose(vector(points), [points[0], [2] * 4, 1 / points[1]])
    assert vector(np.empty((3, 0))).shape == (3, 0)
    assert not np.shares_memory(Formula("x")(POINT), POINT)
    with pytest.raises(InputError, match="shape"):
        scalar(points.T)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("mu_0", "Did you mean 'mu0'"),
        ("1,5*x", "decimal comma"),
        ("sin(0,5)", "decimal comma"),
        ("max(x, 0,5)", "decimal comma"),
        ("x, y", "list of formulas"),
        ("2x", "operator is missing"),
        ("1.2.3", "operator is missing"),
        ("x²", "no operator"),
        ("x = 1", "no operator"),
        ("(x", "parentheses"),
        ("x)", "parentheses"),
        ("sin x", "is a function"),
        ("atan2(x)", "takes 2 arguments"),
        ("", "missing"),
        ("__import__('os')", "unknown"),
        ("x.real", "no operator"),
        ([], "empty"),
        (["x", ["y"]], "component 2"),
        (True, "bool"),
        (None, "NoneType"),
        (math.nan, "finite"),
        pytest.param(10**5000, "finite", id="huge"),
    ],
)
def test_bad_formulas_name_the_key_and_the_cause(source, message):
    with pytest.raises(InputError, match=message) as caught:
        Formula(source, name="pressure")
    assert "pressure" in str(caught.value)


@pytest.mark.parametrize(
    "text", ["1/(y - 2)", "9^9^9^9", "z^0.5", "1e999", "sqrt(z) > 0", "where(log(z), 1, 2)", "max(log(z), 0)"]
)
def test_values_that_are_not_finite_name_the_point(text):
    with pytest.raises(InputError, match=r"g = .* not finite at the point \(0.5, 2, -3\)"):
        Formula(text, name="g")(POINT)


def test_constants():
    assert Formula("10^-2 * (2 > 1)").constant() == pytest.approx(0.01)
    assert Formula("0*z").constant() is None and Formula([1]).constant() is None
    with pytest.raises(InputError, match="alpha = 'log.0.' is not finite"):
        Formula("log(0)", name="alpha").constant()


def test_limits():
    assert Formula("abs(" * MAX_NESTING + "z" + ")" * MAX_NESTING)(POINT) == 3
    assert Formula("+1" * (MAX_LENGTH // 2))(POINT) == MAX_LENGTH // 2
    for text in ("(" * 5000, "-" * 5000, "2^" * 4000, "sin(" * 2000, "x<" * 4000, "1" * (MAX_LENGTH + 1)):
        with pytest.raises(InputError, match="limit"):
            Formula(text)


def random_expression(rng, depth):
    if depth == 0:
        return rng.choice(["x", "y", "z", "2.", ".5", "3e0"])
    left, right = random_expression(rng, depth - 1), random_expression(rng, rng.randrange(depth))
    form = rng.choice(["{}", "{}", "-{}", "({})", "abs({})"])
    return form.format(left + rng.choice(["+", "-", "*", "/", "**"]) + right)


def test_precedence_agrees_with_python():
    rng, compared = random.Random(0), 0
    for _ in range(1000):
        text = random_expression(rng, 3)
        try:
            expected = eval(text, {"x": 0.7, "y": 1.9, "z": 1.3})
            value = Formula(text)(np.array([[0.7], [1.9], [1.3]]))
        except (ArithmeticError, InputError):
            continue
        assert value == pytest.approx([expected], rel=1e-9), text
        compared += 1
    assert compared > 900


def test_random_text_gives_finite_values_or_an_input_error():
    rng, accepted = random.Random(1), 0
    pieces = [*"xyze019.,()+-*/^<>=! −π²٣İ_'[\\\0\n\ud800", "sin(", "max(", "where(", "1e308", "**", "pi"]
    for _ in range(5000):
        characters = list(random_expression(rng, rng.randrange(3)))
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(characters) + 1)
            characters[start : start + rng.randrange(2)] = [rng.choice(pieces)]
        try:
            values = Formula("".join(characters))(POINT)
        except InputError as error:
            assert str(error).isprintable()
        else:
            assert values.shape == (1,) and np.isfinite(values).all()
            accepted += 1
    assert accepted > 100
