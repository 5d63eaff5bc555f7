"""The tree that a figure shows, with what is known of its branches; and its rooting."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from phyloweave.core.arrays import Floats
from phyloweave.core.errors import some
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.core.trees.rooting import is_rooted, root_at_midpoint, root_on
from phyloweave.core.trees.splits import is_informative, members, splits_by_node, tree_of_splits
from phyloweave.core.trees.tree import Tree, children, clades, tree_from
from phyloweave.results.choice import GIVEN, TITLES
from phyloweave.results.record import RunRecord
from phyloweave.storage.formats.node_labels import compound_labels
from phyloweave.storage.inputs.names.advice import rejoined, require_known
from phyloweave.storage.store.datasets import tree_dataset

Row = dict[str, Any]
_UNITS = {  # as a scale bar says them
    "as in the input": "in the units of the input",
    "as in the given tree": "in the given tree's units",
    "relative": "in relative units",
}


class Times(NamedTuple):
    """By node of a dated tree; NaN for what it lacks."""

    age: Floats
    lower: Floats
    upper: Floats
    least: Floats  # of its calibration
    most: Floats
    has_periods: bool  # whether they are in millions of years


class Subject(NamedTuple):
    """The tree always has a root, as a drawing needs one. No length is negative."""

    tree: Tree
    taxa: list[str]
    branches: dict[int, Row]  # the figures of each inner branch, by its split
    title: str
    unit: str | None  # None if it has no lengths, when they are all 1
    is_rooted: bool  # Otherwise the root is only its midpoint.
    wandering: tuple[str, ...] = ()  # the taxa that its branches were judged without
    lengthless: frozenset[int] = frozenset()  # the splits that were given no length, and so have 0
    times: Times | None = None

    def rows_by_node(self) -> list[Row | None]:
        """The figures of the branch above each node. Both halves of the root's have them."""
        return [self.branches.get(split) for split in splits_by_node(self.tree)]

    def on_outgroup(self, leaves: Sequence[int]) -> tuple["Subject", bool]:
        """Rooted on the branch that best parts some leaves off; and whether it does so exactly."""
        tree, is_clade = root_on(_unrooted(self.tree), leaves)
        return self._replace(tree=tree, is_rooted=True), is_clade

    def rooted_like(self, other: "Subject") -> "Subject":
        """With its root as near as can be to that of another tree."""
        masks, twin = clades(other.tree), other.leaves_in(self)
        halves = sorted((masks[half] for half in children(other.tree)[-1]), key=int.bit_count)
        if not (side := [twin[leaf] for leaf in members(halves[0]) if twin[leaf] >= 0]):
            return self
        return self.on_outgroup(side)[0]._replace(is_rooted=other.is_rooted)

    def leaves_in(self, other: "Subject") -> list[int]:
        """By leaf, that of its taxon in another tree; -1 if that has none."""
        leaf = {taxon: at for at, taxon in enumerate(other.taxa)}
        return [leaf.get(taxon, -1) for taxon in self.taxa]

    def on_midpoint(self) -> "Subject":
        """Without a root of its own."""
        return self._replace(tree=root_at_midpoint(_unrooted(self.tree)), is_rooted=False)


def subject_of(
    dataset: xr.Dataset, table: xr.Dataset | None = None, title: str = "Tree", unit: str = ""
) -> Subject:
    """From a tree as the store has it. Without a table of branches, it has only its supports."""
    lengths = dataset["length"].values
    has_lengths = bool((lengths[:-1] > 0).any())
    lengths = np.fmax(lengths, 0) if has_lengths else np.ones(len(lengths))
    tree = tree_from(dataset["parent"].values, lengths)
    splits, everyone = splits_by_node(tree), (1 << tree.leaves) - 1
    if table is None:
        branches = {
            split: {"support": float(f"{support:.3g}")}
            for split, support in zip(splits, dataset["support"].values.tolist(), strict=True)
            if is_informative(split, everyone) and support >= 0
        }
    else:
        figures = table.drop_vars(["taxa", "rival"], errors="ignore")  # Each can name thousands.
        branches = {splits[row["node"]]: row for row in rows_of(figures)}
    taxa = dataset["name"].values[: tree.leaves].tolist()
    lengthless = frozenset(compress(splits, np.isnan(dataset["length"].values[:-1])))
    subject = Subject(
        tree, taxa, branches, title, unit if has_lengths else None, True, lengthless=lengthless
    )
    return subject if is_rooted(tree) else subject.on_midpoint()


def subject_of_tree(gene: GeneTree) -> Subject:
    """From a tree of the user's. Labels of several numbers, such as 95/100, are shown whole."""
    subject = subject_of(tree_dataset(gene.tree, gene.names, gene.support))
    splits = splits_by_node(gene.tree)
    if not (whole := {splits[node]: label for node, label in compound_labels(gene).items()}):
        return subject
    labels = {split: f"{row['support']:g}" for split, row in subject.branches.items()}
    everyone = (1 << gene.tree.leaves) - 1
    labels |= {split: label for split, label in whole.items() if is_informative(split, everyone)}
    return subject._replace(branches={split: {"label": text} for split, text in labels.items()})


def subject_in_run(
    name: str, dataset: xr.Dataset, table: xr.Dataset | None, record: RunRecord
) -> Subject:
    """The tree of one of a run's analyses, or the one that the run was given."""
    unit = record.length_units.get(name, record.chosen.branch_lengths)
    title = "Given tree" if name == GIVEN else f"{TITLES[name].capitalize()} tree"
    subject = subject_of(dataset, table, title, _UNITS.get(unit, unit))
    return subject._replace(wandering=tuple(record.samples.wandering))


def dated_subject(dataset: xr.Dataset) -> Subject:
    """From the store's group `dated`."""
    unit, columns = dataset.attrs["unit"], ("age", "lower", "upper", "min", "max")
    times = Times._make((*(dataset[name].values for name in columns), unit == "millions of years"))
    return subject_of(dataset, None, "Dated tree", unit)._replace(times=times)


def rows_of(table: xr.Dataset) -> list[Row]:
    """A table's rows, each as a dictionary of plain values."""
    columns = {str(name): variable.values.tolist() for name, variable in table.variables.items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _unrooted(tree: Tree) -> Tree:
    """The halves of the root's branch become one. Unlike `gene_tree.unrooted`, it is no kernel."""
    lengths = defaultdict[int, float](float)
    for split, length in zip(splits_by_node(tree)[:-1], tree.length.tolist(), strict=False):
        lengths[split] += length
    bare = tree_of_splits(lengths, tree.leaves)
    return bare._replace(length=np.array([lengths[split] for split in splits_by_node(bare)]))


def on_named_outgroup(
    subject: Subject, outgroup: Sequence[str], warn: Callable[[str], None]
) -> Subject:
    """Rooted on taxa as a user typed them, with a warning if they are no clade."""
    require_known(named := rejoined(outgroup, subject.taxa), subject.taxa)
    rooted, is_clade = subject.on_outgroup([subject.taxa.index(name) for name in named])
    if not is_clade:
        warn(
            f"the outgroup ({some(named)}) is not a clade; "
            "the root is on the branch that best parts it from the rest"
        )
    return rooted
