"""Meshes of polygons, polyhedra and surfaces. Each function gives `(points, cells)` for `make_mesh`.

All but the surfaces fill the unit square or cube, with about n cells along each axis.
"""

import itertools

import numpy as np
from scipy.spatial import Voronoi

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
CUBE = [(*corner, z) for z in (0, 1) for corner in SQUARE]
CUBE_FACES = [(0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7), (3, 2, 1, 0), (4, 5, 6, 7)]


def _grid(shape):
    """Integer points, and the corners of each box in VTK's order, by the box's position."""
    points = np.indices(np.add(shape, 1)).reshape(len(shape), -1).T
    corners = np.moveaxis(np.indices(shape), 0, -1)[..., None, :] + np.array(SQUARE if len(shape) == 2 else CUBE)
    return points.astype(float), np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), np.add(shape, 1))


def boxes(dim, n):
    points, cells = _grid((n,) * dim)
    return points / n, {"quad" if dim == 2 else "hexahedron": cells.reshape(-1, 2**dim)}


def shaken(mesh, amount, seed=0):
    """Move each point at random by up to `amount` along each axis, but not off the sides of the unit box."""
    points, cells = mesh
    inside = (points > 0) & (points < 1)
    return points + inside * np.random.default_rng(seed).uniform(-amount, amount, points.shape), cells


def distorted(dim, n):
    """Quadrilaterals, or hexahedra with flat faces, that do not approach parallelepipeds as n grows."""
    points, cells = _grid((n,) * dim)
    zigzag = np.where((points > 0) & (points < n), (-1) ** points, 0)
    if dim == 2:
        return (points + 0.2 * zigzag * (-1) ** points[:, ::-1]) / n, boxes(2, n)[1]
    points[:, :2] += 0.2 * zigzag[:, :2] * (-1) ** points[:, 1::-1]
    points[:, 2] += 0.3 * zigzag[:, 2] * (points[:, 0] + points[:, 1] - n) / n
    return points / n, boxes(3, n)[1]


def bent(n, amount=0.04):
    """Hexahedra under a smooth map. Their faces are warped, and less so as n grows."""
    points, cells = boxes(3, n)
    bump = np.where((points > 0) & (points < 1), np.sin(np.pi * points), 0)
    return points + amount * bump * np.cos(3 * np.roll(points, 1, axis=1) + 2 * np.roll(points, 2, axis=1)), cells


def prisms(n):
    points, cells = distorted(3, n)
    return points, {"wedge": cells["hexahedron"][:, [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]].reshape(-1, 6)}


def _cones(points, hexahedra):
    """The points with the centres of some hexahedra, and (hexahedra, 6, 5) pyramids about those."""
    apexes = np.broadcast_to(len(points) + np.arange(len(hexahedra))[:, None, None], (len(hexahedra), 6, 1))
    return np.vstack([points, points[hexahedra].mean(axis=1)]), np.dstack([hexahedra[:, CUBE_FACES], apexes])


def pyramids(n):
    points, cells = distorted(3, n)
    points, cones = _cones(points, cells["hexahedron"])
    return points, {"pyramid": cones.reshape(-1, 5)}


def mixture(dim, n):
    """Triangles and quadrilaterals; or tetrahedra, pyramids, prisms and hexahedra. It needs n ≥ 2."""
    points, cells = distorted(dim, n)[0], _grid((n,) * dim)[1]
    split = np.indices((n, n)).sum(axis=0) % 2 == 0
    if dim == 2:
        return points, {"triangle": cells[split][:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3), "quad": cells[~split]}
    wedges = cells[split, 1:][..., [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]]
    points, cones = _cones(points, cells[split, 0])
    return points, {
        "hexahedron": cells[~split].reshape(-1, 8),
        "wedge": wedges.reshape(-1, 6),
        "pyramid": cones[:, :5].reshape(-1, 5),
        "tetra": cones[:, 5][:, [[0, 1, 2, 4], [0, 2, 3, 4]]].reshape(-1, 4),
    }


def voronoi(dim, n, seed=0):
    """The Voronoi cells of a shaken lattice. Some of their edges and faces are tiny."""
    sites = np.indices((n,) * dim).reshape(dim, -1).T
    sites = (sites + np.random.default_rng(seed).uniform(0.15, 0.85, sites.shape)) / n
    mirrored = [np.where(np.arange(dim) == axis, 2 * wall - sites, sites) for axis in range(dim) for wall in (0, 1)]
    near = [image[np.abs(image - sites).max(axis=1) < 4 / n] for image in mirrored]
    diagram = Voronoi(np.vstack([sites, *near]))
    points = diagram.vertices
    points = np.where(np.abs(points - np.round(points)) < 1e-10, np.round(points), points)

    def cycle(corners, normal):
        x = points[corners] - points[corners].mean(axis=0)
        x = np.pad(x, [(0, 0), (0, 3 - dim)])
        return np.array(corners)[np.argsort(np.arctan2(x @ np.cross(normal, x[0]), x @ x[0]))].tolist()

    if dim == 2:
        return points, {"polygon": [cycle(diagram.regions[r], (0, 0, 1)) for r in diagram.point_region[: len(sites)]]}
    cells = [[] for _ in sites]
    for pair, corners in zip(diagram.ridge_points, diagram.ridge_vertices, strict=True):
        if pair.min() < len(sites):
            normal = diagram.points[pair[0]] - diagram.points[pair[1]]
            face = cycle(corners, normal / np.linalg.norm(normal))
            for site in pair[pair < len(sites)]:
                cells[site].append(face)
    return points, {"polyhedron": cells}


def _tiled(n, tile, size):
    """n by n copies of polygons that fill a square of this integer size."""
    points, _ = _grid((n * size,) * 2)
    copies = itertools.product(range(0, n * size, size), range(0, n * size, size), tile)
    return points / (n * size), [[(i + x) * (n * size + 1) + j + y for x, y in outline] for i, j, outline in copies]


def _in(dim, n, points, polygons):
    """The polygons, or n layers of prisms over them."""
    return (points, {"polygon": polygons}) if dim == 2 else extruded(points, polygons, n)


def extruded(points, polygons, n):
    """n layers of prisms over polygons, between z = 0 and z = 1."""
    step, cells = len(points), []
    for layer, polygon in itertools.product(range(n), polygons):
        low = [corner + layer * step for corner in polygon]
        walls = [[a, b, b + step, a + step] for a, b in zip(low, low[1:] + low[:1], strict=True)]
        cells.append([low, [corner + step for corner in low], *walls])
    heights = np.repeat(np.linspace(0, 1, n + 1), step)
    return np.column_stack([np.tile(points, (n + 1, 1)), heights]), {"polyhedron": cells}


def nonconvex(dim, n):
    """Pairs of a U and the block in it, which share three facets. The centroid of the U lies outside it."""
    u = [(0, 0), (1, 0), (4, 0), (5, 0), (5, 5), (4, 5), (4, 1), (1, 1), (1, 5), (0, 5)]
    return _in(dim, n, *_tiled(n, [u, [(1, 1), (4, 1), (4, 5), (1, 5)]], 5))


def interlocked(dim, n):
    """Pairs of cells that share four facets, two of them in one plane."""
    seam = [(4, 2), (2, 3), (2, 2), (2, 1), (0, 2)]
    return _in(dim, n, *_tiled(n, [[(0, 0), (4, 0), *seam], [*seam[::-1], (4, 4), (0, 4)]], 4))


def clasped(dim):
    """Two cells in the shape of a C. They share two facets, and leave a hole between them."""
    lower = [(0, 0), (4, 0), (4, 2), (3, 2), (3, 1), (1, 1), (1, 2), (0, 2)]
    return _in(dim, 1, *_tiled(1, [lower, [(x, 4 - y) for x, y in lower]], 4))


def _skin(solid, triangles):
    """The boundary of a set of unit cubes."""
    points, cells = _grid(solid.shape)
    faces = cells[solid][:, CUBE_FACES].reshape(-1, 4)
    _, first, counts = np.unique(np.sort(faces, axis=1), axis=0, return_index=True, return_counts=True)
    used, quads = np.unique(faces[first[counts == 1]].ravel(), return_inverse=True)
    quads = quads.reshape(-1, 4)
    return points[used], {"triangle": quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)} if triangles else {"quad": quads}


def surface_of_genus(genus, triangles=True):
    """The closed surface of a plate with this many holes."""
    solid = np.ones((2 * genus + 1, 3, 1), dtype=bool)
    solid[1::2, 1] = False
    return _skin(solid, triangles)


def sphere(n, triangles=True):
    """The unit sphere, from a cube with n by n squares on each side. The quadrilaterals are warped."""
    points, cells = _skin(np.ones((n, n, n), dtype=bool), triangles)
    points = np.tan((points / n - 0.5) * np.pi / 2)
    return points / np.linalg.norm(points, axis=1, keepdims=True), cells


def tube(n, triangles=True):
    """An open cylinder of radius 1 between z = 0 and z = 1, with 6n by n flat quadrilaterals."""
    points, quads = _grid((6 * n, n))
    points, quads = points[: -(n + 1)], quads.reshape(-1, 4) % (6 * n * (n + 1))
    angles = points[:, 0] * np.pi / (3 * n)
    cells = {"triangle": quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)} if triangles else {"quad": quads}
    return np.column_stack([np.cos(angles), np.sin(angles), points[:, 1] / n]), cells
