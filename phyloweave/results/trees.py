"""The trees among a run's results: each with its branches, the replicates and their consensus."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from phyloweave.core.arrays import Floats
from phyloweave.core.distance_trees.species_tree import Replicate
from phyloweave.core.trees.rooting import is_rooted, root_on
from phyloweave.core.trees.splits import members, nodes_alike, splits_by_node, tree_of_splits
from phyloweave.core.trees.tree import Tree, clades
from phyloweave.storage.formats.newick import quote, write_newick
from phyloweave.storage.store.datasets import table, tree_dataset
from phyloweave.storage.store.groups import strings


class Supports(NamedTuple):
    """How far an unrooted tree can be trusted."""

    by_node: dict[str, Floats]  # each measure of the branch above; NaN where it has none
    majority: dict[int, float]  # the splits of the consensus, with their percentages


class Rooted(NamedTuple):
    """A tree as it is written."""

    tree: Tree
    outgroup_is_clade: bool | None  # None without an outgroup


class Described(NamedTuple):
    """A tree and the table of its branches, as the store has them."""

    tree: xr.Dataset
    branches: xr.Dataset
    outgroup_is_clade: bool | None


def rooted_on(
    tree: Tree, taxa: list[str], outgroup: Sequence[str], given: Tree | None = None
) -> Rooted:
    """Without an outgroup it stays unrooted, or keeps the root that it was `given` with."""
    if outgroup:
        return Rooted(*root_on(tree, [taxa.index(name) for name in outgroup]))
    if given is None or not is_rooted(given):
        return Rooted(tree, None)
    halves = np.flatnonzero(given.parent == len(given.parent) - 1)
    if len(given.parent) == len(tree.parent) + 1 and not np.isnan(given.length[halves]).any():
        lengths = tree.length[nodes_alike(given, tree)]
        lengths[halves] = given.length[halves]
        return Rooted(given._replace(length=lengths), None)
    return Rooted(root_on(tree, members(clades(given)[halves[0]]))[0], None)


def describe(
    unrooted: Tree, shown: Rooted, taxa: list[str], supports: Supports, made: Mapping[str, set[int]]
) -> Described:
    """`made` has the splits of each analysis's tree."""
    bootstrap = supports.by_node["bootstrap"][nodes_alike(shown.tree, unrooted)]
    branches = _branch_table(unrooted, shown.tree, taxa, supports, made)
    return Described(tree_dataset(shown.tree, taxa, bootstrap), branches, shown.outgroup_is_clade)


def replicate_groups(
    replicates: Sequence[Replicate], supports: Supports, taxa: list[str], outgroup: Sequence[str]
) -> dict[str, xr.Dataset]:
    """The store's groups for the replicates and their consensus."""
    newick = strings(write_newick(tree, [taxa[i] for i in kept]) for tree, kept in replicates)
    groups = {"bootstrap": xr.Dataset({"newick": ("replicate", newick)})}
    if replicates:
        agreed = rooted_on(tree_of_splits(supports.majority, len(taxa)), taxa, outgroup).tree
        shares = [supports.majority.get(split, np.nan) for split in splits_by_node(agreed)]
        groups["consensus"] = tree_dataset(agreed, taxa, np.array(shares))
    return groups


def _branch_table(
    unrooted: Tree, tree: Tree, taxa: list[str], supports: Supports, made: Mapping[str, set[int]]
) -> xr.Dataset:
    """A row for each inner branch. The two halves of the one that holds the root make one row."""
    inner, everyone = slice(len(taxa), -1), (1 << len(taxa)) - 1
    splits = splits_by_node(unrooted)[inner]
    sides = [members(min(split, split ^ everyone, key=int.bit_count)) for split in splits]
    columns = {name: values[inner] for name, values in supports.by_node.items()}
    columns |= {name: columns[name].astype(int) for name in ("decisive_genes", "concordant_genes")}
    quoted = [quote(taxon) for taxon in taxa]
    described = {
        "node": nodes_alike(unrooted, tree)[inner],
        "length": unrooted.length[inner],
        "flag": strings("" if genes else "undecided" for genes in columns["decisive_genes"]),
        "size": np.array([len(side) for side in sides], int),
        "taxa": strings(",".join(quoted[i] for i in side) for side in sides),
        "found_by": strings(",".join(k for k in made if split in made[k]) for split in splits),
    }
    return table("branches", "branch", np.arange(1, len(splits) + 1), columns | described)
