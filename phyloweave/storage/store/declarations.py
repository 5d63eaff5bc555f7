"""How a stage declares its results: a group of the store, and the files that are made from it.

Files come from the store's groups alone, so that a commit that was cut short can be finished.
"""

import csv
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from phyloweave.storage.store.groups import strings

Groups = Mapping[str, xr.Dataset]
Text = Callable[[xr.Dataset, Groups], Iterable[str]]  # of a file, from its group and all of them


WITHOUT_FILES = "without_files"  # an attribute of a group that is to be only in the store


class Result(NamedTuple):
    """A group of the store. Its files are written by every run that has the group."""

    group: str
    files: Mapping[str, Text | None] = {}  # None for a folder, which its stage writes itself
    # A user's file of such a name stops the run, where it would otherwise just be left alone.
    is_essential: bool = False
    option: str = ""  # the setting that asks for it, and so makes it essential


class Table(NamedTuple):
    """The columns of a group, with their meanings, in the order of its file."""

    dimension: str
    columns: Mapping[str, str]
    not_in_file: tuple[str, ...] = ()

    def of(self, columns: Mapping[str, Any], labels: Any = None) -> xr.Dataset:
        """The rows' `labels`, if they have any, are the file's first column."""
        variables = {
            name: (self.dimension, _array(columns[name]), {"long_name": meaning})
            for name, meaning in self.columns.items()
        }
        return xr.Dataset(variables, {} if labels is None else {self.dimension: labels})

    def text(self, table: xr.Dataset, groups: Groups) -> Iterator[str]:
        """Tab-separated. The table of an older store may lack columns."""
        table = groups.get(table.attrs.get("same_as", ""), table)
        wanted = (self.dimension, *self.columns)
        names = [
            name for name in wanted if name in table.variables and name not in self.not_in_file
        ]
        writer = csv.writer(SimpleNamespace(write=str), delimiter="\t", lineterminator="\n")
        yield writer.writerow(names)
        cells = (map(_cell, table[name].values.tolist()) for name in names)
        yield from map(writer.writerow, zip(*cells, strict=True))

    def result(self, group: str, is_essential: bool = False) -> Result:
        """Its file is named after the group."""
        return Result(group, {f"{group}.tsv": self.text}, is_essential)


def same_as(group: str) -> xr.Dataset:
    """In the place of a table that another group has. Each column costs requests to a bucket."""
    return xr.Dataset(attrs={"same_as": group})


def newick_text(trees: xr.Dataset, _: Groups) -> Iterator[str]:
    """A line for the one tree of a group, or for each of its many."""
    texts = trees["newick"].values if "newick" in trees else [trees.attrs["newick"]]
    return (f"{text}\n" for text in texts)


def text_dataset(form: str, text: str) -> xr.Dataset:
    """A group that holds a whole file, such as the report."""
    return xr.Dataset({form: ("byte", np.frombuffer(text.encode(), np.uint8))})


def whole_text(file: xr.Dataset, _: Groups) -> list[str]:
    """That of a `text_dataset`."""
    return [variable.values.tobytes().decode() for variable in file.data_vars.values()]


def with_files(groups: Groups) -> list[str]:
    """The groups whose files are to be written."""
    return [name for name, group in groups.items() if WITHOUT_FILES not in group.attrs]


def write_files(folder: Path, results: Iterable[Result], groups: Groups) -> None:
    """Write the files of those results that the groups have."""
    having = with_files(groups)
    for result in (result for result in results if result.group in having):
        for name, text in result.files.items():
            if text:
                with (folder / name).open("w", encoding="utf-8", newline="") as file:
                    file.writelines(text(groups[result.group], groups))


def _array(values: Any) -> Any:
    return strings(values) if len(values) and isinstance(values[0], str) else np.asarray(values)


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.8g}"
    if isinstance(value, str):
        text = value.translate({9: " ", 10: " ", 13: " "})
        # A spreadsheet would run these as formulas.
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return value
