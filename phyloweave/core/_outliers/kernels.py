"""What the search for outliers does to one block."""

from typing import NamedTuple

import numpy as np

from phyloweave.core._arrays import Bools, Floats, Ints
from phyloweave.core._genes import GeneBlock
from phyloweave.core._jit import inline_kernel, kernel
from phyloweave.core._sdm.kernels import gene_pairs

_SAMPLE = 1000  # pairs of a gene that its medians are taken over
_MEDIAN_OF_SQUARES = 0.455  # of a standard normal


class Reference(NamedTuple):
    """What the genes are compared with."""

    paths: Floats  # condensed
    bend: float  # 1/2 as in g; 0 for distances in any other unit than substitutions per site


def levels(block: GeneBlock, rate: Floats, reference: Reference) -> Floats:
    """Each gene's rate, typical z^2, and mean s g(d)^2. A rate given as NaN is estimated."""
    out = np.column_stack([rate, np.zeros((len(rate), 2))])
    _levels(block, reference, out)
    return out


def scores(
    block: GeneBlock, rate: Floats, limit: Floats, reference: Reference
) -> tuple[Floats, Floats]:
    """Each sequence's mean z^2 if that is over its gene's limit, else 0; and the new rates."""
    score, rate = np.zeros(len(block.taxon)), rate.copy()
    _scores(block, reference, limit, rate, score)
    return score, rate


def without(block: GeneBlock, members: Ints) -> GeneBlock:
    """A copy in which some sequences have only holes."""
    if not len(members):
        return block
    dropped = np.zeros(len(block.taxon), bool)
    dropped[members] = True
    block = block._replace(distance=block.distance.copy(), weight=block.weight.copy())
    _erase(block, dropped)
    return block


@inline_kernel
def _steady(d: float, bend: float) -> float:
    return float(2 * np.sqrt(d / (1 + bend * d)))


@kernel
def _levels(block: GeneBlock, reference: Reference, out: Floats) -> None:
    for p in range(len(out)):
        cells, distance, weight = gene_pairs(block, p)
        known = np.flatnonzero(weight)
        count = min(len(known), _SAMPLE)
        d, w, path, order = np.empty((4, count))
        for k in range(count):
            e = known[k * len(known) // count]
            d[k], w[k], path[k] = distance[e], weight[e], reference.paths[cells[e]]
        if np.isnan(out[p, 0]):
            # The median, unless most pairs are identical, which would make all the rest outliers.
            mass, total = w * path, 0.0
            for k in range(count):
                order[k], total = d[k] / max(path[k], 1e-30), total + w[k] * d[k]
            out[p, 0] = max(_median(order, mass), total / max(2 * mass.sum(), 1e-30))
        for k in range(count):
            seen = _steady(d[k], reference.bend)
            order[k] = w[k] * (seen - _steady(out[p, 0] * path[k], reference.bend)) ** 2
            out[p, 2] += w[k] * seen**2 / count
        out[p, 1] = _median(order, np.ones(count)) / _MEDIAN_OF_SQUARES


@kernel
def _median(values: Floats, weights: Floats) -> float:
    """The least value that has half of the weight at or below it."""
    left = weights.sum() / 2
    for k in np.argsort(values):
        left -= weights[k]
        if left <= 0:
            return float(values[k])
    return 0.0


@kernel
def _scores(
    block: GeneBlock, reference: Reference, limit: Floats, rate: Floats, score: Floats
) -> None:
    """The worst sequence goes first, as it also raises the scores of all the others."""
    for p in range(len(rate)):
        cells, distance, weight = gene_pairs(block, p)
        own = score[block.taxon_start[p] : block.taxon_start[p + 1]]
        m, square = len(own), np.empty(len(cells))
        for e in range(len(cells)):
            expected = _steady(rate[p] * reference.paths[cells[e]], reference.bend)
            square[e] = weight[e] * (_steady(distance[e], reference.bend) - expected) ** 2
        total, count, e = np.zeros(m), np.zeros(m), 0
        for i in range(m):
            for j in range(i + 1, m):
                total[i], count[i] = total[i] + square[e], count[i] + (weight[e] > 0)
                total[j], count[j] = total[j] + square[e], count[j] + (weight[e] > 0)
                e += 1
        for _ in range(m - 3):
            worst, most = -1, limit[p]
            for i in range(m):
                if own[i] == 0 and count[i] > 0 and total[i] > most * count[i]:
                    worst, most = i, total[i] / count[i]
            if worst < 0:
                break
            own[worst] = most
            for other in range(m):
                i, j = min(worst, other), max(worst, other)
                if i < j:
                    e = i * (2 * m - i - 3) // 2 + j - 1
                    total[other], count[other] = (
                        total[other] - square[e],
                        count[other] - (weight[e] > 0),
                    )
        seen, expected, e = 0.0, 0.0, 0
        for i in range(m):
            for j in range(i + 1, m):
                w = np.float64(weight[e]) * (own[i] + own[j] == 0)
                seen, expected = seen + w * distance[e], expected + w * reference.paths[cells[e]]
                e += 1
        if seen > 0 and expected > 0:
            rate[p] = seen / expected


@kernel
def _erase(block: GeneBlock, dropped: Bools) -> None:
    for p in range(len(block.pair_start) - 1):
        first, m = block.taxon_start[p], block.taxon_start[p + 1] - block.taxon_start[p]
        for one in range(m):
            for other in range(m if dropped[first + one] else 0):
                i, j = min(one, other), max(one, other)
                if i < j:
                    e = block.pair_start[p] + i * (2 * m - i - 3) // 2 + j - 1
                    block.distance[e] = block.weight[e] = 0
