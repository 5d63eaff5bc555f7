"""The measured genes as a whole: which are used, over which taxa, and with what weights."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.errors import InputError, some, with_hints
from phyloweave.core.options import CombineOptions
from phyloweave.core.trees.constraint import Constraint
from phyloweave.settings import auto
from phyloweave.settings.model import CollectionSettings
from phyloweave.storage.inputs.entries import Entry
from phyloweave.tasks.accounts import Account
from phyloweave.tasks.divergence import divergence_warnings, saturation_hint
from phyloweave.tasks.filters import filtered
from phyloweave.tasks.plan import Plan

_MANY_ALIKE = 5


class Collection(NamedTuple):
    """What SDM starts from."""

    accounts: list[Account]  # of every gene and every ignored file
    used: list[Account]
    taxa: list[str]
    lengths: Floats  # by gene used
    by_sites: bool
    layers: dict[str, CombineOptions]  # for `distance`, and for `patristic` if it gives the lengths
    warnings: list[str]
    rare: list[str]  # taxa that are in too few genes; the accounts no longer list them
    unscored: list[str]  # likewise, those that the tree to be scored lacks
    constraint: Constraint
    shielded: list[int]  # the taxa whose sequences are never outliers


def collect(plan: Plan, accounts: list[Account], settings: CollectionSettings) -> Collection:
    """Stop if genes are malformed or none is usable; otherwise settle the weights."""
    hints = divergence_warnings(accounts) or saturation_hint(accounts)
    with with_hints(lambda: [*plan.warnings, *hints]):
        return _collect(plan, accounts, settings)


def _collect(plan: Plan, accounts: list[Account], settings: CollectionSettings) -> Collection:
    bad = [account for account in accounts if account.status == "malformed"]
    warnings = divergence_warnings(accounts)
    used = [account for account in accounts if account.status == "used"]
    if bad and not (settings.skip_bad and used):
        lines = [f"\n  {line}" for line in _by_cause(bad, len(used))]
        advice = "\nMend or remove them, or go on without them by --skip-bad." if used else ""
        raise InputError(f"{len(bad):,} of the genes cannot be read:{''.join(lines)}{advice}")
    if not used:
        why = some([f"{r.gene} ({r.why})" for r in accounts if r.status != "ignored"], 5)
        raise InputError(f"no gene has at least three taxa and some variation: {why}")

    scored = plan.users_trees.scored
    unscored = sorted(plan.taxa.difference(scored.names)) if scored else []
    accounts, rare = filtered(accounts, settings, set(unscored))
    if not (used := [account for account in accounts if account.status == "used"]):
        if unscored:
            raise InputError("no gene has three of the taxa of the tree to be scored")
        raise InputError(
            "--min-gene-length, --min-gene-occupancy and --min-taxon-coverage leave no gene"
        )

    if rare:
        warnings.append(f"left out by --min-taxon-coverage: {some(rare)}")
    if unscored:
        warnings.append(f"left out, as the tree to be scored lacks them: {some(unscored)}")
    if bad:
        warnings.append(f"malformed, and left out: {some([a.entry.file_name for a in bad])}")
    lengths = np.array([r.length for r in used], float)
    if 0 < (unknown := np.count_nonzero(lengths == 0)) < len(used):
        warnings.append(f"{unknown:,} genes of unknown length weigh as the median of the others")
    if unknown and settings.min_gene_length:
        warnings.append(f"--min-gene-length cannot judge {unknown:,} genes; see --lengths")
    lengths[lengths == 0] = np.median(lengths[lengths > 0]) if lengths.any() else 1

    layers = {"distance": auto.combine_options(settings, plan.internode, plan.from_alignments)}
    if with_lengths := sum(account.measures.has_patristic for account in used):
        layers["patristic"] = CombineOptions("sdm", settings.scale_constraint)
    if plan.internode and with_lengths < len(used):
        source = f"the other {with_lengths:,}" if with_lengths else "internode distances"
        warnings.append(
            f"{len(used) - with_lengths:,} gene trees lack branch lengths, "
            f"so those of the species tree come from {source}"
        )
    taxa = sorted(set(chain.from_iterable(account.taxa for account in used)))
    if lost := sorted(plan.taxa.difference(taxa, rare, unscored)):
        warnings.append(f"left out, as no usable gene has a distance for them: {some(lost)}")
        if any(not set(lost).isdisjoint(account.measures.mostly_saturated) for account in accounts):
            warnings += [hint for hint in saturation_hint(accounts) if hint not in warnings]
    if scored and (absent := sorted(set(scored.names).difference(taxa))):
        raise InputError(f"the tree to be scored has taxa that no gene used has: {some(absent)}")
    sites_known = any(
        entry.kind == "alignments" or getattr(entry.gene, "shared", None) is not None
        for entry in plan.entries
    )
    by_sites = auto.weighs_by_sites(settings, sites_known)
    return Collection(
        accounts,
        used,
        taxa,
        lengths,
        by_sites,
        layers,
        warnings,
        rare,
        unscored,
        plan.users_trees.constraint_on(taxa),
        [i for i, taxon in enumerate(taxa) if taxon in settings.keep_taxa],
    )


def _by_cause(bad: Sequence[Account], good: int) -> list[str]:
    """A line for each malformed gene, or one for all that fail alike if they are most genes."""
    alike = defaultdict(list)
    for _, entry, _, why, *_ in bad:
        alike[_kind_of_fault(entry, why)].append((entry, why))
    lines = []
    for (entry, note), *others in alike.values():
        lines.append(f"{_culprit(entry)}: {note}")
        if len(others) < max(_MANY_ALIKE, good):
            lines += [f"{_culprit(other)}: {its_note}" for other, its_note in others]
        else:
            names = some([other.name for other, _ in others], 3)
            lines.append(f"and {len(others):,} more fail in the same way: {names}")
    return lines


def _kind_of_fault(entry: Entry, note: str) -> tuple[str | None, frozenset[str]]:
    """A message without its particulars: any quotation, number, name or list."""
    words = re.sub(r"'[^']*'|\band [\d,]+ more", "", note).replace(",", " ").split()
    return entry.reading.form, frozenset(
        w for w in words if w.rstrip(":;").isalpha() and w.islower()
    )


def _culprit(entry: Entry) -> str:
    return f"{entry.location} ({entry.name})" if entry.reading.siblings > 1 else entry.location
