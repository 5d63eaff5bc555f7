"""The unit of the concatenated tree's lengths.

The likelihood fixes only each length times each rate. Lengths are given in substitutions per site
by the sites' mean rate. But a gene with a misaligned or foreign sequence is fitted a rate so high
that its branches are saturated, and one such gene can double that mean.
"""

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints

FAR_FASTER = 10  # times the median, beyond which a gene's rate is taken to be no true one


def mean_rate(
    rates: Floats, sites: Floats, gene: Ints, by_distances: Floats
) -> tuple[float, Bools]:
    """The sites' mean rate without the genes that are far faster than the rest, and those genes.

    `rates`, `sites` and `gene` are by partition. A gene is judged whole, since its third positions
    may well be ten times as fast as its second. It is also judged by the rate of its distances,
    which one bad sequence raises more.
    """
    size = np.bincount(gene, sites).astype(float)
    rate = np.bincount(gene, rates * sites) / size
    too_fast = _far_faster(rate, size) | _far_faster(by_distances, size)
    return float(np.average(rate[~too_fast], weights=size[~too_fast])), too_fast


def _far_faster(rate: Floats, size: Floats) -> Bools:
    order = np.argsort(rate, kind="stable")
    middle = np.searchsorted(np.cumsum(size[order]), size.sum() / 2, "right")
    return rate > FAR_FASTER * rate[order[middle]]
