"""The effective permeability of a sample of rock.

For each axis e, the pressure is -e · x plus a part that is 0 on the open sides, or periodic. So the three kinds of
conditions have the same load, the body force e, and differ only in which facets are closed or glued.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...linalg.arguments import check_mesh, chosen_tolerance, refuse_surface
from ...linalg.report import Solver
from ...linalg.top_degree import cell_mass_inverse
from ...mesh.mesh import Mesh
from ...parallel.collective import collective, reduced, warn_once
from ...parallel.options import choice
from ...parallel.runtime import PETSc
from ...parallel.timing import phase
from ...solvers.mixed_poisson.solver import ROUTES, FlowSolver
from ...spaces.fields import FieldLike
from ...spaces.forms import Forms, whitney
from .conditions import resistance
from .samples import AXES, Box, periodic_sample

CONDITIONS = ("fixed", "linear", "periodic")


@dataclass
class Upscaled:
    """A solution. The caller owns the vectors.

    Attributes:
        permeability: (n, n). Column j is the mean flux for a pressure that falls by 1 Pa/m along axis j, at 1 Pa s.
        fields: those flows, as `flux_x`, `pressure_x`, `flux_y` and so on, for `write` and `plot`.
    """

    permeability: Array
    fields: dict[str, PETSc.Vec]


class Upscaling(Solver):
    """Finds the effective permeability: the mean flux over the mean pressure gradient. All methods are collective.

    The sample is the mesh's bounding box, or one period. What the mesh leaves out of it is impermeable.

    Args:
        mesh: a volume, or a plane mesh in x and y.
        permeability: as for `Darcy`.
        conditions: "fixed" sets the pressure on two opposite sides and closes the others, which determines only the
            diagonal. "linear" sets a linear pressure on all sides. "periodic" glues opposite sides, unless the mesh
            has its own pairs.
        order, tolerance, prefix: as for `Darcy`, whose options apply.

    Attributes:
        forms: the spaces of the fields.
        report: of the last solve: that of `HodgeLaplace`, the `route`, and the share of the sample that is `meshed`.

    Example:
        >>> mesh = pp.read_mesh("square:4")
        >>> pp.Upscaling(mesh, permeability=[[2, 1], [1, 3]], conditions="linear").solve().permeability.round(6)
        array([[2., 1.],
               [1., 3.]])
    """

    @collective
    def __init__(
        self,
        mesh: Mesh,
        *,
        permeability: FieldLike,
        conditions: str = "fixed",
        order: int = 1,
        tolerance: float = 1e-8,
        prefix: str = "",
    ) -> None:
        check_mesh(mesh, "Upscaling")
        if not isinstance(conditions, str) or conditions not in CONDITIONS:
            raise InputError(f"conditions must be one of {', '.join(CONDITIONS)}, not {conditions!r}.")
        refuse_surface(mesh, "Upscaling")
        if mesh.gluing and conditions != "periodic":
            raise InputError(f'The mesh has periodic pairs, which conditions = "{conditions}" cannot take.')
        title = f"Upscaling with {conditions} conditions"
        super().__init__(mesh.comm, chosen_tolerance(prefix + "darcy_rtol", tolerance), title)
        self._conditions, self._settings = conditions, (choice([prefix + "darcy_route"], ROUTES, "hybrid"), prefix)
        with phase("assemble"):
            mesh, period = periodic_sample(mesh) if conditions == "periodic" else (mesh, None)
            self.forms = whitney(mesh, order=order)
            self._resistance = resistance(self.forms, permeability, 1.0)
            self._meshed = self.comm.allreduce(float(self.forms.volumes.sum()))
            self._closed, self._volume = ([mesh.exterior], period) if period else self._walls(mesh)

    def _walls(self, mesh: Mesh) -> tuple[list[Array], float]:
        """The closed facets, for each axis or once for all, and the volume of the sample."""
        box = Box(mesh)
        if self._conditions == "fixed":
            box.require("fixed")
            return [mesh.exterior & ~low & ~high for low, high in box.sides], box.volume
        if not box.bare:
            return [mesh.exterior & ~np.any(box.sides, axis=(0, 1))], box.volume
        warn_once(
            self.comm,
            f"The sample is no box, since it has no facet at {box.bare[0]}. So all of its boundary gets the linear "
            "pressure, the walls of any cavities too, and the means are over the cells.",
        )
        return [np.zeros_like(mesh.exterior)], self._meshed

    @collective
    def solve(self) -> Upscaled:
        """One flow for each axis. Raises `ConvergenceError` if a residual misses the tolerance. Collective."""
        forms, n, worst, fields = self.forms, self.forms.dim, 0.0, dict[str, PETSc.Vec]()
        works, (fluxes, drags) = np.zeros((n, n)), np.zeros((2, n, forms.element.size(n - 1)))
        with self._reporting(meshed=self._meshed / self._volume) as report:
            forces = [forms.load(n - 1, axis.tolist()) for axis in np.eye(n)]
            for j, (free, flow) in enumerate(self._solvers()):
                force = free.layouts[n - 1].vector(forms.local(n - 1, forces[j]))
                v, moments = flow.solve(report, force, free.vector(n))
                worst, fluxes[j] = max(worst, report.residual), free.local(n - 1, v)
                drags[j], flux = flow.masses.local_product(fluxes[j]), forms.layouts[n - 1].vector(fluxes[j])
                works[:, j] = [each.dot(flux) for each in forces]
                pressure = cell_mass_inverse(flow.cell_mass)(moments - forms.load(n, AXES[j]))
                for name, field, k in (("flux", flux, n - 1), ("pressure", pressure, n)):
                    field.setAttr("degree", k)
                    fields[f"{name}_{AXES[j]}"] = field
            report.residual = worst
        # All three terms are ∫ eᵢ · vⱼ for exact solves. In this sum, their errors cancel to first order.
        tensor = (works + works.T - reduced(self.comm, fluxes @ drags.T)) / self._volume
        return Upscaled(np.diag(tensor.diagonal()) if self._conditions == "fixed" else tensor, fields)

    def _solvers(self) -> Iterator[tuple[Forms, FlowSolver]]:
        """For each axis. Only "fixed" needs more than one set-up."""
        for closed in self._closed:
            free = Forms(self.forms.element, closed)
            free.coefficients = {free.dim - 1: self._resistance}
            yield from [(free, FlowSolver(free, *self._settings))] * (free.dim // len(self._closed))
