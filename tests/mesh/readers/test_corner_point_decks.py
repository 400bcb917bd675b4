"""The keywords of decks, and the binary files."""

import subprocess
import sys

import numpy as np
import pytest
from reservoir_grids import grdecl, shattered, upright, zcorn

import poincare_petsc as pp
from poincare_petsc.mesh.readers import input_files, read_file

pytestmark = pytest.mark.filterwarnings("error")
BOXES = "DIMENS\n3 2 2 /\nDXV\n1 2 3 /\nDY\n12*5 /\nDZ\n6*1 6*2 /\nTOPS\n6*100 /\n"


@pytest.fixture
def deck(tmp_path):
    def save(text, name="case.DATA"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(text.encode())
        return tmp_path / name

    return save


def field(mesh, name):
    return mesh.cell_data[name][np.argsort(mesh.cell_ids)].tolist()


def extent(mesh):
    return np.array([mesh.points.min(axis=0), mesh.points.max(axis=0)])


@pytest.mark.parametrize(
    ("head", "metres"), [("", 1), ("FIELD\n", 0.3048), ("LAB\n", 0.01), ("FIELD\nGRIDUNIT\n'METRES  ' /\n", 1)]
)
def test_boxes_and_units(deck, head, metres):
    mesh = read_file(deck(head + BOXES + "PERMX\n12*7 /"))
    assert extent(mesh) == pytest.approx(metres * np.array([[0, 0, -103], [6, 10, -100]]))
    assert np.unique(mesh.points[:, 0]) == pytest.approx(metres * np.array([0, 1, 3, 6]))
    assert list(mesh.cell_data) == ["PERMX"] and field(mesh, "PERMX") == [7] * 12


def test_a_unit_is_never_applied_twice(deck):
    assert pp.read_mesh(deck(BOXES), length_unit="ft").extent()[1, 1] == pytest.approx(3.048)
    with pytest.raises(pp.InputError, match="own unit, ft"):
        pp.read_mesh(deck("FIELD\n" + BOXES), length_unit="ft")


def test_depths_of_the_top_corners(deck):
    mesh = read_file(deck("DIMENS\n1 1 2 /\nDXV\n1 /\nDYV\n2 /\nDZV\n1 2 /\nDEPTHZ\n10 11 12 13 /"))
    assert sorted(-mesh.points[(mesh.points[:, :2] == [1, 0]).all(axis=1), 2]) == [11, 12, 14]


@pytest.mark.parametrize(
    "text",
    [
        "PERMX\n 2*1 10*2.5 /",
        "permx 1, 1, 10*25D-1/ PORO",
        "PERMX -- a / and a '\r\n1 1-- 7 /\r\n\t10*2.5\r\n/\r\n/",
        "PERMX\n12*1 /\nPERMX\n2* 10*2.5 /",
        "PERMX\n2*1 10*2.5 /\nSKIP\nPERMX\n1 /\nENDSKIP\nPROPS\nPERMX\n?",
        "NOECHO\nRPTGRID\nDX DY /\nMAPUNITS\nMETRES /\nMAPAXES\n0 1 0 0 1 0 /\nPERMX\n2*1 10*2.5 /\nECHO",
        "EQUALS\n'PERMX' 2.5 /\n\"permx\" 1 1 2 2*1 1 1 / remark\n/",
    ],
)
def test_spellings(deck, text):
    assert field(read_file(deck(BOXES + text)), "PERMX") == [1] * 2 + [2.5] * 10


def test_edits_and_their_boxes(deck):
    edits = """
        PERMX
        1 2 3 4 5 6 7 8 9 10 11 12 /
        COPY
        PERMX PERMY /
        /
        BOX
        2 3 1 1 2 2 /
        PERMX
        80 90 /
        ADD
        PERMY 100 /
        PERMY 1000 1 1 2 2 1 2 /
        PERMX 0.5 /
        /
        COPY
        PERMY PERMX 3 3 2 2 1 1 /
        /
        ENDBOX
        MULTIPLY
        PERMX 2 4* 2 2 /
        /
        MAXVALUE
        PERMY 1005 /
        /
        EQUALS
        ACTNUM 0 1 1 1 1 1 1 /
        /
    """
    mesh = read_file(deck(BOXES + edits))
    assert field(mesh, "PERMX") == [2, 3, 4.5, 5, 6, 14, 160, 180, 21, 22, 24]
    assert field(mesh, "PERMY") == [2, 3, 1004, 5, 6, 7, 108, 109, 1005, 11, 12]


def test_includes(deck):
    files = [deck("INCLUDE\n'rock/b--c.inc' /", "rock/a.inc")]
    files += [deck("", "rock/empty.inc"), deck("RHO\n12*3 /", "rock/b--c.inc")]
    head = "RUNSPEC\nTITLE\nPERMX / DZ\nSTART\n1 JAN 2000 /\nPATHS\n'R' 'rock' /\n/\nGRID\n"
    path = deck(head + BOXES + "INCLUDE\n'$R/a.inc' /\nINCLUDE\n rock/empty.inc/\n")
    assert field(read_file(path), "RHO") == [3] * 12
    assert input_files(path) == [path, *files]


def test_includes_are_capped(deck):
    for i in range(30):
        deck(f"INCLUDE\n{i + 1}.inc /\n", f"{i}.inc")
        deck(f"INCLUDE\nw{i + 1}.inc /\n" * 9 * (i < 9), f"w{i}.inc")
    for first in ("0.inc", "w0.inc"):
        with pytest.raises(pp.InputError, match="1000 files, up to 20 deep"):
            read_file(deck(f"INCLUDE\n{first} /"))


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("FAULTS\nF 1 1 1 2 1 2 X /\n/\nMULTFLT\nF 0 /\n/", "MULTFLT"),
        ("MULTZ\n12*0.5 /\nMULTX\n12*1 /", "MULTZ"),
        ("MULTIPLY\nMULTX- 0 /\n/", "MULTX-"),
        ("EDIT\nMULTIPLY\nTRANX 2 /\n/", "TRANX"),
        ("PINCH\n0.1 GAP /", "PINCH"),
        ("OPERATE\nPERMX 6* MULTX PORO 2 /\n/", "OPERATE"),
        ("CARFIN\nA 1 1 1 1 1 1 2 2 2 /\nPORO\n8*1 /\nENDFIN", "CARFIN"),
        ("NOVELTY\n1 2 /", "NOVELTY"),
    ],
)
def test_what_is_not_applied_is_named(deck, text, name):
    with pytest.warns(pp.PoincareWarning, match=f"change the flow: {name}\\."):
        assert field(read_file(deck(f"{BOXES}{text}\nPORO\n12*2 /")), "PORO") == [2] * 12


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("PERMX\n11*1 /", "PERMX, in line 11 of case.DATA: It has 11 values, where 12"),
        ("PERMX\n" + "9" * 30 + "*1 /", "PERMX.*where 12 belong"),
        ("PERMX\n12*1\nPORO\n12*1 /", "PERMX.*slash, before 'PORO' in line 13"),
        ("PERMX\n12*1", "PERMX.*cut short"),
        ("PERMX\n0*1 12*1 /", r"PERMX.*'0\*1'"),
        ("PERMX\n12*1e999 /", "PERMX.*finite"),
        ("PERMX\n12*1 /\n5 /", "line 13: '5' stands where a keyword"),
        ("ZCORN\n95*1 /", "ZCORN has 95 values, where 96"),
        ("ZCORN\n96*1 /", "no COORD"),
        ("BOX\n1 4 1 1 1 1 /", "BOX.*I from 1 to 4"),
        ("EQUALS\nPORO 0,5 /\n/", "EQUALS.*'0,5'"),
        ("EQUALS\nPORO 1 999999999999* /\n/", "EQUALS.*too many"),
        ("EQUALS\nPORO 1 /\nPERMX\n12*1 /", "EQUALS"),
        ("COPY\nPERMX PERMY /\n/", "COPY.*PERMX has no values"),
        ("ADD\nZCORN 1 /\n/", "ADD.*ZCORN"),
        ("INCLUDE\n'absent.inc' /", r"INCLUDE.*absent\.inc does not exist"),
        ("INCLUDE\ncase.DATA /", "cycle"),
        ("DY\n11*5 6 /", r"DY may vary only with J.*\(3, 2, 2\)"),
        ("ACTNUM\n12*0 /", "no active cell"),
        ("SPECGRID\n3 2 2 1 T /", "Radial"),
        ("SPECGRID\n3 2 1 /", "3 × 2 × 1 cells here"),
    ],
)
def test_faults_are_named(deck, text, fault):
    with pytest.raises(pp.InputError, match=fault):
        read_file(deck(BOXES + text))


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("PERMX\n1 /", "SPECGRID or DIMENS"),
        ("DIMENS\n3*100000 /", "limit"),
        (BOXES.replace("6*100", "5*100 1*"), r"depth for cell \(3, 2, 1\) and 1 more"),
    ],
)
def test_a_grid_needs_a_size_and_depths(deck, text, fault):
    with pytest.raises(pp.InputError, match=fault):
        read_file(deck(text))


def test_binary_files_agree_with_text(deck, tmp_path):
    resfo = pytest.importorskip("resfo")
    pillars, depths = upright(3, 2).astype("f4"), zcorn(shattered(3, 2, 2, 0)).astype("f4")
    active, porosity = np.arange(12, dtype="i4") % 5, np.arange(12, dtype="f4")
    text = read_file(deck("FIELD\n" + grdecl(pillars, depths, ACTNUM=active, PORO=porosity)))
    arrays = {"GRIDUNIT": np.array([b"FEET    "]), "GRIDHEAD": np.array([1, 3, 2, 2], "i4"), "COORD   ": pillars}
    arrays |= {"ZCORN   ": depths, "ACTNUM  ": active, "ENDGRID ": np.zeros(0, "i4")}
    resfo.write(path := tmp_path / "a.EGRID", [(name, values.ravel()) for name, values in arrays.items()])
    resfo.write(tmp_path / "a.INIT", [("PORO    ", porosity[active > 0])])
    resfo.write(tmp_path / "more.bin", [("PORO    ", porosity)])
    for source in (path, deck("GDFILE\na.EGRID /\nIMPORT\nmore.bin /")):
        mesh = read_file(source)
        assert np.array_equal(mesh.points, text.points) and np.array_equal(mesh.cells, text.cells)
        assert field(mesh, "PORO") == field(text, "PORO")
    assert input_files(path) == [path, tmp_path / "a.INIT"]
    whole = path.read_bytes()
    for size in range(4, len(whole), 20):
        path.write_bytes(whole[:size])
        with pytest.raises(pp.InputError, match="cut short"):
            read_file(path)


@pytest.mark.slow
def test_other_meshes_do_not_import_it(deck):
    path = deck("OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n", "a.off")
    script = f"import sys, poincare_petsc as pp; pp.read_mesh({str(path)!r}); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "readers.off" in modules
    assert not any(name in modules for name in ("corner_point", "kernels.pillars", "kernels.repeats", "resfo"))
