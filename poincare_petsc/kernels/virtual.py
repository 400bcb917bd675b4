"""The inner products of virtual elements, for `elements/virtual/projection.py`, which explains the terms.

`primal`, `dual` and `vectors` are (m, s, 3), for m cells with s unknowns. `tensors` are (m, 3, 3) or, for all cells
alike, (1, 3, 3). Small matrices within a kernel are nine numbers, by rows.
"""

import cython
import numpy as np
from cython.cimports.libc.math import copysign, fabs, sqrt
from cython.cimports.poincare_petsc.kernels.types import (
    OutRealBlocks,
    OutReals,
    OutRealTable,
    Real,
    RealBlocks,
    Reals,
    RealTable,
    Size,
)

ORTHOGONAL = cython.declare(cython.const[cython.double], 1e-14)  # a cosine below this is rounding
MOST_SWEEPS = cython.declare(cython.const[cython.int], 20)  # Jacobi's method needs about four; this ends it on NaN


def inner_products(
    primal: RealBlocks, vectors: RealBlocks, means: RealTable, tensors: RealBlocks, weights: RealTable, volumes: Reals
) -> np.ndarray:
    """(m, s, s): |T| (μ μᵀ + V C Vᵀ + Rᵀ W R), with the rest R = I - 1 μᵀ - P Vᵀ and the diagonal `weights` W."""
    size: Size = primal.shape[1]
    result = np.empty((len(primal), size, size))
    matrices: OutRealBlocks = result
    rest: OutReals = np.empty(size)
    i: Size
    a: Size
    b: Size
    for i in range(len(primal)):
        tensor: cython.p_const_double = _tensor(tensors, i)
        for b in range(size):
            v: cython.p_const_double = cython.address(vectors[i, b, 0])
            # Column b is W R + [μ V] z, where z = [μ V C]ᵀ - [1 P]ᵀ W R.
            z: Real = means[i, b]
            z0: Real = _dot(tensor, v)
            z1: Real = _dot(tensor + 3, v)
            z2: Real = _dot(tensor + 6, v)
            for a in range(size):
                p: cython.p_const_double = cython.address(primal[i, a, 0])
                r: Real = weights[i, a] * ((a == b) - means[i, b] - _dot(p, v))
                z, z0, z1, z2 = z - r, z0 - r * p[0], z1 - r * p[1], z2 - r * p[2]
                rest[a] = r
            for a in range(b + 1):
                v = cython.address(vectors[i, a, 0])
                r = volumes[i] * (rest[a] + means[i, a] * z + v[0] * z0 + v[1] * z1 + v[2] * z2)
                matrices[i, a, b] = matrices[i, b, a] = r
    return result


def energies(primal: RealBlocks, dual: RealBlocks, tensors: RealBlocks) -> np.ndarray:
    """(m, s): wᵀ C w for each dual vector w, but at least 1 / (s Σ tᵀ C⁻¹ t) over the primal vectors t of the cell."""
    size: Size = primal.shape[1]
    result = np.empty((len(primal), size))
    found: OutRealTable = result
    root = cython.declare(cython.double[9])
    v = cython.declare(cython.double[3])
    i: Size
    a: Size
    for i in range(len(primal)):
        if i < len(tensors):
            _cholesky(_tensor(tensors, i), root)
        total: Real = 0
        for a in range(size):
            _substitute(root, cython.address(primal[i, a, 0]), v)
            total += _dot(v, v)
        for a in range(size):
            _row_times(cython.address(dual[i, a, 0]), root, v)
            found[i, a] = max(_dot(v, v), 1 / (size * total))
    return result


def corrected(primal: RealBlocks, dual: RealBlocks) -> np.ndarray:
    """(m, s, 3): G⁻¹ w for each dual vector w, where G = Σ w tᵀ."""
    result = np.empty((len(dual), dual.shape[1], 3))
    vectors: OutRealBlocks = result
    transpose = cython.declare(cython.double[9])
    inverse = cython.declare(cython.double[9])
    i: Size
    a: Size
    for i in range(len(dual)):
        _outer_sum(cython.address(primal[i, 0, 0]), cython.address(dual[i, 0, 0]), dual.shape[1], transpose)
        for a in range(9):
            inverse[a] = a % 4 == 0
        _solve(transpose, inverse)
        for a in range(dual.shape[1]):
            _row_times(cython.address(dual[i, a, 0]), inverse, cython.address(vectors[i, a, 0]))
    return result


def matched(primal: RealBlocks, dual: RealBlocks, tensors: RealBlocks) -> tuple[np.ndarray, np.ndarray]:
    """The tensors (m, 3, 3) and the warps (m,) of `CellProjection.matched`."""
    size: Size = primal.shape[1]
    result = np.empty((len(dual), 3, 3)), np.empty(len(dual))
    changed: OutRealBlocks = result[0]
    warps: OutReals = result[1]
    duals: OutRealTable = np.empty((size + 3, 3))
    primals: OutRealTable = np.empty((size, 3))
    axes: cython.p_double = cython.address(duals[size, 0])
    root = cython.declare(cython.double[9])
    frame = cython.declare(cython.double[9])
    transpose = cython.declare(cython.double[9])
    change = cython.declare(cython.double[9])
    error = cython.declare(cython.double[9])
    squares = cython.declare(cython.double[3])
    v = cython.declare(cython.double[3])
    i: Size
    a: Size
    b: Size
    for i in range(len(dual)):
        # Go to the frame F, with C = F Fᵀ, in which the components of the dual vectors are orthogonal.
        if i < len(tensors):
            _cholesky(_tensor(tensors, i), root)
        for a in range(size):
            _row_times(cython.address(dual[i, a, 0]), root, cython.address(duals[a, 0]))
        for a in range(9):
            axes[a] = a % 4 == 0
        _orthogonalise(cython.address(duals[0, 0]), size, squares)
        for a in range(3):
            _row_times(root + 3 * a, axes, frame + 3 * a)
        for a in range(size):
            _substitute(root, cython.address(primal[i, a, 0]), v)
            _row_times(v, axes, cython.address(primals[a, 0]))
        _outer_sum(cython.address(primals[0, 0]), cython.address(duals[0, 0]), size, transpose)

        for a in range(3):
            for b in range(3):
                blend: Real = transpose[3 * a + b] * squares[a] + transpose[3 * b + a] * squares[b]
                change[3 * a + b] = blend / (squares[a] + squares[b]) - (a == b)
        excess: Real = max(2 * _norm(change), 1.0)
        for a in range(9):
            change[a] /= excess
            error[a] = change[a] - (transpose[a] - (a % 4 == 0))
        _solve(transpose, error)
        warps[i] = _norm(error)
        for a in range(3):
            _row_times(frame + 3 * a, change, v)
            for b in range(3):
                changed[i, a, b] = _tensor(tensors, i)[3 * a + b] + _dot(v, frame + 3 * b)
    return result


@cython.cfunc
@cython.exceptval(check=False)
def _orthogonalise(rows: cython.p_double, size: Size, squares: cython.p_double) -> cython.void:
    """Turn size + 3 rows until the columns of the first `size` are orthogonal, with these squared lengths.

    This is the one-sided Jacobi method, which keeps the short axes of a flat cell accurate.
    """
    step: Size
    r: Size
    settled: Size = 0
    for step in range(3 * MOST_SWEEPS):
        a: Size = step % 3
        b: Size = (step + 1) % 3
        aa: Real = 0
        bb: Real = 0
        ab: Real = 0
        for r in range(size):
            x: Real = rows[3 * r + a]
            y: Real = rows[3 * r + b]
            aa, bb, ab = aa + x * x, bb + y * y, ab + x * y
        squares[a], squares[b] = aa, bb
        if fabs(ab) <= ORTHOGONAL * sqrt(aa) * sqrt(bb):
            settled += 1
            if settled == 3:
                return
            continue
        settled = 0
        cotangent: Real = (bb - aa) / (2 * ab)  # of twice the angle
        tangent: Real = copysign(1, cotangent) / (fabs(cotangent) + sqrt(1 + cotangent * cotangent))
        cosine: Real = 1 / sqrt(1 + tangent * tangent)
        sine: Real = cosine * tangent
        for r in range(size + 3):
            x, y = rows[3 * r + a], rows[3 * r + b]
            rows[3 * r + a], rows[3 * r + b] = cosine * x - sine * y, sine * x + cosine * y


@cython.cfunc
@cython.exceptval(check=False)
def _solve(matrix: cython.p_double, right: cython.p_double) -> cython.void:
    """Turn `right` into matrix⁻¹ right, by Gauss–Jordan elimination with row pivots. The matrix is used up."""
    a: Size
    b: Size
    c: Size
    for a in range(3):
        for b in range(a + 1, 3):
            if fabs(matrix[3 * b + a]) > fabs(matrix[4 * a]):
                for c in range(3):
                    matrix[3 * a + c], matrix[3 * b + c] = matrix[3 * b + c], matrix[3 * a + c]
                    right[3 * a + c], right[3 * b + c] = right[3 * b + c], right[3 * a + c]
        factor: Real = 1 / matrix[4 * a]
        for c in range(3):
            matrix[3 * a + c] *= factor
            right[3 * a + c] *= factor
        for b in range(3):
            if b != a:
                factor = matrix[3 * b + a]
                for c in range(3):
                    matrix[3 * b + c] -= factor * matrix[3 * a + c]
                    right[3 * b + c] -= factor * right[3 * a + c]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _cholesky(tensor: cython.p_const_double, root: cython.p_double) -> cython.void:
    """The lower triangular L with C = L Lᵀ."""
    root[0], root[1], root[2], root[5] = sqrt(tensor[0]), 0, 0, 0
    root[3], root[6] = tensor[3] / root[0], tensor[6] / root[0]
    root[4] = sqrt(tensor[4] - root[3] * root[3])
    root[7] = (tensor[7] - root[6] * root[3]) / root[4]
    root[8] = sqrt(tensor[8] - root[6] * root[6] - root[7] * root[7])


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _substitute(root: cython.p_const_double, v: cython.p_const_double, result: cython.p_double) -> cython.void:
    """L⁻¹ v."""
    result[0] = v[0] / root[0]
    result[1] = (v[1] - root[3] * result[0]) / root[4]
    result[2] = (v[2] - root[6] * result[0] - root[7] * result[1]) / root[8]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _outer_sum(
    left: cython.p_const_double, right: cython.p_const_double, size: Size, result: cython.p_double
) -> cython.void:
    """Σ l rᵀ over two lists of vectors."""
    a: Size
    r: Size
    for a in range(3):
        x: Real = 0
        y: Real = 0
        z: Real = 0
        for r in range(size):
            factor: Real = left[3 * r + a]
            x, y, z = x + factor * right[3 * r], y + factor * right[3 * r + 1], z + factor * right[3 * r + 2]
        result[3 * a], result[3 * a + 1], result[3 * a + 2] = x, y, z


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _row_times(v: cython.p_const_double, matrix: cython.p_const_double, result: cython.p_double) -> cython.void:
    a: Size
    for a in range(3):
        result[a] = v[0] * matrix[a] + v[1] * matrix[3 + a] + v[2] * matrix[6 + a]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _tensor(tensors: RealBlocks, i: Size) -> cython.p_const_double:
    return cython.address(tensors[i if i < tensors.shape[0] else 0, 0, 0])


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _norm(matrix: cython.p_const_double) -> Real:
    return sqrt(_dot(matrix, matrix) + _dot(matrix + 3, matrix + 3) + _dot(matrix + 6, matrix + 6))


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _dot(a: cython.p_const_double, b: cython.p_const_double) -> Real:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
