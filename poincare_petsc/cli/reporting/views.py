"""What `--plot` shows of each physical problem. All functions are collective."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...output.pictures.slices.scales import prefixed
from ...output.pictures.slices.view import Layer, Mark, Sheet, Track, View
from ...output.probes import Probes
from ...output.units import flux_unit
from ...parallel.collective import reduced
from ...physics.electromagnetics.materials import MU0, principal_values
from ..case.settings import Case
from .result import Result

MAGNETIC = 1e-3
"""A material whose permeability differs from that of vacuum by this fraction is part of the device."""


def flow_view(case: Case, result: Result) -> View:
    """The pressure with its contours, and the flux with its streamlines."""
    assert result.forms is not None
    mesh, when = result.forms.mesh, f" at {case['times'][-1]:g} s" if case["times"] else ""
    layers = [Layer(f"pressure{when}", ["pressure"], "contours", "pressure", guide="flux", logarithmic=False)]
    layers = layers * ("pressure" in result.fields) + [Layer(f"Darcy flux{when}", ["flux"], "streamlines", "flux")]
    barriers: list[Mark] = [Sheet(f"barrier {tag}", mesh.facets_in([tag]) & ~mesh.exterior) for tag in case["flux"]]
    is_smooth = _is_plain(case["permeability"]) and _is_plain(case["viscosity"])
    return _view(result, layers, marks=barriers + _wells(case, result), rough=() if is_smooth else ("flux",))


def upscaling_view(case: Case, result: Result) -> View:
    """The flux of each experiment."""
    names = [name for name in result.fields if name.startswith("flux_")]
    layers = [Layer(f"flux for a gradient along {name[-1]}", [name], "streamlines", name) for name in names]
    return _view(result, layers, [], rough=names)


def static_view(case: Case, result: Result) -> View:
    """B with its field lines, H, and the currents if there are any."""
    assert result.forms is not None
    currents = _support(result.fields["J"])
    layers = [_flux_density("flux density |B|", ["B"], "", result), Layer("field strength |H|", ["H"], guide="B")]
    if result.forms.comm.allreduce(int(currents.any())):
        layers.append(_currents("current density J", ["J"], "J", currents, result))
    return _view(result, layers, device=_device(case, result, currents), marks=_walls(result))


def eddy_view(case: Case, result: Result) -> View:
    """The amplitudes of B and J, with lines at the phase at which each is stronger, and the loss."""
    assert result.forms is not None
    fields, comm, at = result.fields, result.forms.comm, f"at {case['frequency'][-1]:g} Hz"
    currents, heated = _support(fields["J_re"]) | _support(fields["J_im"]), _support(fields["loss_density"])
    is_heated = comm.allreduce(int(heated.any()))
    squares = [np.sum(fields[name][heated if is_heated else currents] ** 2) for name in ("J_re", "J_im")]
    real, imaginary = reduced(comm, np.array(squares))
    part = "_re" if fields["B_re"].norm() >= fields["B_im"].norm() else "_im"
    along, cells = "J_re" if real >= imaginary else "J_im", heated if is_heated else currents
    layers = [
        _flux_density(f"amplitude of B {at}", ["B_re", "B_im"], part, result),
        _currents("amplitude of J", ["J_re", "J_im"], along, cells, result),
        Layer("mean loss density", ["loss_density"], guide=along, cells=cells),
    ]
    return _view(result, layers, device=_device(case, result, currents), marks=_walls(result))


def mode_view(case: Case, result: Result) -> View:
    """The electric field of each mode."""
    layers = [
        Layer(f"|E| of mode {i}, {_hertz(frequency)}", [f"E_{i}"], "arrows", f"E_{i}", logarithmic=False)
        for i, frequency in enumerate(result.report["frequencies"], 1)
    ]
    return _view(result, layers, marks=_walls(result))


VIEWS = {
    "darcy": flow_view,
    "magnetostatics": static_view,
    "eddy-currents": eddy_view,
    "eigenmodes": mode_view,
    "upscaling": upscaling_view,
}


def _view(
    result: Result, layers: list[Layer], marks: list[Mark], device: Array | None = None, rough: Sequence[str] = ()
) -> View:
    """With the shares of the gap between the bounds, if there are any."""
    forms, errors = result.forms, result.errors
    assert forms is not None
    if errors is not None:
        guide = layers[0].guide or layers[0].fields[0]
        layers = [*layers, Layer("each cell's share of the gap", ["error"], guide=guide)]

    def probe(probes: Probes) -> dict[str, dict[str, Any]]:
        found = result.probe(probes) if result.probe else {"": {}}
        rest = {name: field for name, field in result.fields.items() if name not in found[""]}
        return {"": found[""] | probes.values(forms, **rest)[""]}

    return View(forms, layers, probe, device, marks, [*rough, "error"])


def _flux_density(title: str, fields: list[str], part: str, result: Result) -> Layer:
    assert result.forms is not None
    if result.forms.dim == 2:
        return Layer(title, fields, "flux", f"A{part}")
    return Layer(title, fields, "streamlines", f"B{part}", guide=f"B{part}")


def _currents(title: str, fields: list[str], along: str, cells: Array, result: Result) -> Layer:
    assert result.forms is not None
    return Layer(title, fields) if result.forms.dim == 2 else Layer(title, fields, "arrows", along, along, cells)


def _device(case: Case, result: Result, currents: Array) -> Array:
    """Mask of the local cells that are not empty air."""
    assert result.forms is not None
    mesh = result.forms.mesh
    magnetic = (np.abs(MU0 * principal_values(result.forms.coefficients[mesh.dim - 1]) - 1) > MAGNETIC).any(axis=0)
    magnets = case["remanence"] if isinstance(case["remanence"], Mapping) else {}
    return (
        currents | magnetic | mesh.cells_in([tag for tag, value in magnets.items() if value not in (0, [0] * mesh.dim)])
    )


def _wells(case: Case, result: Result) -> list[Mark]:
    """Each with its pressure and its rate. One that is given by a point runs from the top of a volume to its bottom."""
    assert result.forms is not None
    mesh, tracks = result.forms.mesh, list[Mark]()
    for name, well in case["wells"].items():
        points = np.array(well["path"] or [well["at"]], float)
        if points.shape[1] < mesh.dim:
            points = np.column_stack([points.repeat(2, axis=0), mesh.extent()[::-1, 2]])
        found = result.report["wells"][name]
        notes = {"pressure": (found["pressure"], "Pa")} if "pressure" in found else {}
        tracks.append(Track(str(name), points, notes | {"flux": (found["rate"], flux_unit("flux", mesh))}))
    return tracks


def _walls(result: Result) -> list[Mark]:
    assert result.forms is not None
    return [Sheet("inner wall", result.forms.essential & ~result.forms.mesh.outline)]


def _support(values: Array) -> Array:
    return (values != 0).any(axis=1) if values.ndim > 1 else values != 0


def _is_plain(given: Any) -> bool:
    """Whether a material is made of numbers, so that it is uniform in each region."""
    parts = given.values() if isinstance(given, Mapping) else given if isinstance(given, list) else None
    return isinstance(given, int | float) if parts is None else all(map(_is_plain, parts))


def _hertz(frequency: float) -> str:
    factor, unit = prefixed(frequency, "Hz")
    return f"{frequency / factor:.6g} {unit}"
