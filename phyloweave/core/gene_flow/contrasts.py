"""For every two nodes of the species tree, a contrast that lineage sorting leaves at zero.

At each node, two subtrees face away from the other node: X and S, and Y and O. Lineage sorting
makes xy|so and xo|sy equally common. A gene's contrast is d(X,Y) + d(S,O) - d(X,O) - d(S,Y), where
d is the mean number of well-supported branches between two subtrees in its tree. That is zero for
xs|yo, and has opposite signs for the other two. A gene gives them all in O(n^2).

That is a mean over quartets, and one with a fragment does not count the blind branches. So a gene
is read twice: all its rows on the other branches, and its whole rows on the blind ones.
"""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints, pair_count
from phyloweave.core.coalescent.internodes import add_internodes
from phyloweave.core.coalescent.weights import Weighting, branch_supports
from phyloweave.core.gene_flow.sides import Sides
from phyloweave.core.jit import also_in_kernels, kernel
from phyloweave.core.trees.tree_block import TreeBlock

_WELL_SUPPORTED = 0.85  # an aBayes of 0.9. Weaker branches are where a gene tree's biases show.
_ROUNDING = 1e-9


class Sums(NamedTuple):
    """Over the genes."""

    contrasts: Floats  # by pair of inner nodes: their sum, their squares, and the genes with one
    distances: Floats  # as from `add_internodes`
    genes: Floats  # by taxon


class Projections(NamedTuple):
    """Weighted sums of a gene's departures from the mean contrasts, end to end."""

    start: Ints
    cell: Ints
    weight: Floats
    mean: Floats


def add_contrasts(
    block: TreeBlock, counted: Bools, sides: Sides, weighting: Weighting, sums: Sums | None
) -> Sums:
    """Only the `counted` genes give contrasts."""
    n = (len(sides.node) + 6) // 4
    sums = sums or Sums(np.zeros((pair_count(n - 2), 3)), np.zeros((pair_count(n), 2)), np.zeros(n))
    block, is_leaf = _well_supported(block, weighting), block.taxon >= 0
    readings, sides = _readings(block, weighting), Sides(*map(np.array, sides))
    _add_contrasts(block, readings, np.array(counted), sides, sums.contrasts)
    add_internodes(block, n, weighting._replace(by_support=True), sums.distances)
    sums.genes[:] += np.bincount(block.taxon[is_leaf], 1 / block.copies[is_leaf], n)
    return sums


def project(
    block: TreeBlock, counted: Bools, sides: Sides, weighting: Weighting, onto: Projections
) -> Floats:
    """By gene and projection."""
    found = np.zeros((len(counted), len(onto.start) - 1))
    block, sides = _well_supported(block, weighting), Sides(*map(np.array, sides))
    readings, contrasts = _readings(block, weighting), np.empty(pair_count(sides.node.max() + 1))
    for p in np.flatnonzero(counted).tolist():
        _gene_contrasts(block, readings, p, sides, contrasts)
        departures = contrasts[onto.cell] - onto.mean
        departures[np.isnan(departures)] = 0
        found[p] = np.add.reduceat(onto.weight * departures, onto.start[:-1])
    return found


def _well_supported(block: TreeBlock, weighting: Weighting) -> TreeBlock:
    is_weak = branch_supports(block, weighting.scale) < _WELL_SUPPORTED
    return block._replace(is_collapsed=is_weak & (block.taxon < 0))


def _readings(block: TreeBlock, weighting: Weighting) -> Floats:
    """By reading: the weight of each node as a leaf, and the length of its branch."""
    length = np.where(block.taxon >= 0, 0, branch_supports(block, weighting.scale))
    weight, is_blind = 1 / block.copies, block.is_blind
    return np.array([(weight, length * ~is_blind), (weight * ~is_blind, length * is_blind)])


@also_in_kernels
def pair_of(u: int, v: int, nodes: int) -> int:
    """The place of two inner nodes among all the pairs."""
    low, high = min(u, v), max(u, v)
    return low * (2 * nodes - low - 3) // 2 + high - 1


@also_in_kernels
def total_in(running: Floats, first: int, end: int) -> float:
    """That of a side, from the running totals over the places."""
    return float(running[end] - running[first] + (running[-1] if first > end else 0.0))


@kernel
def _add_contrasts(
    block: TreeBlock, readings: Floats, counted: Bools, sides: Sides, sums: Floats
) -> None:
    contrasts = np.empty(len(sums))
    for p in range(len(counted)):
        if not counted[p]:
            continue
        _gene_contrasts(block, readings, p, sides, contrasts)
        for cell in range(len(sums)):
            sums[cell, 2] += not np.isnan(contrasts[cell])
            if abs(contrasts[cell]) > _ROUNDING:
                sums[cell, 0] += contrasts[cell]
                sums[cell, 1] += contrasts[cell] * contrasts[cell]


@kernel
def _gene_contrasts(block: TreeBlock, readings: Floats, p: int, sides: Sides, out: Floats) -> None:
    """NaN where gene p lacks one of the four subtrees."""
    fork, _, opposite, first, end = sides
    n, start, stop = (len(opposite) + 6) // 4, block.node_start[p], block.node_start[p + 1]
    reach, size, has_blind = np.empty(n + 1), np.empty((2, len(opposite))), False
    for cell in range(len(out)):
        out[cell] = np.nan
    for node in range(start, stop):
        has_blind |= readings[1, 1, node] > 0
    for k in range(2 if has_blind else 1):
        weight, length = readings[k, 0, start:stop], readings[k, 1, start:stop]
        _running_totals(block, start, weight, np.ones(stop - start), sides, reach)
        for side in range(len(opposite)):
            total = total_in(reach, first[side], end[side])
            size[k, side] = total if total > _ROUNDING else 0.0
        for u in range(n, 2 * n - 3):
            x, s = fork[u, 0], fork[u, 1]
            if size[k, x] * size[k, s] == 0:
                continue
            nearer = _differences(block, start, weight, length, sides, size[k], u)
            _running_totals(block, start, weight, nearer, sides, reach)
            share = size[k, x] * size[k, s] / (size[0, x] * size[0, s])  # of all the quartets
            for v in range(u + 1, 2 * n - 2):
                away = v
                for child in (fork[v, 0], fork[v, 1]):
                    if first[child] <= first[u] < end[child]:
                        away = opposite[child]
                y, o = fork[away, 0], fork[away, 1]
                if size[k, y] * size[k, o] == 0:
                    continue
                contrast = total_in(reach, first[y], end[y]) * size[k, o]
                contrast -= total_in(reach, first[o], end[o]) * size[k, y]
                cell = pair_of(u - n, v - n, n - 2)
                out[cell] = (out[cell] if k else 0.0) + share * contrast / (size[0, y] * size[0, o])


@kernel
def _differences(
    block: TreeBlock,
    start: int,
    weight: Floats,
    length: Floats,
    sides: Sides,
    size: Floats,
    clade: int,
) -> Floats:
    """By node of a gene, its distance from a clade's first subtree less that from its second.

    They are all out by one constant, which no contrast sees.
    """
    below, difference = np.zeros(len(length)), np.zeros(len(length))
    for node in range(len(length) - 1):
        taxon = block.taxon[start + node]
        for k in range(2 if taxon >= 0 else 0):
            subtree = sides.fork[clade, k]
            if sides.first[subtree] <= sides.first[taxon] < sides.end[subtree]:
                below[node] = (1 - 2 * k) * weight[node] / size[subtree]
        below[block.parent[start + node]] += below[node]
    for node in range(len(length) - 2, -1, -1):
        difference[node] = difference[block.parent[start + node]] - 2 * length[node] * below[node]
    return difference


@kernel
def _running_totals(
    block: TreeBlock, start: int, weight: Floats, by_node: Floats, sides: Sides, out: Floats
) -> None:
    """Over the places of a gene's taxa, each with the weighted values of its leaves."""
    for place in range(len(out)):
        out[place] = 0
    for node in range(len(by_node)):
        taxon = block.taxon[start + node]
        if taxon >= 0:
            out[sides.first[taxon] + 1] += by_node[node] * weight[node]
    for place in range(1, len(out)):
        out[place] += out[place - 1]
