"""Date finished results, or any phylogram."""

import os
from typing import Any

from phyloweave.api.objects import as_tree, holds_results, is_path, warn
from phyloweave.core.errors import InputError, blame, with_hints
from phyloweave.core.trees.tree import children
from phyloweave.flows.executor import Executor, cores
from phyloweave.results.dating.analysis import Phylogram, dated, rooted
from phyloweave.results.dating.findings import record_of, warnings_of
from phyloweave.results.dating.tables import DATING_RESULTS, dating_groups
from phyloweave.results.figure.subject import Subject, subject_of_tree
from phyloweave.results.record import RunRecord
from phyloweave.results.report.methods import dating_methods
from phyloweave.results.store import Store, stored_phylogram
from phyloweave.settings.model import DateSettings
from phyloweave.settings.validation import validate
from phyloweave.storage.store.declarations import Result, text_dataset, whole_text
from phyloweave.storage.store.output import Output
from phyloweave.storage.store.status import now
from phyloweave.tasks.calibrations import Fossils, read_fossils
from phyloweave.version import __version__

ASSUMED_SITES = 10_000
_KEPT_RUNS = 100
_LONGEST = 50  # substitutions per site, of a branch
_RESULTS = [
    result._replace(is_essential=True)
    for result in (*DATING_RESULTS, Result("methods", {"methods.txt": whole_text}))
]


def date(results: Any, out: str | os.PathLike[str], **settings: Any) -> Store:
    """Date a tree, as `phyloweave date` does, and open the dates.

    Parameters
    ----------
    results : Store, path or tree
        A run's results, or their folder or address. Any tree with lengths in substitutions per
        site will do too: a file, a Newick string, or the result of `build_tree`.
    out : path
        A folder or object-store prefix for the dates, other than that of a run.
    **settings
        The command's options, with `_` for `-`, such as `calibrations` and `outgroup`.

    Returns
    -------
    Store
        It has `dates`, `dated`, `calibration_tests` and the `record`, and `draw` takes it.

    Raises
    ------
    InputError
        If the tree has no root or no lengths, or the calibrations cannot be used.

    Examples
    --------
    >>> import pathlib, phyloweave
    >>> _ = pathlib.Path("fossils.csv").write_text("taxon_a,taxon_b,min,max\\nA,D,60,70\\n")
    >>> tree = "(((A:0.1,B:0.1):0.1,C:0.2):0.1,D:0.3);"
    >>> dates = phyloweave.date(tree, "dated", calibrations="fossils.csv", sites=5000).dates
    >>> bool(60 < dates.age[0] < 70)
    True
    """
    record = date_and_write(results, validate(DateSettings, settings | {"out": out}))
    for message in record.warnings:
        warn(message)
    return Store(out)


def date_and_write(results: Any, settings: DateSettings) -> RunRecord:
    """The output is claimed only once there are dates, so that bad input leaves nothing behind."""
    record = RunRecord(settings=settings.model_dump(mode="json"))
    tell, record.versions = record.warnings.append, {"phyloweave": __version__}
    with Output(settings.out, _RESULTS) as output, with_hints(lambda: record.warnings):
        if "tree" in output.root.groups:
            raise InputError(
                f"{settings.out}: holds a run's results; choose another --out, such as "
                f"{settings.out.rstrip('/')}/dated, or run again with --calibrations"
            )
        (subject, sites, diversity), known = _phylogram(results, settings, record)
        fossils = Fossils()
        if settings.calibrations:
            output.require_kept([settings.calibrations])
            fossils = read_fossils(settings.calibrations, settings.age_unit, known, tell)
        sites = settings.sites or sites or fossils.sites or 0
        phylogram = Phylogram(subject, sites or ASSUMED_SITES, diversity)
        with Executor(cores()) as executor:
            dating = dated(phylogram, fossils, settings.clock, settings.seed, executor.steps, tell)
        record.dates, record.taxa = record_of(dating), len(subject.taxa)
        record.dates.sites_assumed = not sites
        record.warnings += warnings_of(dating, record.dates)
        groups = dating_groups(dating) | {"methods": text_dataset("text", dating_methods(record))}
        output.claim()
        record.files, record.finished = output.files_of(groups)[0], now()
        output.publish(groups, record.as_json, (), {"fingerprint": now()}, keep_runs=_KEPT_RUNS)
    return record


def _phylogram(
    results: Any, settings: DateSettings, record: RunRecord
) -> tuple[Phylogram, list[str]]:
    """With 0 sites if they are unknown; and the taxa that a calibration may name."""
    name, tell = os.fspath(results) if is_path(results) else "the tree", record.warnings.append
    if is_path(results) and holds_results(name):
        results = Store(results)
    if isinstance(results, Store):
        subject, sites, diversity = stored_phylogram(results)
        known = results.taxa["taxon"].values.tolist()
    else:
        subject, sites, diversity = subject_of_tree(as_tree(results, name, tell)), 0, 0.0
        known = subject.taxa
        record.warnings += _doubts(subject, settings)
    with blame(name):
        return Phylogram(rooted(subject, settings.outgroup, tell), sites, diversity), known


def _doubts(subject: Subject, settings: DateSettings) -> list[str]:
    """Those about a user's own tree."""
    doubts, halves = [], subject.tree.length[children(subject.tree)[-1]]
    if subject.is_rooted and not settings.outgroup and not halves.all():
        doubts.append(
            "a branch at the root has no length, as when a program writes an unrooted tree with "
            "two branches there. If that is not the true root, give an --outgroup"
        )
    if subject.tree.length.max() > _LONGEST:
        doubts.append(
            "the branches are too long to be substitutions per site; is it dated already?"
        )
    return doubts
