"""The trees that a user brings to a run: a constraint, and those to be scored."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.errors import InputError, blame, some
from phyloweave.core.trees.constraint import UNCONSTRAINED, Constraint, constraint_of
from phyloweave.core.trees.gene_tree import GeneTree, with_leaves
from phyloweave.settings.model import RunSettings
from phyloweave.storage.formats.newick import write_newick
from phyloweave.storage.inputs.files import Warn
from phyloweave.storage.inputs.names.advice import repeated, require_among
from phyloweave.storage.inputs.trees import read_tree, read_trees, respelled
from phyloweave.storage.store.blocks import numbered

_MOST_TREES = 100  # Each takes a fit of its own.


class UsersTrees(NamedTuple):
    """As read, and known to name only taxa of the input."""

    constraint: GeneTree | None = None
    scored: GeneTree | None = None
    rivals: Mapping[int, GeneTree] = {}  # the later trees of its file, by their places there

    def constraint_on(self, taxa: Sequence[str]) -> Constraint:
        """Taxa that have been left out no longer constrain anything."""
        if not self.constraint:
            return UNCONSTRAINED
        return constraint_of(self.constraint.tree, numbered(self.constraint.names, taxa))

    def as_text(self) -> list[str | None]:
        """In Newick, by which a change is noticed."""
        trees = [self.constraint, self.scored, *self.rivals.values()]
        return [write_newick(tree.tree, tree.names) if tree else None for tree in trees]


def read_users_trees(
    settings: RunSettings, taxa: Sequence[str], excluded: set[str], warn: Warn
) -> UsersTrees:
    """Refuses early what could not be used. The trees to be scored lose the `excluded` taxa.

    Every tree loses the leaves that no gene has, with a warning.
    """
    constraint = _read_constraint(settings.constraint, taxa, warn) if settings.constraint else None
    if not (path := settings.score_tree):
        return UsersTrees(constraint)
    read = read_trees(path, warn)
    first, *others = (respelled(t, taxa) if isinstance(t, GeneTree) else t for t in read)
    assert isinstance(first, GeneTree)
    extra = set(first.names).difference(taxa)
    if len(set(first.names) - (gone := excluded | extra)) < 3:
        with blame(path):
            require_among(first.names, taxa, "leaf")
            raise InputError("only a tree of three or more taxa can be scored")
    _warn_of_pruning(path, extra, warn)
    rivals = {k: _without(t, gone) for k, t in _comparable(first, others, path, warn).items()}
    return UsersTrees(constraint, _without(first, gone), rivals)


def _read_constraint(path: str, taxa: Sequence[str], warn: Warn) -> GeneTree:
    tree = respelled(read_tree(path, warn), taxa)
    extra = set(tree.names).difference(taxa)
    if not constraint_of(tree.tree, numbered(tree.names, taxa)).splits:
        with blame(path):
            require_among(tree.names, taxa, "leaf")
            raise InputError(
                "constrains nothing, since no branch has two taxa on each side. To keep "
                "a, b and c together, list the others too, as in ((a,b,c),d,e,f);"
            )
    _warn_of_pruning(path, extra, warn)
    return _without(tree, extra)


def _warn_of_pruning(path: str, leaves: set[str], warn: Warn) -> None:
    if leaves:
        warn(f"{path}: these leaves are in no gene, and so are pruned: {some(sorted(leaves))}")


def _comparable(
    first: GeneTree, others: Sequence[GeneTree | InputError], path: str, warn: Warn
) -> dict[int, GeneTree]:
    """By their places in the file."""
    if len(others) >= _MOST_TREES:
        warn(f"{path} holds {len(others) + 1:,} trees, of which the first {_MOST_TREES} are tested")
    trees, names = {}, sorted(first.names)
    for number, tree in enumerate(others[: _MOST_TREES - 1], 2):
        if isinstance(tree, InputError):
            warn(f"{path}: tree {number} is not tested: {tree}")
        elif sorted(tree.names) != names:
            odd = some(sorted(set(names) ^ set(tree.names)) or repeated(tree.names))
            warn(f"{path}: tree {number} is not tested, as it differs from the first in {odd}")
        else:
            trees[number] = tree
    return trees


def _without(tree: GeneTree, excluded: set[str]) -> GeneTree:
    keep = np.array([name not in excluded for name in tree.names])
    return tree if keep.all() else with_leaves(tree, keep)
