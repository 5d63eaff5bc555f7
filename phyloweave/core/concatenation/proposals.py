"""SPRs at any distance, proposed by likelihood.

A long branch, or a taxon with a few misleading sequences, can have two peaks of likelihood that are
far apart. So every subtree is tried on every branch. With all the sites, that would cost about as
many passes as there are taxa, so a large collection is sampled: the sample has only to tell each
subtree's best place. All the sites then tell which of those are worth lengths of their own.
"""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.concatenation.passes import Fit, SitePasses
from phyloweave.core.concatenation.phylogram import Phylogram, Trial
from phyloweave.core.concatenation.placement import places_within
from phyloweave.core.trees.moves import Move, distinct, regraft

# The work of one round, in places times patterns: as much as so many places on each branch with all
# the sites, and at least a fixed amount, which takes about a second for DNA.
_PLACES_PER_BRANCH, _LEAST_WORK = 5, 50_000_000
_MOST_PLACES = 1 << 18  # A tree of 200 taxa has about as many.
_MOST_REFUSALS = 10  # of a subtree's places by a constraint, which may leave it none
_SILENT = 0.01  # squared log units, over all the sites
_FEWEST, _TAXA_PER_PROPOSAL = 12, 6  # SPRs that are proposed in a round


def distant_regrafts(
    passes: SitePasses, at: Fit, is_allowed: Callable[[Move], bool], turn: int
) -> list[Trial]:
    """The SPRs across two branches or more that come nearest to gaining, one for each subtree.

    Each `turn` takes another sample of the sites.
    """
    trials = list(map(at.tree.halfway, _best_places(passes, at, is_allowed, turn)))
    if not trials:
        return []
    gains = passes.gains(at, trials)
    ranked = _nearest_first(gains.by_replicate[:, 0], gains.site_squares)
    return [trials[k] for k in ranked[: max(_FEWEST, at.tree.n // _TAXA_PER_PROPOSAL)]]


def _best_places(
    passes: SitePasses, at: Fit, is_allowed: Callable[[Move], bool], turn: int
) -> list[Move]:
    """By a sample of the sites: for as many subtrees as there are taxa, the best distant place."""
    tree = at.tree
    places = places_within(tree, _radii(tree))
    if not len(distant := np.flatnonzero(places.crossed > 1)):
        return []
    work = max(_PLACES_PER_BRANCH * len(tree.splits) * passes.patterns, _LEAST_WORK)
    step = math.ceil(len(places.target) * passes.patterns / work)
    ranked = distant[_nearest_first(*passes.placements(at, places, step, turn)[distant].T)]
    taxa_of = {number: taxa for taxa, number in tree.sides.items()}
    best, refused = dict[int, Move](), Counter[int]()
    for subtree, target in zip(places.subtree[ranked], places.target[ranked], strict=True):
        if len(best) == max(tree.n, _FEWEST):
            break
        if subtree not in best and refused[subtree] < _MOST_REFUSALS:
            move = regraft(tree.forks, tree.everyone, taxa_of[subtree], taxa_of[target])
            if is_allowed(move):
                best[subtree] = move
            else:
                refused[subtree] += 1
    return distinct(best.values())


def _nearest_first(gains: Floats, site_squares: Floats) -> Ints:
    """Rank gains by their standard errors, without those on which the sites have no say."""
    heard = np.flatnonzero(site_squares > _SILENT)
    return heard[np.argsort(-gains[heard] / np.sqrt(site_squares[heard]), kind="stable")]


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
