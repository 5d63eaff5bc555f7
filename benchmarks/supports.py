"""How often a branch is in the true tree, by its support and by what the bootstrap resamples.

    python benchmarks/supports.py [SIMULATIONS]

Each simulation of the 48-taxon protocol is run with the default settings and 100 replicates.
"""

import sys
from itertools import product

from experiments import print_table, replicated
from tests.protocols import BANDS, tally

SETTINGS = ((0.25, 10), (0.75, 20))
WAYS = ("genes", "sites", "both")
MEASURES = ("bootstrap", "unflagged", "transfer")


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
