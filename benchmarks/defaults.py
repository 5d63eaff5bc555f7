"""The default settings against the published method, and against maximum likelihood.

`python benchmarks/defaults.py protocol|corrupted|likelihood [REPLICATES]` uses the 48-taxon
protocol of `phyloweave simulate`. The defaults were chosen on seeds below 1,000; these start at
10,000. `python benchmarks/defaults.py real DATA` uses public collections, and also turns off one
part of the defaults at a time.
"""

import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.stats import ttest_rel

import phyloweave
from experiments import estimate, print_table, replicated
from phyloweave.settings.model import RunSettings
from phyloweave.storage.inputs.entries import scan
from phyloweave.storage.inputs.listing import list_inputs
from phyloweave.tasks.plan import choose_genes
from tests.helpers import write_genes
from tests.protocols import (
    FIRST_SEED,
    PLAIN,
    WAYS,
    Errors,
    corrupt,
    cpu_seconds,
    errors_of,
    simulated,
    species_tree,
)

SETTINGS = ((0.25, 2), (0.25, 10), (0.25, 20), (0.75, 2), (0.75, 10), (0.75, 20))
HEADLINE, MEASURES = ((0.25, 10), (0.75, 20)), ("rf", "quartet")
SETS = (
    "notothenioid-dna",
    "romalea-dna",
    "romalea-dna-raw",
    "zygomycete-protein",
    "cynipoid-protein",
)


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
        entries, _ = choose_genes(scan(files, keep=math.inf), RunSettings(inputs=["."], out="."))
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
