"""Say what became of the genes that were to be translated, or to lose their third positions."""

from collections.abc import Sequence

from phyloweave.core.errors import counted, some
from phyloweave.settings.model import DistanceSettings
from phyloweave.tasks.prepared import PreparedGene

_MANY_STOPS = 0.002  # of a gene's codons. A wrong code gives about 1%.


def codon_warnings(genes: Sequence[PreparedGene], settings: DistanceSettings) -> list[str]:
    """For the genes that stayed as they were, and for those that are full of stops."""
    if settings.codons not in ("drop-third", "translate"):
        return []
    warnings = []
    if whole := [gene.name for gene in genes if not gene.preparation.is_recoded]:
        warnings.append(
            f"--codons {settings.codons} found no reading frame in {counted(len(whole), 'gene')}, "
            f"used as given: {some(whole, 3)}"
        )
    if odd := [gene.name for gene in genes if _has_many_stops(gene)]:
        warnings.append(
            f"stop codons, which count as missing, are common in {counted(len(odd), 'gene')}: "
            f"{some(odd, 3)}. Is --genetic-code {settings.genetic_code} right?"
        )
    return warnings


def _has_many_stops(gene: PreparedGene) -> bool:
    codons = gene.preparation.sites * len(gene.taxa)
    return gene.preparation.stop_codons > max(_MANY_STOPS * codons, 2)
