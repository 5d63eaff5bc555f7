"""Replicates of a large concatenated tree, as in `rell`. The rivals are its close NNIs and SPRs."""

from collections.abc import Iterator

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.concatenation.by_site import Draws
from phyloweave.core.concatenation.large_search import are_close, proposed, weighed
from phyloweave.core.concatenation.passes import Fit, SitePasses
from phyloweave.core.concatenation.phylogram import Phylogram
from phyloweave.core.concatenation.rell import MARGIN, SITES_NOISE, batches
from phyloweave.core.concatenation.trials import CLOSE
from phyloweave.core.options import Resampling
from phyloweave.core.resampling import draw
from phyloweave.core.trees.hung import Moves, inner_nodes, interchanges
from phyloweave.core.trees.local_replicates import Earlier, after_leading_moves, settled_leads

_MOST_CHANGES = 2  # by parsimony, that an SPR may add and still be a rival
_MOVES_AT_ONCE = 4096  # Each has a row of the sites' likelihoods.


def large_replicates(
    passes: SitePasses,
    best: Fit,
    seed: int,
    total: int,
    drawn: Resampling,
    family: Ints | None,
    earlier: Earlier | None = None,
) -> Iterator[Phylogram]:
    """The genes of a `family` are drawn together.

    A branch that is far from any change fares as it did in the `earlier` replicates.
    """
    if not total:
        return
    (children, length), nodes = best.tree.arrays, inner_nodes(best.tree.children)
    swaps = interchanges(children, length, nodes)
    nothing = np.zeros(len(nodes), bool), np.empty((total, 0, 2))
    is_settled, settled = settled_leads(children, earlier) if earlier else nothing
    is_close = np.repeat(~is_settled, 2)
    is_close[is_close] = are_close(passes, best, swaps.some(is_close), *CLOSE)
    swaps = weighed(passes, best, swaps.some(is_close), -np.inf).moves
    is_touched = earlier.is_touched if earlier else np.ones(best.tree.n, bool)
    regrafts = proposed(passes, best.tree, -_MOST_CHANGES, is_touched)
    regrafts = weighed(passes, best, regrafts.some(are_close(passes, best, regrafts, *CLOSE))).moves
    for numbers in batches(total):
        counts = np.column_stack([draw(seed, k, passes.genes, 0, family)[0] for k in numbers])
        draws = Draws((seed, numbers[0], 3), len(numbers), counts if drawn == "both" else None)
        of_swaps, of_regrafts = (
            _leads(passes, best, moves, counts.astype(float), None if drawn == "genes" else draws)
            for moves in (swaps, regrafts)
        )
        for b, number in enumerate(numbers):
            gumbel = np.random.default_rng([seed, number, 2]).gumbel
            leads = np.full((len(nodes), 2), -np.inf)
            leads[is_close.reshape(-1, 2)] = of_swaps[:, b]
            leads = leads + gumbel(size=leads.shape) - gumbel(size=(len(nodes), 1))
            leads[is_settled] = settled[number]
            noise = gumbel(size=len(of_regrafts)) - gumbel(size=len(of_regrafts))
            far = of_regrafts[:, b] + noise
            yield Phylogram(*after_leading_moves(children, length, nodes, leads, regrafts, far))


def _leads(
    passes: SitePasses, best: Fit, moves: Moves, counts: Floats, draws: Draws | None
) -> Floats:
    """By move and replicate, in units of the noise."""
    if not len(moves.sizes):
        return np.empty((0, counts.shape[1]))
    gains = passes.gains(best, moves, counts)
    if draws is None:
        return gains.by_replicate
    leads = []
    for at in range(0, len(moves.sizes), _MOVES_AT_ONCE):
        samples = passes.site_samples(best, moves.some(slice(at, at + _MOVES_AT_ONCE)), draws)
        leads.append(samples[1:] - samples[0])
    return (np.vstack(leads) - MARGIN * np.sqrt(gains.site_squares)[:, None]) / SITES_NOISE
