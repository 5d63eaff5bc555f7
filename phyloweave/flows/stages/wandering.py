"""Find the taxa that have no one place in the best tree. The branches are judged without them."""

from typing import NamedTuple

from phyloweave.core.distance_trees.species_tree import Estimate
from phyloweave.core.support.wandering import rogue_taxa, rogues_by_window, unplaced_taxa
from phyloweave.core.trees.splits import members
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import (
    bootstrap,
    choice,
    cleaning,
    coalescent,
    composition,
    concatenation,
    distance_tree,
    gene_flow,
    large_replicates,
)


class Placement(NamedTuple):
    """Sets of taxa and of genes are integers' bits."""

    placed: int  # the taxa that are neither unplaced nor rogues
    genes_of: list[int]  # by taxon


def _find(run: Run) -> Placement:
    """A hybrid wanders between its parents, which is a finding and no flaw."""
    taxa, genes_of = run.collection.taxa, _genes_of_taxa(run)
    best, hybrids = estimates(run)[run[choice.STAGE]], 0
    for event in run.get(gene_flow.STAGE) or ():
        hybrids |= event.flow.recipient
    unplaced = unplaced_taxa(best.tree, genes_of)
    placed = ((1 << len(taxa)) - 1) ^ unplaced
    rogues = (rogues_by_window if run.plan.is_large else rogue_taxa)(
        best.tree, best.replicates, placed, hybrids
    )
    run.record.samples.unplaced = [taxa[taxon] for taxon in members(unplaced)]
    run.record.samples.rogue = [taxa[taxon] for taxon in members(rogues)]
    return Placement(placed ^ rogues, genes_of)


def estimates(run: Run) -> dict[str, Estimate]:
    """The trees that are to be written, by their analyses."""
    made, found, is_large = run.analyses, {}, run.plan.is_large
    if "distance" in made:
        found["distance"] = Estimate(
            run[distance_tree.STAGE], [] if is_large else run[bootstrap.STAGE]
        )
    if "coalescent" in made:
        found["coalescent"] = run[coalescent.STAGE].estimate
    if "concatenation" in made:
        found["concatenation"] = run[concatenation.STAGE].estimate
    for name, replicates in run[large_replicates.STAGE].items() if is_large else ():
        found[name] = found[name]._replace(replicates=replicates)
    if allowed := run.get(composition.STAGE):
        found |= {name: found[name]._replace(tree=tree) for name, tree in allowed.trees.items()}
    return found


def _genes_of_taxa(run: Run) -> list[int]:
    genes, excluded, _ = run[cleaning.STAGE]
    bits = {t: bytearray(len(genes) // 8 + 1) for t in run.collection.taxa}
    for number, (gene, gone) in enumerate(zip(genes, excluded, strict=True)):
        for taxon in set(gene.taxa).difference(gone):
            bits[taxon][number >> 3] |= 1 << (number & 7)
    return [int.from_bytes(own, "little") for own in bits.values()]


STAGE = Stage("wandering", "Looking for taxa without a place", _find)
