"""Distances between protein sequences: p, Poisson, and maximum likelihood."""

import math
from functools import lru_cache

import numpy as np

from phyloweave.core.arrays import Bytes, Floats, Ints, pair_count, ratio
from phyloweave.core.jit import kernel, reducing_kernel
from phyloweave.core.options import DistanceModel
from phyloweave.core.sequences.alignment import Encoded
from phyloweave.core.sequences.protein_models import exchange_model

_STATES = 20
_CELLS = _STATES * (_STATES + 1) // 2  # Unordered residue pairs; the first 20 are the matches.
_SHORTEST, _LONGEST = 1e-7, 10.0  # A pair whose likelihood still rises at 10 is saturated.
_GRID = 512  # points 4% apart, between which a cubic is far finer than any distance's error
_STEP = math.log(_LONGEST / _SHORTEST) / (_GRID - 3)
_ORIGIN = math.log(_SHORTEST) - _STEP  # One spare point at each end serves the interpolation.

_FIRST, _SECOND = np.hstack([np.diag_indices(_STATES), np.tril_indices(_STATES, -1)])


def protein_distances(
    encoded: Encoded, model: DistanceModel, gamma: float | None
) -> tuple[Floats, Ints]:
    """Condensed distances and shared-site counts, in O(taxa^2 sites)."""
    pairs = pair_count(len(encoded.codes))
    distance, sites = np.empty(pairs), np.empty(pairs, np.uint32)
    if model not in ("p", "poisson"):
        _most_likely(encoded.codes, _scores(model, gamma), _FIRST, _SECOND, distance, sites)
        return distance, sites
    _mismatches(encoded.codes, distance, sites)
    p = ratio(distance, sites, np.nan)
    if model == "p":
        return p, sites
    rate = -np.log1p(-np.where(p < 1, p, np.nan))
    with np.errstate(over="ignore"):
        return (gamma * np.expm1(rate / gamma) if gamma else rate), sites


@lru_cache(maxsize=16)
def _scores(model: DistanceModel, gamma: float | None) -> Floats:
    """d ln P(a, b; t) / d ln t for each residue pair, on a grid that is even in ln t."""
    exchange, frequency = exchange_model(model)
    leaving = exchange @ frequency
    root = np.sqrt(frequency)
    # The rate matrix, made symmetric and scaled to one substitution per unit of time.
    rates = (exchange * np.outer(root, root) - np.diag(leaving)) / (frequency @ leaving)
    values, vectors = np.linalg.eigh(rates)
    x = np.outer(np.exp(_ORIGIN + _STEP * np.arange(_GRID)), np.minimum(values, 0))
    # Averaged over gamma rates, exp(x) becomes (1 - x / shape) ** -shape.
    exponent, slope = (-gamma * np.log1p(-x / gamma), x / (1 - x / gamma)) if gamma else (x, x)
    projection = vectors[_FIRST] * vectors[_SECOND]
    probability = np.einsum("tk,ck->tc", np.expm1(exponent), projection) + (_FIRST == _SECOND)
    derivative = np.einsum("tk,ck->tc", np.exp(exponent) * slope, projection)
    return np.ascontiguousarray(derivative / probability)


@kernel
def _mismatches(codes: Bytes, different: Floats, sites: Ints) -> None:
    n, length = codes.shape
    pair = 0
    for i in range(n):
        for j in range(i + 1, n):
            shared = changed = 0
            for k in range(length):
                both = (codes[i, k] < _STATES) & (codes[j, k] < _STATES)
                shared += both
                changed += both & (codes[i, k] != codes[j, k])
            different[pair], sites[pair] = changed, shared
            pair += 1


@kernel
def _most_likely(
    codes: Bytes, scores: Floats, first: Ints, second: Ints, distance: Floats, sites: Ints
) -> None:
    n, length = codes.shape
    filled = np.empty(length, np.uint32)
    table = np.empty((_STATES, _STATES + 1), np.uint32)
    counts = np.empty(_CELLS)
    pair = 0
    for i in range(n):
        residues = 0
        for k in range(length):
            filled[residues] = k
            residues += codes[i, k] < _STATES
        for j in range(i + 1, n):
            table[:] = 0
            for k in range(residues):
                table[codes[i, filled[k]], codes[j, filled[k]]] += 1
            same = changed = 0
            for a in range(_STATES):
                counts[a] = table[a, a]
                same += table[a, a]
            for cell in range(_STATES, _CELLS):
                a, b = np.uint32(first[cell]), np.uint32(second[cell])  # type: ignore[assignment]
                counts[cell] = table[a, b] + table[b, a]
                changed += table[a, b] + table[b, a]
            sites[pair] = same + changed
            if changed:
                distance[pair] = _maximise(scores, counts)
            else:
                distance[pair] = 0.0 if same else np.nan
            pair += 1


@kernel
def _maximise(scores: Floats, counts: Floats) -> float:
    """Bracket the zero of the likelihood's slope on the grid, then take Newton steps on a cubic."""
    low, high = 1, _GRID - 2
    at_low, at_high = _slope(scores, low, counts), _slope(scores, high, counts)
    if at_high > 0:
        return np.nan
    if at_low <= 0:
        return _SHORTEST
    while high - low > 1:
        middle = (low + high) // 2
        at_middle = _slope(scores, middle, counts)
        if at_middle > 0:
            low, at_low = middle, at_middle
        else:
            high, at_high = middle, at_middle
    before, after = _slope(scores, low - 1, counts), _slope(scores, high + 1, counts)
    c2 = (before + at_high) / 2 - at_low
    c3 = (after - before) / 6 + (at_low - at_high) / 2
    c1 = at_high - at_low - c2 - c3
    u = at_low / (at_low - at_high)
    for _ in range(2):
        u -= (at_low + u * (c1 + u * (c2 + u * c3))) / (c1 + u * (2 * c2 + 3 * u * c3))
        u = min(max(u, 0.0), 1.0)
    return math.exp(_ORIGIN + _STEP * (low + u))


@reducing_kernel
def _slope(scores: Floats, point: int, counts: Floats) -> float:
    total = 0.0
    for cell in range(_CELLS):
        total += scores[point, cell] * counts[cell]
    return total
