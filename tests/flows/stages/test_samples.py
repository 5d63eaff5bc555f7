"""Poor samples, and hybrids, in whole runs."""

import csv

import numpy as np
import pytest

import phyloweave
from phyloweave.core.trees.splits import members
from phyloweave.core.trees.tree import path_lengths
from phyloweave.storage.formats.newick import read_newick, write_newick
from tests.helpers import as_fasta, write_genes
from tests.naive.trees import robinson_foulds
from tests.networks import network
from tests.synthetic import evolve, random_tree

NAMES = [f"t{taxon:02}" for taxon in range(12)]
QUICK = ("--analysis", "coalescent", "--bootstrap", 30)


def rows_of(done, name):
    with (done.out / f"{name}.tsv").open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def flaws(done):
    return {taxon: row["flaw"] for taxon, row in done.table("taxa").items() if row["flaw"]}


def as_folder(genes, folder, names=NAMES):
    texts = ({k: row.tobytes().decode() for k, row in zip(names, g, strict=True)} for g in genes)
    write_genes({f"g{number:03}": rows for number, rows in enumerate(texts)}, folder)
    return folder


@pytest.fixture
def sound():
    """A tree, and 60 genes of it."""
    random = np.random.default_rng(5)
    tree = random_tree(random, len(NAMES), 0.015)
    return write_newick(tree, NAMES), [evolve(random, tree, 400) for _ in range(60)]


def farthest_from(taxon, genes):
    return int(sum((gene != gene[taxon]).sum(1) for gene in genes).argmax())


def test_sound_samples_are_left_alone(run_default, sound, tmp_path):
    done = run_default(as_folder(sound[1], tmp_path / "genes"), *QUICK)
    assert flaws(done) == {}
    assert done.record["samples"]["masked_share"] < 0.002
    assert "none stands out" in done.stderr


def test_flawed_samples_are_named_masked_and_no_gene_flow(run_default, sound, tmp_path):
    (true, genes), random = sound, np.random.default_rng(0)
    source = farthest_from(0, genes)
    short, chimeric = [taxon for taxon in range(1, 12) if taxon != source][:2]
    for number, gene in enumerate(genes):
        gene[short, : 250 + number] = ord("-")
        if number % 5 == 0:
            gene[0] = gene[source]
        if number % 6 == 1:
            gene[chimeric, 100:160] = random.choice(list(b"ACGT"), 60)
    folder = as_folder(genes, tmp_path / "genes")
    done = run_default(folder, *QUICK, "--export", "alignments")
    wanted = {0: "contaminated", short: "fragmentary", chimeric: "foreign_stretches"}
    assert flaws(done) == {NAMES[taxon]: flaw for taxon, flaw in wanted.items()}
    assert done.table("taxa")["t00"]["contaminant"] == NAMES[source]
    masked = rows_of(done, "masked")
    copies = [row["gene"] for row in masked if row["reason"] == "contaminated"]
    assert copies == [f"g{number:03}" for number in range(0, 60, 5)]
    spans = [(int(r["start"]), int(r["end"])) for r in masked if r["taxon"] == NAMES[chimeric]]
    np.testing.assert_allclose(spans, [(101, 160)] * 10, atol=12)
    assert ">t00" not in (done.out / "export/alignments/g000.fasta").read_text()
    assert "-" * 40 in (done.out / "export/alignments/g001.fasta").read_text()
    assert (robinson_foulds(done.newick, true), rows_of(done, "gene_flow")) == (0, [])
    for text in (done.stderr, (done.out / "report.html").read_text()):
        assert f"t00 (12 genes of {NAMES[source]})" in text
    again = run_default("--config", done.out / "run.json")
    assert again.all_files() == done.all_files()

    kept = run_default(folder, *QUICK, "--clean", "none")
    assert (rows_of(kept, "masked"), rows_of(kept, "outliers")) == ([], [])
    assert flaws(kept) == {NAMES[short]: "fragmentary"}


def test_a_second_sample_or_a_first_generation_hybrid_is_no_contamination(run, sound, tmp_path):
    genes = sound[1]
    far = farthest_from(0, genes)
    twin, hybrid = [taxon for taxon in range(1, 12) if taxon != far][:2]
    for number, gene in enumerate(genes):
        gene[twin], gene[hybrid] = gene[0], gene[(0, far)[number % 2]]
    done = run(as_folder(genes, tmp_path / "genes"))
    assert "contaminated" not in (done.out / "masked.tsv").read_text() + str(flaws(done))


def test_taxa_without_a_place_cost_the_other_branches_nothing(run_default, sound, tmp_path):
    folder = as_folder(sound[1], tmp_path / "genes")
    alone = run_default(folder, "--bootstrap", 30)
    random, strays = np.random.default_rng(0), ["u", "v", "w"]
    rows = evolve(random, random_tree(random, 4, 0.05), 400)
    texts = {k: row.tobytes().decode() for k, row in zip(["t03", *strays], rows, strict=True)}
    (folder / "lone.fasta").write_text(as_fasta(texts))
    done = run_default(folder, "--bootstrap", 30)
    assert flaws(done) == dict.fromkeys(strays, "unplaced")
    assert done.record["verdicts"]["supported"] == alone.record["verdicts"]["supported"] == 9
    assert done.record["disputed_branches"] == 0
    supported = [row for row in rows_of(done, "branches") if row["verdict"] == "supported"]
    assert {row["found_by"] for row in supported} == {"distance,coalescent,concatenation"}
    assert "judged without them" in done.stderr
    for figure in ((done.out / "species.svg").read_text(), phyloweave.draw(done.out).svg):
        assert figure.count(" ?<") == 3
        assert "has no one place" in figure


@pytest.mark.parametrize("swapped", [False, True])
def test_merged_samples_that_do_not_group_together_are_named(run, sound, tmp_path, swapped):
    genes = [np.repeat(gene[:6], 3, axis=0) for gene in sound[1][:10]]
    samples = [f"s{number:02}" for number in range(18)]
    species = {sample: NAMES[number // 3] for number, sample in enumerate(samples)}
    species["s00"] = "t04" if swapped else "t00"
    (tmp_path / "map.tsv").write_text("".join(f"{k}\t{v}\n" for k, v in species.items()))
    done = run(as_folder(genes, tmp_path / "genes", samples), "--taxon-map", tmp_path / "map.tsv")
    assert done.record["samples"]["merged_species"] == 6
    assert done.record["samples"]["scattered"] == ({"t04": ["s00"]} if swapped else {})
    assert ("do not group together: t04 (s00)" in done.stderr) == swapped


def test_crossed_sequences_stay_and_spoiled_ones_go_at_any_number_of_genes(
    run_default, sound, tmp_path
):
    genes, random = sound[1][:30], np.random.default_rng(1)
    donor = farthest_from(0, genes)
    victim = 1 + (donor == 1)

    def mutated(row, share):
        return np.where(random.random(len(row)) < share, random.choice(row, len(row)), row)

    for gene in genes[:5]:
        gene[0] = mutated(gene[donor], 0.02)
    genes[9][victim] = mutated(genes[9][victim], 0.3)
    done = run_default(as_folder(genes, tmp_path / "genes"), *QUICK, "--gene-trees")
    kinds = {(row["taxon"], row["kind"]) for row in rows_of(done, "outliers")}
    assert kinds == {("t00", "crossed"), (NAMES[victim], "spoiled")}
    trees = done.text("gene_trees").splitlines()
    assert all("t00" in tree for tree in trees)
    assert [NAMES[victim] in tree for tree in trees].count(False) == 1


@pytest.fixture(scope="module")
def crossed(tmp_path_factory):
    """A file of gene trees; its hybrid, and the donor."""
    made = next(
        each
        for each in (network(seed, (0.3,), n=12, genes=300) for seed in range(50))
        if each.events[0][0].bit_count() == each.events[0][1].bit_count() == 1
    )
    file = tmp_path_factory.mktemp("crossed") / "trees.nwk"
    file.write_text("\n".join(write_newick(tree, NAMES) for tree in made.genes))
    hybrid, donor = (NAMES[members(end)[0]] for end in made.events[0])
    return file, hybrid, donor


@pytest.mark.parametrize(
    ("diameter", "rates", "support", "cause"),
    [
        (3, 0, None, None),  # Sisters of one length show that these are times.
        (0.1, 0.3, None, None),
        (1.2, 0.3, 100, None),
        (1.2, 0.3, None, "have no supports"),
        (3, 0.3, 100, "too far apart"),
    ],
)
def test_the_lengths_of_given_trees_can_rule_out_gene_flow(
    run_default, crossed, tmp_path, diameter, rates, support, cause
):
    names, trees, *_ = zip(*read_newick(crossed[0].read_text()), strict=True)
    random, scale = np.random.default_rng(0), diameter / path_lengths(trees[0]).max()
    lines = (
        write_newick(
            tree._replace(
                length=scale * tree.length * random.lognormal(0, rates, len(tree.length))
            ),
            own,
            support and np.full(len(tree.length), support),
        )
        for tree, own in zip(trees, names, strict=True)
    )
    (tmp_path / "trees").write_text("\n".join(lines))
    record = run_default(tmp_path / "trees", "--bootstrap", 0).record
    assert bool(record["gene_flow"]) == (cause is None)
    assert cause is None or cause in record["other_signals"][0]["cause"]


def test_a_suspected_hybrid_is_tested(run_default, crossed):
    file, hybrid, donor = crossed
    plain = run_default(file, "--bootstrap", 0)
    event = rows_of(plain, "gene_flow")[0]
    assert (event["recipient"], event["direction"], event["readings"]) == (hybrid, "known", "")
    assert float(event["lower"]) < 0.3 < float(event["upper"])
    assert len(set(event["genes"].split(",")) & plain.table("genes").keys()) == 5
    assert "the root was taken to be the midpoint" in plain.stderr
    taxa, distance = plain.matrix
    sister = [taxa[t] for t in np.argsort(distance[taxa.index(hybrid)]) if taxa[t] != donor][1]
    trios = (f"{hybrid},{donor},{sister}", f"{sister},{hybrid},{donor}")
    done = run_default(file, "--bootstrap", 0, "--hybrid", trios[0], "--hybrid", trios[1])
    true, false = rows_of(done, "hybrid_tests")
    assert [true[k] for k in ("hybrid", "parent", "donor")] == [hybrid, sister, donor]
    assert float(true["lower"]) < 0.3 < float(true["upper"])
    assert (true["beats_no_flow"], true["beats_rivals"], false["beats_rivals"]) == (
        "True",
        "True",
        "False",
    )
    assert "which beats no flow and every other reading" in done.stderr
    trios = [tuple(trio.split(",")) for trio in trios]
    store = phyloweave.run(file, done.out, bootstrap=0, hybrid=trios, direct=True)
    assert store.record["nothing_new"]
    assert store.hybrid_tests["hybrid"].values.tolist() == [hybrid, sister]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("t01,t02",), "needs three taxa"),
        (("t01,t02,t02",), "needs three taxa"),
        (("t01,t02,t3",), "t3 is not among the taxa"),
        (("t01,t02,t03", "--analysis", "distance"), "needs the genes' trees"),
    ],
)
def test_a_hybrid_that_cannot_be_tested_is_refused(run_default, crossed, options, message):
    assert message in run_default(crossed[0], "--hybrid", *options, expect=2).stderr


def test_the_outgroup_is_never_a_recipient(run_default, crossed):
    file, hybrid, _ = crossed
    done = run_default(file, "--bootstrap", 0, "--outgroup", hybrid)
    assert not [row for row in rows_of(done, "gene_flow") if hybrid in row["recipient"]]
    assert hybrid in done.record["other_signals"][0]["looks_like"]
    assert "is more likely due to" in (done.out / "report.html").read_text()
