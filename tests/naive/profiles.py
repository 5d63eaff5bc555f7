"""The best path of a sequence through a profile, by plain recursion."""

from functools import cache
from itertools import pairwise

from phyloweave.core.sequences.new_rows import CLIPPING, EXTENSION, OPENING

NEVER = float("-inf")


def best_score(emission, transition, codes):
    stay, opens, closes, goes_on = transition
    last = len(codes) - 1, emission.shape[1] - 1

    @cache
    def match(i, j):
        if min(i, j) < 0:
            return NEVER
        ways = match(i - 1, j - 1) + stay[j], delete(i - 1, j - 1) + closes[j], insert(i - 1, j - 1)
        return emission[codes[i], j] + max(CLIPPING if i and j else 0, *ways)

    @cache
    def delete(i, j):
        if min(i, j) < 0:
            return NEVER
        return max(match(i, j - 1) + opens[j], delete(i, j - 1) + goes_on[j])

    @cache
    def insert(i, j):
        if min(i, j) < 0:
            return NEVER
        return max(match(i - 1, j) + OPENING, insert(i - 1, j) + EXTENSION)

    cells = ((i, j) for i in range(last[0] + 1) for j in range(last[1] + 1))
    return max(match(i, j) + CLIPPING * (i != last[0] and j != last[1]) for i, j in cells)


def score_of(emission, transition, codes, columns):
    """That of one path, given by each residue's column or else -1."""
    stay, opens, closes, goes_on = transition
    cells = [(i, j) for i, j in enumerate(columns) if j >= 0]
    total = sum(emission[codes[i], j] for i, j in cells) + CLIPPING * (min(cells[0]) > 0)
    total += CLIPPING * (cells[-1][0] < len(codes) - 1 and cells[-1][1] < emission.shape[1] - 1)
    for (a, x), (b, y) in pairwise(cells):
        if b > a + 1:
            total += OPENING + EXTENSION * (b - a - 2)
        elif y > x + 1:
            total += opens[x + 1] + goes_on[x + 2 : y].sum() + closes[y]
        else:
            total += stay[y]
    return total
