"""What the scan notices about a gene, for judgements that need the whole collection."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, condense
from phyloweave.core.distances.measure import Gene
from phyloweave.core.distances.plausibility import look_like_similarities
from phyloweave.core.sequences.alignment import Alignment
from phyloweave.core.sequences.sketch import Sketch, sketches
from phyloweave.core.trees.gene_tree import GeneTree, unrooted

_LONGEST = 5  # different lengths to three digits each: two genes do not share those by chance
_MOST_ROWS = 64  # of a matrix, whose largest distances are looked at


class Signs(NamedTuple):
    """Each kind of gene has some of them."""

    sketches: tuple[Sketch, ...] = ()
    longest: tuple[str, ...] = ()  # branches or distances, if enough differ
    zero_supports: int = 0  # the number of a tree's supports, if all are 0
    are_similarities: bool = False


def signs_of(gene: Gene) -> Signs:
    """In time linear in its size."""
    if isinstance(gene, Alignment):
        return Signs(tuple(sketches(gene.characters)))
    if isinstance(gene, GeneTree):
        supports = gene.support[gene.tree.leaves : -1]
        supports = supports[~np.isnan(supports)]
        longest = _longest(unrooted(gene.tree).length) if len(gene.names) > 3 else ()
        return Signs((), longest, 0 if supports.any() else len(supports))
    rows = sorted(range(len(gene.names)), key=gene.names.__getitem__)[:_MOST_ROWS]
    distance = gene.distance[np.ix_(rows, rows)]
    return Signs((), _longest(condense(distance)), 0, look_like_similarities(distance))


def _longest(values: Floats) -> tuple[str, ...]:
    rounded = tuple(f"{value:.3g}" for value in np.sort(values[values > 0])[-_LONGEST:].tolist())
    return rounded if len(set(rounded)) >= _LONGEST - 1 else ()
