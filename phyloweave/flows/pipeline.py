"""A run from start to end: its stages in order, and then the commit of their findings."""

import platform
import uuid
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from copy import copy
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from typing import Any

from phyloweave.core.errors import with_hints
from phyloweave.flows.executor import Executor, one_blas_thread
from phyloweave.flows.fingerprint import fingerprint, stamps
from phyloweave.flows.progress import LOCKING, Meter, Progress, unwatched
from phyloweave.flows.stage import Findings, Run, Stage
from phyloweave.flows.stages import (
    alignment,
    bias,
    bootstrap,
    choice,
    cleaning,
    coalescent,
    comparison,
    composition,
    concatenation,
    distance_tree,
    distances,
    export,
    families,
    gene_flow,
    gene_trees,
    large_replicates,
    large_supermatrix,
    large_tree,
    linkage,
    loci,
    merged_samples,
    modelling,
    patterns,
    preparation,
    scan,
    scores,
    site_profiles,
    supermatrix,
    supports,
    tree_passes,
    verdicts,
    wandering,
    write,
)
from phyloweave.results.losses import require_little_loss
from phyloweave.results.record import RunRecord
from phyloweave.settings.model import RunSettings
from phyloweave.storage.connection import is_url
from phyloweave.storage.inputs.entries import Entry
from phyloweave.storage.inputs.listing import list_inputs
from phyloweave.storage.patience import Patience, store_timeout
from phyloweave.storage.store.groups import Damaged
from phyloweave.storage.store.output import Output, Record
from phyloweave.tasks.session import Session
from phyloweave.version import __version__

Start = Callable[[], AbstractContextManager[Executor]]
_Finish = Callable[[RunRecord], Record]
_LIBRARIES = ("numpy", "numba", "xarray", "zarr", "dask", "distributed", "prefect")

STAGES: tuple[Stage[Any], ...] = (
    scan.STAGE,
    alignment.STAGE,
    families.STAGE,
    preparation.STAGE,
    merged_samples.STAGE,
    distances.STAGE,
    supermatrix.STAGE,
    distance_tree.STAGE,
    cleaning.STAGE,
    modelling.STAGE,
    gene_trees.STAGE,
    tree_passes.STAGE,
    linkage.STAGE,
    bootstrap.STAGE,
    coalescent.STAGE,
    patterns.STAGE,
    site_profiles.STAGE,
    concatenation.STAGE,
    choice.STAGE,
    composition.STAGE,
    gene_flow.STAGE,
    wandering.STAGE,
    supports.STAGE,
    verdicts.STAGE,
    scores.STAGE,
    comparison.STAGE,
    loci.STAGE,
    bias.STAGE,
    export.STAGE,
    write.STAGE,
)


def _large_stages() -> list[Stage[Any]]:
    """The genes' trees come before the supermatrix, and the bootstrap after the choice."""
    instead: dict[str, list[Stage[Any]]] = {
        supermatrix.STAGE.name: [modelling.STAGE, gene_trees.STAGE, large_supermatrix.STAGE],
        distance_tree.STAGE.name: [large_tree.STAGE],
        choice.STAGE.name: [choice.STAGE, large_replicates.STAGE],
    }
    instead |= {stage.name: [] for stage in (modelling.STAGE, gene_trees.STAGE, bootstrap.STAGE)}
    return [stage for usual in STAGES for stage in instead.get(usual.name, [usual])]


def execute(
    settings: RunSettings,
    start: Start | None,
    progress: Progress,
    flow_run_id: str | None = None,
    held: Sequence[Entry] = (),
    is_scheduled: bool = False,
) -> RunRecord | None:
    """Carry out a run, put its results in `settings.out`, and return their record.

    Workers are started only if a file has changed. With no way to `start` them, that case gives
    None. `held` are the genes that were given in memory.
    """
    meter, algorithms = Meter(progress), [stage.work.algorithm for stage in STAGES if stage.work]
    patience = Patience(store_timeout(settings.store_timeout), uuid.uuid4().hex)
    finish = partial(_finished, meter=meter, flow_run_id=flow_run_id)
    with patience.for_whole_run(), open_output(settings, progress) as output:
        if output.is_used:  # Otherwise bad input should leave nothing behind.
            output.claim()
        files = list_inputs(settings.input_paths())
        if not start and not output.root.record:
            return None
        origin = {"stamps": stamps(settings, files, held, algorithms)}
        if output.holds(origin):
            return _repeat(output, settings, origin, finish)
        if not start:
            return None
        with start() as executor, one_blas_thread():
            workers_read = executor.sees([file.path for file in files if not is_url(file.path)])
            session = Session(patience.run, output.store, executor.resources.cache_bytes)
            executor.patience = patience
            run = Run(settings, files, executor, session, output, meter, workers_read, held)
            run.perform(scan.STAGE)
            output.claim()
            if is_scheduled:
                require_little_loss(output.root, run.plan, settings.max_loss)
            content = {"fingerprint": fingerprint(run.settings, run.plan, algorithms)}
            if output.holds(content):
                return _repeat(output, run.settings, origin, finish)
            run.session = session._replace(salt=output.salt)
            with executor.session(run.session):
                # The workers have been checked, so one that joins during an outage can wait too.
                executor.patience = patience._replace(is_checked=True)
                try:
                    return _carry_out(run, origin | content, finish)
                except Damaged:  # Rare, so only now is all stored work read through.
                    run.verify_checksums = True
                    return _carry_out(run, origin | content, finish)


def open_output(settings: RunSettings, progress: Progress = unwatched) -> Output:
    """Refuses a folder in which the run would replace a file of the user's."""
    results, seconds = [r for s in STAGES for r in s.outputs], store_timeout(settings.store_timeout)
    outage = f"The object store is failing; waiting for up to {seconds:g} s"
    output = Output(
        settings.out,
        results,
        [stage.work.group for stage in STAGES if stage.work],
        waiting=lambda: progress(LOCKING, 0, None),
        on_outage=lambda: progress(outage, 1, 1),
        notice=lambda text: progress(text, 1, 1),
    )
    output.require_free(r for r in results if r.option and getattr(settings, r.option))
    output.require_kept([*settings.input_paths(), *settings.fingerprinted_files()])
    return output


def _carry_out(scanned: Run, origin: dict[str, str], finish: _Finish) -> RunRecord:
    """The stages after the scan, on a copy of the run. The commit is timed as part of the last."""
    versions = {"phyloweave": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in _LIBRARIES}
    run, found = copy(scanned), Findings()
    record = RunRecord(
        settings=_as_recorded(run.settings), warnings=run.plan.warnings, versions=versions
    )
    record.chosen.is_large = run.plan.is_large
    run.record, run.found, run.results = record, found, {}
    with with_hints(lambda: record.warnings):
        for stage in (_large_stages() if run.plan.is_large else STAGES)[1:]:
            run.perform(stage)
    with run.meter.timing(write.STAGE.name, write.STAGE.title):
        run.output.publish(found.groups, partial(finish, record), found.work, origin, found.writers)
    return record


def _repeat(
    output: Output, settings: RunSettings, origin: dict[str, str], finish: _Finish
) -> RunRecord:
    record = RunRecord.model_validate(output.root.record).repeated()
    record.settings = _as_recorded(settings)
    output.republish(finish(record), origin)
    return record


def _as_recorded(settings: RunSettings) -> dict[str, Any]:
    """Without a cluster's options, which may hand secrets to its workers."""
    return settings.model_dump(mode="json", exclude={"cluster_options"})


def _finished(record: RunRecord, meter: Meter, flow_run_id: str | None) -> Record:
    """With what differs between runs that give the same results."""
    record.finished = datetime.now(UTC).isoformat(timespec="milliseconds")
    record.seconds, record.flow_run_id = meter.seconds(), flow_run_id
    return record.as_json()
