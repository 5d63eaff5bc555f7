"""The branches of a gene's tree that a fragment cannot see.

A short row lacks the sites that changed on some branch, so it is as likely on either side. It
mostly ends up on the side of the root, and the other rows still give the branch full support. The
same sample is short in many genes, so those errors add up. Here each fragment slides outward from
its place for as long as that adds no change by Fitch's parsimony, and is blind to what it crosses.
"""

import numpy as np

from phyloweave.core.arrays import Bools, Ints
from phyloweave.core.jit import inline_kernel, kernel
from phyloweave.core.sequences.alignment import RESIDUES, Encoded
from phyloweave.core.sequences.columns import column_counts
from phyloweave.core.trees.gene_tree import GeneTree

_LEAST_MISSING = 0.05  # of the informative sites, that make a row a fragment
_LEAST_SUPPORT = 0.4  # aBayes. A branch with less says next to nothing of any row.


def with_blind_branches(gene: GeneTree, encoded: Encoded) -> GeneTree:
    """From an unrooted binary tree, and the rows of its leaves."""
    gap = len(RESIDUES[encoded.alphabet])
    codes = encoded.codes[:, np.count_nonzero(column_counts(encoded) > 1, axis=1) > 1]
    missing = np.count_nonzero(codes == gap, axis=1)
    fragments = np.flatnonzero(missing >= max(_LEAST_MISSING * codes.shape[1], 1))
    if not len(fragments):
        return gene
    sets = np.append(1 << np.arange(gap), (1 << gap) - 1).astype(np.int32)[codes]
    is_blind = np.zeros(len(gene.support), bool)
    slide(
        gene.tree.parent,
        np.ascontiguousarray(sets),
        fragments,
        gene.support >= _LEAST_SUPPORT,
        is_blind,
    )
    return gene._replace(is_blind=is_blind) if is_blind.any() else gene


@kernel
def slide(parent: Ints, leaf_sets: Ints, fragments: Ints, matters: Bools, is_blind: Bools) -> None:
    """Mark each branch that `matters` and that a fragment crosses, and each fragment that does."""
    nodes, (leaves, sites) = len(parent), leaf_sets.shape
    around = _neighbours(parent)
    sets = _directed_sets(parent, around, leaf_sets)
    # A step has the node to cross and the one before it, and the set of all that is behind.
    steps, behind = np.empty((nodes, 2), np.int64), np.empty((nodes + 1, sites), np.int32)
    for leaf in fragments:
        home, top = parent[leaf], 0
        a, b = _others(around, home, leaf)
        cost = _added(sets[_side(parent, a, home)], sets[_side(parent, b, home)], sets[leaf])
        for ahead, other in ((a, b), (b, a)):
            steps[top, 0], steps[top, 1] = ahead, home
            _join(sets[_side(parent, other, home)], sets[_side(parent, other, home)], behind[top])
            top += 1
        while top:
            top -= 1
            node, before = steps[top, 0], steps[top, 1]
            if node < leaves:
                continue
            _join(behind[top], behind[top], behind[nodes])
            a, b = _others(around, node, before)
            for ahead, other in ((a, b), (b, a)):
                _join(behind[nodes], sets[_side(parent, other, node)], behind[top])
                if _added(behind[top], sets[_side(parent, ahead, node)], sets[leaf]) == cost:
                    branch = node if parent[node] == before else before
                    is_blind[branch] |= matters[branch]
                    is_blind[leaf] |= matters[branch]
                    steps[top, 0], steps[top, 1], top = ahead, node, top + 1


@kernel
def _neighbours(parent: Ints) -> Ints:
    around, count = np.empty((len(parent), 3), np.int64), np.zeros(len(parent), np.int64)
    for node in range(len(parent) - 1):
        for one, other in ((node, parent[node]), (parent[node], node)):
            around[one, count[one]] = other
            count[one] += 1
    return around


@kernel
def _directed_sets(parent: Ints, around: Ints, leaf_sets: Ints) -> Ints:
    """Fitch's sets of all that is below each node, and after those, of all that is not."""
    nodes, (leaves, sites) = len(parent), leaf_sets.shape
    sets = np.empty((2 * nodes, sites), np.int32)
    for node in range(nodes - 1):
        if node < leaves:
            _join(leaf_sets[node], leaf_sets[node], sets[node])
        else:
            a, b = _others(around, node, parent[node])
            _join(sets[a], sets[b], sets[node])
    for node in range(nodes - 2, -1, -1):
        above = parent[node]
        a, b = _others(around, above, node)
        _join(sets[_side(parent, a, above)], sets[_side(parent, b, above)], sets[nodes + node])
    return sets


@inline_kernel
def _others(around: Ints, node: int, one: int) -> tuple[int, int]:
    a, b, c = around[node, 0], around[node, 1], around[node, 2]
    return (b, c) if a == one else (a, c) if b == one else (a, b)


@inline_kernel
def _side(parent: Ints, node: int, seen_from: int) -> int:
    """Where the directed sets have all that lies beyond a neighbour."""
    return node if parent[node] == seen_from else len(parent) + seen_from


@kernel
def _join(first: Ints, second: Ints, out: Ints) -> None:
    for site in range(len(out)):
        both = first[site] & second[site]
        out[site] = both if both else first[site] | second[site]


@kernel
def _added(first: Ints, second: Ints, leaf: Ints) -> int:
    """The changes that a leaf adds on the branch between two sides."""
    changes = 0
    for site in range(len(leaf)):
        both = first[site] & second[site]
        changes += (both if both else first[site] | second[site]) & leaf[site] == 0
    return changes
