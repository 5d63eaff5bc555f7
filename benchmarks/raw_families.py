"""Families as they come, with paralogs or unaligned, beside ASTRAL-Pro 3 and MAFFT.

    python benchmarks/raw_families.py paralogs SIMULATOR WORK [FIRST_SEED SEEDS]
    python benchmarks/raw_families.py aligners WORK [FIRST_SEED SEEDS]
    python benchmarks/raw_families.py yeasts|more DATA WORK

`paralogs` gives ASTRAL-Pro our likelihood trees of the whole families. `aligners` gives the default
MAFFT's default alignments of the same genes, and tries masking and dropping short sequences.
`yeasts` times `fungi16-multicopy`, in CPU seconds. `more` runs a quarter of `cynipoid-unaligned`,
and all of it, as flows.
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

import phyloweave
from experiments import print_table
from large_run import watched
from likelihood import unpacked
from species_trees import print_verdicts, quietly, simulated, verdict_counts
from tests.helpers import Run, write_genes
from tests.protocols import cpu_seconds
from three_trees import COMMAND, run

FIRST_SEED = 30_000
CONDITIONS = ("few-copies", "many-copies", "turnover", "polyploid")
UNALIGNED = {
    "protein": {"model": "lg", "diameter": 4, "sites": "100-300"},
    "DNA": {"model": "hky", "diameter": 1, "sites": "200-600"},
    "fragments": {"model": "lg", "diameter": 2, "sites": "100-300", "gaps": 0.4},
}
SHARED = {"taxa": 30, "genes": 20, "gamma": 1, "indels": 0.05, "coalescent_units": 30}


def astral_pro(trees: Path, out: Path) -> Path:
    subprocess.run(["astral-pro3", "-i", trees, "-o", out], check=True, capture_output=True)
    return out


def mafft(file: Path, folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    done = subprocess.run(["mafft", "--anysymbol", file], check=True, capture_output=True)
    (folder / file.name).write_bytes(done.stdout)
    return folder / file.name


def one_with_paralogs(simulator: str, work: str, case: tuple[str, int]) -> dict[str, float]:
    folder, pattern = simulated(simulator, work, *case), {"taxon_pattern": "^([^@]+)@"}
    if not (theirs := folder / "astral-pro.nwk").exists():
        whole = {"paralogs": "keep", "analysis": "coalescent", "gene_trees": True, "bootstrap": 0}
        quietly(folder / "genes", folder / "whole", **pattern, **whole)
        astral_pro(folder / "whole" / "gene_trees.nwk", theirs)
    store = quietly(folder / "genes", folder / "out", **pattern)
    trees = store.trees | {
        "default": store.tree,
        "ASTRAL-Pro": re.sub(r":-?nan", "", theirs.read_text()),
    }
    (folder / "verdicts.json").write_text(
        json.dumps(verdict_counts(store, truth := (folder / "true.nwk").read_text()))
    )
    return {name: phyloweave.compare(tree, truth)["rf"] for name, tree in trees.items()}


def without_short(rows: dict[str, str]) -> dict[str, str]:
    half = max(map(len, rows.values())) / 2
    return {label: row for label, row in rows.items() if len(row) >= half}


def one_unaligned(work: str, case: tuple[str, int]) -> dict[str, float]:
    if not (folder := Path(work, "{}{}".format(*case))).exists():
        made = phyloweave.simulate(folder, seed=case[1], **SHARED, **UNALIGNED[case[0]])
        write_genes({k: without_short(rows) for k, rows in made.genes.items()}, folder / "long")
        for file in (folder / "genes").iterdir():
            mafft(file, folder / "mafft")
    ways = {
        "default": ("genes", {}),
        "from MAFFT": ("mafft", {}),
        "masked": ("genes", {"gaps": "reap"}),
        "without short sequences": ("long", {}),
    }
    trees = {
        k: quietly(folder / at, folder / "out" / k, bootstrap=0, **how).tree
        for k, (at, how) in ways.items()
    }
    return {name: phyloweave.compare(t, folder / "true.nwk")["rf"] for name, t in trees.items()}


def tabulate(one: Callable, conditions: tuple[str, ...], first: int, seeds: int) -> None:
    """The mean RF distances, with the standard error of each mean's excess over the default's."""
    cases = list(product(conditions, range(int(first), int(first) + int(seeds))))
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(one, cases))
    errors = {k: np.reshape([r[k] for r in results], (len(conditions), -1)) for k in results[0]}
    rows = []
    for name, own in errors.items():
        error = (own - errors["default"]).std(ddof=1) / np.sqrt(own.size)
        rows.append([name, *(f"{x:.3f}" for x in (*own.mean(1), own.mean(), error))])
    print_table(["", *conditions, "Mean", "Standard error"], rows)


def paralogs(simulator: str, work: str, first: int = FIRST_SEED, seeds: int = 8) -> None:
    tabulate(partial(one_with_paralogs, simulator, work), CONDITIONS, first, seeds)
    cases = product(CONDITIONS, range(int(first), int(first) + int(seeds)))
    print_verdicts(
        [json.loads(Path(work, f"{c}{s}", "verdicts.json").read_text()) for c, s in cases]
    )


def aligners(work: str, first: int = FIRST_SEED, seeds: int = 6) -> None:
    tabulate(partial(one_unaligned, work), tuple(UNALIGNED), first, seeds)


def timed(work: Callable[[], object]) -> float:
    start = cpu_seconds()
    work()
    return cpu_seconds() - start


def ours(genes: Path, out: Path) -> float:
    """The kernels must have been compiled by an earlier run."""
    shutil.rmtree(out, ignore_errors=True)
    seconds = timed(lambda: run(genes, out, "--direct", "--workers", 1))
    print(Run(out).record["seconds"], file=sys.stderr)
    return seconds


def yeasts(data: str, work: str) -> None:
    source, folder = Path(data, "fungi16-multicopy"), Path(work, "yeasts")
    seconds, plain = ours(source / "trees.nwk.gz", folder), folder.with_suffix(".nwk")
    plain.write_bytes(subprocess.check_output(["gzip", "-dc", source / "trees.nwk.gz"]))
    theirs = timed(lambda: astral_pro(plain, folder / "theirs.nwk"))
    others = (folder / "theirs.nwk", source / "reference.nwk")
    rf = [phyloweave.compare(folder / "species.nwk", tree)["rf"] for tree in others]
    titles = ["Our seconds", "ASTRAL-Pro's", "Ratio", "RF to it", "RF to the published tree"]
    print_table(titles, [[f"{x:.2f}" for x in (seconds, theirs, theirs / seconds, *rf)]])


def more(data: str, work: str) -> None:
    rows, files = [], unpacked(Path(data), "cynipoid-unaligned", Path(work))
    for some in (files[::4], files):
        with tempfile.TemporaryDirectory() as out:
            _, peaks = watched([*COMMAND, *map(str, some), "--out", out, "--workers", "2"])
            stages = json.loads(Path(out, "run.json").read_text())["seconds"]
        figures = stages["alignment"], sum(stages.values()), max(peaks.values()) / 1e9
        rows.append([len(some), *(f"{figure:.1f}" for figure in figures)])
    print_table(["Genes", "Aligning", "All stages", "Largest process, GB"], rows)


if __name__ == "__main__":
    {each.__name__: each for each in (paralogs, aligners, yeasts, more)}[sys.argv[1]](*sys.argv[2:])
