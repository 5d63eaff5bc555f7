"""What `draw` puts in a figure, and what it refuses."""

import re
import subprocess
import tarfile
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import phyloweave
from phyloweave.results.figure import excerpt
from phyloweave.results.figure.lettering import lettered
from phyloweave.results.figure.marks import DIFFERENCE, FLOW
from phyloweave.results.figure.shapes import FAINT, Line
from tests.helpers import ROOT
from tests.naive.trees import splits_of_newick
from tests.rendered import in_browser, in_pdf
from tests.servers import COMMAND

SVG = "{http://www.w3.org/2000/svg}"
TREE = "(((a:1,b:2)90:1,c:1.5)70:0.5,(d:1,e:1)80:2,f:3);"
HOSTILE = [
    "</text><script>alert(1)</script>",
    "O'Brien's \"frog\" &amp; co",
    r"$\frac{a}{b}$ 100% (x",
    "Ёрш Ζέβρα Müller",
]


def texts(svg, role=None):
    elements = ElementTree.fromstring(svg).iter(f"{SVG}text")
    return ["".join(e.itertext()) for e in elements if role in (None, e.get("class"))]


def stems(figure, colour=None):
    """The lengths in points of the level lines, from the top down."""
    lines = [s for s in figure._scene.shapes if isinstance(s, Line) and len(s.points) == 2]
    level = [s.points for s in lines if colour in (None, s.colour) and not s.is_dotted]
    return [abs(b - a) for (a, y), (b, z) in sorted(level, key=lambda p: p[0][1]) if y == z]


def quoted(name):
    return "'" + name.replace("'", "''") + "'"


def test_a_runs_figure_is_what_draw_makes_and_drawing_changes_nothing(cli, hybrids, tmp_path):
    def state():
        return {path: path.stat().st_mtime_ns for path in hybrids.out.rglob("*")}

    before = state()
    for form in ("svg", "pdf", "png"):
        assert cli("draw", hybrids.out, "--out", tmp_path / "new" / f"t.{form}").returncode == 0
    assert state() == before
    assert (tmp_path / "new" / "t.svg").read_text() == (hybrids.out / "species.svg").read_text()
    assert set(hybrids.table("taxa")) < set(in_pdf(tmp_path / "new" / "t.pdf").texts)
    assert Image.open(tmp_path / "new" / "t.png").width == int(180 / 25.4 * 300)


def test_the_tree_is_to_the_scale_of_its_bar():
    figure = phyloweave.draw(TREE, outgroup="f")
    bar = next(s.points for s in figure._scene.shapes if len(s.points) == 4)
    (length,) = (float(text) for text in texts(figure.svg, "note") if text[0].isdigit())
    drawn = np.array(stems(figure)) * length / (bar[-1][0] - bar[0][0])
    assert sorted(drawn) == pytest.approx(sorted([1, 2, 1, 1.5, 0.5, 1, 1, 2, 1.5, 1.5]))
    assert sorted(texts(figure.svg, "number")) == ["70", "80", "90"]


def test_the_key_has_the_unit_and_just_the_verdicts_that_occur(disputed):
    key = texts((disputed.out / "species.svg").read_text(), "note")
    assert {row["verdict"] for row in disputed.table("branches").values()} == {"supported"}
    assert key[0] == "supported"
    assert re.fullmatch(r"[\d.]+ substitutions per site", key[1])
    assert key[2:] == ["Coalescent tree, unrooted"]
    assert "contradicted" in texts(phyloweave.draw(disputed.out, tree="concatenation").svg)


@pytest.mark.parametrize(("outgroup", "first"), [("a", "a"), ("d,e", "de"), ("a,b,c,f", "de")])
def test_any_root_keeps_each_support_on_its_branch(browser, tmp_path, outgroup, first):
    phyloweave.draw(TREE, tmp_path / "t.svg", outgroup=outgroup)
    figure = in_browser(browser, tmp_path / "t.svg")
    assert "".join(figure.from_the_top("abcdef")).startswith(first)
    assert sorted(figure.from_the_top(["d", "80", "e"])[::2]) == ["d", "e"]
    assert not any("unrooted" in text for text in figure.texts)


def test_a_branch_of_no_length_is_drawn_and_said_to_be_stretched():
    figure = phyloweave.draw("((a:1,b:1):0,(c:1,d:1):1,e:1);", outgroup="e")
    assert "too short to draw to scale" in texts(figure.svg)
    assert stems(figure, FAINT)[0] > 4


def test_a_branch_that_was_given_no_length_is_not_called_short():
    astral = texts(phyloweave.draw("(a,(b,((c,d)0.9:1.2,(e,f)0.7:0.3)0.6:0.2));").svg)
    assert ("no length given" in astral, "too short to draw to scale" in astral) == (True, False)
    both = texts(phyloweave.draw("((a,b:1):0,(c:1,d:1):1,e:1);", outgroup="e").svg)
    assert {"no length given", "too short to draw to scale"} <= set(both)


@pytest.mark.parametrize(
    ("labels", "shown"),
    [
        (("'100.0:g__Alpha'", "'62.0:g__Beta; s__Beta 7/8'", "85.0"), ["100", "62", "85"]),
        (("100/61.2/44.1", "'54/NA/71.9'", "85"), ["100/61.2/44.1", "54/NA/71.9", "85"]),
        (("1000", "0.98765|Maples", "g__Beta"), ["0.988", "1000"]),
    ],
)
def test_a_trees_own_labels(labels, shown):
    tree = "((a:1,b:1){}:1,(c:1,d:1){}:1,(e:1,f:1){}:1,g:3);".format(*labels)
    assert sorted(texts(phyloweave.draw(tree, outgroup="g").svg, "number")) == shown


@pytest.mark.parametrize(
    "network",
    [
        "((a:1,(b:1,#H8:0.5):0.7):1,c:1,(d:1)#H8:0.4);",
        "((a,(b,#H8:::0.2):0.7):1,c,(d)#H8:::0.8);",
        "((a,(b,x#H8)),c,(d,e)x#H8);",
        "((a,(b,#H8)),c,d#H8);",
    ],
)
def test_a_network_is_refused(network):
    with pytest.raises(phyloweave.InputError, match="is a network, in which #H8 marks a hybrid"):
        phyloweave.draw(network)


def test_a_hash_in_a_name_makes_no_network():
    svg = phyloweave.draw("((run_1#2,run_11#2)#2,(a#H1,b#H1),#3);").svg
    assert sorted(texts(svg, "tip")) == ["#3", "a#H1", "b#H1", "run_1#2", "run_11#2"]


def test_a_long_outgroup_is_shortened_unless_lengths_are_wanted_in_full():
    newick = TREE.replace("f:3", "f:200")
    short, full = (phyloweave.draw(newick, outgroup="f", lengths=k) for k in ("auto", "full"))
    assert (texts(short.svg).count("100"), texts(full.svg).count("100")) == (2, 0)
    assert np.median(stems(short)) > 5 * np.median(stems(full))


def test_numbers_are_those_of_the_table(hybrids):
    rows = hybrids.table("branches").values()
    expected = {f"{float(row['bootstrap']):.0f}/{float(row['concordance']):.0f}" for row in rows}
    assert set(texts(phyloweave.draw(hybrids.out, branches="numbers").svg, "number")) == expected
    assert texts(phyloweave.draw(hybrids.out, branches="none").svg, "number") == []


def test_pies_are_the_shares_of_the_quartets(hybrids):
    shapes = phyloweave.draw(hybrids.out, branches="pies")._scene.shapes
    drawn = {s.end for s in shapes if getattr(s, "start", None) == 0}
    shares = (float(row["q1"]) for row in hybrids.table("branches").values())
    assert drawn == {round(share, 2) for share in shares if round(share, 2) < 1}
    assert len(drawn) > 5


def test_facing_trees_have_their_differences_marked(disputed):
    figure = phyloweave.draw(disputed.out, against="concatenation", outgroup="e")
    ours, theirs = (splits_of_newick(disputed.text(k)) for k in ("coalescent", "concatenation"))
    assert len(stems(figure, DIFFERENCE)) - 1 == len(ours.keys() ^ theirs.keys()) == 2  # and a key
    assert sorted(texts(figure.svg, "tip")) == sorted("abcde" * 2)
    assert {"Left: coalescent tree", "Right: concatenated tree"} < set(texts(figure.svg))


def test_each_arrow_points_at_its_recipient(browser, hybrids, tmp_path):
    figure = phyloweave.draw(hybrids.out, tmp_path / "t.svg", gene_flow=True, branches="none")
    drawn = in_browser(browser, tmp_path / "t.svg")
    events = phyloweave.open_store(hybrids.out).gene_flow.to_dataframe().to_dict("records")
    known = [event for event in events if event["direction"] == "known"]
    _, *heads = sorted(s.points[0] for s in figure._scene.shapes if getattr(s, "fill", "") == FLOW)
    assert len(heads) == len(known) > 0
    for (_, y), event in zip(heads, known, strict=True):
        boxes = np.array([drawn.box(taxon) for taxon in event["recipient"].split(",")])
        assert boxes[:, 1].min() < y < boxes[:, 3].max()
        assert f"{float(event['share']):.0%}" in drawn.texts


@pytest.mark.parametrize(
    ("name", "italic"),
    [
        ("Acer rubrum", ["Acer rubrum"]),
        ("Acer rubrum L. MO1234", ["Acer rubrum"]),
        ("Acer cf. rubrum", ["Acer", " rubrum"]),
        ("Poa annua subsp. exilis", ["Poa annua", " exilis"]),
        ("Acer sp. nov", ["Acer"]),
        ("E. coli strain K12", ["E. coli"]),
        ("Sample 12", []),
        ("Acer_rubrum", []),
    ],
)
def test_only_the_latin_words_are_italic(name, italic):
    runs = lettered(name, "auto")
    assert "".join(run.text for run in runs) == name
    assert [run.text for run in runs if run.is_italic] == italic


@pytest.mark.parametrize(
    "table",
    [
        "a\tAcer rubrum\tMaples\nb\tAcer negundo\tMaples\n",
        '\ufeffClade;"Species name";Sample\r\nMaples;Acer rubrum;a\r\nMaples;Acer negundo;b\r\n',
        '"","id","species","group"\n"1","a","Acer rubrum","Maples"\n'
        '"2","b","Acer negundo","Maples"\n"3","c",NA,NA\n',
    ],
)
def test_names_and_groups_from_a_table(tmp_path, table):
    (names := tmp_path / "names.csv").write_text(table, encoding="utf-8")
    with pytest.warns(UserWarning, match="keep their own: c, d, e, f"):
        svg = phyloweave.draw(TREE, names=names).svg
    tips = {e.text: e for e in ElementTree.fromstring(svg).iter(f"{SVG}text")}
    assert [tips[k].get("font-style") for k in ("Acer rubrum", "c")] == ["italic", None]
    assert tips["Acer rubrum"].get("fill") == tips["Acer negundo"].get("fill") is not None
    assert (tips["c"].get("fill"), "Maples" in tips) == (None, True)


def drawn_with(tmp_path, option, table, **more):
    """By each text of the figure of three taxa, its colour."""
    (file := tmp_path / "table").write_text(table, encoding="utf-8")
    svg = phyloweave.draw("(a,b,c);", **{option: file}, **more).svg
    found = ElementTree.fromstring(svg).iter(f"{SVG}text")
    return {"".join(e.itertext()): e.get("fill") for e in found if e.text != "Tree, unrooted"}


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("sample,genus,species", "{tip},Acer,{epithet}"),
        ("Specific epithet,Genus,tip", "{epithet},Acer,{tip}"),
        ("sample,genus,species", "{tip},Acer,Acer {epithet}"),
        ("sample,species_id,name", "{tip},{number},Acer {epithet}"),
        ("sample,file name,species code,full name", "{tip},x.fa,X,Acer {epithet}"),
        ('"tip"\t"name"', '"{number}"\t"{tip}"\t"Acer {epithet}"'),
        ('"tip" "name"', '"{number}0" "{tip}" "Acer {epithet}"'),
        ("species\tsite", "{tip}\tAcer {epithet}\tOslo"),
        ("LABELS\nSEPARATOR COMMA\nDATA", "{tip},Acer {epithet}"),
    ],
)
def test_the_column_of_the_names(tmp_path, header, row):
    epithets = zip("abc", "123", ("rubrum", "negundo", "mono"), strict=True)
    rows = [row.format(tip=tip, number=n, epithet=epithet) for tip, n, epithet in epithets]
    shown = drawn_with(tmp_path, "names", "\n".join([header, *rows]))
    assert shown == dict.fromkeys(["Acer rubrum", "Acer negundo", "Acer mono"])


@pytest.mark.parametrize(
    ("table", "key"),
    [
        ("a\tred\nb\tred\nc\tblue\n", []),
        ("tip,color\na,#FF0000FF\nb,#f00\nc,Blue\n", []),
        ("a,Red\nb,Red\nc,Blue\n", ["Red", "Blue"]),
        ("a,#ff0000,N\nb,#ff0000,N\nc,#0000ff,S\n", ["N", "S"]),
        (
            "DATASET_COLORSTRIP\n#a note\nSEPARATOR TAB\nCOLOR\t#00ff00\nLEGEND_COLORS\t#0000ff\n"
            "LEGEND_LABELS\tS\nDATA\na\tred\tN\nb\trgba(255, 0, 0, 0.5)\tN\nc\t#0000FF\n",
            ["N", "S"],
        ),
        (
            "TREE_COLORS\nSEPARATOR SPACE\nDATA\na label red bold\nb branch red\nc range blue S",
            ["S"],
        ),
    ],
)
def test_the_colours_are_those_given(tmp_path, table, key):
    tips = {"a": "#ff0000", "b": "#ff0000", "c": "#0000ff"}
    assert drawn_with(tmp_path, "groups", table) == tips | dict.fromkeys(key)


def test_a_group_is_one_however_it_is_spelled(tmp_path):
    table = "a,RI\u0301O SUR\nb,R\u00edo Sur\nc,R\u00edo Sur\n"
    shown = drawn_with(tmp_path, "groups", table)
    assert shown == dict.fromkeys("abc", "#0072b2") | {"R\u00edo Sur": None}
    assert "R\u00edo Sur (3 taxa)" in drawn_with(tmp_path, "groups", table, collapse="r\u00edo_sur")


@pytest.mark.parametrize(
    ("clade", "tips", "supports"),
    [("a,c", "cab", ["70", "90"]), (["b", "a"], "ab", ["90"]), ("d", "de", ["80"])],
)
def test_one_clade_keeps_its_supports(clade, tips, supports):
    svg = phyloweave.draw(TREE, outgroup="f", clade=clade).svg
    assert (texts(svg, "tip"), sorted(texts(svg, "number"))) == (list(tips), supports)
    assert f"a clade of {len(tips)} of its 6 taxa" in texts(svg, "note")


def test_a_clade_that_spans_the_root_or_has_no_lengths():
    with pytest.warns(UserWarning, match="that has a, f is the whole tree"):
        assert len(texts(phyloweave.draw(TREE, outgroup="f", clade="a,f").svg, "tip")) == 6
    figure = phyloweave.draw("((a:0,b:0):1,c:1,d:1);", outgroup="d", clade="a,b")
    assert texts(figure.svg, "tip") == ["a", "b"]


def test_a_clade_of_facing_trees_and_with_gene_flow(disputed, hybrids):
    figure = phyloweave.draw(disputed.out, against="concatenation", outgroup="e", clade="a,b")
    assert sorted(texts(figure.svg, "tip")) == list("aabbc")
    pair = next(row["taxa"] for row in hybrids.table("branches").values() if row["size"] == "2")
    with pytest.warns(UserWarning, match="the clade leaves out .* events of gene flow"):
        assert (
            FLOW
            not in phyloweave.draw(hybrids.out, gene_flow=True, clade=pair, branches="none").svg
        )


def test_a_large_tree_is_collapsed_and_its_labels_open_it(monkeypatch):
    monkeypatch.setattr(excerpt, "MOST_WHOLE", 5)
    monkeypatch.setattr(excerpt, "PAGE_ROWS", 5)
    svg = phyloweave.draw(TREE, outgroup="f").svg
    assert texts(svg, "tip") == ["f", "d", "e", "c to b (3 taxa)"]
    assert {"6 taxa", "a collapsed clade, named by its first and last taxa"} < set(texts(svg))
    assert texts(phyloweave.draw(TREE, outgroup="f", clade="c,b").svg, "tip") == list("cab")
    assert texts(phyloweave.draw(TREE, outgroup="f", collapse="none").svg, "tip") == list("fdecab")


def test_groups_by_pattern_with_colours_and_collapsed(tmp_path):
    (groups := tmp_path / "g.csv").write_text("*,Rest,darkred\na,Pair,#00f\nb,Pair,\n")
    svg = phyloweave.draw(TREE, groups=groups, collapse="Pair", outgroup="f").svg
    assert sorted(texts(svg, "tip")) == ["Pair (2 taxa)", *"cdef"]
    assert (svg.count('fill="#8b0000">'), svg.count('fill="#0000ff">')) == (4, 1)
    with pytest.warns(UserWarning, match="Rest is no clade under this root.* 3 pieces"):
        phyloweave.draw(TREE, groups=groups, collapse="all", outgroup="f")


@pytest.mark.parametrize(
    ("options", "table", "said"),
    [
        (("--names",), "x,X\ny,Y\n", "table: has none of the tree's taxa"),
        (("--names",), "a,One\na,Two\n", "line 2: a has been given other values"),
        (("--names",), "a\nb\n", "needs two columns"),
        (("--names",), "id,species_id,site\na,7,X\n", "has no column headed name"),
        (
            ("--names",),
            "DATASET_COLORSTRIP\nDATA\n",
            "DATASET_COLORSTRIP, which goes with --groups",
        ),
        (("--groups",), "DATASET_HEATMAP\nDATA\n", "is iTOL's DATASET_HEATMAP, but of its files"),
        (("--groups",), "a,red\nb,grey50\n", "line 2: 'grey50' is not a colour"),
        (("--groups",), "a,G,reddish\n", "line 1: 'reddish' is not a colour"),
        (("--groups",), "a,G,red\nb,G,blue\n", "line 2: the group G has two colours"),
        (("--collapse", "H", "--groups"), "a,G\n", "--collapse has H, but the groups are G"),
        (("--clade", "a,z"), None, "the --clade taxon z is not among the taxa"),
        (("--collapse", "all"), None, "--collapse needs groups"),
        (("--outgroup", "z"), None, "z"),
        (("--root", 99), None, "has no branch 99"),
        (("--root", 1, "--outgroup", "a"), None, "give only one"),
        (("--against", "coalescent"), None, "both trees are the coalescent tree"),
        (("--branches", "duplications"), None, "no figures for --branches duplications"),
        (("--out", "tree.jpg"), None, "must end in .svg, .pdf or .png"),
    ],
)
def test_what_cannot_be_drawn_is_named(cli, disputed, tmp_path, options, table, said):
    (tmp_path / "table").write_text(table or "")
    files = [tmp_path / "table"] * bool(table)
    done = cli("draw", disputed.out, "--out", tmp_path / "t.svg", *options, *files)
    assert (done.returncode, said in done.stderr) == (2, True), done.stderr
    assert not (tmp_path / "t.svg").exists()


def test_markup_quotes_and_other_scripts_stay_text(browser, tmp_path):
    """No usual font has Chinese, so the PDF may lack it, but then says so."""
    a, b, c, d = map(quoted, HOSTILE)
    figure = phyloweave.draw(f"(({a}:1,{b}:1):1,{c}:1,({d}:1,大熊猫:1):1);", tmp_path / "t.svg")
    svg = in_browser(browser, tmp_path / "t.svg")
    assert ({*HOSTILE, "大熊猫"} - set(svg.texts), svg.faults()) == (set(), [])
    said = []
    figure._warn = said.append
    figure.save(tmp_path / "t.pdf")
    written = "".join(in_pdf(tmp_path / "t.pdf").texts)
    assert [name for name in HOSTILE if name not in written] == []
    assert "大熊猫" in written or "all the letters of 大熊猫" in said[0]
    figure.save(tmp_path / "t.png")
    assert Image.open(tmp_path / "t.png").format == "PNG"


@pytest.mark.parametrize("archive", ["run-ddeb378", "run-1ad3b5e", "store-format-1"])
def test_a_released_store_is_drawn_and_shown(tmp_path, archive):
    with tarfile.open(ROOT / "tests" / "fixtures" / f"{archive}.tar.xz") as opened:
        opened.extractall(tmp_path, filter="data")
    store = phyloweave.open_store(tmp_path / "out" if archive.startswith("run") else tmp_path)
    for name in store.trees:
        tips = texts(phyloweave.draw(store, tree=name).svg, "tip")
        assert sorted(tips) == store.taxa.taxon.values.tolist()
    assert "<svg" in store._repr_html_()


def test_in_a_notebook(disputed):
    store = phyloweave.open_store(disputed.out)
    assert (disputed.out / "species.svg").read_text() in store._repr_html_()
    assert "10 genes, 5 taxa" in store._repr_html_()
    for tree in (store.tree, store.consensus, phyloweave.build_tree(store.supermatrix)):
        assert sorted(texts(tree._repr_svg_(), "tip")) == list("abcde")
        assert "tree of 5 taxa" in tree._repr_html_()
    leaves = store.tree.isel(node=slice(5))
    assert (leaves._repr_svg_(), "xarray" in leaves._repr_html_()) == (None, True)


def test_a_figure_of_the_users_own_is_left_alone(run, genes, tmp_path):
    (out := tmp_path / "mine").mkdir()
    (out / "species.svg").write_text("mine")
    assert "species.svg" in run(genes, out=out).stderr
    assert (out / "species.svg").read_text() == "mine"


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    """A tree and two tables that are named like figures, in the current and the home folder."""
    files = {"tree.svg": TREE, "names.pdf": "a,Acer\n", "groups.png": "a,G\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    yield list(files)
    assert {name: (tmp_path / name).read_text() for name in files} == files


@pytest.mark.parametrize(
    "spelling", ["{}", "~/{}", "new/../{}", "file://{}", "file://{cwd}/{}", "soft-{}", "hard-{}"]
)
def test_an_input_is_never_replaced(cli, inputs, tmp_path, spelling):
    tree, names, groups = inputs
    for name in inputs:
        (tmp_path / f"soft-{name}").symlink_to(name)
        (tmp_path / f"hard-{name}").hardlink_to(name)
        out, before = spelling.format(name, cwd=tmp_path), set(tmp_path.iterdir())
        done = cli("draw", tree, "--names", names, "--groups", groups, "--out", out)
        assert (done.returncode, f"{out}: is an input" in done.stderr) == (2, True), done.stderr
        assert set(tmp_path.iterdir()) == before


def test_an_input_is_not_replaced_from_python(inputs, tmp_path, monkeypatch):
    (tmp_path / "link").symlink_to("tree.svg")
    with pytest.raises(phyloweave.InputError, match=r"tree.svg: is an input .*\(link\)"):
        phyloweave.draw("link", out="tree.svg")
    figure = phyloweave.draw("tree.svg", groups="groups.png")
    (tmp_path / "other").mkdir()
    monkeypatch.chdir(tmp_path / "other")
    for name in ("tree.svg", "groups.png"):
        with pytest.raises(phyloweave.InputError, match="is an input"):
            figure.save(tmp_path / name)
    (mine := tmp_path / "other" / "tree.svg").write_text("no input")
    figure.save("tree.svg")
    assert mine.read_text() == figure.svg


def test_an_input_on_stdin_is_not_replaced(inputs):
    with open("tree.svg") as tree:
        command = [*COMMAND, "draw", "-", "--out", "tree.svg"]
        done = subprocess.run(command, stdin=tree, capture_output=True, text=True)
    assert (done.returncode, "is an input" in done.stderr) == (2, True), done.stderr


def test_an_input_in_a_bucket_is_not_replaced(cli, s3):
    s3.client.put_object(Bucket="lab", Key="drawn/tree.svg", Body=TREE.encode())
    for out, code in (("drawn/tree.svg", 2), ("/drawn//tree.svg", 2), ("drawn/other.svg", 0)):
        done = cli("draw", "s3://lab/drawn/tree.svg", "--out", f"s3://lab/{out}")
        assert (done.returncode, "is an input" in done.stderr) == (code, bool(code)), done.stderr
    assert s3.client.get_object(Bucket="lab", Key="drawn/tree.svg")["Body"].read() == TREE.encode()
