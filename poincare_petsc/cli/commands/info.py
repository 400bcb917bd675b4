"""`poincare info`: counts, size, tags and Betti numbers."""

from typing import Any

from ...decomposition.trees import TreeDecomposition
from ...mesh.mesh import Mesh
from ...mesh.validation.flatness import place
from ...output.pictures import EntityPanel
from ..case.settings import Case
from ..reporting.result import Result
from ..reporting.tagged import tag_table

_SHOWN = 30  # tags of each kind in the summary


def run(case: Case, mesh: Mesh) -> Result:
    forms = case.forms(mesh)
    split = case.decompose(forms)
    tags = {kind: tag_table(mesh, kind) for kind in ("cells", "facets")}
    unknowns = [forms.size(k) for k in range(mesh.dim + 1)]
    extent, volume = mesh.extent(), mesh.comm.allreduce(float(forms.volumes.sum()))
    rows: list[tuple[str, Any]] = [
        ("extent, m", f"{place(extent[0])} to {place(extent[1])}"),
        ("volume, m^3" if mesh.dim == 3 or mesh.axisymmetric else "area, m^2", volume),
        ("unknowns by degree", unknowns),
        ("Betti numbers", split.betti),
    ]
    for kind, table in tags.items():
        for tag in table[:_SHOWN]:
            words = [str(part) for part in (tag["number"], tag["name"]) if part is not None]
            rows.append((f"{kind[:-1]} tag {' '.join(words)}", f"{tag['count']} {kind}"))
        if len(table) > _SHOWN:
            rows.append((f"further {kind[:-1]} tags", f"{len(table) - _SHOWN}, which --json lists"))
    for label, data in (("cell data", mesh.cell_data), ("point data", mesh.point_data)):
        if data:
            rows.append((label, ", ".join(data)))
    report = {"extent": extent, "volume": volume, "unknowns": unknowns, "betti": split.betti, "tags": tags}
    return Result(report, rows, forms, sets=_trees(split.trees))


def _trees(split: TreeDecomposition) -> dict[str, EntityPanel]:
    """The two trees, and the edges and faces that are left over, one for each Betti number."""
    n = split.complex.dim
    trees = {
        "primal_tree": EntityPanel(1, split.targets[1]),
        "dual_tree": EntityPanel(n - 1, split.gauged[n - 1], True),
    }
    names = {k: name for k, name in ((1, "critical_edges"), (2, "critical_faces")) if k < n and split.betti[k]}
    return trees | {name: EntityPanel(k, split.critical[k]) for k, name in names.items()}
