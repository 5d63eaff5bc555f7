"""Users' tables and lists, as spreadsheets and R save them."""

import pytest

from phyloweave.storage.formats.columns import read_lengths, read_loci, read_map
from phyloweave.storage.formats.table import read_table_matrix
from phyloweave.storage.inputs.entries import Entry, File
from phyloweave.tasks.exclusions import excluded_taxa
from phyloweave.tasks.linked import read_linked

TAXA = ["Acer_rubrum", "Geum_rivale", "Poa_sp.,_1", "Acer", "Zea_mays"]


@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_line_break_in_quotes_stays_in_its_row(delimiter):
    rows = 'a,"in a\n\n#12 of the bog",Acer rubrum\nb,"""x""\ny z","Poa\nannua"\n'
    pairs = [("a", "Acer rubrum"), ("b", "Poa annua")]
    assert read_map(f"sample,note,species\n{rows}".replace(",", delimiter), print) == pairs
    assert read_loci(f"gene,note,locus\n{rows}".replace(",", delimiter)) == pairs


def test_a_line_break_in_a_matrixs_name():
    assert read_table_matrix('"a\nz",0,1,2\nb,1,0,3\nc,2,3,0\n').names == ["a z", "b", "c"]


def test_a_stray_quote_swallows_no_rows():
    assert read_map('a,"A\nb,B\nc,"C\n', print) == [("a", "A"), ("b", "B"), ("c", "C")]


def test_rs_row_names_have_no_heading():
    numbered = '"sample" "species" "note"\n"4" "a" "A" ""\n"9" "b" "B" "x"\n'
    assert read_map(numbered, print) == [("a", "A"), ("b", "B")]
    assert read_map("species\tsite\na\tA\tx\nb\tB\ty\n", print) == [("a", "A"), ("b", "B")]
    assert read_lengths("gene\tlength\n1\tcox1\t300\n2\tcytb\t90\n") == {"cox1": 300, "cytb": 90}
    assert read_map("sample,species\n1,A\n2,B,a note\n", print) == [("1", "A"), ("2", "B")]


@pytest.mark.parametrize(
    "text",
    [
        "taxon,reason\nAcer_rubrum,low coverage\nGeum_rivale,like Zea_mays\n",
        'Reason;Species\n"low\ncoverage";Acer rubrum\nZea_mays;Geum rivale\n',
        "```\nAcer rubrum\nGeum rivale\n```\n",
        "Acer_rubrum\nGeum_rivale\tcontaminated\n",
        "Acer_rubrum low coverage\nGeum_rivale # contaminated\n",
        "Acer_rubrum, Geum_rivale\n",
        '"","x"\n"1","Acer_rubrum"\n"2","Geum_*"\n',
        '"x"\n"1" "Acer rubrum"\n"2" "Geum rivale"\n',
    ],
)
def test_a_list_in_any_table(tmp_path, text):
    (file := tmp_path / "list").write_text(text)
    assert excluded_taxa([str(file)], TAXA, pytest.fail) == {"Acer_rubrum", "Geum_rivale"}


@pytest.mark.parametrize(
    ("text", "names"),
    [("Poa sp., 1\nAcer\n", {"Poa_sp.,_1", "Acer"}), ("taxon,reason\n", set()), ("# no\n", set())],
)
def test_a_list_may_have_commas_in_its_names_or_no_names(tmp_path, text, names):
    (file := tmp_path / "list").write_text(text)
    assert excluded_taxa([str(file)], TAXA, pytest.fail) == names


def test_a_locus_is_one_in_any_case(tmp_path):
    (file := tmp_path / "loci.csv").write_text("a,PLASTID\nb,plastid\nc,plastid\n")
    genes = [Entry(File(f"{name}.fasta"), name) for name in "abc"]
    assert read_linked(str(file), genes, pytest.fail) == dict.fromkeys("abc", "plastid")
