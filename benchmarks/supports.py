"""How often a branch is in the true tree, by its support and by what the bootstrap resamples.

    python benchmarks/supports.py [SIMULATIONS]

Each simulation of the 48-taxon protocol is run with the default settings and 100 replicates.
"""

import sys
import tempfile
import warnings
from collections import Counter
from itertools import product

import dendropy

import phyloweave
from experiments import print_table, replicated

SETTINGS = ((0.25, 10), (0.75, 20))
WAYS = ("genes", "sites", "both")
MEASURES = ("bootstrap", "unflagged", "transfer")
BANDS = {"95 to 100": (95, 101), "70 to 95": (70, 95), "below 70": (0, 70)}


def tally(deletion: float, genes: int, resample: str, seed: int, replicates: int = 100) -> Counter:
    """Branches, by measure, band of support, and whether they are right."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        made = phyloweave.simulate(folder, genes=genes, deletion=deletion, seed=seed)
        options = {"resample": resample, "bootstrap": replicates, "direct": True, "workers": 1}
        store = phyloweave.run(f"{folder}/genes", f"{folder}/out", **options)
        branches, taxa = store.branches, set(store.supermatrix["taxon"].values)
    branches["unflagged"] = branches["bootstrap"].where(branches["decisive_genes"] > 0)
    truth = dendropy.Tree.get(data=made.tree, schema="newick", preserve_underscores=True)
    sides = [taxa & {leaf.taxon.label for leaf in node.leaf_iter()} for node in truth]
    sides += [taxa - side for side in sides]
    return Counter(
        (measure, band, set(side.split(",")) in sides)
        for measure in MEASURES
        for side, value in zip(branches["taxa"].values, branches[measure].values, strict=True)
        for band, (low, high) in BANDS.items()
        if low <= value < high
    )


def one(seed: int) -> dict:
    counts = {(case, way): tally(*case, way, seed) for case in SETTINGS for way in WAYS}
    keys = list(product(MEASURES, BANDS, (True, False)))
    return {(*run, *key): found[key] for run, found in counts.items() for key in keys}


if __name__ == "__main__":
    found = replicated(one, range(10_000, 10_000 + int(sys.argv[1] if sys.argv[1:] else 40)))

    def share(*key: object) -> str:
        right, wrong = (found[*key, outcome].sum() for outcome in (True, False))
        return f"{right / max(right + wrong, 1):.1%} of {right + wrong:,}"

    rows = (
        [f"{case[0]:.0%}, {case[1]}", way]
        + [share(case, way, "bootstrap", band) for band in BANDS]
        + [share(case, way, measure, "95 to 100") for measure in MEASURES[1:]]
        for case in SETTINGS
        for way in WAYS
    )
    print_table(["Deletion, genes", "Resampled", *BANDS, "95+, unflagged", "Transfer 95+"], rows)
