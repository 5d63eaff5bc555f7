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


class Engine(NamedTuple):
    """One gene's model, partials and working arrays."""

    model: Model
    rates: Floats  # of the categories
    counts: Floats  # of the patterns, by tile and lane; 0 for padding
    partials: Floats  # by slot, rate, tile, state and lane. The first slots are the leaves'.
    transition: Floats  # P(t), flattened into lanes
    projected: Floats  # two partials' tiles in the eigenbasis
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
    engine = Engine(
        model,
        np.array(rates, float),
        counts.reshape(tiles, SINGLES),
        aligned_empty((slots, len(rates), tiles, states + 1, SINGLES), np.float32),
        np.empty(model.terms.shape[1:], np.float32),
        np.empty((2, states, SINGLES), np.float32),
        aligned_empty((tiles, len(rates) * states, SINGLES), np.float32),
        np.empty((3, len(rates) * states), np.float32),
    )
    _fill_leaves(engine.partials, patterns.codes, STATE_SETS[patterns.alphabet])
    return engine


@lean_kernel
def _fill_leaves(partials: Floats, codes: Bytes, sets: Floats) -> None:
    states = sets.shape[1]
    for leaf in range(len(codes)):
        for tile in range(partials.shape[2]):
            first = partials[leaf, 0, tile]
            for lane in range(SINGLES):
                pattern = tile * SINGLES + lane
                code = codes[leaf, pattern] if pattern < codes.shape[1] else states
                for state in range(states):
                    first[state, lane] = sets[code, state]
                first[states, lane] = 0
            for rate in range(1, partials.shape[1]):
                for row in range(states + 1):
                    store(partials, (leaf, rate, tile, row), load(first, (row,)))


@lean_kernel
def propagate(engine: Engine, source: int, length: float, target: int) -> None:
    """Carry a partial to the other end of a branch: multiply it by P(rate * length)."""
    values, _, _, terms = engine.model
    states, transition = len(values), engine.transition
    for rate in range(len(engine.rates)):
        for row in range(len(transition)):
            store(transition, (row,), spread(np.float32(0)))
        for k in range(states - 1):
            change = spread(np.float32(math.expm1(values[k] * engine.rates[rate] * length)))
            for row in range(len(transition)):
                store(transition, (row,), load(transition, (row,)) + change * load(terms, (k, row)))
        for state in range(states):
            cell = state * (states + 1)
            transition[cell // SINGLES, cell % SINGLES] += 1
        for row in range(len(transition)):
            store(transition, (row,), larger(load(transition, (row,)), spread(np.float32(_LEAST))))
        matrix = transition.reshape((states, states))
        before, after = engine.partials[source, rate], engine.partials[target, rate]
        for tile in range(len(before)):
            transform(matrix, before[tile], after[tile])
            store(after, (tile, states), load(before, (tile, states)))


@inline_kernel
def transform(matrix: Floats, x: Floats, out: Floats) -> None:
    """out = matrix x in each lane. Four rows at a time fill the registers."""
    if len(matrix) == 4:  # With constant bounds, the compiler unrolls it all.
        _four_rows(matrix, x, out, 0, 4)
    else:
        for row in range(0, len(matrix), 4):
            _four_rows(matrix, x, out, row, len(matrix))


@inline_kernel
def _four_rows(matrix: Floats, x: Floats, out: Floats, first: int, columns: int) -> None:
    m0, m1, m2, m3 = matrix[first], matrix[first + 1], matrix[first + 2], matrix[first + 3]
    lanes = load(x, (0,))
    a, b = spread(m0[0]) * lanes, spread(m1[0]) * lanes
    c, d = spread(m2[0]) * lanes, spread(m3[0]) * lanes
    for j in range(1, columns):
        lanes, at = load(x, (j,)), np.uint64(j)  # Unsigned indices need no wrap-around test.
        a, b = a + spread(m0[at]) * lanes, b + spread(m1[at]) * lanes
        c, d = c + spread(m2[at]) * lanes, d + spread(m3[at]) * lanes
    store(out, (first,), a)
    store(out, (first + 1,), b)
    store(out, (first + 2,), c)
    store(out, (first + 3,), d)


@lean_kernel
def multiply(engine: Engine, first: int, second: int, target: int) -> None:
    """Join two partials at a node, and bring the result's largest entry to between 1 and 2."""
    states, partials = len(engine.model.values), engine.partials
    for rate in range(len(engine.rates)):
        x, y, out = partials[first, rate], partials[second, rate], partials[target, rate]
        for tile in range(len(out)):
            if states == 4:  # As in `transform`.
                _multiply_tile(x[tile], y[tile], out[tile], 4)
            else:
                _multiply_tile(x[tile], y[tile], out[tile], states)


@inline_kernel
def _multiply_tile(x: Floats, y: Floats, out: Floats, states: int) -> None:
    zero = spread(np.float32(0))
    largest = zero
    for state in range(states):
        largest = larger(largest, load(x, (state,)) * load(y, (state,)))
    shift = exponent(largest)
    scale = power_of_two(zero - shift)
    for state in range(states):
        store(out, (state,), load(x, (state,)) * load(y, (state,)) * scale)
    store(out, (states,), load(x, (states,)) + load(y, (states,)) + shift)
