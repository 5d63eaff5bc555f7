"""Compute only the genes that no earlier run has stored, and keep their blocks from piling up."""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Any, Generic, NamedTuple, TypeVar

from phyloweave.core.arrays import pair_count
from phyloweave.flows.over_genes.forecast import Forecast
from phyloweave.flows.over_genes.gene_blocks import FEWEST_GENES, MOST_GENES, blocks_of, title_of
from phyloweave.flows.over_genes.sizing import partition
from phyloweave.flows.stage import Run
from phyloweave.storage.store.blocks import Stored, read_records
from phyloweave.tasks.stored_work import GeneWork, Job, compute_block, repack_block

F = TypeVar("F")

_MOST_SMALL_BLOCKS = 16  # Each costs a request on every pass, but merging them costs writes.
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
    is_final: Callable[[F], bool] = lambda _: True,
    forecast: Forecast | None = None,
) -> Finished[F]:
    """Stored work that is not final is tried again. A `forecast` learns from the new."""
    run.meter.expect(len(jobs))
    groups = zip(run.stored(work.group, work.key(options)).values())
    blocks = list(run.executor.steps(read_records, groups, work.facts))
    wanted = {job.digest for job in jobs}
    live = [[r for r in block if r.digest in wanted and is_final(r.facts)] for block in blocks]
    records, loose = _sort_out(zip(blocks, live, strict=True), run.executor.resources.block_pairs)
    run.meter.advance(len(records))
    reused = {record.gene for record in (*records, *loose)}

    pairs = [pair_count(len(record.members)) for record in loose]
    parts = (loose[s] for s in partition(pairs, run.executor.resources.block_pairs, MOST_GENES))
    copies = ((title_of([r.gene for r in own]), (run.session, work, own, options)) for own in parts)
    repacked = list(run.executor.tasks("repack", repack_block, copies))

    todo = [job for job in jobs if job.name not in reused]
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
    run.found.work.update(record.place.block for record in records if is_final(record.facts))
    return Finished({record.gene: record for record in records}, reused)


def _sort_out(
    blocks: Iterable[tuple[list[Stored[F]], list[Stored[F]]]], block_pairs: int
) -> tuple[list[Stored[F]], list[Stored[F]]]:
    """From each block's genes, and those of them that are wanted: which stay, and which to repack.

    A block is given up once half of it is superseded, so the store is at most twice what is in
    use. The small blocks that a few new genes a night would pile up are merged.
    """
    staying: list[Stored[F]] = []
    loose: list[Stored[F]] = []
    small, taken = [], set[str]()
    for block, wanted in sorted(blocks, key=lambda pair: -len(pair[0])):
        live = [record for record in wanted if record.gene not in taken]  # It may be in several.
        taken.update(record.gene for record in live)
        if 2 * _load(live) <= _load(block):
            loose += live
        elif len(live) < FEWEST_GENES and _load(live) < _SMALL * block_pairs:
            small.append(live)
        else:
            staying += live
    for live in small:
        (loose if len(small) > _MOST_SMALL_BLOCKS else staying).extend(live)
    return staying, sorted(loose, key=lambda record: record.gene)


def _load(records: Sequence[Stored[F]]) -> int:
    return sum(pair_count(len(record.members)) + 1 for record in records)
