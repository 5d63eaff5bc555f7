"""Fit the models of a gene's partitions by likelihood, in turn with the lengths of its tree."""

import math
from collections.abc import Sequence

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.lanes import SINGLES
from phyloweave.core.likelihood.branch import LONGEST, SHORTEST
from phyloweave.core.likelihood.engine import (
    as_tiles,
    equal_weights,
    new_engine,
    only,
    set_model,
    set_rates,
    workspace_size,
)
from phyloweave.core.likelihood.gamma import (
    CATEGORIES,
    RATES,
    USUAL_SHAPE,
    Evaluation,
    best_rate_and_shape,
    gamma_rates,
)
from phyloweave.core.likelihood.gtr import Expected, expected_history, fit_gtr
from phyloweave.core.likelihood.junction import add_rate_derivatives
from phyloweave.core.likelihood.models import (
    GTR,
    SubstitutionModel,
    counted_frequencies,
    eigensystem,
    empirical_model,
)
from phyloweave.core.likelihood.patterns import STATE_SETS, Patterns
from phyloweave.core.likelihood.pruning import (
    NOWHERE,
    Branches,
    find_rate_slopes,
    improve_lengths,
    tree_likelihood,
)
from phyloweave.core.options import PROTEIN_MATRICES, LikelihoodOptions

_MOST_ROUNDS = 12  # One or two are usual.
_ROUGH, _FINE = 5.0, 0.2  # log units that may be left to gain
_EM_SHARE = 0.1  # of what is left, that a step of GTR's fit is sure to gain
_SMALL_ROUND = 5.0  # log units. If the lengths then gain less, the parameters would hardly move.
# Transitions are usually a few times as fast as transversions.
_FIRST_EXCHANGE = np.array([[0, 3, 1, 1], [3, 0, 1, 1], [1, 1, 0, 3], [1, 1, 3, 0]], float)


def engine_bytes(partitions: Sequence[Patterns], slots: int) -> int:
    """The memory that a `GeneModel` of these partitions takes at most."""
    states = STATE_SETS[partitions[0].alphabet].shape[1]
    tiles = sum(-(-len(patterns.counts) // SINGLES) for patterns in partitions)
    return 4 * workspace_size(states, len(partitions), CATEGORIES, tiles, slots)


class GeneModel:
    """A gene's engine, with the model and the relative rate that each partition has in it."""

    def __init__(self, partitions: list[Patterns], slots: int, options: LikelihoodOptions) -> None:
        self.partitions, self._options = partitions, options
        shape = USUAL_SHAPE if options.estimate_gamma else options.gamma or math.inf
        weights = equal_weights(len(gamma_rates(shape)))
        self.engine = new_engine(*as_tiles(partitions), weights, slots)
        self.models = [self._first_model(patterns, shape) for patterns in partitions]
        self._rates = np.ones(len(partitions))
        self._category_rates = np.tile(gamma_rates(shape), (len(partitions), 1))
        for p, model in enumerate(self.models):
            self._use(p, model)

    def fit_roughly(self, tree: Branches) -> None:
        """Fit the tree's lengths and all the parameters, well enough for a search."""
        improve_lengths(self.engine, tree)
        is_dna = self.models[0].matrix == GTR
        if not is_dna and self._options.protein_model == "auto":
            self._fit_parameters(tree, _ROUGH)  # A shape that is far out could favour any matrix.
            for p in range(len(self.models)):
                self._choose_matrix(p, tree)
            return
        for _ in range(_MOST_ROUNDS):
            before = self._fit_parameters(tree, _ROUGH)
            improve_lengths(self.engine, tree)
            if not is_dna or tree_likelihood(self.engine, tree) - before < _SMALL_ROUND:
                break

    def improve(self, tree: Branches) -> None:
        """Fit each length once, and then the parameters to within a few tenths of a log unit."""
        improve_lengths(self.engine, tree)
        self._fit_parameters(tree, _FINE)

    def _fit_parameters(self, tree: Branches, enough: float) -> float:
        """Fit those of each partition, and return the log likelihood."""
        total = 0.0
        for p, model in enumerate(self.models):
            if model.matrix == GTR:
                self._improve_gtr(p, tree, enough * _EM_SHARE)
            total += self._fit_rates(p, tree, enough)
        self._to_substitutions_per_site(tree)
        return total

    def _first_model(self, patterns: Patterns, shape: float) -> SubstitutionModel:
        if patterns.alphabet == "dna":
            return SubstitutionModel(GTR, _FIRST_EXCHANGE, counted_frequencies(patterns), shape)
        named = self._options.protein_model
        return empirical_model(PROTEIN_MATRICES[0] if named == "auto" else named, shape)

    def _use(self, p: int, model: SubstitutionModel) -> None:
        self.models[p] = model
        set_model(self.engine, p, eigensystem(model.exchange, model.frequency))
        set_rates(self.engine, p, self._rates[p] * self._category_rates[p])

    def _improve_gtr(self, p: int, tree: Branches, enough: float) -> None:
        engine, (_, exchange, frequency, *_) = only(self.engine, p), self.models[p]

        def use(exchange: Floats, frequency: Floats) -> None:
            self._rates[p] = frequency @ exchange @ frequency
            self._use(p, self.models[p]._replace(exchange=exchange, frequency=frequency))

        def history(exchange: Floats, frequency: Floats) -> tuple[float, Expected]:
            use(exchange, frequency)
            return expected_history(engine, tree, p)

        scale = self._rates[p] / (frequency @ exchange @ frequency)
        use(*fit_gtr(history, scale * exchange, frequency, enough))

    def _choose_matrix(self, p: int, tree: Branches) -> None:
        """By the Bayesian information criterion, in which counted frequencies are 19 parameters."""
        engine, patterns, shape = only(self.engine, p), self.partitions[p], self.models[p].shape

        def merit(model: SubstitutionModel) -> float:
            self._use(p, model)
            parameters = (len(model.frequency) - 1) * model.has_counted_frequencies
            return tree_likelihood(engine, tree) - parameters * math.log(patterns.counts.sum()) / 2

        models = (empirical_model(m, shape, f) for m in PROTEIN_MATRICES for f in (None, patterns))
        self._use(p, max(models, key=merit))
        tree.facing[:] = NOWHERE

    def _fit_rates(self, p: int, tree: Branches, enough: float) -> float:
        engine = only(self.engine, p)

        def evaluate(rates: Floats, by_shape: Floats) -> Evaluation:
            set_rates(engine, p, rates)
            total, derivatives = find_rate_slopes(engine, tree), np.zeros(5)
            add_rate_derivatives(engine, by_shape, derivatives)
            return Evaluation(total, *derivatives.tolist())

        start = min(max(float(self._rates[p]), RATES[0]), RATES[1]), self.models[p].shape
        peak = best_rate_and_shape(evaluate, *start, self._options.estimate_gamma, enough)
        self._rates[p], self._category_rates[p] = peak.rate, peak.category_rates / peak.rate
        self.models[p] = self.models[p]._replace(shape=peak.shape)
        return peak.log_likelihood

    def _to_substitutions_per_site(self, tree: Branches) -> None:
        """Move the sites' mean rate into the lengths."""
        sites = np.array([patterns.counts.sum() for patterns in self.partitions])
        mean = self._rates @ sites / sites.sum()
        self._rates /= mean
        tree.length[:] = np.minimum(np.maximum(tree.length * mean, SHORTEST), LONGEST)
        tree.facing[:] = NOWHERE
        for p, rate in enumerate(self._rates):
            set_rates(self.engine, p, rate * self._category_rates[p])
