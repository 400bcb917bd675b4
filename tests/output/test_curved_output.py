"""Files and pictures of curved and axisymmetric meshes."""

import numpy as np
import pytest
from round_meshes import ball, meridian

import poincare_petsc as pp
from poincare_petsc.mesh.readers import vtu


def volume(mesh):
    return mesh.comm.allreduce(pp.whitney(mesh).volumes.sum())


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "order"), [(2, 1), (2, 3), (3, 1), (3, 3)])
@pytest.mark.filterwarnings("ignore:As point data")
def test_the_file_holds_the_curved_cells(dim, order, shared_path):
    forms = pp.whitney(ball(dim, 1, facet_tags={"skin": "on_boundary"}), order=order)
    for name in ("ball.vtu", "ball.xdmf"):
        pp.write(shared_path / name, forms, flux=forms.interpolate(dim - 1, [1, 2, 3][:dim]))
    again = pp.read_mesh(shared_path / "ball.vtu", curved=True)
    assert again.counts == forms.mesh.counts and again.tags["facets"] == ["skin"]
    assert volume(again) == pytest.approx(volume(forms.mesh), rel=1e-12)
    assert volume(pp.read_mesh(shared_path / "ball.xdmf")) == pytest.approx(
        volume(forms.mesh), rel=0.1 if dim == 3 else 0.03
    )


@pytest.mark.parametrize(("order", "quads"), [(1, False), (2, False), (1, True), (2, True)])
@pytest.mark.filterwarnings("ignore:As point data")
def test_the_file_holds_the_fields_of_the_body_up_to_the_axis(order, quads, tmp_path):
    forms = pp.whitney(meridian(2, quads=quads), order=order)
    A = forms.interpolate(0, "x/2")
    pp.write(tmp_path / "field.vtu", forms, A=A, B=(1, forms.d[0] * A))
    raw = vtu.read(tmp_path / "field.vtu")
    assert raw.point_data["A"].ravel() == pytest.approx(raw.points[:, 0] / 2, abs=1e-7)
    B = (raw.element_data if order == 1 else raw.point_data)["B"]
    assert np.abs(B[: forms.mesh.counts[2] if order == 1 else None] - [0, 1, 0]).max() < 1e-5


def test_a_picture_shows_the_curve(tmp_path):
    from poincare_petsc.output.field_values import Form
    from poincare_petsc.output.pictures.pieces import pieces_of

    forms = pp.whitney(ball(2, 0))
    corners = pieces_of(forms, Form(0, forms.interpolate(0, 1))).corners
    assert np.abs(corners).sum(axis=2).max() > 1.3
