"""The likelihood as a function of one branch's length, and the length that is best.

With x and y the partials at its ends, a pattern's likelihood at one rate r is

    f(t) = sum_i frequency(i) x(i) y(i) + sum_k c(k) expm1(value(k) r t)

where c(k) is the product of x and y in the eigenbasis. Plain exponentials would drown a short
branch in rounding.
"""

import math

import numpy as np

from phyloweave.core.jit import inline_kernel, lean_kernel
from phyloweave.core.lanes import SINGLES, lane_sum, load, spread, store, widened
from phyloweave.core.likelihood.engine import AMINO_ACIDS, Engine, index_of
from phyloweave.core.likelihood.junction import category_scale, overlap, positive, top_exponent
from phyloweave.core.likelihood.lane_math import expm1, log
from phyloweave.core.likelihood.partials import four_rows

SHORTEST, LONGEST = 1e-6, 10.0  # as in IQ-TREE, so that lengths of zero are known by the same sign
_ENOUGH = 0.01  # log units that a further step would gain
_MOST_STEPS = 20  # Three are usual.
_MOST_GROWTH = 10  # in one step, unless Newton's own is longer


@lean_kernel
def tabulate(engine: Engine, first: int, second: int) -> float:
    """Fill the table for the branch between two partials, and return the log of its scale.

    By tile, each category has its c(k), and f(0) in the place of the eigenvalue 0.
    """
    if engine.models.values.shape[1] == 4:  # With constant bounds, the compiler unrolls it all.
        return _tabulate(engine, first, second, 4)
    return _tabulate(engine, first, second, AMINO_ACIDS)


@inline_kernel
def _tabulate(engine: Engine, first: int, second: int, states: int) -> float:
    exponents = spread(0.0)
    for p in range(len(engine.bounds) - 1):
        vectors = engine.models.vectors[p]
        for tile in range(engine.bounds[p], engine.bounds[p + 1]):
            top, out = top_exponent(engine, first, second, tile, states), engine.table[tile]
            exponents = exponents + widened(top * load(engine.counts, (tile,)))
            for k in range(len(engine.weights)):
                x = engine.partials[index_of(engine, first, k)]
                y = engine.partials[index_of(engine, second, k)]
                scale = category_scale(engine, k, x, y, tile, states, top)
                for row in range(0, states, 4):
                    of_x, at = four_rows(vectors, row, states, x, tile), k * states + row
                    of_y = four_rows(vectors, row, states, y, tile)
                    store(out, (at,), scale * of_x[0] * of_y[0])
                    store(out, (at + 1,), scale * of_x[1] * of_y[1])
                    store(out, (at + 2,), scale * of_x[2] * of_y[2])
                    store(out, (at + 3,), scale * of_x[3] * of_y[3])
                at_no_length = scale * overlap(engine, p, x, y, tile, states)
                store(out, (k * states + states - 1,), at_no_length)
    return lane_sum(exponents) * math.log(2)


@lean_kernel
def log_likelihood(engine: Engine, length: float) -> float:
    """The log likelihood if the tabulated branch has this length, without the table's scale."""
    factors, table, total = engine.factors, engine.table, spread(0.0)
    for p in range(len(engine.bounds) - 1):
        _set_factors(engine, p, length)
        for tile in range(engine.bounds[p], engine.bounds[p + 1]):
            f = spread(np.float32(0))
            for k in range(table.shape[1]):
                f = f + spread(factors[np.uint64(k)]) * load(table, (tile, k))
            total = total + widened(log(positive(f)) * load(engine.counts, (tile,)))
    return lane_sum(total)


@lean_kernel
def derivatives(engine: Engine, length: float) -> tuple[float, float]:
    """The slope and the curvature of the log likelihood, at this length of the tabulated branch."""
    factors, table, part = engine.factors, engine.table, np.uint64(engine.models.speeds.shape[1])
    slope = curvature = zero = spread(np.float32(0))
    for p in range(len(engine.bounds) - 1):
        _set_factors(engine, p, length)
        for tile in range(engine.bounds[p], engine.bounds[p + 1]):
            f = first = second = zero
            for k in range(table.shape[1]):
                entry, at = load(table, (tile, k)), np.uint64(k)
                f = f + spread(factors[at]) * entry
                first = first + spread(factors[at + part]) * entry
                second = second + spread(factors[at + part + part]) * entry
            inverse = spread(np.float32(1)) / positive(f)
            counts, ratio = load(engine.counts, (tile,)), first * inverse
            slope = slope + counts * ratio
            curvature = curvature + counts * (second * inverse - ratio * ratio)
    return lane_sum(widened(slope)), lane_sum(widened(curvature))


@lean_kernel
def best_length(engine: Engine, length: float) -> float:
    """The most likely length of the tabulated branch, found from a first guess."""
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
def _set_factors(engine: Engine, p: int, length: float) -> None:
    factors, speeds, states = engine.factors, engine.models.speeds[p], engine.models.values.shape[1]
    rows = len(speeds) // SINGLES
    for row in range(rows):
        speed = load(speeds, (row,))
        change = expm1(speed * spread(np.float32(length)))
        slope = speed + speed * change
        store(factors, (row,), change)
        store(factors, (rows + row,), slope)
        store(factors, (2 * rows + row,), speed * slope)
    for at in range(states - 1, len(engine.weights) * states, states):
        factors[at] = 1
