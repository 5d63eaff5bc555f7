"""Public data sets, which are kept outside the repository."""

import csv
import tarfile

import pytest
import xarray as xr

import phyloweave
from phyloweave.storage.inputs.entries import scan
from phyloweave.storage.inputs.listing import Listed
from tests.helpers import DATA, needs_data, needs_kalign
from tests.naive.trees import parse, robinson_foulds

pytestmark = needs_data
STAG_MAP = DATA / "stag-fungi-multicopy" / "Fungi_SpeciesMap.txt"


@pytest.mark.parametrize(
    ("name", "options", "taxa", "genes", "most_rf"),
    [
        ("romalea-dna", [], 33, 1464, 0.17),
        ("romalea-dna-raw", [], 33, 1798, None),
        ("cynipoid-protein", [], 37, 5889, None),
        ("notothenioid-dna", [], 41, 257, None),
        ("zygomycete-protein", [], 46, 192, None),
        ("song-mammal-trees", [], 37, 424, 0),
        ("onekp-trees", [], 103, 424, 0.06),
        ("turtle-concat", ["--partitions", "ExampleGenes.model"], 16, 248, None),
        ("turtle-concat", ["--partitions", "turtle.nex"], 16, 29, None),
        ("lophotrochozoa-multicopy", ["--taxon-pattern", "^([^@]+)@"], 74, 10, None),
        ("stag-fungi-multicopy", ["--taxon-map", STAG_MAP], 22, 9322, None),
    ],
)
def test_straight_from_the_archive(run, name, options, taxa, genes, most_rf):
    done = run(DATA / name / "*.gz", *options, "--bootstrap", 2)
    outliers = done.record["skipped_because"].get("outlier", 0)
    assert (done.record["taxa"], done.record["genes_used"] + outliers) == (taxa, genes)
    assert outliers < 0.05 * genes
    if most_rf is not None:
        assert robinson_foulds(done.newick, (DATA / name / "reference.nwk").read_text()) <= most_rf


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "iqtrees_length", "fastest"),  # under GTR+G, with and without the masks
    [([], 0.558, "6540_trim"), (["--clean", "none"], 0.703, "6405_trim")],
)
def test_polyploids_with_a_few_bad_genes(run_default, options, iqtrees_length, fastest):
    done = run_default(DATA / "azorella-hybseq" / "genes.tar.xz", "--bootstrap", 10, *options)
    length = parse((done.out / "concatenation.nwk").read_text()).length()
    assert length == pytest.approx(iqtrees_length, rel=0.15)
    assert fastest in " ".join(done.record["warnings"])
    assert done.record["chosen"]["analysis"] == "coalescent"


def test_the_default_reaches_astrals_quartet_score(run_default):
    trees = DATA / "azorella-hybseq" / "trees-131.nwk.gz"
    done = run_default(trees, "--quartet-weights", "none", "--bootstrap", 0)
    assert done.record["quartet_score"] >= 1_785_356_535


@pytest.mark.slow
def test_the_default_is_as_likely_as_the_authors_tree(run_default):
    folder, partitions = (
        DATA / "suwallia-concat",
        "mafft-nexus-edge_internal-trimmed-gblocks-clean-50p",
    )
    options = ("--partitions", f"{partitions}.charsets", "--score-tree", folder / "reference.nwk")
    scores = run_default(folder / "*.gz", *options, "--bootstrap", 0).record["scores"]
    assert scores["concatenation"]["log_likelihood"] > scores["given"]["log_likelihood"]


@pytest.mark.slow
def test_microsporidia_go_with_the_fungi(run_default):
    folder = DATA / "microsporidia-deep"
    done = run_default(folder / "alignment.fasta.gz")
    assert robinson_foulds(done.newick, (folder / "reference.nwk").read_text()) < 0.06
    assert robinson_foulds(done.newick, (folder / "artefact.nwk").read_text()) > 0.15


def test_birds_go_with_crocodilians(run_default):
    folder = DATA / "turtle-concat"
    done = run_default(folder / "turtle.tar.gz", "--partitions", "turtle_nt.nex", "--bootstrap", 0)
    for name in ("coalescent", "concatenation"):
        assert robinson_foulds(done.text(name), (folder / "reference.nwk").read_text()) == 0


@pytest.mark.slow
def test_yeast_families_give_astral_pros_tree(run_default):
    folder = DATA / "fungi16-multicopy"
    done = run_default(folder / "trees.nwk.gz", "--bootstrap", 0)
    assert robinson_foulds(done.newick, (folder / "reference-astral-pro.nwk").read_text()) == 0
    assert "calb" not in str(done.record["gene_flow"])  # The trees are deep, and have no supports.


@needs_kalign
def test_unaligned_orthogroups_with_the_pattern_that_is_suggested(run_default):
    folder, pattern = DATA / "vertebrate-orthofinder", "^(.+)_[^_]+_[^_]*$"
    assert pattern in run_default(folder / "genes.tar.xz", expect=2).stderr
    done = run_default(folder / "genes.tar.xz", "--taxon-pattern", pattern, "--bootstrap", 0)
    assert robinson_foulds(done.newick, (folder / "reference.nwk").read_text()) == 0


@needs_kalign
def test_buscos_own_folders(run):
    record = run(DATA / "drosophila-busco" / "runs.tar.xz", "--outliers", "keep").record
    assert (record["taxa"], record["aligned"]["genes"]) == (5, 251)


def test_unpacked_equals_packed(run, tmp_path):
    with tarfile.open(DATA / "romalea-dna" / "genes.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    done = run(tmp_path / "genes", "--bootstrap", 5)
    assert (
        done.all_files() == run(DATA / "romalea-dna" / "genes.tar.gz", "--bootstrap", 5).all_files()
    )
    assert xr.open_zarr(done.out / "store.zarr", group="supermatrix").distance.shape == (33, 33)


def expectations():
    if not DATA.is_dir():
        return []
    with (DATA / "formats" / "expected.tsv").open(encoding="utf-8") as file:
        return [pytest.param(row, id=row["file"]) for row in csv.DictReader(file, delimiter="\t")]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("row", expectations())
def test_sample_files_read_as_expected(row):
    path = DATA / "formats" / row["file"]
    # The one departure: a sequence without a name can be no taxon.
    if row["result"] == "reject" or not row["first_taxon"]:
        with pytest.raises(phyloweave.InputError, match=path.name):
            phyloweave.distances(path)
        return
    matrix = phyloweave.distances(path)
    assert (len(matrix), matrix.taxon.values[0]) == (int(row["taxa"]), row["first_taxon"])
    if row["sites"]:
        assert matrix.length == int(row["sites"])
    if row["trees"]:
        assert [e.status for e in scan([Listed(str(path))])] == ["found"] * int(row["trees"])
    if row["d_1_2"]:
        assert matrix.values[0, 1] == pytest.approx(float(row["d_1_2"]))
