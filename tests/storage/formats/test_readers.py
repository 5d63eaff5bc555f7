"""One small gene in every dress. Each must give the matrix of the plain file."""

import bz2
import gzip
import lzma

import numpy as np
import pytest

from tests.helpers import as_fasta, parse_matrix

ROWS = {"Alpha": "ACGTACGTACGT", "Beta": "ACGTACGAAC-T", "Gamma": "TCGTACCAACGT"}
P = [[0, 1 / 11, 3 / 12], [1 / 11, 0, 2 / 11], [3 / 12, 2 / 11, 0]]
NEXUS = "#NEXUS\nbegin data; dimensions ntax=3 nchar=12; format datatype=dna {}; matrix\n{}\n; end;"
ALIGNMENTS = {
    "fasta": as_fasta(ROWS),
    "fasta, wrapped and spaced": "\n; note\n>Alpha\nacgt acgt\nACGT\n\n >Beta \nACGTACGA\nAC-T\n> Gamma\nTCGTACCAACGT",
    "fasta, RNA": as_fasta(ROWS).replace("T", "U"),
    "fasta, match dots": ">Alpha\nACGTACGTACGT\n>Beta\n.......A..-.\n>Gamma\nT.....CA....\n",
    "phylip, relaxed": "3 12\nAlpha ACGTACGTACGT\nBeta ACGTACGAAC-T\nGamma TCGTACCAACGT\n",
    "phylip, sequential": " 3 12\nAlpha\nACGTACGT\nACGT\nBeta ACGTAC\nGAAC-T\nGamma TCGTACCAACGT\n",
    "phylip, interleaved": "3 12 I\nAlpha     ACGT ACGT\nBeta      ACGT ACGA\nGamma     TCGT ACCA\n\nACGT\nAC-T\nACGT\n",
    "phylip, names repeated": "3 12\nAlpha ACGTACGT\nBeta ACGTACGA\nGamma TCGTACCA\n\nAlpha ACGT\nBeta AC-T\nGamma ACGT\n",
    "nexus": NEXUS.format("", "Alpha ACGTAC[a [nested]; one]GTACGT\n'Beta' ACGTACGAAC{AG}T\nGamma TCGTACCAACGT"),
    "nexus, wrapped": NEXUS.format("gap=_", "Alpha\nACGTAC\nGTACGT\nBeta ACGTAC\nGAAC_T\nGamma TCGTACCAACGT"),
    "nexus, interleaved": NEXUS.format(
        "interleave matchchar=.", "Alpha ACGTACGT\nBeta .......A\nGamma T.....CA\n\nAlpha ACGT\nBeta ..-.\nGamma ...."
    ),
    "clustal": "CLUSTAL W\n\nAlpha ACGTACGT 8\nBeta  ACGTACGA 8\nGamma TCGTACCA 8\n       *****\n\nAlpha ACGT\nBeta  AC-T\nGamma ACGT\n",
    "pir": ">DL;Alpha\nfirst title\nACGTACGT\nACGT*\n\n>DL;Beta\nsecond\nACGTACGAAC-T\n*\n>DL;Gamma\nthird\nTCGTACCAACGT*\n",
    "xmfa": "#FormatVersion Mauve1\n#Sequence1File Alpha.fa\n#Sequence2File C:\\x\\Beta.gbk\n#Sequence3File a/Gamma\n> 1:1-12 + x\nACGTACGTACGT\n> 2:5-15 - x\nACGTACGAAC-T\n> 3:1-12 + x\nTCGTACCAACGT\n=\n",
    "maf": "##maf version=1\n\na score=2\ns Alpha.chr1 0 12 + 99 ACGTACGTACGT\ns Beta.c.2 0 11 - 99 ACGTACGAAC-T\ne Other.c 0 1 + 9 I\ns Gamma 0 12 + 99 TCGTACCAACGT\n",
    "loci": "Alpha   ACGTACGTACGT\nBeta    ACGTACGAAC-T\nGamma   TCGTACCAACGT\n//      -     -*    |0|\n",
    "stockholm": "# STOCKHOLM 1.0\n#=GF ID x\nAlpha ACGTACGTACGT\n#=GR Alpha SS <<..\nBeta ACGTACGAAC.T\nGamma TCGTACCAACGT\n//\n",
}  # fmt: skip

D = [[0, 3, 4.5], [3, 0, 5.5], [4.5, 5.5, 0]]
DISTANCES = "#NEXUS\nbegin taxa; taxlabels Alpha Beta Gamma; end;\nbegin distances; format {}; matrix\n{}\n; end;"
MATRICES = {
    "square": "3\nAlpha 0 3 4.5\nBeta 3 0 5.5\nGamma 4.5 5.5 0\n",
    "square, with a length": "3 500\nAlpha 0 3 4.5\nBeta 3 0 5.5\nGamma 4.5 5.5 0\n",
    "square, wrapped": "  3\nAlpha\n0 3\n 4.5\nBeta 3\n0 5.5\nGamma 4.5 5.5\n0\n",
    "exponents, rounding, no diagonal": "3\nAlpha NA 3e0 4.499\nBeta 30E-1 ? 5.5\nGamma 4.501 .55e+1 -\n",
    "lower": "3\nAlpha\nBeta 3\nGamma 4.5 5.5\n",
    "lower, with the diagonal": "3\nAlpha 0\nBeta 3 0\nGamma 4.5 5.5 0\n",
    "lower, padded with zeros": "3\nAlpha 0 0 0\nBeta 3 0 0\nGamma 4.5 5.5 0\n",
    "upper": "3\nAlpha 3 4.5\nBeta 5.5\nGamma\n",
    "upper, with the diagonal": "3\nAlpha 0 3 4.5\nBeta 0 5.5\nGamma 0\n",
    "SDM collection": "% genes\n1\n% first\n3 500\nAlpha\nBeta 3\nGamma 4.5 5.5\n",
    "nexus": DISTANCES.format("triangle=lower", "Alpha 0 Beta 3 0 Gamma 4.5 5.5 0"),
    "nexus, bare": DISTANCES.format("triangle=upper nolabels nodiagonal", "3 4.5 5.5"),
    "nexus, interleaved": DISTANCES.format("triangle=both interleave", "Alpha 0 3\nBeta 3 0\nGamma 4.5 5.5\nAlpha 4.5\nBeta 5.5\nGamma 0"),
    "write.csv": '"","Alpha","Beta","Gamma"\n"Alpha",0,3,4.5\n"Beta",3,0,5.5\n"Gamma",4.5,5.5,0\n',
    "write.table": '"Alpha" "Beta" "Gamma"\n"Alpha" 0 3 4.5\n"Beta" 3 0 5.5\n"Gamma" 4.5 5.5 0\n',
    "pandas": "taxon\tAlpha\tBeta\tGamma\nAlpha\t0\t3\t4.5\nBeta\t3\t0\t5.5\nGamma\t4.5\t5.5\t0\n",
    "pandas, no index": "Alpha,Beta,Gamma\n0,3,4.5\n3,0,5.5\n4.5,5.5,0\n",
    "pandas, numbered rows": ",Alpha,Beta,Gamma\n0,0,3,4.5\n1,3,0,5.5\n2,4.5,5.5,0\n",
    "pandas, numbered and named": ",taxon,Alpha,Beta,Gamma\n0,Alpha,0,3,4.5\n1,Beta,3,0,5.5\n2,Gamma,4.5,5.5,0\n",
    "newick, with a title": "OG0000001: (Alpha:1,Beta:2,Gamma:3.5);\n",
    "no header": "Alpha,0,3,4.5\nBeta,3,0,5.5\nGamma,4.5,5.5,0\n",
    "spreadsheet": "My distances;;;;\n;;;;\n;Alpha;Beta;Gamma;\nAlpha;;;;\nBeta;3;;;\nGamma;4,5;5,5;;\n;;;;\n",
    "columns in another order": ",Gamma,Alpha,Beta\nAlpha,4.5,0,3\nBeta,5.5,3,0\nGamma,0,4.5,5.5\n",
    "pairs": "Alpha\tBeta\t3\t0.01\t9/10\nAlpha\tGamma\t4.5\t0\t8/10\nBeta\tGamma\t5.5\t0\t7/10\n",
    "pairs, titled": "sep=;\nMy pairs\ndistance;;a;b\n3;;Alpha;Beta\n4,5;;Alpha;Gamma\n5,5;;Beta;Gamma\n",
    "pairs, headed": ",a,b,sites,distance\n0,Alpha,Beta,9,3\n1,Gamma,Alpha,9,4.5\n2,Beta,Gamma,9,5.5\n3,Beta,Alpha,9,3\n",
    "newick": "(Alpha:1,Beta:2,Gamma:3.5);",
    "newick, rooted and wrapped": "[&R] (('Alpha':1[&&NHX:S=x],\n Be\nta : 2e0)95/100:1.5,\n\"Gamma\":[&r=1]2)root:9\n",
    "newick, SDM collection": "1\n% first\n500 (Alpha:1,Beta:2,Gamma:3.5);\n",
    "nexus tree": "#NEXUS\nbegin trees; translate 1 Alpha, 2 'Beta', 3 Gamma; tree 'a=b' = [&U] (1:1,2:2,3:3.5); end;",
}  # fmt: skip

SAVED = {
    "plain": str.encode,
    "UTF-8 mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16, no mark": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: f"\n\n{text}\n \n".replace("\n", "\n\n").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}


@pytest.fixture
def read(cli, tmp_path):
    """`phyloweave distances` on a file without an extension."""

    def call(content):
        (tmp_path / "gene").write_bytes(content.encode() if isinstance(content, str) else content)
        return cli("distances", tmp_path / "gene", "--model", "p")

    return call


@pytest.mark.parametrize("dress", [*ALIGNMENTS, *(f"{name} " for name in MATRICES)])
def test_every_dress_however_it_was_saved(read, dress):
    text, expected = (MATRICES[dress[:-1]], D) if dress[-1] == " " else (ALIGNMENTS[dress], P)
    for how, save in SAVED.items():
        done = read(save(text))
        assert done.returncode == 0, (how, done.stderr)
        names, matrix = parse_matrix(done.stdout)
        assert names == list(ROWS), how
        np.testing.assert_allclose(matrix, expected, err_msg=how)


@pytest.mark.parametrize("mark", ["NA", "NaN", "Inf", "?", "", "-1", "-99", "-99.0", "-1.0000"])
def test_marks_for_missing(read, mark):
    texts = [f",A,B,C\nA,0,{mark},2\nB,{mark},0,3\nC,2,3,0\n"]
    texts += [f"3\nA 0 {mark} 2\nB {mark} 0 3\nC 2 3 0\n"] if mark else []
    for text in texts:
        assert parse_matrix(read(text).stdout)[1].tolist() == [[0, -99, 2], [-99, 0, 3], [2, 3, 0]]


@pytest.mark.parametrize("mark", "-?.NnX*!RYKMSWBDHV")
def test_what_is_no_base(read, mark):
    matrix = parse_matrix(read(as_fasta({"a": "ACGTACGTACA", "b": f"ACGTACGTAA{mark}"})).stdout)[1]
    assert matrix[0, 1] == 0.1


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("2 4\nH. sapiensACGT\nM. mus    ACGA\n", ["H. sapiens", "M. mus"]),
        ("2 4\nHomo sapiens sapiens  ACGT\nMus\tACGA\n", ["Homo sapiens sapiens", "Mus"]),
        ("2 8\nHomo sapiens ACGTACGT\nMus mus ACGAACGT\n", ["Homo sapiens", "Mus mus"]),
        ("2\nH. sapiens0.0 0.1\nM. mus    0.1 0.0\n", ["H. sapiens", "M. mus"]),
        ("2\nGenus sp. 1 0.0 0.1\nGenus sp. 2 0.1 0.0\n", ["Genus sp. 1", "Genus sp. 2"]),
        ("3\n1\n2 0.1\n3 0.2 0.3\n", ["1", "2", "3"]),
        ("3\n101\n2 0.1\n3 0.2 0.3\n", ["101", "2", "3"]),
        ('"","a.b","X1"\n"a-b",0,1\n"1",1,0\n', ["a-b", "1"]),
        (">Bétula\nACGT\n>Müller\nACGA\n".encode("latin-1"), ["Bétula", "Müller"]),
    ],
)
def test_where_names_end(read, text, names):
    assert parse_matrix(read(text).stdout)[0] == names


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("Dear reader,\nnothing here.\n", "not an alignment, a tree or a distance matrix"),
        (">a\nACGT\n>b\nACG\n>c\nACGT\n", "not aligned: a has a length of 4, but b has 3"),
        (">a\nACGT\n>\nACGT\n", "line 3: a sequence has no name"),
        (">a\nACGT>b\nACGT\n", "line 2: a header does not start on a line of its own"),
        (">a\nAC1T\n>b\nACGT\n", "a has '1' at site 3"),
        (
            "\n2 4\na ACGT\nb ACG\n",
            "line 2: not aligned: the header announces 4 sites, but b has 3",
        ),
        ("3 4\na ACGT\nb ACGT\n", "line 1: the header announces 3 sequences, but 2 follow"),
        ("2 5\nA AC\nC GT\nG AC\nT GT\n", "line 1: reads both as interleaved and as sequential"),
        (NEXUS.format("", "a ACGT\nb ACGT\nc ACGT"), "line 2: not aligned: NCHAR is 12"),
        (NEXUS.format("[", ""), "line 2: a comment is never closed"),
        ("(a,b,\n(c,d);", "line 2: the tree ends before all its brackets are closed"),
        ("(a,b,c));", "line 1: unexpected ')"),
        ("(a:0,1,b:0,2,c:0,3);", "line 1: the branch lengths seem to have decimal commas"),
        ("(a,,c);", "line 1: a leaf has no name"),
        ("(a,'b,c);", "line 1: a quote or a comment in this tree is never closed"),
        ("(a:1,\nb:x1,c:1);", "line 2: expected a branch length, but found 'x1"),
        ("2\n(a,b,c);\n", "announces 2 genes, but 1 follow"),
        ("3\na 0 1 2\nb 1 0 x\nc 2 3 0\n", "line 3: 'x' in the row of b is not a number"),
        ("3\na 0 1 2\nb 1 0\nc 2 3 0\n", "line 3: the row of b has 2 values, not 3"),
        ("2\na 0 1\nb 2 0\n", "from a to b is 1, but 2 the other way"),
        ("2\na 0 -3\nb -3 0\n", "from a to b is -3"),
        ("2\na 1 0.9\nb 0.9 1\n", "are these similarities?"),
        ("a b 1\na c 2\nb c 3\na b 4\n", "line 4: a and b already have the distance 1"),
        ("a b 1\na c 2\nb c 3\nb a 4\n", "from a to b is 1, but 4 the other way"),
        ("##maf\na\ns a.1 0 4 + ACGT\n", "line 3: expected `s source"),
        ("a ACGT\nb ACG\n// |1|\n", "line 1: not aligned"),
        (">a\nACGT\n>b\nACG\n=\n", "in the block from line 1: not aligned"),
        (">P1;a\nt\nAC*\n>P1;b\nt\nA*\n", "not aligned: a has a length of 2"),
        ("2\na 0 1\na 1 0\n", "several rows named a"),
        (",a,b,c\na,0,1,2\nb,1,0,3\n", "line 1: the matrix has 3 columns but 2 rows"),
        (gzip.compress(b">a\nACGT\n" * 50, mtime=0)[:-12], "is damaged"),
    ],
)
def test_refusals_name_the_file_the_line_and_the_cause(read, tmp_path, text, cause):
    done = read(text)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith(f"Error: {tmp_path / 'gene'}: ")
    assert cause in done.stderr


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (("987", "1,234", "2,000"), [987, 1234, 2000]),
        (("987", "1.234", "2.000"), [987, 1234, 2000]),
        (("1,234", "2,345", "1,000,000"), [1234, 2345, 1e6]),
        (("1,234", "2,5", "30"), [1.234, 2.5, 30]),
        (("1.234", "2", "2.125"), [1.234, 2, 2.125]),
        (("5%", "7,5 %", "0.1"), [0.05, 0.075, 0.1]),
    ],
)
def test_numbers_as_people_type_them(read, cells, expected):
    for form in ("\ta\tb\tc\na\t0\nb\t{}\t0\nc\t{}\t{}\t0\n", "a;b;{}\na;c;{}\nb;c;{}\n"):
        matrix = parse_matrix(read(form.format(*cells)).stdout)[1]
        assert matrix[np.triu_indices(3, 1)].tolist() == expected


def test_a_caterpillar_of_50000_leaves_reads_and_writes():
    from phyloweave import compare
    from phyloweave.storage.formats.newick import read_newick, write_newick

    text = "(" * 49_999 + "t0:1" + "".join(f",t{i}:1):1" for i in range(1, 50_000))[:-2] + ";"
    (gene,) = read_newick(text)
    assert write_newick(gene.tree, gene.names) == text
    assert compare(text, text) == {"rf": 0, "quartet": 0, "shared_taxa": 50_000}
