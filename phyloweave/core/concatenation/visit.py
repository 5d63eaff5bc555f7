"""What a pass asks of a partition, and the plan of a visit that finds it."""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints
from phyloweave.core.concatenation.paths import STEPS_PER_SUBTREE, Paths, add_paths, as_paths
from phyloweave.core.concatenation.phylogram import Phylogram, Trial
from phyloweave.core.concatenation.placement import (
    NO_PLACES,
    STEPS_PER_PLACE,
    Places,
    add_places,
)
from phyloweave.core.concatenation.plan import Plan, new_plan
from phyloweave.core.concatenation.sweep import STEPS_PER_TAXON, sweep_down, sweep_up
from phyloweave.core.jit import lean_kernel
from phyloweave.core.lanes import aligned_empty
from phyloweave.core.likelihood.cat import gains_by_cat, slowest_first
from phyloweave.core.likelihood.engine import Tiles, as_tiles, workspace_size
from phyloweave.core.likelihood.gamma import CATEGORIES, gamma_rates
from phyloweave.core.likelihood.models import Eigensystem, SubstitutionModel, eigensystem
from phyloweave.core.likelihood.patterns import Patterns
from phyloweave.core.trees.hung import Moves

WORKSPACE = 4 << 20  # singles. A protein's tiles are taken in slices whose partials fit this.
FEWEST_TILES = 2  # in a slice, over which the cost of the transition matrices is spread
_kept = threading.local()


class Partition(NamedTuple):
    """A gene, or a part of one that has its own model, ready for the kernels."""

    tiles: Tiles  # A last row is all gaps. A protein's slowest patterns come first.
    taxa: Ints  # of the other rows
    system: Eigensystem
    shape: float  # of the gamma distribution, as it was fitted on the gene's own tree


class Request(NamedTuple):
    """What a pass asks of every partition."""

    children: Ints  # of the tree, as in `Phylogram`
    length: Floats
    wanted: Bools  # by node, whether the partial of all that is above it is needed
    paths: Paths
    places: Places
    spare_slots: int  # that those two take
    step: int = 1  # from one slice that is visited to the next


class SiteRates(NamedTuple):
    """The rates of a partition's sites."""

    rates: Floats  # of the categories; under CAT, of the runs of tiles
    is_cat: bool
    by_shape: Floats  # see `junction.add_rate_derivatives`


class Outputs(NamedTuple):
    """What a visit writes or adds to. One that is empty is not computed."""

    site_log_likelihoods: Floats = np.empty(0)  # by pattern
    site_rates: Floats = np.empty(0)  # by pattern of a protein, the posterior mean
    # The slope and the curvature: by path and branch if there are paths, and otherwise by branch.
    slopes: Floats = np.empty((0, 2))
    rate_derivatives: Floats = np.empty(0)  # a protein's `Evaluation`; they need the slopes
    gains: Floats = np.empty((0, 2))  # by path or by place: its gain, and the sites' squared gains
    by_path: Floats = np.empty((0, 0))  # and pattern, the log likelihood; it needs the gains


def as_partition(patterns: Patterns, taxa: Ints, model: SubstitutionModel, rank: Ints) -> Partition:
    """Prepare the patterns of these taxa. `rank` orders all taxa as a good tree draws them."""
    states = len(model.frequency)
    if gains_by_cat(states, len(gamma_rates(model.shape))):
        patterns = slowest_first(patterns, np.argsort(rank[taxa]))
    codes = np.vstack([patterns.codes, np.full(len(patterns.counts), states, np.uint8)])
    tiles, _ = as_tiles([patterns._replace(codes=codes)])
    system = eigensystem(model.exchange, model.frequency)
    return Partition(tiles, taxa.astype(np.int64), system, model.shape)


def request_for(
    tree: Phylogram,
    slopes: bool = False,
    trials: Sequence[Trial] | Moves = (),
    places: Places | None = None,
) -> Request:
    """Ask for a tree's likelihood, and perhaps for its slopes, some trials or some places."""
    paths, nodes = as_paths(tree, trials), len(tree.length)
    wanted = np.full(nodes, slopes or places is not None)
    wanted[paths.subtrees[paths.subtrees >= nodes] - nodes] = True
    _want_ancestors(tree.children, wanted)
    places = places or NO_PLACES
    spare = paths.slots.size + len(places.halfway) + 3 * len(places.behind)
    return Request(tree.children, tree.length, wanted, paths, places, spare)


def workspace_for(request: Request, states: int) -> Floats:
    """Memory for a visit to any partition. Fresh memory is slow, so a thread keeps its own."""
    n = len(request.children) + 2
    slots = 7 * n + request.spare_slots
    least = workspace_size(states, CATEGORIES, CATEGORIES, FEWEST_TILES, slots + 1)
    if least > WORKSPACE:
        return aligned_empty((least,), np.float32)
    if not hasattr(_kept, "workspace"):
        _kept.workspace = aligned_empty((WORKSPACE,), np.float32)
    return np.asarray(_kept.workspace)


def plan_for(request: Request) -> Plan:
    """One with room for any partition's steps."""
    children, length, _, paths, places, *_ = request
    steps = STEPS_PER_TAXON * (len(children) + 2) + STEPS_PER_SUBTREE * paths.sizes.sum()
    steps += len(places.halfway) + STEPS_PER_PLACE * len(places.target)
    return new_plan(children, length, paths.lengths, steps)


@lean_kernel
def make_plan(plan: Plan, request: Request, taxa: Ints, slopes: bool) -> None:
    """List the steps for a partition of these taxa."""
    sweep_up(plan, taxa)
    sweep_down(plan, request.wanted, slopes and not len(request.paths.sizes))
    add_paths(plan, request.paths, slopes)
    add_places(plan, request.places)


@lean_kernel
def _want_ancestors(children: Ints, wanted: Bools) -> None:
    for k in range(len(children)):
        wanted[len(children) + 2 + k] |= wanted[children[k, 0]] | wanted[children[k, 1]]
