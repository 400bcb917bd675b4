"""Fields on the elements of a file, and those among them that stand for tags."""

import re
from collections.abc import Mapping

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ..cleaning.raw import RawMesh
from ..cleaning.shapes import DIMENSIONS

_TAG_FIELDS = (
    *("gmshphysical", "cellentityids", "materialids", "materialid", "matid", "material", "materials"),
    *(
        "region",
        "regions",
        "regionid",
        "regionids",
        "subdomain",
        "subdomains",
        "subdomainid",
        "domain",
        "domains",
    ),
    *("celltags", "celltag", "tags", "tag", "markers", "marker", "cellmarkers", "nametoread", "attribute"),
    *("meditref", "netgenindex", "tetgenref", "su2tag", "nastranref", "ugridref", "avsucdmaterial"),
    *("blockid", "elementblockids", "objectid", "zone", "label", "labels"),
    *("facettags", "facetmarkers", "boundaries", "boundaryid", "modelfaceid", "faceid"),
)
"""Names of arrays that hold tags, by precedence, in lower case and without punctuation."""


def attach_fields(raw: RawMesh, fields: Mapping[str, Array], names: Mapping[str, Array] | None = None) -> None:
    """Keep the numeric fields, one row per element, and make tags from the first that holds regions.

    `names` maps a tag's name to its number and dimension, as converted Gmsh files keep them.
    """
    for name, values in fields.items():
        if len(values) != raw.count:
            raise InputError(f"The field '{name}' has {len(values)} values for {raw.count} cells.")
        if values.dtype.kind in "iufb":
            raw.element_data[name] = values
    plain = {re.sub(r"[\W_]", "", name.lower()): values for name, values in raw.element_data.items()}
    key = next((key for key in _TAG_FIELDS if key in plain and _whole(plain[key])), None)
    if key is None:
        return
    values = plain[key].ravel().astype(np.int64)
    for block in raw.blocks:
        dim = DIMENSIONS[block.kind]
        own = {int(pair[0]): name for name, pair in (names or {}).items() if pair.shape == (2,) and pair[1] == dim}
        places = block.places[values[block.places] != 0] if key == "gmshphysical" else block.places
        raw.tag_by_value(values[places], places, own)


def _whole(values: Array) -> bool:
    """Whether a field has one integer per element, in whatever type."""
    return values.size == len(values) and bool(np.all((np.abs(values) < 2**53) & (values == np.rint(values))))
