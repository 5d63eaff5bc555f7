"""Fit the models of a gene's partitions by likelihood, in turn with the lengths of its tree."""

import math
from collections.abc import Sequence

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.blocks import slices
from phyloweave.core.lanes import SINGLES
from phyloweave.core.likelihood.branch import LONGEST, SHORTEST
from phyloweave.core.likelihood.dna.gtr import fit_gtr
from phyloweave.core.likelihood.dna.packed import pack, unpack_system
from phyloweave.core.likelihood.dna.slopes import NO_SLOPES, Peaks, fit_rates
from phyloweave.core.likelihood.dna.sweep import new_sweep
from phyloweave.core.likelihood.engine import (
    Engine,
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
    Categories,
    Evaluation,
    best_rate_and_shape,
    gamma_rates,
    of_any_shape,
    of_one_shape,
)
from phyloweave.core.likelihood.junction import add_rate_derivatives
from phyloweave.core.likelihood.models import (
    GTR,
    Eigensystem,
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
    hung_from_last_leaf,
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
        tiles, bounds = as_tiles(partitions)
        self.engine = new_engine(tiles, bounds, weights, slots)
        self.models = [self._first_model(patterns, shape) for patterns in partitions]
        self._categories = (
            of_any_shape() if options.estimate_gamma else of_one_shape(gamma_rates(shape))
        )
        self._rates: Floats = np.ones(len(partitions))
        self._category_rates = np.tile(gamma_rates(shape), (len(partitions), 1))
        systems = [self._use(p, model) for p, model in enumerate(self.models)]
        if partitions[0].alphabet == "dna":
            spans, rows = slices(SINGLES * np.diff(bounds)), np.arange(len(tiles.codes))
            codes, counts = [tiles.codes[:, s] for s in spans], [tiles.counts[s] for s in spans]
            self._packed = pack(codes, counts, [rows] * len(spans), systems)

    def resume(self, models: list[SubstitutionModel], tree: Branches) -> None:
        """Take models that were fitted before. They do not say how fast each partition is."""
        self._category_rates = np.array([gamma_rates(model.shape) for model in models])
        for p, model in enumerate(models):
            self._use(p, model)
        if models[1:]:
            self._fit_parameters(tree, _ROUGH)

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
        fit = self._fit_dna if self.models[0].matrix == GTR else self._fit_proteins
        self._rates, shapes, gamma, log_likelihoods = fit(tree, enough)
        self._category_rates = gamma / self._rates[:, None]
        self.models = [
            m._replace(shape=s) for m, s in zip(self.models, shapes.tolist(), strict=True)
        ]
        self._to_substitutions_per_site(tree)
        return float(log_likelihoods.sum())

    def _first_model(self, patterns: Patterns, shape: float) -> SubstitutionModel:
        if patterns.alphabet == "dna":
            return SubstitutionModel(GTR, _FIRST_EXCHANGE, counted_frequencies(patterns), shape)
        named = self._options.protein_model
        return empirical_model(PROTEIN_MATRICES[0] if named == "auto" else named, shape)

    def _use(self, p: int, model: SubstitutionModel) -> Eigensystem:
        self.models[p] = model
        set_model(self.engine, p, system := eigensystem(model.exchange, model.frequency))
        set_rates(self.engine, p, self._rates[p] * self._category_rates[p])
        return system

    def _start(self) -> Peaks:
        rates = np.minimum(np.maximum(self._rates, RATES[0]), RATES[1])
        shapes = np.array([model.shape for model in self.models], float)
        return Peaks(rates, shapes, rates[:, None] * self._category_rates, np.empty(len(rates)))

    def _fit_dna(self, tree: Branches, enough: float) -> Peaks:
        """GTR's parameters, and then the rates and the shapes."""
        sweep, packed = new_sweep(*hung_from_last_leaf(tree)), self._packed
        for p, (_, exchange, frequency, shape, _) in enumerate(self.models):
            guess = exchange * (self._rates[p] / (frequency @ exchange @ frequency)), frequency
            relative = self._category_rates[p]
            exchange, frequency = fit_gtr(sweep, packed, p, relative, guess, enough * _EM_SHARE)
            self._rates[p] = frequency @ exchange @ frequency
            self.models[p] = SubstitutionModel(GTR, exchange, frequency, shape)
            set_model(self.engine, p, unpack_system(packed, p))
        fit_rates(sweep, packed, self._categories, enough, peaks := self._start(), NO_SLOPES)
        return peaks

    def _fit_proteins(self, tree: Branches, enough: float) -> Peaks:
        """The rates and the shapes."""
        rates, shapes, gamma, log_likelihoods = peaks = self._start()
        for p, start in enumerate(zip(rates.tolist(), shapes.tolist(), strict=True)):
            partition = only(self.engine, p), p, tree
            peak = best_rate_and_shape(_evaluate, partition, self._categories, *start, enough)
            (rates[p], shapes[p], log_likelihoods[p]), gamma[p] = peak, self._categories.rates
        return peaks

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

    def _to_substitutions_per_site(self, tree: Branches) -> None:
        """Move the sites' mean rate into the lengths."""
        sites = np.array([patterns.counts.sum() for patterns in self.partitions])
        mean = self._rates @ sites / sites.sum()
        self._rates /= mean
        tree.length[:] = np.minimum(np.maximum(tree.length * mean, SHORTEST), LONGEST)
        tree.facing[:] = NOWHERE
        for p, rate in enumerate(self._rates):
            set_rates(self.engine, p, rate * self._category_rates[p])


def _evaluate(partition: tuple[Engine, int, Branches], categories: Categories) -> Evaluation:
    engine, p, tree = partition
    set_rates(engine, p, categories.rates)
    total, derivatives = find_rate_slopes(engine, tree), np.zeros(5)
    add_rate_derivatives(engine, categories.by_shape, derivatives)
    return Evaluation(total, *derivatives.tolist())
