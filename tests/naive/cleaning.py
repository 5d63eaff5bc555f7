"""Odd residues, the best reading of a row, and the branches that a fragment can cross."""

import math
from itertools import product

import numpy as np

from phyloweave.core.distances.stretches import EXCESSES, ODD, UNJUDGED, USUAL
from tests.naive.quartets import path


def mark(codes, gap, nearest, row, column):
    witnesses = [codes[other, column] for other in nearest[row] if codes[other, column] != gap][:3]
    if codes[row, column] == gap:
        return UNJUDGED
    if codes[row, column] in witnesses:
        return USUAL
    return ODD if len(witnesses) > 1 else UNJUDGED


def excess_of_others(marks, row, column):
    others = np.delete(marks, row, axis=0)
    window = others[:, max(column - 15, 0) : column + 16]
    rate = np.count_nonzero(others == ODD) / np.count_nonzero(others)
    return (np.count_nonzero(window == ODD) + 4) / (rate * np.count_nonzero(window) + 4)


def best_reading(marks, expected, opening):
    """The greatest log odds, over every way to give each column a state."""

    def log_odds(states):
        total = 0
        for before, state, seen, p in zip((0, *states), states, marks, expected, strict=False):
            if state:
                odd = p + EXCESSES[state - 1] * (1 - p)
                total += math.log({UNJUDGED: 1, ODD: odd / p, USUAL: (1 - odd) / (1 - p)}[seen])
                total -= opening * (state != before)
        return total

    return max(map(log_odds, product(range(len(EXCESSES) + 1), repeat=len(marks))))


def crossed_branches(tree, sets, leaf):
    """Those between a leaf and each place that it reaches at no change in Fitch's cost."""
    edges = [(node, int(above)) for node, above in enumerate(tree.parent[:-1])]
    home = int(tree.parent[leaf])
    beside = [sum(edge) - home for edge in edges if home in edge and leaf not in edge]
    rest = [edge for edge in edges if home not in edge]

    def cost(edge):
        moved = [*(e for e in [*rest, tuple(beside)] if e != edge), *((end, home) for end in edge)]
        changes = 0

        def fitch(node, before):
            nonlocal changes
            if node < tree.leaves:
                return sets[node]
            a, b = (fitch(sum(e) - node, node) for e in moved if node in e and before not in e)
            changes += np.count_nonzero(a & b == 0)
            return np.where(a & b, a & b, a | b)

        return np.count_nonzero(fitch(home, leaf) & sets[leaf] == 0) + changes

    free = {edge[0] for edge in rest if cost(edge) == cost(tuple(beside))}
    crossed = set()
    for place in free:
        between = path(tree, home, place) & path(tree, home, int(tree.parent[place]))
        if all(node in free or home in (node, tree.parent[node]) for node in between):
            crossed |= between
    return crossed
