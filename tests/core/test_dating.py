"""The relaxed clock's likelihood, and that its sampler draws what it should."""

from itertools import starmap

import numpy as np
import pytest
from scipy.stats import ks_2samp

from phyloweave.core.dating import CLOCKS, chains
from phyloweave.core.dating.chains import disagreements, posterior_of, shortest_intervals
from phyloweave.core.dating.model import log_likelihood, log_prior, terms_of
from phyloweave.core.dating.moves import advance
from phyloweave.core.dating.problem import Bound, Problem, conflicts, model_of, start_of, tour_of
from phyloweave.core.trees.rooting import root_above
from phyloweave.storage.formats.newick import read_newick
from tests.naive import dating as naive
from tests.synthetic import random_tree

(SEVEN,) = read_newick("((((A:1,B:1):1,C:2):1,(D:2,E:2):1):1,(F:1,G:1):3);")


def drawn(problem, model, seed, sweeps, count):
    chain, tour = start_of(problem, np.random.default_rng(seed)), tour_of(problem.tree)
    draws = np.empty((count, len(chain.age) - problem.tree.leaves), np.float32)
    advance(model, tour, chain, seed, 300, True, draws)
    advance(model, tour, chain, seed + 1, sweeps, False, draws)
    return draws


@pytest.mark.parametrize("clock", CLOCKS)
def test_the_likelihood(clock):
    (gene,) = read_newick("((((A:1,B:2,H:1):1,C:2):0,(D:2,E:5):1):1,(F:1,G:1):3);")
    problem, gaps = Problem(gene.tree, 40, [], clock), []
    model, parent = model_of(problem), gene.tree.parent
    for seed in range(5):
        age, own, *_ = start_of(problem, np.random.default_rng(seed))
        terms, log_length = terms_of(model, own), model.log_length.copy()
        share = 1 / (1 + np.exp(-own[3]))
        log_length[model.children[-2:]] += np.log([share, 1 - share])
        noise = np.exp(2 * own[0]) * (clock != "autocorrelated")
        drift = np.exp(own[1]) * (clock != "independent")
        expected = naive.log_likelihood(parent, age, log_length, model.variance + noise, drift)
        gaps.append(log_likelihood(model, terms, age, np.empty((len(age), 3))) - expected)
    assert np.ptp(gaps) < 1e-3


def test_without_data_the_sampler_returns_its_prior():
    tree, random = SEVEN.tree, np.random.default_rng(0)
    node = tree.parent[0]
    bounds = [Bound(len(tree.parent) - 1, 50, 100, 0, 0.1), Bound(node, 5)]
    problem = Problem(tree, 1, bounds, "mixed")
    model = model_of(problem)
    draws = drawn(problem, model._replace(variance=model.variance + 1e12), 1, 40_000, 2000)

    def root(random, count):
        tail = 100 + random.exponential(50 / 9, count)
        return np.where(random.random(count) < 0.1, tail, random.uniform(50, 100, count))

    expected = naive.prior_ages(random, tree.parent, tree.leaves, root, 200_000)
    expected = expected[expected[:, node] >= 5, tree.leaves :]
    assert max(ks_2samp(a, b).statistic for a, b in zip(draws.T, expected.T, strict=True)) < 0.05


def test_ages_drawn_from_the_model_are_covered_at_the_stated_rate():
    tree, random, inside, ranks = SEVEN.tree, np.random.default_rng(1), [], []
    problem = Problem(tree, 1, [Bound(len(tree.parent) - 1, 50, 100)], "mixed")
    model, halves = model_of(problem), tree.parent == len(tree.parent) - 1
    ages = naive.prior_ages(
        random, tree.parent, tree.leaves, lambda r, n: r.uniform(50, 100, n), 9999
    )
    for seed, age in enumerate(ages[:200]):
        log_length = naive.log_lengths(random, tree.parent, age, 0.01)
        log_length[halves] = np.logaddexp.reduce(log_length[halves])
        own = model._replace(log_length=log_length, variance=np.full(len(age), 0.01))
        draws, true = drawn(problem, own, 2 * seed, 1500, 1500), age[tree.leaves :]
        lower, upper = shortest_intervals(draws)
        inside.append((lower <= true) & (true <= upper))
        ranks.append((draws < true).mean(0))
    assert np.mean(inside) == pytest.approx(0.95, abs=0.03)  # 2.5 standard errors
    assert np.mean(np.abs(np.array(ranks) - 0.5) < 0.25) == pytest.approx(0.5, abs=0.06)
    assert np.abs(np.mean(ranks, axis=0) - 0.5).max() < 0.07


@pytest.mark.parametrize("seed", range(30))
def test_there_is_a_start_whenever_the_hard_bounds_allow_one(seed):
    random = np.random.default_rng(seed)
    tree = root_above(random_tree(random, 30), 0)
    tree.length[random.random(len(tree.length)) < 0.2] = 0
    bounds = []
    for node in random.integers(30, len(tree.parent), 25).tolist():
        least = random.choice([0, random.uniform(1, 100)])
        most = random.choice([np.inf, least + 1e-3, least + 50, least or 1])
        tails = random.choice([0, 0.025], 2) * (least < most)
        with_it = [*bounds, Bound(node, least, most, *tails)]
        pairs = ((with_it[a], with_it[b]) for a, b in conflicts(tree, with_it))
        if (least or most < np.inf) and all(a.lower_tail or b.upper_tail for a, b in pairs):
            bounds = with_it
    age, own, *_ = start_of(problem := Problem(tree, 1000, bounds, "mixed"), random)
    assert (age[tree.parent[:-1]] > age[:-1]).all()
    assert np.isfinite(log_prior(model_of(problem), own, age))


def test_chains_that_disagree_are_noticed(monkeypatch):
    draws = np.random.default_rng(2).normal(size=(4, 400, 3))
    draws[0, :, 1] += 1.5
    draws[:, 200:, 2] += 1.5
    assert (disagreements(draws) > 1.1).tolist() == [False, True, True]
    problem = Problem(SEVEN.tree, 1000, [], "mixed")
    monkeypatch.setattr(chains, "_LEAST_WORK", 7000)
    first, again, other = (posterior_of(problem, seed, starmap) for seed in (1, 1, 2))
    assert first.has_converged
    assert first.draws.tolist() == again.draws.tolist() != other.draws.tolist()
    monkeypatch.setattr(chains, "_ALIKE", 1)
    monkeypatch.setattr(chains, "_MOST_SWEEPS", 2000)
    assert posterior_of(problem, 1, starmap)[2::2] == (2000, False)


def test_young_nodes_are_not_too_old_under_lineage_sorting():
    """The sisters F and G parted at 2, and every gene 2 before its species did."""
    (gene,) = read_newick("((((A:22,B:22):10,C:32):30,(D:42,E:42):20):40,(F:4,G:4):98);")
    tree = gene.tree._replace(length=gene.tree.length / 1000)
    problem = Problem(tree, 1e6, [Bound(len(tree.parent) - 1, 100, 100)], "independent")
    young = tree.parent[gene.names.index("F")] - tree.leaves
    plain, allowing = (
        shortest_intervals(posterior_of(own, 1, starmap).draws)[:, young]
        for own in (problem, problem._replace(diversity=0.006))
    )
    assert allowing[0] < 2 < min(allowing[1], plain[0])
