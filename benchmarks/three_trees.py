"""The whole default command, with all three trees, as the workers and the genes grow.

    python benchmarks/three_trees.py workers|rerun DATA WORK
    python benchmarks/three_trees.py genes DATA WORK

`workers` runs every tenth gene of `cynipoid-protein` as a flow, after a run to compile.
`rerun` adds 1% to `hillieae-dna`. Both go by the clock.
`genes` runs `--analysis coalescent` on 1,000 and 10,000 simulated genes, on two workers.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import likelihood
import phyloweave
from costs import Cost, of_process
from experiments import print_table
from large_run import watched
from tests.helpers import Run

COMMAND = (sys.executable, "-m", "phyloweave", "run")


def run(genes: Path, out: Path, *options: object) -> Cost:
    return of_process(*COMMAND, genes, "--out", out, *options)


def workers(data: Path, work: Path, scratch: Path) -> None:
    (genes := scratch / "genes").mkdir()
    for file in likelihood.unpacked(data, "cynipoid-protein", work)[::10]:
        shutil.copy(file, genes)
    run(genes, scratch / "to compile", "--workers", 2)
    one, two = (run(genes, scratch / str(n), "--workers", n) for n in (1, 2))
    print(*(Run(scratch / n).record["seconds"] for n in "12"), sep="\n", file=sys.stderr)
    assert Run(scratch / "1").all_files() == Run(scratch / "2").all_files()
    print(f"One worker: {one}. Two: {two}. Ratio: {one.seconds / two.seconds:.2f}")


def rerun(data: Path, work: Path, scratch: Path) -> None:
    files = sorted(likelihood.as_fasta_files(data, "hillieae-dna", work).iterdir())
    (genes := scratch / "genes").mkdir()
    costs, options, old = [], ("--analysis", "coalescent", "--direct"), len(files) * 100 // 101
    for added in (files[:old], files[old:]):
        for file in added:
            shutil.copy(file, genes)
        costs.append(run(genes, scratch / "grown", *options))
    run(genes, scratch / "fresh", *options)
    assert Run(scratch / "grown").all_files() == Run(scratch / "fresh").all_files()
    print(f"First: {costs[0]}. Rerun: {costs[1]}. Ratio: {costs[0].seconds / costs[1].seconds:.2f}")
    print(Run(scratch / "grown").record["seconds"], file=sys.stderr)


def more_genes(_: Path, work: Path, scratch: Path) -> None:
    rows = []
    for genes in (1000, 10_000):
        if not (folder := work / f"simulated {genes}").exists():
            phyloweave.simulate(folder, taxa=30, genes=genes, sites=300, coalescent_units=10)
        options = ("--analysis", "coalescent", "--workers", "2")
        out = scratch / str(genes)
        seconds, peaks = watched([*COMMAND, str(folder / "genes"), "--out", str(out), *options])
        command, *others = peaks.values()
        stages = sum(json.loads((out / "run.json").read_text())["seconds"].values())
        figures = seconds, stages, command / 1e9, max(others) / 1e9
        rows.append([genes, *(f"{figure:.2f}" for figure in figures)])
    print_table(["Genes", "Seconds", "In its stages", "Command, GB", "A worker, GB"], rows)


if __name__ == "__main__":
    experiment = {"workers": workers, "rerun": rerun, "genes": more_genes}
    with tempfile.TemporaryDirectory() as scratch:
        experiment[sys.argv[1]](*map(Path, (*sys.argv[2:], scratch)))
