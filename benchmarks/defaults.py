"""The default settings against the published method, and against maximum likelihood.

`python benchmarks/defaults.py protocol|corrupted|likelihood [REPLICATES]` uses the 48-taxon
protocol of `phyloweave simulate`. The defaults were chosen on seeds below 1,000; these start at
10,000. `python benchmarks/defaults.py real DATA` uses public collections, and also turns off one
part of the defaults at a time.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.stats import ttest_rel

import phyloweave
from experiments import Errors, Genes, estimate, print_table, replicated, write_genes
from phyloweave._api.objects import as_entry
from phyloweave.core._arrays import square
from phyloweave.core._overlap import require_one_tree
from phyloweave.core._recipe import main_tree
from phyloweave.flows._in_memory import combine_in_memory
from phyloweave.flows._plan import choose_genes, make_plan
from phyloweave.flows._settings import RunSettings
from phyloweave.storage._entries import Entry, scan
from phyloweave.storage._formats.newick import write_newick
from phyloweave.storage._listing import list_inputs

FIRST_SEED = 10_000
PLAIN = {"gaps": "none", "combine": "sdm", "weights": "length", "method": "mvr", "refine": "none"}
WAYS = {"plain": PLAIN | {"model": "k2p"}, "defaults": {}}
SETTINGS = ((0.25, 2), (0.25, 10), (0.25, 20), (0.75, 2), (0.75, 10), (0.75, 20))
HEADLINE, MEASURES = ((0.25, 10), (0.75, 20)), ("rf", "quartet")
SETS = (
    "notothenioid-dna",
    "romalea-dna",
    "romalea-dna-raw",
    "zygomycete-protein",
    "cynipoid-protein",
)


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
        errors |= {(*case, way, m): phyloweave.compare(tree, truth)[m] for m in MEASURES}
    return errors


def simulated(deletion: float, k: int, seed: int) -> tuple[Genes, str]:
    truth, genes, _ = phyloweave.simulate(genes=k, deletion=deletion, seed=seed)
    return dict(genes), truth


def one_clean(seed: int) -> Errors:
    return {k: v for case in SETTINGS for k, v in errors_of(case, *simulated(*case, seed)).items()}


def one_corrupted(seed: int) -> Errors:
    errors = {}
    for case in HEADLINE:
        genes, truth = simulated(*case, seed)
        clean, dirty = errors_of(case, genes, truth), errors_of(case, corrupt(genes, seed), truth)
        errors |= {key: dirty[key] - clean[key] for key in dirty if key in clean}
    return errors


def one_likelihood(seed: int) -> Errors:
    """IQ-TREE has the true model, and a rate for each gene."""
    errors = {}
    for case in HEADLINE:
        genes, truth = simulated(*case, seed)
        errors_of(case, genes, truth)  # loads the kernels
        with tempfile.TemporaryDirectory() as folder:
            write_genes(genes, Path(folder, "genes"))
            start, command = cpu_seconds(), "iqtree2 -p genes -m K2P --seed 1 --prefix out"
            subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
            errors[*case, "IQ-TREE", "seconds"] = cpu_seconds() - start
            found = phyloweave.compare(Path(folder, "out.treefile"), truth)
        errors |= {(*case, "IQ-TREE", m): found[m] for m in MEASURES} | errors_of(
            case, genes, truth
        )
    return errors


def paired(one, cases, replicates: int) -> None:
    errors, rows = replicated(one, range(FIRST_SEED, FIRST_SEED + replicates)), []
    for case in cases:
        for measure in MEASURES:
            plain, ours = (errors[*case, way, measure] for way in WAYS)
            plain, ours = plain[~np.isnan(plain)], ours[~np.isnan(ours)]
            share = ours.mean() / plain.mean()
            error = (ours - share * plain).std(ddof=1) / np.sqrt(len(ours)) / plain.mean()
            row = [f"{case[0]:.0%}, {case[1]}", len(ours), measure]
            row += [
                estimate(plain, digits=4),
                estimate(ours, digits=4),
                f"{share:.2f} ± {error:.2f}",
            ]
            rows.append([*row, f"{ttest_rel(ours, plain).pvalue:.1g}"])
    print_table(["Deletion, genes", "Replicates", "", *WAYS, "Ratio", "p"], rows)


def likelihood(replicates: int = 12) -> None:
    errors = replicated(one_likelihood, range(FIRST_SEED, FIRST_SEED + replicates))
    rows = (
        [
            f"{case[0]:.0%}, {case[1]}",
            way,
            *(estimate(errors[*case, way, m]) for m in (*MEASURES, "seconds")),
        ]
        for case in HEADLINE
        for way in (*WAYS, "IQ-TREE")
    )
    print_table(["Deletion, genes", "", *MEASURES, "seconds"], rows)


def real(data: str) -> None:
    ways = {"defaults": {}, "plain": PLAIN | {"gamma": "none"}}
    ways |= {
        f"--{k} {v}": {k: v}
        for k, v in (("gaps", "reap"), ("gamma", "none"), ("outliers", "keep"), ("refine", "nni"))
    }
    found = {way: [] for way in ways}
    for name in SETS:
        files = list_inputs([str(Path(data, name, "genes.tar.gz"))])
        entries, _ = choose_genes(scan(files, keep=True), RunSettings(inputs=["."], out="."))
        for way, options in ways.items():
            tree = species_tree(entries, **options)
            found[way].append(phyloweave.compare(tree, Path(data, name, "reference.nwk"))["rf"])
    rows = (
        [way, *(f"{rf:.2f}" for rf in own), f"{np.mean(own):.3f}"] for way, own in found.items()
    )
    print_table(["", *SETS, "Mean"], rows)


if __name__ == "__main__":
    experiment = {
        "protocol": lambda replicates=300: paired(one_clean, SETTINGS, replicates),
        "corrupted": lambda replicates=200: paired(one_corrupted, HEADLINE, replicates),
        "likelihood": likelihood,
        "real": real,
    }[sys.argv[1]]
    experiment(*(int(word) if word.isdigit() else word for word in sys.argv[2:]))
