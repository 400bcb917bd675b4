"""Abaqus and CalculiX input files: flat, or an assembly of instances of parts."""

import contextlib
import re
from pathlib import Path

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, warn
from ..validation.raw import Numbering, RawMesh
from ..validation.shapes import DIMENSIONS
from .abaqus_cards import Card, cards
from .abaqus_endings import sign_of_cut
from .abaqus_sets import Namespace, Sets
from .access import contents
from .omissions import warn_of_axisymmetry, warn_of_constraint
from .scanning import columns, integers, whole

_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_SOLIDS |= dict.fromkeys((8, 20, 27), "hexahedron")
_POLYGONS = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_FAMILIES = {
    r"(?:(?:C|DC|DCC|AC|EC|EMC|FC|Q|COH)3D|SC|CSS)(\d+)": _SOLIDS,
    r"(?:(?:DC|DCC|AC|EMC|COH|WARP)2D|(?:C|CG|DC|DCC|AC|COH)AX|CP[ES]|CPEG|(?:M|R|SFM|F)3D|D?S|STRI)(\d)": _POLYGONS,
}
"""Patterns for element types, with the number of nodes as their group."""
_LINES = re.compile(r"T[23]D|B[23]|DCC?1D|AC1D|R2D|RB[23]D|[RSMF]G?AX|DSAX|PIPE|ELBOW|FRAME")
_SHELLS = re.compile(r"S[3468]")
_DISCRETE = re.compile(r"MASS|ROTARYI|SPRING|DASHPOT|CONN|GAP|JOINT|DCOUP|HEATCAP|PC3D|PD3D|ITS")
_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "import", "symmetricmodelgeneration")
_CONSTRAINTS = ("TIE", "EQUATION", "MPC", "EMBEDDED ELEMENT", "SHELL TO SOLID COUPLING", "CYCLIC SYMMETRY MODEL")
_CONSTRAINTS_BY_KEYWORD = {name.lower().replace(" ", ""): name for name in _CONSTRAINTS}
_AXISYMMETRIC = re.compile(r"(C|CG|DC|DCC|AC|COH)AX")


def side_files(path: Path) -> list[Path]:
    opened: list[Path] = []
    with contextlib.suppress(InputError):
        cards(path, opened)
    return opened


def read(path: Path) -> RawMesh:
    deck = cards(path, [])
    for card in deck:
        if card.keyword in _GENERATORS or (card.keyword == "system" and card.numbers()[0].any()):
            raise InputError(f"The keyword *{card.keyword.upper()} is not supported. Write out all nodes and elements.")
    raw, scopes = RawMesh(), _scopes(deck)
    points, point_ids = [np.zeros((0, 3))], [np.zeros(0, dtype=np.int64)]
    shift = 0
    for scope in scopes.values():
        ids, xyz = _nodes(scope)
        _add_elements(raw, scope, ids, shift)
        points.append(xyz)
        point_ids.append(ids + shift)
        shift += int(ids.max(initial=0))
    raw.points, raw.point_ids = np.concatenate(points), np.concatenate(point_ids)
    raw.element_ids = np.concatenate([scope.ids for scope in scopes.values()])
    _warn_of_omissions(deck)
    Sets(raw, scopes).tag()
    raw.cut = raw.cut or sign_of_cut(raw, deck, scopes, by_cae=b"by: Abaqus/CAE" in contents(path)[:1000])
    return raw


def _warn_of_omissions(deck: list[Card]) -> None:
    joints = {_CONSTRAINTS_BY_KEYWORD.get(card.keyword) for card in deck}
    joints |= {"CONTACT PAIR, TIED" for card in deck if card.keyword == "contactpair" and "tied" in card.parameters}
    for name in sorted(filter(None, joints)):
        warn_of_constraint(f"*{name}")
    types = {
        card.parameters["type"].upper() for card in deck if card.keyword == "element" and "type" in card.parameters
    }
    if turned := sorted(filter(_AXISYMMETRIC.match, types)):
        warn_of_axisymmetry(f"its elements are {', '.join(turned)}")
    if any(card.keyword == "modelchange" and "add" not in card.parameters for card in deck):
        warn("*MODEL CHANGE is not applied: the elements that it removes stay in the mesh.")
    if any(card.keyword == "imperfection" for card in deck):
        warn("*IMPERFECTION is not applied: the nodes stay where *NODE puts them.")


def _scopes(deck: list[Card]) -> dict[str, Namespace]:
    """The instances by name, then the rest under the empty name."""
    parts: dict[str, list[Card]] = {}
    scopes, outer = {}, Namespace("", [])
    current = outer.cards
    for card in deck:
        name, part = card.parameters.get("name", ""), card.parameters.get("part", "").casefold()
        if card.keyword == "part":
            current = parts[name.casefold()] = []
        elif card.keyword == "instance":
            if part not in parts or not name or name.casefold() in scopes:
                raise InputError(f"The instance '{name}' needs a name of its own, and a part that is defined.")
            current = list(parts[part])
            scopes[name.casefold()] = Namespace(name, current, card)
        elif card.keyword in ("endpart", "endinstance"):
            current = outer.cards
        else:
            current.append(card)
    return (scopes or {name: Namespace(name, own) for name, own in parts.items() if name}) | {"": outer}


def _nodes(scope: Namespace) -> tuple[Array, Array]:
    tables = [np.zeros((0, 4))]
    for card in scope.cards:
        if card.keyword == "node":
            values, starts, lengths = card.numbers()
            if card.parameters.get("system", "R").upper() != "R":
                raise InputError("Only Cartesian coordinates are supported for *NODE.")
            if np.any((lengths > 7) | ((lengths > 4) & (b"." not in card.body))):
                raise InputError("A node has too many numbers. Write decimals with a point, not a comma.")
            if np.any(lengths < 2):
                raise InputError(f"Node {values[starts[lengths < 2][0]]:.0f} has no coordinates.")
            present = np.arange(4) < lengths[:, None]
            tables.append(np.where(present, values[(starts[:, None] + np.arange(4)) * present], 0))
    table = np.concatenate(tables)
    return integers(table[:, 0]), _placed(table[:, 1:], scope.placement)


def _placed(points: Array, instance: Card | None) -> Array:
    """An instance has a translation, then two points on an axis and an angle about it."""
    values = instance.numbers()[0] if instance else np.zeros(0)
    if len(values) not in (0, 2, 3, 10):
        raise InputError("The position of an instance must be a translation, and perhaps a rotation.")
    points = points + np.append(values, [0, 0, 0])[:3]
    if len(values) < 10 or values[9] == 0:
        return points
    from scipy.spatial.transform import Rotation

    origin, axis = values[3:6], values[6:9] - values[3:6]
    if not axis.any():
        raise InputError("An instance is turned about an axis whose two points are the same.")
    return origin + Rotation.from_rotvec(axis / np.linalg.norm(axis) * values[9], degrees=True).apply(points - origin)


def _element_rows(card: Card) -> tuple[str, Array]:
    """The shape, and for each element its number and its nodes."""
    name = card.parameters.get("type", "").upper()
    if _DISCRETE.match(name):
        ids = [whole(words[0]) for words in card.words()]
        return "vertex", np.array(ids, dtype=np.int64).reshape(-1, 1).repeat(2, axis=1)
    values, starts, lengths = card.numbers(np.int64)
    if _LINES.match(name):  # a node in the middle stands between the ends
        quadratic = re.match(r"\w+D3|(B|PIPE|ELBOW)[23]2|D?SAX2|MG?AX2", name) and np.all(lengths > 3)
        rows = columns(values, starts, lengths, 4 if quadratic else 3)
        return "line", rows[:, [0, 1, -1]]
    for pattern, kinds in _FAMILIES.items():
        if (found := re.match(pattern, name)) and (nodes := int(found[1])) in kinds:
            heads = np.arange(0, len(values) + 1, nodes + 1)
            broken = ~np.isin(heads[1:], np.append(starts, len(values)))
            if broken.any() or heads[-1] != len(values):
                number = values[heads[np.append(broken, True).argmax()]]
                raise InputError(f"Element {number} does not have the {nodes} nodes of the type {name}.")
            return kinds[nodes], values.reshape(-1, nodes + 1)
    raise InputError(f"The element type {name!a} is not supported.")


def _add_elements(raw: RawMesh, scope: Namespace, node_ids: Array, shift: int) -> None:
    scope.first, ids, nodes = raw.count, [scope.ids], Numbering(node_ids, "node")
    scope.node_ids = node_ids
    for card in scope.cards:
        if card.keyword == "element":
            kind, rows = _element_rows(card)
            if DIMENSIONS[kind] > 1 and len(bad := np.argwhere(nodes.find(rows[:, 1:]) < 0)):
                row, column = bad[0]
                raise InputError(
                    f"Element {rows[row, 0]} refers to node {rows[row, column + 1]}, which does not exist."
                )
            scope.blocks.append(raw.add(kind, rows[:, 1:] + shift))
            scope.nodes_in_use.append(rows[:, 1:])
            if _SHELLS.match(card.parameters["type"].upper()):
                scope.shells.append(scope.blocks[-1])
            ids.append(rows[:, 0])
    scope.ids = np.concatenate(ids)
