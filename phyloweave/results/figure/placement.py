"""Where each node of a rooted tree goes.

Each tip has a row. Each fork lies between the rows of two of its subtrees, where no other line
runs, so the strip to its right is free for its mark. report/placement.js does the same on the page,
for a root that the reader chooses, and the tests hold the two together.
"""

import math
from collections.abc import Container, Sequence
from itertools import compress
from typing import NamedTuple

from phyloweave.core.trees.tree import Tree, children, leaf_ranges

LEAST_STEP = 4.5  # points. A shorter branch would look like a polytomy.
STEPS_SHARE = 0.4  # of the width: the most that such least steps may take along one path
LONG = 4  # times the upper quartile of the lengths, above which a branch may be shortened
MOST_SHORTENED = 12
LEAST_GAIN = 1.4  # in scale, for which shortening is worth its distortion
HALVINGS = 24  # in the search for the scale


class Rows(NamedTuple):
    """By node. Only one that is its own holder is shown, and has a true row."""

    below: list[list[int]]  # the children, from the top down
    row: list[float]  # The first tip is at 0.5.
    holder: list[int]  # the node that stands for it in the picture; -1 if it is not under the top
    has_stem: list[bool]  # whether the branch above it is drawn
    height: int  # in rows

    def ends(self, node: int) -> tuple[int, int]:
        """The first and the last leaf under a node."""
        first = last = node
        while self.below[first]:
            first = self.below[first][0]
        while self.below[last]:
            last = self.below[last][-1]
        return first, last


def arrange(
    tree: Tree, top: int = -1, collapsed: Container[int] = (), rank: Sequence[float] = ()
) -> Rows:
    """Of the clade under `top`. Small clades come first, or those of the lowest mean `rank`."""
    below, size = children(tree), leaf_ranges(tree)[1].tolist()
    height, total = [1] * len(below), [*rank, *[0.0] * (len(below) - len(rank))]
    for node in range(tree.leaves, len(below)):
        total[node] = sum(total[child] for child in below[node])
        below[node].sort(key=lambda child: total[child] / size[child] if rank else size[child])
        height[node] = 2 if node in collapsed else sum(height[child] for child in below[node])
    start, row, holder = [0] * len(below), [0.0] * len(below), [-1] * len(below)
    top %= len(below)
    holder[top] = top
    for node in reversed(range(top + 1)):
        is_open, first = holder[node] == node and node not in collapsed, start[node]
        for child in below[node]:
            holder[child] = child if is_open else holder[node]
            start[child], first = first, first + height[child]
        is_fork, middle = is_open and len(below[node]) > 1, start[node] + height[node] / 2
        row[node] = start[below[node][len(below[node]) // 2]] if is_fork else middle
    has_stem = [held == node != top for node, held in enumerate(holder)]
    return Rows(below, row, holder, has_stem, height[top])


def drawn_lengths(tree: Tree, rows: Rows) -> list[float]:
    """Those of the stems, and 0 for the rest. A triangle's leaves are all at their mean depth."""
    parents, own = tree.parent.tolist(), tree.length.tolist()
    size, total = leaf_ranges(tree)[1].tolist(), [0.0] * len(parents)
    for node, parent in enumerate(parents[:-1]):
        total[parent] += total[node] + size[node] * own[node]
    lengths = [length * has_stem for length, has_stem in zip(own, rows.has_stem, strict=True)]
    for leaf, holder in enumerate(rows.holder[: tree.leaves]):
        if holder >= tree.leaves:
            lengths[leaf] = total[holder] / size[holder]
    return lengths


def even_lengths(parents: Sequence[int], is_step: Sequence[bool]) -> list[float]:
    """Lengths that put the tips in one column, and each fork a step before its deepest child."""
    steps = [0] * len(parents)
    for node, parent in enumerate(parents[:-1]):
        steps[parent] = max(steps[parent], steps[node] + is_step[node])
    return [float(steps[parent] - steps[v]) * is_step[v] for v, parent in enumerate(parents)]


def depths(parents: Sequence[int], lengths: Sequence[float]) -> list[float]:
    """Each node's distance from the root."""
    depth = [0.0] * len(parents)
    for node in reversed(range(len(parents) - 1)):
        depth[node] = depth[parents[node]] + lengths[node]
    return depth


def length_limit(
    parents: Sequence[int], lengths: Sequence[float], has_stem: Sequence[bool]
) -> float:
    """The length above which stems would squeeze the rest of the tree; or infinity.

    An inner one is then drawn at half of it, and a leaf's as long as there is room for.
    """
    ranked = sorted(compress(lengths, has_stem), reverse=True)
    if not ranked:  # The whole tree is one triangle.
        return math.inf
    limit = max([LONG * ranked[len(ranked) // 4], *ranked[MOST_SHORTENED : MOST_SHORTENED + 1]])
    shortened = [limit / 2 if has_stem[v] and a > limit else a for v, a in enumerate(lengths)]
    whole, left = max(depths(parents, lengths)), max(depths(parents, shortened))
    return limit if limit and whole >= LEAST_GAIN * left else math.inf


def least_step(parents: Sequence[int], is_step: Sequence[bool], width: float) -> float:
    """The length in points at which the shortest branches are drawn."""
    return min(LEAST_STEP, STEPS_SHARE * width / max(depths(parents, is_step)))


def fit_scale(
    parents: Sequence[int], lengths: Sequence[float], least: Sequence[float], room: Sequence[float]
) -> float:
    """The most points for a unit of length, at which each leaf is within its `room` of the root.

    No branch is drawn shorter than its `least`.
    """
    low, high = 0.0, max(room) / max(depths(parents, lengths))
    for _ in range(HALVINGS):
        scale = (low + high) / 2
        x = depths(parents, [max(a * scale, b) for a, b in zip(lengths, least, strict=True)])
        if all(a <= b for a, b in zip(x, room, strict=False)):
            low = scale
        else:
            high = scale
    return low
