"""The files of `write`, as VTK's own readers and `read_mesh` see them."""

from xml.etree import ElementTree

import numpy as np
import pytest
from sample_meshes import KINDS, SAMPLES, by_cell, sample_mesh
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference, vtkVersion
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import poincare_petsc as pp
from poincare_petsc.output.files import write_entities
from poincare_petsc.parallel.matrices import index_set
from poincare_petsc.parallel.runtime import MPI

pytestmark = pytest.mark.parallel


@pytest.fixture(params=["vtu", "xdmf"])
def path(request, shared_path):
    return shared_path / f"field.{request.param}"


def opened(path):
    """The grid as VTK reads it, with the sizes of the cells."""
    reader = vtkXMLUnstructuredGridReader() if path.suffix == ".vtu" else vtkXdmfReader()
    complaints = []
    for event in ("ErrorEvent", "WarningEvent"):
        reader.AddObserver(event, lambda *_: complaints.append(path))
    reader.SetFileName(str(path))
    reader.Update()
    assert not complaints
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(reader.GetOutputDataObject(0))
    sizes.Update()
    return sizes.GetOutput()


def on_cells(grid, name):
    return vtk_to_numpy(grid.GetCellData().GetArray(name))


def on_points(grid, name):
    return vtk_to_numpy(grid.GetPointData().GetArray(name))


def points_of(grid):
    return vtk_to_numpy(grid.GetPoints().GetData())


@pytest.mark.parametrize("kind", KINDS)
def test_vtk_sees_the_cells_and_the_fields(path, kind):
    if kind == "polyhedra" and path.suffix == ".xdmf":
        pytest.skip("VTK's wheel has only the reader of XDMF 2, which knows no polyhedra")
    mesh, volume = sample_mesh(kind)
    forms, width = pp.whitney(mesh), mesh.points.shape[1]
    flux = forms.interpolate(mesh.dim - 1, [1, 2, 3][:width])
    pp.write(path, forms, u=forms.interpolate(0, "x - 2*y"), flux=flux, rho=forms.interpolate(mesh.dim, 3))
    grid = opened(path)
    assert [grid.GetNumberOfPoints(), grid.GetNumberOfCells()] == [mesh.counts[0], mesh.counts[-1]]
    sizes = on_cells(grid, "Area" if mesh.dim == 2 else "Volume")
    if (vtkVersion.GetVTKMajorVersion(), vtkVersion.GetVTKMinorVersion()) < (9, 7):  # it turns wedges the other way
        sizes = sizes * [-1 if grid.GetCellType(cell) == 13 else 1 for cell in range(len(sizes))]
    assert np.allclose(sizes, by_cell(mesh, forms.volumes)) and np.isclose(sizes.sum(), volume)
    assert np.allclose(on_points(grid, "u"), points_of(grid) @ [1, -2, 0])
    assert np.allclose(on_cells(grid, "rho"), 3)
    if width == mesh.dim:
        assert np.allclose(on_cells(grid, "flux"), [1, 2, 3 * (width == 3)])
    if kind in SAMPLES:
        assert np.array_equal(points_of(grid)[:, :width], SAMPLES[kind][0])
    if kind == "solids":
        assert [grid.GetCellType(cell) for cell in range(4)] == [12, 14, 13, 10]


@pytest.mark.parametrize("shape", [(2,), (2, 2), (5,), (6,), (3, 3)])
def test_vtk_sees_arrays_of_any_width(path, shape):
    mesh = pp.read_mesh("cube:1")
    rows = np.arange(6.0 * np.prod(shape)).reshape(6, *shape)
    pp.write(path, pp.whitney(mesh), k=rows[mesh.cell_ids])
    assert np.array_equal(on_cells(opened(path), "k"), rows.reshape(6, -1))


@pytest.mark.parametrize("kind", KINDS)
def test_output_reads_back(path, kind):
    mesh, _ = sample_mesh(kind)
    forms = pp.whitney(mesh)
    tensors = np.arange(4.0).reshape(2, 2) * mesh.cell_ids[:, None, None]
    pp.write(path, forms, size=forms.volumes, tensor=tensors, odd=mesh.cell_ids % 2 == 1)
    again = pp.read_mesh(path)
    assert again.counts == mesh.counts
    assert np.allclose(again.cell_data["size"], pp.whitney(again).volumes)
    assert np.array_equal(again.cell_data["tensor"], np.arange(4) * again.cell_ids[:, None])
    assert np.array_equal(again.cell_data["odd"], again.cell_ids % 2)


@pytest.mark.parametrize(("kind", "order"), [("square:2", 2), ("square:1", 6), ("cube:1", 3), ("cube:1", 6)])
def test_vtk_sees_the_polynomials_of_higher_order(path, kind, order):
    forms = pp.whitney(pp.read_mesh(kind), order=order)
    n, lower = forms.dim, f"(x - 2*y + 0.5)^{order - 1}"
    u = forms.interpolate(0, f"(x + 2*y - 3*z)^{order}")
    pp.write(
        path, forms, u=u, v=forms.interpolate(1, [lower, 0, 0][:n]), w=forms.interpolate(n, lower), c=forms.volumes
    )
    grid = opened(path)
    x = points_of(grid)
    assert np.allclose(on_points(grid, "u"), (x @ [1, 2, -3]) ** order, atol=1e-7)
    assert np.allclose(on_points(grid, "w"), (x @ [1, -2, 0] + 0.5) ** (order - 1), atol=1e-7)
    assert np.allclose(on_points(grid, "v"), on_points(grid, "w")[:, None] * [1, 0, 0], atol=1e-7)
    sizes = on_cells(grid, "Area" if n == 2 else "Volume")
    assert np.allclose(sizes * (1 if path.suffix == ".vtu" else order**n), on_cells(grid, "c"))
    for number in range(grid.GetNumberOfCells() if path.suffix == ".vtu" else 0):
        cell, inside = grid.GetCell(number), np.zeros(3)
        weights = np.zeros(cell.GetNumberOfPoints())
        cell.EvaluateLocation(reference(0), [0.13, 0.29, 0.37 * (n == 3)], inside, weights)
        nodes = [cell.GetPointId(i) for i in range(len(weights))]
        assert np.allclose(inside, [0.58 - 0.37 * (n == 3), 0.13, 0.29, 0.37][: n + 1] @ x[nodes[: n + 1]])
        assert np.isclose(weights @ on_points(grid, "u")[nodes], (inside @ [1, 2, -3]) ** order, atol=1e-7)


@pytest.mark.filterwarnings("ignore:Cells of second", "ignore:As point data", "error:.*coincide")
@pytest.mark.parametrize("kind", ["square:2", "cube:2", "surface"])
def test_output_of_higher_order_reads_back_joined(path, kind):
    forms = pp.whitney(sample_mesh(kind)[0], order=4)
    pp.write(path, forms, u=forms.interpolate(0, "x^2"), size=forms.volumes)
    again, cut = pp.read_mesh(path), path.suffix == ".xdmf"
    assert again.counts == sample_mesh(kind, refine=2 * cut)[0].counts
    assert np.allclose(again.point_data["u"], again.points[:, 0] ** 2)
    assert np.allclose(again.cell_data["size"], pp.whitney(again).volumes * (4**again.dim if cut else 1))


@pytest.mark.parametrize("kind", ["cube-without-torus:5", "solids", "polyhedra"])
def test_the_file_does_not_depend_on_the_rank_count(comm, path, tmp_path, kind):
    (tmp_path / "serial").mkdir()
    for target, ranks in ((path, comm), (tmp_path / "serial" / path.name, MPI.COMM_SELF)):
        mesh, _ = sample_mesh(kind, comm=ranks)
        pp.write(target, pp.whitney(mesh), number=mesh.cell_ids)
    for file in (tmp_path / "serial").iterdir():
        assert file.read_bytes() == (path.parent / file.name).read_bytes()


def test_tags_read_back_even_if_they_overlap(path):
    points, cells, _ = SAMPLES["surface"]
    groups = {'Süd <&> "1"': [0, 1], 0: [2], 7: [3, 4], "both": [1, 2, 3, 7]}
    pp.write(path, pp.whitney(pp.make_mesh(points, cells, cell_tags=groups)))
    again = pp.read_mesh(path)
    for tag, members in groups.items():
        assert np.array_equal(again.cells_in(tag), np.isin(again.cell_ids, members))


def test_names_stay_text(path):
    forms = pp.whitney(pp.read_mesh("square:1"))
    names = ['a"><b c="', "&amp; ]]>", "φ/é: 1", "path", "forms", "points", "</AppendedData>"]
    path = path.with_stem("cube:4 & <é>")
    pp.write(path, forms, **{name: forms.volumes * i for i, name in enumerate([*names, "bell\a"])})
    again, grid = pp.read_mesh(path), opened(path)
    for i, name in enumerate([*names, "bell\ufffd"]):
        assert np.allclose(again.cell_data[name], i / 2) and np.allclose(on_cells(grid, name), i / 2)


def test_the_format_has_a_version(path):
    pp.write(path, pp.whitney(pp.read_mesh("square:1")))
    if path.suffix == ".vtu":
        assert opened(path).GetFieldData().GetArray("poincare_petsc_format").GetValue(0) == 1
    else:
        assert ElementTree.parse(path).find(".//Information[@Name='poincare_petsc_format']").get("Value") == "1"


def test_essential_values_pairs_and_empty_vectors(path):
    forms = pp.whitney(pp.read_mesh("square:2"), essential="boundary")
    plain = forms.mass[0].createVecLeft()
    plain.set(5)
    pp.write(path, forms, u=(0, plain), v=forms.vector(-1))
    grid = opened(path)
    assert on_points(grid, "u").tolist() == [0, 0, 0, 0, 5, 0, 0, 0, 0]
    assert grid.GetPointData().GetNumberOfArrays() == 1 and grid.GetCellData().GetArray("v") is None


def test_bad_fields_are_refused_on_all_ranks(comm, path):
    forms = pp.whitney(pp.read_mesh("square:3"))
    faults = {
        "does not know its degree": forms.mass[1].createVecLeft(),
        "not of degree 2": (2, forms.vector(1)),
        "whole number": (3, forms.vector(1)),
        "destroyed": forms.vector(1).destroy(),
        "has shape": forms.volumes[: -1 if comm.rank == comm.size - 1 else None],
        "must be a PETSc.Vec": forms.volumes * 1j,
    }
    for message, field in faults.items():
        with pytest.raises(pp.InputError, match=message):
            pp.write(path, forms, u=field)
    with pytest.raises(pp.InputError, match="must end in .vtu or .xdmf"):
        pp.write(path.with_suffix(".txt"), forms)
    with pytest.raises(pp.InputError, match="takes the forms"):
        pp.write(path, forms.mesh)
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize(("kind", "order"), [("cube:2", 1), ("cube:2", 2), ("solids", 1)])
def test_a_spanning_tree_is_written_as_its_edges(path, kind, order):
    forms = pp.whitney(sample_mesh(kind)[0], order=order)
    gradient = forms.interpolate(1, [1, np.pi, np.e])
    write_entities(path, forms, 1, tree=pp.decompose(forms).targets[1], rise=gradient)
    grid = opened(path)
    ends = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).reshape(-1, 2)
    assert len(ends) == forms.mesh.counts[1]
    assert np.allclose(on_cells(grid, "rise"), np.diff(points_of(grid)[ends], axis=1)[:, 0] @ [1, np.pi, np.e])
    tree = np.eye(grid.GetNumberOfPoints())[ends[on_cells(grid, "tree") == 1]]
    assert np.linalg.matrix_rank(tree[:, 1] - tree[:, 0]) == len(tree) == forms.mesh.counts[0] - 1


@pytest.mark.parametrize("k", range(4))
def test_only_the_members_of_a_set_are_written(comm, path, k):
    forms = pp.whitney(pp.read_mesh("cube:3"), essential="left")
    last = np.arange(forms.size(k))[-3:]
    write_entities(path, forms, k, some=index_set(comm, last if comm.rank == 0 else last[:0]))
    grid = opened(path)
    assert [grid.GetCell(cell).GetCellDimension() for cell in range(grid.GetNumberOfCells())] == [k] * 3
    assert grid.GetNumberOfPoints() <= 3 * (k + 1)


def test_an_empty_set_gives_a_file_that_opens(shared_path):
    forms, path = pp.whitney(pp.read_mesh("square:2")), shared_path / "cut.vtu"
    with pytest.raises(pp.InputError, match="no cells"):
        write_entities(path.with_suffix(".xdmf"), forms, 1, cut=forms.vector(1))
    write_entities(path, forms, 1, cut=forms.vector(1))
    assert opened(path).GetNumberOfCells() == 0
