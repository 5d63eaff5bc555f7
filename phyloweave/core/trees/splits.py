"""Unrooted trees as sets of splits. A split is the taxa on one side, as the bits of an integer."""

from collections.abc import Iterable, Sequence

import numpy as np

from phyloweave.core.arrays import Ints
from phyloweave.core.trees.tree import Tree, clades

_FEW_BITS = 64


def lower_side(mask: int, present: int) -> int:
    """One name for a split of the taxa present: the side that lacks the last of them."""
    return min(mask & present, ~mask & present)


def is_informative(mask: int, present: int) -> bool:
    """Whether both sides have two of the taxa present."""
    return (mask & present).bit_count() > 1 and (~mask & present).bit_count() > 1


def are_compatible(first: int, second: int) -> bool:
    """Whether one tree can have both splits, which are given by their lower sides."""
    return first & second in (0, first, second)


class Compatible:
    """Splits that one tree has, by their lower sides. It soon tells whether another fits them."""

    def __init__(self, splits: Iterable[int], n: int) -> None:
        ascending = sorted({split for split in splits if split.bit_count() > 1} | {(1 << n) - 1})
        self._sides = [1 << taxon for taxon in range(n)] + ascending
        parts = enumerate(parts_of(ascending, n), n)
        self._parent = {child: node for node, below in parts for child in below}

    def admits(self, split: int) -> bool:
        """It must be made of some children of one node."""
        rest = split
        while rest:
            node = rest.bit_length() - 1
            while (above := self._sides[self._parent[node]]) & split == above:
                node = self._parent[node]
            if above & split != split:
                return False
            rest ^= self._sides[node]
        return True


def splits_by_node(tree: Tree) -> list[int]:
    """The split of the branch above each node. The root has 0."""
    masks = clades(tree)
    return [lower_side(mask, masks[-1]) for mask in masks]


def nodes_alike(tree: Tree, other: Tree) -> Ints:
    """For each node, the one above which another rooting of the same tree has its branch."""
    node = {split: node for node, split in enumerate(splits_by_node(other))}
    return np.array([node[split] for split in splits_by_node(tree)])


def members(mask: int) -> list[int]:
    """The taxa of one side."""
    if mask.bit_length() > _FEW_BITS:
        return list(members_array(mask).tolist())
    return [taxon for taxon, bit in enumerate(reversed(f"{mask:b}")) if bit == "1"]


def members_array(mask: int) -> Ints:
    """The same, as an array."""
    packed = np.frombuffer(mask.to_bytes(-(-mask.bit_length() // 8), "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(packed, bitorder="little").view(bool)).astype(np.int32)


def mask_of(taxa: Ints) -> int:
    """The reverse of `members`."""
    return int.from_bytes(np.packbits(np.bincount(taxa) > 0, bitorder="little").tobytes(), "little")


def parts_of(ascending: Sequence[int], n: int) -> list[list[int]]:
    """The children of each of some nested clades. Leaves are 0 to n - 1, and the clades follow."""
    masks, largest = [1 << taxon for taxon in range(n)] + list(ascending), list(range(n))
    parts: list[list[int]] = []
    for node, rest in enumerate(ascending, n):  # As numbers, subsets come before their supersets.
        last, below = rest.bit_length() - 1, []
        while rest:
            below.append(largest[rest.bit_length() - 1])
            rest ^= masks[below[-1]]
        largest[last] = node
        parts.append(below)
    return parts


def tree_of_splits(splits: Iterable[int], n: int) -> Tree:
    """The unrooted tree of n taxa that has these compatible splits, without branch lengths."""
    everyone = (1 << n) - 1
    inner = {lower_side(mask, everyone) for mask in splits if is_informative(mask, everyone)}
    parent = np.full(n + len(inner) + 1, -1)
    for node, below in enumerate(parts_of([*sorted(inner), everyone], n), n):
        parent[below] = node
    return Tree(parent, np.full(len(parent), np.nan), n)
