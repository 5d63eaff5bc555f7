"""The scatter and the gather of `ssm`, which also shifts each taxon of each gene."""

import numpy as np

from phyloweave.core.arrays import Floats, pair_count
from phyloweave.core.jit import kernel
from phyloweave.core.supermatrix.matrix_block import MatrixBlock
from phyloweave.core.supermatrix.pairs import gene_pairs


def scatter_shifts(block: MatrixBlock, shift: Floats, out: Floats | None) -> Floats:
    """Add to each cell sum_p w (a_i + a_j)."""
    out = np.zeros((pair_count(block.n_taxa), shift.shape[1])) if out is None else out
    _scatter(block, shift, out)
    return out


def gather_shifts(
    block: MatrixBlock, scale: Floats, shift: Floats, mean: Floats
) -> tuple[Floats, Floats]:
    """The misfit's gradient: sum w d (x - D) for each scale, sum_j w (x - D) for each shift."""
    by_scale, by_shift = np.zeros(scale.shape), np.zeros(shift.shape)
    _gather(block, scale, shift, mean, by_scale, by_shift)
    return by_scale, by_shift


@kernel
def _scatter(block: MatrixBlock, shift: Floats, out: Floats) -> None:
    for p in range(len(block.pair_start) - 1):
        cells, _, weight = gene_pairs(block, p)
        e = 0
        for i in range(block.taxon_start[p], block.taxon_start[p + 1]):
            for j in range(i + 1, block.taxon_start[p + 1]):
                cell, w = cells[e], np.float64(weight[e])
                for b in range(shift.shape[1]):
                    out[cell, b] += w * (shift[i, b] + shift[j, b])
                e += 1


@kernel
def _gather(
    block: MatrixBlock,
    scale: Floats,
    shift: Floats,
    mean: Floats,
    by_scale: Floats,
    by_shift: Floats,
) -> None:
    for p in range(len(scale)):
        cells, distance, weight = gene_pairs(block, p)
        e = 0
        for i in range(block.taxon_start[p], block.taxon_start[p + 1]):
            for j in range(i + 1, block.taxon_start[p + 1]):
                cell, d, w = cells[e], np.float64(distance[e]), np.float64(weight[e])
                for b in range(scale.shape[1]):
                    residual = w * (scale[p, b] * d + shift[i, b] + shift[j, b] - mean[cell, b])
                    by_scale[p, b] += d * residual
                    by_shift[i, b] += residual
                    by_shift[j, b] += residual
                e += 1
