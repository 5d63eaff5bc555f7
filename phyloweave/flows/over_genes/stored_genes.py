"""Compute only the genes that no earlier run has stored, and keep their blocks from piling up."""

from collections.abc import Callable, Collection, Sequence
from itertools import chain, compress
from typing import Any, Generic, NamedTuple, TypeVar

from phyloweave.core.arrays import pair_count
from phyloweave.flows.over_genes.forecast import Forecast
from phyloweave.flows.over_genes.gene_blocks import FEWEST_GENES, MOST_GENES, blocks_of, title_of
from phyloweave.flows.over_genes.sizing import partition
from phyloweave.flows.stage import Run
from phyloweave.storage.store.blocks import Contents, Stored, read_contents
from phyloweave.tasks.stored_work import GeneWork, Job, compute_block, repack_block

F = TypeVar("F")

_MOST_SMALL_BLOCKS = 16  # Each costs a request on every pass, but merging them costs writes.
# The bytes in use for each small block that is kept. Its metadata alone take about 20 kB.
_BYTES_PER_SMALL_BLOCK = 128_000
_SMALL = 1 / 8  # of the pairs that a block may have


class Finished(NamedTuple, Generic[F]):
    """A stage's work on all its genes."""

    records: dict[str, Stored[F]]  # by gene
    reused: set[str]  # the genes that an earlier run had stored


def reuse_or_compute(
    run: Run,
    jobs: Sequence[Job],
    work: GeneWork[F],
    options: Any,
    blocks_per_thread: int = 2,
    forecast: Forecast | None = None,
    begin: Callable[[Any], Job] = lambda job: job,
) -> Finished[F]:
    """A `forecast` learns from the work that is new, and `begin` may first do a part of it here."""
    run.meter.expect(len(jobs))
    groups = zip(run.stored(work.group, work.key(options)).values())
    blocks = list(run.executor.steps(read_contents, groups, work.facts))
    wanted = {job.digest for job in jobs}
    records, loose = _sort_out(blocks, wanted, run.executor.resources.block_pairs)
    run.meter.advance(len(records))
    reused = {record.gene for record in (*records, *loose)}

    pairs = [pair_count(len(record.members)) for record in loose]
    parts = (loose[s] for s in partition(pairs, run.executor.resources.block_pairs, MOST_GENES))
    copies = ((title_of([r.gene for r in own]), (run.session, work, own, options)) for own in parts)
    repacked = list(run.executor.tasks("repack", repack_block, copies))

    todo = [begin(job) for job in jobs if job.name not in reused]
    tasks = (
        (title_of([job.name for job in block]), (run.session, work, block, options))
        for block in blocks_of(run, todo, blocks_per_thread)
    )
    computed = run.executor.tasks(run.meter.stage, compute_block, tasks)
    if forecast:
        computed = forecast.follow([job.name for job in todo], computed)
    for finished in chain(repacked, computed):
        records += finished
        run.meter.advance(len(finished))
    run.found.work.update(record.place.block for record in records)
    run.found.digests[work.group] = sorted(wanted)
    return Finished({record.gene: record for record in records}, reused)


def _sort_out(
    blocks: Sequence[Contents[F]], wanted: Collection[str], block_pairs: int
) -> tuple[list[Stored[F]], list[Stored[F]]]:
    """Of the genes whose digests are `wanted`: those that stay, and those to repack.

    The store is to be at most twice a fresh run's. So a block is given up once a third of its bytes
    are superseded, and the small blocks that a few new genes a night would pile up are merged
    before their metadata come to much beside the genes.
    """
    staying: list[Stored[F]] = []
    loose: list[Stored[F]] = []
    small, taken, in_use = [], set[str](), 0
    for records, sizes in sorted(blocks, key=lambda block: -len(block.records)):
        is_live = [r.digest in wanted and r.gene not in taken for r in records]  # It may recur.
        live, size = list(compress(records, is_live)), sizes[is_live].sum()
        taken.update(record.gene for record in live)
        in_use += size
        if 3 * size <= 2 * sizes.sum():
            loose += live
        elif len(live) < FEWEST_GENES and _load(live) < _SMALL * block_pairs:
            small.append(live)
        else:
            staying += live
    most_small = min(max(in_use // _BYTES_PER_SMALL_BLOCK, 1), _MOST_SMALL_BLOCKS)
    for live in small:
        (loose if len(small) > most_small else staying).extend(live)
    return staying, sorted(loose, key=lambda record: record.gene)


def _load(records: Sequence[Stored[F]]) -> int:
    return sum(pair_count(len(record.members)) + 1 for record in records)
