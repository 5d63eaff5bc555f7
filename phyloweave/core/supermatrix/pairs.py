"""How kernels read a gene's pairs in a block, with those of excluded sequences as holes."""

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.jit import kernel
from phyloweave.core.supermatrix.matrix_block import MatrixBlock


@kernel
def gene_values(block: MatrixBlock, p: int) -> tuple[Floats, Floats]:
    """The distances and weights of all gene p's pairs."""
    return _values(block, p, block.taxon_start[p], block.taxon_start[p + 1])


@kernel
def gene_pairs(block: MatrixBlock, p: int) -> tuple[Ints, Floats, Floats]:
    """The same, after their cells in the supermatrix."""
    return span(block, p, block.taxon_start[p], block.taxon_start[p + 1])


@kernel
def span(block: MatrixBlock, p: int, first: int, stop: int) -> tuple[Ints, Floats, Floats]:
    """The same, for the rows of some consecutive members."""
    distance, weight = _values(block, p, first, stop)
    cells, end = np.empty(len(weight), np.uint32), block.taxon_start[p + 1]
    start = np.uint64(0)  # Unsigned indices need no wrap-around test.
    for i in range(first, stop):
        before = block.taxon[i] * (2 * block.n_taxa - block.taxon[i] - 3) // 2 - 1
        after, later = np.uint64(i + 1), np.uint64(end - i - 1)
        for j in range(later):
            cells[start + j] = before + block.taxon[after + j]
        start += later
    return cells, distance, weight


@kernel
def _values(block: MatrixBlock, p: int, first: int, stop: int) -> tuple[Floats, Floats]:
    end = block.taxon_start[p + 1]
    low = block.pair_start[p + 1] - (end - first) * (end - first - 1) // 2
    high = block.pair_start[p + 1] - (end - stop) * (end - stop - 1) // 2
    distance, weight, excluded = (
        block.distance[low:high],
        block.weight[low:high],
        block.excluded[first:end],
    )
    any_excluded = False
    for j in range(len(excluded)):
        any_excluded |= excluded[j]
    if any_excluded:
        distance, weight, e = distance.copy(), weight.copy(), 0
        for i in range(stop - first):
            for j in range(i + 1, len(excluded)):
                if excluded[i] or excluded[j]:
                    distance[e] = weight[e] = 0
                e += 1
    return distance, weight
