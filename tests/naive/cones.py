"""NJ's inequalities, by carrying each reduced distance as a vector over the leaves' pairs."""

from itertools import combinations

import numpy as np

from phyloweave.core.geometry.facets import joins
from phyloweave.core.geometry.margin import neighbour_joining


def gaps(distance):
    """Q(rival) - Q(joined) for every step and rival, and the leaves that the rival would join."""
    n = len(distance)
    pairs, below = list(combinations(range(n), 2)), {i: frozenset([i]) for i in range(n)}
    d = dict(zip(map(frozenset, pairs), np.eye(len(pairs)), strict=True))

    def q(a, b):
        totals = sum(d[frozenset([end, k])] for end in (a, b) for k in below if k != end)
        return (len(below) - 2) * d[frozenset([a, b])] - totals

    rows, unions = [], []
    for u, (x, y) in enumerate(joins(neighbour_joining(distance)).tolist(), n):
        for a, b in combinations(below, 2):
            if (a, b) != (x, y):
                rows.append(q(a, b) - q(x, y))
                unions.append(below[a] | below[b])
        for k in below.keys() - {x, y}:
            ends = d[frozenset([x, k])] + d[frozenset([y, k])]
            d[frozenset([u, k])] = (ends - d[frozenset([x, y])]) / 2
        below[u] = below.pop(x) | below.pop(y)
    return np.array(rows), unions
