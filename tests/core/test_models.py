"""Substitution models: their fit by likelihood against a general optimiser, and their text."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import softmax

from phyloweave.core.likelihood import gene_tree, pruning
from phyloweave.core.likelihood.dna.history import Expected, expected_history
from phyloweave.core.likelihood.dna.packed import Sites
from phyloweave.core.likelihood.dna.slopes import evaluate
from phyloweave.core.likelihood.dna.sweep import lay_on, new_sweep
from phyloweave.core.likelihood.engine import as_tiles
from phyloweave.core.likelihood.gamma import (
    SHAPES,
    Evaluation,
    best_rate_and_shape,
    gamma_rates,
    of_any_shape,
    use_rate_and_shape,
)
from phyloweave.core.likelihood.interchange import interchange_round, new_quartet
from phyloweave.core.likelihood.junction import add_rate_derivatives
from phyloweave.core.likelihood.models import eigensystem, models_as_text, models_of_text
from phyloweave.core.likelihood.patterns import site_patterns
from phyloweave.core.options import LikelihoodOptions
from phyloweave.core.simulation import sequences
from tests.core.test_likelihood import GTR, case, engine_for, rows_of
from tests.naive import likelihood as naive
from tests.synthetic import random_tree

UPPER = np.triu_indices(4, 1)


def rates_of(shape):
    return gamma_rates.__wrapped__(shape)


@pytest.mark.parametrize("shape", [0.05, 0.3, 1.0, 7.0])
def test_gamma_rates_are_the_means_of_quarters(shape):
    np.testing.assert_allclose(gamma_rates(shape), naive.category_rates(shape), atol=1e-6)


def on_sweep(branches, rows):
    tiles, _ = as_tiles([site_patterns(rows, "dna")])
    sweep = new_sweep(*pruning.hung_from_last_leaf(branches))
    return sweep, Sites(tiles.codes.ravel(), tiles.counts, np.arange(len(rows))), eigensystem(*GTR)


def test_the_derivatives_by_the_rate_and_the_shape():
    tree, rows = case("ambiguous", "dna")
    engine, branches = engine_for(tree, rows, "dna")
    pruning.find_rate_slopes(engine, branches)
    found, step = np.zeros(5), 1e-4
    use_rate_and_shape(categories := of_any_shape(), 1, 0.5)
    add_rate_derivatives(engine, categories.by_shape, found)
    sweep, sites, _ = partition = on_sweep(branches, rows)
    lay_on(sweep, sites.taxa)

    def slopes(rates):
        high, low = (naive.by_site(tree, rows, *GTR, rates(np.exp(s))) for s in (step, -step))
        return (high - low) / (2 * step)

    rate, shape = slopes(lambda x: x * rates_of(0.5)), slopes(lambda x: rates_of(0.5 * x))
    wanted = rate.sum(), shape.sum(), rate @ rate, rate @ shape, shape @ shape
    np.testing.assert_allclose(found, wanted, rtol=2e-3)
    np.testing.assert_allclose(evaluate(partition, categories)[1:], found, rtol=1e-4)


@pytest.mark.parametrize("counts", [[1, 0, 0, 2, 9, 0, 1, 0], [3] * 8, [0] * 7 + [30], [0] * 8])
@pytest.mark.parametrize("start", [(0.02, 0.06), (20.0, 60.0)])
def test_the_best_rate_and_shape_of_poisson_counts(counts, start):
    counts = np.array(counts)[:, None]

    def poisson(rates, by_shape):
        by_category = counts * np.log(rates) - rates
        slopes = softmax(by_category, 1) * (counts - rates)
        r, s = slopes.sum(1), slopes @ by_shape
        total = np.log(np.exp(by_category).mean(1)).sum() - 100
        return Evaluation(total, r.sum(), s.sum(), r @ r, r @ s, s @ s)

    def loss(x):
        return -poisson(np.exp(x[0]) * rates_of(np.exp(x[1])), np.zeros(4)).log_likelihood

    bounds = np.log([(1e-3, 1e3), SHAPES])
    peak = best_rate_and_shape(lambda _, at: poisson(*at[:2]), None, of_any_shape(), *start, 1e-4)
    assert peak.log_likelihood == pytest.approx(-loss(np.log([peak.rate, peak.shape])), abs=1e-3)
    nearby = minimize(loss, np.log([peak.rate, peak.shape]), bounds=bounds)
    assert peak.log_likelihood > -nearby.fun - 0.01


@pytest.mark.parametrize("rearranged", [False, True])
def test_the_expected_history_gives_the_slopes_by_gtrs_parameters(rearranged):
    """By Fisher's identity, those are the slopes of the expected history's own likelihood."""
    tree, rows = case("ambiguous", "dna")
    if rearranged:  # Its branches then no longer all point away from the root.
        tree = random_tree(np.random.default_rng(9), 14)
    engine, branches = engine_for(tree, rows, "dna")
    if rearranged:
        assert interchange_round(engine, branches, new_quartet(), np.ones(25, bool))
    tree = pruning.as_tree(branches)[0]
    (exchange, frequency), rates = GTR, rates_of(0.5)
    changes, time, root = found = Expected(np.empty((4, 4)), np.empty(4), np.empty(4))
    total = expected_history(*on_sweep(branches, rows), rates, found)
    assert total == pytest.approx(naive.log_likelihood(tree, rows, *GTR, rates), rel=1e-6)
    exchange = exchange / (frequency @ exchange @ frequency)

    def of_history(s, f):
        q = s * f
        return (changes * np.log(q + np.eye(4))).sum() - time @ q.sum(1) + root @ np.log(f)

    def of_data(s, f):
        return naive.log_likelihood(tree, rows, s, f, rates * (f @ s @ f))

    assert root.sum() == pytest.approx(rows.shape[1])
    for direction in np.eye(10):
        change = np.zeros((4, 4))
        change[UPPER] = direction[:6]
        ends = [
            (
                exchange * np.exp(h * (change + change.T)),
                softmax(np.log(frequency) + h * direction[6:]),
            )
            for h in (1e-4, -1e-4)
        ]
        found, wanted = ((f(*ends[0]) - f(*ends[1])) / 2e-4 for f in (of_history, of_data))
        assert found == pytest.approx(wanted, rel=1e-3, abs=0.01)


@pytest.mark.parametrize(("branch", "log_units"), [(0.02, 0.5), (0.8, 1.3)])
def test_a_fitted_gtr_model_is_near_the_best(branch, log_units):
    """Saturated genes end 0.3 to 1.2 log units short, depending on the seed."""
    random = np.random.default_rng(2)
    rows = sequences.evolve(random, random_tree(random, 8, branch), 400, "hky", 0.4)
    gene, (model,) = gene_tree.likelihood_tree(rows_of(rows), LikelihoodOptions())
    columns, counts = np.unique(rows, axis=1, return_counts=True)

    def loss(x):
        exchange = np.zeros((4, 4))
        exchange[UPPER] = np.exp(x[:6])
        rates = np.exp(x[10]) * rates_of(np.exp(x[11]))
        by_site = naive.by_site(gene.tree, columns, exchange + exchange.T, softmax(x[6:10]), rates)
        return -by_site @ counts

    ours = np.log([*model.exchange[UPPER], *model.frequency, 1, model.shape])
    assert loss(ours) < minimize(loss, ours, method="L-BFGS-B", tol=1e-6).fun + log_units


@pytest.mark.parametrize("matrix", ["lg", "jtt", "wag"])
def test_a_protein_gets_the_matrix_that_it_evolved_under_unless_one_is_named(matrix):
    random = np.random.default_rng(3)
    rows = sequences.evolve(random, random_tree(random, 8, 0.2), 600, matrix, 1.0)

    def text(rows, **options):
        return models_as_text(gene_tree.models_alone(rows_of(rows), LikelihoodOptions(**options)))

    assert text(rows).startswith(f"{matrix.upper()}+G4{{")
    assert "+F+G4" in text(rows[:, ~np.isin(rows, list(b"LAG")).any(0)])
    assert text(rows, protein_model="wag", estimate_gamma=False) == "WAG"
    assert text(rows, protein_model="lg", estimate_gamma=False, gamma=2) == "LG+G4{2}"


def test_codon_positions_get_their_own_models_on_one_tree():
    random = np.random.default_rng(4)
    tree = random_tree(random, 10, 0.05)
    slow, fast = (
        sequences.evolve(random, tree._replace(length=rate * tree.length), 3000, model, shape)
        for rate, model, shape in ((0.2, "jc69", 0.3), (1.8, "hky", 3.0))
    )
    rows = rows_of(np.hstack([slow, fast]), np.repeat([0, 1], 3000))
    gene, models = gene_tree.likelihood_tree(rows, LikelihoodOptions())
    assert gene.tree.length.sum() == pytest.approx(tree.length[:-1].sum(), rel=0.05)
    assert [model.shape for model in models] == pytest.approx([0.3, 3.0], rel=0.3)
    ratios = [model.exchange[0, 1] / model.exchange[0, 2] for model in models]
    assert ratios == pytest.approx([1, 4], rel=0.3)
    for model, again in zip(
        models, models_of_text(models_as_text(models), rows.patterns()), strict=True
    ):
        np.testing.assert_allclose(again.frequency, model.frequency, rtol=1e-3)
        np.testing.assert_allclose(again.exchange * model.exchange[1, 3], model.exchange, rtol=1e-3)
        assert again.shape == pytest.approx(model.shape, rel=1e-3)


def test_a_gene_too_large_for_a_tree_gets_its_model_from_a_sample(monkeypatch):
    random = np.random.default_rng(5)
    rows = rows_of(sequences.evolve(random, random_tree(random, 12, 0.1), 20_000, "hky", 0.5))
    (whole,) = gene_tree.models_alone(rows, LikelihoodOptions())
    monkeypatch.setattr(gene_tree, "_SAMPLE_BYTES", 6 << 20)
    (sampled,) = gene_tree.models_alone(rows, LikelihoodOptions())
    assert sampled.shape != whole.shape
    assert sampled.shape == pytest.approx(whole.shape, rel=0.15)
    np.testing.assert_allclose(sampled.frequency, whole.frequency, atol=0.02)
