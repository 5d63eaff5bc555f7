"""Build the tree of the supermatrix."""

from phyloweave.core.distance_trees.species_tree import main_tree
from phyloweave.core.options import TreeOptions
from phyloweave.core.trees.tree import Tree
from phyloweave.flows.stage import Findings, Run, Stage
from phyloweave.flows.stages import distances, scan, supermatrix


def _build(run: Run, options: TreeOptions) -> tuple[Tree, Findings]:
    run.meter.pulse()
    collection, combined = run[distances.STAGE].collection, run[supermatrix.STAGE].combined
    return main_tree(combined, len(collection.taxa), options, collection.constraint), Findings()


STAGE = Stage(
    name="tree",
    title="Building the tree",
    share=5,
    settings=lambda settings, run: run[scan.STAGE].tree_options(settings),
    compute=_build,
)
