"""Trees as plain arrays. Nothing here recurses, so depth is no limit."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints, pair_count
from phyloweave.core.jit import kernel


class Tree(NamedTuple):
    """The leaves are nodes 0 to `leaves - 1`, and every node comes before its parent.

    So the root is last, with parent -1. `length[v]` is that of the branch above v.
    """

    parent: Ints
    length: Floats
    leaves: int


def tree_from(parent: Ints, length: Floats) -> Tree:
    """The tree of these arrays, whose leaves are the nodes that are nobody's parent."""
    return Tree(parent, length, len(parent) - len(np.unique(parent[:-1])))


def children(tree: Tree) -> list[list[int]]:
    """Each node's children, in the order of the lowest leaf under them."""
    lowest = list(range(len(tree.parent)))
    below: list[list[int]] = [[] for _ in lowest]
    for node, parent in enumerate(tree.parent[:-1].tolist()):
        below[parent].append(node)
        lowest[parent] = min(lowest[parent], lowest[node])
    return [sorted(nodes, key=lowest.__getitem__) for nodes in below]


def clades(tree: Tree, taxon: Ints | None = None) -> list[int]:
    """The set of leaves under each node, as the bits of an integer. Leaf i is bit `taxon[i]`."""
    bits = range(tree.leaves) if taxon is None else taxon.tolist()
    masks = [1 << bit for bit in bits] + [0] * (len(tree.parent) - tree.leaves)
    for node, parent in enumerate(tree.parent[:-1].tolist()):
        masks[parent] |= masks[node]
    return masks


def leaf_ranges(tree: Tree) -> tuple[Ints, Ints]:
    """In a drawing of the tree, the place of each node's first leaf, and its number of leaves."""
    parents = tree.parent[:-1].tolist()
    size, first = [1] * tree.leaves + [0] * (len(tree.parent) - tree.leaves), [0] * len(tree.parent)
    for node, parent in enumerate(parents):
        first[node] = size[parent]
        size[parent] += size[node]
    for node in reversed(range(len(parents))):
        first[node] += first[parents[node]]
    return np.array(first), np.array(size)


def path_lengths(tree: Tree) -> Floats:
    """The condensed matrix of path lengths between the leaves, in O(n^2)."""
    out = np.empty(pair_count(tree.leaves))
    fill_path_lengths(tree.parent, tree.length, np.arange(tree.leaves), out)
    return out


@kernel
def fill_path_lengths(parent: Ints, length: Floats, leaf: Ints, out: Floats) -> None:
    """Write the condensed path lengths between all the leaves, taken in the order `leaf`."""
    n, root = len(leaf), len(parent) - 1
    above, stem = np.empty(n, np.uint64), np.empty(n)
    for i in range(n):
        above[i], stem[i] = parent[leaf[i]], length[leaf[i]]
    away, on_path = np.empty(len(parent)), np.full(len(parent), -1)
    pair = np.uint64(0)  # Unsigned indices need no wrap-around test.
    for i in range(n - 1):
        node, reach = parent[leaf[i]], stem[i]
        while node >= 0:
            away[node], on_path[node] = reach, i
            node, reach = parent[node], reach + length[node]
        for k in range(root - n):  # The other inner nodes, from the root down.
            inner = np.uint64(root - 1 - k)
            through = away[np.uint64(parent[inner])] + length[inner]
            away[inner] = away[inner] if on_path[inner] == i else through
        first, later = np.uint64(i + 1), np.uint64(n - i - 1)
        for j in range(later):
            out[pair + j] = away[above[first + j]] + stem[first + j]
        pair += later
