"""One gene on its own, for the commands `distances`, `tree` and `compare`."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from phyloweave.core._arrays import Floats, Ints, square
from phyloweave.core._errors import InputError, blame, clip, some
from phyloweave.core._gene_trees import GeneTree
from phyloweave.core._joining.loop import agglomerate
from phyloweave.core._measure import Matrix, Measured, keep_taxa
from phyloweave.core._names.advice import repeated
from phyloweave.core._names.resolve import Labels, resolve_names
from phyloweave.core._overlap import require_one_tree
from phyloweave.core._tree import Tree
from phyloweave.flows._plan import refuse_repeated_rows, taxon_rules
from phyloweave.flows._settings import DistanceSettings, TreeSettings
from phyloweave.storage._entries import Entry, scan
from phyloweave.storage._files import read_text
from phyloweave.storage._formats.detect import detect, parse
from phyloweave.storage._limits import require_memory
from phyloweave.storage._listing import Listed
from phyloweave.tasks._distances import measure_within_limits

T = TypeVar("T")
Warn = Callable[[str], None]


def read_one(path: str, warn: Warn) -> Entry:
    """The gene in a file; of several, the first."""
    entries = scan([Listed(path)], keep=True)
    genes = [entry for entry in entries if entry.status != "ignored"]
    if not genes:
        raise InputError(f"{path}: {entries[0].note if entries else 'the archive is empty'}")
    first = _first(genes, path, warn)
    if first.status == "malformed":
        raise InputError(f"{first.location}: {first.note}")
    if first.note:
        warn(f"{first.location}: {first.note}")
    return first


def read_tree(path: str, warn: Warn) -> GeneTree:
    """The tree in a file; of several, the first."""
    with blame(path):
        text = read_text(path)
        form = detect(text[: 1 << 16])
        found = parse(text, form, trees_first=True) if form in ("newick", "nexus") else []
        tree = _first(found, path, warn) if found else None
        if isinstance(tree, InputError):
            raise tree
        if not isinstance(tree, GeneTree):
            raise InputError("holds no Newick or NEXUS tree")
        return distinct_leaves(tree)


def distinct_leaves(tree: GeneTree) -> GeneTree:
    """Refuse a tree that cannot be compared by its names."""
    if names := repeated(tree.names):
        raise InputError(f"several leaves are named {some(names)}")
    return tree


def measure_one(entry: Entry, settings: DistanceSettings, warn: Warn) -> tuple[Measured, Ints]:
    """A gene's matrix, and the order that puts its taxa as they came in the file."""
    rules, gene = taxon_rules(settings), entry.gene
    assert gene is not None
    with blame(entry.location):
        if not rules and (checked := refuse_repeated_rows(entry)).status == "malformed":
            raise InputError(checked.note)
        (taxa,), _, _, warnings = resolve_names(
            [Labels(entry.labels, entry.form == "fasta")], rules
        )
        bare = isinstance(gene, GeneTree) and not gene.has_lengths
        options = settings.distance_options("internode" if bare else "patristic")
        measured = measure_within_limits(gene, taxa, options)
    if merged := len(taxa) - len(measured.taxa):
        warnings.append(
            f"{merged} rows were merged with others of the same taxon ({options.copies})"
        )
    for warning in warnings:
        warn(warning)
    place = {taxon: i for i, taxon in enumerate(measured.taxa)}
    return measured, np.array([place[taxon] for taxon in dict.fromkeys(taxa)])


def tree_of_one(
    entry: Entry, variances: Entry | None, settings: TreeSettings, warn: Warn
) -> tuple[Tree, list[str]]:
    """A gene's or a supermatrix's tree, and the taxa of its leaves."""
    measured, _ = measure_one(entry, settings, warn)
    if measured.empty:
        warn(f"left out, as their rows hold no residue: {some(measured.empty)}")
        measured = keep_taxa(measured, ~np.isin(measured.taxa, measured.empty))
    taxa = measured.taxa
    with blame(entry.location):
        require_memory(60 * len(taxa) ** 2, f"a tree of {len(taxa):,} taxa")
        distance = square(measured.distance, len(taxa))
        require_one_tree(distance, taxa)
    variance = _variances(variances, taxa, distance, settings) if variances else None
    return agglomerate(distance, variance, settings.tree_options()), taxa


def _variances(entry: Entry, taxa: list[str], distance: Floats, settings: TreeSettings) -> Floats:
    measured, _ = measure_one(entry, settings, lambda _: None)
    with blame(entry.location):
        if not isinstance(entry.gene, Matrix):
            raise InputError("is not a matrix of variances")
        if odd := sorted(set(measured.taxa) ^ set(taxa)):
            raise InputError(f"the variances and the distances differ in these taxa: {some(odd)}")
        variance = square(measured.distance, len(taxa))
        for i, j in np.argwhere(np.isnan(variance) & ~np.isnan(distance))[:1]:
            raise InputError(f"{clip(taxa[i])} and {clip(taxa[j])} have a distance but no variance")
    return variance


def _first(found: Sequence[T], path: str, warn: Warn) -> T:
    if len(found) > 1:
        warn(f"{path} holds {len(found):,} genes, of which only the first is used; `run` takes all")
    return found[0]
