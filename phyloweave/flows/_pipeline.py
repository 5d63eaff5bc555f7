"""The stages of a run. This is their only description; the executor decides where they run."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from itertools import chain, compress, islice
from typing import Any, TypeVar

import numpy as np

from phyloweave.core._arrays import square
from phyloweave.core._errors import InputError, some
from phyloweave.core._genes import Arguments
from phyloweave.core._names.advice import require_known
from phyloweave.core._overlap import require_one_tree
from phyloweave.core._recipe import combine_genes, main_tree
from phyloweave.core._sdm.passes import Passes
from phyloweave.flows._collection import Collection, collect
from phyloweave.flows._context import Context
from phyloweave.flows._executor import Executor, one_blas_thread
from phyloweave.flows._gene_stage import measure_genes
from phyloweave.flows._plan import Plan, choose_genes, make_plan
from phyloweave.flows._previous import difference, fingerprint
from phyloweave.flows._progress import Progress, Stopwatch
from phyloweave.flows._record import Occasion, repeated_record, run_record
from phyloweave.flows._replicate_stage import resample
from phyloweave.flows._results import Outcome, result_groups
from phyloweave.flows._settings import RunSettings
from phyloweave.flows._site_recipe import require_sites
from phyloweave.flows._sizing import shard_runs
from phyloweave.flows._support_stage import judge_branches
from phyloweave.report._page import render
from phyloweave.storage._connection import is_url
from phyloweave.storage._datasets import report_dataset
from phyloweave.storage._entries import scan
from phyloweave.storage._groups import Damaged
from phyloweave.storage._layout import BATCHES, BLOCKS, GENE_TREES
from phyloweave.storage._listing import Listed, list_inputs
from phyloweave.storage._output import Output, Record
from phyloweave.tasks._replicates import Layer
from phyloweave.tasks._session import Session
from phyloweave.tasks._shards import Piece, visit

T = TypeVar("T")
Start = Callable[[], AbstractContextManager[Executor]]

_FILES_PER_SCAN = 256


def execute(
    settings: RunSettings, start: Start | None, progress: Progress, flow_run_id: str | None = None
) -> Record | None:
    """Carry out a run, put its results in `settings.out`, and return their record.

    Workers are started only if there is something new. With no way to `start` them, that case
    gives None.
    """
    clock = Stopwatch(progress)
    occasion = Occasion(settings, clock.seconds, flow_run_id)
    with Output(settings.out, lambda: progress("lock", 0, None)) as output:
        if output.is_used:  # Otherwise bad input should leave nothing behind.
            output.claim()
        if settings.gene_trees:
            output.require_free(GENE_TREES)
        files = list_inputs(settings.inputs)
        if not start and not output.root.record:
            return None
        inputs = fingerprint(settings, files)
        if output.holds(inputs) and (record := output.root.record):
            output.republish(repeated_record(record, occasion))
            return output.root.record
        if not start:
            return None
        with start() as executor, one_blas_thread():
            workers_read = executor.sees([file.path for file in files if not is_url(file.path)])
            plan = executor.stage(
                "scan", lambda: _scan(files, settings, executor, workers_read, clock)
            )
            output.claim()
            session = Session(uuid.uuid4().hex, output.store, executor.resources.cache_bytes)
            run = Context(settings, executor, session, output, clock, workers_read, wary=False)
            with executor.session(session):
                try:
                    _carry_out(run, plan, occasion, inputs)
                except Damaged:  # Rare, so only now is all stored work read through.
                    _carry_out(run._replace(wary=True), plan, occasion, inputs)
        return output.root.record


def _scan(
    files: Sequence[Listed],
    settings: RunSettings,
    executor: Executor,
    workers_read: bool,
    clock: Stopwatch,
) -> Plan:
    size = min(max(len(files) // executor.resources.threads, 16), _FILES_PER_SCAN)
    lots = [files[at : at + size] for at in range(0, len(files), size)]
    with clock.stage("scan", len(files)) as advance:
        scanned = []
        found = executor.for_python.steps(scan, zip(lots)) if workers_read else map(scan, lots)
        for lot, entries in zip(lots, found, strict=True):
            scanned += entries
            advance(len(lot))
        entries, warnings = choose_genes(scanned, settings)
        plan = make_plan(
            entries, settings, warnings, "newick" if settings.gene_trees else "topology"
        )
    require_sites(plan, settings)
    if plan.jobs:
        require_known(settings.outgroup, list(plan.naming.occurrences))
    return plan


def _carry_out(run: Context, plan: Plan, occasion: Occasion, inputs: str) -> None:
    """The stages that write to the store."""
    settings, stage = run.settings, run.executor.stage
    records, reused = measure_genes(run, plan)
    collection = collect(plan, records, settings)
    taxa, layers = collection.taxa, _layers(run, collection)
    if rare := sorted(set(settings.outgroup) & set(collection.rare)):
        raise InputError(f"--min-taxon-coverage leaves out the outgroup: {some(rare)}")
    require_known(settings.outgroup, taxa)

    with run.clock.stage("supermatrix") as advance:
        spread = [(_Spread(shards, run.executor, advance), how) for shards, how in layers]
        combined = stage(
            "supermatrix", lambda: combine_genes([(Passes(b), how) for b, how in spread], len(taxa))
        )
    with run.clock.stage("tree") as advance:
        for blocks, _ in spread:
            blocks.advance = advance
        require_one_tree(square(combined.layers[0].distance, len(taxa)), taxa)
        options = plan.tree_options(settings)
        tree = stage("tree", lambda: main_tree(combined, len(taxa), options))
    bootstrap = resample(run, plan, collection, layers, combined)
    odd = combined.outliers.genes if combined.outliers else np.zeros(len(collection.used))
    judges = list(compress(collection.used, odd == 0))
    supports = stage(
        "supports", lambda: judge_branches(run, tree, taxa, judges, bootstrap.replicates)
    )

    outcome = Outcome(
        settings,
        plan,
        collection,
        combined.layers,
        combined.outliers,
        tree,
        bootstrap,
        supports,
        reused,
    )
    work = {f"{BLOCKS}/{record.block}" for record in records}
    work |= {f"{BATCHES}/{batch}" for batch in bootstrap.batches}
    stage("write", lambda: _write(run, outcome, occasion, work, inputs))


def _layers(run: Context, collection: Collection) -> list[Layer]:
    _, used, taxa, lengths, by_sites, layers, *_ = collection
    places = [(record.block, record.position) for record in used]
    sizes = [len(record.taxa) for record in used]
    shards = shard_runs(sizes, len(taxa), run.executor.resources.block_pairs)

    def pieces(cuts: list[slice], variable: str) -> list[Piece]:
        return [Piece(run.session, taxa, places[c], lengths[c], by_sites, variable) for c in cuts]

    return [Layer([pieces(cuts, name) for cuts in shards], how) for name, how in layers.items()]


def _write(run: Context, outcome: Outcome, occasion: Occasion, work: set[str], inputs: str) -> None:
    with run.clock.stage("write"):
        groups, warnings = result_groups(outcome)
        previous = difference(run.output.root, groups)

        def record() -> Record:
            run.clock.note("write")
            return run_record(outcome, warnings, previous, occasion)

        page = render(groups, record(), [gene.taxa for gene in outcome.used])
        groups["report"] = report_dataset(page)
        run.output.publish(groups, record, work, inputs)


class _Spread:
    """Shards that the executor's workers visit."""

    def __init__(
        self, shards: list[list[Piece]], executor: Executor, advance: Callable[[int], None]
    ) -> None:
        self._shards, self._executor, self.advance = shards, executor, advance

    def __len__(self) -> int:
        return sum(map(len, self._shards))

    def map(self, function: Callable[..., T], own: Arguments, *common: Any) -> Iterator[T]:
        return self._visit(False, function, own, common)

    def fold(self, function: Callable[..., T], own: Arguments, *common: Any) -> Iterator[T]:
        return self._visit(True, function, own, common)

    def _visit(
        self, folding: bool, function: Callable[..., T], own: Arguments, common: tuple[Any, ...]
    ) -> Iterator[T]:
        self.advance(1)
        each = iter(own)
        jobs = [(s, folding, function, list(islice(each, len(s)))) for s in self._shards]
        return chain.from_iterable(self._executor.steps(visit, jobs, *common))
