"""A locus's tree beside the species tree."""

from collections.abc import Sequence
from typing import NamedTuple

from phyloweave.core.arrays import Floats
from phyloweave.core.trees.splits import are_compatible, nodes_alike, splits_by_node
from phyloweave.core.trees.tree import Tree
from phyloweave.results.bias import named_group
from phyloweave.results.figure.subject import Subject, subject_of
from phyloweave.results.trees import rooted_on
from phyloweave.results.verdicts import BOOTSTRAP
from phyloweave.storage.store.datasets import tree_dataset


class LocusTree(NamedTuple):
    """Unrooted, over the taxa that the locus has."""

    tree: Tree
    taxa: list[str]
    support: Floats  # by node; NaN throughout if it has no replicates


class Described(NamedTuple):
    """A locus's tree, as the results have it."""

    newick: str
    differences: list[str]  # the groups that it has against the species tree, but for weak ones
    facing: tuple[Subject, Subject]  # the species tree, and it


def described(name: str, locus: LocusTree, species: Tree, outgroup: Sequence[str]) -> Described:
    """The `species` tree has just the locus's taxa."""
    (tree, taxa, support), everyone = locus, (1 << species.leaves) - 1
    outgroup, theirs = [taxon for taxon in outgroup if taxon in taxa], splits_by_node(species)
    differences = [
        named_group(min(split, split ^ everyone, key=int.bit_count), taxa)
        for split, is_weak in zip(splits_by_node(tree), support.round() < BOOTSTRAP, strict=True)
        if not is_weak and not all(are_compatible(split, other) for other in theirs)
    ]
    shown = rooted_on(tree, taxa, outgroup).tree
    own = tree_dataset(shown, taxa, support[nodes_alike(shown, tree)])
    beside = tree_dataset(rooted_on(species, taxa, outgroup).tree, taxa)
    facing = subject_of(beside, title="Species tree"), subject_of(own, title=f"Tree of {name}")
    return Described(own.attrs["newick"], differences, facing)
