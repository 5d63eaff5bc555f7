"""The aligners' processes, and sequences as long as an organelle's."""

import os
import shutil
import sys

import numpy as np
import psutil
import pytest

from phyloweave.core.errors import OutsideError
from phyloweave.core.sequences import windows
from phyloweave.core.simulation.indels import sites_of_leaves
from phyloweave.tasks import aligners
from phyloweave.tasks.aligners import find_aligner, running
from tests.helpers import needs_kalign
from tests.servers import family, wait_until
from tests.synthetic import evolve, random_tree

VERSION = "echo Preparing >&2; echo 'v7.526 (2024/Apr/26)' >&2"


@pytest.fixture
def install_mafft(tmp_path, monkeypatch):
    """A script in its place, under a name that only `which` knows, as Windows' mafft.bat is."""
    script = tmp_path / "mafft.bat"
    monkeypatch.setattr(aligners.shutil, "which", lambda _: str(script))

    def install(aligning, version=VERSION):
        script.write_text(
            f'#!/bin/sh\nif [ "$1" = --version ]; then {version}; else {aligning}; fi'
        )
        script.chmod(0o755)

    return install


def test_mafft_is_run_by_the_path_that_was_found(install_mafft):
    install_mafft('cat "$3"')
    aligner = find_aligner("mafft")
    assert aligner == ("mafft", "7.526")
    with running(aligner) as align:
        assert align(["ACGT", "ACGA"], "dna") == ["ACGT", "ACGA"]


@pytest.mark.parametrize(
    ("scripts", "cause"),
    [
        (["exit 137"], "mafft was killed"),
        (["echo No space left on device >&2; exit 1"], "exit code 1: No space left on device"),
        (["echo tbfast: not found >&2"], "did not give back the sequences: tbfast: not found"),
        (["true", "echo Check MAFFT_BINARIES >&2; exit 1"], "does not work.*MAFFT_BINARIES"),
    ],
)
def test_a_broken_mafft_is_no_fault_of_the_input(install_mafft, scripts, cause):
    install_mafft(*scripts)
    with pytest.raises(OutsideError, match=cause), running(find_aligner("mafft")) as align:
        align(["ACGT", "ACGA"], "dna")


@pytest.mark.skipif(not shutil.which("mafft"), reason="MAFFT is absent")
def test_mafft_with_proteins_that_are_all_unknown():
    with running(find_aligner("mafft")) as align:
        rows = align(["MKVLEQWF", "MKVLQWF", "XXX", "XX"], "protein")
    assert rows == ["MKVLEQWF", "MKVL-QWF", "XXX-----", "XX------"]


@pytest.mark.parametrize("name", ["kalign", "mafft"])
def test_a_busy_aligner_ends_with_a_worker_that_is_killed(tmp_path, name):
    (temporary := tmp_path / "temporary").mkdir()
    started = tmp_path / "started"
    (tmp_path / "mafft").write_text(f"#!/bin/sh\ncat; sleep 300 & touch '{started}'; wait")
    (tmp_path / "mafft").chmod(0o755)
    (tmp_path / "kalign.py").write_text(
        f"import time\ndef align(*_, **__):\n open({str(started)!r}, 'w'); time.sleep(300)"
    )
    work = (
        "from phyloweave.tasks.aligners import Aligner, running\n"
        f"with running(Aligner({name!r}, '')) as align: align(['ACGT', 'ACGA'], 'dna')"
    )
    paths = {v: f"{tmp_path}{os.pathsep}{os.environ.get(v, '')}" for v in ("PATH", "PYTHONPATH")}
    environment = os.environ | paths | {"TMPDIR": str(temporary)}
    worker = psutil.Popen([sys.executable, "-c", work], env=environment)
    wait_until(started.exists, 60)
    children = family(worker)[1:]
    worker.kill()
    worker.wait()
    wait_until(lambda: all(not c.is_running() or c.status() == "zombie" for c in children), 30)
    assert (len(children) >= 2, os.listdir(temporary)) == (True, [])


def organelles(branch, protein=False):
    """Six rows with short gaps and long ones, and the true site of each of their residues."""
    random = np.random.default_rng(0)
    tree = random_tree(random, 6, branch)
    sites, pool = sites_of_leaves(random, tree, 14_000, 0.1)
    for row, own in enumerate(sites):  # Each lacks a stretch, so the longest does too.
        sites[row] = np.delete(own, np.s_[2000 * row + 500 : 2000 * row + 1700])
    sites[1], sites[2] = sites[1][5000:], sites[2][3000:3600]
    characters = evolve(random, tree, pool, protein=protein)
    rows = [row[own].tobytes().decode() for row, own in zip(characters, sites, strict=True)]
    return rows, sites


def share_aligned(gapped, sites):
    """Of the pairs of residues that descend from one site, those that are in one column."""
    columns = [np.flatnonzero(np.frombuffer(row.encode(), np.uint8) != ord("-")) for row in gapped]
    both = np.column_stack([np.concatenate(sites), np.concatenate(columns)])
    found, true = (np.unique(x, axis=0, return_counts=True)[1] for x in (both, both[:, 0]))
    return (found @ (found - 1)) / (true @ (true - 1))


@needs_kalign
@pytest.mark.parametrize(
    ("alphabet", "branch", "least"),
    [("dna", 0.01, 0.98), ("dna", 0.05, 0.85), ("protein", 0.05, 0.95)],
)
def test_long_rows_are_aligned_truly_in_short_windows(alphabet, branch, least):
    (rows, sites), lengths = organelles(branch, alphabet == "protein"), []
    with running(find_aligner("kalign")) as align:

        def measured(pieces, alphabet):
            lengths.extend(map(len, pieces))
            return align(pieces, alphabet)

        gapped = windows.in_windows(measured, rows, alphabet)
    assert [row.replace("-", "") for row in gapped] == rows
    assert share_aligned(gapped, sites) > least
    assert max(lengths) < 3000


@needs_kalign
def test_long_rows_with_nothing_to_go_by_keep_their_residues():
    (first, second, *_), _ = organelles(0.01)
    rows = [
        first,
        second[:2000] + "N" * 3000 + second[5000:],
        "N" * 900,
        "AT" * 600,
        "A",
        first[::-9],
    ]
    with running(find_aligner("kalign")) as align:
        gapped = align(rows, "dna")
    assert [row.replace("-", "") for row in gapped] == rows
    assert np.mean([a == b for a, b in zip(*gapped[:2], strict=True) if b in "ACGT"]) > 0.8


@needs_kalign
@pytest.mark.parametrize("at", [0, 5000, 11_000])
def test_unrelated_stretches_at_one_place_are_not_set_against_each_other(at):
    random = np.random.default_rng(1)
    tree = random_tree(random, 4, 0.003)
    shared, one, other = (
        [row.tobytes().decode() for row in evolve(random, tree, n)] for n in (11_000, 2500, 2000)
    )
    own = [*one[:2], *other[2:]]
    rows = [row[:at] + stretch + row[at:] for row, stretch in zip(shared, own, strict=True)]
    with running(find_aligner("kalign")) as align:
        gapped = align(rows, "dna")
    for a, b, sites in ((0, 1, 13_500), (2, 3, 13_000), (0, 3, 11_000)):
        both = sum("-" not in pair for pair in zip(gapped[a], gapped[b], strict=True))
        assert both == pytest.approx(sites, abs=200)
