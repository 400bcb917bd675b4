"""What holds for every format: the same mesh, the same tags, and clear errors."""

import codecs
import gzip
import os
import sys

import mesh_files as files
import numpy as np
import pytest
from mesh_files import RIGHT, written

import poincare_petsc as pp
from poincare_petsc.mesh.readers import input_files, meshio_formats, read_file

pytestmark = pytest.mark.filterwarnings("error::poincare_petsc.PoincareWarning")

LEFT_HALF, RIGHT_HALF, END = (1, 0.5), (1, 1.5), (1, 0)
TEXTS = [name for name in files.WRITERS if "text" in name]


def same(first, second):
    return (
        np.array_equal(first.points[first.cells], second.points[second.cells])
        and files.cell_moments(first) == files.cell_moments(second)
        and files.facet_moments(first) == files.facet_moments(second)
    )


@pytest.mark.parametrize("name", files.VOLUMES)
def test_every_format_gives_the_bar_with_its_tags_and_fields(tmp_path, name):
    mesh = read_file(written(tmp_path, name))
    assert (mesh.cells.shape, mesh.points.shape, mesh.points.dtype) == ((12, 4), (12, 3), np.float64)
    cells, facets = {}, {}
    if not name.endswith(".inp"):
        cells, facets = {1: LEFT_HALF, 2: RIGHT_HALF}, {5: END}
    if name.endswith((".msh", ".vol", ".inp", ".e", ".g", ".exo", ".gen", ".med")):
        cells |= {"left": LEFT_HALF, "right" if name.endswith(".med") else RIGHT: RIGHT_HALF}
        facets |= {"inlet": END}
    assert (files.cell_moments(mesh), files.facet_moments(mesh)) == (cells, facets)
    if not name.endswith((".vol", ".inp", ".mesh", ".meshb")):
        centres = files.POINTS[files.CELLS].sum(axis=1).tolist()
        order = [centres.index(centre) for centre in mesh.points[mesh.cells].sum(axis=1).tolist()]
        assert np.array_equal(mesh.cell_data["k"], files.CONDUCTIVITY[order])
        assert np.array_equal(mesh.point_data["x"], mesh.points[:, 0])


@pytest.mark.parametrize("name", files.SURFACES)
def test_surfaces_come_out_closed_and_outward(tmp_path, name):
    mesh = read_file(written(tmp_path, name))
    assert (mesh.dim, mesh.points.shape, mesh.cells.shape) == (2, (12, 3), (20, 3))
    assert np.linalg.det(mesh.points[mesh.cells]).sum() / 6 == pytest.approx(2)


@pytest.mark.parametrize("name", TEXTS)
def test_text_is_read_however_it_was_saved(tmp_path, name):
    path = written(tmp_path, name)
    plain, text = read_file(path), path.read_text(encoding="utf-8")
    for data in (
        text.replace("\n", "\r\n").encode(),
        text.replace("\n", "\r").encode(),
        text.replace("\n", " \t\n").encode(),
        text.rstrip().encode(),
        codecs.BOM_UTF8 + text.encode(),
        text.encode("utf-16"),
        text.encode("utf-16-be"),
        text.encode("cp1252"),
    ):
        path.write_bytes(data)
        assert same(read_file(path), plain), data[:40]


@pytest.mark.parametrize("name", ["text.vol", "binary.stl", "gmsh-4.1-binary.msh", "double.meshb", "text.inp"])
def test_upper_case_and_gzip(tmp_path, name):
    path = written(tmp_path, name)
    packed = tmp_path / f"ÜBER 1.{name.upper()}.GZ"
    packed.write_bytes(gzip.compress(path.read_bytes()))
    assert same(read_file(packed), read_file(path))


@pytest.mark.parametrize("name", ["gmsh-2.2-text.msh", "zlib.vtu", "text-4.vtk", "offset.g", "text.mesh"])
def test_the_content_wins_over_the_extension(tmp_path, name):
    assert files.cell_moments(read_file(written(tmp_path, name).rename(tmp_path / "mesh.stl")))[2] == RIGHT_HALF


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.msh", b"", "is empty"),
        ("a.doc", b"some text", "Known extensions"),
        ("a.geo", b"Point(1) = {0, 0, 0};", "Run Gmsh on it first: `gmsh -3 .*a.geo`.*Then read .*a.msh"),
        ("a.step", b"ISO-10303-21;", "Run Gmsh"),
        ("a.vtu", b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        ("a.mesh", b"MFEM mesh v1.0\n\ndimension\n2\n", "MFEM"),
        ("a.msh", b'(0 "grid")\n(2 3)\n(13 (0 1 a 0))\n', "Fluent"),
        ("a.msh", b"$MeshFormat\n3 0 8\n$EndMeshFormat\n", "format 3 is not supported"),
        ("a.med", b"some text", "not in HDF5"),
        ("a.off", b"OFF\n3 1 0\n0,5 0 0\n1 0 0\n0 1 0\n3 0 1 2\n", "'0,5' where a number belongs"),
    ],
)
def test_what_is_no_mesh_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(pp.InputError, match=f"{name}.*{message}"):
        read_file(tmp_path / name)
    assert input_files(tmp_path / name) == [tmp_path / name]


def test_what_is_no_file_is_named(tmp_path):
    os.mkfifo(tmp_path / "pipe.msh")
    for name, message in ("pipe.msh", "not a regular file"), (".", "folder"), ("lost.msh", "does not exist"):
        with pytest.raises(pp.InputError, match=message):
            read_file(tmp_path / name)


def test_a_missing_reader_says_what_to_install(tmp_path, monkeypatch):
    path = written(tmp_path, "wide.gen")
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(pp.InputError, match="pip install netCDF4"):
        read_file(path)


@pytest.mark.parametrize("name", ["grids.xdmf", "mixed.xdmf", "mixed-raw.xmf", "zlib.vtu"])
def test_input_files_are_all_that_reading_needs(tmp_path, name):
    path = written(tmp_path, name)
    assert input_files(path)[0] == path
    assert sorted(input_files(path)) == sorted(tmp_path.iterdir())


def test_a_lost_side_file_is_named(tmp_path):
    path = written(tmp_path, "grids.xdmf")
    (tmp_path / "heavy data.h5").unlink()
    with pytest.raises(pp.InputError, match="heavy data.h5 does not exist"):
        read_file(path)


@pytest.mark.parametrize(("name", "form"), [("a.msh", "ansys"), ("a.bdf", "nastran")])
def test_other_formats_go_through_meshio_in_silence(tmp_path, capfd, name, form):
    files.by_meshio(tmp_path / name, form, "nastran:ref")
    capfd.readouterr()
    mesh = read_file(tmp_path / name)
    assert files.measures(mesh.points, mesh.cells).sum() == pytest.approx(2)
    assert form == "ansys" or files.cell_moments(mesh) == {1: LEFT_HALF, 2: RIGHT_HALF}
    assert capfd.readouterr() == ("", "")


def test_flac3d_groups_span_blocks(tmp_path):
    points = "".join(f"G {row}" for row in files.lines(files.numbered(files.POINTS)).splitlines(keepends=True))
    zones = "Z B8 1 1 5 3 2 7 4 6 8\nZ T4 2 5 9 11 10\n"
    (tmp_path / "a.f3grid").write_text(f'{points}{zones}ZGROUP "tip" SLOT 1\n2\n')
    mesh = read_file(tmp_path / "a.f3grid")
    assert ([str(tag) for tag in mesh.cell_tags], (mesh.cell_labels > 0).tolist()) == (["tip"], [False, True])


def test_meshio_can_neither_hang_nor_exit(tmp_path, monkeypatch):
    monkeypatch.setattr(meshio_formats, "SECONDS", 2)
    (tmp_path / "a.mdpa").write_text("Begin Nodes\n")
    (tmp_path / "a.ply").write_text("no mesh\n")
    for name, fault in ("a.mdpa", "did not come to an end"), ("a.ply", ""):
        with pytest.raises(pp.InputError, match=f"meshio fails.*{fault}"):
            read_file(tmp_path / name)


def test_a_count_beyond_all_memory_is_a_cut(tmp_path):
    (tmp_path / "a.su2").write_text("NDIME= 2\nNPOIN= 99999999999\n0 0 0\n1 0 1\n")
    with pytest.raises(pp.InputError, match="cut short") as caught:
        read_file(tmp_path / "a.su2")
    assert "alloc" not in str(caught.value)


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["gmsh-4.1-binary.msh", "offset.g", "text.inp"])
def test_all_ranks_get_the_mesh_or_the_error(comm, shared_path, name):
    path = shared_path / name
    if comm.rank == 0:
        (shared_path / f"cut-{name}").write_bytes(written(shared_path, name).read_bytes()[:250])
    comm.barrier()
    assert list(pp.read_mesh(path, region="LEFT").counts) == [8, 19, 18, 6]
    with pytest.raises(pp.InputError, match="Cannot read"):
        pp.read_mesh(shared_path / f"cut-{name}")
