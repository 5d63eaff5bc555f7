"""Mask what only the whole collection shows: contaminated sequences, and spoiled outliers.

Afterwards `run.genes` has just the genes that the coalescent and concatenated trees take.
"""

from itertools import compress
from typing import NamedTuple

from phyloweave.core.arrays import Bools, split
from phyloweave.core.distance_trees.outliers.contamination import contaminated_members
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import supermatrix
from phyloweave.results.flaws import MASKED, Copied, find_flaws, masked_table
from phyloweave.settings import auto
from phyloweave.tasks.accounts import Account
from phyloweave.tasks.prepared import PreparedGene
from phyloweave.tasks.raw_genes import FEWEST_TAXA


class Cleaned(NamedTuple):
    """The genes that are no outliers."""

    genes: list[Account]
    excluded: list[list[str]]  # by gene: the taxa to prune from any tree that still has them
    measured: list[PreparedGene]  # all that have a matrix, as they were when they got it


def _clean(run: Run) -> Cleaned:
    collection, combined = run.collection, run[supermatrix.STAGE].combined
    taxa, genes = collection.taxa, run.genes
    copied = [
        Copied(genes[p], taxa[sample], taxa[source])
        for sample, source, spoiled in combined.contamination
        for p in spoiled.tolist()
    ]
    if "alignments" in run.plan.kinds:
        run.found.groups["masked"] = masked_table(genes, copied, taxa)
        find_flaws(run.record.samples, genes, copied, taxa)
        run.record.samples.is_cleaned = auto.cleans(run.settings)
    cleaned, run.genes = Cleaned([], [], genes), []
    by_gene = split(_left_out(run), combined.members.size)
    for p, (gene, account) in enumerate(zip(genes, collection.used, strict=True)):
        if combined.outliers and combined.outliers.genes[p]:
            continue
        gone = list(compress(account.taxa, by_gene[p].tolist()))
        run.genes.append(
            gene.without(gone) if len(account.taxa) - len(gone) >= FEWEST_TAXA else gene
        )
        cleaned.genes.append(account)
        cleaned.excluded.append(gone)
    return cleaned


def _left_out(run: Run) -> Bools:
    """For each taxon of each gene in turn."""
    combined, asked = run[supermatrix.STAGE].combined, run.settings.outlying_sequences
    rule = "keep" if run.analyses == ["distance"] else asked
    run.record.chosen.outlying_sequences = rule
    outliers, gone = (
        combined.outliers,
        contaminated_members(combined.contamination, *combined.members),
    )
    if not outliers or rule == "keep":
        return gone
    stay = outliers.crossed & (rule == "auto")
    run.record.crossed_sequences = int(stay.sum())
    return gone | ((outliers.members > 0) & ~stay)


STAGE = Stage("cleaning", "Masking spoiled sequences", _clean, outputs=(MASKED.result("masked"),))
