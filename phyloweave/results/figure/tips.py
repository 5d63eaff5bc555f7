"""How the tips are shown: their names, their groups' colours, and which groups are collapsed."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from phyloweave.core.trees.tree import Tree, children
from phyloweave.results.figure.lettering import Italics, lettered
from phyloweave.results.figure.shapes import Run

# Dark enough for text on white.
PALETTE = ("#0072b2", "#c24e00", "#00795a", "#a2238d", "#8a6d00", "#5b4bb7", "#00818f", "#b3123c")


class Tips(NamedTuple):
    """The lists go by leaf."""

    names: list[tuple[Run, ...]]
    groups: list[str]  # empty for a taxon that is in none
    colours: Mapping[str, str]  # by group, in the order of the key
    collapsed: frozenset[str] = frozenset()  # groups
    unnamed: frozenset[str] = frozenset()  # groups that are only a colour, which the key leaves out
    is_whole: bool = False  # whether even a very large tree is to show every taxon

    @classmethod
    def plain(cls, taxa: Sequence[str], italics: Italics = "auto") -> "Tips":
        """The taxa under their own names, in no group."""
        return cls([lettered(taxon, italics) for taxon in taxa], [""] * len(taxa), {})

    def of(self, taxa: Sequence[str], twin: Sequence[int]) -> "Tips":
        """Those of another tree, each of whose taxa has a `twin` among these leaves, or else -1."""
        names = [self.names[k] if k >= 0 else lettered(t) for t, k in zip(taxa, twin, strict=True)]
        return self._replace(names=names, groups=[self.groups[k] if k >= 0 else "" for k in twin])

    def groups_by_node(self, tree: Tree) -> list[str]:
        """The group that all the leaves under each node are in; empty if there is none."""
        groups = list(self.groups)
        for below in children(tree)[tree.leaves :]:
            first, *others = (groups[child] for child in below)
            groups.append(first if all(other == first for other in others) else "")
        return groups

    def pieces(self, tree: Tree) -> dict[int, str]:
        """The largest clades of the groups that are to be collapsed, each with its group."""
        groups = self.groups_by_node(tree)
        return {
            node: groups[node]
            for node, parent in enumerate(tree.parent.tolist())
            if groups[node] in self.collapsed and (parent < 0 or not groups[parent])
        }
