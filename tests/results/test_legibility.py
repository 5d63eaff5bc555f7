"""No label overlaps another or is crossed by a line, in the rendered files and on the page."""

import io

import numpy as np
import pytest
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from PIL import Image

import phyloweave
from phyloweave.core.simulation.trees import near_clock_tree
from phyloweave.results.figure.lettering import FONTS, lettered, width_of
from phyloweave.results.figure.plotted import plotted
from phyloweave.results.figure.shapes import Text
from phyloweave.storage.formats.newick import write_newick
from tests.rendered import in_browser, in_pdf, measured, opened

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_measure_finds_each_fault(browser, tmp_path):
    (tmp_path / "bad.svg").write_text(
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 100 100" font-size="8">'
        '<text x="0" y="10">one</text><text x="5" y="13">two</text><text y="40">three</text>'
        '<text y="60">four</text><text x="95" y="80">five</text><text x="50" y="40">clear</text>'
        '<path fill="none" d="M0,30 20,45M45,35 55,25"/><circle cx="5" cy="57" r="2"/></svg>'
    )
    assert in_browser(browser, tmp_path / "bad.svg").faults() == [
        ("two", "one"),
        ("three", "a line"),
        ("four", "a mark"),
        ("five", "the edge"),
    ]


@pytest.mark.parametrize("results", ["hillieae", "azorella"])
def test_the_runs_own_figure_and_page_rooted_and_not(browser, request, results):
    done = request.getfixturevalue(results)
    figure, taxa = in_browser(browser, done.out / "species.svg"), set(done.table("taxa"))
    assert (figure.faults(), taxa - set(figure.texts)) == ([], set())
    assert figure.size[0] == pytest.approx(180 / 25.4 * 72, abs=0.01)
    with opened(browser, done.out / "report.html") as page:
        for svg in page.locator("#frame svg, .drawn svg").all():
            assert measured(svg).faults() == []
        page.select_option("#labels", "numbers")
        page.locator("#branches .to-branch").nth(3).click()
        page.click("#reroot")
        assert measured(page.locator("#frame svg")).faults() == []


@pytest.mark.parametrize("results", ["hillieae", "azorella"])
@pytest.mark.parametrize(
    ("branches", "rooting"), [("numbers", {}), ("verdicts", {"root": 5}), ("pies", {"root": 20})]
)
def test_drawn_files_of_real_trees(browser, request, tmp_path, results, branches, rooting):
    done = request.getfixturevalue(results)
    figure = phyloweave.draw(done.out, branches=branches, spaces=True, **rooting)
    assert_legible(browser, figure, tmp_path, len(done.table("taxa")))


@pytest.mark.parametrize("rooting", [{}, {"outgroup": "taxon_500"}])
def test_drawn_files_of_a_thousand_simulated_taxa(browser, tmp_path, rooting):
    random = np.random.default_rng(0)
    tree, _ = near_clock_tree(random, 1000)
    supports = random.integers(101, size=len(tree.parent)).astype(float)
    newick = write_newick(tree, [f"taxon_{i}" for i in range(1000)], supports)
    assert_legible(browser, phyloweave.draw(newick, collapse="none", **rooting), tmp_path, 1900)
    assert_legible(browser, phyloweave.draw(newick, **rooting), tmp_path, 80)


@pytest.mark.parametrize(
    "settings",
    [
        {"gene_flow": True, "branches": "numbers"},
        {"gene_flow": True, "against": "distance", "root": 3},
        {"against": "distance", "lengths": "full", "branches": "numbers"},
        {"collapse": "all", "branches": "numbers", "gene_flow": True},
        {"collapse": "all", "against": "distance", "branches": "pies"},
        {"width": 60, "branches": "posterior"},
    ],
)
def test_arrows_facing_trees_and_collapsed_groups(browser, hybrids, tmp_path, settings):
    clade = next(row for row in hybrids.table("branches").values() if int(row["size"]) >= 4)
    groups = tmp_path / "groups.csv"
    groups.write_text("".join(f"{taxon},Some tribe\n" for taxon in clade["taxa"].split(",")))
    figure = phyloweave.draw(hybrids.out, groups=groups, **settings)
    assert_legible(browser, figure, tmp_path, 12)


def test_no_font_is_wider_than_the_layout_allows_for():
    """Of those that are installed, upright and italic. Matplotlib brings DejaVu."""
    letters = [chr(code) for code in (*range(32, 127), *range(0xC0, 0x17F), *range(0x410, 0x450))]
    usual = [f for f in font_manager.fontManager.ttflist if f.name in FONTS and f.weight == 400]
    assert usual
    for font in (FT2Font(each.fname) for each in usual):
        font.set_size(1, 72)
        ems = np.array([font.load_char(ord(c)).linearHoriAdvance for c in letters]) / 65536
        allowed = [width_of(lettered(letter), 1) for letter in letters]
        assert ems.max() > 0.9
        assert [c for c, a, b in zip(letters, ems, allowed, strict=True) if a > b + 0.03] == []


def assert_legible(browser, figure, folder, least_labels):
    for form in ("svg", "pdf"):
        figure.save(folder / f"tree.{form}")
    svg, pdf = in_browser(browser, folder / "tree.svg"), in_pdf(folder / "tree.pdf")
    assert (svg.faults(), pdf.faults()) == ([], [])
    assert "".join(pdf.texts).replace(" ", "") == "".join(svg.texts).replace(" ", "")
    assert len(svg.texts) >= least_labels
    assert len(pdf.segments) == len(svg.segments) > least_labels
    if len(svg.texts) < 500:
        _assert_png_legible(figure._scene, pdf)


def _assert_png_legible(scene, pdf):
    """Each label's place has ink, and has none once the labels are taken away."""
    bare = scene._replace(shapes=[shape for shape in scene.shapes if not isinstance(shape, Text)])
    for drawn, has_ink in ((scene, True), (bare, False)):
        pixels = np.array(Image.open(io.BytesIO(plotted(drawn, "png", pytest.fail))).convert("L"))
        boxes = (pdf.boxes + np.array([0.6, 0.6, -0.6, -0.6])) * 300 / 72
        inked = [(pixels[t:b, a:z] < 200).any() for a, t, z, b in boxes.round().astype(int)]
        assert [text for text, ink in zip(pdf.texts, inked, strict=True) if ink != has_ink] == []
