"""Magnetostatics: curl H = J with B = curl A = μ H + Bᵣ, for the vector potential in the tree gauge."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, suggestion
from ...decomposition.trees import decompose
from ...linalg.arguments import chosen_tolerance, in_range
from ...linalg.krylov import Goal
from ...linalg.operators import inverse_roots
from ...linalg.option_scope import OptionScope
from ...linalg.refinement import Residual, most_refinements, refine
from ...linalg.report import Counting, Report, Solver
from ...linalg.subspace import SubspaceSolver
from ...mesh.mesh import Mesh
from ...mesh.tags import TagNames
from ...parallel.collective import collective, reduced, warn_once
from ...parallel.matrices import matvec, transposed_matvec
from ...parallel.runtime import MPI, PETSc
from ...parallel.timing import event, phase, progress
from ...solvers.harmonic.hodge_decomposition import chosen_decomposition
from ...spaces.fields import FieldLike
from .coils import CoilsLike, is_number, make_coils
from .materials import magnetic_forms
from .sources import SourceProjection, boundary_source, cell_source, weighted

MUCH = 0.05
"""A projection that changes the source, or the current of one conductor, by more than this fraction draws a warning."""
CLOSED, OPEN = 1e-12, 1e-6
"""Loads on closed forms: below the first fraction they are rounding, and above the second a current has no way back."""
IDLE = 1e-9
"""A cell with less than this fraction of the largest current density carries none."""


@dataclass
class MagneticField:
    """A solution, in SI units. The caller owns the vectors.

    Attributes:
        A: the vector potential in the tree gauge, a form of degree n - 2. In 2D it is the z component.
        B: the flux density, a form of degree n - 1.
        H: (cells, n), the mean field strength on each local cell.
        J: the mean current density on each local cell, before any projection: (cells, 3), or (cells,) in 2D.
        energy: ½ ∫ μ H · H, per metre of depth in 2D.
    """

    A: PETSc.Vec
    B: PETSc.Vec
    H: Array
    J: Array
    energy: float


class Magnetostatics(Solver):
    """Finds the field of currents, permanent magnets and applied fields in linear materials.

    All methods are collective. The first solve sets up what it needs, and later ones reuse that. Lengths are in
    metres. In 2D, currents flow along z and the field lies in the plane.

    Args:
        mesh: a volume, or a plane mesh in x and y.
        relative_permeability: μ/μ₀, a scalar or a tensor. A mapping by cell tag must cover all cells.
        coils: cell tags, or a mapping from names to the settings `region` and `turns`; in 3D also `axis`, `direction`
            and `stranded`; in 2D also `return_region`.
        natural: tags of the boundary on which the tangential H is prescribed: 0, or what `solve` is given.
        essential: tags of the facets with zero normal B. By default they are all the rest of the boundary.
            Otherwise that rest is natural.
        order, trees: as for `whitney` and `decompose`.
        decomposition: "trees" gives A in their gauge, and "hodge" in the Coulomb gauge.
        tolerance: on the scaled residual of Ampère's law. The option `-magnetostatics_rtol` overrides it.
        prefix: goes before all of this solver's options, such as `-field_ksp_monitor`.

    Attributes:
        forms: the spaces, with the reluctivity as the coefficient of degree n - 1.
        report: of the last call: that of `HodgeLaplace`, the relative change of
            the source as `projection`, and the `turns` and the `sense` of the `coils`.

    Example:
        >>> solver = pp.Magnetostatics(pp.read_mesh("cube:4"), natural="boundary")
        >>> field = solver.solve(tangential_h={"boundary": [0, 0, 1000]})
    """

    @collective
    def __init__(
        self,
        mesh: Mesh,
        *,
        relative_permeability: FieldLike = 1,
        coils: CoilsLike = (),
        natural: TagNames = (),
        essential: TagNames | None = None,
        order: int = 1,
        trees: str = "primal",
        decomposition: str = "trees",
        tolerance: float = 1e-8,
        prefix: str = "",
    ) -> None:
        tolerance = chosen_tolerance(prefix + "magnetostatics_rtol", tolerance)
        self.forms = magnetic_forms(mesh, relative_permeability, natural, essential, order)
        self._k, self._refinements = mesh.dim - 2, most_refinements(prefix + "magnetostatics_max_refinements")
        super().__init__(mesh.comm, tolerance, f"Magnetostatics solver with {self.forms.size(self._k)} unknowns")
        self._scope = OptionScope(prefix, takes_bare=True)
        with phase("solve"):
            self._coils = make_coils(self.forms, coils, self._scope)
        self._split = decompose(self.forms, trees=trees)
        self._p = chosen_decomposition(self._split, decomposition, prefix).p[self._k + 1]
        if (paths := self._split.betti[-2]) and self.comm.allreduce(bool(self.forms.essential.any()), op=MPI.LOR):
            warn_once(
                self.comm,
                f"The facets with zero normal B enclose {paths} path(s) for flux, such as a ring or a channel between "
                "two natural patches. They act as perfect conductors, so the net flux along each path is 0.",
            )
        self._solver = SubspaceSolver(self._split, self._k, self._scope, "field_", "The solve for the magnetic field")
        self._reluctivity = self.forms.coefficients[self._k + 1]
        self._projection: SourceProjection | None = None
        self._known: tuple[dict[str, float], PETSc.Vec] | None = None
        """The currents and B of the last solve, if coils were its only source."""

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
        with self._reporting(**self._details()) as report:
            unit, (load,) = in_range(load)
            conductors = self._conductors(currents or {}, current_density)
            load = self._projected(report, load, density / unit, size / unit, conductors) * unit
            load += transposed_matvec(forms.d[k], magnets.load)
            B = self._flux_density(report, load, "field")
            amperes = {str(name): value for name, value in (currents or {}).items() if value}
            only_coils = amperes and current_density is None and remanence is None and not tangential_h
            self._known = (amperes, B.copy()) if only_coils else None
            A = matvec(self._p, B)
            A.setAttr("degree", k)
            H = weighted(self._reluctivity, (forms.cell_averages(k + 1, B) - magnets.means).T).T
            twice = forms.norm(k + 1, B) ** 2 - 2 * B.dot(magnets.load) + self.comm.allreduce(magnets.squares.sum())
        return MagneticField(A, B, H, density if k else density[:, 0], max(float(twice) / 2, 0.0))

    @collective
    def inductance(self) -> Array:
        """The inductance matrix (coils, coils) in henries, per metre in 2D, in the order of `coils`. Collective.

        It takes one solve for each coil, and one less after a `solve` with coils alone. A coil whose current has no way
        back has no inductance. Its row and column are NaN, with a warning.
        """
        k, fields, names = self._k, dict[str, PETSc.Vec](), list(self._coils)
        matrix = np.full((len(names),) * 2, np.nan)
        with self._reporting(**self._details()) as report:
            worst = 0.0
            for i, (name, coil) in enumerate(self._coils.items()):
                if transposed_matvec(self._split.cocycles[k], coil.load).norm() > OPEN * coil.turns:
                    warn_once(self.comm, f"The coil '{name}' has no inductance, since its current has no way back.")
                    continue
                fields[name] = self._flux_density(report, coil.load, f"coil {name}", self._guess(name, fields))
                worst, moments = max(worst, report.residual), matvec(self.forms.mass[k + 1], fields[name])
                for other, B in fields.items():
                    matrix[i, names.index(other)] = matrix[names.index(other), i] = moments.dot(B)
            report.residual = worst
        return matrix

    def _guess(self, name: str, fields: dict[str, PETSc.Vec]) -> PETSc.Vec | None:
        """The field of one ampere in this coil, if the last solve and the `fields` of other coils determine it."""
        if self._known is None or self._known[0].keys() - fields.keys() != {name}:
            return None
        amperes, B = self._known[0], self._known[1].copy()
        for other, field in fields.items():
            B.axpy(-amperes.get(other, 0), field)
        return B / amperes[name]

    def _details(self) -> dict[str, Any]:
        coils = {name: {"turns": coil.turns, "sense": coil.sense} for name, coil in self._coils.items()}
        return {"projection": 0.0, "coils": coils}

    def _free_currents(
        self, currents: Mapping[Any, float], given: FieldLike | None, tangential_h: Mapping[Any, FieldLike]
    ) -> tuple[PETSc.Vec, Array, float]:
        """The load without the magnets, the mean J of each cell, and the L² norm of a current density as strong."""
        forms = self.forms
        if not isinstance(currents, Mapping):
            raise InputError("currents must map the names of coils to amperes, as in {'coil': 2.5}.")
        load, density, squares = cell_source(forms, self._k, given, "current_density")
        squares -= (density**2).sum(axis=1) * forms.volumes
        for name, amperes in currents.items():
            if str(name) not in self._coils:
                raise InputError(f"There is no coil {name!r}. {suggestion(str(name), self._coils)}")
            if not is_number(amperes):
                raise InputError(f"The current of the coil '{name}' must be a finite number, not {amperes!r}.")
            coil = self._coils[str(name)]
            load.axpy(amperes, coil.load)
            density[coil.cells] += amperes * coil.density
        squares += (density**2).sum(axis=1) * forms.volumes
        on_boundary, boundary_square, idle = boundary_source(forms, tangential_h)
        for name in idle:
            warn_once(self.comm, f"{name} is normal to its facets, and only the tangential part has an effect.")
        square, volume = reduced(self.comm, np.array([squares.sum(), forms.volumes.sum()]))
        return load + on_boundary, density, math.sqrt(square + boundary_square / volume ** (1 / forms.dim))

    def _conductors(self, currents: Mapping[Any, float], given: FieldLike | None) -> dict[str, Array]:
        """The local cells of each coil with a current, and of each entry of the current density."""
        mesh = self.forms.mesh
        cells = {f"the coil '{name}'": self._coils[str(name)].cells for name, amperes in currents.items() if amperes}
        if isinstance(given, Mapping):
            return cells | {f"current_density.{tag}": np.flatnonzero(mesh.cells_in([tag])) for tag in given}
        return cells if given is None else cells | {"current_density": np.arange(len(mesh.cell_ids))}

    def _projected(
        self, report: Report, load: PETSc.Vec, density: Array, size: float, conductors: dict[str, Array]
    ) -> PETSc.Vec:
        split, k = self._split, self._k
        if (load - split.gauge_transposed(k, load)).norm() <= CLOSED * load.norm():
            return load
        strength = np.abs(density).max(axis=1)
        carrying = strength > IDLE * self.comm.allreduce(strength.max(initial=0), op=MPI.MAX)
        stale = self._projection is None or not np.array_equal(self._projection.carrying, carrying)
        if self.comm.allreduce(stale, op=MPI.LOR):
            self._projection = SourceProjection(self.forms, split, self._reluctivity, carrying, self._scope)
        assert self._projection is not None
        with _step(report, "projection", f"closed {k}", split.gauged_size(k - 1) + split.betti[k], self._projection):
            load, report.details["projection"], removed = self._projection(load, size)
        changes = {"it": report.details["projection"]}
        # An applied field or a thin wire can outweigh, in the L² norm, a conductor that loses all of its current.
        amounts = np.array([removed, np.linalg.norm(density, axis=1)]) * self.forms.volumes * carrying
        for name, cells in conductors.items():
            lost, whole = reduced(self.comm, amounts[:, cells].sum(axis=1))
            changes[name] = lost / (whole or math.inf)
        what = "it" if changes["it"] > MUCH else max(changes, key=changes.__getitem__)
        if changes[what] > MUCH:
            warn_once(
                self.comm,
                f"No field has this source, so {what} was changed by {changes[what]:.0%}. Currents must close, leave "
                "through facets with zero normal B, or match the tangential H around them.",
            )
        return load

    @cached_property
    def _scaling(self) -> PETSc.Vec:
        return inverse_roots(self.forms.stiffness[self._k].getDiagonal())

    def _flux_density(self, report: Report, load: PETSc.Vec, step: str, guess: PETSc.Vec | None = None) -> PETSc.Vec:
        """The exact B with (ν B, curl A′) = load(A′).

        The corrections add up in B. Around iron, A is so large that its rounding errors would swamp the field in air.
        """
        k = self._k
        curl, mass, B = self.forms.d[k], self.forms.mass[k + 1], self.forms.vector(k + 1)
        unit, (load,) = in_range(load)
        rest = load = self._split.gauge_transposed(k, load)
        size = (load * self._scaling).norm()

        def added(change: PETSc.Vec) -> Residual:
            nonlocal rest
            B.axpy(1, change)
            rest = load - transposed_matvec(curl, matvec(mass, B))
            return Residual((rest * self._scaling).norm() / size)

        def correct(aim: float) -> Residual:
            return added(matvec(curl, self._solver.potential(rest, Goal(absolute=aim * size))))

        first = added(guess / unit) if size and guess is not None else Residual(float(size != 0))
        if not first.size <= 1:  # the rounding of far larger currents has swamped the guess
            B.zeroEntries()
            first, rest = Residual(1.0), load
        with _step(report, step, f"gauged {k}", self._solver.size, self._solver):
            refine(report, first, correct, self._refinements)
        B.scale(unit)
        return B


@contextmanager
def _step(report: Report, name: str, space: str, size: int, solver: Counting) -> Iterator[None]:
    progress.info(f"{name}: {size:,} unknowns")
    with report.step(name, space, size).recording(solver), event("Magnetostatics"):
        yield
