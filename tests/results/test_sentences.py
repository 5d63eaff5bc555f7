"""What the tables and the report say in words must fit the figures beside it."""

import csv
import html
import io
import math
import re

import pytest
from pdfminer.high_level import extract_text

import phyloweave
from phyloweave.results.choice import TITLES
from tests.helpers import DATA
from tests.naive.trees import leaves_under, parse
from tests.rendered import in_browser
from tests.results.test_page import PHONE, assert_same, column, downloaded, report, tips

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CLAIMS = {
    "its bootstrap is under 95": lambda r: round(r["bootstrap"]) < 95,
    "its bootstrap is at least 95, and no rival leads": lambda r: (
        round(r["bootstrap"]) >= 95 and not round(r["q2"], 2) > round(r["q1"], 2)
    ),
    "its bootstrap is high, but": lambda r: round(r["bootstrap"]) >= 95 and r["q2"] > r["q1"],
    "significantly more genes favour a rival": lambda r: r["q2"] > r["q1"] and r["rival_p"] < 0.05,
    "no gene has the taxa": lambda r: r["decisive_genes"] == 0,
    "no gene can tell which side": lambda r: r["flag"] == "loose",
    "only one gene can decide it": lambda r: r["decisive_genes"] == 1,
    "gene flow crosses it": lambda r: r["asymmetry_p"] < 0.01,
    "the best tree lacks it": lambda r: r["best"] not in r["found_by"],
    "it conflicts with a supported branch": lambda r: r["best"] not in r["found_by"],
    "it only places a taxon": lambda r: r["has_wanderers"],
    "it joins lineages of like composition": lambda r: r["composition"]["doubtful"],
    "allowing for composition changes": lambda r: r["composition"]["mended"],
}


@pytest.fixture(scope="module")
def simulated(finish):
    """Short genes under lineage sorting, so that the three trees differ. It is rooted."""
    made = phyloweave.simulate(taxa=30, genes=25, sites=150, coalescent_units=2, seed=2)
    return finish(made.genes, bootstrap=40, outgroup=["taxon_01"])


@pytest.fixture(scope="module")
def lamprologini(finish):
    if not DATA.is_dir():
        pytest.skip("the public data sets are absent")
    return finish(DATA / "lamprologini-hybrid/genes.tar.xz", outgroup=["IZC5"])


def tables_of(done):
    def value(cell):
        return float(cell or "nan") if re.fullmatch(r"[\d.e+-]*", cell) else cell

    tables = {}
    for name in done.record["chosen"]["analyses"]:
        with (done.out / f"{name}.tsv").open() as file:
            rows = csv.DictReader(file, delimiter="\t")
            tables[name] = {r["branch"]: {k: value(v) for k, v in r.items()} for r in rows}
    return tables


@pytest.mark.parametrize("results", ["simulated", "hybrids", "azorella", "lamprologini"])
def test_every_reason_fits_the_figures_of_the_tree_that_it_names(request, results):
    done = request.getfixturevalue(results)
    tables, record, named = tables_of(done), done.record, {v: k for k, v in TITLES.items()}
    facts = {"best": record["chosen"]["supports_from"], "composition": record["composition"]}
    facts["has_wanderers"] = record["samples"]["unplaced"] + record["samples"]["rogue"]
    for name, table in tables.items():
        for number, row in table.items():
            other, reason = re.fullmatch(
                r"(?:as judged in the (\w+) tree, )?(.*)", row["reason"]
            ).groups()
            judged = tables[named[other] if other else name][number]
            (holds,) = (check for words, check in CLAIMS.items() if reason.startswith(words))
            assert holds(judged | facts), (name, row)
            assert (judged["reason"], judged["verdict"]) == (reason, row["verdict"])
            assert name in row["found_by"]


@pytest.mark.parametrize("results", ["simulated", "azorella"])
def test_no_arrangement_leads_unless_its_share_shows_it(request, results):
    page = (request.getfixturevalue(results).out / "report.html").read_text()
    disputes = re.findall(r'<details id="dispute-.*?</details>', page, re.DOTALL)
    assert disputes
    for dispute in disputes:
        shares = [float(s.replace("-", "0")) for s in re.findall(r"<td>([\d-]+)%</td>", dispute)]
        leader = re.search(r"</b>: (none|A with [BCD])", dispute)[1]
        is_clear = sorted(shares)[2] > sorted(shares)[1]
        assert leader == (f"A with {'BCD'[shares.index(max(shares))]}" if is_clear else "none")


def test_a_branch_of_a_rooted_tree_joins_the_clade_below_it_and_is_found_by_any_of_them(
    browser, simulated
):
    below = [
        set(leaves_under(node)) for node in parse(simulated.newick).postorder_internal_node_iter()
    ]
    below = [clade for clade in below if len(clade) < 29]
    taxon = max(max(below, key=len))
    with report(browser, simulated) as page:
        page.locator("[data-table=branches] [data-all]").click()
        assert not [side for side in column(page, "branches", 2) if "taxon_01" in side]
        page.fill("[data-table=branches] input", taxon)
        sides = column(page, "branches", 2)
    assert len(sides) == sum(taxon in clade for clade in below)
    assert [side for side in sides if taxon not in side]


def test_a_disputed_branch_leads_to_its_dispute_from_the_other_tree(browser, disputed):
    number = next(k for k, row in disputed.table("branches").items() if row["taxa"] == "a,b")
    with report(browser, disputed) as page:
        page.select_option("#which", "concatenation")
        page.locator("#frame .tip").nth(tips(page).index("a")).click()
        page.press("#frame", "ArrowLeft")
        assert "Found by distance, concatenation" in page.inner_text("#about")
        assert page.get_attribute("#to-dispute", "href") == f"#dispute-{number}"
        assert page.is_visible("#to-dispute")


def test_the_download_is_for_a_paper_whatever_the_screen(browser, hybrids, tmp_path):
    with report(browser, hybrids, **PHONE) as page:
        page.click("#zoom-in")
        file = downloaded(page, tmp_path / "t.svg")
    assert_same(in_browser(browser, file), in_browser(browser, hybrids.out / "species.svg"))
    assert f'width="{math.floor(180 / 25.4 * 72)}.' in file.read_text()[:80]


def test_a_root_outlasts_a_reload(browser, hybrids):
    with report(browser, hybrids) as page:
        first = tips(page)
        page.locator("#frame .tip").nth(9).click()
        page.click("#reroot")
        rooted = tips(page)
        page.reload()
        assert tips(page) == rooted != first


def test_a_print_has_headings_on_each_page_and_the_branches_numbers(browser, azorella):
    with report(browser, azorella) as page:
        sheets = extract_text(io.BytesIO(page.pdf(format="A4"))).split("\f")
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        numbers = set(page.locator("#sheets .number").all_text_contents())
    assert numbers == set(azorella.table("branches"))
    of_genes = [sheet for sheet in sheets if sheet.count("used") > 20 and "trees-131" in sheet]
    assert len(of_genes) > 1
    assert all("Status" in sheet for sheet in of_genes)


def test_the_arrows_of_gene_flow_are_on_a_phones_screen(browser, hybrids):
    with report(browser, hybrids, **PHONE) as page:
        heads = page.locator("#gene-flow svg text", has_text="%").all()
        assert heads
        assert all(0 < head.bounding_box()["x"] < 375 for head in heads)


@pytest.mark.parametrize("results", ["simulated", "hybrids"])
def test_the_page_explains_itself_and_its_methods_are_for_a_paper(request, results):
    done = request.getfixturevalue(results)
    page = " ".join(html.unescape((done.out / "report.html").read_text()).split())
    assert "Its misfit is how far" in page
    assert page.count("chance would give so strong a signal") == len(done.record["gene_flow"])
    methods = re.search("<blockquote>(.*)</blockquote>", page)[1]
    assert not re.search(r"--|\.tsv|\bsee\b|shown|Unlike there|\byou", methods)
