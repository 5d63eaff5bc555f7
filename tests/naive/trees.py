"""Trees as dictionaries from splits to lengths. A split is its side without the first leaf."""

from collections import defaultdict

import dendropy


def unrooted(lengths, everyone):
    """From (clade, length) pairs."""
    splits = defaultdict(float)
    for clade, length in lengths:
        side = frozenset(everyone) - clade if min(everyone) in clade else frozenset(clade)
        if side:
            splits[side] += length
    return dict(splits)


def splits_of(tree, names=None):
    """From the array form."""
    names = names or range(tree.leaves)
    under = [{names[i]} if i < tree.leaves else set() for i in range(len(tree.parent))]
    for node, parent in enumerate(tree.parent[:-1]):
        under[parent] |= under[node]
    return unrooted(zip(under, tree.length, strict=True), names)


def parse(newick):
    """Newick as an outside library reads it."""
    return dendropy.Tree.get(data=newick, schema="newick", preserve_underscores=True)


def leaves_under(node):
    return {leaf.taxon.label for leaf in node.leaf_iter()}


def splits_of_newick(newick):
    tree = parse(newick)
    lengths = [(leaves_under(node), node.edge.length or 0) for node in tree]
    return unrooted(lengths, leaves_under(tree.seed_node))


def robinson_foulds(first, second):
    """Between two Newick trees on the same leaves, from 0 to 1."""
    a, b = splits_of_newick(first), splits_of_newick(second)
    return len(set(a) ^ set(b)) / (2 * (len(parse(first).leaf_nodes()) - 3))
