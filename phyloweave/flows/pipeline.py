"""A run from start to end: its stages in order, and then the commit of their findings."""

import platform
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from copy import copy
from functools import partial
from importlib.metadata import version
from typing import Any

from phyloweave.core.errors import InputError, OutsideError, with_hints
from phyloweave.flows.executor import Executor, one_blas_thread
from phyloweave.flows.fingerprint import fingerprint, method, stamps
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
    dating,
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
from phyloweave.results.basis import read_basis
from phyloweave.results.losses import losses_since, require_little_loss
from phyloweave.results.record import RunRecord
from phyloweave.settings.model import RunSettings
from phyloweave.storage.connection import is_url
from phyloweave.storage.inputs.entries import Entry
from phyloweave.storage.inputs.listing import list_inputs
from phyloweave.storage.patience import Patience, store_timeout
from phyloweave.storage.store.groups import Damaged
from phyloweave.storage.store.output import Output, Record
from phyloweave.storage.store.status import State, Status, now
from phyloweave.tasks.session import Session
from phyloweave.version import __version__

Start = Callable[[], AbstractContextManager[Executor]]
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
    dating.LENGTHS,
    dating.STAGE,
    export.STAGE,
    write.STAGE,
)
_ALGORITHMS = [stage.work.algorithm for stage in STAGES if stage.work]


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
    patience = Patience(store_timeout(settings.store_timeout), uuid.uuid4().hex)
    with patience.for_whole_run(), open_output(settings, progress) as output:
        if output.is_used or is_scheduled:  # Otherwise bad input should leave nothing behind.
            output.claim()
        attempt = _Attempt(output, Meter(progress), flow_run_id, is_scheduled)
        with attempt.reported():
            return attempt.make(settings, start, patience, held)


class _Attempt:
    """One try at bringing an output up to date."""

    def __init__(
        self, output: Output, meter: Meter, flow_run_id: str | None, is_scheduled: bool
    ) -> None:
        self._output, self._meter, self._started = output, meter, now()
        self._flow_run_id, self._is_scheduled = flow_run_id, is_scheduled

    @contextmanager
    def reported(self) -> Iterator[None]:
        """Tell `status.json` of any failure."""
        try:
            yield
        except BaseException as error:
            is_plain = isinstance(error, InputError | OutsideError)
            why = str(error) if is_plain else repr(error)
            self._report("failed", why if isinstance(error, Exception) else "it was interrupted")
            raise

    def make(
        self, settings: RunSettings, start: Start | None, patience: Patience, held: Sequence[Entry]
    ) -> RunRecord | None:
        output, files = self._output, list_inputs(settings.input_paths())
        if not start and not output.root.record:
            return None
        origin = {"stamps": stamps(settings, files, held, _ALGORITHMS)}
        if self._holds(settings, origin):
            return self._repeat(settings, origin)
        if not start:
            return None
        self._report("running")
        with start() as executor, one_blas_thread():
            workers_read = executor.sees([file.path for file in files if not is_url(file.path)])
            session = Session(patience.run, output.store, executor.resources.cache_bytes)
            executor.patience = patience
            run = Run(settings, files, executor, session, output, self._meter, workers_read, held)
            run.perform(scan.STAGE)
            if not output.is_claimed:
                output.claim()
                self._report("running")
            run.losses = losses_since(output.root, run.plan, settings.max_loss)
            if self._is_scheduled or settings.update:
                require_little_loss(run.losses, settings.max_loss)
            content = {"fingerprint": fingerprint(run.settings, run.plan, _ALGORITHMS)}
            if self._holds(settings, content):
                return self._repeat(run.settings, origin)
            run.session = session._replace(salt=output.salt)
            with executor.session(run.session):
                # The workers have been checked, so one that joins during an outage can wait too.
                executor.patience = patience._replace(is_checked=True)
                try:
                    return self._carry_out(run, origin | content)
                except Damaged:  # Rare, so only now is all stored work read through.
                    run.verify_checksums = True
                    return self._carry_out(run, origin | content)

    def _holds(self, settings: RunSettings, origin: dict[str, str]) -> bool:
        """Results that were grown do not stand for those of a plain run."""
        is_grown = (self._output.root.record or {}).get("grown")
        return (settings.update or not is_grown) and self._output.holds(origin)

    def _carry_out(self, scanned: Run, origin: dict[str, str]) -> RunRecord:
        """The stages after the scan, on a copy of the run. The commit is timed with the last."""
        versions = {"phyloweave": __version__, "python": platform.python_version()}
        versions |= {name: version(name) for name in _LIBRARIES}
        run, found, settings = copy(scanned), Findings(), scanned.settings
        record = RunRecord(
            settings=_as_recorded(settings), warnings=run.plan.warnings, versions=versions
        )
        record.chosen.is_large = run.plan.is_large
        run.record, run.found, run.results = record, found, {}
        run.method = method(settings, _ALGORITHMS)
        with suppress(Damaged):
            run.basis = read_basis(self._output.root) if settings.update else None
        with with_hints(lambda: record.warnings):
            for stage in (_large_stages() if run.plan.is_large else STAGES)[1:]:
                run.perform(stage)
        with run.meter.timing(write.STAGE.name, write.STAGE.title):
            finished, keep = partial(self._finished, record), settings.keep_runs
            self._output.publish(found.groups, finished, found.work, origin, found.writers, keep)
        self._report("finished")
        return record

    def _repeat(self, settings: RunSettings, origin: dict[str, str]) -> RunRecord:
        record = RunRecord.model_validate(self._output.root.record).repeated()
        record.settings = _as_recorded(settings)
        self._output.republish(self._finished(record), origin, settings.keep_runs)
        self._report("finished")
        return record

    def _finished(self, record: RunRecord) -> Record:
        """With what differs between runs that give the same results."""
        record.finished, record.seconds = now(), self._meter.seconds()
        record.flow_run_id = self._flow_run_id
        return record.as_json()

    def _report(self, state: State, error: str | None = None) -> None:
        ended = None if state == "running" else now()
        self._output.report(Status(state, self._started, ended, error))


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


def _as_recorded(settings: RunSettings) -> dict[str, Any]:
    """Without a cluster's options, which may hand secrets to its workers."""
    return settings.model_dump(mode="json", exclude={"cluster_options"})
