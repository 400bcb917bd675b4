"""Signs that an Abaqus file, or one that it includes, is cut short. The format has no counts."""

import re
from collections import Counter

import numpy as np

from ..validation.raw import RawMesh
from .abaqus_cards import Card
from .abaqus_sets import Namespace
from .endings import NO_LINE_END, odd_last_cell, short_last_number, unfinished_cells

_LISTS = ("node", "element", "nset", "elset", "surface")
_PAIRED = ("part", "instance", "assembly")


def sign_of_cut(raw: RawMesh, deck: list[Card], scopes: dict[str, Namespace], by_cae: bool) -> str:
    """The first finding, or an empty text. `by_cae` says that Abaqus/CAE wrote the file."""
    findings = [_structure(deck, by_cae), _sections(deck), _last_card(deck[-1])]
    for scope in scopes.values():
        findings.append(_part_of_an_entity(scope, deck[-1]))
        findings += [_open_card(raw, scope, card) for card in scope.cards if card.is_open]
        if lasts := [card for card in scope.cards if card.keyword == "element" and (card.is_open or card is deck[-1])]:
            findings.append(unfinished_cells(raw, scope.node_ids, scope.nodes_in_use, lasts[-1].is_open))
    return next(filter(None, findings), "")


def _structure(deck: list[Card], by_cae: bool) -> str:
    counts = Counter(card.keyword for card in deck)
    for keyword in _PAIRED:
        if counts[keyword] > counts[f"end{keyword}"]:
            return f"it lacks an *END {keyword.upper()}"
    if counts["part"] > (0 if by_cae else 1) and not counts["instance"]:
        return "it has parts, but no *INSTANCE that puts them in place"
    return ""


def _sections(deck: list[Card]) -> str:
    defined = {card.parameters.get("elset", "").casefold() for card in deck if card.keyword in ("element", "elset")}
    for card in deck:
        name = card.parameters.get("elset", "")
        known = {name.casefold(), name.casefold().partition(".")[2] or None} & defined
        if name and not known and card.keyword in ("solidsection", "shellsection", "membranesection"):
            return f"a section is given to the element set '{name}', which does not exist"
    return ""


def _last_card(card: Card) -> str:
    if card.body.strip():
        return ""
    if card.keyword in _LISTS:
        return f"nothing follows its last keyword, *{card.keyword.upper()}"
    if card.is_open and card.keyword != "end" and any(word.startswith(card.keyword) for word in (*_LISTS, "include")):
        return "it stops within a keyword"
    return ""


def _part_of_an_entity(scope: Namespace, last: Card) -> str:
    """Gmsh writes a block of elements for each entity, and then sets that are made of whole blocks."""
    if last.keyword != "elset" or scope.name or not (last.is_open or last.body.endswith(b", ")):
        return ""
    is_member = np.zeros(scope.first + len(scope.ids), dtype=bool)
    is_member[scope.members(last.parameters.get("elset", ""))] = True
    blocks = zip((card for card in scope.cards if card.keyword == "element"), scope.blocks, strict=True)
    for card, places in blocks:
        inside = is_member[places]
        entity = re.fullmatch(r"(Line|Surface|Volume)\d+", card.parameters.get("elset", ""))
        if entity and inside.any() and not inside.all() and inside[: inside.sum()].all():
            return f"its last set stops part of the way through the elements of {entity[0]}"
    return ""


def _open_card(raw: RawMesh, scope: Namespace, card: Card) -> str:
    """The findings in the card in which a file stops without a line end."""
    if card.keyword == "element":
        places = scope.blocks[[own is card for own in scope.cards if own.keyword == "element"].index(True)]
        return odd_last_cell(raw, int(places[-1])) if len(places) else ""
    if card.keyword == "node":
        lengths = card.numbers()[2]
        if len(lengths) > 1 and lengths[-1] < lengths[:-1].min():
            return f"{NO_LINE_END}, and its last node has fewer coordinates than the others"
        return short_last_number(card.body)
    if card.keyword == "elset" and "generate" not in card.parameters and re.fullmatch(rb"[\d\s,]*\d", card.body):
        numbers = card.numbers(np.int64)[0]
        rising = len(numbers) > 3 and np.all(np.diff(numbers[:-1]) > 0)
        if rising and len(str(numbers[-1])) < len(str(numbers[-2])):
            return f"{NO_LINE_END}, and its last set rises until its last number, {numbers[-1]}"
    return ""
