"""Magnetostatics: curl H = J with B = curl A = μ H + Bᵣ, for the vector potential in the tree gauge."""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import ConvergenceError, InputError, suggestion
from ...decomposition.trees import decompose
from ...linalg.arguments import chosen_tolerance, in_range
from ...linalg.krylov import Goal, inverse_roots
from ...linalg.subspace import OptionScope, SubspaceSolver
from ...mesh.mesh import Mesh
from ...mesh.tags import TagNames
from ...parallel.collective import collective, reduced, warn_once
from ...parallel.garbage import free_dropped
from ...parallel.matrices import matvec, transposed_matvec
from ...parallel.runtime import MPI, PETSc
from ...parallel.timing import event, phase, progress, report_text
from ...solvers.harmonic.hodge_decomposition import chosen_decomposition
from ...solvers.hodge_laplace.solver import REFINEMENTS
from ...spaces.fields import FieldLike
from .coils import CoilsLike, is_number, make_coils
from .materials import magnetic_forms
from .sources import SourceProjection, boundary_source, cell_source, weighted

MUCH = 0.05
"""A projection that changes the source, or the current of one conductor, by more than this fraction draws a warning."""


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


class Magnetostatics:
    """Finds the field of currents, permanent magnets and applied fields in linear materials.

    All methods are collective. The first solve sets up what it needs, and later ones reuse that. Lengths are in
    metres. In 2D, currents flow along z and the field lies in the plane.

    Args:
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
        report: of the last call: `residual`, `tolerance`, `converged`, `refinements`, `steps`, the relative change of
            the source as `projection`, and the `turns` and the `sense` of the `coils`.

    Example:
        >>> solver = Magnetostatics(read_mesh("cube:4"), natural="boundary")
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
        self.tolerance = chosen_tolerance(prefix + "magnetostatics_rtol", tolerance)
        self.forms = magnetic_forms(mesh, relative_permeability, natural, essential, order)
        self.comm, self._k = mesh.comm, mesh.dim - 2
        self.report: dict[str, Any] = {}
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
        with self._reporting():
            unit, (load,) = in_range(load)
            conductors = self._conductors(currents or {}, current_density)
            load = self._projected(load, density / unit, size / unit, conductors) * unit
            load += transposed_matvec(forms.d[k], magnets.load)
            B = self._flux_density(load, "field")
            A = matvec(self._p, B)
            A.setAttr("degree", k)
            H = weighted(self._reluctivity, (forms.cell_averages(k + 1, B) - magnets.means).T).T
            twice = forms.norm(k + 1, B) ** 2 - 2 * B.dot(magnets.load) + self.comm.allreduce(magnets.squares.sum())
        return MagneticField(A, B, H, density if k else density[:, 0], max(float(twice) / 2, 0.0))

    @collective
    def inductance(self) -> Array:
        """The inductance matrix in henries, per metre in 2D, in the order of `coils`. It takes one solve for each.

        A coil whose current has no way back has no inductance. Its row and column are NaN, with a warning.
        """
        k, fields = self._k, {}
        matrix = np.full((len(self._coils),) * 2, np.nan)
        with self._reporting():
            for i, (name, coil) in enumerate(self._coils.items()):
                if transposed_matvec(self._split.cocycles[k], coil.load).norm() > 1e-6 * coil.turns:
                    warn_once(self.comm, f"The coil '{name}' has no inductance, since its current has no way back.")
                    continue
                fields[i] = self._flux_density(coil.load, f"coil {name}")
                moments = matvec(self.forms.mass[k + 1], fields[i])
                for j, other in fields.items():
                    matrix[i, j] = matrix[j, i] = moments.dot(other)
        return matrix

    def __str__(self) -> str:
        """The steps and the residual of the last call, as a table."""
        if not self.report:
            return f"Magnetostatics solver with {self._solver.size} unknowns"
        return report_text(self.report)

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

    def _projected(self, load: PETSc.Vec, density: Array, size: float, conductors: dict[str, Array]) -> PETSc.Vec:
        split, k = self._split, self._k
        if (load - split.gauge_transposed(k, load)).norm() <= 1e-12 * load.norm():
            return load
        strength = np.abs(density).max(axis=1)
        carrying = strength > 1e-9 * self.comm.allreduce(strength.max(initial=0), op=MPI.MAX)
        stale = self._projection is None or not np.array_equal(self._projection.carrying, carrying)
        if self.comm.allreduce(stale, op=MPI.LOR):
            self._projection = SourceProjection(self.forms, split, self._reluctivity, carrying, self._scope)
        assert self._projection is not None
        with self._step("projection", f"closed {k}", split.gauged_size(k - 1) + split.betti[k], self._projection):
            load, self.report["projection"], removed = self._projection(load, size)
        changes = {"it": self.report["projection"]}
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

    def _flux_density(self, load: PETSc.Vec, step: str) -> PETSc.Vec:
        """The exact B with (ν B, curl A′) = load(A′).

        The corrections add up in B. Around iron, A is so large that its rounding errors would swamp the field in air.
        """
        k, report = self._k, self.report
        curl, mass, B = self.forms.d[k], self.forms.mass[k + 1], self.forms.vector(k + 1)
        unit, (load,) = in_range(load)
        rest = load = self._split.gauge_transposed(k, load)
        size = (load * self._scaling).norm()
        error, passes, before = float(size != 0), 0, math.inf
        try:
            with self._step(step, f"gauged {k}", self._solver.size, self._solver):
                while not error <= self.tolerance and passes <= REFINEMENTS and (passes < 3 or error < 0.7 * before):
                    goal = Goal(absolute=self.tolerance * size * (0.1 if passes else 0.7))
                    B += matvec(curl, self._solver.potential(rest, goal))
                    rest = load - transposed_matvec(curl, matvec(mass, B))
                    before, error, passes = error, (rest * self._scaling).norm() / size, passes + 1
        finally:
            report["residual"] = max(error, report["residual"])
            report["refinements"] += max(passes - 1, 0)
        if not error <= self.tolerance:
            raise ConvergenceError(
                f"The residual is {error:.1e} after {passes - 1} refinements, above the tolerance {self.tolerance:g}."
            )
        B.scale(unit)
        return B

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        """Start a new report, and attach it to a failure."""
        coils = {name: {"turns": coil.turns, "sense": coil.sense} for name, coil in self._coils.items()}
        self.report = {"residual": 0.0, "tolerance": self.tolerance, "converged": False, "refinements": 0}
        self.report |= {"steps": [], "projection": 0.0, "coils": coils}
        try:
            with phase("solve"):
                yield
        except ConvergenceError as error:
            self.report["residual"] = self.report["residual"] or 1.0
            raise ConvergenceError(str(error), self.report) from None
        self.report["converged"] = True
        free_dropped(self.comm)

    @contextmanager
    def _step(self, name: str, space: str, size: int, solver: SubspaceSolver | SourceProjection) -> Iterator[None]:
        start, before = time.perf_counter(), solver.iterations
        record: dict[str, Any] = {"step": name, "space": space, "size": size, "iterations": 0, "seconds": 0.0}
        self.report["steps"].append(record)
        progress.info(f"{name}: {size:,} unknowns")
        try:
            with event("Magnetostatics"):
                yield
        finally:
            record["iterations"] = solver.iterations - before
        record["seconds"] = self.comm.allreduce(time.perf_counter() - start, op=MPI.MAX)
