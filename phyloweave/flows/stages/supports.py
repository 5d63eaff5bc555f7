"""Measure each branch of every tree: by the replicates, by the genes' trees and by the sites."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, ratio, square
from phyloweave.core.coalescent.figures import quartet_figures
from phyloweave.core.coalescent.floors import length_floors
from phyloweave.core.concatenation.phylogram import Phylogram
from phyloweave.core.distance_trees.species_tree import Estimate, Replicate
from phyloweave.core.support.concordance import count_genes
from phyloweave.core.support.split_counts import SplitCounts, transfer_supports
from phyloweave.core.support.undecided import loose_splits, without_claims
from phyloweave.core.trees.gene_tree import in_taxon_order, unrooted
from phyloweave.core.trees.least_squares import refit_with_floors
from phyloweave.core.trees.polytomies import resolved_like
from phyloweave.core.trees.splits import splits_by_node
from phyloweave.core.trees.tree import Tree
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import (
    bootstrap,
    choice,
    coalescent,
    concatenation,
    distance_tree,
    supermatrix,
    tree_passes,
)
from phyloweave.results.choice import GIVEN
from phyloweave.results.verdicts import BOOTSTRAP


class Measured(NamedTuple):
    """An unrooted tree, and the figures of the branch above each node of its binary form."""

    tree: Tree
    binary: Tree  # the same, but that a given tree's polytomies are resolved as in the best tree
    replicates: list[Replicate]
    figures: dict[str, Floats]
    rivals: list[int]  # the split of the stronger one
    loose: set[int]  # as in `loose_splits`


def _measure_all(run: Run) -> dict[str, Measured]:
    """By their analyses. The species tree is the first, and the best of the run's own is next."""
    made, chosen = _estimates(run), run[choice.STAGE]
    estimates, best = {chosen: made[chosen]} | made, made[chosen]
    if scored := run.plan.users_trees.scored:
        tree = unrooted(in_taxon_order(scored))
        if not scored.has_lengths:
            tree = run[supermatrix.STAGE].combined.with_lengths(tree, run.settings.keep_negative)
        estimates = {GIVEN: Estimate(tree, best.replicates)} | estimates
    genes_of = _genes_of_taxa(run)
    measured = {k: _measure(run, e, best.tree, genes_of) for k, e in estimates.items()}
    if "coalescent" in measured and not run.settings.keep_negative:
        measured["coalescent"] = _with_floors(run, measured["coalescent"])
    record = run.record.chosen
    record.analysis, record.supports_from = next(iter(measured)), chosen
    record.analyses = run.analyses
    return measured


def _estimates(run: Run) -> dict[str, Estimate]:
    made, estimates = run.analyses, {}
    if "distance" in made:
        estimates["distance"] = Estimate(run[distance_tree.STAGE], run[bootstrap.STAGE])
    if "coalescent" in made:
        estimates["coalescent"] = run[coalescent.STAGE].estimate
    if "concatenation" in made:
        estimates["concatenation"] = run[concatenation.STAGE].estimate
    return estimates


def _genes_of_taxa(run: Run) -> list[int]:
    """The genes that have each, as the bits of an integer."""
    genes, excluded = supermatrix.without_outliers(run)
    bits = {t: bytearray(len(genes) // 8 + 1) for t in run.collection.taxa}
    for number, (gene, gone) in enumerate(zip(genes, excluded, strict=True)):
        for taxon in set(gene.taxa).difference(gone):
            bits[taxon][number >> 3] |= 1 << (number & 7)
    return [int.from_bytes(own, "little") for own in bits.values()]


def _measure(run: Run, estimate: Estimate, best: Tree, genes_of: list[int]) -> Measured:
    collection, replicates = run.collection, estimate.replicates
    tree = resolved_like(estimate.tree, best)
    splits, loose = splits_by_node(tree), loose_splits(tree, genes_of)
    figures, rivals = quartet_figures(run[tree_passes.STAGE].quartets, tree)
    figures |= _concordance(run, tree, heed_supports=run.get(coalescent.STAGE) is not None)
    loose.update(splits[node] for node in np.flatnonzero(figures["decisive_genes"] == 0))
    if loose:
        random = np.random.default_rng([run.settings.seed, 4])
        replicates = [
            without_claims(each, loose, genes_of, collection.constraint, random)
            for each in replicates
        ]
    figures["bootstrap"] = shares = SplitCounts(replicates).by_node(tree)
    is_loose = [split in loose for split in splits]
    figures["transfer"] = np.where(is_loose, shares, transfer_supports(tree, replicates))
    by_sites = {}
    if concatenated := run.get(concatenation.STAGE):
        by_sites = concatenated.passes.site_concordance(Phylogram.of(tree))
    figures["site_concordance"] = np.array([by_sites.get(split, np.nan) for split in splits])
    return Measured(estimate.tree, tree, replicates, figures, rivals, loose)


def _with_floors(run: Run, measured: Measured) -> Measured:
    """A binary tree whose branches of no length take theirs from their coalescent units."""
    tree, figures = measured.binary, measured.figures
    floor = length_floors(tree, figures["coalescent_units"], figures["bootstrap"] >= BOOTSTRAP)
    layer, n = run[supermatrix.STAGE].combined.layers[-1], tree.leaves
    tree = refit_with_floors(tree, square(layer.distance, n), square(layer.variance, n), floor)
    return measured._replace(tree=tree, binary=tree)


def _concordance(run: Run, tree: Tree, heed_supports: bool) -> dict[str, Floats]:
    """By node; NaN where it is above no inner branch."""
    blocks, weighting, _ = run[tree_passes.STAGE]
    total, nothing = np.zeros((2, len(tree.parent))), [()] * len(blocks)
    for counts in blocks.map(count_genes, nothing, tree, weighting if heed_supports else None):
        total += counts
    total[:, : tree.leaves] = total[:, -1] = np.nan
    decisive, concordant = total
    return {
        "decisive_genes": decisive,
        "concordant_genes": concordant,
        "concordance": ratio(100 * concordant, decisive, np.nan),
    }


STAGE = Stage("supports", "Judging the branches", _measure_all, share=2)
