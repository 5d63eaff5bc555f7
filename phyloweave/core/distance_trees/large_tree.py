"""The tree of a large supermatrix, and any tree's lengths from it, without any cubic step."""

from functools import partial

import numpy as np

from phyloweave.core.arrays import Floats, Ints, ratio
from phyloweave.core.condensed import cells, square_as
from phyloweave.core.jit import kernel
from phyloweave.core.joining.loop import join_in_place
from phyloweave.core.trees.hung import forks_of_sides, hung, unhung
from phyloweave.core.trees.polytomies import resolved_at_random
from phyloweave.core.trees.splits import nodes_alike
from phyloweave.core.trees.tree import Tree

_LENDERS = 64  # the nearest taxa that a row may borrow from, in one round
_STANDING_FOR = 8  # leaves, for each subtree


def large_distance_tree(distance: Floats, n: int) -> Tree:
    """By NJ, from a condensed matrix whose known distances connect the taxa."""
    matrix = square_as(distance, n, np.float64)
    borrow_missing(matrix)
    return join_in_place(matrix)


def borrow_missing(matrix: Floats) -> None:
    """Give each hole the distance of the nearest taxon that has it, as a mean from both ends."""
    rows = [i for i, row in enumerate(matrix) if np.isnan(row.sum())]
    has_holes, lenders = bool(rows), _LENDERS
    while rows:
        for i in rows:
            nearest = np.argsort(matrix[i], kind="stable")[:lenders]
            _borrow(matrix, i, nearest[~np.isnan(matrix[i, nearest])])
        rows, lenders = [i for i in rows if np.isnan(matrix[i].sum())], 4 * lenders
    if has_holes:
        _symmetrise(matrix)


def local_lengths(tree: Tree, distance: Floats, keep_negative: bool) -> Tree:
    """Each branch's balanced length, from the quartets of a few leaves near it on each side.

    A branch that no known distances can measure gets the median of the others.
    """
    n = tree.leaves
    is_binary, random = len(tree.parent) == 2 * n - 2, np.random.default_rng(0)
    children, _ = hung(tree if is_binary else resolved_at_random(tree, (), random))
    fork, nodes = forks_of_sides(children), 2 * n - 2
    leaves, sums = _near_leaves(fork), np.zeros((2, nodes))
    halves = np.where(fork < 0, np.arange(2 * nodes)[:, None], fork)  # A leaf is both of its own.
    halves[nodes + n - 1] = 0  # The last taxon has no branch under its own number.
    (a, b), (c, d) = (leaves[side.T] for side in (halves[:nodes], halves[nodes:]))

    between = partial(cells, distance, n)
    for turn in range(_STANDING_FOR):
        x, y = np.roll(b, turn, 1), np.roll(d, 3 * turn + 1, 1)
        across = between(a, c) + between(a, y) + between(x, c) + between(x, y)
        own = across / 4 - (between(a, x) + between(c, y)) / 2
        sums += np.nansum(own, 1), np.count_nonzero(~np.isnan(own), axis=1)
    length = ratio(sums[0], sums[1], np.nan)
    length[np.isnan(length)] = np.nanmedian(length)
    fitted = unhung(children, length if keep_negative else np.maximum(length, 0))
    return tree._replace(length=fitted.length[nodes_alike(tree, fitted)])


def _near_leaves(fork: Ints) -> Ints:
    """By side, some of its leaves: half from each of its two subtrees, and so on down."""
    nodes, n = len(fork) // 2, len(fork) // 4 + 1
    side = np.tile(np.arange(len(fork))[:, None], _STANDING_FOR)
    way, size = np.arange(_STANDING_FOR), np.ones(len(fork), int)
    for node in range(n, nodes):
        size[node] = size[fork[node]].sum()
    size[nodes:] = n - size[:nodes]
    smaller = (size[fork[:, 1]] < size[fork[:, 0]]).astype(int)
    while (is_inner := fork[side, 0] >= 0).any():
        turn = way % 2 if way.any() else smaller[side]
        side, way = np.where(is_inner, fork[side, turn], side), way // 2
    return np.minimum(side, n - 1)  # The side above the last node is the last taxon.


@kernel
def _borrow(matrix: Floats, i: int, lenders: Ints) -> None:
    row = matrix[i]
    for j in range(len(row)):
        if np.isnan(row[j]):
            for lender in lenders:
                if not np.isnan(matrix[lender, j]):
                    row[j] = max(matrix[lender, j], row[lender])
                    break


@kernel
def _symmetrise(matrix: Floats) -> None:
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j] = matrix[j, i] = (matrix[i, j] + matrix[j, i]) / 2
