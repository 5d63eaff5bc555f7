"""Read one tree that the user names: to compare, to score, or to constrain the result with."""

import os
import re
from collections.abc import Iterable, Sequence
from typing import TypeVar

from phyloweave.core.errors import InputError, blame, some, with_hints
from phyloweave.core.trees.compare import Comparison, compare_trees
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.storage.connection import is_url
from phyloweave.storage.formats.detect import detect, parse
from phyloweave.storage.inputs.files import Warn, read_text
from phyloweave.storage.inputs.names.advice import repeated
from phyloweave.storage.inputs.names.spelling import spelled_as, underscored
from phyloweave.storage.inputs.names.suspects import PHYLIP_WIDTH
from phyloweave.storage.layout import SPECIES_TREE
from phyloweave.storage.store.backends import locate

T = TypeVar("T")
# A length that a program could not compute, as C, R or Python prints it.
_NO_NUMBER = re.compile(
    r"(?i):[ ]*([-+]?(?:nan(?:\(\w*\))?|na|inf(?:inity)?|1\.#\w+|null|none|\?))(?=\s*[,);\[])"
)


def read_tree(path: str, warn: Warn) -> GeneTree:
    """The tree in a file; of several, the first."""
    tree = first_of(read_trees(path, warn), path, warn, "trees")
    assert isinstance(tree, GeneTree)
    return tree


def read_trees(path: str, warn: Warn) -> list[GeneTree | InputError]:
    """All the trees in a file. Only those after the first may be errors."""
    with blame(path):
        text = read_text(tree_file(path), warn=warn)
        form = detect(text[: 1 << 16])
        if form in ("newick", "nexus") and (lost := _NO_NUMBER.search(text)):
            warn(f"{path}: branch lengths such as {lost[1]} are taken as absent")
            text = _NO_NUMBER.sub("", text)
        found = parse(text, form, trees_first=True) if form in ("newick", "nexus") else []
        trees = [tree for tree in found if isinstance(tree, GeneTree | InputError)]
        if not trees:
            raise InputError("holds no Newick or NEXUS tree")
        if isinstance(trees[0], InputError):
            raise trees[0]
        distinct_leaves(trees[0])
    return trees


def tree_file(path: str) -> str:
    """A folder of results, or of their history, stands for its species tree."""
    inside = f"{path.rstrip('/')}/{SPECIES_TREE}"
    if is_url(path):
        return inside if SPECIES_TREE in locate(path).names() else path
    return inside if os.path.isfile(inside) else path


def compared(first: GeneTree, second: GeneTree, warn: Warn) -> Comparison:
    """Two of the user's trees, whose names may be spelled apart, on the taxa that they share."""
    second, notes = respelled(second, first.names), []
    ours, theirs = set(first.names) - set(second.names), set(second.names) - set(first.names)
    if cut := some(_cut_short(ours, theirs) + _cut_short(theirs, ours), 3):
        notes.append(f"some names seem cut to ten letters, as by PHYLIP, and do not match: {cut}")
    with with_hints(lambda: notes):
        result = compare_trees(first, second)
    for note in notes:
        warn(note)
    return result


def _cut_short(names: set[str], whole: set[str]) -> list[str]:
    """In words, each of the names that is the start of one of the whole ones."""
    starts = {underscored(name)[:PHYLIP_WIDTH].rstrip("_"): name for name in sorted(whole)}
    found = {name: starts.get(underscored(name).rstrip("_")) for name in sorted(names)}
    return [f"{name} for {long}" for name, long in found.items() if long]


def respelled(tree: GeneTree, taxa: Iterable[str]) -> GeneTree:
    """With the spaces and underscores in its names as the taxa have them."""
    return tree._replace(names=spelled_as(tree.names, taxa))


def distinct_leaves(tree: GeneTree) -> GeneTree:
    """Refuse a tree that cannot be compared by its names."""
    if names := repeated(tree.names):
        raise InputError(f"several leaves are named {some(names)}")
    return tree


def first_of(found: Sequence[T], path: str, warn: Warn, what: str) -> T:
    """The first that a file holds, with a warning if there are more."""
    if len(found) > 1:
        advice = "; `run` takes all" if what == "genes" else ""
        warn(f"{path} holds {len(found):,} {what}, of which only the first is used{advice}")
    return found[0]
