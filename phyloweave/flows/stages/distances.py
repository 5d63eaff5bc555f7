"""Leave every gene's matrix in the store, computing only those that are not there yet."""

from collections.abc import Sequence
from typing import NamedTuple

from phyloweave.core.arrays import pair_count
from phyloweave.core.errors import InputError, some
from phyloweave.flows.gene_blocks import FEWEST_GENES, MOST_GENES, blocks_of_jobs, title_of
from phyloweave.flows.sizing import partition
from phyloweave.flows.stage import Findings, Run, Stage
from phyloweave.flows.stages import scan
from phyloweave.settings.model import CollectionSettings
from phyloweave.storage.inputs.names.advice import require_known
from phyloweave.storage.layout import BLOCKS
from phyloweave.storage.store.matrices import GeneRecord, read_records
from phyloweave.tasks.collection import Collection, collect
from phyloweave.tasks.distances import ALGORITHM, compute_block, repack_block
from phyloweave.tasks.plan import Plan

_MOST_SMALL_BLOCKS = 16  # Each costs a request on every pass, but merging them costs writes.
_SMALL = 1 / 8  # of the pairs that a block may have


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
    executor, most = run.executor, run.executor.resources.block_pairs
    blocks = list(executor.steps(read_records, zip(run.stored(BLOCKS).values())))
    wanted = {job.key(plan.options) for job in plan.jobs} if blocks else set()
    records, loose = _sort_out(blocks, wanted, most)
    reused = {record.gene for record in records + loose}
    run.meter.advance(len(records))
    spans = partition([pair_count(len(record.taxa)) for record in loose], most, MOST_GENES)
    copies = ((title_of([r.gene for r in loose[s]]), (run.session, loose[s])) for s in spans)
    for finished in executor.tasks("repack", repack_block, copies):
        records += finished
        run.meter.advance(len(finished))
    todo = blocks_of_jobs(run, [job for job in plan.jobs if job.entry.name not in reused])
    jobs = ((title, (run.session, block, plan.options)) for title, block in todo)
    for finished in executor.tasks("distances", compute_block, jobs):
        records += finished
        run.meter.advance(len(finished))
    return records, reused


def _sort_out(
    blocks: list[list[GeneRecord]], wanted: set[str], block_pairs: int
) -> tuple[list[GeneRecord], list[GeneRecord]]:
    """Of the stored genes that are wanted, those that stay where they are and those to repack.

    A block is given up once half of it is superseded, so the store is at most twice what is in
    use. The small blocks that a few new genes a night would pile up are merged.
    """
    staying: list[GeneRecord] = []
    loose: list[GeneRecord] = []
    small, left = [], set(wanted)
    for block in sorted(blocks, key=len, reverse=True):  # A gene may be in several.
        live = [record for record in block if record.key in left]
        left.difference_update(record.key for record in live)
        if 2 * _load(live) <= _load(block):
            loose += live
        elif len(live) < FEWEST_GENES and _load(live) < _SMALL * block_pairs:
            small.append(live)
        else:
            staying += live
    for live in small:
        (loose if len(small) > _MOST_SMALL_BLOCKS else staying).extend(live)
    return staying, sorted(loose, key=lambda record: record.gene)


def _load(records: Sequence[GeneRecord]) -> int:
    return sum(pair_count(len(record.taxa)) + 1 for record in records)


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
