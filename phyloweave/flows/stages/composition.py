"""Test the best tree's branches that join lineages of like composition, and mend it."""

from typing import NamedTuple

from phyloweave.core.concatenation.composition import Composition
from phyloweave.core.concatenation.fitting import fit_all
from phyloweave.core.concatenation.passes import Fit
from phyloweave.core.concatenation.phylogram import Phylogram
from phyloweave.core.concatenation.recoded import Outcome, suspect_moves, tested_branches
from phyloweave.core.trees.differences import changed_splits
from phyloweave.core.trees.tree import Tree
from phyloweave.flows.over_genes.site_passes import concatenated_sites
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import choice, coalescent, concatenation, supermatrix
from phyloweave.results.record import CompositionTest


class Allowed(NamedTuple):
    """What came of allowing for composition. The last two are by analysis, if a tree was mended."""

    composition: Composition
    outcomes: dict[int, Outcome]  # by split
    trees: dict[str, Tree]
    fits: dict[str, Fit]


def _test(run: Run) -> Allowed:
    """Recoded sites have no profiles, so they may not overrule a tree that was found with those."""
    best, (estimate, passes, fits, plain, *_) = run[choice.STAGE], run[concatenation.STAGE]
    if best not in fits:
        start = Phylogram.hung(run[coalescent.STAGE].trees[best]).like(fits["concatenation"].tree)
        fits[best] = fit_all(passes, start, fits["concatenation"].rates)
    composition, fit = passes.composition(len(run.collection.taxa)), fits[best]
    if not suspect_moves(fit.tree, composition.shift):
        return Allowed(composition, {}, {}, {})
    sites = concatenated_sites(run, recode=True)
    rates, _ = sites.passes.first_rates(sites.guess)
    allowed = None if plain or best == "distance" else run.collection.constraint
    tree, outcomes, tested = tested_branches(
        sites.passes, fit.tree, rates, composition.shift, allowed
    )
    mended = len(changed_splits(fit.tree.as_tree(), tree.as_tree()))
    doubtful = sum(outcomes.get(split) == "doubtful" for split in tree.splits)
    run.record.composition = CompositionTest(tested=tested, doubtful=doubtful, mended=mended)
    if not mended:
        return Allowed(composition, outcomes, {}, {})
    fit = fit_all(passes, tree, fit.rates)
    shown = fit.tree.as_tree()
    if best == "concatenation":
        scale = estimate.tree.length.sum() / fits[best].tree.as_tree().length.sum()
        shown = shown._replace(length=scale * shown.length)
    else:
        shown = run[supermatrix.STAGE].combined.with_lengths(shown, run.settings.keep_negative)
    return Allowed(composition, outcomes, {best: shown}, {best: fit})


STAGE = Stage(
    "composition", "Allowing for composition", _test, concatenation.STAGE.applies, share=5
)
