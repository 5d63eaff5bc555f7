"""Genes' matrices in memory, packed into a ragged block for SDM."""

from typing import Any, NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints, starts


class MatrixBlock(NamedTuple):
    """Some genes' condensed matrices, end to end.

    Gene p has the taxa `taxon[taxon_start[p]:taxon_start[p + 1]]`, ascending indices into the
    supermatrix, and likewise its pairs. A hole has weight 0 and distance 0.
    """

    n_taxa: int
    taxon_start: Ints
    taxon: Ints
    pair_start: Ints
    distance: Floats
    weight: Floats
    excluded: Bools  # by member: those whose pairs count as holes; empty if there are none


def pair_weights(sizes: Ints, lengths: Floats, sites: Ints | None) -> Floats:
    """Each pair's shared sites where they are given and known, and else its gene's length."""
    if sites is not None and sites.all():
        return sites.astype(np.float32)
    weight = np.repeat(lengths.astype(np.float32), sizes * (sizes - 1) // 2)
    if sites is not None:
        np.copyto(weight, sites, "unsafe", where=sites > 0)
    return weight


def pack_block(n_taxa: int, sizes: Ints, taxon: Ints, distance: Floats, weight: Any) -> MatrixBlock:
    """Build a block from each gene's taxon count and ragged arrays with NaN for holes."""
    holes = np.isnan(distance)
    if holes.any():
        distance, weight = np.where(holes, 0, distance), np.where(holes, 0, weight)
    sizes = np.asarray(sizes, np.int64)
    return MatrixBlock(
        n_taxa,
        starts(sizes),
        taxon.astype(np.int64),
        starts(sizes * (sizes - 1) // 2),
        distance,
        weight,
        np.zeros(0, bool),
    )
