"""What real collections lack: taxa in each gene, and the ends of sequences."""

import numpy as np

from phyloweave.core.arrays import Bools, Bytes, Floats

FEWEST_TAXA = 4  # Fewer have only one unrooted tree.
# Spreads of log coverage. They mimic the 69 taxa and 254 genes of Driskell et al. (2004).
_GENE_SPREAD, _TAXON_SPREAD = 1.05, 1.15
_COMPLETE = 0.25  # the share of sequences that have no gap
_FEWEST_SITES = 10  # what a distance needs by default


def uniform_presence(random: np.random.Generator, genes: int, taxa: int, deletion: float) -> Bools:
    """By gene and taxon. Each is deleted independently, but a gene keeps at least four."""
    sizes = np.maximum(random.binomial(taxa, 1 - deletion, genes), FEWEST_TAXA)
    return _choose(random, sizes, np.zeros(taxa))


def uneven_presence(random: np.random.Generator, genes: int, taxa: int, deletion: float) -> Bools:
    """Likewise, but a few genes and a few taxa are nearly complete, and most are rare."""
    from scipy.optimize import brentq

    most, shape = max((1 - deletion**8 / 2) * taxa, FEWEST_TAXA), _profile(random, genes)

    def sizes(level: float) -> Floats:
        return np.clip(np.exp(level + _GENE_SPREAD * shape), FEWEST_TAXA, most)

    mean = np.clip((1 - deletion) * taxa, sizes(-20).mean(), sizes(20).mean())
    level = brentq(lambda level: sizes(level).mean() - mean, -20, 20)
    return _choose(random, np.rint(sizes(level)), _TAXON_SPREAD * _profile(random, taxa))


def with_end_gaps(random: np.random.Generator, rows: Bytes, share: float) -> Bytes:
    """Staggered, as in sequences assembled from ESTs: most rows keep one stretch of their own.

    `share` is the expected share of residues lost, and must be below 3/4.
    """
    count, sites = rows.shape
    mean = share / (1 - _COMPLETE)
    lost = random.beta(5 * mean, 5 * (1 - mean), count) * (random.random(count) >= _COMPLETE)
    kept = np.clip(np.rint((1 - lost) * sites), min(_FEWEST_SITES, sites), sites)
    # Reads start from either end of a transcript, so stretches gather there.
    first = np.rint(random.beta(0.5, 0.5, count) * (sites - kept))
    offset = np.arange(sites) - first[:, None]
    return np.where((offset >= 0) & (offset < kept[:, None]), rows, np.uint8(ord("-")))


def _profile(random: np.random.Generator, count: int) -> Floats:
    """Evenly spaced normal quantiles, in a random order."""
    from scipy.special import ndtri

    return np.asarray(random.permutation(ndtri((np.arange(count) + 0.5) / count)))


def _choose(random: np.random.Generator, sizes: Floats, log_weight: Floats) -> Bools:
    """Each gene draws its taxa by weight, without replacement."""
    present = np.zeros((len(sizes), len(log_weight)), bool)
    for row, size in zip(present, sizes, strict=True):
        row[np.argsort(-log_weight - random.gumbel(size=len(row)))[: int(size)]] = True
    return present
