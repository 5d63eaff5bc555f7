"""Failures of every kind leave the results whole, and the next run carries on."""

import errno
from pathlib import Path

import pytest
import xarray as xr

import phyloweave
from phyloweave.flows.stages import write
from phyloweave.storage.store import lease
from phyloweave.storage.store.backends import Folder
from phyloweave.storage.store.output import Output
from tests.helpers import Run, snapshot


def test_files_that_lag_behind_the_store_are_mended_even_by_a_run_that_fails(
    run, genes, monkeypatch
):
    out, expected = run(genes).out, run(genes, "--model", "p").all_files()
    with monkeypatch.context() as patch:
        patch.setattr(Folder, "adopt", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            run(genes, "--model", "p", out=out)
    assert Run(out).all_files() != expected
    run("absent", out=out, expect=2)
    assert Run(out).all_files() == expected


def test_failed_runs_leave_the_results_whole(run, genes, monkeypatch):
    out = run(genes, "--bootstrap", 2).out
    before = snapshot(out), Run(out).all_files(), Run(out).record
    (genes / "bad.fasta").write_text(">a\nA-C\n>b\nA\n")
    run(genes, "--model", "p", out=out, expect=2)
    monkeypatch.setattr(write, "account_for", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run(genes, "--model", "p", "--skip-bad", out=out)
    assert (snapshot(out), Run(out).all_files(), Run(out).record) == before


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("pattern", "harm", "options"),
    [
        ("blocks/*/distance/c/0", truncate, []),
        ("blocks/*/shared_sites/c/0", Path.unlink, []),
        ("blocks/*/zarr.json", truncate, []),
        ("replicates/*/parent/c/0", truncate, []),
        ("supermatrix/distance/c*0", truncate, []),
        # These keep their size, so they are found only when there is a reason to read them.
        ("blocks/*/distance/c/0", flip, ["--outgroup", "taxon_1"]),
        ("blocks/*/record/c/0", flip, ["--outgroup", "taxon_1"]),
        ("replicates/*/length/c/0", flip, ["--outgroup", "taxon_1"]),
        ("tree/parent/c*0", flip, ["--outgroup", "taxon_1"]),
    ],
)
def test_damage_is_mended(run, genes, pattern, harm, options):
    out = run(genes, "--bootstrap", 2).out
    found = (out / "store.zarr").glob(pattern.replace("c*0", "c/**/*"))
    harm(next(path for path in found if path.is_file()))
    fresh = run(genes, "--bootstrap", 2, *options)
    again = run(genes, "--bootstrap", 2, *options, out=out)
    assert again.all_files() == fresh.all_files()
    assert again.record["genes_reused"] == (0 if pattern.startswith("blocks") else 6)
    assert snapshot(out) == snapshot(fresh.out)


def test_a_missing_chunk_is_not_read_as_zeros(run, genes):
    out = run(genes).out
    next(out.glob("store.zarr/blocks/*/shared_sites/c/0")).unlink()
    with pytest.raises(OSError, match="is missing or damaged"):
        phyloweave.open_store(out).gene("gene_1")


@pytest.mark.parametrize("where", ["blocks", "staging", "supermatrix"])
@pytest.mark.parametrize(
    ("number", "words"), [(errno.ENOSPC, "no space left"), (errno.EACCES, "permission denied")]
)
def test_a_disk_that_refuses(run, genes, monkeypatch, where, number, words):
    out, opening, moving = run(genes).out, Path.open, Path.replace
    before = snapshot(out), Run(out).all_files()

    def refusing(path, mode="r", *rest, **options):
        if "w" in mode and where in path.parts:
            raise OSError(number, words.capitalize())
        return opening(path, mode, *rest, **options)

    def refusing_moves(path, target):  # Results are written elsewhere, and moved into place.
        if where in Path(target).parts:
            raise OSError(number, words.capitalize())
        return moving(path, target)

    monkeypatch.setattr(Path, "open", refusing)
    monkeypatch.setattr(Path, "replace", refusing_moves)
    message = run(genes, "--model", "p", out=out, expect=1).stderr.splitlines()[-1]
    assert message.startswith(f"Error: {out}")
    assert message.endswith(f"cannot be written: {words}")
    assert (snapshot(out), Run(out).all_files()) == before


def test_other_peoples_files_are_safe(run, genes, tmp_path):
    (tmp_path / "species.nwk").write_text("mine")
    assert "holds species.nwk" in run(genes, out=tmp_path, expect=2).stderr
    assert "is a file" in run(genes, out=tmp_path / "species.nwk", expect=2).stderr
    assert (tmp_path / "species.nwk").read_text() == "mine"

    xr.Dataset({"x": [1]}).to_zarr(tmp_path / "theirs" / "store.zarr", consolidated=False)
    assert "is not a phyloweave store" in run(genes, out=tmp_path / "theirs", expect=2).stderr

    out = run(genes).out
    mine = [out / "notes.partial", out / "store.zarr" / "notes.txt"]
    for path in mine:
        path.write_text("mine")
    run(genes, "--model", "p", out=out)
    assert all(path.exists() for path in mine)


def test_a_local_folder_is_not_taken_from_a_stalled_run(run, genes, tmp_path, monkeypatch):
    monkeypatch.setattr(lease.Lease, "_keep", lambda *_: None)
    monkeypatch.setattr(lease, "_EXPIRY", 0)
    with Output(str(out := tmp_path / "out")) as output:
        output.claim()
        assert "another run is writing here" in run(genes, out=out, expect=2).stderr
