"""The branches of the rooted species tree as lineages, and when each of them lived."""

from collections.abc import Sequence

import numpy as np

from phyloweave.core.arrays import Floats, Ints, ratio
from phyloweave.core.trees.gene_tree import restricted
from phyloweave.core.trees.rooting import root_on
from phyloweave.core.trees.tree import Tree, children, clades

_SLACK = 0.9  # A donor may seem this much younger than it must be, as the ages are rough.
# An outgroup is distant if its split from the rest is so many times as old as their ancestor, and
# they are this share of the taxa.
_DISTANT, _INGROUP = 2.0, 0.8
_LONG, _EXCESS = 3.0, 0.4  # times its sister's reach; and beyond that, of the root's


class Lineages:
    """Sets of taxa are integers' bits."""

    def __init__(self, tree: Tree, has_lengths: bool = True, outgroup: int = 0) -> None:
        """From a rooted binary tree. Without lengths, any two lineages may have lived at once.

        The `outgroup` is the number of the taxa that the user has rooted it on.
        """
        self._tree, self._clades, self._has_lengths = tree, clades(tree), has_lengths
        self._node = {clade: node for node, clade in enumerate(self._clades[:-1])}
        self._age, self._outgroup = relative_ages(tree), outgroup

    @property
    def smaller_half(self) -> int:
        """Of the root's two subtrees."""
        return min((self._clades[half] for half in children(self._tree)[-1]), key=int.bit_count)

    @property
    def on_both_sides(self) -> list[int]:
        """A taxon from each of the root's two subtrees."""
        return [self._clades[half].bit_length() - 1 for half in children(self._tree)[-1]]

    def among(self, taxa: Ints) -> "Lineages":
        """Those of some taxa, numbered anew, which must have one `on_both_sides`."""
        keep, half = np.isin(np.arange(self._tree.leaves), taxa), self.smaller_half
        side = [at for at, taxon in enumerate(taxa.tolist()) if half >> taxon & 1]
        rooted, _ = root_on(restricted(self._tree, keep), side)
        return Lineages(rooted, self._has_lengths, self._outgroup and len(side))

    def holding(self, taxa: int, present: int) -> int:
        """The smallest lineage that has some of the taxa `present` and no other of them.

        If there is none, it is all that is outside the one that has those others.
        """

        def smallest(wanted: int) -> int:
            return next(clade for clade in self._clades if clade & wanted == wanted)

        if (clade := smallest(taxa)) & present == taxa:
            return clade
        return self._clades[-1] ^ smallest(present ^ taxa)

    def spans(self, sides: Sequence[int]) -> Floats:
        """By side: how long ago it can last have received genes, and can first have given any.

        A donor may be older than its recipient, as an unsampled relative would be, but it cannot be
        younger. A side that is no lineage can do neither. Nor can a half of the tree receive,
        unless it is the smaller, and only the midpoint has made it one.
        """
        spans, root = np.tile([np.inf, -np.inf], (len(sides), 1)), len(self._age) - 1
        half, rest = self.smaller_half, self._clades[root] ^ self.smaller_half
        is_outgroup = self._outgroup or self.has_distant_outgroup(half, rest & -rest)
        for at, side in enumerate(sides):
            if (node := self._node.get(side)) is not None:
                ended = self._has_lengths * _SLACK * self._age[node]
                receives = side != rest and not (side == half and is_outgroup)
                spans[at] = ended if receives else np.inf, self._age[self._tree.parent[node]]
        return spans

    def has_distant_outgroup(self, first: int, second: int) -> bool:
        """Whether one of two lineages is in the bulk of the taxa, and the other far outside it."""
        both, n = first | second, self._tree.leaves
        least = min(_INGROUP * n, n - self._outgroup)
        holding = [(c, age) for c, age in zip(self._clades, self._age, strict=True) if c & both]
        split = min(age for clade, age in holding if clade & both == both)
        bulk = (age for c, age in holding if c & both in (first, second) and c.bit_count() >= least)
        return self._has_lengths and split >= _DISTANT * min(bulk, default=np.inf)

    def is_long(self, lineage: int) -> bool:
        """Whether it has changed far more than its sister, by much of the tree's height."""
        if not self._has_lengths or (node := self._node.get(lineage)) is None:
            return False
        reach = _heights(self._tree) + self._tree.length
        sister = self._node[self._clades[self._tree.parent[node]] ^ lineage]
        return bool(reach[node] > max(_LONG * reach[sister], reach[sister] + _EXCESS * reach[-1]))

    def divergence(self, first: int, second: int) -> float:
        """The least that there can have been between two lineages: the path between their stems."""
        ends = {first, second}
        return sum(
            length
            for clade, length in zip(self._clades, self._tree.length.tolist(), strict=True)
            if clade & (first | second) in ends and clade not in ends
        )

    def distance(self, first: int, second: int) -> float:
        """That between the tips of two lineages, on average."""
        reach = _heights(self._tree) + self._tree.length
        ends = [self._node[end] for end in (first, second) if end in self._node]
        return self.divergence(first, second) + float(reach[ends].sum())


def relative_ages(tree: Tree) -> Floats:
    """By node, with the root at 1. A clade's rate is that of its own stem (Tamura et al. 2012)."""
    height = _heights(tree)
    age = ratio(height, height + np.fmax(tree.length, 0), 1)
    age[: tree.leaves], age[-1] = 0, 1
    for node in reversed(range(len(age) - 1)):
        age[node] *= age[tree.parent[node]]
    return age


def _heights(tree: Tree) -> Floats:
    """By node, the mean of its two subtrees' reach to their tips."""
    length, height = np.fmax(tree.length, 0), np.zeros(len(tree.parent))
    for node, parent in enumerate(tree.parent[:-1].tolist()):
        height[parent] += (height[node] + length[node]) / 2
    return height
