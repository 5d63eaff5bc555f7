"""Rooting a tree on its outgroup."""

from collections.abc import Sequence

import numpy as np

from phyloweave.core.trees.tree import Tree, children, clades


def is_rooted(tree: Tree) -> bool:
    """Whether its root has two children. That of an unrooted tree has more."""
    return bool(np.count_nonzero(tree.parent == len(tree.parent) - 1) == 2)


def root_on(tree: Tree, outgroup: Sequence[int]) -> tuple[Tree, bool]:
    """Root an unrooted tree in the middle of the branch that parts the outgroup from the rest.

    Where no branch does, take the one that leaves the fewest taxa on the wrong side, and of those
    the longest. Also returns whether the outgroup is a clade.
    """
    wanted = sum(1 << leaf for leaf in set(outgroup))
    wrong = np.array([(mask ^ wanted).bit_count() for mask in clades(tree)[:-1]])
    wrong = np.minimum(wrong, tree.leaves - wrong)
    branch = int(np.lexsort((-tree.length[:-1], wrong))[0])
    return root_above(tree, branch), bool(wrong[branch] == 0)


def root_at_midpoint(tree: Tree) -> Tree:
    """Root an unrooted tree halfway along its longest path. No length may be negative."""
    lengths, reach = tree.length.tolist(), [0.0] * len(tree.parent)
    towards, longest, top = [-1] * len(reach), -1.0, 0
    for node, parent in enumerate(tree.parent[:-1].tolist()):
        depth = reach[node] + lengths[node]
        if towards[parent] >= 0 and depth + reach[parent] > longest:
            longest, top = depth + reach[parent], node if depth > reach[parent] else towards[parent]
        if towards[parent] < 0 or depth > reach[parent]:
            reach[parent], towards[parent] = depth, node
    while reach[top] > longest / 2:
        top = towards[top]
    rooted = root_above(tree, top)
    halves, side = np.flatnonzero(rooted.parent == len(reach)), clades(tree)[top]
    below = np.array([clades(rooted)[half] == side for half in halves])
    part = min(longest / 2 - reach[top], lengths[top])
    rooted.length[halves] = np.where(below, part, lengths[top] - part)
    return rooted


def root_above(tree: Tree, branch: int) -> Tree:
    """Root an unrooted tree in the middle of the branch above a node."""
    root = len(tree.parent)
    parent, length = np.append(tree.parent, -1), np.append(tree.length, 0.0)
    parent[branch], length[branch] = root, tree.length[branch] / 2
    # Turn round each branch on the way up to the old root.
    node, above, reach = int(tree.parent[branch]), root, length[branch]
    while node >= 0:
        parent[node], length[node] = above, reach
        node, above, reach = int(tree.parent[node]), node, tree.length[node]
    # Number the inner nodes anew, so that children come first again.
    below = children(Tree(parent, length, tree.leaves))
    inner = [root]
    for node in inner:
        inner.extend(child for child in below[node] if child >= tree.leaves)
    old = np.array([*range(tree.leaves), *reversed(inner)])
    new = np.append(np.argsort(old), -1)
    return Tree(new[parent[old]], length[old], tree.leaves)
