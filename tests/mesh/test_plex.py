"""Meshes from a DMPlex."""

import numpy as np
import pytest
from sample_meshes import facet_count

import poincare_petsc as pp
from poincare_petsc.mesh import plex
from poincare_petsc.parallel.runtime import MPI, PETSc

pytestmark = pytest.mark.parallel


def from_cells(comm, points, cells, dim=None, interpolate=True):
    """A DMPlex that lies on rank 0."""
    points, cells = np.array(points, dtype=float), np.array(cells, dtype=PETSc.IntType)
    if comm.rank > 0:
        points, cells = points[:0], cells[:0]
    return PETSc.DMPlex().createFromCellList(dim or points.shape[1], cells, points, interpolate, comm=comm)


def distribute(dm, overlap=0):
    dm.getPartitioner().setType("simple")  # the default, PT-Scotch, crashes in Debian's 64-bit PETSc
    dm.distribute(overlap)


def labelled(comm, name):
    """A built-in mesh, with labels on the cells where x < 1/2 and on the facets where x = 0; and that mesh."""
    mesh = pp.read_mesh(name, comm=MPI.COMM_SELF)
    data = mesh.as_data()
    dm = from_cells(comm, data.points, data.cells)
    for label in ("Cell Sets", "Face Sets", "inlet"):
        dm.createLabel(label)
    if comm.rank == 0:
        for cell, x in enumerate(data.points[data.cells, 0].mean(axis=1)):
            dm.setLabelValue("Cell Sets", cell, 7 if x < 0.5 else 8)
        for corners in data.facets[data.facet_labels == 1]:
            (facet,) = set.intersection(
                *(set(dm.getTransitiveClosure(len(data.cells) + corner, False)[0]) for corner in corners)
            ) & set(range(*dm.getHeightStratum(1)))
            dm.setLabelValue("Face Sets", facet, 3)
            dm.setLabelValue("inlet", facet, 1)
    return dm, mesh


@pytest.mark.parametrize("name", ["square-with-hole:5", "cube:3"])
@pytest.mark.parametrize("overlap", [None, 0, 1])
def test_simplices_keep_their_labels_and_are_never_gathered(comm, monkeypatch, name, overlap):
    dm, source = labelled(comm, name)
    if overlap is not None:
        distribute(dm, overlap)
    monkeypatch.delattr(plex, "clean")
    chart, mesh = dm.getChart(), pp.read_mesh(dm)
    assert mesh.counts == source.counts and dm.getChart() == chart
    assert np.array_equal(mesh.cells_in(7), pp.whitney(mesh).centres[0] < 0.5)
    assert np.array_equal(mesh.cells_in(8), ~mesh.cells_in(7))
    for tag in (3, "inlet", "inlet:1"):
        assert facet_count(mesh, tag) == facet_count(source, "left")
        assert not mesh.points[mesh.entities[-2].corners[mesh.facets_in(tag)], 0].any()
    part = pp.read_mesh(dm, region=7, refine=1)
    assert part.counts[-1] == 2**mesh.dim * comm.allreduce(mesh.cells_in(7).sum())


@pytest.mark.parametrize(("faces", "counts"), [([3, 2], [12, 17, 6]), ([2, 2, 1], [18, 33, 20, 4])])
def test_boxes_of_quadrilaterals_and_hexahedra(comm, faces, counts):
    dm = PETSc.DMPlex().createBoxMesh(faces, simplex=False, comm=comm)
    distribute(dm)
    mesh = pp.read_mesh(dm)
    assert mesh.counts == counts
    assert facet_count(mesh, range(1, 2 * len(faces) + 1)) == facet_count(mesh, "boundary")


def test_a_plex_without_edges_and_faces_stays_so(comm):
    dm = from_cells(comm, [*np.eye(3), [0, 0, 0], [1, 1, 1]], [[0, 1, 2, 3], [1, 0, 2, 4]], interpolate=False)
    chart = dm.getChart()
    assert pp.read_mesh(dm).counts == [5, 9, 7, 2]
    assert dm.getChart() == chart


def test_a_surface(comm):
    dm = from_cells(comm, [*np.eye(3), [0, 0, 0]], [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]], dim=2)
    distribute(dm)
    assert pp.read_mesh(dm).counts == [4, 6, 4]


def test_a_serial_plex_can_be_spread(comm):
    dm, source = labelled(MPI.COMM_SELF, "square:4")
    assert pp.read_mesh(dm).comm.size == 1
    mesh = pp.read_mesh(dm, comm=comm)
    assert mesh.comm.size == comm.size and mesh.counts == source.counts


@pytest.mark.parametrize(
    ("faces", "axes", "betti"),
    [([4, 3], 1, [1, 1, 0]), ([3, 2], 2, [1, 2, 1]), ([3, 2, 1], 1, [1, 1, 0, 0]), ([2, 3, 3], 3, [1, 3, 3, 1])],
)
def test_a_periodic_plex_is_glued(comm, faces, axes, betti):
    periodic = ["periodic"] * axes + ["none"] * (len(faces) - axes)
    dm = PETSc.DMPlex().createBoxMesh(faces, simplex=False, periodic=periodic, comm=comm)
    distribute(dm)
    forms = pp.whitney(pp.read_mesh(dm))
    assert pp.decompose(forms).betti == betti
    assert forms.volumes == pytest.approx(np.full(len(forms.volumes), 1 / np.prod(faces)))
    assert forms.size(0) == np.prod([n + (axis >= axes) for axis, n in enumerate(faces)])
    assert pp.decompose(pp.whitney(pp.read_mesh(dm, periodic=False))).betti[1] == 0


def test_faults_are_refused_as_in_a_file(comm):
    dm = from_cells(comm, [[0, 0], [1, 0], [0, 1], [2, 0]], [[0, 1, 2], [1, 0, 3]])
    distribute(dm)
    with pytest.raises(pp.InputError, match="is flat"):
        pp.read_mesh(dm)
    with pytest.raises(pp.InputError, match="dimension 1"):
        pp.read_mesh(PETSc.DMPlex().createBoxMesh([4], simplex=False, comm=comm))
    with pytest.raises(pp.InputError, match="type plex"):
        pp.read_mesh(PETSc.DMDA().create([6, 6], comm=comm))
    with pytest.raises(pp.InputError, match="not been created"):
        pp.read_mesh(PETSc.DMPlex())
