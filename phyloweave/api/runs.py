"""The public functions that make a whole run, or open its results."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from phyloweave.api.objects import warn
from phyloweave.api.run_inputs import held_entries, sorted_inputs
from phyloweave.flows.launch import launch
from phyloweave.results.history import history_of
from phyloweave.results.news import vanished
from phyloweave.results.record import RunRecord
from phyloweave.results.store import Store
from phyloweave.settings.validation import run_settings

_Path = str | os.PathLike[str]
_Inputs = _Path | Iterable[Any] | Mapping[Any, Any]


def run(
    inputs: _Inputs | None = None,
    out: _Path | None = None,
    *,
    config: _Path | None = None,
    **settings: Any,
) -> Store:
    """Build a supported species tree, as `phyloweave run` does, and open the results.

    Parameters
    ----------
    inputs : path, list or dict, optional
        Files, folders, archives, globs or object-store prefixes; or genes in memory. A gene is
        whatever `distances` takes: a dictionary of sequences, which are aligned if they need it,
        a Newick string, or a matrix. A dictionary names its genes, and a path in it is the file
        of one gene. In a list, a gene is named by its place, from 0, and a path is read as usual.
    out : path, optional
        The folder or object-store prefix for the results. A rerun reuses the work stored there.
    config : path, optional
        A TOML file of settings, or an earlier run's `run.json`. The other arguments override it,
        and `inputs` and `out` are needed unless it has them.
    **settings
        The command's options, with `_` for `-`. `direct=True` works on threads, without Prefect
        or Dask.

    Returns
    -------
    Store
        The results, such as `tree`, `branches`, `genes` and the `record` of the run.

    Raises
    ------
    InputError
        If a gene or a setting cannot be used. The message names it.
    OutsideError
        If a disk, an object store or a cluster fails.

    See Also
    --------
    score : Judge a tree that you already have.

    Notes
    -----
    Genes in memory are all held until the run ends, while files are read a block at a time.

    Examples
    --------
    >>> import phyloweave
    >>> truth = phyloweave.simulate(taxa=6, genes=20, seed=1)
    >>> results = phyloweave.run(truth.genes, "results", bootstrap=20, direct=True)
    >>> phyloweave.compare(results.tree, truth.tree)["rf"]
    0.0
    """
    genes = {}
    if inputs is not None:
        given = sorted_inputs(inputs)
        settings["inputs"], genes = given.as_setting(), given.genes
    checked = run_settings(settings if out is None else settings | {"out": out}, config, warn)
    launch(checked, held=held_entries(genes, checked, warn))
    store = Store(checked.out)
    _ = store.tree  # Read now, so that it can be compared with a later run's on the same output.
    for message in store.record["warnings"]:
        warn(message)
    record = RunRecord.model_validate(store.record)
    if record.previous and record.previous.vanished and not record.nothing_new:
        warn(vanished(record.previous))
    return store


def score(
    tree: _Path,
    inputs: _Inputs | None = None,
    out: _Path | None = None,
    **settings: Any,
) -> Store:
    """Judge the tree in a file, or test several, as `phyloweave score` does.

    Parameters
    ----------
    tree : path
        A file of one or more trees. The first becomes the species tree of the results, with a
        verdict on each branch. With alignments, several are compared by the AU test.
    inputs : path, list or dict, optional
        The genes, in files or in memory, as for `run`.
    out : path, optional
        The folder or object-store prefix for the results.
    **settings
        Those of `run`, including `config`.

    Returns
    -------
    Store
        The results, in which `tree` and `branches` are those of the given tree.

    Raises
    ------
    InputError
        If the tree, a gene or a setting cannot be used. The message names it.

    Examples
    --------
    >>> import pathlib, phyloweave
    >>> truth = phyloweave.simulate(taxa=6, genes=20, seed=1)
    >>> _ = pathlib.Path("mine.nwk").write_text(truth.tree)
    >>> results = phyloweave.score("mine.nwk", truth.genes, "scored", bootstrap=20, direct=True)
    >>> results.branches["verdict"].values.tolist()
    ['supported', 'supported', 'supported']
    """
    return run(inputs, out, score_tree=tree, **settings)


def open_store(url: _Path) -> Store:
    """Open the results of an earlier run.

    Parameters
    ----------
    url : path
        The run's output folder or object-store prefix, or the `store.zarr` there.

    Returns
    -------
    Store
        The results, each of which is read when it is first used.

    Raises
    ------
    InputError
        If no run has finished there.

    Examples
    --------
    >>> import phyloweave
    >>> genes = phyloweave.simulate(taxa=5, genes=3, deletion=0, seed=1).genes
    >>> _ = phyloweave.run(genes, "results", analysis="distance", bootstrap=0, direct=True)
    >>> phyloweave.open_store("results").record["genes_used"]
    3
    """
    return Store(url)


def history(results: _Path) -> list[dict[str, Any]]:
    """List the runs that an output has kept, as `phyloweave history` does.

    Parameters
    ----------
    results : path
        The output folder or object-store prefix.

    Returns
    -------
    list of dict
        The oldest first. Each has a `time`, and a `state`: `kept` or `current`, with its `folder`,
        `taxa`, `genes`, `changes` and whether it was `grown`; or, for a later attempt, `failed` or
        `unfinished`, with its `error`.

    Raises
    ------
    InputError
        If no run has been there.

    Examples
    --------
    >>> import phyloweave
    >>> genes = phyloweave.simulate(taxa=5, genes=3, deletion=0, seed=1).genes
    >>> for seed in (1, 2):
    ...     _ = phyloweave.run(genes, "nights", analysis="distance", seed=seed, direct=True)
    >>> [run["state"] for run in phyloweave.history("nights")]
    ['kept', 'current']
    """
    return history_of(os.fspath(results))
