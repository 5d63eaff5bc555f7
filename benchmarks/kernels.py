"""The kernels beside ape, PHYLIP and anjl, on the same input and one core.

Both sides are timed warm, from input already in memory, except `protdist`, which is a program and
reads its own small file. Memory is what a call adds to this process, or all of R's or PHYLIP's.
"""

import os
import timeit
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import phyloweave
from costs import Cost, of_call, of_process, row
from phyloweave.core.distances.pairwise import pairwise_distances
from phyloweave.core.joining.loop import agglomerate
from phyloweave.core.options import DistanceOptions, TreeOptions
from phyloweave.core.sequences.alignment import encode
from tests.synthetic import evolve, fasta, noisy_matrix, random_tree


@contextmanager
def one_core() -> Iterator[None]:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    with threadpool_limits(1):
        yield
    os.sched_setaffinity(0, cores)


def best(work: Callable[..., object], *arguments: object) -> Cost:
    """The best of at least three calls, and of as many as fit into about three seconds."""
    with one_core():
        cost = of_call(lambda: work(*arguments))
        times = [timeit.timeit(lambda: work(*arguments), number=1)]
        times += timeit.repeat(lambda: work(*arguments), number=1, repeat=int(3 / times[0]) + 1)
    return Cost(min(cost.seconds, *times), of_call(lambda: work(*arguments)).megabytes)


def in_r(folder: Path, setup: str, work: str, repeats: int) -> Cost:
    timing = f"min(replicate({repeats}, system.time({work})[[3]]))"
    script = f'library(ape); {setup}; cat({timing}, file = "seconds")'
    with one_core():
        cost = of_process("Rscript", "-e", script, cwd=folder)
    return cost._replace(seconds=float((folder / "seconds").read_text()))


def mvr(folder: Path) -> Iterator[str]:
    for n in (500, 1000):
        distance = noisy_matrix(np.random.default_rng(1), n, missing=0.16)
        np.savetxt(folder / "d.txt", distance)
        theirs = in_r(folder, 'd <- as.dist(read.table("d.txt")); v <- d * d', "mvrs(d, v)", 1)
        ours = best(agglomerate, distance, distance**2, TreeOptions("mvr"))
        yield row(f"MVR*, {n:,} taxa, 16% missing", ours, "ape's `mvrs`", theirs)


def nj(_: Path) -> Iterator[str]:
    """On K2P distances from 1,000 sites. anjl gets single precision, which it works in."""
    import anjl

    for n in (5000, 10_000):
        genes = phyloweave.simulate(taxa=n, diameter=1, genes=1, sites=1000, deletion=0).genes
        distance = phyloweave.distances(genes["gene_1"], model="k2p").values
        theirs = best(lambda d: anjl.dynamic_nj(d, parallel=False), distance.astype(np.float32))
        ours = best(agglomerate, distance, None, TreeOptions("nj"))
        yield row(f"NJ, {n:,} taxa", ours, "anjl's `dynamic_nj`", theirs)
        for method in ("bionj", "mvr") if n == 5000 else ():
            other = best(agglomerate, distance, None, TreeOptions(method))
            yield row(f"{method.upper()}, {n:,} taxa", other, "our NJ", ours)


def k2p(folder: Path) -> Iterator[str]:
    for gaps in (0, 0.1):
        random = np.random.default_rng(1)
        rows = evolve(random, random_tree(random, 500, 0.01), 1000)
        rows[random.random(rows.shape) < gaps] = ord("-")
        (folder / "a.fasta").write_text(fasta([f"t{i}" for i in range(500)], rows))
        work = 'dist.dna(a, "K80", pairwise.deletion = TRUE)'
        theirs = in_r(folder, 'a <- read.dna("a.fasta", "fasta")', work, 8)
        ours = best(pairwise_distances, encode(rows), DistanceOptions("k2p"))
        yield row(f"K2P, 500 taxa, 1,000 sites, {gaps:.0%} gaps", ours, "ape's `dist.dna`", theirs)


def jtt(folder: Path) -> Iterator[str]:
    random = np.random.default_rng(1)
    rows = evolve(random, random_tree(random, 100), 550, protein=True)
    lines = [f"t{i:<9}{own.tobytes().decode()}\n" for i, own in enumerate(rows)]
    (folder / "infile").write_text("100 550\n" + "".join(lines))
    (folder / "answers").write_text("Y\n")
    with one_core(), (folder / "answers").open() as answers:
        theirs = of_process("phylip", "protdist", stdin=answers, cwd=folder)
    ours = best(pairwise_distances, encode(rows), DistanceOptions("jtt"))
    yield row("JTT, 100 taxa, 550 sites", ours, "PHYLIP's `protdist`", theirs)


COMPARISONS = {f.__name__: f for f in (mvr, nj, k2p, jtt)}
