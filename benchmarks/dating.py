"""Dates beside the truth, beside published ones, and beside those of LSD2 and MCMCtree.

    dating.py FOLDER simulated [SEEDS] | published | mcmctree | ferns

`simulated` needs LSD2 and `mcmctree` PAML. Both need `fossils.py` beside PHYLOWEAVE_DATA.
"""

import csv
import re
import shutil
import subprocess
import sys
import time
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

import phyloweave
from costs import cpu_seconds
from peers import write_joined
from phyloweave.core.dating import CLOCKS
from phyloweave.core.dating.chains import shortest_intervals
from phyloweave.core.trees.splits import members
from phyloweave.core.trees.tree import children, clades
from phyloweave.storage.formats.newick import write_labelled, write_newick
from phyloweave.storage.inputs.trees import read_tree
from ten_thousand import DATA

FIRST_SEED = 201  # The methods were tuned on the published sets, and on 101 to 110.
SITES = {"marsupial": 866_943, "notothenioid": None, "seaspider": 22_384, "birds363": 63_430_000}
_CONTROL = (
    "seed = 1; seqfile = sites; treefile = tree; outfile = paml.txt; ndata = 1; seqtype = 0; "
    "usedata = 1; clock = 2; model = 4; alpha = 0.5; ncatG = 4; cleandata = 0; BDparas = 1 1 0.1; "
    "kappa_gamma = 6 2; alpha_gamma = 1 1; rgene_gamma = 2 10 1; sigma2_gamma = 1 4 1; print = 1; "
    "burnin = 2000; sampfreq = 2; nsample = 5000; "
)
Ages = dict[frozenset[str], float]


def ages_in(path: Path) -> Ages:
    """By clade of a dated tree."""
    gene = read_tree(str(path), print)
    age = np.zeros(len(gene.tree.parent))
    for node, parent in enumerate(gene.tree.parent[:-1]):
        age[parent] = age[node] + gene.tree.length[node]
    named = (frozenset(gene.names[t] for t in members(mask)) for mask in clades(gene.tree))
    return {clade: own for clade, own in zip(named, age, strict=True) if len(clade) > 1}


def errors(found: Ages, true: Ages) -> list[float]:
    return [abs(age / true[clade] - 1) for clade, age in found.items() if true.get(clade)]


def covered(out: Path, true: Ages) -> list[bool]:
    """An interval that is not given covers nothing."""
    tree = phyloweave.open_store(out).dated
    names, below = tree["name"].values, defaultdict(frozenset)
    for node, parent in enumerate(tree["parent"].values):
        below[node] |= {names[node]} - {""}
        below[parent] |= below[node]
    ends = enumerate(zip(tree["lower"].values, tree["upper"].values, strict=True))
    return [low <= true[below[v]] <= high for v, (low, high) in ends if below[v] in true]


def outgroup_of(dated: Path) -> list[str]:
    gene = read_tree(str(dated), print)
    half = min((clades(gene.tree)[v] for v in children(gene.tree)[-1]), key=int.bit_count)
    return [gene.names[taxon] for taxon in members(half)]


def fossils_in(folder: Path) -> list[dict[str, str]]:
    return list(csv.DictReader((folder / "calibrations.tsv").open(), delimiter="\t"))


def lsd2(folder: Path, sites: int) -> Ages:
    """On our rooted tree with its likelihood lengths, of which it collapses none."""
    rows = [
        f"mrca({r['taxon_a']},{r['taxon_b']}) b(-{r['max']},-{r['min']})"
        for r in fossils_in(folder)
    ]
    (dates := folder / "lsd2.dates").write_text("\n".join([str(len(rows)), *rows, ""]))
    gene = read_tree(str(folder / "out" / "concatenation.nwk"), print)
    (tree := folder / "lsd2.nwk").write_text(write_newick(gene.tree, gene.names))
    options = "-i", tree, "-d", dates, "-s", sites, "-z", 0, "-l", -1, "-u", 0, "-r", "l"
    subprocess.run(["lsd2", *map(str, options)], check=True, capture_output=True)
    return ages_in(folder / "lsd2.nwk.result.date.nexus")


def simulated(folder: Path, seeds: str = "10") -> None:
    """From the genes, by the default run."""
    sys.path.append(str(DATA.parent))
    import fossils

    pooled = defaultdict[str, list[Any]](list)
    for condition in fossils.CONDITIONS:
        found = defaultdict[str, list[Any]](list)
        for seed in range(FIRST_SEED, FIRST_SEED + int(seeds)):
            shutil.rmtree(own := folder / f"{condition}-{seed}", ignore_errors=True)
            fossils.write(own, condition, seed)
            options = {"outgroup": (own / "outgroup.txt").read_text(), "direct": True}
            run = phyloweave.run(
                own / "genes", own / "out", calibrations=own / "calibrations.tsv", **options
            )
            true = ages_in(own / "dated.nwk")
            found["ours"] += errors(ages_in(own / "out" / "dated.nwk"), true)
            found["LSD2"] += errors(lsd2(own, run.record["dates"]["sites"]), true)
            found["covered"] += covered(own / "out", true)
        for name, values in found.items():
            pooled[name] += values
        _tell(condition, found)
    _tell("pooled", pooled)


def _tell(name: str, found: dict[str, list[Any]]) -> None:
    ours, theirs = np.median(found["ours"]), np.median(found["LSD2"])
    print(
        f"{name}: {ours:.1%}, {np.mean(found['covered']):.1%} covered; LSD2 {theirs:.1%}",
        flush=True,
    )


def _dated(source: Path, tree: str, out: Path, **options: Any) -> str:
    """With all its checks."""
    before, outgroup = time.process_time(), outgroup_of(source / "dated.nwk")
    options = {"calibrations": source / "calibrations.tsv", "outgroup": outgroup} | options
    record = phyloweave.date(source / tree, out, **options).record["dates"]
    error = np.median(errors(ages_in(out / "dated.nwk"), ages_in(source / "dated.nwk")))
    cost = f"{record['sweeps']:,} sweeps, {time.process_time() - before:.0f} CPU s"
    return (
        f"{error:.1%} from the authors; R-hat {record['r_hat']:.2f}, {record['converged']}, {cost}"
    )


def published(folder: Path) -> None:
    """From the authors' phylograms."""
    for name, sites in SITES.items():
        for clock in CLOCKS[:2]:
            source, out = DATA / f"{name}-dated", folder / f"{name}-{clock}"
            print(
                name,
                clock,
                _dated(source, "phylogram.nwk", out, clock=clock, sites=sites),
                flush=True,
            )


def ferns(folder: Path) -> None:
    print(_dated(DATA / "ferns-6235", "reference.nwk", folder / "ferns"))


def mcmctree(folder: Path) -> None:
    """On one simulation of 12 taxa with independent rates. It has the exact likelihood."""
    sys.path.append(str(DATA.parent))
    import fossils

    fossils.TAXA, fossils.FOSSILS = 12, 3
    shutil.rmtree(own := folder / "small", ignore_errors=True)
    fossils.write(own, "independent", 101, genes=10)
    outgroup = (own / "outgroup.txt").read_text()
    phyloweave.run(own / "genes", own / "out", outgroup=outgroup, direct=True)
    gene = read_tree(str(own / "out" / "species.nwk"), print)
    masks, labels = clades(gene.tree), [*gene.names, *[""] * (gene.tree.leaves - 1)]
    for row in fossils_in(own):
        pair = sum(1 << gene.names.index(row[k]) for k in ("taxon_a", "taxon_b"))
        node = next(node for node, mask in enumerate(masks) if mask & pair == pair)
        labels[node] = f"'B({float(row['min']) / 100},{float(row['max']) / 100},1e-300,0.025)'"
    bare = gene.tree._replace(length=np.full(len(masks), np.nan))
    (own / "tree").write_text(f"12 1\n{write_labelled(bare, labels)}\n")
    write_joined([file.read_text() for file in sorted((own / "genes").iterdir())], own / "joined")
    rows = [record.split() for record in (own / "joined").read_text().split(">")[1:]]
    (own / "sites").write_text(f"12 {len(rows[0][1])}\n" + "".join(f"{k}  {v}\n" for k, v in rows))
    (own / "mcmctree.ctl").write_text(_CONTROL.replace("; ", "\n"))
    # Debian's build aborts once its chain has ended, so the draws are summed up here.
    print(f"MCMCtree: {cpu_seconds('sh', '-c', 'mcmctree; test -s mcmc.txt', cwd=own):.0f} CPU s")
    _beside_mcmctree(own)


def _beside_mcmctree(own: Path) -> None:
    """It numbers the inner nodes in the order of their opening brackets."""
    text, open_ones, spans = (own / "tree").read_text(), [], {}
    for bracket in re.finditer(r"B\(.*?\)|[()]", text):
        if bracket[0] == "(":
            open_ones.append(bracket.start())
        elif bracket[0] == ")":
            spans[open_ones.pop()] = bracket.end()
    nodes = [frozenset(re.findall(r"t\d+", text[a:b])) for a, b in sorted(spans.items())]
    draws = 100 * np.loadtxt(own / "mcmc.txt", skiprows=1)[:, 1 : len(nodes) + 1]
    theirs, before = dict(zip(nodes, np.median(draws, axis=0), strict=True)), time.process_time()
    options = {"calibrations": own / "calibrations.tsv", "clock": "independent"}
    ours = phyloweave.date(own / "out", own / "dated", **options).dates
    print(f"ours: {time.process_time() - before:.1f} CPU s")
    found, true = ages_in(own / "dated" / "dated.nwk"), ages_in(own / "dated.nwk")
    apart = errors(found, theirs)
    width = float((ours.upper - ours.lower).mean()) / np.ptp(shortest_intervals(draws), 0).mean()
    print(f"ages differ by {np.median(apart):.1%}, at most {max(apart):.1%}")
    print(f"our intervals are {width:.2f} as wide")
    for name, ages in (("our", found), ("its", theirs)):
        print(f"{name} error: {np.median(errors(ages, true)):.1%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    Path(sys.argv[1]).mkdir(exist_ok=True)
    ways = simulated, published, mcmctree, ferns
    {way.__name__: way for way in ways}[sys.argv[2]](Path(sys.argv[1]).resolve(), *sys.argv[3:])
