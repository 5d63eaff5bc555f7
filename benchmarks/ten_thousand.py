"""Thousands of taxa: how the default run grows, and its trees beside those of other programs.

    ten_thousand.py FOLDER growth 1000 4000 10000
    ten_thousand.py FOLDER ferns | salamanders | wol | wol 1000
    ten_thousand.py FOLDER agreement

`ferns` needs VeryFastTree, `salamanders` IQ-TREE 2, and `wol` with a number of taxa
wASTRAL and, as ASTRID_PYTHON, an interpreter that has the `asterid` package. The real sets are
looked for in PHYLOWEAVE_DATA. The peers' results in FOLDER are used again; ours are not.
"""

import csv
import json
import os
import resource
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path
from typing import Any

import numpy as np

import peers
import phyloweave
from costs import cpu_seconds, of_process
from gene_trees import ASTRID
from phyloweave.core.blocks import LocalBlocks
from phyloweave.core.concatenation.block import Block
from phyloweave.core.concatenation.fitting import fit_all
from phyloweave.core.concatenation.passes import SitePasses
from phyloweave.core.concatenation.phylogram import Phylogram
from phyloweave.core.concatenation.visit import as_partition
from phyloweave.core.likelihood.models import models_of_text
from phyloweave.core.likelihood.patterns import site_patterns
from phyloweave.core.trees.gene_tree import GeneTree, in_taxon_order, unrooted, with_leaves
from phyloweave.core.trees.polytomies import resolved_like
from phyloweave.core.trees.splits import lower_side
from phyloweave.core.trees.tree import clades, leaf_ranges
from phyloweave.results.trees import from_cell
from phyloweave.storage.formats.newick import read_newick, write_newick
from tests.helpers import read_fasta

DATA = Path(os.environ.get("PHYLOWEAVE_DATA", "../shared/data"))
FASTTREE = "VeryFastTree", "-nt", "-gtr", "-nosupport", "-threads", "1", "-ext", "AVX2"
GTR = "GTR{1.5,5,0.4,1.2,6}+F{0.29,0.2,0.22,0.29}+G4{0.8}"
SEED = 2  # The methods were tuned on 1.


def ours(genes: Path, out: Path, *options: object) -> dict[str, Any]:
    """The record of a fresh run on two workers, with what it cost."""
    shutil.rmtree(out, ignore_errors=True)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = sys.executable, "-m", "phyloweave", "run", genes, "--out", out, "--workers", 2
    with out.with_suffix(".log").open("w") as log:
        cost = of_process(*command, *options, stderr=log)
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    print(f"{out.name}: {cost}, {cpu:.0f} CPU s", flush=True)
    return dict(json.loads((out / "run.json").read_text()), cpu=cpu)


def rf(tree: Path | str, reference: Path) -> str:
    return f"RF {phyloweave.compare(tree, reference)['rf']:.3f}"


def unpacked(name: str, folder: Path) -> Path:
    (archive,) = (DATA / name).glob("*.tar.xz")
    with tarfile.open(archive) as files:
        files.extractall(folder / name, filter="data")
    return next(path for path in (folder / name).glob("gene*") if path.is_dir())


def tree_in(path: Path) -> GeneTree:
    (tree,) = read_newick(path.read_text())
    assert isinstance(tree, GeneTree)
    return tree


def verdicts(out: Path, reference: Path) -> str:
    """The share of the branches that are supported, and of those that the reference has."""
    csv.field_size_limit(1 << 30)
    rows = {
        k: list(csv.DictReader((out / f"{k}.tsv").open(), delimiter="\t"))
        for k in ("taxa", "branches")
    }
    judged = [
        r["taxon"] for r in rows["taxa"] if "unplaced" not in r["flaw"] and "rogue" not in r["flaw"]
    ]
    taxa, theirs = [row["taxon"] for row in rows["taxa"]], tree_in(reference)
    place, shared = {taxon: at for at, taxon in enumerate(taxa)}, set(judged) & set(theirs.names)
    bits = np.array([place[name] + 1 if name in shared else 0 for name in theirs.names])
    *sides, present = (mask >> 1 for mask in clades(theirs.tree, bits))
    splits = {lower_side(side, present) for side in sides}
    cells = [row["taxa"] for row in rows["branches"] if row["verdict"] == "supported"]
    own = (sum(1 << at for at in from_cell(cell, taxa)) for cell in cells)
    right = np.mean([lower_side(side, present) in splits for side in own])
    return (
        f"{len(cells) / len(rows['branches']):.1%} supported, {right:.1%} of them in the reference"
    )


def simulated(folder: Path, taxa: int, **options: Any) -> Path:
    place = folder / "-".join(map(str, ["yule", taxa, *options.values()]))
    if not place.exists():
        phyloweave.simulate(
            place, taxa=taxa, genes=20, diameter=0.5, deletion=0.3, seed=SEED, **options
        )
    return place


def growth(folder: Path, *sizes: str) -> None:
    """On 20 DNA genes of 200 to 1,000 sites, each without 30% of the taxa."""
    for taxa in map(int, sizes):
        made, out = simulated(folder, taxa), folder / f"out-{taxa}"
        ours(made / "genes", out)
        print(f"  {rf(out / 'species.nwk', made / 'true.nwk')}; {verdicts(out, made / 'true.nwk')}")


def agreement(folder: Path) -> None:
    """Both sets of methods on 400 taxa, with and without lineage sorting."""
    for options in ({}, {"coalescent_units": 30}):
        made = simulated(folder, 400, **options)
        for way in ("no", "yes"):
            record = ours(
                made / "genes", out := folder / f"large-{way}", "--large-tree", way, "--direct"
            )
            trees = (f"{k} {rf(out / f'{k}.nwk', made / 'true.nwk')}" for k in record["scores"])
            print(f"  {', '.join(trees)}; {verdicts(out, made / 'true.nwk')}")
        print(" ", rf(folder / "large-no" / "species.nwk", folder / "large-yes" / "species.nwk"))


def fasttree(genes: Path) -> peers.Found:
    joined, tree = genes.with_name("joined.fasta"), genes.with_name("fasttree.nwk")
    took = tree.with_suffix(".seconds")
    if not took.exists():
        peers.write_joined([file.read_text() for file in sorted(genes.iterdir())], joined)
        took.write_text(str(cpu_seconds(*FASTTREE, "-out", tree, joined)))
    return peers.Found(tree, float(took.read_text()))


def ferns(folder: Path) -> None:
    genes, reference = unpacked("ferns-6235", folder), DATA / "ferns-6235" / "reference.nwk"
    theirs, record = fasttree(genes), ours(genes, out := folder / "out-ferns")
    print(f"  {rf(out / 'concatenation.nwk', reference)}; {verdicts(out, reference)}")
    print(f"  stages in seconds: {record['seconds']}")
    print(f"VeryFastTree: {theirs.cpu_seconds:.0f} CPU s, {rf(theirs.tree, reference)}")
    likelihoods(genes, out / "concatenation.nwk", theirs.tree)


def likelihoods(genes: Path, *files: Path) -> None:
    """By our kernels, on the genes as they came. They share one GTR matrix and each tree's best
    lengths, and have their own rates and gamma shapes. Polytomies are resolved as in the first.
    """
    trees, partitions = [unrooted(in_taxon_order(tree_in(file))) for file in files], []
    taxa, rank = sorted(tree_in(files[0]).names), leaf_ranges(trees[0])[0]
    for rows in map(read_fasta, sorted(genes.iterdir())):
        letters = np.array([np.frombuffer(row.upper().encode(), np.uint8) for row in rows.values()])
        patterns = site_patterns(letters, "dna")
        (model,) = models_of_text(GTR, [patterns])
        partitions.append([as_partition(patterns, np.searchsorted(taxa, [*rows]), model, rank)])
    block, count = Block(partitions), len(partitions)
    passes = SitePasses(
        LocalBlocks([lambda: block]), [slice(0, count)], np.ones(count, int), 1, True
    )
    for file, tree in zip(files, trees, strict=True):
        binary = resolved_like(tree, trees[0])
        start = Phylogram.hung(binary._replace(length=np.fmax(binary.length, 1e-5)))
        fit = fit_all(passes, start, passes.first_rates(np.ones(count))[0], enough=20)
        print(f"{file.name}: log likelihood {fit.log_likelihood:,.0f}", flush=True)


def salamanders(folder: Path) -> None:
    genes = unpacked("salamander-patchy", folder)
    reference, theirs = (
        DATA / "salamander-patchy" / "reference.nwk",
        peers.concatenation(genes, "GTR+G"),
    )
    ours(genes, out := folder / "out-salamanders", "--outgroup", "Latimeria_chalumnae")
    print(f"  {rf(out / 'concatenation.nwk', reference)}; {verdicts(out, reference)}")
    print(f"IQ-TREE: {theirs.cpu_seconds:.0f} CPU s, {rf(theirs.tree, reference)}")


def wol(folder: Path, taxa: str = "") -> None:
    """All its taxa, or so many at random beside the peers. All get the score that ours does."""
    genes, reference = (
        unpacked("wol-10575-trees", folder),
        DATA / "wol-10575-trees" / "reference.nwk",
    )
    if not taxa:
        ours(genes, out := folder / "out-wol")
        print(f"  {rf(out / 'species.nwk', reference)}; {verdicts(out, reference)}")
        return
    trees = some_taxa(genes, tree_in(reference).names, int(taxa))
    astrid = subprocess.check_output([os.environ["ASTRID_PYTHON"], "-c", ASTRID, trees], text=True)
    trees.with_suffix(".astrid").write_text(astrid.split()[-1])
    theirs = aster(trees)
    record = ours(trees, out := folder / f"out-wol-{taxa}", "--direct")
    print(f"  quartet score {record['quartet_score']:,.0f}, {rf(out / 'species.nwk', reference)}")
    for name, tree, seconds in (
        ("ASTRID", trees.with_suffix(".astrid"), float(astrid.split()[-2])),
        ("wASTRAL", theirs.tree, theirs.cpu_seconds),
    ):
        scored = phyloweave.score(tree, trees, folder / f"{name}-{taxa}", bootstrap=0, direct=True)
        score = scored.record["quartet_score"]
        print(f"{name}: {seconds:.0f} CPU s, quartet score {score:,.0f}, {rf(tree, reference)}")


def some_taxa(genes: Path, names: list[str], count: int) -> Path:
    kept = np.random.default_rng(SEED).permutation(sorted(names))[:count]
    trees = (tree_in(file) for file in sorted(genes.iterdir()))
    pruned = [with_leaves(gene, np.isin(gene.names, kept)) for gene in trees]
    path = genes.with_name(f"trees-{count}.nwk")
    path.write_text("".join(f"{write_newick(gene.tree, gene.names)}\n" for gene in pruned))
    return path


def aster(trees: Path) -> peers.Found:
    """These trees have no supports, so their quartets are weighted by length alone, as ours are."""
    tree, took = trees.with_suffix(".wastral"), trees.with_suffix(".seconds")
    if not took.exists():
        took.write_text(str(cpu_seconds("wastral", "--mode", 3, "-u", 0, "-i", trees, "-o", tree)))
    return peers.Found(tree, float(took.read_text()))


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(exist_ok=True)
    ways = growth, agreement, ferns, salamanders, wol
    {way.__name__: way for way in ways}[sys.argv[2]](Path(sys.argv[1]), *sys.argv[3:])
