"""Genes' likelihood trees beside IQ-TREE's `--fast` search, in CPU time on one core.

    python benchmarks/likelihood.py DATA WORK

DATA has the public data sets, and WORK keeps their genes and IQ-TREE's results. It takes 100
evenly spaced genes of two sets. IQ-TREE evaluates our topologies, with its own model and lengths.
"""

import hashlib
import math
import re
import sys
import tarfile
import time
from pathlib import Path

import numpy as np

import peers
import phyloweave
from experiments import print_table
from phyloweave.settings.model import CollectionSettings
from phyloweave.storage.inputs.entries import scan
from phyloweave.storage.inputs.listing import list_inputs
from phyloweave.tasks.plan import choose_genes
from real_data import PARTITIONS
from tests.helpers import write_genes

MODELS = {"hillieae-dna": "GTR+G", "zygomycete-protein": "LG+G"}


def unpacked(data: Path, name: str, work: Path) -> list[Path]:
    if not (work / name / "genes").exists():
        with tarfile.open(next((data / name).glob("*.tar.*"))) as archive:
            has_folder = any(member.startswith("genes/") for member in archive.getnames())
            archive.extractall(work / name / ("" if has_folder else "genes"), filter="data")
    return sorted(path for path in (work / name / "genes").iterdir() if path.name[0] != ".")


def evaluated(newick: str, folder: Path, *options: object) -> float:
    tree = folder / f"{hashlib.sha256(f'{newick}{options}'.encode()).hexdigest()[:16]}.nwk"
    tree.write_text(newick)
    return peers.iqtree(tree, "-te", tree, *options).log_likelihood


def genes(data: Path, work: Path) -> None:
    rows = []
    for name, model in MODELS.items():
        files = unpacked(data, name, work)
        files = [files[-(-k * len(files) // 100) - 1] for k in range(1, 101)]
        theirs = [peers.gene_tree(file, model, work / name) for file in files]
        for _ in range(2):  # The first turn loads the kernels.
            start = time.process_time()
            ours = [phyloweave.build_tree(file, method="ml").newick for file in files]
            seconds = time.process_time() - start
        behind = [
            found.log_likelihood - evaluated(tree, work / name, "-s", file, "-m", model)
            for file, tree, found in zip(files, ours, theirs, strict=True)
        ]
        total = sum(found.cpu_seconds for found in theirs)
        quartiles = " / ".join(f"{q:.2f}" for q in np.percentile(behind, (25, 50, 75)))
        rows.append([name, quartiles, f"{seconds:.2f}", f"{total:.1f}", f"{total / seconds:.1f}"])
    print_table(["Set", "Log units behind", "Our seconds", "IQ-TREE's", "Ratio"], rows)


def as_fasta_files(data: Path, name: str, work: Path) -> Path:
    """One file a gene, without empty rows, so that both programs get the same input."""
    if not (folder := work / name / "fasta").exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        file = min(f for pattern in ("*.tar.*", "*.fasta.gz") for f in (data / name).glob(pattern))
        write_genes(ali_genes(file) if name.startswith("xena") else genes_in(file, name), folder)
    return folder


def genes_in(file: Path, name: str) -> dict[str, dict[str, str]]:
    entries = scan(list_inputs([str(file)]), keep=math.inf)
    entries, _ = choose_genes(entries, CollectionSettings(partitions=PARTITIONS.get(name)))
    genes = {}
    for entry in (entry for entry in entries if entry.gene):
        rows = zip(entry.gene.names, entry.gene.characters, strict=True)
        texts = {taxon: row.tobytes().decode().upper() for taxon, row in rows}
        genes[entry.name] = {taxon: row for taxon, row in texts.items() if row.strip("-?N")}
    return genes


def ali_genes(file: Path) -> dict[str, dict[str, str]]:
    """An archive of `.ali` files, with a species' fragments joined and underscores in its name."""
    genes = {}
    with tarfile.open(file) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            text = archive.extractfile(member).read().decode()
            lines = [line for line in text.split("\n") if line and line[0] != "#"]
            width, rows = max(map(len, lines[1::2])), {}
            for header, row in zip(lines[::2], lines[1::2], strict=True):
                taxon = header[1:].partition("@")[0].replace(" ", "_")
                row = re.sub("[ *]", "-", row.ljust(width))
                both = zip(rows.get(taxon, row), row, strict=True)
                rows[taxon] = "".join(new if old == "-" else old for old, new in both)
            genes[Path(member.name).stem] = rows
    return genes


if __name__ == "__main__":
    genes(*map(Path, sys.argv[1:]))
