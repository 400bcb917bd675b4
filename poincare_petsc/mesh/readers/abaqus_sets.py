"""The element sets and surfaces of an Abaqus file."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, warn
from ..validation.raw import Numbering, RawMesh
from .abaqus_cards import Card
from .scanning import whole

_SIDES = {"tetra": (3, 0, 1, 2), "wedge": (3, 4, 0, 1, 2), "hexahedron": (4, 5, 0, 1, 2, 3), "pyramid": (4, 0, 1, 2, 3)}
"""Where Abaqus's faces S1, S2, ... stand in `shapes.FACES`."""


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
    sets: dict[str, Array] = field(default_factory=dict)


class Sets:
    """Turns element sets and surfaces into tags."""

    def __init__(self, raw: RawMesh, scopes: dict[str, Namespace]) -> None:
        self.raw, self.scopes = raw, scopes
        self.numberings = {scope.name: Numbering(scope.ids, "element") for scope in scopes.values()}
        self.sides = np.full((raw.count, 6), -1, dtype=np.int8)
        for block in raw.blocks:
            order = _SIDES.get(block.kind, range(block.corners.shape[1]))
            self.sides[block.places, : len(order)] = order
        self.is_shell = np.zeros(raw.count, dtype=bool)
        for scope in scopes.values():
            for places in scope.shells:
                self.is_shell[places] = True

    def tag(self) -> None:
        """A name that several instances use stands for all of them, and `instance.name` for one."""
        found = [(scope.name, *pair) for scope in self.scopes.values() for pair in self._groups(scope)]
        uses = Counter(name for _, name in {(owner, name.casefold()) for owner, name, _ in found})
        outer = {name.casefold() for owner, name, _ in found if not owner}
        spelling: dict[str, str] = {}
        for owner, name, places in found:
            name = spelling.setdefault(name.casefold(), name)
            if owner and uses[name.casefold()] > 1:
                self.raw.tag(None, f"{owner}.{name}", places)
            if not owner or name.casefold() not in outer:
                self.raw.tag(None, name, places)

    def _groups(self, scope: Namespace) -> list[tuple[str, Array]]:
        groups, blocks = [], iter(scope.blocks)
        for card in scope.cards:
            name = card.parameters.get("elset", "")
            if card.keyword == "element":
                places = next(blocks)
            elif card.keyword == "elset":
                places = self._members(self._owner(card.parameters.get("instance"), scope), card)
            else:
                continue
            scope.sets[name.casefold()] = np.union1d(scope.sets.get(name.casefold(), places), places)
            if name and "internal" not in card.parameters:
                groups.append((name, places))
        for card in scope.cards:
            if card.keyword == "surface" and card.parameters.get("type", "element").lower() == "element":
                groups += self._surface(scope, card)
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
            chosen = np.zeros(len(scope.ids), dtype=bool)
            for words in card.words():
                low, high, step = (whole(word) for word in [*words, "1", "1"][:3])
                if high < low:
                    raise InputError(f"A set has the range '{', '.join(words)}', which does not rise.")
                if (last := high - (high - low) % max(step, 1)) > scope.ids.max(initial=0):
                    self.raw.cut = f"a set reaches element {last}, and the last is {scope.ids.max(initial=0)}"
                chosen |= (scope.ids >= low) & (scope.ids <= high) & ((scope.ids - low) % max(step, 1) == 0)
            return scope.first + np.flatnonzero(chosen)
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
                found.append(owner.sets[rest.casefold()])
            elif rest.isdigit():
                found.append(self._numbered(owner, np.array([whole(rest)])))
            else:
                raise InputError(f"The element set '{word}' is used before it is defined.")
        return np.unique(np.concatenate(found))

    def _surface(self, scope: Namespace, card: Card) -> list[tuple[str, Array]]:
        name = card.parameters.get("name", "")
        by_face: dict[str, list[str]] = {}
        for words in card.words():
            by_face.setdefault("".join(words[1:2]).upper(), []).append(words[0])
        if not all(re.fullmatch(r"[SE][1-6]|SPOS|SNEG", face) for face in by_face):
            warn(f"The surface '{name}' is left out: it does not name a face, such as S1, on each line.")
            return []
        groups = []
        for face, words in by_face.items():
            places = self._named(scope, words)
            if face[1].isdigit():
                places = self._faces(places, face)
            groups.append((name, places))
        return groups

    def _faces(self, places: Array, face: str) -> Array:
        """In CalculiX, S1 and S2 of a shell are the shell itself, and its edges follow. Abaqus calls these E1, ..."""
        positions = int(face[1]) - 1 - 2 * (self.is_shell[places] & (face[0] == "S"))
        own = positions >= 0
        return np.append(places[~own], self.raw.add_sides(places[own], self.sides[places[own], positions[own]]))
