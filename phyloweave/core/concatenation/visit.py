"""A whole visit to one gene as one kernel, since a short gene takes less time than a few calls."""

import threading
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bytes, Floats, Ints
from phyloweave.core.concatenation.kernels import (
    Chains,
    Sweep,
    add_chains,
    lay_on,
    slots_needed,
    sweep_down,
    sweep_up,
)
from phyloweave.core.jit import lean_kernel
from phyloweave.core.lanes import aligned_empty
from phyloweave.core.likelihood.bands import add_by_band
from phyloweave.core.likelihood.models import CATEGORIES, Model
from phyloweave.core.likelihood.partials import (
    engine_in,
    fill_leaves,
    room_needed,
    set_rates,
    tiles_of,
)

_ROOM = 4 << 20  # singles. A gene's patterns are taken in slices whose partials fit this.
_FEWEST_TILES = 2  # in a slice, over which the transition matrices are spread
_kept = threading.local()


class GeneSites(NamedTuple):
    """One gene, ready for the engine."""

    codes: Bytes  # by row and pattern, with the slowest first. A last row is all gaps.
    counts: Ints
    sets: Floats  # the states of each code
    taxa: Ints  # of the other rows
    model: Model


class Sums(NamedTuple):
    """What a visit adds to. One that is empty is not computed."""

    slopes: Floats  # by branch, the slope and the curvature
    gains: Floats  # by chain
    chain_slopes: Floats  # by chain and branch
    bands: Floats  # see `add_by_band`


NO_SUMS = Sums(np.empty((0, 2)), np.empty(0), np.empty((0, 0, 2)), np.empty((0, 2)))


def room_for(states: int, n: int) -> Floats:
    """For any gene on a tree of n taxa. Fresh memory is slow, so a thread keeps the usual one."""
    least = room_needed(states, CATEGORIES, _FEWEST_TILES, slots_needed(n, n))
    if least > _ROOM:
        return aligned_empty((least,), np.float32)
    if not hasattr(_kept, "room"):
        _kept.room = aligned_empty((_ROOM,), np.float32)
    return np.asarray(_kept.room)


@lean_kernel
def visit(
    room: Floats,
    sweep: Sweep,
    length: Floats,
    chains: Chains,
    gene: GeneSites,
    rate: float,
    site_rates: Floats,
    banded: bool,
    sums: Sums,
) -> float:
    """Returns the log likelihood. Each slice takes every so many patterns, and so has all bands."""
    codes, counts, sets, taxa, model = gene
    slots, rates = slots_needed(len(taxa), len(sweep.leaf)), len(site_rates)
    tiles = max(_ROOM // room_needed(len(model.values), rates, 1, slots), _FEWEST_TILES)
    slices, total = -(-tiles_of(len(counts), rates, banded) // tiles), 0.0
    lay_on(sweep, taxa, rate, length)
    for start in range(slices):
        patterns = len(range(start, len(counts), slices))
        engine = engine_in(room, model, rates, banded, len(codes), patterns, slots)
        fill_leaves(engine, codes, counts, sets, start, slices)
        set_rates(engine, site_rates)
        as_it_is = sweep_up(engine, sweep)
        total += as_it_is
        add_by_band(engine.counts.reshape(-1), engine.expected.reshape(-1)[:patterns], sums.bands)
        sweep_down(engine, sweep, chains.wanted, rate, sums.slopes)
        add_chains(engine, sweep, chains, rate, sums.gains, sums.chain_slopes)
        for chain in range(len(sums.gains)):
            sums.gains[chain] -= as_it_is
    return total
