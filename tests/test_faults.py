"""Small inputs modelled on public reports about similar tools, kept outside the repository."""

import re

import pytest

from tests.helpers import DATA, needs_kalign
from tests.naive.trees import leaves_under, parse, robinson_foulds, splits_of_newick

FAULTS = DATA.with_name("faults")
pytestmark = pytest.mark.skipif(not FAULTS.is_dir(), reason="the examples are absent")
CHERRIES = [
    ("Homo_sapiens", "Pan_paniscus"),
    ("Mus_musculus", "Rattus_rattus"),
    ("Bos_taurus", "Ovis_aries"),
]


@pytest.mark.parametrize(
    ("case", "arguments", "genes"),
    [
        ("astral-map", "in --taxon-map map.txt", 5),
        pytest.param("busco-layout", "in", 5, marks=needs_kalign),
        ("counted-twice", "trimmed", 10),
        ("counted-twice", "concat", 10),
        ("empty-record", "in", 6),
        ("iqtree-file-charsets", "in --partitions p.nex", 6),
        ("map-third-column", "in --taxon-map map.txt", 5),
        ("mrbayes-partition", "in --partitions p.txt", 6),
        ("pir", "in", 5),
        ("saturated-groups", "in", 1),
        ("saturated-outgroup", "in --outgroup Anas_acuta", 1),
        ("xmfa", "in", 6),
        ("zero-supports", "in", 6),
    ],
)
def test_the_right_tree(run_default, monkeypatch, case, arguments, genes):
    monkeypatch.chdir(FAULTS / case)
    done = run_default(*arguments.split())
    taxa, splits = frozenset(done.matrix[0]), splits_of_newick(done.newick)
    assert (len(taxa), done.record["genes_used"]) == (8, genes)
    if case == "counted-twice":
        assert done.files() == run_default("once").files()
    else:
        assert all(set(splits) & {frozenset(pair), taxa - set(pair)} for pair in CHERRIES)


@pytest.mark.parametrize(
    ("case", "arguments", "code", "said"),
    [
        ("binary-phylip-message", "b.phy", 2, "only DNA and protein are read"),
        ("map-empty-cell-message", "genes --taxon-map map.csv", 2, "no species for S_A1"),
        ("map-cp1251", "trees.nwk --taxon-map map.csv", 0, "its encoding was guessed"),
        ("saturated-groups", "in --model tn93", 2, "saturated.*--model p"),
        ("similarity-triangle", "in", 0, "are these similarities"),
        ("suggested-pattern-splits", "in --taxon-pattern ^([^_]+_[^_]+_[^_]+)_", 0, "gives 8 taxa"),
        ("unaligned-equal-length", "in", 0, "saturated. They look unaligned"),
        ("xlsx-map", "in --taxon-map m.xlsx", 2, "spreadsheet.*CSV"),
    ],
)
def test_the_cause_is_named(run_default, monkeypatch, case, arguments, code, said):
    monkeypatch.chdir(FAULTS / case)
    assert re.search(said, run_default(*arguments.split(), expect=code).stderr, re.DOTALL)


@pytest.mark.parametrize(
    "case", ["paralog-suffixes", "suggested-pattern-captus", "suggested-pattern-splits"]
)
def test_the_suggestion_gives_the_species(run, case):
    pattern = re.search(r"--taxon-pattern '(.*?)'", run(FAULTS / case / "in", expect=None).stderr)[
        1
    ]
    taxa = run(FAULTS / case / "in", "--taxon-pattern", pattern).matrix[0]
    assert [taxon.count("_") for taxon in taxa] == [1] * 8


@pytest.mark.parametrize("folder", ["accessions", "shared"])
def test_congeners(run, folder):
    taxa = run(FAULTS / "congeners-merged" / folder).matrix[0]
    assert [len(taxon.split()) for taxon in taxa] == [2] * 8


def test_cyrillic_names_in_a_map(run, monkeypatch):
    monkeypatch.chdir(FAULTS / "map-cp1251")
    species = FAULTS.joinpath("map-cp1251", "map.csv").read_text("cp1251").splitlines()[1:]
    taxa = run("trees.nwk", "--taxon-map", "map.csv").table("taxa")
    assert set(taxa) == {line.split(",")[1] for line in species}


def test_a_repeated_outgroup(run):
    birds = ("--outgroup", "Gallus_gallus", "--outgroup", "Anas_acuta")
    root = parse(run(FAULTS / "outgroup-repeated" / "in", *birds).newick).seed_node
    assert set(birds[1::2]) in map(leaves_under, root.child_nodes())


def test_a_gene_with_copies_does_not_outvote_the_others(run_default):
    done = run_default(FAULTS / "copies-outvote" / "genes.nwk", "--taxon-pattern", "^([A-F])")
    rows = {row["taxa"]: row for row in done.table("branches").values()}
    assert float(rows["A,B"]["q1"]) == pytest.approx(10 / 11)


def test_codon_positions_are_not_genes(run_default, monkeypatch):
    monkeypatch.chdir(FAULTS / "codons-as-genes")
    genes = run_default("all.fasta", "--partitions", "parts.txt").table("genes")
    assert {k: row["substitution_model"].count("GTR") for k, row in genes.items()} == {
        "g1": 3,
        "g2": 3,
    }


@pytest.mark.parametrize(
    ("case", "source", "said"),
    [
        ("snp-only", "snps.fasta", "ascertainment correction"),
        ("reversed-pair-few-genes", "genes", "C and E in g1"),
    ],
)
def test_the_likelihood_takes_only_what_suits_it(run_default, case, source, said):
    done = run_default(FAULTS / case / source)
    assert robinson_foulds(done.newick, (FAULTS / case / "true.nwk").read_text()) == 0
    assert said in done.stderr
    assert "as fast as" not in done.stderr


def test_positions_coded_as_r_and_y(run_default, monkeypatch):
    monkeypatch.chdir(FAULTS / "ry-read-as-protein")
    chosen = run_default("c.fasta", "--partitions", "p.txt").record["chosen"]
    assert set(chosen["substitution_models"]) == {"GTR"}


@pytest.mark.parametrize(
    ("case", "arguments", "genes", "clade", "said"),
    [
        ("supports-in-comments", "mrbayes.nex", 10, "A,B", ""),
        ("supports-out-of-1000", "genes.nwk", 10, "A,B", "counts out of 1,000"),
        ("mrbayes-samples-as-genes", "trees", 5, "E,F", ""),
        ("map-na-merges", "genes --taxon-map map.csv", 3, "S_G1", "their labels: S_C1, S_G1"),
        (
            "constraint-underscores",
            "genes --taxon-map map.csv --constraint constraint.nwk",
            3,
            "'Acer rubrum','Carex nigra'",
            "",
        ),
        ("score-extra-taxa", "genes.nwk --score-tree tree.nwk", 3, "A,B", "pruned: X"),
        ("score-nan-lengths", "genes.nwk --score-tree tree.nwk", 3, "A,B", "such as -nan"),
        ("overlapping-partitions", "c.fasta --partitions parts.txt", 3, "A,B", "of atp6 to atp8"),
    ],
)
def test_ordinary_files_are_read_as_meant(
    run_default, monkeypatch, case, arguments, genes, clade, said
):
    monkeypatch.chdir(FAULTS / case)
    done = run_default(*arguments.split(), "--bootstrap", 10)
    assert (done.record["genes_used"], said in done.stderr) == (genes, True)
    assert any(clade in row["taxa"] for row in done.table("branches").values())


def test_a_copys_number_is_not_taken_for_the_taxon(run):
    said = run(FAULTS / "copy-number-pattern" / "genes", expect=2).stderr
    assert re.findall(r"Try --taxon-pattern '(.*?)'.*?gives (\d+) taxa", said) == [
        ("^([^@]+)@", "30")
    ]


def test_branches_that_no_gene_decides_get_no_high_support(run_default):
    done = run_default(FAULTS / "undecided-branches" / "genes")
    rows = [
        row for k in ("coalescent", "concatenation", "distance") for row in done.table(k).values()
    ]
    assert 0 <= max(float(row["bootstrap"]) for row in rows if row["decisive_genes"] == "0") < 70


def test_a_constraint_is_blamed_for_its_own_conflict(run_default, monkeypatch):
    monkeypatch.chdir(FAULTS / "constraint-blames-genes")
    done = run_default("genes", "--constraint", "constraint.nwk")
    assert done.record["rule"] == run_default("genes").record["rule"]
    assert "the --constraint conflicts with the genes" in done.stderr


COPIES = r"^(\S+?)(?:__\d+|\.main|\.\d+)?(?:\s|$)"


@needs_kalign
@pytest.mark.parametrize(
    ("case", "arguments", "said"),
    [
        ("nexus-excluded-sites", "genes", "NEXUS files exclude: 360"),
        ("rotated-circles", "mitogenomes.fa", "Apis (now starts at"),
        ("protein-padded-n", "genes", "padding: Alnus, Geum"),
        ("range-suffix", "genes", "8 taxa"),
        ("isoforms-as-duplications", "Results_Jan05", "23 isoforms left out"),
        ("protein-informative-only", "genes", "constant sites added"),
        ("numbered-gene-trees", "loci.trees --lengths none", ""),
        ("phyluce-one-file", "all-taxa-incomplete.fasta", "6 genes"),
        ("duplicated-as-individuals", f"genes --taxon-pattern {COPIES}", "Duplications  8,"),
        ("inverted-segment", "plastome.fasta", "Acer_rubrum (1404 to 1701 inverted)"),
        ("a2m-inserts", "genes", "inserted residues left out"),
    ],
)
def test_the_true_tree(run_default, monkeypatch, case, arguments, said):
    monkeypatch.chdir(FAULTS / case)
    done = run_default(*arguments.split(), "--bootstrap", 0, "--site-profiles", "none")
    assert robinson_foulds(done.newick, (FAULTS / case / "true.nwk").read_text()) == 0
    assert said in done.stderr


@needs_kalign
@pytest.mark.parametrize(
    ("case", "arguments", "genes", "taxon", "said"),
    [
        ("busco-species-vanishes", "busco --paralogs split", None, "Carex_flava", "duplicated"),
        ("numbered-gene-trees", "loci.trees", None, None, "--lengths none"),
        ("hybpiper-supercontigs", "genes", 8, None, "the coding DNA, and not the supercontigs"),
        ("hybpiper-introns", "genes", 8, None, "each sample's introns, joined in order"),
        ("compleasm-genes-as-taxa", "compleasm", None, "Erica_vagans", "5 taxa"),
        ("orthofinder3-trees", "Results_Mar01 --use trees", 4, None, "8 taxa"),
        ("busco-lineage-folder", "busco", 3, "Dryas_alba", "4 taxa"),
        ("hybpiper-working-folder", "hp", 3, "Dryas_alba", "4 taxa"),
        (
            "orthofinder3-single-copy",
            "Results_Mar01/Single_Copy_Orthologue_Sequences",
            4,
            None,
            "8 taxa",
        ),
        ("captus-unaligned-gaps", "01_unaligned --aligner kalign", 3, "Acer_rubrum", "8 taxa"),
        ("exclude-taxa-csv", "trees.nwk --exclude-taxa exclude.csv", None, None, "Geum_rivale"),
    ],
)
def test_a_pipelines_files(run, monkeypatch, case, arguments, genes, taxon, said):
    monkeypatch.chdir(FAULTS / case)
    done = run(*arguments.split())
    assert genes in (None, done.record["genes_used"])
    assert taxon in (None, *done.matrix[0])
    assert said in done.stderr


def test_raxmls_trees_with_supports(run):
    files = run(FAULTS / "raxml-supports" / "trees").table("genes")
    assert {row["status"] for name, row in files.items() if "bestTree" in name} == {"ignored"}
    assert sum(row["status"] == "used" for row in files.values()) == 6


@pytest.mark.parametrize(
    ("case", "arguments", "shown", "not_shown"),
    [
        ("draw-genus-dropped", "tree.nwk --names names.tsv", ">Acer rubrum<", ">rubrum<"),
        ("draw-r-row-numbers", "tree.nwk --names names.tsv", "Acer rubrum", ">1<"),
        ("draw-colours-as-groups", "tree.nwk --groups colours.tsv", "#ff0000", ">red<"),
        ("draw-colours-as-groups", "tree.nwk --groups itol_strip.txt", "#7a2506", "DATASET"),
        ("draw-group-case", "tree.nwk --groups groups.csv", ">North<", "NORTH"),
        ("draw-gtdb-supports", "gtdb.tree", ">62<", "g__Beta"),
        ("draw-concordance-labels", "concord.cf.tree", "100/61.2/44.1", ">44.1<"),
        ("draw-missing-tip-lengths", "astral.tre", "no length given", "too short"),
    ],
)
def test_a_figure(cli, monkeypatch, tmp_path, case, arguments, shown, not_shown):
    monkeypatch.chdir(FAULTS / case)
    assert cli("draw", *arguments.split(), "--out", tmp_path / "o.svg").returncode == 0
    svg = (tmp_path / "o.svg").read_text()
    assert (shown in svg, not_shown in svg) == (True, False)


def test_a_network_is_not_drawn(cli, tmp_path):
    said = cli("draw", FAULTS / "draw-network" / "network.nwk", "--out", tmp_path / "o.svg").stderr
    assert "is a network, in which #H8 marks a hybrid" in said
