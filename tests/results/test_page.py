"""The report in headless Chromium: by mouse, keyboard and touch, on a phone and on paper."""

import io
import re
import shlex

import numpy as np
import pytest
from pdfminer.high_level import extract_pages
from pdfminer.layout import LTTextContainer

import phyloweave
from phyloweave.results.figure import excerpt, marks
from phyloweave.results.report import charts
from phyloweave.results.report import page as report_page
from phyloweave.storage.formats.newick import write_newick
from tests.helpers import relabel
from tests.rendered import in_browser, measured, opened
from tests.synthetic import random_tree

HOSTILE = {
    "taxon_1": "<script>",
    "taxon_2": "</svg></script><img/src=x/onerror=alert(1)>{{7*7}}&amp;\uffff",
    "taxon_3": 'd\'Urville"Ёрш"大熊猫',
}
PHONE = {"viewport": {"width": 375, "height": 667}, "has_touch": True, "is_mobile": True}
IS_SEEN = """e => {
  const box = e.getBoundingClientRect();
  const top = document.elementFromPoint(box.x + Math.min(box.width / 2, 9), box.y + box.height / 2);
  return e.contains(top);
}"""


@pytest.fixture(scope="class")
def as_if_large():
    """Some tens of taxa then count as thousands."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(excerpt, "MOST_WHOLE", 10)
        patch.setattr(excerpt, "PAGE_ROWS", 10)
        patch.setattr(marks, "_PAGE_HEIGHT", 10)
        patch.setattr(charts, "_MOST_SAMPLED", 12)
        patch.setattr(report_page, "_MOST_DISPUTES", 2)
        yield


@pytest.fixture(scope="class")
def large(finish, as_if_large):
    """Genes that agree on nothing, so that the run's trees differ."""
    random, names = np.random.default_rng(0), [f"Aus b{a}{b}" for a in "aeiou" for b in "cdfghklm"]
    return finish([write_newick(random_tree(random, 40), names) for _ in range(5)], bootstrap=2)


def report(browser, done, **device):
    return opened(browser, done.out / "report.html", **device)


def tips(page):
    return page.locator("#frame .tip").all_text_contents()


def column(page, table, k):
    return page.locator(f"[data-table={table}] td:nth-child({k})").all_text_contents()


def downloaded(page, file):
    with page.expect_download() as download:
        page.click("#download")
    download.value.save_as(file)
    return file


def assert_same(first, second):
    """The same labels, lines and marks in the same places, in any order."""
    assert sorted(first.texts) == sorted(second.texts)
    assert first.size == pytest.approx(second.size, abs=0.02)
    for name in ("boxes", "segments", "marks"):
        ours, theirs = getattr(first, name), getattr(second, name)
        assert len(ours) == len(theirs)
        nearest = np.abs(ours[:, None] - theirs).max(2).min(1, initial=np.inf)
        assert (nearest < 0.6).all(), name


def test_hostile_names_stay_text_in_one_offline_file(browser, run, genes, tmp_path):
    relabel(genes, lambda name, _: HOSTILE.get(name, name))
    done = run(genes, "--bootstrap", 10, "--outgroup", "<script>")
    names = sorted(name.replace("\uffff", "\ufffd") for name in done.table("taxa"))
    alone = (done.out / "report.html").rename(tmp_path / "alone.html")
    with opened(browser, alone, offline=True) as page:
        assert sorted(tips(page)) == sorted(column(page, "taxa", 1)) == names
        assert (page.locator("script").count(), page.locator("img").count()) == (2, 2)
        assert "rooted on <script>." in page.inner_text("blockquote")
        assert set(names) < set(in_browser(browser, downloaded(page, tmp_path / "t.svg")).texts)


@pytest.mark.parametrize("results", ["hybrids", "hillieae"])
def test_the_page_and_its_download_match_the_command_that_it_shows(
    browser, cli, request, tmp_path, results
):
    done = request.getfixturevalue(results)
    with report(browser, done) as page:
        assert_same(
            measured(page.locator("#frame svg")), in_browser(browser, done.out / "species.svg")
        )
        for row, labels, lengths in (
            (0, "numbers", "auto"),
            (7, "pies", "full"),
            (-1, "none", "none"),
        ):
            page.select_option("#labels", labels)
            page.select_option("#lengths", lengths)
            if row < 0:
                page.locator("#frame .tip").nth(5).click()
            else:
                page.locator("#branches .to-branch").nth(row).click()
            page.click("#reroot")
            options = shlex.split(page.inner_text("#command"))[3:-2]
            assert {"--root", "--outgroup"} & set(options)
            assert cli("draw", done.out, *options, "--out", tmp_path / "drawn.svg").returncode == 0
            drawn = in_browser(browser, tmp_path / "drawn.svg")
            assert_same(measured(page.locator("#frame svg")), drawn)
            assert_same(in_browser(browser, downloaded(page, tmp_path / "saved.svg")), drawn)


def test_widening_reaches_the_download(browser, hybrids, tmp_path):
    with report(browser, hybrids) as page:
        before = page.locator("#frame .tip").first.bounding_box()["height"]
        page.click("#zoom-in")
        page.click("#widen")
        after = page.locator("#frame .tip").first.bounding_box()["height"]
        assert after == pytest.approx(1.5 * before, rel=0.1)
        file = downloaded(page, tmp_path / "t.svg")
        assert_same(in_browser(browser, file), measured(page.locator("#frame svg")))
        assert f'width="{1.5 * 180 / 25.4 * 72:.0f}.' in file.read_text()[:80]


def test_the_keyboard_reroots_and_back_undoes_each_step(browser, disputed):
    with report(browser, disputed) as page:
        first = tips(page)
        page.focus("#frame")
        for _ in range(9):
            page.keyboard.press("ArrowDown")
        assert page.inner_text("#about").startswith(f"The branch to {first[-1]}, of length")
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        rooted = tips(page)
        assert rooted[0] == first[-1]
        page.select_option("#which", "concatenation")
        assert page.inner_text("#tree-title") == "Concatenated tree (concatenation.nwk)"
        assert tips(page)[0] == first[-1]
        page.click("nav a[href='#genes']")
        for expected in (None, rooted, first):
            page.go_back()
            assert expected in (None, tips(page))
        assert page.inner_text("#tree-title") == "Coalescent tree (species.nwk)"


def test_a_branch_leads_to_its_dispute(browser, disputed):
    number = next(k for k, row in disputed.table("branches").items() if row["taxa"] == "a,b")
    with report(browser, disputed) as page:
        assert page.is_hidden("#disputes table")
        page.click(f"#branches a[href='#branch-{number}']")
        assert page.inner_text("#about").startswith(f"Branch {number} is supported")
        page.click("#to-dispute")
        ours, *rivals = page.locator("#disputes details[open] tr").all_inner_texts()[1:]
        assert ("coalescent" in ours, "short" in ours, "<long>" in ours) == (True, True, False)
        assert ["<long>" in rival for rival in rivals if "concatenation" in rival] == [True]


def test_ten_thousand_genes_are_all_there_to_sort_filter_and_find(browser, thousand):
    assert (thousand.record["taxa"], thousand.record["genes_used"]) == (1000, 10_000)
    assert (thousand.out / "report.html").stat().st_size < 10e6
    genes = thousand.table("genes")
    with report(browser, thousand) as page:
        table = page.locator("[data-table=genes]")
        assert table.locator(".count").inner_text().startswith("Rows 1 to 20 of 10,000")
        for extreme in (min, max):
            table.get_by_role("button", name="Rate").press("Enter")
            assert column(page, "genes", 1)[0] == extreme(
                genes, key=lambda k: float(genes[k]["rate"])
            )
        table.locator("input").fill("trees_999")
        assert set(column(page, "genes", 1)) == {name for name in genes if "trees_999" in name}
        page.fill("#search", "TREES 07777" if "trees_07777" in genes else "TREES 7777")
        assert page.inner_text("#found") == "1 of 1, in the table of genes"
        assert page.locator("tr.current").evaluate(IS_SEEN)
        last = "t987"
        page.fill("#search", last)
        assert page.text_content(".tip.current") == last
        assert page.locator(".tip.current").evaluate(IS_SEEN)
        page.press("#search", "Enter")
        assert page.locator("[data-table=taxa] tr.current").evaluate(IS_SEEN)
        assert page.text_content(".tip.match") == last
        page.fill("#search", "nonesuch")
        assert (page.inner_text("#found")[:2], page.locator(".match").count()) == ("No", 0)
        assert page.locator("tr").count() < 100


class TestALargeTree:
    def test_it_starts_collapsed_and_each_view_is_what_draw_makes(self, browser, large, tmp_path):
        def assert_drawn_alike():
            words = shlex.split(page.inner_text("#command"))[3:-2]
            settings = {k[2:]: v for k, v in zip(words[::2], words[1::2], strict=True)}
            phyloweave.draw(large.out, tmp_path / "drawn.svg", **settings)
            drawn = in_browser(browser, tmp_path / "drawn.svg")
            assert_same(measured(page.locator("#frame svg")), drawn)
            assert drawn.faults() == []
            return drawn.texts

        with report(browser, large) as page:
            first = tips(page)
            assert assert_drawn_alike() == in_browser(browser, large.out / "species.svg").texts
            sizes = [int((re.findall(r"\((\d+) taxa", name) or [1])[0]) for name in first]
            assert (sum(sizes), len(sizes) < 10) == (40, True)
            page.select_option("#labels", "numbers")
            page.locator("#frame .tip").nth(int(np.argmax(sizes))).click()
            assert f"a clade of {max(sizes)} of its 40 taxa" in assert_drawn_alike()
            page.select_option("#lengths", "none")
            page.click("#reroot")
            assert "40 taxa" in assert_drawn_alike()
            page.go_back()
            page.click("#whole")
            assert tips(page) == first

    def test_the_search_opens_the_clade_of_any_taxon(self, browser, large):
        with report(browser, large) as page:
            for taxon in list(large.table("taxa"))[::3]:
                page.fill("#search", taxon.replace("_", " "))
                assert page.text_content(".tip.current").removesuffix(" ?") == taxon
                assert page.locator(".tip.current").evaluate(IS_SEEN)

    def test_the_keyboard_and_the_links_reach_hidden_branches(self, browser, large):
        number, row = next((k, r) for k, r in large.table("branches").items() if r["size"] == "2")
        with report(browser, large) as page:
            page.focus("#frame")
            for key in ["ArrowDown"] * 20 + ["ArrowRight"]:  # The last is the largest clade.
                page.keyboard.press(key)
            assert page.inner_text("#showing").startswith("A clade of")
            page.click("#whole")
            page.fill("[data-table=branches] input", row["taxa"].split(",")[1].strip("'"))
            page.click(f"#branches a[href='#branch-{number}']")
            assert page.inner_text("#about").startswith(f"Branch {number} is")
            shown = {name.removesuffix(" ?") for name in tips(page)}
            assert {name.strip("'") for name in row["taxa"].split(",")} <= shown

    def test_it_says_what_it_leaves_out(self, browser, large):
        branches = large.table("branches")
        disputed = [int(r["size"]) for r in branches.values() if "," not in r["found_by"]]
        with report(browser, large) as page:
            ids = page.locator("#disputes details").evaluate_all("all => all.map((e) => e.id)")
            sizes = [int(branches[each.removeprefix("dispute-")]["size"]) for each in ids]
            assert sizes == sorted(disputed, reverse=True)[:2]
            assert f"Of the {len(disputed)} such branches" in page.inner_text("#disputes")
            assert "These are 12 of the 40 taxa" in page.inner_text("#supermatrix")
            assert page.locator("#supermatrix img").evaluate("e => e.naturalWidth") == 12


@pytest.mark.parametrize("results", ["hybrids", "azorella"])
def test_on_a_phone(browser, request, results):
    with report(browser, request.getfixturevalue(results), **PHONE) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        page.locator("#frame").scroll_into_view_if_needed()
        boxes = [tip.bounding_box() for tip in page.locator("#frame .tip").all()[:20]]
        assert all(box["x"] + box["width"] <= 375 and box["height"] >= 6 for box in boxes)
        page.locator("#frame .tip").nth(2).tap()
        assert page.inner_text("#about").startswith(f"The branch to {tips(page)[2]},")
        assert page.locator("#reroot").evaluate(IS_SEEN)


def test_what_pointing_shows_is_had_by_touch_and_keyboard(browser, hybrids):
    with report(browser, hybrids, **PHONE) as page:
        assert page.locator("body [title], svg title").count() == 0
        names, matrix = tips(page), page.locator("#supermatrix .probed")
        matrix.tap(position={"x": 2, "y": 2})
        matrix.press("ArrowDown")
        assert page.inner_text("#supermatrix .pointed") == f"{names[1]} and {names[0]}"
        rates, said = page.locator(".histogram").last, page.locator(".histogram + .pointed").last
        rates.press("ArrowRight")
        assert said.inner_text() == rates.locator("rect").first.get_attribute("data-about")
        rates.locator("rect").last.tap()
        assert said.inner_text() == rates.locator("rect").last.get_attribute("data-about")


def test_the_methods_are_copied_with_their_references(browser, disputed):
    with report(browser, disputed, permissions=["clipboard-read", "clipboard-write"]) as page:
        page.click("#copy")
        page.wait_for_selector("#copied:text('Copied.')")
        paragraph, *references = page.evaluate("navigator.clipboard.readText()").split("\n\n")
        assert paragraph == page.text_content("blockquote")
        assert len(references) > 5
        assert all("doi:10." in reference for reference in references)


@pytest.mark.parametrize("results", ["disputed", "azorella"])
def test_it_prints_whole_on_a4(browser, request, results):
    done = request.getfixturevalue(results)
    with report(browser, done) as page:
        page.select_option("#which", "distance")
        sheets = list(extract_pages(io.BytesIO(page.pdf(format="A4"))))
        assert page.locator("#disputes details[open]").count() == 0
        disputes = page.locator("#disputes details").count()
        page.emulate_media(media="print")
        page.set_viewport_size({"width": round((210 - 28) / 25.4 * 96), "height": 1000})
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        rights = page.locator("th, td, #sheets svg").evaluate_all(
            "all => all.map((e) => e.getBoundingClientRect().right - innerWidth)"
        )
    blocks = [block for sheet in sheets for block in sheet if isinstance(block, LTTextContainer)]
    text = "".join(block.get_text() for block in blocks)
    assert max(rights) < 1
    assert "Distance tree (distance.nwk)" in text
    assert text.count("Genes that pull") >= disputes > 0
    assert [name for name in done.table("taxa") if f"{name}\n" not in text] == []
