"""What the fractures add to files and to sections."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..base.arrays import Array
from ..mesh.geometry import facet_normals
from ..parallel.runtime import PETSc
from ..parallel.safe_files import PathLike
from ..spaces.forms import Forms
from ..spaces.fractures.attachment import InFractures, attached, required
from .field_values import Form
from .writers import Grid, entity_grid
from .writers.grid import in_space
from .writers.tags import FACET_TAGS, tag_fields


def fracture_path(path: PathLike) -> Path:
    """The file for the fractures, beside that for the rock."""
    stem, suffix = os.path.splitext(os.fsdecode(path))
    return Path(f"{stem}-fractures{suffix}")


def fracture_fields(fields: Mapping[str, Form | Array]) -> dict[str, InFractures]:
    """Of some checked fields, those that have values in fractures. Collective."""
    found = {name: attached(field.vector) for name, field in fields.items() if isinstance(field, Form)}
    return {name: values for name, values in found.items() if values is not None}


def fracture_grid(fields: Mapping[str, InFractures]) -> Grid:
    """The facets of the fractures as cells, with their tags, their apertures and at least one field. Collective."""
    first = next(iter(fields.values()))
    mesh, facets = first.network.mesh, first.network.facets
    data, names = tag_fields(mesh.comm, mesh.facet_tags, mesh.facet_labels[facets], FACET_TAGS)
    data["aperture"] = first.apertures
    data |= {name: in_space(each.values) if each.values.ndim > 1 else each.values for name, each in fields.items()}
    grid = entity_grid(mesh, mesh.dim - 1, facets, {}, data)
    grid.tag_names = names
    return grid


class FracturedFlux:
    """A flux through rock and fractures, as sections of the unopened mesh measure it. All methods are collective.

    Where a section lies in a fracture, or one ends on it, the flux on its two sides differs, and the mean counts.
    """

    def __init__(self, forms: Forms, flux: PETSc.Vec) -> None:
        found = required(flux)
        assert found.branches is not None and found.ends is not None
        self._network = found.network
        self._branches, mesh, opening = found.branches, found.network.mesh, found.network.opening
        outward = forms.mesh.incidence[-1].T @ np.ones(len(mesh.cell_ids))
        local, self._facets = forms.local(mesh.dim - 1, flux), np.zeros(len(mesh.exterior))
        self._facets[opening.origins] = local + outward * found.ends
        self._facets[self._network.facets] = self._network.from_walls(local[opening.walls])

    def through(self, facets: Array, signs: Array) -> float:
        """This rank's part of the flux through its owned facets with these signs, and through the ridges of all."""
        network, mesh = self._network, self._network.mesh
        inside = ~mesh.exterior[facets]
        places, ridges = network.touching(mesh, facets[inside])
        normals = (facet_normals(mesh, facets) * signs[:, None])[inside][places]
        # A facet covers half of a ridge, and each of its sides sees the whole flux, unless it is a periodic one.
        weights = np.where(mesh.outline[facets[inside][places]], 1 / 2, 1 / 4)

        def at_branches(values: Array) -> Array:
            sums = np.bincount(ridges, values, len(network.is_ridge)).astype(float)
            return mesh.entities[-3].halo.combine(sums)[network.ridges]

        sides = np.sign(sum(at_branches(normal) * arm for normal, arm in zip(normals.T, network.arms.T, strict=True)))
        crossing = ~np.isin(network.facets, facets)[network.parents]
        return float(self._facets[facets] @ signs + (self._branches * sides * at_branches(weights)) @ crossing)
