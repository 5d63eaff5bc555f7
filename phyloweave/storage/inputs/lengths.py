"""The lengths of genes that are given as trees or matrices, which decide their weights."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from phyloweave.core.errors import InputError, blame, some
from phyloweave.storage.formats.columns import read_lengths
from phyloweave.storage.inputs.entries import Entry
from phyloweave.storage.inputs.files import Warn, read_text


def gene_lengths(asked: str | None, genes: Sequence[Entry], warn: Warn) -> dict[str, float]:
    """By gene, those that differ from what its file says; 0 is unknown. `asked` is --lengths."""
    if asked and asked != "none":
        return _from_table(asked, genes, warn)
    numbered = [gene for gene in genes if gene.reading.form == "newick" and gene.content.sites]
    unknown = numbered if asked else _only_counted(numbered)
    lengths = {gene.name: 0.0 for gene in unknown}
    taken = [str(gene.content.sites) for gene in numbered if gene.name not in lengths]
    if len(set(taken)) > 1:
        warn(
            f"the numbers beside {len(taken):,} trees ({some(taken, 3)}) are taken as "
            "their genes' lengths, and so as weights. If they are names, use --lengths none"
        )
    return lengths


def _only_counted(trees: Sequence[Entry]) -> list[Entry]:
    """Those of the files in which each tree's number is one more than the last."""
    files = defaultdict(list)
    for tree in sorted(trees, key=lambda tree: tree.reading.position):
        files[tree.location].append(tree)
    return [
        tree
        for own in files.values()
        if own[1:] and all(b.content.sites == a.content.sites + 1 for a, b in pairwise(own))
        for tree in own
    ]


def _from_table(path: str, genes: Sequence[Entry], warn: Warn) -> dict[str, float]:
    """A row may name a gene, its file, or that up to the first dot."""
    with blame(path):
        given = read_lengths(read_text(path, warn=warn))
        lengths = {
            gene.name: given[key]
            for gene in genes
            for key in (gene.name.split(".")[0], gene.file_name, gene.name)
            if key in given
        }
        if genes and not lengths:
            names = [gene.name for gene in genes]
            raise InputError(f"names none of the genes, which are {some(names, 3)}")
    return lengths
