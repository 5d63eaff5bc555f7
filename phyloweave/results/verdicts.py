"""One verdict for each branch, which every table, file and page then repeats."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

from phyloweave.results.choice import TITLES
from phyloweave.results.record import RunRecord

SUPPORTED, UNRESOLVED, CONTRADICTED = "supported", "unresolved", "contradicted"
GENE_FLOW, MODEL_DEPENDENT = "gene_flow", "model_dependent"
WORDS = {  # worst first
    CONTRADICTED: "contradicted",
    MODEL_DEPENDENT: "dependent on the model",
    GENE_FLOW: "crossed by gene flow",
    UNRESOLVED: "unresolved",
    SUPPORTED: "supported",
}
BOOTSTRAP, _POSTERIOR = 95, 0.95
_REJECTED = 0.05
_LOPSIDED = 0.01  # stricter, since a tree has many branches and the claim is a strong one


class Verdict(NamedTuple):
    """With its reason, as a clause."""

    verdict: str
    reason: str
    judged_in: str = ""  # the tree whose figures the reason speaks of

    def reason_in(self, tree: str) -> str:
        """As it stands beside the figures that the branch has in some tree."""
        if self.judged_in == tree:
            return self.reason
        return f"as judged in the {TITLES.get(self.judged_in, self.judged_in)} tree, {self.reason}"


class Circumstances(NamedTuple):
    """What is known of a branch beside its figures."""

    is_loose: bool = False  # A subtree could cross it, and no gene would notice.
    places_wanderers: bool = False  # The tree without the unplaced and rogue taxa lacks it.
    changes_with_model: bool = False
    composition: Literal["", "doubtful", "mended"] = ""  # after a test that allows for it
    is_crossed: bool = False  # The two ends of an event of gene flow are in two of its subtrees.
    is_forced: bool = False  # by a constraint
    is_chosen: bool = True  # The best of the run's own trees has it.
    conflicts: bool = False  # with a supported branch of that tree
    by_sites: bool = False  # whether its replicates drew sites


def verdict_of(figures: Mapping[str, Any], known: Circumstances) -> Verdict:
    """The first that holds. Figures are judged as they are shown, and NaN is none at all."""
    bootstrap, posterior = round(figures["bootstrap"], 0), round(figures["local_posterior"], 2)
    has_votes = not math.isnan(figures["q1"])
    rival_leads = has_votes and round(figures["q2"], 2) > round(figures["q1"], 2)
    if known.composition == "mended":
        return Verdict(MODEL_DEPENDENT, "allowing for composition changes whether the tree has it")
    if known.changes_with_model:
        return Verdict(MODEL_DEPENDENT, "site profiles change whether the concatenated tree has it")
    if rival_leads and figures["rival_p"] < _REJECTED:
        return Verdict(CONTRADICTED, "significantly more genes favour a rival")
    if known.conflicts:
        return Verdict(CONTRADICTED, "it conflicts with a supported branch of the best tree")
    if not figures["decisive_genes"]:
        return Verdict(UNRESOLVED, "no gene has the taxa to decide it")
    if known.is_loose:
        return Verdict(UNRESOLVED, "no gene can tell which side of it some taxa are on")
    if known.places_wanderers:
        return Verdict(UNRESOLVED, "it only places a taxon that has no one place")
    if known.composition == "doubtful":
        return Verdict(
            UNRESOLVED, "it joins lineages of like composition, and is unclear without that"
        )
    if known.is_crossed and figures["asymmetry_p"] < _LOPSIDED:
        return Verdict(GENE_FLOW, "gene flow crosses it, and makes one arrangement too common")
    if not known.is_chosen:
        return Verdict(UNRESOLVED, "the best tree lacks it, but has no supported branch against it")
    if known.is_forced or math.isnan(bootstrap):
        is_sure = has_votes and posterior >= _POSTERIOR
        why = "the constraint fixes its bootstrap" if known.is_forced else "it has no bootstrap"
        level = f"at least {_POSTERIOR}" if is_sure else f"under {_POSTERIOR}"
        return Verdict(SUPPORTED if is_sure else UNRESOLVED, f"{why}, and its posterior is {level}")
    if bootstrap < BOOTSTRAP:
        return Verdict(UNRESOLVED, f"its bootstrap is under {BOOTSTRAP}")
    if figures["decisive_genes"] == 1 and not known.by_sites:
        return Verdict(UNRESOLVED, "only one gene can decide it, and that cannot be resampled")
    if rival_leads:
        return Verdict(UNRESOLVED, "its bootstrap is high, but the genes' trees lean to a rival")
    return Verdict(SUPPORTED, f"its bootstrap is at least {BOOTSTRAP}, and no rival leads")


def counts_of(verdicts: Iterable[str]) -> dict[str, int]:
    """For run.json."""
    counts = Counter(verdicts)
    return {verdict: counts[verdict] for verdict in WORDS}


def tally(record: RunRecord) -> str:
    """How many of the species tree's branches to trust, for the terminal and the report."""
    counts = record.verdicts
    total, good = sum(counts.values()), counts[SUPPORTED]
    if good == total:
        return {0: "", 1: "the only one is supported", 2: "both are supported"}.get(
            total, f"all {total:,} are supported"
        )
    doubts = ", ".join(f"{k:,} {WORDS[v]}" for v, k in counts.items() if k and v != SUPPORTED)
    return f"do not trust {total - good:,} of the {total:,}: {doubts}"
