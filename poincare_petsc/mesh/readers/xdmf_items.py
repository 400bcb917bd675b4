"""The arrays of an XDMF file, wherever they are stored."""

import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from .access import beside, contents, existing, hdf_array, open_hdf, parse_xml
from .scanning import cut_short, integers, numbers, whole

_INCLUDE = re.compile(r"\{.*XInclude\}include")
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

    def children(self, parent: Element, tag: str) -> list[Element]:
        """The children with this tag, also those that are included or referred to."""
        found = []
        for child in parent:
            if _INCLUDE.fullmatch(child.tag):
                if child.get("href") or not (pointer := re.fullmatch(r"xpointer\((.*)\)", child.get("xpointer", ""))):
                    raise InputError("It includes other XML files or numbered elements, which is not supported.")
                found += [part for part in self._find(pointer[1].strip()) if part.tag == tag][:1]
            elif child.tag == tag:
                reference = child.get("Reference")
                xpath = (child.text or "").strip() if reference == "XML" else reference
                found.append(self._find(xpath)[0] if xpath else child)
        return found

    def storage(self, item: Element) -> tuple[Path, str] | None:
        """The file that holds an item, and its name in there. None if it stands in the XML."""
        form, text = setting(item, "Format", default="xml"), (item.text or "").strip()
        if form == "hdf":
            name, _, dataset = text.rpartition(":/" if ":/" in text[2:] else ":")
            return beside(self.path, name), dataset
        return (beside(self.path, text), "") if form == "binary" else None

    def arrays(self, parent: Element) -> list[Array]:
        items = self.children(parent, "DataItem")
        if not items:
            raise InputError(f"Its {parent.tag} has no data. Structured grids are not supported.")
        for item in items:
            if item not in self._arrays:
                self._arrays[item] = self._load(item)
        return [self._arrays[item] for item in items]

    def _load(self, item: Element) -> Array:
        if not is_plain(item):
            raise InputError(f"Data items of the type '{setting(item, 'ItemType', 'Type')}' are not supported.")
        shape = [whole(word) for word in item.get("Dimensions", "").split()]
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
                values = hdf_array(file[storage[1]])
        else:
            size = "1" if "char" in kind else item.get("Precision", "4")
            order = ">" if setting(item, "Endian") == "big" else "<"
            data = existing(storage[0]).read_bytes()[whole(item.get("Seek", "0")) :]
            dtype = np.dtype(f"{order}{_KINDS[kind or 'float']}{whole(size)}")
            values = np.frombuffer(data, dtype, min(math.prod(shape), len(data) // dtype.itemsize))
        if shape and values.size != math.prod(shape):
            raise cut_short() if values.size < math.prod(shape) else InputError("It holds more than it announces.")
        return values.reshape(shape or values.shape or -1)


def is_plain(item: Element) -> bool:
    """Whether an item is an array, and not a slice or function of others."""
    return setting(item, "ItemType", "Type", default="uniform") == "uniform"
