"""Trees on hard and random domains."""

import itertools

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from complexes import assert_poincare_identities, knot_complement, noise, voxels

import poincare_petsc as pp
from poincare_petsc.decomposition.dual import DualTree
from poincare_petsc.decomposition.matching import Matching
from poincare_petsc.parallel.matrices import own_rows
from poincare_petsc.parallel.runtime import MPI

pytestmark = pytest.mark.parallel
PRIME = 2**31 - 1


def exact_betti(cells, essential):
    """Relative Betti numbers by column reduction modulo a prime, from the cells alone."""

    def faces(simplices, k):
        return {face for simplex in simplices for face in itertools.combinations(sorted(simplex), k + 1)}

    dim = len(cells[0]) - 1
    kept = [faces(cells, k) - faces(essential, k) for k in range(dim + 1)]
    ranks = [0]
    for k in range(1, dim + 1):
        pivots = {}
        for simplex in sorted(kept[k]):
            sides = ((simplex[:i] + simplex[i + 1 :], (-1) ** i) for i in range(k + 1))
            column = {side: sign for side, sign in sides if side in kept[k - 1]}
            while column and (low := max(column)) in pivots:
                factor = column[low] * pow(pivots[low][low], -1, PRIME)
                for side, value in pivots[low].items():
                    column[side] = (column.get(side, 0) - factor * value) % PRIME
                column = {side: value for side, value in column.items() if value}
            if column:
                pivots[max(column)] = column
        ranks.append(len(pivots))
    return [len(kept[k]) - ranks[k] - [*ranks, 0][k + 1] for k in range(dim + 1)]


@pytest.mark.filterwarnings("ignore::poincare_petsc.PoincareWarning")
@pytest.mark.parametrize("seed", range(16))
def test_random_voxel_domains(seed):
    rng = np.random.default_rng(seed)
    points, cells = voxels(rng.random((5, 4, 4) if seed % 4 else (9, 9)) < rng.uniform(0.5, 0.9))
    order = rng.permutation(len(points))
    points, cells = points[np.argsort(order)], rng.permuted(rng.permutation(order[cells]), axis=1)
    facets = np.unique(np.sort(np.concatenate([np.delete(cells, i, 1) for i in range(cells.shape[1])]), 1), axis=0)
    essential = facets[rng.random(len(facets)) < [0, 0.02, 0.2][seed % 3]]
    mesh = pp.make_mesh(points, cells, facet_tags={"wall": essential} if len(essential) else None)
    forms = pp.whitney(mesh, essential="wall" if len(essential) else None)
    betti = exact_betti(cells.tolist(), essential.tolist())
    for trees in ("primal", ["dual", "breadth-first"][seed % 2]):
        split = pp.decompose(forms, trees=trees)
        assert split.betti == betti
        assert_poincare_identities(split, 1e-11)
    k = 1 + seed % forms.dim
    solver = pp.HodgeLaplace(split, k)
    solver.solve(f=noise(forms, k), g=noise(forms, k - 1))
    assert solver.report["residual"] <= 1e-8


def test_a_knot_stalls_the_peeling_but_not_the_betti_numbers():
    split = pp.decompose(pp.whitney(pp.make_mesh(*knot_complement())))
    assert split.betti == [1, 1, 1, 0]
    assert_poincare_identities(split, 1e-11)


def by_key(forms, k, values):
    keys, values = (np.concatenate(forms.comm.allgather(part)) for part in (forms.keys(k), values))
    return values[np.argsort(keys)]


@pytest.mark.parametrize("trees", ["primal", "dual", "weighted", "breadth-first"])
def test_trees_and_harmonic_forms_do_not_depend_on_the_ranks(comm, trees):
    points, cells = voxels(np.random.default_rng(1).random((7, 7, 3)) < 0.65)
    results = []
    for ranks in (comm, MPI.COMM_SELF, comm.Split(comm.rank // 2)):
        forms = pp.whitney(pp.make_mesh(points, cells, comm=ranks), coefficients={2: "exp(2*x)"})
        split = pp.decompose(forms, trees=trees)
        gauged = [np.isin(np.arange(*forms.vector(k).owner_range), split.gauged[k].indices) for k in range(4)]
        harmonic = [by_key(forms, 1, form.array) for form in pp.harmonic_forms(split, 1)]
        results.append((np.concatenate([by_key(forms, k, mask) for k, mask in enumerate(gauged)]), np.array(harmonic)))
    assert len(results[0][1]) > 1
    for gauged, harmonic in results[1:]:
        assert (gauged == results[0][0]).all()
        assert harmonic == pytest.approx(results[0][1], abs=1e-8)


@pytest.mark.parametrize(("essential", "order"), [(None, 1), ("boundary", 1), (None, 3)])
def test_trees_export_as_graphs(comm, essential, order):
    mesh = pp.read_mesh("cube:3")
    split = pp.decompose(pp.whitney(mesh, essential=essential, order=order))
    primal, dual, vertices = split.primal_tree(), split.dual_tree(), pp.whitney(mesh, essential=essential).size(0)
    if comm.rank:
        assert primal is dual is None
        return
    assert nx.is_tree(primal)
    assert nx.is_tree(dual)
    assert len(primal) == vertices + bool(essential)
    assert len(dual) == mesh.counts[3] + (not essential)


def test_an_unknown_kind_of_tree_is_refused(options):
    forms = pp.whitney(pp.read_mesh("square:2"))
    with pytest.raises(pp.InputError, match="Did you mean 'dual'"):
        pp.decompose(forms, trees="duel")
    options(decompose_trees="oak")
    with pytest.raises(pp.InputError, match="-decompose_trees 'oak'"):
        pp.decompose(forms)


@pytest.mark.parametrize("essential", [None, "boundary"])
def test_the_weighted_tree_is_a_minimum_spanning_tree_of_the_costs(comm, essential):
    mesh = pp.read_mesh("cube:4")
    forms = pp.whitney(mesh, essential=essential, coefficients={2: "exp(12*sin(17*x + y)*sin(13*y + 11*z))"})
    tree, matching = DualTree(forms), Matching(forms)
    matching.weigh(2)
    costs, in_tree = (np.concatenate(comm.allgather(part)) for part in (matching.costs[2], tree.facets))
    sides = sp.vstack(comm.allgather(own_rows(forms.d[2])), format="csc")
    graph = nx.MultiGraph()
    for cells, cost in zip(np.split(sides.indices, sides.indptr[1:-1]), costs, strict=True):
        graph.add_edge(*[*cells, "outside"][:2], weight=int(cost))
    least = nx.minimum_spanning_tree(graph)
    assert len(set(costs)) > 4
    assert (in_tree.sum(), costs[in_tree].sum()) == (least.size(), least.size("weight"))
    assert tree.closed_parts == bool(essential)


def test_the_primal_tree_is_breadth_first_from_the_middle(comm):
    forms = pp.whitney(pp.read_mesh("square:8"))
    tree = pp.decompose(forms).primal_tree()
    keys, positions = (np.concatenate(comm.allgather(part)) for part in (forms.keys(0), forms.positions()))
    edges = sp.vstack(comm.allgather(own_rows(forms.d[0]))).indices.reshape(-1, 2)
    if comm.rank == 0:
        middle = keys[np.abs(positions - 0.5).sum(axis=1).argmin()]
        assert nx.shortest_path_length(tree, middle) == nx.shortest_path_length(nx.Graph(keys[edges].tolist()), middle)
