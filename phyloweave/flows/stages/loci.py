"""Give each group of linked genes its own tree, and say where that is not the species tree."""

from pathlib import Path

import numpy as np
import xarray as xr

from phyloweave.core.arrays import Bools
from phyloweave.core.coalescent.search import coalescent_tree
from phyloweave.core.concatenation.search import most_likely_tree
from phyloweave.core.support.split_counts import SplitCounts
from phyloweave.core.trees.constraint import UNCONSTRAINED
from phyloweave.core.trees.gene_tree import restricted
from phyloweave.core.trees.topology import tree_of_topology
from phyloweave.core.trees.tree import Tree
from phyloweave.flows.over_genes.site_passes import sites_of
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import (
    cleaning,
    coalescent,
    concatenation,
    large_replicates,
    supports,
    tree_passes,
)
from phyloweave.results.export import plain_names
from phyloweave.results.figure.subject import Subject
from phyloweave.results.loci import LocusTree, described
from phyloweave.storage.layout import LOCI
from phyloweave.storage.store.blocks import numbered
from phyloweave.storage.store.declarations import Result
from phyloweave.storage.store.groups import strings
from phyloweave.tasks.accounts import Account

_FEWEST_TAXA = 4


def _build(run: Run) -> dict[str, tuple[Subject, Subject]]:
    """By locus that differs from it: the species tree on the locus's taxa, and its own."""
    species, texts = next(iter(run[supports.STAGE].values())).tree, {}
    facing = dict[str, tuple[Subject, Subject]]()
    for name, locus in run.record.loci.items():
        genes, excluded, _ = run[cleaning.STAGE]
        is_own = np.array([run.loci.get(gene.entry.name) == name for gene in genes])
        present = {t for p in np.flatnonzero(is_own) for t in {*genes[p].taxa} - {*excluded[p]}}
        if locus.genes < 2 or len(present) < _FEWEST_TAXA:
            continue
        keep = np.array([taxon in present for taxon in run.collection.taxa])
        own_genes = [genes[p] for p in np.flatnonzero(is_own)]
        guide = restricted(run[coalescent.STAGE].free["distance"], keep)
        if not run.get(concatenation.STAGE):
            own = _by_quartets(run, is_own, sorted(present), guide)
        elif run.units == 1 and not run.collection.constraint.splits:
            own = _as_concatenated(run)
        else:
            first = _by_quartets(run, is_own, sorted(present), guide)
            own = _by_likelihood(run, own_genes, first, guide)
        found = described(name, own, restricted(species, keep), run.settings.outgroup)
        texts[name], locus.differences = found.newick, found.differences
        facing |= {name: found.facing} if found.differences else {}
    if texts:
        _arrange(run, texts)
    return facing


def _by_quartets(run: Run, is_own: Bools, taxa: list[str], start: Tree) -> LocusTree:
    quartets, n = tree_passes.among(run, numbered(taxa, run.collection.taxa)).quartets, len(taxa)
    quartets.count_as(None, is_own.astype(float))
    tree = tree_of_topology(coalescent_tree(quartets, start, UNCONSTRAINED), np.arange(n), n)
    nothing = np.full(len(tree.parent), np.nan)
    return LocusTree(tree._replace(length=nothing), taxa, nothing)


def _as_concatenated(run: Run) -> LocusTree:
    """For a locus that has all the genes."""
    tree, replicates = run[concatenation.STAGE].estimate
    if run.plan.is_large:
        replicates = run[large_replicates.STAGE].get("concatenation", [])
    return LocusTree(tree, run.collection.taxa, SplitCounts(replicates).by_node(tree))


def _by_likelihood(run: Run, genes: list[Account], first: LocusTree, guide: Tree) -> LocusTree:
    """Its genes share one history, so its replicates draw sites."""
    sites, settings = sites_of(run, genes, first.taxa, guide), run.settings
    rates, lengths = sites.passes.first_rates(sites.guess)
    start = first.tree._replace(length=np.full(len(first.support), np.median(guide.length)))
    found = most_likely_tree(sites.passes, [guide, start], rates, UNCONSTRAINED)
    scale, _ = concatenation.scale_of(run, sites, found.best, lengths)
    tree = found.best.tree.with_lengths(scale * found.best.tree.length).as_tree()
    drawn = concatenation.drawn_trees(
        sites.passes, found, settings.seed, settings.bootstrap, "sites", None
    )
    replicates = [(each.as_tree(), np.arange(tree.leaves)) for each in drawn]
    return LocusTree(tree, first.taxa, SplitCounts(replicates).by_node(tree))


def _arrange(run: Run, texts: dict[str, str]) -> None:
    def write(folder: Path) -> None:
        (folder / LOCI).mkdir()
        for name, text in zip(plain_names(texts), texts.values(), strict=True):
            (folder / LOCI / f"{name}.nwk").write_text(f"{text}\n", "utf-8", newline="")

    trees = {"newick": ("locus", strings(texts.values()))}
    run.found.groups[LOCI] = xr.Dataset(trees, {"locus": strings(texts)})
    run.found.writers.append(write)


STAGE = Stage(
    "loci",
    "Finding the loci's own trees",
    _build,
    lambda run: run.loci and run.get(coalescent.STAGE),
    share=5,
    outputs=(Result(LOCI, {LOCI: None}),),
)
