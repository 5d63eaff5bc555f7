"""Test the branches that like composition may have made, on sites that are recoded to hide it.

DNA is read as purines and pyrimidines, whose shares hardly change with those of G and C. Proteins
are read in the four classes of Susko and Roger (2007). That loses much signal, so it can test a
branch but should not make the tree.
"""

from typing import Literal, NamedTuple

import numpy as np

from phyloweave.core.arrays import Bytes, Floats
from phyloweave.core.concatenation.fitting import fit_all
from phyloweave.core.concatenation.on_block import Rates
from phyloweave.core.concatenation.passes import SitePasses
from phyloweave.core.concatenation.phylogram import Phylogram
from phyloweave.core.concatenation.trials import refine
from phyloweave.core.likelihood.models import GTR, SubstitutionModel, counted_frequencies
from phyloweave.core.likelihood.patterns import STATE_SETS, Patterns
from phyloweave.core.options import Alphabet
from phyloweave.core.sequences.alignment import RESIDUES
from phyloweave.core.trees.constraint import Constraint
from phyloweave.core.trees.moves import Move, apart, interchange
from phyloweave.core.trees.topology import Forks, inner_branches

Outcome = Literal["doubtful", "mended"]

_CLASSES = {"dna": ("AG", "CT"), "protein": ("AGNPST", "CHWY", "DEKQR", "FILMV")}
_STATES = 4  # The classes are passed off as bases, and this is the code of a gap.
LEAST_PULL = 0.02**2  # that of two lineages which both have two points more of G and C
_REACH = 50  # substitutions per site of a branch, that a unit of pull could feign
_TO_HOLD, _TO_MEND = 1.645, 1.0  # standard errors
_ROUNDS = 3
_ENOUGH = 2.0  # log units short of the best lengths


class Tested(NamedTuple):
    """A tree after the test."""

    tree: Phylogram  # with the lengths that it came with
    outcomes: dict[int, Outcome]  # by split: those that did not hold, and any that replaced them
    tested: int  # branches


def recoded(patterns: Patterns, shape: float) -> tuple[Patterns, SubstitutionModel]:
    """The classes' patterns, and a model in which each changes to any other by its frequency."""
    columns = np.ascontiguousarray(_CODES[patterns.alphabet][patterns.codes].T)
    distinct, own = np.unique(columns.view(f"V{len(patterns.codes)}").ravel(), return_inverse=True)
    counts = np.bincount(own, patterns.counts).astype(patterns.counts.dtype)
    found = Patterns(distinct.view(np.uint8).reshape(len(distinct), -1).T.copy(), counts, "dna")
    return found, SubstitutionModel(GTR, 1 - np.eye(_STATES), counted_frequencies(found), shape)


def shifts_by_side(forks: Forks, shift: Floats) -> dict[int, Floats]:
    """Each subtree's departure in composition, as the mean of its two halves'."""
    shifts = {1 << taxon: own for taxon, own in enumerate(shift)}
    for side in sorted(forks, key=int.bit_count):
        shifts[side] = (shifts[forks[side][0]] + shifts[forks[side][1]]) / 2
    return shifts


def pull(a: Floats, b: Floats, c: Floats, d: Floats) -> float:
    """How much composition favours ab|cd over ac|bd."""
    return float((a - d) @ (b - c))


def suspect_moves(tree: Phylogram, shift: Floats) -> list[Move]:
    """The interchanges that composition works against."""
    shifts, moves = shifts_by_side(tree.forks, shift), []
    for branch in inner_branches(tree.topology):
        a, b, c, d = (shifts[side] for side in branch)
        least = max(LEAST_PULL, tree.stem_length(branch.split(1)) / _REACH)
        pulls = {2: pull(a, b, c, d), 3: pull(a, b, d, c)}
        moves += [interchange(branch, partner) for partner in pulls if pulls[partner] >= least]
    return moves


def tested_branches(
    passes: SitePasses, tree: Phylogram, rates: Rates, shift: Floats, allowed: Constraint | None
) -> Tested:
    """On `recoded` sites. A rival that is `allowed`, and leads, takes the place of its branch."""
    outcomes, seen, start = dict[int, Outcome](), set[Move](), tree
    for _ in range(_ROUNDS):
        if not (moves := [move for move in suspect_moves(tree, shift) if move not in seen]):
            break
        seen.update(moves)
        fit = fit_all(passes, tree.like(start), rates, _ENOUGH)
        rivals = sorted(
            refine(passes, fit, list(map(fit.tree.trial, moves))), key=lambda r: -r.gain
        )
        unbeaten = (r for r in rivals if r.gain + r.promise > -_TO_HOLD * r.error)
        for rival in unbeaten:
            outcomes.setdefault(rival.trial.move.lost[0], "doubtful")
        leading = (r.trial.move for r in rivals if r.gain > max(_TO_MEND * r.error, 1))
        if not (made := apart(move for move in leading if allowed and allowed.allows(move))):
            break
        outcomes |= dict.fromkeys((s for m in made for s in (*m.lost, *m.gained())), "mended")
        tree, start, rates = tree.rearranged(map(tree.trial, made)), fit.tree, fit.rates
    return Tested(tree, outcomes, len({move.lost[0] for move in seen}))


def _codes(alphabet: Alphabet) -> Bytes:
    """The class of each code. An ambiguity that spans several is a gap."""
    residues = RESIDUES[alphabet].decode()
    members = np.array([[residue in own for own in _CLASSES[alphabet]] for residue in residues])
    spanned = STATE_SETS[alphabet] @ members > 0
    return np.where(spanned.sum(1) == 1, spanned.argmax(1), _STATES).astype(np.uint8)


_CODES = {alphabet: _codes(alphabet) for alphabet in RESIDUES}
