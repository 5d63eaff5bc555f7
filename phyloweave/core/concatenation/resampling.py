"""Replicates of the concatenated tree, from resampling the genes' likelihoods.

Nothing is fitted again. A replicate weighs each gene's gain from every close rearrangement by how
often it drew that gene, and makes those that come out ahead (after Kishino et al. 1990).
"""

from collections.abc import Iterator

import numpy as np

from phyloweave.core.concatenation.phylogram import Phylogram
from phyloweave.core.concatenation.search import Search
from phyloweave.core.support.bootstrap import draw

_BATCH = 500  # replicates in a pass, whose result grows with them


def replicate_trees(search: Search, tree: Phylogram, seed: int, total: int) -> Iterator[Phylogram]:
    """Each arrangement is chosen in proportion to its likelihood, by Gumbel noise on its log.

    Taking the best outright would give full support to a lead of a hundredth of a log unit, as long
    as it came from the one gene that has a say.
    """
    if not total:
        return
    passes, genes = search.passes, len(search.passes.parameters.rate)
    trials = search.trials(tree, search.close(tree, regrafts=True))
    branch = [tree.node[trial.chain.lost[0]] for trial in trials]
    by_chain = {trial.chain: trial for trial in trials}
    for first in range(0, total, _BATCH):
        numbers = range(first, min(first + _BATCH, total))
        counts = np.column_stack([draw(seed, number, genes, tree.n)[0] for number in numbers])
        for number, gains in zip(
            numbers, passes.gains(tree, trials, counts.astype(float)).T, strict=False
        ):
            random = np.random.default_rng([seed, number, 2])
            lead = (
                gains
                + random.gumbel(size=len(trials))
                - random.gumbel(size=len(tree.splits))[branch]
            )
            ahead = (trials[c].chain for c in np.argsort(-lead) if lead[c] > 0)
            yield tree.rearranged(by_chain[chain] for chain in tree.apart(ahead))
