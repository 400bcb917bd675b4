"""A potential of a closed field by the Poincaré operator alone, or the reason why there is none."""

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...decomposition.decomposition import Decomposition
from ...linalg.arguments import check_problem, checked_tolerance, in_range
from ...parallel.collective import collective, together, warn_once
from ...parallel.garbage import free_dropped
from ...parallel.matrices import matvec
from ...parallel.runtime import PETSc
from ...parallel.timing import phase
from ...solvers.harmonic.periods import Periods, described, point_text
from ...spaces.fields import FieldLike, as_field
from ...spaces.forms import Forms

TOLERANCE = 1e-3
"""It leaves room for the quadrature of a formula, whose interpolant is closed only if it is a low polynomial."""
UNREMARKABLE = 1e-8
LISTED = 3  # periods in a message


@collective
def potential(
    split: Decomposition,
    k: int,
    field: FieldLike | PETSc.Vec,
    *,
    gradient: bool = False,
    tolerance: float | None = None,
) -> PETSc.Vec:
    """The new (k-1)-form v = p u, with dv = u. With trees it takes linear time and no solve. Collective.

    If dv misses u, an `InputError` says how far u is from closed, or which periods do not vanish.

    Args:
        split: the result of `decompose`.
        k: the degree of u, from 1 to n.
        field: the k-form u, or a field to interpolate.
        gradient: in 2D and on surfaces, find v with grad v = field in place of rot v = field. The field is then not
            a vector of the space, and its tangential part must vanish on essential facets.
        tolerance: on ‖u - dv‖ / ‖u‖. By default it is 1e-3, with a warning above 1e-8.

    Example:
        >>> height = pp.potential(pp.decompose(pp.whitney(pp.read_mesh("cube:3"))), 1, ["y", "x", 1])
    """
    v, residual = potential_and_residual(split, k, field, gradient, TOLERANCE if tolerance is None else tolerance)
    if tolerance is None and residual > UNREMARKABLE:
        warn_once(split.comm, f"The potential gives the field only to {residual:.1e}. Give a tolerance to accept that.")
    return v


def potential_and_residual(
    split: Decomposition, k: int, field: FieldLike | PETSc.Vec, gradient: bool, tolerance: float
) -> tuple[PETSc.Vec, float]:
    """`potential`, and its ‖u - dv‖ / ‖u‖. Collective."""
    check_problem(split, k, "potential")
    complex, tolerance = split.complex, checked_tolerance(tolerance)
    if k == 0 or (gradient and k != 1):
        raise InputError(f"A form of degree {k} is not {'a gradient' if gradient else 'the differential of another'}.")
    turned = gradient and complex.dim == 2
    if isinstance(field, PETSc.Vec):
        if turned:
            raise InputError("In 2D a 1-form is a Raviart-Thomas field. With gradient=True, give the field itself.")
        complex.check_vector(k, field, "field")
        u = field
    elif isinstance(complex, Forms):
        u = _turned(complex, field) if turned else complex.interpolate(k, field, name="field")
    else:
        raise InputError("This complex has no mesh to interpolate on, so the field must be a PETSc.Vec.")
    with phase("solve"):
        unit, (scaled,) = in_range(u)
        v, size = matvec(split.p[k], scaled), complex.norm(k, scaled)
        residual = complex.norm(k, scaled - matvec(complex.d[k - 1], v)) / (size or 1)
        v.scale(unit)
        size *= unit
        if not residual <= tolerance:
            name = "curl" if gradient or k < complex.dim - 1 else "divergence"
            raise InputError(
                f"The field has no potential v: dv misses it by {residual:.1e} of its norm, "
                f"and the tolerance is {tolerance:g}. {_obstructions(split, k, u, tolerance * size, name, turned)}"
            )
    v.setAttr("degree", k - 1)
    free_dropped(split.comm)
    return v, residual


def _turned(forms: Forms, field: FieldLike) -> PETSc.Vec:
    """The interpolant of field × normal, whose fluxes are the circulations of the field."""
    mesh, width = forms.mesh, forms.mesh.points.shape[1]
    with phase("assemble"):
        with together(forms.comm):
            sample = as_field(mesh, field, width, "field")
            points = np.pad(mesh.points - mesh.points[:1], ((0, 0), (0, 3 - width)))
            normals = mesh.incidence[1] @ np.cross(abs(mesh.incidence[0]) @ points, mesh.incidence[0] @ points)
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)

            def turned(x: Array, cells: Array) -> Array:
                values = np.pad(sample(x, cells), ((0, 3 - width), (0, 0), (0, 0)))
                return np.cross(values, normals.T[:, cells, None], axis=0)[:width]

            sums, terms = forms.element.interpolate(1, turned)
        return forms.layouts[1].summed_vector(sums) / forms.layouts[1].unsigned.summed_vector(terms)


def _obstructions(split: Decomposition, k: int, u: PETSc.Vec, allowed: float, name: str, turned: bool) -> str:
    """Explain u - dpu = pdu + ρu. The periods of a form that is far from closed mean nothing."""
    complex, sentences = split.complex, []
    not_closed = complex.norm(k, split.gauge(k, u)) if k < complex.dim else 0.0
    periodic = complex.norm(k, matvec(split.rho[k], u))
    has_periods = periodic > (not_closed if not_closed <= allowed else 10 * not_closed)
    if has_periods:
        periods = Periods(split, k, cheap=True)
        values = periods.of(u)
        largest = [j for j in np.argsort(-np.abs(values)) if abs(values[j]) > 1e-3 * np.abs(values).max()]
        for j in largest[:LISTED]:
            label = periods.labels[j]
            meaning = _MEANINGS[label["kind"]] if not turned or label["kind"] != "terminal" else _TURNED_TERMINAL
            sentences.append(f"Period {j + 1} is {values[j]:.6g}: {meaning.format(described(label))}.")
        if len(largest) > LISTED:
            sentences.append(f"Another {len(largest) - LISTED} periods are not zero.")
    if not_closed > allowed or not has_periods:
        du = matvec(complex.d[k], u) if k < complex.dim else None
        sentences.append("The rest is rounding." if du is None else _not_closed(split, k + 1, du, name))
    return " ".join(sentences)


_MEANINGS = {
    "electrode": "the potential of the {} against the ground",
    "terminal": "the flux into the mesh through the {}",
    "cycle": "the integral over the {}",
    "part": "the integral over the {}",
}
_TURNED_TERMINAL = "the circulation along the {}, with the mesh on the right"


def _not_closed(split: Decomposition, k: int, du: PETSc.Vec, name: str) -> str:
    forms = split.complex
    if not isinstance(forms, Forms):
        return f"It is not closed: its differential has the norm {forms.norm(k, du):.3g}."
    means = forms.cell_averages(k, du)
    sizes, centres = np.abs(means) if means.ndim == 1 else np.linalg.norm(means, axis=1), forms.centres
    mine = [(float(sizes[cell]), centres[:, cell].tolist()) for cell in np.argsort(-sizes)[:1]]
    size, place = max(forms.comm.allreduce(mine))
    walls = forms.comm.allreduce(int(forms.essential.any()))
    return (
        f"It is not closed: its {name} has the norm {forms.norm(k, du):.3g}, and reaches {size:.3g} at "
        f"{point_text(place)}.{' Its trace on essential facets counts as 0.' if walls else ''} "
        "Raise the tolerance, or take the part that has a potential from a field decomposition."
    )
