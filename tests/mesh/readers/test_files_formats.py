"""What is peculiar to each format."""

import cProfile
import itertools
import sys
from contextlib import nullcontext

import h5py
import mesh_files as files
import meshio
import numpy as np
import pytest
from mesh_files import CELLS, POINTS, cell_moments, facet_moments, lines, numbered, written
from vtkmodules import vtkCommonDataModel, vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkIdList, vtkPoints, vtkStringArray
from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid
from vtkmodules.vtkFiltersSources import vtkCellTypeSource, vtkSphereSource

import poincare_petsc as pp
from poincare_petsc.mesh.readers import formats, input_files, read_file

pytestmark = pytest.mark.filterwarnings("error::poincare_petsc.PoincareWarning")

SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]])
CUBE = np.vstack([SQUARE, SQUARE + [0, 0, 1]])
CUBE_FACES = [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]
SOLIDS = {4: CUBE[[0, 1, 3, 4]], 5: np.vstack([SQUARE, [0.5, 0.5, 1]]), 6: CUBE[[0, 1, 3, 4, 5, 7]], 8: CUBE}


@pytest.fixture
def read(tmp_path):
    def read_text(name, text, **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_file(tmp_path / name, **options)

    return read_text


@pytest.fixture
def edited(tmp_path, read):
    """Read one of the usual files after some replacements."""

    def read_edited(name, *pairs):
        text = written(tmp_path, name).read_text(encoding="utf-8")
        for old, new in pairs:
            assert old in text
            text = text.replace(old, new)
        return read(name, text)

    return read_edited


def volume(mesh):
    """Of convex polyhedra whose faces all turn one way."""
    total = 0
    for cell in mesh.points[mesh.cells] * (mesh.cells >= 0).cumprod(axis=2)[..., None]:
        total += abs(sum(np.linalg.det([face[0], a, b]) for face in cell for a, b in itertools.pairwise(face[1:])))
    return total / 6


def corners(mesh):
    """The numbers in the file of the points of each tagged facet."""
    return sorted(sorted(mesh.point_ids[row[row >= 0]].tolist()) for row in mesh.facets)


def test_gmsh_cells_in_several_groups(edited):
    copy = "201 4 2 9 1 " + lines(10 * CELLS[:1, ::-1] + 10)
    old = edited("gmsh-2.2-text.msh", ("$Elements\n18\n", "$Elements\n19\n" + copy))
    assert (len(old.cells), cell_moments(old)[1], cell_moments(old)[9][0]) == (12, (1, 0.5), round(1 / 6, 6))
    assert sorted(old.cell_data["k"]) == list(files.CONDUCTIVITY)
    new = edited("gmsh-4.1-text.msh", *((f"2 1 1 1 {n} 0\n", f"2 1 1 2 {n} -5 0\n") for n in (1, 2)))
    assert (cell_moments(new)[5], cell_moments(new)["left"], facet_moments(new)[5]) == ((2, 1), (1, 0.5), (1, 0))


def test_gmsh_warnings_and_element_numbers(edited):
    with pytest.warns(pp.PoincareWarning, match="SaveAll"):
        edited("gmsh-2.2-text.msh", *((f" 2 {n} {e} ", f" 2 0 {e} ") for n, e in ((1, 1), (2, 2), (5, 1))))
    with pytest.raises(pp.InputError, match="Cell 0 refers to point 77, .* element 103"):
        edited("gmsh-4.1-text.msh", ("103 10 ", "103 77 "))


def test_gmsh_partitions_in_files_of_their_own(edited):
    def partitioned(*owners):
        rows = "".join(f"{n} 3 {n} 1 {owner} 0 0 0 2 1 1 1 {n} 0\n" for n, owner in enumerate(owners, start=1))
        section = f"$PartitionedEntities\n2\n0\n0 0 0 2\n{rows}$EndPartitionedEntities\n"
        return edited("gmsh-4.1-text.msh", ("$Nodes", section + "$Nodes"))

    assert cell_moments(partitioned(1, 2))["left"] == (1, 0.5)
    with pytest.warns(pp.PoincareWarning, match="only one of 2 partitions"):
        partitioned(2, 2)


@pytest.mark.parametrize(
    "segments",
    [
        "edgesegmentsgi2\n1\n2 0 1 4 -1 -1 1 0 7 0 7 1\n",
        "edgesegmentsgi3\n1\n1 4 -1 -1 0 1 1\n",
    ],
)
def test_netgen_in_the_plane(read, segments):
    head = "mesh3d\ndimension\n2\nsurfaceelements\n2\n2 1 0 0 3 1 2 3\n2 1 0 0 3 1 3 4\nvolumeelements\n0\n"
    names = "materials\n1\n1 air\nbcnames\n2\n1 a\n2 in let\n"
    mesh = read("a.vol", f"{head}{segments}points\n4\n{lines(SQUARE)}{names}endmesh\n")
    assert (cell_moments(mesh)["air"], facet_moments(mesh)) == ((1, 0.5), {2: (1, 0), "in let": (1, 0)})


VTK_WRITERS = [
    ("a.vtk", {}),
    ("a.vtk", {"FileType": 2}),
    ("a.vtk", {"FileType": 2, "FileVersion": 42}),
    ("a.vtu", {"DataMode": 0}),
    ("a.vtu", {"DataMode": 1, "HeaderType": 64, "ByteOrder": 0}),
    ("a.vtu", {"EncodeAppendedData": 0, "CompressorType": 0}),
    ("a.vtu", {"CompressorType": 2, "BlockSize": 64}),
]


def by_vtk(path, data, options=()):
    kind = data.GetClassName().removeprefix("vtk") + "Writer"
    writer = getattr(vtkIOLegacy, f"vtk{kind}")() if path.suffix == ".vtk" else getattr(vtkIOXML, f"vtkXML{kind}")()
    for name, value in {"InputData": data, "FileName": str(path), **dict(options)}.items():
        getattr(writer, f"Set{name}")(value)
    assert writer.Write()
    return path


def cubes():
    """A polyhedron with faces that turn both ways, and a hexahedron on top of it."""
    grid, points, words = vtkUnstructuredGrid(), vtkPoints(), vtkStringArray()
    for point in [*CUBE, *SQUARE + [0, 0, 2]]:
        points.InsertNextPoint(point)
    points.GetData().GetRange(-1)  # leaves metadata in the file
    grid.SetPoints(points)
    grid.Allocate(2)
    stream = vtkIdList()
    for value in [6, *itertools.chain(*((4, *face) for face in CUBE_FACES))]:
        stream.InsertNextId(value)
    grid.InsertNextCell(42, stream)
    grid.InsertNextCell(12, 8, range(4, 12))
    words.SetName("rock type")
    for word in ("", "1 2"):
        words.InsertNextValue(word)
    grid.GetCellData().AddArray(words)
    return grid


@pytest.mark.parametrize(("name", "options"), VTK_WRITERS)
def test_polyhedra_as_vtk_writes_them(tmp_path, name, options):
    mesh = read_file(by_vtk(tmp_path / name, cubes(), options))
    assert (mesh.cells.shape, volume(mesh)) == ((2, 6, 4), pytest.approx(2))


def test_lz4_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "lz4.block", None)
    with pytest.raises(pp.InputError, match="pip install lz4"):
        read_file(by_vtk(tmp_path / "a.vtu", cubes(), {"CompressorType": 2}))


@pytest.mark.parametrize("code", [12, 13, 14, 25, 26, 29, 72, 73])
def test_vtk_solids_fill_their_box(tmp_path, code):
    source = vtkCellTypeSource()
    source.SetCellType(code)
    source.SetBlocksDimensions(2, 1, 1)
    source.Update()
    with pytest.warns(pp.PoincareWarning, match="straightened") if code > 20 else nullcontext():
        assert volume(read_file(by_vtk(tmp_path / "a.vtk", source.GetOutput()))) == pytest.approx(2)


@pytest.mark.parametrize("name", ["a.vtk", "a.vtp"])
def test_vtk_polygonal_data(tmp_path, name):
    source = vtkSphereSource()
    source.Update()
    mesh = read_file(by_vtk(tmp_path / name, source.GetOutput()))
    assert 2 * len(mesh.points) - len(mesh.cells) == 4
    assert np.allclose(mesh.point_data["Normals"], 2 * mesh.points, atol=1e-5)


def test_vtk_structured_grid(read):
    head = "# vtk DataFile Version 3.0\ngrid\nASCII\nDATASET STRUCTURED_POINTS\n"
    assert volume(read("a.vtk", head + "DIMENSIONS 3 2 2\nORIGIN 0 0 0\nSPACING 1 2 3\n")) == pytest.approx(12)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("kind", ["StructuredPoints", "RectilinearGrid", "StructuredGrid"])
@pytest.mark.parametrize("shape", [(4, 3, 2), (4, 1, 3)])
def test_structured_grids_as_vtk_writes_them(tmp_path, shape, kind, binary):
    grid = getattr(vtkCommonDataModel, f"vtk{kind}")()
    grid.SetDimensions(shape)
    axes = [np.arange(count) ** 2.0 for count in shape]
    if kind == "StructuredPoints":
        grid.SetOrigin(1, 2, 3)
        grid.SetSpacing(0.5, 2, 3)
    elif kind == "RectilinearGrid":
        for name, axis in zip("XYZ", axes, strict=True):
            getattr(grid, f"Set{name}Coordinates")(numpy_to_vtk(axis, deep=True))
    else:
        points = vtkPoints()
        for z, y, x in itertools.product(*axes[::-1]):
            points.InsertNextPoint(x + y, y, z)
        grid.SetPoints(points)
    bounds = np.array([[*grid.GetCell(index).GetBounds()] for index in range(grid.GetNumberOfCells())])
    lowest = numpy_to_vtk(bounds[:, ::2].copy(), deep=True)
    lowest.SetName("lowest")
    grid.GetCellData().AddArray(lowest)
    mesh = read_file(by_vtk(tmp_path / "a.vtk", grid, {"FileType": 1 + binary}))
    points = mesh.points[mesh.cells.reshape(len(bounds), -1)]
    assert np.array_equal(points.min(axis=1), mesh.cell_data["lowest"])
    assert np.array_equal(points.max(axis=1), bounds[:, 1::2])


def test_a_small_file_makes_no_huge_grid(read):
    head = "# vtk DataFile Version 3.0\ngrid\nASCII\nDATASET STRUCTURED_POINTS\n"
    with pytest.raises(pp.InputError, match="1e.09 points"):
        read("a.vtk", head + "DIMENSIONS 1000 1000 1000\nORIGIN 0 0 0\nSPACING 1 1 1\n")


@pytest.mark.parametrize("spacing", ["1 0 1", "1 1 nan", "1e60 1 1", "1 1e-30 1"])
def test_a_bad_grid_is_refused_before_it_is_built(read, monkeypatch, spacing):
    head = "# vtk DataFile Version 3.0\ngrid\nASCII\nDATASET STRUCTURED_POINTS\n"
    monkeypatch.setattr(formats, "clean", None)
    with pytest.raises(pp.InputError, match="flat|finite"):
        read("a.vtk", f"{head}DIMENSIONS 100 100 100\nORIGIN 0 0 0\nSPACING {spacing}\n")


def test_cells_that_vtk_hides(tmp_path):
    ghosts = np.array([32] + 11 * [0], dtype=np.uint8)
    meshio.Mesh(POINTS, [("tetra", CELLS)], cell_data={"vtkGhostType": [ghosts]}).write(tmp_path / "a.vtu")
    with pytest.warns(pp.PoincareWarning, match="VTK hides"):
        read_file(tmp_path / "a.vtu")


def test_the_pieces_of_a_parallel_file_are_joined(tmp_path, read):
    for index in range(2):
        piece = meshio.Mesh(POINTS[:8] + [index, 0, 0], [("tetra", CELLS[:6])], cell_data={"Region": [[index] * 6]})
        piece.write(tmp_path / f"{index}.vtu")
    pieces = '<Piece Source="0.vtu"/><Piece Source="1.vtu"/>'
    mesh = read("a.pvtu", f"<VTKFile><PUnstructuredGrid>{pieces}</PUnstructuredGrid></VTKFile>")
    assert (len(mesh.points), cell_moments(mesh)) == (12, {0: (1, 0.5), 1: (1, 1.5)})
    assert sorted(input_files(tmp_path / "a.pvtu")) == sorted(tmp_path.iterdir())


def test_which_field_makes_the_tags(tmp_path):
    def tags(**fields):
        data = {name.replace("_", " "): [values] for name, values in fields.items()}
        meshio.Mesh(POINTS, [("tetra", CELLS)], cell_data=data).write(tmp_path / "a.vtu")
        return {str(tag) for tag in read_file(tmp_path / "a.vtu").cell_tags}

    halves, thirds = files.NUMBERS, np.arange(12) // 4 + 7
    assert tags(rock=halves, k=thirds * 1.0, vtkOriginalCellIds=thirds) == {"1", "2"}
    assert tags(rock=halves, layer=thirds) == set()
    assert tags(rock=halves, Material_Ids=thirds * 1.0, tag_wet=halves - 1) == {"7", "8", "9", "wet"}
    with pytest.warns(pp.PoincareWarning, match="field 'material', not those of 'region'"):
        assert tags(region=halves, material=thirds) == {"7", "8", "9"}


def xdmf(*grids):
    return f"<Xdmf><Domain>{''.join(grids)}</Domain></Xdmf>"


def grid(points, kind, cells, extra=""):
    def item(values):
        return f'<DataItem Dimensions="{np.size(values)}">{lines([np.ravel(values)])}</DataItem>'

    return f'<Grid><Topology Type="{kind}" {extra}>{item(cells)}</Topology><Geometry>{item(points)}</Geometry></Grid>'


def test_xdmf_topologies_and_collections(read):
    stream = [16, 6, *itertools.chain(*((4, *face) for face in CUBE_FACES)), 3, 4, 0, 1, 2, 3, 2, 2, 0, 1]
    assert volume(read("a.xdmf", xdmf(grid(CUBE, "Mixed", stream)))) == pytest.approx(1)
    parts = [grid(CUBE + [x, 0, 0], "Hexahedron", np.arange(1, 9), 'BaseOffset="1"') for x in range(2)]
    mesh = read("a.xdmf", xdmf('<Grid GridType="Collection" CollectionType="Spatial">', *parts, "</Grid>"))
    assert (len(mesh.points), volume(mesh)) == (12, pytest.approx(2))
    for text, message in (
        (xdmf(*parts), "several meshes"),
        (xdmf(grid(CUBE, "Hexahedron", np.arange(1, 9))), "Cell 0 refers to point 8"),
        (xdmf(grid(CUBE, "3DSMesh", [0])), "not supported"),
        (xdmf(grid(CUBE, "Mixed", stream[:-1])), "cut short"),
    ):
        with pytest.raises(pp.InputError, match=message):
            read("a.xdmf", text)


@pytest.mark.parametrize(
    ("declarations", "refusal"),
    [
        ('<!ENTITY a "Hexahedron">', ""),
        ('<!ENTITY a SYSTEM "type.txt">', "external"),
        ('<!ENTITY b "Hexahedron"><!ENTITY a "&b;">', "nested"),
        ('<!ENTITY % b "Hexahedron">', "more than plain text"),
        (f'<!ENTITY a "Hexahedron{" " * 2**20}">', "more than 4,194,304 characters"),
    ],
    ids=lambda value: value[:20],
)
def test_xml_entities_must_be_plain_and_small(tmp_path, read, declarations, refusal):
    (tmp_path / "type.txt").write_text("Hexahedron")
    text = f"<!DOCTYPE Xdmf [{declarations}]>" + xdmf(*5 * [grid(CUBE, "&a;", range(8))])
    with pytest.raises(pp.InputError, match=refusal) if refusal else nullcontext():
        assert volume(read("a.xdmf", text)) == pytest.approx(1)


def test_xdmf_steps_that_are_parts_of_one_data_set(tmp_path, read):
    """OpenGeoSys selects them after a bar, and includes elements by their numbers. PETSc uses hyperslabs."""
    steps = np.arange(72.0).reshape(3, 8, 3)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["u"] = steps
    whole = '<DataItem Format="HDF" Dimensions="3 8 3">a.h5:/u</DataItem>'
    items = {
        "bar": '<DataItem Format="HDF" Dimensions="8 3">a.h5:/u|2 0 0:1 1 1:1 8 3:3 8 3</DataItem>',
        "slab": f'<DataItem ItemType="HyperSlab" Dimensions="1 8 2"><DataItem>1 0 0 1 1 2 1 8 2</DataItem>{whole}'
        "</DataItem>",
        "flat": f'<DataItem Dimensions="24">{lines(steps[0])}</DataItem>',
    }
    later = "".join(
        f'<include xmlns="http://www.w3.org/2001/XInclude" xpointer="element(/1/1/1/1/{child})"/>' for child in (1, 2)
    )
    later += "".join(f'<Attribute Name="{name}">{item}</Attribute>' for name, item in items.items())
    series = f'<Grid CollectionType="Temporal">{grid(CUBE, "Hexahedron", range(8))}<Grid>{later}</Grid></Grid>'
    found = {name: values.tolist() for name, values in read("a.xdmf", xdmf(series)).point_data.items()}
    assert found == {"bar": steps[2].tolist(), "slab": steps[1, :, ::2].tolist(), "flat": steps[0].tolist()}


@pytest.mark.parametrize(
    ("name", "sides"),
    [
        ("TETRA4", "124 234 134 123"),
        ("PYRAMID5", "125 235 345 145 1234"),
        ("WEDGE6", "1245 2356 1346 123 456"),
        ("HEX8", "1256 2367 3478 1458 1234 5678"),
    ],
)
def test_exodus_sides_of_solids(tmp_path, name, sides):
    points = SOLIDS[int(name[-1])]
    for number, side in enumerate(sides.split(), start=1):
        files.exodus(tmp_path / "a.e", 2, points, [(name, [range(len(points))])], [(1, number)])
        assert corners(read_file(tmp_path / "a.e")) == [[*map(int, side)]]


@pytest.mark.parametrize(
    ("name", "coordinates", "sides"),
    [("QUAD4", 2, (1, 3)), ("QUAD4", 3, (1, 3)), ("SHELL4", 3, (1, 3, 5))]
    + [("TRI3", 2, (1, 3)), ("TRI3", 3, (1, 3)), ("TRI3", 3, (3, 5)), ("TRISHELL3", 3, (3, 5))]
    + [("SHELL4", 2, (3, 5)), ("SHELL4", 2, (1, 3, 5)), ("TRISHELL3", 2, (3, 5))],
)
def test_exodus_sides_of_polygons(tmp_path, name, coordinates, sides):
    size = int(name[-1])
    files.exodus(tmp_path / "a.e", 2, SQUARE[:, :coordinates], [(name, [range(size)])], [(1, side) for side in sides])
    assert corners(read_file(tmp_path / "a.e")) == [[1, 2], [3, 4] if size == 4 else [1, 3]]


def test_exodus_shells_in_the_plane_with_only_low_sides(tmp_path):
    files.exodus(tmp_path / "a.e", 2, SQUARE[:, :2], [("SHELL4", [range(4)])], [(1, 3), (1, 4)])
    assert corners(read_file(tmp_path / "a.e")) == [[1, 2], [2, 3]]
    files.exodus(tmp_path / "a.e", 2, SQUARE[:, :2], [("SHELL4", [range(4)])], [(1, 1), (1, 3)])
    with pytest.warns(pp.PoincareWarning, match="in two ways"):
        assert corners(read_file(tmp_path / "a.e")) == [[1, 2], [3, 4]]


def test_exodus_sides_that_are_ambiguous_or_wrong(tmp_path):
    files.exodus(tmp_path / "a.e", 2, SQUARE, [("TRI3", [range(3)])], [(1, 3)])
    with pytest.warns(pp.PoincareWarning, match="in two ways"):
        read_file(tmp_path / "a.e")
    for side in (1, 7), (1, 0), (2, 1):
        files.exodus(tmp_path / "a.e", 2, CUBE, [("HEX", [range(8)])], [side])
        with pytest.raises(pp.InputError, match="side"):
            read_file(tmp_path / "a.e")


@pytest.mark.parametrize(
    ("name", "sides"),
    [
        ("C3D4", "123 124 234 134"),
        ("C3D5", "1234 125 235 345 145"),
        ("DC3D6", "123 456 1245 2356 1346"),
        ("C3D8", "1234 5678 1256 2367 3478 1458"),
        ("CPE4", "12 23 34 14"),
    ],
)
def test_abaqus_faces(read, name, sides):
    points = SQUARE[:, :2] if name == "CPE4" else SOLIDS[int(name[-1])]
    nodes = ",\n".join(map(str, range(1, len(points) + 1)))
    head = f"*NODE\n{lines(numbered(points), ',')}*ELEMENT, TYPE={name}R\n9, {nodes}\n*SURFACE, NAME=s\n"
    for number, side in enumerate(sides.split(), start=1):
        assert corners(read("a.inp", f"{head}9, S{number}\n")) == [[*map(int, side)]]


def test_abaqus_and_calculix_number_the_edges_of_shells_differently(read):
    head = f"*NODE\n{lines(numbered(SQUARE), ',')}*ELEMENT, TYPE=S4R\n9, 1, 2, 3, 4\n*SURFACE, NAME=s\n"
    for face, ends in ("E1", [1, 2]), ("S3", [1, 2]), ("E4", [1, 4]), ("S6", [1, 4]):
        assert corners(read("a.inp", f"{head}9, {face}\n")) == [ends]
    mesh = read("a.inp", f"{head}9, S2\n")
    assert ([str(tag) for tag in mesh.cell_tags], mesh.facet_tags) == (["s"], [])


def test_abaqus_sets_take_work_in_proportion(read):
    def calls(count):
        text = "*NODE\n" + lines(numbered([(x, y) for x in range(count + 1) for y in (0, 1)]), ",")
        for cell, first in enumerate(range(1, 2 * count, 2), start=1):
            text += f"*ELEMENT, TYPE=CPS4, ELSET=b{cell}\n{lines([[cell, *np.add(first, [0, 2, 3, 1])]], ',')}"
            text += f"*SURFACE, NAME=s{cell}\nb{cell}, S1\n"
        with cProfile.Profile() as profile:
            mesh = read("a.inp", text)
        assert facet_moments(mesh)[f"s{count}"] == (1, count - 0.5)
        return sum(entry.callcount for entry in profile.getstats())

    calls(1)
    assert calls(200) < 4.5 * calls(50)


ASSEMBLY = """*Part, name=P
*Node
1, 0., 0.
2, 1.d0
3, , 1.
*Element, type=CPS3, elset=all
1, 1, 2, 3
*Element, type=MASS
2, 1
*End Part
*Assembly, name=A
*Instance, name=first, part=P
*End Instance
*Instance, name=second, part=p
 3., 0., 0.
 3., 0., 0., 3., 0., 1., 90.
*End Instance
*Elset, elset=turned, instance=second
1,
*Elset, elset=both
turned, first.ALL
*Surface, name=ends
first.all, S3
second.1, S1
*End Assembly
"""


def test_abaqus_instances_are_placed_and_named(read):
    mesh = read("a.inp", ASSEMBLY)
    first, second, both = (0.5, round(1 / 3, 6)), (0.5, round(8 / 3, 6)), (1, 1.5)
    assert cell_moments(mesh) == {"first.all": first, "second.all": second, "turned": second, "all": both, "both": both}
    assert facet_moments(mesh) == {"ends": (2, 1.5)}
    with pytest.warns(pp.PoincareWarning, match=r"\*TIE is not applied"):
        read("a.inp", ASSEMBLY + "*Tie, name=t\nends, ends\n")
    with pytest.warns(pp.PoincareWarning, match="'skin' is left out"):
        read("a.inp", ASSEMBLY + "*Surface, name=skin\nboth,\n")


def test_abaqus_includes(tmp_path, read):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/nodes.txt").write_text(lines(numbered(SQUARE), ","))
    (tmp_path / "parts/mesh.inp").write_text("*NODE, INPUT=nodes.txt\n*ELEMENT, TYPE=S3\n1, 1, 2, 3")
    assert len(read("a.inp", '*Include, input="parts\\mesh.inp"\n2, 1, 3, 4\n').cells) == 2
    assert sorted(input_files(tmp_path / "a.inp")) == sorted(tmp_path.rglob("*.*"))
    (tmp_path / "side.txt").write_text("1, E2\n")
    mesh = read("a.inp", "*Include, input=parts/mesh.inp\n2, 1, 3, 4\n*Surface, name=s, input=side.txt\n")
    assert corners(mesh) == [[2, 3]]
    with pytest.raises(pp.InputError, match="includes itself"):
        read("a.inp", "*Include, input=a.inp\n")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("*Step", "*Ngen\n10, 20\n*Step", "NGEN is not supported"),
        ("*Step", "*Symmetric Model Generation, revolve\n*Step", "GENERATION is not supported"),
        ("*Node\n", "*System\n1., 0., 0.\n*Node\n", "SYSTEM is not supported"),
        ("*Node\n", "*Node, system=C\n", "Cartesian"),
        ("20, 0, 0, 1", "20, 0,0, 0,0, 1,0", "not a comma"),
        ("type=C3D4", "type=U1", "'U1' is not supported"),
        ("\n2, 10, ", "\n2, ", "Element 2 does not have the 4 nodes"),
        ("\n2, 10, ", "\n2, 11, ", "Element 2 refers to node 11"),
        ("4, 6,", "4, 60,", "element 60, which does not exist"),
        ("7, 12, 1", "7, 1", "range '7, 1'"),
        ("_S1, S1", "_S1, S5", "does not have"),
    ],
)
def test_abaqus_refuses_what_it_would_misread(edited, old, new, message):
    with pytest.raises(pp.InputError, match=message):
        edited("text.inp", (old, new))


def test_medit_layouts(read):
    head = 'MeshVersionFormatted 1\n# a note\nDimension 2 Identifier\n"End"\nVertices 4\n0 0 1 1 0 1\n.1e1 1 1 0 1 1\n'
    body = "Corners 1 1\nEdges\n1\n4 1 3\nTriangles 2\n1 2 3 0\n1 3 4 8\n"
    mesh = read("a.mesh", head + body + "End")
    assert (set(cell_moments(mesh)), facet_moments(mesh)) == ({0, 8}, {3: (1, 0)})
    for ending in "", "\n":
        assert cell_moments(read("a.mesh", head + body.rstrip() + ending)) == cell_moments(mesh)
    with pytest.warns(pp.PoincareWarning, match="cut short.*no element uses 1 of its 4 points"):
        read("a.mesh", head + "Triangles 1\n1 2 3 0\n")


@pytest.mark.parametrize("first", [0, 1])
def test_tetgen_of_second_order_with_marked_faces(tmp_path, read, first):
    tips = SOLIDS[4]
    points = np.vstack([tips, [(a + b) / 2 for a, b in itertools.combinations(tips, 2)]])
    (tmp_path / "a.node").write_text(f"# by hand\n10 3 0 0\n{lines(numbered(points, first))}")
    faces = np.array([[0, 0, 1, 2, 4, 7, 5], [1, 0, 1, 3, 4, 8, 6]]) + first
    (tmp_path / "a.face").write_text(f"2 1\n{lines(np.column_stack([faces, [6, 0]]))}")
    with pytest.warns(pp.PoincareWarning, match="higher order"):
        mesh = read("a.ele", f"1 10 1\n{first} {' '.join(str(first + node) for node in range(10))} 3\n")
    assert (cell_moments(mesh), facet_moments(mesh)) == ({3: (0.166667, 0.25)}, {6: (0.5, 0.333333)})
    assert [path.name for path in input_files(tmp_path / "a.node")] == ["a.node", "a.ele", "a.face"]


def test_netgen_with_column_titles(edited):
    mesh = edited("text.vol", ("# surfnr", " surfnr"), ("\npoints", "\n   X    Y    Z\npoints"))
    assert facet_moments(mesh) == {5: (1, 0), "inlet": (1, 0)}


def test_med_groups_overlap(tmp_path):
    mesh = meshio.Mesh(POINTS, [("tetra", CELLS)], cell_data={"cell_tags": [-files.NUMBERS]})
    mesh.cell_tags = {-1: ["left part", "all"], -2: ["all"]}
    mesh.write(tmp_path / "a.med")
    assert cell_moments(read_file(tmp_path / "a.med")) == {"left part": (1, 0.5), "all": (2, 1)}


def test_med_polyhedra_and_damaged_members(tmp_path):
    with h5py.File(tmp_path / "a.med", "w") as file:
        step = file.create_group("ENS_MAA/cube/step")
        step.parent.attrs["ESP"] = 3
        step["NOE/COO"], step["MAI/POE/NOD"] = CUBE.T.ravel(), np.ravel(CUBE_FACES) + 1
        step["MAI/POE/INN"], step["MAI/POE/IFN"] = np.arange(1, 26, 4), [1, 7]
    assert volume(read_file(tmp_path / "a.med")) == pytest.approx(1)
    with h5py.File(tmp_path / "a.med", "a") as file:
        file["ENS_MAA/cube/step/MAI/TE4"] = h5py.SoftLink("/lost")
    with pytest.raises(pp.InputError, match="damaged"):
        read_file(tmp_path / "a.med")


def test_med_in_cylindrical_coordinates(tmp_path):
    with h5py.File(written(tmp_path, "hdf.med"), "a") as file:
        file["ENS_MAA/mesh"].attrs["REP"] = 1
    with pytest.raises(pp.InputError, match="cylindrical"):
        read_file(tmp_path / "hdf.med")


def stl(name, triangles):
    loops = ("".join(f"VERTEX {lines([corner])}" for corner in triangle) for triangle in triangles)
    facets = "".join(f"FACET NORMAL 0 0 0\nOUTER LOOP\n{loop}ENDLOOP\nENDFACET\n" for loop in loops)
    return f"SOLID {name}\n{facets}ENDSOLID {name}\n"


def test_stl_merges_its_corners_and_names_its_solids(read):
    triangles = POINTS[files.SKIN] + 3e-7 * np.random.default_rng(0).random((20, 3, 3))
    end = triangles[:, :, 0].max(axis=1) < 0.5
    text = stl("Vertex End", triangles[end]) + stl("wall", triangles[~end])
    mesh = read("a.stl", text)
    assert len(mesh.points) == 12
    assert [cell_moments(mesh)[key][0] for key in ("Vertex End", 2)] == pytest.approx([1, 9], abs=1e-5)
    with pytest.warns(pp.PoincareWarning, match="Dropping 1 triangles"):
        assert len(read("a.stl", text + stl("needle", [POINTS[[0, 0, 1]]])).cells) == 20
    with pytest.warns(pp.PoincareWarning, match="coincide"):
        assert len(read("a.stl", text, merge_points=0).points) == 60


def test_binary_stl_may_start_like_text(tmp_path):
    path = written(tmp_path, "binary.stl")
    path.write_bytes(b"solid part\r".ljust(80) + path.read_bytes()[80:])
    assert len(read_file(path).points) == 12


def test_obj_indices_and_groups(read):
    mesh = read(
        "a.obj",
        "v 0 0 0 1\nv 1 0 0\nv 1 1 0\nvt 0 0\nvt 0 1\nvt 1 1\nvt 1 0\nvt .5 .5\nvn 0 0 1\ng lower all\n"
        "f -3/5/1 -2/4/1 -1/3/1\nv 0 1 0 .5 .5 .5\ng all\nusemtl red paint\nf 1//1 3//1 \\\n-1//1 # last\nl 1 2\n",
    )
    found = cell_moments(mesh)
    assert (found["all"], found["lower"], found["red paint"]) == ((1, 0.5), (0.5, 0.666667), (0.5, 0.333333))
    for index in "0", "-5", "5":
        with pytest.raises(pp.InputError, match="Cell 0 refers to point"):
            read("a.obj", f"v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 {index}\n")


def test_obj_names_with_a_number_sign(read):
    faces = "usemtl Material #1\nf 1 2 3 #1st\nusemtl Material #2 # red\nf 1 3 4\n"
    mesh = read("a.obj", "".join(f"v {lines([point])}" for point in SQUARE) + faces)
    assert cell_moments(mesh) == {"Material #1": (0.5, 0.666667), "Material #2": (0.5, 0.333333)}


def test_off_with_colours_and_polygons(read):
    points = np.column_stack([CUBE, np.ones((8, 4))])
    mesh = read("a.off", "COFF8 6 12\n" + lines(points) + lines([4, *face, 0.5, 0.5, 0.5] for face in CUBE_FACES))
    assert (mesh.cells.shape, mesh.points.tolist()) == ((6, 4), CUBE.tolist())
