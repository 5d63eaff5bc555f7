"""Moves against the splits of trees that are cut and joined by hand."""

from itertools import combinations

import numpy as np
import pytest

from phyloweave.core.trees.moves import apart, distinct, interchange, rearranged, regraft, regrafts
from phyloweave.core.trees.splits import lower_side, tree_of_splits
from phyloweave.core.trees.topology import forks_of, inner_branches, topology_of
from tests.synthetic import random_tree

N = 9


def all_regrafts(topology):
    forks, taxa = forks_of(topology), topology.taxa
    return [move for rest in forks for move in regrafts(forks, taxa, taxa ^ rest, lambda _: True)]


def among(topology, taxa):
    """The informative splits that are left among some taxa."""
    sides = {lower_side(clade, taxa) for clade in topology.clades}
    return {side for side in sides if 1 < side.bit_count() < taxa.bit_count() - 1}


@pytest.mark.parametrize("seed", range(3))
def test_regrafts_reach_every_neighbour_and_move_just_their_subtree(seed):
    topology = topology_of(random_tree(np.random.default_rng(seed), N))
    moves = all_regrafts(topology)
    neighbours = {rearranged(topology, [move]) for move in moves}
    assert (
        len(neighbours) == len(distinct(moves)) == 2 * (N - 3) * (2 * N - 7)
    )  # Allen & Steel 2001
    for move in moves:
        *_, subtree, target = move.subtrees
        after, rest = rearranged(topology, [move]), topology.taxa ^ subtree
        assert among(after, rest) == among(topology, rest)
        assert set(forks_of(after)[subtree | target]) == {subtree, target}
        assert regraft(forks_of(topology), topology.taxa, subtree, target) == move
    interchanges = [interchange(b, partner) for b in inner_branches(topology) for partner in (2, 3)]
    assert {rearranged(topology, [move]) for move in interchanges} == {
        rearranged(topology, [move]) for move in moves if len(move.lost) == 1
    }


def test_moves_are_apart_just_if_each_still_applies_after_the_other():
    topology = topology_of(random_tree(np.random.default_rng(0), N))
    leaves, together = {1 << taxon for taxon in range(N)}, 0
    for first, second in combinations(distinct(all_regrafts(topology)), 2):
        after = rearranged(topology, [first])
        if len(apart([first, second])) == 2:
            both, together = rearranged(topology, [first, second]), together + 1
            assert second.applies_to({*after.clades, *leaves})
            assert topology_of(tree_of_splits(both.clades, N)) == both
        else:
            assert not second.applies_to({*after.clades, *leaves})
    assert together
