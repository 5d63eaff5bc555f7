"""The unit of the concatenated tree's lengths.

The likelihood fixes only each length times each rate. Lengths are given in substitutions per site
by the sites' mean rate. But a gene with a misaligned or foreign sequence is fitted a rate so high
that its branches are saturated, and one such gene can double that mean.
"""

import numpy as np

from phyloweave.core.arrays import Floats, Ints

FAR_FASTER = 10  # times the median, beyond which a gene's rate is taken to be no true one


def mean_rate(rates: Floats, sites: Floats, gene: Ints) -> tuple[float, list[int]]:
    """The sites' mean rate without the genes that are far faster than the rest, and those genes.

    The arguments are by partition. A gene is judged whole, since its third positions may well be
    ten times as fast as its second.
    """
    size = np.bincount(gene, sites)
    rate = np.bincount(gene, rates * sites) / size
    order = np.argsort(rate, kind="stable")
    median = rate[order][np.searchsorted(np.cumsum(size[order]), size.sum() / 2)]
    usual = rate <= FAR_FASTER * median
    too_fast = [g for g in order[::-1].tolist() if not usual[g]]
    return float(np.average(rate[usual], weights=size[usual])), too_fast
