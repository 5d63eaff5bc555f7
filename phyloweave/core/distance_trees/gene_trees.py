"""A gene's own tree, and the distances that go from it to the supermatrix."""

import numpy as np

from phyloweave.core.arrays import Floats, square
from phyloweave.core.distance_trees.methods import infer_tree
from phyloweave.core.distances.measure import Gene, Measured, keep_taxa, measure
from phyloweave.core.options import DistanceOptions, TreeOptions
from phyloweave.core.overlap import connected_groups
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.core.trees.tree import Tree


def own_tree(gene: Gene, measured: Measured, options: DistanceOptions) -> GeneTree:
    """A given tree is its own, unless copies were merged."""
    if isinstance(gene, GeneTree) and len(gene.names) == len(measured.taxa):
        return gene
    return built_tree(measured, options)


def built_tree(measured: Measured, options: DistanceOptions) -> GeneTree:
    """The tree of the largest group of taxa that distances link."""
    assert options.gene_trees
    names = measured.taxa
    distance = square(np.asarray(measured.distance, np.float64), len(names))
    if len(group := connected_groups(distance)[0]) < len(names):
        distance, names = distance[np.ix_(group, group)], [names[i] for i in group.tolist()]
    if measured.distance.all():
        tree = infer_tree(distance, None, options.gene_trees)
    else:
        tree = with_identical_as_one(distance, options.gene_trees)
    return GeneTree(names, tree, np.full(len(tree.parent), np.nan), measured.length)


def with_identical_as_one(distance: Floats, options: TreeOptions) -> Tree:
    """Distances that are not quite additive would string identical sequences out in their order."""
    n, seen, first = len(distance), dict[bytes, int](), np.arange(len(distance))
    for i in np.flatnonzero(np.count_nonzero(distance == 0, 1) > 1).tolist():
        first[i] = seen.setdefault(distance[i].tobytes(), i)
    distinct, copies = np.flatnonzero(first == np.arange(n)), np.flatnonzero(first != np.arange(n))
    if len(distinct) < 2:
        return infer_tree(distance, None, options)
    small = infer_tree(distance.take(distinct, 0).take(distinct, 1), None, options)
    # Each copy brings an inner node, which takes its original's place. These are numbered first.
    place = np.append(distinct, np.arange(len(distinct), len(small.parent)) + 2 * len(copies))
    parent, length = np.full(place[-1] + 1, -1), np.zeros(place[-1] + 1)
    for node, copy in enumerate(copies.tolist(), n):
        at = np.searchsorted(distinct, first[copy])
        parent[[copy, place[at]]], place[at] = node, node
    parent[place[:-1]], length[place] = place[small.parent[:-1]], small.length
    return Tree(parent, length, n)


def through(tree: GeneTree, measured: Measured, options: DistanceOptions) -> Measured:
    """A gene's matrix as read off its tree. Each pair keeps the weight of its shared sites."""
    measured = keep_taxa(measured, np.isin(measured.taxa, tree.names))
    routed = measure(tree, options)
    sites = np.maximum(measured.sites, 1) if measured.sites.any() else measured.sites
    return measured._replace(distance=routed.distance, patristic=routed.patristic, sites=sites)
