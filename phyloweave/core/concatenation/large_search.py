"""The search for a tree of thousands of taxa. A round takes time in proportion to their number.

It climbs by NNIs, as `search` does, but tries again only those near a change. SPRs are proposed
within a radius, by parsimony, and made if the likelihood agrees. It keeps to one start: the
likeliest of those given, and of the one that parsimony has made from the best of those.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints
from phyloweave.core.concatenation.fitting import fit_all, fit_lengths, next_lengths, stepped
from phyloweave.core.concatenation.on_block import Rates
from phyloweave.core.concatenation.passes import Fit, SitePasses
from phyloweave.core.concatenation.phylogram import Phylogram
from phyloweave.core.concatenation.placement import places_of, radius_for, regrafts_to
from phyloweave.core.concatenation.trials import LEAST_GAIN, PROMISE_FACTOR, standard_errors
from phyloweave.core.trees.grafting import Start, around, may_move
from phyloweave.core.trees.hung import (
    Moves,
    inner_nodes,
    interchanges,
    near,
    rearranged,
)
from phyloweave.core.trees.tree import Tree

_ROUGH, _FAIR = 20.0, 2.0  # as `enough` in a fit: of a start, and after a round of moves
_FIRST_RATES = 1.0
# Log units for each taxon that a round must gain for another to follow: of NNIs, and of SPRs.
_WORTH_INTERCHANGES, _WORTH_REGRAFTS = 0.002, 0.01
_MOST_ROUNDS, _MOST_REGRAFT_ROUNDS, _MOST_PARSIMONY_ROUNDS = 40, 8, 12
_MOST_REFINEMENTS, _DAMPING = 4, 0.8
_MARGIN, _ERRORS = 4.0, 2.0  # as in `trials.is_close`, for a move that is only to be made
_REACH = 2  # branches from a change, within which NNIs are tried again
_PLACES_PER_TAXON, _FEWEST_PLACES = 400, 1 << 20
_WORTH_SAVING = 0.005  # changes for each taxon, likewise for parsimony


class Weighed(NamedTuple):
    """Some moves at the best lengths that were tried for each."""

    moves: Moves
    gain: Floats


def large_tree(passes: SitePasses, starts: Sequence[Tree], rates: Rates) -> tuple[Fit, list[Fit]]:
    """The best tree found, and the starts, all with lengths and rates of their own."""
    here, slopes = passes.slopes(Phylogram.hung(starts[0]), rates, enough=_FIRST_RATES)
    tree = here.tree.with_lengths(stepped(here.tree.length, slopes)[0])
    first = fit_all(passes, tree, passes.under_cat(here), _ROUGH)
    others = (Phylogram.hung(start).like(first.tree) for start in starts[1:])
    fits = [first, *(fit_lengths(passes, other, first.rates, _ROUGH) for other in others)]
    best = max(fits, key=_likelihood)
    if (frugal := most_parsimonious(passes, best.tree)) is not best.tree:
        best = max(best, fit_lengths(passes, frugal, best.rates, _ROUGH), key=_likelihood)
    rough = climbed(passes, best, np.ones(best.tree.n, bool))
    best = fit_all(passes, rough.tree, rough.rates.without_cat())
    rescaled = (fit.tree.changed_like(rough.tree, best.tree) for fit in fits)
    return best, [fit_all(passes, start, best.rates, _FAIR) for start in rescaled]


def grown_tree(passes: SitePasses, start: Start, rates: Rates) -> Fit:
    """The best tree found around the touched taxa of one that was the best before."""
    here, _ = passes.slopes(Phylogram.hung(start.tree), rates, enough=_FIRST_RATES)
    here = fit_all(passes, here.tree, passes.under_cat(here), _FAIR)
    best = climbed(passes, here, start.is_touched)
    return (
        fit_all(passes, best.tree, best.rates.without_cat(), _FAIR)
        if here.rates.cat.any()
        else best
    )


def climbed(passes: SitePasses, here: Fit, is_touched: Bools) -> Fit:
    """Around some taxa: by NNIs, and then by SPRs and NNIs in turn."""
    is_pending = around(here.tree.children, is_touched, _REACH) | is_touched.all()
    here = by_interchanges(passes, here, is_pending)
    for _ in range(_MOST_REGRAFT_ROUNDS):
        before, regrafts = here.log_likelihood, proposed(passes, here.tree, 0, is_touched)
        here, is_new = _moved(passes, here, weighed(passes, here, regrafts))
        here = by_interchanges(passes, here, near(here.tree.children, is_new, _REACH))
        if here.log_likelihood - before < _WORTH_REGRAFTS * here.tree.n:
            break
    return here


def by_interchanges(passes: SitePasses, here: Fit, is_pending: Bools) -> Fit:
    """Rounds of NNIs, starting with those of the branches above some nodes."""
    for _ in range(_MOST_ROUNDS):
        (children, length), before = here.tree.arrays, here.log_likelihood
        nodes = np.intersect1d(inner_nodes(children), np.flatnonzero(is_pending))
        moves = interchanges(children, length, nodes)
        found = weighed(passes, here, moves.some(are_close(passes, here, moves, _MARGIN, _ERRORS)))
        here, is_new = _moved(passes, here, found)
        is_pending = near(here.tree.children, is_new, _REACH)
        if here.log_likelihood - before < _WORTH_INTERCHANGES * here.tree.n:
            break
    return here


def most_parsimonious(passes: SitePasses, tree: Phylogram) -> Phylogram:
    """After rounds of the SPRs that save changes; the tree itself if none does."""
    everyone = np.ones(tree.n, bool)
    for _ in range(_MOST_PARSIMONY_ROUNDS):
        moves, saving = _best_places(passes, tree, everyone, fewest_crossed=1, least_saving=1)
        moved = rearranged(*tree.arrays, moves)
        if moved.is_made.any():
            tree = Phylogram(moved.children, moved.length)
        if saving[moved.is_made].sum() < _WORTH_SAVING * tree.n:
            break
    return tree


def proposed(passes: SitePasses, tree: Phylogram, least_saving: int, is_touched: Bools) -> Moves:
    """For each subtree near some taxa, the SPR beyond an NNI that saves most, if so much."""
    return _best_places(passes, tree, is_touched, 2, least_saving)[0]


def are_close(passes: SitePasses, at: Fit, moves: Moves, margin: float, errors: float) -> Bools:
    """Whether each loses by less than a margin and so many standard errors, at its lengths."""
    if not len(moves.sizes):
        return np.zeros(0, bool)
    gains = passes.gains(at, moves)
    return gains.by_replicate[:, 0] > -margin - errors * standard_errors(gains, passes.genes)


def weighed(passes: SitePasses, at: Fit, moves: Moves, bar: float = LEAST_GAIN) -> Weighed:
    """Fit each move's lengths, for as long as its gain may still change and pass the `bar`."""
    best, gain = moves.lengths.copy(), np.full(len(moves.sizes), -np.inf)
    going, lengths = np.arange(len(gain)), moves.lengths
    for _ in range(_MOST_REFINEMENTS):
        if not len(going):
            break
        found = passes.gains(at, moves.some(going)._replace(lengths=lengths), slopes=True)
        now, target = found.by_replicate[:, 0], next_lengths(lengths, found.slopes)
        promise = (found.slopes[..., 0] * (target - lengths)).sum(1) / 2
        is_better = now > gain[going]
        best[going[is_better]], gain[going[is_better]] = lengths[is_better], now[is_better]
        ahead = lengths + _DAMPING * (target - lengths)
        lengths = np.where(is_better[:, None], ahead, (lengths + best[going]) / 2)
        is_open = (now + PROMISE_FACTOR * promise > bar) & (promise > np.maximum(LEAST_GAIN, now))
        going, lengths = going[is_open], lengths[is_open]
    return Weighed(moves._replace(lengths=best), gain)


def _likelihood(fit: Fit) -> float:
    return fit.log_likelihood


def _moved(passes: SitePasses, here: Fit, found: Weighed) -> tuple[Fit, Bools]:
    """After the moves that gain, and its new branches. If together they lose, the best go alone."""
    order = np.argsort(-found.gain, kind="stable")[: np.count_nonzero(found.gain > LEAST_GAIN)]
    while len(order):
        moved = rearranged(*here.tree.arrays, found.moves.some(order))
        fit = fit_lengths(passes, Phylogram(moved.children, moved.length), here.rates, _FAIR)
        if fit.log_likelihood > here.log_likelihood:
            return fit, moved.is_new
        order = order[: len(order) // 4]
    return here, np.zeros(len(here.tree.length), bool)


def _best_places(
    passes: SitePasses, tree: Phylogram, is_touched: Bools, fewest_crossed: int, least_saving: int
) -> tuple[Moves, Floats]:
    """Each subtree's SPR and the changes that it saves, with the most saving first."""
    radius = radius_for(tree.children, max(_PLACES_PER_TAXON * tree.n, _FEWEST_PLACES))
    radius *= may_move(tree.children, is_touched)
    places = places_of(tree.children, radius)
    changes, at_home = passes.changes(tree, radius), np.zeros(len(radius))
    at_home[places.subtree[places.crossed == 0]] = changes[places.crossed == 0]
    saving = at_home[places.subtree] - changes
    among = np.flatnonzero((saving >= least_saving) & (places.crossed >= fewest_crossed))
    among = among[np.lexsort((places.crossed[among], -saving[among]))]
    chosen: Ints = among[np.sort(np.unique(places.subtree[among], return_index=True)[1])]
    return regrafts_to(places, chosen, tree.length), saving[chosen]
