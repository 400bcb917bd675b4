"""Glue pairs of sides of a mesh. Everything here is collective.

Entities take their orientation from the order of their corners' numbers. So the points are first numbered anew, class
by class. Partners then list their corners alike, and their unknowns agree one by one, at any order and on any cell.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base.arrays import Array, find_rows, padded, renumbered, scrambled
from ..base.errors import InputError
from ..parallel.exchange import Route
from ..parallel.runtime import MPI
from .axis import revolve
from .geometry import corner_means
from .gluing import Classes, Gluing, Links, Pair
from .mesh import Mesh
from .sides import Side, find_motion, first_of, partners, tolerance
from .validation.flatness import place


def glued(mesh: Mesh, pairs: Sequence[Pair]) -> Mesh:
    """A periodic mesh with the cells of one that is not, in the same order. Refuses sides that do not match."""
    if not pairs:
        return mesh
    sides = _checked_sides(mesh, pairs)
    pairs = [pair._replace(motion=find_motion(*two, pair)) for pair, two in zip(pairs, sides, strict=True)]
    result = Mesh(mesh.comm, replace(mesh.as_data(), point_ids=_ids_by_class(mesh, pairs, sides)))
    result.source_files = mesh.source_files
    if mesh.axisymmetric:
        _refuse_off_axis(pairs, tolerance(*sides[0]))
        revolve(result)
    _attach(result, pairs, whole=True)
    return result


def inherit_gluing(part: Mesh, whole: Mesh) -> None:
    """Glue some cells of a mesh, with its point numbers, wherever they have both facets of a pair."""
    if whole.gluing:
        _attach(part, whole.gluing.pairs, whole=False)


def _refuse_off_axis(pairs: Sequence[Pair], gap: float) -> None:
    for pair in pairs:
        if pair.motion is not None and (pair.motion.turns() or abs(pair.motion.shift[0]) > gap):
            raise InputError(f"{pair} is {pair.motion}, but an axisymmetric mesh can only repeat along its axis, y.")


def _checked_sides(mesh: Mesh, pairs: Sequence[Pair]) -> list[tuple[Side, Side]]:
    taken, sides = np.full(len(mesh.exterior), -1), []
    names: list[str | int] = []
    for pair in pairs:
        for tag in (pair.source, pair.image):
            try:
                facets = mesh.tagged_facets(tag)
            except InputError as error:
                raise InputError(f"{pair}: {error}") from None
            if not mesh.comm.allreduce(int(facets.any())):
                raise InputError(f"{pair}: the tag '{tag}' has no facets in this mesh or region.")
            if mesh.comm.allreduce(int((facets & ~mesh.exterior).any())):
                raise InputError(f"{pair}: the tag '{tag}' has facets inside the mesh. Only boundary can be glued.")
            if (other := mesh.comm.allreduce(int(taken[facets].max(initial=-1)), op=MPI.MAX)) >= 0:
                raise InputError(f"{pair}: '{tag}' has facets that are already glued, as part of '{names[other]}'.")
            taken[facets] = len(names)
            names.append(tag)
            sides.append(Side(mesh, facets))
    return list(zip(sides[::2], sides[1::2], strict=True))


def _ids_by_class(mesh: Mesh, pairs: list[Pair], sides: list[tuple[Side, Side]]) -> Array:
    """Numbers for the local points that keep each class together. Within one, those on more images come later."""
    comm, vertices, links = mesh.comm, mesh.entities[0], []
    height = np.zeros(len(vertices))
    for i, (pair, (source, image)) in enumerate(zip(pairs, sides, strict=True)):
        assert pair.motion is not None
        found = partners(source, image, pair.motion, tolerance(source, image))
        links.append(Links(source.owned[0], found[:, 1], found[:, 2], np.ones(len(found), np.int64)))
        height += 2.0**-i * (1.0 * image.masks[0] - source.masks[0])
    roots = _classes(mesh, 0, links).update(vertices.keys.astype(np.int64))
    members = np.unique(np.concatenate([side.owned[0] for two in sides for side in two]))
    route = Route(comm, roots[members] % comm.size)
    keys, heights, classes = (route.send(values[members]) for values in (vertices.keys, height, roots))
    order, slots = np.lexsort((keys, heights, classes)), np.empty(len(keys), np.int64)
    slots[order] = np.arange(len(order)) - np.searchsorted(classes[order], classes[order])
    largest = comm.allreduce(int(slots.max(initial=0)), op=MPI.MAX) + 1
    # Ranks share work by the remainders of these numbers, so the other points must not all get the same.
    ids = largest * roots + scrambled(roots) % largest
    ids[members] = largest * roots[members] + route.answer(slots)
    return vertices.halo.update(ids)


def _classes(mesh: Mesh, k: int, links: list[Links]) -> Classes:
    """From links that are listed at one of their ends."""
    ahead = Links(*(np.concatenate(parts).astype(np.int64) for parts in zip(*links, strict=True)))
    route = Route(mesh.comm, ahead.ranks)
    back = route.send(ahead.places), route.senders, route.send(ahead.entities), route.send(ahead.signs)
    both = Links(*(np.concatenate(parts) for parts in zip(ahead, back, strict=True)))
    return Classes(mesh.comm, mesh.entities[k].keys, mesh.entities[k].halo, both)


def _attach(mesh: Mesh, pairs: list[Pair], whole: bool) -> None:
    """Find the partners of all entities. In a mesh that is not `whole`, facets without one stay boundary."""
    n, facets = mesh.dim, np.zeros_like(mesh.exterior)
    links: list[list[Links]] = [[] for _ in range(n)]
    for pair in pairs:
        source, image = (Side(mesh, mesh.tagged_facets(tag)) for tag in pair[:2])
        if not all(mesh.comm.allreduce(len(side.keys)) for side in (source, image)):
            continue
        assert pair.motion is not None
        gap = tolerance(source, image)
        ahead, back = _images(source, image, pair, gap), _images(image, source, _reversed(pair), gap)
        matched = [_matched(source, image, ahead, pair, whole), _matched(image, source, back, _reversed(pair), whole)]
        source, image = Side(mesh, matched[0]), Side(mesh, matched[1])
        facets |= matched[0] | matched[1]
        for k in range(n):
            found = _entity_partners(source, image, k, ahead)
            if whole and k and mesh.bulges is not None:
                _check_bulges(source, k, found, pair, gap)
            links[k].append(Links(source.owned[k], found[:, 0], found[:, 1], np.full(len(found), pair.sign)))
    if links[0]:
        mesh.gluing = Gluing(pairs, [_classes(mesh, k, links[k]) for k in range(n)], facets)
        mesh.exterior = mesh.exterior & ~facets


def _check_bulges(source: Side, k: int, found: Array, pair: Pair, gap: float) -> None:
    """Refuse curved k-entities whose partners curve otherwise."""
    mesh, own, route = source.mesh, source.owned[k], Route(source.mesh.comm, found[:, 0])
    assert mesh.bulges is not None and pair.motion is not None
    bulges, part = mesh.bulges[k], mesh.entities[k]
    theirs = route.answer(bulges[route.send(found[:, 1])])
    bad = own[np.linalg.norm(bulges[own] @ pair.motion.rotation.T - theirs, axis=1) > gap]
    if mesh.comm.allreduce(len(bad)):
        nodes = corner_means(part.corners[bad], mesh.entities[0].keys, mesh.points) + bulges[bad]
        node = place(first_of(mesh.comm, part.keys[bad], nodes))
        raise InputError(f"{pair}: the point {node} of '{pair.source}' has no partner: the sides curve differently.")


def _reversed(pair: Pair) -> Pair:
    assert pair.motion is not None
    return Pair(pair.image, pair.source, pair.sign, pair.motion.inverse())


def _images(source: Side, image: Side, pair: Pair, gap: float) -> Array:
    """For each local point, the number of its partner, or -1."""
    assert pair.motion is not None
    keys = np.full(len(source.mesh.points), -1, np.int64)
    keys[source.owned[0]] = partners(source, image, pair.motion, gap)[:, 0]
    return source.mesh.entities[0].halo.update(keys)


def _matched(source: Side, image: Side, images: Array, pair: Pair, whole: bool) -> Array:
    """Mask of the local facets of the source that have a partner. In a `whole` mesh all must, and it must fit."""
    mesh, own = source.mesh, source.owned[-1]
    found, facets = _entity_partners(source, image, mesh.dim - 1, images), mesh.entities[-2]
    faults = (
        (found[:, 0] < 0, "has no partner, though its corners have. The sides must be cut into facets alike."),
        (found[:, 2] == 0, "and its partner have corners that are glued to each other in another order. Refine."),
        (found[:, 3] == source.outward, "and its partner face the same way, so their cells would overlap."),
    )
    for bad, fault in faults if whole else ():
        if mesh.comm.allreduce(int(bad.any())):
            middles = corner_means(facets.corners[own[bad]], mesh.entities[0].keys, mesh.points)
            middle = first_of(mesh.comm, facets.keys[own[bad]], middles)
            raise InputError(f"{pair}: the facet of '{pair.source}' at {place(middle)} {fault}")
    mask = np.zeros(len(facets), dtype=bool)
    mask[own[found[:, 0] >= 0]] = True
    return mask


def _entity_partners(source: Side, image: Side, k: int, images: Array) -> Array:
    """A row for each owned k-entity of the source, with -1 if it has no partner.

    It has the partner's rank and place, whether that lists its corners in the same order, and for a facet `outward`.
    """
    mesh, comm, corners = source.mesh, source.mesh.comm, source.mesh.entities[k].corners
    width = (comm.allreduce(corners.shape[1], op=MPI.MAX),)
    wanted = renumbered(corners[source.owned[k]], images)
    wanted[((wanted < 0) & (corners[source.owned[k]] >= 0)).any(axis=1)] = -1
    present = renumbered(corners[image.owned[k]], mesh.entities[0].keys.astype(np.int64))
    questions, offers = (Route(comm, rows.max(axis=1) % comm.size) for rows in (wanted, present))
    wanted, present = questions.send(padded(wanted, width)), offers.send(padded(present, width))
    places = offers.send(image.owned[k])
    outward = offers.send(image.outward if k == mesh.dim - 1 else image.owned[k])
    at = find_rows(np.sort(present, axis=1), np.sort(wanted, axis=1))
    hit, answers = at[at >= 0], np.full((len(at), 4), -1)
    alike = (present[hit] == wanted[at >= 0]).all(axis=1)
    answers[at >= 0] = np.column_stack([offers.senders[hit], places[hit], alike, outward[hit]])
    return questions.answer(answers)
