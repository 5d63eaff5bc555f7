"""The Prefect flow, which carries out the stages on Dask."""

from collections.abc import Callable, Iterator
from contextvars import ContextVar
from itertools import cycle
from typing import Any, Generic, TypeVar, cast

from distributed import Client
from prefect import Task, flow
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.runtime import flow_run
from prefect_dask.task_runners import DaskTaskRunner

from phyloweave.flows._cluster import dask_client
from phyloweave.flows._executor import Jobs, cache_share, in_order
from phyloweave.flows._pipeline import execute
from phyloweave.flows._progress import Progress
from phyloweave.flows._server import prefect_api
from phyloweave.flows._settings import RunSettings
from phyloweave.storage._limits import free_memory
from phyloweave.tasks._session import end_session

T = TypeVar("T")

# What the flow needs from its caller, but not as parameters. Those travel with every task, and
# the server limits their size, which the thousands of paths from a shell's `*` would exceed.
_INPUTS_SHOWN = 20
_caller: ContextVar[tuple["_OnDask", Progress | None, list[str]]] = ContextVar("caller")


def run_flow(settings: RunSettings, progress: Progress | None) -> None:
    """Run the flow, starting whichever of a Prefect server and a cluster is not configured."""
    with prefect_api() as embedded, dask_client(settings) as client:
        # Workers on other machines cannot report to a server on this one's loopback.
        executor = _OnDask(client, workers_report=not (embedded and settings.scheduler))
        if progress:
            progress("start", 1, 1)
        assert client.scheduler
        runner = DaskTaskRunner(address=client.scheduler.address)
        token = _caller.set((executor, progress, settings.inputs[_INPUTS_SHOWN:]))
        shown = settings.model_copy(update={"inputs": settings.inputs[:_INPUTS_SHOWN]})
        try:
            species_tree.with_options(task_runner=runner)(shown)
        finally:
            _caller.reset(token)


@flow(name="phyloweave", persist_result=False)
def species_tree(settings: RunSettings) -> None:
    """Genes in, a supported species tree out."""
    _carry_out(settings)


def _carry_out(settings: RunSettings) -> None:
    # Apart from the flow, whose own code and globals are pickled with every task.
    executor, progress, more_inputs = _caller.get()
    executor.flow_run_id = flow_run.id
    execute(
        settings.model_copy(update={"inputs": settings.inputs + more_inputs}), executor, progress
    )


class _Call(Generic[T]):
    """A function with its arguments, which neither Prefect nor Dask looks into."""

    def __init__(self, function: Callable[..., T], arguments: tuple[Any, ...] = ()) -> None:
        self._function, self._arguments = function, arguments

    def make(self) -> T:
        return self._function(*self._arguments)


def work(call: _Call[T]) -> T:
    """A unit of a run's work."""
    return call.make()


def _task(name: str, run_name: str) -> Task[Any, Any]:
    """The store is the cache, so Prefect keeps no results."""
    return Task(work, name, task_run_name=run_name, cache_policy=NO_CACHE, persist_result=False)


def _threads(workers: dict[str, Any]) -> int:
    return max(sum(worker["nthreads"] for worker in workers.values()), 2)


class _OnDask:
    """Blocks and batches become Prefect tasks. SDM's many short steps are plain Dask futures."""

    flow_run_id: str | None = None

    def __init__(self, client: Client, workers_report: bool) -> None:
        self._client, self._workers_report = client, workers_report
        limits = [worker["memory_limit"] for worker in self._workers().values()]
        self.cache_bytes = cache_share(min(filter(None, limits), default=free_memory()))

    def _workers(self) -> dict[str, Any]:
        """Those there are now. An adaptive cluster has none until it gets work."""
        return dict(self._client.scheduler_info(n_workers=-1)["workers"])

    def steps(self, function: Callable[..., T], jobs: Jobs) -> Iterator[T]:
        # The same job goes to the same worker in every pass, where its block is cached.
        workers = self._workers()
        places = [{"workers": [a], "allow_other_workers": True} for a in sorted(workers)] or [{}]
        submit: Any = self._client.submit
        futures = (
            submit(work, _Call(function, job), pure=False, **place)
            for job, place in zip(jobs, cycle(places))
        )
        return in_order(futures, _threads(workers))

    def tasks(self, name: str, function: Callable[..., T], jobs: Jobs) -> Iterator[T]:
        if not self._workers_report:
            return self.steps(function, jobs)
        # Through the runner's client, as `Task.submit` would have Dask hash every argument.
        runner = cast(DaskTaskRunner, cast(FlowRunContext, FlowRunContext.get()).task_runner)
        submit: Any = runner.client.submit
        futures = (
            submit(_task(name, f"{name} {number}"), _Call(function, job), pure=False)
            for number, job in enumerate(jobs, 1)
        )
        return in_order(futures, _threads(self._workers()))

    def stage(self, name: str, function: Callable[[], T]) -> T:
        return _task(name, name)(_Call(function))

    def end(self, token: str) -> None:
        end_session(token)
        if self._client.status == "running":
            self._client.run(end_session, token, on_error="ignore")
