"""From one matrix to its tree, by any method and refinement."""

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.distances.filling import fill_by_four_points, fill_from_tree
from phyloweave.core.joining.loop import agglomerate
from phyloweave.core.minimum_evolution.insertion import insert_greedily
from phyloweave.core.minimum_evolution.search import refine
from phyloweave.core.options import AGGLOMERATIVE, TreeOptions
from phyloweave.core.stc.cluster import cluster_triplets
from phyloweave.core.trees.tree import Tree


def infer_tree(distance: Floats, variance: Floats | None, options: TreeOptions) -> Tree:
    """The unrooted tree of a square matrix whose known distances connect all its taxa."""
    if len(distance) == 1:  # A replicate can lose every distance.
        return Tree(np.array([1, -1]), np.zeros(2), 1)
    if len(distance) < 4:
        return agglomerate(distance, variance, options._replace(method="nj"))
    tree = agglomerate(distance, variance, options) if options.method in AGGLOMERATIVE else None
    if tree and not options.needs_every_distance:
        return tree
    complete = completed(distance, variance, options, tree if options.method == "mvr" else None)
    if options.method == "stc":
        tree = cluster_triplets(complete, options.representatives)
    tree = tree or insert_greedily(complete, balanced=options.method == "bme")
    # Estimates of missing distances mislead NNI more than they help, if the genes are to follow.
    if options.refine != "none" and not (options.refine == "genes" and np.isnan(distance.sum())):
        tree = refine(tree, complete, options.refine)
    return tree if options.keep_negative else tree._replace(length=np.maximum(tree.length, 0))


def completed(
    distance: Floats, variance: Floats | None, options: TreeOptions, mvr: Tree | None = None
) -> Floats:
    """The matrix without holes. What the four-point rule cannot fill comes from the MVR* tree."""
    filled: Floats = np.ascontiguousarray(distance, np.float64)
    if options.fill == "four-point" and np.isnan(filled.sum()):
        filled = fill_by_four_points(filled)
    if np.isnan(filled.sum()):
        first = mvr or agglomerate(distance, variance, options._replace(method="mvr"))
        filled = fill_from_tree(filled, first)
    return filled
