"""The experiments of Criscuolo & Gascuel (2008), BMC Bioinformatics 9:166.

`python benchmarks/criscuolo_gascuel.py figure1|table1|table2|table3 [REPLICATES]` prints mean
quartet distances to the true tree. FITCH is PHYLIP's, with its defaults and no weight on holes.
The high-level combination takes each gene's tree from IQ-TREE's fast search, under the true model.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import phyloweave
from experiments import estimate, print_table, replicated, sign_test
from phyloweave.core.overlap import connected_groups
from tests.helpers import write_genes
from tests.protocols import Errors, Genes

STARRED = ("nj", "bionj", "mvr")
CANDIDATES = {"s = 1": 1, "s = 2": 2, "s = 5": 5, "s = 15": 15, "all": 75 * 74 // 2}
MISSING, DELETIONS, GENES = (0.01, 0.05, 0.1, 0.2, 0.3), (0.25, 0.75), (2, 10, 20)
FITCH_REPLICATES, LIKELIHOOD_REPLICATES = 8, 60  # These take seconds each.


def fitch(matrix: xr.DataArray) -> str:
    """A missing distance is one that was measured zero times."""
    names, known = matrix.taxon.values.tolist(), ~np.isnan(matrix.values)
    cells = np.char.add(
        np.char.mod("%.9f", np.nan_to_num(matrix.values)), np.where(known, " 1", " 0")
    )
    rows = "".join(f"{name:10} {' '.join(row)}\n" for name, row in zip(names, cells, strict=True))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "infile").write_text(f"{len(names)}\n{rows}")
        subprocess.run(
            ["phylip", "fitch"], input=b"S\nY\n", cwd=folder, check=True, capture_output=True
        )
        return Path(folder, "outtree").read_text().replace("\n", "")


def likelihood_matrices(genes: Genes) -> list[xr.DataArray]:
    """The path lengths of each gene's maximum-likelihood tree."""
    with tempfile.TemporaryDirectory() as folder:
        write_genes(genes, Path(folder, "genes"))
        command = "iqtree2 -S genes -m K2P{4} --fast --keep-ident --seed 1 --quiet --prefix out"
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
        trees = Path(folder, "out.treefile").read_text().split()
    return [
        phyloweave.distances(tree).assign_attrs(length=len(next(iter(gene.values()))))
        for tree, gene in zip(trees, genes.values(), strict=True)
    ]


def error(tree: object, truth: str) -> float:
    return phyloweave.compare(tree, truth)["quartet"]


def one_additive(seed: int) -> Errors:
    """The paper's tree of 75 mammals is not at hand, so each replicate draws its own."""
    truth = phyloweave.simulate(taxa=75, seed=seed).tree
    whole, errors = phyloweave.distances(truth), {}
    luck = np.triu(np.random.default_rng(seed).random(whole.shape), 1)
    for share in MISSING:
        holed = whole.where((luck + luck.T > share) | np.eye(75, dtype=bool))
        for label, s in CANDIDATES.items():
            tree = phyloweave.build_tree(holed, method="bionj", candidates=s)
            errors[share, label] = error(tree, truth)
        if seed < FITCH_REPLICATES and share == 0.3:
            errors[share, "fitch"] = error(fitch(holed), truth)
    return errors


def by_method(matrices: list[xr.DataArray], truth: str, seed: int) -> dict[str, float]:
    """As in the paper, taxa that no gene links to the rest are left out."""
    combined = phyloweave.combine(matrices, combine="sdm", weights="length")
    linked = connected_groups(combined.distance.values)[0]
    combined = combined.isel(taxon=linked, other_taxon=linked)
    trees = {name: phyloweave.build_tree(combined, method=name) for name in STARRED}
    trees |= {"fitch": fitch(combined.distance)} if seed < FITCH_REPLICATES else {}
    return {method: error(tree, truth) for method, tree in trees.items()}


def matrices_of(genes: Genes, high: bool) -> list[xr.DataArray]:
    if high:
        return likelihood_matrices(genes)
    return [phyloweave.distances(gene, model="k2p") for gene in genes.values()]


def one_uniform(high: bool, seed: int) -> Errors:
    """The smaller collections are the first genes of the largest."""
    errors = {}
    for deletion in DELETIONS:
        truth, genes, _ = phyloweave.simulate(genes=max(GENES), deletion=deletion, seed=seed)
        matrices = matrices_of(genes, high)
        for k in GENES:
            errors |= {(deletion, k, m): e for m, e in by_method(matrices[:k], truth, seed).items()}
    return errors


def one_uneven(seed: int) -> Errors:
    truth, genes, _ = phyloweave.simulate(taxa=69, genes=254, deletion=0.84, uneven=True, seed=seed)
    return {
        (level, method): value
        for level in ["medium"] + ["high"] * (seed < LIKELIHOOD_REPLICATES)
        for method, value in by_method(matrices_of(genes, level == "high"), truth, seed).items()
    }


def figure1(replicates: int = 100) -> None:
    errors, columns = replicated(one_additive, range(replicates)), [*CANDIDATES, "fitch"]
    rows = (
        [f"{share:.0%}"]
        + [estimate(errors[share, c], 1000, 2) if (share, c) in errors else "" for c in columns]
        + [sign_test(errors[share, "s = 15"], errors[share, c]) for c in ("s = 1", "all")]
        for share in MISSING
    )
    print_table(["Missing (errors in thousandths)", *columns, "15 : 1", "15 : all"], rows)


def table(one, replicates: int) -> None:
    """FITCH has only the first replicates, so it is shown by how much it exceeds MVR* on those."""
    errors = replicated(one, range(replicates))
    rows = (
        [", ".join(map(str, case))]
        + [estimate(errors[*case, method], digits=4) for method in STARRED]
        + [sign_test(errors[*case, "mvr"], errors[*case, other]) for other in STARRED[:2]]
        + [estimate(errors[*case, "fitch"] - errors[*case, "mvr"], digits=4)]
        for case in dict.fromkeys(key[:-1] for key in errors)
    )
    print_table(["", *STARRED, "mvr : nj", "mvr : bionj", "fitch - mvr"], rows)


if __name__ == "__main__":
    experiment = {
        "figure1": figure1,
        "table1": lambda replicates=200: table(partial(one_uniform, False), replicates),
        "table2": lambda replicates=LIKELIHOOD_REPLICATES: table(
            partial(one_uniform, True), replicates
        ),
        "table3": lambda replicates=300: table(one_uneven, replicates),
    }[sys.argv[1]]
    experiment(*map(int, sys.argv[2:]))
