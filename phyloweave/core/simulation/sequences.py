"""Evolve sequences along a tree, one event at a time, by uniformisation.

Events strike every state at the rate of the fastest, and some of them change nothing. That is exact
for any site rates, and takes time in proportion to the events.
"""

import numpy as np

from phyloweave.core.arrays import Bytes, Floats, Ints, starts
from phyloweave.core.jit import kernel
from phyloweave.core.options import Evolution
from phyloweave.core.sequences.alignment import RESIDUES
from phyloweave.core.sequences.protein_models import exchange_model
from phyloweave.core.trees.tree import Tree

_KAPPA = 4.0  # With equal frequencies, transitions are then twice as common as transversions.
_HKY_FREQUENCIES = (0.3, 0.2, 0.22, 0.28)  # A, G, C, T


def rate_matrix(model: Evolution) -> tuple[Floats, Floats]:
    """The rates, scaled to one substitution a site, and the equilibrium frequencies."""
    if model in ("jtt", "wag", "lg"):
        exchange, frequency = exchange_model(model)
    else:
        states = 20 if model == "poisson" else 4
        exchange, frequency = np.ones((states, states)), np.full(states, 1 / states)
        if model in ("k2p", "hky"):
            exchange[:2, :2] = exchange[2:, 2:] = _KAPPA
        if model == "hky":
            frequency = np.array(_HKY_FREQUENCIES)
    rates = exchange * frequency
    rates -= np.diag(rates.sum(1))
    return rates / -(frequency @ rates.diagonal()), frequency


def evolve(
    random: np.random.Generator,
    tree: Tree,
    sites: int,
    model: Evolution,
    gamma: float | None = None,
) -> Bytes:
    """The leaves' sequences, in ASCII."""
    rates, frequency = rate_matrix(model)
    fastest = -rates.diagonal().min()
    speed = np.cumsum(random.gamma(gamma, 1 / gamma, sites) if gamma else np.ones(sites))
    states = np.empty((len(tree.parent), sites), np.uint8)
    states[-1] = random.choice(len(frequency), sites, p=frequency)
    events = starts(random.poisson(fastest * speed[-1] * tree.length[:-1]))
    site = np.searchsorted(speed[:-1], random.uniform(0, speed[-1], events[-1]), "right")
    jumps = np.cumsum(np.eye(len(rates)) + rates / fastest, axis=1)[:, :-1].copy()
    _descend(tree.parent, states, events, site, random.random(events[-1]), jumps)
    letters = np.frombuffer(RESIDUES["dna" if len(rates) == 4 else "protein"], np.uint8)
    return letters[states[: tree.leaves]]


@kernel
def _descend(
    parent: Ints, states: Bytes, events: Ints, site: Ints, luck: Floats, jumps: Floats
) -> None:
    for node in range(len(parent) - 2, -1, -1):
        for column in range(states.shape[1]):
            states[node, column] = states[parent[node], column]
        for event in range(events[node], events[node + 1]):
            old, new = states[node, site[event]], 0
            for threshold in jumps[old]:
                new += luck[event] >= threshold
            states[node, site[event]] = new
