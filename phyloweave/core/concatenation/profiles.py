"""A profile of amino acids for each site: its posterior mean under a mixture (Wang et al. 2018).

Most sites accept only a few residues, so long branches reach the same one by chance more often than
one matrix expects. The mixture's classes are learned from the columns, and all exchanges within a
class are equally likely. Each site's posterior is taken on a guide tree, and then kept.
"""

from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bytes, Floats
from phyloweave.core.concatenation.block import Block
from phyloweave.core.concatenation.on_block import Rates, proteins_with_rates
from phyloweave.core.concatenation.visit import Outputs, Partition, Request, SiteRates
from phyloweave.core.concatenation.visitor import Visitor
from phyloweave.core.lanes import SINGLES, aligned_empty
from phyloweave.core.likelihood.engine import Tiles
from phyloweave.core.sequences.alignment import RESIDUES, from_codes
from phyloweave.core.sequences.columns import column_counts

STATES = len(RESIDUES["protein"])
_ROUNDS = 60  # of expectation and maximisation
_PRIOR = 0.02  # residues of each kind in each class
_RAREST = 1e-4  # frequency in a site's profile
_STEPS_PER_LOG = 25  # A frequency is stored as its logarithm, in one byte.
_TILES_AT_ONCE = 64  # each of which is repeated for every class


class Mixture(NamedTuple):
    """Classes of sites."""

    profiles: Floats  # by class and amino acid
    weights: Floats
    stretch: float  # of the guide's lengths, since the mixture sees changes that one matrix misses


class Sample(NamedTuple):
    """Some of the proteins' patterns, the padding included."""

    sites: Floats  # that have each
    values: Floats  # by pattern, whatever was asked of it


def sample_columns(block: Block, first: int, step: int) -> Sample:
    """One tile in `step`, with each column's counts of residues. `first` is the block's gene."""
    genes = block.genes(first).tolist()
    thinned = (_thinned(partition.tiles, genes[p], step) for p, partition in block.proteins.items())
    found = [Sample(tiles.counts, _residue_counts(tiles)) for tiles in thinned]
    return joined_samples(found, STATES)


def learn_profiles(columns: Sample, classes: int) -> Floats:
    """A mixture of multinomials on the variable columns, and last the overall frequencies.

    Relatives share residues by descent, so a count is damped by taking its square root.
    """
    varies = np.count_nonzero(columns.values, axis=1) > 1
    counts, sites = np.sqrt(columns.values[varies]), columns.sites[varies, None]
    overall = _as_frequencies(columns.sites @ columns.values + 1)
    if not len(counts):
        return overall[None]
    seeds = np.random.default_rng(0).choice(len(counts), classes - 1)
    profiles, weights = _as_frequencies(counts[seeds] + STATES * overall / 4), np.ones(classes - 1)
    for _ in range(_ROUNDS):
        members = sites * posteriors(counts @ np.log(profiles).T, weights)
        profiles, weights = _as_frequencies(members.T @ counts + _PRIOR), members.sum(0) + 1
    return np.vstack([profiles, overall])


def posteriors(log_likelihoods: Floats, weights: Floats) -> Floats:
    """By pattern, the probability of each class."""
    odds = np.exp(log_likelihoods - log_likelihoods.max(1, keepdims=True)) * weights
    return odds / odds.sum(1, keepdims=True)


def sample_likelihoods(
    block: Block, rates: Rates, first: int, step: int, request: Request, profiles: Floats | None
) -> Sample:
    """The log likelihoods of one tile in `step`: under each class, or under the genes' models."""
    visitor, found = Visitor(request), []
    genes = block.genes(first).tolist()
    for p, whole, site_rates in proteins_with_rates(block, rates):
        part = whole._replace(tiles=_thinned(whole.tiles, genes[p], step))
        if not len(part.tiles.counts):
            continue
        if profiles is None:
            values = site_log_likelihoods(visitor, part, site_rates)[:, None]
        else:
            values = np.concatenate(list(_by_class(visitor, part, site_rates, profiles)))
        found.append(Sample(part.tiles.counts, values))
    return joined_samples(found, 1 if profiles is None else len(profiles))


def joined_samples(samples: list[Sample], width: int) -> Sample:
    """End to end, even if there are none."""
    sites, values = zip(Sample(np.empty(0), np.empty((0, width))), *samples, strict=True)
    return Sample(np.concatenate(sites), np.concatenate(values))


def site_profiles(block: Block, rates: Rates, request: Request, mixture: Mixture) -> Bytes:
    """Those of all the block's protein patterns in turn, as they are stored."""
    visitor, found = Visitor(request), [np.empty((0, STATES), np.uint8)]
    for _, partition, site_rates in proteins_with_rates(block, rates):
        for by_class in _by_class(visitor, partition, site_rates, mixture.profiles):
            mean = np.maximum(posteriors(by_class, mixture.weights) @ mixture.profiles, _RAREST)
            found.append(np.rint(-_STEPS_PER_LOG * np.log(mean)).astype(np.uint8))
    return np.concatenate(found)


def with_profiles(block: Block, stored: Bytes) -> Block:
    """The same genes, with what `site_profiles` found for them."""
    other, at = copy(block), 0
    other.proteins = {}
    for p, partition in block.proteins.items():
        own = frequencies_of(stored[at : (at := at + len(partition.tiles.counts))])
        other.proteins[p] = partition._replace(tiles=partition.tiles._replace(profiles=_tiled(own)))
    return other


def frequencies_of(stored: Bytes) -> Floats:
    """By pattern and amino acid."""
    return _as_frequencies(np.exp(stored / np.float32(-_STEPS_PER_LOG)))


def _as_frequencies(counts: Floats) -> Floats:
    return counts / counts.sum(-1, keepdims=True)


def _tiled(by_pattern: Floats) -> Floats:
    tiled = aligned_empty((by_pattern.size // (STATES * SINGLES), STATES, SINGLES), np.float32)
    tiled[:] = by_pattern.reshape(-1, SINGLES, STATES).transpose(0, 2, 1)
    return tiled


def _residue_counts(tiles: Tiles) -> Floats:
    codes = np.minimum(tiles.codes, STATES)
    return column_counts(from_codes(codes, "protein")).astype(float)


def _thinned(tiles: Tiles, gene: int, step: int) -> Tiles:
    """The tiles run from slow to fast, so each gene starts at another."""
    is_taken = (np.arange(len(tiles.counts)) // SINGLES + gene) % step == 0
    return tiles._replace(codes=tiles.codes.compress(is_taken, 1), counts=tiles.counts[is_taken])


def site_log_likelihoods(visitor: Visitor, partition: Partition, site_rates: SiteRates) -> Floats:
    """That of each pattern of a protein, the padding included."""
    found = np.zeros(len(partition.tiles.counts))
    visitor.protein(partition, site_rates, Outputs(site_log_likelihoods=found))
    return found


def _by_class(
    visitor: Visitor, partition: Partition, site_rates: SiteRates, profiles: Floats
) -> Iterator[Floats]:
    """Runs of the patterns' log likelihoods by class. One visit takes a copy for each class."""
    codes, counts, sets, _ = partition.tiles
    for at in range(0, len(counts), _TILES_AT_ONCE * SINGLES):
        run = slice(at, at + _TILES_AT_ONCE * SINGLES)
        own = _tiled(np.repeat(profiles.astype(np.float32), len(counts[run]), axis=0))
        times = len(profiles)
        copies = Tiles(np.tile(codes[:, run], times), np.tile(counts[run], times), sets, own)
        found = site_log_likelihoods(visitor, partition._replace(tiles=copies), site_rates)
        yield found.reshape(len(profiles), -1).T
