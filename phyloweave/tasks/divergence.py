"""Say so when sequences differ too much to be measured, which otherwise shows only as holes."""

from collections.abc import Sequence

from phyloweave.core.arrays import pair_count
from phyloweave.core.errors import counted, some
from phyloweave.tasks.accounts import Account

# Below these shares of the pairs and of the genes, the others make up for them.
_MANY_SATURATED, _MANY_UNALIGNED = 0.1, 0.05


def divergence_warnings(genes: Sequence[Account]) -> list[str]:
    """For a collection in which it is common enough to bend the tree."""
    warnings = []
    unaligned = [gene.gene for gene in genes if gene.measures.looks_unaligned]
    if len(unaligned) > _MANY_UNALIGNED * sum(bool(gene.measures.distance_model) for gene in genes):
        warnings.append(
            f"the sequences of {counted(len(unaligned), 'gene')} differ as much as random ones, "
            f"so most pairs are saturated. They look unaligned; align them first: "
            + some(unaligned, 3)
        )
    pairs = sum(pair_count(len(gene.taxa) + len(gene.measures.isolated)) for gene in genes)
    if (
        sum(gene.measures.saturated_pairs for gene in genes) > _MANY_SATURATED * pairs
        and not warnings
    ):
        warnings += saturation_hint(genes)
    return warnings


def saturation_hint(genes: Sequence[Account]) -> list[str]:
    """For any at all, as a possible cause of an error."""
    if not (pairs := sum(gene.measures.saturated_pairs for gene in genes)):
        return []
    taxa = sorted({taxon for gene in genes for taxon in gene.measures.mostly_saturated})
    mostly = f", among them most of those of {some(taxa, 4)}" if taxa else ""
    return [
        f"{counted(pairs, 'pair')} of sequences are saturated{mostly}: they differ too much for "
        "the model to give a distance. If the alignments hold only variable sites, as with SNPs, "
        "use --model p, with --analysis all to keep the likelihood trees"
    ]
