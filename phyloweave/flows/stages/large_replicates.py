"""Bootstrap the one tree of a large run that was chosen."""

import numpy as np

from phyloweave.core.coalescent.large_search import large_replicates
from phyloweave.core.distance_trees.species_tree import Replicate
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import choice, coalescent, concatenation, tree_passes


def _resample(run: Run) -> dict[str, list[Replicate]]:
    """Under the name of its analysis."""
    chosen, settings = run[choice.STAGE], run.settings
    run.meter.pulse()
    if chosen == "concatenation":
        drawn = concatenation.to_draw(run, choice.evidence_of(run).decisive)
        return {chosen: run[concatenation.STAGE].resampled(drawn)}
    tree, total = run[coalescent.STAGE].estimate.tree, settings.bootstrap * (run.units > 1)
    found = large_replicates(run[tree_passes.STAGE].quartets, tree, settings.seed, total)
    return {chosen: [(each, np.arange(tree.leaves)) for each in found]}


STAGE = Stage("bootstrap", "Bootstrapping", _resample, lambda run: run.plan.is_large, share=10)
