"""Whether the concatenated likelihood is fitted to its peak, and its tree searched to the best.

    python benchmarks/fit_and_search.py models SIMULATOR WORK
    python benchmarks/fit_and_search.py agreement|rivals DATA WORK [SET...]

`models` sets our log likelihood beside that of IQ-TREE's `-p` under GTR+F+G4, on our topology and
simulated genes. `agreement` finds the log likelihood of the run's coalescent tree in three runs: a
free one, one that is constrained to that tree, and one that scores it while constrained to another,
so that it is fitted anew. `rivals` scores the authors' tree and that of IQ-TREE's `--fast` search,
where they differ from ours. A tree that lacks some taxa is set against our search without them.
"""

import re
import sys
import tempfile
import warnings
from pathlib import Path

import likelihood
import peers
import phyloweave
from species_trees import CONDITIONS, FIRST_SEED, simulated

SETS = (
    *("suwallia-concat", "azorella-hybseq", "romalea-dna", "romalea-dna-raw", "notothenioid-dna"),
    *("hillieae-dna", "tinamou-dna", "turtle-concat", "lamprologini-hybrid", "zygomycete-protein"),
    *("xenacoelomorph-deep", "microsporidia-deep", "nematode-deep", "cynipoid-protein"),
)


def run(genes: Path, out: str | Path, **options: object) -> phyloweave.Store:
    with warnings.catch_warnings(action="ignore"):
        return phyloweave.run(genes, out, bootstrap=0, direct=True, workers=1, **options)


def log_likelihoods(store: phyloweave.Store) -> dict[str, float]:
    return {tree: scores["log_likelihood"] for tree, scores in store.record["scores"].items()}


def models(simulator: str, work: str) -> None:
    for condition in CONDITIONS:
        folder = simulated(simulator, work, condition, FIRST_SEED)
        with tempfile.TemporaryDirectory() as out:
            store = run(folder / "genes", out, analysis="concatenation", outliers="keep")
            newick, genes = re.sub(r":[^,)]+", "", store.tree.newick), store.record["genes_used"]
        theirs = likelihood.evaluated(newick, folder, "-p", folder / "genes", "-m", "GTR+F+G4")
        lead = (store.record["log_likelihood"] - theirs) / genes
        print(f"{condition}: {lead:+.2f} log units for each of {genes} genes", flush=True)


def agreement(data: str, work: str, *names: str) -> None:
    for name in names or SETS:
        genes = likelihood.as_fasta_files(Path(data), name, Path(work))
        out, tree, other = map(genes.with_name, ("out", "coalescent.nwk", "concatenation.nwk"))
        free = run(genes, out)
        found = [log_likelihoods(free)["coalescent"]]
        for file in (tree, other):
            file.write_text(free.trees[file.stem].newick)
        found.append(log_likelihoods(run(genes, out, constraint=tree))["concatenation"])
        found.append(log_likelihoods(run(genes, out, constraint=other, score_tree=tree))["given"])
        print(f"{name}: within {max(found) - min(found):.2f} log units", flush=True)


def rivals(data: str, work: str, *names: str) -> None:
    for name in names or SETS:
        genes, ours = likelihood.as_fasta_files(Path(data), name, Path(work)), None
        files = {file.name: file for file in sorted(Path(data, name).glob("*.nwk"))}
        files = {k: file for k, file in files.items() if k in ("reference.nwk", "rival.nwk")}
        if name != "cynipoid-protein":  # IQ-TREE would need some 100 GB for it.
            model = "LG+G" if name.endswith(("protein", "deep")) else "GTR+G"
            files = {"IQ-TREE's": peers.concatenation(genes, model).tree} | files
        for whose, file in files.items():
            tree, lead = genes.with_name("given.nwk"), 0.0
            tree.write_text(re.sub(r"'(.*?)'", lambda m: m[1].replace(" ", "_"), file.read_text()))
            if ours is None or (rf := phyloweave.compare(ours, tree)["rf"]):
                store = run(genes, genes.with_name("out"), score_tree=tree)
                ours, found = store.trees["concatenation"], log_likelihoods(store)
                rf, lead = (
                    phyloweave.compare(ours, tree)["rf"],
                    found["concatenation"] - found["given"],
                )
            print(f"{name}: RF {rf:.3f} from {whose}, and {lead:+.1f} log units ahead", flush=True)


if __name__ == "__main__":
    {"models": models, "agreement": agreement, "rivals": rivals}[sys.argv[1]](*sys.argv[2:])
