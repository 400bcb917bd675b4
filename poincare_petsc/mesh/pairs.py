"""Which sides to glue: the pairs of tags that a user names, and those that the source declares for its points."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..base.errors import InputError
from ..parallel.collective import warn_once
from .data import Partners
from .formula_tags import with_tag
from .gluing import Pair
from .mesh import Mesh
from .motions import Motion
from .tags import Tag, matching

Pairs: TypeAlias = bool | str | Sequence[Any] | None
"""Pairs of facet tags, as [("left", "right")] or "left:right,front:back". True stands for those of the source."""

RIGID = 1e-6
"""How far from orthogonal the matrix of a rotation may be, after its way through a text file."""


class Request(NamedTuple):
    """The named pairs, and the sign for those of the source: 0 if they are not wanted, and None if nothing was said."""

    named: tuple[Pair, ...] = ()
    sign: int | None = None


NO_GLUING = Request()


def requested_gluing(periodic: Pairs, antiperiodic: Pairs) -> Request:
    """From the arguments of `read_mesh`."""
    if periodic is True and antiperiodic is True:
        raise InputError("periodic and antiperiodic are both true. Name the pairs of each, as in left:right.")
    if periodic is None and antiperiodic is None:
        return NO_GLUING
    named = *_named(periodic, "periodic", 1), *_named(antiperiodic, "antiperiodic", -1)
    return Request(named, (periodic is True) - (antiperiodic is True))


def _named(given: Pairs, key: str, sign: int) -> list[Pair]:
    if given is None or isinstance(given, bool):
        return []
    items, pairs = given.split(",") if isinstance(given, str) else given, []
    for item in items if isinstance(items, Sequence) else [None]:
        tags = [word.strip() for word in item.split(":")] if isinstance(item, str) else item
        if not (isinstance(tags, Sequence) and len(tags) == 2 and all(map(_is_tag, tags))):
            raise InputError(
                f"{key} must be pairs of facet tags, as in [['left', 'right']] or 'left:right', or true for those of "
                f"the file, not {str(given)[:80]}."
            )
        pairs.append(Pair(tags[0], tags[1], sign))
    return pairs


def _is_tag(word: Any) -> bool:
    if isinstance(word, str):
        return bool(word.strip())
    return isinstance(word, int | np.integer) and not isinstance(word, bool)


def pairs_to_glue(
    mesh: Mesh, request: Request, partners: Callable[[], list[Partners]] | None, metres: float
) -> list[Pair]:
    """All pairs. For those of the source the mesh gets tags, so it must have the source's points. Collective."""
    if partners and request.sign is None:
        warn_once(mesh.comm, "The file declares periodicity, which is not applied. Set `periodic` to true for that.")
    declared = _tag_declared_pairs(mesh, partners() if partners else [], request.sign, metres) if request.sign else []
    return [*declared, *request.named]


def _tag_declared_pairs(mesh: Mesh, declared: list[Partners], sign: int, metres: float) -> list[Pair]:
    """Give the mesh the facet tags periodic_1a, periodic_1b, periodic_2a, ..., and return their pairs. Collective."""
    key = "periodic" if sign > 0 else "antiperiodic"
    pairs: list[Pair] = []
    corners, ids = mesh.entities[-2].corners, mesh.entities[0].keys
    for motion, parts in _by_motion(mesh, declared, metres, key):
        marked = [np.append(np.isin(ids, np.concatenate(side)), True) for side in zip(*parts, strict=True)]
        sides = [mesh.exterior & points[corners].all(axis=1) for points in marked]
        if mesh.comm.allreduce(int(np.any(sides))):
            names = [f"periodic_{len(pairs) + 1}{letter}" for letter in "ab"]
            for name, members in zip(names, sides, strict=True):
                if not matching(mesh.facet_tags, name):
                    mesh.facet_labels, mesh.facet_tags = with_tag(
                        mesh.comm, mesh.facet_labels, mesh.facet_tags, Tag(None, name, ()), members
                    )
            pairs.append(Pair(names[0], names[1], sign, motion))
    if not pairs:
        raise InputError(
            f"{key} is true, but the mesh declares no periodic sides, or the region has none of them. "
            "Name pairs of facet tags, as in left:right."
        )
    return pairs


def _by_motion(mesh: Mesh, declared: list[Partners], metres: float, key: str) -> list[tuple[Motion | None, list]]:
    """The points of each distinct motion. A side may come in many patches, and its rim apart from them."""
    width, size = mesh.points.shape[1], float(np.ptp(mesh.extent(), axis=0).max())
    groups: list[tuple[Motion | None, list]] = []
    for sources, images, affine in declared:
        motion = None if affine is None else Motion(affine[:width, :width], affine[:width, 3] * metres)
        if motion and not (
            np.abs(motion.rotation @ motion.rotation.T - np.eye(width)).max() < RIGID
            and np.linalg.det(motion.rotation) > 0
        ):
            raise InputError(f"{key}: the mesh pairs its sides by a map that is no translation or rotation.")
        for known, parts in groups:
            if known and motion and (known.equals(motion, size) or known.equals(motion.inverse(), size)):
                parts.append((sources, images) if known.equals(motion, size) else (images, sources))
                break
        else:
            groups.append((motion, [(sources, images)]))
    return groups
