"""Prepare for resampling sites: put the alignments where every worker can read them."""

from collections.abc import Iterator
from itertools import compress

from phyloweave.core._arrays import starts
from phyloweave.core._bootstrap import content_order
from phyloweave.core._errors import InputError, some
from phyloweave.core._recipe import Combined
from phyloweave.flows._collection import Collection
from phyloweave.flows._context import Context
from phyloweave.flows._executor import Job
from phyloweave.flows._gene_stage import blocks_of_jobs
from phyloweave.flows._plan import Plan
from phyloweave.flows._settings import RunSettings
from phyloweave.storage._digests import digest
from phyloweave.storage._layout import BATCHES
from phyloweave.tasks._sites import SiteGene, SiteRecipe, store_alignments

_PREFIX = "sites"


def require_sites(plan: Plan, settings: RunSettings) -> None:
    """Refuse, before any work, to resample sites that are not there."""
    others = [job.entry.name for job in plan.jobs if job.entry.kind != "alignments"]
    if others and settings.bootstrap and settings.resample != "genes":
        raise InputError(
            f"--resample {settings.resample} needs alignments, but these genes are trees or "
            f"matrices: {some(others, 5)}"
        )


def site_recipe(run: Context, plan: Plan, collection: Collection, combined: Combined) -> SiteRecipe:
    """Outlying genes are left out altogether."""
    used, moments = collection.used, combined.passes.moments
    ranks = {p: rank for rank, p in enumerate(content_order(moments).tolist())}
    dropped, first = combined.dropped(), starts(moments.size)
    genes = {
        used[p].gene: SiteGene(
            rank,
            used[p].gamma or None,
            float(collection.lengths[p]),
            [*used[p].dropped, *compress(used[p].taxa, dropped[first[p] : first[p + 1]])],
        )
        for p, rank in ranks.items()
    }
    lots: dict[str, list[SiteGene]] = {}
    stored = run.stored(BATCHES, _PREFIX)

    def unstored() -> Iterator[tuple[str, Job]]:
        for title, jobs in blocks_of_jobs(run, [j for j in plan.jobs if j.entry.name in genes]):
            name = f"{_PREFIX}-{digest([job.key(plan.options) for job in jobs])}"
            lots[name] = [genes[job.entry.name] for job in jobs]
            if name not in stored:
                yield title, (run.session, name, jobs, plan.options)

    list(run.executor.for_python.tasks("alignments", store_alignments, unstored()))
    settings = run.settings
    return SiteRecipe(
        run.session,
        lots,
        collection.taxa,
        collection.by_sites,
        plan.options,
        collection.layers,
        plan.tree_options(settings),
        settings.seed,
        settings.resample == "both",
        run.executor.resources.thread_cache_bytes,
    )
