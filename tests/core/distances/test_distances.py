from itertools import combinations

import numpy as np
import pytest

from phyloweave.core.distances.pairwise import pairwise_distances
from phyloweave.core.errors import InputError
from phyloweave.core.options import MODELS, DistanceOptions
from phyloweave.core.sequences.alignment import align_rows, encode
from tests.naive import distances as naive
from tests.synthetic import evolve, random_tree


def encoded(*rows):
    return encode(align_rows([f"s{i}" for i in range(len(rows))], rows).characters)


def distances(rows, model, gamma=None, min_sites=1):
    return pairwise_distances(encoded(*rows), DistanceOptions(model, gamma, min_sites))


def awkward_alignment(seed, protein, taxa):
    """With gaps, ambiguity, identical rows, two rows that never overlap, and a distant row."""
    random = np.random.default_rng(seed)
    sites = random.choice([63, 64, 65, 128, 200])
    rows = evolve(random, random_tree(random, taxa, 0.08), sites, protein=protein)
    rows[4] = random.permutation(rows[4])
    hidden = random.random(rows.shape) < 0.15
    rows[hidden] = random.choice(list(b"-?X*.BZ" if protein else b"-?N.RY!"), hidden.sum())
    rows[1] = rows[0]
    rows[2, : sites // 2] = rows[3, sites // 2 :] = ord("-")
    return [row.tobytes().decode() for row in rows]


def cases(alphabet):
    without = [(model, None) for model in MODELS[alphabet]]
    return without + [(model, 0.7) for model, _ in without if model not in ("p", "logdet")]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("model", "gamma"), cases("dna"))
def test_dna_matches_the_formulas(model, gamma, seed):
    rows = awkward_alignment(seed, protein=False, taxa=6 + 5 * seed)
    sites = [naive.shared_sites(a, b, naive.BASES) for a, b in combinations(rows, 2)]
    result = distances(rows, model, gamma)
    expected = [naive.dna(s, model, gamma, rows) if s else np.nan for s in sites]
    np.testing.assert_allclose(result.distance, expected, rtol=1e-9, atol=1e-12)
    assert result.sites.tolist() == [len(s) for s in sites]
    assert result.distance[0] == 0


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("model", "gamma"), cases("protein"))
def test_protein_matches_a_general_optimiser(model, gamma, seed):
    rows = awkward_alignment(seed, protein=True, taxa=6)
    sites = [naive.shared_sites(a, b, naive.AMINO_ACIDS) for a, b in combinations(rows, 2)]
    result = distances(rows, model, gamma)
    expected = [naive.protein(s, model, gamma) if s else np.nan for s in sites]
    np.testing.assert_allclose(result.distance, expected, rtol=5e-6)
    assert result.sites.tolist() == [len(s) for s in sites]


@pytest.mark.parametrize("model", ["jc69", "k2p", "f84", "tn93", "logdet"])
def test_saturation_is_a_hole(model):
    # Three sites in four differ, which is exactly what unrelated sequences show.
    assert np.isnan(distances(["AAAACCCCGGGGTTTT", "ACGT" * 4], model).distance).all()


@pytest.mark.parametrize("model", ["poisson", "jtt", "wag", "lg"])
def test_saturated_protein_is_a_hole(model):
    assert np.isnan(distances(["WWWWWFFFFF", "DDDDDPPPPP"], model).distance).all()


@pytest.mark.parametrize("model", ["f84", "tn93"])
@pytest.mark.parametrize("rows", [("AAAAGGGG", "AAAGGGGG"), ("AAAACCCC", "AAACCCCC")])
def test_absent_bases_leave_the_distance_finite(model, rows):
    assert 1 / 8 < distances(rows, model).distance[0] < 1 / 6


def test_too_few_shared_sites_is_a_hole():
    rows = ["ACGTACGTACGTA", "ACGTACGTAA---", "----ACGTACGTA"]
    result = distances(rows, "p", min_sites=10)
    np.testing.assert_equal(result.distance, [0.1, np.nan, np.nan])
    assert result.sites.tolist() == [10, 9, 6]


def test_case_and_uracil_change_nothing():
    assert np.array_equal(encoded("acgu-n", "ACGURY").codes, encoded("ACGT--", "ACGT??").codes)


@pytest.mark.parametrize(
    ("row", "alphabet"),
    [
        ("ACGTACGT", "dna"),
        ("ACGURYKMSWBDHVN", "dna"),
        ("NNNNNNNNNNNNNNNNNNNNNNNA", "dna"),
        ("MKTAYIAKQRQISFVKSHFSRQ", "protein"),
        ("mktayiakqrqisfvkshfsrq", "protein"),
        ("MKVMKVRHDS", "protein"),
    ],
)
def test_alphabet(row, alphabet):
    assert encoded(row, row).alphabet == alphabet


def test_refusals_name_the_culprit():
    with pytest.raises(InputError, match=r"s1 has '7' at site 3"):
        encoded("ACGT", "AC7T")
    with pytest.raises(InputError, match=r"not aligned: s1 has a length of 4, but s0 has 3"):
        encoded("ACG", "ACGT", "ACGT")
    with pytest.raises(InputError, match=r"holds DNA.*jtt"):
        distances(["ACGT", "ACGA"], "jtt")
