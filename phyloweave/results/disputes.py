"""A branch on which the trees differ: its rivals, the genes behind each, and a diagnosis."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.coalescent.figures import figures_of
from phyloweave.core.errors import some
from phyloweave.core.trees.splits import members
from phyloweave.core.trees.topology import InnerBranch

_GENES_SHOWN = 3  # for each arrangement
_TAXA_SHOWN = 3  # of each group
_UNEQUAL = 0.05  # the usual level, for the three shares
_LOPSIDED = 0.01  # stricter, since a tree has many branches and the claim is a strong one
_AGREED = 0.9  # of the quartets: what a branch of two coalescent units gives
_LEAST_PULL = 0.05  # Less would be shown as 0.0.
_PAIRINGS = ("A with B", "A with C", "A with D")


class Arrangement(NamedTuple):
    """One of the three ways to pair the groups around a branch."""

    pairing: str
    found_by: list[str]
    share: float  # of the quartets
    gain: float  # in log likelihood, over the species tree's; NaN without alignments
    pulling: list[tuple[str, float]]  # the genes that favour it most, and by how much


class Dispute(NamedTuple):
    """The first arrangement is the species tree's."""

    branch: int  # as in branches.tsv
    groups: list[str]
    arrangements: list[Arrangement]
    kind: str
    explanation: str
    elsewhere: list[str]  # the analyses that have none of the three
    deciding: int | None  # the fewest genes without which the likeliest arrangement would not be


def dispute(
    number: int,
    branch: InnerBranch,
    made: Mapping[str, set[int]],
    effective: Floats,
    pulls: Floats,
    by_likelihood: bool,
    genes: Sequence[str],
    taxa: Sequence[str],
) -> Dispute:
    """`effective` has each arrangement's number of genes, and `pulls` what each gene gives each."""
    arrangements = []
    for k, pairing in enumerate(_PAIRINGS):
        lead = pulls[:, k] - np.delete(pulls, k, axis=1).max(1)
        hardest = np.argsort(-lead, kind="stable")[:_GENES_SHOWN]
        arrangements.append(
            Arrangement(
                pairing,
                [name for name, splits in made.items() if branch.split(k + 1) in splits],
                effective[k] / effective.sum() if effective.any() else np.nan,
                pulls[:, k].sum() if by_likelihood else np.nan,
                [(genes[p], lead[p]) for p in hardest if lead[p] >= _LEAST_PULL],
            )
        )
    groups = [some([taxa[i] for i in members(group)], _TAXA_SHOWN) for group in branch]
    elsewhere = [name for name in made if not any(name in a.found_by for a in arrangements)]
    deciding = _deciding(pulls) if by_likelihood else None
    return Dispute(number, groups, arrangements, *diagnose(effective), elsewhere, deciding)


def diagnose(effective: Floats) -> tuple[str, str]:
    """A few words, and their reason, from the three arrangements' numbers of genes."""
    figures = {k: v[0] for k, v in figures_of(np.sort(effective)[None, ::-1]).items()}
    if figures["polytomy_p"] >= _UNEQUAL:
        return "too little signal", (
            "The genes' trees favour the three arrangements about equally, or say next to nothing. "
            "Treat the branch as unresolved."
        )
    if figures["q1"] >= _AGREED:
        return "a method's error", (
            "Nearly all the genes' trees have one arrangement, so their histories do not differ "
            "here. Believe the analyses that found it."
        )
    if figures["asymmetry_p"] < _LOPSIDED:
        return "more than lineage sorting", (
            "The two rarer arrangements are unequally common, which lineage sorting does not "
            "explain. Suspect gene flow, hidden paralogs, or a bias such as long branches."
        )
    return "lineage sorting", (
        "One arrangement leads and the other two are about equally common, as when species split "
        "in quick succession. The coalescent tree is made for this."
    )


def _deciding(gains: Floats) -> int | None:
    """None if every gene would have to go."""
    _, second, best = np.argsort(gains.sum(0), kind="stable")
    lead = np.sort(gains[:, best] - gains[:, second])[::-1]
    reversed_after = np.flatnonzero(np.cumsum(lead)[:-1] > lead.sum())
    return int(reversed_after[0]) + 1 if len(reversed_after) else None
