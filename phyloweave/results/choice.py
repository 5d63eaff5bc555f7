"""Which of a run's trees becomes the species tree, and why."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

GIVEN = "given"  # the name of a tree that the user brought, beside those of the analyses
# Of the gene trees' strong branches. In simulation, limits from 2% to 20% did about equally well.
_MOST_CONFLICT = 0.05
# That can decide the typical branch. With fewer, the concatenated tree was the better in simulation
# even under lineage sorting.
_FEWEST_GENES = 5


class Evidence(NamedTuple):
    """What the gene trees say about the coalescent tree."""

    strong: int  # their branches that are beyond doubt
    conflicting: int  # those of them that contradict it
    decisive: float  # the genes that can decide one of its branches, as a median


class Choice(NamedTuple):
    """The best tree."""

    analysis: str
    rule: str | None = None  # one sentence, if there was a choice
    conflict: float | None = None  # the share that decided it, if one did


def choose(made: Sequence[str], evidence: Callable[[], Evidence]) -> Choice:
    """The `evidence` takes passes over the genes, so it is asked for only if it decides."""
    if "coalescent" not in made or len(made) == 1:
        return Choice(made[-1])
    if "concatenation" not in made:
        rule = (
            "The coalescent tree was chosen, as it is more accurate than the distance tree, and a "
            "concatenated tree needs an alignment of every gene."
        )
        return Choice("coalescent", rule)
    strong, conflicting, decisive = evidence()
    share, limit = conflicting / max(strong, 1), f"{_MOST_CONFLICT:.0%}"
    found = f"{share:.1%} of the gene trees' {strong:,} strongly supported branches contradict"
    if share < _MOST_CONFLICT:
        rule = (
            f"The concatenated tree was chosen because {found} the coalescent tree, and under "
            f"{limit} means that the genes share one history."
        )
        return Choice("concatenation", rule, share)
    if decisive < _FEWEST_GENES:
        rule = (
            f"The concatenated tree was chosen because fewer than {_FEWEST_GENES} genes can decide "
            "the typical branch, which is too few for a coalescent tree."
        )
        return Choice("concatenation", rule, share)
    rule = (
        f"The coalescent tree was chosen because {found} it, and {limit} or more means that the "
        "genes have different histories."
    )
    return Choice("coalescent", rule, share)
