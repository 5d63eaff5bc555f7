"""Find the tree with the best weighted quartet score, and bootstrap it."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.coalescent.search import replicate_topologies
from phyloweave.core.distance_trees.species_tree import Estimate, Replicate, main_tree
from phyloweave.core.trees.constraint import UNCONSTRAINED, Constraint
from phyloweave.core.trees.topology import topology_of, tree_of_topology
from phyloweave.core.trees.tree import Tree
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import distance_tree, linkage, supermatrix, tree_passes


class Coalescent(NamedTuple):
    """The tree; and by their analyses, it and the distance tree that it started from."""

    estimate: Estimate
    trees: dict[str, Tree]
    # The same without any constraint, which so has no say in the choice or the site profiles.
    free: dict[str, Tree]


def _search(run: Run) -> Coalescent:
    constraint, taxa = run.collection.constraint, np.arange(n := len(run.collection.taxa))
    is_drawn = "coalescent" in run.analyses and run.units > 1 and not run.plan.is_large
    total, passes = run.settings.bootstrap if is_drawn else 0, run[tree_passes.STAGE].quartets
    run.meter.expect(1 + total)
    trees = free = _from(run, run[distance_tree.STAGE], constraint)
    if constraint.splits:
        start = main_tree(run[supermatrix.STAGE].combined, n, run.tree_options, UNCONSTRAINED)
        free = _from(run, start, UNCONSTRAINED)
    run.meter.advance(1)
    best, replicates = topology_of(trees["coalescent"]), list[Replicate]()
    for found in replicate_topologies(passes, best, run.settings.seed, total, constraint):
        bare = tree_of_topology(found, taxa, n)
        replicates.append((bare._replace(length=np.full(len(bare.parent), np.nan)), taxa))
        run.meter.advance(1)
    return Coalescent(Estimate(trees["coalescent"], replicates), trees, free)


def _from(run: Run, start: Tree, constraint: Constraint) -> dict[str, Tree]:
    known = None if run.collection.constraint.splits else run[linkage.STAGE]
    best = known or linkage.best_topology(run, start, constraint)
    bare = tree_of_topology(best, np.arange(start.leaves), start.leaves)
    tree = run[supermatrix.STAGE].combined.with_lengths(bare, run.settings.keep_negative)
    return {"distance": start, "coalescent": tree}


def _applies(run: Run) -> bool:
    return run.analyses != ["distance"]


STAGE = Stage("coalescent", "Searching for the coalescent tree", _search, _applies, share=10)
