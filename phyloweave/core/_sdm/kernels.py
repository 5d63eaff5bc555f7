"""What SDM does to one block: scatter genes into supermatrix cells, and gather cells into genes."""

from typing import NamedTuple

import numpy as np

from phyloweave.core._arrays import Floats, Ints, pair_count
from phyloweave.core._genes import GeneBlock
from phyloweave.core._jit import kernel

# The supermatrix is scattered into as sum_p factor(p) * term, for one of these terms.
PRESENCE, WEIGHT, WEIGHT_DISTANCE, WEIGHT_SQUARE = range(4)
_BAND_VALUES = 1 << 16


class Moments(NamedTuple):
    """Sums over each gene's pairs, and over the pairs of each of its taxa."""

    size: Ints  # taxa in the gene
    mass: Floats  # sum w d
    square: Floats  # sum w d^2
    largest: Floats  # max d
    taxon: Ints  # for each taxon of each gene, its index in the supermatrix
    taxon_weight: Floats  # and sum_j w


def moments(block: GeneBlock) -> Moments:
    """Summarise a block's genes."""
    sums, taxon_weight = np.zeros((3, len(block.pair_start) - 1)), np.zeros(len(block.taxon))
    _moments(block, sums, taxon_weight)
    return Moments(np.diff(block.taxon_start), sums[0], sums[1], sums[2], block.taxon, taxon_weight)


def scatter(block: GeneBlock, factor: Floats, term: int, out: Floats | None) -> Floats:
    """Add to each cell sum_p factor(p) * term."""
    out = _cells_like(block, factor, 0) if out is None else out
    _scatter(block, _spans(block, factor.shape[1]), factor, term, out)
    return out


def scatter_shifts(block: GeneBlock, shift: Floats, out: Floats | None) -> Floats:
    """Add to each cell sum_p w (a_i + a_j)."""
    out = _cells_like(block, shift, 0) if out is None else out
    _scatter_shifts(block, shift, out)
    return out


def gather(block: GeneBlock, scale: Floats, shift: Floats, mean: Floats) -> tuple[Floats, Floats]:
    """The misfit's gradient: sum w d (x - D) for each scale, sum_j w (x - D) for each shift."""
    by_scale, by_shift = np.zeros(scale.shape), np.zeros(shift.shape)
    if len(shift):
        _gather_with_shifts(block, scale, shift, mean, by_scale, by_shift)
    else:
        _gather(block, _spans(block, scale.shape[1]), scale, mean, by_scale)
    return by_scale, by_shift


def misfit(block: GeneBlock, scale: Floats, shift: Floats, mean: Floats) -> Floats:
    """For each gene, sum w (x - D)^2 and sum w D^2, under the batch's first replicate."""
    out = np.zeros((len(scale), 2))
    _misfit(block, scale, shift, mean, out)
    return out


def scatter_least(block: GeneBlock, label: Floats, out: Floats | None) -> Floats:
    """For each cell, the least label among the genes with a positive distance in it."""
    out = _cells_like(block, label, np.inf) if out is None else out
    _exchange_least(block, _spans(block, label.shape[1]), label, out, True)
    return out


def gather_least(block: GeneBlock, label: Floats, least: Floats) -> Floats:
    """For each gene, the least of its label and those of the cells where it is positive."""
    out = label.copy()
    _exchange_least(block, _spans(block, label.shape[1]), out, least, False)
    return out


def _cells_like(block: GeneBlock, batch: Floats, value: float) -> Floats:
    return np.full((pair_count(block.n_taxa), batch.shape[1]), value, float)


def _spans(block: GeneBlock, batch: int) -> Ints:
    """The order of work, as rows of (gene, first member, last member + 1).

    The supermatrix is taken in bands of rows that fit the processor's cache, and each band visits
    all the genes. Neither a cell's nor a gene's sum changes its order by this.
    """
    n, genes = block.n_taxa, len(block.pair_start) - 1
    rows = max(_BAND_VALUES // (n * batch), 1)
    limits = np.append(np.arange(0, n - 1, rows), n)
    ranks = np.repeat(np.arange(genes) * n, np.diff(block.taxon_start)) + block.taxon
    cuts = np.searchsorted(ranks, limits[:, None] + np.arange(genes) * n)
    spans = np.stack(np.broadcast_arrays(np.arange(genes), cuts[:-1], cuts[1:]), -1).reshape(-1, 3)
    return spans[spans[:, 1] < spans[:, 2]]


@kernel
def _span(block: GeneBlock, p: int, first: int, stop: int) -> tuple[Ints, Floats, Floats]:
    """The cells, distances and weights in the rows of some consecutive members of gene p."""
    end = block.taxon_start[p + 1]
    low = block.pair_start[p + 1] - (end - first) * (end - first - 1) // 2
    high = block.pair_start[p + 1] - (end - stop) * (end - stop - 1) // 2
    cells = np.empty(high - low, np.uint32)
    start = np.uint64(0)  # Unsigned indices need no wrap-around test.
    for i in range(first, stop):
        before = block.taxon[i] * (2 * block.n_taxa - block.taxon[i] - 3) // 2 - 1
        after, later = np.uint64(i + 1), np.uint64(end - i - 1)
        for j in range(later):
            cells[start + j] = before + block.taxon[after + j]
        start += later
    return cells, block.distance[low:high], block.weight[low:high]


@kernel
def gene_pairs(block: GeneBlock, p: int) -> tuple[Ints, Floats, Floats]:
    """The cells, distances and weights of all gene p's pairs."""
    return _span(block, p, block.taxon_start[p], block.taxon_start[p + 1])


@kernel
def _moments(block: GeneBlock, sums: Floats, taxon_weight: Floats) -> None:
    for p in range(sums.shape[1]):
        pairs = slice(block.pair_start[p], block.pair_start[p + 1])
        distance, weight = block.distance[pairs], block.weight[pairs]
        mass = square = largest = 0.0
        own = taxon_weight[block.taxon_start[p] : block.taxon_start[p + 1]]
        e = np.uint64(0)
        for i in range(len(own)):
            row = 0.0
            for j in range(np.uint64(i + 1), np.uint64(len(own))):
                d, w = np.float64(distance[e]), np.float64(weight[e])
                mass += w * d
                square += w * d * d
                largest = max(largest, d)
                row += w
                own[j] += w
                e += np.uint64(1)
            own[i] += row
        sums[0, p], sums[1, p], sums[2, p] = mass, square, largest


@kernel
def _scatter(block: GeneBlock, spans: Ints, factor: Floats, term: int, out: Floats) -> None:
    for p, first, stop in spans:
        cells, distance, weight = _span(block, p, first, stop)
        values = _terms(distance, weight, term)
        if factor.shape[1] == 1:  # Setting up a loop of one would cost more than its body.
            alone = factor[p, 0]
            for e in range(len(cells)):
                out[cells[e], 0] += values[e] * alone
            continue
        for e in range(len(cells)):
            cell, value = cells[e], values[e]
            for b in range(factor.shape[1]):
                out[cell, b] += value * factor[p, b]


@kernel
def _terms(distance: Floats, weight: Floats, term: int) -> Floats:
    values = np.empty(len(weight))
    for e in range(len(values)):
        values[e] = np.float64(weight[e] > 0) if term == PRESENCE else weight[e]
    for _ in range(term - WEIGHT):
        for e in range(len(values)):
            values[e] *= distance[e]
    return values


@kernel
def _scatter_shifts(block: GeneBlock, shift: Floats, out: Floats) -> None:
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
def _gather(block: GeneBlock, spans: Ints, scale: Floats, mean: Floats, by_scale: Floats) -> None:
    squares = np.zeros(len(scale))
    for p, first, stop in spans:
        cells, distance, weight = _span(block, p, first, stop)
        square, alone = squares[p], by_scale[p, 0]
        if scale.shape[1] == 1:  # A batch of one keeps its sum in a register.
            for e in range(len(cells)):
                wd = np.float64(weight[e]) * distance[e]
                square, alone = square + wd * distance[e], alone - wd * mean[cells[e], 0]
            by_scale[p, 0] = alone
        else:
            for e in range(len(cells)):
                cell, wd = cells[e], np.float64(weight[e]) * distance[e]
                square += wd * distance[e]
                for b in range(scale.shape[1]):
                    by_scale[p, b] -= wd * mean[cell, b]
        squares[p] = square
    for p in range(len(scale)):
        for b in range(scale.shape[1]):
            by_scale[p, b] += scale[p, b] * squares[p]


@kernel
def _gather_with_shifts(
    block: GeneBlock, scale: Floats, shift: Floats, mean: Floats, by_scale: Floats, by_shift: Floats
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


@kernel
def _misfit(block: GeneBlock, scale: Floats, shift: Floats, mean: Floats, out: Floats) -> None:
    for p in range(len(scale)):
        cells, distance, weight = gene_pairs(block, p)
        error = size = 0.0
        e = 0
        for i in range(block.taxon_start[p], block.taxon_start[p + 1]):
            for j in range(i + 1, block.taxon_start[p + 1]):
                x = scale[p, 0] * distance[e] + (shift[i, 0] + shift[j, 0] if len(shift) else 0.0)
                error += weight[e] * (x - mean[cells[e], 0]) ** 2
                size += weight[e] * mean[cells[e], 0] ** 2
                e += 1
        out[p, 0], out[p, 1] = error, size


@kernel
def _exchange_least(
    block: GeneBlock, spans: Ints, label: Floats, least: Floats, to_cells: bool
) -> None:
    for p, first, stop in spans:
        cells, distance, _ = _span(block, p, first, stop)
        if label.shape[1] == 1:
            mine = label[p, 0]
            for e in range(len(cells)):
                if distance[e] > 0 and to_cells:
                    least[cells[e], 0] = min(least[cells[e], 0], mine)
                elif distance[e] > 0 and least[cells[e], 0] < mine:
                    mine = least[cells[e], 0]
            label[p, 0] = mine
            continue
        for e in range(len(cells)):
            cell = cells[e]
            if distance[e] > 0 and to_cells:
                for b in range(label.shape[1]):
                    least[cell, b] = min(least[cell, b], label[p, b])
            elif distance[e] > 0:
                for b in range(label.shape[1]):
                    label[p, b] = min(label[p, b], least[cell, b])
