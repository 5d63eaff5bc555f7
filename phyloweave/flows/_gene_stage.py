"""The stage that leaves every gene's matrix in the store, computing only those that are not."""

from collections.abc import Iterator, Sequence

from phyloweave.core._arrays import pair_count
from phyloweave.core._errors import clip
from phyloweave.flows._context import Context
from phyloweave.flows._plan import Plan
from phyloweave.flows._sizing import runs
from phyloweave.storage._blocks import GeneRecord, read_records
from phyloweave.storage._connection import is_url
from phyloweave.storage._entries import Entry, load
from phyloweave.storage._layout import BLOCKS
from phyloweave.tasks._distances import GeneJob, compute_block, repack_block

_PRELOAD_BYTES = 256 << 20
_FEWEST_GENES, _MOST_GENES = 32, 512  # in a block, if their size allows
_MOST_SMALL_BLOCKS = 16


def measure_genes(run: Context, plan: Plan) -> tuple[list[GeneRecord], set[str]]:
    """Every gene's record, and the names of those that an earlier run had stored."""
    with run.clock.stage("distances", len(plan.jobs)) as advance:
        blocks = list(run.executor.for_python.steps(read_records, zip(run.stored(BLOCKS).values())))
        wanted = {job.key(plan.options) for job in plan.jobs} if blocks else set()
        records, loose = _sort_out(blocks, wanted, run.executor.resources.block_pairs)
        reused = {record.gene for record in records + loose}
        advance(len(records))

        most = run.executor.resources.block_pairs
        cuts = runs([pair_count(len(record.taxa)) for record in loose], most, _MOST_GENES)
        copies = ((_title([r.gene for r in loose[c]]), (run.session, loose[c])) for c in cuts)
        for finished in run.executor.tasks("repack", repack_block, copies):
            records += finished
            advance(len(finished))

        todo = [job for job in plan.jobs if job.entry.name not in reused]
        jobs = (
            (title, (run.session, block, plan.options))
            for title, block in blocks_of_jobs(run, todo)
        )
        for finished in run.executor.for_python.tasks("distances", compute_block, jobs):
            records += finished
            advance(len(finished))
    return records, reused


def blocks_of_jobs(run: Context, jobs: list[GeneJob]) -> Iterator[tuple[str, list[GeneJob]]]:
    """Cut genes into blocks that a worker can read and hold, each with a title."""
    resources = run.executor.resources
    costs = [pair_count(len(job.taxa)) + job.entry.size // 16 for job in jobs]
    share = -(-len(jobs) // max(4, 2 * resources.threads))
    cuts = runs(costs, resources.block_pairs, min(max(share, _FEWEST_GENES), _MOST_GENES))
    for block in _preloaded([jobs[cut] for cut in cuts], run.workers_read):
        yield _title([job.entry.name for job in block]), block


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
        elif len(live) < _FEWEST_GENES and 8 * _load(live) < block_pairs:
            small.append(live)
        else:
            staying += live
    for live in small:
        (loose if len(small) > _MOST_SMALL_BLOCKS else staying).extend(live)
    return staying, sorted(loose, key=lambda record: record.gene)


def _load(records: Sequence[GeneRecord]) -> int:
    return sum(pair_count(len(record.taxa)) + 1 for record in records)


def _title(genes: Sequence[str]) -> str:
    return " to ".join(clip(name, 40) for name in dict.fromkeys((genes[0], genes[-1])))


def _preloaded(blocks: Sequence[list[GeneJob]], workers_read: bool) -> Iterator[list[GeneJob]]:
    """Read here, for many blocks at a time, the genes that a worker cannot or should not.

    If genes share a file or an archive, each worker would go through all of it for each block.
    """

    def is_read_here(entry: Entry) -> bool:
        return bool(entry.member) or entry.siblings > 1 or not (workers_read or is_url(entry.path))

    at = 0
    while at < len(blocks):
        start, shared, size = at, [], 0
        while at < len(blocks) and size < _PRELOAD_BYTES:
            entries = [job.entry for job in blocks[at] if is_read_here(job.entry)]
            shared += entries
            at, size = at + 1, size + sum(entry.size for entry in entries)
        genes = dict(zip((entry.name for entry in shared), load(shared), strict=True))
        for block in blocks[start:at]:
            yield [
                job._replace(
                    entry=job.entry._replace(gene=genes.pop(job.entry.name, job.entry.gene))
                )
                for job in block
            ]
