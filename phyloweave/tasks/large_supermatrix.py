"""One band of a large run's supermatrix, from all the genes' trees in turn."""

from collections.abc import Sequence

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.coalescent.weights import Weighting, branch_supports
from phyloweave.core.supermatrix.from_trees import add_rows, averages
from phyloweave.tasks.passes import Loader


def band_of(
    rows: range,
    loaders: Sequence[Loader],
    genes: Sequence[slice],
    n: int,
    weight: Floats,
    rate: Floats,
    by_nodes: Weighting | None,
) -> tuple[Floats, Floats, Ints]:
    """As `averages` gives. `by_nodes`, an inner branch counts its support, and not its length."""
    sums = np.zeros((len(rows), n, 4), np.float32)
    for load, own in zip(loaders, genes, strict=True):
        sizes, heavy = np.diff((block := load()).node_start), weight[own]
        if by_nodes:
            length = np.where(block.taxon >= 0, 1, branch_supports(block, by_nodes.scale))
        else:
            length = block.length / np.repeat(rate[own], sizes)
            gene = np.repeat(np.arange(len(sizes)), sizes)
            heavy = heavy * (np.bincount(gene, ~np.isnan(length), len(sizes)) > 0)
        add_rows(block, length, heavy, rows.start, sums)
    return averages(sums, rows.start)
