"""Magnetostatics: curl H = J with B = curl A = μ H + Bᵣ, for the vector potential in the tree gauge."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...base.arrays import Array, weighted
from ...linalg.arguments import in_range
from ...linalg.krylov import Goal
from ...linalg.operators import inverse_roots
from ...linalg.refinement import Residual, refine
from ...linalg.report import Report
from ...linalg.subspace import SubspaceSolver
from ...mesh.mesh import Mesh
from ...mesh.tags import TagNames
from ...parallel.collective import collective
from ...parallel.matrices import matvec, transposed_matvec
from ...parallel.runtime import PETSc
from ...parallel.timing import phase
from ...solvers.bounds.complementary import check_guarantee
from ...solvers.nonlinear.newton import Newton
from ...spaces.fields import FieldLike
from .bounds import MagneticBounds
from .coils import CoilsLike
from .forces import chosen_parts, forces_on, permeable
from .iron import CurvesLike, Iron
from .magnetic_solver import MagneticSolver
from .sources import CellSource, cell_source


@dataclass
class MagneticField:
    """A solution, in SI units. The caller owns the vectors.

    Attributes:
        A: the vector potential in the tree gauge, a form of degree n - 2. In 2D it is the z component.
        B: the flux density, a form of degree n - 1.
        H: (cells, n), the mean field strength on each local cell.
        J: the mean current density on each local cell, before any projection: (cells, 3), or (cells,) in 2D.
        energy: ½ ∫ μ H · H, per metre of depth in 2D. In cells with a B-H curve it is the stored energy ∫∫ H dB.
        forces, torques: by the tags of `forces`, in N and in N m about the origin. In 2D a torque is a number.
        flux_linkage: by the name of a coil, the flux through all of its turns, in Wb.
    """

    A: PETSc.Vec
    B: PETSc.Vec
    H: Array
    J: Array
    energy: float
    forces: dict[str, Array] = field(default_factory=dict)
    torques: dict[str, Array | float] = field(default_factory=dict)
    flux_linkage: dict[str, float] = field(default_factory=dict)


class Magnetostatics(MagneticSolver):
    """Finds the field of currents, permanent magnets and applied fields, in linear or saturating materials.

    All methods are collective. The first solve sets up what it needs, and later ones reuse that. Lengths are in
    metres. In 2D, currents flow along z and the field lies in the plane.

    Args:
        mesh: a volume, or a plane mesh in x and y.
        relative_permeability: μ/μ₀, a scalar or a tensor. A mapping by cell tag must cover all cells, unless there is a
            `bh_curve`. Then it is 1 elsewhere.
        bh_curve: by cell tag, rows of [H, B] or the path of a CSV file. Beyond the last row, the slope is μ₀.
        forces: cell tags. Each solution has the force and the torque on each of them.
        coils: cell tags, or a mapping from names to the settings `region` and `turns`; in 3D also `axis`, `direction`
            and `stranded`; in 2D also `return_region`.
        natural: tags of the boundary on which the tangential H is prescribed: 0, or what `solve` is given.
        essential: tags of the facets with zero normal B. By default they are all the rest of the boundary.
            Otherwise that rest is natural.
        order, trees: as for `whitney` and `decompose`.
        decomposition: "trees" gives A in their gauge, and "hodge" in the Coulomb gauge.
        bounds: also solve for H = p J + grad φ, and report `bounds`: after `solve` the least and the greatest `energy`
            that the exact solution can have, and after `inductance` the same for each coil's own.
        tolerance: on the scaled residual of Ampère's law. The option `-magnetostatics_rtol` overrides it.
        prefix: goes before all of this solver's options, such as `-field_ksp_monitor`.

    Attributes:
        forms: the spaces, with the reluctivity as the coefficient of degree n - 1. A curve gives its least.
        report: of the last call: that of `HodgeLaplace`, the relative change of
            the source as `projection`, the `turns` and the `sense` of the `coils`, and with a curve `newton_steps`.
        errors: with `bounds`, each local cell's share of the gap between those on the energy.

    Example:
        >>> solver = pp.Magnetostatics(pp.read_mesh("cube:4"), natural="boundary")
        >>> field = solver.solve(tangential_h={"boundary": [0, 0, 1000]})
    """

    _name, _stem = "Magnetostatics", "magnetostatics_"

    @collective
    def __init__(
        self,
        mesh: Mesh,
        *,
        relative_permeability: FieldLike = 1,
        bh_curve: CurvesLike = None,
        forces: TagNames = (),
        coils: CoilsLike = (),
        natural: TagNames = (),
        essential: TagNames | None = None,
        order: int = 1,
        trees: str = "primal",
        decomposition: str = "trees",
        bounds: bool = False,
        tolerance: float = 1e-8,
        prefix: str = "",
    ) -> None:
        if bounds:
            check_guarantee(mesh, {"a B-H curve": bh_curve})
        iron = None if bh_curve is None or bh_curve == {} else Iron(mesh, bh_curve)
        settings = coils, natural, essential, order, trees, decomposition, tolerance, prefix
        super().__init__(mesh, relative_permeability, *settings, iron.permeability if iron else None)
        self._iron, self._parts = iron, chosen_parts(self.forms, forces)
        linear = self._scope, "field_", "The solve for the magnetic field"
        self._solver = SubspaceSolver(self._split, self._k, *linear)
        self._newton = iron and Newton(self.forms, self._split, self._k, iron.curves, *linear)
        self._known: tuple[dict[str, float], PETSc.Vec] | None = None
        """The currents and B of the last solve, if coils were its only source."""
        self._bounds = MagneticBounds(self.forms, self._coils, relative_permeability, prefix) if bounds else None
        self.errors: Array | None = None

    @collective
    def solve(
        self,
        *,
        currents: Mapping[Any, float] | None = None,
        current_density: FieldLike | None = None,
        remanence: FieldLike | None = None,
        tangential_h: Mapping[Any, FieldLike] | None = None,
    ) -> MagneticField:
        """The field of these sources, which are 0 by default. Raises `ConvergenceError` if it misses the tolerance.

        Args:
            currents: by the name of a coil, the amperes in each of its turns.
            current_density: J in A/m², which is a scalar in 2D.
            remanence: Bᵣ of permanent magnets, in tesla.
            tangential_h: by the tag of natural facets, a vector H in A/m, whose normal part is ignored.
        """
        forms, k = self.forms, self._k
        with phase("assemble"):
            load, density, size = self._free_currents(currents or {}, current_density, tangential_h or {})
            magnets = cell_source(forms, k + 1, remanence, "remanence", self._reluctivity)
            if self._iron:
                self._iron.refuse_magnets(magnets.squares > 0)
        with self._reporting(**self._details()) as report:
            unit, (load,) = in_range(load)
            conductors = self._conductors(currents or {}, current_density)
            load = self._projected(report, load, density / unit, size / unit, conductors) * unit
            load += transposed_matvec(forms.d[k], magnets.load)
            if self._newton:
                with self._step(report, "field", f"gauged {k}", self._solver.size, self._newton):
                    B = self._newton.solve(report, load, self._refinements)
            else:
                B = self._flux_density(report, self._solver, load, "field")
            amperes = {str(name): value for name, value in (currents or {}).items() if value}
            only_coils = amperes and current_density is None and remanence is None and not tangential_h
            self._known = (amperes, B.copy()) if only_coils and not self._newton else None
            if self._bounds:

                def of_magnets(part: Report) -> PETSc.Vec:
                    return self._flux_density(part, self._solver, transposed_matvec(forms.d[k], magnets.load), "field")

                sources = amperes, current_density, remanence, tangential_h or {}
                self.errors = self._bounds.energy(report, B, *sources, of_magnets)
            return self._field(B, density, magnets)

    def _field(self, B: PETSc.Vec, density: Array, magnets: CellSource) -> MagneticField:
        forms, k = self.forms, self._k
        A, means = matvec(self._p, B), forms.cell_averages(k + 1, B)
        A.setAttr("degree", k)
        H = weighted(self._reluctivity, (means - magnets.means).T).T
        twice = forms.norm(k + 1, B) ** 2 - 2 * B.dot(magnets.load) + self.comm.allreduce(magnets.squares.sum())
        if self._newton:
            H += self._newton.excess.mean_gradients(means)
            twice += 2 * self.comm.allreduce(self._newton.excess.energy())
        result = MagneticField(A, B, H, density if k else density[:, 0], max(float(twice) / 2, 0.0))
        if self._parts:
            is_magnetic = permeable(self._reluctivity) | (magnets.squares > 0)
            result.forces, result.torques = forces_on(forms, self._parts, B, density, is_magnetic)
        result.flux_linkage = {name: self._linkage(name, A) for name in self._coils}
        return result

    def _linkage(self, name: str, A: PETSc.Vec) -> float:
        load = self._coils[name].load
        return float(load.dot(A)) if self._has_way_back(name, load) else np.nan

    @collective
    def inductance(self) -> Array:
        """The inductance matrix (coils, coils) in henries, per metre in 2D, in the order of `coils`. Collective.

        It takes one solve for each coil, and one less after a `solve` with coils alone. A coil whose current has no way
        back has no inductance. Its row and column are NaN, with a warning.

        With a B-H curve it is the differential inductance at the last solution: the derivatives of `flux_linkage` by
        the currents. That takes a solve for every coil.
        """
        solver = self._newton.linearised() if self._newton else self._solver
        fields, names = dict[str, PETSc.Vec](), list(self._coils)
        matrix = np.full((len(names),) * 2, np.nan)
        with self._reporting(**self._details()) as report:
            worst = 0.0
            for i, (name, coil) in enumerate(self._coils.items()):
                if not self._returns(name, coil.load):
                    continue
                fields[name] = self._flux_density(report, solver, coil.load, f"coil {name}", self._guess(name, fields))
                worst = max(worst, report.residual)
                moments = matvec(solver.split.complex.mass[self._k + 1], fields[name])
                for other, B in fields.items():
                    matrix[i, names.index(other)] = matrix[names.index(other), i] = moments.dot(B)
            report.residual = worst
            if self._bounds:
                self._bounds.inductances(report, fields)
        return matrix

    def _guess(self, name: str, fields: dict[str, PETSc.Vec]) -> PETSc.Vec | None:
        """The field of one ampere in this coil, if the last solve and the `fields` of other coils determine it."""
        if self._known is None or self._known[0].keys() - fields.keys() != {name}:
            return None
        amperes, B = self._known[0], self._known[1].copy()
        for other, part in fields.items():
            B.axpy(-amperes.get(other, 0), part)
        return B / amperes[name]

    def _flux_density(
        self, report: Report, solver: SubspaceSolver, load: PETSc.Vec, step: str, guess: PETSc.Vec | None = None
    ) -> PETSc.Vec:
        """The exact B with (ν B, curl A′) = load(A′), for the ν of the solver's complex.

        The corrections add up in B. Around iron, A is so large that its rounding errors would swamp the field in air.
        """
        k, complex = self._k, solver.split.complex
        curl, mass, B = complex.d[k], complex.mass[k + 1], complex.vector(k + 1)
        scaling = inverse_roots(complex.stiffness[k].getDiagonal())
        unit, (load,) = in_range(load)
        rest = load = self._split.gauge_transposed(k, load)
        size = (load * scaling).norm()

        def added(change: PETSc.Vec) -> Residual:
            nonlocal rest
            B.axpy(1, change)
            rest = load - transposed_matvec(curl, matvec(mass, B))
            return Residual((rest * scaling).norm() / size)

        def correct(aim: float) -> Residual:
            return added(matvec(curl, solver.potential(rest, Goal(absolute=aim * size))))

        first = added(guess / unit) if size and guess is not None else Residual(float(size != 0))
        if not first.size <= 1:  # the rounding of far larger currents has swamped the guess
            B.zeroEntries()
            first, rest = Residual(1.0), load
        with self._step(report, step, f"gauged {k}", solver.size, solver):
            refine(report, first, correct, self._refinements)
        B.scale(unit)
        return B
