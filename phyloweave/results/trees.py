"""The trees among a run's results: each with its branches, the replicates and their consensus."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from phyloweave.core.arrays import Floats
from phyloweave.core.distance_trees.species_tree import Replicate
from phyloweave.core.trees.rooting import is_rooted, root_on
from phyloweave.core.trees.splits import (
    lower_side,
    members,
    nodes_alike,
    splits_by_node,
    tree_of_splits,
)
from phyloweave.core.trees.tree import Tree, clades, tree_from
from phyloweave.results.verdicts import Verdict
from phyloweave.storage.formats.annotated import write_annotated
from phyloweave.storage.formats.newick import quote, write_newick
from phyloweave.storage.layout import ANALYSES, BRANCH_TABLES, SPECIES_TREE
from phyloweave.storage.store.datasets import tree_dataset
from phyloweave.storage.store.declarations import Groups, Result, Table, newick_text
from phyloweave.storage.store.groups import strings

BRANCHES = Table(
    "branch",
    {
        "node": "the node below it in the tree",
        "length": "its length",
        "bootstrap": "the percentage of the replicates that have it",
        "transfer": "its transfer bootstrap expectation, in percent",
        "decisive_genes": "the genes with a taxon in each of the four subtrees around it",
        "concordant_genes": "those among them whose own tree has it",
        "concordance": "their percentage",
        "flag": "undecided if no gene is decisive; loose if a subtree could cross it unnoticed",
        "size": "the number of taxa on its smaller side",
        "taxa": "those taxa, with commas between them and quoted as in Newick",
        "q1": "the share of the genes' quartets around it that agree with it",
        "q2": "that of its stronger rival",
        "q3": "that of its weaker rival",
        "local_posterior": "the probability that it is right, if the four subtrees around it are",
        "coalescent_units": "its length in units of the population's size",
        "polytomy_p": "the p-value of the three shares being equal",
        "asymmetry_p": "the p-value of the two smaller of the three shares being equal",
        "found_by": "the analyses whose tree has it, with commas between them",
        "duplications": "those of the families that map to it; NaN if none were looked for",
        "verdict": "supported, unresolved, contradicted, gene_flow or model_dependent",
        "reason": "why it has that verdict",
        "site_concordance": "the percentage of the deciding sites' quartets that agree with it",
        "rival": "the taxa on the smaller side of its stronger rival",
        "rival_p": "the p-value of its share and that rival's being equal",
    },
)
_ANNOTATIONS = (
    *("bootstrap", "transfer", "concordance", "decisive_genes", "branch"),
    *("q1", "q2", "q3", "local_posterior", "coalescent_units", "polytomy_p", "asymmetry_p"),
    *("site_concordance", "verdict"),
)
_quoted = cache(quote)  # A large tree names each taxon many times.


class Known(NamedTuple):
    """What holds of a branch in whichever tree, by its identity."""

    numbers: dict[int, int]
    verdicts: dict[int, Verdict]
    made: dict[str, set[int]]  # the branches of each analysis's tree
    placed: int  # the taxa that they are judged on

    def identity(self, split: int) -> int:
        """That of a branch with placed taxa in all four of its subtrees."""
        return lower_side(split, self.placed)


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
    unrooted: Tree,
    shown: Rooted,
    taxa: list[str],
    by_node: Mapping[str, Floats],
    rivals: Sequence[int],
    loose: set[int],
    identities: Sequence[int],
    known: Known,
    analysis: str,
) -> Described:
    """The table has a row for each inner branch. The two halves of the root's make one row."""
    inner, everyone = slice(len(taxa), -1), (1 << len(taxa)) - 1
    splits = splits_by_node(unrooted)[inner]
    columns: dict[str, Any] = {name: values[inner] for name, values in by_node.items()}
    columns |= {name: columns[name].astype(int) for name in ("decisive_genes", "concordant_genes")}

    def smaller(split: int) -> int:
        return min(split, split ^ everyone, key=int.bit_count)

    flags = zip(columns["decisive_genes"], splits, strict=True)
    columns |= {
        "node": nodes_alike(unrooted, shown.tree)[inner],
        "length": unrooted.length[inner],
        "flag": strings("loose" * (s in loose) if genes else "undecided" for genes, s in flags),
        "size": np.array([smaller(split).bit_count() for split in splits], int),
        "taxa": strings(as_cell(smaller(split), taxa) for split in splits),
        "found_by": strings(
            ",".join(k for k, own in known.made.items() if s in own) for s in identities
        ),
        "verdict": strings(known.verdicts[split].verdict for split in identities),
        "reason": strings(known.verdicts[split].reason_in(analysis) for split in identities),
        "rival": strings(as_cell(smaller(split), taxa) for split in rivals[inner]),
    }
    numbers = np.array([known.numbers[split] for split in identities], int)
    bootstrap = by_node["bootstrap"][nodes_alike(shown.tree, unrooted)]
    tree = tree_dataset(shown.tree, taxa, bootstrap)
    return Described(tree, BRANCHES.of(columns, numbers), shown.outgroup_is_clade)


def as_cell(side: int, taxa: Sequence[str]) -> str:
    """Some taxa, with commas between them and quoted as in Newick."""
    return ",".join(_quoted(taxa[i]) for i in members(side))


def from_cell(cell: str, taxa: Sequence[str]) -> list[int]:
    """The places among the taxa of those that `as_cell` wrote."""
    place = {_quoted(taxon): i for i, taxon in enumerate(taxa)}
    return [place[name] for name in re.findall(r"'(?:[^']|'')*'|[^,]+", cell)]


def replicate_groups(
    replicates: Sequence[Replicate],
    majority: Mapping[int, float],
    taxa: list[str],
    outgroup: Sequence[str],
) -> dict[str, xr.Dataset]:
    """The store's groups for the replicates and their consensus."""
    newick = strings(write_newick(tree, [taxa[i] for i in kept]) for tree, kept in replicates)
    groups = {"bootstrap": xr.Dataset({"newick": ("replicate", newick)})}
    if replicates:
        agreed = rooted_on(tree_of_splits(majority, len(taxa)), taxa, outgroup).tree
        shares = [majority.get(split, np.nan) for split in splits_by_node(agreed)]
        groups["consensus"] = tree_dataset(agreed, taxa, np.array(shares))
    return groups


def _annotated(branches: xr.Dataset, groups: Groups) -> list[str]:
    """The species tree as NEXUS, with its branches' figures."""
    dataset = groups["tree"]
    tree = tree_from(dataset["parent"].values, dataset["length"].values)
    by_node = {
        name: np.full(len(tree.parent), np.nan, object) for name in _ANNOTATIONS if name in branches
    }
    for name, values in by_node.items():
        values[branches["node"].values] = branches[name].values
    alike, taxa = nodes_alike(tree, tree), dataset["name"].values[: tree.leaves].tolist()
    return [write_annotated(tree, taxa, {k: v[alike] for k, v in by_node.items()}, is_rooted(tree))]


def _consensus(_: xr.Dataset, groups: Groups) -> Iterable[str]:
    """Empty without replicates."""
    return newick_text(groups["consensus"], groups) if "consensus" in groups else []


TREE_RESULTS = (
    Result("tree", {SPECIES_TREE: newick_text}, is_essential=True),
    Result(
        "branches", {"species.nex": _annotated, "branches.tsv": BRANCHES.text}, is_essential=True
    ),
    Result(
        "bootstrap", {"bootstrap.nwk": newick_text, "consensus.nwk": _consensus}, is_essential=True
    ),
    Result("consensus"),
    *(Result(name, {f"{name}.nwk": newick_text}) for name in ANALYSES),
    *(Result(group, {f"{name}.tsv": BRANCHES.text}) for name, group in BRANCH_TABLES.items()),
)
