"""Shortlist the pairs with the largest Q* (6), keeping its sums up to date in O(r^2) a step."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.jit import fusing_kernel, kernel
from phyloweave.core.joining.nodes import Nodes, move_last, rounded, set_slot, tie_break


class Shared(NamedTuple):
    """Over the third nodes i known to both of a pair. Only the lower triangles are current."""

    total: Floats  # sum of D(x,i) + D(y,i)
    size: Floats  # |S| - 2


def start_shared(nodes: Nodes) -> Shared:
    """The sums for all the leaves, as two products of matrices."""
    known = ~np.isnan(nodes.distance)
    half = np.where(known, nodes.distance, 0) @ known
    ones = known.astype(np.float32)  # Counts are exact in single precision.
    return Shared(half + half.T, (ones @ ones.T).astype(float))


@kernel
def shortlist(nodes: Nodes, shared: Shared, r: int, pairs: Ints) -> int:
    """Fill `pairs` with slots, best first, and return how many there are.

    Q* is undefined for a pair that shares no third node. Such pairs are considered only when
    there is no other, and then the closest come first.
    """
    d, (total, count), tolerance = nodes.distance, shared, nodes.tolerance
    score, ties = np.empty(len(pairs)), np.empty(len(pairs), np.int64)
    q = np.empty(r)
    found = 0
    for last_resort in (False, True):
        bar = -np.inf
        for i in range(1, r):
            if not (last_resort or _may_reach(total[i, :i], count[i], d[i], bar - tolerance)):
                continue
            for j in range(i):
                starred = (total[i, j] + 2 * d[i, j]) / count[i, j] if count[i, j] else np.nan
                q[j] = (0.0 if last_resort else starred) - d[i, j]
            for j in range(i):
                if q[j] >= bar:
                    rank = (rounded(q[j], tolerance), -tie_break(nodes.first_leaf, i, j))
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
                        bar = (score[-1] - 1) * tolerance
        if found:
            break
    return found


@fusing_kernel
def _may_reach(total: Floats, count: Floats, d: Floats, bar: float) -> bool:
    """Whether a row has a Q* as high as this, found without dividing."""
    hits = 0
    for j in range(len(total)):
        hits += total[j] + 2 * d[j] >= (bar + d[j]) * count[j]
    return hits > 0


@kernel
def update_shared(nodes: Nodes, shared: Shared, x: int, y: int, new: Floats) -> None:
    """Prepare for the step after x < y are joined into slot x and the last node moves to y."""
    d, (total, count), r = nodes.distance, shared, len(new)
    value, known = np.empty((3, r)), np.empty((3, r))  # of the new node, x and y; 0 for a hole
    for j in range(r):
        for k, distance in enumerate((new[j], d[x, j], d[y, j])):
            value[k, j], known[k, j] = _or_zero(distance), _known(distance)
    for i in range(r):
        _exchange(total[i, :i], count[i], value, known)
    new_total, new_count = np.zeros(r), np.zeros(r)
    _sum_against(d, new, new_total, new_count)
    set_slot(total, x, new_total, r)
    set_slot(count, x, new_count, r)
    move_last(total, y, r)
    move_last(count, y, r)


@fusing_kernel
def _exchange(total: Floats, count: Floats, value: Floats, known: Floats) -> None:
    """In one row, gain the new node as a third node, and lose the two that it replaces."""
    i, (u, x, y), (has_u, has_x, has_y) = (
        len(total),
        (value[0], value[1], value[2]),
        (known[0], known[1], known[2]),
    )
    ui, xi, yi, with_u, with_x, with_y = u[i], x[i], y[i], has_u[i], has_x[i], has_y[i]
    for j in range(i):
        halfway = total[j] + with_u * u[j] - with_x * x[j] - with_y * y[j]
        total[j] = halfway + ui * has_u[j] - xi * has_x[j] - yi * has_y[j]
        count[j] = count[j] + with_u * has_u[j] - with_x * has_x[j] - with_y * has_y[j]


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
