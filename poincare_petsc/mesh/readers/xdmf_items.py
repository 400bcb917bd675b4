"""The arrays of an XDMF file, wherever they are stored."""

import math
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from .access import beside, contents, existing, hdf_array, open_hdf, room
from .scanning import cut_short, integers, numbers, whole
from .xml_trees import parse_xml

_INCLUDE = re.compile(r"\{.*XInclude\}include")
_SELECTION = re.compile(r"\|([\d\s]+):([\d\s]+):([\d\s]+)(?::[\d\s]+)?$")
"""XDMF 3 can follow the name of a data set with the starts, strides and counts of a part of it."""
_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


def setting(element: Element, *keys: str, default: str = "") -> str:
    """The first of these attributes that an element has, in lower case."""
    return next((element.attrib[key] for key in keys if key in element.attrib), default).strip().lower()


class Document:
    """An XDMF file, with its references to its own parts resolved."""

    def __init__(self, path: Path) -> None:
        self.path, self.root = path, parse_xml(contents(path))
        if self.root.tag != "Xdmf":
            raise InputError("It is XML, but not XDMF.")
        self._arrays: dict[Element, Array] = {}

    def _find(self, xpath: str) -> list[Element]:
        """What a path leads to. Of all XPath, these are the forms that programs write."""
        if either := re.fullmatch(r"(.*)/\*\[(self::.*)\]", xpath):
            return [part for tag in re.findall(r"self::(\w+)", either[2]) for part in self._find(f"{either[1]}/{tag}")]
        try:
            found = self.root.findall(re.sub(r"^(/+Xdmf|(?=//))", ".", xpath))
        except (SyntaxError, TypeError, KeyError):
            found = []
        if not found:
            raise InputError(f"Its reference {xpath!a:.100} leads nowhere, or has a form that is not supported.")
        return found

    def _included(self, include: Element) -> list[Element]:
        """What an XInclude points to: by a path, or by the number of the child at each level."""
        pointer = include.get("xpointer", "").strip()
        if include.get("href", "") not in ("", self.path.name):
            raise InputError("It includes other XML files, which is not supported.")
        if path := re.fullmatch(r"xpointer\((.*)\)", pointer):
            return self._find(path[1].strip())
        found = [self.root] if re.fullmatch(r"element\(/1(/[1-9]\d*)+\)", pointer) else []
        for number in re.findall(r"\d+", pointer)[1:]:
            found = [child for parent in found for child in parent[whole(number) - 1 : whole(number)]]
        if not found:
            raise InputError(f"Its reference {pointer!a:.100} leads nowhere, or has a form that is not supported.")
        return found

    def children(self, parent: Element, tag: str) -> list[Element]:
        """The children with this tag, also those that are included or referred to."""
        found = []
        for child in parent:
            if _INCLUDE.fullmatch(child.tag):
                found += [part for part in self._included(child) if part.tag == tag][:1]
            elif child.tag == tag:
                reference = child.get("Reference")
                xpath = (child.text or "").strip() if reference == "XML" else reference
                found.append(self._find(xpath)[0] if xpath else child)
        return found

    def storage(self, item: Element) -> tuple[Path, str] | None:
        """The file that holds an item, and its name in there. None if it stands in the XML."""
        form, text = setting(item, "Format", default="xml"), (item.text or "").strip()
        if form == "hdf":
            text = _SELECTION.sub("", text)
            name, _, dataset = text.rpartition(":/" if ":/" in text[2:] else ":")
            return beside(self.path, name), dataset
        return (beside(self.path, text), "") if form == "binary" else None

    def arrays(self, parent: Element) -> list[Array]:
        items = self.children(parent, "DataItem")
        if not items:
            raise InputError(f"Its {parent.tag} has no data. Structured grids are not supported.")
        return [self.array(item) for item in items]

    def array(self, item: Element) -> Array:
        if item not in self._arrays:
            self._arrays[item] = self._load(item)
        return self._arrays[item]

    def _load(self, item: Element, selection: Array | None = None) -> Array:
        """An item's values. `selection` has the starts, strides and counts of the part that is wanted."""
        shape = [whole(word) for word in item.get("Dimensions", "").split()]
        if is_slab(item) and selection is None:
            bounds, source = self.children(item, "DataItem")
            if is_plain(bounds) and is_plain(source):
                return _shaped(self._load(source, integers(self._load(bounds)).reshape(3, -1)), shape)
        if not is_plain(item):
            raise InputError(f"Data items of the type '{setting(item, 'ItemType', 'Type')}' are not supported.")
        kind, storage = setting(item, "NumberType", "DataType"), self.storage(item)
        if storage is None:
            text = (item.text or "").encode()
            values = numbers(text)
            if "int" in kind or not (kind or re.search(rb"[^-\d\s]", text)):
                values = integers(values)
        elif setting(item, "Format") == "hdf":
            with open_hdf(storage[0]) as file:
                if not hasattr(file.get(storage[1]), "shape"):
                    raise InputError(f"The file {storage[0]} lacks the data set {storage[1]!a}.")
                dataset, stated = file[storage[1]], _SELECTION.search((item.text or "").strip())
                if stated:
                    own = np.array([[whole(word) for word in part.split()] for part in stated.groups()])
                    values = _part(dataset, own, storage[0])
                elif selection is not None and selection.shape[1] == dataset.ndim:
                    return _part(dataset, selection, storage[0])
                else:
                    values = hdf_array(dataset)
        else:
            size = "1" if "char" in kind else item.get("Precision", "4")
            order = ">" if setting(item, "Endian") == "big" else "<"
            data = existing(storage[0]).read_bytes()[whole(item.get("Seek", "0")) :]
            dtype = np.dtype(f"{order}{_KINDS[kind or 'float']}{whole(size)}")
            values = np.frombuffer(data, dtype, min(math.prod(shape), len(data) // dtype.itemsize))
        values = _shaped(values, shape)
        return values if selection is None else _part(values, selection, storage[0] if storage else self.path)


def _shaped(values: Array, shape: list[int]) -> Array:
    if shape and values.size != math.prod(shape):
        raise cut_short() if values.size < math.prod(shape) else InputError("It holds more than it announces.")
    return values.reshape(shape or values.shape or -1)


def _part(values: Any, selection: Array, file: Path) -> Array:
    """Of an array or a data set in this file: the part with these starts, strides and counts."""
    starts, strides, counts = selection.tolist()
    if len(starts) != values.ndim or min(starts + counts) < 0 or min(strides) < 1:
        raise InputError(f"It selects {selection.tolist()} from an array of the shape {values.shape}.")
    if math.prod(counts) * values.dtype.itemsize > room(file.stat().st_size):
        raise cut_short()
    part = values[tuple(slice(a, a + step * n, step) for a, step, n in zip(starts, strides, counts, strict=True))]
    return _shaped(np.asarray(part), counts)


def is_plain(item: Element, *keys: str) -> bool:
    """Whether an item is an array, and not a slice or function of others."""
    return setting(item, *(keys or ("ItemType", "Type"))) in ("", "uniform")


def is_slab(item: Element) -> bool:
    """Whether an item is a regular part of another."""
    return setting(item, "ItemType", "Type") == "hyperslab"
