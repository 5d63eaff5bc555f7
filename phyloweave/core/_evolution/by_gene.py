"""NNI on the sum of every gene's own balanced length, on the subtree of its own taxa.

A supermatrix averages each pair over other genes, so the noise of a branch that lies on two paths
no longer cancels between them. Within one gene it does.
"""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from phyloweave.core._arrays import Floats, Ints
from phyloweave.core._evolution.averages import Averages, add_every_leaf, with_lengths
from phyloweave.core._evolution.interchange import exchange
from phyloweave.core._evolution.walks import links_of, slot_of, walk_from
from phyloweave.core._genes import GeneBlock
from phyloweave.core._jit import kernel
from phyloweave.core._sdm.passes import Passes
from phyloweave.core._tree import Tree, path_lengths

_MOST_ROUNDS = 20  # Moves in one round can interfere slightly, so nothing else rules out a cycle.


class Candidate(NamedTuple):
    """A tree under refinement."""

    links: Ints
    leaf: Ints  # by taxon of the supermatrix; -1 for one that the tree lacks
    paths: Floats  # condensed, by leaf, as the tree was at the start


def refine_by_gene(
    passes: Passes, trees: Sequence[tuple[Tree, Ints]], counts: Floats, scale: Floats, n: int
) -> dict[int, Tree]:
    """The topologies of those trees that change. A round is one pass for them all.

    Each tree comes with its leaves' places among the n taxa. Tree b takes gene p `counts[p, b]`
    times, scaled by `scale[p, b]`. Its path lengths stand in for the holes within genes.
    """
    active: dict[int, Candidate] = {}
    changed: dict[int, Candidate] = {}
    for b, (tree, taxa) in enumerate(trees):
        leaf = np.full(n, -1)
        leaf[taxa] = np.arange(len(taxa))
        paths = path_lengths(tree._replace(length=np.maximum(tree.length, 0)))
        active |= {b: Candidate(links_of(tree), leaf, paths)} if len(taxa) >= 4 else {}
    for _ in range(_MOST_ROUNDS):
        if not (columns := list(active)):
            break
        own = [(counts[genes].T[columns], scale[genes].T[columns]) for genes in passes.genes]
        parts = zip(*passes.blocks.fold(add_gains, own, list(active.values())), strict=True)
        moved = [
            _move(active[b].links, np.sum(part, 0)) for b, part in zip(columns, parts, strict=True)
        ]
        active = {b: active[b] for b in compress(columns, moved)}
        changed |= active
    return {
        b: with_lengths(Averages(links, *np.zeros((2, *links.shape))), balanced=True)
        for b, (links, _, _) in changed.items()
    }


def add_gains(
    block: GeneBlock,
    counts: Floats,
    scale: Floats,
    trees: list[Candidate],
    sums: list[Floats] | None,
) -> list[Floats]:
    """For each tree, by node, slot and interchange: the sum of the genes' gains."""
    sums = sums or [np.zeros((*tree.links.shape, 2)) for tree in trees]
    for b, tree in enumerate(trees):
        _add_gains(block, np.array(counts[b]), np.array(scale[b]), tree, sums[b])
    return sums


def _move(links: Ints, gains: Floats) -> bool:
    """Make the interchanges that gain, best first, but none right beside one that was made."""
    touched: set[int] = set()
    for u, slot, turn in sorted(np.argwhere(gains > 0).tolist(), key=lambda at: -gains[tuple(at)]):
        if u not in touched and (v := int(links[u, slot])) not in touched:
            touched.update(links[[u, v]].ravel().tolist())
            theirs = links[v, (slot_of(links, v, u) + 1 + turn) % 3]
            exchange(links, u, links[u, (slot + 2) % 3], v, theirs)
    return bool(touched)


@kernel
def _add_gains(
    block: GeneBlock, counts: Floats, scale: Floats, tree: Candidate, sums: Floats
) -> None:
    links = tree.links
    for p in range(len(counts)):
        if counts[p] == 0:
            continue
        row, d, sites = _square(block, p, tree, scale[p])
        if len(d) < 4:
            continue
        own = _pruned(links, row)
        kept = Averages(own, np.zeros(own.shape), np.zeros(own.shape))
        add_every_leaf(kept, walk_from(own, 0), d)
        # A gene has a say on a branch only if it has taxa in all four subtrees around it.
        for u in range(len(row), len(own)):
            for s in range(3):
                v = links[u, s]
                if v > u and own[u, s] == v:
                    paired = kept.apart[u, s] + kept.apart[v, slot_of(own, v, u)]
                    crossed = kept.apart[u, (s + 1) % 3] + kept.apart[u, (s + 2) % 3]
                    for turn in range(2):
                        gain = paired - crossed - (0.5 - turn) * kept.twist[u, s]
                        # A gain within the rounding of single precision is a tie.
                        if abs(gain) > 1e-6 * paired:
                            sums[u, s, turn] += counts[p] * sites * gain / 4


@kernel
def _square(block: GeneBlock, p: int, tree: Candidate, scale: float) -> tuple[Ints, Floats, float]:
    """A gene's scaled matrix with its holes filled, before it each leaf's row, and its mean weight.

    A leaf that has no distance in the gene has the row -1.
    """
    pairs = slice(block.pair_start[p], block.pair_start[p + 1])
    distance, weight = block.distance[pairs], block.weight[pairs]
    leaf = tree.leaf[block.taxon[block.taxon_start[p] : block.taxon_start[p + 1]]]
    n = len(tree.links) // 2 + 1
    row, e, m = np.full(n, -1), 0, 0
    for i in range(len(leaf)):
        for j in range(i + 1, len(leaf)):
            if weight[e] > 0 and leaf[i] >= 0:  # What has a distance to a leaf is a leaf.
                row[leaf[i]] = row[leaf[j]] = 0
            e += 1
    for at in range(n):
        row[at], m = m if row[at] == 0 else -1, m + (row[at] == 0)
    d, total, e = np.zeros((m, m)), 0.0, 0
    for i in range(len(leaf)):
        for j in range(i + 1, len(leaf)):
            a, b = min(leaf[i], leaf[j]), max(leaf[i], leaf[j])
            if a >= 0 and row[a] >= 0 and row[b] >= 0:
                cell = a * (2 * n - a - 3) // 2 + b - 1
                value = scale * distance[e] if weight[e] > 0 else tree.paths[cell]
                d[row[a], row[b]] = d[row[b], row[a]] = value
                total += weight[e]
            e += 1
    return row, d, total / max(m * (m - 1) // 2, 1)


@kernel
def _pruned(links: Ints, row: Ints) -> Ints:
    """The subtree on the leaves that have a row, under that number. Inner nodes keep theirs."""
    own = links.copy()
    for leaf in range(len(row)):
        node = own[leaf, 0]
        slot = slot_of(own, node, leaf)
        if row[leaf] >= 0:  # Rows rise with the leaves, so that number is free by now.
            own[node, slot], own[row[leaf], 0] = row[leaf], node
        else:
            a, b = own[node, (slot + 1) % 3], own[node, (slot + 2) % 3]
            own[a, slot_of(own, a, node)], own[b, slot_of(own, b, node)] = b, a
            own[node, 0] = own[node, 1] = own[node, 2] = -1
    return own
