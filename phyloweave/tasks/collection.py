"""The measured genes as a whole: which are used, over which taxa, and with what weights."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.errors import InputError, some
from phyloweave.core.options import CombineOptions
from phyloweave.core.trees.constraint import Constraint
from phyloweave.settings import auto
from phyloweave.settings.model import CollectionSettings
from phyloweave.storage.inputs.entries import Entry
from phyloweave.storage.store.blocks import GeneRecord
from phyloweave.tasks.plan import Plan


class Collection(NamedTuple):
    """What SDM starts from."""

    records: list[GeneRecord]  # one for each entry of the plan
    used: list[GeneRecord]
    taxa: list[str]
    lengths: Floats  # by gene used
    by_sites: bool
    layers: dict[str, CombineOptions]  # for `distance`, and for `patristic` if it gives the lengths
    warnings: list[str]
    rare: list[str]  # taxa that are in too few genes; the records no longer list them
    unscored: list[str]  # likewise, those that the tree to be scored lacks
    constraint: Constraint


def collect(plan: Plan, measured: Sequence[GeneRecord], settings: CollectionSettings) -> Collection:
    """Stop if genes are malformed or none is usable; otherwise settle the weights."""
    by_name = {record.gene: record for record in measured}
    records = [by_name.get(e.name) or GeneRecord(e.name, e.status, e.note) for e in plan.entries]
    pairs = zip(plan.entries, records, strict=True)
    bad = [(entry, record) for entry, record in pairs if record.status == "malformed"]
    used = [record for record in records if record.status == "used"]
    if bad and not (settings.skip_bad and used):
        lines = [f"\n  {_culprit(entry)}: {record.note}" for entry, record in bad]
        advice = "\nMend or remove them, or go on without them by --skip-bad." if used else ""
        raise InputError(f"{len(bad):,} of the genes cannot be read:{''.join(lines)}{advice}")
    if not used:
        why = some([f"{r.gene} ({r.note})" for r in records if r.status != "ignored"], 5)
        raise InputError(f"no gene has at least three taxa and some variation: {why}")

    scored = plan.users_trees.scored
    unscored = sorted(set(plan.naming.occurrences).difference(scored.names)) if scored else []
    records, rare = _filtered(records, settings, set(unscored))
    if not (used := [record for record in records if record.status == "used"]):
        if unscored:
            raise InputError("no gene has three of the taxa of the tree to be scored")
        raise InputError("--min-gene-occupancy and --min-taxon-coverage leave no gene")

    warnings = list(plan.warnings)
    if rare:
        warnings.append(f"left out by --min-taxon-coverage: {some(rare)}")
    if unscored:
        warnings.append(f"left out, as the tree to be scored lacks them: {some(unscored)}")
    if bad:
        warnings.append(f"malformed, and left out: {some([e.file_name for e, _ in bad])}")
    lengths = np.array([plan.lengths.get(r.gene) or r.length for r in used], float)
    if 0 < (unknown := np.count_nonzero(lengths == 0)) < len(used):
        warnings.append(f"{unknown:,} genes of unknown length weigh as the median of the others")
    lengths[lengths == 0] = np.median(lengths[lengths > 0]) if lengths.any() else 1

    layers = {"distance": auto.combine_options(settings, plan.internode, plan.from_alignments)}
    if with_lengths := sum(record.has_patristic for record in used):
        layers["patristic"] = CombineOptions("sdm", settings.scale_constraint)
    if plan.internode and with_lengths < len(used):
        source = f"the other {with_lengths:,}" if with_lengths else "internode distances"
        warnings.append(
            f"{len(used) - with_lengths:,} gene trees lack branch lengths, "
            f"so those of the species tree come from {source}"
        )
    taxa = sorted(set(chain.from_iterable(record.taxa for record in used)))
    if lost := sorted(set(plan.naming.occurrences).difference(taxa, rare, unscored)):
        warnings.append(f"left out, as no usable gene has a distance for them: {some(lost)}")
    if scored and (absent := sorted(set(scored.names).difference(taxa))):
        raise InputError(f"the tree to be scored has taxa that no gene used has: {some(absent)}")
    sites_known = any(
        entry.kind == "alignments" or getattr(entry.gene, "shared", None) is not None
        for entry in plan.entries
    )
    by_sites = auto.weighs_by_sites(settings, sites_known)
    return Collection(
        records,
        used,
        taxa,
        lengths,
        by_sites,
        layers,
        warnings,
        rare,
        unscored,
        plan.users_trees.constraint_on(taxa),
    )


def _culprit(entry: Entry) -> str:
    return f"{entry.location} ({entry.name})" if entry.siblings > 1 else entry.location


def _filtered(
    records: list[GeneRecord], settings: CollectionSettings, unscored: set[str]
) -> tuple[list[GeneRecord], list[str]]:
    """First the taxa, by their share of the usable genes. Then the genes, by the taxa left."""
    if not (settings.min_taxon_coverage or settings.min_gene_occupancy or unscored):
        return records, []
    counts = Counter(chain.from_iterable(record.taxa for record in records))
    usable = sum(record.status == "used" for record in records)
    rare = {
        taxon for taxon, count in counts.items() if count / usable < settings.min_taxon_coverage
    }
    gone, cause = rare | unscored, "in the tree" if unscored else "after --min-taxon-coverage"
    n = len(counts.keys() - gone)

    def judged(record: GeneRecord) -> GeneRecord:
        taxa = [taxon for taxon in record.taxa if taxon not in gone]
        if len(taxa) < 3:
            status, note = "too_few_taxa", f"has {len(taxa)} taxa {cause}"
        elif len(taxa) / n < settings.min_gene_occupancy:
            status, note = "low_occupancy", f"has {len(taxa):,} of the {n:,} taxa"
        else:
            return record._replace(taxa=taxa)
        return record._replace(status=status, note=note, taxa=taxa)

    records = [judged(record) if record.status == "used" else record for record in records]
    return records, sorted(rare)
