"""The executor that carries out a flow's stages on Dask."""

import asyncio
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager, suppress
from functools import partial
from itertools import cycle, starmap
from time import monotonic
from typing import Any, NamedTuple, TypeVar, cast

import dask.config
from dask.sizeof import sizeof
from distributed import Client, KilledWorker
from distributed.comm.core import CommClosedError
from prefect import Task
from prefect.cache_policies import NO_CACHE

from phyloweave.core.errors import OutsideError
from phyloweave.flows.executor import Executor, Job, ahead
from phyloweave.flows.on_dask import handshake
from phyloweave.flows.on_dask.calls import Call, same, step, together, work
from phyloweave.flows.on_dask.cluster import dask_client
from phyloweave.flows.on_dask.jobs import JobKeeper
from phyloweave.flows.over_genes.sizing import Resources
from phyloweave.flows.progress import STARTING, Progress
from phyloweave.settings.model import RunSettings
from phyloweave.tasks.session import Session, end_session

T = TypeVar("T")

_SHARED_BYTES = 1 << 18  # Arguments this large are sent once for a pass, not with each step.
# They are sent whole on purpose, and Dask's advice against that is of no use to a user.
_NO_ADVICE = {"distributed.admin.large-graph-warning-threshold": "1 TB"}


@contextmanager
def on_dask(
    settings: RunSettings, embedded: bool, progress: Progress, local: Any = None
) -> Iterator["OnDask"]:
    """Start or join the cluster, and check it."""
    try:
        with dask.config.set(_NO_ADVICE), dask_client(settings, progress, local) as joined:
            client, keeper = joined
            timeout = math.inf
            if settings.scheduler or settings.cluster:
                timeout = settings.worker_timeout
                resources = handshake.greet(client, settings.worker_timeout, progress, keeper)
            else:
                resources = handshake.resources_of(client)
            if not resources:
                raise OutsideError("the Dask cluster lost its workers as the run was starting")
            executor = OnDask(client, resources, not embedded, timeout, keeper)
            progress(STARTING, 1, 1)
            yield executor
    except KilledWorker as error:
        raise OutsideError(
            f"Dask workers died {error.allowed_failures + 1} times on one unit of work, the last "
            f"at {error.last_worker.address}. They may have too little memory; see their logs"
        ) from None
    except (CancelledError, CommClosedError):
        raise OutsideError("the connection to the Dask scheduler was lost") from None


def _task(name: str, title: str) -> Task[Any, Any]:
    """The store is the cache, so Prefect keeps no results."""
    template = title.replace("{", "{{").replace("}", "}}")
    return Task(work, name, task_run_name=template, cache_policy=NO_CACHE, persist_result=False)


async def _running_loop() -> asyncio.AbstractEventLoop:
    return asyncio.get_running_loop()


class _Sent(NamedTuple):
    """Work that has been submitted, and can be again."""

    future: Any
    submit: Callable[..., Any]
    worker: str | None  # the one that it is meant for
    jobs_lost: int  # how many batch jobs had ended before


class OnDask(Executor):
    """Where Prefect has a UI, stages, blocks and batches are shown as its tasks.

    This process tells Prefect of them, so workers need neither a route to the server nor its key.
    """

    def __init__(
        self,
        client: Client,
        resources: Resources,
        is_shown: bool,
        timeout: float = math.inf,
        keeper: JobKeeper | None = None,
    ) -> None:
        self._client, self._timeout, self._keeper = client, timeout, keeper
        self.resources, self._is_shown = resources, is_shown
        self._submit: Any = partial(cast(Any, client.submit), pure=False)
        self._loop = client.sync(_running_loop)
        self._census: tuple[float, dict[str, Any]] = -math.inf, {}

    def steps(self, function: Callable[..., T], jobs: Iterable[Job], *common: Any) -> Iterator[T]:
        shared = Call(together, common)
        if sizeof(common) > _SHARED_BYTES:
            shared = self._submit(same, shared)  # Scattered data would be lost with a worker.
        # The same job goes to the same worker in every pass, where its blocks are cached.
        workers = cycle(sorted(self._workers()) or [None])
        sent = (
            self._send(
                partial(self._submit, step, Call(self.patience.call, (function, *job)), shared),
                worker,
            )
            for job, worker in zip(jobs, workers, strict=False)
        )
        return map(self._result, self._ahead(sent))

    def tasks(
        self, name: str, function: Callable[..., T], jobs: Iterable[tuple[str, Job]]
    ) -> Iterator[T]:
        titles: deque[str] = deque()

        def send(title: str, job: Job) -> _Sent:
            titles.append(title)
            return self._send(
                partial(self._submit, work, Call(self.patience.call, (function, *job))), None
            )

        for sent in self._ahead(starmap(send, jobs)):
            yield self._as_task(name, f"{name} {titles.popleft()}", partial(self._result, sent))

    def stage(self, name: str, function: Callable[[], T]) -> T:
        return self._as_task(name, name, partial(self.patience.call, function))

    def sees(self, paths: Sequence[str]) -> bool:
        return not paths or handshake.see_files(self._client, paths)

    @contextmanager
    def session(self, session: Session) -> Iterator[None]:
        handshake.require_store(self._client, session.store)
        try:
            yield
        finally:
            end_session(session.token)
            if self._client.status == "running":
                with suppress(OSError):
                    self._client.run(end_session, session.token, on_error="ignore")

    def _as_task(self, name: str, title: str, function: Callable[[], T]) -> T:
        return _task(name, title)(Call(function)) if self._is_shown else function()

    def _ahead(self, sent: Iterable[_Sent]) -> Iterator[_Sent]:
        return ahead(sent, lambda: max(self._threads(), 1))

    def _send(self, submit: Callable[..., Any], worker: str | None) -> _Sent:
        jobs_lost = self._jobs_lost()
        future = submit(workers=[worker], allow_other_workers=True) if worker else submit()
        return _Sent(future, submit, worker, jobs_lost)

    def _result(self, sent: _Sent) -> Any:
        """Wait for a result. Work is not to blame for the workers that ended with their jobs."""
        lost_before = self._jobs_lost()
        while True:
            try:
                if answer := self._answer(sent, lost_before):
                    return answer.result()
                sent.future.cancel()
                sent = self._send(sent.submit, None)
            except KilledWorker:
                if not (self._keeper and self._keeper.has_lost_more_than(sent.jobs_lost)):
                    raise
                sent = sent._replace(jobs_lost=self._jobs_lost())
                sent.future.retry()  # with the common arguments, if those were blamed

    def _answer(self, sent: _Sent, lost_before: int) -> Future[Any] | None:
        """The finished work, or None if it must be sent again.

        Dask would wait for ever on a cluster that has lost all its workers. Even when new ones
        come, it never starts work that was meant for one of the lost.
        """
        if self._keeper:
            self._keeper.check()
        gathering: Any = self._client.gather(sent.future, asynchronous=True)
        answer = asyncio.run_coroutine_threadsafe(gathering, self._loop)
        had_workers = monotonic()
        try:
            while not wait([answer], timeout=1).done:
                if self._keeper:
                    self._keeper.check()
                    self._keeper.check_headway(lost_before)
                if sent.worker and sent.worker not in self._workers():
                    return None
                if self._threads():
                    had_workers = monotonic()
                if monotonic() - had_workers > self._timeout:
                    raise OutsideError(handshake.no_workers(self._timeout))
            return answer
        finally:
            answer.cancel()

    def _jobs_lost(self) -> int:
        return self._keeper.lost if self._keeper else 0

    def _threads(self) -> int:
        return sum(worker["nthreads"] for worker in self._workers().values())

    def _workers(self) -> dict[str, Any]:
        """They come and go, so the scheduler is asked again every second."""
        if monotonic() - self._census[0] > 1:
            self._census = monotonic(), handshake.workers_of(self._client)
        return self._census[1]
