"""The tags of a mesh, as reports and starting cases list them."""

from typing import Any

import numpy as np

from ...base.arrays import Array
from ...mesh.mesh import Mesh
from ...mesh.tags import Tag
from ...parallel.collective import reduced


def _counted(mesh: Mesh, kind: str) -> list[tuple[Tag, int]]:
    owned = mesh.entities[-2].owned
    facets: Array = mesh.facet_labels[:owned]
    tags, labels = {
        "cells": (mesh.cell_tags, mesh.cell_labels),
        "facets": (mesh.facet_tags, facets),
        "exterior": (mesh.facet_tags, facets[mesh.exterior[:owned]]),
    }[kind]
    size = 1 + max((label for tag in tags for label in tag.labels), default=0)
    counts = reduced(mesh.comm, np.bincount(labels, minlength=size)[:size])
    return [(tag, int(counts[list(tag.labels)].sum())) for tag in tags]


def tag_table(mesh: Mesh, kind: str) -> list[dict[str, Any]]:
    """The name, number and size of each tag that has "cells" or "facets" in this mesh. Collective."""
    return [{"name": tag.name, "number": tag.number, "count": count} for tag, count in _counted(mesh, kind) if count]


def tag_names(mesh: Mesh, kind: str) -> list[str]:
    """A name, or else the number, of each tag with "cells", with "facets", or with "exterior" facets only. Collective.

    Tags may overlap, and cells and facets may have none.
    """
    chosen = _counted(mesh, kind)
    if kind == "exterior":
        chosen = [pair for pair, other in zip(chosen, _counted(mesh, "facets"), strict=True) if pair == other]
    return list(dict.fromkeys(str(tag) for tag, count in chosen if count))
