"""A replicate of a large tree, from how far each of its rival moves leads in that replicate."""

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.trees.hung import Moves, end_to_end, interchanges, rearranged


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
