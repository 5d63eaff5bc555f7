"""What the search for outliers does to one block."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.jit import inline_kernel, kernel, reducing_kernel
from phyloweave.core.supermatrix.matrix_block import MatrixBlock
from phyloweave.core.supermatrix.pairs import gene_pairs

_SAMPLE = 1000  # pairs of a gene that its medians are taken over
_MEDIAN_OF_SQUARES = 0.455  # of a standard normal
_TINY = 1e-30  # stands in for a divisor of zero


class Reference(NamedTuple):
    """What the genes are compared with."""

    paths: Floats  # condensed
    bend: float  # 1/2 as in g; 0 for distances in any other unit than substitutions per site


class Levels(NamedTuple):
    """By gene."""

    rate: Floats
    level: Floats  # its typical z^2
    size: Floats  # its mean s g(d)^2


def levels(block: MatrixBlock, rate: Floats, reference: Reference) -> Levels:
    """A rate given as NaN is estimated."""
    found = Levels(np.array(rate), np.zeros(len(rate)), np.zeros(len(rate)))
    _levels(block, reference, found)
    return found


def scores(
    block: MatrixBlock, rate: Floats, limit: Floats, reference: Reference
) -> tuple[Floats, Floats]:
    """Each sequence's mean z^2 if that is over its gene's limit, else 0; and the new rates."""
    score, rate = np.zeros(len(block.taxon)), rate.copy()
    _scores(block, reference, limit, rate, score)
    return score, rate


def without(block: MatrixBlock, members: Ints) -> MatrixBlock:
    """The same block, with some more sequences excluded."""
    if not len(members):
        return block
    excluded = block.excluded.copy() if len(block.excluded) else np.zeros(len(block.taxon), bool)
    excluded[members] = True
    return block._replace(excluded=excluded)


@inline_kernel
def _steady(d: float, bend: float) -> float:
    return float(2 * np.sqrt(d / (1 + bend * d)))


@kernel
def _levels(block: MatrixBlock, reference: Reference, found: Levels) -> None:
    d, w, path = np.empty(_SAMPLE), np.empty(_SAMPLE), np.empty(_SAMPLE)
    for p in range(len(found.rate)):
        cells, distance, weight = gene_pairs(block, p)
        known, pairs = np.empty(len(weight) + 1, np.int64), 0
        for e in range(len(weight)):
            known[pairs], pairs = e, pairs + (weight[e] > 0)
        count = min(pairs, _SAMPLE)
        for k in range(count):
            e = known[k * pairs // _SAMPLE if pairs > count else k]
            d[k], w[k], path[k] = distance[e], weight[e], reference.paths[cells[e]]
        if np.isnan(found.rate[p]):
            found.rate[p] = _rate(d[:count], w, path)
        z_squared, size = np.empty(count), 0.0
        for k in range(count):
            steadied = _steady(d[k], reference.bend)
            apart = steadied - _steady(found.rate[p] * path[k], reference.bend)
            z_squared[k] = w[k] * (apart * apart)
            size += w[k] * (steadied * steadied) / count
        found.level[p] = _median(z_squared, np.ones(count), count / 2) / _MEDIAN_OF_SQUARES
        found.size[p] = size


@kernel
def _rate(d: Floats, w: Floats, path: Floats) -> float:
    """The median of d / path, unless most pairs are identical: all the rest would be outliers."""
    ratios, shares = np.empty(len(d)), np.empty(len(d))
    seen = expected = 0.0
    for k in range(len(d)):
        ratios[k], shares[k] = d[k] / max(path[k], _TINY), w[k] * path[k]
        seen, expected = seen + w[k] * d[k], expected + shares[k]
    return max(_median(ratios, shares, expected / 2), seen / max(2 * expected, _TINY))


@kernel
def _median(values: Floats, weights: Floats, half: float) -> float:
    """The least value with `half` of the weight at or below it, by quickselect in both arrays."""
    count, pivot = len(values), 0.0
    while count:
        pivot, below, level = values[count // 2], 0.0, 0.0
        for k in range(count):
            below += weights[k] * (values[k] < pivot)
            level += weights[k] * (values[k] == pivot)
        if below < half <= below + level:
            break
        side, kept = 1 if half > below else -1, np.uint64(0)
        half -= below + level if side > 0 else 0
        for k in range(count):
            values[kept], weights[kept] = values[k], weights[k]
            kept += np.uint64(side * values[k] > side * pivot)
        count = int(np.int64(kept))
    return float(pivot)


@kernel
def _scores(
    block: MatrixBlock, reference: Reference, limit: Floats, rate: Floats, score: Floats
) -> None:
    """The worst sequence goes first, as it also raises the scores of all the others."""
    for p in range(len(rate)):
        cells, distance, weight = gene_pairs(block, p)
        of_gene = score[block.taxon_start[p] : block.taxon_start[p + 1]]
        m, square, paths = len(of_gene), np.empty(len(cells)), np.empty(len(cells))
        for e in range(len(cells)):
            paths[e] = reference.paths[cells[e]]
        for e in range(len(cells)):
            apart = _steady(distance[e], reference.bend) - _steady(
                rate[p] * paths[e], reference.bend
            )
            square[e] = weight[e] * (apart * apart)
        total, count, e = np.zeros(m), np.zeros(m), 0
        for i in range(m):
            _add_row(square[e:], weight[e:], total[i:], count[i:])
            e += m - i - 1
        for _ in range(m - 3):
            worst, most = -1, limit[p]
            for i in range(m):
                if of_gene[i] == 0 and count[i] > 0 and total[i] > most * count[i]:
                    worst, most = i, total[i] / count[i]
            if worst < 0:
                break
            of_gene[worst] = most
            for other in range(m):
                i, j = min(worst, other), max(worst, other)
                if i < j:
                    e = i * (2 * m - i - 3) // 2 + j - 1
                    total[other] -= square[e]
                    count[other] -= weight[e] > 0
                    paths[e] = -1
        seen = expected = 0.0
        for e in range(len(cells)):
            w = np.float64(weight[e]) if paths[e] != -1 else 0.0
            seen, expected = seen + w * distance[e], expected + w * paths[e]
        if seen > 0 and expected > 0:
            rate[p] = seen / expected


@reducing_kernel
def _add_row(square: Floats, weight: Floats, total: Floats, count: Floats) -> None:
    """Count the pairs of the first taxon with each of the others, for both of the two."""
    row = known = 0.0
    for j in range(len(total) - 1):
        row, known = row + square[j], known + (weight[j] > 0)
        total[j + 1] += square[j]
        count[j + 1] += weight[j] > 0
    total[0] += row
    count[0] += known
