"""Leave every gene's matrix in the store, computing only those that are not there yet."""

from typing import NamedTuple

from phyloweave.core.errors import InputError, some
from phyloweave.flows.gene_blocks import blocks_of_jobs
from phyloweave.flows.stage import Findings, Run, Stage
from phyloweave.flows.stages import scan
from phyloweave.flows.stored_genes import reuse
from phyloweave.settings.model import CollectionSettings
from phyloweave.storage.inputs.names.advice import require_known
from phyloweave.storage.layout import BLOCKS
from phyloweave.storage.store.blocks import GeneRecord
from phyloweave.tasks.collection import Collection, collect
from phyloweave.tasks.distances import ALGORITHM, compute_block, repack_block
from phyloweave.tasks.plan import Plan


class Options(NamedTuple):
    """How the genes are measured is in the plan."""

    filters: CollectionSettings
    outgroup: list[str]


class Measurement(NamedTuple):
    """The genes, now that they are measured."""

    collection: Collection
    reused: set[str]  # those that an earlier run had stored


def _measure(run: Run, options: Options) -> tuple[Measurement, Findings]:
    plan = run[scan.STAGE]
    records, reused = _stored_or_computed(run, plan)
    collection = collect(plan, records, options.filters)
    if rare := sorted(set(options.outgroup) & set(collection.rare)):
        raise InputError(f"--min-taxon-coverage leaves out the outgroup: {some(rare)}")
    require_known(options.outgroup, collection.taxa)
    work = {f"{BLOCKS}/{record.block}" for record in records}
    return Measurement(collection, reused), Findings(warnings=collection.warnings, work=work)


def _stored_or_computed(run: Run, plan: Plan) -> tuple[list[GeneRecord], set[str]]:
    """Every gene's record, and the names of those that an earlier run had stored."""
    run.meter.expect(len(plan.jobs))
    # A store of format 1 may have keys that say that the genes' trees were kept as text.
    ways = plan.options, plan.options._replace(kept="newick")
    records = reuse(run, BLOCKS, lambda: {j.key(w) for j in plan.jobs for w in ways}, repack_block)
    reused = {record.gene for record in records}
    todo = blocks_of_jobs(run, [job for job in plan.jobs if job.entry.name not in reused])
    jobs = ((title, (run.session, block, plan.options)) for title, block in todo)
    for finished in run.executor.tasks("distances", compute_block, jobs):
        records += finished
        run.meter.advance(len(finished))
    return records, reused


STAGE = Stage(
    name="distances",
    title="Measuring distances",
    share=30,
    settings=lambda settings, _: Options(settings, settings.outgroup),
    compute=_measure,
    owns=(BLOCKS,),
    algorithm=ALGORITHM,
    sends_tasks=True,
)
