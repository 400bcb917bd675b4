"""The cells of a mixed Laplacian, each with a unknowns of the flux and b of the pressure.

The *inverse* of a cell takes its (g, s) to the (v, π) with M v - dᵀ π = g and d v = s. `pressures` gives the first
unknown of each cell's pressure, and `facet_of` the facet of each unknown of the flux that lies on one.
"""

import cython
import numpy as np
from cython.cimports.libc.math import fabs, sqrt
from cython.cimports.poincare_petsc.kernels.types import (
    Bytes,
    Int,
    Ints,
    IntTable,
    OutRealBlocks,
    OutReals,
    OutRealTable,
    Real,
    RealBlocks,
    Reals,
    RealTable,
    Signs,
    Size,
)
from cython.cimports.poincare_petsc.kernels.vector import Vector


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _dot(a: Vector, b: Vector) -> Real:
    return a.x * b.x + a.y * b.y + a.z * b.z


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _cross(a: Vector, b: Vector) -> Vector:
    return Vector(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _plus(a: Vector, factor: Real, b: Vector) -> Vector:
    return Vector(a.x + factor * b.x, a.y + factor * b.y, a.z + factor * b.z)


def raviart_thomas(
    points: RealTable, corners: IntTable, orientation: Signs, resistance: RealTable
) -> tuple[np.ndarray, np.ndarray]:
    """The mass matrices and inverses of simplices at order 1, in closed form.

    Points have three coordinates, and a row of `resistance` is a scalar or a 3 by 3 tensor R. Facet i lies opposite
    corner n - i. With the centre c, the volume |T|, and fluxes that count outward:

        M_ij = (x_i - c)ᵀ R (x_j - c) / (n² |T|) + β,    β = Σ_k (x_k - c)ᵀ R (x_k - c) / (n² |T| (n + 1) (n + 2)),
        v_i = n² |T| Σ_j ∇λ_iᵀ R⁻¹ ∇λ_j g_j + s / (n + 1),    π = β s - mean(g).
    """
    n: Size = corners.shape[1] - 1
    masses, inverses = np.empty((len(corners), n + 1, n + 1)), np.empty((len(corners), n + 2, n + 2))
    mass: OutRealBlocks = masses
    inverse: OutRealBlocks = inverses
    arms = cython.declare(Vector[4])
    slopes = cython.declare(Vector[4])
    signs = cython.declare(Real[4])
    zero: Vector = Vector(0, 0, 0)
    a: Vector
    centre: Vector
    c: Size
    i: Size
    j: Size
    for c in range(corners.shape[0]):
        for i in range(n + 1):
            j = corners[c, n - i]
            arms[i] = Vector(points[j, 0], points[j, 1], points[j, 2])
            signs[i] = orientation[c] * (1 - 2 * ((n - i) & 1))
        centre = zero
        for i in range(n + 1):
            arms[i] = _plus(arms[i], -1, arms[n])
            centre = _plus(centre, 1.0 / (n + 1), arms[i])

        # These are the gradients times the determinant. A triangle takes its unit normal for a third edge.
        slopes[2] = _cross(arms[0], arms[1])
        a = arms[2] if n == 3 else _plus(zero, 1 / sqrt(_dot(slopes[2], slopes[2])), slopes[2])
        slopes[0], slopes[1] = _cross(arms[1], a), _cross(a, arms[0])
        determinant: Real = fabs(_dot(slopes[2], a))
        slopes[n] = zero
        for i in range(n):
            slopes[n] = _plus(slopes[n], -1, slopes[i])
        for i in range(n + 1):
            arms[i] = _plus(arms[i], -1, centre)

        # With R = L Lᵀ, arms take Lᵀ and gradients L⁻¹. An inverse of R would lose more digits.
        scalar: Real = resistance[c, 0]
        if resistance.shape[1] > 1:
            xx: Real = sqrt(scalar)
            yx: Real = resistance[c, 3] / xx
            zx: Real = resistance[c, 6] / xx
            yy: Real = sqrt(resistance[c, 4] - yx * yx)
            zy: Real = (resistance[c, 7] - zx * yx) / yy
            zz: Real = sqrt(resistance[c, 8] - zx * zx - zy * zy)
            scalar = 1
            for i in range(n + 1):
                a = arms[i]
                arms[i] = Vector(xx * a.x + yx * a.y + zx * a.z, yy * a.y + zy * a.z, zz * a.z)
                slopes[i].x /= xx
                slopes[i].y = (slopes[i].y - yx * slopes[i].x) / yy
                slopes[i].z = (slopes[i].z - zx * slopes[i].x - zy * slopes[i].y) / zz

        measure: Real = n * n * determinant / (6 if n == 3 else 2)
        of_arms: Real = scalar / measure
        of_slopes: Real = measure / determinant / determinant / scalar
        beta: Real = 0
        for i in range(n + 1):
            beta += _dot(arms[i], arms[i])
        beta *= of_arms / ((n + 1) * (n + 2))
        for i in range(n + 1):
            for j in range(i + 1):
                sign: Real = signs[i] * signs[j]
                mass[c, i, j] = mass[c, j, i] = sign * (of_arms * _dot(arms[i], arms[j]) + beta)
                inverse[c, i, j] = inverse[c, j, i] = sign * of_slopes * _dot(slopes[i], slopes[j])
            inverse[c, i, n + 1] = signs[i] / (n + 1)
            inverse[c, n + 1, i] = -inverse[c, i, n + 1]
        inverse[c, n + 1, n + 1] = beta
    return masses, inverses


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _eliminate(lower: OutRealTable, column: OutReals, k: Size, pivot: Real) -> cython.void:
    """Sweep a symmetric matrix on unknown k. Rows go four entries at a time, and leave waste above the diagonal."""
    size: Size = lower.shape[0]
    i: Size
    j: Size
    for i in range(size):
        column[i] = lower[max(i, k), min(i, k)]
    for i in range(size):
        factor: Real = column[i] * pivot
        if factor != 0:
            for j in range(0, i + 1, 4):
                w: Real = lower[i, j] - factor * column[j]
                x: Real = lower[i, j + 1] - factor * column[j + 1]
                y: Real = lower[i, j + 2] - factor * column[j + 2]
                z: Real = lower[i, j + 3] - factor * column[j + 3]
                lower[i, j], lower[i, j + 1], lower[i, j + 2], lower[i, j + 3] = w, x, y, z
    for i in range(size):
        lower[max(i, k), min(i, k)] = column[i] * pivot
    lower[k, k] = -pivot


def invert_cells(
    pressures: Ints,
    fluxes: IntTable,
    mass: RealBlocks,
    d_starts: Ints,
    d_columns: Ints,
    d_values: Signs,
    free: Bytes,
    anchored: Bytes,
    known: cython.bint,
    inverse: OutRealBlocks,
) -> None:
    """Write the inverses, by Gauss–Jordan elimination on one triangle. Fluxes that are not `free` are 0.

    Where a cell's first pressure unknown is `anchored`, that cell leaks. If the inverses are `known` for cells with
    neither, those stay as they are.
    """
    a: Size = mass.shape[1]
    size: Size = inverse.shape[1]
    c: Size
    i: Size
    j: Size
    k: Size
    p: Int
    lower: OutRealTable = np.zeros((size, size + 3))
    column: OutReals = np.zeros(size + 3)
    for c in range(len(pressures)):
        first: Size = pressures[c]
        plain: cython.bint = known and not anchored[first]
        for i in range(a):
            plain = plain and free[fluxes[c, i]]
        if plain:
            continue
        # With the rows of s negated, the matrix is symmetric. Elimination turns it into minus its inverse.
        for i in range(size):
            for j in range(min(i + 4, size + 3)):
                lower[i, j] = mass[c, i, j] if j <= i < a else 0
        for k in range(a, size):
            for p in range(d_starts[first + k - a], d_starts[first + k - a + 1]):
                for i in range(a):
                    if fluxes[c, i] == d_columns[p]:
                        lower[k, i] = -d_values[p]
        lower[a, a] = -(anchored[first] / mass[c, 0, 0])
        for k in range(size):
            _eliminate(lower, column, k, 1 / lower[k, k] if k >= a or free[fluxes[c, k]] else 0)
        for i in range(size):
            for j in range(i + 1):
                inverse[c, i, j] = -lower[i, j] if j < a else lower[i, j]
                inverse[c, j, i] = -lower[i, j] if i < a else lower[i, j]


def sides_and_shares(
    cells: Ints,
    fluxes: IntTable,
    mass: RealBlocks,
    starts: Ints,
    facets: Ints,
    turns: Signs,
    facet_of: Ints,
    tied: Bytes,
    inverse_diagonal: Reals,
) -> tuple[np.ndarray, np.ndarray]:
    """Two numbers for each flux unknown of each cell.

    Its side is the entry of its facet in the CSR incidence matrix if it is `tied` to another cell, and else 0. Its
    share is its entry on the diagonal of the cell's mass matrix, times `inverse_diagonal`.
    """
    result = np.zeros((len(cells), fluxes.shape[1])), np.empty((len(cells), fluxes.shape[1]))
    sides: OutRealTable = result[0]
    shares: OutRealTable = result[1]
    c: Size
    i: Size
    p: Int
    for c in range(len(cells)):
        for i in range(fluxes.shape[1]):
            shares[c, i] = mass[c, i, i] * inverse_diagonal[fluxes[c, i]]
            if tied[fluxes[c, i]]:
                facet: Int = facet_of[fluxes[c, i]]
                side: Int = 0
                for p in range(starts[cells[c]], starts[cells[c] + 1]):
                    side += turns[p] * (facets[p] == facet)
                sides[c, i] = side
    return result


def add_diagonals(fluxes: IntTable, mass: RealBlocks, total: OutReals) -> None:
    """Add the diagonal of the cells' matrices to `total`."""
    c: Size
    i: Size
    for c in range(fluxes.shape[0]):
        for i in range(fluxes.shape[1]):
            total[fluxes[c, i]] += mass[c, i, i]


def add_products(fluxes: IntTable, mass: RealBlocks, v: Reals, total: OutReals) -> None:
    """Add the product of the cells' matrices with v to `total`."""
    own: OutReals = np.empty(fluxes.shape[1])
    c: Size
    i: Size
    j: Size
    for c in range(fluxes.shape[0]):
        for i in range(fluxes.shape[1]):
            own[i] = v[fluxes[c, i]]
        for i in range(fluxes.shape[1]):
            row: Real = 0
            for j in range(fluxes.shape[1]):
                row += mass[c, i, j] * own[j]
            total[fluxes[c, i]] += row


def solve_cells(
    pressures: Ints,
    fluxes: IntTable,
    sides: RealTable,
    shares: RealTable,
    inverse: RealBlocks,
    g: Reals,
    s: Reals,
    multipliers: Reals,
    weights: RealTable,
    flux: OutReals,
    pressure: OutReals,
) -> None:
    """Solve each cell for its share of g, less its multipliers. Add `weights` times v to `flux`, and write π."""
    a: Size = fluxes.shape[1]
    size: Size = inverse.shape[1]
    load: OutReals = np.empty(size)
    c: Size
    i: Size
    j: Size
    for c in range(len(pressures)):
        first: Size = pressures[c] - a
        for i in range(a):
            load[i] = shares[c, i] * g[fluxes[c, i]] - sides[c, i] * multipliers[fluxes[c, i]]
        for i in range(a, size):
            load[i] = s[first + i]
        for i in range(size):
            row: Real = 0
            for j in range(size):
                row += inverse[c, i, j] * load[j]
            if i < a:
                flux[fluxes[c, i]] += weights[c, i] * row
            else:
                pressure[first + i] = row


def write_leaks(
    pressures: Ints, fluxes: IntTable, shares: RealTable, is_mean: Bytes, jumps: Reals, leaks: OutReals
) -> None:
    """What each cell loses if the two fluxes through each facet, which differ by `jumps`, are averaged by shares."""
    c: Size
    i: Size
    for c in range(len(pressures)):
        total: Real = 0
        i = 0
        while i < fluxes.shape[1] and fluxes[c, i] < len(jumps):
            total += is_mean[fluxes[c, i]] * (1 - shares[c, i]) * jumps[fluxes[c, i]]
            i += 1
        leaks[pressures[c]] = total
