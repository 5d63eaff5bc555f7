"""The likelihood where two partials meet at one point, and its slopes there.

This is for lengths that stay as they are during a sweep. It takes half the work of `branch`.
"""

import math

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.jit import inline_kernel, lean_kernel
from phyloweave.core.lanes import (
    Lanes,
    lane_sum,
    larger,
    load,
    power_of_two,
    spread,
    store,
    widened,
)
from phyloweave.core.likelihood.engine import AMINO_ACIDS, Engine, index_of
from phyloweave.core.likelihood.lane_math import log
from phyloweave.core.likelihood.partials import four_rows, profile_mean, profile_speed

_LEAST_LIKELIHOOD = 1e-18  # of a scaled pattern: rounding must not make it zero
_NEGLIGIBLE = -70  # A category's exponent counts as at most so far below the top one.


@lean_kernel
def likelihood_at(engine: Engine, first: int, second: int) -> float:
    """The log likelihood. Each pattern's own, and its posterior, are left in `engine.sites`."""
    if engine.models.values.shape[1] == 4:  # With constant bounds, the compiler unrolls it all.
        return _likelihood_at(engine, first, second, 4)
    return _likelihood_at(engine, first, second, engine.models.values.shape[1])


@inline_kernel
def _likelihood_at(engine: Engine, first: int, second: int, states: int) -> float:
    posterior, logs, exponents = engine.sites.posterior, spread(0.0), spread(0.0)
    for p in range(len(engine.bounds) - 1):
        for tile in range(engine.bounds[p], engine.bounds[p + 1]):
            top, f = top_exponent(engine, first, second, tile, states), spread(np.float32(0))
            for k in range(len(engine.weights)):
                x = engine.partials[index_of(engine, first, k)]
                y = engine.partials[index_of(engine, second, k)]
                term = category_scale(engine, k, x, y, tile, states, top)
                term = term * overlap(engine, p, x, y, tile, states)
                store(posterior, (k, tile), term)
                f = f + term
            inverse, scaled = spread(np.float32(1)) / positive(f), log(positive(f))
            for k in range(len(engine.weights)):
                store(posterior, (k, tile), load(posterior, (k, tile)) * inverse)
            whole = scaled + top * spread(np.float32(math.log(2)))
            store(engine.sites.log_likelihood, (tile,), whole)
            logs = logs + widened(scaled * load(engine.counts, (tile,)))
            exponents = exponents + widened(top * load(engine.counts, (tile,)))
    return lane_sum(logs) + lane_sum(exponents) * math.log(2)


@lean_kernel
def slope_at(engine: Engine, first: int, second: int, length: float) -> tuple[float, float]:
    """The log likelihood's slope and curvature by the length of the branch that the point is on.

    `likelihood_at` must have been called on the same tree. The curvature is minus the sum of the
    sites' squared slopes, which is what the model expects, and takes no second derivatives. The
    branch's part in `engine.sites.rate_slope`, for this `length`, is added to that.
    """
    states = engine.models.values.shape[1]
    _, posterior, of_sites, rate_slope = engine.sites
    bounds, profiles, zero = engine.bounds, engine.profiles, spread(np.float32(0))
    for k in range(len(engine.weights)):
        x = engine.partials[index_of(engine, first, k)]
        y = engine.partials[index_of(engine, second, k)]
        for p in range(len(bounds) - 1):
            rate, flux = spread(engine.models.rates[p, k]), engine.models.flux[p]
            for tile in range(bounds[p], bounds[p + 1]):
                together = positive(overlap(engine, p, x, y, tile, states))
                if len(profiles):
                    apart = profile_mean(profiles, x, tile) * profile_mean(profiles, y, tile)
                    change = profile_speed(profiles, tile) * (apart - together)
                elif states == AMINO_ACIDS:  # A constant lets the compiler unroll it.
                    change = _change(flux, x, y, tile, AMINO_ACIDS)
                else:
                    change = _change(flux, x, y, tile, states)
                own, before = rate * change / together, load(of_sites, (tile,)) if k else zero
                store(of_sites, (tile,), before + load(posterior, (k, tile)) * own)
                part = own * spread(np.float32(length))
                store(rate_slope, (k, tile), load(rate_slope, (k, tile)) + part)
    slope, curvature = spread(0.0), zero
    for tile in range(bounds[0], bounds[-1]):
        counted = load(engine.counts, (tile,)) * load(of_sites, (tile,))
        slope, curvature = slope + widened(counted), curvature - counted * load(of_sites, (tile,))
    return lane_sum(slope), lane_sum(widened(curvature))


@inline_kernel
def _change(flux: Floats, x: Floats, y: Floats, tile: int, states: int) -> Lanes:
    """The slope of the `overlap` of two partials by the length between them, at a rate of 1."""
    change = spread(np.float32(0))
    for row in range(0, states, 4):
        a, b, c, d = four_rows(flux, row, states, x, tile)
        change = change + a * load(y, (tile, row)) + b * load(y, (tile, row + 1))
        change = change + c * load(y, (tile, row + 2)) + d * load(y, (tile, row + 3))
    return change


@lean_kernel
def forget_rate_slopes(engine: Engine) -> None:
    """Set `engine.sites.rate_slope` to zero, before `slope_at` is called on every branch."""
    for k in range(len(engine.weights)):
        for tile in range(len(engine.counts)):
            store(engine.sites.rate_slope, (k, tile), spread(np.float32(0)))


@lean_kernel
def add_rate_derivatives(engine: Engine, by_shape: Floats, sums: Floats) -> None:
    """After `slope_at` on every branch, add the five derivatives of a `gamma.Evaluation` to `sums`.

    `by_shape` has the slope of each category's log rate by the log of the gamma shape.
    """
    _, posterior, _, rate_slope = engine.sites
    r = s = rr = rs = ss = spread(0.0)
    for tile in range(engine.bounds[0], engine.bounds[-1]):
        rate = shape = spread(np.float32(0))
        for k in range(len(engine.weights)):
            part = load(posterior, (k, tile)) * load(rate_slope, (k, tile))
            rate, shape = rate + part, shape + part * spread(np.float32(by_shape[k]))
        counts = load(engine.counts, (tile,))
        r, s = r + widened(counts * rate), s + widened(counts * shape)
        rr, rs = rr + widened(counts * rate * rate), rs + widened(counts * rate * shape)
        ss = ss + widened(counts * shape * shape)
    sums[0] += lane_sum(r)
    sums[1] += lane_sum(s)
    sums[2] += lane_sum(rr)
    sums[3] += lane_sum(rs)
    sums[4] += lane_sum(ss)


@inline_kernel
def top_exponent(engine: Engine, first: int, second: int, tile: int, states: int) -> Lanes:
    """The exponent of the product of two partials, in the category where it is largest."""
    top = spread(np.float32(-np.inf))
    for k in range(len(engine.weights)):
        x = engine.partials[index_of(engine, first, k)]
        y = engine.partials[index_of(engine, second, k)]
        top = larger(top, load(x, (tile, states)) + load(y, (tile, states)))
    return top


@inline_kernel
def category_scale(
    engine: Engine, k: int, x: Floats, y: Floats, tile: int, states: int, top: Lanes
) -> Lanes:
    """What category k's product counts for in the mixture, on the scale of the top exponent."""
    below = load(x, (tile, states)) + load(y, (tile, states)) - top
    return spread(engine.weights[k]) * power_of_two(larger(below, spread(np.float32(_NEGLIGIBLE))))


@inline_kernel
def overlap(engine: Engine, p: int, x: Floats, y: Floats, tile: int, states: int) -> Lanes:
    """The likelihood of two partials of partition p that meet at one point, without exponents."""
    total = spread(np.float32(0))
    if len(engine.profiles):
        for i in range(states):
            both = load(x, (tile, i)) * load(y, (tile, i))
            total = total + load(engine.profiles, (tile, i)) * both
        return total
    frequency = engine.models.frequency[p]
    for i in range(states):
        total = total + spread(frequency[np.uint64(i)]) * load(x, (tile, i)) * load(y, (tile, i))
    return total


@inline_kernel
def positive(likelihood: Lanes) -> Lanes:
    """A scaled likelihood, raised where rounding has left it at or below zero."""
    return larger(likelihood, spread(np.float32(_LEAST_LIKELIHOOD)))
