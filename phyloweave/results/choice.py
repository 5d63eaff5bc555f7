"""Which of a run's trees becomes the species tree, and why.

The coalescent tree is taken if the gene trees conflict, and lineage sorting can be the cause.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from phyloweave.core.options import Alphabet

GIVEN = "given"  # the name of a tree that the user brought, beside those of the analyses
TITLES = {"distance": "distance", "coalescent": "coalescent", "concatenation": "concatenated"}
# Of the gene trees' strong branches. In simulation, limits from 2% to 20% did about equally well.
MOST_CONFLICT = 0.05
_FEWEST_STRONG = 20  # Among fewer, a single branch would pass that limit.
_STRONG_PER_BRANCH = 2  # With fewer, most of the coalescent tree is a guess.
# That can decide the typical branch. With fewer, the concatenated tree was the better in simulation
# even under lineage sorting.
_FEWEST_GENES = 5
FEWEST_LOCI = 5  # that are independent, for a coalescent tree or a bootstrap of them
# Differences per site within one population. A species with over 5% at neutral sites counts as
# hyperdiverse (Cutter et al. 2013, Molecular Ecology 22:2074), and proteins vary far less.
_MOST_DIVERSITY: dict[Alphabet, float] = {"dna": 0.3, "protein": 0.03}
_HYPERDIVERSE: dict[Alphabet, float] = {"dna": 0.05, "protein": 0.005}
_SITES = {"dna": "bases", "protein": "amino acids"}


class Evidence(NamedTuple):
    """What the gene trees say about the coalescent tree, as that is without any constraint."""

    genes: int
    loci: int  # that those make up
    branches: int  # of that tree
    strong: int  # their branches that are beyond doubt
    conflicting: int  # those of them that contradict it
    decisive: float  # the genes that can decide one of its branches, as a median
    diversity: float | None  # that the ancestors would need, for lineage sorting to explain it all
    is_attracted: bool  # whether it joins long branches that site profiles part
    alphabet: Alphabet  # of most genes

    @property
    def conflict(self) -> float:
        return self.conflicting / max(self.strong, 1)

    @property
    def blames_gene_trees(self) -> bool:
        """Whether they conflict far more than lineage sorting can explain."""
        is_too_much = (self.diversity or 0) > _MOST_DIVERSITY[self.alphabet]
        return is_too_much and self.conflict >= MOST_CONFLICT

    @property
    def credible_diversity(self) -> float:
        """The most that the ancestors can be believed to have had; 0 if the genes do not tell."""
        if self.blames_gene_trees or self.loci < FEWEST_LOCI:
            return 0
        return min(self.diversity or 0, _HYPERDIVERSE[self.alphabet])


class Choice(NamedTuple):
    """The best tree."""

    analysis: str
    rule: str | None = None  # the reason in words, if there was a choice
    evidence: Evidence | None = None  # if that decided it


def choose(made: Sequence[str], asked: str, evidence: Callable[[], Evidence]) -> Choice:
    """The `evidence` takes passes over the genes, so it is asked for only if it decides."""
    if len(made) == 1:
        return Choice(made[0])
    if asked != "auto":
        return Choice(asked, f"The {TITLES[asked]} tree was chosen beforehand, by --species-tree.")
    if "coalescent" not in made:
        return Choice(made[-1])
    if "concatenation" not in made:
        rule = (
            "Not every gene is an alignment, so there is no concatenated tree. The coalescent "
            "tree was chosen: it is more accurate than the distance tree."
        )
        return Choice("coalescent", rule)
    found = evidence()
    if against := _against_the_coalescent(found):
        return Choice("concatenation", against, found)
    rule = (
        f"The genes often disagree with each other ({_conflict(found)}; {MOST_CONFLICT:.0%} is "
        "enough), so the coalescent tree was chosen: it allows for that."
    )
    if found.diversity is not None:
        rule += f" Lineage sorting can be the cause if {_ancestors(found)}."
    return Choice("coalescent", rule, found)


def _against_the_coalescent(found: Evidence) -> str | None:
    """Why the concatenated tree is chosen, if it is."""
    so = "so the concatenated tree was chosen"
    if found.loci < FEWEST_LOCI:
        these = "that locus" if found.loci == 1 else "those loci"
        history = f"It is the history of {these}, which need not be that of the species"
        return f"{_few_loci(found)}, {so}. {history}."
    if found.is_attracted:
        return (
            f"The coalescent tree joins long branches that site profiles part, {so}: it has those "
            "profiles, and the gene trees do not."
        )
    if found.strong < max(_FEWEST_STRONG, _STRONG_PER_BRANCH * found.branches):
        return (
            f"The genes have too few well-supported branches ({found.strong:,}, for a tree of "
            f"{found.branches:,}) to show whether they disagree, {so}."
        )
    if found.conflict < MOST_CONFLICT:
        return (
            f"The genes seldom disagree with each other ({_conflict(found)}), {so}: under "
            f"{MOST_CONFLICT:.0%} means that they share one history."
        )
    if found.decisive < _FEWEST_GENES:
        return (
            f"The genes disagree, but fewer than {_FEWEST_GENES} genes can decide the typical "
            f"branch. That is too few for a coalescent tree, {so}."
        )
    if found.blames_gene_trees:
        limit = _MOST_DIVERSITY[found.alphabet]
        return (
            f"The gene trees disagree ({_conflict(found)}), but that looks like their own error, "
            f"{so}. Lineage sorting can be the cause only if {_ancestors(found)}, and over "
            f"{limit:.0%} is hardly known of any species."
        )
    return None


def _few_loci(found: Evidence) -> str:
    if found.genes == 1:
        return "There is only one alignment and no gene trees to compare"
    if found.genes == found.loci:
        return f"There are only {found.genes} genes"
    loci = f"only {found.loci} loci" if found.loci > 1 else "one locus"
    return f"The {found.genes:,} genes make up {loci}"


def _conflict(found: Evidence) -> str:
    """A share near the limit keeps its decimal."""
    decimals = int(0 < found.conflict < 2 * MOST_CONFLICT)
    return f"{found.conflict:.{decimals}%} of their {found.strong:,} well-supported branches"


def _ancestors(found: Evidence) -> str:
    percent = f"{100 * min(found.diversity or 0, 0.99):.2g}%"
    return (
        f"two members of an ancestral population differed at {percent} of their "
        + (_SITES[found.alphabet])
    )
