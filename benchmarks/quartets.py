"""The coalescent tree from given gene trees, beside wASTRAL, in CPU time on one core.

    python benchmarks/quartets.py DATA WORK

On replicates 6 to 10 of `s100-trees`; the search was tuned on the first five. Ours is a whole
`run` in a warm process, without a bootstrap. `wastral` must be on the PATH.
"""

import sys
import tarfile
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import peers
import phyloweave
from experiments import print_table

DELETIONS = ("p0.2", "p0.6", "p0.8", "clade.p0.6")


def one(trees: Path) -> list[float]:
    theirs, found = peers.wastral(trees, trees.with_suffix(".wastral")), []
    for analysis in ("distance", "coalescent"):
        with tempfile.TemporaryDirectory() as out, warnings.catch_warnings(action="ignore"):
            start = time.process_time()
            store = phyloweave.run(
                trees, out, analysis=analysis, bootstrap=0, direct=True, workers=1
            )
            seconds = time.process_time() - start
            found.append(store.tree)
    errors = [
        phyloweave.compare(t, trees.with_name("true.nwk"))["rf"] for t in (*found, theirs.tree)
    ]
    return [*errors, store.record["seconds"]["coalescent"], seconds, theirs.cpu_seconds]


if __name__ == "__main__":
    data, work = map(Path, sys.argv[1:])
    with tarfile.open(data / "s100-trees" / "replicates.tar.xz") as archive:
        archive.extractall(work / "s100", filter="data")
    files = {
        d: [work / "s100" / f"{r:02}" / f"g200.{d}.tre" for r in range(6, 11)] for d in DELETIONS
    }
    one(files["p0.8"][0])  # loads the kernels
    means = {deletion: np.mean(list(map(one, files[deletion])), 0) for deletion in DELETIONS}
    means["Mean"] = np.mean(list(means.values()), 0)
    heading = ["Deletion", "Distance", "Coalescent", "wASTRAL", "Search, s", "Run, s", "wASTRAL, s"]
    print_table(heading, ([name, *(f"{x:.3f}" for x in row)] for name, row in means.items()))
