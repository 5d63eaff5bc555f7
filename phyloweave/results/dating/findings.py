"""What the record keeps of a dating, and the warnings that it calls for."""

import math
from collections.abc import Iterator

import numpy as np

from phyloweave.core.dating.chains import Posterior
from phyloweave.core.errors import some
from phyloweave.core.trees.splits import members
from phyloweave.core.trees.tree import children, clades
from phyloweave.results.dating.analysis import Dating
from phyloweave.results.dating.tables import doubtful_branch, shift_of
from phyloweave.results.record import Dates, OtherClock

_FAR_APART = 1.5  # times, between two clocks' ages for a tenth of the nodes


def record_of(dating: Dating) -> Dates:
    """The root's age is left out where it could not be defended."""
    (subject, sites, _), posterior = dating.phylogram, dating.posterior
    shifts = [shift_of(dating.age, without.age) for without in dating.without]
    weightiest = int(np.argmax(np.abs(shifts))) if shifts else None
    half = min((clades(subject.tree)[v] for v in children(subject.tree)[-1]), key=int.bit_count)
    is_sure = dating.bounds and not np.isnan(dating.interval[:, -1]).any()
    return Dates(
        clock=dating.clock,
        calibrations=len(dating.bounds),
        in_myr=dating.in_myr,
        sites=sites,
        outgroup=some([subject.taxa[taxon] for taxon in members(half)], 3),
        root=(dating.age[-1], *dating.interval[:, -1]) if is_sure else None,
        lag=dating.lag,
        converged=posterior.has_converged,
        r_hat=posterior.disagreement,
        sweeps=posterior.sweeps,
        other_clocks={clock: _other_clock(dating, own) for clock, own in dating.others.items()},
        weightiest=None if weightiest is None else (dating.names[weightiest], shifts[weightiest]),
        contradicted=[name for at, name in enumerate(dating.names) if dating.is_contradicted(at)],
    )


def _other_clock(dating: Dating, other: Posterior) -> OtherClock:
    low, middle, high = np.quantile(other.age / dating.age, [0.1, 0.5, 0.9]).tolist()
    return OtherClock(factor=middle, least=low, most=high, converged=other.has_converged)


def warnings_of(dating: Dating, record: Dates) -> Iterator[str]:
    """Each says what to do."""
    if not record.converged:
        yield (
            f"the chains still disagree after {record.sweeps:,} sweeps (R-hat up to "
            f"{record.r_hat:.2f}), so the ages are rough and have no intervals; another --clock or "
            "fewer taxa may help"
        )
    if dating.is_open.any():
        has_most = any(bound.most < math.inf for bound in dating.bounds)
        which = f"the {dating.is_open.sum():,} oldest ages" if has_most else "all the ages"
        yield (
            f"no calibration has a maximum{' on or near the root' * has_most}, so {which} rest on "
            "the prior and have no upper end. Give the root a maximum"
        )
    for clock, other in record.other_clocks.items():
        if (factor := max(other.most, 1 / other.least)) >= _FAR_APART:
            way = "older" if other.most >= 1 / other.least else "younger"
            yield (
                f"the ages depend on the clock: under the {clock} one, a tenth of the nodes are "
                f"{factor:.1f} times {way} or more. Report both, from dates.tsv, or calibrate the "
                "nodes that differ"
            )
    if record.contradicted:
        yield (
            f"the other calibrations contradict {some(record.contradicted, 5)}; check the nodes "
            "and ages in calibration_tests.tsv"
        )
    named = zip(dating.names, dating.bounds, strict=True)
    if doubtful := [name for name, bound in named if doubtful_branch(dating, bound.node)]:
        yield f"these calibrations are on branches that are not supported: {some(doubtful, 5)}"
