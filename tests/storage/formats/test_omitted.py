"""What a file itself marks as no part of its alignment."""

import numpy as np
import pytest

from phyloweave.core.errors import InputError
from phyloweave.storage.formats.detect import detect, parse
from tests.naive.trees import robinson_foulds
from tests.synthetic import evolve, random_tree

MATRIX = """#NEXUS
begin characters; title first; dimensions ntax=4 nchar=9; format datatype=dna; {}
matrix
a ACGTACGTA
'b c' ACGTAC-TA
d ACGTACGTA
e ACGTACGTA; end;
"""


def read(text):
    return parse(text, detect(text))


def rows_of(gene):
    return {n: row.tobytes().decode() for n, row in zip(gene.names, gene.characters, strict=True)}


@pytest.mark.parametrize(
    ("commands", "row"),
    [
        ("exset * untitled = 2-3 9;", "A--TACGT-"),
        ("exset other = 2-3;", "ACGTACGTA"),
        ("exset other = 2-3; assume exset=other;", "A--TACGTA"),
        ("EXSET * 'my set' (VECTOR) = 1000 00001;", "-CGTACGT-"),
        ("charset Third = 3 - .\\3; exclude third;", "AC-TA-GT-"),
        ("charset a = 1; charset b = a 2; exset * x = b;", "--GTACGTA"),
        ("exclude all; include 1-4;", "ACGT-----"),
        ("exclude 1; exclude 2 / only;", "A-GTACGTA"),
        ("include 2-3/only;", "-CG------"),
        ("exclude gapped uninf;", "ACGTAC-TA"),
        ("exclude 1; mcmc ngen=10; exclude 2;", "-CGTACGTA"),
        ("[exclude 1;]", "ACGTACGTA"),
    ],
)
def test_excluded_sites(commands, row):
    (gene,) = read(MATRIX.format("") + f"begin paup; {commands} end;")
    assert (rows_of(gene)["a"], gene.omitted.sites) == (row, row.count("-"))


def test_eliminated_sites():
    assert rows_of(read(MATRIX.format("eliminate 1-2;"))[0])["a"] == "--GTACGTA"


@pytest.mark.parametrize(
    ("commands", "deleted"),
    [
        ("delete B_C;", ("b c",)),
        ("delete 3-4; restore e;", ("d",)),
        ("taxset out = a 4; delete out /prune;", ("a", "e")),
    ],
)
def test_deleted_taxa(commands, deleted):
    (gene,) = read(MATRIX.format("") + f"begin mrbayes; {commands} end;")
    assert gene.omitted.sequences == deleted
    assert gene.names == [name for name in ("a", "b c", "d", "e") if name not in deleted]


@pytest.mark.parametrize("commands", ["exclude 8-10;", "exclude introns;", "delete f;"])
def test_what_is_not_there_cannot_be_left_out(commands):
    with pytest.raises(InputError, match=f"line 8: .*'{commands.split()[1][:-1]}'"):
        read(MATRIX.format("") + f"begin paup; {commands} end;")


def test_a_set_belongs_to_the_matrix_that_it_names():
    second = MATRIX.format("").replace("first", "second").removeprefix("#NEXUS")
    sets = "begin assumptions; exset * x (characters = first) = 1; exset * y = 2-3; end;"
    assert [gene.omitted.sites for gene in read(MATRIX.format("") + second + sets)] == [1, 2]


@pytest.mark.parametrize(
    ("sets", "genes"),
    [
        ("charset bad = 601-900; exclude bad;", 1),
        ("charset x = 1-450; charset y = 451-900; charset bad = 601-900; exclude bad;", 2),
        ("charset x = 1-600; charset y = 601-900; exclude y;", 1),
        ("exclude 601-900 3-.\\3;", 1),
    ],
)
def test_excluded_sites_have_no_say_in_a_run(run_default, tmp_path, sets, genes):
    random = np.random.default_rng(4)
    sound = evolve(random, random_tree(random, 6, 0.05), 600)
    false = evolve(random, random_tree(random, 6, 0.2), 300)

    def written(characters, commands):
        rows = "".join(f"t{k} {row.tobytes().decode()}\n" for k, row in enumerate(characters))
        data = f"begin data; dimensions ntax=6 nchar={characters.shape[1]}; matrix\n{rows}; end;"
        (tmp_path / "a.nex").write_text(f"#NEXUS\n{data} begin mrbayes; {commands} end;")
        return run_default(tmp_path / "a.nex", "--bootstrap", 0)

    done = written(np.hstack([sound, false]), sets)
    assert robinson_foulds(done.newick, written(sound, "").newick) == 0
    assert done.record["genes_used"] == genes
    assert "the NEXUS files exclude" in done.stderr or "excludes every site of y" in done.stderr


@pytest.mark.parametrize(
    "text",
    [
        ">a\nMK-LV\n>b\nMKqqWLV\n>c\naMKWL-\n",
        ">a\n.MK..-LV\n>b\n.MKqqWLV\n>c\naMK..WL-\n",
        "# STOCKHOLM 1.0\na .MK..-LV\nb .MKqqWLV\nc aMK..WL-\n//\n",
    ],
)
def test_a_profiles_insertions(text):
    (gene,) = read(text)
    assert rows_of(gene) == {"a": "MK-LV", "b": "MKWLV", "c": "MKWL-"}
    assert gene.omitted.insertions == 3


def test_small_letters_are_otherwise_residues():
    assert rows_of(read(">a\nAC.gt\n>b\nacGGT\n")[0]) == {"a": "AC.gt", "b": "acGGT"}
