"""Weighted internode distances (Liu & Warnow 2023), from whose tree the search starts.

On the path between two leaves, an inner branch counts its support, and a leaf's branch a half.
"""

import numpy as np

from phyloweave.core.arrays import Floats, pair_count
from phyloweave.core.coalescent.weights import Weighting, branch_factors
from phyloweave.core.jit import kernel
from phyloweave.core.trees.tree_block import TreeBlock


def add_internodes(block: TreeBlock, n: int, weighting: Weighting, sums: Floats | None) -> Floats:
    """By pair of the n taxa: the genes' summed distances, and their number. Copies are averaged."""
    sums = np.zeros((pair_count(n), 2)) if sums is None else sums
    _add_internodes(block, branch_factors(block, weighting)[1], n, sums)
    return sums


@kernel
def _add_internodes(block: TreeBlock, unsupported: Floats, n: int, sums: Floats) -> None:
    for p in range(len(block.node_start) - 1):
        first, end = block.node_start[p], block.node_start[p + 1]
        # The leaves so far, each with its path up to the open subtree that it is in.
        taxon, reach = np.empty(end - first, np.int64), np.empty(end - first)
        copies = np.empty(end - first)
        subtree_start, top, leaves = np.empty(end - first, np.int64), -1, 0
        for node in range(first, end - 1):
            if block.taxon[node] >= 0:
                top += 1
                subtree_start[top], taxon[leaves], reach[leaves] = leaves, block.taxon[node], 0.5
                copies[leaves] = block.copies[node]
                leaves += 1
            else:
                for i in range(subtree_start[top], leaves):
                    reach[i] += 1 - unsupported[node]
            if block.is_first[node]:
                continue
            top -= 1
            for i in range(subtree_start[top + 1], leaves):
                for j in range(subtree_start[top], subtree_start[top + 1]):
                    x, y = min(taxon[i], taxon[j]), max(taxon[i], taxon[j])
                    if x < y:
                        cell, share = x * (2 * n - x - 3) // 2 + y - 1, 1 / (copies[i] * copies[j])
                        sums[cell, 0] += share * (reach[i] + reach[j])
                        sums[cell, 1] += share
