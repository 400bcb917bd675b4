"""Curved cells from each format. Straight cells are bent by a map with a known inverse, to show any misplaced node."""

import shutil
import subprocess

import numpy as np
import pytest
from mesh_files import abaqus_cells, exodus, lines
from round_meshes import ball_arrays
from vtkmodules import vtkCommonDataModel
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

import poincare_petsc as pp
from poincare_petsc.mesh.bulges import node_tables
from poincare_petsc.mesh.quadratic import quadratic

needs_gmsh = pytest.mark.skipif(not shutil.which("gmsh"), reason="gmsh is not installed")

# A box and two triangles beside it. In 3D they are swept, and a free pair of triangles is swept into tetrahedra.
PLANE = """
Point(1) = {0, 0, 0}; Extrude{1, 0, 0} {Point{1}; Layers{1};}
box[] = Extrude{0, 1, 0} {Curve{1}; Layers{1}; Recombine;};
pair[] = Extrude{0, -1, 0} {Curve{1}; Layers{1};};
"""
SOLID = """
Point(100) = {2, 0, 0}; edge[] = Extrude{1, 0, 0} {Point{100}; Layers{1};};
free[] = Extrude{0, 1, 0} {Curve{edge[1]}; Layers{1};};
Extrude{0, 0, 1} {Surface{box[1], pair[1]}; Layers{1}; Recombine;}
Extrude{0, 0, 1} {Surface{free[1]}; Layers{1};}
Physical Volume(1) = {Volume{:}};
"""
# Twice the reference coordinates of the nodes, in the order of each program's manual.
TETRA = "000 200 020 002 100 110 010 001 101 011"
WEDGE, BOX = "000 200 020 002 202 022 100 110 010", "000 200 220 020 002 202 222 022 100 210 120 010"
EXODUS = {
    "TRI6": "00 20 02 10 11 01",
    "QUAD8": "00 20 22 02 10 21 12 01",
    "QUAD9": "00 20 22 02 10 21 12 01 11",
    "TETRA10": TETRA,
    "WEDGE15": f"{WEDGE} 001 201 021 102 112 012",
    "WEDGE18": f"{WEDGE} 001 201 021 102 112 012 101 111 011",
    "HEX20": f"{BOX} 001 201 221 021 102 212 122 012",
    "HEX27": f"{BOX} 001 201 221 021 102 212 122 012 111 110 112 011 211 101 121",
}
ABAQUS = {
    "CPS6": EXODUS["TRI6"],
    "CPE8R": EXODUS["QUAD8"],
    "C3D10": TETRA,
    "C3D15": f"{WEDGE} 102 112 012 001 201 021",
    "C3D20R": f"{BOX} 102 212 122 012 001 201 221 021",
    "C3D27": f"{BOX} 102 212 122 012 001 201 221 021 111 110 112 101 211 121 011",
}


def bent(points, full=False, back=False):
    """Three shears of second degree. A `full` one moves the middles of boxes too, as their edges cannot tell."""
    result, n = np.array(points, float), np.shape(points)[-1]
    if full:
        result[..., 0] += (-0.01 if back else 0.01) * np.prod(result[..., 1:], axis=-1) ** 2
        return result
    for axis in range(n - 1)[:: -1 if back else 1]:
        later = result[..., axis + 1 :].sum(axis=-1)
        result[..., axis] += (-0.05 if back else 0.05) * later**2
    return result


def assert_bent(mesh, full=False):
    assert mesh.curved
    for kind, _, table in node_tables(mesh):
        means = quadratic(kind).means
        nodes = means @ mesh.points[table[:, : means.shape[1]]] + np.vstack(mesh.bulges)[table]
        straight = bent(nodes, full, back=True)
        if not full or kind == "hexahedron":
            assert straight == pytest.approx(means @ straight[:, : means.shape[1]], abs=1e-9)


def from_gmsh(folder, dim, order, hollow=False, full=False):
    (folder / "a.geo").write_text(PLANE + SOLID * (dim == 3) + f"Mesh.SecondOrderIncomplete = {int(hollow)};\n")
    gmsh(folder, "a.geo", f"-{dim}", "-order", str(order), "-format", "msh2", "-o", "a.msh")
    head, _, rest = (folder / "a.msh").read_text().partition("$Nodes\n")
    nodes, end, tail = rest.partition("$EndNodes")
    count, *rows = nodes.splitlines()
    table = np.loadtxt(rows)
    table[:, 1 : dim + 1] = bent(table[:, 1 : dim + 1], full)
    (folder / "a.msh").write_text(f"{head}$Nodes\n{count}\n{lines(table)}{end}{tail}")
    return folder / "a.msh"


def gmsh(folder, *words):
    subprocess.run(["gmsh", *words], cwd=folder, check=True, capture_output=True, timeout=60)


def reference_nodes(words):
    return np.array([list(map(int, word)) for word in words.split()]) / 2


@needs_gmsh
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("order", "hollow"), [(2, False), (2, True), (3, False), (3, True), (4, False), (4, True)])
def test_gmsh_at_any_order_and_refined(tmp_path, dim, order, hollow):
    path = from_gmsh(tmp_path, dim, order, hollow)
    for refine in (0, 1):
        mesh = pp.read_mesh(path, curved=True, refine=refine)
        assert len(list(node_tables(mesh))) == dim
        assert_bent(mesh)
        assert pp.whitney(mesh).volumes.sum() == pytest.approx(dim)


@needs_gmsh
@pytest.mark.parametrize("order", [2, 3])
def test_the_nodes_inside_faces_count(tmp_path, order):
    assert_bent(pp.read_mesh(from_gmsh(tmp_path, 3, order, full=True), curved=True), full=True)


@needs_gmsh
@pytest.mark.parametrize("suffix", ["inp", "vtk"])
def test_what_gmsh_exports(tmp_path, suffix):
    gmsh(tmp_path, from_gmsh(tmp_path, 3, 2, hollow=True), "-0", "-o", f"b.{suffix}")
    assert_bent(pp.read_mesh(tmp_path / f"b.{suffix}", curved=True))


def vtk_file(path, name, count=None):
    """One cell, with its nodes where VTK says that they are."""
    cell = getattr(vtkCommonDataModel, f"vtk{name}")()
    if count:
        cell.GetPointIds().SetNumberOfIds(count)
        cell.GetPoints().SetNumberOfPoints(count)
        if hasattr(cell, "SetUniformOrderFromNumPoints"):
            cell.SetUniformOrderFromNumPoints(count)
        cell.Initialize()
    nodes, dim = np.reshape(cell.GetParametricCoords(), (-1, 3)), cell.GetCellDimension()
    nodes[:, :dim] = bent(nodes[:, :dim])
    grid, points = vtkCommonDataModel.vtkUnstructuredGrid(), vtkPoints()
    points.SetData(numpy_to_vtk(nodes, deep=True))
    grid.SetPoints(points)
    grid.InsertNextCell(cell.GetCellType(), len(nodes), range(len(nodes)))
    writer = vtkXMLUnstructuredGridWriter() if path.suffix == ".vtu" else vtkUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetFileName(str(path))
    writer.Write()
    return path


@pytest.mark.parametrize("suffix", ["vtu", "vtk"])
@pytest.mark.parametrize(
    "cell",
    [
        *[(f"Quadratic{shape}",) for shape in ("Triangle", "Quad", "Tetra", "Wedge", "Hexahedron")],
        *[(name,) for name in ("BiQuadraticTriangle", "BiQuadraticQuad", "BiQuadraticQuadraticWedge")],
        ("TriQuadraticHexahedron",),
        *[("LagrangeTriangle", 10), ("LagrangeQuadrilateral", 16), ("LagrangeTetra", 20), ("LagrangeTetra", 35)],
        *[("LagrangeWedge", 18), ("LagrangeWedge", 40), ("LagrangeHexahedron", 27), ("LagrangeHexahedron", 64)],
    ],
    ids=lambda cell: "".join(map(str, cell)),
)
def test_vtk(tmp_path, cell, suffix):
    assert_bent(pp.read_mesh(vtk_file(tmp_path / f"a.{suffix}", *cell), curved=True))


@pytest.mark.parametrize("kind", EXODUS)
def test_exodus(tmp_path, kind):
    nodes = bent(reference_nodes(EXODUS[kind]))
    exodus(tmp_path / "a.exo", points=nodes, blocks=[(kind, [range(len(nodes))])], sides=[(1, 1)])
    assert_bent(pp.read_mesh(tmp_path / "a.exo", curved=True))


@pytest.mark.parametrize("kind", ABAQUS)
def test_abaqus(tmp_path, kind):
    nodes = bent(reference_nodes(ABAQUS[kind]))
    assert_bent(pp.read_mesh(abaqus_cells(tmp_path / "a.inp", kind, nodes, [range(len(nodes))]), curved=True))


def test_cells_whose_shape_is_not_known_are_refused(tmp_path):
    for cell, message in (
        (("BezierTriangle", 6), "takes the Lagrange cells"),
        (("QuadraticPyramid",), "Cell 0.* is a pyramid"),
        (("QuadraticLinearQuad",), "the quad with 6 nodes"),
    ):
        with pytest.raises(pp.InputError, match=message):
            pp.read_mesh(vtk_file(tmp_path / "a.vtu", *cell), curved=True)


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_an_inverted_cell_is_refused_by_number(shared_path, comm, dim):
    points, cells = ball_arrays(dim, 0)
    node = cells[2, dim + 1 :][np.linalg.norm(points[cells[2, dim + 1 :]], axis=1).argmax()]
    points[node] *= -0.1
    inverted = np.flatnonzero((cells == node).any(axis=1))[0]
    if comm.rank == 0:
        abaqus_cells(shared_path / "a.inp", "CPS6" if dim == 2 else "C3D10", points, cells, first=70)
    comm.barrier()
    with pytest.raises(pp.InputError, match=rf"Cell {inverted},.* is inverted .* element {70 + inverted}\."):
        pp.read_mesh(shared_path / "a.inp", curved=True)


@pytest.mark.parallel
@pytest.mark.parametrize(("node", "message"), [([0.5, 0.55], "in different ways"), ([0.5, np.nan], "not finite")])
def test_a_faulty_node_is_refused(node, message):
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0], [1, 0.5], [0.5, 1], [0, 0.5], [0.55, 0.5], node]
    with pytest.raises(pp.InputError, match=message):
        pp.make_mesh(points, {"triangle6": [[0, 1, 2, 4, 5, 8], [0, 2, 3, 9, 6, 7]]}, curved=True)
