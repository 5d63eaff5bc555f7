"""Choose among the shortlisted pairs by the quartets in which they are neighbours (7 to 11).

For a pair x, y and other nodes i != j, t = D(x,i) + D(y,j) - D(x,y) - D(i,j). Counting takes
O(r^2), but most pairs stay on the shortlist from one step to the next, and their counts are then
updated in O(r).
"""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.jit import kernel
from phyloweave.core.joining.nodes import Nodes, rounded


class Tally(NamedTuple):
    """The last shortlist. A pair's slots are -1 once either of its nodes has been joined."""

    pairs: Ints
    agree: Ints  # N* (7): the terms with t >= 0
    known: Ints  # |C*| (8): the terms that can be computed


@kernel
def choose_by_quartets(nodes: Nodes, tally: Tally, pairs: Ints, r: int) -> tuple[int, int]:
    """The slots of the best of `pairs`, whose counts replace those in `tally`."""
    agree, known = np.empty(len(pairs), np.int64), np.empty(len(pairs), np.int64)
    best = 0
    for k in range(len(pairs)):
        x, y = pairs[k, 0], pairs[k, 1]
        for old in range(len(tally.pairs)):
            a, b = tally.pairs[old, 0], tally.pairs[old, 1]
            if min(a, b) == x and max(a, b) == y:
                agree[k], known[k] = tally.agree[old], tally.known[old]
                pairs[k, 0], pairs[k, 1] = a, b  # The same order gives the same rounding.
                break
        else:
            agree[k], known[k] = _count(nodes, x, y, r)
        lead = agree[k] * max(known[best], 1) - agree[best] * max(known[k], 1)  # (9)
        if lead == 0:
            lead = known[k] - known[best]  # (8)
        if lead == 0:
            lead = _holes_filled(nodes, x, y, r) - _holes_filled(
                nodes, pairs[best, 0], pairs[best, 1], r
            )
        if lead == 0 and k:
            rival = _mean_term(nodes, pairs[best, 0], pairs[best, 1], r)
            lead = 1 if _mean_term(nodes, x, y, r) > rival else 0
        if lead > 0:
            best = k
    for k in range(len(pairs), len(tally.pairs)):
        tally.pairs[k, 0] = tally.pairs[k, 1] = -1
    for k in range(len(pairs)):
        tally.pairs[k, 0], tally.pairs[k, 1] = pairs[k, 0], pairs[k, 1]
        tally.agree[k], tally.known[k] = agree[k], known[k]
    x, y = pairs[best, 0], pairs[best, 1]
    return min(x, y), max(x, y)


@kernel
def update_tally(nodes: Nodes, tally: Tally, x: int, y: int, new: Floats) -> None:
    """Prepare for the step after x < y are joined into slot x and the last node moves to y."""
    d, r = nodes.distance, len(new)
    y_without_x = d[y, :r].copy()  # The terms with both x and y leave with x.
    y_without_x[x] = np.nan
    for k in range(len(tally.pairs)):
        a, b = tally.pairs[k, 0], tally.pairs[k, 1]
        if a < 0 or a == x or a == y or b == x or b == y:
            tally.pairs[k, 0] = tally.pairs[k, 1] = -1
            continue
        left, right = _halves(d, a, b, r)
        for row, sign in ((d[x, :r], -1), (y_without_x, -1), (new, 1)):
            to_a, to_b, agree, known = row[a] - d[a, b], row[b], 0, 0
            for j in range(r):
                first, second = to_a + right[j] - row[j], left[j] + to_b - row[j]
                agree += int(first >= -nodes.tolerance) + int(second >= -nodes.tolerance)
                known += int(not np.isnan(first)) + int(not np.isnan(second))
            tally.agree[k] += sign * agree
            tally.known[k] += sign * known
        tally.pairs[k, 0] = y if a == r - 1 else a
        tally.pairs[k, 1] = y if b == r - 1 else b


@kernel
def _halves(d: Floats, x: int, y: int, r: int) -> tuple[Floats, Floats]:
    """D(x,i) - D(x,y) and D(y,j), as NaN at x and y."""
    left, right = np.empty(r), np.empty(r)
    for i in range(r):
        left[i], right[i] = d[x, i] - d[x, y], d[y, i]
    left[y] = right[x] = np.nan
    return left, right


@kernel
def _count(nodes: Nodes, x: int, y: int, r: int) -> tuple[int, int]:
    d, least = nodes.distance, -nodes.tolerance
    left, right = _halves(d, x, y, r)
    agree = known = 0
    for i in range(r):
        if not np.isnan(left[i]):
            for j in range(r):
                t = left[i] + right[j] - d[i, j]
                agree += t >= least
                known += not np.isnan(t)
    return agree, known


@kernel
def _holes_filled(nodes: Nodes, x: int, y: int, r: int) -> int:
    """M* (10), plus 2 for x and y themselves: the nodes known to exactly one of the pair."""
    filled = 0
    for i in range(r):
        filled += np.isnan(nodes.distance[x, i]) != np.isnan(nodes.distance[y, i])
    return filled


@kernel
def _mean_term(nodes: Nodes, x: int, y: int, r: int) -> float:
    """The sum of t (11) over the number of terms, which is the same for pairs tied so far."""
    d = nodes.distance
    left, right = _halves(d, x, y, r)
    by_column, known = np.zeros(r), 0
    for i in range(r):
        for j in range(r):
            t = left[i] + right[j] - d[i, j]
            by_column[j] += 0.0 if np.isnan(t) else t
            known += not np.isnan(t)
    total = 0.0
    for j in range(r):
        total += by_column[j]
    return rounded(total / max(known, 1), nodes.tolerance)
