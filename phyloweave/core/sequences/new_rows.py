"""Add sequences to an alignment, whose own rows and columns stay as they are.

The alignment becomes a profile: for each column, the odds of each residue and of a gap. A sequence
takes its likeliest path through that, by Viterbi's algorithm, and then through a profile that leans
on the rows nearest to it. Residues that have no column are left out, since no row shares them.
"""

import math
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bytes, Floats, Ints, ratio, starts
from phyloweave.core.jit import kernel
from phyloweave.core.options import Alphabet
from phyloweave.core.sequences.aligning import GAP
from phyloweave.core.sequences.alignment import encode
from phyloweave.core.sequences.genetic_codes import reverse_complement
from phyloweave.core.sequences.placing import placed
from phyloweave.core.sequences.protein_models import exchange_model

# Log units: for starting an insertion, for each further residue of it, and for giving up on an end.
OPENING, EXTENSION, CLIPPING = -6.0, -0.16, -8.0
MATCH, DELETE, INSERT, START = range(4)
_WORTH, _NEAREST = 10, 5  # the rows that an alignment counts for, and that a sequence leans on
_OPENS, _GOES_ON = 0.03, 0.85  # the chances of a deletion, as one more row would have them
_CHANGED = {"dna": 0.15, "protein": 0.35}  # the share of a new sequence that no row foretells
_BEYOND_CHANCE = 12.0  # log units by which a path must beat the best of a random sequence
_LEAST_KEPT = 0.1  # of its residues, or of a typical row's if those are fewer
_CLEARLY_BETTER = 20.0  # log units, than a row as it stands
_MOST_CELLS = 1 << 24  # residues times columns. Beyond that, shared words show the way.
_WIDE, _NARROW = 150, 30  # residues and columns by which a path may stray from a first guess


class Profile(NamedTuple):
    """Log odds against the alignment's composition, and log chances."""

    emission: Floats  # by residue and column. An unknown residue has 0.
    transition: Floats  # into each column: match to match and to gap, and gap to match and to gap


class Joined(NamedTuple):
    """A sequence as a row."""

    row: Bytes
    is_turned: bool


class Joiner:
    """An alignment that sequences can be added to."""

    def __init__(self, characters: Bytes, alphabet: Alphabet | None) -> None:
        self._codes, self._alphabet, composition = encode(characters, alphabet)
        self._characters = characters
        self._states, self._has_residue = len(composition), characters != GAP
        self._background = (composition + 1) / (composition + 1).sum()
        self._changes = _changes(self._alphabet)
        self._counts = self._counted(slice(None))
        self._profile = self._profile_of(self._counts)
        self._consensus = self._counts[: self._states].argmax(0).astype(np.uint8)
        self._typical = float(np.median(self._has_residue.sum(1)))

    def joined(self, sequence: Bytes) -> Joined | None:
        """From letters without gaps. None if they are no more like the rows than chance allows."""
        strands = (
            [sequence, reverse_complement(sequence)] if self._alphabet == "dna" else [sequence]
        )
        for is_turned, letters in enumerate(strands if len(sequence) else ()):
            codes = self._coded(letters)
            score, columns = best_path(self._profile, codes, *self._first_band(codes))
            enough = math.log(len(codes) * self._codes.shape[1]) + _BEYOND_CHANCE
            kept = np.count_nonzero(columns >= 0)
            if score > enough and kept >= _LEAST_KEPT * min(len(codes), self._typical):
                return Joined(self._as_row(letters, self._refined(codes, columns)), bool(is_turned))
        return None

    def out_of_place(self) -> dict[int, Joined]:
        """The rows without a gap that only happen to be as long as the alignment, now aligned."""
        share, found = ratio(agreement(self._codes, self._consensus), self._has_residue.sum(1)), {}
        is_poor = share < (np.median(share) + self._background @ self._background) / 2
        for row in np.flatnonzero(self._has_residue.all(1) & is_poor).tolist():
            joined, as_it_is = self.joined(self._characters[row]), self._fit(self._codes[row])
            if joined and self._fit(self._coded(joined.row)) > max(as_it_is, 0) + _CLEARLY_BETTER:
                found[row] = joined
        return found

    def _fit(self, codes: Bytes) -> float:
        return float(self._profile.emission[codes, np.arange(len(codes))].sum())

    def _coded(self, letters: Bytes) -> Bytes:
        return encode(letters[None], self._alphabet).codes[0]

    def _counted(self, rows: Ints | slice) -> Floats:
        """By column: each residue, and the four transitions. Gaps at a row's ends say nothing."""
        codes, has = self._codes[rows], self._has_residue[rows]
        is_within = np.logical_or.accumulate(has, 1)
        is_within &= np.logical_or.accumulate(has[:, ::-1], 1)[:, ::-1]
        lacks = is_within & ~has
        counts = np.zeros((self._states + 4, codes.shape[1]))
        counts[: self._states] = [np.count_nonzero(codes == k, axis=0) for k in range(self._states)]
        steps = (a[:, :-1] & b[:, 1:] for a in (has, lacks) for b in (has, lacks))
        counts[self._states :, 1:] = [np.count_nonzero(step, axis=0) for step in steps]
        return counts * min(_WORTH / len(codes), 2)

    def _profile_of(self, counts: Floats) -> Profile:
        residues = counts[: self._states] + 0.1 * self._background[:, None]
        shares = self._changes.T @ (residues / residues.sum(0))
        emission = np.pad(np.log(shares / self._background[:, None]), ((0, 1), (0, 0)))
        prior = np.array([1 - _OPENS, _OPENS, 1 - _GOES_ON, _GOES_ON])[:, None]
        steps = (counts[self._states :] + prior).reshape(2, 2, -1)
        return Profile(emission, np.log(steps / steps.sum(1, keepdims=True)).reshape(4, -1))

    def _first_band(self, codes: Bytes) -> tuple[Ints, Ints]:
        sites = self._codes.shape[1]
        if len(codes) * sites <= _MOST_CELLS:
            return np.zeros(len(codes), np.int64), np.full(len(codes), sites)
        of_columns, own = (each.places for each in placed([self._consensus, codes], self._alphabet))
        return _band(np.interp(own, of_columns, np.arange(sites)), _WIDE, sites)

    def _refined(self, codes: Bytes, columns: Ints) -> Ints:
        residues = np.flatnonzero(columns >= 0)
        own = np.full(self._codes.shape[1], self._states + 1, np.uint8)
        own[columns[residues]] = np.where(codes == self._states, self._states + 1, codes)[residues]
        nearest = np.argsort(-agreement(self._codes, own), kind="stable")[:_NEAREST]
        band = _band(np.interp(range(len(codes)), residues, columns[residues]), _NARROW, len(own))
        return best_path(self._profile_of(self._counts + self._counted(nearest)), codes, *band)[1]

    def _as_row(self, letters: Bytes, columns: Ints) -> Bytes:
        row = np.full(self._codes.shape[1], GAP, np.uint8)
        row[columns[columns >= 0]] = letters[columns >= 0]
        return row


def _changes(alphabet: Alphabet) -> Floats:
    """The chance of finding each residue where the rows have another."""
    towards = 1 - np.eye(4)
    if alphabet == "protein":
        exchange, frequency = exchange_model("lg")
        towards = exchange * frequency
    changed = _CHANGED[alphabet] * towards / towards.sum(1, keepdims=True)
    return changed + (1 - _CHANGED[alphabet]) * np.eye(len(towards))


def _band(guess: Floats, reach: int, sites: int) -> tuple[Ints, Ints]:
    """By residue, the first column that it may have and the one after its last."""
    padded = np.pad(guess.astype(np.int64), reach, "edge")
    return np.maximum(padded[: -2 * reach] - reach, 0), np.minimum(
        padded[2 * reach :] + reach, sites
    )


def best_path(profile: Profile, codes: Bytes, first: Ints, end: Ints) -> tuple[float, Ints]:
    """The log odds of the likeliest path within a band, and each residue's column or else -1.

    Where the sequence or the alignment ends, what remains of the other costs nothing.
    """
    start, columns = starts(end - first), np.full(len(codes), -1)
    came_from = np.empty(start[-1], np.uint8)
    score, residue, column = _fill(profile, np.array(codes), first, end, start, came_from)
    _trace(came_from, start - np.append(first, 0), residue, column, columns)
    return score, columns


@kernel
def _fill(
    profile: Profile, codes: Bytes, first: Ints, end: Ints, start: Ints, came_from: Bytes
) -> tuple[float, int, int]:
    """A cell keeps the state before its match in two bits, and whether its gaps go on in two."""
    sites, steps = profile.emission.shape[1], profile.transition
    stay, opens, closes, goes_on = steps[0], steps[1], steps[2], steps[3]
    matched, deleted = np.full(sites + 1, -np.inf), np.full(sites + 1, -np.inf)  # at column + 1
    inserted, best, last = np.full(sites + 1, -np.inf), -np.inf, (0, 0)
    for i in range(len(codes)):
        emission, at = profile.emission[codes[i]], first[i]
        above_m, above_d, above_i = matched[at], deleted[at], inserted[at]
        matched[at] = deleted[at] = inserted[at] = left_m = left_d = -np.inf
        ways, is_last = came_from[start[i] : start[i + 1]], i == len(codes) - 1
        for k in range(np.uint64(len(ways))):
            j = np.uint64(at) + k
            after = j + np.uint64(1)
            score, way = (0.0 if i == 0 or j == 0 else CLIPPING), START
            through = above_m + stay[j]
            way, score = MATCH if through > score else way, max(through, score)
            through = above_d + closes[j]
            way, score = DELETE if through > score else way, max(through, score)
            way, score = INSERT if above_i > score else way, max(above_i, score)
            above_m, above_d, above_i = matched[after], deleted[after], inserted[after]
            way |= 4 * (left_d + goes_on[j] > left_m + opens[j])
            ways[k] = way | 8 * (above_i + EXTENSION > above_m + OPENING)
            left_d = deleted[after] = max(left_d + goes_on[j], left_m + opens[j])
            left_m = matched[after] = score + emission[j]
            inserted[after] = max(above_i + EXTENSION, above_m + OPENING)
            if left_m > best:
                ending = left_m + (0.0 if is_last or after == sites else CLIPPING)
                if ending > best:
                    best, last = ending, (i, int(at + np.int64(k)))
    return best, last[0], last[1]


@kernel
def _trace(came_from: Bytes, offset: Ints, i: int, j: int, columns: Ints) -> None:
    state = MATCH
    while state != START:
        way = came_from[offset[i] + j]
        if state == MATCH:
            columns[i], state, i, j = j, way & 3, i - 1, j - 1
        elif state == DELETE:
            state, j = DELETE if way & 4 else MATCH, j - 1
        else:
            state, i = INSERT if way & 8 else MATCH, i - 1


@kernel
def agreement(codes: Bytes, own: Bytes) -> Ints:
    """By row, the columns in which it has a sequence's residue."""
    same = np.zeros(len(codes), np.int64)
    for row in range(len(codes)):
        count = np.int32(0)
        for column in range(len(own)):
            count += codes[row, column] == own[column]
        same[row] = count
    return same
