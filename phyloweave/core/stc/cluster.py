"""STC's main loop: join the two subtrees whose ancestor is farthest from the median taxon."""

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.jit import kernel
from phyloweave.core.stc.rearrange import rearrange
from phyloweave.core.stc.subtrees import (
    Nearest,
    Subtrees,
    estimate,
    mean_distance,
    mean_reach,
    offer,
    single_leaves,
)
from phyloweave.core.trees.tree import Tree


def cluster_triplets(distance: Floats, k: int) -> Tree:
    """The unrooted tree of a complete matrix, in O(n^2 k^2) time and O(n k) memory."""
    n = len(distance)
    subtrees, median = single_leaves(distance, min(k, n)), int(distance.max(1).argmin())  # (7)
    _cluster(subtrees, median)
    # Interchanges have left some nodes before their children.
    inner = [2 * n - 3]
    for node in inner:
        inner.extend(child for child in subtrees.child[node].tolist() if child >= n)
    old = np.array([*range(n), *reversed(inner)])
    new, parent = np.argsort(old), np.full(2 * n - 2, 2 * n - 3)
    parent[new[subtrees.child[n:]]], parent[-1] = new[n:, None], -1
    return Tree(parent, subtrees.length[old], n)


@kernel
def _cluster(subtrees: Subtrees, median: int) -> None:
    d, inside, n = subtrees.distance, subtrees.inside, len(subtrees.distance)
    # Each live subtree has a slot: that of one of its leaves.
    live = np.flatnonzero(np.arange(n) != median)
    root, slot_of_leaf, to_median = np.arange(n), np.arange(n), d[median].copy()
    neighbour, depth = _first_neighbours(d, median)
    mean = np.empty(n)
    for node in range(n, 2 * n - 2):
        i = int(depth.argmax())  # (9)
        j = neighbour[i]
        subtrees.child[node, 0], subtrees.child[node, 1] = root[i], root[j]
        for leaf in range(n):
            slot_of_leaf[leaf] = i if slot_of_leaf[leaf] == j else slot_of_leaf[leaf]
        _find_unclassified(subtrees, node, slot_of_leaf, i, mean)
        estimate(subtrees, node)
        rearrange(subtrees, node)

        live, root[i], depth[i], depth[j] = live[live != j], node, -np.inf, -np.inf
        mean[:] = 0
        _add_mean_row(d, inside, node, mean)
        to_median[i] = mean[median]
        for other in live:
            if other != i:  # (13), doubled
                path = to_median[i] + to_median[other] - _mean_at(mean, inside, root[other])
                if path > depth[other] or neighbour[other] == i or neighbour[other] == j:
                    neighbour[other], depth[other] = i, path
                if path > depth[i]:  # (8)
                    neighbour[i], depth[i] = other, path
    top = 2 * n - 3
    subtrees.length[median] = mean_distance(d, inside, top, inside, median) - mean_reach(
        inside, top
    )


@kernel
def _first_neighbours(d: Floats, median: int) -> tuple[Ints, Floats]:
    """Each leaf's potential neighbour, and twice the way from their fork to the median (11)."""
    neighbour, depth = np.zeros(len(d), np.int64), np.full(len(d), -np.inf)
    for i in range(len(d)):
        best = -np.inf
        for j in range(len(d)):
            if d[median, j] - d[i, j] > best and j != i and j != median:
                neighbour[i], best = j, d[median, j] - d[i, j]
        depth[i] = -np.inf if i == median else d[median, i] + best
    return neighbour, depth


@kernel
def _find_unclassified(
    subtrees: Subtrees, node: int, slot_of_leaf: Ints, slot: int, sums: Floats
) -> None:
    """The leaves outside a new node that are nearest to it (4)."""
    d, inside, outside = subtrees.distance, subtrees.inside, subtrees.outside
    x, y = subtrees.child[node, 0], subtrees.child[node, 1]
    sums[:] = -mean_distance(d, inside, x, inside, y)
    _add_mean_row(d, inside, x, sums)
    _add_mean_row(d, inside, y, sums)
    k, limit = outside.leaf.shape[1], np.inf
    for leaf in range(len(d)):
        if sums[leaf] < limit and slot_of_leaf[leaf] != slot:
            offer(outside, node, leaf, sums[leaf] / 2)
            limit = 2 * outside.reach[node, k - 1] if outside.size[node] == k else np.inf


@kernel
def _add_mean_row(d: Floats, inside: Nearest, node: int, total: Floats) -> None:
    share = 1 / inside.size[node]
    for i in range(inside.size[node]):
        row = d[inside.leaf[node, i]]
        for leaf in range(len(total)):
            total[leaf] += share * row[leaf]


@kernel
def _mean_at(values: Floats, inside: Nearest, node: int) -> float:
    total = 0.0
    for i in range(inside.size[node]):
        total += values[inside.leaf[node, i]]
    return total / inside.size[node]
