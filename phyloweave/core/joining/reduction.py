"""Join two nodes: their branch lengths, and the new node's distances and variances."""

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.jit import kernel, summing_kernel
from phyloweave.core.joining.nodes import Nodes

NJ, UNJ, BIONJ, MVR = range(4)


@summing_kernel
def branch_length(nodes: Nodes, method: int, x: int, y: int, r: int) -> float:
    """T(x,u) (12). A pair that shares no third node is split in the middle."""
    dx, dy, v, weight = nodes.distance[x], nodes.distance[y], nodes.variance, np.empty(r)
    for i in range(r):
        weight[i] = nodes.leaves[i] if method == UNJ else 1.0
    if method == MVR:
        for i in range(r):
            weight[i] = 1 / (v[np.uint64(x), i] + v[np.uint64(y), i])  # (17)
    pull = total = 0.0
    for i in range(r):
        difference, weight_i = dx[i] - dy[i], weight[i]
        pull += 0.0 if np.isnan(difference) else weight_i * difference
        total += 0.0 if np.isnan(difference) else weight_i
    return float(dx[y] / 2 + (pull / (2 * total) if total else 0.0))


@kernel
def reduce(nodes: Nodes, method: int, x: int, y: int, to_x: float, new: Floats) -> None:
    """Fill `new[0]` with D(u,i) (13) and `new[1]` with V(u,i) (16), for the r slots of `new`."""
    dx, dy, distance, variance = nodes.distance[x], nodes.distance[y], new[0], new[1]
    vx, vy = (nodes.variance[x], nodes.variance[y]) if len(nodes.variance) else (dx, dy)
    fixed, to_y, between = 0.5, dx[y] - to_x, vx[y]
    if method == UNJ:
        fixed = nodes.leaves[x] / (nodes.leaves[x] + nodes.leaves[y])
    elif method == BIONJ and abs(between) > nodes.tolerance:
        fixed = _bionj_share(vx[: len(distance)], vy, between)
    for i in range(len(distance)):
        via_x, via_y, of_x, of_y = dx[i] - to_x, dy[i] - to_y, vx[i], vy[i]
        share = of_y / (of_x + of_y) if method == MVR else fixed  # lambda (18)
        both = share * of_x
        both += 0.0 if method == MVR else (1 - share) * of_y - share * (1 - share) * between
        mean = share * via_x + (1 - share) * via_y
        distance[i] = via_y if np.isnan(via_x) else via_x if np.isnan(via_y) else mean
        variance[i] = of_y if np.isnan(via_x) else of_x if np.isnan(via_y) else both
    distance[x] = distance[y] = variance[x] = variance[y] = np.nan


@summing_kernel
def _bionj_share(vx: Floats, vy: Floats, between: float) -> float:
    """Lambda (15), clamped to [0, 1]. It is 1/2 where the formula would divide by zero."""
    total = shared = 0.0
    for j in range(len(vx)):
        difference = vy[j] - vx[j]
        total += 0.0 if np.isnan(difference) else difference
        shared += 0.0 if np.isnan(difference) else 1.0
    return float(min(max(0.5 + total / (2 * shared * between), 0.0), 1.0)) if shared else 0.5
