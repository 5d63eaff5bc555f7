"""Estimate how many constant sites were left out of genes that have only variable ones.

Lewis (2001) divides each site's likelihood by the chance that a site varies. At its peak, that
gives the same tree and lengths as the plain likelihood does once the constant sites that it expects
are put back. So their number is sought here, and all later work sees an ordinary alignment.
"""

import math
from collections.abc import Sequence

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.likelihood.gene_tree import (
    climb,
    first_branches,
    sampling_step,
    slots_for,
    start_of,
)
from phyloweave.core.likelihood.model_fitting import GeneModel
from phyloweave.core.likelihood.patterns import (
    MOST_CONSTANT,
    STATE_SETS,
    Patterns,
    UsableRows,
    site_patterns,
    with_constant_sites,
)
from phyloweave.core.likelihood.pruning import Branches, tree_likelihood
from phyloweave.core.options import LikelihoodOptions

_FEWEST = 1 / 16  # for each variable site
_STEPS_PER_DOUBLING = 4  # The estimate is rounded to these, so that a new gene seldom changes it.
# Under gamma rates the number is hardly bounded, as slow sites can stand in for any of it.
_ONE_RATE = LikelihoodOptions(estimate_gamma=False)
_ROUNDS = 3  # of fitting a gene's model and lengths


def estimate_constant_sites(genes: Sequence[UsableRows]) -> Floats:
    """Those of each residue, for each variable site. The genes share an alphabet, and the sum."""
    from scipy.optimize import minimize_scalar

    variable = [_variable_patterns(rows) for rows in genes]
    trees = [first_branches(start_of(rows.encoded).tree) for rows in genes]
    residues = np.sum([rows.encoded.composition for rows in genes], axis=0) + 1
    shares = residues / residues.sum()

    def unlikeliness(doublings: float) -> float:
        return -sum(
            _lewis(patterns, 2**doublings * shares, tree, slots_for(rows))
            for rows, patterns, tree in zip(genes, variable, trees, strict=True)
            if len(patterns.counts)
        )

    bounds, options = np.log2([_FEWEST, MOST_CONSTANT]), {"xatol": 1 / _STEPS_PER_DOUBLING}
    best = minimize_scalar(unlikeliness, bounds=bounds, options=options).x
    rounded = 2 ** (round(best * _STEPS_PER_DOUBLING) / _STEPS_PER_DOUBLING)
    return np.asarray(rounded * np.round(shares, 2))


def _variable_patterns(rows: UsableRows) -> Patterns:
    """Those that vary however their ambiguities are read."""
    sample = rows.characters[:, :: sampling_step(rows)]
    codes, counts, alphabet = site_patterns(sample, rows.encoded.alphabet)
    varies = STATE_SETS[alphabet].astype(bool)[codes].min(0).sum(1) == 0
    return Patterns(codes.compress(varies, axis=1), counts[varies], alphabet)


def _lewis(variable: Patterns, constant: Floats, tree: Branches, slots: int) -> float:
    """The conditional log likelihood, once the tree is fitted with these constant sites."""
    model = GeneModel([with_constant_sites(variable, constant)], slots, _ONE_RATE)
    model.fit_roughly(tree)
    climb(model.engine, tree)
    for _ in range(_ROUNDS):
        model.improve(tree)
    tree_likelihood(model.engine, tree)
    by_pattern, last = model.engine.sites.log_likelihood.ravel().astype(float), len(variable.counts)
    varying = 1 - np.exp(by_pattern[last : last + len(constant)]).sum()
    return float(variable.counts @ (by_pattern[:last] - math.log(varying)))
