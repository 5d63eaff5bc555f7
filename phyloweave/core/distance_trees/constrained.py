"""A first tree that meets a constraint, for searches that then keep to it."""

import numpy as np

from phyloweave.core.arrays import Floats, Ints, square
from phyloweave.core.distance_trees.methods import completed
from phyloweave.core.joining.loop import agglomerate
from phyloweave.core.options import TreeOptions
from phyloweave.core.trees.constraint import Constraint
from phyloweave.core.trees.splits import members, tree_of_splits
from phyloweave.core.trees.tree import Tree, clades, path_lengths

# NJ finds every branch that is over four times as long as the largest error in a distance
# (Mihaescu, Levy & Pachter 2009). Here the real distances are the errors.
_BRANCH = 5


def meeting(
    constraint: Constraint, tree: Tree, taxa: Ints, distance: Floats, variance: Floats
) -> Tree:
    """The tree itself if it will do, and else NJ's with the constraint's branches made very long.

    Leaf i of the tree and row i of the matrices is `taxa[i]`. A taxon that the constraint lacks
    starts out beside the nearest one that it has.
    """
    if not constraint.splits:
        return tree
    masks = clades(tree, taxa)
    if (constraint := constraint.among(masks[-1])).is_met_by(masks):
        return tree
    distance = completed(distance, variance, TreeOptions())
    bound = np.flatnonzero(np.isin(taxa, members(constraint.taxa)))
    nearest = bound[distance[:, bound].argmin(1)]
    nearest[bound] = bound
    followed = taxa[nearest].tolist()
    splits = (
        sum((split >> t & 1) << i for i, t in enumerate(followed)) for split in constraint.splits
    )
    frame = tree_of_splits(splits, len(taxa))
    length = np.full(len(frame.parent), _BRANCH * (distance.max() or 1.0))
    length[: len(taxa)] = 0
    stretched = distance + square(path_lengths(frame._replace(length=length)), len(taxa))
    found = agglomerate(stretched, None, TreeOptions("nj"))
    assert constraint.is_met_by(clades(found, taxa))
    return found._replace(length=np.minimum(found.length, distance.max() / 2))
