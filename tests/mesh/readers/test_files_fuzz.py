"""Damaged files: each is read or refused, soon and in little memory."""

import base64
import gzip
import random
import re
import struct
import tracemalloc
import zlib

import h5py
import mesh_files as files
import numpy as np
import pytest
from mesh_files import written

import poincare_petsc as pp
from poincare_petsc.mesh.readers import access, read_file
from poincare_petsc.mesh.topology import local_topology

pytestmark = pytest.mark.filterwarnings("ignore::poincare_petsc.PoincareWarning")

BILLION = 10**9
OWN_PARSERS = [name for name in files.WRITERS if not name.startswith(("hdf", "wide")) and "big-endian" not in name]


WORDS = b"0 -1 1 3 7 42 1000000000 4294967296 9223372036854775807 1e400 nan 0.5 x".split() + [b"", b"9" * 30]
INTEGERS = (0, -1, 1, 3, 42, 10**9, 2**31 - 1, -(2**31))


def mutated(data, chance):
    """The bytes with one fault: a cut, another byte, number or binary integer, or a line lost, doubled or moved."""
    at, rows = chance.randrange(len(data)), data.split(b"\n")
    row, kind = chance.randrange(len(rows)), chance.randrange(9)
    if kind == 0:
        return data[:at]
    if kind == 1:
        return data[:at] + bytes([chance.randrange(256)]) + data[at + 1 :]
    if kind == 2:
        return data[:at] + struct.pack(chance.choice(["<i", ">i", "<q"]), chance.choice(INTEGERS)) + data[at + 4 :]
    if kind == 3:
        return data[:at] + data[at + chance.randrange(1, 20) :]
    if kind == 4:
        return b"\n".join(rows[:row] + rows[row : row + 1] * chance.choice([0, 2]) + rows[row + 1 :])
    if kind == 5:
        rows.insert(chance.randrange(len(rows)), rows.pop(row))
        return b"\n".join(rows)
    number = chance.choice([*re.finditer(rb"[\d.]+", data)] or [re.match(b"", data)])
    return data[: number.start()] + chance.choice(WORDS) + data[number.end() :]


def refused_in_little_memory(path, message="Cannot read"):
    tracemalloc.start()
    try:
        with pytest.raises(pp.InputError, match=message):
            read_file(path)
        return tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", OWN_PARSERS)
def test_mutations_give_a_complex_or_an_input_error(tmp_path, name):
    path, chance, refused = written(tmp_path, name), random.Random(name), 0
    data = path.read_bytes()
    for _ in range(40):
        path.write_bytes(mutated(data, chance))
        try:
            incidence = local_topology(read_file(path)).incidence
        except pp.InputError as error:
            assert not isinstance(error.__cause__, IndexError | OverflowError | ZeroDivisionError | AssertionError)
            refused += 1
        else:
            assert (incidence[-1] @ incidence[-2]).count_nonzero() == 0
    assert refused > 0


@pytest.mark.parametrize("name", [name for name in files.WRITERS if not name.endswith((".inp", ".obj"))])
def test_a_file_that_is_cut_short_loses_no_cells_in_silence(tmp_path, name, recwarn):
    path = written(tmp_path, name)
    data, whole = path.read_bytes(), read_file(path)
    for end in np.linspace(1, len(data) - 4, 25).astype(int):
        path.write_bytes(data[:end])
        recwarn.clear()
        try:
            mesh = read_file(path)
        except pp.InputError as error:
            assert end < 100 or "cut short" in str(error)
            continue
        assert len(recwarn) or np.array_equal(mesh.points[mesh.cells], whole.points[whole.cells])
        assert all(np.array_equal(values, whole.point_data[key]) for key, values in mesh.point_data.items())


def test_a_cell_type_that_is_cut_short_is_refused(tmp_path):
    path = written(tmp_path, "text-5.vtk")
    path.write_bytes(path.read_bytes().partition(b"0\nPOINT_DATA")[0])
    assert refused_in_little_memory(path, "Cell 13 is a vertex with 4 points")


@pytest.mark.parametrize(
    ("name", "before", "form"),
    [
        ("gmsh-2.2-text.msh", b"$Nodes\n", None),
        ("gmsh-2.2-binary.msh", b"$Nodes\n", None),
        ("gmsh-4.0-text.msh", b"$Nodes\n1 ", None),
        ("gmsh-4.1-text.msh", b"$Nodes\n1 ", None),
        ("gmsh-4.1-text.msh", b"3 1 0 ", None),
        ("gmsh-4.1-binary.msh", struct.pack("<iii", 3, 1, 0), "<Q"),
        ("text.vol", b"points\n", None),
        ("text.mesh", b"Vertices\n", None),
        ("text.vtu", b'NumberOfPoints="', None),
        ("text-4.vtk", b"POINTS ", None),
        ("binary-5.vtk", b"POINTS ", None),
        ("grids-text.xdmf", b'Dimensions="', None),
        ("offset.g", b"n12\0", ">i"),
        ("text.off", b"\n", None),
    ],
)
def test_a_header_that_claims_a_billion_points(tmp_path, name, before, form):
    path = written(tmp_path, name)
    data = path.read_bytes()
    true, false = (struct.pack(form, count) if form else b"%d" % count for count in (12, BILLION))
    assert before + true in data
    path.write_bytes(data.replace(before + true, before + false, 1))
    assert refused_in_little_memory(path)


def test_binary_files_that_claim_a_billion(tmp_path):
    (tmp_path / "a.stl").write_bytes(bytes(80) + struct.pack("<I", BILLION) + bytes(50))
    assert refused_in_little_memory(tmp_path / "a.stl", f"announces {BILLION} triangles")
    (tmp_path / "a.meshb").write_bytes(struct.pack("<9i", 1, 2, 3, 20, 3, 4, 32, BILLION, 54))
    assert refused_in_little_memory(tmp_path / "a.meshb", "less than it announces")
    for name, key in ("hdf.exo", "coordx"), ("hdf.med", "ENS_MAA/mesh/" + "-0000000000000000001" * 2 + "/NOE/COO"):
        with h5py.File(written(tmp_path, name), "a") as file:
            del file[key]
            file.create_dataset(key, (BILLION,), float, chunks=True)
        assert refused_in_little_memory(tmp_path / name, "less than it announces")


@pytest.mark.parametrize("claimed", [72, 4 * BILLION])
def test_a_block_is_unpacked_no_further_than_is_credible(tmp_path, claimed):
    block = zlib.compress(bytes(60_000_000), 1)
    data = base64.b64encode(struct.pack("<4I", 1, claimed, 0, len(block)) + block).decode()
    (tmp_path / "a.vtu").write_text(
        '<VTKFile compressor="vtkZLibDataCompressor"><UnstructuredGrid><Piece NumberOfPoints="3"><Points>'
        f'<DataArray type="Float64" format="binary">{data}</DataArray></Points></Piece></UnstructuredGrid></VTKFile>'
    )
    assert refused_in_little_memory(tmp_path / "a.vtu", "less than it announces")


def test_gzip_is_unpacked_no_further_than_is_credible(tmp_path, monkeypatch):
    monkeypatch.setattr(access, "room", lambda size: 2**24)
    (tmp_path / "a.vol.gz").write_bytes(gzip.compress(bytes(2**22), 1) * 30)
    assert refused_in_little_memory(tmp_path / "a.vol.gz", "unpacks to far more")


def test_unclosed_xml_tags_are_not_searched_again_and_again(tmp_path):
    (tmp_path / "a.vtu").write_text("<AppendedData" * 300_000)
    assert refused_in_little_memory(tmp_path / "a.vtu", "valid XML")


def test_one_huge_polygon_does_not_blow_up_the_others(tmp_path):
    (tmp_path / "a.obj").write_text("v 0 0 0\n" + "f 1 1 1\n" * 20_000 + "f" + " 1" * 20_000)
    assert refused_in_little_memory(tmp_path / "a.obj", "20000 corners")
