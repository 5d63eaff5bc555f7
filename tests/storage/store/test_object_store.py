"""Results in a bucket: moto's S3 server on loopback, made to fail in various ways."""

import itertools
import json
import os
import re

import pytest
import xarray as xr

import phyloweave
from phyloweave.storage import connection
from phyloweave.storage.store import lease
from phyloweave.storage.store.output import Output
from tests.helpers import Run
from tests.servers import OPTIONS, start


@pytest.fixture
def out(request):
    return re.sub(r"\W", "-", request.node.name)


@pytest.fixture
def fetched(s3, tmp_path):
    folders = (tmp_path / f"fetched{number}" for number in itertools.count())
    return lambda prefix: Run(s3.download(prefix, next(folders)))


@pytest.fixture
def brief_leases(monkeypatch):
    monkeypatch.setattr(lease, "_RENEWAL", 0.1)
    monkeypatch.setattr(lease, "_EXPIRY", 0.5)


def test_a_bucket_gets_the_files_of_a_folder(run, genes, s3, fetched):
    s3.upload(genes.iterdir(), "my lab")
    url, local = "s3://lab/my lab/résultats #1/", run(genes, "--bootstrap", 3)
    run("s3://lab/my lab", "--bootstrap", 3, out=url)
    copy = fetched("my lab/résultats #1")
    assert copy.all_files() == local.all_files()
    assert not (copy.out / ".phyloweave").exists()
    store, expected = phyloweave.open_store(url), phyloweave.open_store(local.out)
    xr.testing.assert_identical(store.gene("gene_2"), expected.gene("gene_2"))
    plain = xr.open_zarr(copy.out / "store.zarr", group="supermatrix")
    xr.testing.assert_equal(plain, store.supermatrix)

    asked = []
    s3.fault = lambda method, path, _: asked.append(path)
    assert "Nothing new" in run("s3://lab/my lab", "--bootstrap", 3, out=url).stderr
    assert asked
    assert not [path for path in asked if path.endswith(".fasta") or "/c/" in path]


def test_killed_at_several_points(run, collection, s3, out, fetched):
    """Each run is killed at a request, and goes on from what the one before it left."""
    (genes, expected), url = collection, f"s3://lab/{out}"
    run(genes, "--model", "p", out=url)
    old, old_tree = fetched(out).all_files(), phyloweave.open_store(url).tree.newick
    points = [
        ("PUT", r"blocks/[\w-]+/distance/", False),
        ("PUT", r"replicates/.*-19/zarr.json", False),
        ("PUT", r"store.zarr/zarr.json", False),
        ("PUT", r"supermatrix/zarr.json", True),
        ("DELETE|POST", "", True),
    ]
    for methods, pattern, committed in points:
        process = start(genes, url, "--direct", "--workers", "1")

        def kill(method, path, _, process=process, point=(methods, pattern)):
            if process.poll() is None and re.match(point[0], method) and re.search(point[1], path):
                process.kill()
                return "500 Killed"
            return None

        s3.fault = kill
        process.communicate()
        s3.fault = None
        assert process.returncode == -9
        assert fetched(out).all_files() == (expected if committed else old)
        tree = expected["species.nwk"].decode().strip() if committed else old_tree
        assert phyloweave.open_store(url).tree.newick == tree
    run(genes, *OPTIONS, out=url)
    assert fetched(out).all_files() == expected
    assert len([key for key in s3.keys(f"{out}/store.zarr/blocks") if "distance/c" in key]) == 3


def test_a_truncated_block_and_a_server_that_fails_every_fifth_request(
    run, collection, s3, out, fetched, monkeypatch
):
    (genes, expected), url = collection, f"s3://lab/{out}"
    s3.upload(genes.iterdir(), f"{out}-genes")
    run(f"{url}-genes", *OPTIONS, out=url)
    chunk = next(key for key in s3.keys(f"{out}/store.zarr/blocks") if "distance/c" in key)
    s3.put(chunk, s3.get(chunk)[:40])
    answers = itertools.cycle([None] * 4 + ["503 Slow Down"] + [None] * 4 + ["500 Error"])
    s3.fault = lambda *_: next(answers)
    run(f"{url}-genes", *OPTIONS, out=url)
    s3.fault = None
    again = fetched(out)
    assert again.all_files() == expected
    assert again.record["genes_reused"] in (38, 64)


@pytest.mark.parametrize(
    ("methods", "pattern", "status", "code", "words"),
    [
        ("GET|PUT", "", "403 Forbidden", 2, "access is denied; check the AWS_* credentials"),
        ("PUT", "blocks", "403 Forbidden", 1, "access is denied"),
        ("PUT", "supermatrix", "507 Insufficient Storage", 1, "the object store is full"),
        ("GET", "gene_2", "503 Slow Down", 1, "gene_2.fasta: the object store failed"),
    ],
)
def test_lasting_failures_are_reported_plainly(
    run, genes, s3, out, fetched, monkeypatch, methods, pattern, status, code, words
):
    monkeypatch.setenv("PHYLOWEAVE_STORE_TIMEOUT", "0")
    s3.upload(genes.iterdir(), f"{out}-genes")
    run(genes, out=f"s3://lab/{out}")
    before = fetched(out).all_files()
    s3.fault = lambda m, path, _: re.match(methods, m) and re.search(f"/{pattern}", path) and status
    options = ("--model", "p", "--skip-bad")
    assert (
        words in run(f"s3://lab/{out}-genes", *options, out=f"s3://lab/{out}", expect=code).stderr
    )
    s3.fault = None
    assert fetched(out).all_files() == before


def test_a_folders_marker_is_no_gene(run, genes, s3, out):
    s3.upload(genes.iterdir(), f"{out}/v1.2")
    for marker in ("v1.2/", "empty.fasta/"):
        s3.put(f"{out}/{marker}", b"")
    assert run(f"s3://lab/{out}").all_files() == run(genes).all_files()
    s3.put(f"{out}/truly.fasta", b"")
    assert "truly.fasta: is empty" in run(f"s3://lab/{out}", expect=2).stderr


def test_wrong_addresses_and_other_peoples_objects(run, genes, s3, out):
    assert "there is no bucket s3://nonesuch" in run(genes, out="s3://nonesuch/x", expect=2).stderr
    assert "must be s3://, gs:// or az://" in run(genes, out="ftp://lab/x", expect=2).stderr
    s3.put(f"{out}/run.json", b"mine")
    assert "holds run.json" in run(genes, out=f"s3://lab/{out}", expect=2).stderr
    assert s3.keys(out) == [f"{out}/run.json"]


def test_credentials_from_a_profile(run, genes, s3, out, tmp_path, monkeypatch):
    endpoint = os.environ["AWS_ENDPOINT_URL"]
    keys = "aws_access_key_id = dummy\naws_secret_access_key = dummy"
    (tmp_path / "config").write_text(f"[profile lab]\n{keys}\nendpoint_url = {endpoint}\n")
    for name in s3.environment:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_PROFILE", "lab")
    assert connection._aws_profile({"AWS_PROFILE": "lab"})["endpoint"] == endpoint
    run(genes, out=f"s3://lab/{out}")
    assert f"{out}/species.nwk" in s3.keys(out)
    monkeypatch.setenv("AWS_PROFILE", "nonesuch")
    assert "(nonesuch) could not be found" in run(genes, out=f"s3://lab/{out}", expect=2).stderr


def test_federated_google_credentials(run, genes, s3, tmp_path, monkeypatch):
    """They are refused with advice, and the token that it suggests reaches the store."""
    (tmp_path / "federated.json").write_text(json.dumps({"type": "external_account"}))
    monkeypatch.setenv("GOOGLE_APPLICATION_CREDENTIALS", str(tmp_path / "federated.json"))
    monkeypatch.setenv("GOOGLE_BASE_URL", s3.environment["AWS_ENDPOINT_URL"])
    for name in ("GCE_METADATA_HOST", "GCE_METADATA_IP"):
        monkeypatch.setenv(name, f"127.0.0.1:{s3.port}")
    s3.fault = lambda *_: "403 Forbidden"
    assert "type external_account cannot be used" in run(genes, out="gs://lab/x", expect=2).stderr
    monkeypatch.setenv("GOOGLE_BEARER_TOKEN", "dummy")
    assert "access is denied" in run(genes, out="gs://lab/x", expect=2).stderr


@pytest.mark.usefixtures("brief_leases")
def test_a_second_run_is_refused_from_any_machine(run, genes, s3, out, monkeypatch):
    monkeypatch.setattr(lease, "_EXPIRY", 60)  # The first renewal ends the wait.
    with Output(f"s3://lab/{out}") as first:
        first.claim()
        for machine in (lease.machine(), "elsewhere"):
            monkeypatch.setattr(lease, "machine", lambda machine=machine: machine)
            message = run(genes, out=f"s3://lab/{out}", expect=2).stderr
            assert f"another run is writing here (process {os.getpid()} on" in message
    run(genes, out=f"s3://lab/{out}")


@pytest.mark.usefixtures("brief_leases")
def test_the_lease_of_a_dead_machine_expires(run, genes, s3, out):
    s3.put(f"{out}/.phyloweave/lock", json.dumps({"machine": "gone", "process": 1}).encode())
    assert "Checking whether another run" in run(genes, out=f"s3://lab/{out}").stderr
    assert f"{out}/.phyloweave/lock" not in s3.keys(out)


@pytest.mark.usefixtures("brief_leases")
def test_a_run_that_was_out_of_touch_commits_nothing(run, genes, s3, out, fetched, monkeypatch):
    url = f"s3://lab/{out}"
    run(genes, out=url)
    with Output(url) as sleeper:
        with monkeypatch.context() as patch:
            patch.setattr(lease.Lease, "_keep", lambda *_: None)
            sleeper.claim()
        run(genes, "--model", "p", out=url)
        with pytest.raises(OSError, match="another run took over"):
            sleeper.republish(sleeper.root.record, {}, 0)
    assert phyloweave.open_store(url).record["chosen"]["models"] == {"p": 6}
