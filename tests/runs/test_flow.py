"""The flow on real servers, each on loopback. Every way of running gives the same files."""

import json
import os
import signal
import subprocess
import sys
import urllib.request
from collections import Counter

import psutil
import pytest

import phyloweave
from helpers import COMMAND, Run, as_fasta, free_port, read_fasta, serving, wait_until
from simulation import write_collection

OPTIONS = ("--bootstrap", "20", "--seed", "7")


@pytest.fixture(scope="module")
def collection(tmp_path_factory):
    """Genes enough for three blocks and two batches, and their results on one thread."""
    folder = tmp_path_factory.mktemp("flow")
    write_collection(folder / "genes", taxa=12, genes=70, seed=4, absent=0.4, sites=60)
    phyloweave.run(folder / "genes", folder / "out", bootstrap=20, seed=7, direct=True, workers=1)
    return folder / "genes", Run(folder / "out").all_files()


def start(genes, out, *options, **environment):
    command = [*COMMAND, "run", genes, "--out", out, *OPTIONS, *options]
    return subprocess.Popen(
        command,
        env=os.environ | environment,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process, expect=0):
    """Also checks that nothing of the process's session outlives it."""
    message = process.communicate()[1]
    assert process.returncode == expect, message
    assert "Traceback" not in message
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)
    return message


def test_workers_and_the_order_of_the_input_change_nothing(run, collection, tmp_path):
    genes, expected = collection
    for file in genes.iterdir():
        (tmp_path / file.name).write_text(as_fasta(dict(reversed(read_fasta(file).items()))))
    files = sorted(tmp_path.glob("*.fasta"), reverse=True)
    assert run(*files, *OPTIONS, "--workers", 3).all_files() == expected
    assert (
        run(*files, *OPTIONS, "--seed", 8).all_files()["bootstrap.nwk"] != expected["bootstrap.nwk"]
    )


def test_with_nothing_configured(collection, tmp_path):
    genes, expected = collection
    process = start(genes, tmp_path, "--workers", "3")
    next(line for line in process.stderr if line.startswith("Measuring"))
    connections = psutil.Process(process.pid).net_connections()
    finish(process)
    assert {address.ip for c in connections for address in (c.laddr, c.raddr) if address} == {
        "127.0.0.1"
    }
    assert Run(tmp_path).all_files() == expected
    assert Run(tmp_path).record["flow_run_id"]


def test_two_flows_from_one_unguarded_script(collection, tmp_path):
    genes, expected = collection
    (tmp_path / "script.py").write_text(
        "import sys, phyloweave\n"
        "for out in sys.argv[2:]:\n"
        "    phyloweave.run(sys.argv[1], out, bootstrap=20, seed=7)\n"
    )
    outs = [tmp_path / "a", tmp_path / "b"]
    subprocess.run([sys.executable, tmp_path / "script.py", genes, *outs], check=True)
    assert [Run(out).all_files() for out in outs] == [expected] * 2
    assert len({Run(out).record["flow_run_id"] for out in outs}) == 2


def test_more_paths_than_a_flow_takes_as_parameters(collection, tmp_path):
    genes, expected = collection
    paths = [f"{genes}{'/.' * 600}/{file.name}" for file in genes.iterdir()] * 7
    assert sum(map(len, paths)) > 512 * 1024
    finish(start(genes, tmp_path, *paths))
    assert Run(tmp_path).all_files() == expected


def test_bad_input_inside_the_flow(genes, tmp_path):
    (genes / "bad.fasta").write_text(">a\nAC\n>b\nA\n")
    assert "bad.fasta: not aligned" in finish(start(genes, tmp_path / "out"), expect=2)


@pytest.mark.parametrize(
    ("stop", "options"), [(signal.SIGINT, []), (signal.SIGTERM, []), (signal.SIGINT, ["--direct"])]
)
def test_an_interrupt_leaves_no_process_and_the_old_results(
    run, collection, tmp_path, stop, options
):
    genes, expected = collection
    run(genes, *OPTIONS, out=tmp_path)
    process = start(genes, tmp_path, "--bootstrap", "100000", *options)
    next(line for line in process.stderr if line.startswith("Bootstrapping"))
    os.killpg(process.pid, stop)
    assert "Interrupted" in finish(process, expect=1)
    assert Run(tmp_path).all_files() == expected
    assert run(genes, *OPTIONS, out=tmp_path).record["genes_reused"] == 70


@pytest.fixture(scope="module")
def scheduler():
    port = free_port()
    address, local = f"tcp://127.0.0.1:{port}", ("--host", "127.0.0.1", "--no-dashboard")
    local += ("--dashboard-address", "127.0.0.1:0")
    worker = ("distributed.cli.dask_worker", address, *local, "--nthreads", 1, "--no-nanny")
    with (
        serving("distributed.cli.dask_scheduler", *local, "--port", port, port=port),
        serving(*worker),
        serving(*worker),
    ):
        yield address


def test_an_existing_cluster(collection, scheduler, tmp_path):
    genes, expected = collection
    finish(start(genes, tmp_path, "--scheduler", scheduler))
    assert Run(tmp_path).all_files() == expected


def test_an_existing_server_sees_blocks_and_batches_as_tasks(collection, scheduler, tmp_path):
    (genes, expected), port = collection, free_port()
    api = f"http://127.0.0.1:{port}/api"

    def completed():
        query = {"flow_runs": {"id": {"any_": [Run(tmp_path).record["flow_run_id"]]}}}
        headers = {"Content-Type": "application/json"}
        request = urllib.request.Request(
            f"{api}/task_runs/filter", json.dumps(query).encode(), headers
        )
        with urllib.request.urlopen(request) as response:
            tasks = json.load(response)
        return Counter(t["name"].split()[0] for t in tasks if t["state_type"] == "COMPLETED")

    with serving(
        "prefect", "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui", port=port
    ):
        finish(start(genes, tmp_path, "--scheduler", scheduler, PREFECT_API_URL=api))
        wait_until(lambda: completed() >= Counter(distances=3, replicates=2), seconds=60)
    assert Run(tmp_path).all_files() == expected


def test_servers_that_do_not_answer(genes, tmp_path):
    api = f"http://me:hunter2@127.0.0.1:{free_port()}/api"
    message = finish(start(genes, tmp_path / "out", PREFECT_API_URL=api), expect=2)
    assert "does not answer" in message
    assert "hunter2" not in message
