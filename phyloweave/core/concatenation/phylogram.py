"""A tree as the lengths of its splits, and its local rearrangements."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import accumulate, permutations
from operator import or_
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.likelihood.branch import LONGEST, SHORTEST
from phyloweave.core.trees.shapes import Shape, tree_of_shape
from phyloweave.core.trees.splits import lower_side, parts_of, splits_by_node
from phyloweave.core.trees.tree import Tree

MOST_SUBTREES = 6  # around a rearrangement, so that a subtree moves across three branches at most


class Chain(NamedTuple):
    """A rearrangement: the subtrees around a path of inner branches, in a new order along it.

    The first two are then a pair, and so are the last two. Four subtrees make an interchange.
    """

    subtrees: tuple[int, ...]  # each as the bits of its taxa
    lost: tuple[int, ...]  # the path's splits before, which lend their lengths to the new ones


class Phylogram:
    """An unrooted binary tree of n taxa, hung from the last. Inner node k has the number n + k."""

    def __init__(self, lengths: dict[int, float], n: int) -> None:
        """Splits are given by their lower sides."""
        self.n, self._everyone = n, (1 << n) - 1
        self.shape = Shape(n - 1, tuple(sorted(s for s in lengths if s.bit_count() > 1)))
        self.splits = [1 << taxon for taxon in range(n)] + list(self.shape.clades)  # by node
        self.length = np.array([lengths.get(split, 0) for split in self.splits])
        self.node = {split: node for node, split in enumerate(self.splits)}
        self.children = np.array(parts_of(self.shape.clades, n), np.int64)

    @classmethod
    def of(cls, tree: Tree) -> "Phylogram":
        lengths = np.clip(tree.length[:-1], SHORTEST, LONGEST).tolist()
        return cls(dict(zip(splits_by_node(tree)[:-1], lengths, strict=True)), tree.leaves)

    def as_tree(self) -> Tree:
        tree = tree_of_shape(self.shape, np.arange(self.n), self.n)
        nodes = [self.node[split] for split in splits_by_node(tree)[:-1]]
        return tree._replace(length=np.append(self.length[nodes], 0))

    def lengths(self) -> dict[int, float]:
        """By split. The last taxon's branch is that of the last node."""
        lengths = dict(zip(self.splits, self.length.tolist(), strict=True))
        del lengths[1 << self.shape.top]
        return lengths

    def with_lengths(self, length: Floats) -> "Phylogram":
        return Phylogram(dict(zip(self.splits, length.tolist(), strict=True)), self.n)

    def changed_like(self, before: "Phylogram", after: "Phylogram") -> "Phylogram":
        """With each length scaled as it was between two other trees, where both have the branch."""
        old, new = before.lengths(), after.lengths()
        factor = [new[s] / old[s] if s in old and s in new else 1 for s in self.splits]
        return self.with_lengths(np.clip(self.length * factor, SHORTEST, LONGEST))

    def side(self, taxa: int) -> int:
        """The name of the split that parts these from the rest."""
        return lower_side(taxa, self._everyone)

    def gained(self, chain: Chain) -> list[int]:
        """The splits along a rearranged path."""
        return list(map(self.side, accumulate(chain.subtrees, or_)))[1:-2]

    def lengths_of(self, chain: Chain) -> Floats:
        """To start from: those of its subtrees' branches, and then those along its path."""
        nodes = [self.node[self.side(taxa)] for taxa in (*chain.subtrees, *chain.lost)]
        return self.length[nodes]

    def sides_of(self, chain: Chain) -> Ints:
        """For each subtree, the node below its branch, and 1 if it is what lies above that."""
        return np.array([(self.node[self.side(t)], self.side(t) != t) for t in chain.subtrees])

    def rearranged(self, chains: Iterable[tuple[Chain, Floats]]) -> "Phylogram":
        """After some rearrangements that are `apart`, each with its lengths."""
        lengths = self.lengths()
        for chain, new in chains:
            for split in chain.lost:
                del lengths[split]
            splits = [*map(self.side, chain.subtrees), *self.gained(chain)]
            lengths.update(zip(splits, new.tolist(), strict=True))
        return Phylogram(lengths, self.n)

    def apart(self, chains: Iterable[Chain]) -> list[Chain]:
        """Those that share no node with an earlier one, and so can be made together."""
        kept, touched = [], set[int]()
        for chain in chains:
            nodes = {end for split in chain.lost for end in self._ends(split)}
            if touched.isdisjoint(nodes):
                touched |= nodes
                kept.append(chain)
        return kept

    def interchanges(self, split: int) -> list[Chain]:
        """The two rivals of an inner branch."""
        (a, b), (c, d) = (self._beside(end, split) for end in self._ends(split))
        return [Chain((a, c, b, d), (split,)), Chain((b, c, a, d), (split,))]

    def regrafts(self, weak: set[int]) -> list[Chain]:
        """Each move of a subtree across two or three of these inner branches."""
        chains: dict[object, Chain] = {}
        for split in sorted(weak):
            for start, onward in permutations(self._ends(split)):
                for stays, moves in permutations(self._beside(start, split)):
                    for chain in self._slides((stays,), moves, (split,), onward, weak):
                        chains.setdefault(
                            (frozenset(chain.lost), frozenset(self.gained(chain))), chain
                        )
        return list(chains.values())

    def _slides(
        self, passed: tuple[int, ...], moves: int, path: tuple[int, ...], node: int, weak: set[int]
    ) -> Iterator[Chain]:
        for aside, ahead in permutations(self._beside(node, path[-1])):
            if len(path) > 1:
                yield Chain((*passed, aside, moves, ahead), (*path[1:], path[0]))
            if (split := self.side(ahead)) in weak and len(path) + 3 < MOST_SUBTREES:
                onward = sum(self._ends(split)) - node
                yield from self._slides((*passed, aside), moves, (*path, split), onward, weak)

    def _ends(self, split: int) -> tuple[int, int]:
        return self.node[split], self._above[self.node[split]]

    def _beside(self, node: int, split: int) -> list[int]:
        """The two subtrees at an inner node, apart from the one across this branch."""
        below = [self.splits[child] for child in self.children[node - self.n].tolist()]
        around = (*below, self._everyone ^ self.splits[node])
        return [taxa for taxa in around if self.side(taxa) != split]

    @cached_property
    def _above(self) -> dict[int, int]:
        return {c: node for node, pair in enumerate(self.children.tolist(), self.n) for c in pair}
