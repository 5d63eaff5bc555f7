"""GTR's exchangeabilities and frequencies by expectation and maximisation (Holmes & Rubin 2002).

With x and y the partials above and below a branch of length t, in the eigenbasis W, let

    N(k, l) = the sum over branches and sites of x(k) y(l) F(k, l) / likelihood
    F(k, l) = the integral over s from 0 to t of exp(value(k) s + value(l) (t - s))

and G = W' N W, with column j divided by frequency(j). The sites are then expected to spend the time
G(i, i) in state i, and to change G(i, j) Q(i, j) times from i to j, which gives the next model.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.jit import inline_kernel, kernel, lean_kernel
from phyloweave.core.lanes import SINGLES, lane_sum, larger, load, spread, store, widened
from phyloweave.core.likelihood.anderson import Anderson
from phyloweave.core.likelihood.engine import Engine, index_of
from phyloweave.core.likelihood.junction import overlap, positive
from phyloweave.core.likelihood.lane_math import expm1
from phyloweave.core.likelihood.partials import four_rows
from phyloweave.core.likelihood.pruning import Branches, face, tree_likelihood

_BASES = 4
_PAIRS = np.triu_indices(_BASES, 1)
# Added to each count, so that a change or a base that a gene lacks is rare but not impossible.
_PRIOR_CHANGES, _PRIOR_BASES = 0.02, 0.1
_SHORTEST_TIME = 1e-9
_ROUNDS = 40  # between the exchangeabilities and the frequencies, for one set of counts
_MOST_STEPS, _MEMORY = 20, 8  # Two are usual among close relatives, and eight in a deep tree.


class Expected(NamedTuple):
    """What the sites are expected to have gone through, given the data."""

    changes: Floats  # from each base to each other, away from the root
    time: Floats  # spent in each base, in units of the tree's lengths
    root: Floats  # the sites that had each base there


def fit_gtr(
    history: Callable[[Floats, Floats], tuple[float, Expected]],
    exchange: Floats,
    frequency: Floats,
    enough: float,
) -> tuple[Floats, Floats]:
    """The most likely exchangeabilities and frequencies, from a guess. The former include the rate.

    `history` gives any model's log likelihood and expected counts. In a deep tree most changes are
    hidden, and plain steps would need dozens of rounds, so they are accelerated. It stops after a
    plain step that gains less than `enough`; in a deep tree, ten times that may be left.
    """
    best, anderson, at = -np.inf, Anderson(_MEMORY), _as_logs(exchange, frequency)
    target = at
    for _ in range(_MOST_STEPS):
        exchange, frequency = _of_logs(at)
        log_likelihood, expected = history(exchange, frequency)
        if log_likelihood < best and at is not target:
            at, anderson = target, Anderson(_MEMORY)  # The plain step is sure to gain.
            continue
        _maximise(expected, exchange, frequency)
        best, target = log_likelihood, _as_logs(exchange, frequency)
        changes = expected.changes + expected.changes.T
        weights = np.sqrt(np.concatenate([changes[_PAIRS], expected.root + changes.sum(0) / 2]))
        if np.sum((weights * (target - at)) ** 2) / 2 < enough:
            break
        leap = anderson.corrected(at, target, weights) - target
        at = target + leap / max(abs(leap).max(), 1)
    return _of_logs(target)


def expected_history(engine: Engine, tree: Branches, partition: int) -> tuple[float, Expected]:
    """The log likelihood and the expected counts, from an engine that has `only` this partition."""
    expected = Expected(np.zeros((_BASES, _BASES)), np.zeros(_BASES), np.zeros(_BASES))
    sums = np.zeros((SINGLES + 2, SINGLES), np.float32)
    total = _add_history(engine, tree, partition, sums, np.empty_like(tree.facing), expected)
    return total, expected


def _as_logs(exchange: Floats, frequency: Floats) -> Floats:
    return np.log(np.concatenate([exchange[_PAIRS], frequency]))


def _of_logs(logs: Floats) -> tuple[Floats, Floats]:
    exchange, frequency = np.zeros((_BASES, _BASES)), np.exp(logs[-_BASES:])
    exchange[_PAIRS] = np.exp(logs[:-_BASES])
    return exchange + exchange.T, frequency / frequency.sum()


@kernel
def _maximise(expected: Expected, exchange: Floats, frequency: Floats) -> None:
    """Overwrite a model with the one under which the expected history is most likely."""
    changes, time, root = expected
    for _ in range(_ROUNDS):
        for i in range(_BASES):
            for j in range(i):
                chance = time[i] * frequency[j] + time[j] * frequency[i] + _SHORTEST_TIME
                seen = changes[i, j] + changes[j, i] + _PRIOR_CHANGES
                exchange[i, j] = exchange[j, i] = seen / chance
        total = 0.0
        for j in range(_BASES):
            arrivals, chance = root[j] + _PRIOR_BASES, 0.0
            for i in range(_BASES):
                arrivals += changes[i, j]
                chance += root[i] + _PRIOR_BASES + time[i] * exchange[i, j]
            frequency[j] = arrivals / chance
            total += frequency[j]
        for j in range(_BASES):
            frequency[j] /= total


@lean_kernel
def _add_history(
    engine: Engine, tree: Branches, p: int, sums: Floats, rootward: Ints, expected: Expected
) -> float:
    """The root is the second end of the first branch. `sums` gets N, and has two rows to spare."""
    log_likelihood = tree_likelihood(engine, tree)
    _add_root(engine, p, len(tree.around), tree.ends[0, 1], expected.root)
    for node in range(len(rootward)):
        rootward[node] = tree.facing[node]
    for branch in range(len(tree.length)):
        below, above = tree.ends[branch, 0], tree.ends[branch, 1]
        if branch and rootward[above] == branch:
            below, above = above, below
        face(engine, tree, below, branch)
        face(engine, tree, above, branch)
        for k in range(len(engine.weights)):
            _add_branch(engine, p, k, above, below, tree.length[branch], sums)
    vectors, frequency = engine.models.vectors[p], engine.models.frequency[p]
    mean_rate = 0.0
    for k in range(len(engine.weights)):
        mean_rate += engine.weights[k] * engine.models.rates[p, k]
    for cell in range(_BASES * _BASES):
        k, m, total = cell // _BASES, cell % _BASES, lane_sum(widened(load(sums, (cell,))))
        for i in range(_BASES):
            for j in range(_BASES):
                g = vectors[_BASES * k + i] * total * vectors[_BASES * m + j] / frequency[j]
                if i == j:
                    expected.time[i] += g / mean_rate
                else:
                    expected.changes[i, j] += (
                        g * engine.models.flux[p, _BASES * i + j] / frequency[i]
                    )
    for i in range(_BASES):  # Rounding can leave a count of nothing just below zero.
        expected.time[i] = max(expected.time[i], 0)
        for j in range(_BASES):
            expected.changes[i, j] = max(expected.changes[i, j], 0)
    return log_likelihood


@inline_kernel
def _add_root(engine: Engine, p: int, first: int, second: int, root: Floats) -> None:
    for k in range(len(engine.weights)):
        x = engine.partials[index_of(engine, first, k)]
        y = engine.partials[index_of(engine, second, k)]
        for tile in range(engine.bounds[p], engine.bounds[p + 1]):
            sites = load(engine.counts, (tile,)) * load(engine.sites.posterior, (k, tile))
            sites = sites / positive(overlap(engine, p, x, y, tile, _BASES))
            for i in range(_BASES):
                both = lane_sum(widened(sites * load(x, (tile, i)) * load(y, (tile, i))))
                root[i] += engine.models.frequency[p, i] * both


@inline_kernel
def _add_branch(
    engine: Engine, p: int, k: int, above: int, below: int, length: float, sums: Floats
) -> None:
    """Add one category's part of N. Each lane of the spare rows is for a pair of eigenvalues."""
    values, vectors = engine.models.values[p], engine.models.vectors[p]
    t, integral, decay = np.float32(length * engine.models.rates[p, k]), sums[-1], sums[-2]
    for lane in range(SINGLES):
        one, other = values[lane // _BASES], values[lane % _BASES]
        decay[lane], integral[lane] = max(one, other) * t, abs(one - other) * t
    zero, gap = spread(np.float32(0)), larger(load(integral, (0,)), spread(np.float32(1e-12)))
    change = expm1(load(decay, (0,)))  # On the diagonal, that of each eigenvalue.
    store(decay, (0,), change)
    store(integral, (0,), (spread(t) + spread(t) * change) * (zero - expm1(zero - gap)) / gap)
    x = engine.partials[index_of(engine, above, k)]
    y = engine.partials[index_of(engine, below, k)]
    for tile in range(engine.bounds[p], engine.bounds[p + 1]):
        of_x, of_y = four_rows(vectors, 0, _BASES, x, tile), four_rows(vectors, 0, _BASES, y, tile)
        f = overlap(engine, p, x, y, tile, _BASES)
        for i in range(_BASES - 1):
            f = f + spread(decay[i * (_BASES + 1)]) * of_x[i] * of_y[i]
        sites = load(engine.counts, (tile,)) * load(engine.sites.posterior, (k, tile)) / positive(f)
        for i in range(_BASES):
            for j in range(_BASES):
                cell = _BASES * i + j
                part = spread(integral[cell]) * (sites * of_x[i]) * of_y[j]
                store(sums, (cell,), load(sums, (cell,)) + part)
