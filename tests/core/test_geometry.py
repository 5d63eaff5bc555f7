"""NJ against the BME optimum. The expected figures are those of Eickmeyer et al. (2008)."""

import json
import math
from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import null_space, orth
from scipy.spatial import ConvexHull

import phyloweave
from phyloweave.core.arrays import condense, square
from phyloweave.core.geometry.enumeration import every_tree
from phyloweave.core.geometry.facets import joins, nearest_facets
from phyloweave.core.geometry.margin import neighbour_joining
from phyloweave.core.geometry.volumes import nj_splits
from phyloweave.core.trees.splits import members
from tests.naive.cones import gaps
from tests.naive.trees import splits_of, splits_of_newick
from tests.synthetic import noisy_matrix

# taxa: shape: trees, NJ volume, BME volume, NJ accuracy
TABLE_3 = {
    4: {"caterpillar": (3, 100, 100, 100)},
    5: {"caterpillar": (15, 100, 100, 98.06)},
    6: {"3 cherries": (15, 18.49, 18.57, 90.39), "caterpillar": (90, 81.51, 81.43, 91.33)},
    7: {"3 cherries": (315, 45.32, 44.58, 82.42), "caterpillar": (630, 54.68, 55.42, 78.85)},
    8: {
        "4 cherries": (315, 6.48, 6.36, 70.12),
        "3 cherries, two of them neighbours": (2520, 27.12, 25.84, 69.93),
        "3 cherries, no two neighbours": (2520, 35.67, 34.55, 71.63),
        "caterpillar": (5040, 30.73, 33.24, 61.75),
    },
}


def nj_topology(matrix):
    return set(splits_of(neighbour_joining(matrix)))


@pytest.mark.parametrize("n", TABLE_3)
def test_table_3(cli, n):
    found = json.loads(cli("geometry", "--taxa", n, "--samples", 40_000, "--json").stdout)
    rows = {row["shape"]: row for row in found["shapes"]}
    assert rows.keys() == TABLE_3[n].keys()
    for shape, (trees, *shares) in TABLE_3[n].items():
        assert rows[shape]["trees"] == trees
        for key, share in zip(("nj_volume", "bme_volume", "nj_accuracy"), shares, strict=True):
            assert abs(rows[shape][key] - share / 100) <= 3.5 * rows[shape][f"{key}_se"] < 0.035
    overall = sum(row["bme_volume"] * row["nj_accuracy"] for row in rows.values())
    assert found["nj_accuracy"] == pytest.approx(overall)


def test_quartet_consistency():
    found = phyloweave.geometry(5, seed=1)
    assert abs(found["quartet_consistency"] - 0.2793) < 3 * found["quartet_consistency_se"] < 0.005
    assert phyloweave.geometry(4, samples=1000)["quartet_consistency"] == 1


def test_two_genes_that_agree_and_their_concatenation_that_does_not():
    def cherries(shares):
        distance = square(-0.75 * np.log(1 - np.array(shares) / 0.75e6), 5)
        splits = splits_of_newick(
            phyloweave.build_tree(distance, names="12345", method="nj").newick
        )
        sides = [side for split in splits for side in (split, set("12345") - split)]
        return {"".join(sorted(side)) for side in sides if len(side) == 2}

    f = [54187, 151108, 368136, 54198, 151117, 54198, 368130, 54187, 54198, 151108]
    g = [151068, 54140, 368161, 104517, 54245, 54245, 395699, 151068, 194428, 104421]
    assert cherries(f) == cherries(g) == {"12", "45"}
    assert cherries(np.add(f, g) / 2) == {"24", "15"}


def face_counts(points):
    """Faces are the intersections of facets, as sets of vertices."""
    points = (points - points.mean(0)) @ orth((points - points.mean(0)).T)
    planes = ConvexHull(points).equations
    facets = {frozenset(np.flatnonzero(abs(points @ p[:-1] + p[-1]) < 1e-9)) for p in planes}
    faces, new = set(), facets
    while new:
        faces |= new
        new = {face & facet for face in new for facet in facets} - faces - {frozenset()}
    ranks = [np.linalg.matrix_rank(points[[*face]] - points[min(face)], 1e-9) for face in faces]
    return np.bincount(ranks).tolist()


def test_the_bme_polytope():
    vectors = [phyloweave.bme_vectors(n).values for n in (4, 5, 6, 7)]
    assert [np.linalg.matrix_rank(v - v[0]) for v in vectors] == [2, 5, 9, 14]
    assert face_counts(vectors[1]) == [15, 105, 250, 210, 52]


def test_the_five_taxon_nj_cone_has_14_rays_and_9_facets():
    cone = phyloweave.nj_cone(noisy_matrix(np.random.default_rng(0), 5)).values
    assert cone.shape == (14, 10)
    cone = cone @ orth(cone.T)  # without the shifts, which change no choice
    rays = set()
    for rows in combinations(cone, 4):
        line = null_space(np.array(rows))
        for ray in (line[:, 0], -line[:, 0]) if line.shape[1] == 1 else ():
            if (cone @ ray > -1e-9).all():
                rays.add(tuple(np.round(ray / (cone @ ray).sum(), 10) + 0.0))
    assert face_counts(np.array([*rays]) * 10) == [14, 32, 27, 9]


def test_bme_vectors_give_each_trees_length():
    distance, vectors = noisy_matrix(np.random.default_rng(0), 6), phyloweave.bme_vectors(6)
    lengths = [phyloweave.bme_length(tree, distance) for tree in vectors.tree.values.tolist()]
    np.testing.assert_allclose(vectors.values @ condense(distance), lengths)
    assert len(np.unique(np.sort(every_tree(9)), axis=0)) == math.prod(range(1, 14, 2))


def test_nj_on_many_matrices_at_once():
    maps = abs(np.random.default_rng(0).standard_normal((40, 28)))
    for row, splits in zip(maps, nj_splits(maps, 8).tolist(), strict=True):
        assert {frozenset(members(side)) for side in splits} <= nj_topology(square(row, 8))


@pytest.mark.parametrize("n", [4, 5, 6, 9])
def test_facets_by_differentiating_nj(n):
    random = np.random.default_rng(n)
    distance, variance = noisy_matrix(random, n, 0.3), noisy_matrix(random, n, 1)
    rows, unions = gaps(distance)
    np.testing.assert_allclose(phyloweave.nj_cone(distance), rows, atol=1e-12)
    spread, tree = np.sqrt(rows**2 @ condense(variance)), neighbour_joining(distance)
    far = (rows @ condense(distance))[spread > 1e-9] / spread[spread > 1e-9]
    sides = {side for split in splits_of(tree) for side in (split, frozenset(range(n)) - split)}
    changing = np.array([union not in sides for union in unions])[spread > 1e-9]
    found = [facet.distance for facet in nearest_facets(tree, distance, variance)]
    assert found == pytest.approx([far[changing].min(), far.min()])


@pytest.mark.parametrize("n", [4, 5, 8, 12, 30])
def test_the_tree_changes_just_past_the_distance_and_not_just_short_of_it(n):
    for seed in range(25):
        random = np.random.default_rng(seed)
        found = phyloweave.optimality(distance := noisy_matrix(random, n))
        change = found["change"].values
        assert np.linalg.norm(condense(change)) == pytest.approx(found["distance"])
        before, after = (nj_topology(distance + share * change) for share in (0.999, 1.001))
        assert before == nj_topology(distance) != after
        rival = frozenset(int(taxon) for node in found["rival"] for taxon in node)
        assert {rival, frozenset(range(n)) - rival} & after - before
        step = random.standard_normal(len(condense(change)))
        step *= 0.999 * found["order_distance"] / np.linalg.norm(step)
        first, second = (joins(neighbour_joining(distance + s)) for s in (0, square(step, n)))
        np.testing.assert_array_equal(first[:-1], second[:-1])


@pytest.mark.parametrize("alpha", [0.5, 0.6, 0.9])
def test_the_papers_tree_metric_has_twice_the_distance_of_its_equation_4(alpha):
    metric = square(np.array([0, alpha, 1, 1, alpha, 1, 1, 1 - alpha, 1 - alpha, 0]), 5)
    found = phyloweave.optimality(metric, np.full((5, 5), 0.04) * (1 - np.eye(5)))
    assert found["distance"] == pytest.approx(2 * (1 - alpha) / math.sqrt(3))
    assert found["standard_errors"] == pytest.approx(found["distance"] / 0.2)
    assert nj_topology(metric + 0.99 * found["change"].values) == nj_topology(metric)
    assert nj_topology(metric + 1.01 * found["change"].values) != nj_topology(metric)


def test_the_best_tree_by_enumeration_and_by_spr():
    vectors, verdicts = phyloweave.bme_vectors(7).values, set()
    for row in abs(np.random.default_rng(0).standard_normal((20, 21))):
        found = phyloweave.optimality(square(row, 7))
        assert found["best_length"] == pytest.approx((vectors @ row).min())
        verdicts.add((found["search"], found["nj_is_best"], found["splits_differing"] > 0))
    assert verdicts == {("exact", True, False), ("exact", False, True)}
    for n, search in ((10, "exact"), (11, "spr"), (40, "spr")):
        found = phyloweave.optimality(distance := noisy_matrix(np.random.default_rng(3), n, 0.5))
        assert (found["search"], found["nj_length"] >= found["best_length"]) == (search, True)
        for which in ("nj", "best"):
            length = phyloweave.bme_length(found[f"{which}_tree"], distance)
            assert length == pytest.approx(found[f"{which}_length"])
    assert not found["nj_is_best"]


@pytest.mark.parametrize("value", [0, 1])
def test_a_matrix_of_ties_is_on_a_facet(value):
    found = phyloweave.optimality(value * (1 - np.eye(6)))
    assert (found["distance"], found["nj_is_best"]) == (0, True)


def test_the_commands(cli, run, genes, tmp_path):
    out = run(genes).out
    files = out / "supermatrix.phy", "--variance", out / "variances.phy"
    found, words = json.loads(cli("optimality", *files, "--json").stdout), cli("optimality", *files)
    assert found["nj_tree"] == cli("tree", files[0], "--method", "nj").stdout.strip()
    assert "exact, by enumerating" in words.stdout
    assert f"{found['standard_errors']:.3g} standard errors" in words.stdout
    assert "100.00% +- 0.00" in cli("geometry", "--taxa", 4, "--samples", 1000).stdout
    for text, cause in (
        ("4\na\nb 1\nc 1 -99\nd 1 1 1\n", "has no distance from b to c"),
        ("3\na\nb 1\nc 1 1\n", "has 3 taxa, and this needs 4 to 2,000"),
    ):
        (tmp_path / "matrix").write_text(text)
        done = cli("optimality", tmp_path / "matrix")
        assert (done.returncode, cause in done.stderr) == (2, True)
    assert cli("geometry", "--taxa", 9).returncode == cli("geometry").returncode == 2
