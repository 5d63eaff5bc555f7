"""Leave out the rows that are nearly as unlike their gene's others as random ones would be."""

from collections import Counter
from collections.abc import Collection, Sequence
from itertools import chain

from phyloweave.core.errors import counted, some
from phyloweave.settings.model import CollectionSettings
from phyloweave.tasks.prepared import PreparedGene
from phyloweave.tasks.raw_genes import FEWEST_TAXA


def without_saturated(
    genes: Sequence[PreparedGene], settings: CollectionSettings
) -> tuple[list[PreparedGene], list[str]]:
    """The genes and warnings. A taxon saturated in most genes may truly be that far, and stays."""
    found = [(g, g.preparation.survey.saturated_rows) for g in genes if g.preparation.survey]
    saturated = Counter(g.taxa[row] for g, rows in found for row in rows)
    if not saturated or settings.clean == "none":
        return list(genes), []
    present = Counter(chain.from_iterable(gene.taxa for gene, _ in found))
    throughout = sorted(taxon for taxon, count in saturated.items() if 2 * count > present[taxon])
    spared = {*settings.keep_taxa, *throughout}
    changed = {g.name: _without(g, rows, spared) for g, rows in found if rows}
    return [changed.get(gene.name, gene) for gene in genes], _warnings(changed.values(), throughout)


def _without(gene: PreparedGene, rows: Sequence[int], spared: set[str]) -> PreparedGene:
    gone = tuple(row for row in rows if gene.taxa[row] not in spared)
    left = {taxon for row, taxon in enumerate(gene.taxa) if row not in gone}
    return gene.changed(saturated=gone) if len(left) >= FEWEST_TAXA else gene


def _warnings(genes: Collection[PreparedGene], throughout: Sequence[str]) -> list[str]:
    warnings = []
    if named := [
        f"{' and '.join(g.taxa_of(g.saturated))} in {g.name}" for g in genes if g.saturated
    ]:
        rows = sum(len(gene.saturated) for gene in genes)
        warnings.append(
            f"left out: {counted(rows, 'sequence')} saturated against the rest of the gene, as "
            f"when on the wrong strand, misaligned or foreign: {some(named, 5)}; see genes.tsv"
        )
    if throughout:
        warnings.append(
            f"most sequences of {some(throughout)} are nearly as unlike the others as random ones. "
            "They are used, but check their strand and their source"
        )
    return warnings
