"""Look for the signs of a systematic error: long branches, odd composition, and the model's say."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats
from phyloweave.core.trees.differences import changed_splits
from phyloweave.core.trees.long_branches import long_taxa
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import composition, concatenation, supermatrix, supports
from phyloweave.results import bias
from phyloweave.results.choice import GIVEN


class Bias(NamedTuple):
    """By taxon of the trees."""

    long_branch: Bools
    composition_p: Floats  # NaN without a concatenation


def _look(run: Run) -> Bias:
    trees = {name: measured.binary for name, measured in run[supports.STAGE].items()}
    taxa = run.collection.taxa
    is_long, p = np.zeros(len(taxa), bool), np.full(len(taxa), np.nan)
    tree, combined = next(iter(trees.values())), run[supermatrix.STAGE].combined
    if GIVEN in trees:  # Its own lengths may be in any unit.
        tree = combined.with_lengths(tree, keep_negative=False)
    if run.has_lengths:
        is_long = long_taxa(trees.get("concatenation", tree))
    loose = next(iter(run[supports.STAGE].values())).loose
    if "alignments" in run.plan.kinds and list(trees) != ["distance"]:
        run.warn(*bias.long_branch_warnings(tree, is_long, taxa, loose))
    if concatenated := run.get(concatenation.STAGE):
        shares, best = run[composition.STAGE].composition, concatenated.estimate.tree
        p = shares.p
        run.warn(*bias.composition_warnings(shares, taxa))
        if plain := concatenated.plain:
            run.warn(*bias.model_warnings(plain, best, taxa))
            run.record.model_dependent_branches = len(changed_splits(plain, best))
    return Bias(is_long, p)


STAGE = Stage("bias", "Looking for signs of bias", _look)
