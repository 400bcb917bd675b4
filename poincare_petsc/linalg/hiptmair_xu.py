"""Cycles for A + α² M in a degree k < n, by nodal auxiliary spaces. Everything here is collective.

They are those of Hiptmair and Xu (SIAM J. Numer. Anal. 45, 2007) without the correction by exact forms. For α = 0 the
gauge makes that needless, and otherwise the caller treats the closed forms by themselves.
"""

from functools import partial
from typing import Any

from ..decomposition.decomposition import Decomposition
from ..parallel.matrices import Action, from_rows, index_set, matvec, new_vector, own_rows, scaled_rows, selection
from ..parallel.options import given, values
from ..parallel.runtime import PETSc
from ..spaces.complex import Complex, Skeleton
from .cache import Cache, cache_of, coarser
from .cycles import in_turn, multigrid, two_level
from .nodal_forms import by_component, edge_tangents, interpolation, nodal_forms, nodal_laplacian, with_lumped_mass
from .operators import SHIFT, galerkin, shifted
from .preconditioners import applied, extended, from_options, restricted, shell

AMS = {"pc_hypre_ams_cycle_type": 13, "pc_hypre_ams_amg_alpha_options": "10,1,8,6,4", "pc_hypre_ams_print_level": 0}
AMS_SHIFT = 1e-8
"""With less, hypre's AMS fails on meshes whose edges follow the axes."""
SWEEPS_AT_HIGHER_ORDER = 3
"""For each sweep at lowest order. Three halve the iterations of one, in about the same time."""
USUAL_STRENGTH, HIGH_STRENGTH = 0.25, 0.6
"""BoomerAMG's thresholds for strong coupling. At the usual one, flat hexahedra look isotropic to it."""
CONSTANT_ENERGY = 1e-5
"""The shift of a Laplacian, over its least eigenvalue. A far smaller one magnifies the rounding in the constants so
much that CG stalls after ten digits."""
ALWAYS_COARSEN = 1.0
"""By default BoomerAMG leaves out rows in which α² dominates. If that is all rows, hypre 3.2's cycle is unsymmetric."""


def auxiliary_cycle(
    split: Decomposition,
    k: int,
    matrix: PETSc.Mat,
    prefix: str,
    *,
    mass: Action | None = None,
    sweeps: int = 1,
    separate: bool = False,
    ams: dict[str, str] | None = None,
) -> PETSc.PC:
    """Gauss–Seidel around V-cycles for the components of a nodal k-form, and in degree 0 the V-cycle alone.

    At higher order, further sweeps go around the cycle of the subcomplex of lowest order. For k > 0 the complex needs
    coordinates.

    Args:
        matrix: `stiffness[k]` plus the mass term.
        mass: applies that term, whose coefficient α² ≥ 0 may differ from cell to cell. None stands for 0.
        separate: give each component a hierarchy of its own. That costs about twice as much as one for all, but tells
            the components that a boundary leaves free from those that it holds.
        ams: the options of hypre's AMS, if that is to serve at lowest order. It needs k = 1 and no mass term.
    """
    complex, places = coarser(split) or (split.complex, None)
    if places is None:
        return _lowest_cycle(complex, k, matrix, prefix, mass, sweeps, separate, ams, cache_of(split))
    own, lowest_mass = places[k], None
    if mass is None:
        block = complex.stiffness[k]
    else:
        numbers, like = index_set(complex.comm, matrix.owner_range[0] + own), split.complex.vector(k)
        block = matrix.createSubMatrix(numbers, numbers)

        def lowest_mass(u: PETSc.Vec) -> PETSc.Vec:
            return restricted(mass(extended(u, own, like)), own)

    lowest = _lowest_cycle(complex, k, block, prefix, lowest_mass, sweeps, separate, ams, cache_of(split))
    injection = selection(complex.comm, split.complex.owned(k), own)
    cycle = two_level(matrix, injection, partial(applied, lowest), SWEEPS_AT_HIGHER_ORDER * sweeps)
    return shell(matrix, cycle, "Gauss-Seidel around the cycle of lowest order", [lowest])


def _lowest_cycle(
    complex: Complex,
    k: int,
    matrix: PETSc.Mat,
    prefix: str,
    mass: Action | None,
    sweeps: int,
    separate: bool,
    ams: dict[str, str] | None,
    cache: Cache,
) -> PETSc.PC:
    if not complex.size(k):
        return shell(matrix, PETSc.Vec.copy, "no unknowns")
    tuning: dict[str, Any] = {"max_row_sum": ALWAYS_COARSEN} if mass else {"strong_threshold": _strength(complex)}
    tuning |= {"agg_nl": 1} if complex.is_fleeting else {}

    def hierarchy(laplacian: PETSc.Mat) -> PETSc.PC:
        return multigrid(laplacian, prefix, definite=False, seam=complex.seam(separate and k > 0), **tuning)

    if k == 0:
        return hierarchy(matrix) if mass else _nodal_multigrid(complex, prefix, cache)
    skeleton = complex.skeleton()
    assert skeleton is not None
    if ams is not None:
        return _ams_cycle(complex, skeleton, f"{prefix}subspace1_", ams)
    means, constants = nodal_forms(complex, k, skeleton, all_vertices=separate)
    if separate:
        rows = own_rows(means)
        transfers = [from_rows(complex.comm, scaled_rows(rows, e.array_r), means.local_size[1]) for e in constants]
        inner = [hierarchy(galerkin(matrix, transfer)) for transfer in transfers]
        cycle = in_turn(matrix, [(x, partial(applied, pc)) for x, pc in zip(transfers, inner, strict=True)], sweeps)
    else:
        is_plain = k == 1 and complex.is_plain()  # then the Laplacian is that of degree 0
        laplacian = complex.stiffness[0] if is_plain else nodal_laplacian(complex, k, means, constants)
        if mass:
            inner = [hierarchy(with_lumped_mass(laplacian, mass, means, constants))]
        else:
            inner = [_nodal_multigrid(complex, prefix, cache) if is_plain else hierarchy(laplacian)]
        cycle = two_level(matrix, interpolation(means, constants), by_component(inner[0], len(constants)), sweeps)
    return shell(matrix, cycle, "Gauss-Seidel around one V-cycle for each component of a nodal field", inner)


def _strength(complex: Complex) -> float:
    return USUAL_STRENGTH if complex.is_plain() else HIGH_STRENGTH


def _shift(complex: Complex) -> float:
    """The coordinates tell the least eigenvalue, also on flat cells. A coefficient may hide far smaller ones."""
    if complex.is_weighted(1) or not complex.size(0) or (places := complex.positions()) is None:
        return SHIFT
    matrix, quotients = complex.stiffness[0], []
    for coordinate in places.T:
        x = new_vector(complex.comm, coordinate.copy())
        x -= x.sum() / x.size
        if (square := x.dot(x * matrix.getDiagonal())) > 0:
            quotients.append(x.dot(matvec(matrix, x)) / square)
    return max(SHIFT, CONSTANT_ENERGY * min(quotients, default=0))


def _nodal_multigrid(complex: Complex, prefix: str, cache: Cache) -> PETSc.PC:
    """The V-cycle for `stiffness[0]`, which degrees 0 and 1 share."""
    key = tuple(sorted(values(given([prefix + "amg_", prefix], ("pc_", "mg_"))).items()))
    if key not in cache.multigrids:
        cache.multigrids[key] = multigrid(
            complex.stiffness[0],
            prefix,
            seam=complex.seam(),
            shift=_shift(complex),
            strong_threshold=_strength(complex),
        )
    return cache.multigrids[key]


def _ams_cycle(complex: Complex, skeleton: Skeleton, prefix: str, sources: dict[str, str]) -> PETSc.PC:
    def prepare(pc: PETSc.PC) -> None:
        pc.setType("hypre")
        pc.setHYPREType("ams")
        pc.setHYPREDiscreteGradient(skeleton.gradient)
        pc.setHYPRESetEdgeConstantVectors(*tangents)
        pc.setHYPRESetBetaPoissonMatrix(None)

    tangents = known[1] if (known := complex.nodal_forms(1, all_vertices=True)) else edge_tangents(skeleton)
    matrix, defaults = complex.stiffness[1], {**AMS, "pc_hypre_ams_amg_alpha_theta": _strength(complex)}
    ams = from_options(shifted(matrix, AMS_SHIFT), prefix, sources, defaults, prepare)
    return shell(matrix, partial(applied, ams), "one cycle of AMS on the whole space", [ams])
