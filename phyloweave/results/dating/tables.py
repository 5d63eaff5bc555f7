"""The groups and the files of a dated tree."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from phyloweave.core.arrays import Floats
from phyloweave.core.dating import CLOCKS
from phyloweave.core.dating.chains import shortest_intervals
from phyloweave.core.trees.tree import children, tree_from
from phyloweave.results.dating.analysis import Dating
from phyloweave.results.figure.layout import Design
from phyloweave.results.figure.subject import dated_subject
from phyloweave.results.figure.svg import svg_document
from phyloweave.results.figure.time_tree import time_tree
from phyloweave.results.verdicts import SUPPORTED, WORDS
from phyloweave.storage.formats.annotated import write_annotated
from phyloweave.storage.store.datasets import tree_dataset
from phyloweave.storage.store.declarations import (
    Groups,
    Result,
    Table,
    newick_text,
    text_dataset,
    whole_text,
)
from phyloweave.storage.store.groups import strings

TOO_YOUNG = 5  # times the genes' lag, under which that is a fifth of an age
DATES = Table(
    "inner_node",
    {
        "taxon_a": "a taxon on one side of the node",
        "taxon_b": "one on another; the node is their last common ancestor",
        "age": "the median of its ages",
        "lower": "the young end of the shortest interval that has 95% of them",
        "upper": "its old end; NaN if no maximum holds it, and both are if the chains disagree",
        **{f"age_{clock}": f"the median under the {clock} clock" for clock in CLOCKS},
        "note": "any reason to distrust it",
    },
)
CALIBRATION_TESTS = Table(
    "test",
    {
        "calibration": "its name, or its place in the file",
        "taxon_a": "a taxon on one side of its node",
        "taxon_b": "one on another",
        "min": "its minimum",
        "max": "its maximum",
        "age": "that of its node",
        "age_without": "the same from the other calibrations alone",
        "lower_without": "the young end of that age's 95% interval",
        "upper_without": "its old end",
        "shift": "the median change of all the ages without it, as a share",
        "note": "whether the others contradict it, and whether its node is in doubt",
    },
)


def dating_groups(dating: Dating) -> dict[str, xr.Dataset]:
    """Those of `DATING_RESULTS`."""
    tree = _time_tree(dating)
    figure = svg_document(time_tree(dated_subject(tree), Design()))
    groups = {"dated": tree, "dates": _dates(dating), "dated_figure": text_dataset("svg", figure)}
    return groups | ({"calibration_tests": _tests(dating)} if dating.bounds else {})


def doubtful_branch(dating: Dating, node: int) -> str:
    """The verdict on the branch that makes a node a clade, in words, unless that is good."""
    subject = dating.phylogram.subject
    is_root = node == len(subject.tree.parent) - 1
    row = subject.rows_by_node()[children(subject.tree)[node][0] if is_root else node] or {}
    return "" if row.get("verdict", SUPPORTED) == SUPPORTED else WORDS[row["verdict"]]


def _time_tree(dating: Dating) -> xr.Dataset:
    tree, taxa = dating.phylogram.subject[:2]
    age, lower, upper = (np.pad(own, (tree.leaves, 0)) for own in (dating.age, *dating.interval))
    least, most = np.full((2, len(age)), np.nan)
    for bound in dating.bounds:
        least[bound.node] = np.fmax(least[bound.node], bound.least or np.nan)
        most[bound.node] = np.fmin(
            most[bound.node], bound.most if bound.most < math.inf else np.nan
        )
    dataset = tree_dataset(
        tree._replace(length=np.append(age[tree.parent[:-1]] - age[:-1], 0)), taxa
    )
    columns = {"age": age, "lower": lower, "upper": upper, "min": least, "max": most}
    unit = "millions of years" if dating.in_myr else "the calibrations' unit"
    dataset = dataset.assign({name: ("node", values) for name, values in columns.items()})
    return dataset.assign_attrs(unit=unit if dating.bounds else "relative to the root")


def _pairs(dating: Dating) -> list[tuple[str, str]]:
    """By inner node, a taxon from each of two sides."""
    tree, first = dating.phylogram.subject.tree, list(dating.phylogram.subject.taxa)
    pairs = []
    for below in children(tree)[tree.leaves :]:
        a, b, *_ = sorted(first[child] for child in below)
        pairs.append((a, b))
        first.append(a)
    return pairs


def _dates(dating: Dating) -> xr.Dataset:
    """The root comes first."""
    a, b = zip(*_pairs(dating), strict=True)
    ages = {clock: own.age for clock, own in dating.others.items()} | {dating.clock: dating.age}
    doubts = {
        "the chains disagree": np.full(len(a), not dating.posterior.has_converged),
        "no maximum holds it, so it rests on the prior": dating.is_open,
        "it is so young that the allowance for lineage sorting matters": dating.age
        < TOO_YOUNG * dating.lag,
    }
    notes = ["; ".join(words for words, has in doubts.items() if has[at]) for at in range(len(a))]
    columns = {"taxon_a": a, "taxon_b": b, "age": dating.age, "note": notes}
    columns |= dict(zip(("lower", "upper"), dating.interval, strict=True))
    columns |= {f"age_{clock}": own for clock, own in ages.items()}
    return DATES.of(columns).isel(inner_node=np.argsort(-dating.age, kind="stable"))


def _tests(dating: Dating) -> xr.Dataset:
    pairs, own, nothing = _pairs(dating), list(map(dating.own, dating.bounds)), [np.nan] * 4
    without: list[Any] = [
        [np.median(draws), *shortest_intervals(draws[:, None])[:, 0], shift_of(dating.age, age)]
        for age, draws in dating.without
    ]
    columns = {
        "calibration": strings(dating.names),
        "taxon_a": [pairs[at][0] for at in own],
        "taxon_b": [pairs[at][1] for at in own],
        "min": [bound.least or np.nan for bound in dating.bounds],
        "max": [bound.most if bound.most < math.inf else np.nan for bound in dating.bounds],
        "age": dating.age[own],
        "note": ["; ".join(_notes(dating, at)) for at in range(len(own))],
    }
    names = "age_without", "lower_without", "upper_without", "shift"
    return CALIBRATION_TESTS.of(
        columns | dict(zip(names, np.array(without or [nothing]).T, strict=True))
    )


def shift_of(age: Floats, other: Floats) -> float:
    """The median change from some ages to others, as a share."""
    return float(np.median(other / age) - 1)


def _notes(dating: Dating, at: int) -> Iterator[str]:
    if dating.is_contradicted(at):
        yield "the others contradict it"
    if verdict := doubtful_branch(dating, dating.bounds[at].node):
        yield f"its branch is {verdict}"


def _as_beast_writes(dataset: xr.Dataset, _: Groups) -> list[str]:
    tree = tree_from(dataset["parent"].values, dataset["length"].values)
    ends = zip(dataset["lower"].values.tolist(), dataset["upper"].values.tolist(), strict=True)
    intervals = np.empty(len(tree.parent), object)
    intervals[:] = [np.nan if math.isnan(sum(pair)) else pair for pair in ends]
    by_node = {"height": dataset["age"].values, "height_95%_HPD": intervals}
    return [write_annotated(tree, dataset["name"].values[: tree.leaves].tolist(), by_node, True)]


DATING_RESULTS = (
    Result("dated", {"dated.nwk": newick_text, "dated.nex": _as_beast_writes}),
    DATES.result("dates"),
    CALIBRATION_TESTS.result("calibration_tests"),
    Result("dated_figure", {"dated.svg": whole_text}),
)
