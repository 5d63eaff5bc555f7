"""Partial likelihoods, and the two steps of pruning: along a branch, and across a node.

A partial holds, for each rate and pattern, the likelihood of a subtree given each state. It is kept
near 1 by a power of two, whose exponent follows the states. Each rate has its own, since in a large
tree they drift further apart than single precision can span.

Each pattern has all the rates, as a mixture. Or, for a quarter of the work, the patterns are cut
into bands of one rate each: see `bands`.
"""

import math
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bytes, Floats, Ints
from phyloweave.core.jit import also_in_kernels, inline_kernel, lean_kernel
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

Arrays = tuple[Floats, ...]  # those of an engine that `propagate` needs


class Engine(NamedTuple):
    """One gene's model, partials and working arrays."""

    model: Model
    rates: Floats
    mixed: int  # the rates that each pattern has: all of them, or only that of its band
    speeds: Floats  # each rate times each eigenvalue, flattened and padded to whole lanes
    counts: Floats  # of the patterns, by band, tile and lane; 0 for padding
    expected: Floats  # likewise, each one's rate: see `junction.likelihood_at`
    partials: Floats  # by slot, rate, tile, state and lane
    leaves: int  # in the first slots. In a mixture, only their first rate is filled in.
    transition: Floats  # P(t), flattened
    table: Floats  # see `branch.tabulate`
    factors: Floats  # what the table's entries are multiplied by: as `speeds`, for f, f' and f"


@also_in_kernels
def room_needed(states: int, rates: int, tiles: int, slots: int) -> int:
    """The singles that an engine takes at most, with so many tiles for each rate."""
    by_tile = rates * ((slots + 1) * (states + 1) + 2)
    return SINGLES * (tiles * by_tile + 4 * rates * states + states * states)


def engine_bytes(patterns: Patterns, slots: int, rates: int, banded: bool = False) -> int:
    """The same in bytes, for all of a gene's patterns."""
    states = STATE_SETS[patterns.alphabet].shape[1]
    return 4 * room_needed(states, rates, tiles_of(len(patterns.counts), rates, banded), slots)


def new_engine(
    patterns: Patterns, model: Model, rates: Floats, slots: int, banded: bool = False
) -> Engine:
    """With a partial for each row, and room for `slots` in all."""
    codes, counts, alphabet = patterns
    size = engine_bytes(patterns, slots, len(rates), banded)
    room = aligned_empty((size,), np.uint8).view(np.float32)
    engine = engine_in(room, model, len(rates), banded, len(codes), len(counts), slots)
    fill_leaves(engine, codes, counts, STATE_SETS[alphabet], 0, 1)
    set_rates(engine, rates)
    return engine


@also_in_kernels
def tiles_of(patterns: int, rates: int, banded: bool) -> int:
    """For each rate."""
    return -(-patterns // (SINGLES * rates if banded else SINGLES))


@also_in_kernels
def engine_in(
    room: Floats, model: Model, rates: int, banded: bool, leaves: int, patterns: int, slots: int
) -> Engine:
    """Lay its arrays out. It still needs its leaves and its rates."""
    bands, mixed = (rates, 1) if banded else (1, rates)
    states, tiles = len(model.values), tiles_of(patterns, rates, banded)
    rows = -(-rates * states // SINGLES)
    speeds, room = _take(room, rows)
    factors, room = _take(room, 3 * rows)
    transition, room = _take(room, states * states // SINGLES)
    counts, room = _take(room, bands * tiles)
    expected, room = _take(room, bands * tiles)
    table, room = _take(room, rates * tiles * states)
    partials, room = _take(room, slots * rates * tiles * (states + 1))
    return Engine(
        model,
        room[:rates],
        mixed,
        speeds,
        counts.reshape((bands, tiles, SINGLES)),
        expected.reshape((bands, tiles, SINGLES)),
        partials.reshape((slots, rates, tiles, states + 1, SINGLES)),
        leaves,
        transition,
        table.reshape((bands, tiles, mixed * states, SINGLES)),
        factors,
    )


@also_in_kernels
def _take(room: Floats, rows: int) -> tuple[Floats, Floats]:
    return room[: rows * SINGLES], room[rows * SINGLES :]


@lean_kernel
def fill_leaves(
    engine: Engine, codes: Bytes, counts: Ints, sets: Floats, start: int, step: int
) -> None:
    """From the patterns `start::step`. Bands are equal runs of those."""
    partials, states, bands = engine.partials, sets.shape[1], len(engine.counts)
    patterns, zero = len(range(start, len(counts), step)), spread(np.float32(0))
    for band in range(bands):
        first, stop = patterns * band // bands, patterns * (band + 1) // bands
        for tile in range(partials.shape[2]):
            at = start + (first + tile * SINGLES) * step
            used = min(stop - first - tile * SINGLES, SINGLES)
            for lane in range(SINGLES):
                engine.counts[band, tile, lane] = counts[at + lane * step] if lane < used else 0
            for leaf in range(len(codes)):
                partial = partials[leaf, band, tile]
                for state in range(states + 1):
                    store(partial, (state,), zero)
                for lane in range(SINGLES):
                    place = np.uint64(at + lane * step)
                    code = codes[leaf, place] if lane < used else np.uint8(states)
                    if code < states:
                        partial[code, lane] = 1
                    else:
                        for state in range(states):
                            partial[state, lane] = sets[code, state]


@inline_kernel
def at_rate(engine: Engine, slot: int, rate: int) -> tuple[int, int]:
    """The index of a partial."""
    return slot, rate if slot >= engine.leaves or engine.mixed == 1 else 0


@lean_kernel
def set_rates(engine: Engine, rates: Floats) -> None:
    """Give the categories their rates. Partials that were computed before no longer hold."""
    speeds, values = engine.speeds, engine.model.values
    for k in range(len(speeds)):
        rate = k // len(values)
        speeds[k] = rates[rate] * values[k % len(values)] if rate < len(rates) else 0
    for rate in range(len(rates)):
        engine.rates[rate] = rates[rate]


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


@inline_kernel
def propagate(engine: Engine, source: int, length: float, target: int) -> None:
    """Carry a partial to the other end of a branch: multiply it by P(rate * length).

    A call copies its arguments, which for a whole engine takes as long as a short gene's work.
    """
    arrays = engine.partials, engine.model.terms, engine.speeds, engine.factors, engine.transition
    _propagate(arrays, source, at_rate(engine, source, 1)[1], length, target)


@lean_kernel
def _propagate(arrays: Arrays, source: int, step: int, length: float, target: int) -> None:
    _, terms, speeds, factors, _ = arrays
    for row in range(len(speeds) // SINGLES):
        store(factors, (row,), expm1(load(speeds, (row,)) * spread(np.float32(length))))
    if len(terms) == 4:  # With constant bounds, the compiler unrolls it all.
        _propagate_states(arrays, source, step, target, 4)
    else:
        _propagate_states(arrays, source, step, target, len(terms))


@inline_kernel
def _propagate_states(arrays: Arrays, source: int, step: int, target: int, states: int) -> None:
    """The `step` from one of the source's rates to the next is 0 if they are all alike."""
    partials, terms, _, factors, transition = arrays
    for rate in range(partials.shape[1]):
        for row in range(states * states // SINGLES):
            entries = load(terms, (states - 1, row))
            for k in range(states - 1):
                change = factors[np.uint64(rate * states + k)]
                entries = entries + spread(change) * load(terms, (k, row))
            store(transition, (row,), larger(entries, spread(np.float32(_LEAST))))
        before, after = partials[source, rate * step], partials[target, rate]
        for tile in range(len(before)):
            for row in range(0, states, 4):
                a, b, c, d = four_rows(transition, row, states, before, tile)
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


@inline_kernel
def multiply(engine: Engine, first: int, second: int, target: int) -> None:
    """Join two carried partials, and bring the result's largest entry to between 1 and 2."""
    _multiply(engine.partials, first, second, target)


@lean_kernel
def _multiply(partials: Floats, first: int, second: int, target: int) -> None:
    states = partials.shape[3] - 1
    if states == 4:  # as in `_propagate`
        _multiply_states(partials, first, second, target, 4)
    else:
        _multiply_states(partials, first, second, target, states)


@inline_kernel
def _multiply_states(partials: Floats, first: int, second: int, target: int, states: int) -> None:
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
