"""One gene's maximum-likelihood tree, by interchanges from its distance tree, and its models."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, square
from phyloweave.core.distance_trees.gene_trees import with_identical_as_one
from phyloweave.core.distances.gamma_shape import estimate_shape
from phyloweave.core.distances.pairwise import pairwise_distances
from phyloweave.core.errors import InputError
from phyloweave.core.lanes import SINGLES
from phyloweave.core.likelihood.branch import LONGEST, SHORTEST
from phyloweave.core.likelihood.cat import cat_engine, expected_rates, gains_by_cat
from phyloweave.core.likelihood.engine import (
    Engine,
    as_tiles,
    equal_weights,
    new_engine,
    set_model,
    set_rates,
)
from phyloweave.core.likelihood.gamma import CATEGORIES, gamma_rates
from phyloweave.core.likelihood.interchange import SPARE_SLOTS, interchange_round, new_quartet
from phyloweave.core.likelihood.model_fitting import GeneModel, engine_bytes
from phyloweave.core.likelihood.models import SubstitutionModel, eigensystem
from phyloweave.core.likelihood.patterns import Patterns, UsableRows, dilution
from phyloweave.core.likelihood.pruning import (
    NOWHERE,
    Branches,
    as_branches,
    as_tree,
    improve_lengths,
    tree_likelihood,
)
from phyloweave.core.options import DistanceOptions, LikelihoodOptions, TreeOptions
from phyloweave.core.overlap import connected_groups
from phyloweave.core.parsimony.stepwise import stepwise_tree
from phyloweave.core.sequences.alignment import Encoded
from phyloweave.core.trees.gene_tree import GeneTree, unrooted
from phyloweave.core.trees.tree import Tree

# The same on every machine, so that results are too. A worker of 2 GB can spare this much.
MOST_BYTES = 1 << 30
_SAMPLE_BYTES = 1 << 28  # for the models alone, which some thousands of patterns settle
# A protein with more patterns is a concatenation. So many settle its model and its lengths.
_GIANT, _SAMPLE_OF_GIANT = 10_000, 3000
_MOST_ROWS_BY_DISTANCES = 400  # With holes, joining them takes cubic time.
_MOST_ROUNDS = 20  # Later ones visit only the branches near a move, so they cost little.
# With more, lengths are known so well that it takes further passes to get them right.
_MANY_PATTERNS, _MOST_PASSES, _ENOUGH = 2000, 10, 0.1  # the last in log units
_START, _SECOND_START = TreeOptions("bionj", refine="nni"), TreeOptions("bionj")


class TooLarge(Exception):
    """The gene's partials would not fit into `MOST_BYTES`."""


class Start(NamedTuple):
    """A first tree, and the square matrix of distances if it was built from one."""

    distance: Floats | None
    tree: Tree


class LikelihoodTree(NamedTuple):
    """A gene's tree, with aBayes supports, and the model of each of its partitions."""

    gene: GeneTree
    models: list[SubstitutionModel]


def likelihood_tree(
    rows: UsableRows, options: LikelihoodOptions, start: Start | None = None, quick: bool = False
) -> LikelihoodTree:
    """The tree of the rows, of which several may have one name. A round is O(rows x patterns).

    If it is to be `quick`, a giant protein ends its search under CAT, in a quarter of the memory.
    """
    if (n := len(rows.names)) < 3:
        raise InputError(f"a tree needs at least three sequences, but there are only {n}")
    partitions = rows.patterns()
    is_giant = quick and _is_giant_protein(partitions, options)
    if engine_bytes(partitions, slots_for(rows)) > MOST_BYTES * (CATEGORIES if is_giant else 1):
        raise TooLarge
    start = start or start_of(rows.encoded)
    if is_giant:
        return _tree_under_cat(rows, partitions[0], options, start.tree)
    model = GeneModel(partitions, slots_for(rows), options)
    model.fit_roughly(tree := first_branches(start.tree))
    if rows.encoded.alphabet == "protein" and start.distance is not None:  # It has many peaks.
        rival = first_branches(with_identical_as_one(start.distance, _SECOND_START))
        model.improve(tree := _higher_peak(model, [tree, rival]))
    climb(model.engine, tree)
    if rows.encoded.alphabet == "dna":
        model.improve(tree)
    else:
        improve_lengths(model.engine, tree)
    if sum(len(patterns.counts) for patterns in partitions) > _MANY_PATTERNS:
        _settle_lengths(model.engine, tree)
    return finished(rows, tree, model)


def models_alone(
    rows: UsableRows, options: LikelihoodOptions, start: Start | None = None
) -> list[SubstitutionModel]:
    """Each partition's model, on the distance tree. A large gene's sites are sampled."""
    model = GeneModel(rows.patterns(step=sampling_step(rows)), slots_for(rows), options)
    model.fit_roughly(tree := first_branches((start or start_of(rows.encoded)).tree))
    model.improve(tree)
    return model.models


def sampling_step(rows: UsableRows) -> int:
    """From one site to the next, in a sample that is enough for a model."""
    step, sites = 1, rows.characters.shape[1]
    while (size := engine_bytes(rows.patterns(step=step), slots_for(rows))) > _SAMPLE_BYTES:
        step = max(step + 1, step * size // _SAMPLE_BYTES)
        step += step % 3 == 0  # Coding DNA would give only one of its codon positions.
        if step > sites:
            break
    return step


def start_of(encoded: Encoded) -> Start:
    """For rows that have none yet. Any that no distance links to the others are taken to be far.

    DNA's distances have no gamma rates. With them they scatter so much in deep genes that the climb
    ends on a lower peak.
    """
    if len(encoded.codes) > _MOST_ROWS_BY_DISTANCES:
        return Start(None, stepwise_tree(encoded))
    options = DistanceOptions(gamma=None if encoded.alphabet == "dna" else estimate_shape(encoded))
    distance = square(pairwise_distances(encoded, options).distance, len(encoded.codes))
    if len(connected_groups(distance)) > 1:
        distance[np.isnan(distance)] = max(np.nanmax(distance), 1)
    return Start(distance, with_identical_as_one(distance, _START))


def first_branches(tree: Tree) -> Branches:
    """A distance tree, with lengths that a likelihood can start from."""
    tree = unrooted(tree)  # Two distinct rows give a root.
    return as_branches(tree._replace(length=np.clip(tree.length, SHORTEST, LONGEST)))


def slots_for(rows: UsableRows) -> int:
    """The partials that an engine needs for these rows."""
    return 2 * len(rows.names) - 2 + SPARE_SLOTS


def finished(rows: UsableRows, tree: Branches, model: GeneModel) -> LikelihoodTree:
    """What a search has come to."""
    tree.length[:] *= dilution(rows.constant)
    gene = GeneTree(rows.names, *as_tree(tree), rows.characters.shape[1])
    return LikelihoodTree(gene, model.models)


def _is_giant_protein(partitions: list[Patterns], options: LikelihoodOptions) -> bool:
    (_, counts, alphabet), *others = partitions
    has_gamma = options.estimate_gamma or options.gamma is not None
    return alphabet == "protein" and len(counts) > _GIANT and has_gamma and not others


def _tree_under_cat(
    rows: UsableRows, patterns: Patterns, options: LikelihoodOptions, start: Tree
) -> LikelihoodTree:
    """All the sites decide the topology and the supports, and a sample of them the rest."""
    slots = slots_for(rows)
    step = max(len(patterns.counts) // _SAMPLE_OF_GIANT, sampling_step(rows))
    model = GeneModel(rows.patterns(step=step), slots, options)
    model.fit_roughly(tree := first_branches(start))
    model.improve(tree)
    (fitted,) = model.models
    expected = _site_rates(patterns, fitted, tree, slots)
    engine = cat_engine(expected, patterns, eigensystem(fitted.exchange, fitted.frequency), slots)
    tree.facing[:] = NOWHERE
    improve_lengths(engine, tree)
    climb(engine, tree)
    _settle_lengths(model.engine, tree)
    return finished(rows, tree, model)


def _site_rates(patterns: Patterns, model: SubstitutionModel, tree: Branches, slots: int) -> Floats:
    """The `expected_rates`, found for a few tiles at a time."""
    found, size, rates = [], 32 * SINGLES, gamma_rates(model.shape)
    for at in range(0, len(patterns.counts), size):
        run = Patterns(
            patterns.codes[:, at : at + size], patterns.counts[at : at + size], "protein"
        )
        engine = new_engine(*as_tiles([run]), equal_weights(len(rates)), slots)
        set_model(engine, 0, eigensystem(model.exchange, model.frequency))
        set_rates(engine, 0, rates)
        tree_likelihood(engine, tree)
        found.append(expected_rates(engine))
    return np.concatenate(found)


def _higher_peak(model: GeneModel, starts: list[Branches]) -> Branches:
    """Climb from each start, under CAT with the sites' rates on the first, and keep the best."""
    engine, (first, *others) = model.engine, model.models
    if gains_by_cat(len(first.frequency), len(engine.weights)) and not others:
        tree_likelihood(engine, starts[0])
        system = eigensystem(first.exchange, first.frequency)
        engine = cat_engine(
            expected_rates(engine), model.partitions[0], system, len(engine.partials)
        )
    for tree in starts:
        tree.facing[:] = NOWHERE
        improve_lengths(engine, tree)
        climb(engine, tree)
    best = max(starts, key=lambda peak: tree_likelihood(engine, peak))
    best.facing[:] = NOWHERE
    return best


def climb(engine: Engine, tree: Branches, pending: Bools | None = None) -> None:
    """Make interchanges until none gains, starting with those of some branches or of all."""
    quartet, pending = (
        new_quartet(),
        np.ones(len(tree.length), bool) if pending is None else pending,
    )
    for _ in range(_MOST_ROUNDS):
        if not interchange_round(engine, tree, quartet, pending):
            break


def _settle_lengths(engine: Engine, tree: Branches) -> None:
    found = tree_likelihood(engine, tree)
    for _ in range(_MOST_PASSES):
        improve_lengths(engine, tree)
        before, found = found, tree_likelihood(engine, tree)
        if found - before < _ENOUGH:
            break
