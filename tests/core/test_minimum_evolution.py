"""STC, BME, GME, their refinements and the filling of holes, against definitions and scikit-bio."""

from itertools import chain

import numpy as np
import pytest
import skbio

import phyloweave
from phyloweave.core.arrays import square
from phyloweave.core.distance_trees.methods import completed, infer_tree
from phyloweave.core.distances.filling import fill_by_four_points
from phyloweave.core.joining.loop import with_mvr_lengths
from phyloweave.core.minimum_evolution.averages import balanced_averages
from phyloweave.core.minimum_evolution.interchange import interchange_best
from phyloweave.core.minimum_evolution.search import balanced_length, refine, regrafts
from phyloweave.core.options import TreeOptions
from phyloweave.core.overlap import connected_groups, loose_taxa
from phyloweave.core.trees.tree import Tree, path_lengths
from tests.naive import evolution as naive
from tests.naive.joining import agglomerate
from tests.naive.trees import splits_of, splits_of_newick, unrooted
from tests.naive.triplets import stc
from tests.synthetic import noisy_matrix, random_tree

METHODS = ["nj", "unj", "bionj", "mvr", "stc", "bme", "gme"]


def built(d, method, **options):
    return infer_tree(d, None, TreeOptions(method, keep_negative=True, **options))


def caterpillar(random, n):
    parent = np.array([n, *range(n, 2 * n - 2), 2 * n - 3, *range(n + 1, 2 * n - 2), -1])
    parent[:n] = random.permutation(parent[:n])
    return Tree(parent, random.uniform(0.01, 1, 2 * n - 2), n)


@pytest.mark.parametrize("how", ["none", "nni", "spr"])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_recovers_any_additive_tree(method, how):
    random = np.random.default_rng(1)
    for n in (3, 4, 5, 6, 11, 40, 150):
        uneven = random_tree(random, n)._replace(length=10 ** random.uniform(-5, 1, 2 * n - 2))
        for tree in (random_tree(random, n), caterpillar(random, n), uneven):
            found = built(square(path_lengths(tree), n), method, refine=how)
            assert splits_of(found) == pytest.approx(splits_of(tree), abs=1e-9)
            assert (found.parent[:-1] > np.arange(2 * n - 3)).all()


@pytest.mark.parametrize("method", METHODS)
def test_ties_and_identical_taxa_give_a_binary_tree(method):
    for d in (np.zeros((7, 7)), 1 - np.eye(7), np.kron(1 - np.eye(3), np.ones((3, 3)))):
        tree = built(d, method, refine="spr")
        assert sorted(np.bincount(tree.parent[:-1])[len(d) :]) == [2] * (len(d) - 3) + [3]
        np.testing.assert_allclose(square(path_lengths(tree), len(d)), d, atol=1e-12)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", ["bme", "gme"])
def test_greedy_insertion_matches_trying_every_branch(method, seed):
    d, balanced = noisy_matrix(np.random.default_rng(seed), 11, noise=0.4), method == "bme"
    lengths = naive.fitted_lengths(naive.greedy(d, balanced), d, balanced)
    assert splits_of(built(d, method)) == pytest.approx(naive.splits(lengths, len(d)))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("how", "farthest"), [("nni", 1), ("spr", 99)])
def test_each_move_lowers_the_length_until_none_can(how, farthest, seed):
    random = np.random.default_rng(seed)
    d, start = noisy_matrix(random, 13, noise=0.6), random_tree(random, 13)
    kept, edges, count = balanced_averages(start, d), naive.edges_of(start), 0
    length = naive.balanced_length(edges, d)
    assert balanced_length(start, d) == pytest.approx(length)
    interchanges = iter(lambda: interchange_best(kept, d, 1e-12), 0)
    for gain in chain(interchanges, regrafts(kept, d, 1e-12) if how == "spr" else ()):
        before, edges = edges, naive.edges_of_links(kept.links)
        shorter, count = naive.balanced_length(edges, d), count + 1
        assert 0 < length - shorter == pytest.approx(gain)
        if how == "nni" and count < 4:
            best = min(naive.balanced_length(other, d) for other in naive.neighbours(before, 1))
            assert shorter == pytest.approx(best)
        length = shorter
    assert count
    best = min(naive.balanced_length(other, d) for other in naive.neighbours(edges, farthest))
    assert best > length
    expected = naive.splits(naive.fitted_lengths(edges, d, balanced=True), len(d))
    assert splits_of(refine(start, d, how)) == pytest.approx(expected)
    assert sum(expected.values()) == pytest.approx(length)


def test_regrafts_go_beyond_interchanges():
    random = np.random.default_rng(1)
    d, start = noisy_matrix(random, 60, noise=0.3), random_tree(random, 60)
    nni, spr = (balanced_length(refine(start, d, how), d) for how in ("nni", "spr"))
    assert spr < nni < balanced_length(start, d)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("how", ["none", "nni"])
@pytest.mark.parametrize("method", ["bme", "gme"])
def test_agrees_with_scikit_bio(method, how, seed):
    d = noisy_matrix(np.random.default_rng(seed), 70, noise=0.25)
    matrix = skbio.DistanceMatrix(d, [f"t{i}" for i in range(70)])  # which are not in sorted order
    theirs = getattr(skbio.tree, method)(matrix, neg_as_zero=False)
    theirs = skbio.tree.nni(theirs, matrix, neg_as_zero=False) if how == "nni" else theirs
    ours = phyloweave.build_tree(matrix, method=method, refine=how, keep_negative=True)
    assert splits_of_newick(ours.newick) == pytest.approx(splits_of_newick(str(theirs)), abs=1e-9)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("k", [1, 3, 5, 50])
def test_stc_matches_its_averages_over_triplets(k, seed):
    d = noisy_matrix(np.random.default_rng(seed), 24, noise=0.25)
    expected = unrooted(((set(c), x) for c, x in stc(d, k)), range(len(d)))
    assert splits_of(built(d, "stc", representatives=k)) == pytest.approx(expected)


@pytest.mark.parametrize("missing", [0.1, 0.4, 0.65])
@pytest.mark.parametrize("seed", range(3))
def test_the_four_point_rule(seed, missing):
    d = noisy_matrix(np.random.default_rng(seed), 11, missing=missing)
    np.testing.assert_allclose(fill_by_four_points(d), naive.four_point_fill(d), atol=1e-15)


@pytest.mark.parametrize("fill", ["tree", "four-point"])
def test_filling_restores_additive_distances_and_changes_no_known_one(fill):
    random = np.random.default_rng(2)
    truth = square(path_lengths(random_tree(random, 20)), 20)
    holed = truth.copy()
    for i in range(0, 20, 4):
        holed[i, truth[i].argmax()] = holed[truth[i].argmax(), i] = np.nan
    np.testing.assert_allclose(completed(holed, None, TreeOptions(fill=fill)), truth)
    chain = np.where(abs(np.subtract.outer(*[np.arange(20)] * 2)) <= 1, truth, np.nan)
    for sparse in (chain, noisy_matrix(random, 20, missing=0.5)):
        filled, known = completed(sparse, None, TreeOptions(fill=fill)), ~np.isnan(sparse)
        assert np.isfinite(filled).all()
        assert (filled[known] == sparse[known]).all()
        assert not known.all()


def test_the_length_of_any_tree(cli, tmp_path):
    d = square(np.array([3.0, 8, 9, 4, 9, 10, 6, 9, 7, 5]), 5)
    names = list("abcde")
    # Each path weighs 1 / (degree - 1) for each node on it.
    quartet = (3 + 9) / 2 + (8 + 9 + 9 + 10) / 4
    for newick, expected in (
        ("((a,b),c,d);", quartet),
        ("(((a:5,b):1),(c,d));", quartet),
        ("(a,b,c,d);", (3 + 8 + 9 + 9 + 10 + 9) / 3),
        ("((a,b),c,d,e);", 3 / 2 + (8 + 9 + 4 + 9 + 10 + 6) / 6 + (9 + 7 + 5) / 3),
    ):
        assert phyloweave.bme_length(newick, d, names=names) == pytest.approx(expected)
    (tmp_path / "tree").write_text("((a,b),c,d);")
    files = tmp_path / "tree", tmp_path / "matrix"
    for rows, code, words in (
        ("4\na\nb 3\nc 8 9\nd 9 10 9\n", 0, "15\n"),
        ("4\na\nb 3\nc 8 9\nd 9 -99 9\n", 2, "has no distance from b to d"),
        ("3\na\nb 3\nc 8 9\n", 2, "lacks these taxa of the tree: d"),
    ):
        (tmp_path / "matrix").write_text(rows)
        done = cli("length", *files)
        assert (done.returncode, words in done.stdout + done.stderr) == (code, True)


@pytest.mark.parametrize("seed", range(4))
def test_mvr_lengths_on_a_given_tree(seed):
    random = np.random.default_rng(seed)
    d, variance, other = noisy_matrix(random, 15), noisy_matrix(random, 15), random_tree(random, 15)
    expected = unrooted(agglomerate(d, variance, "mvr", 1, splits_of(other)).items(), range(15))
    found = with_mvr_lengths(other, d, variance, keep_negative=True)
    assert splits_of(found) == pytest.approx(expected)
    exact = with_mvr_lengths(other, square(path_lengths(other), 15), variance, keep_negative=True)
    assert splits_of(exact) == pytest.approx(splits_of(other))


@pytest.mark.parametrize("seed", range(30))
def test_loose_taxa_are_those_that_one_removal_cuts_off(seed):
    d = noisy_matrix(np.random.default_rng(seed), 12, missing=0.7)
    d = d[np.ix_(*[connected_groups(d)[0]] * 2)]
    hub, expected = (~np.isnan(d)).sum(1).argmax(), set()
    for cut in range(len(d)):
        rest = np.delete(np.arange(len(d)), cut)
        groups = [set(rest[group]) for group in connected_groups(d[np.ix_(rest, rest)])]
        expected.update(*(groups[1:] if cut == hub else [g for g in groups if hub not in g]))
    assert set(loose_taxa(d)) == expected
