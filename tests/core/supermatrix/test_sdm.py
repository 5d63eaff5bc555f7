import numpy as np
import pytest

from phyloweave.core.arrays import condense, square
from phyloweave.core.blocks import LocalBlocks
from phyloweave.core.options import CombineOptions
from phyloweave.core.supermatrix.matrix_block import pack_block
from phyloweave.core.supermatrix.sdm.fit import fit, supermatrix
from phyloweave.core.supermatrix.sdm.passes import Passes
from tests.naive import sdm as naive
from tests.synthetic import noisy_matrix

N = 9
OPTIONS = [
    CombineOptions(method, constraint)
    for method in ("sdm", "ssm")
    for constraint in ("weighted", "sum")
] + [CombineOptions("acs"), CombineOptions("mean")]


def random_genes(seed, count=10, fewest=5, holes=0.1):
    """Noisy, rescaled parts of one matrix, with holes and a pair of identical taxa."""
    random = np.random.default_rng(seed)
    truth = noisy_matrix(random, N)
    truth[0, 1] = truth[1, 0] = 0
    genes = []
    for _ in range(count):
        taxa = np.sort(random.permutation(N)[: random.integers(fewest, fewest + 4)])
        d = condense(truth[np.ix_(taxa, taxa)]) * random.uniform(0.3, 3)
        d *= random.lognormal(0, 0.1, len(d))
        d[random.random(len(d)) < holes] = np.nan
        w = random.integers(50, 900, len(d)).astype(float)
        genes.append((taxa, square(d, len(taxa)), square(w, len(taxa))))
    return genes


def gene(taxa, *condensed):
    d = square(np.array(condensed, float), len(taxa))
    return np.array(taxa), d, np.full_like(d, 100)


def passes(genes, n=N, per_block=4):
    def block(part):
        taxa, d, w = zip(*part, strict=True)
        ragged = [np.concatenate([condense(matrix) for matrix in which]) for which in (d, w)]
        return pack_block(n, [len(t) for t in taxa], np.concatenate(taxa), *ragged)

    blocks = [block(genes[i : i + per_block]) for i in range(0, len(genes), per_block)]
    return Passes(LocalBlocks([lambda block=block: block for block in blocks]))


def assert_matches_dense(genes, options):
    result = supermatrix(passes(genes), options)
    distance, variance, alpha = naive.combine(genes, N, *options[:2])
    assert result.converged
    np.testing.assert_allclose(square(result.distance, N), distance, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(square(result.variance, N), variance, rtol=1e-6)
    np.testing.assert_allclose(result.rate, 1 / alpha, rtol=1e-6)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_matches_the_dense_solve(options, seed):
    assert_matches_dense(random_genes(seed), options)


@pytest.mark.parametrize("seed", range(5))
def test_undetermined_shifts_get_the_least_norm(seed):
    # The genes share one pair, or a star of pairs, which leaves most shifts free.
    random = np.random.default_rng(seed)
    sets = [[0, 1, 2, 3], [0, 1, 4, 5], [0, 1, 2, 6], [2, 3, 4, 7, 8]]
    genes = [gene(t, *random.uniform(0.8, 1.2, len(t) * (len(t) - 1) // 2)) for t in sets]
    assert_matches_dense(genes, CombineOptions("ssm"))


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_a_replicate_equals_the_collection_with_genes_repeated(options):
    genes = random_genes(1, count=14)
    counts = np.random.default_rng(0).multinomial(14, np.full(14, 1 / 14), 5).T
    result = fit(passes(genes), counts.astype(float), options)
    for b, column in enumerate(counts.T):
        drawn = [genes[p] for p in np.repeat(np.arange(14), column)]
        distance, variance, _ = naive.combine(drawn, N, *options[:2])
        np.testing.assert_allclose(square(result.distance[:, b], N), distance, 1e-6, 1e-9)
        np.testing.assert_allclose(square(result.variance[:, b], N), variance, 1e-6)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_no_digit_depends_on_the_blocks_the_bands_or_the_batch(options, monkeypatch):
    genes = random_genes(1)
    counts = np.random.default_rng(1).integers(0, 3, (len(genes), 11)).astype(float)
    together = fit(passes(genes), counts, options)
    monkeypatch.setattr("phyloweave.core.supermatrix.sdm.kernels._BAND_VALUES", 2 * N)
    for b in (0, 1, 10):
        alone = fit(passes(genes, per_block=b + 1), counts[:, [b]], options)
        np.testing.assert_array_equal(alone.distance[:, 0], together.distance[:, b])
        np.testing.assert_array_equal(alone.variance[:, 0], together.variance[:, b])


def test_counts_and_misfit_follow_their_definitions():
    genes = random_genes(3)
    result = supermatrix(passes(genes), CombineOptions())
    count = np.zeros((N, N))
    for p, (taxa, d, w) in enumerate(genes):
        count[np.ix_(taxa, taxa)] += ~np.isnan(d)
        mean = np.where(np.isnan(d), np.nan, square(result.distance, N)[np.ix_(taxa, taxa)])
        misfit = np.nansum(w * (d / result.rate[p] - mean) ** 2) / np.nansum(w * mean**2)
        assert result.misfit[p] == pytest.approx(misfit**0.5)
    assert np.array_equal(result.gene_count, condense(count))


def test_proportional_genes_give_their_rates():
    base = np.array([1.0, 2, 3, 2.5, 3.5, 1.5])
    result = supermatrix(passes([gene(range(4), *base * r) for r in (1, 2, 6)], 4), OPTIONS[0])
    np.testing.assert_allclose(result.rate, [1 / 3, 2 / 3, 2])
    np.testing.assert_allclose(result.distance, 3 * base)


def test_a_nearly_invariant_gene_collapses_only_the_published_constraint():
    genes = random_genes(0, count=200)
    added = [*genes, gene([2, 3, 4, 5], 1e-4, 1e-4, 0, 0, 1e-4, 1e-4)]

    def shrinkage(kind):
        before, after = (
            supermatrix(passes(g), CombineOptions("sdm", kind)) for g in (genes, added)
        )
        return np.median(after.rate[:200] / before.rate)

    assert shrinkage("weighted") == pytest.approx(1, abs=1e-3)
    assert shrinkage("sum") > 5


def test_genes_with_nothing_to_compare_keep_their_scale():
    genes = random_genes(2)
    odd = [gene([8, 9, 10], 5, 6, 7), gene([2, 3, 4], 0, 0, 0)]
    result = supermatrix(passes(genes + odd, 11), CombineOptions())
    assert result.rate[-2:].tolist() == [1, 1]
    assert result.unscaled.tolist() == [False] * 10 + [True] * 2
    assert square(result.distance, 11)[9, 10] == pytest.approx(7)


def test_a_group_that_fits_perfectly_does_not_shrink_the_others():
    genes = random_genes(2)
    apart = [gene([8, 9, 10], 1, 2, 3), gene([8, 9, 10], 3, 6, 9)]
    result = supermatrix(passes(genes + apart, 11), CombineOptions())
    np.testing.assert_allclose(result.rate[:10], supermatrix(passes(genes), OPTIONS[0]).rate)
    np.testing.assert_allclose(result.rate[10:], [0.5, 1.5])


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("batch", [1, 4])
def test_groups_are_the_components_of_the_overlap_graph(seed, batch):
    random = np.random.default_rng(seed)
    genes = [
        gene(np.sort(random.permutation(12)[:3]), *random.integers(0, 4, 3)) for _ in range(30)
    ]
    counts = random.integers(0, 3, (30, batch)).astype(float)
    pairs = [{(t[a], t[b]) for a, b in np.argwhere(d > 0)} for t, d, _ in genes]
    for column, found in zip(counts.T, passes(genes, 12).groups(counts).T, strict=True):
        linked = [
            [p == q or bool(column[p] * column[q] and pairs[p] & pairs[q]) for q in range(30)]
            for p in range(30)
        ]
        reached = np.linalg.matrix_power(np.array(linked, float), 30) > 0
        assert found.tolist() == reached.argmax(1).tolist()


def test_no_scale_is_negative():
    sets = [random_genes(seed, count=5, fewest=3, holes=0) for seed in range(60)]
    results = [supermatrix(passes(genes), CombineOptions("ssm")) for genes in sets]
    assert all((result.rate > 0).all() for result in results)
    assert any(naive.combine(genes, N, "ssm")[2].min() < -1e-3 for genes in sets)
