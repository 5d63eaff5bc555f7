"""Masking, subdividing, and estimating the gamma shape."""

from itertools import combinations

import numpy as np
import pytest

import phyloweave
from phyloweave.core.distances import gamma_shape, subdivision
from phyloweave.core.options import MaskOptions
from phyloweave.core.sequences.alignment import align_rows, encode
from tests.helpers import as_fasta
from tests.naive import masking as naive
from tests.naive.evolution import edges_of, paths_from
from tests.synthetic import random_tree


def gene(**settings):
    made = phyloweave.simulate(**{"genes": 1, "deletion": 0, "diameter": 0.6} | settings)
    return made.genes["gene_1"]


def encoded(rows):
    return encode(align_rows(list(rows), list(rows.values())).characters)


def dirty(seed, model):
    rows = gene(taxa=9, sites=70, gaps=0.35, gamma=0.5, diameter=3, model=model, seed=seed)
    return rows | {"backwards": rows["taxon_1"][::-1], "absent": "-" * 70}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("model", ["k2p", "jtt"])
@pytest.mark.parametrize("options", [MaskOptions(), MaskOptions(0.31, 1.501, 3, 0.7, 1.01)])
def test_reap_matches_its_definition(model, seed, options, monkeypatch):
    monkeypatch.setattr("phyloweave.core.sequences.masking._CELLS_AT_ONCE", 300)
    rows = dirty(seed, model)
    expected = naive.reap(rows, model == "jtt", *options)
    settings = {f"reap_{name}": value for name, value in options._asdict().items()}
    assert phyloweave.mask(rows, **settings) == expected
    assert 0 < len(next(iter(expected.values()))) < 70
    masked = phyloweave.distances(rows, gaps="reap", model="p", min_sites=1, **settings)
    kept = masked.sel(taxon=list(expected), other_taxon=list(expected))
    np.testing.assert_array_equal(kept, phyloweave.distances(expected, model="p", min_sites=1))
    assert masked.notnull().sum() == kept.notnull().sum() + len(rows) - len(expected)


def test_the_mask_command(cli, tmp_path):
    rows, path = dirty(1, "jtt"), tmp_path / "gene.fasta"
    path.write_text(as_fasta({name: row.lower() for name, row in rows.items()}))
    done, expected = cli("mask", path), phyloweave.mask(rows)
    assert done.stdout == as_fasta(expected).lower()
    assert f"Kept {len(expected)} of 11 sequences" in done.stderr
    assert (
        "masking leaves 0 of its 70 columns" in cli("mask", path, "--reap-column-score", 99).stderr
    )
    assert (
        "at least three taxa"
        in cli("tree", path, "--gaps", "reap", "--reap-column-score", 99).stderr
    )
    path.write_text("(a,b,c);")
    assert "gene.fasta: is not an alignment" in cli("mask", path).stderr


def test_sia_finds_the_parts_and_corrects_for_their_rates():
    """Two ends of very different rates. Some sequences have both, and some only one."""
    slow, fast = (gene(taxa=9, sites=20_000, diameter=0.2, rates=rate) for rate in (0.5, 2.5))
    names, gap = list(slow), "-" * 20_000
    rows = {
        t: (gap if i < 2 else slow[t]) + (gap if i > 6 else fast[t]) for i, t in enumerate(names)
    }
    parts = subdivision.subalignments(encoded(rows), 30)
    assert sorted((r.tolist(), c.min() >= 20_000) for r, c in parts) == [
        ([*range(7)], True),
        ([*range(2, 9)], False),
    ]
    truth = phyloweave.distances(fast, model="k2p").values
    ratios = {}
    for gaps in ("sia", "none"):
        found = phyloweave.distances(rows, model="k2p", gaps=gaps)
        far = (truth > 0.15) & (found.shared_sites.values > 1)
        ratios[gaps] = np.std(np.log(found.values[far] / truth[far]))
        assert np.isnan(found.values).any() == (gaps == "none")
    assert ratios["sia"] < 0.06 < 0.4 < ratios["none"]


def test_sia_on_a_complete_alignment_and_on_one_with_no_clique():
    rows = gene(taxa=7, sites=300, diameter=0.2)
    np.testing.assert_allclose(
        phyloweave.distances(rows, model="k2p", gaps="sia"), phyloweave.distances(rows, model="k2p")
    )
    apart = {
        t: "-" * 40 * i + row[:40] + "-" * 40 * (6 - i) for i, (t, row) in enumerate(rows.items())
    }
    assert phyloweave.distances(apart, gaps="sia").isnull().sum() == 7 * 6


def test_the_cliques_are_bounded():
    """Each sequence overlaps all but its own two partners, which gives 3^20 maximal cliques."""
    pairs = [(a, b) for a, b in combinations(range(60), 2) if a // 3 != b // 3]
    filled = np.array([[row in pair for pair in pairs] for row in range(60)])
    cliques = subdivision._cliques(filled, 1)
    assert cliques.shape == (subdivision.MOST_CLIQUES, 60)
    assert (cliques.reshape(-1, 20, 3).sum(2) == 1).all()


@pytest.mark.parametrize("n", [4, 5, 12, 31])
def test_the_pairs_share_no_branch(n):
    tree = random_tree(np.random.default_rng(n), n)
    pairs = gamma_shape._separate_pairs(tree.parent).tolist()
    used = [edge for a, b in pairs for edge in paths_from(edges_of(tree), a)[b]]
    assert (len(pairs), len(used)) == (n // 2, len(set(used)))


def test_the_coincidence_is_a_sum_over_pairs_of_pairs():
    codes, pairs = encoded(gene(taxa=8, sites=50, gaps=0.3)).codes, np.arange(8).reshape(4, 2)
    known = [(codes[a] < 4) & (codes[b] < 4) for a, b in pairs]
    differ = [codes[a] != codes[b] for a, b in pairs]
    p = [(x & k).sum() / max(k.sum(), 1) for x, k in zip(differ, known, strict=True)]
    observed = variance = 0
    for i, j in combinations(range(4), 2):
        both = known[i] & known[j]
        observed += 2 * ((differ[i] - p[i]) * (differ[j] - p[j]))[both].sum()
        variance += 4 * both.sum() * p[i] * (1 - p[i]) * p[j] * (1 - p[j])
    found = gamma_shape._coincidence(codes, 4, pairs)
    np.testing.assert_array_equal(found[0], known)
    assert [*found[1], *found[2:]] == pytest.approx([*p, observed, variance])


@pytest.mark.parametrize("model", ["jc69", "poisson"])
@pytest.mark.parametrize(("gamma", "found"), [(None, None), (0.2, 0.5), (0.85, 0.7), (2.8, 2)])
def test_the_estimated_shape(model, gamma, found):
    rows = gene(taxa=90, sites=5000, diameter=2, model=model, gamma=gamma, gaps=0.2)
    assert phyloweave.distances(rows).attrs.get("gamma") == found
    assert "gamma" not in phyloweave.distances(rows, model=model).attrs
