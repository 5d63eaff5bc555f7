"""Joining and starting Dask clusters, and what is checked before they get work.

These call the flow's executor without Prefect, which is slow to start and plays no part here.
"""

import logging
import os
import shutil
import signal
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from logging.handlers import BufferingHandler

import dask.config
import numpy as np
import pytest
import trustme

import phyloweave
from phyloweave.flows.on_dask import cluster, handshake
from phyloweave.flows.on_dask.executor import on_dask
from phyloweave.flows.on_prefect.artifacts import markdown
from phyloweave.flows.over_genes import sizing
from phyloweave.flows.pipeline import execute
from phyloweave.flows.progress import unwatched
from phyloweave.flows.stages import supermatrix
from phyloweave.results.record import RunRecord
from phyloweave.settings.validation import run_settings
from tests.helpers import Run
from tests.servers import dask_scheduler, dask_worker, free_port, wait_until
from tests.synthetic import write_collection


def on_cluster(genes, out, **placement):
    values = {"inputs": genes, "out": out, "bootstrap": 20, "seed": 7, **placement}
    values["analysis"] = "distance"
    settings = run_settings(values, None, print)
    execute(settings, partial(on_dask, settings, True, unwatched), unwatched)
    return Run(out)


def joined(placement):
    return on_dask(
        run_settings({"inputs": ".", "out": "."} | placement, None, print), True, unwatched
    )


@pytest.fixture(autouse=True)
def _no_wait_for_more_workers(monkeypatch):
    monkeypatch.setattr(handshake, "_PAUSE", 0.05)


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    """A scheduler with TLS: the settings that reach it, and a way to add a worker."""
    folder, authority, port = tmp_path_factory.mktemp("tls"), trustme.CA(), free_port()
    certificate = authority.issue_cert("127.0.0.1")
    files = {name: str(folder / name) for name in ("tls_ca_file", "tls_cert", "tls_key")}
    pems = (authority.cert_pem, certificate.cert_chain_pems[0], certificate.private_key_pem)
    for pem, path in zip(pems, files.values(), strict=True):
        pem.write_to_path(path)
    options = [f"--{name.replace('_', '-')}={path}" for name, path in files.items()]
    settings = {"scheduler": f"tls://127.0.0.1:{port}", **files}

    @contextmanager
    def worker(*more, **process):
        security = cluster._security(
            run_settings({"inputs": ".", "out": "."} | settings, None, print)
        )
        with cluster._connect(settings["scheduler"], security) as c:
            with dask_worker(settings["scheduler"], *options, "--no-nanny", *more, **process) as w:
                wait_until(lambda: handshake.workers_of(c))
                yield w
            wait_until(lambda: not handshake.workers_of(c))

    with dask_scheduler(port, *options):
        yield settings, worker


def test_tls_and_workers_that_cannot_see_the_input(collection, secure, tmp_path, monkeypatch):
    monkeypatch.setattr("phyloweave.flows.on_dask.executor._SHARED_BYTES", 0)  # as for many taxa
    (genes, expected), (settings, worker) = collection, secure
    # Each process finds its own working folder under this path.
    mine = "/proc/self/cwd"
    if not os.path.isdir(mine):
        pytest.skip("needs Linux's /proc")
    shutil.copytree(genes, tmp_path / "client" / "genes")
    (tmp_path / "worker").mkdir()
    with (
        worker("--memory-limit", "3GB", cwd=tmp_path / "worker"),
        pytest.MonkeyPatch.context() as m,
    ):
        m.chdir(tmp_path / "client")
        assert on_cluster(f"{mine}/genes", tmp_path / "out", **settings).all_files() == expected
        with pytest.raises(phyloweave.InputError, match="cannot use the output: they do not see"):
            on_cluster(genes, f"{mine}/out", **settings)
        with joined(settings) as executor:
            assert executor.resources == (1, 3e9, 3e9)
    assert not list((tmp_path / "worker").iterdir())


@pytest.mark.filterwarnings("error:Sending large graph")
def test_large_arguments_bring_no_advice_from_dask():
    with joined({"workers": 1}) as executor:
        assert list(executor.steps(np.sum, [()], np.ones(2_000_000))) == [2_000_000]


def test_tls_is_not_optional(genes, secure, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE", 1)
    settings, stranger = secure[0], trustme.CA().issue_cert("127.0.0.1")
    stranger.private_key_and_cert_chain_pem.write_to_path(tmp_path / "stranger")
    for change, cause in (
        ({"tls_cert": tmp_path / "stranger", "tls_key": None}, "cannot be reached"),
        (dict.fromkeys(("tls_ca_file", "tls_cert", "tls_key")), "needs --tls-ca-file"),
        ({"tls_key": "absent"}, "absent.* cannot be used"),
        ({"scheduler": settings["scheduler"].replace("tls", "tcp")}, "must start tls://"),
    ):
        with pytest.raises(OSError if "reached" in cause else phyloweave.InputError, match=cause):
            on_cluster(genes, tmp_path / "out", **settings | change)


@pytest.mark.parametrize(
    ("source", "found"),
    [("__version__ = '0.0.1'", "phyloweave 0.0.1"), ("raise ImportError", "no phyloweave")],
)
def test_a_worker_with_another_phyloweave(genes, secure, tmp_path, source, found):
    settings, worker = secure
    (tmp_path / "phyloweave.py").write_text(source)
    with worker(cwd=tmp_path), pytest.raises(phyloweave.InputError, match=f"worker .* has {found}"):
        on_cluster(genes, tmp_path / "out", **settings)
    assert not (tmp_path / "out").exists()


def test_a_cluster_that_has_no_workers_or_loses_them(genes, secure, tmp_path):
    settings, worker = secure
    with pytest.raises(OSError, match="has had no worker for 1 s"):
        on_cluster(genes, tmp_path / "out", worker_timeout=1, **settings)
    with ExitStack() as stack:
        with worker():
            executor = stack.enter_context(joined(settings))
            assert list(executor.steps(abs, [(-1,)])) == [1]
            meant_for_it = executor.steps(time.sleep, [(0.5,)])
        with worker():
            assert list(meant_for_it) == [None]
        executor._timeout = 1
        with pytest.raises(OSError, match="has had no worker for 1 s"):
            list(executor.steps(abs, [(1,)]))


def test_a_scheduler_that_dies():
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    lost = pytest.raises(OSError, match="connection to the Dask scheduler was lost")
    with dask_scheduler(port) as scheduler, dask_worker(address, "--no-nanny"), lost:
        kill_during_work(scheduler, address)


def kill_during_work(scheduler, address):
    with joined({"scheduler": address}) as executor:
        threading.Timer(0.5, scheduler.kill).start()
        list(executor.steps(time.sleep, [(60,)]))


def test_dask_logs_nothing_unless_its_configuration_asks(monkeypatch):
    """The handler stands for Prefect's, which a cluster's `silence_logs` does not reach."""
    handler = BufferingHandler(10_000)
    monkeypatch.setattr(logging.getLogger("distributed"), "handlers", [handler])
    with joined({"workers": 1}):
        pass
    assert not handler.buffer
    with dask.config.set({"logging": {"distributed": "info"}}), joined({"workers": 1}):
        pass
    assert "Lost all workers" in [record.getMessage() for record in handler.buffer]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"cluster_options": '{"queue": "b"}'}, {"cores": 2, "queue": "b", "inner": {"x": 1}}),
        (
            {"cluster": "a.A", "cluster_options": {"queue": None, "inner": {"y": 2}}},
            {"cores": 2, "queue": None, "inner": {"x": 1, "y": 2}},
        ),
        ({"cluster": "b.B", "cluster_options": '{"size": 1}'}, {"size": 1}),
    ],
)
def test_cluster_options_join_those_that_the_file_has_for_the_class(tmp_path, given, expected):
    (file := tmp_path / "run.toml").write_text(
        'inputs = ["."]\nout = "."\ncluster = "a.A"\n'
        '[cluster_options]\ncores = 2\nqueue = "a"\ninner = {x = 1}\n'
    )
    assert run_settings(given, file, print).cluster_options == expected
    with pytest.raises(phyloweave.InputError, match=r"^--cluster-options is not JSON"):
        run_settings({"cluster_options": "{"}, file, print)


@pytest.mark.parametrize(
    ("placement", "cause"),
    [
        ({"cluster": "nonesuch.Cluster"}, "cannot be imported: No module named 'nonesuch'"),
        ({"cluster": "os.getcwd"}, "is not a Dask cluster class"),
        ({"cluster": "dask_jobqueue.SLURMCluster"}, "refuses its --cluster-options: .* cores"),
        ({"cluster": "x", "cluster_options": "{"}, "--cluster-options is not JSON"),
        ({"cluster": "x", "scheduler": "y"}, "--scheduler cannot go with --cluster"),
        ({"tls_cert": "x"}, "TLS needs both"),
    ],
)
def test_bad_clusters(genes, tmp_path, monkeypatch, placement, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(phyloweave.InputError, match=cause):
        on_cluster(genes, tmp_path / "out", **placement)
    assert not list(tmp_path.glob(".*"))


def test_importing_a_cluster_class_leaves_ctrl_c_alone(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("dask_jobqueue")]:
        monkeypatch.delitem(sys.modules, name)
    before = signal.getsignal(signal.SIGINT)
    cluster._class_named("dask_jobqueue.SLURMCluster")
    assert signal.getsignal(signal.SIGINT) is before


class NeverStarts:
    scale = get_client = None

    def __init__(self):
        threading.Event().wait(30)


def test_a_cluster_class_that_never_starts(genes, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "NeverStarts", NeverStarts, raising=False)
    with pytest.raises(OSError, match="has not started in 1 s"):
        on_cluster(genes, tmp_path, cluster=f"{cluster.__name__}.NeverStarts", worker_timeout=1)


def test_each_worker_reads_only_its_share_of_genes_that_exceed_its_cache(tmp_path, monkeypatch):
    write_collection(genes := tmp_path / "genes", taxa=100, genes=64, seed=1, absent=0, sites=400)
    monkeypatch.setattr(supermatrix, "_WORTHWHILE_PAIRS", 8 * 4950)  # eight shards
    monkeypatch.setattr(sizing, "_COST_PER_RESULT", 1)
    monkeypatch.setattr(sizing, "_USUAL_SHARDS", 16)
    options = {"model": "k2p", "combine": "sdm", "bootstrap": 2, "analysis": "distance"}
    phyloweave.run(genes, tmp_path / "roomy", direct=True, **options)
    monkeypatch.setattr(sizing.Resources, "cache_bytes", 1000)
    port, most = free_port(), {}
    address = f"tcp://127.0.0.1:{port}"
    with dask_scheduler(port), ExitStack() as stack:
        workers = [stack.enter_context(dask_worker(address, "--no-nanny")) for _ in range(4)]
        client = stack.enter_context(cluster._connect(address, None))
        for turn, count in enumerate((4, 4, 2, 1)):  # The first loads the kernels.
            while len(workers) > count:
                workers.pop().kill()
            wait_until(lambda count=count: len(handshake.workers_of(client)) == count)
            read = []

            def progress(title, *_, read=read):
                if title == "Bootstrapping":
                    read.append(np.array([w.io_counters().read_chars for w in workers]))

            values = {"inputs": genes, "out": tmp_path / f"{turn}", "scheduler": address}
            settings = run_settings(values | options, None, print)
            execute(settings, partial(on_dask, settings, True, unwatched), progress)
            assert Run(tmp_path / f"{turn}").all_files() == Run(tmp_path / "roomy").all_files()
            most[count] = (read[-1] - read[0]).max()
    assert most[1] > 5 * 64 * 4950 * 8
    assert [most[1] / most[count] for count in (2, 4)] == pytest.approx([2, 4], rel=0.05)


def test_names_stay_text_in_prefects_markdown(run, genes):
    hostile = "<script>*[a](b)|`\n# c"
    text = markdown(RunRecord(**run(genes).record | {"warnings": [hostile]}))
    assert not set(text.partition("**Warning:** ")[2].partition("\n")[0]) & set("<>*[]()|`")
    assert "\n#" not in text
