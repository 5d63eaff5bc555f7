"""The methods for large trees, against those for small ones and against their definitions."""

from itertools import combinations

import numpy as np
import pytest

from phyloweave.core.arrays import square
from phyloweave.core.coalescent.large_search import large_coalescent_tree, large_replicates
from phyloweave.core.coalescent.search import coalescent_tree
from phyloweave.core.concatenation.large_gene import large_likelihood_tree
from phyloweave.core.concatenation.phylogram import Phylogram
from phyloweave.core.concatenation.placement import places_of, regrafts_to
from phyloweave.core.concatenation.search import most_likely_tree
from phyloweave.core.distance_trees.large_tree import (
    borrow_missing,
    large_distance_tree,
    local_lengths,
)
from phyloweave.core.likelihood.gene_tree import likelihood_tree
from phyloweave.core.likelihood.patterns import usable_rows
from phyloweave.core.options import LikelihoodOptions
from phyloweave.core.parsimony.stepwise import stepwise_tree
from phyloweave.core.sequences.alignment import Alignment, encode
from phyloweave.core.supermatrix.from_trees import add_rows, averages
from phyloweave.core.trees import hung
from phyloweave.core.trees.constraint import UNCONSTRAINED
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.core.trees.local_replicates import after_leading_moves
from phyloweave.core.trees.moves import interchange, regraft
from phyloweave.core.trees.splits import splits_by_node
from phyloweave.core.trees.topology import inner_branches, topology_of
from phyloweave.core.trees.tree import path_lengths
from phyloweave.core.trees.tree_block import pack_trees
from phyloweave.core.trees.windows import nearest_taxa, windows_of
from phyloweave.storage.formats.newick import read_newick
from tests.core import test_coalescent
from tests.core.test_concatenation import collection
from tests.naive.trees import splits_of
from tests.synthetic import evolve, random_tree


def tree_of(seed, n, branch=0.03):
    return random_tree(np.random.default_rng(seed), n, branch)


def block_of(trees, taxa):
    genes = [GeneTree([""] * t.leaves, t, np.full(len(t.parent), np.nan)) for t in trees]
    return pack_trees(genes, np.concatenate(taxa), np.zeros(len(trees), bool))


def test_a_tree_is_hung_and_unhung():
    tree = tree_of(0, 11)
    assert splits_of(hung.unhung(*hung.hung(tree))) == splits_of(tree)


def test_moves_in_arrays_are_those_of_sets():
    tree = Phylogram.hung(tree_of(1, 10))
    places = places_of(tree.children, np.full(36, 10))
    chosen, taxa_of = np.flatnonzero(places.crossed), {k: taxa for taxa, k in tree.sides.items()}
    moves = regrafts_to(places, chosen, tree.length)
    for m, k in enumerate(chosen):
        pair = taxa_of[places.subtree[k]], taxa_of[places.target[k]]
        move = regraft(tree.forks, tree.everyone, *pair)
        expected = tree.rearranged([tree.halfway(move)])
        moved = hung.rearranged(*tree.arrays, moves.some([m]))
        found = Phylogram(moved.children, moved.length)
        assert found.lengths() == pytest.approx(expected.lengths())
        assert {found.splits[v] for v in np.flatnonzero(moved.is_new)} == set(move.gained())


def test_of_all_interchanges_only_those_that_share_no_node_are_made():
    tree = Phylogram.hung(tree_of(2, 30))
    moves = hung.interchanges(*tree.arrays, hung.inner_nodes(tree.children))
    moved = hung.rearranged(*tree.arrays, moves)
    gained = set(Phylogram(moved.children, moved.length).splits) - set(tree.splits)
    rivals = {interchange(b, p).gained()[0] for b in inner_branches(tree.topology) for p in (2, 3)}
    assert gained <= rivals
    assert 7 <= len(gained) == moved.is_made.sum() <= 14


def test_a_replicate_loses_just_the_branches_whose_rivals_lead():
    tree = Phylogram.hung(tree_of(3, 40))
    nodes = hung.inner_nodes(tree.children)
    leads = np.random.default_rng(0).normal(size=(len(nodes), 2))
    kept = set(Phylogram(*after_leading_moves(*tree.arrays, nodes, leads)).splits)
    assert [tree.splits[v] in kept for v in nodes] == (leads.max(1) < 0).tolist()


@pytest.mark.parametrize("copies", [False, True])
def test_sparse_quartets_are_the_dense_ones(copies):
    genes, random = test_coalescent.random_genes(5, copies), np.random.default_rng(0)
    dense, sparse = test_coalescent.passes_of(genes), test_coalescent.passes_of(genes)
    sparse.is_large, tree = True, tree_of(0, 8)
    for load in dense._blocks._loaders + sparse._blocks._loaders:
        load().is_blind[::5] = load().parent[::5] >= 0
    groups = [random.permutation([0, 1, 2, 3, *random.integers(5, size=4)]) for _ in range(11)]
    cuts = [tuple(sum(1 << t for t in range(8) if g[t] == k) for k in range(4)) for g in groups]
    cuts += inner_branches(topology_of(tree))
    counts = random.integers(3, size=(len(genes), 2)).astype(float)
    for some in (cuts, *([cut] for cut in cuts)):
        np.testing.assert_allclose(
            sparse.scores(some, counts), dense.scores(some, counts), atol=1e-9
        )
    np.testing.assert_allclose(sparse.shares_by_gene(cuts), dense.shares_by_gene(cuts), atol=1e-9)
    assert (sparse.total(tree), sparse.most()) == pytest.approx((dense.total(tree), dense.most()))


@pytest.mark.parametrize("seed", range(3))
def test_the_large_search_reaches_the_quartet_score_of_the_small(seed):
    true, rival = tree_of(seed, 8), tree_of(seed + 20, 8)
    trees = [true] * 4 + [rival] * 3
    passes = test_coalescent.passes_of([(t, np.ones(14), np.arange(8)) for t in trees])
    expected = coalescent_tree(passes, true, UNCONSTRAINED)
    passes.is_large = True
    found = large_coalescent_tree(passes, tree_of(seed + 10, 8))
    assert topology_of(found) == expected
    same = [topology_of(each) == expected for each in large_replicates(passes, found, 0, 20)]
    assert 5 < sum(same) < 20


def test_the_large_search_reaches_the_likelihood_of_the_small():
    true, start = tree_of(4, 25, 0.05), tree_of(5, 25)
    _, passes, rates = collection(true, sites=200, absent=0.2)
    expected = most_likely_tree(passes, [true], rates, UNCONSTRAINED).best
    passes.is_large = True
    found = most_likely_tree(passes, [start], rates, UNCONSTRAINED).best
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1)


@pytest.mark.parametrize("protein", [False, True])
def test_a_gene_by_passes_gets_the_tree_and_the_supports_that_it_gets_in_memory(protein):
    true = tree_of(6, 14, 0.04)
    characters = evolve(np.random.default_rng(0), true, 300, protein=protein)
    rows = usable_rows(Alignment([f"t{k:02}" for k in range(14)], characters))
    expected = likelihood_tree(rows, LikelihoodOptions()).gene
    found = large_likelihood_tree(rows, LikelihoodOptions(), stepwise_tree(rows.encoded)).gene
    assert splits_of(found.tree) == pytest.approx(splits_of(expected.tree), abs=0.003)
    supports = [
        dict(zip(splits_by_node(g.tree), g.support, strict=True)) for g in (found, expected)
    ]
    assert supports[0] == pytest.approx(supports[1], abs=0.1, nan_ok=True)


def fitch(tree, rows):
    total = 0
    for column in rows.T:
        sets = [set("ACGT" if c == ord("-") else chr(c)) for c in column] + [None] * len(rows)
        for node, parent in enumerate(tree.parent[:-1]):
            own, other = sets[node], sets[parent] or sets[node]
            total, sets[parent] = total + (not own & other), own & other or own | other
    return total


def test_the_last_row_joins_where_it_adds_fewest_changes():
    rows = evolve(np.random.default_rng(1), tree_of(7, 12, 0.15), 700)
    rows[5, :400] = ord("-")  # so that it comes last
    tree = Phylogram.hung(stepwise_tree(encode(rows)))
    places = places_of(tree.children, np.where(np.arange(44) == 5, 12, 0))
    moves = regrafts_to(places, np.flatnonzero(places.crossed), tree.length)
    others = (hung.rearranged(*tree.arrays, moves.some([m]))[:2] for m in range(len(moves.sizes)))
    assert fitch(tree.as_tree(), rows) <= min(fitch(hung.unhung(*each), rows) for each in others)


def test_parsimony_finds_a_clear_tree_whatever_the_order_of_the_rows():
    true = tree_of(8, 60, 0.01)
    rows = evolve(np.random.default_rng(0), true, 3000)
    found = stepwise_tree(encode(rows))
    assert splits_of(found) == pytest.approx(splits_of(true), abs=0.012)
    assert splits_of(stepwise_tree(encode(rows[::-1])), range(59, -1, -1)) == splits_of(found)


def test_bands_average_the_trees_path_lengths():
    trees, taxa = (
        [tree_of(k, 6) for k in range(3)],
        [np.arange(6), np.arange(2, 8), [0, 0, 2, 3, 5, 7]],
    )
    block, weight, found = block_of(trees, taxa), np.array([1.0, 2, 3]), []
    for first in (0, 4):
        add_rows(block, block.length, weight, first, sums := np.zeros((4, 8, 4), np.float32))
        found.append(averages(sums, first))
    distance, _, count = map(np.concatenate, zip(*found, strict=True))
    for cell, (x, y) in enumerate(combinations(range(8), 2)):
        own = {
            w: square(path_lengths(tree), 6)[np.ix_(np.equal(t, x), np.equal(t, y))].mean()
            for tree, t, w in zip(trees, taxa, weight, strict=True)
            if x in t and y in t
        }
        expected = np.average(list(own.values()), weights=list(own)) if own else np.nan
        assert (distance[cell], count[cell]) == pytest.approx(
            (expected, len(own)), 1e-4, nan_ok=True
        )


def test_exact_distances_give_their_tree_and_its_lengths():
    true = tree_of(9, 50)
    distance, expected = path_lengths(true), pytest.approx(splits_of(true), abs=1e-9)
    assert splits_of(large_distance_tree(distance, 50)) == expected
    distance[::17] = np.nan
    bare = true._replace(length=np.zeros(98))
    found, known = splits_of(local_lengths(bare, distance, False)), splits_of(true)
    assert sum(found[s] == pytest.approx(known[s], abs=1e-9) for s in known) > 90


def test_a_hole_is_filled_from_the_nearest_taxon():
    nan = np.nan
    matrix = np.array([[0, 1, 5, nan], [1, 0, 6, 9], [5, 6, 0, 2], [nan, 9, 2, 0]])
    borrow_missing(matrix)
    assert matrix[0, 3] == matrix[3, 0] == (9 + 5) / 2


def test_a_window_has_the_strangers_that_genes_put_beside_its_own():
    (gene,) = read_newick("((a:1,b:2):1,(c:9,(d:1,e:2):1):1,f:3);")
    found = nearest_taxa(block_of([gene.tree], [np.arange(6)]))
    assert dict(found.tolist()) == {0: 1, 1: 0, 2: 3, 3: 4, 4: 3, 5: 0}
    tree = tree_of(0, 350)
    plain = windows_of(tree)
    assert sorted(np.concatenate([window.own for window in plain])) == list(range(350))
    pair = plain[0].own[3], np.setdiff1d(plain[2].own, plain[0].taxa)[5]
    assert pair[1] not in windows_of(tree, np.array([pair]))[0].taxa
    assert pair[1] in windows_of(tree, np.array([pair, pair]))[0].taxa
