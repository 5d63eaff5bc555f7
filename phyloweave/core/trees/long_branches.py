"""The taxa that are far from all the rest, and the places where such lineages are joined."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats
from phyloweave.core.trees.splits import lower_side, splits_by_node
from phyloweave.core.trees.topology import forks_of, topology_of
from phyloweave.core.trees.tree import Tree, leaf_ranges

# A taxon is long if it is so many times as far from the middle of the tree as a short one is, and
# further by so many substitutions per site. Most of the taxa may be long, so a quartile is taken.
_LONG, _LEAST_FURTHER, _SHORT = 1.75, 0.02, 25
# Substitutions per site. On shorter lineages, too few sites change twice to mislead a likelihood.
_RISKY = 0.1
_MOST_TAXA = 200  # So many break a lineage up into short branches, however far its tips are.


class LongPair(NamedTuple):
    """Two lineages, each as the bits of its taxa, that part soon after they leave the rest."""

    first: int
    second: int


def long_taxa(tree: Tree) -> Bools:
    """By leaf of an unrooted tree. It may be fast, or just a distant relative."""
    depth = _depths(tree)
    short = float(np.percentile(depth, _SHORT))
    return depth > max(_LONG * short, short + _LEAST_FURTHER)


def long_pairs(tree: Tree, is_long: Bools) -> list[LongPair]:
    """Where two lineages of mostly long taxa share a stem that is under half as long as either."""
    if tree.leaves < 4:
        return []
    forks, everyone = forks_of(topology_of(tree)), (1 << tree.leaves) - 1
    long = sum(1 << taxon for taxon in np.flatnonzero(is_long).tolist())

    def is_mostly_long(taxa: int) -> bool:
        return 2 * (taxa & long).bit_count() > taxa.bit_count()

    stem, pairs = dict(zip(splits_by_node(tree), tree.length.tolist(), strict=True)), []
    reach = {1 << taxon: 0.0 for taxon in range(tree.leaves)}  # the mean from a side's own node

    def from_stem(side: int) -> float:
        return reach[side] + stem[lower_side(side, everyone)]

    for group in sorted(forks, key=int.bit_count):
        first, second = forks[group]
        total = sum(from_stem(half) * half.bit_count() for half in (first, second))
        reach[group], beside = total / group.bit_count(), forks.get(everyone ^ group, ())
        if not (is_mostly_long(first) and is_mostly_long(second) and beside):
            continue
        if is_mostly_long(min(beside, key=int.bit_count)):  # Then it is within a long group.
            continue
        if max(first.bit_count(), second.bit_count()) > _MOST_TAXA:
            continue
        shorter = min(from_stem(first), from_stem(second))
        if shorter > max(_RISKY, 2 * stem[lower_side(group, everyone)]):
            pairs.append(LongPair(*sorted((first, second))))
    return sorted(pairs)


def _depths(tree: Tree) -> Floats:
    """Each leaf's distance from the node that has no more than half of them on any side."""
    size, parent = leaf_ranges(tree)[1], tree.parent.tolist()
    middle = min(np.flatnonzero(2 * size > tree.leaves).tolist(), key=size.__getitem__)
    length, depth = np.maximum(tree.length, 0), np.full(len(parent), np.nan)
    depth[node := middle] = 0
    while parent[node] >= 0:
        depth[parent[node]], node = depth[node] + length[node], parent[node]
    for node in reversed(np.flatnonzero(np.isnan(depth)).tolist()):
        depth[node] = depth[parent[node]] + length[node]
    return depth[: tree.leaves]
