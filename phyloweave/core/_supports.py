"""What the replicates say of a tree's branches, and their consensus.

A replicate that lacks taxa judges only the branches that have two of its taxa on each side.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from phyloweave.core._arrays import Floats, Ints, ratio
from phyloweave.core._jit import kernel
from phyloweave.core._recipe import Replicate
from phyloweave.core._splits import is_informative, lower_side, splits_by_node, tree_of_splits
from phyloweave.core._tree import Tree, clades, leaf_ranges


class SplitCounts:
    """How often each split occurs, among the replicates of each set of taxa."""

    def __init__(self, replicates: Sequence[Replicate]) -> None:
        self._trees: Counter[int] = Counter()
        self._splits: dict[int, Counter[int]] = defaultdict(Counter)
        for tree, taxa in replicates:
            *masks, present = clades(tree, taxa)
            self._trees[present] += 1
            self._splits[present].update({lower_side(m, present) for m in masks[tree.leaves :]})

    def percentage(self, split: int) -> float:
        """Of the replicates that can judge it. NaN if none can, as for the branch to a leaf."""
        judging = [present for present in self._trees if is_informative(split, present)]
        agree = sum(self._splits[present][lower_side(split, present)] for present in judging)
        return 100 * agree / sum(map(self._trees.__getitem__, judging)) if judging else np.nan

    def by_node(self, tree: Tree) -> Floats:
        """The percentage of the branch above each node."""
        return np.array([self.percentage(split) for split in splits_by_node(tree)])

    def consensus(self, main: Tree) -> Tree:
        """The splits of over 50%, from among the main tree's and those of most whole replicates.

        Only where replicates lack taxa can two of them conflict. The better supported then stays.
        """
        everyone = (1 << main.leaves) - 1
        whole = self._splits.get(everyone, Counter[int]())
        common = {split for split, count in whole.items() if 2 * count > self._trees[everyone]}
        own = set(splits_by_node(main))
        share = {split: self.percentage(split) for split in sorted(common | own)}
        kept: list[int] = []
        for split in sorted((s for s in share if share[s] > 50), key=lambda s: -share[s]):
            rivals = () if split in own and split in common else kept
            if all(split & other in (0, split, other) for other in rivals):
                kept.append(split)
        return tree_of_splits(kept, main.leaves)


def transfer_supports(tree: Tree, replicates: Sequence[Replicate]) -> Floats:
    """The transfer bootstrap expectation of the branch above each node (Lemoine et al. 2018).

    In percent, it is the mean of 1 - t / (p - 1), where p taxa are on the branch's smaller side
    and t must be moved to give a branch of the replicate. Time is O(n) for each branch that a
    replicate lacks.
    """
    masks, (first, size) = clades(tree), leaf_ranges(tree)
    total, judged = np.zeros(len(masks)), np.zeros(len(masks))
    for replicate, taxa in replicates:
        *theirs, present = clades(replicate, taxa)
        found = {lower_side(mask, present) for mask in theirs}
        inner = range(tree.leaves, len(masks) - 1)
        nodes = [node for node in inner if is_informative(masks[node], present)]
        absent = np.array([v for v in nodes if lower_side(masks[v], present) not in found], int)
        judged[nodes] += 1
        total[nodes] += 1
        if len(absent):
            total[absent] -= _moved(replicate.parent, first[taxa], first[absent], size[absent])
    return ratio(100 * total, judged, np.nan)


@kernel
def _moved(parent: Ints, place: Ints, first: Ints, size: Ints) -> Floats:
    """t / (p - 1) for each range of places, against the tree whose leaves have these places."""
    n, out = len(place), np.empty(len(first))
    below, inside = np.zeros(len(parent), np.int64), np.zeros(len(parent), np.int64)
    for node in range(len(parent) - 1):
        below[node] += node < n
        below[parent[node]] += below[node]
    for k in range(len(first)):
        side = 0
        for node in range(len(parent)):
            inside[node] = node < n and first[k] <= place[node] < first[k] + size[k]
            side += inside[node]
        least = n
        for node in range(len(parent) - 1):
            inside[parent[node]] += inside[node]
            differing = side + below[node] - 2 * inside[node]
            least = min(least, differing, n - differing)
        out[k] = least / (min(side, n - side) - 1)
    return out
