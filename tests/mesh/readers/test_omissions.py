"""What a file means beyond its points and cells is named, not dropped."""

import h5py
import meshio
import numpy as np
import pytest
from mesh_files import CELLS, POINTS, exodus, written

import poincare_petsc as pp
from poincare_petsc.mesh.readers import read_file

pytestmark = pytest.mark.filterwarnings("error::poincare_petsc.PoincareWarning")

TRIANGLE = "*NODE\n1, 1., 0.\n2, 2., 0.\n3, 1., 1.\n*ELEMENT, TYPE={}\n1, 1, 2, 3\n"


def warns(path, message):
    with pytest.warns(pp.PoincareWarning, match=message):
        read_file(path)


@pytest.mark.parametrize("kind", ["CAX3", "dcax3", "CGAX3H", "ACAX3", "DCAX3E"])
def test_abaqus_elements_of_revolution(tmp_path, kind):
    (tmp_path / "a.inp").write_text(TRIANGLE.format(kind))
    warns(tmp_path / "a.inp", f"axisymmetric .its elements are {kind.upper()}")


@pytest.mark.parametrize(
    ("card", "message"),
    [
        ("*Tie, name=a", "TIE is not applied"),
        ("*Embedded Element", "EMBEDDED ELEMENT is not applied"),
        ("*Contact Pair, tied", "TIED is not applied"),
        ("*Cyclic Symmetry Model, n=4", "CYCLIC SYMMETRY MODEL is not applied"),
        ("*Model Change, remove", "stay in the mesh"),
        ("*Imperfection", "the nodes stay"),
    ],
)
def test_abaqus_keywords_that_change_the_domain(tmp_path, card, message):
    (tmp_path / "a.inp").write_text(f"{TRIANGLE.format('CPS3')}{card}\n1\n*Step\n*End Step\n")
    warns(tmp_path / "a.inp", message)


def test_exodus_axes_and_partitions(tmp_path):
    def saved(name, values):
        exodus(tmp_path / "a.e", 4, np.eye(3)[:, :2], [("TRI3", [range(3)])], [(1, 1)])
        with h5py.File(tmp_path / "a.e", "a") as file:
            file[name] = values
        return tmp_path / "a.e"

    def axes(*names):
        return saved("coor_names", np.array(names, dtype="S33").view("S1").reshape(-1, 33))

    assert len(read_file(axes("x", "y")).cells) == len(read_file(saved("el_blk_cnt_global", [1])).cells) == 1
    warns(axes("R", "Z"), "axisymmetric")
    warns(saved("el_blk_cnt_global", [4]), "one partition .* .1 of 4 elements")
    with pytest.raises(pp.InputError, match="Cartesian"):
        read_file(axes("r", "theta"))


def test_med_units_pairs_and_joints(tmp_path):
    with h5py.File(path := written(tmp_path, "hdf.med"), "a") as file:
        file["ENS_MAA/mesh"].attrs["UNI"] = np.bytes_(3 * "mm".ljust(16))
    warns(path, "coordinates in 'mm'")
    for group, message in ("EQS/mesh/ends", "periodicity"), ("JNT/mesh/next", "one partition"):
        with h5py.File(written(tmp_path, "hdf.med"), "a") as file:
            file.create_group(group)
        warns(path, message)


@pytest.mark.parametrize(("setting", "message"), [('Units="km"', "in 'km'"), ('Origin="0 5 0"', "Origin")])
def test_xdmf_units_and_origin(tmp_path, setting, message):
    path = written(tmp_path, "grids.xdmf")
    path.write_text(path.read_text().replace("<Geometry G", f"<Geometry {setting} G"))
    warns(path, message)


def test_a_piece_with_ghost_cells(tmp_path):
    ghosts = np.array([1] + 11 * [0], dtype=np.uint8)
    meshio.Mesh(POINTS, [("tetra", CELLS)], cell_data={"vtkGhostType": [ghosts]}).write(tmp_path / "a.vtu")
    warns(tmp_path / "a.vtu", "one partition")
