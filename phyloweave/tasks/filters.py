"""Leave out the genes and the taxa that the user's limits exclude."""

from collections import Counter
from collections.abc import Mapping
from itertools import chain

from phyloweave.settings.model import CollectionSettings
from phyloweave.storage.store.blocks import GeneRecord


def filtered(
    records: list[GeneRecord],
    settings: CollectionSettings,
    lengths: Mapping[str, float],
    unscored: set[str],
) -> tuple[list[GeneRecord], list[str]]:
    """The records, and the rare taxa.

    Short genes go first, then taxa by their share of the genes, and then genes by the taxa left.
    """
    if settings.min_gene_length:
        judged = [_by_length(r, lengths.get(r.gene) or r.length, settings) for r in records]
        records = _sparing(settings.keep_taxa, records, judged)
    if not (settings.min_taxon_coverage or settings.min_gene_occupancy or unscored):
        return records, []
    usable = [record for record in records if record.status == "used"]
    counts = Counter(chain.from_iterable(record.taxa for record in usable))
    rare = {t for t, count in counts.items() if count / len(usable) < settings.min_taxon_coverage}
    rare -= set(settings.keep_taxa)
    gone, cause = rare | unscored, "in the tree" if unscored else "after --min-taxon-coverage"
    records = [_without(record, gone, cause) for record in records]
    n = len(counts.keys() - gone)
    judged = [_by_occupancy(record, n, settings) for record in records]
    return _sparing(settings.keep_taxa, records, judged), sorted(rare)


def _by_length(record: GeneRecord, length: float, settings: CollectionSettings) -> GeneRecord:
    if record.status != "used" or not 0 < length < settings.min_gene_length:
        return record
    return record._replace(status="too_short", note=f"has {length:,.0f} sites")


def _without(record: GeneRecord, gone: set[str], cause: str) -> GeneRecord:
    if record.status != "used":
        return record
    taxa = [taxon for taxon in record.taxa if taxon not in gone]
    if len(taxa) >= 3:
        return record._replace(taxa=taxa)
    return record._replace(status="too_few_taxa", note=f"has {len(taxa)} taxa {cause}", taxa=taxa)


def _by_occupancy(record: GeneRecord, n: int, settings: CollectionSettings) -> GeneRecord:
    if record.status != "used" or len(record.taxa) / n >= settings.min_gene_occupancy:
        return record
    note = f"has {len(record.taxa):,} of the {n:,} taxa"
    return record._replace(status="low_occupancy", note=note)


def _sparing(
    kept: list[str], before: list[GeneRecord], after: list[GeneRecord]
) -> list[GeneRecord]:
    """A kept taxon that would be left in no gene keeps all of its own."""
    lost = set(kept).difference(*(record.taxa for record in after if record.status == "used"))
    return [
        new if lost.isdisjoint(new.taxa) else old for old, new in zip(before, after, strict=True)
    ]
