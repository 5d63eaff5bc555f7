"""The most likely branch lengths of a topology, with the genes' rates or without them.

Each pass steps all the lengths at once, as if the others stood still. Neighbours then overshoot
together, so the steps are corrected from the last few by Anderson's method. That is done on square
roots, on which scale the errors are about equal.
"""

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.concatenation.on_block import Rates
from phyloweave.core.concatenation.passes import Fit, SitePasses
from phyloweave.core.concatenation.phylogram import Phylogram
from phyloweave.core.jit import lean_kernel
from phyloweave.core.likelihood.anderson import Anderson
from phyloweave.core.likelihood.branch import LONGEST, SHORTEST, next_length

_MOST_PASSES = 60  # Under ten are usual.
_MEMORY = 4  # passes from which the next lengths are extrapolated
_ROUNDING = 1e-8  # of a log likelihood, summed from single precision
# Log units short of the best lengths, for the figures that users compare between runs.
EXACT = 0.1
# Few partitions are left as short of their best as they may be, so each may be left so many times
# its share.
_SHARES, _LARGEST_SHARE = 20, 0.25
_USUAL_TAXA = 200  # A larger tree may be short of its best by as much for each branch.
_USUAL_PROMISE = 50.0  # log units, that lengths from a similar tree are short of their best
_FINEST, _COARSEST = 1e-4, 1.0  # log units for a partition; less is lost in rounding


def fit_lengths(passes: SitePasses, tree: Phylogram, rates: Rates, enough: float) -> Fit:
    """Fit the lengths at these rates, until no more than `enough` log units are left to gain."""
    return _fit(passes, tree, rates, enough, with_rates=False, promise=0)


def fit_all(passes: SitePasses, tree: Phylogram, rates: Rates, enough: float = EXACT) -> Fit:
    """Fit the lengths together with each partition's rate and gamma shape, starting from these."""
    return _fit(passes, tree, rates, enough, with_rates=True, promise=_USUAL_PROMISE)


def fit_exactly(passes: SitePasses, near: Fit) -> Fit:
    """Finish as `fit_all` does, from a fit whose lengths are already near their best."""
    return _fit(passes, near.tree, near.rates, EXACT, with_rates=True, promise=0)


def shortfall(fit: Fit, enough: float) -> float:
    """The log units by which `fit_all`, given `enough`, can be expected to end short at most."""
    return enough + len(fit.rates.rate) * _tolerance(enough, fit.rates) / 2


def stepped(lengths: Floats, slopes: Floats) -> tuple[Floats, float]:
    """Each length at its own best, and the sum of their gains. One that no gene crosses stays."""
    new = next_lengths(lengths, slopes[: len(lengths)])
    return new, float(slopes[: len(new), 0] @ (new - lengths) / 2)


def next_lengths(lengths: Floats, slopes: Floats) -> Floats:
    """The same lengths, in an array of any shape."""
    new = np.array(lengths, float)
    _step(new.reshape(-1), np.array(slopes, float).reshape(-1, 2))
    return new


@lean_kernel
def _step(lengths: Floats, slopes: Floats) -> None:
    for k in range(len(lengths)):
        if slopes[k, 0]:
            lengths[k] = next_length(lengths[k], slopes[k, 0], slopes[k, 1])


def _tolerance(enough: float, rates: Rates) -> float:
    share = min(_SHARES / len(rates.rate), _LARGEST_SHARE)
    return min(max(share * enough, _FINEST), _COARSEST)


def _fit(
    passes: SitePasses,
    tree: Phylogram,
    rates: Rates,
    enough: float,
    with_rates: bool,
    promise: float,
) -> Fit:
    """The log likelihood returned counts in the `promise`: what the next step should gain."""
    best, anderson = Fit(tree, rates, -np.inf, np.empty(0)), Anderson(_MEMORY)
    history, target, share = list[float](), tree.length, 1.0
    finest = _tolerance(enough, rates)
    enough *= max(tree.n / _USUAL_TAXA, 1)
    for _ in range(_MOST_PASSES):
        # While the lengths are far out, it would be wasted to fit the rates closely.
        tolerance = min(max(promise / len(rates.rate), finest), _COARSEST) if with_rates else None
        here, slopes = passes.slopes(tree, best.rates, tolerance)
        if here.log_likelihood < best.log_likelihood * (1 + _ROUNDING):
            # A part of the plain step is sure to gain.
            share, anderson = share / 2, Anderson(_MEMORY)
            tree = tree.with_lengths(best.tree.length + share * (target - best.tree.length))
            continue
        best, share, (target, promise) = here, 1.0, stepped(tree.length, slopes)
        history.append(best.log_likelihood)
        if len(history) > _MEMORY and history[-1] - history[-1 - _MEMORY] < enough:
            promise = 0  # Where genes overlap little, the derivatives promise more than there is.
        if promise < enough and tolerance in (None, finest):
            return best._replace(log_likelihood=best.log_likelihood + promise)
        root = anderson.corrected(np.sqrt(tree.length), np.sqrt(target))
        tree = tree.with_lengths(np.clip(root, SHORTEST**0.5, LONGEST**0.5) ** 2)
    return best
