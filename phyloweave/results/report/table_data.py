"""The report's tables, whole. The page sorts and searches them, and shows a few rows at a time."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import xarray as xr

from phyloweave.core.errors import clip
from phyloweave.core.likelihood.models import matrix_names
from phyloweave.core.trees.tree import clades
from phyloweave.results import verdicts
from phyloweave.results.figure.lettering import printable
from phyloweave.results.figure.subject import Row, Subject, rows_of


class Column(NamedTuple):
    """One that has no value in any row is left out."""

    key: str
    title: str
    digits: int | None = None  # significant ones of a number; 0 makes it whole; None is for text
    is_name: bool = False  # whether the page's search looks in it


_BRANCHES = (
    Column("branch", "Branch", 0),
    Column("side", "Joins"),
    Column("joined", "Taxa", 0),
    Column("judged", "Verdict"),
    Column("length", "Length", 2),
    Column("bootstrap", "Bootstrap", 0),
    Column("transfer", "Transfer", 0),
    Column("local_posterior", "Posterior", 2),
    Column("decisive_genes", "Decisive genes", 0),
    Column("concordance", "Concordance", 0),
    Column("duplications", "Duplications", 0),
)
_NAMED = 3  # of the taxa that a branch joins
_TAXA = (
    Column("taxon", "Taxon", is_name=True),
    Column("status", "Status"),
    Column("flaws", "Flaw"),
    Column("contaminant", "Contaminant"),
    Column("genes", "Genes", 0),
    Column("percent", "% of genes", 0),
    Column("missing_pairs", "Missing pairs", 0),
    Column("outliers", "Outlying sequences", 0),
    Column("rate", "Rate", 2),
    Column("long", "Long branch"),
    Column("composition_p", "Composition p", 2),
    Column("duplications", "Duplications", 0),
)
_GENES = (
    Column("gene", "Gene", is_name=True),
    Column("status", "Status"),
    Column("taxa", "Taxa", 0),
    Column("sites", "Sites", 0),
    Column("rate", "Rate", 2),
    Column("fit", "Misfit", 2),
    Column("matrices", "Model"),
    Column("locus", "Locus"),
    Column("note", "Note"),
)
_OUTLIERS = (
    Column("gene", "Gene", is_name=True),
    Column("sequence", "Sequence", is_name=True),
    Column("score", "Score", 0),
    Column("kind", "Kind"),
)


def table_data(groups: Mapping[str, xr.Dataset], branches: list[Row]) -> dict[str, Any]:
    """In each, the rows that most need a look come first, as `weakest_first` gives the branches."""
    taxa = [
        row
        | {"percent": 100 * row["coverage"], "long": "yes" * row["long_branch"]}
        | {"flaws": row["flaw"].replace("_", " ").replace(",", ", ")}
        for row in sorted(rows_of(groups["taxa"]), key=lambda row: row["genes"])
    ]
    genes = [
        row
        | {"sites": row["length"] or math.nan}
        | {"matrices": ", ".join(dict.fromkeys(matrix_names(row["substitution_model"])))}
        for row in sorted(rows_of(groups["genes"]), key=lambda row: row["status"] == "used")
    ]
    outliers = [
        row | {"sequence": row["taxon"] or "(the whole gene)"}
        for row in sorted(rows_of(groups["outliers"]), key=lambda row: -row["score"])
    ]
    holds = {row["branch"]: row["holds"] for row in branches}  # for the filter
    return {
        "branches": _table(_BRANCHES, branches, "branches.tsv") | {"holds": holds},
        "taxa": _table(_TAXA, taxa, "taxa.tsv"),
        "genes": _table(_GENES, genes, "genes.tsv"),
        "outliers": _table(_OUTLIERS, outliers, "outliers.tsv"),
    }


def weakest_first(subject: Subject) -> list[Row]:
    """A tree's branches, each with how many taxa it has `joined`, and that `side` in words.

    Those are the clade below it, or its smaller side if it has the root or the tree has none.
    `holds` is the node above them, or its negative if they are all the taxa that are not under it.
    """
    masks = clades(subject.tree)
    everyone, node_of = masks[-1], {mask: node for node, mask in enumerate(masks)}
    rows = []
    for split, row in subject.branches.items():
        sides = [
            side for side in (split, split ^ everyone) if side in node_of or not subject.is_rooted
        ]
        side = min(sides, key=int.bit_count)
        holds = node_of[side] if side in node_of else -node_of[side ^ everyone]
        told = {"side": _in_words(side, subject.taxa), "judged": verdicts.WORDS[row["verdict"]]}
        rows.append(row | told | {"joined": side.bit_count(), "holds": holds})
    return sorted(rows, key=_strength)


def _in_words(side: int, taxa: Sequence[str]) -> str:
    """As `some` would say it, without listing every taxon first."""
    names = list[str]()
    while side and len(names) < _NAMED:
        lowest = side & -side
        names.append(clip(taxa[lowest.bit_length() - 1]))
        side ^= lowest
    return f"{', '.join(names)} and {side.bit_count():,} more" if side else ", ".join(names)


def _strength(row: Row) -> list[float]:
    worst_first = list(verdicts.WORDS).index(row["verdict"])
    figures = [worst_first, min(row["decisive_genes"], 2), row["bootstrap"], row["concordance"]]
    return [0 if math.isnan(figure) else figure for figure in figures]


def _table(columns: Iterable[Column], rows: list[Row], file: str) -> dict[str, Any]:
    cells = {column: [_cell(row[column.key]) for row in rows] for column in columns}
    kept = {c: values for c, values in cells.items() if any(v is not None for v in values)}
    return {
        "columns": [column._asdict() for column in kept],
        "rows": list(zip(*kept.values(), strict=True)),
        "file": file,
    }


def _cell(value: str | float) -> str | float | None:
    if isinstance(value, str):
        return printable(value) or None
    if isinstance(value, int):
        return value
    return float(f"{value:.6g}") if math.isfinite(value) else None
