"""One gene on its own, for the commands `distances`, `mask`, `tree`, `length` and `compare`."""

import math
from collections.abc import Sequence

import numpy as np

from phyloweave.core.arrays import Floats, Ints, square
from phyloweave.core.concatenation.large_gene import tree_of_any_size
from phyloweave.core.distance_trees.gene_trees import own_tree, through
from phyloweave.core.distance_trees.methods import infer_tree
from phyloweave.core.distances.measure import Gene, Matrix, Measured, measure
from phyloweave.core.distances.pairwise import model_for
from phyloweave.core.errors import InputError, blame, clip, some
from phyloweave.core.likelihood.constant_sites import estimate_constant_sites
from phyloweave.core.minimum_evolution.search import balanced_length
from phyloweave.core.options import GREEDY
from phyloweave.core.overlap import looseness, require_one_tree
from phyloweave.core.sequences.alignment import Alignment, encode
from phyloweave.core.sequences.masking import reap
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.core.trees.tree import Tree
from phyloweave.settings import auto
from phyloweave.settings.model import DistanceSettings, MaskSettings, TreeSettings
from phyloweave.storage.formats.fasta import Unaligned
from phyloweave.storage.inputs.entries import Entry, scan
from phyloweave.storage.inputs.files import Warn
from phyloweave.storage.inputs.listing import Listed
from phyloweave.storage.inputs.meaning import as_meant
from phyloweave.storage.inputs.names.advice import repeated
from phyloweave.storage.inputs.names.resolve import Labels, resolve_names
from phyloweave.storage.inputs.names.spelling import spelled_as
from phyloweave.storage.inputs.trees import first_of, respelled
from phyloweave.storage.limits import require_memory
from phyloweave.tasks.accounts import Account
from phyloweave.tasks.distances import first_measures, require_measurable
from phyloweave.tasks.divergence import divergence_warnings
from phyloweave.tasks.modelling import modelled
from phyloweave.tasks.plan import recoding_of, refuse_repeated_rows, taxon_rules
from phyloweave.tasks.prepared import PreparedGene, as_prepared, prepare
from phyloweave.tasks.raw_genes import raw_gene

_BYTES_PER_CELL = 60  # the matrix, its variances, and the working copies of joining


def read_one(path: str, warn: Warn) -> Entry:
    """The gene in a file; of several, the first."""
    return as_meant([first_in_file(path, warn)], warn)[0]


def first_in_file(path: str, warn: Warn, unaligned: Unaligned = "none") -> Entry:
    """A file's first gene, as the scan finds it. Ragged sequences pass only as `unaligned`."""
    entries = scan([Listed(path)], keep=math.inf, unaligned=unaligned)
    genes = [entry for entry in entries if entry.status != "ignored"]
    if not genes:
        raise InputError(f"{path}: {entries[0].why if entries else 'the archive is empty'}")
    first = first_of(genes, path, warn, "genes")
    if first.status == "malformed":
        raise InputError(f"{first.location}: {first.why}")
    if first.remark:
        warn(f"{first.location}: {first.remark}")
    return first


def measure_one(entry: Entry, settings: DistanceSettings, warn: Warn) -> tuple[Measured, Ints, int]:
    """A gene's matrix, the order that puts its taxa as in the file, and its masked columns."""
    prepared, stored = _prepared(entry, settings, warn)
    gene, taxa, facts = prepared.masked(stored), prepared.taxa, prepared.preparation
    with blame(entry.location):
        bare = isinstance(gene, GeneTree) and not gene.has_lengths
        require_measurable(gene, options := auto.distance_options(settings, topologies=bare))
        measured = measure(gene, options)._replace(length=facts.sites)
        measures = first_measures(gene, measured, options)
        account = Account(entry.location, entry, "used", taxa=measured.taxa, measures=measures)
        for warning in divergence_warnings([account]):
            warn(warning)
        if merged := len(taxa) - len(measured.taxa):
            warn(f"{merged} rows were merged with others of the same taxon ({options.copies})")
        if options.through_trees and not isinstance(gene, GeneTree):
            require_one_tree(square(measured.distance, len(measured.taxa)), measured.taxa)
            measured = through(own_tree(gene, measured, options), measured, options)
    place = {taxon: i for i, taxon in enumerate(measured.taxa)}
    return measured, np.array([place[taxon] for taxon in dict.fromkeys(taxa)]), facts.masked_columns


def tree_of_one(
    entry: Entry, variances: Entry | None, settings: TreeSettings, warn: Warn
) -> tuple[Tree, list[str]]:
    """A gene's or a supermatrix's tree, and the taxa of its leaves.

    They are sorted, so that their order in the file breaks no tie. Only the greedy methods take
    them as they come, as other programs do.
    """
    if settings.refine == "genes":
        raise InputError("--refine genes needs the genes, and so is for `run` only")
    taxa, distance = matrix_of(entry, settings, warn)
    options = auto.tree_options(settings)
    with blame(entry.location):
        require_memory(
            _BYTES_PER_CELL * len(taxa) ** 2, f"a tree of {len(taxa):,} taxa", InputError
        )
        order = taxa if options.method in GREEDY else sorted(taxa)
        taxa, distance = order, in_order(distance, taxa, order)
        require_one_tree(distance, taxa)
    for warning in looseness(distance, taxa):
        warn(warning)
    variance = variances_of(variances, taxa, distance, settings) if variances else None
    return infer_tree(distance, variance, options), taxa


def likelihood_tree_of_one(entry: Entry, settings: TreeSettings, warn: Warn) -> GeneTree:
    """An alignment's maximum-likelihood tree. Every copy of a taxon is a leaf.

    With no other gene to place their taxa, saturated rows stay.
    """
    prepared, alignment = _prepared(entry, settings, warn)
    with blame(entry.location):
        if not isinstance(alignment, Alignment):
            raise InputError("is not an alignment, which --method ml needs")
        if settings.refine not in ("auto", "none"):
            raise InputError("--refine works on distances, and so cannot go with --method ml")
        model = auto.likelihood_options(settings)
        named = model_for("protein" if prepared.is_protein else "dna", settings.model)
        if settings.model != "auto" and named != model.protein_model:
            used = "GTR for DNA, and the best of lg, jtt and wag for protein"
            warn(f"--method ml has no model {named}, and uses {used}")
        rows = prepared.likelihood_rows(prepared.masked(alignment))
        (prepared,), _, notes = modelled(
            [prepared], settings, lambda _: estimate_constant_sites([rows])
        )
        for note in notes:
            warn(note)
        gene = tree_of_any_size(prepared.likelihood_rows(prepared.masked(alignment)), model).gene
    if empty := sorted(set(prepared.taxa).difference(gene.names)):
        warn(f"left out, as their rows hold no residue or were masked: {some(empty)}")
    return gene


def mask_one(entry: Entry, settings: MaskSettings) -> dict[str, str]:
    """The rows that REAP keeps, under their own labels and with their own characters."""
    with blame(entry.location):
        if not isinstance(gene := entry.gene, Alignment):
            raise InputError("is not an alignment")
        if len(gene.names) < 2:
            raise InputError("has one sequence, and masking needs others to score it against")
        if names := repeated(gene.names):
            raise InputError(f"several sequences are named {some(names)}")
        rows, columns = reap(encode(gene.characters), settings.mask_options())
        if not rows.any():
            left = f"{columns.sum():,} of its {len(columns):,} columns"
            raise InputError(f"masking leaves {left}, and no sequence; see the --reap options")
    return {
        gene.names[i]: gene.characters[i, columns].tobytes().decode() for i in np.flatnonzero(rows)
    }


def length_of_one(tree: GeneTree, entry: Entry, settings: DistanceSettings, warn: Warn) -> float:
    """A tree's balanced length, by a matrix that has every distance between its leaves."""
    taxa, distance = matrix_of(entry, settings, warn)
    tree = respelled(tree, taxa)
    with blame(entry.location):
        if absent := sorted(set(tree.names).difference(taxa)):
            raise InputError(f"lacks these taxa of the tree: {some(absent)}")
        distance = in_order(distance, taxa, tree.names)
        if len(holes := np.argwhere(np.isnan(distance))):
            i, j = holes[0]
            raise InputError(f"has no distance from {clip(tree.names[i])} to {clip(tree.names[j])}")
    return balanced_length(tree.tree, distance)


def _prepared(entry: Entry, settings: DistanceSettings, warn: Warn) -> tuple[PreparedGene, Gene]:
    """With the gene as a run would store it."""
    raw = raw_gene(entry, _taxa(entry, settings, warn), recoding_of(entry, settings))
    ((_, facts, gene),) = prepare(None, [raw], auto.preparation_options(settings))
    if raw.recoding and raw.recoding.codons and not facts.is_recoded:
        warn(f"--codons {settings.codons} found no reading frame, so the gene is used as given")
    return as_prepared(raw._replace(name=entry.name or entry.file_name), facts), gene


def _taxa(entry: Entry, settings: DistanceSettings, warn: Warn) -> Sequence[str]:
    """The taxon of each row."""
    rules = taxon_rules(settings, [entry], warn)
    with blame(entry.location):
        if not rules and (checked := refuse_repeated_rows(entry)).status == "malformed":
            raise InputError(checked.why)
        (taxa,), _, _, warnings = resolve_names(
            [Labels(entry.labels, entry.reading.form == "fasta")], rules
        )
    for warning in warnings:
        warn(warning)
    return taxa


def matrix_of(entry: Entry, settings: DistanceSettings, warn: Warn) -> tuple[list[str], Floats]:
    """The square matrix, in the file's order. One that is ready for use is not copied."""
    if isinstance(entry.gene, Matrix) and not auto.goes_through_trees(settings):
        notes: list[str] = []
        if not repeated(taxa := _taxa(entry, settings, notes.append)):
            for note in notes:
                warn(note)
            return list(taxa), entry.gene.distance
    measured, order, _ = measure_one(entry, settings, warn)
    if measured.empty:
        warn(f"left out, as their rows hold no residue or were masked: {some(measured.empty)}")
    taxa = [measured.taxa[i] for i in order.tolist() if measured.taxa[i] not in measured.empty]
    return taxa, in_order(square(measured.distance, len(order)), measured.taxa, taxa)


def in_order(matrix: Floats, taxa: list[str], wanted: list[str]) -> Floats:
    """The square matrix of the taxa wanted."""
    if taxa == wanted:
        return matrix
    place = {taxon: i for i, taxon in enumerate(taxa)}
    order, result = np.array([place[taxon] for taxon in wanted], int), np.empty((len(wanted),) * 2)
    for row, old in zip(result, order, strict=True):
        matrix[old].take(order, out=row, mode="clip")  # Any other mode makes a copy.
    return result


def variances_of(
    entry: Entry, taxa: list[str], distance: Floats, settings: DistanceSettings
) -> Floats:
    """The variances of a matrix's distances, in its order."""
    listed, variance = matrix_of(
        entry, settings.model_copy(update={"tree_distance": "auto"}), lambda _: None
    )
    listed = spelled_as(listed, taxa)
    with blame(entry.location):
        if not isinstance(entry.gene, Matrix):
            raise InputError("is not a matrix of variances")
        if odd := sorted(set(listed) ^ set(taxa)):
            raise InputError(f"the variances and the distances differ in these taxa: {some(odd)}")
        variance = in_order(variance, listed, taxa)
        if len(holes := np.argwhere(np.isnan(variance) & ~np.isnan(distance))):
            i, j = holes[0]
            raise InputError(f"{clip(taxa[i])} and {clip(taxa[j])} have a distance but no variance")
    return variance
