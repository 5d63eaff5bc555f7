"""The trees among a run's results: the main one with its branches, replicates and consensus."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from phyloweave.core.arrays import Floats
from phyloweave.core.distance_trees.species_tree import Replicate
from phyloweave.core.errors import some
from phyloweave.core.trees.rooting import root_on
from phyloweave.core.trees.splits import members, nodes_alike, splits_by_node, tree_of_splits
from phyloweave.core.trees.tree import Tree
from phyloweave.storage.formats.newick import quote, write_newick
from phyloweave.storage.store.datasets import table, tree_dataset
from phyloweave.storage.store.groups import strings


class Supports(NamedTuple):
    """How far an unrooted tree can be trusted."""

    by_node: dict[str, Floats]  # each measure of the branch above; NaN where it has none
    majority: dict[int, float]  # the splits of the consensus, with their percentages


def tree_groups(
    unrooted: Tree,
    taxa: list[str],
    outgroup: Sequence[str],
    supports: Supports,
    replicates: Sequence[Replicate],
) -> tuple[dict[str, xr.Dataset], bool | None, list[str]]:
    """The store's groups, whether the outgroup is a clade if there is one, and warnings."""
    tree, leaves, warnings = unrooted, [taxa.index(name) for name in outgroup], []
    is_clade = None
    if outgroup:
        tree, is_clade = root_on(unrooted, leaves)
        if not is_clade:
            warnings.append(
                f"the outgroup ({some(outgroup)}) is not a clade; "
                "the root is on the branch that best parts it from the rest"
            )
    if partial := sum(replicate.leaves < len(taxa) for replicate, _ in replicates):
        warnings.append(
            f"{partial:,} of the replicates lost taxa, and count only for branches they can judge"
        )
    branches = _branch_table(unrooted, tree, taxa, supports)
    if undecided := np.count_nonzero(branches["decisive_genes"] == 0):
        warnings.append(
            f"no single gene can decide {undecided:,} of the {branches.sizes['branch']:,} "
            "branches; branches.tsv flags them"
        )
    newick = strings(
        write_newick(replicate, [taxa[i] for i in kept]) for replicate, kept in replicates
    )
    groups = {
        "tree": tree_dataset(
            tree, taxa, supports.by_node["bootstrap"][nodes_alike(tree, unrooted)]
        ),
        "branches": branches,
        "bootstrap": xr.Dataset({"newick": ("replicate", newick)}),
    }
    if replicates:
        agreed = tree_of_splits(supports.majority, len(taxa))
        agreed = root_on(agreed, leaves)[0] if outgroup else agreed
        shares = [supports.majority.get(split, np.nan) for split in splits_by_node(agreed)]
        groups["consensus"] = tree_dataset(agreed, taxa, np.array(shares))
    return groups, is_clade, warnings


def _branch_table(unrooted: Tree, tree: Tree, taxa: list[str], supports: Supports) -> xr.Dataset:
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
    }
    return table("branches", "branch", np.arange(1, len(splits) + 1), columns | described)
