"""Open a run's report in Chromium, and search it for a taxon: `large_report.py RESULTS TAXON`.

Times are by the clock, from the request or the typing until the browser has painted the result.
"""

import shutil
import sys
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

PAINTED = "() => new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"
NAME_IN_SIGHT = """() => {
  const tip = document.querySelector("#frame .tip.current");
  const box = tip?.getBoundingClientRect();
  const isSeen = tip?.contains(document.elementFromPoint(box.x + 2, box.y + box.height / 2));
  return isSeen ? tip.textContent : null;
}"""


def measure(report: Path, taxon: str) -> bool:
    print(f"size    {report.stat().st_size / 1e6:.1f} MB")
    with sync_playwright() as playwright:
        path = shutil.which("chromium") or shutil.which("google-chrome")
        page = playwright.chromium.launch(executable_path=path).new_page()
        start = time.perf_counter()
        page.goto(report.resolve().as_uri())
        page.wait_for_selector("#highlight", state="attached")  # The page's script adds it.
        page.evaluate(PAINTED)
        print(f"opens   in {time.perf_counter() - start:.2f} s: {page.title()}")
        was_shown = taxon in page.locator("#frame .tip").all_text_contents()
        start = time.perf_counter()
        page.fill("#search", taxon)
        page.evaluate(PAINTED)
        seconds = time.perf_counter() - start
        is_found = page.evaluate(NAME_IN_SIGHT) in (taxon, f"{taxon} ?")
    where = ", inside a collapsed clade" if is_found and not was_shown else ""
    print(f"search  {'finds' if is_found else 'does not find'} {taxon} in {seconds:.2f} s{where}")
    return is_found


if __name__ == "__main__":
    results, wanted = sys.argv[1:]
    sys.exit(not measure(Path(results) / "report.html", wanted))
