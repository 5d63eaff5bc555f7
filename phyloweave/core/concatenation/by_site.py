"""What needs each site's own likelihood: samples of the sites, and their scatter among trees."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.concatenation.block import Block
from phyloweave.core.concatenation.on_block import Rates
from phyloweave.core.concatenation.visit import Outputs, Request
from phyloweave.core.concatenation.visitor import Visitor
from phyloweave.core.lanes import SINGLES
from phyloweave.core.likelihood.engine import Tiles

_TILES_AT_ONCE = 128
_TELLING = 300  # patterns


class Draws(NamedTuple):
    """Some replicates of the sites. The same seed gives the same ones under every tree."""

    seed: tuple[int, ...]
    replicates: int
    genes: Ints | None = None  # by gene and replicate, how often it was drawn before its sites


class Scatter(NamedTuple):
    """How the sites' log likelihoods differ among some trees."""

    products: Floats  # by two trees, summed over all the sites
    gains: Floats  # by tree, of the patterns that tell them apart most
    counts: Floats  # the sites that have each of those


def add_site_samples(
    block: Block, rates: Rates, first: int, request: Request, draws: Draws, sums: Floats | None
) -> Floats:
    """By replicate: the tree's log likelihood, and then each trial's. `first` is the block's gene.

    A site is drawn a Poisson number of times, so that no block needs to know of another.
    """
    sums = np.zeros((1 + len(request.paths.sizes), draws.replicates)) if sums is None else sums
    for (gene, *run), counts, values in _site_log_likelihoods(block, rates, request):
        random = np.random.default_rng([*draws.seed, first + gene, *run])
        times = np.ones(draws.replicates) if draws.genes is None else draws.genes[first + gene]
        sums += values @ random.poisson(np.outer(times, counts)).T
    return sums


def add_scatter(
    block: Block, rates: Sequence[Rates], requests: Sequence[Request], total: Scatter | None
) -> Scatter:
    """That of each tree's gains over the first."""
    k = len(requests)
    total = total or Scatter(np.zeros((k, k)), np.empty((0, k)), np.empty(0))
    by_tree = (_site_log_likelihoods(block, *each) for each in zip(rates, requests, strict=True))
    for runs in zip(*by_tree, strict=True):
        values, counts = np.vstack([run[2] for run in runs]), runs[0][1]
        gains = (values - values[0]).T
        total = joined_scatter(total, Scatter(gains.T * counts @ gains, gains, counts))
    return total


def joined_scatter(first: Scatter, second: Scatter) -> Scatter:
    """That of both sets of sites."""
    gains, counts = np.vstack([first.gains, second.gains]), np.append(first.counts, second.counts)
    kept = np.argsort(-(abs(gains).max(1) * (counts > 0)), kind="stable")[:_TELLING]
    return Scatter(first.products + second.products, gains[kept], counts[kept])


def _site_log_likelihoods(
    block: Block, rates: Rates, request: Request
) -> Iterator[tuple[tuple[int, int, int], Floats, Floats]]:
    """For each run of patterns: its place, its counts, and a row for the tree and each trial."""
    visitor, trials = Visitor(request), len(request.paths.sizes)
    places = [
        (gene, part) for gene, size in enumerate(block.sizes.tolist()) for part in range(size)
    ]
    for p, (place, partition) in enumerate(zip(places, block, strict=True)):
        own = rates.of(slice(p, p + 1))
        codes, counts, sets, profiles = partition.tiles
        for tile in range(0, len(counts) // SINGLES, _TILES_AT_ONCE):
            run = slice(tile * SINGLES, (tile + _TILES_AT_ONCE) * SINGLES)
            tiles = Tiles(codes[:, run].copy(), counts[run], sets, profiles[tile:][:_TILES_AT_ONCE])
            values = np.full((1 + trials, len(tiles.counts)), np.nan)
            out = Outputs(values[0], gains=np.zeros((trials, 2)), by_path=values[1:])
            visitor.each(Block([[partition._replace(tiles=tiles)]]), own.gamma, own.cat, out)
            values[np.isnan(values[:, 0])] = values[0]  # the trials that are nothing to it
            yield (*place, tile), tiles.counts.astype(float), values
