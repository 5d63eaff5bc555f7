"""The cone of matrices on which NJ makes the same choices, and the distance to its facets.

NJ joins x and y because Q(a,b) - Q(x,y) >= 0 for every rival pair, with Q as in equation 3. A
node is the average of its leaves, each weighed by 2^-depth, apart from a constant that cancels.
So that gap is linear in the leaves' distances, and each rival gives a facet.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints, condense
from phyloweave.core.jit import kernel
from phyloweave.core.minimum_evolution.walks import links_of
from phyloweave.core.trees.tree import Tree


class Facet(NamedTuple):
    """Where a rival pair draws level with the pair that was joined."""

    distance: float
    step: int  # the joins before it
    rival: tuple[int, int]  # nodes of the tree


def joins(tree: Tree) -> Ints:
    """The two nodes of each step, in a tree as `agglomerate` gives it. The last is no choice."""
    order = np.argsort(tree.parent[:-1], kind="stable")
    return order[: 2 * (tree.leaves - 3)].reshape(-1, 2)


def nearest_facets(tree: Tree, distance: Floats, variance: Floats) -> tuple[Facet, Facet]:
    """The nearest facet whose rival the NJ tree does not join later anyway, and the nearest of all.

    A change of a distance is measured in units of its standard deviation. Time is O(n^3).
    """
    d, spread, links = np.array(distance, float), np.array(variance, float), links_of(tree)
    node, hub = np.arange(tree.leaves), tree.parent[: tree.leaves].copy()
    np.fill_diagonal(spread, 0)
    nearest = [Facet(np.inf, 0, (0, 0))] * 2
    for step, pair in enumerate(joins(tree)):
        r = tree.leaves - step
        x, y = np.flatnonzero(np.isin(node[:r], pair)).tolist()
        sums = d[:r, :r].sum(1), spread[:r, :r].sum(1)
        for kind, (far, a, b) in enumerate(_nearest_rivals(d, spread, *sums, hub, x, y)):
            nearest[kind] = min(nearest[kind], Facet(far, step, (int(node[a]), int(node[b]))))
        for matrix, share in ((d, 1 / 2), (spread, 1 / 4)):
            matrix[x] = matrix[:, x] = share * (matrix[x] + matrix[y])
            matrix[y] = matrix[:, y] = matrix[r - 1].copy()
            matrix[x, x] = matrix[y, y] = 0
        node[x], hub[x] = hub[x], links[hub[x]].sum() - pair.sum()
        node[y], hub[y] = node[r - 1], hub[r - 1]
    return nearest[0], nearest[1]


@kernel
def _nearest_rivals(
    d: Floats, v: Floats, d_sum: Floats, v_sum: Floats, hub: Ints, x: int, y: int
) -> tuple[tuple[float, int, int], tuple[float, int, int]]:
    """The gap's coefficient of d(k,l) is (r - 2) ([kl = ab] - [kl = xy]) - e(k) - e(l).

    Here e is 1 at a and b, less 1 at x and y. The squares sum, weighed by v, to its variance.
    """
    r = len(d_sum)
    chosen = (r - 2) * d[x, y] - d_sum[x] - d_sum[y]
    changing = anything = (np.inf, 0, 0)
    for a in range(r):
        for b in range(a):
            joined = (a == x) + (a == y) + (b == x) + (b == y)
            if joined == 2 or (joined == 0 and r == 4):  # Two cherries of four nodes always tie.
                continue
            if joined:
                new = b if a == x or a == y else a
                old = x + y - (a + b - new)
                square = v_sum[new] + v_sum[old] - 2 * v[new, old]
                square += (r - 2) * (r - 4) * (v[a, b] + v[x, y])
            else:
                square = v_sum[a] + v_sum[b] + v_sum[x] + v_sum[y]
                square -= 2 * (v[a, x] + v[a, y] + v[b, x] + v[b, y])
                square += ((r - 2) * (r - 6) + 2) * (v[a, b] + v[x, y])
            gap = (r - 2) * d[a, b] - d_sum[a] - d_sum[b] - chosen
            far = gap / np.sqrt(max(square, 0.0)) if gap > 0 else 0.0
            if far < anything[0]:
                anything = (far, a, b)
            if far < changing[0] and hub[a] != hub[b]:
                changing = (far, a, b)
    return changing, anything


def normal(tree: Tree, step: int, rival: tuple[int, int]) -> Floats:
    """The condensed coefficients of a rival's gap, in O(n^2)."""
    node, weight = np.arange(tree.leaves), np.ones(tree.leaves)
    for earlier, pair in enumerate(joins(tree)[:step]):
        below = np.isin(node, pair)
        node[below], weight[below] = tree.leaves + earlier, weight[below] / 2

    def q(a: int, b: int) -> Floats:
        half = (tree.leaves - step - 2) * np.outer(node == a, node == b)
        half = half - ((node == a) | (node == b))[:, None] * (node[:, None] != node)
        return half + half.T

    return condense((q(*rival) - q(*joins(tree)[step])) * np.outer(weight, weight))


def rivals(tree: Tree) -> Iterator[tuple[int, tuple[int, int]]]:
    """Every step's other pairs of nodes."""
    live = list(range(tree.leaves))
    for step, pair in enumerate(joins(tree).tolist()):
        yield from ((step, other) for other in combinations(live, 2) if list(other) != pair)
        live = [node for node in live if node not in pair] + [tree.leaves + step]
