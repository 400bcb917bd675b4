"""The section $Periodic of Gmsh's files."""

from ...base.errors import InputError
from ..data import Partners
from .scanning import Stream, numbers


def partners(body: bytes, version: float, byte_order: str | None, size: str) -> list[Partners]:
    """Those on each periodic point, curve and surface. `byte_order` is None for text. Format 2 has text here."""
    try:
        if byte_order and version >= 4:
            return _listed(Stream(body.removesuffix(b"\n"), byte_order=byte_order), version, size)
        return _listed(Stream(numbers(body.replace(b"Affine", b"-1"))), version, size)
    except InputError as error:
        raise InputError(f"Cannot read the section $Periodic of the mesh. {error}") from None


def _listed(stream: Stream, version: float, size: str) -> list[Partners]:
    found, number = [], size if version > 4 else "i4"
    for _ in range(stream.one(number)):
        stream.take(3, "i4")
        count, affine = stream.one(size), None
        # Format 4.1 counts the entries of the map. Earlier ones announce it in place of the count of the nodes.
        if version > 4 or count < 0:
            entries = stream.take(count if version > 4 else 16, "f8")
            count, affine = stream.one(size), entries.reshape(4, 4) if len(entries) == 16 else None
        (nodes,) = stream.table(count, (number, 2))
        found.append(Partners(nodes[:, 1], nodes[:, 0], affine))
    stream.finish()
    return found
