"""The default run beside IQ-TREE and wASTRAL, with the same kinds of model, in CPU seconds.

    python benchmarks/against_peers.py DATA WORK [SET...]

Ours is a whole `run --direct` on one worker, with its start and 100 replicates. The peers give two
trees and no bootstrap, and their results are kept in WORK. IQ-TREE is `iqtree2`, or the program
that the variable IQTREE names; Debian's 2.0.7 was quicker than a build of version 3.
A set such as `hillieae-dna:9` is every ninth gene of it.

- Alignments, if the set has none: MAFFT's default.
- Gene trees: `--fast --abayes` under the matrix that we chose, by codon position where we were.
- wASTRAL: on our gene trees. It is stopped after ten minutes, which then count.
- Concatenation: `--fast -p`, with those models. Where we use site profiles, it is PMSF under
  `LG+C20+F+G` with a guide tree given.

The peers would take hours, so they get every tenth gene, or under PMSF every fortieth, and their
time is scaled by the size of the files. Only a DNA concatenation of under 300 genes is run whole.
"""

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

from costs import cpu_seconds
from experiments import print_table
from likelihood import as_fasta_files, unpacked
from peers import write_joined
from tests.helpers import Run

SETS = ("notothenioid-dna", "hillieae-dna:9", "tinamou-dna", "zygomycete-protein")
UNALIGNED = "cynipoid-unaligned"
STEP, PROFILE_STEP, FEW = 10, 40, 300
IQTREE = (os.environ.get("IQTREE", "iqtree2"), "--fast", "-keep-ident", "-nt", 1, "-seed", 1)


def ours(genes: Path, out: Path) -> float:
    command = (sys.executable, "-m", "phyloweave", "run", genes, "--out", out)
    return cpu_seconds(*command, "--direct", "--workers", 1)


def files_of(data: Path, work: Path, name: str) -> Path:
    """The folder that both sides read."""
    if name == UNALIGNED:
        return unpacked(data, name, work)[0].parent
    whole, _, step = name.partition(":")
    if not step:
        return as_fasta_files(data, name, work)
    (folder := work / f"{whole}-{step}" / "fasta").mkdir(parents=True, exist_ok=True)
    for file in sorted(as_fasta_files(data, whole, work).iterdir())[:: int(step)]:
        shutil.copy(file, folder)
    return folder


def size(genes: Iterable[Path]) -> int:
    return sum(gene.stat().st_size for gene in genes)


class Peers:
    """Their seconds on the genes of a folder, under the models of our finished run."""

    def __init__(self, source: Path, run: Run) -> None:
        self._run, self._folder = run, source.with_name(Path(IQTREE[0]).name)
        self._folder.mkdir(exist_ok=True)
        self._models = {
            gene: re.findall(r"(?:^|;)\s*(\w+)", row["substitution_model"])
            for gene, row in run.table("genes").items()
            if row["status"] == "used" and row["substitution_model"] and int(row["taxa"]) > 3
        }
        self._genes = [file for file in sorted(source.iterdir()) if file.stem in self._models]
        self._alignment = {gene: gene for gene in self._genes}

    def align(self) -> float:
        sample = self._every(STEP)
        self._alignment = {gene: self._folder / gene.name for gene in sample}
        script = 'mafft --anysymbol "$0" > "$1"'
        commands = [("sh", "-c", script, *pair) for pair in self._alignment.items()]
        return self._scaled("mafft", sample, commands)

    def gene_trees(self) -> float:
        commands, sample = [], self._every(STEP)
        for gene in sample:
            prefix, model = self._folder / gene.stem, ("-m", f"{self._models[gene.stem][0]}+G")
            if len(self._models[gene.stem]) > 1:
                model = ("-p", self._partitions([gene], gene.stem))
            options = (*model, "--abayes", "-redo", "-pre", prefix)
            commands.append((*IQTREE, "-s", self._alignment[gene], *options))
        return self._scaled("genes", sample, commands)

    def wastral(self) -> float:
        files = "-i", self._run.out / "gene_trees.nwk", "-o", self._folder / "wastral.nwk"
        script = 'timeout 600 wastral -B "$@" || test $? = 124'
        return self._scaled("wastral", self._genes, [("sh", "-c", script, "sh", *files)])

    def concatenation(self) -> float:
        if (self._run.record["site_profiles"] or {}).get("used"):
            name, sample = "profiles", self._every(STEP)[:: PROFILE_STEP // STEP]
            model = "-m", "LG+C20+F+G", "-ft", self._run.out / "species.nwk"
        else:
            name, sample = "joined", self._genes if len(self._genes) < FEW else self._every(STEP)
            model = "-p", self._partitions(sample, name)
        joined = self._folder / f"{name}.fasta"
        write_joined([self._alignment[gene].read_text() for gene in sample], joined)
        return self._scaled(name, sample, [(*IQTREE, "-s", joined, *model, "-redo")])

    def _every(self, step: int) -> list[Path]:
        return self._genes[step // 2 :: step]

    def _scaled(self, name: str, sample: list[Path], commands: list[tuple[object, ...]]) -> float:
        """The commands are run only if their seconds are not known."""
        if not (kept := self._folder / f"{name}.seconds").exists():
            kept.write_text(str(sum(cpu_seconds(*command) for command in commands)))
        return float(kept.read_text()) * size(self._genes) / size(sample)

    def _partitions(self, genes: list[Path], name: str) -> Path:
        """A file of those of these genes, end to end."""
        sets, parts, end = [], [], 0
        for gene in genes:
            _, *lines = self._alignment[gene].read_text().split(">")[1].split()
            start, end = end + 1, end + sum(map(len, lines))
            for k, matrix in enumerate(own := self._models[gene.stem]):
                sets.append(f"charset p{len(sets)} = {start + k}-{end}\\{len(own)};")
                parts.append(f"{matrix}+G: p{len(parts)}")
        lines = ["#nexus\nbegin sets;", *sets, f"charpartition all = {', '.join(parts)};\nend;\n"]
        (path := self._folder / f"{name}.nex").write_text("\n".join(lines))
        return path


def row(data: Path, work: Path, name: str) -> list[str]:
    source = files_of(data, work, name)
    if not ((done := Run(source.with_name("models"))).out / "gene_trees.nwk").exists():
        command = (sys.executable, "-m", "phyloweave", "run", source, "--out", done.out)
        cpu_seconds(*command, "--direct", "--workers", 1, "--gene-trees")
    peers = Peers(source, done)
    aligning = peers.align() if name == UNALIGNED else 0
    theirs = aligning, peers.gene_trees(), peers.wastral(), peers.concatenation()
    with tempfile.TemporaryDirectory() as out:
        seconds = ours(source, Path(out))
        print(name, Run(Path(out)).record["seconds"], file=sys.stderr)
    return [name, f"{seconds:.1f}", *(f"{x:.0f}" for x in theirs), f"{sum(theirs) / seconds:.1f}"]


if __name__ == "__main__":
    data, work, *names = sys.argv[1:]
    rows = [row(Path(data), Path(work), name) for name in names or (*SETS, UNALIGNED)]
    print_table(["Set", "Ours", "MAFFT", "Gene trees", "wASTRAL", "Concatenation", "Ratio"], rows)
