"""The report in headless Chromium: by mouse, keyboard and touch, on a phone and on paper."""

import io
import shlex

import numpy as np
import pytest
from pdfminer.high_level import extract_pages
from pdfminer.layout import LTTextContainer

from tests.helpers import relabel
from tests.rendered import in_browser, measured, opened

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
        last = next(name for name in reversed(tips(page)) if len(name) == 4)
        page.fill("#search", last)
        assert page.text_content(".tip.current") == last
        assert page.locator(".tip.current").evaluate(IS_SEEN)
        page.press("#search", "Enter")
        assert page.locator("[data-table=taxa] tr.current").evaluate(IS_SEEN)
        assert page.text_content(".tip.match") == last
        page.fill("#search", "nonesuch")
        assert (page.inner_text("#found")[:2], page.locator(".match").count()) == ("No", 0)
        assert page.locator("tr").count() < 100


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
