"""Gmsh's parametric nodes in format 2."""

import struct

import numpy as np
import pytest

import poincare_petsc as pp
from poincare_petsc.mesh.readers import read_file

POINTS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1], [-1, -1, 1.5]])
CELLS = [[1, 2, 3, 4], [2, 3, 4, 5], [1, 2, 4, 6]]


def parametric(path, order, dims=(0, 2, 2, 1, 3, 1), count=6, lost=0):
    """`order` is "<" or ">" for a binary file. The last `lost` parameters are left out."""

    def row(codes, *values):
        return struct.pack(order + codes, *values) if order else " ".join(map(str, values)).encode() + b"\n"

    sizes = [dim % 3 for dim in dims]
    sizes[-1] -= lost
    nodes = [row("idddii" + "d" * n, i + 1, *POINTS[i], dims[i], 9, *[0.25] * n) for i, n in enumerate(sizes)]
    cells = [row("9i", *((4, 1, 1, i) if order else (i, 4, 1)), 7, *cell) for i, cell in enumerate(CELLS, 1)]
    sections = {
        b"MeshFormat": [b"2.2 1 8\n", row("i", 1)] if order else [b"2.2 0 8\n"],
        b"ParametricNodes": [b"%d\n" % count, *nodes],
        b"Elements": [b"3\n", *cells],
    }
    path.write_bytes(b"".join(b"$%s\n%s\n$End%s\n" % (name, b"".join(rows), name) for name, rows in sections.items()))
    return path


@pytest.mark.parametrize("order", ["", "<", ">"])
def test_parameters_are_skipped(tmp_path, order):
    mesh = read_file(parametric(tmp_path / "a.msh", order))
    assert np.array_equal(mesh.points, POINTS) and mesh.point_ids[mesh.cells].tolist() == CELLS
    assert [tag.number for tag in mesh.cell_tags] == [7]


@pytest.mark.parametrize("order", ["", "<"])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"dims": (0, 0, 4, 0, 0, 0)}, "entity of dimension 4"),
        ({"lost": 1}, "cut short"),
        ({"count": 7}, "cut short"),
        ({"count": 5}, "more"),
    ],
)
def test_damaged_parametric_nodes_are_refused(tmp_path, order, fault, message):
    with pytest.raises(pp.InputError, match=message):
        read_file(parametric(tmp_path / "a.msh", order, **fault))
