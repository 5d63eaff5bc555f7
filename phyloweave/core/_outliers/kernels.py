"""What the search for outliers does to one block."""

from typing import NamedTuple

import numpy as np

from phyloweave.core._arrays import Floats, Ints
from phyloweave.core._genes import GeneBlock
from phyloweave.core._jit import inline_kernel, kernel, reducing_kernel
from phyloweave.core._pairs import gene_pairs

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
    """The same block, with some sequences barred."""
    barred = np.zeros(len(block.taxon) if len(members) else 0, bool)
    barred[members] = True
    return block._replace(barred=barred)


@inline_kernel
def _steady(d: float, bend: float) -> float:
    return float(2 * np.sqrt(d / (1 + bend * d)))


@kernel
def _levels(block: GeneBlock, reference: Reference, out: Floats) -> None:
    room = np.empty((5, _SAMPLE))
    for p in range(len(out)):
        cells, distance, weight = gene_pairs(block, p)
        known, found = np.empty(len(weight) + 1, np.int64), 0
        for e in range(len(weight)):
            known[found], found = e, found + (weight[e] > 0)
        count = min(found, _SAMPLE)
        d, w, path, value, share = room[0], room[1], room[2], room[3, :count], room[4, :count]
        seen = expected = 0.0
        for k in range(count):
            e = known[k * found // _SAMPLE if found > count else k]
            d[k], w[k], path[k] = distance[e], weight[e], reference.paths[cells[e]]
            value[k], share[k] = d[k] / max(path[k], 1e-30), w[k] * path[k]
            seen, expected = seen + w[k] * d[k], expected + share[k]
        if np.isnan(out[p, 0]):
            # The median, unless most pairs are identical, which would make all the rest outliers.
            out[p, 0] = max(_median(value, share, expected / 2), seen / max(2 * expected, 1e-30))
        size = 0.0
        for k in range(count):
            own = _steady(d[k], reference.bend)
            apart = own - _steady(out[p, 0] * path[k], reference.bend)
            value[k], share[k], path[k] = w[k] * (apart * apart), 1, w[k] * (own * own) / count
        for k in range(count):
            size += path[k]
        out[p, 1], out[p, 2] = _median(value, share, count / 2) / _MEDIAN_OF_SQUARES, size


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
    block: GeneBlock, reference: Reference, limit: Floats, rate: Floats, score: Floats
) -> None:
    """The worst sequence goes first, as it also raises the scores of all the others."""
    for p in range(len(rate)):
        cells, distance, weight = gene_pairs(block, p)
        own = score[block.taxon_start[p] : block.taxon_start[p + 1]]
        m, square, paths = len(own), np.empty(len(cells)), np.empty(len(cells))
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
                if own[i] == 0 and count[i] > 0 and total[i] > most * count[i]:
                    worst, most = i, total[i] / count[i]
            if worst < 0:
                break
            own[worst] = most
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
