"""Partial likelihoods, and the two steps of pruning: along a branch, and across a node.

A partial holds, for each category and pattern, the likelihood of a subtree given each state. It is
kept near 1 by a power of two, whose exponent follows the states. Each category has its own, since
in a large tree they drift further apart than single precision can span.

Under a profile f, P(t) x = x + expm1(-t / (1 - f.f)) (x - f.x), which needs no matrix.
"""

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.jit import inline_kernel, lean_kernel
from phyloweave.core.lanes import (
    SINGLES,
    Lanes,
    exponent,
    inverse_power,
    larger,
    load,
    spread,
    store,
)
from phyloweave.core.likelihood.dna.bases import Bases, keep, largest, scaled
from phyloweave.core.likelihood.engine import AMINO_ACIDS, Engine
from phyloweave.core.likelihood.lane_math import expm1

# The least probability of a change. Products of three stay clear of denormal numbers, which are
# slow, and a branch of no length cannot make a site impossible.
LEAST_CHANGE = 1e-12

Arrays = tuple[Floats, ...]  # those of an engine that `propagate` needs


@inline_kernel
def propagate(engine: Engine, source: int, length: float, target: int) -> None:
    """Carry a partial to the other end of a branch: multiply it by P(rate * length).

    A call copies its arguments, which for a whole engine takes as long as a short gene's work.
    """
    models, step = engine.models, int(source >= engine.leaves)
    if len(engine.profiles):
        by_profile = engine.partials, engine.profiles, models.rates
        _propagate_profiles(by_profile, engine.bounds, source, step, length, target)
    else:
        arrays = engine.partials, models.terms, models.speeds, engine.factors, engine.transitions
        _propagate(arrays, engine.bounds, source, step, length, target)


@lean_kernel
def _propagate(
    arrays: Arrays, bounds: Ints, source: int, step: int, length: float, target: int
) -> None:
    """The `step` from one of the source's categories to the next is 0 if they are all alike."""
    _, terms, speeds, factors, _ = arrays
    for p in range(len(bounds) - 1):
        if bounds[p] == bounds[p + 1]:
            continue
        for row in range(speeds.shape[1] // SINGLES):
            store(factors, (row,), expm1(load(speeds[p], (row,)) * spread(np.float32(length))))
        if terms.shape[1] == 4:  # With constant bounds, the compiler unrolls it all.
            _propagate_states(arrays, bounds, p, source, step, target, 4)
        else:
            _propagate_states(arrays, bounds, p, source, step, target, AMINO_ACIDS)


@inline_kernel
def _propagate_states(
    arrays: Arrays, bounds: Ints, p: int, source: int, step: int, target: int, states: int
) -> None:
    partials, terms, _, factors, transitions = arrays
    for row in range(states * states // SINGLES):  # A row's terms are then fetched only once.
        for category in range(partials.shape[1]):
            entries = load(terms, (p, states - 1, row))
            for k in range(states - 1):
                change = factors[np.uint64(category * states + k)]
                entries = entries + spread(change) * load(terms, (p, k, row))
            store(transitions[category], (row,), larger(entries, spread(np.float32(LEAST_CHANGE))))
    for category in range(partials.shape[1]):
        before, after = partials[source, category * step], partials[target, category]
        for tile in range(bounds[p], bounds[p + 1]):
            for row in range(0, states, 4):
                a, b, c, d = four_rows(transitions[category], row, states, before, tile)
                store(after, (tile, row), a)
                store(after, (tile, row + 1), b)
                store(after, (tile, row + 2), c)
                store(after, (tile, row + 3), d)
            store(after, (tile, states), load(before, (tile, states)))


@lean_kernel
def _propagate_profiles(
    arrays: Arrays, bounds: Ints, source: int, step: int, length: float, target: int
) -> None:
    partials, profiles, rates = arrays
    zero, one = spread(np.float32(0)), spread(np.float32(1))
    for p in range(len(bounds) - 1):
        for tile in range(bounds[p], bounds[p + 1]):
            speed = profile_speed(profiles, tile)
            for category in range(partials.shape[1]):
                before, after = partials[source, category * step], partials[target, category]
                change = expm1(speed * spread(np.float32(-length * rates[p, category])))
                redrawn = larger(zero - change, spread(np.float32(LEAST_CHANGE)))
                mixed, kept = redrawn * profile_mean(profiles, before, tile), one - redrawn
                for state in range(AMINO_ACIDS):
                    store(after, (tile, state), kept * load(before, (tile, state)) + mixed)
                store(after, (tile, AMINO_ACIDS), load(before, (tile, AMINO_ACIDS)))


@inline_kernel
def profile_mean(profiles: Floats, x: Floats, tile: int) -> Lanes:
    """The mean of a tile's entries over the states, by each pattern's own frequencies."""
    a = b = c = d = spread(np.float32(0))  # Four sums need not wait for each other.
    for state in range(0, AMINO_ACIDS, 4):
        terms = _four_products(profiles, x, tile, state)
        a, b, c, d = a + terms[0], b + terms[1], c + terms[2], d + terms[3]
    return (a + b) + (c + d)


@inline_kernel
def profile_speed(profiles: Floats, tile: int) -> Lanes:
    """How often a state is drawn anew from its profile, for each change that this brings."""
    one = spread(np.float32(1))
    return one / (one - profile_mean(profiles, profiles, tile))


@inline_kernel
def _four_products(x: Floats, y: Floats, tile: int, first: int) -> Bases:
    """The product of two partials in four states. Amino acids go in fours, as the bases do."""
    return (
        load(x, (tile, first)) * load(y, (tile, first)),
        load(x, (tile, first + 1)) * load(y, (tile, first + 1)),
        load(x, (tile, first + 2)) * load(y, (tile, first + 2)),
        load(x, (tile, first + 3)) * load(y, (tile, first + 3)),
    )


@inline_kernel
def four_rows(matrix: Floats, first: int, states: int, x: Floats, tile: int) -> Bases:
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
    _multiply(engine.partials, engine.bounds[0], engine.bounds[-1], first, second, target)


@lean_kernel
def _multiply(partials: Floats, start: int, end: int, first: int, second: int, target: int) -> None:
    states = partials.shape[3] - 1
    for category in range(partials.shape[1]):
        x, y, out = (
            partials[first, category],
            partials[second, category],
            partials[target, category],
        )
        if states == 4:
            _multiply_bases(x, y, out, start, end)
        else:
            _multiply_amino_acids(x, y, out, start, end)


@inline_kernel
def _multiply_bases(x: Floats, y: Floats, out: Floats, start: int, end: int) -> None:
    """The products stay in registers until they are scaled."""
    for tile in range(start, end):
        products = _four_products(x, y, tile, 0)
        top = largest(products)
        store(out, (tile, 4), load(x, (tile, 4)) + load(y, (tile, 4)) + exponent(top))
        keep(out[tile], scaled(products, inverse_power(top)))


@inline_kernel
def _multiply_amino_acids(x: Floats, y: Floats, out: Floats, start: int, end: int) -> None:
    for tile in range(start, end):
        a, b = _four_products(x, y, tile, 0), _four_products(x, y, tile, 4)
        c, d = _four_products(x, y, tile, 8), _four_products(x, y, tile, 12)
        e = _four_products(x, y, tile, 16)
        top = larger(largest((largest(a), largest(b), largest(c), largest(d))), largest(e))
        both = load(x, (tile, AMINO_ACIDS)) + load(y, (tile, AMINO_ACIDS))
        store(out, (tile, AMINO_ACIDS), both + exponent(top))
        scale = inverse_power(top)
        keep(out[tile], scaled(a, scale))
        keep(out[tile, 4:], scaled(b, scale))
        keep(out[tile, 8:], scaled(c, scale))
        keep(out[tile, 12:], scaled(d, scale))
        keep(out[tile, 16:], scaled(e, scale))
