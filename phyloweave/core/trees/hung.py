"""An unrooted binary tree as two arrays, and its rearrangement without any set of taxa.

The tree hangs from the last of its n taxa. Inner node n + k has the `children` in row k, which come
before it, and the branch above the last node is that of the last taxon. A *side* is a subtree: that
below a node has the node's number, and that above it has this number plus the count of all nodes.

A move puts the subtrees along a path in a new order, as a `moves.Move` does. Here many are kept in
arrays, so that a round of a search costs the same for each taxon however many there are.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from phyloweave.core.arrays import Bools, Floats, Ints, Words
from phyloweave.core.jit import kernel
from phyloweave.core.trees.tree import Tree


class Moves(NamedTuple):
    """By move, padded to the longest. Afterwards the first two subtrees are a pair."""

    sizes: Ints  # its subtrees, of which an NNI has four
    subtrees: Ints  # as sides
    lengths: Floats  # of their stems, and then along the new path

    def some(self, which: Ints | Bools | slice) -> "Moves":
        return Moves(self.sizes[which], self.subtrees[which], self.lengths[which])


class Rehung(NamedTuple):
    """A tree after some moves."""

    children: Ints
    length: Floats
    is_made: Bools  # by move: whether it shared no node with an earlier one
    node: Ints  # by old node, the one that is now below its branch; -1 if the branch is gone

    @property
    def is_new(self) -> Bools:
        """By node, whether a move has made the branch above it."""
        is_new = np.ones(len(self.length), bool)
        is_new[self.node[self.node >= 0]] = is_new[len(self.children) + 1] = False
        return is_new


def hung(tree: Tree) -> tuple[Ints, Floats]:
    """The children and the lengths of an unrooted binary tree."""
    ends = np.column_stack([np.arange(len(tree.parent) - 1), tree.parent[:-1]]).astype(np.int64)
    children, node = hang(ends, tree.leaves)
    length = np.zeros(len(tree.parent))
    length[node] = tree.length[:-1]
    return children, length


def unhung(children: Ints, length: Floats) -> Tree:
    """The reverse. The nodes keep their numbers."""
    parent, length, top = parents_of(children), length.copy(), len(children) + 1
    parent[top], parent[-1], length[top], length[-1] = len(parent) - 1, -1, length[-1], 0
    return Tree(parent, length, top + 1)


def parents_of(children: Ints) -> Ints:
    """The last node's is the last taxon, which is its own."""
    n = len(children) + 2
    parent = np.full(2 * n - 2, n - 1)
    parent[children] = np.arange(n, 2 * n - 2)[:, None]
    return parent


def forks_of_sides(children: Ints) -> Ints:
    """By side, its two subtrees; -1 if it is one taxon."""
    n, nodes = len(children) + 2, 2 * len(children) + 2
    fork, above = np.full((2 * nodes, 2), -1), nodes + np.arange(n, nodes)
    fork[n:nodes] = children
    for own, sibling in (children.T, children.T[::-1]):
        fork[nodes + own] = np.column_stack([sibling, above])
    return fork


def inner_nodes(children: Ints) -> Ints:
    """Those that are below an inner branch."""
    return np.arange(len(children) + 2, 2 * len(children) + 1)


def interchanges(children: Ints, length: Floats, nodes: Ints) -> Moves:
    """The two NNIs of the branch above each of some inner nodes, at the tree's lengths."""
    fork = forks_of_sides(children)
    (a, b), (c, d) = fork[nodes].T, fork[len(length) + nodes].T
    subtrees = np.column_stack([a, c, b, d, b, c, a, d]).reshape(-1, 4)
    lengths = np.column_stack([length[subtrees % len(length)], length[nodes].repeat(2)])
    return Moves(np.full(len(subtrees), 4), subtrees, lengths)


def end_to_end(first: Moves, second: Moves) -> Moves:
    """Those of both."""

    def stacked(a: NDArray[Any], b: NDArray[Any]) -> NDArray[Any]:
        width = max(a.shape[1], b.shape[1])
        return np.vstack([np.pad(each, ((0, 0), (0, width - each.shape[1]))) for each in (a, b)])

    sizes = np.append(first.sizes, second.sizes)
    return Moves(
        sizes, stacked(first.subtrees, second.subtrees), stacked(first.lengths, second.lengths)
    )


def rearranged(children: Ints, length: Floats, moves: Moves) -> Rehung:
    """Make each move in turn, unless it shares a node with an earlier one."""
    n = len(children) + 2
    ends = np.column_stack([np.arange(len(length)), parents_of(children)])
    length, is_gone = np.array(length), np.zeros(len(length), bool)
    is_made = np.zeros(len(moves.sizes), bool)
    _reattach(ends, length, Moves._make(map(np.ascontiguousarray, moves)), is_made, is_gone)
    branches = np.flatnonzero(np.arange(len(length)) != n - 1)
    new_children, below = hang(ends[branches], n)
    new_length, node = np.zeros(len(length)), np.full(len(length), -1)
    new_length[below], node[branches] = length[branches], below
    node[is_gone] = -1
    return Rehung(new_children, new_length, is_made, node)


def near(children: Ints, is_marked: Bools, branches: int) -> Bools:
    """By node, whether the branch above it is within so many of a marked one."""
    parent, is_near = parents_of(children), is_marked.copy()
    for _ in range(branches):
        is_touched = is_near.copy()
        is_touched[parent[is_near]] = True
        is_near = is_touched | is_touched[parent]
    return is_near


class Drawing(NamedTuple):
    """The taxa round a circle, on which every side is an arc."""

    taxa: Ints  # in their order, twice over
    first: Ints  # by side
    size: Ints


def drawing_of(children: Ints) -> Drawing:
    n = len(children) + 2
    first, size = _places(np.ascontiguousarray(children))
    order = np.argsort(first[:n])
    return Drawing(np.tile(order, 2), np.append(first, first + size), np.append(size, n - size))


def keys_of_sides(drawing: Drawing) -> Words:
    """A set of taxa has the sum of their random 64-bit keys, in whichever tree it is."""
    own = np.random.default_rng(0).integers(1 << 64, size=len(drawing.taxa) // 2, dtype=np.uint64)
    running = np.append(np.uint64(0), np.cumsum(own[drawing.taxa]))
    return running[drawing.first + drawing.size] - running[drawing.first]


@kernel
def _places(children: Ints) -> tuple[Ints, Ints]:
    n = len(children) + 2
    first, size = np.zeros(2 * n - 2, np.int64), np.ones(2 * n - 2, np.int64)
    for node in range(n, 2 * n - 2):
        size[node] = size[children[node - n, 0]] + size[children[node - n, 1]]
    first[n - 1] = n - 1
    for node in range(2 * n - 3, n - 1, -1):
        a, b = children[node - n, 0], children[node - n, 1]
        first[a], first[b] = first[node], first[node] + size[a]
    return first, size


@kernel
def _reattach(ends: Ints, length: Floats, moves: Moves, is_made: Bools, is_gone: Bools) -> None:
    """`ends` has the lower and the upper end of the branch above each node."""
    nodes = len(length)
    upper, is_used = ends[:, 1].copy(), np.zeros(nodes, np.bool_)
    path = np.empty(moves.subtrees.shape[1], np.int64)  # its top node first
    for m in range(len(moves.sizes)):
        size, subtrees, is_free = moves.sizes[m], moves.subtrees[m], True
        for side in subtrees[:size]:
            is_free &= not is_used[upper[side] if side < nodes else side - nodes]
            if side >= nodes:
                path[0] = side - nodes
        if not is_free:
            continue
        is_made[m], is_used[path[0]], found = True, True, 1
        for side in subtrees[:size]:
            if side < nodes and not is_used[upper[side]]:
                is_used[upper[side]], path[found], found = True, upper[side], found + 1
        for i in range(size):
            branch, end = (subtrees[i], 1) if subtrees[i] < nodes else (subtrees[i] - nodes, 0)
            ends[branch, end], length[branch] = (
                path[min(max(i - 1, 0), size - 3)],
                moves.lengths[m, i],
            )
        for j in range(size - 3):
            branch = path[j + 1]
            ends[branch, 0], ends[branch, 1] = branch, path[j]
            length[branch], is_gone[branch] = moves.lengths[m, size + j], True


@kernel
def hang(ends: Ints, n: int) -> tuple[Ints, Ints]:
    """From the two ends of each branch: the children, and the node below each branch.

    The nodes are numbered depth first, so that a sweep finds a child's partial still in the cache.
    """
    nodes = 2 * n - 2
    around, degree = np.empty((nodes, 3), np.int64), np.zeros(nodes, np.int64)
    for branch in range(len(ends)):
        for end in ends[branch]:
            around[end, degree[end]] = branch
            degree[end] += 1
    children, below = np.empty((n - 2, 2), np.int64), np.empty(len(ends), np.int64)
    pending = np.empty((nodes, 3), np.int64)  # a branch, its upper end, and its place in `children`
    pending[0, 0], pending[0, 1], pending[0, 2], top, number = around[n - 1, 0], n - 1, -1, 1, nodes
    while top:
        top -= 1
        entrance, place = pending[top, 0], pending[top, 2]
        old = new = ends[entrance, 0] + ends[entrance, 1] - pending[top, 1]
        if old >= n:
            number -= 1
            new, k = number, 1
            for branch in around[old]:
                if branch != entrance:
                    pending[top, 0], pending[top, 1] = branch, old
                    pending[top, 2], top, k = 2 * (new - n) + 1 - k, top + 1, k - 1
        below[entrance] = new
        if place >= 0:
            children[place // 2, place % 2] = new
    return children, below
