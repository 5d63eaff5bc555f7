"""The agglomeration loop that the four methods share."""

import math

import numpy as np

from phyloweave.core.arrays import Floats, Ints, pair_count
from phyloweave.core.jit import kernel
from phyloweave.core.joining.complete import Rows, choose_by_q, start_rows, update_rows
from phyloweave.core.joining.nodes import Nodes, move_last, set_slot
from phyloweave.core.joining.quartets import Tally, choose_by_quartets, update_tally
from phyloweave.core.joining.reduction import BIONJ, MVR, NJ, UNJ, branch_length, reduce
from phyloweave.core.joining.shortlist import Shared, shortlist, start_shared, update_shared
from phyloweave.core.minimum_evolution.walks import links_of, slot_of
from phyloweave.core.options import TreeOptions
from phyloweave.core.trees.tree import Tree

_METHODS = {"nj": NJ, "unj": UNJ, "bionj": BIONJ, "mvr": MVR}


def agglomerate(distance: Floats, variance: Floats | None, options: TreeOptions) -> Tree:
    """The unrooted tree of a square matrix whose known distances connect all its taxa.

    Time is O(n^3) while there are holes. Ties go to the pair with the lowest leaf numbers.
    """
    n, method = len(distance), _METHODS[options.method]
    if n == 2:
        return Tree(np.array([2, 2, -1]), np.array([0.5, 0.5, 0]) * distance[0, 1], 2)
    nodes, holes = _leaves(distance, variance, method)
    tree = Tree(np.full(2 * n - 2, -1), np.zeros(2 * n - 2), n)
    r = n
    if holes:
        s = min(options.candidates, pair_count(n))
        tally = Tally(np.full((s, 2), -1), np.zeros(s, np.int64), np.zeros(s, np.int64))
        r = _join_while_holes(nodes, method, tree, holes, start_shared(nodes), tally)
    _join_complete(nodes, method, tree, r, Rows(np.zeros(n), np.zeros(n), np.zeros(n)))
    return _closed(tree, nodes, options.keep_negative)


def join_in_place(distance: Floats) -> Tree:
    """NJ's tree of a complete square matrix of doubles, which it uses up."""
    n, tolerance = len(distance), _tolerance(float(distance.max()))
    np.fill_diagonal(distance, np.nan)
    nodes = Nodes(distance, np.empty((0, 0)), np.arange(n), np.arange(n), np.ones(n), tolerance)
    tree = Tree(np.full(2 * n - 2, -1), np.zeros(2 * n - 2), n)
    _join_complete(nodes, NJ, tree, n, Rows(np.zeros(n), np.zeros(n), np.zeros(n)))
    return _closed(tree, nodes, keep_negative=False)


def with_mvr_lengths(tree: Tree, distance: Floats, variance: Floats, keep_negative: bool) -> Tree:
    """The lengths that MVR gives when it joins an unrooted binary tree's cherries, closest first.

    The matrix must be complete. Time is O(n^2).
    """
    nodes, _ = _leaves(distance, variance, MVR)
    joined = Tree(np.full_like(tree.parent, -1), np.zeros(len(tree.parent)), tree.leaves)
    _join_given(nodes, MVR, joined, links_of(tree))
    return _closed(joined, nodes, keep_negative)


def _closed(tree: Tree, nodes: Nodes, keep_negative: bool) -> Tree:
    """The last two nodes meet along one branch, so the newest becomes a root of degree three."""
    other = nodes.label[:2].min()
    tree.parent[other], tree.length[other] = len(tree.parent) - 1, nodes.distance[0, 1]
    return tree if keep_negative else tree._replace(length=np.maximum(tree.length, 0))


def _leaves(distance: Floats, variance: Floats | None, method: int) -> tuple[Nodes, int]:
    """The nodes to start from, and the number of holes."""
    n, given = len(distance), np.require(distance, np.float64, ("C", "W"))
    d, v = np.empty((n, n)), np.empty((n, n) if method in (BIONJ, MVR) else (0, 0))
    largest, holes = _copy_distances(given, d)
    if method == BIONJ:
        v[:] = d
    elif method == MVR:
        np.multiply(d, d, out=v) if variance is None else np.copyto(v, variance)
        _scale_variances(d, v)
    return Nodes(d, v, np.arange(n), np.arange(n), np.ones(n), _tolerance(largest)), holes


def _tolerance(largest: float) -> float:
    """A power of two, about 1e-10 of the largest distance."""
    return math.ldexp(1.0, max(math.frexp(largest)[1] - 34, -1000))


@kernel
def _copy_distances(given: Floats, d: Floats) -> tuple[float, int]:
    """With NaN on the diagonal. Returns the largest distance, and the number of holes."""
    tallest, unknown = np.zeros(len(d)), 0
    for i in range(len(d)):
        for j in range(len(d)):
            value = d[i, j] = given[i, j] if i != j else np.nan
            tallest[j] = value if value > tallest[j] else tallest[j]
            unknown += np.isnan(value)
    largest = 0.0
    for j in range(len(d)):
        largest = max(largest, tallest[j])
    return largest, (unknown - len(d)) // 2


def _scale_variances(d: Floats, v: Floats) -> None:
    """Identical sequences have variance 0. They count as the best-known of the other pairs."""
    v[np.isnan(d)] = np.nan
    v /= np.fmax.reduce(v, None) or 1.0
    np.maximum(v, max(float(np.min(v, where=v > 0, initial=1.0)), 1e-100), out=v)


@kernel
def _join_while_holes(
    nodes: Nodes, method: int, tree: Tree, holes: int, shared: Shared, tally: Tally
) -> int:
    """Join by the starred criteria until no distance is missing. Returns the nodes left."""
    d, r = nodes.distance, tree.leaves
    pairs = np.empty_like(tally.pairs)
    while holes:
        x, y = choose_by_quartets(nodes, tally, pairs[: shortlist(nodes, shared, r, pairs)], r)
        new = _join(nodes, method, tree, x, y, r)
        for i in range(r):  # Two holes become one, and one becomes none.
            holes -= i != x and i != y and np.isnan(d[x, i] + d[y, i])
        update_shared(nodes, shared, x, y, new[0])
        update_tally(nodes, tally, x, y, new[0])
        _replace(nodes, x, y, new)
        r -= 1
    return r


@kernel
def _join_complete(nodes: Nodes, method: int, tree: Tree, left: int, rows: Rows) -> None:
    """Join by Q alone until two nodes are left."""
    start_rows(nodes, rows, left)
    for r in range(left, 2, -1):
        x, y = choose_by_q(nodes, rows, r)
        new = _join(nodes, method, tree, x, y, r)
        update_rows(nodes, rows, x, y, new[0])
        _replace(nodes, x, y, new)


@kernel
def _join_given(nodes: Nodes, method: int, tree: Tree, links: Ints) -> None:
    """Two slots are a cherry if they hang from one node of `links`, which is used up."""
    stands_for, hanging = np.arange(tree.leaves), np.full(len(links), -1)
    for r in range(tree.leaves, 2, -1):
        x, y, least = 0, 0, np.inf
        for slot in range(r):
            hub = links[stands_for[slot], 0]
            other, hanging[hub] = hanging[hub], slot
            if other >= 0 and nodes.distance[other, slot] < least:
                x, y, least = other, slot, nodes.distance[other, slot]
        hanging[:], hub = -1, links[stands_for[x], 0]
        used = slot_of(links, hub, stands_for[x]) + slot_of(links, hub, stands_for[y])
        links[hub, 0] = links[hub, 3 - used]
        stands_for[x], stands_for[y] = hub, stands_for[r - 1]
        _replace(nodes, x, y, _join(nodes, method, tree, x, y, r))


@kernel
def _join(nodes: Nodes, method: int, tree: Tree, x: int, y: int, r: int) -> Floats:
    """Add the parent of x and y to the tree, and return its distances and variances."""
    to_x = branch_length(nodes, method, x, y, r)
    new = np.empty((2, r))
    reduce(nodes, method, x, y, to_x, new)
    for slot, length in ((x, to_x), (y, nodes.distance[x, y] - to_x)):
        tree.parent[nodes.label[slot]] = 2 * tree.leaves - r
        tree.length[nodes.label[slot]] = length
    return new


@kernel
def _replace(nodes: Nodes, x: int, y: int, new: Floats) -> None:
    """Put the new node in slot x, and close the gap at y with the last node."""
    r = new.shape[1]
    set_slot(nodes.distance, x, new[0], r)
    move_last(nodes.distance, y, r)
    if len(nodes.variance):
        set_slot(nodes.variance, x, new[1], r)
        move_last(nodes.variance, y, r)
    nodes.label[x] = 2 * len(nodes.label) - r
    nodes.first_leaf[x] = min(nodes.first_leaf[x], nodes.first_leaf[y])
    nodes.leaves[x] += nodes.leaves[y]
    nodes.label[y], nodes.first_leaf[y] = nodes.label[r - 1], nodes.first_leaf[r - 1]
    nodes.leaves[y] = nodes.leaves[r - 1]
