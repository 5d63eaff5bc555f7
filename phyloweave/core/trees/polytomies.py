"""Make a tree binary, by branches of no length."""

from collections.abc import Container

import numpy as np

from phyloweave.core.trees.splits import Compatible, splits_by_node, tree_of_splits
from phyloweave.core.trees.tree import Tree, children


def resolved_at_random(tree: Tree, collapsed: Container[int], random: np.random.Generator) -> Tree:
    """An unrooted tree, less the branches above some nodes, whose lengths go to those below."""
    n, root, lengths = tree.leaves, len(tree.parent) - 1, tree.length.tolist()
    parent, length = [-1] * n, lengths[:n]
    subtrees = {leaf: [leaf] for leaf in range(n)}  # in the new tree, that each node stands for

    def joined(nodes: list[int], stem: float) -> int:
        for node in nodes:
            parent[node] = len(parent)
        parent.append(-1)
        length.append(stem)
        return len(parent) - 1

    for node, below in list(enumerate(children(tree)))[n:]:
        own = [subtree for child in below for subtree in subtrees.pop(child)]
        if node in collapsed:
            for subtree in own:
                length[subtree] += lengths[node]
            subtrees[node] = own
            continue
        while len(own) > (3 if node == root else 2):
            pair = [own.pop(random.integers(len(own))) for _ in range(2)]
            own.append(joined(pair, 0 * length[pair[0]]))  # NaN in a tree that has no lengths
        subtrees[node] = [joined(own, lengths[node])]
    return Tree(np.array(parent), np.array(length), n)


def resolved_like(tree: Tree, guide: Tree) -> Tree:
    """An unrooted tree, with as many of the guide's branches as it has room for."""
    if len(tree.parent) == 2 * tree.leaves - 2:
        return tree
    own = dict(zip(splits_by_node(tree), tree.length.tolist(), strict=True))
    fitting = filter(Compatible(own, tree.leaves).admits, splits_by_node(guide))
    fuller = tree_of_splits([*own, *fitting], tree.leaves)
    binary = resolved_at_random(fuller, (), np.random.default_rng(0))
    return binary._replace(length=np.array([own.get(s, 0.0) for s in splits_by_node(binary)]))
