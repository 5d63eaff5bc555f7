"""What the Prefect flow does, whether a deployment started it or a caller in this process."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple

from prefect.runtime import deployment, flow_run

from phyloweave.core.errors import InputError, some
from phyloweave.flows.executor import Threads, cores
from phyloweave.flows.on_dask.executor import on_dask
from phyloweave.flows.on_prefect.artifacts import Artifacts
from phyloweave.flows.pipeline import Start, execute
from phyloweave.flows.progress import STARTING, Progress, unwatched
from phyloweave.settings.model import RunSettings

_INPUTS_SHOWN = 20  # as the flow's parameters; see `_Caller`


class _Caller(NamedTuple):
    """What is no parameter of the flow.

    Those travel with every task, and the server limits their size, which the thousands of paths
    from a shell's `*` would exceed.
    """

    progress: Progress = unwatched
    more_inputs: tuple[str, ...] = ()
    embedded: bool = False
    local_cluster: Any = None


_caller: ContextVar[_Caller | None] = ContextVar("caller", default=None)


@contextmanager
def calling(
    settings: RunSettings, progress: Progress, embedded: bool, local_cluster: Any
) -> Iterator[RunSettings]:
    """Gives the parameters to call the flow with."""
    token = _caller.set(
        _Caller(progress, tuple(settings.inputs[_INPUTS_SHOWN:]), embedded, local_cluster)
    )
    try:
        yield settings.model_copy(update={"inputs": settings.inputs[:_INPUTS_SHOWN]})
    finally:
        _caller.reset(token)


def carry_out(settings: RunSettings) -> None:
    """The flow's body. It stands apart from the flow, which is pickled with every task."""
    if _caller.get() is None and deployment.id:
        _require_absolute(settings)
    watcher, more_inputs, embedded, local_cluster = _caller.get() or _Caller()
    artifacts = None if embedded else Artifacts()  # The embedded server has no UI.

    def progress(title: str, done: int, total: int | None) -> None:
        watcher(title, done, total)
        if artifacts and title != STARTING:
            artifacts.progress(title, done, total)

    settings = settings.model_copy(update={"inputs": [*settings.inputs, *more_inputs]})
    start: Start = partial(on_dask, settings, embedded, progress, local_cluster)
    if settings.direct:
        start = partial(Threads, settings.workers or cores())
    record = execute(settings, start, progress, flow_run.id)
    if artifacts and record:
        artifacts.finish(record)


def _require_absolute(settings: RunSettings) -> None:
    relative = [
        path
        for path in settings.paths()
        if "://" not in path and not os.path.isabs(os.path.expanduser(path))
    ]
    if relative:
        raise InputError(
            f"a deployment runs in a temporary folder, so paths must be absolute: {some(relative)}"
        )
