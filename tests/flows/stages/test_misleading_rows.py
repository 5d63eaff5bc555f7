"""Rows that are read correctly, but are not what they seem."""

import numpy as np
import pytest

from phyloweave.core.families.isoforms import isoforms_by_label, isoforms_by_sequence
from phyloweave.core.sequences.alignment import Alignment, align_rows, encode
from phyloweave.core.sequences.padding import padding
from phyloweave.core.trees.tree import Tree
from tests.helpers import needs_kalign
from tests.naive.trees import robinson_foulds
from tests.synthetic import evolve, fasta, random_tree

TAXA = [f"t{k}" for k in range(7)]


@pytest.fixture
def proteins():
    """Four genes on one tree."""
    random = np.random.default_rng(1)
    tree = random_tree(random, len(TAXA), 0.05)
    return [evolve(random, tree, 200, protein=True) for _ in range(4)]


@pytest.fixture
def written(tmp_path):
    def write(genes, labels=lambda _: TAXA):
        (tmp_path / "in").mkdir(exist_ok=True)
        for k, rows in enumerate(genes):
            (tmp_path / "in" / f"g{k}.fa").write_text(fasta(labels(k), rows))
        return tmp_path / "in"

    return write


def test_shared_padding_joins_no_taxa(run, proteins, written):
    sound = run(written(proteins))
    for rows in proteins:
        rows[[0, 4], 60:120] = ord("N")
    done = run(written(proteins))
    assert robinson_foulds(done.newick, sound.newick) == 0
    assert "but padding: t0, t4" in done.stderr
    assert "g0\tt4\t61\t120\tpadding" in (done.out / "masked.tsv").read_text()


def test_true_runs_of_asparagine_stay():
    rows = ["MKLNNNNNNNNNNNEF", "MKLNNNSNNNTSNNEF", "MKL-----------EF", "MKLSNTN--NGSSDEF"]
    assert padding(encode(align_rows("abcd", rows).characters).codes) == []


def test_isoforms_are_no_duplications(run, proteins, written):
    spliced = [np.vstack([rows, rows[:2]]) for rows in proteins]
    for rows in spliced:
        rows[-1, 50:90] = ord("-")
        rows[-2, 170:] = rows[-2, :30]  # another last exon
        rows[-2, -1] = ord("-")
    folder = written(spliced, lambda g: [f"{t}@{g}.{k}" for k, t in enumerate(TAXA + TAXA[:2])])
    done = run(folder, "--taxon-pattern", "^(.*)@", "--paralogs", "split")
    assert (done.record["copies"]["isoforms"], done.record["duplications"]["total"]) == (8, 0)
    assert done.newick == run(written(proteins)).newick


def test_a_young_paralog_is_no_isoform(proteins):
    rows = proteins[0][[0, 0]]
    rows[1, 100] = ord("W") if rows[0, 100] != ord("W") else ord("C")
    assert not isoforms_by_sequence("aa", Alignment(["x", "y"], rows)).any()


def test_isoforms_by_their_labels():
    labels = ["g1.t2", "g1.t1", "g2.t1", "DN1_c0_g1_i1.p1", "DN1_c0_g1_i3.p1", "DN1_c0_g2_i1"]
    assert isoforms_by_label("aaaaaa", labels).tolist() == [1, 0, 0, 0, 1, 0]


@pytest.mark.parametrize("are_paralogs", [True, False])
def test_two_copies_in_every_species(run_default, written, are_paralogs):
    """Individuals need not be each other's closest relatives either: here they are at random."""
    random, n = np.random.default_rng(2), len(TAXA)
    tree = random_tree(random, n)
    if are_paralogs:
        inner = len(tree.parent) - n
        first, second = tree.parent + n, tree.parent + n + inner
        first[-1] = second[-1] = 2 * len(tree.parent)
        parent = np.concatenate([first[:n], second[:n], first[n:], second[n:], [-1]])
        length = np.concatenate([*[tree.length[:n]] * 2, *[[*tree.length[n:-1], 0.1]] * 2, [0]])
        genes = [evolve(random, Tree(parent, length, 2 * n), 300) for _ in range(4)]
    else:
        genes = [evolve(random, random_tree(random, 2 * n), 300) for _ in range(4)]
    folder = written(genes, lambda _: [f"{t}__{copy}" for copy in "01" for t in TAXA])
    options = ("--taxon-pattern", "^(.*)__", "--analysis", "coalescent", "--bootstrap", 0)
    record = run_default(folder, *options).record
    assert record["copies"]["taken_as"] == ("paralogs" if are_paralogs else "individuals")
    assert not are_paralogs or record["duplications"]["total"] == 4


def test_proteins_of_informative_sites_get_constant_ones(run_default, proteins, written):
    def is_informative(column):
        return (np.unique(column, return_counts=True)[1] > 1).sum() > 1

    kept = [rows[:, list(map(is_informative, rows.T))] for rows in proteins]
    done = run_default(written(kept), "--bootstrap", 0, "--site-profiles", "none")
    assert "only informative sites are kept" in done.stderr
    assert "constant sites added" in done.record["length_units"]["concatenation"]


@needs_kalign
def test_a_gap_among_unaligned_sequences(run, proteins, written):
    genes = [[row[k:].copy() for k, row in enumerate(rows)] for rows in proteins]
    genes[0][2][20:30] = ord("-")
    assert "t2 has '-' at site 21" in run(written(genes), expect=2).stderr
    done = run(written(genes), "--aligner", "kalign")
    assert robinson_foulds(done.newick, run(written(proteins)).newick) == 0
