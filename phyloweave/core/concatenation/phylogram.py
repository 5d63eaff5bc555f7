"""A topology with branch lengths, and its nodes numbered for the kernels."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.likelihood.branch import LONGEST, SHORTEST
from phyloweave.core.trees.hung import hung, unhung
from phyloweave.core.trees.moves import Move
from phyloweave.core.trees.splits import lower_side, parts_of, splits_by_node
from phyloweave.core.trees.topology import Forks, Topology, forks_of
from phyloweave.core.trees.tree import Tree


class Trial(NamedTuple):
    """A move, with lengths for the branches that it touches."""

    move: Move
    lengths: Floats  # of its subtrees' stems, and then along its new path


class _Splits:
    """A topology's sets of taxa. They are made when needed, as a large tree's are slow."""

    def __init__(self, children: Ints) -> None:
        self._children, self._n = children, len(children) + 2

    @cached_property
    def by_node(self) -> list[int]:
        splits = [1 << taxon for taxon in range(self._n)]
        for a, b in self._children.tolist():
            splits.append(splits[a] | splits[b])
        return splits

    @cached_property
    def topology(self) -> Topology:
        return Topology(self._n - 1, tuple(sorted(self.by_node[self._n :])))

    @cached_property
    def node(self) -> dict[int, int]:
        return {split: node for node, split in enumerate(self.by_node)}

    @cached_property
    def forks(self) -> Forks:
        return forks_of(self.topology)

    @cached_property
    def sides(self) -> dict[int, int]:
        nodes = {split: node for split, node in self.node.items() if node != self._n - 1}
        everyone, above = (1 << self._n) - 1, len(self.by_node)
        return nodes | {everyone ^ split: node + above for split, node in nodes.items()}


class Phylogram:
    """An unrooted binary tree of n taxa, in the arrays of `trees.hung`."""

    def __init__(self, children: Ints, length: Floats, splits: _Splits | None = None) -> None:
        self.children, self.length, self._splits = children, length, splits or _Splits(children)
        self.n = len(children) + 2
        self.everyone = (1 << self.n) - 1

    @classmethod
    def of(cls, tree: Tree) -> "Phylogram":
        """Its nodes are numbered by their splits, and so alike for all trees of its topology."""
        lengths = np.clip(tree.length[:-1], SHORTEST, LONGEST).tolist()
        return cls._of_splits(
            dict(zip(splits_by_node(tree)[:-1], lengths, strict=True)), tree.leaves
        )

    @classmethod
    def hung(cls, tree: Tree) -> "Phylogram":
        """The same without that order, which takes no sets of taxa."""
        children, length = hung(tree)
        return cls(children, np.clip(length, SHORTEST, LONGEST))

    @classmethod
    def _of_splits(cls, lengths: dict[int, float], n: int) -> "Phylogram":
        clades = sorted(split for split in lengths if split.bit_count() > 1)
        length = [lengths.get(1 << taxon, 0) for taxon in range(n)] + [lengths[c] for c in clades]
        return cls(np.array(parts_of(clades, n), np.int64), np.array(length))

    def as_tree(self) -> Tree:
        return unhung(self.children, self.length)

    @property
    def arrays(self) -> tuple[Ints, Floats]:
        return self.children, self.length

    @property
    def splits(self) -> list[int]:
        """By node, the taxa below it."""
        return self._splits.by_node

    @property
    def topology(self) -> Topology:
        return self._splits.topology

    @property
    def node(self) -> dict[int, int]:
        """By split."""
        return self._splits.node

    @property
    def forks(self) -> Forks:
        return self._splits.forks

    @property
    def sides(self) -> dict[int, int]:
        """The number of each subtree."""
        return self._splits.sides

    def lengths(self) -> dict[int, float]:
        """The length of each split. The last taxon's branch is that of the last node."""
        lengths = dict(zip(self.splits, self.length.tolist(), strict=True))
        del lengths[1 << self.n - 1]
        return lengths

    def stem_length(self, subtree: int) -> float:
        return float(self.length[self.node[lower_side(subtree, self.everyone)]])

    def with_lengths(self, length: Floats) -> "Phylogram":
        """The same topology with other lengths, which are given by node."""
        return Phylogram(self.children, length, self._splits)

    def changed_like(self, before: "Phylogram", after: "Phylogram") -> "Phylogram":
        """With each length scaled as it was from one tree to another, or else as they all were."""
        old, new = before.lengths(), after.lengths()
        usual = after.length.sum() / before.length.sum()
        factor = [new[s] / old[s] if s in old and s in new else usual for s in self.splits]
        return self.with_lengths(np.clip(self.length * factor, SHORTEST, LONGEST))

    def like(self, other: "Phylogram") -> "Phylogram":
        """With another tree's lengths where that has the branch, and the rest in proportion."""
        return self.changed_like(self, other)

    def trial(self, move: Move) -> Trial:
        """A move at the tree's lengths. The first branch crossed goes along with the subtree."""
        nodes = [self.node[split] for split in (*move.stems(), *move.lost[1:], move.lost[0])]
        return Trial(move, self.length[nodes])

    def halfway(self, regraft: Move) -> Trial:
        """An SPR to the middle of its target's stem, which leaves all other paths as they were."""
        lengths, target = self.trial(regraft).lengths, len(regraft.subtrees) - 1
        lengths[0] += lengths[-1]
        lengths[target] = lengths[-1] = lengths[target] / 2
        return Trial(regraft, np.clip(lengths, SHORTEST, LONGEST))

    def rearranged(self, trials: Iterable[Trial]) -> "Phylogram":
        """The tree after some moves that are `apart`."""
        lengths = self.lengths()
        for move, new in trials:
            for split in move.lost:
                del lengths[split]
            lengths.update(zip((*move.stems(), *move.gained()), new.tolist(), strict=True))
        return Phylogram._of_splits(lengths, self.n)
