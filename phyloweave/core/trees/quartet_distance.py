"""Count the quartets on which two trees differ.

A resolved quartet ab|cd is claimed by the node where the paths to a and b part, with c and d
together in a third of its subtrees; and once more with the pairs exchanged. For a node of each
tree, the table of how many leaves their subtrees share gives the claims that they have in common.
Time is O(n^2), times the smaller degree where both trees have polytomies.
"""

import math
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Ints, starts
from phyloweave.core.jit import kernel
from phyloweave.core.trees.tree import Tree, leaf_ranges


class _Forks(NamedTuple):
    """A tree's inner nodes, each with its children. A node's last subtree is all the rest."""

    parent: Ints
    start: Ints  # into `child`, by inner node
    child: Ints
    first: Ints  # each node's leaves are those at places first to first + size - 1
    size: Ints


def differing_quartets(a: Tree, b: Tree) -> int:
    """The four-leaf sets resolved differently, or in one tree only. Needs no node of degree two."""
    n = a.leaves
    forks_a, forks_b = _forks(a), _forks(b)
    binary = [len(tree.parent) == 2 * n - 2 for tree in (a, b)]
    same, crossed = _claims(forks_a, forks_b, n, not any(binary))
    if any(binary):
        return math.comb(n, 4) - same // 2
    return _resolved(forks_a, n) + _resolved(forks_b, n) - same - crossed // 4


def _forks(tree: Tree) -> _Forks:
    parent = tree.parent[:-1]
    start = starts(np.bincount(parent - tree.leaves))
    return _Forks(tree.parent, start, np.argsort(parent, kind="stable"), *leaf_ranges(tree))


def _resolved(forks: _Forks, n: int) -> int:
    claims = 0
    for inner in range(len(forks.start) - 1):
        sizes = forks.size[forks.child[forks.start[inner] : forks.start[inner + 1]]].tolist()
        sizes.append(n - sum(sizes))
        together = sum(math.comb(size, 2) for size in sizes)
        for size in sizes:
            claims += math.comb(size, 2) * (math.comb(n - size, 2) - together + math.comb(size, 2))
    return claims // 2


@kernel
def _claims(a: _Forks, b: _Forks, n: int, count_crossed: bool) -> tuple[int, int]:
    same = crossed = 0
    widest = 0
    for v in range(len(b.start) - 1):
        widest = max(widest, b.start[v + 1] - b.start[v] + 1)
    for u in range(len(a.start) - 1):
        under = _leaves_shared(a, u, b, n)
        table = np.empty((len(under), widest), np.int64)
        for v in range(len(b.start) - 1):
            columns = b.start[v + 1] - b.start[v] + (v < len(b.start) - 2)
            for i in range(len(under)):
                for j in range(b.start[v + 1] - b.start[v]):
                    table[i, j] = under[i, b.child[b.start[v] + j]]
                if v < len(b.start) - 2:
                    table[i, columns - 1] = under[i, -1] - under[i, n + v]
            if len(under) == 3 and columns == 3:
                for i, k, p in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
                    for j, m, q in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
                        apart = table[k, m] * table[p, q] + table[k, q] * table[p, m]
                        same += _pairs(table[i, j]) * apart
            else:
                same += _same_claims(table[:, :columns], n)
            if count_crossed:
                crossed += _crossed_claims(table[:, :columns], n)
    return same, crossed


@kernel
def _leaves_shared(a: _Forks, u: int, b: _Forks, n: int) -> Ints:
    """For each subtree around a's inner node u, how many of its leaves are under each node of b."""
    children = a.child[a.start[u] : a.start[u + 1]]
    under = np.zeros((len(children) + (u < len(a.start) - 2), len(b.parent)), np.int32)
    before = np.zeros(n + 1, np.int32)
    for i in range(len(children)):
        low, size = a.first[children[i]], a.size[children[i]]
        for leaf in range(n):
            before[b.first[leaf] + 1] = low <= a.first[leaf] < low + size
        for place in range(n):
            before[place + 1] += before[place]
        for node in range(len(b.parent)):
            under[i, node] = before[b.first[node] + b.size[node]] - before[b.first[node]]
    if len(under) > len(children):
        for node in range(len(b.parent)):
            under[-1, node] = b.size[node]
            for i in range(len(children)):
                under[-1, node] -= under[i, node]
    return under


@kernel
def _pairs(count: int) -> int:
    return count * (count - 1) >> 1


@kernel
def _margins(table: Ints) -> tuple[Ints, Ints]:
    rows, columns = np.zeros(table.shape[0], np.int64), np.zeros(table.shape[1], np.int64)
    for i in range(len(rows)):
        for j in range(len(columns)):
            rows[i] += table[i, j]
            columns[j] += table[i, j]
    return rows, columns


@kernel
def _same_claims(table: Ints, n: int) -> int:
    """c and d in one cell; a and b outside its row and column, and sharing neither."""
    rows, columns = _margins(table)
    # Pairs outside row i that share a column but not a cell, and likewise outside column j.
    in_column, in_row, in_cell = np.zeros_like(rows), np.zeros_like(columns), 0
    for i in range(len(rows)):
        for j in range(len(columns)):
            within = _pairs(table[i, j])
            in_column[i] += _pairs(columns[j] - table[i, j]) + within
            in_row[j] += _pairs(rows[i] - table[i, j]) + within
            in_cell += within
    claims = 0
    for i in range(len(rows)):
        for j in range(len(columns)):
            cell = table[i, j]
            apart = _pairs(n - rows[i] - columns[j] + cell) + in_cell + _pairs(cell)
            apart -= in_column[i] - _pairs(columns[j] - cell) + in_row[j] - _pairs(rows[i] - cell)
            claims += _pairs(cell) * apart
    return claims


@kernel
def _crossed_claims(table: Ints, n: int) -> int:
    """ab|cd against ac|bd: d in a cell, c in its row, b in its column, a in line with none."""
    rows, columns = _margins(table)
    claims = 0
    for i in range(len(rows)):
        if rows[i] < 2:
            continue
        for k in range(len(rows)):  # the rows of d and c, and of b
            if k == i:
                continue
            elsewhere = 0  # a outside rows i and k, summed over every c, in c's column
            for m in range(len(columns)):
                elsewhere += table[i, m] * (columns[m] - table[i, m] - table[k, m])
            for j in range(len(columns)):
                in_column = columns[j] - table[i, j] - table[k, j]
                ways = (rows[i] - table[i, j]) * (n - rows[i] - rows[k] - in_column)
                claims += table[i, j] * table[k, j] * (ways - elsewhere + table[i, j] * in_column)
    return claims
