"""The likelihood where two partials meet at one point, and its slope along the branch there.

This is for lengths that stay as they are during a visit. It takes half the work of `branch`.
"""

import math

import numpy as np

from phyloweave.core.jit import inline_kernel, lean_kernel
from phyloweave.core.lanes import lane_sum, load, spread, store, widened
from phyloweave.core.likelihood.branch import log, overlap, positive, share_of_rate, top_exponent
from phyloweave.core.likelihood.partials import Engine, at_rate, four_rows


@lean_kernel
def likelihood_at(engine: Engine, first: int, second: int) -> float:
    """The log likelihood. It also leaves each pattern's posterior mean rate in `expected`."""
    states, counts = len(engine.model.values), engine.counts
    logs = exponents = spread(0.0)
    for band in range(len(counts)):
        for tile in range(counts.shape[1]):
            top = top_exponent(engine, first, second, band, tile, states)
            f = weighted = spread(np.float32(0))
            for rate in range(band, band + engine.mixed):
                x = engine.partials[at_rate(engine, first, rate)]
                y = engine.partials[at_rate(engine, second, rate)]
                scale = share_of_rate(engine, x, y, tile, states, top)
                term = scale * overlap(engine, x, y, tile, states)
                f, weighted = f + term, weighted + term * spread(engine.rates[rate])
            store(engine.expected, (band, tile), weighted / positive(f))
            logs = logs + widened(log(positive(f)) * load(counts, (band, tile)))
            exponents = exponents + widened(top * load(counts, (band, tile)))
    return lane_sum(logs) + lane_sum(exponents) * math.log(2)


@lean_kernel
def slope_at(engine: Engine, first: int, second: int) -> tuple[float, float]:
    """The slope of that, and for its curvature, minus the sum of the sites' squared slopes.

    That is what the model expects the curvature to be, and it takes no second derivatives.
    """
    if len(engine.model.values) == 4:  # as in `partials._propagate`
        return _slope_at(engine, first, second, 4)
    return _slope_at(engine, first, second, len(engine.model.values))


@inline_kernel
def _slope_at(engine: Engine, first: int, second: int, states: int) -> tuple[float, float]:
    slope = curvature = zero = spread(np.float32(0))
    for band in range(len(engine.counts)):
        for tile in range(engine.counts.shape[1]):
            top, f, rise = top_exponent(engine, first, second, band, tile, states), zero, zero
            for rate in range(band, band + engine.mixed):
                x = engine.partials[at_rate(engine, first, rate)]
                y = engine.partials[at_rate(engine, second, rate)]
                scale, change = share_of_rate(engine, x, y, tile, states, top), zero
                for row in range(0, states, 4):
                    a, b, c, d = four_rows(engine.model.flux, row, states, x, tile)
                    change = change + a * load(y, (tile, row)) + b * load(y, (tile, row + 1))
                    change = change + c * load(y, (tile, row + 2)) + d * load(y, (tile, row + 3))
                f = f + scale * overlap(engine, x, y, tile, states)
                rise = rise + scale * spread(engine.rates[rate]) * change
            counts, ratio = load(engine.counts, (band, tile)), rise / positive(f)
            slope, curvature = slope + counts * ratio, curvature - counts * ratio * ratio
    return lane_sum(widened(slope)), lane_sum(widened(curvature))
