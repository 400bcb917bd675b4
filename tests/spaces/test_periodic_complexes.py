"""Complexes on glued meshes."""

import numpy as np
import pytest
import scipy.linalg
from complexes import assert_poincare_identities, whole
from periodic_meshes import BOX_PAIRS, box, sector

import poincare_petsc as pp

pytestmark = pytest.mark.parallel

X, XY, XYZ, TURN = BOX_PAIRS[:1], BOX_PAIRS[:2], BOX_PAIRS, [("start", "end")]
TOPOLOGIES = {
    "ring": (lambda: box((2, 2), periodic=X), [1, 1, 0]),
    "torus of two cells": (lambda: box((1, 1), periodic=XY), [1, 2, 1]),
    "torus of squares": (lambda: box((2, 3), "box", periodic=XY, refine=1), [1, 2, 1]),
    "twisted torus": (lambda: box((3, 2), periodic=X, antiperiodic=XY[1:]), [0, 0, 0]),
    "twisted square": (lambda: box((1, 1), "box", antiperiodic=XY), [0, 0, 0]),
    "sphere": (lambda: box((3, 3), periodic="left:front,right:back"), [1, 0, 1]),
    "3-torus": (lambda: box((2, 2, 2), periodic=XYZ), [1, 3, 3, 1]),
    "3-torus of one cube": (lambda: box((1, 1, 1), "box", periodic=XYZ), [1, 3, 3, 1]),
    "3-torus of prisms": (lambda: box((1, 2, 3), "prism", periodic=XYZ), [1, 3, 3, 1]),
    "twisted slab": (lambda: box((1, 2, 2), antiperiodic=XY, refine=1), [0, 0, 0, 0]),
    "cone": (lambda: sector(2, 4, periodic=TURN), [1, 0, 0]),
    "twisted cone": (lambda: sector(3, 4, antiperiodic=TURN), [0, 0, 0]),
    "half disc": (lambda: sector(2, 2, periodic=TURN), [1, 0, 0]),
    "half cylinder": (lambda: sector(2, 2, 2, antiperiodic=TURN), [0, 0, 0, 0]),
    "wedge in a ring": (lambda: sector(2, 5, 2, periodic=TURN + XYZ[2:]), [1, 1, 0, 0]),
    "twisted wedge": (lambda: sector(2, 6, 1, antiperiodic=TURN, periodic=XYZ[2:]), [0, 0, 0, 0]),
    "blade passage": (lambda: sector(3, 6, 3, twist=0.4, periodic=TURN), [1, 0, 0, 0]),
}


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_the_cohomology_is_that_of_the_glued_domain(name):
    make, betti = TOPOLOGIES[name]
    mesh = make()
    for order, trees in ((1, "primal"), (1, "weighted"), (2, "dual")):
        forms = pp.whitney(mesh, order=order)
        assert all((forms.d[k + 1] * forms.d[k]).norm() == 0 for k in range(mesh.dim - 1))
        split = pp.decompose(forms, trees=trees)
        assert split.betti == betti
        assert_poincare_identities(split, 1e-10)


def spectrum(forms, k):
    return scipy.linalg.eigvalsh(*(whole(matrix[k]).toarray() for matrix in (forms.stiffness, forms.mass)))


@pytest.mark.parametrize(("layers", "order", "split"), [(0, 4, True), (1, 3, True), (2, 1, False), (1, 2, False)])
def test_the_modes_of_two_copies_are_the_periodic_and_the_antiperiodic_ones_of_one(layers, order, split):
    def made(copies, **pairs):
        mesh = sector(1 if order == 3 else 2, 4, layers, copies, split=split, **pairs)
        return pp.whitney(mesh, order=order, essential="bottom" if layers == 2 else None)

    even, odd, both = made(1, periodic=TURN), made(1, antiperiodic=TURN), made(2, periodic=TURN)
    for k in range(both.dim):
        assert np.sort([*spectrum(even, k), *spectrum(odd, k)]) == pytest.approx(spectrum(both, k), abs=1e-7)


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize(("key", "power"), [("periodic", 0), ("antiperiodic", 1)])
def test_fields_with_the_symmetry_are_as_on_the_open_mesh(key, power, order):
    meshes = sector(2, 4, 2), sector(2, 4, 2, **{key: TURN})
    scalar = "x*y" if power else "x*x + y*y + z"
    vector = ["y", "x", "x*y"] if power else ["x - 2*y", "y + 2*x", "z + x*x + y*y"]
    for k, field in enumerate([scalar, vector, vector, scalar]):
        results = []
        for forms in (pp.whitney(mesh, order=order) for mesh in meshes):
            u = forms.interpolate(k, field)
            results.append([forms.error(k, u, field), forms.norm(k, u), forms.load(k, field).dot(u)])
        assert results[1] == pytest.approx(results[0], abs=1e-11)


def test_the_harmonic_forms_of_a_torus_are_constant():
    forms = pp.whitney(box((2, 3, 2), periodic=XYZ), order=2)
    for k in (1, 2):
        basis = pp.harmonic_forms(pp.decompose(forms), k)
        means = np.array([[forms.load(k, axis.tolist()).dot(form) for axis in np.eye(3)] for form in basis])
        assert means @ means.T == pytest.approx(np.eye(3), abs=1e-7)


def test_an_essential_side_holds_its_partner_too():
    sizes = [
        [pp.whitney(mesh, essential=tags).size(k) for k in range(3)]
        for mesh, tags in ((box((3, 3), periodic=X), "right"), (box((3, 3)), "left,right"))
    ]
    assert sizes[0] == sizes[1]


def test_the_trees_do_not_depend_on_the_ranks(comm):
    def tree(comm):
        forms = pp.whitney(box((3, 2, 2), periodic=XY, antiperiodic=XYZ[2:], comm=comm))
        chosen = pp.decompose(forms).targets[1].indices - forms.layouts[1].starts[comm.rank]
        return sorted(np.concatenate(comm.allgather(forms.keys(1)[chosen])))

    assert tree(comm) == tree(comm.Split(comm.rank))
