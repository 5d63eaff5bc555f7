"""From a file of gene trees to a species tree, beside ASTRID, warm and on one core.

    python benchmarks/gene_trees.py TREES REFERENCE PYTHON

PYTHON is an interpreter that has the `asterid` package, whose wheels stop at Python 3.9. Both
sides read the same uncompressed file. ASTRID gives a topology alone, by its default steps.
"""

import os
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from pathlib import Path

import phyloweave
from phyloweave.storage._files import read_text

ASTRID = """
import sys, timeit
import asterid

def work():
    trees = open(sys.argv[1]).read().split()
    taxa = asterid.get_ts(trees)
    matrix = asterid.mk_distance_matrix(taxa, trees)
    matrix.fill_in_transient(taxa, asterid.upgma_star(taxa, matrix))
    return asterid.fastme_balme(taxa, matrix, 1, 1)

print(min(timeit.repeat(work, number=1, repeat=20)), work())
"""

if __name__ == "__main__":
    source, reference, python = sys.argv[1:]
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as folder:
        trees = Path(folder, "trees.nwk")
        trees.write_text(read_text(source))
        answer = subprocess.check_output([python, "-c", ASTRID, trees], text=True).split()
        theirs = float(answer[-2])
        print(f"ASTRID: {theirs:.3f} s, RF {phyloweave.compare(answer[-1], reference)['rf']:.2f}")
        ways: dict[str, Callable[[], object]] = {
            "combine and build_tree": lambda: phyloweave.build_tree(phyloweave.combine(trees)),
            "run, with its store and files": lambda: (
                phyloweave.run(trees, tempfile.mkdtemp(dir=folder), bootstrap=0, direct=True).tree
            ),
        }
        for label, work in ways.items():
            rf = phyloweave.compare(work(), reference)["rf"]
            ours = min(timeit.repeat(work, number=1, repeat=20))
            print(f"{label}: {ours:.3f} s, RF {rf:.2f}, {ours / theirs:.2f} of ASTRID's time")
