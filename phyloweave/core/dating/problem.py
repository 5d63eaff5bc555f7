"""From a phylogram and bounds on its nodes, to a model and a start that keeps within them."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints, starts
from phyloweave.core.dating import Clock
from phyloweave.core.dating.model import ABOVE, BELOW, LEAST, MEAN_SLOPE, MOST, Model
from phyloweave.core.dating.moves import MOVES, Chain
from phyloweave.core.trees.tree import Tree, children

_ROUGHNESS = 0.05  # the relative error of a length that no number of sites removes
_SLACK = 1e-4  # on each side of an age that is fixed, as a share of it
_FAR = 3  # times a first guess of the root's age


class Bound(NamedTuple):
    """On a node's age. A tail is the chance of being beyond an end, so 0 makes that hard."""

    node: int
    least: float = 0
    most: float = math.inf
    lower_tail: float = 0
    upper_tail: float = 0


class Problem(NamedTuple):
    """What is to be dated. Without any bound, the root has an age of 1."""

    tree: Tree  # whose root has two children, with lengths in substitutions per site
    sites: float
    bounds: Sequence[Bound]
    clock: Clock
    diversity: float = 0  # the most that two members of an ancestral population differed, per site


def conflicts(tree: Tree, bounds: Sequence[Bound]) -> Iterator[tuple[int, int]]:
    """The places of each minimum and a maximum on its node or above, if it leaves that no room."""
    on_node = [list[int]() for _ in tree.parent]
    for at, bound in enumerate(bounds):
        on_node[bound.node].append(at)
    for at, (own, least, *_) in enumerate(bounds):
        node = own
        while node >= 0:
            for other in on_node[node]:
                if least > bounds[other].most or (least == bounds[other].most and node != own):
                    yield at, other
            node = int(tree.parent[node])


def model_of(problem: Problem) -> Model:
    """Half a change is added to each branch, which makes up for the skew of a small count."""
    (parent, length, leaves), sites, bounds = problem.tree, problem.sites, _bounds_by_node(problem)
    changes, halves = np.fmax(length, 0) * sites, parent == len(parent) - 1
    changes[halves] = changes[halves].sum()
    changes += 0.5
    lag = _lag(problem, changes)
    variance = 1 / changes + _ROUGHNESS**2 + (lag / (changes - lag / 2)) ** 2 / 6
    changes -= lag / 2
    guess, below = _root_age(problem, bounds), children(problem.tree)
    return Model(
        parent.astype(np.int64),
        leaves,
        starts(list(map(len, below))),
        np.array([child for own in below for child in own], np.int64),
        np.log(changes / sites * guess / _heights(problem)[-1]),  # So the mean rate is about 1.
        variance,
        bounds,
        _FAR * guess if math.isinf(bounds[-1, MOST]) else math.inf,
        problem.clock != "autocorrelated",
        problem.clock != "independent",
    )


def _lag(problem: Problem, changes: Floats) -> Floats:
    """The most of each branch's changes that came before its species parted from its sister.

    Genes part earlier at every node, so only the tips' branches gain. Any share of this is taken to
    be as likely as another. The variance of that counts twice, since two sisters have it in common.
    """
    parent, _, leaves = problem.tree
    lag = np.minimum(problem.diversity / 2 * problem.sites, changes)
    lag[leaves:] = lag[parent == len(parent) - 1] = 0
    return lag


def tour_of(tree: Tree) -> Ints:
    """As `advance` takes it."""
    below, pending, tour = children(tree), [len(tree.parent) - 1], []
    while pending:
        tour.append(node := pending.pop())
        if node >= 0:
            pending += [~node, *(child for child in below[node] if child >= tree.leaves)]
    return np.array(tour, np.int64)


def start_of(problem: Problem, random: np.random.Generator) -> Chain:
    """Near a strict clock on lengths that are well shaken, and within all the hard bounds."""
    (parent, length, leaves), bounds = problem.tree, _bounds_by_node(problem)
    shaken = problem.tree._replace(length=length * random.lognormal(0, 0.5, len(parent)))
    height, least = _heights(problem._replace(tree=shaken)), _floors(parent, bounds)
    most, steps = bounds[:, MOST], np.zeros(len(parent))
    for node, above in enumerate(parent[:-1].tolist()):
        steps[above] = max(steps[above], steps[node] + 1)
    age, guess = np.zeros(len(parent)), _root_age(problem, bounds) * random.lognormal(0, 0.3)
    for node in reversed(range(leaves, len(parent))):
        if (above := parent[node]) >= 0:
            guess = age[above] * min(height[node] / height[above], 0.98)
        top = age[above] if above >= 0 else 2 * max(guess, least[node])
        top = min(top, most[node]) if most[node] > least[node] else top
        is_within = least[node] < guess < top
        age[node] = guess if is_within else top - (top - least[node]) / (steps[node] + 1)
    scatter = np.log([0.3, 0.3 / age[-1], MEAN_SLOPE / 2 / age[-1], 1]) + random.normal(0, 0.5, 4)
    step = np.full(MOVES, min(3 / math.sqrt(leaves), 1.0))
    return Chain(age, scatter, step, np.full((len(parent), 2), 0.3))


def _floors(parent: Ints, bounds: Floats) -> Floats:
    """By node, the highest minimum on it or below. A soft one gives way to a hard maximum."""
    ceiling = np.where(np.isinf(bounds[:, ABOVE]), bounds[:, MOST], np.inf)
    for node in reversed(range(len(parent) - 1)):
        ceiling[node] = min(ceiling[node], ceiling[parent[node]])
    own = np.where(bounds[:, LEAST] < ceiling, bounds[:, LEAST], 0)
    for node, above in enumerate(parent[:-1].tolist()):
        own[above] = max(own[above], own[node])
    return own


def _bounds_by_node(problem: Problem) -> Floats:
    """Of several on one node, the strictest minimum and the strictest maximum count."""
    by_node = np.tile([0, np.inf, np.inf, np.inf], (len(problem.tree.parent), 1))
    for node, least, most, lower, upper in problem.bounds or [Bound(-1, 1, 1)]:
        width, within = (most - least if most < math.inf else least), 1 - lower - upper
        if least > by_node[node, LEAST]:
            steepness = max(within * least / (lower * width) - 1, 0.1) if lower * width else np.inf
            by_node[node, [LEAST, BELOW]] = least, steepness
        if most < by_node[node, MOST]:
            by_node[node, [MOST, ABOVE]] = (
                most,
                within / (upper * width) if upper * width else np.inf,
            )
    by_node[by_node[:, LEAST] == by_node[:, MOST], :2] *= 1 - _SLACK, 1 + _SLACK
    return by_node


def _heights(problem: Problem) -> Floats:
    """Each node's mean distance from its children's tips."""
    (parent, length, _), extra = problem.tree, 0.5 / problem.sites
    count, height = np.bincount(parent[:-1]).tolist(), [0.0] * len(parent)
    for node, (above, own) in enumerate(zip(parent[:-1].tolist(), length.tolist(), strict=False)):
        height[above] += (height[node] + max(own, 0) + extra) / count[above]
    return np.array(height)


def _root_age(problem: Problem, bounds: Floats) -> float:
    """By a strict clock: from the nodes that have a maximum, or else from the minima."""
    height, least, most = _heights(problem), bounds[:, LEAST], bounds[:, MOST]
    if (has_most := np.isfinite(most)).any():
        guesses = (least + most)[has_most] / 2 / height[has_most]
        return max(float(np.median(guesses) * height[-1]), float(least.max()))
    return float(np.max(least[least > 0] / height[least > 0]) * height[-1])
