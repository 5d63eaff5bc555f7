"""A replicate of a large tree, from how far each of its rival moves leads in that replicate."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints, Words
from phyloweave.core.trees.grafting import around
from phyloweave.core.trees.hung import (
    Moves,
    end_to_end,
    inner_nodes,
    interchanges,
    near,
    rearranged,
    unhung,
)
from phyloweave.core.trees.tree import Tree, leaf_ranges

_REACH = 3  # branches from a touched taxon, or one fewer from a new branch, that are judged again


class Earlier(NamedTuple):
    """A tree and its replicates from before an update, each with the taxa of its leaves, or -1."""

    tree: tuple[Tree, Ints]
    replicates: list[tuple[Tree, Ints]]
    is_touched: Bools  # by taxon


def settled_leads(children: Ints, earlier: Earlier) -> tuple[Bools, Floats]:
    """Which inner branches are far from any change; and by replicate, the leads of their NNIs.

    A set of the taxa that both trees have is known by the sum of their random keys.
    """
    n, nodes = len(children) + 2, inner_nodes(children)
    key = np.random.default_rng(0).integers(1 << 64, size=n + 1, dtype=np.uint64)
    key[~np.isin(np.arange(n + 1), earlier.tree[1])] = 0
    total = key.sum()

    def below(tree: Tree, taxon: Ints) -> Words:
        first, size = leaf_ranges(tree)
        running = np.append(np.uint64(0), np.cumsum(key[taxon[np.argsort(first[: tree.leaves])]]))
        return running[first + size] - running[first]

    def are_in(sides: Words, tree: tuple[Tree, Ints]) -> Bools:
        theirs = below(*tree)
        return np.isin(np.minimum(sides, total - sides), np.minimum(theirs, total - theirs))

    own = below(unhung(children, np.zeros(2 * n - 2)), np.arange(n))
    is_new = np.isin(np.arange(len(own)), nodes[~are_in(own[nodes], earlier.tree)])
    is_open = around(children, earlier.is_touched, _REACH) | near(children, is_new, _REACH - 1)
    is_settled = ~is_open[nodes] & ~earlier.is_touched.all()
    subtrees = interchanges(children, np.zeros(len(own)), nodes[is_settled]).subtrees
    second = np.append(own, total - own)[subtrees[1::2, :2]].sum(1)
    sides = np.stack([own[nodes[is_settled]], second])
    leads = np.empty((len(earlier.replicates), len(second), 2))
    for b, replicate in enumerate(earlier.replicates):
        is_kept, has_second = are_in(sides, replicate)
        leads[b] = np.where(is_kept[:, None], -1, np.column_stack([~has_second, has_second]))
    return is_settled, leads


def after_leading_moves(
    children: Ints,
    length: Floats,
    nodes: Ints,
    leads: Floats,
    regrafts: Moves | None = None,
    regraft_leads: Floats | None = None,
) -> tuple[Ints, Floats]:
    """`leads` has those of the two NNIs of the branch above each of some `nodes`.

    Every branch whose rival leads is lost. If that waited for no neighbour to be moved, a weak
    branch among other weak ones would keep a support that it has not earned.
    """
    is_lost = leads.max(1, initial=0) > 0
    nodes, way, lead = nodes[is_lost], leads[is_lost].argmax(1), leads[is_lost].max(1)
    while len(nodes) or regrafts is not None:
        moves = interchanges(children, length, nodes).some(2 * np.arange(len(nodes)) + way)
        ranks = lead
        if regrafts is not None and regraft_leads is not None:
            moves = end_to_end(moves, regrafts.some(regraft_leads > 0))
            ranks = np.append(lead, regraft_leads[regraft_leads > 0])
        order = np.argsort(-ranks, kind="stable")
        children, length, _, node = rearranged(children, length, moves.some(order))
        is_left = node[nodes] >= 0
        nodes, way, lead, regrafts = node[nodes][is_left], way[is_left], lead[is_left], None
    return children, length
