"""The Dask cluster that a run uses: an existing one, one of a named class, or the local one."""

import pkgutil
import signal
import ssl
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager
from typing import Any

import dask.config
from distributed import Client, LocalCluster, Security

from phyloweave.core.errors import InputError, OutsideError
from phyloweave.flows.executor import cores
from phyloweave.flows.on_dask.batch import BatchSystem
from phyloweave.flows.on_dask.certificates import security_from, temporary_security
from phyloweave.flows.on_dask.handshake import no_workers, workers_of
from phyloweave.flows.on_dask.jobs import JobKeeper
from phyloweave.flows.on_dask.local import local_cluster
from phyloweave.flows.on_dask.logs import quiet_dask
from phyloweave.flows.progress import Progress
from phyloweave.settings.model import PlacementSettings, RunSettings

_PATIENCE = 10  # seconds to wait for a scheduler


@contextmanager
def dask_client(
    settings: RunSettings, progress: Progress, local: Any = None
) -> Iterator[tuple[Client, JobKeeper | None]]:
    """A client, which is also the current one, and the keeper of the batch jobs if there are any.

    A cluster that was started here ends with the client. The caller may have started the `local`
    one.
    """
    with quiet_dask(), ExitStack() as stack:
        keeper = None
        if settings.scheduler:
            client = stack.enter_context(_connect(settings.scheduler, _security(settings)))
        elif not settings.cluster:
            cluster = local or stack.enter_context(local_cluster(settings))
            try:
                cluster.wait_for_workers(len(cluster.plan), settings.worker_timeout)
            except TimeoutError:
                raise OutsideError(no_workers(settings.worker_timeout)) from None
            client = stack.enter_context(Client(cluster, set_as_default=False))
        elif _submits_jobs(kind := _class_named(settings.cluster)):
            client, keeper = stack.enter_context(_in_batch_jobs(kind, settings, progress))
        else:
            cluster = stack.enter_context(_start(kind, _with_defaults(kind, settings), settings))
            if settings.workers:
                _in_time(lambda: cluster.scale(settings.workers), settings)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        with client.as_current():
            yield client, keeper


def _class_named(name: str) -> Any:
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        kind = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"--cluster {name} cannot be imported: {error}") from None
    if signal.getsignal(signal.SIGINT) != on_interrupt:
        # Importing dask-jobqueue turns Ctrl-C into a silent exit, with the code of success.
        signal.signal(signal.SIGINT, on_interrupt)
    if not (isinstance(kind, type) and hasattr(kind, "scale") and hasattr(kind, "get_client")):
        raise InputError(f"--cluster {name} is not a Dask cluster class")
    return kind


def _submits_jobs(kind: type) -> bool:
    return any(base.__name__ == "JobQueueCluster" for base in kind.__mro__)


@contextmanager
def _in_batch_jobs(
    kind: Any, settings: PlacementSettings, progress: Progress
) -> Iterator[tuple[Client, JobKeeper]]:
    """A dask-jobqueue cluster with no jobs of its own, and a keeper that supplies them."""
    options = _with_defaults(kind, settings)
    workers = settings.workers or options.get("n_workers") or 1
    if not isinstance(workers, int) or workers < 1:
        raise InputError(f"n_workers in --cluster-options is not a number of workers: {workers!r}")
    with ExitStack() as stack, ExitStack() as keys:  # The keys go first, as the rest takes time.
        if options["security"] is True:
            shared = str(_job_option(kind, options, "shared_temp_directory") or ".")
            options["security"] = keys.enter_context(temporary_security(shared))
        own = {"n_workers": 0, "security": options["security"] or None}
        cluster = stack.enter_context(_start(kind, options | own, settings))
        client = stack.enter_context(Client(cluster, set_as_default=False))

        def names() -> list[str]:
            return [str(worker["name"]) for worker in workers_of(client).values()]

        yield client, stack.enter_context(JobKeeper(BatchSystem(cluster), workers, names, progress))


def _job_option(kind: Any, options: dict[str, Any], name: str) -> Any:
    """One of a dask-jobqueue cluster: as it is given, or else as Dask's configuration has it."""
    jobs = getattr(kind, "job_cls", None)
    section = options.get("config_name") or getattr(jobs, "config_name", None)
    given = options.get(name)
    return dask.config.get(f"jobqueue.{section}.{name}", None) if given is None else given


def _start(kind: type, options: dict[str, Any], settings: PlacementSettings) -> Any:
    try:
        return _in_time(lambda: kind(**options), settings)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"--cluster {settings.cluster} refuses its --cluster-options: {error}"
        ) from None
    except RuntimeError as error:  # Dask's, for a scheduler that cannot listen
        why = error.__cause__ or error
        raise OutsideError(f"--cluster {settings.cluster} cannot start: {why}") from None


def _in_time(start: Callable[[], Any], settings: PlacementSettings) -> Any:
    """A cluster's class may wait for ever, as for a scheduler that is never given a machine."""
    outcome: Future[Any] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(start())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    if not wait([outcome], settings.worker_timeout).done:
        raise OutsideError(
            f"--cluster {settings.cluster} has not started in {settings.worker_timeout:,} s; "
            "see --worker-timeout"
        )
    return outcome.result()


def _with_defaults(kind: type, settings: PlacementSettings) -> dict[str, Any]:
    """Left to themselves, these classes would listen to the whole network, or on a fixed port."""
    options, private = dict(settings.cluster_options), {"dashboard_address": "127.0.0.1:0"}
    if security := _security(settings):
        options["security"] = security
    if kind is LocalCluster:
        size = {"n_workers": settings.workers or cores(), "threads_per_worker": 1}
        return private | size | options
    if _submits_jobs(kind):
        chosen = _job_option(kind, options, "scheduler_options") or {}
        options["scheduler_options"] = private | chosen
        return {"security": True} | options
    return options


def _security(settings: PlacementSettings) -> Security | None:
    """None leaves it to Dask's own configuration."""
    if not settings.tls_ca_file:
        return None
    files = settings.tls_ca_file, settings.tls_cert, settings.tls_key
    security = security_from(*files)
    try:
        security.get_connection_args("client")
    except (OSError, ssl.SSLError) as error:
        named = ", ".join(filter(None, files))
        raise InputError(f"the TLS files ({named}) cannot be used: {error}") from None
    return security


def _configured_authority() -> str | None:
    return Security().get_tls_config_for_role("client")["ca_file"]


def _connect(address: str, security: Security | None) -> Client:
    if security and not address.startswith(("tls://", "wss://")):
        raise InputError(
            f"with --tls-ca-file, the scheduler's address must start tls://: {address}"
        )
    if address.startswith("tls://") and not (security or _configured_authority()):
        raise InputError(
            f"the scheduler at {address} needs --tls-ca-file, --tls-cert and --tls-key"
        )
    try:
        return Client(address, timeout=_PATIENCE, set_as_default=False, security=security)
    except (OSError, ValueError) as error:
        why = error.__cause__ or error
        failure = InputError if isinstance(error, ValueError) else OutsideError
        raise failure(f"the Dask scheduler at {address} cannot be reached: {why}") from None
