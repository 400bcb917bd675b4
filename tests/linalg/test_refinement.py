"""The loop on the true residual."""

import pytest

import poincare_petsc as pp
from poincare_petsc.linalg.refinement import Residual, refine
from poincare_petsc.linalg.report import Report


def refined(sizes, limit=10, **aims):
    report, left = Report(1e-8), iter(sizes)
    refine(report, Residual(1.0, **aims), lambda aim: Residual(next(left), **aims), limit)
    return report.residual, report.refinements


def test_it_stops_at_the_tolerance():
    assert refined([1e-3, 2e-8, 9e-9, 1e-12]) == (9e-9, 2)


def test_a_wish_is_followed_while_the_residual_falls():
    assert refined([1e-9, 1e-10, 1e-11, 1e-11, 1e-16], wish=1e-14) == (1e-11, 3)


@pytest.mark.parametrize(
    ("sizes", "settings", "message"),
    [
        ([1e-3, 1e-5, 1e-9], {"limit": 1}, "1.0e-05 after 1 refinements"),
        ([1e-6, 1e-7, 1e-7, 1e-9], {}, "no longer lowers it"),
        ([float("nan")] * 3, {}, "The residual is nan"),
        ([1e-9] * 3, {"target": 1e-10}, "here needs 1.0e-10"),
    ],
)
def test_a_miss_is_an_error(sizes, settings, message):
    with pytest.raises(pp.ConvergenceError, match=message):
        refined(sizes, **settings)
