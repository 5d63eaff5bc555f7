"""The taxa that have no one place, and so would take the support from every branch that they pass.

A taxon is unplaced if no gene would notice its moving, or its genes never leave one small clade. It
is a rogue if its genes could place it, but it wanders among the replicates (Aberer et al. 2013).
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from phyloweave.core.distance_trees.species_tree import Replicate
from phyloweave.core.support.undecided import confined_taxa, unnoticed_moves
from phyloweave.core.trees.gene_tree import restricted
from phyloweave.core.trees.splits import is_informative, lower_side, members
from phyloweave.core.trees.topology import Topology
from phyloweave.core.trees.tree import Tree, clades
from phyloweave.core.trees.windows import windows_of

_FEWEST_LEFT = 4
_LARGEST_UNPLACED = 1 / 4  # of the taxa. Between two larger parts, neither is to blame.
_SMALL_CLADE = 1 / 10  # of the taxa
_LEAST_GAIN = 2  # branches that can be judged, or are well supported, without them
_NEARLY = 0.75
_WELL_SUPPORTED = 0.95
_GAIN_PER_ROGUE = 0.5  # in the sum of the branches' shares of the replicates
_MOST_UNPLACED, _MOST_ROGUES = 1 / 2, 1 / 10  # of the taxa, in all
_LARGEST_GROUP = 3  # of rogues that wander together
_SAMPLE, _CANDIDATES = 5000, 24  # the replicates' branches in which to look, and the groups to try

_Splits = dict[int, int]  # for each, the replicates that have it, as the bits of an integer


def unplaced_taxa(tree: Tree, genes_of: Sequence[int]) -> int:
    """As the bits of an integer. The subtrees that free the most branches go first.

    If most taxa would have to go, the genes are just too patchy, and none is to blame.
    """
    *sides, everyone = clades(tree)
    placed, fewest = everyone, max(_FEWEST_LEFT, (1 - _MOST_UNPLACED) * tree.leaves)
    while gone := _loosest(_among(sides, placed), genes_of):
        if (placed := placed ^ gone).bit_count() < fewest:
            return 0
    confined = confined_taxa(_among(sides, placed), genes_of, _SMALL_CLADE * tree.leaves)
    return everyone ^ placed | (confined if (placed ^ confined).bit_count() >= fewest else 0)


def rogue_taxa(tree: Tree, replicates: Sequence[Replicate], placed: int, spared: int = 0) -> int:
    """Among the `placed` taxa. They count only if some branches are well supported without them."""
    whole = [
        masks for masks in (clades(*each) for each in replicates) if masks[-1] & placed == placed
    ]
    found: _Splits = defaultdict(int)
    for number, masks in enumerate(whole):
        for mask in masks:
            found[mask] |= 1 << number
    own, left = clades(tree), placed
    before = now = _shares(own, found, left, len(whole))
    fewest = max(placed.bit_count() - max(int(_MOST_ROGUES * tree.leaves), 1), _FEWEST_LEFT)

    def gain_without(group: int) -> float:
        return (sum(_shares(own, found, left & ~group, len(whole))) - sum(now)) / group.bit_count()

    groups = [g for g in _candidates(own, whole, placed) if not g & spared][:_CANDIDATES]
    gains = {group: gain for group in groups if (gain := gain_without(group)) >= _GAIN_PER_ROGUE}
    for group in sorted(gains, key=lambda group: -gains[group]):
        if (left & ~group).bit_count() >= fewest and gain_without(group) >= _GAIN_PER_ROGUE:
            left &= ~group
            now = _shares(own, found, left, len(whole))
    gained = sum(s >= _WELL_SUPPORTED for s in now) - sum(s >= _WELL_SUPPORTED for s in before)
    return placed ^ left if gained >= _LEAST_GAIN else 0


def rogues_by_window(tree: Tree, replicates: Sequence[Replicate], placed: int, spared: int) -> int:
    """The same in a large tree, whose replicates have all the taxa: a part of it at a time."""
    is_placed, rogues = np.isin(np.arange(tree.leaves), members(placed)), 0
    for window in windows_of(tree) if replicates else ():
        taxa = window.own[is_placed[window.own]].tolist()
        if len(taxa) <= _FEWEST_LEFT:
            continue
        keep, own = np.isin(np.arange(tree.leaves), taxa), np.arange(len(taxa))
        parts = [(restricted(each, keep), own) for each, _ in replicates]
        safe = sum(1 << at for at, taxon in enumerate(taxa) if spared >> taxon & 1)
        found = rogue_taxa(restricted(tree, keep), parts, (1 << len(taxa)) - 1, safe)
        rogues |= sum(1 << taxa[at] for at in members(found))
    return rogues


def standing_for(tree: Tree, placed: int) -> dict[int, int]:
    """For each split of the `placed` taxa, the node above which a binary tree has it.

    Where other taxa cut its branch into pieces, it is the piece nearest to its smaller side.
    """
    masks, nearest = clades(tree), dict[int, tuple[int, int]]()
    for node, mask in enumerate(masks):
        if is_informative(mask, placed):
            side = min(mask, masks[-1] ^ mask, key=lambda s: ((s & placed).bit_count(), s & placed))
            split, piece = lower_side(mask, placed), (side.bit_count(), node)
            nearest[split] = min(nearest.get(split, piece), piece)
    return {split: node for split, (_, node) in nearest.items()}


def _loosest(topology: Topology, genes_of: Sequence[int]) -> int:
    """The small subtrees that could cross the most branches unnoticed, or nearly as many."""
    reach = Counter(subtree for subtree, _ in unnoticed_moves(topology, genes_of))
    largest, found = max(_LARGEST_UNPLACED * len(genes_of), 1), 0
    gains = {s: k - s.bit_count() for s, k in reach.items() if s.bit_count() <= largest}
    least = max(_LEAST_GAIN, _NEARLY * max(gains.values(), default=0))
    for subtree in sorted((s for s in gains if gains[s] >= least), key=lambda s: (-gains[s], s)):
        found |= 0 if subtree & found else subtree
    return found


def _among(sides: Iterable[int], present: int) -> Topology:
    top = present.bit_length() - 1
    return Topology(top, (*sorted(_splits(sides, present)), present ^ 1 << top))


def _splits(sides: Iterable[int], present: int) -> set[int]:
    return {lower_side(side, present) for side in sides if is_informative(side, present)}


def _shares(own: list[int], found: _Splits, present: int, total: int) -> list[float]:
    """Those of the replicates that have each branch of the tree, among some of the taxa."""
    merged = dict.fromkeys(_splits(own, present), 0)
    for side, replicates in found.items():
        if (split := lower_side(side, present)) in merged:
            merged[split] |= replicates
    return [replicates.bit_count() / max(total, 1) for replicates in merged.values()]


def _candidates(own: list[int], replicates: list[list[int]], present: int) -> list[int]:
    """The few taxa whose moving has most often cost a replicate a branch of the tree."""
    splits, blamed = _splits(own, present), Counter[int]()
    for masks in replicates[: _SAMPLE // len(own) + 1]:
        theirs = _splits(masks, present)
        gained = theirs - splits
        for lost in splits - theirs:
            for other in gained:
                moved = min(lost ^ other, lost ^ other ^ present, key=int.bit_count)
                if moved.bit_count() <= _LARGEST_GROUP:
                    blamed[moved] += 1
    return sorted(blamed, key=lambda group: (-blamed[group] / group.bit_count(), group))
