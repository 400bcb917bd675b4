"""Whether the elements lock under strong anisotropy.

A flux that balances in each cell can follow the permeable directions exactly only where the cells have edges along
them. Elsewhere it zigzags across them, and pays the high resistance for that. The share of the dissipation that goes
into the zigzag is a third to a half of the share of the flow that is lost.
"""

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...parallel.collective import reduced, warn_once
from ...solvers.mixed_poisson.cell_masses import CellMasses
from ...spaces.forms import Forms

STRONG = 30.0
"""The ratio of a cell's principal permeabilities below which its error is the ordinary one of a coarse mesh."""
ALIGNED = 2.0
"""An edge follows the permeable directions if the resistance along it is within this factor of the least."""
LOCKED = 0.04
"""The share of the dissipation in the zigzag that draws a warning. About a tenth of the flow is then lost."""


def warn_if_locked(forms: Forms, masses: CellMasses, flux: Array) -> None:
    """Warn if the flux with these local unknowns has locked. `forms` has the resistance. Collective."""
    resistance = forms.coefficients[forms.dim - 1]
    suspects, ratios = _askew(forms, resistance)
    if not forms.comm.allreduce(len(suspects)):
        return
    flux = flux / (max(forms.comm.allgather(float(np.abs(flux).max(initial=0)))) or 1)
    dissipation = masses.energies(flux)
    zigzag = _zigzag(forms, resistance, flux, dissipation)[suspects]
    lost, whole = reduced(forms.comm, np.array([zigzag.sum(), dissipation.sum()]))
    if lost > LOCKED * whole:
        ratio = max(forms.comm.allgather(float(ratios.max(initial=0))))
        higher = f"set order = {forms.element.order + 1} or more"
        if not forms.mesh.simplicial and forms.element.order == 1:
            higher += " (on any cells but pyramids and general polytopes)"
        warn_once(
            forms.comm,
            f"The elements lock: the permeability has an anisotropy of up to {ratio:.0e} that is not aligned with the "
            f"mesh, and at least {min(lost / whole, 1):.0%} of the dissipation is an artefact of that. Fluxes come out "
            f"too small, or pressures too large. Align the cells with the permeable directions, {higher}, or refine "
            "until the answer settles.",
        )


def _askew(forms: Forms, resistance: Array) -> tuple[Array, Array]:
    """The strongly anisotropic cells with no edge along their permeable directions, and their ratios."""
    if resistance.ndim == 1:
        return np.zeros(0, int), np.zeros(0)
    # Gershgorin's discs spare most cells their eigenvalues.
    sums = np.einsum("mij->mi", np.abs(resistance))
    cells = np.flatnonzero(sums.max(axis=1) > STRONG * (2 * np.einsum("mii->mi", resistance) - sums).min(axis=1))
    values = np.linalg.eigvalsh(resistance[cells])
    strong = values[:, -1] > STRONG * values[:, 0]
    cells, least, most = cells[strong], values[strong, 0], values[strong, -1]
    mesh, edges = forms.mesh, abs(forms.mesh.incidence[-1][cells])
    pairs = sp.coo_matrix(edges if mesh.dim == 2 else edges @ abs(mesh.incidence[1]))
    tangents = mesh.incidence[0][pairs.col] @ mesh.points
    along = np.einsum("mi,mij,mj->m", tangents, resistance[cells[pairs.row]], tangents)
    askew = np.ones(len(cells), bool)
    askew[pairs.row[along <= ALIGNED * least[pairs.row] * (tangents**2).sum(axis=1)]] = False
    return cells[askew], (most / np.maximum(least, most * np.finfo(float).eps))[askew]


def _zigzag(forms: Forms, resistance: Array, flux: Array, dissipation: Array) -> Array:
    """For each local cell, the dissipation of what its flux differs from its neighbours' and from its own mean."""
    mesh, volumes, width = forms.mesh, forms.volumes, forms.mesh.points.shape[1]
    means = forms.element.integrals(mesh.dim - 1, forms.element.order, lambda at: at.evaluate(flux), width) / volumes
    resistance = resistance if resistance.ndim > 1 else resistance[:, None, None] * np.eye(width)
    force = np.einsum("mij,jm->mi", resistance, means)
    # The square of this is the dissipation of the flux across the permeable directions.
    across = force / np.sqrt(np.einsum("mii->m", resistance))[:, None]
    sides, halo = abs(mesh.incidence[-1]), mesh.entities[-2].halo
    weights, *sums = (halo.combine(sides.T @ (volumes * part)) for part in (1, *across.T))
    around = sides @ np.column_stack(sums) / (sides @ weights)[:, None]
    return dissipation + volumes * (((across - around) ** 2).sum(axis=1) - np.einsum("mi,im->m", force, means))
