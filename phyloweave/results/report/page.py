"""Fill in the page. It holds no time and no path, so equal results give an equal file."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import xarray as xr

from phyloweave.core.errors import clip, counted, some
from phyloweave.results import samples, verdicts
from phyloweave.results.cautions import LIKE_GENE_FLOW, SKIPPED, all_warnings, assumed_root
from phyloweave.results.disputes import Dispute
from phyloweave.results.figure import marks
from phyloweave.results.figure.arrows import arrows_of
from phyloweave.results.figure.layout import Design, one_tree, two_trees
from phyloweave.results.figure.lettering import printable
from phyloweave.results.figure.placement import arrange
from phyloweave.results.figure.subject import Subject, rows_of
from phyloweave.results.figure.svg import svg_document
from phyloweave.results.record import RunRecord
from phyloweave.results.report import charts
from phyloweave.results.report.methods import methods
from phyloweave.results.report.table_data import table_data, weakest_first
from phyloweave.results.report.tree_data import tree_data
from phyloweave.results.summary import summary
from phyloweave.storage.store.declarations import whole_text

_MOST_TAXA = 150  # in the figures of gene flow and of two trees, which must fit a printed page
_MOST_SAMPLES = 40  # that are named for each flaw, and for long branches
_MOST_DISPUTES, _MOST_CHANGES = 300, 200
_ARROW_WIDTH = 12  # points more for each, so that the tree beside them stays readable
_SCRIPTS = ("excerpt", "placement", "drawing", "tree", "tables", "search", "charts", "page")
_ADVICE = {
    verdicts.CONTRADICTED: "Do not claim them.",
    verdicts.MODEL_DEPENDENT: "Prefer the better model's, and say that they depend on it.",
    verdicts.GENE_FLOW: "Each is at best the commoner of two histories.",
    verdicts.UNRESOLVED: "The data do not settle them.",
}
_STEPS = (  # among the summary's lines
    *("Read", "Aligned", "Added", "Copies", "Used", "Excluded", "Changed", "Method", "Distance"),
    *("Coalescent", "Concatenation", "Composition", "Lengths", "Supports"),
)


def render(
    groups: Mapping[str, xr.Dataset],
    record: RunRecord,
    genes: Sequence[Sequence[str]],
    subjects: Mapping[str, Subject],
    disputes: Sequence[Dispute],
    loci: Mapping[str, tuple[Subject, Subject]],
) -> str:
    """The report of the store's groups and a run's record. `genes` has each used gene's taxa.

    The first of the `subjects` is the species tree, whose figure is among the groups.
    """
    species, told = next(iter(subjects.values())), summary(record)
    branches, placed = weakest_first(species), rows_of(groups["taxa"])
    paragraph, references = methods(record)
    shown = _deepest(disputes, species)
    page = template().render(
        record=record,
        told=told,
        steps=[label for label in told if label in _STEPS],
        subjects=subjects,
        species=species,
        figure=groups["figure"]["svg"].values.tobytes().decode(),
        choices=marks.choices(list(species.branches.values())),
        cautions=list(map(sentence, all_warnings(record))),
        doubtful={v: [row for row in branches if row["verdict"] == v] for v in _ADVICE},
        advice=_ADVICE,
        words=verdicts.WORDS,
        disputes=shown,
        dispute_count=len(disputes),
        loci={
            name: svg_document(two_trees(*trees, Design()))
            for name, trees in loci.items()
            if len(trees[0].taxa) <= _MOST_TAXA
        },
        events=rows_of(groups["gene_flow"]) if record.gene_flow else [],
        changes=rows_of(groups["changes"].head(_MOST_CHANGES)),
        dated=whole_text(groups["dated_figure"], groups)[0] if record.dates else None,
        fossils=rows_of(groups["calibration_tests"]) if record.dates else [],
        caveat=LIKE_GENE_FLOW,
        assumed_root=assumed_root(record),
        flaws=list(samples.flaws(record, _MOST_SAMPLES)),
        long_taxa=some([row["taxon"] for row in placed if row["long_branch"]], _MOST_SAMPLES),
        duplicated=sorted(branches, key=lambda row: -np.nan_to_num(row["duplications"])),
        dropped=_dropped(groups["genes"]),
        outlier_count=groups["outliers"].sizes["outlier"],
        paragraph=paragraph,
        references=references,
        data={
            "figure": tree_data(subjects, [found.branch for found in shown]),
            "tables": table_data(groups, branches),
        },
        **_further_figures(groups, subjects),
        **_charts(groups, genes, species),
    )
    return printable(page)


def sentence(clause: str) -> str:
    """With a capital and a full stop."""
    return f"{clause if clause.startswith('--') else clause[0].upper() + clause[1:]}."


def _deepest(disputes: Sequence[Dispute], species: Subject) -> Sequence[Dispute]:
    """If they are too many to read, those whose smaller sides have the most taxa."""
    if len(disputes) <= _MOST_DISPUTES:
        return disputes
    size = {row["branch"]: row["size"] for row in species.branches.values()}
    return sorted(disputes, key=lambda found: -size[found.branch])[:_MOST_DISPUTES]


def _further_figures(
    groups: Mapping[str, xr.Dataset], subjects: Mapping[str, Subject]
) -> dict[str, Any]:
    """The species tree facing the best tree that differs from it, and with its gene flow."""
    species, *_ = subjects.values()
    differing = [
        k for k, tree in subjects.items() if tree.branches.keys() != species.branches.keys()
    ]
    rival = min(differing, key=lambda name: name == "distance", default=None)
    arrows = arrows_of(groups["gene_flow"], species.taxa) if "gene_flow" in groups else []
    facing = with_arrows = None
    if rival and len(species.taxa) <= _MOST_TAXA:
        facing = svg_document(two_trees(species, subjects[rival], Design()))
    if arrows and len(species.taxa) <= _MOST_TAXA:
        width = Design().width + _ARROW_WIDTH * len(arrows)
        design = Design(lengths="none", width=width, arrows=arrows)
        with_arrows = svg_document(one_tree(species, design))
    return {"rival": rival, "facing": facing, "with_arrows": with_arrows}


def _charts(
    groups: Mapping[str, xr.Dataset], genes: Sequence[Sequence[str]], species: Subject
) -> dict[str, Any]:
    order = np.argsort(arrange(species.tree).row[: len(species.taxa)])
    taxa = [species.taxa[leaf] for leaf in order]
    sampled = charts.evenly_spaced(order)
    distance = groups["supermatrix"]["distance"].isel(taxon=sampled, other_taxon=sampled).values
    used = groups["genes"].isel(gene=groups["genes"]["status"].values == "used")
    return {
        "taxa": taxa,
        "occupancy": sum(map(len, genes)) / (len(genes) * len(taxa)),
        "occupancy_map": charts.occupancy_map(genes, taxa),
        "gene_sizes": charts.count_histogram(used["taxa"].values, len(taxa)),
        "sampled": [species.taxa[leaf] for leaf in sampled],
        "distance_map": charts.distance_map(distance),
        "farthest": float(np.nanmax(distance)),
        "rates": charts.rate_histogram(used["rate"].values),
    }


def _dropped(genes: xr.Dataset) -> dict[str, list[str]]:
    """The genes that were left out, by why."""
    why, names = SKIPPED | {"excluded": "were excluded"}, defaultdict[str, list[str]](list)
    for name, status in zip(*(genes[k].values.tolist() for k in ("gene", "status")), strict=True):
        if status in why:
            names[why[status]].append(name)
    return names


@cache
def template() -> jinja2.Template:
    """The page's, compiled once."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_source),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {
        "whole": _whole,
        "age": _age,
        "clip": clip,
        "counted": counted,
        "sentence": sentence,
    }
    environment.globals["style"] = _source("page.css")
    environment.globals["script"] = "\n".join(_source(f"{name}.js") for name in _SCRIPTS)
    environment.get_template("parts.html")
    return environment.get_template("page.html")


def _source(name: str) -> str:
    return (files(__package__) / name).read_text("utf-8")


def _whole(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:,.0f}"


def _age(value: float) -> str:
    return "-" if math.isnan(value) else f"{float(f'{value:.4g}'):g}"
