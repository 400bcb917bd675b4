"""Results open whole: with their tags and their fields of higher order, and as earlier releases laid them out."""

import base64
import warnings
from functools import partial
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from commands import poincare
from mesh_files import CELLS, POINTS
from sample_meshes import KINDS, by_cell, sample_mesh
from vtkmodules.vtkFiltersCore import vtkPassThrough
from vtkmodules.vtkFiltersExtraction import vtkExtractUnstructuredGrid
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader, vtkXMLUnstructuredGridWriter

import poincare_petsc as pp
from poincare_petsc.mesh.tags import Tag, label_groups
from poincare_petsc.parallel.collective import on_root

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("error::poincare_petsc.PoincareWarning")]


@pytest.fixture(params=["vtu", "xdmf"])
def path(request, shared_path):
    return shared_path / f"field.{request.param}"


def read_with_warnings(comm, path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mesh = pp.read_mesh(path)
    return mesh, comm.bcast(" ".join(str(warning.message) for warning in caught))


def middles(mesh, tag):
    """The mean of the corners of each facet in a tag, in a fixed order."""
    facets = mesh.entities[-2]
    corners = facets.corners[: facets.owned][mesh.facets_in(tag)[: facets.owned]]
    present = (corners >= 0)[:, :, None]
    own = (mesh.points[corners] * present).sum(axis=1) / present.sum(axis=1)
    return np.unique(np.concatenate(mesh.comm.allgather(own)).round(9), axis=0)


def with_facet_tags(mesh):
    """Tags that overlap, share a name, are called like a number or like a cell tag, and lie inside."""
    keys = mesh.entities[-2].keys
    places = np.searchsorted(np.unique(np.concatenate(mesh.comm.allgather(keys))), keys)
    every = np.arange(mesh.counts[-2])
    groups = [(0, "wall", every[:2]), (4, "<é>", every[1:4]), (None, "1", every[4:5]), (None, "open", every[5:6])]
    groups += [(7, "twice", every[6:7]), (8, "twice", every[:1]), (9, None, every[::2])]
    labels, mesh.facet_tags = label_groups(len(every), groups)
    mesh.facet_labels = labels[places]
    mesh.cell_labels = (mesh.cell_ids == 0).astype(np.int32)
    mesh.cell_tags = [Tag(3, "wall", (1,))]
    return mesh, [key for group in groups for key in group[:2] if key is not None]


@pytest.mark.parametrize("kind", KINDS)
def test_facet_tags_read_back(path, kind):
    mesh, keys = with_facet_tags(sample_mesh(kind)[0])
    pp.write(path, pp.whitney(mesh))
    again = pp.read_mesh(path)
    assert again.counts == mesh.counts and set(again.cell_data) == {"cell_tags"}
    for key in keys:
        assert np.array_equal(middles(again, key), middles(mesh, key)), key
    assert len(again.facet_tags) == 8
    assert all(np.array_equal(again.cells_in(key), again.cell_ids == 0) for key in (3, "wall"))


@pytest.mark.parametrize(("kind", "order"), [("square:3", 3), ("cube:2", 2), ("surface", 2)])
def test_facet_tags_read_back_at_higher_order(comm, path, kind, order):
    mesh, keys = with_facet_tags(sample_mesh(kind)[0])
    forms = pp.whitney(mesh, order=order)
    pp.write(path, forms, u=forms.interpolate(0, "x"))
    again, told = read_with_warnings(comm, path)
    assert "facets" not in told
    for key in keys:
        found, wanted = middles(again, key), middles(mesh, key)
        assert len(found) == len(wanted) * (1 if path.suffix == ".vtu" else order ** (mesh.dim - 1))
        assert np.allclose(found.mean(axis=0), wanted.mean(axis=0))


def test_meshio_sees_the_cells_alone(comm, path):
    mesh = pp.read_mesh("cube:2")
    pp.write(path, pp.whitney(mesh), tensor=np.ones((len(mesh.cell_ids), 2, 2)))
    seen = meshio.read(path)
    assert [(block.type, len(block)) for block in seen.cells] == [("tetra", 48)]
    assert seen.cell_data["tensor"][0].shape == (48, 4)


def test_facet_tags_do_not_outlive_a_filter(comm, shared_path):
    path = shared_path / "a.vtu"
    forms = pp.whitney(pp.read_mesh("square:3"))
    pp.write(path, forms)

    def filtered(step):
        reader, writer = vtkXMLUnstructuredGridReader(), vtkXMLUnstructuredGridWriter()
        reader.SetFileName(str(path))
        step.SetInputConnection(reader.GetOutputPort())
        writer.SetInputConnection(step.GetOutputPort())
        writer.SetFileName(str(shared_path / "b.vtu"))
        writer.Write()

    on_root(comm, lambda: filtered(vtkPassThrough()))
    assert np.allclose(middles(pp.read_mesh(shared_path / "b.vtu"), "top"), middles(forms.mesh, "top"))
    renumbering = vtkExtractUnstructuredGrid()
    renumbering.CellClippingOn()
    on_root(comm, lambda: filtered(renumbering))
    again, told = read_with_warnings(comm, shared_path / "b.vtu")
    assert "facet tags are left out" in told and again.facet_tags == [] and again.counts == forms.mesh.counts


@pytest.mark.parametrize("n", [2, 3])
def test_fields_of_higher_order_are_kept_and_named(comm, path, n):
    halves = (POINTS, CELLS) if n == 3 else ([[0.0, 0], [1, 0], [1, 1], [2, 0]], [[0, 1, 2], [1, 2, 3]])
    forms = pp.whitney(pp.make_mesh(*halves), order=3)
    step = forms.interpolate(n, "x*y + (x > 1)")
    pp.write(path, forms, u=forms.interpolate(0, "x^3"), step=step, v=forms.interpolate(1, ["y^2", 0, 0][:n]))
    again, told = read_with_warnings(comm, path)
    assert f"one value for each vertex: {'u, step, v' if path.suffix == '.vtu' else 'step'}." in told
    data = {name: by_cell(again, values) for name, values in again.cell_data.items()}
    x, y, _ = np.moveaxis(data["points at nodes"].reshape(again.counts[-1], -1, 3), 2, 0)
    assert x.shape[1] == ({2: 10, 3: 20}[n] if path.suffix == ".vtu" else n + 1)
    assert np.allclose(data["step at nodes"], x * y + (x.mean(axis=1, keepdims=True) > 1))
    if path.suffix == ".vtu":
        assert np.allclose(data["u at nodes"], x**3) and np.allclose(data["v at nodes"][:, ::3], y**2)


FIRST_POINTS, FIRST_CELLS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]]), np.array([[0, 1, 2], [0, 2, 3]])
FIRST_DATA = {"cell_tags": np.array([1, 0]), "tag both": np.array([1, 1]), "k": np.arange(8.0).reshape(2, 4)}


def first_layout(path):
    """Two triangles as files without facet tags have them: a matrix has two axes, and an overlapping tag no number."""

    def array(name, values):
        if path.suffix == ".vtu":
            text = base64.b64encode(np.uint64(values.nbytes).tobytes() + values.tobytes()).decode()
            kind = values.dtype.name.title().replace("Ui", "UI")
            width = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
            return f'<DataArray Name="{name}" type="{kind}" format="binary"{width}>{text}</DataArray>'
        with h5py.File(path.with_suffix(".h5"), "a") as file:
            file[name] = values
        kind, shape = "Float" if values.dtype.kind == "f" else "Int", " ".join(map(str, values.shape))
        return (
            f'<DataItem Format="HDF" Dimensions="{shape}" DataType="{kind}" Precision="8">field.h5:/{name}</DataItem>'
        )

    if path.suffix == ".vtu":
        cells = {"connectivity": FIRST_CELLS.ravel(), "offsets": np.array([3, 6]), "types": np.uint8([5, 5])}
        return f"""<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">
            <UnstructuredGrid><FieldData>
            <DataArray Name="poincare_petsc_format" type="Int64" format="ascii" NumberOfTuples="1">1</DataArray>
            <DataArray Name="coil" type="Int64" format="ascii" NumberOfTuples="2">1 2</DataArray></FieldData>
            <Piece NumberOfPoints="4" NumberOfCells="2"><Points>{array("Points", FIRST_POINTS)}</Points>
            <Cells>{"".join(array(*pair) for pair in cells.items())}</Cells><PointData />
            <CellData>{"".join(array(*pair) for pair in FIRST_DATA.items())}</CellData>
            </Piece></UnstructuredGrid></VTKFile>"""
    fields = "".join(
        f'<Attribute Name="{name}" AttributeType="{"Matrix" if values.ndim > 1 else "Scalar"}" Center="Cell">'
        f"{array(f'cell_data/{name}', values)}</Attribute>"
        for name, values in FIRST_DATA.items()
    )
    return f"""<Xdmf Version="3.0"><Domain><Grid Name="mesh" GridType="Uniform">
        <Information Name="poincare_petsc_format" Value="1">&lt;main&gt;&lt;map key="coil" dim="2"&gt;1&lt;/map&gt;
        &lt;/main&gt;</Information>
        <Topology TopologyType="Triangle" NumberOfElements="2" NodesPerElement="3">{array("cells", FIRST_CELLS)}
        </Topology><Geometry GeometryType="XYZ">{array("points", FIRST_POINTS)}</Geometry>{fields}
        </Grid></Domain></Xdmf>"""


def test_files_of_the_first_layout_open(comm, path):
    on_root(comm, lambda: path.write_text(first_layout(path)))
    mesh = pp.read_mesh(path)
    assert {(tag.number, tag.name) for tag in mesh.cell_tags} == {(0, None), (1, "coil"), (None, "both")}
    assert by_cell(mesh, mesh.cells_in("coil")).tolist() == [True, False] and mesh.cells_in("both").all()
    assert np.array_equal(by_cell(mesh, mesh.cell_data["k"]), FIRST_DATA["k"]) and mesh.facet_tags == []


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
def test_a_case_runs_on_its_own_output(shared_path, monkeypatch, comm, suffix):
    monkeypatch.chdir(shared_path)
    case = 'problem = "darcy"\nmesh = "{}"\npermeability = "1 + x*y"\n[pressure]\nleft = 1\ntop = 0\n'
    for name, mesh in ("first", "square:4"), ("second", f"first.{suffix}"):
        on_root(comm, partial(Path(f"{name}.toml").write_text, case.format(mesh)))
    first = poincare(f"solve first.toml --output first.{suffix}")["boundary_flux"]
    comm.barrier()
    assert first["top"] > 1 and poincare("solve second.toml")["boundary_flux"] == pytest.approx(first, abs=1e-7)
