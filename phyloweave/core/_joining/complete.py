"""Choose the pair to join when no distance is missing: the largest Q (5).

With m(i) = sum_j D(i,j) / (r - 2), Q(i,j) = m(i) + m(j) - D(i,j). Each row keeps an upper bound
on its best m(j) - D(i,j), and is scanned only when that could win. The choice is always that of
the full scan.
"""

from typing import NamedTuple

import numpy as np

from phyloweave.core._arrays import Floats
from phyloweave.core._jit import kernel, reducing_kernel
from phyloweave.core._joining.nodes import Nodes, in_grains, tie_break


class Rows(NamedTuple):
    """By slot. A pair belongs to the row of its higher slot."""

    total: Floats  # sum_j D(i,j)
    mean: Floats  # m(i)
    bound: Floats  # at least max over j < i of m(j) - D(i,j)


@kernel
def start_rows(nodes: Nodes, rows: Rows, r: int) -> None:
    """Compute the sums afresh, and forget all bounds."""
    for i in range(r):
        total = 0.0
        for j in range(r):
            total += nodes.distance[i, j] if j != i else 0.0
        rows.total[i], rows.mean[i], rows.bound[i] = total, total / (r - 2), np.inf


@kernel
def choose_by_q(nodes: Nodes, rows: Rows, r: int) -> tuple[int, int]:
    """The slots of the best pair."""
    d, mean, bound, grain = nodes.distance, rows.mean, rows.bound, nodes.grain
    likeliest = 1
    for i in range(2, r):
        if mean[i] + bound[i] > mean[likeliest] + bound[likeliest]:
            likeliest = i
    largest = mean[likeliest] + _row_maximum(d, mean, likeliest)
    for i in range(1, r):
        if mean[i] + bound[i] >= largest - 2 * grain:
            bound[i] = _row_maximum(d, mean, i)
            largest = max(largest, mean[i] + bound[i])
    best, x, y = (-np.inf, 0), 0, 1
    for i in range(1, r):
        if mean[i] + bound[i] >= largest - 2 * grain:
            for j in range(i):
                q = mean[i] + (mean[j] - d[i, j])
                if q >= largest - 2 * grain:
                    rank = (in_grains(q, grain), -tie_break(nodes.first_leaf, i, j))
                    if rank > best:
                        best, x, y = rank, j, i
    return x, y


@kernel
def update_rows(nodes: Nodes, rows: Rows, x: int, y: int, new: Floats) -> None:
    """Prepare for the step after x < y are joined into slot x and the last node moves to y."""
    d, (total, mean, bound), last = nodes.distance, rows, len(new) - 1
    total[x], drift = 0.0, -np.inf
    for i in range(last + 1):
        if i != x and i != y:
            total[x] += new[i]
            total[i] += new[i] - d[x, i] - d[y, i]
            drift = max(drift, total[i] / (last - 2) - mean[i])
            mean[i] = total[i] / (last - 2)
    mean[x] = total[x] / (last - 2)
    for i in range(last):
        bound[i] += drift  # No m(j) rose by more than this.
        if i > x and i != y:
            bound[i] = max(bound[i], mean[x] - new[i])
        if i > y:
            bound[i] = max(bound[i], mean[last] - d[last, i])
    total[y], mean[y] = total[last], mean[last]
    bound[x] = bound[y] = np.inf


@reducing_kernel
def _row_maximum(d: Floats, mean: Floats, i: int) -> float:
    largest = mean[0] - d[i, 0]
    for j in range(i):
        value = mean[j] - d[i, j]
        largest = value if value > largest else largest
    return float(largest)
