"""One small tagged mesh, written in every format, and measures by which to compare what is read.

The bar [0, 2] × [0, 1] × [0, 1] has 12 tetrahedra. Its halves are the tags 1, "left", and 2, "right côté".
Its end at x = 0 is the facet tag 5, "inlet".
"""

import itertools
import struct

import h5py
import meshio
import numpy as np
from scipy.io import netcdf_file

POINTS = np.array(list(itertools.product(range(3), range(2), range(2))), dtype=float)
CELLS = np.array([np.cumsum([first, *steps]) for first in (0, 4) for steps in itertools.permutations((4, 2, 1))])
NUMBERS = np.repeat([1, 2], 6)
INLET = np.array([[0, 2, 3], [0, 1, 3]])
SKIN = np.array(
    [face for cell in CELLS for face in itertools.combinations(cell, 3) if np.any(np.ptp(POINTS[[*face]], axis=0) == 0)]
)
SKIN = SKIN[~(POINTS[SKIN, 0] == 1).all(axis=1)]
RIGHT = "right côté"
CONDUCTIVITY = np.arange(12) + 0.5


def measures(points, simplices):
    edges = points[simplices[:, 1:]] - points[simplices[:, :1]]
    return np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))) / [1, 1, 2, 6][edges.shape[1]]


def moments(mesh, tags, labels, rows):
    """For each number and name of a tag: the measure of its simplices, and the x of their centre."""
    found = {}
    for tag in tags:
        own = rows[np.isin(labels, tag.labels)]
        weights = measures(mesh.points, own)
        centre = weights @ mesh.points[own, 0].mean(axis=1) / weights.sum()
        found |= {key: (round(weights.sum(), 6), round(centre, 6)) for key in (tag.number, tag.name) if key is not None}
    return found


def cell_moments(mesh):
    return moments(mesh, mesh.cell_tags, mesh.cell_labels, mesh.cells)


def facet_moments(mesh):
    return moments(mesh, mesh.facet_tags, mesh.facet_labels, mesh.facets)


def lines(rows, separator=" "):
    return "".join(separator.join(f"{value:.17g}" for value in row) + "\n" for row in rows)


def numbered(rows, first=1, step=1):
    return np.column_stack([first + step * np.arange(len(rows)), rows])


class _Packer:
    """Writes numbers as text, or as bytes in some order."""

    def __init__(self, order):
        self.order = order

    def __call__(self, codes, *values):
        return struct.pack(self.order + codes, *values) if self.order else lines([values]).encode()

    def section(self, name, *parts):
        return f"${name}\n".encode() + b"".join(parts) + (b"\n" if self.order else b"") + f"$End{name}\n".encode()


def gmsh(path, version="4.1", order="", save_all=False):
    """Points are numbered 10, 20, ..., and elements from 101. `order` is "<" or ">" for a binary file."""
    pack, ids = _Packer(order), 10 * np.arange(1, 13)
    blocks = [(2, 1, 2, INLET, [5]), (3, 1, 4, CELLS[:6], [1]), (3, 2, 4, CELLS[6:], [2])]
    blocks += [(2, 2, 2, SKIN[-3:], []), (1, 1, 1, np.array([[0, 11]]), [])] if save_all else []
    count, element = sum(len(block[3]) for block in blocks), itertools.count(101)
    data = pack.section("MeshFormat", f"{version} {int(bool(order))} 8\n".encode(), pack("i", 1) if order else b"")
    data += f'$PhysicalNames\n3\n2 5 "inlet"\n3 1 "left"\n3 2 "{RIGHT}"\n$EndPhysicalNames\n'.encode()
    rows = [pack("iddd", number, *point) for number, point in zip(ids, POINTS, strict=True)]
    if version == "2.2":
        nodes, elements = [b"12\n", *rows], [b"%d\n" % count]
        for _, entity, code, cells, groups in blocks:
            elements += [pack("iii", code, len(cells), 2)] if order else []
            for cell in cells:
                values = [next(element), *([] if order else [code, 2]), sum(groups), entity, *ids[cell]]
                elements.append(pack("i" * len(values), *values))
    else:
        new = version == "4.1"
        entities = [pack("QQQQ", *(sum(block[0] == dim for block in blocks) for dim in range(4)))]
        for _, entity, _, _, groups in sorted(blocks, key=lambda block: block[0]):
            entities.append(pack(f"i6dQ{len(groups)}iQ", entity, 0, 0, 0, 2, 1, 1, len(groups), *groups, 0))
        data += pack.section("Entities", *entities)
        nodes = [pack("QQ", 1, 12), pack("iiiQ", 1, 3, 0, 12), *rows]
        if new:
            nodes = [pack("QQQQ", 1, 12, 10, 120), pack("iiiQ", 3, 1, 0, 12), pack("12Q", *ids)]
            nodes += [pack("ddd", *point) for point in POINTS]
        elements = [pack("QQQQ", len(blocks), count, 101, 100 + count) if new else pack("QQ", len(blocks), count)]
        for dim, entity, code, cells, _ in blocks:
            elements.append(pack("iiiQ", *((dim, entity) if new else (entity, dim)), code, len(cells)))
            elements += [pack("iQ"[new] * (dim + 2), next(element), *ids[cell]) for cell in cells]
    data += pack.section("Nodes", *nodes) + pack.section("Elements", *elements)
    values = [pack("id", 103 + index, value) for index, value in enumerate(CONDUCTIVITY)]
    data += pack.section("ElementData", b'1\n"k"\n1\n0\n3\n0\n1\n12\n', *values)
    values = [pack("id", number, point[0]) for number, point in zip(ids, POINTS, strict=True)]
    path.write_bytes(data + pack.section("NodeData", b'1\n"x"\n1\n0\n3\n0\n1\n12\n', *values))


def netgen(path):
    path.write_text(
        "mesh3d\ndimension\n3\n\n# surfnr bcnr domin domout np\nsurfaceelements\n2\n"
        + lines([1, 5, 1, 0, 3, *face + 1] for face in INLET)
        + "\nvolumeelements\n12\n"
        + lines([number, 4, *cell + 1] for number, cell in zip(NUMBERS, CELLS, strict=True))
        + f"\npoints\n12\n{lines(POINTS)}materials\n2\n1 left\n2 {RIGHT}\nbcnames\n1\n5\tinlet\n\nendmesh\n",
        encoding="utf-8",
    )


def abaqus(path):
    """The inlet is the face of the cells 4 and 6 that lacks their last node."""
    path.write_text(
        "*Heading\n** A bar\n*Node\n"
        + lines(numbered(POINTS, 10, 10), ", ")
        + "*Element, type=C3D4, elset=left\n"
        + lines(numbered(10 * CELLS[:6] + 10), ", ")
        + "*ELEMENT,\n TYPE=DC3D4\n"
        + lines(numbered(10 * CELLS[6:] + 10, 7), ", ")
        + f'*Elset, elset="{RIGHT}", generate\n7, 12, 1\n*Elset, elset=_inlet_S1, internal\n4, 6,\n'
        + "*Surface, type=ELEMENT, name=inlet\n_INLET_S1, S1\n*Step\n*Node Output\nU\n*End Step\n",
        encoding="utf-8",
    )


def abaqus_cells(path, kind, points, cells, first=1):
    """Any cells of one type, whose numbers start at `first`."""
    rows = "".join(", ".join(map(str, row)) + "\n" for row in numbered(np.add(cells, 1), first))
    path.write_text(f"*NODE\n{lines(numbered(points), ', ')}*ELEMENT, TYPE={kind}\n{rows}")
    return path


def exodus(path, container=2, points=POINTS, blocks=None, sides=((4, 4), (6, 4))):
    """`container` is NetCDF's version: 1, 2, 4 or 5. `blocks` are pairs of an element type and cells."""
    blocks = blocks or [("TETRA", CELLS[6:]), ("tetra4", CELLS[:6])]
    if container > 2:
        import netCDF4

        file = netCDF4.Dataset(path, "w", format="NETCDF4" if container == 4 else "NETCDF3_64BIT_DATA")
    else:
        file = netcdf_file(path, "w", version=container)

    def put(name, values):
        values = np.asarray(values)
        values = values.astype(np.int32) if values.dtype.kind == "i" else values
        for length in set(values.shape):
            if f"n{length}" not in file.dimensions:
                file.createDimension(f"n{length}", length)
        variable = file.createVariable(name, values.dtype, [f"n{length}" for length in values.shape])
        variable[:] = values
        return variable

    def put_names(name, *names):
        put(name, np.array([text.encode() for text in names], dtype="S33").view("S1").reshape(-1, 33))

    for axis, values in zip("xyz", points.T, strict=False):
        put(f"coord{axis}", values)
    for index, (name, cells) in enumerate(blocks, start=1):
        put(f"connect{index}", np.asarray(cells) + 1).elem_type = name
    put("eb_prop1", [2, 1][: len(blocks)])
    put("ss_prop1", [5])
    put_names("eb_names", *[RIGHT, "left"][: len(blocks)])
    put_names("ss_names", "inlet")
    elements, numbers = np.transpose(sides)
    put("elem_ss1", elements + (6 if points is POINTS else 0))
    put("side_ss1", numbers)
    if points is POINTS:
        put_names("name_elem_var", "k")
        put_names("name_nod_var", "x")
        put("vals_elem_var1eb1", [np.zeros(6), CONDUCTIVITY[6:]])
        put("vals_elem_var1eb2", [np.zeros(6), CONDUCTIVITY[:6]])
        put("vals_nod_var1", [np.zeros(12), POINTS[:, 0]])
    file.close()


def xdmf_with_grids(path, stored=True):
    """The mesh, its tags and a time series in grids of their own, as DOLFINx writes them."""
    file = h5py.File(path.with_name("heavy data.h5"), "w")

    def item(values):
        values, name = np.asarray(values), f"/Mesh/{len(file.get('Mesh', ()))}"
        file[name] = values
        form, text = ("HDF", f"heavy data.h5:{name}") if stored else ("XML", lines(values.reshape(len(values), -1)))
        return f'<DataItem Dimensions="{" ".join(map(str, values.shape))}" Format="{form}">{text}</DataItem>'

    def grid(name, geometry, kind, cells, values):
        topology = f'<Topology TopologyType="{kind}" NumberOfElements="{len(cells)}">{item(cells)}</Topology>'
        attribute = f'<Attribute Name="{name}" Center="Cell">{item(values)}</Attribute>' if len(values) else ""
        return f'<Grid Name="{name}" GridType="Uniform">{geometry}{topology}{attribute}</Grid>\n'

    def step(factor):
        return (
            "<Grid><xi:include xpointer=\"xpointer(/Xdmf/Domain/Grid[@GridType='Uniform'][1]/*[self::Topology or "
            f'self::Geometry])"/><Attribute Name="k" Center="Cell">{item(factor * CONDUCTIVITY)}</Attribute>'
            f'<Attribute Name="x" Center="Node">{item(factor * POINTS[:, :1])}</Attribute></Grid>\n'
        )

    shared = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
    with file:
        path.write_text(
            '<?xml version="1.0"?>\n<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>\n'
            '<Xdmf Version="3.0" xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>\n'
            + grid("mesh", f'<Geometry GeometryType="XYZ">{item(POINTS)}</Geometry>', "Tetrahedron", CELLS, [])
            + grid("halves", shared, "Tetrahedron", CELLS[::-1, ::-1], NUMBERS[::-1])
            + grid("ends", '<Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>', "Triangle", INLET, [5, 5])
            + f'<Grid GridType="Collection" CollectionType="Temporal">{step(0)}{step(1)}</Grid></Domain></Xdmf>\n'
        )


def by_meshio(path, name, key="gmsh:physical", dtype=float, **options):
    mesh = meshio.Mesh(POINTS.astype(dtype), [("triangle", INLET), ("tetra", CELLS)], {"x": POINTS[:, 0]})
    mesh.cell_data = {key: [np.array([5, 5]), NUMBERS], "k": [np.zeros(2), CONDUCTIVITY]}
    if name == "med":
        mesh.cell_tags = {1: ["left"], 2: ["right"], 5: ["inlet"]}
    meshio.write(path, mesh, name, **options)


def surface(path, name, **options):
    meshio.write(path, meshio.Mesh(POINTS, [("triangle", SKIN.astype(np.int32))]), name, **options)


def _writer(function, *arguments, **options):
    return lambda path: function(path, *arguments, **options)


VOLUMES = {
    **{
        f"gmsh-{version}-{form}.msh": _writer(gmsh, version, order, save_all=form != "binary")
        for version in ("2.2", "4.0", "4.1")
        for form, order in (("text", ""), ("binary", "<"), ("big-endian", ">"))
    },
    "text.vol": netgen,
    "text.inp": abaqus,
    "classic.e": _writer(exodus, 1),
    "offset.g": _writer(exodus, 2),
    "hdf.exo": _writer(exodus, 4),
    "wide.gen": _writer(exodus, 5),
    "grids.xdmf": xdmf_with_grids,
    "grids-text.xdmf": _writer(xdmf_with_grids, stored=False),
    "mixed.xdmf": _writer(by_meshio, "xdmf"),
    "mixed-text.xdmf": _writer(by_meshio, "xdmf", data_format="XML"),
    "mixed-raw.xmf": _writer(by_meshio, "xdmf", data_format="Binary"),
    "text.vtu": _writer(by_meshio, "vtu", binary=False),
    "zlib.vtu": _writer(by_meshio, "vtu", dtype=np.float32),
    "lzma.vtu": _writer(by_meshio, "vtu", compression="lzma"),
    "text-5.vtk": _writer(by_meshio, "vtk", binary=False),
    "binary-5.vtk": _writer(by_meshio, "vtk", dtype=np.float32),
    "text-4.vtk": _writer(by_meshio, "vtk42", binary=False),
    "binary-4.vtk": _writer(by_meshio, "vtk42"),
    "text.mesh": _writer(by_meshio, "medit", "medit:ref"),
    "double.meshb": _writer(by_meshio, "medit", "medit:ref"),
    "single.meshb": _writer(by_meshio, "medit", "medit:ref", np.float32),
    "hdf.med": _writer(by_meshio, "med", "cell_tags"),
}
SURFACES = {
    "text.stl": _writer(surface, "stl", binary=False),
    "binary.stl": _writer(surface, "stl", binary=True),
    "text.obj": _writer(surface, "obj"),
    "text.off": _writer(surface, "off"),
}
WRITERS = VOLUMES | SURFACES


def written(folder, name):
    WRITERS[name](folder / name)
    return folder / name
