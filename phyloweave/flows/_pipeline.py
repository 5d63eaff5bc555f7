"""The stages of a run. This is their only description; the executor decides where they run."""

import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from phyloweave.core._arrays import pair_count
from phyloweave.core._bootstrap import Replicate
from phyloweave.core._names.advice import require_known
from phyloweave.core._overlap import require_one_tree
from phyloweave.core._recipe import Estimate, build
from phyloweave.core._sdm.fit import supermatrix
from phyloweave.core._sdm.passes import Passes
from phyloweave.flows._collection import Collection, collect, runs, shard_runs
from phyloweave.flows._executor import Executor, one_blas_thread
from phyloweave.flows._plan import Plan, choose_genes, make_plan
from phyloweave.flows._progress import Progress, Stopwatch
from phyloweave.flows._results import Outcome, result_groups, run_record
from phyloweave.flows._settings import RunSettings
from phyloweave.storage._blocks import GeneRecord, stored_records
from phyloweave.storage._entries import load, scan
from phyloweave.storage._exports import write_exports, write_record
from phyloweave.storage._layout import STORE
from phyloweave.storage._listing import list_inputs
from phyloweave.storage._output import claim, publishing
from phyloweave.storage._zarr import digest, write_attributes, write_group
from phyloweave.tasks._distances import GeneJob, compute_block
from phyloweave.tasks._replicates import ALGORITHM, Layer, compute_batch
from phyloweave.tasks._session import Session
from phyloweave.tasks._shards import Shard, visit

T = TypeVar("T")

_FILES_PER_SCAN = 256
_PRELOAD_BYTES = 256 << 20
_MOST_REPLICATES = 16  # in a batch
_MOST_BATCH_CELLS = 8_000_000  # replicates times cells, in each of a batch's few arrays


def execute(settings: RunSettings, executor: Executor, progress: Progress | None = None) -> None:
    """Carry out a run, and put its results in `settings.out`."""
    out, clock = Path(settings.out).expanduser().absolute(), Stopwatch(progress)
    session = Session(uuid.uuid4().hex, str(out / STORE), executor.cache_bytes)
    try:
        plan = executor.stage("scan", lambda: _scan(settings, executor, clock))
        with claim(out), one_blas_thread():
            _Run(settings, executor, session, clock).carry_out(plan, out)
    finally:
        executor.end(session.token)


def _scan(settings: RunSettings, executor: Executor, clock: Stopwatch) -> Plan:
    files = list_inputs(settings.inputs)
    lots = [files[at : at + _FILES_PER_SCAN] for at in range(0, len(files), _FILES_PER_SCAN)]
    with clock.stage("scan", len(files)) as advance:
        scanned = []
        for lot, entries in zip(lots, executor.steps(scan, zip(lots)), strict=True):
            scanned += entries
            advance(len(lot))
        entries, warnings = choose_genes(scanned, settings)
        plan = make_plan(entries, settings, warnings)
    if plan.jobs:
        require_known(settings.outgroup, list(plan.naming.occurrences))
    return plan


class _Run:
    """The stages that write to the store."""

    def __init__(
        self, settings: RunSettings, executor: Executor, session: Session, clock: Stopwatch
    ) -> None:
        self.settings, self.executor, self.session, self.clock = settings, executor, session, clock

    def carry_out(self, plan: Plan, out: Path) -> None:
        settings, stage = self.settings, self.executor.stage
        records, reused = self._distances(plan)
        collection = collect(plan, records, settings)
        taxa, layers = collection.taxa, self._layers(collection)
        require_known(settings.outgroup, taxa)

        with self.clock.stage("supermatrix") as advance:
            spread = [(_Spread(shards, self.executor, advance), how) for shards, how in layers]
            combined = stage("supermatrix", lambda: [supermatrix(Passes(b), o) for b, o in spread])
        with self.clock.stage("tree"):
            topology, *lengths = (Estimate.from_condensed(*c[:2], len(taxa)) for c in combined)
            require_one_tree(topology.distance, taxa)
            options = settings.tree_options()
            tree = stage("tree", lambda: build(topology, next(iter(lengths), None), options))
        replicates, batches = self._bootstrap(collection, layers)

        outcome = Outcome(settings, plan, collection, combined, tree, replicates, reused)
        work = {*batches, *(record.block for record in records)}
        stage("write", lambda: self._write(outcome, out, work))

    def _distances(self, plan: Plan) -> tuple[list[GeneRecord], set[str]]:
        """Every gene's record, and the names of those that an earlier run had stored."""
        with self.clock.stage("distances", len(plan.jobs)) as advance:
            stored = {record.key: record for record in stored_records(Path(self.session.store))}
            earlier = [stored.get(job.key(plan.options)) if stored else None for job in plan.jobs]
            records = [record for record in earlier if record]
            reused = {record.gene for record in records}
            advance(len(records))
            todo = [job for job in plan.jobs if job.entry.name not in reused]
            sizes, costs = [len(job.taxa) for job in todo], [job.entry.size // 16 for job in todo]
            cuts = runs(sizes, min(max(-(-len(todo) // 8), 32), 512), costs)
            blocks = _preloaded([todo[cut] for cut in cuts])
            jobs = ((self.session, block, plan.options) for block in blocks)
            for finished in self.executor.tasks("distances", compute_block, jobs):
                records += finished
                advance(len(finished))
        return records, reused

    def _layers(self, collection: Collection) -> list[Layer]:
        places = [(record.block, record.position) for record in collection.used]
        _, _, taxa, lengths, by_sites, layers, _ = collection
        cuts = shard_runs(collection)
        return [
            Layer(
                [Shard(self.session, taxa, places[c], lengths[c], by_sites, name) for c in cuts],
                how,
            )
            for name, how in layers.items()
        ]

    def _bootstrap(
        self, collection: Collection, layers: list[Layer]
    ) -> tuple[list[Replicate], list[str]]:
        """The replicates, and the names of their batches. One gene cannot be resampled."""
        seed, options = self.settings.seed, self.settings.tree_options()
        total = self.settings.bootstrap if len(collection.used) > 1 else 0
        cells = pair_count(len(collection.taxa))
        if layers[0].options.combine == "ssm":
            cells += sum(len(record.taxa) for record in collection.used)
        size = min(max(_MOST_BATCH_CELLS // cells, 1), _MOST_REPLICATES)
        keys = [record.key for record in collection.used]
        weights = (collection.lengths.tolist(), collection.by_sites)
        recipe = digest(ALGORITHM, keys, weights, collection.layers, options, seed)
        batches = {
            digest(recipe, numbers.start, numbers.stop): numbers
            for numbers in (range(total)[at : at + size] for at in range(0, total, size))
        }
        jobs = [(batch, layers, seed, numbers, options) for batch, numbers in batches.items()]
        replicates: list[Replicate] = []
        with self.clock.stage("bootstrap", total) as advance:
            for finished in self.executor.tasks("replicates", compute_batch, jobs):
                replicates += finished
                advance(len(finished))
        return replicates, list(batches)

    def _write(self, outcome: Outcome, out: Path, work: set[str]) -> None:
        with publishing(out, work) as staging:
            with self.clock.stage("write"):
                groups, warnings = result_groups(outcome)
                write_exports(staging, groups)
                for name, dataset in groups.items():
                    write_group(staging / STORE / name, dataset)
            record = run_record(outcome, warnings, self.clock.seconds, self.executor.flow_run_id)
            write_record(staging, record)
            write_attributes(staging / STORE / "run", record)


class _Spread:
    """Shards that the executor's workers visit."""

    def __init__(self, shards: list[Shard], executor: Executor, advance: Callable[[int], None]):
        self._shards, self._executor, self._advance = shards, executor, advance

    def __len__(self) -> int:
        return len(self._shards)

    def map(self, function: Callable[..., T], arguments: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        self._advance(1)
        pairs = zip(self._shards, arguments, strict=True)
        return self._executor.steps(visit, ((shard, function, own) for shard, own in pairs))


def _preloaded(blocks: Sequence[list[GeneJob]]) -> Iterator[list[GeneJob]]:
    """Read here the genes that share a file or an archive, for many blocks at a time.

    Each worker would otherwise go through the whole file again for each block.
    """
    at = 0
    while at < len(blocks):
        start, shared, size = at, [], 0
        while at < len(blocks) and size < _PRELOAD_BYTES:
            entries = [j.entry for j in blocks[at] if j.entry.member or j.entry.siblings > 1]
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
