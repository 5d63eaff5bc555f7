"""Score every tree by quartets and likelihood, and test the user's trees against each other."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from phyloweave.core.arrays import Floats, ratio
from phyloweave.core.concatenation.fitting import fit_all
from phyloweave.core.concatenation.passes import Fit
from phyloweave.core.concatenation.phylogram import Phylogram
from phyloweave.core.likelihood.branch import SHORTEST
from phyloweave.core.support.tree_tests import au_test
from phyloweave.core.trees.gene_tree import in_taxon_order, unrooted
from phyloweave.core.trees.polytomies import resolved_like
from phyloweave.core.trees.splits import splits_by_node
from phyloweave.core.trees.tree import Tree
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import (
    choice,
    composition,
    concatenation,
    supermatrix,
    supports,
    tree_passes,
)
from phyloweave.results.choice import GIVEN
from phyloweave.results.record import Scores, TreeTests
from phyloweave.storage.store.declarations import Table

_TREE_TESTS = Table(
    "tree",
    {
        "log_likelihood": "at its own best lengths and rates; NaN without a concatenation",
        "behind": "the log units by which the likeliest of the trees is ahead",
        "quartet_score": "the weight of the genes' quartets that agree with it",
        "quartet_share": "that as a share of the weight of them all",
        "au_p": "the p-value of the approximately unbiased test; a small one rejects the tree",
    },
)
_LEVEL = 0.05  # of the AU test


def _applies(run: Run) -> bool:
    """The distance tree alone is meant to be quick, and has nothing to differ from."""
    return list(run[supports.STAGE]) != ["distance"]


def _score(run: Run) -> dict[str, Fit]:
    """The result has each tree at its most likely lengths and rates, if there are alignments."""
    trees = {name: measured.tree for name, measured in run[supports.STAGE].items()}
    fits = (
        found.fits | run[composition.STAGE].fits if (found := run.get(concatenation.STAGE)) else {}
    )
    most, groups = run[tree_passes.STAGE].quartets.most(), run.found.groups
    if GIVEN in trees:
        rivals = run.plan.users_trees.rivals
        given = {1: trees[GIVEN]} | {k: unrooted(in_taxon_order(t)) for k, t in rivals.items()}
        own = _fitted(run, list(given.values())) if fits else []
        groups["tree_tests"] = _tests(run, given, own, most)
        fits |= {GIVEN: own[0]} if own else {}
    scores = {name: _scores(run, tree, fits.get(name), most) for name, tree in trees.items()}
    record, main = run.record, next(iter(scores.values()))
    record.scores, record.log_likelihood = scores, main.log_likelihood
    record.quartet_score, record.quartet_share = main.quartet_score, main.quartet_share
    if GIVEN in trees and len(p := groups["tree_tests"]["au_p"].dropna("tree")) > 1:
        record.tree_tests = TreeTests(trees=len(p), kept=p["tree"].values[p >= _LEVEL].tolist())
    return fits


def _scores(run: Run, tree: Tree, fit: Fit | None, most: float) -> Scores:
    score = run[tree_passes.STAGE].quartets.total(tree)
    return Scores(
        quartet_score=score,
        quartet_share=float(ratio(score, most)),
        log_likelihood=fit.log_likelihood if fit else None,
    )


def _fitted(run: Run, trees: Sequence[Tree]) -> list[Fit]:
    """Trees of one topology share one fit. A polytomy is a branch that is held at no length."""
    _, passes, fits, *_ = run[concatenation.STAGE]
    best, combined = fits["concatenation"], run[supermatrix.STAGE].combined
    guide = run[supports.STAGE][run[choice.STAGE]].tree
    known = {frozenset([0, *fit.tree.lengths()]): fit for fit in reversed(fits.values())}
    for tree in trees:
        if (splits := frozenset(splits_by_node(tree))) in known:
            continue
        binary = resolved_like(combined.with_lengths(tree, False), guide)
        start = Phylogram.of(binary).like(best.tree)
        added = [
            node for node in range(start.n, len(start.splits)) if start.splits[node] not in splits
        ]
        start.length[added] = SHORTEST
        known[splits] = fit_all(passes.holding(added), start, best.rates)
    return [known[frozenset(splits_by_node(tree))] for tree in trees]


def _tests(run: Run, trees: dict[int, Tree], fits: Sequence[Fit], most: float) -> xr.Dataset:
    fitted: Sequence[Fit | None] = fits or [None] * len(trees)
    scores = [_scores(run, *each, most) for each in zip(trees.values(), fitted, strict=True)]
    columns = {
        name: np.array([getattr(row, name) for row in scores], float)
        for name in Scores.model_fields
    }
    columns["behind"] = columns["log_likelihood"].max() - columns["log_likelihood"]
    columns["au_p"] = _au_p(run, fits) if fits[1:] else np.full(len(trees), np.nan)
    return _TREE_TESTS.of(columns, list(trees))


def _au_p(run: Run, fits: Sequence[Fit]) -> Floats:
    scatter = run[concatenation.STAGE].passes.scatter(fits)
    return au_test(np.array([fit.log_likelihood for fit in fits]), *scatter)


STAGE = Stage(
    "scores",
    "Scoring the trees",
    _score,
    _applies,
    share=3,
    outputs=(_TREE_TESTS.result("tree_tests"),),
)
