"""A gene's own tree, and the distances that go from it to the supermatrix."""

from collections.abc import Sequence

import numpy as np

from phyloweave.core._arrays import square
from phyloweave.core._choices import DistanceOptions
from phyloweave.core._gene_trees import GeneTree
from phyloweave.core._measure import Gene, Measured, keep_taxa, measure
from phyloweave.core._methods import infer_tree
from phyloweave.core._overlap import connected_groups


def own_tree(
    gene: Gene, taxa: Sequence[str], measured: Measured, options: DistanceOptions
) -> GeneTree:
    """A given tree is its own. Otherwise that of the largest group of taxa that distances link."""
    if isinstance(gene, GeneTree) and len(taxa) == len(measured.taxa):
        return gene._replace(names=list(taxa))
    distance = square(measured.distance.astype(np.float64), len(measured.taxa))
    group = connected_groups(distance)[0]
    assert options.gene_trees
    tree = infer_tree(distance[np.ix_(group, group)], None, options.gene_trees)
    names = [measured.taxa[i] for i in group.tolist()]
    return GeneTree(names, tree, np.full(len(tree.parent), np.nan), measured.length)


def through(tree: GeneTree, measured: Measured, options: DistanceOptions) -> Measured:
    """A gene's matrix as read off its tree. Each pair keeps the weight of its shared sites."""
    measured = keep_taxa(measured, np.isin(measured.taxa, tree.names))
    routed = measure(tree, tree.names, options)
    sites = np.maximum(measured.sites, 1) if measured.sites.any() else measured.sites
    return measured._replace(distance=routed.distance, patristic=routed.patristic, sites=sites)
