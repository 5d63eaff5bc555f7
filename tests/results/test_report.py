"""What the report says, and its pictures."""

import base64
import html
import io
import re

import numpy as np
import pytest
from PIL import Image

import phyloweave
from phyloweave.core.arrays import square
from phyloweave.core.trees.tree import path_lengths
from phyloweave.results.disputes import weigh
from phyloweave.results.report.charts import distance_map
from phyloweave.results.report.sources import DOIS, SOURCES
from tests.synthetic import random_tree


def pixels(address):
    return np.array(Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))))


def sections(done):
    """The words of each, in order."""
    page = (done.out / "report.html").read_text()
    found = re.findall(r'<section id="(.*?)">(.*?)</section>', page, re.DOTALL)
    return {k: " ".join(html.unescape(re.sub("<.*?>", "", part)).split()) for k, part in found}


def test_it_opens_with_the_result_the_warnings_and_the_doubtful_branches(hybrids):
    (first, opening), *_ = sections(hybrids).items()
    assert first == "result"
    assert opening.startswith(hybrids.record["rule"])
    for warning in hybrids.record["warnings"] + hybrids.record["cautions"]:
        assert warning[1:] in opening
    doubtful = {k for k, row in hybrids.table("branches").items() if row["verdict"] != "supported"}
    assert set(re.findall(r"Branch (\d+) joins", opening)) == doubtful != set()
    assert all(event[1:] in sections(hybrids)["gene-flow"] for event in hybrids.record["gene_flow"])


def test_a_dispute_says_which_arrangement_leads_and_dropped_genes_are_named(disputed):
    said = sections(disputed)
    assert "A with B (this tree) leads by quartets, and A with " in said["disputes"]
    assert "Without this one gene, A with B would be: <long>." in said["disputes"]
    assert re.search("Left out: 1 gene that had .* lonely", said["genes"])


@pytest.mark.parametrize(
    ("gains", "said"),
    [
        ([[0, -9, -9], [0, 2, 0], [0, 3, 0]], "B is the likeliest, by 4.0 log units. Without this"),
        ([[0, 5, 0], [0, 4, 0], [0, -3, -1]], "Without these 2 genes, A with B would be: g0, g1."),
        ([[0, 0, 0]] * 3, "none leads"),
    ],
)
def test_the_genes_that_decide_are_those_of_the_likeliest(gains, said):
    assert said in weigh(np.array(gains, float), ["g0", "g1", "g2"])


def test_the_pictures_are_in_the_trees_order(run, genes):
    done = run(genes)
    page, store = (done.out / "report.html").read_text(), phyloweave.open_store(done.out)
    tips = re.findall(r'class="tip"[^>]*>(\w+)', (done.out / "species.svg").read_text())
    occupancy, distance = map(pixels, re.findall(r'src="(data:[^"]*)"', page))
    assert (occupancy > 0).sum(1).tolist() == store.taxa.genes.sel(taxon=tips).values.tolist()
    expected = store.supermatrix.distance.loc[tips, tips]
    np.testing.assert_allclose(distance / 127, expected / expected.max(), atol=0.004)


def test_holes_have_their_own_colour():
    distance = square(path_lengths(random_tree(np.random.default_rng(0), 20)), 20)
    distance[2, 10] = distance[10, 2] = np.nan
    assert np.argwhere(pixels(distance_map(distance)) == 255).tolist() == [[2, 10], [10, 2]]


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ((), "MVR* (Criscuolo & Gascuel 2008) and refined", "REAP"),
        (("--model", "k2p", "--gamma", 0.5, "--gaps", "reap"), "a gamma shape of 0.5", "TN93"),
        (("--outgroup", "taxon_2,taxon_8"), "comes nearest to parting off taxon_2", "REAP"),
        (("--method", "stc", "--combine", "mean"), "Vinh & von Haeseler", "Outliers from"),
        (("--tree-distance", "internode", "--bootstrap", 2), "(Liu & Yu 2011) of its tree", "STC"),
    ],
)
def test_the_methods_say_what_was_done_and_list_what_they_cite(run, genes, options, said, unsaid):
    page = (run(genes, *options).out / "report.html").read_text().replace("&amp;", "&")
    paragraph, references = page.split("<blockquote>")[1].split("</blockquote>")
    assert (said in paragraph, unsaid in paragraph) == (True, False)
    cited = set(re.findall(r"\(([A-Z][^()]* \d{4})\)", paragraph))
    assert cited == set(re.findall(r"<li>(.*? \d{4})\. ", references))


def test_every_reference_has_a_doi_of_its_own():
    assert DOIS.keys() == SOURCES.keys()
    assert len(set(DOIS.values())) == len(DOIS)
    assert all(re.fullmatch(r"10\.\d{4}/\S+", doi) for doi in DOIS.values())
