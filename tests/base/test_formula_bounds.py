"""Interval arithmetic on formulas, and evaluation in place."""

import random
import tracemalloc

import numpy as np
import pytest

from poincare_petsc.base.formula import Formula

UNARY = "- sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt abs sign floor"
PATTERNS = [
    *(f"{name}({{}})" for name in UNARY.split()),
    *(f"{name}({{}}, {{}})" for name in ("atan2", "min", "max", "hypot")),
    *(f"({{}} {operator} {{}})" for operator in ["+", "-", "*", "/", "^", "<", "<=", ">", ">=", "==", "!="]),
    *(f"({{}})^{exponent}" for exponent in (0, 2, 3, 4, -1, -2, 0.5, -1.5)),
    "({} < {} <= {})",
    "where({} > 0, {}, {})",
]


def sampled(formula, rng, size):
    """The bounds in random boxes, and the values at their corners and at points within."""
    low = rng.uniform(-3, 3, (3, 40))
    high = low + size * rng.random(low.shape)
    shares = np.hstack([np.indices((2, 2, 2)).reshape(3, -1), rng.random((3, 300))])
    points = np.minimum(low[:, :, None] + (high - low)[:, :, None] * shares[:, None], high[:, :, None])
    return formula.bounds(low, high)[:, 0], formula.unchecked(points)[0]


def nested(rng, depth):
    if depth == 0:
        return rng.choice(["x", "y", "z", "x", "y", "0", "2", "-0.7"])
    return rng.choice(PATTERNS).format(*(nested(rng, rng.randrange(depth)) for _ in range(3)))


def test_bounds_hold():
    texts, rng = random.Random(0), np.random.default_rng(0)
    for text in [pattern.format(*"xyz") for pattern in PATTERNS] + [nested(texts, 3) for _ in range(400)]:
        (low, high), values = sampled(Formula(text), rng, 3)
        values[~np.isfinite(values)] = np.nan
        slack = 1e-9 * (1 + np.abs(values))
        assert not ((values + slack < low[:, None]) | (values - slack > high[:, None])).any(), text


@pytest.mark.parametrize("pattern", PATTERNS)
def test_bounds_of_one_operation_are_tight(pattern):
    (low, high), values = sampled(Formula(pattern.format(*"xyz")), np.random.default_rng(1), 0.01)
    defined = np.isfinite(values).all(axis=1)
    assert defined.any()
    assert np.array([low, high])[:, defined] == pytest.approx(np.sort(values[defined])[:, [0, -1]].T, abs=1e-4)


def test_only_formulas_that_can_peak_or_jump_are_sharp():
    assert not any(Formula(text).sharp for text in (1, "exp(2)", "-x^2/(2*pi) + sin(pi*y)*cos(z)", ["x", "y*z"]))
    assert all(Formula(text).sharp for text in ("x < 1", "1/x", "x^-2", "sin(x)^100", "2^x", ["x", "exp(y)"]))


def test_evaluation_reuses_its_arrays_and_leaves_the_points_alone():
    points = np.random.default_rng(0).random((3, 50_000))
    x, y, z = before = points.copy()
    formula = Formula("exp(-((x - 0.5)^2 + (y - 0.5)^4 + z^2)/0.1) * sin(pi*x) + y")
    tracemalloc.start()
    values = formula(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.5 * values.nbytes and (points == before).all()
    np.testing.assert_allclose(values, np.exp(-((x - 0.5) ** 2 + (y - 0.5) ** 4 + z**2) / 0.1) * np.sin(np.pi * x) + y)
    np.testing.assert_allclose(
        Formula("(x + 1)^3 - where(x < y + 0 < z, x*2, y*3)")(points),
        (x + 1) ** 3 - np.where((x < y) & (y < z), 2 * x, 3 * y),
    )
