"""Find the alignments' likelihood trees and models, and load any gene's tree again."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import Any, Literal, NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Ints, square, starts
from phyloweave.core.concatenation.block import Block
from phyloweave.core.concatenation.large_gene import Outset, outset_of, piece_of, tree_of_any_size
from phyloweave.core.distances.measure import Measured
from phyloweave.core.likelihood.blind_branches import with_blind_branches
from phyloweave.core.likelihood.gene_tree import LikelihoodTree, Start, models_alone, start_of
from phyloweave.core.likelihood.grown_gene import grown_tree
from phyloweave.core.likelihood.models import models_as_text
from phyloweave.core.likelihood.patterns import UsableRows
from phyloweave.core.options import DistanceOptions, LikelihoodOptions
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.core.trees.tree_block import TreeBlock, pack_trees
from phyloweave.storage.formats.newick import write_newick
from phyloweave.storage.layout import BLOCKS, TREES
from phyloweave.storage.store.blocks import Place, numbered
from phyloweave.storage.store.gene_trees import read_trees
from phyloweave.storage.store.genes import read_whole
from phyloweave.storage.store.matrices import read_with_trees
from phyloweave.tasks.passes import Loader
from phyloweave.tasks.prepared import PreparedGene, load_rows
from phyloweave.tasks.session import Session
from phyloweave.tasks.stored_work import Done, GeneWork

ABAYES_DECIMALS = 3
_FEWEST_KEPT = 4  # rows, of a tree that is to be grown


class GeneTreeOptions(NamedTuple):
    """How the alignments get their trees and models."""

    distances: DistanceOptions | None  # of the stored first trees to start from, if there are any
    likelihood: LikelihoodOptions
    search: bool  # whether they get likelihood trees. Otherwise they keep their first trees.


class TreeJob(NamedTuple):
    """An alignment, and where its matrix and its first tree are."""

    name: str
    digest: str
    taxa: Sequence[str]
    size: int
    gene: PreparedGene
    matrix: Place
    found: LikelihoodTree | None = None  # if the workers have found its tree together
    last: "StoredTree | None" = None  # its tree in the last results, if that is to be grown
    changed: frozenset[str] = frozenset()  # the taxa whose rows are not as they were then


class Inference(NamedTuple):
    """How a gene got its tree."""

    method: Literal["likelihood", "distances", "given"]
    substitution_model: str = ""  # of each partition: see `likelihood.models.models_as_text`


class StoredTree(NamedTuple):
    """A gene's tree is among the prepared genes, beside its matrix, or in a block of trees."""

    place: Place
    inference: Inference


class NumberedTrees(NamedTuple):
    """Some genes' trees, with the taxon of each leaf in turn in place of their names."""

    trees: list[GeneTree]
    taxon: Ints  # -1 for a leaf that does not count
    is_inferred: Bools


def load_numbered(
    session: Session,
    stored: Sequence[StoredTree],
    excluded: Sequence[Sequence[str]],
    taxa: Sequence[str],
) -> NumberedTrees:
    """Over the taxa of the species tree, and without each gene's `excluded` ones."""
    trees = _read(session, [tree.place for tree in stored])
    taxon = numbered(chain.from_iterable(tree.names for tree in trees), taxa)
    first = starts([len(tree.names) for tree in trees])
    for at, without in enumerate(excluded):
        if without:
            taxon[first[at] : first[at + 1]][np.isin(trees[at].names, without)] = -1
    is_inferred = np.array([tree.inference.method == "likelihood" for tree in stored])
    return NumberedTrees([tree._replace(names=[]) for tree in trees], taxon, is_inferred)


def load_trees(session: Session, *arguments: Any) -> TreeBlock:
    """Those of `load_numbered`, packed for passes."""
    return pack_trees(*load_numbered(session, *arguments))


def load_pruned(_: Session, whole: Loader, kept: Ints) -> TreeBlock:
    """Some `NumberedTrees` on a few of their taxa, which are ascending and are numbered anew."""
    trees, taxon, is_inferred = whole()
    number = np.full(max(taxon.max(), kept[-1]) + 2, -1)
    number[kept] = np.arange(len(kept))
    # A copy does not hold on to the room that the whole trees would have needed.
    return TreeBlock._make(array.copy() for array in pack_trees(trees, number[taxon], is_inferred))


def newick_of(session: Session, places: Sequence[Place], with_supports: bool) -> list[str]:
    """Some stored trees, just as they are."""
    return [
        write_newick(
            gene.tree, gene.names, gene.support if with_supports else None, ABAYES_DECIMALS
        )
        for gene in _read(session, places)
    ]


def outset_for(session: Session, gene: PreparedGene, options: LikelihoodOptions) -> Outset:
    """That of a gene whose search the workers are to share."""
    (rows,) = load_rows(session, [gene])
    return outset_of(rows, options, start_of(rows.encoded).tree)


def load_piece(
    session: Session, gene: PreparedGene, outset: Outset, piece: int, pieces: int
) -> Block:
    """One worker's share of such a gene."""
    return piece_of(load_rows(session, [gene])[0], outset, piece, pieces)


def _read(session: Session, places: Sequence[Place]) -> list[GeneTree]:
    beside = [place for place in places if place.block.startswith(BLOCKS)]
    alone = [place for place in places if not place.block.startswith(BLOCKS)]
    read = [*read_trees(session.group, beside), *read_whole(session.group, alone)]
    trees = {at: t for at, t in zip(beside + alone, read, strict=True) if isinstance(t, GeneTree)}
    return [trees[place] for place in places]


def _infer(
    session: Session, jobs: Sequence[TreeJob], options: GeneTreeOptions
) -> list[Done[Inference]]:
    matrices: Sequence[Measured | None] = [None] * len(jobs)
    if options.distances and (not options.search or any(job.gene.is_protein for job in jobs)):
        matrices = read_with_trees(session.group, [job.matrix for job in jobs])
    done, genes = [], load_rows(session, [job.gene for job in jobs])
    last = iter(_read(session, [job.last.place for job in jobs if job.last]))
    for job, rows, measured in zip(jobs, genes, matrices, strict=True):
        session.check()
        found = _grown(job, rows, next(last), options.likelihood) if job.last else job.found
        inference, tree = _tree_of(rows, measured, options, found)
        done.append(Done(tree.names, inference, tree))
    return done


def _grown(
    job: TreeJob, rows: UsableRows, last: GeneTree, options: LikelihoodOptions
) -> LikelihoodTree | None:
    """None if over a third of the rows are new. Both have a taxon's rows in one order."""
    assert job.last
    rows_of, leaves = defaultdict[str, list[int]](list), Counter(last.names)
    for at, name in enumerate(rows.names):
        rows_of[name].append(at)
    kept = {k: iter(v) for k, v in rows_of.items() if k not in job.changed and len(v) == leaves[k]}
    row = np.array([next(kept[name]) if name in kept else -1 for name in last.names])
    if np.count_nonzero(row >= 0) < max(2 * len(rows.names) / 3, _FEWEST_KEPT):
        return None
    return grown_tree(rows, options, last, row, job.last.inference.substitution_model)


def _tree_of(
    rows: UsableRows,
    measured: Measured | None,
    options: GeneTreeOptions,
    found: LikelihoodTree | None,
) -> tuple[Inference, GeneTree]:
    """A protein starts from its first tree, unless copies were merged in that or it lacks rows."""
    first, start = measured.tree if measured else None, None
    is_direct = options.distances and not options.distances.through_trees
    serves = is_direct and rows.encoded.alphabet == "protein"
    if measured and first and serves and first.names == measured.taxa == rows.names:
        start = Start(square(measured.distance.astype(float), len(rows.names)), first.tree)
    if options.search:
        tree, models = found or tree_of_any_size(rows, options.likelihood, start, quick=True)
        inference = Inference("likelihood", models_as_text(models))
        return inference, with_blind_branches(tree, rows.encoded)
    assert first
    return Inference(
        "distances", models_as_text(models_alone(rows, options.likelihood, start))
    ), first


INFERRING = GeneWork(TREES, 6, Inference, _infer)
