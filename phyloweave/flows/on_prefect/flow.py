"""What the Prefect flow does, whether a deployment started it or a caller in this process."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

import httpx
from prefect import State, get_run_logger
from prefect.runtime import deployment, flow_run
from prefect.states import Cancelled, Failed

from phyloweave.core.errors import InputError, OutsideError, some
from phyloweave.flows.executor import Executor, cores
from phyloweave.flows.on_dask.executor import on_dask
from phyloweave.flows.on_prefect.artifacts import Artifacts
from phyloweave.flows.on_prefect.environment import end_with_serve
from phyloweave.flows.on_prefect.parameters import LongLists, abridged, left_by_serve, restored
from phyloweave.flows.pipeline import Start, execute
from phyloweave.flows.progress import STARTING, Progress, unwatched
from phyloweave.flows.progress_log import printable
from phyloweave.settings.model import RunSettings
from phyloweave.storage.inputs.entries import Entry
from phyloweave.storage.store.lease import Busy


class _Caller(NamedTuple):
    """What is no parameter of the flow."""

    progress: Progress = unwatched
    long_lists: LongLists = MappingProxyType({})
    embedded: bool = False
    local_cluster: Any = None
    finished: Callable[[], None] = lambda: None  # called once the results are written
    held: Sequence[Entry] = ()  # the genes that were given in memory


_caller: ContextVar[_Caller | None] = ContextVar("caller", default=None)


@contextmanager
def calling(
    settings: RunSettings,
    progress: Progress,
    embedded: bool,
    local_cluster: Any,
    held: Sequence[Entry],
) -> Iterator[RunSettings]:
    """Gives the parameters to call the flow with. Once it has started, its server may die."""
    (parameters, long_lists), finished = abridged(settings), threading.Event()
    token = _caller.set(_Caller(progress, long_lists, embedded, local_cluster, finished.set, held))
    try:
        yield parameters
    except httpx.HTTPError as error:
        if not finished.is_set():
            earlier = error.__context__
            while earlier and not isinstance(earlier, InputError | OutsideError):
                earlier = earlier.__context__
            why = f"the Prefect server stopped answering ({type(error).__name__})"
            raise earlier or OutsideError(why) from None
        progress("The Prefect server stopped answering, so it has no record of the end", 1, 1)
    finally:
        _caller.reset(token)


def carry_out(settings: RunSettings) -> State[Any] | None:
    """The flow's body. A scheduled run that finds another at work is cancelled.

    The output's lease decides that. A limit in Prefect would stay taken after its server crashed.
    """
    if _caller.get() is not None or not deployment.id:
        _carry_out(settings)
        return None
    end_with_serve()
    try:
        settings = restored(settings, left_by_serve())
        _require_absolute(settings)
        _carry_out(settings, is_scheduled=True)
    except Busy as error:
        return Cancelled(message=str(error))
    except (InputError, OutsideError) as error:  # If it were raised, Prefect would log a traceback.
        get_run_logger().error("Error: %s", printable(str(error)))
        return Failed(message=str(error))
    return None


def _carry_out(settings: RunSettings, is_scheduled: bool = False) -> None:
    watcher, long_lists, embedded, local_cluster, finished, held = _caller.get() or _Caller()
    artifacts = None if embedded else Artifacts()  # The embedded server has no UI.

    def progress(title: str, done: int, total: int | None) -> None:
        watcher(title, done, total)
        if artifacts and title != STARTING:
            artifacts.progress(title, done, total)

    settings = restored(settings, long_lists)
    start: Start = partial(on_dask, settings, embedded, progress, local_cluster)
    if settings.direct:
        start = partial(Executor, settings.workers or cores())
    record = execute(settings, start, progress, flow_run.id, held, is_scheduled)
    finished()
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
