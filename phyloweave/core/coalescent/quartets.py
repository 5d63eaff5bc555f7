"""The weight of the genes' quartets for each arrangement of four groups of taxa.

A cut names four groups, such as the subtrees around a species branch. One pass up a gene tree
scores eight cuts at once. With {X, Y} two groups and {Z, U} the others, a subtree keeps:

    s[X]      the sum of exp(-path up to here), over its leaves in X
    p[XY]     the sum of exp(-path between them), over its pairs from X and Y
    q[XY]     the same, times the product of (1 - support) from their ancestor up to here
    t[XY, Z]  the weight of its triples xy|z, which wait for a leaf of U from outside

A polytomy is joined one child at a time, as if by branches of no length and no support. A
taxon's leaves share a weight of 1, so that four taxa have one vote in a gene, whatever its copies.

A quartet with a fragment gets no support from the blind branches. So a gene that has any scores
all its quartets without that support, and then adds what it is worth to those of the whole rows.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from phyloweave.core.arrays import Bools, Bytes, Floats
from phyloweave.core.coalescent.weights import Weighting, branch_factors
from phyloweave.core.jit import inline_kernel, lean_kernel
from phyloweave.core.lanes import WIDTH, Lanes, aligned_empty, load, spread, store
from phyloweave.core.trees.tree_block import TreeBlock

Cut = tuple[int, int, int, int]  # Each group's taxa are the bits of an integer.

# Where a subtree keeps its sums. The six pairs XY come in the order of `each_pair`.
P, Q, T, SUMS = 4, 10, 16, 28
_GENES_AT_ONCE = 128


def as_bits(cuts: Sequence[Cut], n: int) -> Bytes:
    """By cut and group, the taxa as packed bits."""
    size = -(-n // 8)
    packed = b"".join(group.to_bytes(size, "little") for cut in cuts for group in cut)
    return np.frombuffer(packed, np.uint8).reshape(len(cuts), 4, size)


def add_scores(
    block: TreeBlock,
    counts: Floats,
    cuts: Bytes,
    weighting: Weighting,
    as_shares: bool,
    sums: Floats | None,
) -> Floats:
    """By tile of cuts, replicate, partner of the first group, and cut: the genes' summed scores.

    Replicate b takes gene p `counts[p, b]` times. For `as_shares`, each gene's scores are divided
    by its number of quartets that have a leaf in each group.
    """
    tiles = -(-len(cuts) // WIDTH)
    sums = np.zeros((tiles, counts.shape[1], 3, WIDTH)) if sums is None else sums
    readings, has_blind = readings_of(block, weighting)
    stack = aligned_empty((np.diff(block.node_start).max() + 1, SUMS, WIDTH), np.float64)
    counts = np.require(counts, np.float64, ("C", "W"))
    for tile in range(tiles):
        members = np.unpackbits(cuts[tile * WIDTH : (tile + 1) * WIDTH], axis=2, bitorder="little")
        groups = np.zeros((members.shape[2], 4, WIDTH))
        groups[:, :, : len(members)] = members.T
        _add_scores(block, readings, has_blind, groups, counts, as_shares, stack, sums[tile])
    return sums


def readings_of(block: TreeBlock, weighting: Weighting) -> tuple[Floats, Bools]:
    """By reading, each node's two `branch_factors`; and the genes that need more than the last."""
    decay, unsupported = branch_factors(block, weighting)
    decay, is_blind = decay / block.copies, block.is_blind & weighting.by_support
    whole, unseen = (
        np.where(is_blind & (block.taxon >= 0), 0, decay),
        np.where(is_blind, 1, unsupported),
    )
    readings = np.array([(whole, unseen), (whole, unsupported), (decay, unseen)])
    return readings, np.diff(np.append(0, np.cumsum(is_blind))[block.node_start]) > 0


def by_gene(
    block: TreeBlock,
    add: Callable[..., Floats],
    cuts: Any,
    count: int,
    weighting: Weighting,
    as_shares: bool,
) -> Floats:
    """By cut, gene and partner, from `add_scores` or its like and so many cuts in its form.

    Each gene is a replicate of its own, which costs their square, so few are taken at once.
    """
    found = []
    for at in range(0, len(block.is_inferred), _GENES_AT_ONCE):
        part = block.of_genes(at, at + _GENES_AT_ONCE)
        each_alone = np.eye(len(part.is_inferred))
        found.append(by_cut(add(part, each_alone, cuts, weighting, as_shares, None), count))
    return np.concatenate(found, axis=1)


def by_cut(sums: Floats, cuts: int) -> Floats:
    """Turn the tiles that `add_scores` gives into scores by cut, replicate and partner."""
    return sums.transpose(0, 3, 1, 2).reshape(-1, *sums.shape[1:3])[:cuts]


@lean_kernel
def _add_scores(
    block: TreeBlock,
    readings: Floats,
    has_blind: Bools,
    groups: Floats,
    counts: Floats,
    as_shares: bool,
    stack: Floats,
    sums: Floats,
) -> None:
    score = stack[-1]
    for p in range(len(counts)):
        if block.node_start[p] == block.node_start[p + 1]:
            continue
        for partner in range(3):
            store(score, (partner,), spread(0.0))
        for reading in range(0 if has_blind[p] else 2, 3):
            _score_gene(block, p, readings[reading, 0], readings[reading, 1], groups, stack)
            for partner in range(3 if reading == 0 else 0):  # The first is taken off the others.
                store(score, (partner,), spread(0.0) - load(score, (partner,)))
        add_gene(stack, counts[p], as_shares, sums)


@inline_kernel
def add_gene(stack: Floats, counts: Floats, as_shares: bool, sums: Floats) -> None:
    """Add a gene's scores, which are the last of the stack, so often to each replicate's."""
    score = stack[-1]
    if as_shares:  # Lengths then play no part, so the root's s are counts of taxa.
        for lane in range(WIDTH):
            sizes = stack[0, :4, lane]
            for partner in range(3):
                score[partner, lane] /= max(sizes[0] * sizes[1] * sizes[2] * sizes[3], 1)
    for b in range(len(counts)):
        for partner in range(3):
            gained = spread(counts[b]) * load(score, (partner,))
            store(sums, (b, partner), load(sums, (b, partner)) + gained)


@inline_kernel
def _score_gene(
    block: TreeBlock, p: int, decay: Floats, unsupported: Floats, groups: Floats, stack: Floats
) -> None:
    """Add to the scores, which are the last of the stack."""
    top, score = -1, stack[-1]
    for node in range(block.node_start[p], block.node_start[p + 1]):
        taxon = block.taxon[node]
        if taxon >= 0 and block.is_first[node]:
            top += 1
            start(stack[top], groups[taxon], decay[node])
        elif taxon >= 0:
            join_leaf(stack[top], groups[taxon], decay[node], score)
        elif block.parent[node] >= 0:
            climb(stack[top], decay[node], unsupported[node])
            if not block.is_first[node]:
                top -= 1
                join(stack[top], stack[top + 1], score)


@inline_kernel
def each_pair(pair: int) -> tuple[int, int, int, int]:
    """The groups X and Y of a pair, and the others, Z and U. Pairs k and 5 - k go together."""
    x = 0 if pair < 3 else 1 if pair < 5 else 2
    y = pair + 1 if pair < 3 else pair - 1 if pair < 5 else 3
    z = 2 if pair == 0 else 1 if pair < 3 else 0
    return x, y, z, 6 - x - y - z


@inline_kernel
def _add(array: Floats, row: int, lanes: Lanes) -> None:
    store(array, (row,), load(array, (row,)) + lanes)


@inline_kernel
def start(a: Floats, leaf: Floats, decay: float) -> None:
    for x in range(4):
        store(a, (x,), load(leaf, (x,)) * spread(decay))
    for row in range(P, SUMS):
        store(a, (row,), spread(0.0))


@inline_kernel
def climb(a: Floats, decay: float, unsupported: float) -> None:
    for row in range(4):
        store(a, (row,), load(a, (row,)) * spread(decay))
    for row in range(Q, T):
        store(a, (row,), load(a, (row,)) * spread(unsupported))
    for row in range(T, SUMS):
        store(a, (row,), load(a, (row,)) * spread(decay))


@inline_kernel
def join_leaf(a: Floats, leaf: Floats, decay: float, score: Floats) -> None:
    """Add a leaf to subtree a, and score the quartets that it completes."""
    reach = spread(decay)
    for pair in range(6):
        x, y, z, u = each_pair(pair)
        to_z, to_u, t = load(leaf, (z,)) * reach, load(leaf, (u,)) * reach, T + 2 * pair
        _add(score, min(pair, 5 - pair), load(a, (t,)) * to_u + load(a, (t + 1,)) * to_z)
        resolved = load(a, (P + pair,)) - load(a, (Q + pair,))
        _add(a, t, resolved * to_z)
        _add(a, t + 1, resolved * to_u)
        new = (load(a, (x,)) * load(leaf, (y,)) + load(a, (y,)) * load(leaf, (x,))) * reach
        _add(a, P + pair, new)
        _add(a, Q + pair, new)
    for x in range(4):
        _add(a, x, load(leaf, (x,)) * reach)


@inline_kernel
def join(a: Floats, b: Floats, score: Floats) -> None:
    """Add subtree b to subtree a, and score the quartets that have leaves in both."""
    for pair in range(6):
        _, _, z, u = each_pair(pair)
        t, others = T + 2 * pair, 5 - pair
        two_and_two = load(a, (P + pair,)) * load(b, (P + others,))
        two_and_two = two_and_two - load(a, (Q + pair,)) * load(b, (Q + others,))
        three_in_a = load(a, (t,)) * load(b, (u,)) + load(a, (t + 1,)) * load(b, (z,))
        three_in_b = load(b, (t,)) * load(a, (u,)) + load(b, (t + 1,)) * load(a, (z,))
        _add(score, min(pair, others), two_and_two + three_in_a + three_in_b)
    for pair in range(6):
        x, y, z, u = each_pair(pair)
        p, q, t = P + pair, Q + pair, T + 2 * pair
        in_a, in_b = load(a, (p,)) - load(a, (q,)), load(b, (p,)) - load(b, (q,))
        _add(a, t, load(b, (t,)) + in_a * load(b, (z,)) + in_b * load(a, (z,)))
        _add(a, t + 1, load(b, (t + 1,)) + in_a * load(b, (u,)) + in_b * load(a, (u,)))
        new = load(a, (x,)) * load(b, (y,)) + load(a, (y,)) * load(b, (x,))
        _add(a, p, load(b, (p,)) + new)
        _add(a, q, load(b, (q,)) + new)
    for x in range(4):
        _add(a, x, load(b, (x,)))
