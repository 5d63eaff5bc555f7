"""Minimum evolution from its definitions. A tree is a set of edges, each a pair of nodes."""

from collections import defaultdict
from itertools import combinations

import numpy as np


def edges_of(tree):
    return {frozenset(edge) for edge in enumerate(tree.parent[:-1].tolist())}


def edges_of_links(links):
    return {frozenset((u, v)) for u, row in enumerate(links.tolist()) for v in row if v >= 0}


def paths_from(edges, start):
    """The edges on the way to each node."""
    around = defaultdict(list)
    for edge in edges:
        for node in edge:
            around[node].append(edge)
    paths, pending = {start: []}, [start]
    for node in pending:
        for edge in around[node]:
            (other,) = edge - {node}
            if other not in paths:
                paths[other] = [*paths[node], edge]
                pending.append(other)
    return paths


def leaf_paths(edges, n):
    paths = [paths_from(edges, leaf) for leaf in range(n)]
    return {(i, j): paths[i][j] for i, j in combinations(range(n), 2)}


def balanced_length(edges, d):
    return sum(2.0 ** (1 - len(path)) * d[pair] for pair, path in leaf_paths(edges, len(d)).items())


def fitted_lengths(edges, d, balanced):
    """Least squares. Weights of 2^-edges give the balanced lengths (Desper & Gascuel 2004)."""
    paths, edges = leaf_paths(edges, len(d)), list(edges)
    root = np.array([2.0 ** (-len(path) / 2 * balanced) for path in paths.values()])
    design = np.array([[edge in path for edge in edges] for path in paths.values()])
    target = np.array([d[pair] for pair in paths])
    return dict(zip(edges, np.linalg.lstsq(design * root[:, None], target * root)[0], strict=True))


def splits(lengths, n):
    """From lengths by edge, in the form of `naive.trees`."""
    paths = paths_from(lengths, 0)
    return {frozenset(i for i in range(n) if e in paths[i]): x for e, x in lengths.items()}


def grafted(edges, edge, node, subtree):
    return edges - {edge} | {frozenset((node, other)) for other in (*edge, subtree)}


def greedy(d, balanced):
    n = len(d)
    edges = {frozenset((n, leaf)) for leaf in range(3)}
    for taxon in range(3, n):
        known = d[: taxon + 1, : taxon + 1]
        options = [grafted(edges, edge, n + taxon, taxon) for edge in edges]
        edges = min(options, key=lambda own: sum(fitted_lengths(own, known, balanced).values()))
    return edges


def neighbours(edges, farthest):
    """The trees that regrafting a subtree gives. At one edge's distance that is an interchange."""
    for stem in edges:
        for node, subtree in (tuple(stem), tuple(stem)[::-1]):
            beside = [edge for edge in edges if node in edge and edge != stem]
            if not beside:
                continue
            joined, paths = beside[0] ^ beside[1], paths_from(edges - {stem}, node)
            for edge in edges - {stem, *beside}:
                if all(end in paths and len(paths[end]) <= farthest + 1 for end in edge):
                    yield grafted(edges - {*beside} | {joined}, edge, node, subtree)


def four_point_fill(d):
    d = d.copy()
    while True:
        new = d.copy()
        for i, j in np.argwhere(np.isnan(d)):
            others = combinations(set(range(len(d))) - {i, j}, 2)
            bounds = [np.maximum(d[i, k] + d[j, m], d[i, m] + d[j, k]) - d[k, m] for k, m in others]
            new[i, j] = np.maximum(np.fmin.reduce(bounds), 0)
        if np.isnan(new).sum() == np.isnan(d).sum():
            return d
        d = new
