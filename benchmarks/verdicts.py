"""How true the verdicts, the events of gene flow, the supports from sites and the AU test are.

    python benchmarks/verdicts.py hybrids SIMULATOR WORK [FIRST_SEED SEEDS]
    python benchmarks/verdicts.py two WORK [FIRST_SEED SEEDS]
    python benchmarks/verdicts.py sites|au WORK [FIRST_SEED SEEDS]

`hybrids` and `two` look for one event and for two. `sites` sets 1,000 replicates of one alignment
beside two runs of IQ-TREE's ultrafast bootstrap, and `au` sets `score` beside its AU test.
The other benchmarks with a true tree print how often `supported` is right.
"""

import json
import re
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import peers
import phyloweave
from experiments import print_table
from phyloweave.core.simulation.sequences import evolve
from phyloweave.core.trees.splits import members
from phyloweave.storage.formats.newick import write_newick
from species_trees import print_verdicts, quietly, simulated, verdict_counts
from tests.helpers import write_genes
from tests.naive.trees import parse, splits_of_newick
from tests.networks import network

FIRST_SEED = 40_000
CONDITIONS = ("no-flow", "no-flow-deep", "weak-flow", "strong-flow", "few-genes", "near-flow")


def each_seed(one: Callable, first: int, seeds: int) -> list:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(one, range(int(first), int(first) + int(seeds))))


def events_of(store: phyloweave.Store) -> list[tuple[set[str], set[str], float, str]]:
    rows = store.gene_flow.to_pandas()[["recipient", "donor", "share", "direction"]].to_numpy()
    return [(set(r.split(",")), set(d.split(",")), share, way) for r, d, share, way in rows]


def is_right(event: tuple, recipient: Iterable[str], donor: Iterable[str]) -> bool:
    return event[0] == set(recipient) and not event[1].isdisjoint(donor)


def one_hybrid(simulator: str, work: str, condition: str, seed: int) -> tuple:
    folder = simulated(simulator, work, condition, seed)
    store = quietly(folder / "genes", folder / "out", analysis="coalescent")
    true, events = json.loads((folder / "flow.json").read_text()), events_of(store)
    right = bool(events) and is_right(events[0], true["recipient"], true["donor"])
    interval = store.gene_flow.to_pandas()[["lower", "upper"]].to_numpy()[:1].ravel()
    covers = right and interval[0] <= true["share"] <= interval[1]
    misled = any(e[3] == "known" and e[0] != set(true["recipient"]) for e in events)
    return events, right, covers, misled, verdict_counts(store, (folder / "true.nwk").read_text())


def hybrids(simulator: str, work: str, first: int = FIRST_SEED, seeds: int = 20) -> None:
    rows, counts = [], []
    for condition in CONDITIONS:
        runs = each_seed(partial(one_hybrid, simulator, work, condition), first, seeds)
        shares = [events[0][2] for events, right, *_ in runs if right]
        quartiles = np.percentile(shares, [25, 50, 75]).round(2) if shares else ""
        found = [sum(len(events) > k for events, *_ in runs) for k in (0, 1)]
        unsure = sum(events[0][3] == "unknown" for events, *_ in runs if events)
        covered, misled = np.sum([run[2:4] for run in runs], axis=0)
        rows.append([condition, *found, len(shares), unsure, misled, quartiles, covered])
        counts += [own for *_, own in runs]
    columns = ["Any event", "Several", "First is right", "No direction", "Wrong and known"]
    print_table(["", *columns, "Share", "In its interval"], rows)
    print_verdicts(counts)


def one_with_two(work: str, seed: int) -> tuple[int, int]:
    """30 taxa and 400 genes of 600 sites, of which 30% and 20% follow the two events."""
    species, true, trees = network(seed, (0.3, 0.2), n=30)
    folder, random = Path(work, f"two{seed}"), np.random.default_rng(seed)
    names = [f"t{taxon:02}" for taxon in range(species.leaves)]
    if not folder.exists():
        folder.mkdir(parents=True)
        rows = (evolve(random, t._replace(length=0.05 * t.length), 600, "hky", 1) for t in trees)
        genes = {
            f"g{g}": {
                k: r.tobytes().decode()
                for k, r in zip(names, own, strict=True)
                if random.random() > 0.15
            }
            for g, own in enumerate(rows)
        }
        write_genes(genes, folder / "genes")
        (folder / "true.nwk").write_text(write_newick(species, names))
    events = events_of(
        quietly(folder / "genes", folder / "out", analysis="coalescent", bootstrap=0)
    )
    ends = ([[names[taxon] for taxon in members(end)] for end in event] for event in true)
    return sum(any(is_right(event, *each) for event in events) for each in ends), len(events)


def two(work: str, first: int = FIRST_SEED, seeds: int = 20) -> None:
    right, found = np.transpose(each_seed(partial(one_with_two, work), first, seeds))
    row = [*np.bincount(right, minlength=3)[::-1], np.count_nonzero(found > 2)]
    print_table(["Both right", "One", "Neither", "Over two events"], [row])


def alignment(work: str, seed: int) -> tuple[Path, str]:
    """30 taxa and 300 to 1,500 sites; and the true tree."""
    shape = {"taxa": 30, "genes": 1, "sites": "300-1500", "rates": "1-4", "deletion": 0}
    made = phyloweave.simulate(model="hky", gamma=1, seed=seed, **shape)
    if not (folder := Path(work, f"one{seed}")).exists():
        folder.mkdir(parents=True)
        write_genes(made.genes, folder / "genes")
    return next((folder / "genes").iterdir()), made.tree


def supports_in(newick: str) -> dict[frozenset[str], float]:
    """By the side of each split that lacks the first taxon."""
    nodes = list(parse(newick).preorder_internal_node_iter())
    taxa, *sides = (frozenset(leaf.taxon.label for leaf in node.leaf_iter()) for node in nodes)
    labelled = zip(sides, nodes[1:], strict=True)
    return {taxa - s if min(taxa) in s else s: float(n.label) for s, n in labelled if n.label}


def one_by_sites(work: str, seed: int) -> tuple[list[list[float]], dict]:
    """For each branch of our tree: whether it is true, and its support in each of three runs."""
    file, truth = alignment(work, seed)
    store = quietly(file, file.parents[1] / "out", bootstrap=1000)
    theirs = (
        peers.iqtree(file.parents[1] / f"uf{k}", "-s", file, "-m", "GTR+G", "-B", 1000, seed=k)
        for k in (1, 2)
    )
    runs = [supports_in(t) for t in (store.tree.newick, *(f.tree.read_text() for f in theirs))]
    true = splits_of_newick(truth)
    taxa = frozenset().union(*true) | frozenset(store.taxa.taxon.values)
    rows = [[s in true or taxa - s in true, *(run.get(s, np.nan) for run in runs)] for s in runs[0]]
    return rows, verdict_counts(store, truth)


def sites(work: str, first: int = FIRST_SEED, seeds: int = 12) -> None:
    runs = each_seed(partial(one_by_sites, work), first, seeds)
    is_true, *found = np.concatenate([rows for rows, _ in runs]).T
    shared, rows = ~np.isnan(found).any(0), []
    for name, own in zip(("Ours", "IQ-TREE's first", "IQ-TREE's second"), found, strict=True):
        apart, sure = (own - found[2])[shared], is_true[own >= 95]
        rows.append(
            [
                name,
                f"{sure.mean():.1%} of {len(sure)}",
                *np.round([abs(apart).mean(), apart.mean()], 2),
            ]
        )
    print_table(
        ["", "Right at 95", f"From IQ-TREE's second, on {shared.sum()} branches", "Signed"], rows
    )
    print_verdicts([counts for _, counts in runs])


def one_au(work: str, seed: int) -> np.ndarray:
    """Our p-values, and those of two runs of IQ-TREE under our model, for up to ten trees."""
    file, _ = alignment(work, seed)
    folder, store = file.parents[1], quietly(file, file.parents[1] / "out", bootstrap=1000)
    distinct = {
        frozenset(splits_of_newick(t)): t
        for t in (store.tree.newick, *store.bootstrap.newick.values[:30])
    }
    (trees := folder / "trees.nwk").write_text("\n".join(list(distinct.values())[:10]))
    found = [quietly(file, folder / "scored", score_tree=trees, bootstrap=0).tree_tests.au_p.values]
    model = re.sub(r"\+G4.*", "+G4", str(store.genes.substitution_model.values[0]))
    for k in (1, 2):
        options = (
            "-m",
            model,
            "-te",
            folder / "out" / "species.nwk",
            "-z",
            trees,
            "-zb",
            10_000,
            "-au",
        )
        peers.iqtree(folder / f"au{k}", "-s", file, *options, seed=k)
        table = (folder / f"au{k}.iqtree").read_text().partition("p-AU")[2].partition("deltaL")[0]
        found.append([float(line.split()[-2]) for line in table.splitlines()[2:] if line])
    return np.array(found)


def au(work: str, first: int = FIRST_SEED, seeds: int = 12) -> None:
    ours, one, other = np.hstack(each_seed(partial(one_au, work), first, seeds))
    rows = (
        [
            name,
            *np.round([abs(p - other).mean(), abs(p - other).max()], 3),
            np.count_nonzero((p < 0.05) != (other < 0.05)),
        ]
        for name, p in (("Ours", ours), ("IQ-TREE's first run", one))
    )
    print_table([f"From its second, on {len(ours)} trees", "Mean", "Most", "Across 0.05"], rows)


if __name__ == "__main__":
    {each.__name__: each for each in (hybrids, two, sites, au)}[sys.argv[1]](*sys.argv[2:])
