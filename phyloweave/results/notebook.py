"""How a tree and a run's results show themselves in a notebook."""

from collections.abc import Iterable
from html import escape

import numpy as np
import xarray as xr

from phyloweave.core.errors import counted
from phyloweave.results.cautions import all_warnings
from phyloweave.results.figure.layout import Design, one_tree
from phyloweave.results.figure.subject import Subject, subject_of
from phyloweave.results.figure.svg import svg_document
from phyloweave.results.record import RunRecord
from phyloweave.results.summary import summary

_LEFT = 'style="text-align: left; vertical-align: top"'


class TreeDataset(xr.Dataset):  # type: ignore[no-untyped-call]
    """A tree's nodes as xarray data. While it is a whole tree, a notebook draws it."""

    __slots__ = ()

    @classmethod
    def of(cls, dataset: xr.Dataset) -> "TreeDataset":
        """The same variables and attributes."""
        return cls(dataset.data_vars, dataset.coords, dataset.attrs)

    def _repr_svg_(self) -> str | None:
        return svg_document(one_tree(subject_of(self), Design())) if is_tree(self) else None

    def _repr_html_(self) -> str:
        if not is_tree(self):
            return super()._repr_html_()
        subject = subject_of(self)
        rooted = "A rooted" if subject.is_rooted else "An unrooted"
        return f"<p>{rooted} tree of {len(subject.taxa):,} taxa.</p>{_picture(subject)}"


def is_tree(dataset: xr.Dataset) -> bool:
    """Whether it is one that can be drawn, and not a selection of its nodes or variables."""
    if not {"name", "parent", "length", "support"} <= dataset.keys():
        return False
    parent, names = dataset["parent"].values, dataset["name"].values
    if parent.ndim != 1 or parent.dtype.kind != "i" or len(parent) < 4 or parent[-1] != -1:
        return False
    return np.array_equal(np.unique(parent[:-1]), np.flatnonzero(names == "")) and bool(
        (parent[:-1] > np.arange(len(parent) - 1)).all()
    )


def results_html(subject: Subject, record: RunRecord) -> str:
    """The summary, the warnings and the species tree. An earlier release's record says less."""
    rows = {"Used": f"{counted(record.genes_used, 'gene')}, {record.taxa:,} taxa"}
    if record.verdicts:
        rows = summary(record.model_copy(update={"nothing_new": False}))
        del rows["Written"]
    warnings = [("Warning", text) for text in all_warnings(record)]
    return _table([*rows.items(), *warnings]) + _picture(subject)


def _table(rows: Iterable[tuple[str, str]]) -> str:
    cells = (f"<tr><th {_LEFT}>{k}</th><td {_LEFT}>{escape(text)}</td></tr>" for k, text in rows)
    return f"<table>{''.join(cells)}</table>"


def _picture(subject: Subject) -> str:
    svg = svg_document(one_tree(subject, Design()))
    return f'<div style="max-height: 80em; overflow: auto">{svg}</div>'
