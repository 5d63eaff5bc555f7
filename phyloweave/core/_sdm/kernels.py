"""What SDM does to one block: scatter genes into supermatrix cells, and gather cells into genes."""

from typing import NamedTuple

import numpy as np

from phyloweave.core._arrays import Floats, Ints, pair_count
from phyloweave.core._genes import GeneBlock
from phyloweave.core._jit import kernel

# The supermatrix is scattered into as sum_p factor(p) * term, for one of these terms.
PRESENCE, WEIGHT, WEIGHT_DISTANCE, WEIGHT_SQUARE = range(4)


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
    _scatter(block, factor, term, out)
    return out


def scatter_shifts(block: GeneBlock, shift: Floats, out: Floats | None) -> Floats:
    """Add to each cell sum_p w (a_i + a_j)."""
    out = _cells_like(block, shift, 0) if out is None else out
    _scatter_shifts(block, shift, out)
    return out


def gather(block: GeneBlock, scale: Floats, shift: Floats, mean: Floats) -> tuple[Floats, Floats]:
    """The misfit's gradient: sum w d (x - D) for each scale, sum_j w (x - D) for each shift."""
    by_scale, by_shift = np.zeros_like(scale), np.zeros_like(shift)
    if len(shift):
        _gather_with_shifts(block, scale, shift, mean, by_scale, by_shift)
    else:
        _gather(block, scale, mean, by_scale)
    return by_scale, by_shift


def misfit(block: GeneBlock, scale: Floats, shift: Floats, mean: Floats) -> Floats:
    """For each gene, sum w (x - D)^2 and sum w D^2, under the batch's first replicate."""
    out = np.zeros((len(scale), 2))
    _misfit(block, scale, shift, mean, out)
    return out


def scatter_least(block: GeneBlock, label: Floats, out: Floats | None) -> Floats:
    """For each cell, the least label among the genes with a positive distance in it."""
    out = _cells_like(block, label, np.inf) if out is None else out
    _exchange_least(block, label, out, True)
    return out


def gather_least(block: GeneBlock, label: Floats, least: Floats) -> Floats:
    """For each gene, the least of its label and those of the cells where it is positive."""
    out = label.copy()
    _exchange_least(block, out, least, False)
    return out


def _cells_like(block: GeneBlock, batch: Floats, value: float) -> Floats:
    return np.full((pair_count(block.n_taxa), batch.shape[1]), value, float)


@kernel
def _cells(block: GeneBlock, p: int) -> Ints:
    """The supermatrix cell of each of gene p's pairs."""
    taxa = block.taxon[block.taxon_start[p] : block.taxon_start[p + 1]]
    cells = np.empty(block.pair_start[p + 1] - block.pair_start[p], np.uint32)
    start = np.uint64(0)  # Unsigned indices need no wrap-around test.
    for i in range(len(taxa)):
        before = taxa[i] * (2 * block.n_taxa - taxa[i] - 3) // 2 - 1
        first, later = np.uint64(i + 1), np.uint64(len(taxa) - i - 1)
        for j in range(later):
            cells[start + j] = before + taxa[first + j]
        start += later
    return cells


@kernel
def _pairs(block: GeneBlock, p: int) -> tuple[Floats, Floats]:
    """Gene p's distances and weights."""
    start, stop = block.pair_start[p], block.pair_start[p + 1]
    return block.distance[start:stop], block.weight[start:stop]


@kernel
def _moments(block: GeneBlock, sums: Floats, taxon_weight: Floats) -> None:
    for p in range(sums.shape[1]):
        distance, weight = _pairs(block, p)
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
def _scatter(block: GeneBlock, factor: Floats, term: int, out: Floats) -> None:
    for p in range(len(factor)):
        cells = _cells(block, p)
        values = _terms(block, p, term)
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
def _terms(block: GeneBlock, p: int, term: int) -> Floats:
    distance, weight = _pairs(block, p)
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
        cells = _cells(block, p)
        _, weight = _pairs(block, p)
        e = 0
        for i in range(block.taxon_start[p], block.taxon_start[p + 1]):
            for j in range(i + 1, block.taxon_start[p + 1]):
                cell, w = cells[e], np.float64(weight[e])
                for b in range(shift.shape[1]):
                    out[cell, b] += w * (shift[i, b] + shift[j, b])
                e += 1


@kernel
def _gather(block: GeneBlock, scale: Floats, mean: Floats, by_scale: Floats) -> None:
    for p in range(len(scale)):
        cells = _cells(block, p)
        distance, weight = _pairs(block, p)
        square = alone = 0.0
        for e in range(len(cells)):
            cell, wd = cells[e], np.float64(weight[e]) * distance[e]
            square += wd * distance[e]
            if scale.shape[1] == 1:  # A batch of one keeps its sum in a register.
                alone -= wd * mean[cell, 0]
                continue
            for b in range(scale.shape[1]):
                by_scale[p, b] -= wd * mean[cell, b]
        for b in range(scale.shape[1]):
            by_scale[p, b] += alone + scale[p, b] * square


@kernel
def _gather_with_shifts(
    block: GeneBlock, scale: Floats, shift: Floats, mean: Floats, by_scale: Floats, by_shift: Floats
) -> None:
    for p in range(len(scale)):
        cells = _cells(block, p)
        distance, weight = _pairs(block, p)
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
        cells = _cells(block, p)
        distance, weight = _pairs(block, p)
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
def _exchange_least(block: GeneBlock, label: Floats, least: Floats, to_cells: bool) -> None:
    for p in range(len(label)):
        cells = _cells(block, p)
        distance, _ = _pairs(block, p)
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
