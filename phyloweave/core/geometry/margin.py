"""How far a matrix can move before NJ gives another tree."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, condense, square
from phyloweave.core.geometry.facets import Facet, joins, nearest_facets, normal
from phyloweave.core.joining.loop import agglomerate
from phyloweave.core.options import TreeOptions
from phyloweave.core.trees.splits import splits_by_node
from phyloweave.core.trees.tree import Tree, clades

_NUDGE = 1e-8  # of the largest distance: well above what NJ takes for a tie
_HALVINGS = 30  # of a bisection, which leave a billionth of its interval


class Margin(NamedTuple):
    """A change of the matrix at which NJ's tree changes."""

    distance: float  # its size, in units of each distance's standard deviation
    order_distance: float  # within this, not even the order of the joins changes
    change: Floats  # square
    step: int
    join: list[int]  # two sets of taxa, as bits
    rival: list[int]


def neighbour_joining(distance: Floats) -> Tree:
    """The plain NJ tree."""
    return agglomerate(distance, None, TreeOptions("nj"))


def find_margin(distance: Floats, variance: Floats) -> Margin:
    """Go to the nearest facet that changes the tree, and check by running NJ on either side.

    The cones are no fan: the way there can change the order of the joins, and with it the facets.
    The search then goes on from cone to cone, and ends with a bisection.
    """
    tree = neighbour_joining(distance)
    splits, nudge = set(splits_by_node(tree)), _NUDGE * (distance.max() or 1)

    def is_same(change: Floats) -> bool:
        return set(splits_by_node(neighbour_joining(distance + change))) == splits

    facet, of_order = nearest_facets(tree, distance, variance)
    way = _towards(tree, facet, variance)
    change, beyond = facet.distance * way, nudge / abs(way).max() * way
    if is_same(change + beyond) or not (facet.distance == 0 or is_same(change - beyond)):
        change = change + beyond
        while is_same(change):
            tree, nudge = neighbour_joining(distance + change), 2 * nudge
            facet, _ = nearest_facets(tree, distance + change, variance)
            way = _towards(tree, facet, variance)
            change += (facet.distance + nudge / abs(way).max()) * way
        share = 0.0
        for halving in range(1, _HALVINGS):
            share += 0.5**halving * is_same((share + 0.5**halving) * change)
        change *= share
        tree = neighbour_joining(distance + change)
        facet, _ = nearest_facets(tree, distance + change, variance)
    size, masks = np.sqrt(np.sum(condense(change) ** 2 / condense(variance))), clades(tree)
    join, rival = (
        sorted((masks[node] for node in pair), key=lambda mask: mask & -mask)
        for pair in (joins(tree)[facet.step], facet.rival)
    )
    return Margin(float(size), of_order.distance, change, facet.step, join, rival)


def _towards(tree: Tree, facet: Facet, variance: Floats) -> Floats:
    """The change of size 1 that closes the rival's gap fastest."""
    gradient = square(normal(tree, facet.step, facet.rival), tree.leaves)
    return -gradient * variance / np.sqrt(np.sum(gradient**2 * variance) / 2)
