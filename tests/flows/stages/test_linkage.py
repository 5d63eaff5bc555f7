"""Linked genes and odd composition, in whole runs."""

import json

import numpy as np
import pytest

import phyloweave
from phyloweave.core.concatenation.recoded import recoded
from phyloweave.core.likelihood.patterns import site_patterns
from phyloweave.core.linkage.groups import disagreement
from phyloweave.core.linkage.names import hinted_loci
from phyloweave.core.trees.tree import Tree
from phyloweave.storage.formats.newick import write_newick
from tests.flows.stages.test_samples import rows_of
from tests.helpers import write_genes
from tests.naive.trees import robinson_foulds, splits_of_newick
from tests.networks import network
from tests.synthetic import evolve

NAMES = [f"t{taxon:02}" for taxon in range(16)]
PLASTID = ["rbcL", "matK", "ndhF", "psbA", "atpB", "rpoB", "rps4", "ycf1"]


def as_text(rows, names=NAMES):
    return {name: row.tobytes().decode() for name, row in zip(names, rows, strict=True)}


def alignments(trees, names, folder):
    random = np.random.default_rng(0)
    genes = zip(names, trees, strict=True)
    write_genes({name: as_text(evolve(random, tree, 800, 0.08)) for name, tree in genes}, folder)
    return folder


def loci(done):
    return {gene: row["locus"] for gene, row in done.table("genes").items() if row["locus"]}


@pytest.fixture(scope="module")
def sorted_genes():
    """Independent gene trees, under much lineage sorting."""
    return network(3, (), n=16, genes=120, units=3)


def test_linked_genes_are_found_and_count_once(run_default, sorted_genes, tmp_path):
    species, _, trees = sorted_genes
    true, plastid = write_newick(species, NAMES), write_newick(trees[0], NAMES)
    (file := tmp_path / "genes").write_text("\n".join(write_newick(t, NAMES) for t in trees[1:]))
    alone = run_default(file)
    assert loci(alone) == {}
    file.write_text(file.read_text() + f"\n{plastid}" * 60)
    repeats = ("--repeated-genes", "keep")
    done, naive = run_default(file, *repeats), run_default(file, *repeats, "--linked", "none")
    assert {f"genes_{number}" for number in range(120, 180)} <= loci(done).keys()
    assert len(loci(done)) < 66
    assert robinson_foulds(done.newick, alone.newick) < robinson_foulds(naive.newick, alone.newick)
    assert robinson_foulds(done.text("loci/linked_1"), plastid) == 0
    sure = (row["taxa"] for row in rows_of(done, "branches") if row["verdict"] == "supported")
    for side in (frozenset(cell.split(",")) for cell in sure):
        assert {side, frozenset(NAMES) - side} & splits_of_newick(true).keys()
    assert rows_of(done, "gene_flow") == []
    assert "Against the species tree, its tree groups" in (done.out / "report.html").read_text()
    assert "replicates of whole loci" in done.stderr
    assert not (run_default(file, *repeats, "--linked", "none", out=done.out).out / "loci").exists()


@pytest.mark.parametrize("seed", range(3))
def test_gene_flow_is_no_linkage(run_default, tmp_path, seed):
    trees = network(seed, (0.35,), n=16, genes=300, units=4).genes
    (tmp_path / "genes").write_text("\n".join(write_newick(tree, NAMES) for tree in trees))
    assert loci(run_default(tmp_path / "genes", "--bootstrap", 0)) == {}


def test_most_genes_agreeing_against_those_that_crossed_is_no_linkage(run_default, tmp_path):
    for seed in range(4):
        trees = network(seed, (0.3,), n=16, genes=90, units=30).genes
        (tmp_path / "genes").write_text("\n".join(write_newick(tree, NAMES) for tree in trees))
        assert loci(run_default(tmp_path / "genes", "--bootstrap", 0)) == {}


def test_names_are_a_hint_and_never_enough(run_default, sorted_genes, tmp_path):
    trees = sorted_genes.genes
    one = run_default(alignments([trees[0]] * 8, PLASTID, tmp_path / "one"), "--bootstrap", 20)
    assert loci(one) == dict.fromkeys(sorted(PLASTID), "plastid")
    assert (one.record["chosen"]["analysis"], one.record["site_replicates"]) == (
        "concatenation",
        20,
    )
    assert "need not be that of the species" in one.record["rule"]
    assert robinson_foulds(one.text("loci/plastid"), one.newick) == 0
    json.loads((one.out / "run.json").read_text(), parse_constant=pytest.fail)
    assert (
        loci(run_default(alignments(trees[:8], PLASTID, tmp_path / "many"), "--bootstrap", 0)) == {}
    )


def test_which_names_hint_at_a_locus():
    names = ["rpoB", "rplB", "rps2", "atpA", "COI", "12S_rRNA", "cytb.aln", "ITS1", "28S", "orbits"]
    assert hinted_loci(names) == {"mitochondrion": [4, 5, 6], "rDNA": [7, 8]}


def test_disagreement_against_the_pairs():
    votes = np.random.default_rng(0).random((5, 4, 3))
    pairs = [(a, b) for a in votes for b in votes if not np.array_equal(a, b)]
    agreeing, resolved = (
        sum(f(a, b) for a, b in pairs) for f in (np.vdot, lambda a, b: a.sum(1) @ b.sum(1))
    )
    assert disagreement(votes) == pytest.approx(1 - agreeing / resolved)


@pytest.mark.parametrize(
    "table",
    [
        "cp*\t../plastid\nnone\tx\n",
        "\ufeffLocus,Gene,Note\r\n../plastid,cp*,a\r\n,nuc1,b\r\nx,none,c\r\n",
    ],
)
def test_a_table_of_linked_genes(run_default, sorted_genes, tmp_path, table):
    trees, names = sorted_genes.genes, [f"{kind}{k}" for kind in ("cp", "nuc") for k in range(6)]
    genes = alignments([trees[0]] * 6 + trees[1:7], names, tmp_path / "genes")
    (file := tmp_path / "linked.txt").write_text(table)
    done = run_default(genes, "--linked", file, "--bootstrap", 20)
    assert loci(done) == dict.fromkeys(names[:6], "../plastid")
    assert done.record["independent_loci"] == 7
    assert "names some that are not in the input: none" in done.stderr
    (own,) = (done.out / "loci").iterdir()
    assert robinson_foulds(own.read_text(), write_newick(trees[0], NAMES)) < 0.2
    assert phyloweave.open_store(done.out).loci["newick"].item() == own.read_text().strip()
    file.write_text("nothing\tplastid\n")
    assert (
        "names none of the genes"
        in run_default(genes, "--linked", file, out=done.out, expect=2).stderr
    )
    assert "absent.tsv" in run_default(genes, "--linked", "absent.tsv", expect=2).stderr


@pytest.mark.parametrize(
    ("alphabet", "rows", "classes"),
    [("dna", b"AGRCNTAGYM-C", "000141001441"), ("protein", b"ASCYBXDKJVWZ", "001144223312")],
)
def test_recoding_keeps_every_site(alphabet, rows, classes):
    characters = np.frombuffer(rows, np.uint8).reshape(2, 6)
    found, model = recoded(site_patterns(characters, alphabet), 1.0)
    wanted = np.array(list(classes), int).reshape(2, 6)
    assert sorted(np.repeat(found.codes, found.counts, 1).T.tolist()) == sorted(wanted.T.tolist())
    assert model.frequency.sum() == pytest.approx(1)


@pytest.mark.parametrize("protein", [False, True])
def test_lineages_that_composition_joins_are_parted(run_default, tmp_path, protein):
    """In a and c, many residues drift to another of their class. The true tree has a with b."""
    random, names = np.random.default_rng(0), list("abcdef")
    tree = Tree(np.array([6, 6, 7, 8, 9, 9, 7, 8, 9, -1]), np.full(10, 0.1), 6)
    tree.length[6] = 0.015
    drift = bytes.maketrans(*((b"GSTELV", b"AAAKII") if protein else (b"AT", b"GC")))
    genes = {}
    for number in range(12):
        rows = evolve(random, tree, 1000, protein=protein)
        for row in rows[0], rows[2]:
            drifted = np.frombuffer(row.tobytes().translate(drift), np.uint8)
            np.copyto(row, drifted, where=random.random(1000) < 0.45)
        genes[f"g{number}"] = as_text(rows, names)
    write_genes(genes, tmp_path / "genes")
    done = run_default(tmp_path / "genes", "--site-profiles", "none", "--bootstrap", 20)
    assert "a,c" in {row["taxa"] for row in rows_of(done, "distance")}
    assert robinson_foulds(done.newick, write_newick(tree, names)) == 0
    verdicts = {row["taxa"]: row["verdict"] for row in rows_of(done, "branches")}
    assert (verdicts["a,b"], verdicts["e,f"]) == ("model_dependent", "supported")
    assert "1 gave way to a rival" in done.stderr
    assert rows_of(done, "gene_flow") == []
