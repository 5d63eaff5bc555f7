"""Rotated circles and inverted stretches, before aligning and in an alignment."""

import numpy as np
import pytest

from phyloweave.core.sequences.alignment import encode
from phyloweave.core.sequences.collinear import inverted_stretches, rearranged, rearrangements
from phyloweave.core.sequences.genetic_codes import reverse_complement
from tests.helpers import needs_kalign
from tests.naive.trees import robinson_foulds
from tests.synthetic import evolve, fasta, random_tree


def related(sites, rows=7, branch=0.015, seed=0):
    random = np.random.default_rng(seed)
    return evolve(random, random_tree(random, rows, branch), sites)


def inverted(row, first, end):
    return np.concatenate([row[:first], reverse_complement(row[first:end]), row[end:]])


def mended(rows):
    found = rearrangements(rows)
    return {k: rearranged(rows[k], pieces) for k, pieces in found.items()}


def share_in_place(row, truth):
    """Of its stretches of 20 bases, those that the truth has within 80 bases of there."""
    near = [
        row[at : at + 20].tobytes() in truth[max(at - 80, 0) : at + 100].tobytes()
        for at in range(0, len(row), 20)
    ]
    return np.mean(near)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("spoiled", [(2, 5), (0, 1, 2)])
def test_the_minority_is_put_in_the_order_of_the_rest(seed, spoiled):
    truth = related(6000, seed=seed)
    ways = [
        lambda row: np.roll(row, 2500),
        lambda row: inverted(row, 1000, 1600),
        lambda row: np.roll(inverted(row, 3000, 5000), 2000),
        lambda row: np.concatenate([row[:1000], row[4000:5000], row[1000:4000], row[5000:]]),
    ]
    found = mended([ways[seed](row) if k in spoiled else row for k, row in enumerate(truth)])
    assert tuple(found) == spoiled
    assert all(share_in_place(row, truth[k]) > 0.93 for k, row in found.items())


def test_a_plastome_with_its_small_region_turned_between_the_repeats():
    rows = related(9000)
    large, repeat, small = rows[:, :5000], rows[:, 5000:7500], rows[:, 7500:]
    truth = np.hstack([large, repeat, small, reverse_complement(repeat)])
    found = mended([*truth[:6], inverted(truth[6], 7500, 9000)])
    assert list(found) == [6]
    assert share_in_place(found[6], truth[6]) > 0.98


def test_deletions_repeats_fragments_and_strangers_are_left_alone():
    rows = list(related(3000, branch=0.04))
    rows[1] = np.delete(rows[1], range(500, 1500))
    rows[2] = np.concatenate([rows[2][:900], rows[2][600:2700]])
    rows[3], rows[4], rows[5] = rows[3][2000:2400], related(2900, seed=1)[0], rows[5][:5]
    assert rearrangements(rows) == {}


def test_an_inverted_stretch_in_an_alignment():
    rows = related(2000)
    assert inverted_stretches(rows, encode(rows).codes) == []
    for k in (0, 3):
        rows[k] = inverted(rows[k], 700, 1100)
    found = inverted_stretches(rows, encode(rows).codes)
    assert [stretch.row for stretch in found] == [0, 3]
    assert np.allclose([stretch[1:] for stretch in found], (700, 1100), atol=40)


@needs_kalign
@pytest.mark.parametrize(
    ("options", "said"), [((), "on the other strand: t0, t3"), (("--aligner", "kalign"), "t3 (")]
)
def test_a_shared_inversion_joins_no_taxa(run, tmp_path, options, said):
    rows, names, file = related(2000, seed=3), [f"t{k}" for k in range(7)], tmp_path / "a.fa"
    file.write_text(fasta(names, rows))
    sound = run(file)
    for k in (0, 3):
        rows[k] = inverted(rows[k], 700, 1100)
    file.write_text(fasta(names, rows))
    done = run(file, *options)
    assert robinson_foulds(done.newick, sound.newick) == 0
    assert said in done.stderr
