"""A branch on which the trees differ: its rivals, the genes behind each, and a diagnosis."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from phyloweave.core.arrays import Floats, ratio
from phyloweave.core.errors import some
from phyloweave.core.trees.splits import members
from phyloweave.core.trees.topology import InnerBranch
from phyloweave.results.trees import Known
from phyloweave.results.verdicts import SUPPORTED, UNRESOLVED, WORDS
from phyloweave.storage.store.declarations import Table
from phyloweave.storage.store.groups import strings

GENE_SUPPORT = Table(
    "row",
    {
        "branch": "a branch of the species tree that another tree lacks",
        "gene": "a gene",
        "log_likelihood_1": "its log likelihood with the branch; NaN without a concatenation",
        "log_likelihood_2": "with the branch's stronger rival",
        "log_likelihood_3": "with its weaker rival",
        "q1": "the share of the gene's quartets that have the branch, weighted by their support",
        "q2": "that have its stronger rival",
        "q3": "that have its weaker rival",
    },
)
_GENES_SHOWN = 3  # for each arrangement
_TAXA_SHOWN = 3  # of each group
_MOST_DECIDING = 10  # genes. A lead that rests on more is not worth a remark.
_DECIMALS = 6  # of a share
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
    """The first arrangement is the species tree's, and the second its stronger rival."""

    branch: int  # as in branches.tsv
    groups: list[str]
    arrangements: list[Arrangement]
    kind: str
    explanation: str
    elsewhere: list[str]  # the analyses that have none of the three
    lead: str  # which arrangement leads, as a clause


class ByGene(NamedTuple):
    """What the genes say of a branch. The last axis is the partner of its first subtree."""

    branch: InnerBranch
    votes: Floats  # the effective numbers of genes
    shares: Floats  # of each gene's quartets
    pulls: Floats  # each gene's gain in log likelihood; without alignments, its quartets' weight
    log_likelihoods: Floats | None  # on the species tree

    @property
    def order(self) -> list[int]:
        """Of the partners, as in q1, q2 and q3."""
        return [0, 1, 2] if self.votes[1] >= self.votes[2] else [0, 2, 1]


def dispute(
    found: ByGene, known: Known, main: str, genes: Sequence[str], taxa: Sequence[str]
) -> Dispute:
    """From a branch of the species tree, which is that of the `main` analysis."""
    branch, votes, _, pulls, log_likelihoods = found
    arrangements, by_likelihood = [], log_likelihoods is not None
    for k, pairing in zip(found.order, _PAIRINGS, strict=True):
        lead = pulls[:, k] - np.delete(pulls, k, axis=1).max(1)
        hardest = np.argsort(-lead, kind="stable")[:_GENES_SHOWN]
        arrangements.append(
            Arrangement(
                pairing,
                [
                    name
                    for name, splits in known.made.items()
                    if known.identity(branch.split(k + 1)) in splits
                ],
                votes[k] / votes.sum() if votes.any() else np.nan,
                pulls[:, k].sum() if by_likelihood else np.nan,
                [(genes[p], lead[p]) for p in hardest if lead[p] >= _LEAST_PULL],
            )
        )
    subtrees = [branch.a, *(branch[k + 1] for k in found.order)]
    verdict = known.verdicts[known.identity(branch.split(1))]
    explanation = (
        f"{verdict.reason_in(main).capitalize()}. {diagnose(verdict.verdict, votes[found.order])}"
    )
    gains = pulls[:, found.order] if by_likelihood else None
    return Dispute(
        known.numbers[known.identity(branch.split(1))],
        [some([taxa[i] for i in members(group)], _TAXA_SHOWN) for group in subtrees],
        arrangements,
        WORDS[verdict.verdict],
        explanation if gains is None else f"{explanation} {weigh(gains, genes)}",
        [name for name in known.made if not any(name in a.found_by for a in arrangements)],
        _lead(votes[found.order], gains),
    )


def diagnose(verdict: str, votes: Floats) -> str:
    """What the genes' trees show, from their votes for a branch and for its two rivals."""
    if not votes.any():
        return "No gene's tree has a say."
    if _leader(_percentages(votes), 0) is None:
        return "In the genes' trees, none leads."
    leader, share = _PAIRINGS[votes.argmax()], votes.max() / votes.sum()
    leads = f"In the genes' trees, {leader} leads with {share:.0%} of the quartets"
    if verdict == UNRESOLVED:
        return f"{leads}, but there is too little signal to settle it."
    if verdict != SUPPORTED:
        return f"{leads}."
    if share >= _AGREED:
        return f"{leads}, so their histories hardly differ: the other tree has a method's error."
    return f"{leads}. The rest differ, as by lineage sorting or by their own errors."


def weigh(gains: Floats, genes: Sequence[str]) -> str:
    """The likeliest arrangement, from each gene's gain under each; and the genes it rests on."""
    total = gains.sum(0)
    if (best := _leader(total, _LEAST_PULL)) is None:
        return "By likelihood, none leads."
    text = (
        f"{_PAIRINGS[best]} is the likeliest, by {total[best] - np.sort(total)[1]:,.1f} log units."
    )
    deciding = [_deciding(gains[:, best] - gains[:, other]) for other in range(3) if other != best]
    fewest = min(filter(None, deciding), key=len, default=[])
    if not 0 < len(fewest) <= _MOST_DECIDING:
        return text
    instead = _PAIRINGS[np.delete(gains, fewest, axis=0).sum(0).argmax()]
    these = f"these {len(fewest)} genes" if fewest[1:] else "this one gene"
    return f"{text} Without {these}, {instead} would be: {', '.join(genes[p] for p in fewest)}."


def gene_support_table(found: Sequence[ByGene], known: Known, genes: Sequence[str]) -> xr.Dataset:
    """A row for each gene of each branch."""
    numbers = np.array([known.numbers[known.identity(each.branch.split(1))] for each in found], int)
    columns = {"branch": numbers.repeat(len(genes)), "gene": strings(list(genes) * len(found))}
    log_likelihoods, shares = np.full((2, len(found), len(genes), 3), np.nan)
    for b, each in enumerate(found):
        shares[b] = np.round(each.shares[:, each.order], _DECIMALS)
        if each.log_likelihoods is not None:
            log_likelihoods[b] = each.log_likelihoods[:, None] + each.pulls[:, each.order]
    for name, values in (("log_likelihood_", log_likelihoods), ("q", shares)):
        columns |= {f"{name}{k + 1}": values[..., k].ravel() for k in range(3)}
    return GENE_SUPPORT.of(columns)


def _lead(votes: Floats, gains: Floats | None) -> str:
    def named(leader: int | None) -> str:
        return "none" if leader is None else _PAIRINGS[leader] + " (this tree)" * (leader == 0)

    by_quartets = named(_leader(_percentages(votes), 0))
    if gains is None:
        return f"{by_quartets} leads"
    by_likelihood = named(_leader(gains.sum(0), _LEAST_PULL))
    if by_quartets == by_likelihood:
        return f"{by_quartets} leads by quartets and by likelihood"
    return f"{by_quartets} leads by quartets, and {by_likelihood} by likelihood"


def _percentages(votes: Floats) -> Floats:
    """As they are shown, so that none leads by what the reader cannot see."""
    return ratio(100 * votes, votes.sum()).round()


def _leader(scores: Floats, margin: float) -> int | None:
    """The arrangement that is ahead of both others by more than a margin."""
    _, second, best = np.argsort(scores, kind="stable").tolist()
    return best if scores[best] - scores[second] > margin else None


def _deciding(lead: Floats) -> list[int]:
    """The fewest genes without which a lead would be reversed; none if all would have to go."""
    order = np.argsort(-lead, kind="stable")
    reversed_after = np.flatnonzero(np.cumsum(lead[order])[:-1] > lead.sum())
    return order[: reversed_after[0] + 1].tolist() if len(reversed_after) else []
