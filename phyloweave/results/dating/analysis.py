"""From a phylogram and its calibrations to ages, with the checks that a reviewer would ask for."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats
from phyloweave.core.dating import Clock
from phyloweave.core.dating.chains import (
    Each,
    Posterior,
    Without,
    posterior_of,
    shortest_intervals,
    under_other_clocks,
    without_each,
)
from phyloweave.core.dating.problem import Bound, Problem
from phyloweave.core.errors import InputError
from phyloweave.core.trees.splits import members, splits_by_node
from phyloweave.core.trees.tree import children, clades
from phyloweave.results.figure.subject import Subject, on_named_outgroup
from phyloweave.storage.inputs.files import Warn
from phyloweave.tasks.calibrations import Fossils, bounds_on

PHYLOGRAM = "phylogram"  # a group: the `length` by node, and the `sites` and the `diversity`
NO_ROOT = "dating needs a root, and will not guess one; give an --outgroup"
_NEAR_THE_ROOT = 2 / 3  # of its age
_CONTRADICTED = 0.025  # the chance that the other calibrations leave for one's bounds


class Phylogram(NamedTuple):
    """A rooted tree to be dated."""

    subject: Subject  # with lengths in substitutions per site
    sites: int  # that those rest on
    diversity: float = 0  # as in `Problem`


class Dating(NamedTuple):
    """Arrays go by inner node."""

    phylogram: Phylogram
    clock: Clock
    names: list[str]  # of the bounds
    bounds: list[Bound]
    in_myr: bool
    posterior: Posterior
    age: Floats
    interval: Floats  # its two ends; NaN for one that must not be given
    is_open: Bools  # whether its age rests on the prior, for want of a maximum
    others: dict[Clock, Posterior]
    without: Sequence[Without]  # by bound, if there are several

    def own(self, bound: Bound) -> int:
        """Its node's place among the inner ones."""
        return bound.node - self.phylogram.subject.tree.leaves

    def is_contradicted(self, at: int) -> bool:
        """Whether the other calibrations put a bound's node outside it. Minima alone cannot."""
        if not self.without:
            return False
        bound, draws = self.bounds[at], self.without[at].draws
        others = self.bounds[:at] + self.bounds[at + 1 :]
        is_younger = np.mean(draws >= bound.least) < _CONTRADICTED
        is_older = np.mean(draws <= bound.most) < _CONTRADICTED
        has_most, has_least = any(b.most < math.inf for b in others), any(b.least for b in others)
        return bool(has_most and has_least and (is_younger or is_older))

    @property
    def lag(self) -> float:
        """The most by which genes part before their species do, at the tree's mean rate."""
        (subject, _, diversity), tree = self.phylogram, self.phylogram.subject.tree
        age = np.append(np.zeros(len(subject.taxa)), self.age)
        duration = (age[tree.parent[:-1]] - age[:-1]).sum()
        return float(diversity / 2 * duration / tree.length[:-1].sum())


def rooted(subject: Subject, outgroup: Sequence[str], warn: Warn) -> Subject:
    """On the outgroup, or else where it is. Nodes that have one child are taken out."""
    if len(subject.taxa) < 3:
        raise InputError("a tree needs three taxa to be dated")
    half = children(subject.tree)[-1][0]
    lacking = subject.lengthless - {splits_by_node(subject.tree)[half]}
    if subject.unit is None or lacking:
        raise InputError("dating needs the length of every branch, in substitutions per site")
    if not outgroup:
        if not subject.is_rooted:
            raise InputError(NO_ROOT)
        return subject.on_outgroup(members(clades(subject.tree)[half]))[0]
    return on_named_outgroup(subject, outgroup, warn)


def dated(
    phylogram: Phylogram, fossils: Fossils, clock: Clock, seed: int, each: Each, warn: Warn
) -> Dating:
    """`each` runs the chains. Without any fossil, the root's age is 1."""
    tree, taxa = phylogram.subject[:2]
    names, bounds = bounds_on(tree, taxa, fossils, warn)
    problem = Problem(tree, phylogram.sites, bounds, clock, phylogram.diversity)
    posterior, others = posterior_of(problem, seed, each), {}
    if not bounds:
        posterior = _relative(posterior)
    for name, other in under_other_clocks(problem, posterior, seed, each).items():
        others[name] = other if bounds else _relative(other)
    age, interval = posterior.age, shortest_intervals(posterior.draws)
    capped = [age[bound.node - tree.leaves] for bound in bounds if bound.most < math.inf]
    oldest = max(capped, default=0) if bounds else math.inf
    is_open = (age > oldest) & (oldest < _NEAR_THE_ROOT * age[-1])
    interval[1, is_open] = math.nan
    if not posterior.has_converged:
        interval[:] = math.nan
    without = without_each(problem, posterior, seed, each) if bounds[1:] else []
    found = posterior, age, interval, is_open, others, without
    return Dating(phylogram, clock, names, bounds, fossils.in_myr, *found)


def _relative(posterior: Posterior) -> Posterior:
    return posterior._replace(draws=posterior.draws / posterior.draws[:, -1:])
