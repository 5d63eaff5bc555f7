"""Find the maximum-likelihood tree of all the genes together, and resample it."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints
from phyloweave.core.concatenation.large_rell import large_replicates
from phyloweave.core.concatenation.passes import Fit, SitePasses
from phyloweave.core.concatenation.phylogram import Phylogram
from phyloweave.core.concatenation.rell import replicate_trees
from phyloweave.core.concatenation.scale import FAR_FASTER, mean_rate
from phyloweave.core.concatenation.search import Result, summit
from phyloweave.core.distance_trees.species_tree import Estimate, Replicate
from phyloweave.core.errors import some
from phyloweave.core.likelihood.patterns import dilution
from phyloweave.core.options import Resampling
from phyloweave.core.trees.grafting import Start
from phyloweave.core.trees.local_replicates import Earlier
from phyloweave.core.trees.tree import Tree
from phyloweave.flows.over_genes.site_passes import Sites, concatenated_sites
from phyloweave.flows.over_genes.updating import start_of
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import coalescent, patterns, site_profiles
from phyloweave.results.choice import FEWEST_LOCI
from phyloweave.storage.store.blocks import numbered
from phyloweave.tasks.accounts import Account, families_of


class Concatenated(NamedTuple):
    """The tree, and the means to set others against it."""

    estimate: Estimate
    passes: SitePasses
    # Each analysis's tree, with the lengths and rates that suit it best. A grown tree comes alone.
    fits: dict[str, Fit]
    plain: Tree | None  # if site profiles are used, the tree that was found without them
    resampled: Callable[[Resampling], list[Replicate]]  # A large tree gets them once it is chosen.
    genes: list[Account]  # of the passes, as in `Sites`


def _search(run: Run) -> Concatenated:
    collection, sites = run.collection, concatenated_sites(run)
    starts, constraint = run[coalescent.STAGE].trees, collection.constraint
    passes, profiled, plain = sites.passes, run.get(site_profiles.STAGE), None
    rates, lengths = passes.first_rates(sites.guess)
    known = None if constraint.splits else profiled
    grown = start_of(run, "concatenation", starts["coalescent"])
    top = known.plain if known else summit(passes, [*starts.values()], rates, constraint, grown)
    if profiles := profiled and profiled.profiles:
        passes, plain = profiles.passes, top.best.tree.as_tree()
        found = (known and known.better) or profiles.search(top.best, starts.values(), constraint)
        starts = {"plain": plain} | starts
    else:
        found = top.result()
    scale, too_fast = scale_of(run, sites, found.best, lengths)

    def per_site(phylogram: Phylogram) -> Tree:
        tree = phylogram.as_tree()
        return tree._replace(length=scale * tree.length)

    def resampled(drawn: Resampling) -> list[Replicate]:
        seed, total = run.settings.seed, run.settings.bootstrap
        run.record.site_replicates = 0 if drawn == "genes" else total
        family, earlier = families_of(sites.genes, run.loci), _earlier(run, grown, drawn)
        trees = drawn_trees(passes, found, seed, total, drawn, family, earlier)
        return [(per_site(tree), np.arange(tree.n)) for tree in trees]

    replicates = [] if run.plan.is_large else resampled(to_draw(run))
    estimate = Estimate(per_site(found.best.tree), replicates)
    fits = dict(zip(starts, found.starts, strict=not grown)) | {"concatenation": found.best}
    _tell_of_fast_genes(run, sites, too_fast)
    return Concatenated(estimate, passes, fits, plain, resampled, sites.genes)


def _earlier(run: Run, grown: Start | None, drawn: Resampling) -> Earlier | None:
    """The last replicates, if they were drawn as these are."""
    if not (grown and run.basis) or grown.is_touched.all():
        return None
    last, taxa = run.basis.record, run.collection.taxa
    was = last.chosen.is_large, last.chosen.supports_from, last.resampled("concatenation")
    counts = last.genes_used, last.independent_loci, last.replicates
    now = len(run.genes), run.units, run.settings.bootstrap
    if was != (True, "concatenation", drawn) or counts != now:
        return None
    best, *replicates = (
        (gene.tree, numbered(gene.names, taxa))
        for gene in (run.basis.trees["concatenation"], *run.basis.replicates())
    )
    return Earlier(best, replicates, grown.is_touched)


def to_draw(run: Run, decisive: float = math.inf) -> Resampling:
    """Sites, if there are few genes, or if only so few can decide the typical branch."""
    is_few = min(run.units, decisive) < FEWEST_LOCI
    return "sites" if run.settings.resample == "genes" and is_few else run.settings.resample


def drawn_trees(
    passes: SitePasses,
    found: Result,
    seed: int,
    total: int,
    drawn: Resampling,
    family: Ints | None,
    earlier: Earlier | None = None,
) -> Iterator[Phylogram]:
    """The replicates of a tree of any size."""
    if passes.is_large:
        return large_replicates(passes, found.best, seed, total, drawn, family, earlier)
    return replicate_trees(passes, found, seed, total, drawn, family)


def scale_of(run: Run, sites: Sites, fit: Fit, lengths: Floats) -> tuple[float, Bools]:
    """What turns a fit's branches into substitutions per site, and the genes that have no say."""
    gene_of = np.repeat(np.arange(len(sites.genes)), sites.partitions)
    scale, too_fast = mean_rate(fit.rates.rate, lengths, gene_of, sites.guess)
    names = {account.gene for account in sites.genes}
    return scale * min(dilution(g.constant) for g in run.genes if g.name in names), too_fast


def _tell_of_fast_genes(run: Run, sites: Sites, too_fast: Bools) -> None:
    """The rate in genes.tsv is that of a gene's distances, and its sites may fit a higher one."""
    fast = [g for g in np.argsort(-sites.guess, kind="stable").tolist() if too_fast[g]]
    for g in fast:
        run.found.notes[sites.genes[g].gene].append(
            "far faster than the others, so it does not scale the lengths"
        )
    by_rate = [sites.genes[g].gene for g in fast if sites.guess[g] > FAR_FASTER]
    others = [sites.genes[g].gene for g in fast if sites.guess[g] <= FAR_FASTER]
    for genes, sign in (
        (by_rate, f"genes with a rate of over {FAR_FASTER}, where 1 is the average"),
        (others, "genes far faster than the typical one, by their sites or their distances"),
    ):
        if genes:
            run.warn(
                f"{sign}: {some(genes, 3)}. That often means a misaligned or foreign sequence, so "
                "they do not scale the concatenated tree; see genes.tsv"
            )


STAGE = Stage(
    "concatenation",
    "Searching for the concatenated tree",
    _search,
    patterns.STAGE.applies,
    share=120,
)
