from itertools import combinations

import numpy as np
import pytest

import phyloweave
from phyloweave.core.arrays import condense, square
from phyloweave.core.trees.gene_tree import unrooted_subtree
from phyloweave.core.trees.least_squares import fit_lengths
from phyloweave.core.trees.rooting import root_above
from phyloweave.core.trees.tree import Tree, path_lengths
from phyloweave.storage.formats.newick import write_newick
from tests.naive.trees import parse, splits_of
from tests.synthetic import noisy_matrix, random_tree

NAMES = list("ABCDEFGHIJKL")


@pytest.mark.parametrize("seed", range(10))
def test_distances_match_dendropy_wherever_the_root_is(seed):
    tree = random_tree(np.random.default_rng(seed), 12)
    outside = parse(write_newick(tree, NAMES))
    paths = outside.phylogenetic_distance_matrix()
    pairs = list(combinations(sorted(outside.taxon_namespace, key=lambda t: t.label), 2))
    for form in (tree, root_above(tree, 2 * seed)):
        for kind, expected in (("patristic", paths), ("internode", paths.path_edge_count)):
            ours = phyloweave.distances(write_newick(form, NAMES), tree_distance=kind)
            ours = ours.sel(taxon=NAMES, other_taxon=NAMES).values
            np.testing.assert_allclose(condense(ours), [expected(*pair) for pair in pairs])


@pytest.mark.parametrize(
    ("branch", "counts"),
    [
        (":0.1", 1),
        ("100:0.1", 1),
        ("50:0.1", 1),
        ("20:0.1", 0.4),
        ("0.2:0.1", 0.4),
        ("95/10:0.1", 0.2),
        (":0.1[10]", 0.2),
        ("100:0", 0),
        ("100:0.000001", 0),
        ("node7:0.1", 1),
    ],
)
def test_weak_and_empty_branches_count_for_less(branch, counts):
    newick = f"((A:1,B:1){branch},C:1,D:1);"
    matrix = phyloweave.distances(newick, tree_distance="internode")
    assert matrix.loc["A", "C"].item() == pytest.approx(2 + counts)


def test_a_support_of_zero_counts_for_nothing_beside_a_real_one():
    newick = "((A:1,B:1)0:0.1,C:1,(D:1,E:1)90:0.1);"
    assert phyloweave.distances(newick, tree_distance="internode").loc["A", "C"].item() == 2


@pytest.mark.parametrize("seed", range(20))
def test_a_subtree_has_the_restricted_splits(seed):
    random = np.random.default_rng(seed)
    tree = root_above(random_tree(random, 10), seed % 17)
    kept = np.sort(random.permutation(10)[: random.integers(3, 11)])
    parent, length, _ = unrooted_subtree(*tree[:2], tree.length, np.isin(np.arange(10), kept))
    expected = square(path_lengths(tree), 10)[np.ix_(kept, kept)]
    np.testing.assert_allclose(path_lengths(Tree(parent, length, len(kept))), condense(expected))
    assert len(parent) == 2 * len(kept) - 2


@pytest.mark.parametrize("seed", range(10))
def test_lengths_are_those_of_weighted_least_squares(seed):
    random = np.random.default_rng(seed)
    tree, d = random_tree(random, 12), noisy_matrix(random, 12, missing=0.1)
    v = square(random.uniform(1, 9, 66), 12)
    pairs = [(i, j) for i, j in combinations(range(12), 2) if not np.isnan(d[i, j])]
    splits = list(splits_of(tree))
    crosses = np.array([[(i in side) != (j in side) for side in splits] for i, j in pairs])
    root = np.array([v[pair] ** -0.5 for pair in pairs])
    best = np.linalg.lstsq(crosses * root[:, None], [d[pair] for pair in pairs] * root)[0]
    fitted = splits_of(fit_lengths(tree, d, v, keep_negative=True))
    np.testing.assert_allclose(crosses @ [fitted[s] for s in splits], crosses @ best, rtol=1e-6)
    assert best.min() < 0 <= fit_lengths(tree, d, v, keep_negative=False).length.min()
