"""What a pass does to one block of genes."""

import math
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.concatenation.kernels import (
    CHAIN_BRANCHES,
    Chains,
    Sweep,
    add_chains,
    lay_on,
    new_sweep,
    slots_needed,
    sweep_down,
    sweep_up,
)
from phyloweave.core.lanes import SINGLES
from phyloweave.core.likelihood.models import Model, best_shape, model_for
from phyloweave.core.likelihood.partials import Engine, new_engine, set_rates
from phyloweave.core.likelihood.patterns import Patterns
from phyloweave.core.options import LikelihoodOptions

# A gene's patterns are taken in slices whose partials fit this. Larger arrays would come fresh from
# the system each time, which costs as much as the arithmetic.
_SLICE_BYTES = 16 << 20
_FEWEST_TILES = 2  # in a slice, over which the transition matrices are spread
_RATE_STEP = 0.2  # of the logarithm, between the three points of a parabola
_MOST_RATE_STEPS = 8  # of at most a factor of e each
RATES = 1e-3, 1e3  # A gene that does not vary, or is saturated, would run off for ever.


class GeneSites(NamedTuple):
    """One gene, ready for the engine."""

    slices: list[Patterns]  # A last row is all gaps.
    taxa: Ints  # of the other rows
    model: Model


class GeneParameters(NamedTuple):
    """By gene."""

    rate: Floats
    shape: Ints  # a row of the table of gamma rates

    def of(self, genes: slice) -> "GeneParameters":
        return GeneParameters(self.rate[genes], self.shape[genes])


class Shared(NamedTuple):
    """What a pass gives to all the genes."""

    children: Ints
    length: Floats
    gamma_rates: Floats  # by shape and category


def gene_sites(
    patterns: Patterns, taxa: Ints, place: Ints, options: LikelihoodOptions
) -> GeneSites:
    """`place` has each taxon's in the drawing of any good tree."""
    model = model_for(patterns, np.argsort(place[taxa]), options)
    states = len(model.values)
    codes = np.vstack([patterns.codes, np.full(len(patterns.counts), states, np.uint8)])
    per_tile = 4 * 4 * SINGLES * (states + 1) * slots_needed(len(taxa), len(place))
    size = SINGLES * max(_SLICE_BYTES // per_tile, _FEWEST_TILES)
    slices = [
        Patterns(
            codes[:, at : at + size].copy(), patterns.counts[at : at + size], patterns.alphabet
        )
        for at in range(0, len(patterns.counts), size)
    ]
    return GeneSites(slices, taxa, model)


def fit_genes(block: Sequence[GeneSites], now: GeneParameters, shared: Shared) -> GeneParameters:
    """Each gene's best rate and gamma shape, on lengths that stay as they are."""
    sweep, genes = new_sweep(shared.children), zip(block, *now, strict=True)
    found = [_fit_gene(*gene, shared, sweep) for gene in genes]
    return GeneParameters(*map(np.array, zip(*found, strict=True)))


def add_slopes(
    block: Sequence[GeneSites], parameters: GeneParameters, shared: Shared, sums: Floats | None
) -> Floats:
    """By branch, the slope and the curvature; and in a last row, the log likelihood."""
    sums = np.zeros((len(shared.length) + 1, 2)) if sums is None else sums
    sweep, every_node = new_sweep(shared.children), np.ones(len(shared.length), bool)
    for gene, rate, shape in zip(block, *parameters, strict=True):
        slopes = np.zeros((len(shared.length), 2))
        for engine in _slices(gene, rate, shape, shared, sweep):
            sums[-1, 0] += sweep_up(engine, sweep)
            sweep_down(engine, sweep, every_node, slopes)
        sums[:-1] += slopes * (rate, rate**2)
    return sums


def add_chain_slopes(
    block: Sequence[GeneSites],
    parameters: GeneParameters,
    shared: Shared,
    chains: Chains,
    sums: Floats | None,
) -> Floats:
    """The same by chain, with its gain in log likelihood in the last row."""
    sums = np.zeros((len(chains.sizes), CHAIN_BRANCHES + 1, 2)) if sums is None else sums
    found = _gains(block, parameters, shared, chains, len(chains.sizes))
    for rate, (gains, slopes) in zip(parameters.rate, found, strict=True):
        sums[:, -1, 0] += gains
        sums[:, :-1] += slopes * (rate, rate**2)
    return sums


def add_gains(
    block: Sequence[GeneSites],
    parameters: GeneParameters,
    counts: Floats,
    shared: Shared,
    chains: Chains,
    sums: Floats | None,
) -> Floats:
    """By chain, its gain under each column of gene counts; and last, the genes' squared gains."""
    sums = np.zeros((len(chains.sizes), counts.shape[1] + 1)) if sums is None else sums
    for gains, times in zip(gains_by_gene(block, parameters, shared, chains), counts, strict=True):
        sums[:, :-1] += np.outer(gains, times)
        sums[:, -1] += gains**2
    return sums


def gains_by_gene(
    block: Sequence[GeneSites], parameters: GeneParameters, shared: Shared, chains: Chains
) -> Floats:
    """By gene and chain."""
    return np.array([gains for gains, _ in _gains(block, parameters, shared, chains, 0)])


def _gains(
    block: Sequence[GeneSites],
    parameters: GeneParameters,
    shared: Shared,
    chains: Chains,
    with_slopes: int,
) -> Iterator[tuple[Floats, Floats]]:
    """For each gene, the chains' gains, and the derivatives of all of them or of none."""
    chains = Chains._make(np.require(array, requirements="W") for array in chains)
    sweep, no_slopes = new_sweep(shared.children), np.empty((0, 2))
    for gene, rate, shape in zip(block, *parameters, strict=True):
        gains, slopes = np.zeros(len(chains.sizes)), np.zeros((with_slopes, CHAIN_BRANCHES, 2))
        for engine in _slices(gene, rate, shape, shared, sweep):
            gains -= sweep_up(engine, sweep)
            sweep_down(engine, sweep, chains.wanted, no_slopes)
            add_chains(engine, sweep, chains, rate, gains, slopes)
        yield gains, slopes


def _slices(
    gene: GeneSites, rate: float, shape: int, shared: Shared, sweep: Sweep
) -> Iterator[Engine]:
    lay_on(sweep, gene.taxa, rate * shared.length)
    slots = slots_needed(len(gene.taxa), len(sweep.leaf))
    for patterns in gene.slices:
        yield new_engine(patterns, gene.model, shared.gamma_rates[shape], slots)


def _fit_gene(
    gene: GeneSites, rate: float, shape: int, shared: Shared, sweep: Sweep
) -> tuple[float, int]:
    engines = partial(_slices, gene, rate, shape, shared, sweep)
    only = list(engines()) if len(gene.slices) == 1 else []

    @cache
    def likelihood(trial_rate: float, trial_shape: int) -> float:
        total = 0.0
        for engine in only or engines():
            sweep.length[:] = trial_rate * shared.length
            set_rates(engine, shared.gamma_rates[trial_shape])
            total += sweep_up(engine, sweep)
        return total

    shape = best_shape(partial(likelihood, rate), shape, len(shared.gamma_rates))
    for _ in range(_MOST_RATE_STEPS):
        low, middle, high = (likelihood(rate * math.exp(k * _RATE_STEP), shape) for k in (-1, 0, 1))
        bend = 2 * middle - low - high
        step = _RATE_STEP * (high - low) / (2 * bend) if bend > 0 else np.sign(high - low)
        rate = float(np.clip(rate * math.exp(np.clip(step, -1, 1)), *RATES))
        if abs(step) < _RATE_STEP:
            break
    return rate, shape
