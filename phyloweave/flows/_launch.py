"""Start a run, directly or as a flow."""

import os
from functools import partial

from phyloweave.core._jit import when_compiling
from phyloweave.flows._executor import Threads, cores
from phyloweave.flows._helpers import Helpers, helpers_for
from phyloweave.flows._pipeline import execute
from phyloweave.flows._progress import Progress, unwatched
from phyloweave.flows._settings import RunSettings


def launch(settings: RunSettings, progress: Progress = unwatched) -> None:
    """Run to the end, leaving the results in `settings.out`."""
    with when_compiling(lambda: progress("compile", 1, 1)):
        _launch(settings, progress)


def _launch(settings: RunSettings, progress: Progress) -> None:
    if settings.direct:
        execute(settings, partial(Threads, settings.workers or cores()), progress)
        return
    # Neither a mistyped path nor a run with nothing to do should wait for the servers.
    if "PREFECT_API_URL" not in os.environ and execute(settings, None, progress):
        return
    progress("start", 0, None)
    with helpers_for(settings) as helpers:
        _as_flow(settings, progress, helpers)


def _as_flow(settings: RunSettings, progress: Progress, helpers: Helpers) -> None:
    # Prefect reads these as it is imported. Its log still reaches its server.
    os.environ.setdefault("DO_NOT_TRACK", "1")
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    from phyloweave.flows._flow import calling
    from phyloweave.flows._server import prefect_api
    from phyloweave.flows.deployment import species_tree

    with prefect_api() as embedded, calling(settings, progress, embedded, helpers) as parameters:
        species_tree(parameters)
