"""What some moves gain, at the lengths that they come with or at their own best."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.concatenation.fitting import stepped
from phyloweave.core.concatenation.on_block import Gains
from phyloweave.core.concatenation.passes import Fit, SitePasses
from phyloweave.core.concatenation.phylogram import Trial

# A rival is close unless it loses by more than so many log units, and by so many standard errors on
# top. Lengths of its own, or other genes, could then not make it win.
CLOSE = MARGIN, _STANDARD_ERRORS = 10.0, 3.0
LEAST_GAIN = 0.1  # more than one move can owe to lengths that are not quite the best
# Lengths that change together can gain up to so many times what their derivatives promise singly.
PROMISE_FACTOR = 3
_MOST_REFINEMENTS = 8  # passes; most trials are settled in two
_PRECISION = 0.1  # of a gain, which matters only for its sign and its rank
_DAMPING = 0.8  # of a step in which all of a path's lengths move at once


class Refined(NamedTuple):
    """A move at the best lengths that were tried for it."""

    trial: Trial
    gain: float
    error: float  # the standard error of that
    promise: float  # what the next step would add
    next_trial: Trial  # after that step

    @property
    def is_close(self) -> bool:
        return is_close(self.gain + self.promise, self.error)


def is_close(gain: float, error: float) -> bool:
    """Whether a rival with this gain and standard error could win in a bootstrap replicate."""
    return bool(gain > -MARGIN - _STANDARD_ERRORS * error)


def close_ones(passes: SitePasses, at: Fit, trials: Sequence[Trial]) -> list[bool]:
    """For each trial, whether it is close at the lengths that it has."""
    if not trials:
        return []
    gains = passes.gains(at, trials)
    return list(map(is_close, gains.by_replicate[:, 0], standard_errors(gains, passes.genes)))


def refine(
    passes: SitePasses, at: Fit, trials: Sequence[Trial], bar: float = -np.inf
) -> list[Refined]:
    """Fit each trial's lengths, for as long as its gain may still change and pass the `bar`.

    With a bar, it is enough to know which side of it a gain is on, and roughly its rank.
    """
    best = {trial.move: Refined(trial, -np.inf, 0, 0, trial) for trial in trials}
    precision = _PRECISION if bar == -np.inf else 1
    for _ in range(_MOST_REFINEMENTS):
        if not trials:
            break
        gains, going = passes.gains(at, trials, slopes=True), []
        figures = gains.by_replicate[:, 0], standard_errors(gains, passes.genes), gains.slopes
        for (move, lengths), gain, error, slopes in zip(trials, *figures, strict=True):
            if gain < best[move].gain - _PRECISION * LEAST_GAIN:
                going.append(Trial(move, (lengths + best[move].trial.lengths) / 2))
                continue
            target, promise = stepped(lengths, slopes)
            ahead = Trial(move, lengths + _DAMPING * (target - lengths))
            best[move] = Refined(Trial(move, lengths), gain, error, promise, ahead)
            is_rough = promise > max(LEAST_GAIN, precision * abs(gain))
            if gain + PROMISE_FACTOR * promise > bar and (is_rough or gain < bar):
                going.append(ahead)
        trials = going
    return list(best.values())


def standard_errors(gains: Gains, genes: int) -> Floats:
    """Those of the total gains, by the scatter of the genes or, if that is less, of the sites."""
    among_genes = gains.gene_squares - gains.by_replicate[:, 0] ** 2 / genes
    return np.sqrt(np.maximum(among_genes, gains.site_squares))
