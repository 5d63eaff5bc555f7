"""The scores of `quartets`, in time that grows with a cut's small groups and not with the taxa.

Around most branches of a large tree, one group has nearly all the taxa. It is the cut's background.
A subtree of a gene that has only background has s and, if two groups are the background, p and q:
three numbers, which are found once. So only the ancestors of the other leaves need a visit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints, starts
from phyloweave.core.coalescent import quartets
from phyloweave.core.coalescent.quartets import SUMS, Cut, P, Q, T, each_pair, readings_of
from phyloweave.core.coalescent.weights import Weighting
from phyloweave.core.jit import inline_kernel, lean_kernel
from phyloweave.core.lanes import WIDTH, aligned_empty, load, spread, store
from phyloweave.core.trees.splits import members_array
from phyloweave.core.trees.tree_block import TreeBlock

NO_GROUP = 4


class SparseCuts(NamedTuple):
    """The taxa that a cut lists in no run are in its background."""

    taxa: Ints
    runs: Ints  # by cut, five of them: a group, and the first and the count of its `taxa`
    is_background: Bools  # by cut and group; for two at most

    @property
    def in_tiles(self) -> Ints:
        """An order in which neighbours list much the same taxa."""
        size = np.log2(self.runs[..., 2].sum(1) + 1).astype(int)
        longest = self.runs[np.arange(len(size)), self.runs[..., 2].argmax(1), 1]
        return np.lexsort((longest, size))

    def some(self, which: Ints) -> "SparseCuts":
        return SparseCuts(self.taxa, self.runs[which], self.is_background[which])


class _Genes(NamedTuple):
    """What the visits need to know of a block."""

    parent: Ints  # by node, counted over the whole block
    size: Ints  # the nodes of its subtree, which come just before it
    leaf_start: Ints  # by taxon
    leaves: Ints
    alone: Floats  # by reading and node: s, p and q at the top of its stem, were it all background
    visited: Ints  # by node, the last tile that has a leaf under it


def as_sparse(cuts: Sequence[Cut], n: int) -> SparseCuts:
    """Each cut's largest group becomes its background."""
    runs, is_background = np.zeros((len(cuts), 5, 3), np.int64), np.zeros((len(cuts), 4), bool)
    listed: list[Ints] = [np.empty(0, np.int32)]
    place, everyone = dict[int, tuple[int, int]](), (1 << n) - 1
    end = 0
    for k, cut in enumerate(cuts):
        largest = max(cut, key=int.bit_count)
        is_background[k] = [group == largest and cut.count(group) <= 2 for group in cut]
        for group, taxa in enumerate((*cut, everyone ^ (cut[0] | cut[1] | cut[2] | cut[3]))):
            if taxa and (group == NO_GROUP or not is_background[k, group]):
                if taxa not in place:
                    listed.append(members_array(taxa))
                    place[taxa], end = (end, len(listed[-1])), end + len(listed[-1])
                runs[k, group] = group, *place[taxa]
    return SparseCuts(np.concatenate(listed), runs, is_background)


def add_sparse_scores(
    block: TreeBlock,
    counts: Floats,
    cuts: SparseCuts,
    weighting: Weighting,
    as_shares: bool,
    sums: Floats | None,
) -> Floats:
    """As `quartets.add_scores`."""
    tiles, nodes = -(-len(cuts.runs) // WIDTH), len(block.taxon)
    sums = np.zeros((tiles, counts.shape[1], 3, WIDTH)) if sums is None else sums
    if not nodes:
        return sums
    readings, has_blind = readings_of(block, weighting)
    n, sizes = max(cuts.taxa.max(initial=0), block.taxon.max()) + 1, np.diff(block.node_start)
    leaves = np.flatnonzero(block.taxon >= 0)
    genes = _Genes(
        block.parents_in_block(),
        np.ones(nodes, np.int64),
        starts(np.bincount(block.taxon[leaves], minlength=n)),
        leaves[np.argsort(block.taxon[leaves], kind="stable")],
        np.zeros((3, nodes, 3)),
        np.full(nodes, -1),
    )
    _summarise(block, readings, genes)
    groups = aligned_empty((n + 1, 4, WIDTH), np.float64)  # The last is the background.
    stack = aligned_empty((sizes.max() + 2, SUMS, WIDTH), np.float64)
    cuts = SparseCuts(cuts.taxa.astype(np.int32), np.array(cuts.runs), np.array(cuts.is_background))
    room = np.full(n, -1), np.empty((2, sizes.max()), np.int64)
    counts = np.require(counts, np.float64, ("C", "W"))
    _add(block, genes, readings, has_blind, cuts, counts, as_shares, groups, stack, *room, sums)
    return sums


@lean_kernel
def _summarise(block: TreeBlock, readings: Floats, genes: _Genes) -> None:
    for node in range(len(genes.parent)):
        parent = genes.parent[node]
        if parent < 0:
            continue
        genes.size[parent] += genes.size[node]
        for reading in range(3):
            own, above = genes.alone[reading, node], genes.alone[reading, parent]
            own[0] = (1.0 if block.taxon[node] >= 0 else own[0]) * readings[reading, 0, node]
            own[2] *= readings[reading, 1, node]
            above[1] += own[1] + above[0] * own[0]
            above[2] += own[2] + above[0] * own[0]
            above[0] += own[0]


@lean_kernel
def _add(
    block: TreeBlock,
    genes: _Genes,
    readings: Floats,
    has_blind: Bools,
    cuts: SparseCuts,
    counts: Floats,
    as_shares: bool,
    groups: Floats,
    stack: Floats,
    listed: Ints,
    order: Ints,
    sums: Floats,
) -> None:
    score = stack[-1]
    for tile in range(len(sums)):
        has_pairs = _lay_out(genes, cuts, tile, groups, listed)
        for p in range(len(counts)):
            root = block.node_start[p + 1] - 1
            if root < block.node_start[p] or genes.visited[root] != tile:
                continue
            visits = order[0, : _preorder(genes, root, tile, order)]
            for partner in range(3):
                store(score, (partner,), spread(0.0))
            for reading in range(0 if has_blind[p] else 2, 3):
                factors, alone = readings[reading], genes.alone[reading]
                _score(block, genes, visits, tile, factors, alone, has_pairs, groups, stack)
                for partner in range(3 if reading == 0 else 0):
                    store(score, (partner,), spread(0.0) - load(score, (partner,)))
            quartets.add_gene(stack, counts[p], as_shares, sums[tile])


@lean_kernel
def _lay_out(genes: _Genes, cuts: SparseCuts, tile: int, groups: Floats, listed: Ints) -> bool:
    """Give a tile's taxa their groups, and mark their ancestors. Tells of a double background."""
    background, has_pairs, lanes = groups[-1], False, min(WIDTH, len(cuts.runs) - tile * WIDTH)
    for lane in range(WIDTH):
        total = 0
        for group in range(4):
            is_in = lane < lanes and cuts.is_background[tile * WIDTH + lane, group]
            background[group, lane], total = is_in, total + is_in
        has_pairs |= total > 1
    for lane in range(lanes):
        for run in cuts.runs[tile * WIDTH + lane]:
            for taxon in cuts.taxa[run[1] : run[1] + run[2]]:
                if listed[taxon] != tile:
                    listed[taxon] = tile
                    for group in range(4):
                        store(groups[taxon], (group,), load(background, (group,)))
                    for node in genes.leaves[genes.leaf_start[taxon] : genes.leaf_start[taxon + 1]]:
                        while node >= 0 and genes.visited[node] != tile:
                            genes.visited[node], node = tile, genes.parent[node]
                for group in range(4):
                    if background[group, lane] or group == run[0]:
                        groups[taxon, group, lane] = group == run[0]
    return has_pairs


@inline_kernel
def _preorder(genes: _Genes, root: int, tile: int, order: Ints) -> int:
    """List a gene's nodes that are to be visited in the first row of `order`, and count them."""
    order[1, 0], top, found = root, 1, 0
    while top:
        top -= 1
        node = order[0, found] = order[1, top]
        found, child = found + 1, node - 1
        while child > node - genes.size[node]:
            if genes.visited[child] == tile:
                order[1, top], top = child, top + 1
            child -= genes.size[child]
    return found


@inline_kernel
def _score(
    block: TreeBlock,
    genes: _Genes,
    visits: Ints,
    tile: int,
    factors: Floats,
    alone: Floats,
    has_pairs: bool,
    groups: Floats,
    stack: Floats,
) -> None:
    """A node's visited inner children are on the stack. Its leaves and the rest join those."""
    top, score, background = -1, stack[-1], groups[-1]
    for at in range(len(visits) - 1, -1, -1):
        node = visits[at]
        if block.taxon[node] >= 0:
            continue
        child, inner, s, p, q = node - 1, 0, 0.0, 0.0, 0.0
        while child > node - genes.size[node]:
            if genes.visited[child] != tile:
                pairs = s * alone[child, 0]
                s, p, q = (
                    s + alone[child, 0],
                    p + alone[child, 1] + pairs,
                    q + alone[child, 2] + pairs,
                )
            elif block.taxon[child] < 0:
                inner += 1
            child -= genes.size[child]
        for _ in range(inner - 1):
            top -= 1
            quartets.join(stack[top], stack[top + 1], score)
        child = node - 1
        while child > node - genes.size[node]:
            if genes.visited[child] == tile and block.taxon[child] >= 0:
                if inner:
                    quartets.join_leaf(
                        stack[top], groups[block.taxon[child]], factors[0, child], score
                    )
                else:
                    top, inner = top + 1, 1
                    quartets.start(stack[top], groups[block.taxon[child]], factors[0, child])
            child -= genes.size[child]
        if has_pairs and p:
            _of_background(stack[top + 1], background, s, p, q)
            quartets.join(stack[top], stack[top + 1], score)
        elif s:
            quartets.join_leaf(stack[top], background, s, score)
        if at:
            quartets.climb(stack[top], factors[0, node], factors[1, node])


@inline_kernel
def _of_background(a: Floats, background: Floats, s: float, p: float, q: float) -> None:
    for x in range(4):
        store(a, (x,), load(background, (x,)) * spread(s))
    for pair in range(6):
        x, y, _, _ = each_pair(pair)
        both = load(background, (x,)) * load(background, (y,))
        store(a, (P + pair,), both * spread(2 * p))
        store(a, (Q + pair,), both * spread(2 * q))
    for row in range(T, SUMS):
        store(a, (row,), spread(0.0))
