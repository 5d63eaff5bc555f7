"""The whole default command, with all three trees and their supports, beside the usual programs.

    python benchmarks/three_trees.py peers|large DATA WORK
    python benchmarks/three_trees.py workers|rerun DATA WORK
    python benchmarks/three_trees.py genes DATA WORK

`peers` adds up the CPU time of IQ-TREE's `--fast` gene trees, wASTRAL, and IQ-TREE's `--fast`
search on the concatenation under one model. Ours is a whole `run --direct` on one worker, with
its start and 100 replicates. `large` runs the default flow on `cynipoid-protein`, and estimates
the peers' time from every hundredth gene. `workers` and `rerun` go by the clock.
`genes` runs `--analysis coalescent` on 1,000 and 10,000 simulated genes, on two workers.
"""

import json
import resource
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import likelihood
import peers
import phyloweave
from costs import Cost, of_process
from experiments import print_table
from large_run import watched
from tests.helpers import Run

COMMAND = (sys.executable, "-m", "phyloweave", "run")


def run(genes: Path, out: Path, *options: object) -> Cost:
    return of_process(*COMMAND, genes, "--out", out, *options)


def usual_programs(files: list[Path], as_fasta: Path, model: str, folder: Path) -> list[float]:
    """The CPU seconds of the gene trees, of wASTRAL, and of the concatenation."""
    found = [peers.gene_tree(file, model, folder) for file in files]
    (folder / "trees.nwk").write_text("".join(gene.tree.read_text() for gene in found))
    return [
        sum(gene.cpu_seconds for gene in found),
        peers.wastral(folder / "trees.nwk", folder / "wastral.nwk").cpu_seconds,
        peers.concatenation(as_fasta, model).cpu_seconds,
    ]


def against_peers(data: Path, work: Path, scratch: Path) -> None:
    rows = []
    for name, model in likelihood.MODELS.items():
        files, folder = likelihood.unpacked(data, name, work), work / name
        genes = likelihood.as_fasta_files(data, name, work)
        theirs = usual_programs(files, genes, model, folder)
        run(files[0], scratch / f"warm {name}", "--direct")
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        run(genes, scratch / name, "--direct", "--workers", 1)
        ours = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        rows.append([name, *(f"{x:.1f}" for x in (ours, *theirs, sum(theirs) / ours))])
        print(Run(scratch / name).record["seconds"], file=sys.stderr)
    print_table(["Set", "Ours", "Gene trees", "wASTRAL", "Concatenation", "Ratio"], rows)


def estimated_peers(genes: Path) -> list[float]:
    """The sample's times, scaled by the bytes of the files."""
    files, sample = sorted(genes.iterdir()), genes.with_name("sample") / "fasta"
    sample.mkdir(parents=True, exist_ok=True)
    some = [Path(shutil.copy(file, sample)) for file in files[::100]]
    factor = sum(file.stat().st_size for file in files) / sum(file.stat().st_size for file in some)
    return [factor * seconds for seconds in usual_programs(some, sample, "LG+G", sample.parent)]


def large(data: Path, work: Path, scratch: Path) -> None:
    theirs = estimated_peers(genes := likelihood.as_fasta_files(data, "cynipoid-protein", work))
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    seconds, peaks = watched([*COMMAND, str(genes), "--out", str(scratch), "--workers", "2"])
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    print(Run(scratch).record["seconds"], file=sys.stderr)
    figures = seconds, cpu, sum(peaks.values()) / 1e9, *theirs, sum(theirs) / cpu
    titles = ["Seconds", "CPU", "GB", "Gene trees", "wASTRAL", "Concatenation", "Ratio of CPU"]
    print_table(titles, [[f"{figure:.1f}" for figure in figures]])


def on_each_set(
    experiment: Callable[[Path, Path], None], data: Path, work: Path, scratch: Path
) -> None:
    for name in likelihood.MODELS:
        print(name)
        (scratch / name).mkdir()
        experiment(likelihood.as_fasta_files(data, name, work), scratch / name)


def workers(genes: Path, scratch: Path) -> None:
    one, two = (run(genes, scratch / str(n), "--workers", n) for n in (1, 2))
    assert Run(scratch / "1").all_files() == Run(scratch / "2").all_files()
    print(f"One worker: {one}. Two: {two}. Ratio: {one.seconds / two.seconds:.2f}")


def rerun(source: Path, scratch: Path) -> None:
    files = sorted(source.iterdir())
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
    experiment = {"peers": against_peers, "large": large, "genes": more_genes}
    experiment |= {each.__name__: partial(on_each_set, each) for each in (workers, rerun)}
    with tempfile.TemporaryDirectory() as scratch:
        experiment[sys.argv[1]](*map(Path, (*sys.argv[2:], scratch)))
