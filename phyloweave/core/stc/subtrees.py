"""STC's rooted subtrees, whose nodes each know the k nearest leaves inside and outside."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.jit import kernel


class Nearest(NamedTuple):
    """For each node up to k leaves, nearest first."""

    leaf: Ints
    reach: Floats  # the path length from the node
    size: Ints


class Subtrees(NamedTuple):
    """Leaves are the first n nodes."""

    distance: Floats
    child: Ints  # two for each node
    length: Floats  # of the branch above
    inside: Nearest  # the representative leaf set
    outside: Nearest  # the representative unclassified set


def single_leaves(distance: Floats, k: int) -> Subtrees:
    """Each leaf as a tree of its own."""
    n, nodes = len(distance), 2 * len(distance) - 2
    inside, outside = (
        Nearest(np.zeros((nodes, k), np.int64), np.zeros((nodes, k)), np.zeros(nodes, np.int64))
        for _ in range(2)
    )
    inside.leaf[:n, 0], inside.size[:n] = range(n), 1
    return Subtrees(distance, np.full((nodes, 2), -1), np.zeros(nodes), inside, outside)


@kernel
def mean_distance(distance: Floats, one: Nearest, a: int, other: Nearest, b: int) -> float:
    """Between the leaves of two sets. An average over triplets is a sum of three of these."""
    total = 0.0
    for i in range(one.size[a]):
        for j in range(other.size[b]):
            total += distance[one.leaf[a, i], other.leaf[b, j]]
    return total / (one.size[a] * other.size[b])


@kernel
def mean_reach(near: Nearest, node: int) -> float:
    """From a node to the leaves of its set."""
    total = 0.0
    for i in range(near.size[node]):
        total += near.reach[node, i]
    return total / near.size[node]


@kernel
def offer(near: Nearest, node: int, leaf: int, reach: float) -> None:
    """Put a leaf into a node's set if it is among the nearest. Of equals, the first stays."""
    at = near.size[node]
    near.size[node] = min(at + 1, near.leaf.shape[1])
    while at and near.reach[node, at - 1] > reach:
        if at < near.size[node]:
            near.leaf[node, at], near.reach[node, at] = (
                near.leaf[node, at - 1],
                near.reach[node, at - 1],
            )
        at -= 1
    if at < near.size[node]:
        near.leaf[node, at], near.reach[node, at] = leaf, reach


@kernel
def offer_all(near: Nearest, node: int, source: Nearest, other: int, way: float) -> None:
    """Offer a node the set of another, which is `way` from it."""
    for i in range(source.size[other]):
        offer(near, node, source.leaf[other, i], source.reach[other, i] + way)


@kernel
def estimate(subtrees: Subtrees, node: int) -> None:
    """The lengths of the two branches under a node (5), and so its representatives."""
    d, inside, outside = subtrees.distance, subtrees.inside, subtrees.outside
    x, y = subtrees.child[node, 0], subtrees.child[node, 1]
    xy = mean_distance(d, inside, x, inside, y)
    lean = mean_distance(d, inside, x, outside, node) - mean_distance(d, inside, y, outside, node)
    subtrees.length[x] = (xy + lean) / 2 - mean_reach(inside, x)
    subtrees.length[y] = (xy - lean) / 2 - mean_reach(inside, y)
    inside.size[node] = 0
    offer_all(inside, node, inside, x, subtrees.length[x])
    offer_all(inside, node, inside, y, subtrees.length[y])


@kernel
def look_outside(subtrees: Subtrees, parent: int, side: int) -> None:
    """A child's unclassified set, from its parent's and from its sibling's representatives."""
    node, sibling = subtrees.child[parent, side], subtrees.child[parent, 1 - side]
    outside, length = subtrees.outside, subtrees.length
    outside.size[node] = 0
    offer_all(outside, node, subtrees.inside, sibling, length[node] + length[sibling])
    offer_all(outside, node, outside, parent, length[node])
