"""Discs, cylinders and balls with regions, for magnetostatics."""

import itertools

import numpy as np
from polytopal_meshes import CUBE

import poincare_petsc as pp

MU0 = 4e-7 * np.pi
STEEL = [[0, 0], [100, 0.6], [250, 1.1], [500, 1.35], [2000, 1.6], [20000, 1.9]]


def regions(shape, tags, *, round_axes=0, keep=None, boxes=False, scale=1.0):
    """A mesh of [-1, 1]ⁿ with `shape` boxes, whose squares or cubes about the origin become circles or spheres.

    `round_axes` says how many axes take part in that. `keep` and the values of `tags` pick cells, given r, the radius
    in those axes, and x, the centre before rounding. The rest is "air". Each side is a facet tag such as "x-".
    """
    dim, shape = len(shape), np.array(shape)
    points = 2 * np.indices(shape + 1).reshape(dim, -1).T / shape - 1
    lowest = np.indices(shape).reshape(dim, -1).T
    centres = (2 * lowest + 1) / shape - 1
    if boxes:
        steps = np.broadcast_to(np.array(CUBE)[: 2**dim, :dim], (len(lowest), 1, 2**dim, dim))
    else:  # the diagonals point away from the origin, so that no cell straddles a crease of the rounding
        paths = [np.tril(np.ones((dim + 1, dim), int), -1)[:, order] for order in itertools.permutations(range(dim))]
        steps = np.array(paths) ^ (centres < 0)[:, None, None]
    cells = np.ravel_multi_index(np.moveaxis(lowest[:, None, None] + steps, -1, 0), shape + 1)
    x, cells = np.repeat(centres, cells.shape[1], axis=0).T, cells.reshape(-1, cells.shape[2])
    r = np.abs(x[: round_axes or dim]).max(axis=0)
    if keep:
        x, r, cells = x[:, keep(r, x)], r[keep(r, x)], cells[keep(r, x)]
    masks = {name: pick(r, x) for name, pick in tags.items()}
    masks["air"] = ~np.any([np.zeros(len(r), bool), *masks.values()], axis=0)
    sides = {}
    for axis, (sign, end) in itertools.product(range(dim), {"-": -1, "+": 1}.items()):
        on = points[cells, axis] == end
        corners = 2 ** (dim - 1) if boxes else dim
        if len(facets := cells[on & (on.sum(axis=1) == corners)[:, None]].reshape(-1, corners)):
            sides["xyz"[axis] + sign] = facets
    if round_axes:
        part = points[:, :round_axes]
        part *= (np.abs(part).max(axis=1) / np.maximum(np.linalg.norm(part, axis=1), 1e-9))[:, None]
    kind = {2: ("triangle", "quad"), 3: ("tetra", "hexahedron")}[dim][boxes]
    masks = {name: mask for name, mask in masks.items() if mask.any()}
    return pp.make_mesh(scale * points, {kind: cells}, cell_tags=masks, facet_tags=sides)


def ring(inner, outer, bottom, top):
    return lambda r, x: (inner < r) & (r < outer) & (bottom < x[2]) & (x[2] < top)


def toroid(n):
    """A "core" with 2/5 < r < 3/5 and |z| < 1/3, in a "winding" and air, with n cells across."""
    core, outline = ring(0.4, 0.6, -1 / 3, 1 / 3), ring(0.2, 0.8, -2 / 3, 2 / 3)
    tags = {"core": core, "winding": lambda r, x: outline(r, x) & ~core(r, x)}
    return regions((10 * n, 10 * n, 6 * n), tags, round_axes=2)


def transformer(n, **options):
    """A closed "core" in the plane y = 0, with a "coil" around its right limb. n is a multiple of 12."""

    def frame(a, b, c, thickness):
        distance = np.maximum(np.abs(a), np.abs(b))
        return (np.abs(distance - 5 / 12) < 1 / 12) & (np.abs(c) < thickness)

    tags = {
        "core": lambda r, x: frame(x[0] + 1 / 6, x[2], x[1], 1 / 6),
        "coil": lambda r, x: frame(x[0] - 1 / 3, x[1], x[2], 1 / 6),
    }
    return regions((n, n, n), tags, **options)


def mean(solver, values, tag):
    """The mean over a region of values on the cells."""
    weights = solver.forms.volumes * solver.forms.mesh.cells_in(tag)
    return solver.comm.allreduce(weights @ values) / solver.comm.allreduce(weights.sum())
