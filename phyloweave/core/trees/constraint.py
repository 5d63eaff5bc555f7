"""A tree that the result must agree with. It may have polytomies, and lack taxa."""

from collections.abc import Iterable
from typing import NamedTuple

from phyloweave.core.arrays import Ints
from phyloweave.core.trees.moves import Move
from phyloweave.core.trees.splits import is_informative, lower_side
from phyloweave.core.trees.tree import Tree, clades


class Constraint(NamedTuple):
    """Sets of taxa are integers' bits. The default constrains nothing."""

    taxa: int = 0
    splits: frozenset[int] = frozenset()  # of those taxa, by their lower sides

    def among(self, present: int) -> "Constraint":
        """What is left of it for a tree of only these taxa."""
        taxa = self.taxa & present
        sides = (lower_side(split, taxa) for split in self.splits if is_informative(split, taxa))
        return Constraint(taxa, frozenset(sides))

    def as_text(self) -> list[str]:
        """For a key. Python refuses to write very large integers in decimal."""
        return [f"{mask:x}" for mask in (self.taxa, *sorted(self.splits))]

    def shown_by(self, splits: Iterable[int]) -> frozenset[int]:
        """Those of its splits that some splits of all the taxa come down to."""
        return self.splits.intersection(lower_side(split, self.taxa) for split in splits)

    def is_met_by(self, splits: Iterable[int]) -> bool:
        return self.shown_by(splits) == self.splits

    def allows(self, move: Move) -> bool:
        """Whether a tree that meets the constraint still does after this move."""
        if not self.splits:
            return True
        return self.shown_by(move.lost) <= self.shown_by([*move.gained(), *move.subtrees])


UNCONSTRAINED = Constraint()


def constraint_of(tree: Tree, taxon: Ints) -> Constraint:
    """From a tree whose leaf i is `taxon[i]`, or is of no account if that is -1."""
    masks = [mask >> 1 for mask in clades(tree, taxon + 1)]
    return Constraint(masks[-1], frozenset(masks)).among(masks[-1])
