"""Find the alignments' likelihood trees and models, and load any gene's tree again."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np

from phyloweave.core.arrays import square, starts
from phyloweave.core.distances.measure import Measured
from phyloweave.core.likelihood.blind_branches import with_blind_branches
from phyloweave.core.likelihood.gene_tree import Start, TooLarge, likelihood_tree, models_alone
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
from phyloweave.tasks.prepared import PreparedGene, load_rows
from phyloweave.tasks.session import Session
from phyloweave.tasks.stored_work import Done, GeneWork

ABAYES_DECIMALS = 3


class GeneTreeOptions(NamedTuple):
    """How the alignments get their trees and models."""

    distances: DistanceOptions  # of the first trees, which they start from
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


class Inference(NamedTuple):
    """How a gene got its tree."""

    method: Literal["likelihood", "distances", "given"]
    substitution_model: str = ""  # of each partition: see `likelihood.models.models_as_text`
    is_too_large: bool = False  # for a likelihood tree


class StoredTree(NamedTuple):
    """A gene's tree is among the prepared genes, beside its matrix, or in a block of trees."""

    place: Place
    inference: Inference


def load_trees(
    session: Session,
    stored: Sequence[StoredTree],
    excluded: Sequence[Sequence[str]],
    taxa: Sequence[str],
) -> TreeBlock:
    """Over the taxa of the species tree, and without each gene's `excluded` ones."""
    trees = _read(session, [tree.place for tree in stored])
    taxon = numbered(chain.from_iterable(tree.names for tree in trees), taxa)
    first = starts([len(tree.names) for tree in trees])
    for at, without in enumerate(excluded):
        if without:
            taxon[first[at] : first[at + 1]][np.isin(trees[at].names, without)] = -1
    return pack_trees(trees, taxon, np.array([t.inference.method == "likelihood" for t in stored]))


def newick_of(session: Session, places: Sequence[Place], with_supports: bool) -> list[str]:
    """Some stored trees, just as they are."""
    return [
        write_newick(
            gene.tree, gene.names, gene.support if with_supports else None, ABAYES_DECIMALS
        )
        for gene in _read(session, places)
    ]


def _read(session: Session, places: Sequence[Place]) -> list[GeneTree]:
    beside = [place for place in places if place.block.startswith(BLOCKS)]
    alone = [place for place in places if not place.block.startswith(BLOCKS)]
    read = [*read_trees(session.group, beside), *read_whole(session.group, alone)]
    trees = {at: t for at, t in zip(beside + alone, read, strict=True) if isinstance(t, GeneTree)}
    return [trees[place] for place in places]


def _infer(
    session: Session, jobs: Sequence[TreeJob], options: GeneTreeOptions
) -> list[Done[Inference]]:
    matrices, done = read_with_trees(session.group, [job.matrix for job in jobs]), []
    for rows, measured in zip(
        load_rows(session, [job.gene for job in jobs]), matrices, strict=True
    ):
        session.check()
        assert measured
        inference, tree = _tree_of(rows, measured, options)
        done.append(Done(tree.names, inference, tree))
    return done


def _tree_of(
    rows: UsableRows, measured: Measured, options: GeneTreeOptions
) -> tuple[Inference, GeneTree]:
    """The first tree is no start if copies were merged in it, or if it lacks rows."""
    first, start = measured.tree, None
    assert first
    if first.names == measured.taxa == rows.names and not options.distances.through_trees:
        start = Start(square(measured.distance.astype(float), len(rows.names)), first.tree)
    if options.search:
        with suppress(TooLarge):
            tree, models = likelihood_tree(rows, options.likelihood, start, quick=True)
            inference = Inference("likelihood", models_as_text(models))
            return inference, with_blind_branches(tree, rows.encoded)
    text = models_as_text(models_alone(rows, options.likelihood, start))
    return Inference("distances", text, is_too_large=options.search), first


INFERRING = GeneWork(TREES, 4, Inference, _infer)
