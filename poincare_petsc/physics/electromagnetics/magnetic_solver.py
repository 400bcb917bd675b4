"""What the solvers for a magnetic vector potential share: the spaces, the trees, the coils and the sources."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, suggestion
from ...decomposition.trees import decompose
from ...linalg.arguments import chosen_tolerance
from ...linalg.option_scope import OptionScope
from ...linalg.refinement import most_refinements
from ...linalg.report import Counting, Report, Solver
from ...mesh.mesh import Mesh
from ...mesh.tags import TagNames
from ...parallel.collective import reduced, warn_once
from ...parallel.matrices import transposed_matvec
from ...parallel.runtime import MPI, PETSc
from ...parallel.timing import event, phase, progress
from ...solvers.harmonic.hodge_decomposition import chosen_decomposition
from ...spaces.fields import FieldLike
from .coils import CoilsLike, is_number, make_coils
from .materials import magnetic_forms
from .sources import SourceProjection, boundary_source, cell_source

MUCH = 0.05
"""A projection that changes the source, or the current of one conductor, by more than this fraction draws a warning."""
CLOSED, OPEN = 1e-12, 1e-6
"""Loads on closed forms: below the first fraction they are rounding, and above the second a current has no way back."""
IDLE = 1e-9
"""A cell with less than this fraction of the largest current density carries none."""


class MagneticSolver(Solver):
    """The base of `Magnetostatics`, which explains the arguments, and its kin. All methods are collective."""

    _name: str
    """Of the public class, and of its log event."""
    _stem: str
    """How its own options start."""

    def __init__(
        self,
        mesh: Mesh,
        relative_permeability: FieldLike,
        coils: CoilsLike,
        natural: TagNames,
        essential: TagNames | None,
        order: int,
        trees: str,
        decomposition: str,
        tolerance: float,
        prefix: str,
        iron: Array | None = None,
    ) -> None:
        tolerance = chosen_tolerance(prefix + self._stem + "rtol", tolerance)
        self.forms = magnetic_forms(mesh, relative_permeability, natural, essential, order, iron)
        self._k, self._refinements = mesh.dim - 2, most_refinements(prefix + self._stem + "max_refinements")
        super().__init__(mesh.comm, tolerance, f"{self._name} solver with {self.forms.size(self._k)} unknowns")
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
        self._reluctivity = self.forms.coefficients[self._k + 1]
        self._projection: SourceProjection | None = None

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
        with self._step(
            report, "projection", f"closed {k}", split.gauged_size(k - 1) + split.betti[k], self._projection
        ):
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

    def _has_way_back(self, name: str, load: PETSc.Vec) -> bool:
        return bool(transposed_matvec(self._split.cocycles[self._k], load).norm() <= OPEN * self._coils[name].turns)

    def _returns(self, name: str, load: PETSc.Vec) -> bool:
        """Whether the current of a coil, whose load this is, has a way back. If not, it warns."""
        if self._has_way_back(name, load):
            return True
        warn_once(self.comm, f"The coil '{name}' has no inductance, since its current has no way back.")
        return False

    @contextmanager
    def _step(self, report: Report, name: str, space: str, size: int, solver: Counting) -> Iterator[None]:
        progress.info(f"{name}: {size:,} unknowns")
        with report.step(name, space, size).recording(solver), event(self._name):
            yield
