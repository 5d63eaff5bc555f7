"""Shortlist the pairs with the largest Q* (6), keeping its sums up to date in O(r^2) a step."""

from typing import NamedTuple

import numpy as np

from phyloweave.core._arrays import Floats, Ints
from phyloweave.core._jit import kernel
from phyloweave.core._joining.nodes import Nodes, in_grains, move_last, set_slot, tie_break


class Shared(NamedTuple):
    """Over the third nodes i known to both of a pair. Only the lower triangles are current."""

    total: Floats  # sum of D(x,i) + D(y,i)
    size: Floats  # |S| - 2


@kernel
def start_shared(nodes: Nodes, shared: Shared) -> None:
    """Compute the sums for all the leaves, in O(n^3)."""
    d = nodes.distance
    for x in range(len(d)):
        _sum_against(d, d[x], shared.total[x, :x], shared.size[x, :x])


@kernel
def shortlist(nodes: Nodes, shared: Shared, r: int, pairs: Ints) -> int:
    """Fill `pairs` with slots, best first, and return how many there are.

    Q* is undefined for a pair that shares no third node. Such pairs are considered only when
    there is no other, and then the closest come first.
    """
    d, (total, count), grain = nodes.distance, shared, nodes.grain
    score, ties = np.empty(len(pairs)), np.empty(len(pairs), np.int64)
    q = np.empty(r)
    found = 0
    for last_resort in (False, True):
        bar = -np.inf
        for i in range(1, r):
            hits = 0
            for j in range(i):
                starred = (total[i, j] + 2 * d[i, j]) / count[i, j] if count[i, j] else np.nan
                q[j] = (0.0 if last_resort else starred) - d[i, j]
                hits += q[j] >= bar
            for j in range(i if hits else 0):
                if q[j] >= bar:
                    rank = (in_grains(q[j], grain), -tie_break(nodes.first_leaf, i, j))
                    place = found
                    while place and rank > (score[place - 1], ties[place - 1]):
                        place -= 1
                    found = min(found + 1, len(pairs))
                    for k in range(found - 1, place, -1):
                        score[k], ties[k] = score[k - 1], ties[k - 1]
                        pairs[k, 0], pairs[k, 1] = pairs[k - 1, 0], pairs[k - 1, 1]
                    if place < found:
                        score[place], ties[place] = rank
                        pairs[place, 0], pairs[place, 1] = j, i
                    if found == len(pairs):
                        bar = (score[-1] - 1) * grain
        if found:
            break
    return found


@kernel
def update_shared(nodes: Nodes, shared: Shared, x: int, y: int, new: Floats) -> None:
    """Prepare for the step after x < y are joined into slot x and the last node moves to y."""
    d, (total, count), r = nodes.distance, shared, len(new)
    for i in range(r):
        ui, xi, yi = new[i], d[x, i], d[y, i]
        for j in range(i):
            gained, lost_x, lost_y = ui + new[j], xi + d[x, j], yi + d[y, j]
            total[i, j] += _or_zero(gained) - _or_zero(lost_x) - _or_zero(lost_y)
            count[i, j] += _known(gained) - _known(lost_x) - _known(lost_y)
    new_total, new_count = np.zeros(r), np.zeros(r)
    _sum_against(d, new, new_total, new_count)
    set_slot(total, x, new_total, r)
    set_slot(count, x, new_count, r)
    move_last(total, y, r)
    move_last(count, y, r)


@kernel
def _sum_against(d: Floats, row: Floats, total: Floats, count: Floats) -> None:
    """Add up, for a node with distances `row` and each other node j, their third nodes i."""
    for i in range(len(row)):
        to_i = row[i]
        if not np.isnan(to_i):
            for j in range(len(total)):
                both = to_i + d[i, j]
                total[j] += _or_zero(both)
                count[j] += _known(both)


@kernel
def _or_zero(value: float) -> float:
    return 0.0 if np.isnan(value) else value


@kernel
def _known(value: float) -> float:
    return 0.0 if np.isnan(value) else 1.0
