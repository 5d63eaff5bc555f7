"""The simulated experiments. Tests run a few replicates of them, and benchmarks many."""

import os
import tempfile
import warnings
from collections import Counter

import dendropy
import numpy as np

import phyloweave
from phyloweave.api.in_memory import combine_in_memory
from phyloweave.api.objects import as_entry
from phyloweave.core.arrays import square
from phyloweave.core.distance_trees.species_tree import main_tree
from phyloweave.core.overlap import require_one_tree
from phyloweave.settings.model import RunSettings
from phyloweave.storage.formats.newick import write_newick
from phyloweave.storage.inputs.entries import Entry
from phyloweave.tasks.plan import make_plan

Errors = dict[tuple, float]
Genes = dict[str, dict[str, str]]
FIRST_SEED = 10_000
PLAIN = {"gaps": "none", "combine": "sdm", "weights": "length", "method": "mvr", "refine": "none"}
WAYS = {"plain": PLAIN | {"model": "k2p"}, "defaults": {}}
BANDS = {"95 to 100": (95, 101), "70 to 95": (70, 95), "below 70": (0, 70)}


def cpu_seconds() -> float:
    """Of this process and its children."""
    return sum(os.times()[:4])


def species_tree(entries: list[Entry], **options: object) -> str:
    """What `run` builds, without its store and its files."""
    settings = RunSettings(inputs=["."], out=".", **options)
    plan = make_plan(entries, settings, [])
    collection, combined = combine_in_memory(plan, settings, np.float32)
    require_one_tree(square(combined.layers[0].distance, len(collection.taxa)), collection.taxa)
    tree = main_tree(combined, len(collection.taxa), plan.tree_options(settings))
    return write_newick(tree, collection.taxa)


def entries_of(genes: Genes) -> list[Entry]:
    return [as_entry(gene, name, print) for name, gene in genes.items()]


def corrupt(genes: Genes, seed: int, share: float = 0.05) -> Genes:
    """A third each: misaligned over 10 to 50% of the length; another taxon's sequence with 1% of
    its sites redrawn, as from contamination; and the same with 10 to 40%, like a paralog."""
    random, result = np.random.default_rng([seed, 1]), {}
    for name, gene in genes.items():
        result[name] = dict(gene)
        for taxon in [taxon for taxon in gene if random.random() < share]:
            kind, other = random.integers(3), random.choice([t for t in gene if t != taxon])
            row = np.array(list(gene[other if kind else taxon]))
            if kind:
                redrawn = random.random(len(row)) < (0.01, random.uniform(0.1, 0.4))[kind - 1]
                row[redrawn] = random.choice(list("ACGT"), redrawn.sum())
            else:
                length = int(len(row) * random.uniform(0.1, 0.5))
                stretch = row[(start := random.integers(len(row) - length)) : start + length]
                stretch[:] = np.roll(stretch, 1)
            result[name][taxon] = "".join(row)
    return result


def errors_of(case: tuple, genes: Genes, truth: str) -> Errors:
    """None if the genes leave the taxa in separate groups, which `run` refuses."""
    entries, errors = entries_of(genes), {}
    for way, options in WAYS.items():
        start = cpu_seconds()
        try:
            tree = species_tree(entries, **options)
        except phyloweave.InputError:
            return {}
        errors[*case, way, "seconds"] = cpu_seconds() - start
        errors |= {(*case, way, m): phyloweave.compare(tree, truth)[m] for m in ("rf", "quartet")}
    return errors


def simulated(deletion: float, k: int, seed: int) -> tuple[Genes, str]:
    truth, genes, _ = phyloweave.simulate(genes=k, deletion=deletion, seed=seed)
    return dict(genes), truth


def large_matrix(taxa: int, diameter: float, seed: int) -> tuple[object, str]:
    truth, genes, _ = phyloweave.simulate(
        taxa=taxa, diameter=diameter, genes=1, sites=1000, deletion=0, seed=seed
    )
    (gene,) = genes.values()
    return phyloweave.distances(gene, model="k2p").values, truth.replace("taxon_", "")


def rf_of(matrix, truth: str, **settings: object) -> float:
    names = [f"{i + 1:0{len(str(len(matrix)))}}" for i in range(len(matrix))]
    return phyloweave.compare(phyloweave.build_tree(matrix, names=names, **settings), truth)["rf"]


def tally(deletion: float, genes: int, resample: str, seed: int, replicates: int = 100) -> Counter:
    """Branches, by measure, band of support, and whether they are right."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        made = phyloweave.simulate(folder, genes=genes, deletion=deletion, seed=seed)
        options = {"resample": resample, "bootstrap": replicates, "direct": True, "workers": 1}
        options["analysis"] = "distance"
        store = phyloweave.run(f"{folder}/genes", f"{folder}/out", **options)
        branches, taxa = store.branches, set(store.supermatrix["taxon"].values)
    branches["unflagged"] = branches["bootstrap"].where(branches["decisive_genes"] > 0)
    truth = dendropy.Tree.get(data=made.tree, schema="newick", preserve_underscores=True)
    sides = [taxa & {leaf.taxon.label for leaf in node.leaf_iter()} for node in truth]
    sides += [taxa - side for side in sides]
    return Counter(
        (measure, band, set(side.split(",")) in sides)
        for measure in ("bootstrap", "unflagged", "transfer")
        for side, value in zip(branches["taxa"].values, branches[measure].values, strict=True)
        for band, (low, high) in BANDS.items()
        if low <= value < high
    )
