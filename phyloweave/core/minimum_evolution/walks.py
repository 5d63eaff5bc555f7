"""Unrooted binary trees as links between nodes, and walks outward through them."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.jit import kernel, reducing_kernel
from phyloweave.core.trees.tree import Tree


class Walk(NamedTuple):
    """Some disjoint subtrees, breadth first. Their roots come first, then siblings side by side.

    Each place in the walk stands for a node, and for the subtree that lies ahead of it.
    """

    node: Ints
    behind: Ints  # the node's slot that leads back; its children are at the next two, in turn
    first: Ints  # the place of its first child; 0 for a leaf
    above: Ints  # the place of its parent; -1 for a root
    root: Ints  # which of the subtrees it is in
    weight: Floats  # its share in that one's balanced average: 2 ** -depth


@kernel
def links_of(tree: Tree) -> Ints:
    """Each node's neighbours, in three slots. A leaf has one, and -1 in the others."""
    links, used = np.full((len(tree.parent), 3), -1), np.zeros(len(tree.parent), np.int64)
    for node in range(len(tree.parent) - 1):
        parent = tree.parent[node]
        links[node, used[node]], links[parent, used[parent]] = parent, node
        used[node] += 1
        used[parent] += 1
    return links


@kernel
def slot_of(links: Ints, node: int, neighbour: int) -> int:
    """Where a node keeps one of its neighbours."""
    return 0 if links[node, 0] == neighbour else 1 if links[node, 1] == neighbour else 2


@kernel
def walk(links: Ints, roots: Ints, away_from: Ints) -> Walk:
    """Go through the subtrees that start at `roots`, each away from a neighbour."""
    room = np.empty((5, len(links)), np.int64)  # Unpacking it would hide that rows are contiguous.
    node, behind, first, above, root = room[0], room[1], room[2], room[3], room[4]
    weight, end = np.empty(len(links)), len(roots)
    for at in range(end):
        node[at], behind[at] = roots[at], slot_of(links, roots[at], away_from[at])
        above[at], root[at], weight[at] = -1, at, 1.0
    at = 0
    while at < end:
        here = node[at]
        first[at] = 0 if links[here, 1] < 0 else end
        if first[at]:
            for turn in range(1, 3):
                child = links[here, (behind[at] + turn) % 3]
                node[end], behind[end] = child, slot_of(links, child, here)
                above[end], root[end], weight[end] = at, root[at], weight[at] / 2
                end += 1
        at += 1
    return Walk(node[:end], behind[:end], first[:end], above[:end], root[:end], weight[:end])


@kernel
def walk_from(links: Ints, node: int) -> Walk:
    """Go through all that lies around a node: one subtree for a leaf, and else three."""
    count = 1 if links[node, 1] < 0 else 3
    return walk(links, links[node, :count].copy(), np.full(count, node))


@kernel
def leaf_counts(w: Walk) -> Floats:
    """The leaves ahead of each place."""
    size = np.ones(len(w.node))
    for at in range(len(size) - 1, -1, -1):
        if w.first[at]:
            size[at] = size[w.first[at]] + size[w.first[at] + 1]
    return size


@kernel
def average(w: Walk, by_leaf: Floats, out: Floats) -> None:
    """The balanced average of a value over the leaves ahead of each place."""
    for at in range(len(out) - 1, -1, -1):
        child = np.uint64(w.first[at])  # Unsigned indices need no wrap-around test.
        if child:
            out[at] = (out[child] + out[child + np.uint64(1)]) / 2
        else:
            out[at] = by_leaf[np.uint64(w.node[at])]


@kernel
def between(w: Walk, subtrees: int, distance: Floats) -> Floats:
    """The balanced average from each of a walk's subtrees to each place in the others.

    The largest subtree's own rows are never read, so this takes O(n) for each leaf of the rest.
    """
    count, n = np.zeros(subtrees, np.int64), 0
    for at in range(len(w.node)):
        if not w.first[at]:
            count[w.root[at]] += 1
            n = max(n, w.node[at] + 1)
    largest, share = place_of_largest(count), np.zeros(n)
    for at in range(len(w.node)):
        if not w.first[at] and w.root[at] == largest:
            share[w.node[at]] = w.weight[at]
    to_leaf = np.zeros((subtrees, n))
    for at in range(len(w.node)):
        if not w.first[at] and w.root[at] != largest:
            row, sums = distance[w.node[at], :n], to_leaf[w.root[at]]
            to_leaf[largest, w.node[at]] = _add_and_dot(sums, w.weight[at], row, share)
    table = np.empty((subtrees, len(w.node)))
    for subtree in range(subtrees):
        average(w, to_leaf[subtree], table[subtree])
    return table


@kernel
def place_of_largest(values: Floats | Ints) -> int:
    """numba's `argmax` would make each run import SciPy's linear algebra."""
    best = 0
    for at in range(len(values)):
        if values[at] > values[best]:
            best = at
    return best


@reducing_kernel
def _add_and_dot(total: Floats, weight: float, row: Floats, share: Floats) -> float:
    dot = 0.0
    for leaf in range(len(row)):
        total[leaf] += weight * row[leaf]
        dot += share[leaf] * row[leaf]
    return dot
