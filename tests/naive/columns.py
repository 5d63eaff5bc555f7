"""What an alignment's columns show, counted one letter at a time."""

from collections import Counter
from itertools import product

import numpy as np
from scipy.stats import chisquare

SKIP, NON_CODING = None, 3


def saturated_rows(rows, residues, least):
    """Those that depart from their columns' commonest residues nearly as a random row would."""
    columns = [Counter(c for c in column if c in residues) for column in zip(*rows, strict=True)]
    overall = sum(columns, Counter())
    by_chance = 1 - sum((count / overall.total()) ** 2 for count in overall.values())
    shares = {}
    for number, row in enumerate(rows):
        judged = [(c, at) for c, at in zip(row, columns, strict=True) if at[c] and at.total() > 3]
        if len(judged) >= 50:
            shares[number] = np.mean([at[c] < max(at.values()) for c, at in judged]) / by_chance
    limit = max(least, (1 + np.median(list(shares.values()))) / 2)
    far = {number for number, share in shares.items() if share > limit}

    def is_near(row, other):
        pairs = [(a, b) for a, b in zip(row, other, strict=True) if {a, b} <= set(residues)]
        enough = len(pairs) >= max(50, sum(c in residues for c in row) / 2)
        return enough and np.mean([a != b for a, b in pairs]) < 0.9 * least * by_chance

    for _ in shares:
        sound = [rows[number] for number in shares.keys() - far]
        far = {number for number in far if not any(is_near(rows[number], s) for s in sound)}
    return tuple(sorted(far))


def best_path(odds, skip, shift):
    """The score and the positions of the best of all ways to read some columns."""

    def score(state, steps):
        total = 0
        for step, gains, cost in zip(steps, odds, skip, strict=True):
            if step is SKIP:
                total -= np.inf if state == NON_CODING else cost
                continue
            expected = NON_CODING if state == NON_CODING else (state + 1) % 3
            total += (0 if step == NON_CODING else gains[step]) - shift * (step != expected)
            state = step
        return total

    ways = product(range(4), product((0, 1, 2, NON_CODING, SKIP), repeat=len(odds)))
    start, steps = max(ways, key=lambda way: score(*way))
    return score(start, steps), [NON_CODING if step is SKIP else step for step in steps]


def composition_p(rows, residues):
    """Of each row's counts against those of the columns in which it has a residue."""
    columns = [Counter(c for c in column if c in residues) for column in zip(*rows, strict=True)]
    for row in rows:
        own = [column for c, column in zip(row, columns, strict=True) if c in residues]
        expected = [sum(column[r] / column.total() for column in own) for r in residues]
        yield chisquare([row.count(r) for r in residues], expected).pvalue
