"""The kernels beside ape and PHYLIP, on the same input and one core.

Needs Debian's r-cran-ape and phylip. Both sides are timed warm, from input already in memory,
except `protdist`, which is a program and reads its own small file.
"""

import os
import subprocess
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from phyloweave.core._alignment import encode
from phyloweave.core._choices import DistanceOptions, TreeOptions
from phyloweave.core._distances import pairwise_distances
from phyloweave.core._joining.loop import agglomerate
from simulation import evolve, fasta, noisy_matrix, random_tree


def ours(work: Callable[[], object]) -> float:
    """The best of as many calls as fit into about three seconds."""
    work()
    repeats = max(3, int(3 / timeit.timeit(work, number=1)))
    return min(timeit.repeat(work, number=1, repeat=repeats))


def in_r(folder: Path, setup: str, work: str, repeats: int = 8) -> float:
    script = f"library(ape); {setup}; cat(min(replicate({repeats}, system.time({work})[[3]])))"
    return float(subprocess.check_output(["Rscript", "-e", script], cwd=folder))


def mvr(folder: Path, random: np.random.Generator) -> tuple[float, float]:
    distance = noisy_matrix(random, 500, missing=0.16)
    np.savetxt(folder / "d.txt", distance)
    theirs = in_r(folder, 'd <- as.dist(read.table("d.txt")); v <- d * d', "mvrs(d, v)", 2)
    return ours(lambda: agglomerate(distance, distance**2, TreeOptions("mvr"))), theirs


def k2p(folder: Path, random: np.random.Generator, gaps: float = 0) -> tuple[float, float]:
    names = [f"t{i}" for i in range(500)]
    rows = evolve(random, random_tree(random, 500, 0.01), 1000)
    rows[random.random(rows.shape) < gaps] = ord("-")
    (folder / "a.fasta").write_text(fasta(names, rows))
    theirs = in_r(
        folder, 'a <- read.dna("a.fasta", "fasta")', 'dist.dna(a, "K80", pairwise.deletion = TRUE)'
    )
    encoded = encode(rows)
    return ours(lambda: pairwise_distances(encoded, DistanceOptions("k2p"))), theirs


def jtt(folder: Path, random: np.random.Generator) -> tuple[float, float]:
    names = [f"t{i}" for i in range(100)]
    rows = evolve(random, random_tree(random, 100), 550, protein=True)
    lines = [f"{name:10}{row.tobytes().decode()}\n" for name, row in zip(names, rows, strict=True)]
    (folder / "infile").write_text("100 550\n" + "".join(lines))
    start = time.perf_counter()
    subprocess.run(
        ["phylip", "protdist"], input=b"Y\n", cwd=folder, check=True, capture_output=True
    )
    theirs = time.perf_counter() - start
    encoded = encode(rows)
    return ours(lambda: pairwise_distances(encoded, DistanceOptions("jtt"))), theirs


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    for label, compare, target in (
        ("MVR*, 500 taxa, 16% missing, against ape's mvrs", mvr, 60),
        ("K2P, 500 taxa, 1,000 sites, against ape's dist.dna", k2p, 300),
        ("The same with 10% gaps", partial(k2p, gaps=0.1), 300),
        ("JTT, 100 taxa, 550 sites, against PHYLIP's protdist", jtt, 200),
    ):
        with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
            us, them = compare(Path(scratch), np.random.default_rng(1))
        print(f"{label}: {us * 1e3:.2f} ms and {them:.2f} s, ratio {them / us:.0f} (aim {target})")
