"""SPRs at any distance, proposed by likelihood.

A long branch, or a taxon with a few misleading sequences, can have two peaks of likelihood that are
far apart. So every subtree is tried on every branch. With all the sites, that would cost about as
many passes as there are taxa, so a large collection is sampled: the sample has only to tell each
subtree's best place. All the sites then tell which of those are worth lengths of their own.
What a few genes outside the sample call for is proposed by `parsimony`.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.concatenation.passes import Fit, SitePasses
from phyloweave.core.concatenation.phylogram import Phylogram, Trial
from phyloweave.core.concatenation.placement import Places, places_of
from phyloweave.core.trees.hung import forks_of_sides
from phyloweave.core.trees.moves import Move, distinct, regraft

# The work of one round, in places times patterns: as much as so many places on each branch with all
# the sites, and at least a fixed amount, which takes about a second for DNA.
_PLACES_PER_BRANCH, _LEAST_WORK = 5, 50_000_000
_MOST_PLACES = 1 << 18  # A tree of 200 taxa has about as many.
_MOST_REFUSALS = 10  # of a subtree's places by a constraint, which may leave it none
_BY_PARSIMONY = 6  # SPRs more, in a round whose likelihoods are sampled
_SILENT = 0.01  # squared log units, over all the sites
_FEWEST, _TAXA_PER_PROPOSAL = 12, 6  # SPRs that are proposed in a round


def distant_regrafts(
    passes: SitePasses,
    at: Fit,
    is_allowed: Callable[[Move], bool],
    turn: int,
    is_clear: bool = False,
) -> list[Trial]:
    """The SPRs across two branches or more that come nearest to gaining, one for each subtree.

    Each `turn` takes another sample of the sites. If the tree `is_clear`, so that no NNI comes
    close, its sites say so much that a smaller sample tells.
    """
    tree = at.tree
    places = places_of(tree.children, radii := _radii(tree))
    if not len(distant := np.flatnonzero(places.crossed > 1)):
        return []
    work = max(
        (1 if is_clear else _PLACES_PER_BRANCH) * len(tree.splits) * passes.patterns, _LEAST_WORK
    )
    step = math.ceil(len(places.target) * passes.patterns / work)
    ranked = distant[_nearest_first(*passes.placements(at, places, step, turn)[distant].T)]
    sampled = list(islice(_one_each(tree, places, ranked, is_allowed), max(tree.n, _FEWEST)))
    gains = passes.gains(at, list(map(tree.halfway, sampled)))
    nearest = _nearest_first(gains.by_replicate[:, 0], gains.site_squares)
    moves = [sampled[k] for k in nearest[: max(_FEWEST, tree.n // _TAXA_PER_PROPOSAL)]]
    if step > 1:
        saving = _most_saving_first(places, passes.changes(tree, radii), distant)
        moves += islice(_one_each(tree, places, saving, is_allowed), _BY_PARSIMONY)
    return list(map(tree.halfway, distinct(moves)))


def _one_each(
    tree: Phylogram, places: Places, ranked: Ints, is_allowed: Callable[[Move], bool]
) -> Iterator[Move]:
    """For each subtree in turn, the SPR to the first of its ranked places that is allowed."""
    taxa_of = {number: taxa for taxa, number in tree.sides.items()}
    placed, refused = set[int](), Counter[int]()
    for subtree, target in zip(places.subtree[ranked], places.target[ranked], strict=True):
        if subtree not in placed and refused[subtree] < _MOST_REFUSALS:
            move = regraft(tree.forks, tree.everyone, taxa_of[subtree], taxa_of[target])
            if is_allowed(move):
                placed.add(subtree)
                yield move
            else:
                refused[subtree] += 1


def _most_saving_first(places: Places, changes: Floats, among: Ints) -> Ints:
    """Rank some places by the changes that they save, without those that save none."""
    at_home, is_home = np.zeros(len(places.halfway)), places.crossed == 0
    at_home[places.subtree[is_home]] = changes[is_home]
    saved = (at_home[places.subtree] - changes)[among]
    return among[np.argsort(-saved, kind="stable")[: np.count_nonzero(saved > 0)]]


def _nearest_first(gains: Floats, site_squares: Floats) -> Ints:
    """Rank gains by their standard errors, without those on which the sites have no say."""
    heard = np.flatnonzero(site_squares > _SILENT)
    return heard[np.argsort(-gains[heard] / np.sqrt(site_squares[heard]), kind="stable")]


def _radii(tree: Phylogram) -> Ints:
    """By side, the branches that it may cross. In a big tree, only long stems go everywhere."""
    nodes = len(tree.length)
    subtrees = (np.flatnonzero(forks_of_sides(tree.children)[:, 0] >= 0) + nodes) % (2 * nodes)
    radii = np.full(2 * nodes, tree.n)
    if len(subtrees) * nodes > _MOST_PLACES:
        # Half of the places are for those. The others' places double with each branch.
        by_length = subtrees[np.argsort(-tree.length[subtrees % nodes], kind="stable")]
        radius = max(int(math.log2(_MOST_PLACES / 2 / len(subtrees))) - 1, 2)
        radii[by_length[_MOST_PLACES // 2 // nodes :]] = radius
    return radii
