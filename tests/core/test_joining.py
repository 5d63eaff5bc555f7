import numpy as np
import pytest

from phyloweave.core.arrays import pair_count, square
from phyloweave.core.joining.loop import agglomerate
from phyloweave.core.options import TreeOptions
from phyloweave.core.overlap import connected_groups
from phyloweave.core.trees.tree import path_lengths
from tests.naive import joining as naive
from tests.naive.trees import splits_of, unrooted
from tests.synthetic import noisy_matrix, random_tree

METHODS = ["nj", "unj", "bionj", "mvr"]


def random_case(seed, kind, missing):
    """A connected matrix and its variances."""
    random = np.random.default_rng(seed)
    while True:
        n = random.integers(3, 15)
        d = noisy_matrix(random, n, 0.25)
        if kind == "ties":
            d = square(random.integers(1, 4, pair_count(n)).astype(float), n)
        elif kind == "identical":
            copies = random.integers(max(2, n // 2), size=n)
            d = d[np.ix_(copies, copies)]
        d[square(random.random(pair_count(n)) < missing, n)] = np.nan
        if len(connected_groups(d)) == 1:
            return d, d * d / square(random.integers(1, 5, pair_count(n)), n).clip(1)


def assert_matches_naive(d, v, method, candidates):
    tree = agglomerate(d, v, TreeOptions(method, candidates, keep_negative=True))
    expected = unrooted(naive.agglomerate(d, v, method, candidates).items(), range(len(d)))
    assert splits_of(tree) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("missing", [0, 0.15, 0.6])
@pytest.mark.parametrize("kind", ["noisy", "ties", "identical"])
@pytest.mark.parametrize("method", METHODS)
def test_matches_the_definition(method, kind, missing):
    for seed in range(25):
        assert_matches_naive(*random_case(seed, kind, missing), method, (15, 1, 3, 1000)[seed % 4])


@pytest.mark.parametrize(("n", "missing"), [(60, 0), (36, 0.2)])
@pytest.mark.parametrize("method", METHODS)
def test_bounds_and_kept_counts_hold_over_many_steps(method, n, missing):
    d = noisy_matrix(np.random.default_rng(1), n, 0.3, missing)
    assert_matches_naive(d, d * d, method, 15)


@pytest.mark.parametrize("n", [3, 4, 5, 17, 300])
@pytest.mark.parametrize("method", METHODS)
def test_additive_matrices_give_back_their_tree(method, n):
    for seed in range(5):
        truth = random_tree(np.random.default_rng(seed), n)
        tree = agglomerate(square(path_lengths(truth), n), None, TreeOptions(method))
        assert splits_of(tree) == pytest.approx(splits_of(truth), abs=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_all_taxa_identical(method):
    d = np.zeros((6, 6))
    d[0, 5] = d[5, 0] = np.nan
    tree = agglomerate(d, d, TreeOptions(method))
    assert len(splits_of(tree)) == 9
    assert not tree.length.any()


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_does_not_matter(scale):
    d = noisy_matrix(np.random.default_rng(2), 30, 0.2, 0.2)
    tree, scaled = (agglomerate(d * unit, None, TreeOptions()) for unit in (1, scale))
    assert np.array_equal(tree.parent, scaled.parent)
    np.testing.assert_allclose(scaled.length / scale, tree.length, atol=1e-12)


def test_three_taxa_with_a_hole_keep_both_known_distances():
    tree = agglomerate(square(np.array([1.0, np.nan, 3.0]), 3), None, TreeOptions())
    assert path_lengths(tree)[[0, 2]].tolist() == [1, 3]


def test_negative_branches_become_zero_unless_kept():
    d = square(np.array([1.0, 1.0, 4.0]), 3)
    for keep, expected in ((True, [-1, 2, 2]), (False, [0, 2, 2])):
        tree = agglomerate(d, None, TreeOptions(keep_negative=keep))
        assert tree.length[:3] == pytest.approx(expected)
