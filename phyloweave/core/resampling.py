"""The random draws of the gene bootstrap, which are the same for every analysis."""

import numpy as np

from phyloweave.core.arrays import Ints


def draw(seed: int, replicate: int, genes: int, taxa: int) -> tuple[Ints, Ints]:
    """A replicate's gene counts, and the order in which its taxa break ties.

    Both depend on nothing but the arguments. The order is random because a fixed one would
    resolve identical taxa in the same way every time, and give that accident full support.
    """
    random = np.random.default_rng([seed, replicate])
    counts = np.bincount(random.integers(genes, size=genes), minlength=genes)
    return counts, random.permutation(taxa)
