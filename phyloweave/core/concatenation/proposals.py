"""SPRs at any distance, proposed by likelihood.

A long branch, or a taxon with a few misleading sequences, can have two peaks of likelihood that are
far apart. So every subtree is tried on every branch. With all the sites, that would cost about as
many passes as there are taxa, so a large collection is sampled: the sample has only to tell which
places are worth lengths of their own on all the sites.
"""

import math
from collections.abc import Callable

import numpy as np

from phyloweave.core.concatenation.passes import Fit, SitePasses
from phyloweave.core.concatenation.phylogram import Phylogram, Trial
from phyloweave.core.concatenation.placement import places_within
from phyloweave.core.trees.moves import Move, distinct, regraft

# The work of one round, in places times patterns: as much as so many places on each branch with all
# the sites, and at least a fixed amount, which takes well under a second for DNA.
_PLACES_PER_BRANCH, _LEAST_WORK = 8, 50_000_000
_MOST_PLACES = 1 << 18  # A tree of 200 taxa has about as many.
_FEWEST, _TAXA_PER_PROPOSAL = 16, 4


def distant_regrafts(
    passes: SitePasses, at: Fit, is_wanted: Callable[[Move], bool], turn: int
) -> list[Trial]:
    """The SPRs across two branches or more that come nearest to gaining, one for each subtree.

    Each `turn` takes another sample of the sites.
    """
    tree = at.tree
    places = places_within(tree, _radii(tree))
    if not len(distant := np.flatnonzero(places.crossed > 1)):
        return []
    work = max(_PLACES_PER_BRANCH * len(tree.splits) * passes.patterns, _LEAST_WORK)
    step = math.ceil(len(places.target) * passes.patterns / work)
    gain, squares = passes.placements(at, places, step, turn)[distant].T
    ranked = distant[np.argsort(-gain / np.sqrt(squares + 1), kind="stable")]
    taxa_of = {number: taxa for taxa, number in tree.sides.items()}
    best: dict[int, Move] = {}
    for subtree, target in zip(places.subtree[ranked], places.target[ranked], strict=True):
        if len(best) == max(_FEWEST, tree.n // _TAXA_PER_PROPOSAL):
            break
        if subtree not in best:
            move = regraft(tree.forks, tree.everyone, taxa_of[subtree], taxa_of[target])
            if is_wanted(move):
                best[subtree] = move
    return [tree.halfway(move) for move in distinct(best.values())]


def _radii(tree: Phylogram) -> dict[int, int]:
    """How many branches each subtree may cross. In a large tree, only long stems go everywhere."""
    subtrees = [tree.everyone ^ rest for rest in tree.forks]
    subtrees.sort(key=lambda taxa: -tree.stem_length(taxa))
    if len(subtrees) * len(tree.splits) <= _MOST_PLACES:
        return dict.fromkeys(subtrees, tree.n)
    # Half of the places are for those. The others' places double with each branch.
    unlimited = _MOST_PLACES // 2 // len(tree.splits)
    radius = max(int(math.log2(_MOST_PLACES / 2 / len(subtrees))) - 1, 2)
    return dict.fromkeys(subtrees, radius) | dict.fromkeys(subtrees[:unlimited], tree.n)
