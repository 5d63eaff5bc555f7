"""NJ*, UNJ*, BIONJ* and MVR*, with every criterion recomputed from its definition at each step.

A node is the frozenset of its leaves, and a missing distance is a missing key.
"""

from fractions import Fraction
from itertools import combinations, permutations

import numpy as np

ROUNDING = 1e-10


def agglomerate(distance, variance, method, candidates, splits=None):
    """The length of the branch above each node. With `splits`, of that tree."""
    live = [frozenset([i]) for i in range(len(distance))]
    if method != "mvr":
        variance = distance
    else:
        variance = np.maximum(variance, min(variance[variance > 0], default=1))
    d, v, lengths = {}, {}, {}
    for (i, x), (j, y) in permutations(enumerate(live), 2):
        if not np.isnan(distance[i, j]):
            d[x, y], v[x, y] = distance[i, j], variance[i, j]
    while len(live) > 2:
        x, y = cherry(d, live, splits) if splits else choose(d, live, candidates)
        lengths[x] = branch(d, v, method, x, y, third_nodes(d, live, x, y))
        lengths[y] = d[x, y] - lengths[x]
        reduce(d, v, method, live, x, y, lengths)
        live = sorted([i for i in live if i not in (x, y)] + [x | y], key=min)
    lengths[live[0]] = d[live[0], live[1]]
    return lengths


def cherry(d, live, splits):
    everyone = frozenset().union(*live)
    pairs = sorted(combinations(live, 2), key=d.get)
    return next((x, y) for x, y in pairs if x | y in splits or everyone - x - y in splits)


def third_nodes(d, live, x, y):
    return [i for i in live if (x, i) in d and (y, i) in d]


def choose(d, live, candidates):
    known = [pair for pair in combinations(live, 2) if pair in d]  # in tie-break order

    def q(pair):  # (6)
        x, y = pair
        others = third_nodes(d, live, x, y)
        if not others:
            return round(-d[pair], 9)
        return round(
            (2 * d[pair] + sum(d[x, i] + d[y, i] for i in others)) / len(others) - d[pair], 9
        )

    def quartets(pair):
        x, y = pair
        others = [i for i in live if i not in pair]
        terms = [
            d[x, i] + d[y, j] - d[x, y] - d[i, j]
            for i, j in permutations(others, 2)
            if (x, i) in d and (y, j) in d and (i, j) in d
        ]
        return (
            Fraction(int(sum(t >= -ROUNDING for t in terms)), len(terms) or 1),  # (9)
            len(terms),  # (8)
            sum(((x, i) in d) != ((y, i) in d) for i in others),  # (10)
            round(sum(terms), 8),  # (11)
        )

    usable = [pair for pair in known if third_nodes(d, live, *pair)] or known
    ranked = sorted(usable, key=q, reverse=True)
    if len(known) == len(live) * (len(live) - 1) // 2:
        return ranked[0]
    return max(ranked[:candidates], key=quartets)


def branch(d, v, method, x, y, others):  # (12)
    w = [
        1 / (v[x, i] + v[y, i]) if method == "mvr" else len(i) if method == "unj" else 1
        for i in others
    ]
    pulls = [
        weight / (2 * sum(w)) * (d[x, i] - d[y, i]) for weight, i in zip(w, others, strict=True)
    ]
    return d[x, y] / 2 + sum(pulls)


def reduce(d, v, method, live, x, y, lengths):  # (13) to (18)
    u, others = x | y, third_nodes(d, live, x, y)
    lam = len(x) / len(u) if method == "unj" else 1 / 2
    if method == "bionj" and others and abs(v[x, y]) > ROUNDING:
        lam += sum(v[y, j] - v[x, j] for j in others) / (2 * len(others) * v[x, y])
        lam = min(max(lam, 0), 1)
    for i in set(live) - {x, y}:
        if i in others:
            if method == "mvr":
                lam = v[y, i] / (v[x, i] + v[y, i])
                v[u, i] = v[x, i] * v[y, i] / (v[x, i] + v[y, i])
            else:
                v[u, i] = lam * v[x, i] + (1 - lam) * v[y, i] - lam * (1 - lam) * v[x, y]
            d[u, i] = lam * (d[x, i] - lengths[x]) + (1 - lam) * (d[y, i] - lengths[y])
        elif (x, i) in d or (y, i) in d:
            z = x if (x, i) in d else y
            d[u, i], v[u, i] = d[z, i] - lengths[z], v[z, i]
        else:
            continue
        d[i, u], v[i, u] = d[u, i], v[u, i]
