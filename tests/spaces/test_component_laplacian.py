"""The Laplacian for one component of a nodal field, assembled directly and by products."""

import numpy as np
import polytopal_meshes as shapes
import pytest
from complexes import whole

import poincare_petsc as pp
from poincare_petsc.linalg.nodal_forms import nodal_forms, nodal_laplacian


@pytest.mark.parallel
@pytest.mark.parametrize(
    "source, essential, coefficients",
    [
        ("cube:2", None, {1: "1 + x"}),
        ("cube:3", "left,top", {2: "1 + 9*x*y"}),
        ("cube:3", "left", {2: [[3, 1, "x"], [1, "2 + y", 0], ["x", 0, 4]]}),
        ("square:4", "left", {1: [1, 5], 2: "1 + 9*x*y"}),
    ],
)
def test_assembly_gives_the_galerkin_product(source, essential, coefficients, monkeypatch):
    forms = pp.whitney(pp.read_mesh(source), essential=essential, coefficients=coefficients)
    direct = whole(forms.component_laplacian(1)).toarray()
    monkeypatch.setattr(forms, "component_laplacian", lambda k: None)
    product = nodal_laplacian(forms, 1, *nodal_forms(forms, 1, forms.skeleton(), all_vertices=False))
    assert direct.any() and np.allclose(direct, whole(product).toarray(), rtol=0, atol=1e-13 * abs(direct).max())


def test_other_spaces_are_left_to_the_product():
    assert pp.whitney(pp.read_mesh("cube:1")).component_laplacian(2) is None
    assert pp.whitney(pp.read_mesh("cube:1"), order=2).component_laplacian(1) is None
    assert pp.whitney(pp.make_mesh(*shapes.mixture(3, 2))).component_laplacian(1) is None
