"""What linked genes and odd composition do to the tree, the verdicts and gene flow.

    python benchmarks/biases.py SIMULATOR WORK [FIRST_SEED SEEDS [CONDITION ...]]

SIMULATOR writes a folder with `genes`, `true.nwk` and `bias.json`.
"""

import json
import sys
from functools import partial

import numpy as np

from experiments import print_table
from species_trees import quietly, simulated
from tests.naive.trees import splits_of_newick
from verdicts import each_seed

FIRST_SEED = 60_000
CONDITIONS = ("linked", "unlinked", "composition", "even")
COLUMNS = ("Wrong branches", "Supported", "Of those, wrong", "Runs with gene flow", "With a group")
COLUMNS += ("Linked genes found", "Others taken", "Branches mended")


def one(simulator: str, work: str, condition: str, seed: int) -> list[int]:
    folder = simulated(simulator, work, condition, seed)
    store = quietly(folder / "genes", folder / "out")
    taxa = frozenset(store.taxa["taxon"].values.tolist())
    true = set(splits_of_newick((folder / "true.nwk").read_text()))
    sides = [frozenset(cell.split(",")) for cell in store.branches["taxa"].values]
    is_wrong = np.array([true.isdisjoint((side, taxa - side)) for side in sides])
    is_supported = store.branches["verdict"].values == "supported"
    linked = set(json.loads((folder / "bias.json").read_text())["linked"])
    found = set(store.genes["gene"].values[store.genes["locus"].values != ""])
    return [
        *(flags.sum() for flags in (is_wrong, is_supported, is_wrong & is_supported)),
        bool(store.record["gene_flow"]),
        bool(found),
        len(found & linked),
        len(found - linked),
        (store.record["composition"] or {"mended": 0})["mended"],
    ]


def main(
    simulator: str, work: str, first: int = FIRST_SEED, seeds: int = 20, *conditions: str
) -> None:
    rows = [
        [
            condition,
            *np.sum(each_seed(partial(one, simulator, work, condition), first, seeds), axis=0),
        ]
        for condition in conditions or CONDITIONS
    ]
    print_table([f"Sums of {seeds} runs", *COLUMNS], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
