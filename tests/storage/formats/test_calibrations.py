"""The calibrations that people have."""

import math

import pytest

from phyloweave.core.errors import InputError
from phyloweave.storage.formats.newick import read_newick
from phyloweave.storage.inputs.trees import read_tree
from phyloweave.tasks.calibrations import bounds_on, read_fossils
from tests.helpers import DATA, needs_data

(TREE,) = read_newick("(((A_a,B),C),(D,E));")
AB, ROOT = TREE.tree.parent[0], len(TREE.tree.parent) - 1
HEADER = "taxon_a\ttaxon_b\tmin\tmax\n"
FIGTREE = """#NEXUS
begin taxa;
dimensions ntax=5;
taxlabels A_a B C D E;
end;
begin trees;
tree tree_1 = [&R] (((A_a:1.0,B:1.0)[&label="L(10.5)",!color=#ff0000]:1.0,C:1.0)[&!rotate=true]:1.0,
(D:1.0,E:1.0):1.0)[&label="B(66,72)"];
end;
begin figtree;
set appearance.backgroundColour=#ffffff;
end;
"""


@pytest.fixture
def read(tmp_path):
    def bounds(text, unit="auto", tree=TREE):
        (file := tmp_path / "fossils").write_bytes(
            text if isinstance(text, bytes) else text.encode()
        )
        fossils = read_fossils(str(file), unit, tree.names, (warnings := []).append)
        return (
            bounds_on(tree.tree, tree.names, fossils, warnings.append)[1],
            warnings,
            fossils.in_myr,
        )

    return bounds


@pytest.mark.parametrize(
    "text",
    [
        f"{HEADER}A_a\tB\t10.5\t\nC\tE\t66\t72\n",
        f"{HEADER}A_a\tB\t10.5\t\nC\tE\t66\t72\n".replace("\n", "\r\n").encode("utf-16"),
        "\ufeffFossil;Taxon A;Taxon B;Max age (Ma);Min age (Ma)\n"
        "x;A a;B;NA;10,5\ny;C;E;72 Ma;66 Ma\n",
        '"","taxon1","taxon2","minimum","maximum"\n"1","A_a","B",10.5,Inf\n"2","C","E",66,72\n',
        "# ours\nA_a B 10.5 NA\nC E 66 72\n",
        "[Calibrations]\nsmooth = 100\nmrca = X A_a B\nmin = X 10.5 # a tooth\nthorough\n"
        "mrca = ALL C D E\nmin = ALL 66\nmax=ALL 72\n",
        "5 1\n(((A_a,B)'L(10.5,0.1,1,1e-300)',C),(D,E))'B(66, 72, 0, .025)';\n",
        "(((A_a,B)>10.5,C)95,(D,E)) '>66<72';\n//end of file",
        FIGTREE,
        "3\nmrca(A_a,B) u(-10.5)\nmrca(C, E) b(-72,-66)\nD 0\n",
        "A_a,B\tNA:-10.5\nC,D,E -72:-66\n",
    ],
)
def test_every_form_gives_the_same_bounds(read, text):
    bounds, warnings, in_myr = read(text)
    assert [bound[:3] for bound in bounds] == [(AB, 10.5, math.inf), (ROOT, 66, 72)]
    assert (warnings, in_myr) == ([], True)


@pytest.mark.parametrize(
    ("text", "tails"),
    [
        (f"{HEADER}C\tE\t66\t72\n", (0, 0.025)),
        ("mrca = X C E\nmin = X 66\nmax = X 72\n", (0, 0)),
        ("mrca(C,E) b(-72,-66)\n", (0, 0)),
        ("(((A_a,B),C),(D,E))'B(66,72)';", (0.025, 0.025)),
        ("(((A_a,B),C),(D,E))'B(66,72,1e-300,0.1)';", (0, 0.1)),
    ],
)
def test_the_form_says_which_bounds_are_soft(read, text, tails):
    assert read(text)[0][0][3:] == tails


def test_the_unit(read):
    text = "(((A_a,B),C),(D,E))'B(.66,.72)';"
    assert [(b[0].least, in_myr) for b, _, in_myr in (read(text), read(text, 100.0))] == [
        (0.66, False),
        (66, True),
    ]
    assert not read(f"{HEADER}C\tE\t66000000\t72000000\n")[2]


@pytest.mark.parametrize(
    ("label", "ends"),
    [
        ("G(100,1)", (81.4, 120.5)),
        ("SN(100,10,0)", (80.4, 119.6)),
        ("ST(100,10,0,5)", (74.3, 125.7)),
    ],
)
def test_a_density_becomes_its_middle(read, label, ends):
    (bound,), (warning,), _ = read(f"(((A_a,B),C),(D,E))'{label}';")
    assert (bound[1:3], "middle 95%" in warning) == (pytest.approx(ends, abs=0.1), True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("mrca = X C E\nmin = X 66\nma = X 72\n", "line 3 is not used: 'ma' for X"),
        ("mrca = X C E\nmin = X 66\nmax = Y 72\n", "no mrca is named Y"),
        ("mrca = X C E\nmin = X 66\nmcra = Y A_a B\n", "'mcra' for Y"),
        ("mrca = X C E\nmin = X 66\nmrca = Y A_a B\n", "Y has neither"),
        ("taxon_a,taxon_b,min,mxa\nC,E,66,72\n", "those headed mxa are not used"),
        ("(((A_a,B)'B(1;2)',C),(D,E))'B(66,72)';", "B(1;2) on A_a with B is none of"),
        ("(((A_a,C)'>5',B),(D,E))'<72';", "also has B"),
        ("(((A_a,Z)'>5',B),(D,E))'<72';", "is not used, as the tree lacks Z"),
        (f"{HEADER}A_a\tB\t80\t\nC\tE\t66\t72\n", "A_a with B (line 2) has a minimum of 80, but C"),
        (f"{HEADER}B\tD\t60\t\nC\tE\t66\t72\n", "are on one node"),
    ],
)
def test_what_is_dropped_or_in_conflict_is_named(read, text, words):
    assert words in " ".join(read(text)[1])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{HEADER}A_b\tB\t1\t2\nC\tZ\t3\t4\n", "A_b is not among.*nearest names are A_a.*Z"),
        (f"{HEADER}C\tE\t72\t66\n", "C with E .line 2. has a minimum of 72, above"),
        (f"{HEADER}C\tE\t6O\t72\n", "line 2: expected an age, but found '6O'"),
        (f"{HEADER}C\tE\t#REF!\t72\n", "line 2: expected an age, but found '#REF!'"),
        (f"{HEADER}C\tE\t1,250\tNA\n", "line 2: write 1,250 as 1250 or as 1.25"),
        (f"{HEADER}C\tC\t66\t72\n", "one taxon only"),
        (f"{HEADER}C\tE\t66\t0\n", "leaves no age"),
        ("taxon_a taxon_b min max\nC E 72\n", "write NA"),
        ("mrca = X C E\nmax = X 72\nmrca = Y A_a B\nmin = Y 80\n", "Y has a minimum of 80, but X"),
        ("mrca(C,E) b(66,72)\n", "negative before the present"),
        ("mrca(C,E) -66\nB -3\n", "all tips must be of today"),
        ("(((A_a,B),C),(D,E));", "holds no calibration"),
        ("species\tage\nB\t3\n", "neither a table"),
    ],
)
def test_what_cannot_be_used_is_refused(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@needs_data
@pytest.mark.parametrize(
    ("name", "file", "unit", "only_in_table", "words"),
    [
        ("marsupial", "mcmctree-calibrations.tre", 100.0, [(0, 100)], ""),
        ("seaspider", "mcmctree-calibrations.tre", 100.0, [], ""),
        ("birds363", "treepl_minmax.config", "auto", [(16.11, 72.78)], "crown_Tinaminae_part"),
    ],
)
def test_the_authors_own_files(read, name, file, unit, only_in_table, words):
    folder = DATA / f"{name}-dated"
    tree = read_tree(str(folder / "dated.nwk"), print)
    own, warnings, _ = read((folder / file).read_bytes(), unit, tree)
    table, *_ = read((folder / "calibrations.tsv").read_bytes(), "auto", tree)
    found, expected = (
        {(b.node, round(b.least, 6), round(b.most, 6)) for b in k} for k in (own, table)
    )
    assert [bound[1:] for bound in expected - found] == only_in_table
    # The birds' table lacks crown_Phaethontimorphae, whose line has two spaces before its "=".
    only_in_file = [(16.11, math.inf), (55.95, 62.31)] * bool(words)
    assert sorted(bound[1:] for bound in found - expected) == only_in_file
    assert words in " ".join(warnings)
    assert len(warnings) == bool(words)
