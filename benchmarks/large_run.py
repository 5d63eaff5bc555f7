"""A large collection on two worker processes that Dask limits to 2 GB each.

It simulates genes of 500 sites over 1,000 taxa, each gene with half of them, unless the folder has
them already. It then runs the whole command twice, and samples the resident memory of each of its
processes ten times a second.
"""

import argparse
import json
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import phyloweave
from phyloweave.storage.formats.newick import write_newick
from tests.synthetic import evolve, fasta, random_tree

TAXA, SITES, GENES_OF_ONE_RATE = 1000, 500, 20


def simulate(folder: Path, genes: int) -> None:
    random = np.random.default_rng(1)
    tree, names = random_tree(random, TAXA, 0.01), [f"t{i:04}" for i in range(TAXA)]
    (folder / "genes").mkdir(parents=True, exist_ok=True)
    for first in range(0, genes, GENES_OF_ONE_RATE):
        rows = evolve(random, tree, SITES * GENES_OF_ONE_RATE, random.uniform(0.4, 2.5))
        for gene, own in enumerate(np.split(rows, GENES_OF_ONE_RATE, axis=1), first):
            kept = np.flatnonzero(random.random(TAXA) < 0.5)
            text = fasta([names[i] for i in kept], own[kept])
            (folder / "genes" / f"g{gene:04}.fasta").write_text(text)
    (folder / "true.nwk").write_text(write_newick(tree, names))


def watched(command: list[str]) -> tuple[float, dict[int, int]]:
    """The seconds, and each process's peak memory, the command's own first."""
    start, process = time.perf_counter(), psutil.Popen(command)
    peaks = {process.pid: 0}
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            for each in (process, *process.children(recursive=True)):
                peaks[each.pid] = max(peaks.get(each.pid, 0), each.memory_info().rss)
        time.sleep(0.1)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - start, peaks


def gigabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e9


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("replicates", nargs="?", default="100")
    parser.add_argument("--genes", type=int, default=5000)
    parser.add_argument("--analysis", default="distance")
    given = parser.parse_args()
    folder, replicates = given.folder, given.replicates
    out = folder / "out"
    if not (folder / "true.nwk").exists():
        simulate(folder, given.genes)
    shutil.rmtree(out, ignore_errors=True)
    command = [sys.executable, "-m", "phyloweave", "run", str(folder / "genes"), "--out", str(out)]
    command += ["--bootstrap", replicates, "--cluster", "distributed.LocalCluster"]
    command += ["--workers", "2", "--cluster-options", json.dumps({"memory_limit": "2GB"})]
    command += [
        "--model",
        "tn93",
        "--combine",
        "sdm",
        "--method",
        "mvr",
        "--analysis",
        given.analysis,
    ]
    seconds, peaks = watched(command)
    store = phyloweave.open_store(out)
    driver, *others = (round(peak / 1e9, 2) for peak in peaks.values())
    pairs = int((store.genes.taxa * (store.genes.taxa - 1) // 2).sum())
    print(f"{seconds:.0f} s in all; by stage, {store.record['seconds']}")
    print(f"Peak GB: driver {driver}, its children {others}")
    print(f"{pairs:,} distances, {store.record['sdm_iterations']} iterations of SDM")
    print(f"GB: input {gigabytes(folder / 'genes'):.2f}, ", end="")
    print(f"blocks {gigabytes(out / 'store.zarr' / 'blocks'):.2f}")
    print(f"RF to the true tree: {phyloweave.compare(store.tree, folder / 'true.nwk')['rf']}")
    print(f"Again, with nothing new: {watched(command)[0]:.1f} s")
