"""The averages that are kept for a tree, and the branch lengths that they give."""

import math
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.jit import kernel
from phyloweave.core.minimum_evolution.walks import (
    Walk,
    average,
    leaf_counts,
    links_of,
    slot_of,
    walk_from,
)
from phyloweave.core.trees.tree import Tree


class Averages(NamedTuple):
    """By node and slot. Of the two slots after s, in turn, let A and B be the subtrees.

    Let C and D be those of the neighbour at s, after its slot that leads back.
    """

    links: Ints
    apart: Floats  # the average distance AB
    contrast: Floats  # AC + BD - AD - BC, which is the same at both ends of the branch


def balanced_averages(tree: Tree, distance: Floats) -> Averages:
    """For an unrooted binary tree, in O(n^2) time and O(n) memory."""
    links = links_of(tree)
    kept = Averages(links, np.zeros(links.shape), np.zeros(links.shape))
    add_every_leaf(kept, walk_from(links, 0), distance)
    return kept


@kernel
def add_every_leaf(kept: Averages, w: Walk, distance: Floats) -> None:
    """Seen from leaf 0, each leaf adds its share to the averages of the nodes on its path."""
    ahead, behind, path = np.empty(len(w.node)), np.empty(len(w.node)), np.empty_like(w.node)
    contrast = np.zeros(len(w.node))  # of the branch above each place
    for leaf in range(len(w.node)):
        if w.first[leaf]:
            continue
        average(w, distance[w.node[leaf]], ahead)
        depth, at = 0, leaf
        while at > 0:
            path[depth], depth, at = at, depth + 1, w.above[at]
        behind[0] = distance[w.node[leaf], 0]
        for step in range(depth - 1, -1, -1):
            at, share = path[step], math.ldexp(1.0, -step)
            parent, turn = w.above[at], 2 - at % 2
            behind[at] = (behind[parent] + ahead[_sibling(at)]) / 2
            node, back = w.node[parent], w.behind[parent]
            kept.apart[node, back] += share * ahead[_sibling(at)] / 2  # The sibling adds the rest.
            kept.apart[node, (back + 3 - turn) % 3] += share * behind[parent]
            if parent:
                difference = ahead[_sibling(parent)] - behind[w.above[parent]]
                contrast[parent] += share * difference * (1 if at % 2 == parent % 2 else -1)
    for at in range(1, len(w.node)):
        add_contrast(kept, w.node[at], w.behind[at], contrast[at])


@kernel
def _sibling(at: int) -> int:
    """In a walk through one subtree, first children are at the odd places."""
    return at + 1 if at % 2 else at - 1


@kernel
def add_contrast(kept: Averages, node: int, slot: int, change: float) -> None:
    """At both ends of a branch."""
    other = kept.links[node, slot]
    kept.contrast[node, slot] += change
    kept.contrast[other, slot_of(kept.links, other, node)] += change


@kernel
def shift_behind(kept: Averages, w: Walk, change: Floats, with_contrasts: bool) -> None:
    """What lies behind a walk's subtrees has moved away from each place by `change`."""
    for at in range(len(w.node)):
        child = w.first[at]
        if child:
            node, back = w.node[at], w.behind[at]
            kept.apart[node, (back + 2) % 3] += w.weight[at] * change[child]
            kept.apart[node, (back + 1) % 3] += w.weight[at] * change[child + 1]
            if with_contrasts and w.above[at] >= 0:
                difference = w.weight[w.above[at]] * (change[child] - change[child + 1])
                add_contrast(
                    kept, node, back, -difference if w.first[w.above[at]] == at else difference
                )


def with_lengths(kept: Averages, balanced: bool) -> Tree:
    """The tree with balanced lengths, or with ordinary least squares for unweighted averages."""
    n = len(kept.links) // 2 + 1
    w = walk_from(kept.links, kept.links[0, 0])
    length = _lengths(kept, w, balanced)
    inner = w.node[w.first > 0][::-1]
    number = np.arange(2 * n - 2)
    number[inner], number[kept.links[0, 0]] = np.arange(n, 2 * n - 3), 2 * n - 3
    tree = Tree(np.full(2 * n - 2, -1), np.zeros(2 * n - 2), n)
    tree.parent[number[w.node]] = number[kept.links[w.node, w.behind]]
    tree.length[number[w.node]] = length
    return tree


@kernel
def _lengths(kept: Averages, w: Walk, balanced: bool) -> Floats:
    """Each end of a branch gives its own distance to the far side, and the two overlap in it."""
    size, n = leaf_counts(w), len(kept.links) // 2 + 1
    sizes = np.ones(kept.links.shape)
    if not balanced:
        for at in range(len(size)):
            parent = kept.links[w.node[at], w.behind[at]]
            sizes[w.node[at], w.behind[at]] = n - size[at]
            sizes[parent, slot_of(kept.links, parent, w.node[at])] = size[at]
    length = np.empty(len(w.node))
    for at in range(len(length)):
        node, back = w.node[at], w.behind[at]
        parent = kept.links[node, back]
        length[at] = _reach(kept.apart, parent, slot_of(kept.links, parent, node))
        if w.first[at]:
            a, b = (back + 1) % 3, (back + 2) % 3
            across = sizes[node, a] * kept.apart[node, b] + sizes[node, b] * kept.apart[node, a]
            length[at] += _reach(kept.apart, node, back) - across / (
                sizes[node, a] + sizes[node, b]
            )
    return length


@kernel
def _reach(apart: Floats, node: int, slot: int) -> float:
    """From a node to the leaves of the subtree at one of its slots."""
    return (apart[node, (slot + 1) % 3] + apart[node, (slot + 2) % 3] - apart[node, slot]) / 2
