"""Find the stretches of a row that are foreign to its gene, as a paralog's or an intron's are.

A residue is odd if none of the three nearest rows has it. Those are the nearest in this gene, so a
gene that truly crossed between lineages has few. A column expects a share p of odd residues: the
row's own rate, times the other rows' excess around that column, times a margin. A fast row and a
variable region therefore expect more. A foreign stretch has p + e (1 - p), for one of three
excesses e, and the likeliest reading of the row is found by Viterbi's algorithm.
"""

import math
from collections.abc import Sequence

import numpy as np

from phyloweave.core.arrays import Bools, Bytes, Floats, Ints, square
from phyloweave.core.distances.pairwise import pairwise_distances
from phyloweave.core.jit import kernel, lean_kernel
from phyloweave.core.options import DistanceOptions
from phyloweave.core.parsimony.stepwise import stepwise_tree
from phyloweave.core.sequences.alignment import RESIDUES, Encoded
from phyloweave.core.sequences.masking import Stretch
from phyloweave.core.sequences.new_rows import agreement
from phyloweave.core.trees.tree import leaf_ranges

UNJUDGED, USUAL, ODD = 0, 1, 2
EXCESSES = (0.08, 0.25, 0.6)
_WITNESSES, _CANDIDATES = 3, 12  # rows: a column takes the first of the nearest that have a residue
_AGREED = _WITNESSES + 1  # in place of the count of those against a residue
_MOST_ROWS, _NEIGHBOURS = 400, 128  # that are all compared, and beyond that, at a time
_FEWEST_ROWS, _FEWEST_ODD = 4, 5
_WINDOW = 31  # columns
_PRIOR = 4.0  # odd residues, by which a window's excess is drawn towards none
_MARGIN, _LEAST, _MOST = 1.5, 0.003, 0.8  # of the share that a column expects
_OPENING, _USUAL_SITES = 12.0, 500  # the log units that a stretch must gain in a gene so long
_STANDING_OUT = 2  # times the odd residues that it expects
_ROUNDS = 2  # of estimating the row's rate, and reading the row


def foreign_stretches(encoded: Encoded, saturated: Sequence[int] = ()) -> list[Stretch]:
    """Those of the rows that are not `saturated` throughout, whatever their order.

    Beyond the rows' distances, the time is linear.
    """
    codes, gap = encoded.codes, len(RESIDUES[encoded.alphabet])
    if len(codes) < _FEWEST_ROWS or not codes.size:
        return []
    marks = np.zeros(codes.shape, np.uint8)
    mark_residues(codes, gap, _nearest_rows(encoded), marks)
    marks[list(saturated)] = UNJUDGED
    totals = np.array([(marks == ODD).sum(0, np.int32), (marks > UNJUDGED).sum(0, np.int32)])
    opening = _OPENING + max(math.log(codes.shape[1] / _USUAL_SITES), 0)
    found, expected, is_foreign = [], np.empty(codes.shape[1]), np.empty(codes.shape[1], bool)
    row = -1
    while (row := _next_suspect(marks, row + 1, totals, opening, expected, is_foreign)) >= 0:
        edges = np.flatnonzero(np.diff(is_foreign, prepend=False, append=False)).tolist()
        runs = (Stretch(row, *ends) for ends in zip(edges[::2], edges[1::2], strict=True))
        found += [run for run in runs if _is_far_from_all(codes, gap, run, marks, expected)]
    return found


def stretches_of_some(
    encoded: Encoded, rows: Sequence[int], saturated: Sequence[int]
) -> list[Stretch]:
    """Those of a few rows among many, as seen among the rows that are most like them."""
    codes, gap = encoded.codes, len(RESIDUES[encoded.alphabet])
    if len(rows) * _CANDIDATES >= len(codes):
        return [run for run in foreign_stretches(encoded, saturated) if run.row in rows]
    among = np.zeros(len(codes), bool)
    for row in rows:
        shared = agreement(codes, np.where(codes[row] == gap, np.uint8(gap + 1), codes[row]))
        among[np.argsort(-shared, kind="stable")[:_CANDIDATES]] = among[row] = True
    number = np.flatnonzero(among)
    unjudged = np.flatnonzero(np.isin(number, saturated)).tolist()
    found = foreign_stretches(encoded._replace(codes=codes[among]), unjudged)
    return [run._replace(row=int(number[run.row])) for run in found if number[run.row] in rows]


def _nearest_rows(encoded: Encoded) -> Ints:
    """Among many rows, they are sought only near each in a tree by parsimony."""
    if (n := len(encoded.codes)) <= _MOST_ROWS:
        return _nearest_of_all(encoded)
    order, nearest = np.argsort(leaf_ranges(stepwise_tree(encoded))[0][:n]), []
    for first in range(0, n, _NEIGHBOURS):
        rows = order[np.arange(first - _NEIGHBOURS // 2, first + 3 * _NEIGHBOURS // 2) % n]
        found = _nearest_of_all(encoded._replace(codes=encoded.codes[rows]))
        nearest.append(rows[found[_NEIGHBOURS // 2 :][:_NEIGHBOURS]])
    return np.vstack(nearest)[np.argsort(order)]


def _nearest_of_all(encoded: Encoded) -> Ints:
    """A pair that shares few sites is taken to be further, and the rows' content breaks ties."""
    codes, n = encoded.codes, len(encoded.codes)
    share, sites, _ = pairwise_distances(encoded, DistanceOptions("p", min_sites=1))
    apart = square(((np.fmax(share, 0) * sites + 1) / (sites + 1)).astype(np.float32), n)
    np.fill_diagonal(apart, np.inf)
    order = np.array(sorted(range(n), key=lambda row: codes[row].tobytes()))
    # Positive numbers sort as their bits do, and keys without ties need no stable sort.
    keys = apart.view(np.int32).astype(np.int64) * n + np.argsort(order)
    return order[np.sort(keys, axis=1)[:, : min(_CANDIDATES, n - 1)] % n]


def _is_far_from_all(codes: Bytes, gap: int, run: Stretch, marks: Bytes, expected: Floats) -> bool:
    """A stretch that is like any other row has a relative in the gene, and may have recombined."""
    row, columns = run.row, slice(run.first, run.end)
    is_judged, others = marks[row, columns] > UNJUDGED, np.delete(codes[:, columns], row, axis=0)
    odd = np.count_nonzero(marks[row, columns] == ODD)
    shared = (others < gap) & is_judged
    differing, compared = (shared & (others != codes[row, columns])).sum(1), shared.sum(1)
    is_near = (2 * compared >= is_judged.sum()) & (2 * differing * is_judged.sum() < odd * compared)
    return bool(odd >= _STANDING_OUT * expected[columns][is_judged].sum() and not is_near.any())


@kernel
def mark_residues(codes: Bytes, gap: int, nearest: Ints, marks: Bytes) -> None:
    """A residue is judged if one of the nearest rows has it too, or if two have another."""
    against = np.empty(codes.shape[1], np.uint8)
    for row in range(len(codes)):
        own = codes[row]
        for column in range(len(own)):
            against[column] = 0
        for other in nearest[row]:
            _hear(own, codes[other], np.uint8(gap), against)
        for column in range(len(own)):
            mark = USUAL if against[column] == _AGREED else ODD * (against[column] >= 2)
            marks[row, column] = UNJUDGED if own[column] == gap else mark


@lean_kernel
def _hear(own: Bytes, witness: Bytes, gap: np.uint8, against: Bytes) -> None:
    """Count one more row, in the columns that are still open. Without branches, it vectorises."""
    for column in range(len(own)):
        so_far, residue = against[column], witness[column]
        heard = np.uint8(_AGREED) if residue == own[column] else np.uint8(so_far + (residue != gap))
        against[column] = heard if so_far < _WITNESSES else so_far


@kernel
def _next_suspect(
    marks: Bytes, first: int, totals: Ints, opening: float, expected: Floats, is_foreign: Bools
) -> int:
    """The next row that has a foreign stretch, or -1. It fills the last two, as `read_row` does."""
    for row in range(first, len(marks)):
        odd = 0
        for column in range(marks.shape[1]):
            odd += marks[row, column] == ODD
        if odd >= _FEWEST_ODD:
            excess = _excess_of_others(marks[row], totals)
            if read_row(marks[row], excess, opening, expected, is_foreign):
                return row
    return -1


@kernel
def _excess_of_others(marks: Bytes, totals: Ints) -> Floats:
    """By column: the other rows' odd residues around it, over those at their mean rate."""
    sites, half = len(marks), _WINDOW // 2
    odd, judged = np.zeros(sites + _WINDOW), np.zeros(sites + _WINDOW)  # running sums, with margins
    all_odd = all_judged = 0
    for column in range(sites + half):
        if column < sites:
            all_odd += totals[0, column] - (marks[column] == ODD)
            all_judged += totals[1, column] - (marks[column] > UNJUDGED)
        odd[column + half + 1], judged[column + half + 1] = all_odd, all_judged
    rate, excess = all_odd / max(all_judged, 1), np.empty(sites)
    for column in range(sites):
        due = rate * (judged[column + _WINDOW] - judged[column])
        excess[column] = (odd[column + _WINDOW] - odd[column] + _PRIOR) / (due + _PRIOR)
    return excess


@kernel
def read_row(
    marks: Bytes, excess: Floats, opening: float, expected: Floats, is_foreign: Bools
) -> bool:
    """Whether it has a foreign stretch. `excess` is that of the others, and `expected` becomes p.

    The row's rate is first that of its sounder half, and then that outside its stretches.
    """
    rate, found = _rate_of_sounder_half(marks, excess), False
    for _ in range(_ROUNDS):
        for column in range(len(marks)):
            expected[column] = min(max(_MARGIN * rate * excess[column], _LEAST), _MOST)
        found = can_open(marks, expected, opening)
        found = found and best_reading(marks, expected, opening, is_foreign) > 0
        if not found:
            break
        odd = due = 1.0
        for column in range(len(marks)):
            if marks[column] > UNJUDGED and not is_foreign[column]:
                odd, due = odd + (marks[column] == ODD), due + excess[column]
        rate = odd / due
    return found


@kernel
def _rate_of_sounder_half(marks: Bytes, excess: Floats) -> float:
    """Of the row's four quarters, the two with the fewest odd residues."""
    judged = 0
    for column in range(len(marks)):
        judged += marks[column] > UNJUDGED
    odd, due, seen, at = np.zeros(4), np.zeros(4), 0, np.uint64(0)
    for quarter in range(4):
        own_odd, own_due = 0, 0.0
        while 4 * seen < (quarter + 1) * judged:
            is_judged = marks[at] > UNJUDGED
            own_odd, own_due = own_odd + (marks[at] == ODD), own_due + is_judged * excess[at]
            seen, at = seen + is_judged, at + np.uint64(1)
        odd[quarter], due[quarter] = own_odd, own_due
    least = np.inf
    for a in range(4):
        for b in range(a):
            least = min(least, (odd[a] + odd[b] + 1) / (due[a] + due[b] + 1))
    return least


@kernel
def can_open(marks: Bytes, expected: Floats, opening: float) -> bool:
    """Whether any stretch gains enough. Most rows have none, which takes no logarithm to see."""
    limit, low, middle, high = math.exp(opening), 1.0, 1.0, 1.0  # the best odds that end here
    for column in range(len(marks)):
        lift = (marks[column] == ODD) / expected[column] - (marks[column] > UNJUDGED)
        low = max(low * (1 + EXCESSES[0] * lift), 1.0)
        middle = max(middle * (1 + EXCESSES[1] * lift), 1.0)
        high = max(high * (1 + EXCESSES[2] * lift), 1.0)
        if max(max(low, middle), high) > limit:
            return True
    return False


@kernel
def best_reading(marks: Bytes, expected: Floats, opening: float, is_foreign: Bools) -> float:
    """Mark the foreign columns, and return the log odds against there being none.

    State 0 is sound, and each other has one of the excesses. Leaving a stretch is free.
    """
    states = len(EXCESSES) + 1
    came_from, score, usual = (
        np.zeros((len(marks), states), np.uint8),
        np.zeros(states),
        np.zeros(states),
    )
    for state in range(1, states):
        score[state], usual[state] = -np.inf, math.log(1 - EXCESSES[state - 1])
    leader = 0
    for column in range(len(marks)):
        best, before, leader = score[leader], leader, 0
        came_from[column, 0], score[0] = before, best
        for state in range(1, states):
            is_new = best - opening >= score[state]
            came_from[column, state] = before if is_new else state
            score[state] = best - opening if is_new else score[state]
            if marks[column] == ODD:
                score[state] += math.log(1 + EXCESSES[state - 1] * (1 / expected[column] - 1))
            elif marks[column] == USUAL:
                score[state] += usual[state]
            if score[state] > score[leader]:
                leader = state
    total = score[leader]
    for column in range(len(marks) - 1, -1, -1):
        is_foreign[column], leader = leader > 0, int(came_from[column, leader])
    return float(total)
