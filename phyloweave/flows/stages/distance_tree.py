"""Build the tree of the supermatrix."""

import numpy as np

from phyloweave.core.distance_trees.species_tree import main_tree
from phyloweave.core.trees.tree import Tree
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import distances, supermatrix


def _build(run: Run) -> Tree:
    settings, collection, combined = run.settings, run.collection, run[supermatrix.STAGE].combined
    can_draw = len(collection.used) > 1 or settings.resample != "genes"
    replicates = settings.bootstrap if can_draw else 0
    has_holes = bool(np.isnan(combined.layers[0].distance).any())
    run[distances.STAGE].announce(has_holes, replicates)
    run.meter.pulse()
    return main_tree(combined, len(collection.taxa), run.tree_options, collection.constraint)


STAGE = Stage("tree", "Building the tree", _build, share=5)
