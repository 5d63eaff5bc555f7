"""What a pass does to one block of genes."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.concatenation.kernels import CHAIN_BRANCHES, Chains, new_sweep, no_chains
from phyloweave.core.concatenation.visit import NO_SUMS, GeneSites, Sums, room_for, visit
from phyloweave.core.likelihood.bands import band_rates, is_worth_banding, slowest_first
from phyloweave.core.likelihood.models import best_shape, model_for
from phyloweave.core.likelihood.patterns import STATE_SETS, Patterns
from phyloweave.core.options import LikelihoodOptions

_RATE_STEP = 0.2  # of the logarithm, between the three points of a parabola
_MOST_RATE_STEPS = 8  # of at most a factor of e each
RATES = 1e-3, 1e3  # A gene that does not vary, or is saturated, would run off for ever.

Visit = Callable[[GeneSites, float, Floats, bool, Sums], float]  # the last arguments of `visit`


class GeneParameters(NamedTuple):
    """By gene."""

    rate: Floats
    shape: Ints  # a row of the table of gamma rates
    band_rates: Floats  # and by band; 0 where bands would save little

    def of(self, genes: slice) -> "GeneParameters":
        return GeneParameters._make(array[genes] for array in self)


class Shared(NamedTuple):
    """What a pass gives to all the genes."""

    children: Ints
    length: Floats
    gamma_rates: Floats  # by shape and category
    banded: bool  # whether the genes that gain by it have one rate for each site


def gene_sites(
    patterns: Patterns, taxa: Ints, place: Ints, options: LikelihoodOptions
) -> GeneSites:
    """`place` has each taxon's in the drawing of any good tree."""
    order = np.argsort(place[taxa])
    model = model_for(patterns, order, options)
    if is_worth_banding(model):
        patterns = slowest_first(patterns, order)
    codes, counts, alphabet = patterns
    codes = np.vstack([codes, np.full(len(counts), len(model.values), np.uint8)])
    return GeneSites(codes, counts, STATE_SETS[alphabet], taxa.astype(np.int64), model)


def fit_genes(block: Sequence[GeneSites], now: GeneParameters, shared: Shared) -> GeneParameters:
    """Each gene's best rate and gamma shape, on lengths that stay as they are."""
    visiting = _visiting(block, shared, no_chains(len(shared.length), wanted=False))
    genes = zip(block, now.rate, now.shape, strict=True)
    found = [_fit_gene(*gene, shared.gamma_rates, visiting) for gene in genes]
    return GeneParameters(*map(np.array, zip(*found, strict=True)))


def add_slopes(
    block: Sequence[GeneSites], parameters: GeneParameters, shared: Shared, sums: Floats | None
) -> Floats:
    """By branch, the slope and the curvature; and in a last row, the log likelihood."""
    sums = np.zeros((len(shared.length) + 1, 2)) if sums is None else sums
    visiting = _visiting(block, shared, no_chains(len(shared.length), wanted=True))
    slopes = NO_SUMS._replace(slopes=sums[:-1])
    for gene in _modelled(block, parameters, shared):
        sums[-1, 0] += visiting(*gene, slopes)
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
    for gains in _gains(block, parameters, shared, chains, sums):
        sums[:, -1, 0] += gains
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
    gains = gains_by_gene(block, parameters, shared, chains)
    sums[:, :-1] += np.einsum("gc,gr->cr", gains, counts)
    sums[:, -1] += (gains**2).sum(0)
    return sums


def gains_by_gene(
    block: Sequence[GeneSites], parameters: GeneParameters, shared: Shared, chains: Chains
) -> Floats:
    """By gene and chain."""
    return _gains(block, parameters, shared, chains, NO_SUMS.chain_slopes)


def _gains(
    block: Sequence[GeneSites],
    parameters: GeneParameters,
    shared: Shared,
    chains: Chains,
    slopes: Floats,
) -> Floats:
    visiting, gains = _visiting(block, shared, chains), np.zeros((len(block), len(chains.sizes)))
    for gene, own in zip(_modelled(block, parameters, shared), gains, strict=True):
        visiting(*gene, Sums(NO_SUMS.slopes, own, slopes, NO_SUMS.bands))
    return gains


def _visiting(block: Sequence[GeneSites], shared: Shared, chains: Chains) -> Visit:
    """What a cluster sends may be read-only, for which the kernel would be compiled again."""
    room = room_for(max(len(gene.model.values) for gene in block), len(shared.children) + 2)
    chains = Chains._make(np.require(array, requirements="W") for array in chains)
    return partial(visit, room, new_sweep(shared.children), np.array(shared.length), chains)


def _modelled(
    block: Sequence[GeneSites], parameters: GeneParameters, shared: Shared
) -> Iterator[tuple[GeneSites, float, Floats, bool]]:
    """Each gene with its rate, its sites' rates, and whether those are of bands."""
    for gene, rate, shape, of_bands in zip(block, *parameters, strict=True):
        banded = shared.banded and bool(of_bands[0])
        yield gene, rate, np.array(of_bands if banded else shared.gamma_rates[shape]), banded


def _fit_gene(
    gene: GeneSites, rate: float, shape: int, gamma_rates: Floats, visiting: Visit
) -> tuple[float, int, Floats]:
    @cache
    def trial(rate: float, shape: int) -> tuple[float, Floats]:
        sums = Sums(*NO_SUMS[:-1], bands=np.zeros((gamma_rates.shape[1], 2)))
        return visiting(gene, rate, np.array(gamma_rates[shape]), False, sums), sums.bands

    shape = best_shape(lambda shape: trial(rate, shape)[0], shape, len(gamma_rates))
    for _ in range(_MOST_RATE_STEPS):
        (low, _), (middle, bands), (high, _) = (
            trial(rate * math.exp(k * _RATE_STEP), shape) for k in (-1, 0, 1)
        )
        bend = 2 * middle - low - high
        step = _RATE_STEP * (high - low) / (2 * bend) if bend > 0 else np.sign(high - low)
        rate = min(max(rate * math.exp(min(max(step, -1), 1)), RATES[0]), RATES[1])
        if abs(step) < _RATE_STEP:
            break
    return rate, shape, band_rates(bands) * is_worth_banding(gene.model, len(bands))
