from itertools import combinations

import numpy as np
import pytest

from phyloweave.core.errors import InputError
from phyloweave.core.overlap import require_one_tree
from phyloweave.core.resampling import draw
from phyloweave.core.support.split_counts import SplitCounts
from phyloweave.core.trees.rooting import root_on
from phyloweave.core.trees.splits import Compatible, are_compatible, splits_by_node
from phyloweave.core.trees.tree import Tree, children, clades, path_lengths
from tests.naive.trees import splits_of
from tests.synthetic import random_tree

# 0         3
#  \       /
#   5--7--6
#  /   |   \
# 1    2    4
FIVE = Tree(np.array([5, 5, 7, 6, 6, 7, 7, -1]), np.arange(1.0, 9), 5)
QUARTET = Tree(np.array([4, 4, 5, 5, 5, -1]), np.ones(6), 4)


@pytest.mark.parametrize("seed", range(10))
def test_a_path_is_the_branches_that_part_its_ends(seed):
    tree = random_tree(np.random.default_rng(seed), 3 + seed)
    splits = splits_of(tree)
    expected = [
        sum(length for side, length in splits.items() if (i in side) != (j in side))
        for i, j in combinations(range(tree.leaves), 2)
    ]
    np.testing.assert_allclose(path_lengths(tree), expected)


@pytest.mark.parametrize("seed", range(5))
def test_rooting_on_either_side_of_any_branch_keeps_the_tree(seed):
    tree = random_tree(np.random.default_rng(seed), 9)
    for side in splits_of(tree):
        for outgroup in (side, set(range(9)) - side):
            rooted, is_clade = root_on(tree, list(outgroup))
            assert is_clade
            assert (rooted.parent[:-1] > np.arange(len(rooted.parent) - 1)).all()
            assert splits_of(rooted) == pytest.approx(splits_of(tree))
            halves = [clades(rooted)[child] for child in children(rooted)[-1]]
            assert len(halves) == 2
            assert sum(1 << leaf for leaf in outgroup) in halves


def test_an_outgroup_that_is_no_clade_is_reported():
    assert not root_on(FIVE, [0, 3])[1]


def test_a_replicate_counts_only_where_it_can_judge():
    replicates = [
        (FIVE, np.arange(5)),
        (FIVE, np.array([0, 2, 1, 3, 4])),  # against 01, for 34
        (QUARTET, np.array([0, 1, 2, 3])),  # for 01, and silent on 34
        (QUARTET, np.array([3, 4, 0, 1])),  # silent, as it cannot tell one branch from the other
    ]
    np.testing.assert_equal(
        SplitCounts(replicates).by_node(FIVE), [np.nan] * 5 + [200 / 3, 100, np.nan]
    )


def test_draws_resample_with_replacement():
    counts = np.array([draw(7, replicate, 50, 4)[0] for replicate in range(200)])
    assert (counts.sum(1) == 50).all()
    assert (counts == 0).mean() == pytest.approx(0.98**50, abs=0.02)
    assert np.array_equal(draw(7, 3, 50, 4)[0], counts[3])
    assert not np.array_equal(draw(8, 3, 50, 4)[0], counts[3])


def test_unconnected_taxa_are_named():
    d = np.full((5, 5), np.nan)
    d[np.ix_([0, 2, 4], [0, 2, 4])] = d[np.ix_([1, 3], [1, 3])] = 1
    with pytest.raises(InputError, match=r"2 groups.*\n  a, c, e\n  b, d"):
        require_one_tree(d, "abcde")


def test_which_splits_fit_some_of_a_trees():
    random = np.random.default_rng(0)
    own = splits_by_node(random_tree(random, 9))[::2]
    fitting = Compatible(own, 9)
    for split in range(1, 256):
        assert fitting.admits(split) == all(are_compatible(split, other) for other in own)
