"""From a file of gene trees to a species tree, beside ASTRID, warm and on one core.

    python benchmarks/gene_trees.py TREES REFERENCE PYTHON

PYTHON is an interpreter that has the `asterid` package, whose wheels stop at Python 3.9. Both
sides read the same uncompressed file. ASTRID gives a topology alone, by its default steps.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from pathlib import Path

import phyloweave
from phyloweave.storage.inputs.files import read_text

ASTRID = """
import sys, timeit
import asterid

def work():
    trees = open(sys.argv[1]).read().split()
    taxa = asterid.get_ts(trees)
    matrix = asterid.mk_distance_matrix(taxa, trees)
    matrix.fill_in_transient(taxa, asterid.upgma_star(taxa, matrix))
    return asterid.fastme_balme(taxa, matrix, 1, 1)

work()
print(min(timeit.repeat(work, number=1, repeat=3)), work())
"""

if __name__ == "__main__":
    source, reference, python = sys.argv[1:]
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as folder:
        trees = Path(folder, "trees.nwk")
        trees.write_text(read_text(source))
        ways: dict[str, Callable[[], object]] = {
            "combine and build_tree": lambda: phyloweave.build_tree(phyloweave.combine(trees)),
            "run, with its store and files": lambda: (
                phyloweave.run(
                    trees,
                    tempfile.mkdtemp(dir=folder),
                    analysis="distance",
                    bootstrap=0,
                    direct=True,
                ).tree
            ),
        }
        results = {label: work() for label, work in ways.items()}
        seconds: dict[str, list[float]] = {label: [] for label in ["ASTRID", *ways]}
        for _ in range(15):  # In turns, so that a busy spell hits both sides.
            *_, took, results["ASTRID"] = subprocess.check_output(
                [python, "-c", ASTRID, trees], text=True
            ).split()
            seconds["ASTRID"].append(float(took))
            for label, work in ways.items():
                seconds[label].append(min(timeit.repeat(work, number=1, repeat=3)))
    for label, took in seconds.items():
        rf = phyloweave.compare(results[label], reference)["rf"]
        ratios = sorted(a / b for a, b in zip(took, seconds["ASTRID"], strict=True))
        print(
            f"{label}: median {statistics.median(took):.3f} s, {statistics.median(ratios):.2f} of "
            f"ASTRID's time ({ratios[0]:.2f} to {ratios[-1]:.2f} by round), RF {rf:.2f}"
        )
