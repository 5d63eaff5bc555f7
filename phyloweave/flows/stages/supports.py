"""Measure each branch of every tree: by the replicates, by the genes' trees and by the sites."""

from functools import cache
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, ratio
from phyloweave.core.coalescent.figures import quartet_figures
from phyloweave.core.coalescent.floors import length_floors
from phyloweave.core.concatenation.phylogram import Phylogram
from phyloweave.core.distance_trees.species_tree import Estimate, Replicate
from phyloweave.core.support.concordance import count_genes
from phyloweave.core.support.split_counts import SplitCounts, transfer_supports
from phyloweave.core.support.undecided import loose_splits, without_claims
from phyloweave.core.support.wandering import standing_for
from phyloweave.core.trees.constraint import Constraint
from phyloweave.core.trees.gene_tree import in_taxon_order, restricted, unrooted
from phyloweave.core.trees.polytomies import resolved_like
from phyloweave.core.trees.splits import lower_side, mask_of, members, members_array, splits_by_node
from phyloweave.core.trees.topology import InnerBranch, inner_branches, topology_of
from phyloweave.core.trees.tree import Tree
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import (
    choice,
    coalescent,
    concatenation,
    supermatrix,
    tree_passes,
    wandering,
)
from phyloweave.flows.stages.tree_passes import TreePasses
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
    # By node, what its branch is known by in every tree: its split of the placed taxa. One that
    # only places the others has its own split, negated.
    identities: list[int]
    around: dict[int, InnerBranch]  # by identity


class _Judges(NamedTuple):
    """What measures the trees of all the taxa, or of some."""

    passes: TreePasses
    genes_of: list[int]
    constraint: Constraint


def _measure_all(run: Run) -> dict[str, Measured]:
    """By their analyses. The species tree is the first, and the best of the run's own is next."""
    made, chosen = wandering.estimates(run), run[choice.STAGE]
    estimates, best = {chosen: made[chosen]} | made, made[chosen]
    if scored := run.plan.users_trees.scored:
        tree = unrooted(in_taxon_order(scored))
        if not scored.has_lengths:
            tree = run[supermatrix.STAGE].combined.with_lengths(tree, run.settings.keep_negative)
        estimates = {GIVEN: Estimate(tree, best.replicates)} | estimates
    placed, genes_of = run[wandering.STAGE]
    judges = _Judges(run[tree_passes.STAGE], genes_of, run.collection.constraint)
    measured = {
        k: _with_sites(run, _measure(run, e, best.tree, judges)) for k, e in estimates.items()
    }
    if "coalescent" in measured and not run.settings.keep_negative:
        measured["coalescent"] = _with_floors(run, measured["coalescent"])
    if len(kept := members(placed)) < len(genes_of):
        taxa = [run.collection.taxa[taxon] for taxon in kept]
        constraint = run.plan.users_trees.constraint_on(taxa)
        judges = _Judges(
            tree_passes.among(run, np.array(kept)), [genes_of[t] for t in kept], constraint
        )
        for name, whole in measured.items():
            part = _restricted(Estimate(whole.binary, estimates[name].replicates), kept)
            measured[name] = _judged_as(whole, _measure(run, part, part.tree, judges), kept)
    record = run.record.chosen
    record.analysis, record.supports_from = next(iter(measured)), chosen
    record.analyses = run.analyses
    return measured


def _measure(run: Run, estimate: Estimate, best: Tree, judges: _Judges) -> Measured:
    (passes, genes_of, constraint), replicates = judges, estimate.replicates
    tree = resolved_like(estimate.tree, best)
    splits, loose = splits_by_node(tree), loose_splits(tree, genes_of)
    figures, rivals = quartet_figures(passes.quartets, tree)
    figures |= _concordance(passes, tree, heed_supports=run.get(coalescent.STAGE) is not None)
    loose.update(splits[node] for node in np.flatnonzero(figures["decisive_genes"] == 0))
    if loose and not run.plan.is_large:  # Its replicates settle all ties at random as it is.
        random = np.random.default_rng([run.settings.seed, 4])
        replicates = [without_claims(r, loose, genes_of, constraint, random) for r in replicates]
    figures["bootstrap"] = shares = SplitCounts(replicates).by_node(tree)
    is_loose = [split in loose for split in splits]
    figures["transfer"] = np.where(is_loose, shares, transfer_supports(tree, replicates))
    around = {branch.split(1): branch for branch in inner_branches(topology_of(tree))}
    return Measured(estimate.tree, tree, replicates, figures, rivals, loose, splits, around)


def _with_sites(run: Run, measured: Measured) -> Measured:
    by_sites = {}
    if concatenated := run.get(concatenation.STAGE):
        by_sites = concatenated.passes.site_concordance(Phylogram.of(measured.binary))
    shares = np.array([by_sites.get(split, np.nan) for split in measured.identities])
    return measured._replace(figures=measured.figures | {"site_concordance": shares})


def _restricted(estimate: Estimate, kept: list[int]) -> Estimate:
    """On some of the taxa, which are numbered anew."""
    is_kept = np.isin(np.arange(estimate.tree.leaves), kept)
    number = np.cumsum(is_kept) - 1
    replicates: list[Replicate] = [
        (restricted(tree, keep), number[taxa[keep]])
        for tree, taxa in estimate.replicates
        if (keep := is_kept[taxa]).sum() >= 3
    ]
    return Estimate(restricted(estimate.tree, is_kept), replicates)


def _judged_as(whole: Measured, part: Measured, kept: list[int]) -> Measured:
    """The whole tree, whose branches take the figures that they have in that of the `kept` taxa."""

    number = np.array(kept)

    @cache
    def in_whole(side: int) -> int:
        return mask_of(number[members_array(side)])

    placed, everyone = in_whole(all_kept := (1 << len(kept)) - 1), (1 << whole.tree.leaves) - 1
    node_of, splits = standing_for(whole.binary, placed), whole.identities
    figures = {name: values.copy() for name, values in whole.figures.items()}
    rivals, loose, identities = list(whole.rivals), set(whole.loose), [-split for split in splits]
    around = {-split: branch for split, branch in whole.around.items()}
    for own, split in ((n, s) for n, s in enumerate(part.identities) if s in part.around):
        node = node_of[in_whole(split)]
        for name, values in part.figures.items():
            figures[name][node] = values[own]
        if not all(subtree & placed for subtree in around.pop(identities[node])):
            figures["site_concordance"][node] = np.nan  # Its sites speak only of the others.
        rival = min(part.rivals[own], part.rivals[own] ^ all_kept, key=int.bit_count)
        rivals[node], identities[node] = lower_side(in_whole(rival), everyone), in_whole(split)
        around[identities[node]] = InnerBranch(*map(in_whole, part.around[split]))
        (loose.add if split in part.loose else loose.discard)(splits[node])
    return Measured(*whole[:3], figures, rivals, loose, identities, around)


def _with_floors(run: Run, measured: Measured) -> Measured:
    """A binary tree whose branches of no length take theirs from their coalescent units."""
    tree, figures = measured.binary, measured.figures
    floor = length_floors(tree, figures["coalescent_units"], figures["bootstrap"] >= BOOTSTRAP)
    tree = run[supermatrix.STAGE].combined.with_floors(tree, floor)
    return measured._replace(tree=tree, binary=tree)


def _concordance(passes: TreePasses, tree: Tree, heed_supports: bool) -> dict[str, Floats]:
    """By node; NaN where it is above no inner branch."""
    blocks, weighting, _ = passes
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
