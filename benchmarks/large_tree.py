"""STC with BNNI beside scikit-bio's `bme` with `nni`, at 5,000 taxa on one core.

The matrix has K2P distances from 1,000 sites, on a tree of diameter 1. Both get it as scikit-bio's
`DistanceMatrix`, and ours goes through `build_tree`, checks included. Each turn is a new process,
warmed on 50 taxa. Memory is how far the call raises the process's peak above its size before.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import skbio

import phyloweave
from costs import of_call

WAYS = {
    "phyloweave": lambda m: phyloweave.build_tree(m, method="stc", refine="nni").newick,
    "scikit-bio": lambda m: skbio.tree.nni(skbio.tree.bme(m), m),
}
TAXA, ROUNDS = 5000, 3


def turn(way: str, folder: Path) -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    names = [f"taxon_{i + 1:04}" for i in range(TAXA)]
    matrix = skbio.DistanceMatrix(np.load(folder / "matrix.npy"), names)
    WAYS[way](matrix.filter(names[:50]))
    trees = []
    cost = of_call(lambda: trees.append(WAYS[way](matrix)))
    print(*cost, phyloweave.compare(str(trees[0]), folder / "true.nwk")["rf"])


def compare() -> None:
    with tempfile.TemporaryDirectory() as folder:
        _, genes, _ = phyloweave.simulate(
            folder, taxa=TAXA, diameter=1, genes=1, sites=1000, deletion=0
        )
        np.save(
            Path(folder, "matrix.npy"), phyloweave.distances(genes["gene_1"], model="k2p").values
        )
        results: dict[str, list[list[float]]] = {way: [] for way in WAYS}
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        for way in [*WAYS] * ROUNDS:
            line = subprocess.check_output([sys.executable, __file__, way, folder], env=environment)
            results[way].append(list(map(float, line.split())))
    ours, theirs = ([*map(statistics.median, zip(*own, strict=True))] for own in results.values())
    for way, (seconds, memory, rf) in zip(WAYS, (ours, theirs), strict=True):
        print(f"{way}: {seconds:.2f} s, {memory:.0f} MB, RF {rf:.3f}")
    print(f"Ratios: time {ours[0] / theirs[0]:.2f}, memory {ours[1] / theirs[1]:.2f}")


if __name__ == "__main__":
    turn(sys.argv[1], Path(sys.argv[2])) if sys.argv[1:] else compare()
