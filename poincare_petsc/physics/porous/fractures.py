"""The fractures of Darcy flow: their table, checked and turned into arrays."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, suggestion
from ...mesh.geometry import corner_means
from ...mesh.mesh import Mesh
from ...mesh.opening import opened
from ...mesh.validation.flatness import place
from ...parallel.collective import together
from ...spaces.fields import FieldLike, as_field
from ...spaces.fractures.network import Network

FractureTable: TypeAlias = Mapping[Any, Mapping[str, FieldLike]]
PROPERTIES = ("aperture", "permeability", "normal_permeability")
LEAST, MOST = 1e-50, 1e50
"""Of any property. Beyond them, the squares of the resistances may leave the range of floating point numbers."""


def _check_setting(mesh: Mesh, order: int, route: str, bounds: bool) -> None:
    """Refuse what does not go with fractures."""
    conflicts = {
        "There are no guaranteed bounds with fractures. Leave out `bounds` and `accuracy`.": bounds,
        f"Fractures have elements of order 1 only, not {order!r}. Refine the mesh instead.": order != 1,
        f'Fractures need the route "hybrid", not "{route}".': route != "hybrid",
        "Fractures need straight cells. Leave out `curved`.": mesh.curved,
        "An axisymmetric mesh cannot have fractures. Give them cells of their own.": mesh.axisymmetric,
        "An antiperiodic mesh cannot have fractures. Mesh a whole period.": mesh.gluing and mesh.gluing.twisted,
    }
    for message, applies in conflicts.items():
        if applies:
            raise InputError(message)


class Fractures:
    """The checked table. All methods are collective.

    Attributes:
        opening: the mesh, opened along all the tags.
    """

    def __init__(self, mesh: Mesh, table: FractureTable | None, order: int, route: str, bounds: bool) -> None:
        _check_setting(mesh, order, route, bounds)
        if not isinstance(table, Mapping):
            raise InputError(
                "fractures must map facet tags to their properties, as in "
                "{'fault': {'aperture': 1e-3, 'permeability': 1e-9}}."
            )
        self._mesh, self._table = mesh, {tag: _entry(f"fractures.{tag}", given) for tag, given in table.items()}
        self._entries = np.full(len(mesh.exterior), -1)
        for number, tag in enumerate(table):
            facets = mesh.tagged_facets(tag)
            if not mesh.comm.allreduce(int(facets.any())):
                raise InputError(f"fractures.{tag} has no facets in this mesh or region.")
            with together(mesh.comm):
                for facet in np.flatnonzero(facets & mesh.outline)[:1]:
                    raise InputError(
                        f"fractures.{tag} has a facet on the boundary or on a periodic side, at {self._place(facet)}. "
                        "A fracture needs rock on both sides: tag the facets between two cells alone."
                    )
                for facet in np.flatnonzero(facets & (self._entries >= 0))[:1]:
                    raise InputError(
                        f"The facet at {self._place(facet)} is in two fractures: "
                        f"fractures.{list(table)[self._entries[facet]]} and fractures.{tag}."
                    )
            self._entries[facets] = number
        self.opening = opened(mesh, self._entries >= 0)

    def refuse_on_walls(self, name: str, facets: Array) -> None:
        """Refuse a condition with this mask of the opened mesh's facets, if it lies on a fracture."""
        with together(self._mesh.comm):
            for facet in self.opening.origins[self.opening.walls[facets[self.opening.walls]]][:1]:
                raise InputError(
                    f"The facet at {self._place(facet)} gets two conditions: {name} and "
                    f"fractures.{list(self._table)[self._entries[facet]]}. "
                    "For a fracture that blocks the flow, give a small normal_permeability."
                )

    def on_walls(self, network: Network, name: str) -> Array:
        """One of the `PROPERTIES` at the centre of each wall, as its cell sees it."""
        opening = self.opening
        facets, result = opening.origins[opening.walls], np.zeros(len(opening.walls))
        with together(self._mesh.comm):
            for number, (tag, entry) in enumerate(self._table.items()):
                field = as_field(self._mesh, entry[name], 1, f"fractures.{tag}.{name}")
                if len(walls := np.flatnonzero(self._entries[facets] == number)):
                    result[walls] = field(network.wall_centres[walls].T[:, :, None], opening.cells[walls])[0, :, 0]
                for wall in walls[(result[walls] < LEAST) | (result[walls] > MOST)][:1]:
                    raise InputError(
                        f"fractures.{tag}.{name} must be positive, from {LEAST:g} to {MOST:g}, but it is "
                        f"{result[wall]:g} at {self._place(facets[wall])}."
                    )
        return result

    def masks(self, network: Network) -> dict[Any, Array]:
        """For each tag, which of the network's facets it has. Not collective."""
        return {tag: self._entries[network.facets] == number for number, tag in enumerate(self._table)}

    def _place(self, facet: int) -> str:
        mesh = self._mesh
        return place(corner_means(mesh.entities[-2].corners[[facet]], mesh.entities[0].keys, mesh.points)[0])


def _entry(name: str, given: Any) -> dict[str, FieldLike]:
    """All the `PROPERTIES` of one tag."""
    if not isinstance(given, Mapping):
        raise InputError(f"{name} must be a table with the keys {', '.join(PROPERTIES)}.")
    for key in given:
        if key not in PROPERTIES:
            raise InputError(f"There is no key '{name}.{key}'. {suggestion(str(key), PROPERTIES)}")
    entry = {key: value for key, value in given.items() if value is not None}
    for key in PROPERTIES[:2]:
        if key not in entry:
            raise InputError(f"The key {name}.{key} is missing.")
    return {"normal_permeability": entry["permeability"]} | entry
