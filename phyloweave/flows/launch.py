"""Start a run, directly or as a flow."""

import importlib
import os
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

from phyloweave.core.jit import when_compiling
from phyloweave.flows.executor import Executor, cores
from phyloweave.flows.on_prefect.environment import prepare_environment
from phyloweave.flows.pipeline import execute
from phyloweave.flows.processes.compile_ahead import compiling_ahead, probe
from phyloweave.flows.progress import COMPILING, STARTING, Progress, unwatched
from phyloweave.results.report.page import template
from phyloweave.settings import auto
from phyloweave.settings.model import RunSettings
from phyloweave.storage.inputs.entries import Entry


def launch(
    settings: RunSettings, progress: Progress = unwatched, held: Sequence[Entry] = ()
) -> None:
    """Run to the end, leaving the results in `settings.out`. `held` are genes in memory."""
    helping = compiling_ahead() if _has_work_for_helper(settings) else nullcontext()
    with when_compiling(lambda: progress(COMPILING, 1, 1)), helping:
        _launch(settings, progress, held)


def _has_work_for_helper(settings: RunSettings) -> bool:
    has_spare_core = _is_local(settings) and min(settings.workers or cores(), cores()) > 1
    return has_spare_core and auto.analyses(settings, {"alignments"}) != ["distance"]


def _is_local(settings: RunSettings) -> bool:
    return not (settings.scheduler or settings.cluster)


def _launch(settings: RunSettings, progress: Progress, held: Sequence[Entry]) -> None:
    if settings.direct:
        execute(settings, partial(Executor, settings.workers or cores()), progress, held=held)
        return
    # Neither a mistyped path nor a run with nothing to do should wait for the servers.
    if "PREFECT_API_URL" not in os.environ and execute(settings, None, progress, held=held):
        return
    if _has_work_for_helper(settings):
        probe()
    progress(STARTING, 0, None)
    from phyloweave.flows.on_dask.local import local_cluster

    # Its workers import their libraries while this process imports Prefect.
    size = sum(entry.content.size for entry in held)
    with local_cluster(settings, size) if _is_local(settings) else nullcontext() as cluster:
        _as_flow(settings, progress, cluster, held)


def _while_the_server_starts() -> None:
    """Load what every flow needs later."""
    for module in ("prefect.flow_engine", "scipy.special"):
        importlib.import_module(module)
    template()


def _as_flow(
    settings: RunSettings, progress: Progress, cluster: Any, held: Sequence[Entry]
) -> None:
    prepare_environment()
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")  # Not its server's.
    os.environ.setdefault("PREFECT_CLIENT_MAX_RETRIES", "1")  # A dead server holds each call up.
    os.environ.setdefault("PREFECT_LOGGING_INTERNAL_LEVEL", "CRITICAL")
    from phyloweave.flows.deployment import species_tree
    from phyloweave.flows.on_prefect.flow import calling
    from phyloweave.flows.on_prefect.server import prefect_api

    _while_the_server_starts()
    with (
        prefect_api() as embedded,
        calling(settings, progress, embedded, cluster, held) as parameters,
    ):
        species_tree(parameters)
