"""What poor samples do to the tree and to gene flow, and whether they are named.

    python benchmarks/samples.py SIMULATOR WORK [FIRST_SEED SEEDS [CONDITION ...]]

SIMULATOR writes a folder with `genes`, `true.nwk` and `flaws.json`.
"""

import json
import sys
from functools import partial
from pathlib import Path

import numpy as np

import phyloweave
from experiments import print_table
from species_trees import quietly, simulated
from tests.naive.trees import robinson_foulds
from verdicts import each_seed, events_of, is_right

FIRST_SEED = 50_000
CONDITIONS = ("clean", "fragments", "errors", "poor", "stretches", "contaminated", "poor+flow")
COLUMNS = ("RF", "Coalescent RF", "Any event", "First is right", "Foreign masked", "Sound masked")
COLUMNS += ("Sources named", "Wrongly named")


def masked_shares(store: phyloweave.Store, spoiled: list, folder: Path) -> tuple[float, float]:
    """Those of the foreign residues, and of the others."""

    def residues(rows) -> set:
        return {(gene, taxon, at) for gene, taxon, first, end in rows for at in range(first, end)}

    table = store.masked.to_pandas()
    masked = residues(zip(table.gene, table.taxon, table.start - 1, table.end, strict=True))
    foreign = residues(spoiled)
    lines = (line for file in folder.iterdir() for line in file.read_text().split()[1::2])
    total = sum(len(line.replace("-", "")) for line in lines)
    found = len(masked & foreign) / len(foreign) if foreign else np.nan
    return found, len(masked - foreign) / (total - len(foreign))


def one(simulator: str, work: str, condition: str, seed: int) -> list[float]:
    folder = simulated(simulator, work, condition, seed)
    store, true = quietly(folder / "genes", folder / "out"), (folder / "true.nwk").read_text()
    flaws, events = json.loads((folder / "flaws.json").read_text()), events_of(store)
    named = {taxon: list(its) for taxon, its in store.record["samples"]["contaminated"].items()}
    right = sum(named.get(taxon) == [source] for taxon, source in flaws["sources"].items())
    return [
        *(robinson_foulds(tree.newick, true) for tree in (store.tree, store.trees["coalescent"])),
        bool(events),
        "donor" in flaws
        and bool(events)
        and is_right(events[0], flaws["recipient"], flaws["donor"]),
        *masked_shares(store, flaws["spoiled"], folder / "genes"),
        right / len(flaws["sources"]) if flaws["sources"] else np.nan,
        len(named.keys() - flaws["sources"].keys()),
    ]


def main(
    simulator: str, work: str, first: int = FIRST_SEED, seeds: int = 10, *conditions: str
) -> None:
    rows = []
    for condition in conditions or CONDITIONS:
        means = np.mean(each_seed(partial(one, simulator, work, condition), first, seeds), axis=0)
        rows.append([condition, *("" if np.isnan(mean) else f"{mean:.3g}" for mean in means)])
    print_table([f"Means of {seeds} runs", *COLUMNS], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
