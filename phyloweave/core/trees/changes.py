"""What differs between two trees of any size, on the taxa that both have.

A branch is known by its split of those taxa, so one that has only gained a taxon is the same.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.core.trees.splits import is_informative, lower_side, members, parts_of
from phyloweave.core.trees.tree import clades

_MOST_PARTS = 150  # Where more subtrees are rearranged together, none is said to have moved.


class Shift(NamedTuple):
    """A subtree that has moved, as the bits of its taxa, like its smallest neighbours."""

    subtree: int
    before: int
    after: int
    branches: int  # that its move has cost


class Difference:
    """Sets of the shared `taxa` are the bits of integers."""

    def __init__(self, before: GeneTree, after: GeneTree) -> None:
        self.taxa = sorted(set(before.names) & set(after.names))
        self._everyone = (1 << len(self.taxa)) - 1
        self.before, self.after = map(self._nodes_by_split, (before, after))

    @property
    def lost(self) -> list[int]:
        return [split for split in self.before if split not in self.after]

    @property
    def gained(self) -> list[int]:
        return [split for split in self.after if split not in self.before]

    def named(self, side: int) -> list[str]:
        return [self.taxa[taxon] for taxon in members(side)]

    def smaller(self, split: int) -> int:
        return min(split, split ^ self._everyone, key=int.bit_count)

    def shifts(self) -> Iterator[Shift]:
        """The branches that both trees have part the differences into groups, taken one by one."""
        if not (differing := [*self.lost, *self.gained]):
            return
        common = [*sorted(self.before.keys() & self.after.keys()), self._everyone]
        sides = [1 << taxon for taxon in range(len(self.taxa))] + common
        below = parts_of(common, len(self.taxa))
        above = {part: at for at, parts in enumerate(below) for part in parts}
        groups = defaultdict[int, list[int]](list)
        for split in differing:
            at = above[split.bit_length() - 1]
            while split & common[at] != split:
                at = above[len(self.taxa) + at]
            groups[at].append(split)
        for at, splits in groups.items():
            parts = [*(sides[part] for part in below[at]), self._everyone ^ common[at]]
            if len(parts) <= _MOST_PARTS:
                yield from self._shifts_among(list(filter(None, parts)), splits)

    def _shifts_among(self, parts: list[int], splits: list[int]) -> Iterator[Shift]:
        """A few parts without which the trees agree, found by taking out the worst in turn."""
        trees: list[set[int]] = [set(), set()]
        for split in splits:
            trees[split in self.after].add(sum(1 << k for k, p in enumerate(parts) if p & split))
        present = (1 << len(parts)) - 1

        def conflicts(among: int) -> int:
            old, new = (
                {lower_side(s, among) for s in t if is_informative(s, among)} for t in trees
            )
            return min(len(old - new), len(new - old))

        def neighbour(k: int, tree: set[int]) -> int:
            sides = (side & present for s in tree for side in (s, ~s) if side >> k & 1)
            own = min(
                (side for side in sides if side != 1 << k), key=int.bit_count, default=present
            )
            around = (sum(parts[p] for p in members(s)) for s in (own ^ 1 << k, own ^ present))
            return min(around, key=int.bit_count)

        moved = []
        while conflicts(present):
            rank = {
                k: (conflicts(present ^ 1 << k), parts[k].bit_count()) for k in members(present)
            }
            moved.append(min(rank, key=rank.__getitem__))
            present ^= 1 << moved[-1]
        # One that was blamed early may agree with both, now that the others are out.
        for k in moved:
            present |= 1 << k
            if cost := conflicts(present):
                yield Shift(parts[k], neighbour(k, trees[0]), neighbour(k, trees[1]), cost)
                present ^= 1 << k

    def _nodes_by_split(self, gene: GeneTree) -> dict[int, list[int]]:
        """Each inner branch, with the nodes below its pieces."""
        bit = {name: at for at, name in enumerate(self.taxa, 1)}
        nodes = defaultdict[int, list[int]](list)
        for node, mask in enumerate(
            clades(gene.tree, np.array([bit.get(n, 0) for n in gene.names]))
        ):
            if is_informative(mask >> 1, self._everyone):
                nodes[lower_side(mask >> 1, self._everyone)].append(node)
        return dict(nodes)
