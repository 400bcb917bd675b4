"""The panels and the lines that show fractures."""

import numpy as np
import pytest
from darcy_helpers import lattice

import poincare_petsc as pp
from poincare_petsc.output.pictures.fractures import fracture_sheets, network_panel
from poincare_petsc.output.pictures.raster import Camera
from poincare_petsc.spaces.fractures.attachment import required

pytestmark = pytest.mark.parallel
each_dim = pytest.mark.parametrize("dim", [2, 3])


def flow(dim):
    tags = {"left": "nx < -0.9", "right": "nx > 0.9", "along": "abs(y - 0.5) < 1e-9"}
    mesh, table = pp.make_mesh(*lattice(dim, 2), facet_tags=tags), {"along": {"aperture": 0.01, "permeability": 20}}
    darcy = pp.Darcy(mesh, permeability=1, pressure={"left": 1, "right": 0}, fractures=table)
    return darcy.forms, *darcy.solve()


@each_dim
def test_a_panel_has_the_pressure_of_the_fractures(dim):
    forms, _, p = flow(dim)
    inside = required(p)
    means = forms.comm.allreduce(inside.values.tolist())
    if panel := network_panel(Camera(forms.mesh), inside):
        assert (panel.scale.mapping.norm.vmin, panel.scale.mapping.norm.vmax) == pytest.approx((min(means), max(means)))
        assert 0.4 < (panel.colours == 1).all(axis=2).mean() < 0.995


@each_dim
def test_both_walls_have_the_values_of_their_fracture(dim):
    forms, v, p = flow(dim)
    (sheet,) = fracture_sheets({"flux": required(v), "pressure": required(p)})
    assert forms.comm.allreduce(int(sheet.facets.sum())) == (4 if dim == 2 else 16)
    x = forms.mesh.points[forms.mesh.entities[-2].corners[sheet.facets], 0].mean(axis=1)
    assert np.allclose(sheet.values["pressure"][sheet.facets], 1 - x)


@pytest.mark.parametrize(("draw", "text"), [("plot", "pressure in the fractures"), ("plot_slice", "fractures")])
def test_plot_adds_a_panel_and_plot_slice_adds_lines(draw, text, shared_path):
    forms, _, p = flow(2)
    getattr(pp, draw)(shared_path / "flow.svg", forms, pressure=p)
    assert f"<!-- {text} -->" in (shared_path / "flow.svg").read_text()
