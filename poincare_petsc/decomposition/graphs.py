"""The trees as NetworkX graphs."""

from typing import Any

import networkx as nx
import numpy as np

from ..parallel.collective import rank_offsets
from ..parallel.exchange import fetch
from ..parallel.matrices import own_rows
from ..parallel.runtime import PETSc
from ..spaces.complex import Complex

ROOT = "boundary"


def forest(complex: Complex, nodes: int, links: int, chosen: PETSc.IS) -> Any:
    """The graph whose nodes are the unknowns of one degree and whose edges are `chosen` ones of a degree next to it.

    Both are named by their keys. Collective; rank 0 gets the graph, and the others None.
    """
    comm = complex.comm
    places = chosen.indices - rank_offsets(comm, complex.owned(links))[comm.rank]
    if coarser := complex.coarser():
        complex, places = coarser[0], np.flatnonzero(np.isin(coarser[1][links], places))
    d = complex.d[min(nodes, links)]
    rows = own_rows(d if links > nodes else d.transpose(PETSc.Mat()))[places]
    ends = fetch(comm, rank_offsets(comm, complex.owned(nodes)), complex.keys(nodes), rows.indices)
    shares = comm.gather((complex.keys(nodes), complex.keys(links)[places], ends, rows.indptr))
    if shares is None:
        return None
    graph = nx.Graph()
    for keys, names, ends, starts in shares:
        graph.add_nodes_from(keys.tolist())
        for name, pair in zip(names.tolist(), np.split(ends, starts[1:-1]), strict=False):
            graph.add_edge(*[*pair.tolist(), ROOT][:2], key=name)
    return graph
