"""A run is killed or stalled at a write, while a rival waits for its lease. One run's results stay.

The stalled write is let through when the rival has finished. The rival restores the results that
the first run was replacing, and so needs just the keys that this was deleting.

Each kind of write is tried once. `PHYLOWEAVE_EVERY_WRITE=1` tries them all, which takes a while.
"""

import errno
import fcntl
import os
import re
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest
import xarray as xr

import phyloweave
from phyloweave.flows import pipeline
from phyloweave.storage.store import backends, lease
from phyloweave.storage.store.output import Output
from tests.helpers import Run
from tests.synthetic import write_collection

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
OPTIONS = {"direct": True, "workers": 1, "bootstrap": 2, "analysis": "all"}


class Killed(BaseException):
    pass


def analyse(genes, out, model):
    """The two models' runs share no stored work, since only one of them masks."""
    more = {"gene_trees": True, "gaps": "reap"} if model == "p" else {}
    phyloweave.run(genes, out, model=model, **OPTIONS, **more)


def state(out):
    """The record's word on whose results these are, and the values of every array."""
    store = phyloweave.open_store(out)
    groups = ("supermatrix", "tree", "branches", "taxa", "bootstrap")
    arrays = [repr(v.values.tolist()) for group in groups for v in getattr(store, group).values()]
    genes = [store.gene(name).values.tolist() for name in store.genes.gene.values]
    return store.record["chosen"]["models"], arrays, genes


def kind_of(write):
    """All the arrays of the results are written alike, and so are all the text files."""
    write = re.sub(r"history/[^/]+/(?!run).*", "history/*/*", write)
    write = re.sub(r"(prepared|blocks|replicates|trees|patterns)/[^/]+", "work", write)
    write = re.sub(r"store\.zarr/(?!work/|zarr)[^/]+", "result", write)
    write = re.sub(r"(work|result)/[^/]+/", r"\1/array/", write)
    return re.sub(r"c[./][\d./]+$|(?<= )(?!run|store|work|result|\.)[^/]+$", "*", write)


class Trap:
    """Sees every write. At one of them, it holds the first run until the rival is done."""

    def __init__(self, moment):
        self.moment, self.writes = moment, []
        self.sprung, self.released = threading.Event(), threading.Event()

    def __call__(self, write):
        if not self.sprung.is_set():
            self.writes.append(write)
            if len(self.writes) - 1 == self.moment:
                self.sprung.set()
                assert self.released.wait(120)
                return True
        return False


class InFolder:
    def __init__(self, tmp_path, monkeypatch):
        self.base, self.trap, self.kill = tmp_path, None, False
        monkeypatch.setattr(fcntl, "flock", self._no_flock)
        for name in ("replace", "unlink"):
            monkeypatch.setattr(Path, name, self._watched(getattr(Path, name)))

    def _no_flock(self, *_):
        raise OSError(errno.ENOSYS, "as on some Lustre mounts")

    def _watched(self, method):
        def change(*paths, **options):
            names = [re.sub(r".*/out\w*/", "", str(p)) for p in paths if "/out" in str(p)]
            names = [name for name in names if not re.search(r"^\.phyloweave|partial$", name)]
            verb = "DELETE" if str(paths[-1]).endswith("deleted") else "PUT"
            if names and self.trap and self.trap(f"{verb} {names[0]}") and self.kill:
                raise Killed
            return method(*paths, **options)

        return change

    def address(self, name):
        return self.base / name

    def copy(self, source, name):
        return shutil.copytree(self.base / source, self.base / name)

    def folder(self, name):
        return self.base / name


class InBucket:
    def __init__(self, tmp_path, monkeypatch, s3):
        self.base, self.trap, self.kill, self._s3 = tmp_path, None, False, s3
        monkeypatch.setattr(backends.Bucket, "each", backends.Backend.each)  # for a fixed order
        s3.delay = self._delay
        s3.fault = lambda *_: getattr(self._doomed, "status", None)
        self._doomed = threading.local()

    def _delay(self, method, path):
        key, self._doomed.status = path.split("/", 4)[-1], None
        is_write = method in ("PUT", "DELETE", "POST") and ".phyloweave" not in key
        write = f"PUT {key}" if method == "PUT" else "DELETE"
        if is_write and self.trap and self.trap(write) and self.kill:
            self._doomed.status = "403 Forbidden"

    def address(self, name):
        return f"s3://lab/{self.base.name}/{name}"

    def copy(self, source, name):
        for key in self._s3.keys(f"{self.base.name}/{source}/"):
            self._s3.put(key.replace(f"/{source}/", f"/{name}/", 1), self._s3.get(key))
        return self.address(name)

    def folder(self, name):
        shutil.rmtree(self.base / name, ignore_errors=True)
        return self._s3.download(f"{self.base.name}/{name}", self.base / name)


@pytest.fixture(params=["folder", "bucket"])
def place(request, tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "_RENEWAL", 0.03)
    monkeypatch.setattr(lease.Lease, "_keep", lambda *_: None)  # as when a whole process stalls
    monkeypatch.setattr(lease.Lease, "_age", lambda self: 0 if self in LATEST else float("inf"))
    monkeypatch.setattr(lease, "_EXPIRY", 0.05)
    take = lease.Lease._acquire

    def acquire(self, waiting):
        take(self, waiting)
        LATEST[:] = [self]

    monkeypatch.setattr(lease.Lease, "_acquire", acquire)
    monkeypatch.setattr(pipeline, "one_blas_thread", suppress)  # Two threads would restore it.
    if request.param == "folder":
        return InFolder(tmp_path, monkeypatch)
    return InBucket(tmp_path, monkeypatch, request.getfixturevalue("s3"))


LATEST = []  # For every lease but this one, a long time has passed.


def moments(writes):
    if os.environ.get("PHYLOWEAVE_EVERY_WRITE"):
        return range(len(writes))
    kinds = {kind_of(write): moment for moment, write in reversed(list(enumerate(writes)))}
    return sorted({*kinds.values(), len(writes) - 1})


def test_killed_or_stalled_at_each_write(place, tmp_path):
    write_collection(genes := tmp_path / "genes", taxa=5, genes=2, seed=3, absent=0, sites=60)
    analyse(genes, place.address("out"), "k2p")
    old, old_files = state(place.folder("out")), Run(place.folder("out")).all_files()
    whole = place.copy("out", "out_whole")
    place.trap = counting = Trap(None)
    analyse(genes, whole, "p")
    place.trap, new, seen = None, state(place.folder("out_whole")), []
    assert len(counting.writes) > 100
    for turn, moment in enumerate(chosen := moments(counting.writes)):
        for place.kill in (False, True) if len(chosen) > 100 else (turn % 4 == 3,):
            name = f"out_{moment}_{place.kill}"
            out, place.trap = place.copy("out", name), (trap := Trap(moment))
            with ThreadPoolExecutor(1) as pool:
                first = pool.submit(analyse, genes, out, "p")
                try:
                    assert trap.sprung.wait(60)
                    seen.append([old, new].index(state(out)))
                    analyse(genes, out, "k2p")
                finally:
                    trap.released.set()
                assert isinstance(first.exception(), Killed | OSError | None)
            folder = place.folder(name)
            assert state(folder) == old, counting.writes[moment]
            assert Run(folder).all_files() == old_files, counting.writes[moment]
            plain = xr.open_zarr(folder / "store.zarr", group="supermatrix")
            xr.testing.assert_equal(plain, phyloweave.open_store(folder).supermatrix)
    assert seen == sorted(seen)
    assert set(seen) == {0, 1}


def test_a_folder_without_flock_refuses_a_second_run(run, genes, tmp_path, monkeypatch):
    InFolder(tmp_path, monkeypatch)
    monkeypatch.setattr(lease, "_RENEWAL", 0.05)
    with Output(str(tmp_path / "out")) as first:
        first.claim()
        assert (
            "another run is writing here (process"
            in run(genes, out=tmp_path / "out", expect=2).stderr
        )
    run(genes, out=tmp_path / "out")
    assert [path.name for path in (tmp_path / "out" / ".phyloweave").iterdir()] == ["lock"]
