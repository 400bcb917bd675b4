"""Cell tags as fields."""

import numpy as np

from ...base.arrays import Array
from ...mesh.mesh import Mesh
from ...parallel.collective import reduced

TAG_FIELD = "cell_tags"


def tag_fields(mesh: Mesh) -> tuple[dict[str, Array], dict[str, int]]:
    """Fields that show the cell tags, and the numbers of the named tags in the first of them. Collective.

    One field holds the numbers of as many tags as do not overlap, the small ones first. Each other tag gets a
    field of zeros and ones, so that no number stands for only a part of its tag.
    """
    tags = mesh.cell_tags
    labels = 1 + max((label for tag in tags for label in tag.labels), default=0)
    sizes = reduced(mesh.comm, np.bincount(mesh.cell_labels, minlength=labels)[:labels])
    taken = {tag.number for tag in tags if tag.number is not None}
    spare = iter(sorted(set(range(1, 2 * len(tags) + 1)) - taken))
    numbers = [next(spare) if tag.number is None else tag.number for tag in tags]
    untagged = min(taken) - 1 if 0 in taken else 0
    table = np.full(labels, untagged, dtype=np.int64)
    fields, names = {}, {}
    for tag, number in sorted(zip(tags, numbers, strict=True), key=lambda pair: sizes[list(pair[0].labels)].sum()):
        members = [label for label in tag.labels if sizes[label]]
        if (table[members] != untagged).any() or number in table:
            fields[f"tag {tag}"] = np.isin(mesh.cell_labels, members).astype(np.int64)
        elif members:
            table[members] = number
            if tag.name:
                names[tag.name] = number
    if (table != untagged).any():
        fields = {TAG_FIELD: table[mesh.cell_labels], **fields}
    return fields, names
