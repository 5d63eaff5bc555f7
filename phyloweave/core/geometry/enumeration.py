"""Every unrooted binary tree of a few taxa, as a row of splits, and its BME vector."""

import numpy as np

from phyloweave.core.arrays import Floats, Ints, condense

MOST_TAXA = 10  # They have 2,027,025 trees.
_AT_ONCE = 1 << 14  # trees, to bound the working arrays


def every_tree(n: int) -> Ints:
    """The n - 3 inner splits of each of the (2n - 5)!! trees, as the sides without taxon 0."""
    trees: Ints = np.array([[0b010, 0b100, 0b110]], np.uint16)
    for taxon in range(3, n):
        # The taxon goes on each branch in turn, and so joins every side that holds that branch.
        old, chosen, bit = trees[:, None, :], trees[:, :, None], np.uint16(1 << taxon)
        grown = np.where(old & chosen == chosen, old | bit, old)
        trees = np.dstack([grown, chosen, np.full_like(chosen, bit)]).reshape(-1, 2 * taxon - 1)
    size = np.bitwise_count(trees)
    return trees[(size > 1) & (size < n - 1)].reshape(len(trees), n - 3)


def bme_vectors(trees: Ints, n: int) -> Floats:
    """For each tree and pair of taxa, 2^(1 - branches between them)."""
    side = np.arange(1 << n)[:, None] >> np.arange(n) & 1
    first, second = np.triu_indices(n, 1)
    parts = (side[:, first] != side[:, second]).astype(np.uint8)
    return np.ldexp(0.5, -parts[trees].sum(1, np.int32))


def least_tree(distance: Floats) -> list[int]:
    """The splits of the tree with the least balanced length."""
    n, trees = len(distance), every_tree(len(distance))
    lengths = [
        bme_vectors(trees[at : at + _AT_ONCE], n) @ condense(distance)
        for at in range(0, len(trees), _AT_ONCE)
    ]
    return trees[np.concatenate(lengths).argmin()].tolist()
