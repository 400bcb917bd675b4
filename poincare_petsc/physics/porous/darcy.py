"""Darcy flow, from materials and boundary data."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import ConvergenceError, InputError
from ...linalg.arguments import check_mesh, chosen_tolerance
from ...linalg.report import Report, Solver
from ...linalg.top_degree import cell_mass_inverse
from ...mesh.mesh import Mesh
from ...mesh.tags import TagNames
from ...output.field_values import Form
from ...output.probes import Probes, as_function
from ...parallel.collective import collective, reduced, warn_once
from ...parallel.matrices import new_vector
from ...parallel.options import choice
from ...parallel.runtime import MPI, PETSc
from ...parallel.timing import phase
from ...solvers.bounds.complementary import check_guarantee
from ...solvers.mixed_poisson.solver import ROUTES, FlowSolver
from ...spaces.fields import FieldLike
from ...spaces.forms import Forms, whitney
from ...spaces.fractures.attachment import required
from .balance import Budget
from .bounds import FlowBounds
from .clock import at_time
from .conditions import Boundary, ByTag, Loads, resistance, weight
from .locking import warn_if_locked

if TYPE_CHECKING:
    from .fractures import FractureTable
    from .linked_flow import LinkedFlow
    from .transient import State


class Darcy(Solver):
    """Finds the flux v and the pressure p with

        v = -(K / μ) (∇p - ρ g),    div v = source.

    Mass balances in every cell to rounding, whatever the tolerance. Boundary without a condition is closed, and in a
    part of the mesh with no given pressure, p has zero mean. All methods are collective. Values are `FieldLike`.

    Args:
        mesh: as from `read_mesh` or `make_mesh`.
        permeability: K, as a scalar, a diagonal or the rows of a tensor. An array has one row for each local cell.
        pressure, flux: values by facet tag. `flux` is outward and per area. Between two cells it can only be 0.
        source: the inflow per volume.
        viscosity: μ.
        density, gravity: ρ and the vector g, which has one entry for each coordinate. Give both or neither.
        fractures: by the tag of facets between cells, a table of `aperture`, `permeability` and `normal_permeability`,
            which defaults to the second. The mesh of `forms` is then opened along them, and v and p carry the values
            of the fractures with them, for `in_fractures`, `outflow`, `Sections`, `write` and `plot`.
        leakage: by the tag of facets or of cells, a table of `pressure` and `conductance`. The outflow is
            conductance · (p - pressure), per area or per volume.
        wells: by name, a table of `radius`, `at` or `path`, `rate` or `pressure`, and `skin`. A rate is an injection.
        storage, initial_pressure, times: add storage · ∂p/∂t to div v, from t = 0 to each of the rising times. In the
            pressures, fluxes, sources and rates, formulas then know t, and functions may take it as one more argument.
        time_tolerance: on the error of a time step, over the change in pressure. `-darcy_time_rtol` overrides it.
        order: r in the Raviart–Thomas space P_r⁻Λⁿ⁻¹ of v. The pressure has the degree r - 1 in each cell.
        route: "hybrid" or "gauged"; if the first fails, the second takes over. `-darcy_route` overrides it.
        bounds: also solve for a continuous pressure, and report `bounds`: the least and the greatest `dissipation`
            ∫ μ K⁻¹ v · v that the exact solution can have, and between two pressures the same for the `flow`.
        tolerance: on the scaled residual. The option `-darcy_rtol` overrides it.
        prefix: goes before all of this solver's options, such as `-hybrid_ksp_monitor`.

    Attributes:
        forms: the spaces of v and p, with no coefficient and no essential condition.
        report: of the last solve. Beside the entries of `HodgeLaplace.report`, it has `route`, `boundary_flux`,
            `mass_error`, `source_imbalance`, and after `solve` the `pressure_range` and `mean_pressure`.
            With wells it has their `rate` and `pressure` under `wells`, and with times the `history`.
        wells: by name, each with its `radius` and its `path`, as (points, coordinates). In 2D that is one point.
        errors: with `bounds`, each local cell's share of the gap between them.

    Example:
        >>> darcy = pp.Darcy(pp.read_mesh("cube:4"), permeability=2, pressure={"left": 3, "right": 0})
        >>> v, p = darcy.solve()
        >>> round(darcy.outflow(v, "right"), 6)
        6.0
    """

    @collective
    def __init__(
        self,
        mesh: Mesh,
        *,
        permeability: FieldLike,
        pressure: ByTag | None = None,
        flux: ByTag | None = None,
        source: FieldLike | None = None,
        viscosity: FieldLike = 1.0,
        density: FieldLike | None = None,
        gravity: FieldLike | None = None,
        fractures: "FractureTable | None" = None,
        leakage: Mapping[Any, Mapping[str, Any]] | None = None,
        wells: Mapping[Any, Mapping[str, Any]] | None = None,
        storage: FieldLike | None = None,
        initial_pressure: FieldLike | None = None,
        times: Sequence[float] | Array | None = None,
        time_tolerance: float = 1e-3,
        order: int = 1,
        route: str = "hybrid",
        bounds: bool = False,
        tolerance: float = 1e-8,
        prefix: str = "",
    ) -> None:
        check_mesh(mesh, "Darcy", axisymmetric=True)
        n, route = mesh.dim, choice([prefix + "darcy_route"], ROUTES, route)
        cracks = None
        if fractures not in (None, {}):
            from .fracture_model import FractureModel
            from .fractures import Fractures

            cracks = Fractures(mesh, fractures, order, route, bounds)
        timing: dict[str, Any] = {"storage": storage, "initial_pressure": initial_pressure, "times": times}
        start = 0.0 if any(value is not None for value in timing.values()) else None
        links = {"leakage": leakage not in (None, {}), "wells": wells not in (None, {}), "time": start is not None}
        for name in (name for name, present in links.items() if present and route == "gauged"):
            raise InputError(f"Darcy flow with {name} cannot take the gauged route.")
        if bounds:
            check_guarantee(mesh, links | {"leakage": False})
        tolerance = chosen_tolerance(prefix + "darcy_rtol", tolerance)
        super().__init__(mesh.comm, tolerance, f"Darcy solver on the {route} route")
        self._given = {"pressure": {} if pressure is None else pressure, "flux": {} if flux is None else flux}
        self._source = source
        with phase("assemble"):
            self.forms = whitney(cracks.opening.mesh if cracks else mesh, order=order)
            self._boundary = Boundary(self.forms, **at_time(mesh, self._given, start))
            self._free = Forms(self.forms.element, self._boundary.essential)
            self._free.coefficients = {n - 1: resistance(self.forms, permeability, viscosity)}
            self._force = force = weight(self.forms, density, gravity)
            self._gravity = self._free.vector(n - 1) if force is None else self._free.load(n - 1, force, name="gravity")
            self._cells = self.forms.element.whitney_unknowns(n)
            self._divergence = self.forms.element.differential(n - 1)
        self._fractured = FractureModel(cracks, self._free, viscosity, force) if cracks else None
        self._linked: LinkedFlow | None = None
        if cracks or any(links.values()):
            from . import linked_flow, transient

            kind = partial(transient.TransientFlow, **timing, tolerance=time_tolerance) if links["time"] else None
            self._linked = (kind or linked_flow.LinkedFlow)(
                self._free, self._boundary, force, leakage, wells, self._fractured, prefix
            )
        self.wells, self._is_steady = (
            self._linked.wells.wells if self._linked and self._linked.wells else {},
            start is None,
        )
        self._flow = self._linked or FlowSolver(self._free, route, prefix)
        self._from_moments = cell_mass_inverse(self._flow.cell_mass)
        materials = {"permeability": permeability, "viscosity": viscosity, "density": density, "gravity": gravity}
        self._bounds: FlowBounds | None = None
        if bounds and self._linked:
            from .leaky_bounds import LeakyBounds

            self._bounds = LeakyBounds(self._linked, self._free, force, materials, prefix)
        elif bounds:
            self._bounds = FlowBounds(self._free, force, materials, prefix)
        self.errors: Array | None = None

    @collective
    def solve(
        self, *, pressure: ByTag | None = None, flux: ByTag | None = None, source: FieldLike | None = None
    ) -> tuple[PETSc.Vec, PETSc.Vec]:
        """(v, p) as new vectors of `forms`. Raises `ConvergenceError` if the residual misses the tolerance. Collective.

        Args:
            pressure, flux, source: each takes the place of the one given at set-up, for this solve. The facets with a
                pressure, and the barriers, must stay the same. With `times`, the result is that of the last one.
        """
        if self._is_steady:
            return self._state(pressure, flux, source, None)[:2]
        for _, *last in self.evolve(pressure=pressure, flux=flux, source=source):  # noqa: B007
            pass
        return last[0], last[1]

    def evolve(
        self, *, pressure: ByTag | None = None, flux: ByTag | None = None, source: FieldLike | None = None
    ) -> Iterator[tuple[float, PETSc.Vec, PETSc.Vec]]:
        """(t, v, p) for each of the `times`, as soon as it is reached. `report` then has the `history`. Collective.

        Args:
            pressure, flux, source: as for `solve`.

        Example:
            >>> tank = pp.Darcy(pp.read_mesh("square:2"), permeability=1, source="2*t", storage=1, times=[1, 3])
            >>> [round(tank.report["mean_pressure"], 2) for t, v, p in tank.evolve()]
            [1.0, 9.0]
        """
        from .transient import TransientFlow

        if not isinstance(self._linked, TransientFlow):
            raise InputError("The flow is steady. Give Darcy storage and times, or call solve.")
        data = [*self._tables(pressure, flux).values(), self._source if source is None else source]
        loads, state = partial(self._loads, pressure, flux, source), partial(self._state, pressure, flux, source)
        for time, (v, p, report) in self._linked.states(loads, data, state):
            self.report = report
            yield time, v, p

    @collective
    def _state(
        self, pressure: ByTag | None, flux: ByTag | None, source: FieldLike | None, time: float | None
    ) -> "State":
        with self._reporting() as report:
            v, g, s, free, moments = self._solve(report, self._loads(pressure, flux, source, time))
            if self._flow.tree.closed_parts:
                volumes, means = self._on_cells(self.forms.volumes), self._on_cells(self._means(moments))
                moments.array[self._cells] -= self._flow.tree.means(means * volumes, volumes)[self._cells]
            p, means = self._from_moments(moments), self._means(moments)
            p.setAttr("degree", self.forms.dim)
            if self._linked:
                self._linked.add_pressures(report, moments, p)
            report.details["pressure_range"] = [-self._largest(-means, -np.inf), self._largest(means, -np.inf)]
            total, volume = reduced(self.comm, np.array([means @ self.forms.volumes, self.forms.volumes.sum()]))
            report.details["mean_pressure"] = float(total / volume)
            unrounded, report.residual = report.residual, self._flow.residual(g, s, free, moments)
            if not report.residual <= self.tolerance:
                if not report.residual <= self.tolerance + self._flow.rounding(g, s, moments):
                    raise ConvergenceError(
                        f"The residual is {report.residual:.1e}, above the tolerance {self.tolerance:g}."
                    )
                warn_once(
                    self.comm,
                    f"The solve reached a residual of {unrounded:.1e}, but rounding the pressures to 16 digits raises "
                    f"it to {report.residual:.1e}: they are far larger than their differences between cells. "
                    "The flux is not affected.",
                )
        return v, p, self.report

    @collective
    def solve_flux(
        self, *, pressure: ByTag | None = None, flux: ByTag | None = None, source: FieldLike | None = None
    ) -> PETSc.Vec:
        """v alone, as a new vector of `forms`. Collective.

        Args:
            pressure, flux, source: as for `solve`.
        """
        if not self._is_steady:
            return self.solve(pressure=pressure, flux=flux, source=source)[0]
        with self._reporting() as report:
            return self._solve(report, self._loads(pressure, flux, source, None))[0]

    @collective
    def probe(self, probes: Probes, v: PETSc.Vec, p: PETSc.Vec) -> dict[str, dict[str, Any]]:
        """`Probes.values` of "pressure" and "flux". Collective.

        At order 1, p is constant in a cell. Here it gets the gradient ρ g - μ K⁻¹ v of the cell's mean flux, so that a
        linear pressure comes out exactly.

        Args:
            probes: On the mesh of this solver.
            v, p: The result of `solve`.
        """
        forms, n = self.forms, self.forms.dim
        flux, constant = as_function(forms, Form(n - 1, v)), as_function(forms, Form(n, p))

        def linear(points: Array, cells: Array) -> Array:
            centres, μ_by_K = forms.centres[:, cells, None], self._free.coefficients[n - 1][cells]
            mean = flux(centres, cells)[:, :, 0]
            drag = μ_by_K * mean if μ_by_K.ndim == 1 else np.einsum("mcd,dm->cm", μ_by_K, mean)
            gradient = -drag if self._force is None else self._force[cells].T - drag
            return constant(points, cells) + np.einsum("cm,cmq->mq", gradient, points - centres)

        return probes.values(forms, pressure=linear if forms.element.order == 1 else constant, flux=flux)

    @collective
    def outflow(self, v: PETSc.Vec, tags: TagNames) -> float:
        """The flux out of the mesh through the tagged facets. Those between two cells count as 0. Collective.

        Args:
            v: a flux, as from `solve`.
            tags: one facet tag or several.
        """
        facets = self.forms.mesh.facets_in(tags)
        inside = (facets & ~self.forms.mesh.exterior & ~self._boundary.essential).any()
        doubt = f"{tags!r} has facets inside the mesh. Nothing leaves it there, so their flux is not counted."
        warn_once(self.comm, doubt if inside else None)
        return self._outflows(v, [facets])[0]

    @collective
    def in_fractures(self, field: PETSc.Vec) -> dict[str, Array]:
        """The `centres`, `areas`, `apertures` and `values` of this rank's facets of fractures, by row. Collective.

        Args:
            field: v or p, as `solve` returns it. The values of v are vectors: the mean flux per area in the fracture.
        """
        if not self._fractured:
            raise InputError("This solver has no fractures.")
        return required(field).arrays()

    def _loads(self, pressure: ByTag | None, flux: ByTag | None, source: FieldLike | None, time: float | None) -> Loads:
        k, free = self.forms.dim - 1, self._free
        with phase("assemble"):
            boundary = self._conditions(pressure, flux, time)
            source = at_time(free.mesh, self._source if source is None else source, time)
            given = self.forms.layouts[k].local(self.forms.layouts[k].summed_vector(boundary.flux()))
            g = self._gravity + free.layouts[k].summed_vector(boundary.load() - self._flow.masses.local_product(given))
            supply = (
                free.vector(k + 1) if source is None else self._from_moments(free.load(k + 1, source, name="source"))
            )
            imbalance = self._balance(supply.array, given, boundary, source, time)
            s = new_vector(self.comm, supply.array_r - self._divergence @ given)
        return Loads(time, boundary, source, given, supply, imbalance, g, s)

    def _solve(self, report: Report, loads: Loads) -> tuple[PETSc.Vec, ...]:
        """The whole flux; and the g, s, v and π of the system without the given flux."""
        k, free, (_, boundary, source, given, supply, imbalance, g, s) = self.forms.dim - 1, self._free, loads
        if self._linked:
            self._linked.load(loads)
        v, moments = self._flow.solve(report, g, s)
        local = free.layouts[k].local(v) + given
        if self._linked:
            local += self.forms.layouts[k].local(self.forms.layouts[k].summed_vector(self._linked.crossing()))
        whole = self.forms.layouts[k].vector(local)
        whole.setAttr("degree", k)
        lost = self._largest(np.abs(supply.array_r - self._divergence @ local)[self._cells])
        most = self._largest(np.abs(local[self.forms.element.whitney_unknowns(k)]))
        if self._linked:
            self._linked.attach_flux(whole)
        outflows = self._outflows(whole, [condition.facets for condition in boundary.conditions])
        report.details |= {
            "boundary_flux": {each.tag: value for each, value in zip(boundary.conditions, outflows, strict=True)},
            "mass_error": lost / (most or np.inf),
            "source_imbalance": imbalance,
        }
        if self._linked:
            self._linked.account(report, most)
        warn_if_locked(self._free, self._flow.masses, local)
        if self._bounds:

            def unfed(part: Report) -> Array:
                drive = self._gravity + free.layouts[k].summed_vector(boundary.load())
                return free.layouts[k].local(self._flow.solve(part, drive, s * 0)[0])

            is_fed = self._largest(np.abs(given)) or self._largest(np.abs(supply.array_r))
            self.errors = self._bounds(report, local, boundary, source, unfed if is_fed else None)
        return whole, g, s, v, moments

    def _tables(self, pressure: ByTag | None, flux: ByTag | None) -> dict[str, ByTag]:
        return self._given | {kind: new for kind, new in (("pressure", pressure), ("flux", flux)) if new is not None}

    def _conditions(self, pressure: ByTag | None, flux: ByTag | None, time: float | None) -> Boundary:
        if pressure is None and flux is None and time is None:
            return self._boundary
        boundary = Boundary(self.forms, **at_time(self.forms.mesh, self._tables(pressure, flux), time))
        if self._linked:
            self._linked.check_apart(boundary)
        if self.comm.allreduce(int((boundary.essential != self._boundary.essential).any())):
            raise InputError("A solve cannot change which facets have a pressure or are barriers. Make a new Darcy.")
        return boundary

    def _balance(
        self, supply: Array, given: Array, boundary: Boundary, source: FieldLike | None, time: float | None
    ) -> float:
        """Check the data, and correct `supply` where closed parts need it. Returns the largest relative correction."""
        budget, cells = Budget(self.forms, boundary, source), self._cells
        budget.warn_if_unresolved(supply[cells])
        if not self._flow.tree.closed_parts:
            return 0.0
        ends = self._linked.inflows(boundary, time) if self._linked else 0.0
        net, gross = supply - self._divergence @ given, np.abs(supply) + abs(self._divergence) @ np.abs(given)
        correction, largest = budget.correction(self._flow.tree, net[cells], gross[cells], ends)
        supply[cells] -= correction
        return largest

    def _means(self, moments: PETSc.Vec) -> Array:
        """The mean pressure in each cell. The higher moments add to it where the volume is not spread evenly."""
        higher = moments.copy()
        higher.array[self._cells] = 0
        return moments.array_r[self._cells] + self._from_moments(higher).array_r[self._cells] / self.forms.volumes

    def _on_cells(self, values: Array) -> Array:
        """The local unknowns of an n-form with these integrals over the cells, and no other moments."""
        result = np.zeros(self.forms.element.size(self.forms.dim))
        result[self._cells] = values
        return result

    def _largest(self, values: Array, least: float = 0.0) -> float:
        return self.comm.allreduce(float(values.max(initial=least)), op=MPI.MAX)

    def _outflows(self, v: PETSc.Vec, masks: list[Array]) -> list[float]:
        mesh, local = self.forms.mesh, self.forms.local(self.forms.dim - 1, v)
        signs = mesh.incidence[-1].T @ np.ones(len(mesh.cell_ids))
        outward = signs * local[self.forms.element.whitney_unknowns(mesh.dim - 1)]
        if self._fractured:
            outward += required(v).ends
        return [self.comm.allreduce(float(outward[facets & mesh.exterior].sum())) for facets in masks]
