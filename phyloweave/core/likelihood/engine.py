"""The engine: a gene's patterns, models and partial likelihoods, laid out in one workspace.

The patterns come in tiles of 16. A partition is a run of tiles with its own model and its own rate
in each category. Every pattern is a mixture of the categories, by their weights.

If the engine has profiles, each pattern has its own frequencies and all exchanges are equally
likely (F81, or CAT-Poisson). `partials` and `junction` heed them; `branch` is for models alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bytes, Floats, Ints, starts
from phyloweave.core.jit import also_in_kernels, inline_kernel, lean_kernel
from phyloweave.core.lanes import SINGLES, aligned_empty, larger, load, spread, store
from phyloweave.core.likelihood.models import Eigensystem
from phyloweave.core.likelihood.patterns import STATE_SETS, Patterns

AMINO_ACIDS = 20  # the states of an engine that is not for DNA
NO_PROFILES = np.empty((0, 0, SINGLES), np.float32)


class Tiles(NamedTuple):
    """A gene's patterns, with each partition padded to whole tiles by patterns of no sites."""

    codes: Bytes  # by row and pattern
    counts: Floats  # the sites that have each pattern
    sets: Floats  # the states that each code stands for
    profiles: Floats  # by tile, state and lane; or `NO_PROFILES`


class Models(NamedTuple):
    """By partition, the arrays of its `Eigensystem`, and those that follow from them."""

    values: Floats
    vectors: Floats
    frequency: Floats
    flux: Floats
    terms: Floats  # P(t) = the last + sum_k expm1(values(k) t) terms(k), each flattened into lanes
    rates: Floats  # by category
    speeds: Floats  # each of those times each eigenvalue, flattened and padded to whole lanes


class BySite(NamedTuple):
    """What the engine finds for each pattern. The last two axes are the tile and the lane."""

    log_likelihood: Floats  # from `junction.likelihood_at`
    posterior: Floats  # likewise, the probability of each category
    slope: Floats  # from `junction.slope_at`: of its log likelihood, by the branch's length
    rate_slope: Floats  # likewise, by category: d log likelihood / d log rate


class Engine(NamedTuple):
    """All that the likelihood kernels work on."""

    bounds: Ints  # Partition p has the tiles from `bounds[p]` up to `bounds[p + 1]`.
    models: Models
    weights: Floats  # of the categories
    counts: Floats  # of sites, by tile and lane
    profiles: Floats  # as in `Tiles`
    sites: BySite
    partials: Floats  # by slot, category, tile, state and lane: see `partials`
    leaves: int  # in the first slots, of which only the first category is filled in
    transitions: Floats  # by category, P(t) flattened
    table: Floats  # see `branch.tabulate`
    factors: Floats  # what the table's entries are multiplied by: as `speeds`, for f, f' and f"


def as_tiles(partitions: Sequence[Patterns]) -> tuple[Tiles, Ints]:
    """The partitions end to end, and their bounds in tiles."""
    sets = STATE_SETS[partitions[0].alphabet]
    bounds = starts([-(-len(patterns.counts) // SINGLES) for patterns in partitions])
    counts = np.zeros(bounds[-1] * SINGLES, np.float32)
    codes = np.full((len(partitions[0].codes), len(counts)), sets.shape[1], np.uint8)
    for patterns, first in zip(partitions, bounds * SINGLES, strict=False):
        span = slice(first, first + len(patterns.counts))
        codes[:, span], counts[span] = patterns.codes, patterns.counts
    return Tiles(codes, counts, sets, NO_PROFILES), bounds


@also_in_kernels
def workspace_size(states: int, partitions: int, categories: int, tiles: int, slots: int) -> int:
    """The singles that an engine takes at most."""
    by_tile = 3 + categories * ((slots + 1) * (states + 1) + 1)
    by_partition = states**3 + 2 * states**2 + 4 * categories * states + 8 * SINGLES
    return SINGLES * tiles * by_tile + (partitions + 1) * by_partition


def new_engine(tiles: Tiles, bounds: Ints, weights: Floats, slots: int) -> Engine:
    """An engine with its leaves filled in, and `slots` partials in all. It still needs models."""
    states, categories = tiles.sets.shape[1], len(weights)
    size = workspace_size(states, len(bounds) - 1, categories, bounds[-1], slots)
    engine = engine_in(aligned_empty((size,), np.float32), tiles, 0, bounds, categories, slots)
    engine.weights[:] = weights
    fill_leaves(engine, tiles, 0)
    return engine


def equal_weights(categories: int) -> Floats:
    """The weights of gamma categories."""
    return np.full(categories, 1 / categories)


def only(engine: Engine, partition: int) -> Engine:
    """The same engine, with the other partitions left out of all that it computes."""
    first, end = engine.bounds[partition : partition + 2]
    return engine._replace(bounds=np.minimum(np.maximum(engine.bounds, first), end))


@also_in_kernels
def engine_in(
    workspace: Floats, tiles: Tiles, first: int, bounds: Ints, categories: int, slots: int
) -> Engine:
    """Lay out an engine for some tiles, from the `first` on, from which `bounds` count."""
    states, parts, size = tiles.sets.shape[1], len(bounds) - 1, bounds[-1]
    padded = -(-categories * states // SINGLES) * SINGLES
    values, free = _take(workspace, parts * states)
    vectors, free = _take(free, parts * states * states)
    frequency, free = _take(free, parts * states)
    flux, free = _take(free, parts * states * states)
    terms, free = _take(free, parts * states**3)
    rates, free = _take(free, parts * categories)
    speeds, free = _take(free, parts * padded)
    weights, free = _take(free, categories)
    factors, free = _take(free, 3 * padded)
    transitions, free = _take(free, categories * states * states)
    log_likelihood, free = _take(free, size * SINGLES)
    posterior, free = _take(free, categories * size * SINGLES)
    slope, free = _take(free, size * SINGLES)
    rate_slope, free = _take(free, categories * size * SINGLES)
    table, free = _take(free, size * categories * states * SINGLES)
    partials, free = _take(free, slots * categories * size * (states + 1) * SINGLES)
    return Engine(
        bounds,
        Models(
            values.reshape((parts, states)),
            vectors.reshape((parts, states * states)),
            frequency.reshape((parts, states)),
            flux.reshape((parts, states * states)),
            terms.reshape((parts, states, states * states // SINGLES, SINGLES)),
            rates.reshape((parts, categories)),
            speeds.reshape((parts, padded)),
        ),
        weights,
        tiles.counts[first * SINGLES : (first + size) * SINGLES].reshape((size, SINGLES)),
        tiles.profiles[first : first + size],
        BySite(
            log_likelihood.reshape((size, SINGLES)),
            posterior.reshape((categories, size, SINGLES)),
            slope.reshape((size, SINGLES)),
            rate_slope.reshape((categories, size, SINGLES)),
        ),
        partials.reshape((slots, categories, size, states + 1, SINGLES)),
        len(tiles.codes),
        transitions.reshape((categories, states * states)),
        table.reshape((size, categories * states, SINGLES)),
        factors,
    )


@also_in_kernels
def _take(free: Floats, size: int) -> tuple[Floats, Floats]:
    """So many singles, and the rest from the next cache line on."""
    return free[:size], free[-(-size // SINGLES) * SINGLES :]


@lean_kernel
def fill_leaves(engine: Engine, tiles: Tiles, first: int) -> None:
    """Give each leaf its partial, from the `first` tile on: 1 for each state that it may have."""
    states, zero, one = tiles.sets.shape[1], spread(np.float32(0)), spread(np.float32(1))
    for leaf in range(len(tiles.codes)):
        for tile in range(len(engine.counts)):
            partial, highest = engine.partials[leaf, 0, tile], np.uint8(0)
            codes = tiles.codes[leaf, (first + tile) * SINGLES :]
            for lane in range(SINGLES):
                partial[states, lane], highest = codes[lane], max(highest, codes[lane])
            code = load(partial, (states,))
            is_gap = larger(code - spread(np.float32(states - 1)), zero)
            for state in range(states):
                apart = code - spread(np.float32(state))
                store(partial, (state,), larger(one - apart * apart, is_gap))
            store(partial, (states,), zero)
            for lane in range(SINGLES if highest > states else 0):  # Ambiguities are rare.
                for state in range(states):
                    partial[state, lane] = tiles.sets[codes[lane], state]


@lean_kernel
def set_model(engine: Engine, partition: int, system: Eigensystem) -> None:
    """Give a partition its rate matrix. `set_rates` must follow."""
    models, states = engine.models, len(system.values)
    for i in range(states):
        models.values[partition, i] = system.values[i]
        models.frequency[partition, i] = system.frequency[i]
    for cell in range(states * states):
        models.vectors[partition, cell] = system.vectors[cell]
        models.flux[partition, cell] = system.flux[cell]
    terms = models.terms[partition].reshape((states, states, states))
    for k in range(states):
        vector = system.vectors[k * states :]
        for i in range(states):
            left = vector[i] / system.frequency[i]
            for j in range(states):
                terms[k, i, j] = left * vector[j] if k < states - 1 else np.float32(i == j)


@lean_kernel
def set_rates(engine: Engine, partition: int, rates: Floats) -> None:
    """Give a partition's categories their rates. Partials computed before no longer hold."""
    speeds, values = engine.models.speeds[partition], engine.models.values[partition]
    for k in range(len(speeds)):
        category = k // len(values)
        speeds[k] = rates[category] * values[k % len(values)] if category < len(rates) else 0
    for category in range(len(rates)):
        engine.models.rates[partition, category] = rates[category]


@inline_kernel
def index_of(engine: Engine, slot: int, category: int) -> tuple[int, int]:
    """Where `engine.partials` has a slot's partial for one category."""
    return slot, category if slot >= engine.leaves else 0
