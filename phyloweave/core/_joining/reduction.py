"""Join two nodes: their branch lengths, and the new node's distances and variances."""

import numpy as np

from phyloweave.core._arrays import Floats
from phyloweave.core._jit import kernel
from phyloweave.core._joining.nodes import Nodes

NJ, UNJ, BIONJ, MVR = range(4)


@kernel
def branch_length(nodes: Nodes, method: int, x: int, y: int, r: int) -> float:
    """T(x,u) (12). A pair that shares no third node is split in the middle."""
    d, v = nodes.distance, nodes.variance
    pull = total = 0.0
    for i in range(r):
        difference = d[x, i] - d[y, i]
        if not np.isnan(difference):
            weight = 1.0
            if method == UNJ:
                weight = nodes.leaves[i]
            elif method == MVR:
                weight = 1 / (v[x, i] + v[y, i])  # (17)
            pull += weight * difference
            total += weight
    return float(d[x, y] / 2 + (pull / (2 * total) if total else 0.0))


@kernel
def reduce(nodes: Nodes, method: int, x: int, y: int, to_x: float, new: Floats) -> None:
    """Fill `new[0]` with D(u,i) (13) and `new[1]` with V(u,i) (16), for the r slots of `new`."""
    d, v, r = nodes.distance, nodes.variance, new.shape[1]
    share = 0.5  # lambda
    if method == UNJ:
        share = nodes.leaves[x] / (nodes.leaves[x] + nodes.leaves[y])
    elif method == BIONJ:
        share = _bionj_share(nodes, x, y, r)
    for i in range(r):
        via_x, via_y = d[x, i] - to_x, d[y, i] - (d[x, y] - to_x)
        if np.isnan(via_x) or np.isnan(via_y):
            new[0, i] = via_y if np.isnan(via_x) else via_x
            if len(v):
                new[1, i] = v[y, i] if np.isnan(via_x) else v[x, i]
            continue
        if method == MVR:
            share = v[y, i] / (v[x, i] + v[y, i])  # (18)
            new[1, i] = share * v[x, i]
        elif method == BIONJ:
            new[1, i] = share * v[x, i] + (1 - share) * v[y, i] - share * (1 - share) * v[x, y]
        new[0, i] = share * via_x + (1 - share) * via_y
    new[0, x] = new[0, y] = np.nan


@kernel
def _bionj_share(nodes: Nodes, x: int, y: int, r: int) -> float:
    """Lambda (15), clamped to [0, 1]. It is 1/2 where the formula would divide by zero."""
    d, v = nodes.distance, nodes.variance
    total, shared = 0.0, 0
    for j in range(r):
        if not np.isnan(d[x, j] + d[y, j]):
            total += v[y, j] - v[x, j]
            shared += 1
    if shared == 0 or abs(v[x, y]) <= nodes.grain:
        return 0.5
    return float(min(max(0.5 + total / (2 * shared * v[x, y]), 0.0), 1.0))
