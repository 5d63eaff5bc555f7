"""The experiment of Hartmann & Vision (2008), BMC Evolutionary Biology 8:95, on families of 60.

`python benchmarks/hartmann_vision.py [FAMILIES]` prints quartet errors of NJ on JTT distances, and
the share of sequences kept. A family has 50, 200 or 500 sites under JTT, a random, balanced or
ladder tree, a mean distance of 2.5 or 1.25, and EST-like gaps in 14% to 60% of it.
"""

import sys
import warnings
from itertools import product

import numpy as np

import phyloweave
from experiments import print_table, replicated
from phyloweave.core.simulation.absence import with_end_gaps
from phyloweave.core.simulation.sequences import evolve
from phyloweave.core.trees.tree import Tree, path_lengths
from phyloweave.storage.formats.newick import write_newick
from tests.protocols import Errors

N = 60
NAMES = [f"s{i:02}" for i in range(N)]
DESIGN = list(product((50, 200, 500), ("random", "balanced", "ladder"), (2.5, 1.25)))
WAYS = {
    "complete alignment": {"gaps": "none"},
    "no treatment": {"gaps": "none"},
    "REAP": {"gaps": "reap"},
    "SIA": {"gaps": "sia"},
}


def shaped_tree(random: np.random.Generator, shape: str, mean: float) -> Tree:
    """All branches are equally long."""
    parent, live = np.full(2 * N - 2, -1), random.permutation(N).tolist()
    for node in range(N, 2 * N - 2):
        for _ in range(3 if len(live) == 3 else 2):
            at = {"random": random.integers(len(live)), "balanced": 0, "ladder": -1}[shape]
            parent[live.pop(at)] = node
        live.append(node)
    tree = Tree(parent, np.ones(2 * N - 2), N)
    return tree._replace(length=tree.length * mean / path_lengths(tree).mean())


def one(seed: int) -> Errors:
    warnings.simplefilter("ignore")
    random, (sites, shape, mean) = np.random.default_rng(seed), DESIGN[seed % len(DESIGN)]
    tree = shaped_tree(random, shape, mean)
    truth, whole = write_newick(tree, NAMES), evolve(random, tree, sites, "jtt")
    gappy, trees = with_end_gaps(random, whole, random.uniform(0.14, 0.6)), {}
    for way, options in WAYS.items():
        rows = [row.tobytes() for row in (whole if way == "complete alignment" else gappy)]
        try:
            trees[way] = phyloweave.build_tree(
                rows, names=NAMES, model="jtt", method="nj", **options
            )
        except phyloweave.InputError:  # Too little is left, or it falls apart.
            continue
    errors = {}
    for way, found in trees.items():
        result = phyloweave.compare(found, truth)
        if result["shared_taxa"] >= 4:
            errors[way, "error"], errors[way, "kept"] = result["quartet"], result["shared_taxa"] / N
    if ("REAP", "error") in errors and "SIA" in trees:
        kept = set(trees["REAP"].name.values) & set(trees["SIA"].name.values)
        if len(kept - {""}) >= 4:  # Under other names, the rest are not shared, and so left out.
            pruned = write_newick(tree, [name if name in kept else f"_{name}" for name in NAMES])
            result = phyloweave.compare(trees["SIA"], pruned)
            errors["SIA, on REAP's sequences", "error"] = result["quartet"]
            errors["SIA, on REAP's sequences", "kept"] = result["shared_taxa"] / N
    return errors


if __name__ == "__main__":
    errors = replicated(one, range(int("".join(sys.argv[1:]) or 540)))
    rows = (
        [
            way,
            np.isfinite(errors[way, "error"]).sum(),
            "{:.3f} ({:.3f} to {:.3f})".format(
                *np.nanpercentile(errors[way, "error"], [50, 25, 75])
            ),
            f"{np.nanmedian(errors[way, 'kept']):.0%}",
        ]
        for way in dict.fromkeys(way for way, _ in errors)
    )
    print_table(["", "Families", "Median error (quartiles)", "Median kept"], rows)
