"""Tags as fields."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...base.arrays import Array
from ...mesh.tags import Tag
from ...parallel.collective import reduced
from ...parallel.runtime import MPI

CELL_TAGS, FACET_TAGS = "cell_tags", "facet_tags"


def tag_fields(
    comm: MPI.Comm, tags: Sequence[Tag], labels: Array, main: str
) -> tuple[dict[str, Array], dict[str, int]]:
    """Fields that show the tags of the cells or facets with these labels, and the numbers of named tags. Collective.

    The field `main` holds the numbers of as many tags as do not overlap, the small ones first. Each other tag gets a
    field of zeros and ones, so that no number stands for only a part of its tag. A cell in none of the first kind has a
    number that no tag has, which viewers can colour; a facet has NaN.
    """
    tags = _with_distinct_names(tags)
    count = 1 + max((label for tag in tags for label in tag.labels), default=0)
    sizes = reduced(comm, np.bincount(labels, minlength=count)[:count])
    taken = {tag.number for tag in tags if tag.number is not None}
    taken |= {int(tag.name) for tag in tags if tag.name and tag.name.isdecimal()}
    spare = iter(sorted(set(range(1, 3 * len(tags) + 1)) - taken))
    numbers = [next(spare) if tag.number is None else tag.number for tag in tags]
    untagged = min(taken) - 1 if 0 in taken else 0
    table = np.full(count, untagged, dtype=np.int64)
    fields, names = {}, {}
    for tag, number in sorted(zip(tags, numbers, strict=True), key=lambda pair: sizes[list(pair[0].labels)].sum()):
        if not (members := [label for label in tag.labels if sizes[label]]):
            continue
        if (table[members] != untagged).any() or number in table:
            fields[f"tag {tag}"] = np.isin(labels, members).astype(np.int64)
        else:
            table[members] = number
        if tag.name:
            names[tag.name] = number
    if (table != untagged).any():
        shown = table if main == CELL_TAGS else np.where(table == untagged, np.nan, table)
        fields = {main: shown[labels], **fields}
    return fields, names


def _with_distinct_names(tags: Sequence[Tag]) -> list[Tag]:
    """A file gives each name one number. So tags that share a name keep their numbers, and their union has the name."""
    uses = Counter(tag.name for tag in tags if tag.name)
    unions = {name: set[int]() for name in uses if uses[name] > 1}
    for tag in tags:
        unions.get(tag.name or "", set()).update(tag.labels)
    parts = [Tag(tag.number, None, tag.labels) if tag.name in unions else tag for tag in tags]
    parts += [Tag(None, name, tuple(sorted(labels))) for name, labels in unions.items()]
    return [tag for tag in parts if tag.name or tag.number is not None]
