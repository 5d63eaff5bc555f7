"""The contrasts that one event of gene flow would cause, and the event that fits them best.

If a share of the genes has the recipient beside the donor, only the pairs of nodes on the path
between the two get a contrast. For u nearer to the recipient than v, it is the product of

    the share;
    the recipient's weight in its subtree at u; and
    -2 times the path from v to the donor, each branch by the weight of the taxa beyond it.

That is not the same from both ends, which is what tells the direction.
"""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints, ratio, square
from phyloweave.core.gene_flow.contrasts import Sums, pair_of, total_in
from phyloweave.core.gene_flow.sides import Sides
from phyloweave.core.jit import kernel

ALONG = (1.0, 0.6, 0.2)  # the points on the donor's own branch that are tried, the first on a tie
MOST_SHARE = 0.6  # Beyond a half, the species tree itself would have the recipient there.
_TIE = 1e-9
_SHORTEST = 0.01  # of a branch, in well-supported branches of a gene


class Backbone(NamedTuple):
    """The species tree as the contrasts see it."""

    sides: Sides
    weight: Floats  # by side, the sequences that it has
    length: Floats  # of its stem


class Move(NamedTuple):
    """An event, by the numbers of its sides."""

    recipient: int
    donor: int  # the side of its branch that faces away from the recipient
    along: float
    share: float
    score: float  # what it takes off the weighted sum of squares


def backbone_of(sides: Sides, sums: Sums) -> Backbone:
    """A branch is measured against the rival that gene flow has not brought nearer."""
    n = len(sums.genes)
    order = np.argsort(sides.first[:n])
    running = np.append(0, np.cumsum(sums.genes[order]))
    weight = [total_in(running, *ends) for ends in zip(sides.first, sides.end, strict=True)]
    total, count = (_running_table(square(column, n), order) for column in sums.distances.T)
    inner = np.flatnonzero((sides.node >= 0) & (sides.node[sides.opposite] >= 0))
    (a, b), (c, d) = sides.fork[inner].T, sides.fork[sides.opposite[inner]].T

    def mean(x: Ints, y: Ints) -> Floats:
        return ratio(_between(total, sides, x, y), _between(count, sides, x, y), np.nan)

    rival = np.fmax(mean(a, c) + mean(b, d), mean(a, d) + mean(b, c))
    known = np.fmax((rival - mean(a, b) - mean(c, d)) / 2, _SHORTEST)
    length = np.full(len(weight), min(known.max(), 1.0))  # A tip's branch is taken to be long.
    length[inner] = known
    return Backbone(sides, np.maximum(weight, 1), length)


def best_moves(
    tree: Backbone, recipients: Ints, spans: Floats, residual: Floats, precision: Floats
) -> list[Move]:
    """For each recipient, the donor that best explains the mean contrasts. The best come first.

    The second of the donor's `spans` must reach the first of the recipient's.
    """
    found = np.zeros((len(recipients), 4))
    _search(tree, recipients, spans, residual * precision, precision, found)
    moves = (
        Move(recipient, int(donor), *figures)
        for recipient, (donor, *figures) in zip(recipients.tolist(), found.tolist(), strict=True)
    )

    def rank(move: Move) -> tuple[float, float]:
        """Two small lineages are a plainer account than the two large ones that fit as well."""
        return -float(np.float32(move.score)), tree.weight[move.recipient] + tree.weight[move.donor]

    return sorted((move for move in moves if move.score > 0), key=rank)


def pattern_of(tree: Backbone, move: Move, masks: list[int]) -> tuple[Ints, Floats]:
    """The pairs of nodes that a move touches, and the contrasts that it gives them."""
    (fork, node, opposite, _, _), weight, length = tree
    path = path_of(tree.sides, move.recipient, move.donor, masks)
    steps = length[path] * weight[path] * np.append(np.ones(len(path) - 1), move.along)
    beyond, cells, contrasts = np.cumsum(steps[::-1])[::-1], [], []
    for v in range(1, len(path) - 1):
        far = -2 * beyond[v + 1] / weight[path[v + 1]] * _sign(fork, path[v], path[v + 1])
        for u in range(v):
            behind = opposite[path[u]]
            near = weight[move.recipient] / weight[behind]
            cells.append(pair_of(node[path[u]], node[path[v]], node.max() + 1))
            contrasts.append(move.share * near * far * _sign(fork, opposite[path[u + 1]], behind))
    return np.array(cells), np.array(contrasts)


def path_of(sides: Sides, recipient: int, donor: int, masks: list[int]) -> list[int]:
    """The sides that face away from the recipient, from its own branch to the donor's."""
    path = [int(sides.opposite[recipient])]
    while path[-1] != donor:
        path.append(next(int(side) for side in sides.fork[path[-1]] if masks[side] & masks[donor]))
    return path


def _running_table(by_pair: Floats, order: Ints) -> Floats:
    return np.pad(by_pair[np.ix_(order, order)].cumsum(0).cumsum(1), (1, 0))


def _between(table: Floats, sides: Sides, x: Ints, y: Ints) -> Floats:
    """The total over the pairs of taxa from each two sides."""

    def terms(side: Ints) -> list[tuple[Ints | int, Ints | int]]:
        first, end = sides.first[side], sides.end[side]
        return [(end, 1), (first, -1), (-1, (first > end).astype(int))]

    return np.sum([table[i, j] * s * t for i, s in terms(x) for j, t in terms(y)], 0)


@kernel
def _sign(fork: Ints, side: int, subtree: int) -> float:
    return 1.0 if fork[side, 0] == subtree else -1.0


@kernel
def _search(
    tree: Backbone,
    recipients: Ints,
    spans: Floats,
    evidence: Floats,
    precision: Floats,
    found: Floats,
) -> None:
    """Walk out from each recipient, and score every side on the way as its donor."""
    (fork, node, opposite, _, _), weight, _ = tree
    nodes = (len(node) + 6) // 4 - 2
    path, pending = np.empty(nodes + 2, np.int64), np.empty((nodes + 3, 2), np.int64)
    near = np.empty(nodes + 1)  # by node of the path, the recipient's signed weight there
    sums = np.zeros((nodes + 1, 2))  # likewise: evidence and precision, with the nodes before it
    for r in range(len(recipients)):
        pending[0, 0], pending[0, 1], top = opposite[recipients[r]], 0, 0
        while top >= 0:
            side, depth = pending[top, 0], pending[top, 1]
            path[depth], top = side, top - 1
            if depth > 0:
                behind = opposite[path[depth - 1]]
                near[depth - 1] = _sign(fork, opposite[side], behind) / weight[behind]
                near[depth - 1] *= weight[recipients[r]]
            if depth > 1 and spans[side, 1] >= spans[recipients[r], 0]:
                _score(tree, path, depth, sums, found[r])
            if node[side] < 0:
                continue
            sums[depth, 0] = sums[depth, 1] = 0
            for u in range(depth):
                cell = pair_of(node[path[u]], node[side], nodes)
                sums[depth, 0] += near[u] * evidence[cell]
                sums[depth, 1] += near[u] * near[u] * precision[cell]
            for k in range(2):
                top += 1
                pending[top, 0], pending[top, 1] = fork[side, k], depth + 1


@kernel
def _score(tree: Backbone, path: Ints, depth: int, sums: Floats, best: Floats) -> None:
    """Keep the last side of a path in `best`, if it fits better as the donor."""
    sides, weight, length = tree
    for along in ALONG:
        beyond = evidence = precision = 0.0
        for v in range(depth - 1, 0, -1):
            ahead = path[v + 1]
            beyond += length[ahead] * weight[ahead] * (along if v == depth - 1 else 1.0)
            far = -2 * beyond / weight[ahead] * _sign(sides.fork, path[v], ahead)
            evidence += far * sums[v, 0]
            precision += far * far * sums[v, 1]
        if evidence > 0:
            share = min(evidence / precision, MOST_SHARE)
            score = share * (2 * evidence - share * precision)
            if score > best[3] * (1 + _TIE):
                best[0], best[1], best[2], best[3] = path[depth], along, share, score
