"""The solvers that users would otherwise run, on the package's own matrices and numbering."""

import numpy as np
import scipy.sparse as sp

from poincare_petsc.linalg.cycles import BOOMERAMG
from poincare_petsc.linalg.preconditioners import from_options
from poincare_petsc.parallel.matrices import new_vector, own_rows
from poincare_petsc.parallel.runtime import PETSc
from poincare_petsc.parallel.timing import phase

AMG = {"pc_type": "hypre", **{f"pc_hypre_boomeramg_{name}": value for name, value in BOOMERAMG.items()}}
AMS = {
    "pc_hypre_ams_cycle_type": 13,
    "pc_hypre_ams_amg_alpha_options": "10,1,8,6,4",
    "pc_hypre_ams_amg_beta_options": "10,1,8,6,4",
    "pc_hypre_ams_print_level": 0,
}
ADS = {
    "pc_hypre_ads_cycle_type": 11,
    "pc_hypre_ads_ams_cycle_type": 14,
    "pc_hypre_ads_amg_options": "10,1,8,6,4",
    "pc_hypre_ads_ams_options": "10,1,8,6,4",
    "pc_hypre_ads_print_level": 0,
}


def weighted_sum(forms, k, mass_weight, stiffness_weight):
    with phase("assemble"):
        matrix = forms.mass[k].copy()
        matrix.scale(mass_weight)
        if k < 3:
            matrix.axpy(stiffness_weight, forms.stiffness[k])
        return matrix


def hypre(forms, k, matrix):
    """One cycle of BoomerAMG, AMS or ADS, or the diagonal in degree 3."""
    differentials = [forms.d[j] for j in range(k % 3)]

    def prepare(pc):
        pc.setType("hypre")
        pc.setHYPREType(["ams", "ads"][k - 1])
        pc.setHYPREDiscreteGradient(differentials[0])
        if k == 2:
            pc.setHYPREDiscreteCurl(differentials[1])
        pc.setCoordinates(forms.positions())

    with phase("solve"):
        defaults = [AMG, AMS, ADS, {"pc_type": "jacobi"}][k]
        return from_options(matrix, f"peer{k}_", {}, defaults, prepare if differentials else None)


def iterate(ksp, b, is_done, iterations):
    """Take a given number of iterations with no test at all, or else find the least number that `is_done`."""
    x = b.duplicate()
    if iterations:
        ksp.setConvergenceTest(lambda ksp, count, norm: count >= iterations)
    else:
        ksp.setConvergenceTest(lambda ksp, count, norm: count > 0 and is_done(ksp.buildSolution()))
    ksp.setTolerances(max_it=2000)
    with phase("solve"):
        ksp.solve(b, x)
    assert ksp.reason > 0, f"The peer did not converge: reason {ksp.reason}."
    return x, ksp.its


def conjugate_gradients(pc, b, is_done, iterations):
    ksp = PETSc.KSP().create(pc.comm)
    ksp.setType("cg")
    ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    ksp.setPC(pc)
    return iterate(ksp, b, is_done, iterations)


class SaddlePoint:
    """[[-M, Bᵀ], [B, A]] (v, u) = (-g, f), on one rank and a domain without holes."""

    def __init__(self, forms, k, f, g):
        self.forms, self.k = forms, k
        with phase("assemble"):
            coupling = forms.mass[k].matMult(forms.d[k - 1])
            self.blocks = [
                [-forms.mass[k - 1], coupling.transpose(PETSc.Mat())],
                [coupling, forms.stiffness[k] if k < 3 else None],
            ]
            self.b = new_vector(forms.comm, np.concatenate([-g.array_r, f.array_r]))

    def parts(self, x):
        return [new_vector(self.forms.comm, part) for part in np.split(x.array_r, [self.forms.owned(self.k - 1)])]

    def _whole(self):
        with phase("assemble"):
            rows = [[None if block is None else own_rows(block) for block in row] for row in self.blocks]
            return sp.bmat(rows, format="csr")

    def minres(self, weight, is_done, iterations):
        """Blocks M + τ A on v and M / τ + A on u. The weight 0 takes diag M and AMG on the Schur complement."""
        forms, k = self.forms, self.k
        if weight:
            lower = hypre(forms, k - 1, weighted_sum(forms, k - 1, 1, weight))
            upper = hypre(forms, k, weighted_sum(forms, k, 1 / weight, 1))
        else:
            with phase("assemble"):
                scaled, inverse = self.blocks[0][1].copy(), forms.mass[k - 1].getDiagonal()
                inverse.reciprocal()
                scaled.diagonalScale(inverse, None)
                schur = self.blocks[1][0].matMult(scaled)
            lower, upper = hypre(forms, 3, forms.mass[k - 1]), hypre(forms, 0, schur)
        nest = PETSc.Mat().createNest(self.blocks)
        ksp = PETSc.KSP().create(forms.comm)
        ksp.setType("minres")
        ksp.setOperators(nest)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(_BlockDiagonal([lower, upper], nest.getNestISs()[0]))
        return iterate(ksp, self.b, lambda x: is_done(*self.parts(x)), iterations)

    def mumps(self):
        rows = self._whole()
        with phase("assemble"):
            rows = (rows + sp.identity(rows.shape[0]) * 1e-300).tocsr()  # PETSc wants every diagonal entry stored
            matrix = PETSc.Mat().createAIJ(rows.shape, csr=(rows.indptr, rows.indices, rows.data))
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        settings = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
        x = self.b.duplicate()
        with phase("solve"):
            from_options(matrix, "peer_", {}, settings).apply(self.b, x)
        return x, 1


class _BlockDiagonal:
    def __init__(self, blocks, sets):
        self._parts = list(zip(blocks, sets, strict=True))

    def apply(self, _, x, y):
        for pc, where in self._parts:
            source, target = x.getSubVector(where), y.getSubVector(where)
            pc.apply(source, target)
            x.restoreSubVector(where, source)
            y.restoreSubVector(where, target)
