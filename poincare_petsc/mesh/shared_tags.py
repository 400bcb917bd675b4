"""Tags of a mesh that was never on one rank."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from ..base.arrays import Array
from ..parallel.runtime import MPI
from .tags import Tag, label_groups

Group: TypeAlias = tuple[int | None, str | None, Array]
"""A number, a name, and the indices of the members."""


def shared_labels(comm: MPI.Comm, count: int, groups: Iterable[Group]) -> tuple[Array, list[Tag]]:
    """`label_groups` with the same labels and tags on all ranks. Groups that are empty on all are dropped. Collective.

    A group may be listed several times, and on any ranks.
    """
    labels, tags = label_groups(count, (group for group in groups if len(group[2])))
    memberships: dict[int, set[tuple[int | None, str | None]]] = {}
    for tag in tags:
        for label in tag.labels:
            memberships.setdefault(label, set()).add((tag.number, tag.name))

    def rank(identity: tuple[int | None, str | None]) -> tuple[bool, int, str]:
        return identity[0] is None, identity[0] or 0, identity[1] or ""

    mine = {label: tuple(sorted(members, key=rank)) for label, members in memberships.items()}
    combinations = sorted(set().union(*comm.allgather(set(mine.values()))), key=lambda members: [*map(rank, members)])
    numbers = {members: number for number, members in enumerate(combinations, 1)}
    table = np.zeros(labels.max(initial=0) + 1, dtype=np.int32)
    table[list(mine)] = [numbers[members] for members in mine.values()]
    found: dict[tuple[int | None, str | None], list[int]] = {}
    for members, number in numbers.items():
        for identity in members:
            found.setdefault(identity, []).append(number)
    return table[labels], [Tag(*identity, tuple(found[identity])) for identity in sorted(found, key=rank)]
