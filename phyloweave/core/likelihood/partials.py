"""Partial likelihoods, and the two steps of pruning: along a branch, and across a node.

A partial holds, for each rate and pattern, the likelihood of a subtree given each state. It is kept
near 1 by a power of two, whose exponent follows the states. Each rate has its own, since in a large
tree they drift further apart than single precision can span.
"""

import math
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bytes, Floats
from phyloweave.core.jit import inline_kernel, lean_kernel
from phyloweave.core.lanes import (
    SINGLES,
    Lanes,
    aligned_empty,
    exponent,
    larger,
    load,
    power_of_two,
    spread,
    store,
)
from phyloweave.core.likelihood.models import Model
from phyloweave.core.likelihood.patterns import STATE_SETS, Patterns

# The least probability of a change. Products of three stay clear of denormal numbers, which are
# slow, and a branch of no length cannot make a site impossible.
_LEAST = 1e-12
_NOTHING_LEFT = -30.0  # Its exponential is lost beside 1.
_ROUNDER = np.float32(3 << 22)  # Adding this leaves no room for a fraction.


class Engine(NamedTuple):
    """One gene's model, partials and working arrays."""

    model: Model
    speeds: Floats  # each category's rate times each eigenvalue, flattened into lanes
    counts: Floats  # of the patterns, by tile and lane; 0 for padding
    partials: Floats  # by slot, rate, tile, state and lane
    leaves: int  # in the first slots. Each is the same at every rate, so only one is filled in.
    transition: Floats  # P(t), flattened into lanes
    table: Floats  # see `branch.tabulate`
    factors: Floats  # what the table's entries are multiplied by, for f, f' and f"


def engine_bytes(patterns: Patterns, slots: int, rates: int) -> int:
    """The memory of the partials."""
    states = STATE_SETS[patterns.alphabet].shape[1]
    return 4 * slots * rates * (states + 1) * (len(patterns.counts) + SINGLES)


def new_engine(patterns: Patterns, model: Model, rates: Floats, slots: int) -> Engine:
    """With a partial for each row, and room for `slots` in all."""
    states, tiles = len(model.values), -(-len(patterns.counts) // SINGLES)
    counts = np.zeros(tiles * SINGLES, np.float32)
    counts[: len(patterns.counts)] = patterns.counts
    rows = -(-len(rates) * states // SINGLES)
    engine = Engine(
        model,
        np.zeros((rows, SINGLES), np.float32),
        counts.reshape(tiles, SINGLES),
        aligned_empty((slots, len(rates), tiles, states + 1, SINGLES), np.float32),
        len(patterns.codes),
        np.empty(model.terms.shape[1:], np.float32),
        aligned_empty((tiles, len(rates) * states, SINGLES), np.float32),
        np.empty((3, rows, SINGLES), np.float32),
    )
    _fill_leaves(engine.partials, patterns.codes, STATE_SETS[patterns.alphabet])
    set_rates(engine, rates)
    return engine


@lean_kernel
def _fill_leaves(partials: Floats, codes: Bytes, sets: Floats) -> None:
    states = sets.shape[1]
    for leaf in range(len(codes)):
        for tile in range(partials.shape[2]):
            partial, row = partials[leaf, 0, tile], codes[leaf, tile * SINGLES :]
            for state in range(states + 1):
                store(partial, (state,), spread(np.float32(0)))
            for lane in range(SINGLES):
                code = row[lane] if lane < len(row) else np.uint8(states)
                if code < states:
                    partial[code, lane] = 1
                else:
                    for state in range(states):
                        partial[state, lane] = sets[code, state]


@inline_kernel
def at_rate(engine: Engine, slot: int, rate: int) -> tuple[int, int]:
    """The index of a partial."""
    return slot, rate if slot >= engine.leaves else 0


def set_rates(engine: Engine, rates: Floats) -> None:
    """Give the categories their rates. Partials that were computed before no longer hold."""
    speeds = rates[:, None] * engine.model.values
    speeds[:, -1] = 0
    engine.speeds.reshape(-1)[: speeds.size] = speeds.reshape(-1)


@inline_kernel
def expm1(x: Lanes) -> Lanes:
    """For x up to 0. With x = n ln 2 + r and r small, it is 2^n expm1(r) + (2^n - 1)."""
    x, one, whole = (
        larger(x, spread(np.float32(_NOTHING_LEFT))),
        spread(np.float32(1)),
        spread(_ROUNDER),
    )
    n = (x * spread(np.float32(1 / math.log(2))) + whole) - whole
    r = x - n * spread(np.float32(math.log(2)))
    series = spread(np.float32(1 / 5040))
    for term in (1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0):
        series = series * r + spread(np.float32(term))
    return power_of_two(n) * series * r + (power_of_two(n) - one)


@lean_kernel
def propagate(engine: Engine, source: int, length: float, target: int) -> None:
    """Carry a partial to the other end of a branch: multiply it by P(rate * length)."""
    for row in range(len(engine.speeds)):
        store(
            engine.factors,
            (0, row),
            expm1(load(engine.speeds, (row,)) * spread(np.float32(length))),
        )
    if len(engine.model.values) == 4:  # With constant bounds, the compiler unrolls it all.
        _propagate(engine, source, target, 4)
    else:
        _propagate(engine, source, target, len(engine.model.values))


@inline_kernel
def _propagate(engine: Engine, source: int, target: int, states: int) -> None:
    terms, partials, transition = engine.model.terms, engine.partials, engine.transition
    changes, matrix = engine.factors.reshape(-1), transition.reshape(-1)
    for rate in range(partials.shape[1]):
        for row in range(states * states // SINGLES):
            entries = load(terms, (states - 1, row))
            for k in range(states - 1):
                entries = entries + spread(changes[np.uint64(rate * states + k)]) * load(
                    terms, (k, row)
                )
            store(transition, (row,), larger(entries, spread(np.float32(_LEAST))))
        before, after = partials[at_rate(engine, source, rate)], partials[target, rate]
        for tile in range(len(before)):
            for row in range(0, states, 4):
                a, b, c, d = four_rows(matrix, row, states, before, tile)
                store(after, (tile, row), a)
                store(after, (tile, row + 1), b)
                store(after, (tile, row + 2), c)
                store(after, (tile, row + 3), d)
            store(after, (tile, states), load(before, (tile, states)))


@inline_kernel
def four_rows(
    matrix: Floats, first: int, states: int, x: Floats, tile: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Four rows of a flattened matrix, times a tile of a partial. That many fill the registers."""
    at, step = np.uint64(first * states), np.uint64(states)  # Unsigned needs no wrap-around test.
    a = b = c = d = spread(np.float32(0))
    for j in range(states):
        lanes, cell = load(x, (tile, j)), at + np.uint64(j)
        a = a + spread(matrix[cell]) * lanes
        b = b + spread(matrix[cell + step]) * lanes
        c = c + spread(matrix[cell + step + step]) * lanes
        d = d + spread(matrix[cell + step + step + step]) * lanes
    return a, b, c, d


@lean_kernel
def multiply(engine: Engine, first: int, second: int, target: int) -> None:
    """Join two carried partials, and bring the result's largest entry to between 1 and 2."""
    if len(engine.model.values) == 4:  # as in `propagate`
        _multiply(engine.partials, first, second, target, 4)
    else:
        _multiply(engine.partials, first, second, target, len(engine.model.values))


@inline_kernel
def _multiply(partials: Floats, first: int, second: int, target: int, states: int) -> None:
    zero = spread(np.float32(0))
    for rate in range(partials.shape[1]):
        x, y, out = partials[first, rate], partials[second, rate], partials[target, rate]
        for tile in range(len(out)):
            largest = zero
            for state in range(states):
                largest = larger(largest, load(x, (tile, state)) * load(y, (tile, state)))
            shift = exponent(largest)
            scale = power_of_two(zero - shift)
            for state in range(states):
                store(out, (tile, state), load(x, (tile, state)) * load(y, (tile, state)) * scale)
            store(out, (tile, states), load(x, (tile, states)) + load(y, (tile, states)) + shift)
