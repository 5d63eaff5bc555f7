"""A tree that grows night by night, beside a fresh run on the same input.

    nights.py FOLDER one_night TAXA GENES
    nights.py FOLDER twenty_nights TAXA GENES
    nights.py FOLDER udance

New rows come without their gaps, at the ends of the aligned files. All runs are `--direct`.
"""

import json
import shutil
import sys
from collections.abc import Collection
from pathlib import Path

import numpy as np

import phyloweave
from costs import cpu_seconds
from ten_thousand import DATA, rf, unpacked, verdicts

SEED = 2  # The methods were tuned on 1.
Genes = dict[str, dict[str, str]]


def simulated(folder: Path, taxa: int, genes: int) -> tuple[Genes, Path, list[str]]:
    """As for `ten_thousand.py`, with five deletions in each gene; and the taxa, shuffled."""
    made = phyloweave.simulate(taxa=taxa, genes=genes, diameter=0.5, deletion=0.3, seed=SEED)
    (truth := folder / "true.nwk").write_text(made.tree)
    random, gapped = np.random.default_rng(SEED), {}
    for name, rows in made.genes.items():
        letters = np.array([list(row) for row in rows.values()])
        for first in random.integers(letters.shape[1], size=5):
            letters[random.random(len(rows)) < 0.2, first : first + random.integers(1, 10)] = "-"
        gapped[name] = dict(zip(rows, map("".join, letters), strict=True))
    names = sorted({taxon for rows in gapped.values() for taxon in rows})
    return gapped, truth, random.permutation(names).tolist()


def write(genes: Genes, folder: Path, aligned: Collection[str], new: Collection[str]) -> Path:
    folder.mkdir(exist_ok=True)
    for name, rows in genes.items():
        own = {k: v for k, v in rows.items() if k in aligned}
        own |= {k: v.replace("-", "") for k, v in rows.items() if k in new}
        (folder / f"{name}.fasta").write_text("".join(f">{k}\n{v}\n" for k, v in own.items()))
    return folder


def run(genes: Path, out: Path, truth: Path, *options: str) -> float:
    if not options:
        shutil.rmtree(out, ignore_errors=True)
    command = sys.executable, "-m", "phyloweave", "run", genes, "--out", out, "--direct"
    with out.with_suffix(".log").open("w") as log:
        cpu = cpu_seconds(*command, *options, stderr=log)
    record = json.loads((out / "run.json").read_text())
    way = "grown" if (record["grown"] or {}).get("updates") else "fresh"
    quality = f"{rf(out / 'species.nwk', truth)}; {verdicts(out, truth)}"
    print(f"{record['taxa']} taxa, {way}: {cpu:.1f} CPU s, {quality}", flush=True)
    return cpu


def one_night(folder: Path, taxa: str, genes: str) -> None:
    """1% more taxa."""
    count = int(taxa)
    made, truth, order = simulated(folder, count + count // 100, int(genes))
    old, new = set(order[:count]), set(order[count:])
    run(write(made, folder / "genes", old, ()), folder / "grown", truth)
    grown = run(write(made, folder / "genes", old, new), folder / "grown", truth, "--update")
    print(f"ratio {grown / run(folder / 'genes', folder / 'fresh', truth):.3f}")


def twenty_nights(folder: Path, taxa: str, genes: str) -> None:
    """Twice as many taxa in the end."""
    count = int(taxa)
    made, truth, order = simulated(folder, 2 * count, int(genes))
    run(write(made, folder / "genes", old := set(order[:count]), ()), folder / "grown", truth)
    for night in range(1, 21):
        write(made, folder / "genes", old, set(order[count : count + night * count // 20]))
        run(folder / "genes", folder / "grown", truth, "--update")
    run(folder / "genes", folder / "fresh", truth)


def udance(folder: Path) -> None:
    """The queries all at once, and over four nights; and then a run on the authors' alignments."""
    files, truth = unpacked("wol-udance-dna", folder), DATA / "wol-udance-dna" / "reference.nwk"
    records = {f.stem: map(str.split, f.read_text().split(">")[1:]) for f in files.iterdir()}
    genes = {name: {own[0]: "".join(own[1:]) for own in rows} for name, rows in records.items()}
    queries = (DATA / "wol-udance-dna" / "queries.txt").read_text().split()
    old = {taxon for rows in genes.values() for taxon in rows}.difference(queries)
    run(write(genes, folder / "genes", old, ()), folder / "first", truth)
    for nights in (1, 4):
        shutil.rmtree(out := folder / f"grown-{nights}", ignore_errors=True)
        shutil.copytree(folder / "first", out)
        for night in range(1, nights + 1):
            write(genes, folder / "genes", old, set(queries[: night * len(queries) // nights]))
            run(folder / "genes", out, truth, "--update")
    run(files, folder / "fresh", truth)


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(exist_ok=True)
    ways = one_night, twenty_nights, udance
    {way.__name__: way for way in ways}[sys.argv[2]](Path(sys.argv[1]), *sys.argv[3:])
