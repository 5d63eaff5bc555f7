"""Explain the contrasts that pass Bonferroni's limit by as few signals as will do, and read each.

A signal is fitted on the unrooted tree, as any side receiving from any other. It is then read as
the events that are possible on the rooted tree and explain it about as well.
"""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, ratio
from phyloweave.core.gene_flow.evidence import Evidence, Reading, Weighed
from phyloweave.core.gene_flow.lineages import Lineages
from phyloweave.core.gene_flow.patterns import best_moves

LEVEL = 0.05  # the chance of any false alarm in a run
MOST_SIGNALS = 20
# A signal's pattern is only roughly right, so this much of it is no evidence of another.
_MISFIT = 0.5
_TO_RULE_OUT = 2  # times the lead by which a reading beats a rival


class Flow(NamedTuple):
    """Lineages are the bits of their taxa."""

    recipient: int
    donor: int
    share: float  # of the recipient's genes


class Event(NamedTuple):
    """A signal, as its best reading."""

    flow: Flow
    interval: tuple[float, float]  # of its share
    z: float  # of the strongest contrast that it explains and the other signals do not
    p: float  # allowing for all the contrasts
    genes: list[int]  # that show it best
    rivals: list[Flow]  # the other readings that fit about as well
    is_possible: bool  # Otherwise no reading is, and this is what the unrooted tree shows.


class _Signal(NamedTuple):
    reading: Reading
    z: float


def find_gene_flow(evidence: Evidence, lineages: Lineages) -> list[Event]:
    """The strongest first."""
    fitting = _Fitting(evidence, lineages.spans(evidence.masks))
    signals = sorted(fitting.signals(), key=lambda signal: -signal.z)
    groups = [fitting.readings_of(signal, signals) for signal in signals]
    weighed = zip(signals, evidence.weighed(groups), strict=True)
    return [_event(evidence, signal.z, *readings) for signal, readings in weighed]


def flow_of(evidence: Evidence, reading: Weighed) -> Flow:
    """Its lineages, by their taxa."""
    move = reading.move
    return Flow(evidence.masks[move.recipient], evidence.masks[move.donor], move.share)


def _event(evidence: Evidence, z: float, fitted: Weighed, *possible: Weighed) -> Event:
    from scipy.special import ndtr

    is_possible = bool(possible) and not fitted.beats(possible[0], _TO_RULE_OUT)
    best, *others = possible if is_possible else (fitted,)
    rivals = [flow_of(evidence, other) for other in others if not best.beats(other)]
    p = min(float(2 * evidence.tests * ndtr(-z)), 1)
    return Event(flow_of(evidence, best), best.interval, z, p, best.best_genes, rivals, is_possible)


class _Fitting:
    """Signals are added one at a time, and those that share contrasts are then chosen again."""

    def __init__(self, evidence: Evidence, spans: Floats) -> None:
        from scipy.special import ndtri

        self._evidence, self._spans = evidence, spans
        self._limit = -ndtri(LEVEL / evidence.tests / 2)
        sizes = np.array([mask.bit_count() for mask in evidence.masks])
        self._recipients = np.flatnonzero((2 * sizes <= sizes.max() + 1) | np.isfinite(spans[:, 0]))

    def signals(self) -> list[_Signal]:
        found: list[_Signal] = []
        for _ in range(MOST_SIGNALS):
            if not (new := self._best_beside(found)):
                break
            found = self._chosen_again([*found, new])
        return found

    def readings_of(self, signal: _Signal, signals: list[_Signal]) -> list[Reading]:
        """Its own, and then the possible ones, all fitted to what the other signals leave."""
        residual, _ = self._left_by([other for other in signals if other is not signal])
        own = self._evidence.refitted(signal.reading.move, residual)
        return [own, *self._evidence.readings_like(own, self._spans, residual)]

    def _chosen_again(self, found: list[_Signal]) -> list[_Signal]:
        """Those that overlap the last, and then the last. One that is no longer needed goes."""
        last = found[-1].reading.cells
        overlapping = [old for old in found if np.isin(old.reading.cells, last).any()]
        for old in overlapping if overlapping[1:] else ():
            found = [each for each in found if each is not old]
            if new := self._best_beside(found):
                found.append(new)
        return found

    def _left_by(self, signals: list[_Signal]) -> tuple[Floats, Floats]:
        """The mean contrasts without those of some signals, and the same in standard errors."""
        mean = self._evidence.mean
        residual, variance = mean.copy(), self._evidence.variance.copy()
        for (_, cells, contrasts), _ in signals:
            residual[cells] -= contrasts
            variance[cells] += (_MISFIT * contrasts) ** 2
        # No signal is needed to undo another.
        return residual, ratio(residual, np.sqrt(variance)) * (residual * mean > 0)

    def _best_beside(self, others: list[_Signal]) -> _Signal | None:
        """The move that best fits what they leave, of those that have a significant contrast."""
        evidence, (residual, z) = self._evidence, self._left_by(others)
        if abs(z).max() < self._limit:
            return None
        at_any_time = np.zeros_like(self._spans)
        moves = best_moves(
            evidence.tree, self._recipients, at_any_time, residual, evidence.precision
        )
        for reading in map(evidence.reading, moves):
            strongest = float((z[reading.cells] * np.sign(reading.contrasts)).max())
            if strongest >= self._limit:
                return _Signal(reading, strongest)
        return None
