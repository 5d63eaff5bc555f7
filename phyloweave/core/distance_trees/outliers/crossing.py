"""Tell an outlying sequence that is spoiled from one that may have crossed between lineages.

One that is misaligned or paralogous is far from every row. One that crossed is near its donor, and
other genes of the same taxon have gone the same way. Neither sign depends on the number of genes.
"""

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints, square
from phyloweave.core.supermatrix.matrix_block import MatrixBlock
from phyloweave.core.supermatrix.pairs import gene_values
from phyloweave.core.supermatrix.sdm.passes import Passes

_NEAR = 0.7  # of the distance that the tree expects
_PRIOR = 2.0  # differences, without which any short fragment would seem near
_FEWEST_GENES = 2
_SAME_WAY = 0.6  # Two donors are one lineage if they are so much nearer than the recipient is.


def have_crossed(passes: Passes, is_outlier: Bools, rate: Floats, paths: Floats) -> Bools:
    """By member, from the square matrix of the path lengths in the tree of all the genes."""
    spans = zip(passes.taxa, passes.genes, strict=True)
    by_block = [(np.flatnonzero(is_outlier[members]), rate[genes]) for members, genes in spans]
    donor = np.concatenate(list(passes.blocks.map(donors, by_block, paths)))
    members, donor = np.flatnonzero(is_outlier)[donor >= 0], donor[donor >= 0]
    taxon, crossed = passes.moments.taxon[members], np.zeros(len(is_outlier), bool)
    for recipient in np.unique(taxon):
        own = donor[taxon == recipient]
        alike = paths[np.ix_(own, own)] <= _SAME_WAY * paths[recipient, own]
        crossed[members[taxon == recipient]] = alike.sum(0) >= _FEWEST_GENES
    return crossed


def donors(block: MatrixBlock, members: Ints, rate: Floats, paths: Floats) -> Ints:
    """For some members, the taxon that each has come nearest to; -1 if it is near to none."""
    found = np.full(len(members), -1)
    for k, member in enumerate(members.tolist()):
        p = int(np.searchsorted(block.taxon_start, member, "right")) - 1
        first, end = block.taxon_start[p : p + 2]
        taxa = block.taxon[first:end]
        distance, sites = (square(v, len(taxa))[member - first] for v in gene_values(block, p))
        due = rate[p] * paths[block.taxon[member], taxa]
        share = (distance * sites + _PRIOR) / (due * sites + _PRIOR)
        if share.min() < _NEAR:
            found[k] = taxa[share.argmin()]
    return found
