"""Named groups of cells or facets."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError, suggestion

TagNames: TypeAlias = str | int | Iterable[str | int]
"""One name or number, a comma-separated list of them, or a sequence of these."""


@dataclass(frozen=True)
class Tag:
    """A group with a number, a name or both.

    Groups may overlap. So each cell or facet carries one integer *label*, which stands for its combination
    of groups, and a tag lists the labels that belong to it. Label 0 is in no group.
    """

    number: int | None
    name: str | None
    labels: tuple[int, ...]

    def __str__(self) -> str:
        return self.name or str(self.number)


def label_groups(count: int, groups: Iterable[tuple[int | None, str | None, Array]]) -> tuple[Array, list[Tag]]:
    """Labels for `count` items, and the tags, from the number, name and member indices of each group."""
    labels = np.zeros(count, dtype=np.int32)
    memberships: list[tuple[int, ...]] = [()]
    identities = []
    for index, (number, name, members) in enumerate(groups):
        before, split = np.unique(labels[members], return_inverse=True)
        labels[members] = len(memberships) + split
        memberships += [(*memberships[label], index) for label in before]
        identities.append((number, name))
    found: list[list[int]] = [[] for _ in identities]
    for label in np.unique(labels):
        for index in memberships[label]:
            found[index].append(int(label))
    return labels, [Tag(*identity, tuple(own)) for identity, own in zip(identities, found, strict=True)]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().casefold()


def matching(tags: Sequence[Tag], word: str | int) -> list[Tag]:
    """The tags that a word names: by exact name, else by number, else by name in any letter case."""
    text = str(word).strip()
    if isinstance(word, str) and (found := [tag for tag in tags if tag.name == text]):
        others = [tag for tag in tags if str(tag.number) == text and tag not in found]
        if not others:
            return found
        raise InputError(f"'{text}' is both the name of tag {found[0].number} and the number of '{others[0]}'.")
    if found := [tag for tag in tags if tag.number is not None and str(tag.number) == text]:
        return found
    found = [tag for tag in tags if tag.name and _folded(tag.name) == _folded(text)]
    spellings = sorted({unicodedata.normalize("NFC", str(tag)) for tag in found})
    if len(spellings) > 1:
        raise InputError(f"The tag '{text}' could be any of {', '.join(spellings)}. Spell it exactly.")
    return found


def words_of(tags: Sequence[Tag], names: TagNames) -> list[str | int]:
    """The single names in `names`. Each string is split at commas, unless it is a tag as it stands."""
    if isinstance(names, str):
        return [names] if matching(tags, names) else [word.strip() for word in names.split(",") if word.strip()]
    if not isinstance(names, Iterable):
        return [names]
    return [word for name in names for word in (isinstance(name, str) and words_of(tags, name)) or [name]]


def select(tags: Sequence[Tag], labels: Array, names: TagNames, kind: str, implied: dict[str, Array]) -> Array:
    """Mask of the items in any of the named groups. `implied` has the groups that need no tag."""
    chosen = np.zeros(len(labels), dtype=bool)
    for word in words_of(tags, names):
        if found := matching(tags, word):
            chosen |= np.isin(labels, [label for tag in found for label in tag.labels])
        elif _folded(str(word)) in implied:
            chosen |= implied[_folded(str(word))]
        else:
            valid = [str(part) for tag in tags for part in (tag.name, tag.number) if part is not None]
            hint = suggestion(str(word), dict.fromkeys([*valid, *implied]))
            raise InputError(f"The mesh has no {kind} tag '{word}'. {hint}")
    return chosen
