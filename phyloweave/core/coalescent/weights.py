"""What a gene tree's supports and lengths make its quartets weigh.

A quartet ab|cd weighs (1 - product of (1 - s) over the branches between the two pairs), for
supports s from 0 to 1, times exp(-(path from a to b) - (path from c to d)).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from phyloweave.core.arrays import Bools, Floats, ratio
from phyloweave.core.options import SupportScale
from phyloweave.core.trees.tree_block import TreeBlock

_CHANCE = 1 / 3  # the aBayes support of a branch about which a gene says nothing
_NEAR = 0.05  # either side of no support, on each scale that ends at 1
# A mean branch of half a substitution a site leaves nothing to align. Trees with longer ones are
# in some other unit, such as years, and exp(-length) would silence nearly all their quartets.
_LONGEST_MEAN_BRANCH = 0.5
_EVEN, _NO_LENGTH = 0.02, 1e-5  # the share by which rounding parts two lengths; and identical rows


class Weighting(NamedTuple):
    """How the trees of one collection are read."""

    scale: SupportScale  # of the trees that were given
    by_support: bool
    by_length: bool

    @property
    def name(self) -> str:
        """The value of --quartet-weights that would ask for just this."""
        if self.by_support:
            return "hybrid" if self.by_length else "support"
        return "length" if self.by_length else "none"


class Census(NamedTuple):
    """By gene, what its tree's lengths and supports look like."""

    mean_length: Floats  # NaN if it has none
    best_support: Floats  # 0 if it has none, and for a tree of ours
    near_zero: Floats  # the number of supports that are about 0
    near_chance: Floats  # and about 1/3
    uneven: Floats  # the pairs of sister leaves that differ in length, less those that do not


def census(block: TreeBlock) -> Census:
    """Sum up the lengths and the supports of each of a block's trees that has any nodes."""
    first = block.node_start[:-1][np.diff(block.node_start) > 0]
    support = np.where(_by_node(block, block.is_inferred), np.nan, block.support)

    def sums(values: NDArray[Any]) -> Floats:
        return np.add.reduceat(values, first, dtype=float)

    return Census(
        ratio(sums(np.nan_to_num(block.length)), sums(~np.isnan(block.length)), np.nan),
        np.maximum.reduceat(np.nan_to_num(support), first),
        sums(support < 2 * _NEAR),
        sums(abs(support - _CHANCE) < _NEAR),
        sums(_unevenness(block)),
    )


def _unevenness(block: TreeBlock) -> Floats:
    """By node: 1 for a leaf that differs in length from the sister before it, and -1 if not."""
    length, before = block.length, np.roll(block.length, 1)
    is_pair = (block.taxon >= 0) & (np.roll(block.taxon, 1) >= 0) & ~block.is_first
    longer = np.fmax(length, before)
    sign = np.where(abs(length - before) > _EVEN * longer, 1.0, -1.0)
    return np.where(is_pair & (longer > _NO_LENGTH), sign, 0.0)


def scale_of(found: Census) -> SupportScale:
    """The scale of most trees' supports. Labels above 100 are none, and nor are labels of all 0."""
    best = found.best_support[found.best_support > 0]
    if not len(best) or np.median(best) > 100:
        return "none"
    if np.median(best) > 1:
        return "percent"
    return "abayes" if found.near_chance.sum() > 2 * found.near_zero.sum() else "fraction"


def has_usable_lengths(found: Census) -> bool:
    """Whether every tree has lengths, and they can be substitutions per site."""
    lengths = found.mean_length
    return bool(
        len(lengths) and np.median(lengths) <= _LONGEST_MEAN_BRANCH
    )  # NaN if any lacks them


def are_in_substitutions(found: Census) -> bool:
    """Whether the lengths can be that, and cannot be times, which sister leaves would share."""
    lengths = found.mean_length[~np.isnan(found.mean_length)]
    return bool(found.uneven.sum() > 0 and np.median(lengths) <= _LONGEST_MEAN_BRANCH)


def branch_supports(block: TreeBlock, scale: SupportScale) -> Floats:
    """Each branch's support from 0 to 1. One that has no length has none.

    An inner branch without a label has 0 if its tree has others with one, and otherwise 1.
    """
    support, inferred = block.support, _by_node(block, block.is_inferred)
    as_abayes = (support - _CHANCE) / (1 - _CHANCE)
    given: Floats = np.ones(len(support))
    if scale != "none":
        given = _given_supports(block, as_abayes if scale == "abayes" else support, scale)
    scaled = np.nan_to_num(np.where(inferred, as_abayes, given), nan=1)
    return np.where(block.is_collapsed, 0, np.clip(scaled, 0, 1))


def _given_supports(block: TreeBlock, fractions: Floats, scale: SupportScale) -> Floats:
    """Given supports from 0 to 1, judged tree by tree, as several programs may have made them."""
    support, gene = block.support, _by_node(block, np.arange(len(block.is_inferred)))

    def in_any(marked: Bools) -> Bools:
        return np.bincount(gene, marked, len(block.is_inferred))[gene] > 0

    is_percent = in_any(support > 1)
    if scale == "percent":
        is_percent |= ~in_any(support % 1 > 0)
    fractions = np.where(is_percent, support / 100, fractions)
    is_unlabelled = np.isnan(support) & (block.taxon < 0) & in_any(~np.isnan(support))
    return np.where(in_any(support > 100), 1, np.where(is_unlabelled, 0, fractions))


def branch_factors(block: TreeBlock, weighting: Weighting) -> tuple[Floats, Floats]:
    """The two factors of each branch in a quartet's weight: exp(-length), and 1 - support."""
    decay: Floats = np.ones(len(block.length))
    unsupported: Floats = np.zeros(len(block.length))
    if weighting.by_length:
        decay = np.exp(-np.nan_to_num(block.length))
    if weighting.by_support:
        unsupported = 1 - branch_supports(block, weighting.scale)
    return decay, unsupported


def _by_node(block: TreeBlock, by_gene: NDArray[Any]) -> NDArray[Any]:
    return np.repeat(by_gene, np.diff(block.node_start))
