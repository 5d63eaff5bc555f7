"""The service on its real parts: Prefect's server and worker, a Dask cluster, and a bucket."""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import httpx
import psutil
import pytest
from distributed import Client

import phyloweave
from phyloweave.core.errors import InputError, OutsideError
from phyloweave.flows.on_prefect.embedded import _create_tables, _serve
from phyloweave.flows.on_prefect.serve import _next_time
from phyloweave.settings.model import RunSettings
from phyloweave.storage.store.output import Output
from tests.flows.test_updates import NAMES, Lab
from tests.helpers import ROOT, Run
from tests.servers import (
    dask_scheduler,
    dask_worker,
    family,
    finish,
    free_port,
    owner,
    serving,
    start,
    wait_until,
)


@pytest.fixture(scope="module")
def cluster(s3_server, tmp_path_factory):
    """A scheduler's address, and its two workers, whose nannies restart them."""
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with dask_scheduler(port), ExitStack() as stack:
        folders = [tmp_path_factory.mktemp("worker") for _ in range(2)]
        yield address, [stack.enter_context(dask_worker(address, cwd=f)) for f in folders]


@pytest.fixture(scope="module")
def prefect():
    with prefect_server(free_port()) as (_, environment, ask):
        yield environment, ask


@contextmanager
def prefect_server(port):
    """One that asks for a password: its process, the environment that reaches it, and a query."""
    password = "admin:dummy"
    url = f"http://127.0.0.1:{port}/api"
    settings = {
        "PREFECT_SERVER_API_AUTH_STRING": password,
        "PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": "1",
    }
    command = ("prefect", "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui")
    with (
        serving(*command, port=port, env=os.environ | settings) as server,
        httpx.Client(base_url=url, auth=("admin", "dummy"), timeout=60, trust_env=False) as api,
    ):

        def ask(path, **query):
            for _ in range(5):  # While its SQLite file is locked, the server asks for another try.
                if (answer := api.post(path, json=query)).status_code != 503:
                    break
            return answer.raise_for_status().json()

        yield server, {"PREFECT_API_URL": url, "PREFECT_API_AUTH_STRING": password}, ask


def test_a_scheduled_deployment_on_a_bucket(run, collection, s3, cluster, prefect, tmp_path):
    (genes, expected), (environment, ask) = collection, prefect
    environment = os.environ | environment | {"PREFECT_WORKER_QUERY_SECONDS": "1"}
    files = sorted(genes.iterdir())
    s3.upload(files[::2], "nightly/genes")
    s3.put("nightly/genes/{odd} <b>.fasta", b">taxon_01\nACGT\n>taxon_02\nACGT\n>taxon_03\nACGT\n")
    text = (ROOT / "deploy" / "prefect.yaml").read_text()
    text = text.replace('cron: "0 2 * * *"', "interval: 3")
    (tmp_path / "prefect.yaml").write_text(
        text.replace("100", "20\n        seed: 7\n        analysis: distance")
    )
    environment |= {
        "PHYLOWEAVE_INPUT": "s3://lab/nightly/genes",
        "PHYLOWEAVE_OUT": "s3://lab/nightly/tree",
        "PHYLOWEAVE_SCHEDULER": cluster[0],
    }

    def finished(genes_used):
        runs = ask("/flow_runs/filter", flow_runs={"deployment_id": {"is_null_": False}})
        states = [flow["state"] for flow in runs]
        assert not [state["message"] for state in states if state["type"] in ("FAILED", "CRASHED")]
        if s3.keys("nightly/tree/run.json"):
            record = json.loads(s3.get("nightly/tree/run.json"))
            return record["genes_used"] == genes_used and record
        return None

    worker = ("worker", "start", "--pool", "phyloweave", "--type", "process", "--limit", 1)
    with serving("prefect", *worker, "--install-policy", "never", env=environment, cwd=tmp_path):
        wait_until(lambda: ask("/work_pools/filter"))
        deploy = [sys.executable, "-m", "prefect", "--no-prompt", "deploy", "--all"]
        subprocess.run(deploy, env=environment, cwd=tmp_path, check=True, capture_output=True)
        wait_until(lambda: finished(35))
        # The next run takes seconds to start, so it sees all of these.
        s3.upload(files[1::2], "nightly/genes")
        s3.client.delete_object(Bucket="lab", Key="nightly/genes/{odd} <b>.fasta")
        record = wait_until(lambda: finished(70))
        own = {"flow_runs": {"id": {"any_": [record["flow_run_id"]]}}}
        wait_until(lambda: len(ask("/artifacts/filter", **own)) == 2)

    assert Run(s3.download("nightly/tree", tmp_path / "fetched")).all_files() == expected
    assert (record["genes_reused"], record["previous"]["genes_added"]) == (35, 35)
    artifacts = {artifact["key"]: artifact["data"] for artifact in ask("/artifacts/filter", **own)}
    assert artifacts["phyloweave-progress"] == 100
    assert "**Used:** 70 genes, 12 taxa" in artifacts["phyloweave-summary"]
    names = {"scan", "distances gene_02 to gene_64", "supermatrix", "replicates 1 to 10", "write"}
    names.add("distances gene_65 to {odd} <b>")
    wait_until(lambda: names <= {task["name"] for task in ask("/task_runs/filter")}, 60)

    (deployment,) = ask("/deployments/filter")
    assert deployment["global_concurrency_limit"] is None
    form = deployment["parameter_openapi_schema"]["definitions"]["RunSettings"]
    assert set(form["required"]) == {"inputs", "out"}
    described = {name for name, field in form["properties"].items() if field["description"]}
    assert [form["properties"][name]["position"] for name in ("inputs", "out")] == [0, 1]
    assert described == set(RunSettings.model_fields)


def test_serve_grows_a_tree_on_a_bucket(s3, cluster, prefect, tmp_path):
    """Through nights with new taxa, a shrunken input, a mended one, and a rival run."""
    (environment, ask), lab = prefect, Lab(tmp_path / "genes", genes=6)
    out, inputs = "s3://lab/grown/tree", "s3://lab/grown/genes"
    s3.upload(lab.write(NAMES[2:12]).iterdir(), "grown/genes")
    phyloweave.run(inputs, out, bootstrap=5, direct=True)
    options = "--out", out, "--bootstrap", 5, "--scheduler", cluster[0], "--name", "grown"
    environment = os.environ | environment | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    named = {"deployments": {"name": {"any_": ["grown"]}}}

    def night(expected="COMPLETED"):
        (deployment,) = wait_until(lambda: ask("/deployments/filter", **named))
        flow = ask(f"/deployments/{deployment['id']}/create_flow_run", state={"type": "SCHEDULED"})
        own = {"id": {"any_": [flow["id"]]}}
        ended = own | {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED", expected]}}}
        (flow,) = wait_until(lambda: ask("/flow_runs/filter", flow_runs=ended))
        assert flow["state"]["type"] == expected
        told = [str(artifact["data"]) for artifact in ask("/artifacts/filter", flow_runs=own)]
        return json.loads(s3.get("grown/tree/status.json")), "".join(told)

    command = "phyloweave", "serve", inputs, "--update", "--cron", "0 2 29 2 *", *options
    with serving(*command, env=environment):
        s3.upload(lab.write(NAMES[2:12], NAMES[:1]).iterdir(), "grown/genes")
        status, told = night()
        assert (status["state"], "**Placed:** t00 beside" in told) == ("finished", True)
        for gene in ("g00", "g01"):
            s3.client.delete_object(Bucket="lab", Key=f"grown/genes/{gene}.fasta")
        assert "lost 2 of its 6 genes" in night("FAILED")[0]["error"]
        assert [run["state"] for run in phyloweave.history(out)] == ["kept", "current", "failed"]
        s3.upload(lab.write(NAMES[2:12], NAMES[:2]).iterdir(), "grown/genes")
        assert (status := night()[0])["error"] is None
        with Output(out) as rival:
            rival.claim()
            assert night("CANCELLED")[0] == status
    runs = phyloweave.history(out)
    assert [(run["taxa"], run["grown"]) for run in runs] == [(10, False), (11, True), (12, True)]
    assert phyloweave.compare(runs[0]["folder"], out)["shared_taxa"] == 10


def test_a_worker_killed_in_each_stage(collection, s3, cluster, prefect, tmp_path):
    (genes, expected), (address, nannies) = collection, cluster
    stages = [
        "PUT .*/blocks/.*/distance/c",
        "GET .*/blocks/.*/distance/c",
        "PUT .*/replicates/.*/c",
    ]

    def kill(method, path, port):
        if stages and re.match(stages[0], f"{method} {path}"):
            owner(port, [process for nanny in nannies for process in family(nanny)[1:]]).kill()
            del stages[0]
            return "500 Killed"
        return None

    s3.fault = kill
    finish(start(genes, "s3://lab/survivor", "--scheduler", address, **prefect[0]))
    assert not stages
    api = httpx.URL(prefect[0]["PREFECT_API_URL"]).port
    workers = [process for nanny in nannies for process in family(nanny)]
    assert not [c for w in workers for c in w.net_connections() if c.raddr and c.raddr.port == api]
    with Client(address, set_as_default=False) as client:  # With Prefect would have come its key.
        assert not any(client.run(eval, "'prefect' in __import__('sys').modules").values())
    assert Run(s3.download("survivor", tmp_path)).all_files() == expected


def test_a_crash_in_mid_run(collection, tmp_path):
    """First under `serve`, which dies with its server; then under a command, which goes on."""
    (genes, expected), port, out = collection, free_port(), tmp_path / "out"
    command = (
        "phyloweave",
        "serve",
        genes,
        "--out",
        out,
        "--direct",
        "--cron",
        "0 0 1 1 *",
        "--now",
    )
    command += ("--name", "crashing", "--analysis", "distance", "--seed", 7, "--bootstrap")
    with prefect_server(port) as (server, environment, _):
        process = {"env": os.environ | environment | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}}
        with serving(*command, 1_000_000, **process) as serve:
            wait_until(lambda: list(out.glob("store.zarr/replicates/*/zarr.json")))
            flows = family(serve)[1:]
            for doomed in (*family(server), serve):
                doomed.kill()
            wait_until(lambda: all(not f.is_running() or f.status() == "zombie" for f in flows), 30)
    with prefect_server(port) as (server, *_):
        with serving(*command, 20, **process):
            wait_until((out / "run.json").exists)
        assert Run(out).all_files() == expected
        late = start(genes, tmp_path / "late", **environment)
        next(line for line in late.stderr if line.startswith("Measuring"))
        for doomed in family(server):
            doomed.kill()
        assert "The Prefect server stopped answering" in finish(late)
    assert Run(tmp_path / "late").all_files() == expected


def test_serve_needs_nothing_else(genes, tmp_path):
    """Its first run meets bad input, among more paths than Prefect takes as parameters."""
    mended = (genes / "gene_1.fasta").rename(genes / "bad.fasta").read_text()
    (genes / "bad.fasta").write_text(">a\nA-C\n>b\nA\n")
    inputs = json.dumps([f"genes/{'../genes/' * 200}{file.name}" for file in genes.iterdir()] * 50)
    assert len(inputs) > 512 * 1024
    (tmp_path / "run.toml").write_text(
        f'inputs = {inputs}\nbootstrap = 0\ndirect = true\nmodel = "p"\n'
    )
    command = ("phyloweave", "serve", "--config", "run.toml", "--out", "served")
    every_ten_seconds, result = ("--cron", "* * * * * */10"), Run(tmp_path / "served")
    environment = os.environ | {"TMPDIR": str(tmp_path), "PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    log = tmp_path / "log"
    process = {
        "cwd": tmp_path,
        "env": environment,
        "start_new_session": True,
        "stderr": log.open("w"),
    }
    with serving(*command, *every_ten_seconds, **process) as server:
        wait_until(lambda: re.search("Error: .*bad.fasta: not aligned", log.read_text(), re.DOTALL))
        (genes / "bad.fasta").write_text(mended)
        wait_until((result.out / "run.json").exists)
        runs = log.read_text().count("Reading the input")
        listening = [c for p in family(server) for c in p.net_connections() if c.status == "LISTEN"]
        assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
        own = [c for c in family(server)[0].net_connections() if c.status == "LISTEN"]
        api = min(own, key=lambda c: c.fd)  # Prefect's runner opens a port of its own later.
        url = f"http://127.0.0.1:{api.laddr.port}/api/flow_runs/filter"
        assert httpx.post(url, trust_env=False).status_code == 401
        with max(genes.iterdir()).open("a") as gene:
            gene.write("\n")  # So the next run has work, in the middle of which it is stopped.
        wait_until(lambda: log.read_text().count("Reading the input") > runs)
        started = family(server)
        os.killpg(server.pid, signal.SIGINT)  # as a terminal does
        assert server.wait(60) == 0
        assert not psutil.wait_procs(started, 30)[1]
    assert not re.search("Traceback|http://", log.read_text())
    assert result.record["genes_used"] == 6
    assert result.record["flow_run_id"]
    assert not list(tmp_path.glob("phyloweave-*"))


def test_a_prefect_whose_private_parts_have_moved(tmp_path, monkeypatch):
    assert _next_time("0 2 * * *", "Europe/Paris").hour == 2
    for module in ("schemas.schedules", "database.orm_models", "api.server"):
        monkeypatch.setitem(sys.modules, f"prefect.server.{module}", None)
    assert _next_time("0 2 * * *", "Europe/Paris") is None
    with pytest.raises(InputError, match="is no schedule"):
        _next_time("nightly", "UTC")
    assert not _create_tables(tmp_path / "prefect.db")
    with pytest.raises(OutsideError, match=r"cannot be started .* set PREFECT_API_URL"):
        _serve(None, scheduling=False)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--cron", "nightly"], "--cron 'nightly' is no schedule"),
        (["--cron", "0 0 31 2 *"], "is no schedule"),
        (["--timezone", "Mars/Olympus"], "--timezone 'Mars/Olympus' is no name"),
        (["--name", "a/b"], "--name must not"),
        (["absent"], "absent: no such file"),
    ],
)
def test_serve_refuses_at_once_what_would_fail_every_night(cli, genes, tmp_path, options, cause):
    done = cli("serve", genes, "--out", tmp_path / "out", "--cron", "0 2 * * *", *options)
    assert (done.returncode, cause in done.stderr) == (2, True)
