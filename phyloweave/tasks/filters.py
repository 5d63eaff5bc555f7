"""Leave out the genes and the taxa that the user's limits exclude."""

from collections import Counter
from itertools import chain

from phyloweave.settings.model import CollectionSettings
from phyloweave.tasks.accounts import Account


def filtered(
    genes: list[Account], settings: CollectionSettings, unscored: set[str]
) -> tuple[list[Account], list[str]]:
    """The genes, and the rare taxa.

    Short genes go first, then taxa by their share of the genes, and then genes by the taxa left.
    """
    if settings.min_gene_length:
        judged = [_by_length(r, settings) for r in genes]
        genes = _sparing(settings.keep_taxa, genes, judged)
    if not (settings.min_taxon_coverage or settings.min_gene_occupancy or unscored):
        return genes, []
    usable = [gene for gene in genes if gene.status == "used"]
    counts = Counter(chain.from_iterable(gene.taxa for gene in usable))
    rare = {t for t, count in counts.items() if count / len(usable) < settings.min_taxon_coverage}
    rare -= set(settings.keep_taxa)
    gone, cause = rare | unscored, "in the tree" if unscored else "after --min-taxon-coverage"
    genes = [_without(gene, gone, cause) for gene in genes]
    n = len(counts.keys() - gone)
    judged = [_by_occupancy(gene, n, settings) for gene in genes]
    return _sparing(settings.keep_taxa, genes, judged), sorted(rare)


def _by_length(gene: Account, settings: CollectionSettings) -> Account:
    if gene.status != "used" or not 0 < gene.length < settings.min_gene_length:
        return gene
    return gene.left_out("too_short", f"has {gene.length:,.0f} sites")


def _without(gene: Account, gone: set[str], cause: str) -> Account:
    if gene.status != "used":
        return gene
    taxa = [taxon for taxon in gene.taxa if taxon not in gone]
    if len(taxa) >= 3:
        return gene._replace(taxa=taxa)
    return gene._replace(taxa=taxa).left_out("too_few_taxa", f"has {len(taxa)} taxa {cause}")


def _by_occupancy(gene: Account, n: int, settings: CollectionSettings) -> Account:
    if gene.status != "used" or len(gene.taxa) / n >= settings.min_gene_occupancy:
        return gene
    note = f"has {len(gene.taxa):,} of the {n:,} taxa"
    return gene.left_out("low_occupancy", note)


def _sparing(kept: list[str], before: list[Account], after: list[Account]) -> list[Account]:
    """A kept taxon that would be left in no gene keeps all of its own."""
    lost = set(kept).difference(*(gene.taxa for gene in after if gene.status == "used"))
    return [
        new if lost.isdisjoint(new.taxa) else old for old, new in zip(before, after, strict=True)
    ]
