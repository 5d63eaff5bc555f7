"""Choose the pair to join when no distance is missing: the largest Q (5).

With m(i) = sum_j D(i,j) / (r - 2), Q(i,j) = m(i) + m(j) - D(i,j). Each row keeps an upper bound
on its best m(j) - D(i,j), and is scanned only when that could win. The choice is always that of
the full scan.
"""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.jit import kernel, reducing_kernel, summing_kernel
from phyloweave.core.joining.nodes import Nodes, rounded, tie_break

_HUGE = 1e300  # stands in for infinity, in kernels that may assume finite values


class Rows(NamedTuple):
    """By slot. A pair belongs to the row of its higher slot."""

    total: Floats  # sum_j D(i,j)
    mean: Floats  # m(i)
    bound: Floats  # at least max over j < i of m(j) - D(i,j)


@kernel
def start_rows(nodes: Nodes, rows: Rows, r: int) -> None:
    """Compute the sums afresh, and forget all bounds."""
    for i in range(r):
        total = _known_sum(nodes.distance[i, :r])
        rows.total[i], rows.mean[i], rows.bound[i] = total, total / (r - 2), np.inf


@kernel
def choose_by_q(nodes: Nodes, rows: Rows, r: int) -> tuple[int, int]:
    """The slots of the best pair."""
    d, mean, bound, tolerance = nodes.distance, rows.mean, rows.bound, nodes.tolerance
    likeliest, most = 1, mean[1] + bound[1]
    for i in range(np.uint64(2), np.uint64(r)):
        if mean[i] + bound[i] > most:
            likeliest, most = int(np.int64(i)), mean[i] + bound[i]
    bound[likeliest] = _row_maximum(d, mean, likeliest)
    largest = mean[likeliest] + bound[likeliest]
    rivals, count = np.empty(r, np.int64), 0
    for i in range(np.uint64(1), np.uint64(r)):
        if mean[i] + bound[i] >= largest - 2 * tolerance:
            bound[i] = _row_maximum(d, mean, int(np.int64(i)))
            largest, rivals[count], count = max(largest, mean[i] + bound[i]), i, count + 1
    best, x, y = (-np.inf, 0), 0, 1
    for i in rivals[:count]:
        if mean[i] + bound[i] >= largest - 2 * tolerance:
            mean_i, row = mean[i], d[i]
            for j in range(i):
                q = mean_i + (mean[j] - row[j])
                if q >= largest - 2 * tolerance:
                    rank = (rounded(q, tolerance), -tie_break(nodes.first_leaf, i, j))
                    if rank > best:
                        best, x, y = rank, j, i
    return x, y


@kernel
def update_rows(nodes: Nodes, rows: Rows, x: int, y: int, new: Floats) -> None:
    """Prepare for the step after x < y are joined into slot x and the last node moves to y."""
    d, (total, mean, bound), last = nodes.distance, rows, len(new) - 1
    dx, dy, moved, rise = d[x], d[y], d[last], np.empty(last + 1)
    for i in range(last + 1):
        total[i] += new[i] - dx[i] - dy[i]
        now = total[i] / max(last - 2, 1)
        rise[i], mean[i] = now - mean[i], now
    total[x], rise[x], rise[y] = _known_sum(new), -_HUGE, -_HUGE
    mean[x] = total[x] / max(last - 2, 1)
    drift, of_new, of_moved = _largest(rise), mean[x], mean[last]  # No m(j) rose by more.
    for i in range(last):
        limit, to_new, to_moved = bound[i] + drift, of_new - new[i], of_moved - moved[i]
        limit = to_new if (i > x) & (to_new > limit) else limit
        bound[i] = to_moved if (i > y) & (to_moved > limit) else limit
    total[y], mean[y] = total[last], mean[last]
    bound[x] = bound[y] = np.inf


@summing_kernel
def _known_sum(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += 0.0 if np.isnan(values[i]) else values[i]
    return total


@reducing_kernel
def _largest(values: Floats) -> float:
    largest = values[0]
    for i in range(len(values)):
        largest = values[i] if values[i] > largest else largest
    return float(largest)


@reducing_kernel
def _row_maximum(d: Floats, mean: Floats, i: int) -> float:
    row = d[i]
    largest = mean[0] - row[0]
    for j in range(i):
        value = mean[j] - row[j]
        largest = value if value > largest else largest
    return float(largest)
