"""What each interchange would take off the genes' balanced lengths.

Around the branch above node v, A and B are its children, C is its sibling, and D is all above its
parent. Setting A beside C gains (AB + CD - AC - BD) / 4, where each term is a balanced average.
"""

from typing import Any, NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.jit import kernel
from phyloweave.core.supermatrix.matrix_block import MatrixBlock
from phyloweave.core.supermatrix.pairs import gene_values

_ROUNDING = 1e-6  # A gain within the rounding of single precision is a tie.


class TreeBatch(NamedTuple):
    """Some trees, of a few kinds. Leaves are the n taxa, and inner node k has the number n + k."""

    children: Ints  # by kind and inner node, from the tips up; -1 after the last
    top: Ints  # by kind: the leaf above the last inner node
    kind: Ints  # by tree
    paths: Floats  # by tree: condensed distances to fill the genes' holes with


def add_gains(
    block: MatrixBlock, counts: Floats, scale: Floats, batch: TreeBatch, sums: Floats | None
) -> Floats:
    """By tree, inner node and the child that goes beside its sibling: the genes' summed gains."""
    sums = np.zeros((len(batch.kind), block.n_taxa - 2, 2)) if sums is None else sums
    writable: list[Any] = [
        np.require(each, requirements=("C", "W")) for each in (counts, scale, *batch)
    ]
    _add_gains(
        block, writable[0], writable[1], TreeBatch(*writable[2:]), sums.reshape(len(sums), -1)
    )
    return sums


@kernel
def _add_gains(
    block: MatrixBlock, counts: Floats, scale: Floats, batch: TreeBatch, sums: Floats
) -> None:
    children, top, kind, paths = batch
    n, gains = block.n_taxa, np.empty(sums.shape[1])
    for p in range(len(counts)):
        taxon = block.taxon[block.taxon_start[p] : block.taxon_start[p + 1]]
        table, row = np.empty((2 * len(taxon), len(taxon))), np.empty(2 * n, np.int64)
        sites, holes = _spread_out(*gene_values(block, p), taxon, table, row[:n])
        known = -1  # the kind of tree that `gains` are for
        for b in range(len(kind)):
            if counts[p, b] == 0:
                continue
            for k in range(len(holes)):
                i, j = holes[k, 0], holes[k, 1]
                cell = taxon[i] * (2 * n - taxon[i] - 3) // 2 + taxon[j] - 1
                table[i, j] = table[j, i] = paths[b, cell] / scale[p, b]
            if len(holes) or kind[b] != known:
                _gains(children[kind[b]], top[kind[b]], table, row, gains)
                known = kind[b]
            factor = counts[p, b] * scale[p, b] * sites
            for k in range(len(gains)):
                sums[b, k] += factor * gains[k]


@kernel
def _spread_out(
    distance: Floats, weight: Floats, taxon: Ints, table: Floats, row: Ints
) -> tuple[float, Ints]:
    """Write a gene's square matrix, and each taxon's row: -1 if it has no distance there.

    Returns the mean weight, and the holes, of the pairs among the others.
    """
    m, e = len(taxon), np.uint64(0)
    total, present, empty = np.zeros(m), 0, 0
    for i in range(m):
        table[i, i], row_weight = 0, 0.0
        for j in range(np.uint64(i + 1), np.uint64(m)):
            table[i, j] = table[j, i] = distance[e]
            total[j], row_weight, empty = (
                total[j] + weight[e],
                row_weight + weight[e],
                empty + (weight[e] == 0),
            )
            e += np.uint64(1)
        total[i] += row_weight
    for leaf in range(len(row)):
        row[leaf] = -1
    mean = 0.0
    for i in range(m):
        if total[i] > 0:
            row[taxon[i]], present, mean = i, present + 1, mean + total[i]
    holes = np.empty((empty - (m * (m - 1) - present * (present - 1)) // 2, 2), np.int64)
    found, e = 0, np.uint64(0)
    mean /= max(present * (present - 1), 1)
    if len(holes) == 0:
        return mean, holes
    for i in range(m):
        for j in range(i + 1, m):
            if weight[e] == 0 and total[i] > 0 and total[j] > 0:
                holes[found, 0], holes[found, 1], found = i, j, found + 1
            e += np.uint64(1)
    return mean, holes


@kernel
def _gains(children: Ints, top: int, table: Floats, row: Ints, gains: Floats) -> None:
    """A gene has a say on a branch only if it has taxa in all four subtrees around it."""
    n, m = len(row) // 2, table.shape[1]
    # Each node that forks among the gene's taxa gets a row: its average distance to each of them.
    above, beside, rows = np.full(2 * m, -1), np.empty(2 * m, np.int64), m
    for k in range(len(children)):
        gains[2 * k] = gains[2 * k + 1] = 0
        if children[k, 0] >= 0:
            a, b = row[children[k, 0]], row[children[k, 1]]
            row[n + k] = max(a, b)
            if min(a, b) >= 0:
                _mean(table[a], table[b], table[rows])
                above[a] = above[b] = row[n + k] = rows
                beside[a], beside[b], rows = b, a, rows + 1
    apart = _averages(table, above, beside, row[top])
    for k in range(len(children)):
        if children[k, 0] < 0:
            continue
        for side in range(2):
            v, c = children[k, side] - n, row[children[k, 1 - side]]
            if v < 0 or c < 0 or (row[n + k] == rows - 1 and row[top] < 0):
                continue
            a, b = row[children[v, 0]], row[children[v, 1]]
            if min(a, b) < 0:
                continue
            for stays in range(2):
                paired = apart[a, 0] + apart[c, 2]
                gain = paired - apart[a, 1] - apart[b, 3]
                gains[2 * v + stays] = gain / 4 if abs(gain) > _ROUNDING * paired else 0.0
                a, b = b, a


@kernel
def _mean(first: Floats, second: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = (first[i] + second[i]) / 2


@kernel
def _averages(table: Floats, above: Ints, beside: Ints, top: int) -> Floats:
    """From each row's subtree to its sibling, its uncle, all above its parent, and all above that.

    Each leaf adds its share to the nodes on its path.
    """
    apart, m = np.zeros((len(table), 4)), table.shape[1]
    path, share = np.empty(m, np.uint64), np.empty(m)
    for leaf in range(np.uint64(m)):
        depth, at, weight = np.uint64(0), np.uint64(leaf), 1.0
        while above[at] >= 0:
            path[depth], share[depth] = at, weight
            depth, at, weight = depth + np.uint64(1), np.uint64(above[at]), weight / 2
        if depth == 0:
            continue
        # With no leaf on top, a child of the root has only its sibling above it.
        outer = table[top if top >= 0 else beside[path[depth - np.uint64(1)]], leaf]
        uncle = farther = 0.0
        while depth:
            depth -= np.uint64(1)
            at, weight = path[depth], share[depth]
            sibling = table[np.uint64(beside[at]), leaf]
            apart[at, 0] += weight * sibling
            apart[at, 1] += weight * uncle
            apart[at, 2] += weight * outer
            apart[at, 3] += weight * farther
            uncle, farther, outer = sibling, outer, (outer + sibling) / 2
    return apart
