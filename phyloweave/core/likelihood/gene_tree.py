"""One gene's maximum-likelihood tree, by interchanges from its distance tree."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bytes, Floats, square
from phyloweave.core.distance_trees.gene_trees import with_identical_as_one
from phyloweave.core.distances.overlap import connected_groups
from phyloweave.core.distances.pairwise import pairwise_distances
from phyloweave.core.errors import InputError
from phyloweave.core.likelihood.bands import banded_engine, is_worth_banding
from phyloweave.core.likelihood.branch import LONGEST, SHORTEST
from phyloweave.core.likelihood.interchange import SPARE_SLOTS, interchange_round, new_quartet
from phyloweave.core.likelihood.models import best_shape, gamma_rates, model_for, shapes_to_try
from phyloweave.core.likelihood.partials import Engine, engine_bytes, new_engine, set_rates
from phyloweave.core.likelihood.patterns import Patterns, site_patterns, usable_rows
from phyloweave.core.likelihood.pruning import (
    NOWHERE,
    Branches,
    as_branches,
    as_tree,
    improve_lengths,
    tree_likelihood,
)
from phyloweave.core.options import DistanceOptions, LikelihoodOptions, MaskOptions, TreeOptions
from phyloweave.core.sequences.alignment import Alignment, Encoded
from phyloweave.core.trees.gene_tree import GeneTree, unrooted
from phyloweave.core.trees.tree import Tree

# The same on every machine, so that results are too. A worker of 2 GB can spare this much.
MOST_BYTES = 1 << 30
_MOST_ROUNDS = 20  # Later ones visit only the branches near a move, so they cost little.
# With more, lengths are known so well that it takes further passes to get them right.
_MANY_PATTERNS, _MOST_PASSES, _ENOUGH = 2000, 10, 0.1  # the last in log units
_START, _SECOND_START = TreeOptions("bionj", refine="nni"), TreeOptions("bionj")


class TooLarge(Exception):
    """The gene's partials would not fit into `MOST_BYTES`."""


class Fitted(NamedTuple):
    """A tree over an alignment's rows."""

    tree: Tree
    support: Floats  # aBayes, by node
    gamma: float | None
    log_likelihood: float


def alignment_tree(
    alignment: Alignment,
    options: LikelihoodOptions,
    mask: MaskOptions | None = None,
    dropped: Collection[str] = (),
) -> GeneTree:
    """The tree of its usable rows, with aBayes supports. Several may have one name."""
    names, characters, encoded = usable_rows(alignment, mask, dropped)
    if len(names) < 3:
        raise InputError(f"a tree needs at least three sequences, but there are only {len(names)}")
    fitted = likelihood_tree(characters, encoded, options)
    return GeneTree(names, fitted.tree, fitted.support, characters.shape[1])


def likelihood_tree(characters: Bytes, encoded: Encoded, options: LikelihoodOptions) -> Fitted:
    """Of three or more rows, given both as letters and as codes. A round is O(rows x patterns)."""
    patterns = site_patterns(characters, encoded.alphabet)
    shapes, shape = shapes_to_try(options)
    rates, slots = gamma_rates(shapes), 2 * len(characters) - 2 + SPARE_SLOTS
    if engine_bytes(patterns, slots, rates.shape[1]) > MOST_BYTES:
        raise TooLarge
    tree = as_branches(starting_tree(encoded))
    leaves = tree.ends[tree.ends[:, 0] < len(characters), 0]
    engine = new_engine(patterns, model_for(patterns, leaves, options), rates[shape], slots)
    improve_lengths(engine, tree)
    shape = _fit_shape(engine, tree, rates, shape)
    if encoded.alphabet == "protein":  # Its deep trees have many peaks.
        rival = as_branches(starting_tree(encoded, shapes[shape], _SECOND_START))
        tree = _higher_peak(engine, patterns, [tree, rival])
        improve_lengths(engine, tree)
        shape = _fit_shape(engine, tree, rates, shape)
    else:
        improve_lengths(engine, tree)
    _climb(engine, tree)
    log_likelihood = _settle_lengths(engine, tree, len(patterns.counts) > _MANY_PATTERNS)
    return Fitted(*as_tree(tree), shapes[shape], log_likelihood)


def starting_tree(encoded: Encoded, gamma: float | None = None, how: TreeOptions = _START) -> Tree:
    """Rows that no distance links to the others are taken to be far from them."""
    n = len(encoded.codes)
    distance = square(pairwise_distances(encoded, DistanceOptions(gamma=gamma)).distance, n)
    if len(connected_groups(distance)) > 1:
        distance[np.isnan(distance)] = max(np.nanmax(distance), 1)
    tree = unrooted(with_identical_as_one(distance, how))  # Two distinct rows give a root.
    return tree._replace(length=np.clip(tree.length, SHORTEST, LONGEST))


def _higher_peak(engine: Engine, patterns: Patterns, starts: list[Branches]) -> Branches:
    """Climb from each, with one rate for each site, as the first of them suggests."""
    if is_worth_banding(engine.model, len(engine.rates)):
        tree_likelihood(engine, starts[0])
        engine = banded_engine(engine, patterns)
    for tree in starts:
        tree.facing[:] = NOWHERE
        improve_lengths(engine, tree)
        _climb(engine, tree)
    best = max(starts, key=lambda peak: tree_likelihood(engine, peak))
    best.facing[:] = NOWHERE
    return best


def _climb(engine: Engine, tree: Branches) -> None:
    quartet, pending = new_quartet(), np.ones(len(tree.length), bool)
    for _ in range(_MOST_ROUNDS):
        if not interchange_round(engine, tree, quartet, pending):
            break


def _settle_lengths(engine: Engine, tree: Branches, is_long: bool) -> float:
    """Returns the log likelihood."""
    found = -np.inf
    for _ in range(_MOST_PASSES if is_long else 1):
        improve_lengths(engine, tree)
        before, found = found, tree_likelihood(engine, tree)
        if found - before < _ENOUGH:
            break
    return found


def _fit_shape(engine: Engine, tree: Branches, rates: Floats, shape: int) -> int:
    """Climb along the rows of `rates`, and leave the engine at the best."""

    def likelihood(row: int) -> float:
        set_rates(engine, rates[row])
        return tree_likelihood(engine, tree)

    shape = best_shape(likelihood, shape, len(rates))
    set_rates(engine, rates[shape])
    tree.facing[:] = NOWHERE
    return shape
