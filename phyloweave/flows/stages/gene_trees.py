"""Leave in the store the gene trees that are not beside the matrices: above all, by likelihood."""

from phyloweave.flows.gene_blocks import blocks_of_jobs
from phyloweave.flows.stage import Findings, Run, Stage
from phyloweave.flows.stages import distances, scan
from phyloweave.flows.stored_genes import reuse
from phyloweave.settings import auto
from phyloweave.settings.model import RunSettings
from phyloweave.storage.layout import TREES
from phyloweave.storage.store.blocks import GeneRecord
from phyloweave.tasks.distances import GeneJob
from phyloweave.tasks.gene_trees import (
    ALGORITHM,
    BY_LIKELIHOOD,
    GeneTreeOptions,
    compute_trees,
    repack_trees,
)

_BLOCKS_PER_THREAD = 8  # Genes differ a hundredfold in cost, so small blocks finish together.


def _options(settings: RunSettings, run: Run) -> GeneTreeOptions | None:
    plan = run[scan.STAGE]
    analysis, likelihood = auto.analysis(settings, plan.kinds), None
    if auto.infers_gene_trees(settings, analysis):
        likelihood = auto.likelihood_options(settings)
    options = GeneTreeOptions(plan.options, likelihood, keep_copies=analysis != "distance")
    return options if _jobs(run, options) else None


def _jobs(run: Run, options: GeneTreeOptions) -> list[GeneJob]:
    """The genes for which the tree beside their matrix will not do."""
    used = {record.gene: record for record in run[distances.STAGE].collection.used}

    def needs_tree(job: GeneJob) -> bool:
        record, kind = used[job.entry.name], job.entry.kind
        if kind == "alignments" and options.likelihood:
            return True
        if kind == "trees" and options.keep_copies and record.copies_merged:
            return True
        return not record.has_tree

    return [job for job in run[scan.STAGE].jobs if job.entry.name in used and needs_tree(job)]


def _find(run: Run, options: GeneTreeOptions) -> tuple[dict[str, GeneRecord], Findings]:
    jobs = _jobs(run, options)
    run.meter.expect(len(jobs))
    records = reuse(run, TREES, lambda: set(map(options.key, jobs)), repack_trees)
    reused = {record.gene for record in records}
    dropped = {record.gene: record.dropped for record in run[distances.STAGE].collection.used}
    todo = [job for job in jobs if job.entry.name not in reused]
    tasks = (
        (title, (run.session, block, [dropped[job.entry.name] for job in block], options))
        for title, block in blocks_of_jobs(run, todo, _BLOCKS_PER_THREAD)
    )
    for finished in run.executor.tasks("gene trees", compute_trees, tasks):
        records += finished
        run.meter.advance(len(finished))
    found = Findings(work={record.place[0] for record in records})
    found.record["gene_trees_reused"] = len(reused)
    found.record["likelihood_trees"] = sum(record.model == BY_LIKELIHOOD for record in records)
    if kept := sum(bool(record.note) for record in records):
        found.warnings.append(
            f"{kept:,} of the genes are too large for a likelihood tree, and keep their distance "
            "trees; see genes.tsv"
        )
    return {record.gene: record for record in records}, found


STAGE = Stage(
    name="gene_trees",
    title="Finding the genes' trees",
    share=60,
    settings=_options,
    compute=_find,
    owns=(TREES,),
    algorithm=ALGORITHM,
    sends_tasks=True,
)
