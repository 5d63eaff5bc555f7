"""The experiments of Vinh & von Haeseler (2005), BMC Bioinformatics 6:92.

`python benchmarks/vinh_von_haeseler.py tables3+5|tables4+6|figure3 [REPLICATES]` prints mean RF
distances to the true tree. Each replicate is one alignment of 1,000 sites under K2P, on a Yule
tree with exponential branches. The tables have 1,000 or 5,000 taxa, without and with BNNI.
"""

import sys
from functools import partial

from experiments import estimate, print_table, replicated
from tests.protocols import Errors, large_matrix, rf_of

METHODS, DIAMETERS = ("nj", "bionj", "gme", "bme", "stc"), (0.1, 0.5, 1.0, 1.5)
REPRESENTATIVES, SIZES = (1, 2, 3, 5, 10, 20, 50, 100), (96, 500, 1000)


def one_of_tables(taxa: int, seed: int) -> Errors:
    errors = {}
    for diameter in DIAMETERS:
        matrix, truth = large_matrix(taxa, diameter, seed)
        for refine in ("none", "nni"):
            for method in METHODS:
                errors[refine, diameter, method] = rf_of(
                    matrix, truth, method=method, refine=refine
                )
    return errors


def one_of_figure(seed: int) -> Errors:
    errors = {}
    for taxa in SIZES:
        matrix, truth = large_matrix(taxa, 1.0, seed)
        for k in REPRESENTATIVES:
            errors[taxa, k] = rf_of(matrix, truth, method="stc", representatives=k)
    return errors


def tables(taxa: int, replicates: int) -> None:
    errors = replicated(partial(one_of_tables, taxa), range(replicates))
    for refine in ("none", "nni"):
        means = {d: {m: errors[refine, d, m].mean() for m in METHODS} for d in DIAMETERS}
        rows = (
            [
                d,
                *(estimate(errors[refine, d, method]) for method in METHODS),
                f"{own['stc'] / own['nj']:.3f}",
                f"{max(own.values()) - min(own.values()):.4f}",
            ]
            for d, own in means.items()
        )
        print_table([f"Diameter, refined by {refine}", *METHODS, "stc / nj", "range"], rows)


def figure3(replicates: int = 10) -> None:
    errors = replicated(one_of_figure, range(replicates))
    rows = ([k, *(estimate(errors[taxa, k]) for taxa in SIZES)] for k in REPRESENTATIVES)
    print_table(["k", *(f"{taxa:,} taxa" for taxa in SIZES)], rows)


if __name__ == "__main__":
    experiment = {
        "tables3+5": lambda replicates=60: tables(1000, replicates),
        "tables4+6": lambda replicates=3: tables(5000, replicates),
        "figure3": figure3,
    }[sys.argv[1]]
    experiment(*map(int, sys.argv[2:]))
