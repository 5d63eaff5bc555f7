"""What a pass does to one block of genes."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.concatenation.kernels import (
    CHAIN_BRANCHES,
    Chains,
    Sweep,
    add_chains,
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
    found = [_fit_gene(*gene, shared) for gene in zip(block, now.rate, now.shape, strict=True)]
    return GeneParameters(*map(np.array, zip(*found, strict=True)))


def add_slopes(
    block: Sequence[GeneSites], parameters: GeneParameters, shared: Shared, sums: Floats | None
) -> Floats:
    """By branch, the slope and the curvature; and in a last row, the log likelihood."""
    sums = np.zeros((len(shared.length) + 1, 2)) if sums is None else sums
    for gene, rate, shape in zip(block, *parameters, strict=True):
        slopes = np.zeros((len(shared.length), 2))
        for engine, sweep in _slices(gene, rate, shape, shared):
            sums[-1, 0] += sweep_up(engine, sweep)
            sweep_down(engine, sweep, slopes)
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
    for gene, rate, shape in zip(block, *parameters, strict=True):
        slopes = np.zeros((len(chains.sizes), CHAIN_BRANCHES, 2))
        sums[:, -1, 0] += _gains(gene, rate, shape, shared, chains, slopes)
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
    no_slopes, genes = np.empty((0, 0, 2)), zip(block, *parameters, strict=True)
    return np.array([_gains(*gene, shared, chains, no_slopes) for gene in genes])


def _gains(
    gene: GeneSites, rate: float, shape: int, shared: Shared, chains: Chains, slopes: Floats
) -> Floats:
    gains = np.zeros(len(chains.sizes))
    chains = Chains._make(np.require(array, requirements="W") for array in chains)
    for engine, sweep in _slices(gene, rate, shape, shared):
        gains -= sweep_up(engine, sweep)
        sweep_down(engine, sweep, np.empty((0, 2)))
        add_chains(engine, sweep, chains, rate, gains, slopes)
    return gains


def _slices(
    gene: GeneSites, rate: float, shape: int, shared: Shared
) -> Iterator[tuple[Engine, Sweep]]:
    sweep = new_sweep(shared.children, gene.taxa)
    sweep.length[:] = rate * shared.length
    slots = slots_needed(len(gene.taxa), len(sweep.leaf))
    for patterns in gene.slices:
        yield new_engine(patterns, gene.model, shared.gamma_rates[shape], slots), sweep


def _fit_gene(gene: GeneSites, rate: float, shape: int, shared: Shared) -> tuple[float, int]:
    def likelihoods(trials: Sequence[tuple[float, int]]) -> Floats:
        totals = np.zeros(len(trials))
        for engine, sweep in _slices(gene, rate, shape, shared):
            for k, (trial_rate, trial_shape) in enumerate(trials):
                sweep.length[:] = trial_rate * shared.length
                set_rates(engine, shared.gamma_rates[trial_shape])
                totals[k] += sweep_up(engine, sweep)
        return totals

    shape = best_shape(lambda row: likelihoods([(rate, row)])[0], shape, len(shared.gamma_rates))
    for _ in range(_MOST_RATE_STEPS):
        low, middle, high = likelihoods(
            [(rate * math.exp(k * _RATE_STEP), shape) for k in (-1, 0, 1)]
        )
        bend = 2 * middle - low - high
        step = _RATE_STEP * (high - low) / (2 * bend) if bend > 0 else np.sign(high - low)
        rate = float(np.clip(rate * math.exp(np.clip(step, -1, 1)), *RATES))
        if abs(step) < _RATE_STEP:
            break
    return rate, shape
