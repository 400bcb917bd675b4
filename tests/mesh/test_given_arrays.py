"""Arrays of any type and byte order make a mesh, and keys of a mapping may list several tags."""

import numpy as np
import pytest
from polytopal_meshes import boxes

import poincare_petsc as pp

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("real", "integer"), [("f8", "i8"), ("f4", "u8"), ("f2", "u1"), ("g", "i4"), ("i2", "u2")])
def test_types_and_byte_orders(comm, order, real, integer):
    def stored(values, kind):
        dtype = np.dtype(kind).newbyteorder(order)
        return np.frombuffer(np.asarray(values).astype(dtype).tobytes(), dtype).reshape(np.shape(values))

    mesh = pp.make_mesh(
        stored([[0, 0], [2, 0], [2, 3], [0, 3]], real),
        stored([[0, 1, 2], [0, 2, 3]], integer),
        cell_tags={"clay": stored([1], integer)},
        facet_tags={"inlet": stored([[0, 3]], integer)},
        cell_data={"k": stored([5, 7], real)},
        refine=1,
    )
    assert comm.allreduce(
        (pp.whitney(mesh).volumes * mesh.cell_data["k"])[mesh.cells_in("clay")].sum()
    ) == pytest.approx(21)


def test_masked_points_are_refused():
    with pytest.raises(pp.InputError, match="masked"):
        pp.make_mesh(np.ma.masked_equal([[0, 0], [1, 0], [0, -999]], -999), [[0, 1, 2]])


def test_keys_with_commas(comm):
    forms = pp.whitney(pp.make_mesh(*boxes(2, 2), cell_tags={"a": [0], "b": [1], "c": [2], "a,c": [3]}))
    values = forms.cell_averages(2, forms.interpolate(2, {"a, b": 1, "a,c": 2}))
    assert values == pytest.approx(np.array([1, 1, 0, 2])[forms.mesh.cell_ids])
    for key, message in ("a,d", "no cell tag 'd'"), (",", "no cell tag ','"):
        with pytest.raises(pp.InputError, match=message):
            forms.load(2, {key: 1})
    darcy = pp.Darcy(pp.read_mesh("square:3"), permeability=1, pressure={"left,right": "x"}, flux={"top, bottom": 0})
    darcy.solve(source=1)
    assert darcy.report["boundary_flux"]["left,right"] == pytest.approx(1)
