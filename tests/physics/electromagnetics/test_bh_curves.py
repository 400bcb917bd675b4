"""B-H curves: their interpolant, and the files that they come in."""

import numpy as np
import pytest
from magnetic_meshes import MU0, STEEL

import poincare_petsc as pp
from poincare_petsc.physics.electromagnetics.bh_curve import BHCurve
from poincare_petsc.physics.electromagnetics.bh_files import read_table

RAGGED = [[1, 1e-4], [2, 0.5], [2.001, 1.0], [5e4, 1.0001], [5.1e4, 2]]


@pytest.mark.parametrize("rows", [STEEL, RAGGED, [[100, 1.5]]])
def test_the_interpolant_meets_the_rows_rises_and_has_its_energy_and_slope(rows):
    curve, (H, B) = BHCurve(rows, "steel"), np.array(rows).T
    assert curve.slopes(B)[0] * B == pytest.approx(H)
    assert curve.slopes(B[-1:] + 1)[0] * (B[-1] + 1) == pytest.approx(H[-1] + 1 / MU0)
    ends = np.unique([0, *B, B[-1] + 1])
    x = np.linspace(ends[:-1], ends[1:], 2002)[1:-1]
    (secant, tangent), step = curve.slopes(x), 1e-4 * np.diff(ends)
    assert secant.min() >= curve.least_slope * (1 - 1e-12) and tangent.min() == pytest.approx(curve.least_slope, 1e-2)
    above, below = (curve.slopes(x + shift)[0] * (x + shift) for shift in (step, -step))
    assert (above - below) / (2 * step) == pytest.approx(tangent, rel=1e-3)
    assert (curve.energy(x + step) - curve.energy(x - step)) / (2 * step) == pytest.approx(secant * x, rel=1e-3)
    assert curve.energy(ends[1:] * (1 - 1e-14)) == pytest.approx(curve.energy(ends[1:]))
    assert curve.slopes(np.zeros(1))[0] == pytest.approx(H[H > 0][0] / B[B > 0][0]) and curve.energy(ends)[0] == 0


def test_a_smooth_curve_is_followed_far_better_than_by_its_chords():
    B, between = np.linspace(0, 2, 21), np.linspace(0.25, 1.75, 16)
    curve = BHCurve(np.column_stack([100 * np.sinh(2 * B), B]), "steel")
    assert curve.slopes(between)[0] * between == pytest.approx(100 * np.sinh(2 * between), rel=5e-4)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("curves", "message"),
    [
        ({"all": [[0, 0], [100, 1], [200, 0.9]]}, "does not rise from H = 100, B = 1 to H = 200, B = 0.9"),
        ({"all": [[100, 1], [100, 1.1]]}, "does not rise"),
        ({"all": [[0, 1.2], [100, 1.3]]}, "does not rise"),
        ({"all": [[-9e5, 0], [0, 1.2]]}, "remanence"),
        ({"all": [[1, np.nan]]}, "finite"),
        ({"all": [[0, 0]]}, "needs a row"),
        ({"all": [[0, 100, 200], [0, 1, 2]]}, "rows of two numbers"),
        ({"all": [[0, 0], [1]]}, "rows of two numbers"),
        ({"all": "absent.csv"}, "cannot read absent.csv"),
        ({"core": STEEL}, "core"),
        (STEEL, "must map cell tags"),
    ],
)
def test_what_is_no_curve_is_refused(curves, message):
    with pytest.raises(pp.InputError, match=message):
        pp.Magnetostatics(pp.read_mesh("square:2"), bh_curve=curves)


@pytest.mark.parametrize(("factors", "message"), [(None, "look swapped"), ([1, 1e3], "units"), ([1e3, 1], "units")])
def test_a_doubtful_curve_draws_a_warning(factors, message):
    rows = np.multiply(STEEL, factors) if factors else np.fliplr(STEEL)
    with pytest.warns(pp.PoincareWarning, match=message):
        pp.Magnetostatics(pp.read_mesh("square:2"), bh_curve={"all": rows})


@pytest.mark.parametrize(
    "data",
    [
        b"0,0\n250,1.1\n2000,1.625",
        b"\xef\xbb\xbfH (A/m),B (T)\r\n0,0\r\n250,1.1\r\n2000,1.625\r\n,\r\n\r\n",
        b"sep=;\nStahl 37, gegl\xfcht;\nH;B\n0;0\n250;1,1\n2.000;1,625\n",
        "H\tB\r0\t0\r250\t1,1\r2\u00a0000\t1,625\r".encode("utf-16"),
        b'"H","B"\n"0","0"\n"250","1.1"\n"2,000","1.625"\nSource: the mill\n',
        b'H,B\n0,0\n250,"1,1"\n2000,"1,625"\n',
        b"# H [A/m]  B [T]\n  0   0\n 250  1.1\n# the knee\n2.0E+03  1.625\n",
        b"0 0\n250 1,1\n2000 1,625\n",
        b"0, 0\n250 , 1.1\n\n2000, 1.625\n",
        b",H,B,mu_r\n1,0,0,\n2,250,1.1,3501\n3,2000,1.625,647\n",
        b"H/(kA/m),B/mT\n0,0\n.25,1100\n2,1625\n",
        b"H in kA/m,B in mT\n0,0\n.25,1100\n2,1625\n",
        b"Field strength,Flux density\nA/cm,G\n0,0\n2.5,11000\n20,16250\n",
        b"B-H curve\nB (T),H (A/m)\n0,0\n1.1,250\n1.625,2000\n",
    ],
)
def test_files_as_they_are_saved(data, tmp_path):
    (tmp_path / "steel.csv").write_bytes(data)
    rows, remark = read_table(tmp_path / "steel.csv", "steel")
    assert np.array(rows) == pytest.approx(np.array([[0, 0], [250, 1.1], [2000, 1.625]]))
    assert bool(remark) == (b"B (T),H" in data)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "no row with two numbers"),
        (b"PK\x03\x04\0\0", "as CSV"),
        (b"H,B\n0,0\n250,n/a\n2000,1.6\n", "Line 3 has 'n/a'"),
        (b"H,B\n0,0\n250,1.1\n2000,\n", "Line 4 has nothing"),
        (b"H,B\n250,\n500,1.3\n2000,1.6\n", "Line 2 has nothing"),
        (b"H,B\n0,0\n250,1,1\n2000,1,6\n", "decimal marks"),
        (b"H;B\n0;0\n250;1,100\n", "decimals or thousands"),
        (b"1,0,0\n2,250,1.1\n", "3 columns"),
        (b"H (mA/m),B (T)\n0,0\n250,1.1\n", "unit 'ma/m'"),
    ],
)
def test_a_file_that_is_damaged_or_ambiguous_is_refused(data, message, tmp_path):
    (tmp_path / "steel.csv").write_bytes(data)
    with pytest.raises(pp.InputError, match=message):
        read_table(tmp_path / "steel.csv", "steel")
