"""Run chains until they agree, and tell what the ages rest on.

Each round is twice as long as the last, and only the last counts. The chains agree if the spread
of all their draws is hardly more than that within each half of a chain (Gelman et al. 2013).
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, ratio
from phyloweave.core.dating import CLOCKS, Clock
from phyloweave.core.dating.moves import Chain, advance
from phyloweave.core.dating.problem import Bound, Problem, model_of, start_of, tour_of

Each = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterator[Any]]  # as `starmap`
CHAINS, LEVEL = 4, 0.95
_DRAWS = 500  # of each chain
_LEAST_WORK, _MOST_WORK, _MOST_SWEEPS = 100_000, 60_000_000, 64_000  # sweeps times taxa, in a round
_ALIKE, _NONE_FAR = 1.03, 1.1  # ratios of the spreads: for 99% of the nodes, and for all
_ROUGHLY = 4  # times as far from 1, where only the middle of the ages is wanted
_PATIENCE = 1_000_000  # sweeps times taxa, that are always worth trying then
_SHORTER = 6  # times, is the one chain that goes without a bound
_OUT_OF_REACH = 3.5  # standard deviations, beyond which a bound has no say


class Posterior(NamedTuple):
    """The inner nodes' ages, as drawn."""

    draws: Floats  # by draw and node
    chains: list[Chain]
    sweeps: int  # of each chain, in the round that counts
    disagreement: float  # the largest ratio of the spreads
    has_converged: bool

    @property
    def age(self) -> Floats:
        """The medians, which keep the nodes in their order."""
        return np.median(self.draws, axis=0).astype(float)


class Without(NamedTuple):
    """What the other calibrations make of the tree, and of one's own node."""

    age: Floats  # by inner node
    draws: Floats  # of its own


def posterior_of(problem: Problem, seed: int, each: Each) -> Posterior:
    """The result depends on the seed alone."""
    return _in_rounds(
        problem, seed, each, CHAINS, 1, min(_MOST_WORK // problem.tree.leaves, _MOST_SWEEPS)
    )


def _in_rounds(
    problem: Problem, seed: int, each: Each, chains: int, leeway: float, most_sweeps: int
) -> Posterior:
    n, stream = problem.tree.leaves, [seed, CLOCKS.index(problem.clock)]
    going = [start_of(problem, np.random.default_rng([*stream, k])) for k in range(chains)]
    sweeps, warming = max(_LEAST_WORK // n, _DRAWS), True
    while True:
        jobs = (
            (problem, chain, [*stream, k, sweeps], sweeps, warming) for k, chain in enumerate(going)
        )
        going, draws = map(list, zip(*each(go_on, jobs), strict=True))
        spreads = disagreements(np.log(draws))
        is_alike = np.quantile(spreads, 0.99) - 1 < leeway * (_ALIKE - 1)
        agree = bool(is_alike and spreads.max() - 1 < leeway * (_NONE_FAR - 1))
        if agree or 2 * sweeps > most_sweeps:
            return Posterior(np.concatenate(draws), going, sweeps, float(spreads.max()), agree)
        sweeps, warming = 2 * sweeps, False


def go_on(
    problem: Problem, chain: Chain, stream: Sequence[int], sweeps: int, warming: bool
) -> tuple[Chain, Floats]:
    """A chain after so many sweeps, and its draws. It may first warm up, for half as many."""
    model, tour, tree = model_of(problem), tour_of(problem.tree), problem.tree
    chain, seeds = (
        Chain._make(map(np.array, chain)),
        np.random.SeedSequence(stream).generate_state(2),
    )
    draws = np.empty((min(_DRAWS, sweeps), len(tree.parent) - tree.leaves), np.float32)
    advance(model, tour, chain, int(seeds[0]), sweeps // 2 * warming, True, draws)
    advance(model, tour, chain, int(seeds[1]), sweeps, False, draws)
    return chain, draws


def disagreements(draws: Floats) -> Floats:
    """The split R-hat of each figure, from its values by chain and draw."""
    halves = draws[:, : draws.shape[1] // 2 * 2].reshape(2 * len(draws), -1, draws.shape[2])
    within = halves.var(1, ddof=1, dtype=float).mean(0)
    return np.sqrt(1 + ratio(halves.mean(1, dtype=float).var(0, ddof=1), within, np.inf))


def shortest_intervals(draws: Floats) -> Floats:
    """The lower and the upper ends of those that hold 95% of each column."""
    ordered, inside = np.sort(draws, axis=0), math.ceil(LEVEL * len(draws))
    first = (ordered[inside:] - ordered[:-inside]).argmin(0)
    return np.take_along_axis(ordered, np.stack([first, first + inside]), 0).astype(float)


def under_other_clocks(
    problem: Problem, found: Posterior, seed: int, each: Each
) -> dict[Clock, Posterior]:
    """From fewer chains, which go on for not much longer than those of the `found` ages."""
    others = (problem._replace(clock=clock) for clock in CLOCKS if clock != problem.clock)
    most = max(found.sweeps, _PATIENCE // problem.tree.leaves)
    return {other.clock: _in_rounds(other, seed, each, 2, _ROUGHLY, most) for other in others}


def without_each(problem: Problem, found: Posterior, seed: int, each: Each) -> list[Without]:
    """By bound, of several. One that the ages never come near changes nothing."""
    draws, leaves, bounds = found.draws, problem.tree.leaves, list(problem.bounds)
    active = [at for at, own in enumerate(bounds) if _has_a_say(own, draws[:, own.node - leaves])]
    jobs = (
        (problem, at, found.chains[at % len(found.chains)], seed, found.sweeps) for at in active
    )
    results, age = dict(zip(active, each(_without, jobs), strict=True)), found.age
    return [
        results.get(at) or Without(age, draws[:, b.node - leaves]) for at, b in enumerate(bounds)
    ]


def _has_a_say(bound: Bound, draws: Floats) -> bool:
    middle, reach = np.log(draws).mean(), _OUT_OF_REACH * np.log(draws).std()
    return bound.least > math.exp(middle - reach) or bound.most < math.exp(middle + reach)


def _without(problem: Problem, at: int, chain: Chain, seed: int, sweeps: int) -> Without:
    others = problem._replace(bounds=[b for k, b in enumerate(problem.bounds) if k != at])
    short = max(sweeps // _SHORTER, _LEAST_WORK // problem.tree.leaves, 2)
    _, draws = go_on(others, chain, [seed, len(CLOCKS), at], short, True)
    own = draws[:, problem.bounds[at].node - problem.tree.leaves]
    return Without(np.median(draws, axis=0).astype(float), own.copy())
