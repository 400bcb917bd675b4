"""What meshio's readers would pass over in silence."""

import pickle
import sys
from io import BytesIO, TextIOWrapper

import mesh_files as files
import meshio
import numpy as np
import pytest
from mesh_files import CELLS, POINTS

import poincare_petsc as pp
from poincare_petsc.mesh.readers import meshio_formats, meshio_process, read_file

pytestmark = pytest.mark.filterwarnings("error::poincare_petsc.PoincareWarning")

SU2 = """NDIME= 2
NELEM= 2
5 0 1 2 0
5 0 2 3 1
NPOIN= 4
0 0 0
1 0 1
1 1 2
0 1 3
NMARK= 2
MARKER_TAG= inlet
MARKER_ELEMS= 1
3 3 0
MARKER_TAG= wall
MARKER_ELEMS= 2
3 0 1
3 2 3
"""
NASTRAN = "GRID,1,,0.,0.,0.\nGRID,2,,1.,0.,0.\nGRID,3,,1.,1.,0.\nGRID,4,,0.,1.,0.\nCTRIA3,1,7,1,2,3\nENDDATA\n"
KRATOS = "Begin Nodes\n1 0 0 0\n2 1 0 0\n3 0 1 0\nEnd Nodes\nBegin Elements Triangle2D3\n1 0 1 2 3\nEnd Elements\n"
ZONE = "ZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE\n0 0\n1 0\n0 1\n1 2 3\n"
PLY = "ply\nformat binary_little_endian 1.0\nelement face 1\nproperty list uchar int vertex_indices\n"


@pytest.fixture(autouse=True)
def without_a_process(monkeypatch):
    """These files make meshio neither hang nor grow, and a process for each would take seconds."""

    def in_this_process(path, name):
        with monkeypatch.context() as patch:
            patch.setattr(meshio_process, "_limit", lambda *_: None)
            patch.setattr(sys, "stdout", TextIOWrapper(BytesIO()))
            meshio_process.main(str(path), name, "0", "0")
            return pickle.loads(sys.stdout.buffer.getvalue())

    monkeypatch.setattr(meshio_formats, "_in_child", in_this_process)


def read(path, text):
    path.write_text(text)
    return read_file(path)


def test_su2_markers_keep_their_names(tmp_path):
    assert files.facet_moments(read(tmp_path / "a.su2", SU2)) == {
        1: (1, 0),
        "inlet": (1, 0),
        2: (2, 0.5),
        "wall": (2, 0.5),
    }


def test_nastran_without_begin_bulk(tmp_path):
    assert files.cell_moments(read(tmp_path / "a.bdf", NASTRAN)) == {7: (0.5, 0.666667)}


def test_kratos_blocks_must_end(tmp_path):
    assert len(read(tmp_path / "a.mdpa", "Begin Properties 0\nBODY_FORCE 1\nEnd Properties\n" + KRATOS).cells) == 1
    with pytest.warns(pp.PoincareWarning, match="cut short"):
        read(tmp_path / "a.mdpa", KRATOS + "Begin Elem")


def test_ply_colours_are_unsigned(tmp_path):
    red = (200 + POINTS[:, 0]).astype("uint8")
    meshio.Mesh(POINTS, [("triangle", files.SKIN.astype("int32"))], {"red": red}).write(path := tmp_path / "a.ply")
    path.write_bytes(path.read_bytes().replace(b"uint8 red", b"uchar red"))
    assert read_file(path).point_data["red"].tolist() == red.tolist()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.su2", SU2.removesuffix("3 2 3\n"), "cut short"),
        ("a.su2", SU2.partition("MARKER_TAG= wall")[0], "cut short"),
        ("a.su2", "NZONE= 2\n" + 2 * SU2, "several zones"),
        ("a.dat", 'VARIABLES = "X", "Y"\n' + 2 * ZONE, "several zones"),
        ("a.bdf", "INCLUDE 'more.bdf'\n" + NASTRAN, "includes other files"),
        ("a.bdf", NASTRAN.replace("END", "CTRIA3*,2,7,1,3\n*,4\nEND"), "only 1 of its 2 elements"),
        ("a.bdf", "CORD2C,5,,0.,0.,0.,0.,0.,1.\n" + NASTRAN.replace(",,", ",5,"), "local coordinate systems"),
        ("a.bdf", "CORD2C,5,,0.,0.,0.,0.,0.,1.\nGRDSET,,5\n" + NASTRAN, "local coordinate systems"),
        ("a.mdpa", KRATOS.replace("1 0 0 0\n2 1", "2 0 0 0\n1 1"), "numbered 1, 2, 3"),
        ("a.ply", PLY + "property uchar red\nend_header\n", "further properties"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_what_meshio_would_misread_is_refused(tmp_path, name, text, message):
    with pytest.raises(pp.InputError, match=message):
        read(tmp_path / name, text)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.bdf", NASTRAN.replace("END", "RBE2,9,1,123,2\nEND"), "constraint RBE2"),
        ("a.mdpa", KRATOS.replace("Triangle2D3", "AxisymTriangle2D3"), "axisymmetric"),
        ("a.su2", SU2 + "NPERIODIC= 3\n", "periodicity"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_what_meshio_passes_over_draws_a_warning(tmp_path, name, text, message):
    with pytest.warns(pp.PoincareWarning, match=message):
        read(tmp_path / name, text)


@pytest.mark.parametrize(
    ("name", "form", "after"),
    [
        ("a.su2", "su2", b"NMARK"),
        ("a.post", "permas", b"12 5 6 8 12"),
        ("a.dat", "tecplot", b"2\n"),
        ("a.ugrid", "ugrid", b"2\n"),
        ("a.f3grid", "flac3d", b"\nZ T4 7"),
        ("a.ele", "tetgen", b"1\n"),
    ],
)
def test_cuts_that_meshio_accepts(tmp_path, name, form, after):
    path = tmp_path / name
    if form == "ugrid":  # under NumPy 2, meshio writes the names of the types into this format
        rows = [[len(POINTS), 0, 0, len(CELLS), 0, 0, 0], *POINTS, *np.add(CELLS, 1)]
        path.write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
    else:
        meshio.write(path, meshio.Mesh(POINTS, [("tetra", CELLS)]), form)
    path.write_bytes(path.read_bytes().rstrip())
    assert len(read_file(path).cells) == 12
    path.write_bytes((path.read_bytes() + b"\n").rpartition(after)[0])
    with pytest.warns(pp.PoincareWarning) as caught:
        read_file(path)
    assert "cut short" in str(caught[-1].message)


def test_binary_ply_that_lacks_a_face(tmp_path):
    files.surface(path := tmp_path / "a.ply", "ply")
    path.write_bytes(path.read_bytes()[:-13])
    with pytest.raises(pp.InputError, match="cut short"):
        read_file(path)
