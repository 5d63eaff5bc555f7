"""Rearrangements of a topology, for every search that is made of passes over the genes.

A nearest-neighbour interchange (NNI) and a subtree's pruning and regrafting (SPR) are both a
`Move`: the subtrees along a path of inner branches, put in a new order.
"""

from collections.abc import Callable, Container, Iterable, Iterator
from itertools import accumulate, permutations
from operator import or_
from typing import NamedTuple

from phyloweave.core.trees.splits import lower_side
from phyloweave.core.trees.topology import Forks, InnerBranch, Topology


class Move(NamedTuple):
    """Afterwards the first two subtrees are a pair, and so are the last two. An NNI has four."""

    subtrees: tuple[int, ...]  # each as the bits of its taxa
    lost: tuple[int, ...]  # the splits along the path before the move

    def gained(self) -> list[int]:
        """The splits along the path after the move."""
        *runs, everyone = accumulate(self.subtrees, or_)
        return [lower_side(run, everyone) for run in runs[1:-1]]

    def stems(self) -> list[int]:
        """The splits of the subtrees' own branches, which stay."""
        everyone = sum(self.subtrees)
        return [lower_side(subtree, everyone) for subtree in self.subtrees]

    def applies_to(self, splits: Container[int]) -> bool:
        """Whether a tree with these splits, its leaves' included, has the same path."""
        return all(split in splits for split in (*self.lost, *self.stems()))


def interchange(branch: InnerBranch, partner: int) -> Move:
    """The NNI that pairs a branch's first subtree with subtree 2 or 3."""
    a, b, c, d = branch
    return Move((a, c, b, d) if partner == 2 else (b, c, a, d), (a | b,))


def regrafts(
    forks: Forks, everyone: int, subtree: int, may_cross: Callable[[tuple[int, ...]], bool]
) -> Iterator[Move]:
    """Each SPR of a subtree, as far as `may_cross` accepts the path of splits that it crosses."""
    pending: list[tuple[tuple[int, ...], int, tuple[int, ...]]] = [
        ((behind,), ahead, ())
        for behind, ahead in permutations(forks.get(everyone ^ subtree, ()), 2)
    ]
    while pending:
        passed, ahead, crossed = pending.pop()
        crossed = (*crossed, lower_side(ahead, everyone))
        if ahead in forks and may_cross(crossed):
            for aside, target in permutations(forks[ahead]):
                yield Move((*passed, aside, subtree, target), crossed)
                pending.append(((*passed, aside), target, crossed))


def regraft(forks: Forks, everyone: int, subtree: int, target: int) -> Move:
    """The SPR of a subtree onto the stem of another, which is at least one branch away."""
    passed, crossed, ahead = [], [], everyone ^ subtree
    while ahead != target:
        a, b = forks[ahead]
        aside, ahead = (b, a) if a & target else (a, b)
        passed.append(aside)
        crossed.append(lower_side(ahead, everyone))
    return Move((*passed, subtree, target), tuple(crossed[:-1]))


def distinct(moves: Iterable[Move]) -> list[Move]:
    """Of the moves that lead to the same topology, the first."""
    first: dict[tuple[frozenset[int], frozenset[int]], Move] = {}
    for move in moves:
        first.setdefault((frozenset(move.lost), frozenset(move.gained())), move)
    return list(first.values())


def apart(moves: Iterable[Move]) -> list[Move]:
    """The moves that share no node with an earlier one, and so can be made together."""
    kept, touched = [], set[int]()
    for move in moves:
        if touched.isdisjoint(move.lost):
            touched.update(move.lost, move.stems())
            kept.append(move)
    return kept


def rearranged(topology: Topology, moves: Iterable[Move]) -> Topology:
    """The topology after some moves that are `apart`."""
    clades = set(topology.clades)
    for move in moves:
        clades.difference_update(move.lost)
        clades.update(move.gained())
    return topology._replace(clades=tuple(sorted(clades)))
