"""Parse XML, with a bound on what its entities can make of it."""

import re
from collections import Counter
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ...base.errors import InputError

MOST_EXPANSION = 2**22
"""Characters that entities may add to a document: enough for a long path in each item of a long time series."""
_PLAIN_ENTITY = re.compile(r"""<!ENTITY\s+([\w.:-]+)\s+("[^"&%<]*"|'[^'&%<]*')\s*>""")


def parse_xml(data: bytes) -> Element:
    """The root of an XML document. Its encoding is taken from the bytes where they contradict it."""
    declaration = re.match(rb"\s*(<\?xml[^>]*>)?", data)
    assert declaration is not None
    body = data[declaration.end() :]
    try:
        text = body.decode()
    except UnicodeDecodeError:
        declared = re.search(rb"""encoding=["'](?!(?i:utf))([\w-]+)""", declaration[0])
        text = body.decode(declared[1].decode() if declared else "cp1252", errors="replace")
    if "<!ENTITY" in text:
        _check_entities(text)
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        early = str(error).startswith(("no element found", "unclosed", "partial character"))
        raise InputError(f"It is not whole, valid XML: {error}.{' It may be cut short.' * early}") from None


def _check_entities(text: str) -> None:
    """Admit only entities that stand for plain text, such as the name of the data file in PETSc's XDMF."""
    plain = _PLAIN_ENTITY.findall(text)
    if len(plain) < text.count("<!ENTITY") or "<!ATTLIST" in text:  # a default attribute would repeat them unseen
        raise InputError("It has XML entities that are external, nested or more than plain text. Write them out.")
    uses = Counter(re.findall(r"&([\w.:-]+);", text))
    if sum(uses[name] * len(value) for name, value in plain) > MOST_EXPANSION:
        raise InputError(f"Its XML entities stand for more than {MOST_EXPANSION:,} characters. Write them out.")
