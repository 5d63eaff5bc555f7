"""A collection's mean contrasts, and how surely they favour one reading over another."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints, joined, ratio
from phyloweave.core.blocks import Blocks
from phyloweave.core.coalescent.weights import Weighting
from phyloweave.core.gene_flow.contrasts import Projections, Sums, add_contrasts, project
from phyloweave.core.gene_flow.patterns import MOST_SHARE, Move, backbone_of, best_moves, pattern_of
from phyloweave.core.gene_flow.sides import sides_of
from phyloweave.core.trees.topology import Topology

_ALIKE = 0.5  # the cosine between two patterns, from which they are readings of one signal
_MOST_TRIED, _MOST_READINGS = 40, 8
# A lead is clear if it is this share of the score and so many standard errors. Both are needed, as
# a pattern is only roughly right however many genes there are.
_CLEAR_SHARE, _CLEAR_ERRORS = 0.1, 1.645
_ROUGHNESS = 0.2  # the relative error of a share that does not fall with the number of genes
_NO_SHARE = 1e-9  # A pattern that had none at all would have no direction.
_BEST_GENES = 5


class Reading(NamedTuple):
    """An event, and the contrasts that it would cause."""

    move: Move
    cells: Ints
    contrasts: Floats


class Weighed(NamedTuple):
    """A reading, with what each gene says of it."""

    move: Move
    pulls: Floats  # by gene: how far it draws the share from the mean. They sum to nothing.
    weight: float  # the score's slope against the share is twice this

    @property
    def error(self) -> float:
        """The standard error of the share, from the genes' scatter."""
        return float(np.linalg.norm(self.pulls))

    @property
    def interval(self) -> tuple[float, float]:
        """That of the share, at 95%."""
        reach = 1.96 * float(np.hypot(self.error, _ROUGHNESS * self.move.share))
        return max(self.move.share - reach, 0), min(self.move.share + reach, 1)

    @property
    def best_genes(self) -> list[int]:
        """Those that show it most clearly."""
        best = np.argsort(-self.pulls, kind="stable")[:_BEST_GENES]
        return list(best[self.pulls[best] > 0].tolist())

    def beats(self, other: "Weighed", times: float = 1) -> bool:
        """Whether it fits clearly better, or so many `times` as clearly."""
        error = 2 * np.linalg.norm(self.weight * self.pulls - other.weight * other.pulls)
        least = max(_CLEAR_SHARE * self.move.score, _CLEAR_ERRORS * float(error))
        return self.move.score - other.move.score > times * least


class Evidence:
    """The contrasts of the gene trees around a species tree of four taxa or more."""

    def __init__(
        self, blocks: Blocks, counted: Sequence[Bools], species: Topology, weighting: Weighting
    ) -> None:
        """`counted` says, by block, which genes are independent of the others."""
        sides, self.masks = sides_of(species)
        self._blocks, self._counted = blocks, [(own,) for own in counted]
        self._common = sides, weighting
        parts = blocks.fold(add_contrasts, self._counted, *self._common)
        sums = reduce(lambda total, part: Sums._make(map(np.add, total, part)), parts)
        total, squares, self._genes = sums.contrasts.T
        self.tree, self.tests = backbone_of(sides, sums), max(int(np.count_nonzero(squares)), 1)
        self.mean, self.variance = ratio(total, self._genes), ratio(squares, self._genes**2)
        self.precision = self._genes**2 / (
            squares + 1
        )  # Where no gene departs, the next one might.

    @property
    def strongest(self) -> float:
        """The largest contrast, in standard errors."""
        return float(ratio(abs(self.mean), np.sqrt(self.variance)).max(initial=0))

    def reading(self, move: Move) -> Reading:
        return Reading(move, *pattern_of(self.tree, move, self.masks))

    def refitted(self, move: Move, residual: Floats) -> Reading:
        """With the share that fits best, which is next to nothing if the genes are against it."""
        unit = self.reading(move._replace(share=1))
        pull = float(unit.contrasts @ (residual * self.precision)[unit.cells])
        share = min(max(pull / self._size(unit), _NO_SHARE), MOST_SHARE)
        score = share * (2 * pull - share * self._size(unit))
        return Reading(move._replace(share=share, score=score), unit.cells, share * unit.contrasts)

    def readings_like(self, given: Reading, spans: Floats, residual: Floats) -> list[Reading]:
        """The possible events that would cause much the same contrasts, the best first."""
        own = np.zeros(len(self.mean))
        own[given.cells] = given.contrasts * self.precision[given.cells]
        recipients = np.flatnonzero(np.isfinite(spans[:, 0]))
        moves = best_moves(self.tree, recipients, spans, residual, self.precision)
        least = _ALIKE * np.sqrt(self._size(given))
        return [
            other
            for other in map(self.reading, moves[:_MOST_TRIED])
            if own[other.cells] @ other.contrasts >= least * np.sqrt(self._size(other))
        ][:_MOST_READINGS]

    def weighed(self, groups: Sequence[Sequence[Reading]]) -> list[list[Weighed]]:
        """In one pass over the genes."""
        if not (readings := [reading for group in groups for reading in group]):
            return [[] for _ in groups]
        start, cells = joined([reading.cells for reading in readings])
        weights = np.concatenate([r.contrasts * r.move.share / self._size(r) for r in readings])
        weights *= ratio(self.precision[cells], self._genes[cells])
        onto = Projections(start, cells, weights, self.mean[cells])
        pulls = np.concatenate(list(self._blocks.map(project, self._counted, *self._common, onto)))
        each = iter(pulls.T)
        return [
            [Weighed(r.move, next(each), self._size(r) / r.move.share) for r in group]
            for group in groups
        ]

    def _size(self, reading: Reading) -> float:
        return max(float(reading.contrasts**2 @ self.precision[reading.cells]), 1e-300)
