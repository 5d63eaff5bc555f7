"""The Dask cluster that a run uses: an existing one, one of a named class, or the local one."""

import pkgutil
import ssl
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager
from typing import Any

from distributed import Client, LocalCluster, Security

from phyloweave.core.errors import InputError, OutsideError
from phyloweave.flows.executor import cores
from phyloweave.flows.on_dask.handshake import no_workers
from phyloweave.flows.on_dask.local import local_cluster
from phyloweave.settings.model import PlacementSettings, RunSettings

_PATIENCE = 10  # seconds to wait for a scheduler


@contextmanager
def dask_client(settings: RunSettings, local: Any = None) -> Iterator[Client]:
    """A client, which is also the current one. A cluster that was started here ends with it.

    The caller may have started the `local` one.
    """
    with ExitStack() as stack:
        if settings.scheduler:
            client = _connect(settings.scheduler, _security(settings))
        elif settings.cluster:
            cluster = stack.enter_context(_of_class(settings))
            client = Client(cluster, set_as_default=False)
        else:
            cluster = local or stack.enter_context(local_cluster(settings))
            try:
                cluster.wait_for_workers(len(cluster.worker_spec), settings.worker_timeout)
            except TimeoutError:
                raise OutsideError(no_workers(settings.worker_timeout)) from None
            client = Client(cluster, set_as_default=False)
        with client, client.as_current():
            yield client


@contextmanager
def _of_class(settings: PlacementSettings) -> Iterator[Any]:
    name = str(settings.cluster)
    try:
        kind = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"--cluster {name} cannot be imported: {error}") from None
    if not (isinstance(kind, type) and hasattr(kind, "scale") and hasattr(kind, "get_client")):
        raise InputError(f"--cluster {name} is not a Dask cluster class")
    options = _with_defaults(kind, settings)
    try:
        cluster = _in_time(lambda: kind(**options), settings)
    except (TypeError, ValueError) as error:
        raise InputError(f"--cluster {name} refuses its --cluster-options: {error}") from None
    with cluster:
        if settings.workers:
            _in_time(lambda: cluster.scale(settings.workers), settings)
        yield cluster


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
    if any(base.__name__ == "JobQueueCluster" for base in kind.__mro__):
        options["scheduler_options"] = private | options.get("scheduler_options", {})
        return {"security": True, "n_workers": settings.workers or 1} | options
    return options


def _security(settings: PlacementSettings) -> Security | None:
    """None leaves it to Dask's own configuration."""
    if not settings.tls_ca_file:
        return None
    files = {"cert": settings.tls_cert, "key": settings.tls_key}
    roles = ("client", "scheduler", "worker")
    by_role: Any = {f"tls_{role}_{part}": path for role in roles for part, path in files.items()}
    security = Security(require_encryption=True, tls_ca_file=settings.tls_ca_file, **by_role)
    try:
        security.get_connection_args("client")
    except (OSError, ssl.SSLError) as error:
        named = ", ".join(filter(None, (settings.tls_ca_file, *files.values())))
        raise InputError(f"the TLS files ({named}) cannot be used: {error}") from None
    return security


def _connect(address: str, security: Security | None) -> Client:
    if security and not address.startswith(("tls://", "wss://")):
        raise InputError(
            f"with --tls-ca-file, the scheduler's address must start tls://: {address}"
        )
    if address.startswith("tls://") and not (security or Security().tls_ca_file):  # type: ignore[attr-defined]
        raise InputError(
            f"the scheduler at {address} needs --tls-ca-file, --tls-cert and --tls-key"
        )
    try:
        return Client(address, timeout=_PATIENCE, set_as_default=False, security=security)
    except (OSError, ValueError) as error:
        why = error.__cause__ or error
        failure = InputError if isinstance(error, ValueError) else OutsideError
        raise failure(f"the Dask scheduler at {address} cannot be reached: {why}") from None
