"""Keep the species tree's lengths in substitutions, and date it if there are calibrations."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from phyloweave.core.errors import InputError
from phyloweave.core.trees.splits import splits_by_node
from phyloweave.core.trees.tree import Tree, tree_from
from phyloweave.flows.executor import Job
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import choice, concatenation, scores, supermatrix, supports, verdicts
from phyloweave.results.choice import GIVEN
from phyloweave.results.dating.analysis import PHYLOGRAM, Phylogram, dated, rooted
from phyloweave.results.dating.findings import record_of, warnings_of
from phyloweave.results.dating.tables import DATING_RESULTS, dating_groups
from phyloweave.results.figure.subject import subject_of
from phyloweave.storage.store.declarations import Result

_USUAL_GENE = 500  # sites, of one whose length is unknown


def _measure(run: Run) -> None:
    """By node of the tree as it is written. Both halves of a root's branch have half its length."""
    run.meter.pulse()
    shown, fitted = run.found.groups["tree"], _fitted(run)
    length = dict(zip(splits_by_node(fitted), fitted.length.tolist(), strict=True))
    splits = splits_by_node(tree_from(shown["parent"].values, shown["length"].values))
    _, which, pieces = np.unique(np.array(splits, object), return_inverse=True, return_counts=True)
    cells = sum((gene.length or _USUAL_GENE) * len(gene.taxa) for gene in run.collection.used)
    diversity = choice.evidence_of(run).credible_diversity if run.record.ancestral_diversity else 0
    run.found.groups[PHYLOGRAM] = xr.Dataset(
        {"length": ("node", np.array([length[split] for split in splits]) / pieces[which])},
        attrs={"sites": max(round(cells / len(run.collection.taxa)), 1), "diversity": diversity},
    )


def _fitted(run: Run) -> Tree:
    """By likelihood if there is a concatenation, and otherwise to the combined distances."""
    main = run[verdicts.STAGE].main
    if fit := (run.get(scores.STAGE) or {}).get(main):
        (best, _), _, fits, *_ = run[concatenation.STAGE]
        tree = fit.tree.as_tree()
        per_site = best.length.sum() / fits["concatenation"].tree.as_tree().length.sum()
        return tree._replace(length=per_site * tree.length)
    tree = run[supports.STAGE][main].tree
    if main == GIVEN:  # Its own lengths may be in any unit.
        return run[supermatrix.STAGE].combined.with_lengths(tree, keep_negative=False)
    return tree


def _date(run: Run) -> None:
    groups, settings = run.found.groups, run.settings
    if PHYLOGRAM not in groups:
        raise InputError("--calibrations needs branch lengths, and the gene trees have none")
    run.meter.pulse()
    subject = subject_of(groups["tree"].assign(groups[PHYLOGRAM]), groups["branches"])
    sites, diversity = (groups[PHYLOGRAM].attrs[name] for name in ("sites", "diversity"))
    phylogram = Phylogram(rooted(subject, (), run.warn), sites, diversity)

    def each(function: Callable[..., Any], jobs: Iterable[Job]) -> Iterator[Any]:
        run.meter.pulse()
        return run.executor.steps(function, jobs)

    dating = dated(phylogram, run.plan.fossils, settings.clock, settings.seed, each, run.warn)
    run.record.dates = record_of(dating)
    run.warn(*warnings_of(dating, run.record.dates))
    groups |= dating_groups(dating)


LENGTHS = Stage(
    "phylogram",
    "Keeping the lengths for dating",
    _measure,
    lambda run: run.has_lengths,
    share=0,
    outputs=(Result(PHYLOGRAM),),
)
STAGE = Stage(
    "dating",
    "Dating the tree",
    _date,
    lambda run: run.settings.calibrations,
    share=20,
    outputs=[result._replace(option="calibrations") for result in DATING_RESULTS],
)
