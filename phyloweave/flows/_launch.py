"""Start a run, directly or as a flow."""

import os
from pathlib import Path

from phyloweave.flows._executor import Threads, cores
from phyloweave.flows._pipeline import execute
from phyloweave.flows._progress import Progress
from phyloweave.flows._settings import RunSettings
from phyloweave.storage._listing import list_inputs
from phyloweave.storage._output import check_output


def launch(settings: RunSettings, progress: Progress | None = None) -> None:
    """Run to the end, leaving the results in `settings.out`."""
    check_output(Path(settings.out).expanduser())
    if settings.direct:
        execute(settings, Threads(settings.workers or cores()), progress)
        return
    list_inputs(settings.inputs)  # A mistyped path should not have to wait for the servers.
    if progress:
        progress("start", 0, None)
    # Prefect reads these as it is imported. Its log still reaches its server.
    os.environ.setdefault("DO_NOT_TRACK", "1")
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    from phyloweave.flows._flow import run_flow

    run_flow(settings, progress)
