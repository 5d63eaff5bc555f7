"""The likelihood as a function of one branch's length, and the length that is best.

With x and y the partials at its ends, a pattern's likelihood at one rate r is

    f(t) = sum_i frequency(i) x(i) y(i) + sum_k c(k) expm1(value(k) r t)

where c(k) is the product of x and y in the eigenbasis. Plain exponentials would drown a short
branch in rounding.
"""

import math

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.jit import inline_kernel, lean_kernel
from phyloweave.core.lanes import (
    SINGLES,
    Lanes,
    exponent,
    lane_sum,
    larger,
    load,
    power_of_two,
    spread,
    store,
    widened,
)
from phyloweave.core.likelihood.partials import Engine, at_rate, expm1, four_rows

SHORTEST, LONGEST = 1e-6, 10.0  # as in IQ-TREE, so that lengths of zero are known by the same sign
_ENOUGH = 0.01  # log units that a further step would gain
_MOST_STEPS = 20  # Three are usual.
_MOST_GROWTH = 10  # in one step, unless Newton's own is longer
_LEAST_LIKELIHOOD = 1e-15  # of a scaled pattern: rounding must not make it zero
_VANISHES = -127  # the exponent whose power of two is 0


@lean_kernel
def tabulate(engine: Engine, first: int, second: int) -> float:
    """Fill the table for the branch between two partials, and return the log of its scale.

    By tile, each rate has its c(k), and f(0) in the place of the eigenvalue 0.
    """
    if len(engine.model.values) == 4:  # as in `partials._propagate`
        return _tabulate(engine, first, second, 4)
    return _tabulate(engine, first, second, len(engine.model.values))


@inline_kernel
def _tabulate(engine: Engine, first: int, second: int, states: int) -> float:
    vectors, table, partials = engine.model.vectors, engine.table, engine.partials
    exponents = spread(0.0)
    for band in range(len(table)):
        for tile in range(table.shape[1]):
            top, out = top_exponent(engine, first, second, band, tile, states), table[band, tile]
            exponents = exponents + widened(top * load(engine.counts, (band, tile)))
            for k in range(engine.mixed):
                x = partials[at_rate(engine, first, band + k)]
                y = partials[at_rate(engine, second, band + k)]
                scale = share_of_rate(engine, x, y, tile, states, top)
                for row in range(0, states, 4):
                    of_x, at = four_rows(vectors, row, states, x, tile), k * states + row
                    of_y = four_rows(vectors, row, states, y, tile)
                    store(out, (at,), scale * of_x[0] * of_y[0])
                    store(out, (at + 1,), scale * of_x[1] * of_y[1])
                    store(out, (at + 2,), scale * of_x[2] * of_y[2])
                    store(out, (at + 3,), scale * of_x[3] * of_y[3])
                store(out, (k * states + states - 1,), scale * overlap(engine, x, y, tile, states))
    return lane_sum(exponents) * math.log(2)


@inline_kernel
def top_exponent(
    engine: Engine, first: int, second: int, band: int, tile: int, states: int
) -> Lanes:
    """Of the product of two partials: the largest among a pattern's rates."""
    top = spread(np.float32(-np.inf))
    for rate in range(band, band + engine.mixed):
        x = engine.partials[at_rate(engine, first, rate)]
        y = engine.partials[at_rate(engine, second, rate)]
        top = larger(top, load(x, (tile, states)) + load(y, (tile, states)))
    return top


@inline_kernel
def share_of_rate(
    engine: Engine, x: Floats, y: Floats, tile: int, states: int, top: Lanes
) -> Lanes:
    """What one rate's product counts for in the mixture, on the scale of the top exponent."""
    below = load(x, (tile, states)) + load(y, (tile, states)) - top
    share = spread(np.float32(1 / engine.mixed))
    return share * power_of_two(larger(below, spread(np.float32(_VANISHES))))


@inline_kernel
def overlap(engine: Engine, x: Floats, y: Floats, tile: int, states: int) -> Lanes:
    """The likelihood of two partials that meet at one point."""
    total = spread(np.float32(0))
    for k in range(states):
        both = load(x, (tile, k)) * load(y, (tile, k))
        total = total + spread(engine.model.frequency[np.uint64(k)]) * both
    return total


@lean_kernel
def log_likelihood(engine: Engine, length: float) -> float:
    """Of the tabulated branch at this length, without the table's scale."""
    _set_factors(engine, length)
    factors, table, total = engine.factors, engine.table, spread(0.0)
    for band in range(len(table)):
        for tile in range(table.shape[1]):
            f = spread(np.float32(0))
            for k in range(table.shape[2]):
                factor = factors[np.uint64(band * table.shape[2] + k)]
                f = f + spread(factor) * load(table, (band, tile, k))
            total = total + widened(log(positive(f)) * load(engine.counts, (band, tile)))
    return lane_sum(total)


@lean_kernel
def derivatives(engine: Engine, length: float) -> tuple[float, float]:
    """The slope and the curvature of that."""
    _set_factors(engine, length)
    factors, table, part = engine.factors, engine.table, np.uint64(len(engine.speeds))
    slope = curvature = zero = spread(np.float32(0))
    for band in range(len(table)):
        for tile in range(table.shape[1]):
            f = first = second = zero
            for k in range(table.shape[2]):
                entry, at = load(table, (band, tile, k)), np.uint64(band * table.shape[2] + k)
                f = f + spread(factors[at]) * entry
                first = first + spread(factors[at + part]) * entry
                second = second + spread(factors[at + part + part]) * entry
            inverse = spread(np.float32(1)) / positive(f)
            counts, ratio = load(engine.counts, (band, tile)), first * inverse
            slope = slope + counts * ratio
            curvature = curvature + counts * (second * inverse - ratio * ratio)
    return lane_sum(widened(slope)), lane_sum(widened(curvature))


@lean_kernel
def best_length(engine: Engine, length: float) -> float:
    """Of the tabulated branch, from a first guess."""
    low, high = 0.0, 2 * LONGEST  # The slope is positive at one, and negative at the other.
    for _ in range(_MOST_STEPS):
        slope, curvature = derivatives(engine, length)
        if slope > 0:
            low = length
        else:
            high = length
        new = next_length(length, slope, curvature)
        if not low <= new <= high:
            new = math.sqrt(low * high)
        gain, length = slope * (new - length) / 2, new
        if gain < _ENOUGH:
            break
    return length


@lean_kernel
def next_length(length: float, slope: float, curvature: float) -> float:
    """The peak of a log t - b t with this slope and curvature.

    That is the log likelihood of `a` changes, so it is much nearer the truth than Newton's
    parabola, which can at most double a short branch.
    """
    if curvature >= 0:
        new = length * _MOST_GROWTH if slope > 0 else length / _MOST_GROWTH
    else:
        newton = -slope / curvature
        new = max(length / max(1 - newton / length, 1 / _MOST_GROWTH), length + newton)
    return min(max(new, SHORTEST), LONGEST)


@inline_kernel
def _set_factors(engine: Engine, length: float) -> None:
    factors, states = engine.factors, len(engine.model.values)
    rows = len(engine.speeds) // SINGLES
    for row in range(rows):
        speed = load(engine.speeds, (row,))
        change = expm1(speed * spread(np.float32(length)))
        slope = speed + speed * change
        store(factors, (row,), change)
        store(factors, (rows + row,), slope)
        store(factors, (2 * rows + row,), speed * slope)
    for at in range(states - 1, len(engine.rates) * states, states):
        factors[at] = 1


@inline_kernel
def positive(likelihood: Lanes) -> Lanes:
    return larger(likelihood, spread(np.float32(_LEAST_LIKELIHOOD)))


@inline_kernel
def log(x: Lanes) -> Lanes:
    """With x = 2^e m and m near 1, ln m = 2 (s + s^3/3 + ...) for s = (m - 1) / (m + 1)."""
    one, e = spread(np.float32(1)), exponent(x * spread(np.float32(math.sqrt(2))))
    m = x * power_of_two(spread(np.float32(0)) - e)
    s = (m - one) / (m + one)
    series = spread(np.float32(2 / 9))
    for term in (2 / 7, 2 / 5, 2 / 3, 2.0):
        series = series * s * s + spread(np.float32(term))
    return s * series + e * spread(np.float32(math.log(2)))
