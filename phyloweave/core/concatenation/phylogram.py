"""A topology with branch lengths, and its nodes numbered for the kernels."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.likelihood.branch import LONGEST, SHORTEST
from phyloweave.core.trees.moves import Move
from phyloweave.core.trees.splits import lower_side, parts_of, splits_by_node
from phyloweave.core.trees.topology import Forks, Topology, forks_of, tree_of_topology
from phyloweave.core.trees.tree import Tree


class Trial(NamedTuple):
    """A move, with lengths for the branches that it touches."""

    move: Move
    lengths: Floats  # of its subtrees' stems, and then along its new path


class Phylogram:
    """An unrooted binary tree of n taxa, hung from the last. Inner node k has the number n + k."""

    def __init__(self, lengths: dict[int, float], n: int) -> None:
        """From the length of each split, which is given by its lower side."""
        self.n, self.everyone = n, (1 << n) - 1
        self.topology = Topology(n - 1, tuple(sorted(s for s in lengths if s.bit_count() > 1)))
        self.splits = [1 << taxon for taxon in range(n)] + list(self.topology.clades)  # by node
        self.length = np.array([lengths.get(split, 0) for split in self.splits])
        self.node = {split: node for node, split in enumerate(self.splits)}
        self.children = np.array(parts_of(self.topology.clades, n), np.int64)

    @classmethod
    def of(cls, tree: Tree) -> "Phylogram":
        lengths = np.clip(tree.length[:-1], SHORTEST, LONGEST).tolist()
        return cls(dict(zip(splits_by_node(tree)[:-1], lengths, strict=True)), tree.leaves)

    def as_tree(self) -> Tree:
        tree = tree_of_topology(self.topology, np.arange(self.n), self.n)
        nodes = [self.node[split] for split in splits_by_node(tree)[:-1]]
        return tree._replace(length=np.append(self.length[nodes], 0))

    @cached_property
    def forks(self) -> Forks:
        return forks_of(self.topology)

    @cached_property
    def sides(self) -> dict[int, int]:
        """The number of each subtree: the node below its stem, plus all nodes if it lies above."""
        nodes = {split: node for split, node in self.node.items() if node != self.n - 1}
        return nodes | {self.everyone ^ s: node + len(self.splits) for s, node in nodes.items()}

    def lengths(self) -> dict[int, float]:
        """The length of each split. The last taxon's branch is that of the last node."""
        lengths = dict(zip(self.splits, self.length.tolist(), strict=True))
        del lengths[1 << self.topology.top]
        return lengths

    def stem_length(self, subtree: int) -> float:
        return float(self.length[self.node[lower_side(subtree, self.everyone)]])

    def with_lengths(self, length: Floats) -> "Phylogram":
        """The same topology with other lengths, which are given by node."""
        return Phylogram(dict(zip(self.splits, length.tolist(), strict=True)), self.n)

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
        return Phylogram(lengths, self.n)
