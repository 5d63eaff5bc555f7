"""What the replicates say of a tree's branches, and their consensus.

The tree is unrooted and binary. A replicate that lacks one of the four subtrees around a branch
does not judge it: it would only lend it the support of the next branch.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from phyloweave.core.arrays import Floats, Ints, ratio
from phyloweave.core.distance_trees.species_tree import Replicate
from phyloweave.core.jit import kernel
from phyloweave.core.trees.splits import are_compatible, lower_side, splits_by_node
from phyloweave.core.trees.tree import Tree, clades, leaf_ranges


class SplitCounts:
    """How often each split occurs, among the replicates of each set of taxa."""

    def __init__(self, replicates: Sequence[Replicate]) -> None:
        self._trees: Counter[int] = Counter()
        self._splits: dict[int, Counter[int]] = defaultdict(Counter)
        for tree, taxa in replicates:
            *masks, present = clades(tree, taxa)
            self._trees[present] += 1
            self._splits[present].update({lower_side(m, present) for m in masks[tree.leaves :]})

    def by_node(self, tree: Tree) -> Floats:
        """The percentage of the branch above each node. NaN where no replicate can judge it."""
        masks = clades(tree)
        agree, judged = np.zeros(len(masks)), np.zeros(len(masks))
        for present, splits in self._splits.items():
            nodes = _decided(tree, masks, present)
            judged[nodes] += self._trees[present]
            agree[nodes] += [splits[lower_side(masks[node], present)] for node in nodes]
        return ratio(100 * agree, judged, np.nan)

    def majority(self, main: Tree) -> dict[int, float]:
        """The splits of over 50%, from among the main tree's and those of the whole replicates.

        Only where replicates lack taxa can two of them conflict. The better supported then stays.
        """
        everyone = (1 << main.leaves) - 1
        whole = self._splits.get(everyone, Counter[int]())
        share = {split: 100 * count / self._trees[everyone] for split, count in whole.items()}
        of_main = dict(zip(splits_by_node(main), self.by_node(main).tolist(), strict=True))
        share |= of_main
        kept: dict[int, float] = {}
        strangers: list[int] = []
        for split in sorted((s for s in share if share[s] > 50), key=lambda s: (-share[s], s)):
            rivals = strangers if split in of_main else kept
            if all(are_compatible(split, other) for other in rivals):
                kept[split] = share[split]
                if split not in of_main:
                    strangers.append(split)
        return kept


def _decided(tree: Tree, masks: list[int], present: int) -> list[int]:
    """The nodes above which a branch has some of the taxa in all four subtrees around it."""
    parents, sides = tree.parent[:-1].tolist(), [0] * len(masks)
    for node, parent in enumerate(parents):
        sides[parent] += masks[node] & present != 0
        sides[node] += ~masks[node] & present != 0
    return [node for node, parent in enumerate(parents) if sides[node] == sides[parent] == 3]


def transfer_supports(tree: Tree, replicates: Sequence[Replicate]) -> Floats:
    """The transfer bootstrap expectation of the branch above each node (Lemoine et al. 2018).

    In percent, it is the mean of 1 - t / (p - 1), where p taxa are on the branch's smaller side
    and t must be moved to give a branch of the replicate. A branch that a replicate lacks takes
    time in proportion to p and to the replicate's depth.
    """
    masks, (first, size) = clades(tree), leaf_ranges(tree)
    total, judged = np.zeros(len(masks)), np.zeros(len(masks))
    for replicate, taxa in replicates:
        *theirs, present = clades(replicate, taxa)
        found = {lower_side(mask, present) for mask in theirs}
        nodes = _decided(tree, masks, present)
        absent = np.array([v for v in nodes if lower_side(masks[v], present) not in found], int)
        judged[nodes] += 1
        total[nodes] += 1
        if len(absent):
            order = np.argsort(first[taxa])
            spans = np.searchsorted(first[taxa][order], [first[absent], (first + size)[absent]])
            total[absent] -= _moved(replicate.parent, order, spans)
    return ratio(100 * total, judged, np.nan)


@kernel
def _moved(parent: Ints, order: Ints, spans: Ints) -> Floats:
    """t / (p - 1) for each span of a tree's leaves in some order.

    The nearest branch is above an ancestor of the smaller side's leaves, or a child of one.
    """
    n, nodes, out = len(order), len(parent), np.empty(spans.shape[1])
    below, inside = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)
    child, sibling, reached = np.full(nodes, -1), np.full(nodes, -1), np.empty(nodes, np.int64)
    for node in range(nodes - 1):
        below[node] += node < n
        below[parent[node]] += below[node]
        sibling[node], child[parent[node]] = child[parent[node]], node
    for k in range(len(out)):
        first, side, count = spans[0, k], spans[1, k] - spans[0, k], 0
        if 2 * side > n:
            first, side = first + side, n - side
        for place in range(first, first + side):
            node = order[place % n]
            while node >= 0:
                if not inside[node]:
                    reached[count], count = node, count + 1
                inside[node], node = inside[node] + 1, parent[node]
        least = n
        for ancestor in reached[:count]:
            node = child[ancestor]
            while node >= 0:
                differing = side + below[node] - 2 * inside[node]
                least, node = min(least, differing, n - differing), sibling[node]
        for ancestor in reached[:count]:
            inside[ancestor] = 0
        out[k] = least / (side - 1)
    return out
