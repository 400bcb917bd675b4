"""The element sets and surfaces of an Abaqus file."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, warn
from ..validation.raw import Numbering, RawMesh
from .abaqus_cards import Card
from .scanning import whole
from .sides import add_sides

_SIDES = {"tetra": (3, 0, 1, 2), "wedge": (3, 4, 0, 1, 2), "hexahedron": (4, 5, 0, 1, 2, 3), "pyramid": (4, 0, 1, 2, 3)}
"""Where Abaqus's faces S1, S2, ... stand in `shapes.FACES`."""
_NO_SIDE = 6
"""A position beyond the sides of every element."""


@dataclass
class Namespace:
    """An instance, or what stands outside all instances. Each has numbers and names of its own."""

    name: str
    cards: list[Card]
    placement: Card | None = None
    ids: Array = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    first: int = 0
    """The place of its first element."""
    blocks: list[Array] = field(default_factory=list)
    """The places of the elements of each *ELEMENT."""
    shells: list[Array] = field(default_factory=list)
    """Those of the blocks that are shells."""
    node_ids: Array = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    nodes_in_use: list[Array] = field(default_factory=list)
    sets: dict[str, list[Array]] = field(default_factory=dict)
    """The places that each card has added to a set, by its name in lower case."""

    def members(self, name: str) -> Array:
        """The places of a set's elements."""
        parts = self.sets.get(name.casefold(), [np.zeros(0, dtype=np.int64)])
        if len(parts) > 1:
            parts[:] = [np.unique(np.concatenate(parts))]
        return parts[0]

    @cached_property
    def by_number(self) -> tuple[Array, Array]:
        """The numbers of the elements in rising order, and their places."""
        order = np.argsort(self.ids)
        return self.ids[order], self.first + order


class Sets:
    """Turns element sets and surfaces into tags."""

    def __init__(self, raw: RawMesh, scopes: dict[str, Namespace]) -> None:
        self.raw, self.scopes = raw, scopes
        self.numberings = {scope.name: Numbering(scope.ids, "element") for scope in scopes.values()}
        self.sides = np.full((raw.count, 6), _NO_SIDE, dtype=np.int8)
        for block in raw.blocks:
            order = _SIDES.get(block.kind, range(block.corners.shape[1]))
            self.sides[block.places, : len(order)] = order
        self.is_shell = np.zeros(raw.count, dtype=bool)
        for scope in scopes.values():
            for places in scope.shells:
                self.is_shell[places] = True

    def tag(self) -> None:
        """A name that several instances use stands for all of them, and `instance.name` for one."""
        found, surfaces = [], []
        for scope in self.scopes.values():
            found += [(scope.name, *pair) for pair in self._element_sets(scope)]
            for card in scope.cards:
                if card.keyword == "surface" and card.parameters.get("type", "element").lower() == "element":
                    surfaces += [(scope.name, *part) for part in self._surface(scope, card)]
        if surfaces:
            owners, names, elements, positions = zip(*surfaces, strict=True)
            facets = add_sides(self.raw, np.concatenate(elements), np.concatenate(positions))
            parts = np.split(facets, np.cumsum([len(own) for own in elements])[:-1])
            found += zip(owners, names, (part[part >= 0] for part in parts), strict=True)
        uses = Counter(name for _, name in {(owner, name.casefold()) for owner, name, _ in found})
        outer = {name.casefold() for owner, name, _ in found if not owner}
        spelling: dict[str, str] = {}
        for owner, name, places in found:
            name = spelling.setdefault(name.casefold(), name)
            if owner and uses[name.casefold()] > 1:
                self.raw.tag(None, f"{owner}.{name}", places)
            if not owner or name.casefold() not in outer:
                self.raw.tag(None, name, places)

    def _element_sets(self, scope: Namespace) -> list[tuple[str, Array]]:
        groups, blocks = [], iter(scope.blocks)
        for card in scope.cards:
            name = card.parameters.get("elset", "")
            if card.keyword == "element":
                places = next(blocks)
            elif card.keyword == "elset":
                places = self._members(self._owner(card.parameters.get("instance"), scope), card)
            else:
                continue
            scope.sets.setdefault(name.casefold(), []).append(places)
            if name and "internal" not in card.parameters:
                groups.append((name, places))
        return groups

    def _owner(self, instance: str | None, scope: Namespace) -> Namespace:
        if instance and instance.casefold() not in self.scopes:
            raise InputError(f"The instance '{instance}' is not defined.")
        return self.scopes[instance.casefold()] if instance else scope

    def _numbered(self, scope: Namespace, numbers: Array) -> Array:
        found = self.numberings[scope.name].find(numbers)
        if np.any(found < 0):
            raise InputError(f"A set lists the element {numbers[found < 0][0]}, which does not exist.")
        return scope.first + found

    def _members(self, scope: Namespace, card: Card) -> Array:
        if "generate" in card.parameters:
            ids, places = scope.by_number
            chosen, largest = [places[:0]], ids[-1:].sum()
            for words in card.words():
                low, high, step = (whole(word) for word in [*words, "1", "1"][:3])
                if high < low:
                    raise InputError(f"A set has the range '{', '.join(words)}', which does not rise.")
                if (last := high - (high - low) % max(step, 1)) > largest:
                    self.raw.cut = f"a set reaches element {last}, and the last is {largest}"
                within = slice(*np.searchsorted(ids, [low, high + 1]))
                chosen.append(places[within][(ids[within] - low) % max(step, 1) == 0])
            return np.unique(np.concatenate(chosen))
        if not re.search(rb"[^\d\s,]", card.body):
            return self._numbered(scope, card.numbers(np.int64)[0])
        return self._named(scope, [word for words in card.words() for word in words])

    def _named(self, scope: Namespace, words: list[str]) -> Array:
        """The elements with these numbers or in these sets, each perhaps after the name of an instance."""
        found = [np.zeros(0, dtype=np.int64)]
        for word in words:
            instance, _, rest = ("", "", word) if word.casefold() in scope.sets else word.rpartition(".")
            owner = self._owner(instance, scope)
            if rest.casefold() in owner.sets:
                found.append(owner.members(rest))
            elif rest.isdigit():
                found.append(self._numbered(owner, np.array([whole(rest)])))
            else:
                raise InputError(f"The element set '{word}' is used before it is defined.")
        return np.unique(np.concatenate(found))

    def _surface(self, scope: Namespace, card: Card) -> list[tuple[str, Array, Array]]:
        """For each face that the card names: the surface's name, the elements, and the side of each."""
        name = card.parameters.get("name", "")
        by_face: dict[str, list[str]] = {}
        for words in card.words():
            by_face.setdefault("".join(words[1:2]).upper(), []).append(words[0])
        if not all(re.fullmatch(r"[SE][1-6]|SPOS|SNEG", face) for face in by_face):
            warn(f"The surface '{name}' is left out: it does not name a face, such as S1, on each line.")
            return []
        elements = {face: self._named(scope, words) for face, words in by_face.items()}
        return [(name, places, self._positions(places, face)) for face, places in elements.items()]

    def _positions(self, places: Array, face: str) -> Array:
        """In CalculiX, S1 and S2 of a shell are the shell itself, and its edges follow. Abaqus calls these E1, ..."""
        if not face[1].isdigit():
            return np.full(len(places), -1)
        positions = int(face[1]) - 1 - 2 * (self.is_shell[places] & (face[0] == "S"))
        return np.where(positions < 0, -1, self.sides[places, positions])
