"""The public functions that work in memory, on single genes, matrices and trees."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from phyloweave.api.in_memory import combine_in_memory
from phyloweave.api.objects import as_entry, as_tree, as_variances, is_path, warn
from phyloweave.api.single_gene import (
    length_of_one,
    likelihood_tree_of_one,
    mask_one,
    measure_one,
    tree_of_one,
)
from phyloweave.core.errors import InputError
from phyloweave.core.trees.least_squares import fit_lengths
from phyloweave.flows.executor import one_blas_thread
from phyloweave.results.changes import comparison
from phyloweave.results.notebook import TreeDataset
from phyloweave.results.tables import outlier_table
from phyloweave.settings.model import (
    CollectionSettings,
    DistanceSettings,
    MaskSettings,
    RunSettings,
    TreeSettings,
)
from phyloweave.settings.validation import validate
from phyloweave.storage.inputs.entries import scan
from phyloweave.storage.inputs.listing import list_inputs
from phyloweave.storage.inputs.names.advice import rejoined, require_among
from phyloweave.storage.store.datasets import PAIR, gene_array, supermatrix_dataset, tree_dataset
from phyloweave.storage.store.groups import strings
from phyloweave.tasks.exclusions import without_excluded
from phyloweave.tasks.gene_trees import ABAYES_DECIMALS
from phyloweave.tasks.plan import choose_genes, make_plan


def distances(gene: Any, *, names: Sequence[str] | None = None, **settings: Any) -> xr.DataArray:
    """Measure the distances between the taxa of one gene, as `phyloweave distances` does.

    Parameters
    ----------
    gene : path, dict, array or str
        A file, a dictionary of aligned sequences, an array of them, a matrix, or a Newick string.
    names : list of str, optional
        The taxon of each row of an array. Rows without names are numbered from 0.
    **settings
        The command's options, with `_` for `-`, such as `model` and `gamma`.

    Returns
    -------
    xarray.DataArray
        The square matrix, with NaN for a pair that has no distance. An alignment's has the
        coordinate `shared_sites`, and the attributes `model` and `length`.

    Notes
    -----
    An alignment takes O(taxa^2 sites) time.

    Examples
    --------
    >>> import phyloweave
    >>> gene = {"A": "ACGTACGTAC", "B": "ACGTACGTAA", "C": "ACGTACGGGA"}
    >>> matrix = phyloweave.distances(gene, model="p")
    >>> round(float(matrix.loc["A", "C"]), 3)
    0.3
    """
    checked = validate(DistanceSettings, settings)
    measured, order, _ = measure_one(as_entry(gene, "the gene", warn, names), checked, warn)
    return gene_array(measured, order)


def mask(gene: Any, *, names: Sequence[str] | None = None, **settings: Any) -> dict[str, str]:
    """Drop an alignment's gappy or dissimilar columns and sequences, as `phyloweave mask` does.

    Parameters
    ----------
    gene : path, dict or array
        An alignment: a file, a dictionary of sequences, or an array of them.
    names : list of str, optional
        The taxon of each row of an array. Rows without names are numbered from 0.
    **settings
        The command's options, with `_` for `-`, such as `reap_column_gaps`.

    Returns
    -------
    dict
        The sequences that are left, by their names, without the columns that were dropped.

    Notes
    -----
    The method is REAP (Hartmann & Vision 2008). Time is linear in the alignment's size.

    Examples
    --------
    >>> import phyloweave
    >>> phyloweave.mask({"A": "ACGTTTACGT", "B": "ACGT--ACGT", "C": "ACGT--ACGA"})
    {'A': 'ACGTACGT', 'B': 'ACGTACGT', 'C': 'ACGTACGA'}
    """
    return mask_one(as_entry(gene, "the gene", warn, names), validate(MaskSettings, settings))


def combine(genes: Any, **settings: Any) -> xr.Dataset:
    """Put the genes' distances on one scale, and average them into a supermatrix.

    Parameters
    ----------
    genes : path, list or dict
        The files that `run` takes, or a list or dictionary of whatever `distances` takes or
        returns. Sequences must be aligned.
    **settings
        The options of `run` for distances, the supermatrix and the filters, with `_` for `-`.

    Returns
    -------
    xarray.Dataset
        `distance`, `variance` and `gene_count` for each pair, and `rate` for each gene used.
        `outlier_gene`, `outlier_taxon` and `outlier_score` list what was left out as an outlier.

    Notes
    -----
    The method is SDM (Criscuolo et al. 2006). All the genes' matrices are held in memory, and time
    is linear in their pairs.

    Examples
    --------
    >>> import phyloweave
    >>> slow, fast = "((A:1,B:1):1,C:1,D:1);", "((A:3,B:3):3,C:3,D:3);"
    >>> combined = phyloweave.combine([phyloweave.distances(slow), phyloweave.distances(fast)])
    >>> round(float(combined["rate"][1] / combined["rate"][0]), 3)
    3.0
    """
    checked = validate(CollectionSettings, settings)
    if not isinstance(genes, Mapping):
        genes = [genes] if isinstance(genes, str | os.PathLike) else list(genes)
    if not len(genes):
        raise InputError("there are no genes to combine")
    if from_files := isinstance(genes, list) and all(map(is_path, genes)):
        paths = validate(RunSettings, {"inputs": genes, "out": "."}).inputs
        entries, notes = choose_genes(scan(list_inputs(paths), keep=math.inf), checked)
    else:
        named = genes.items() if isinstance(genes, Mapping) else enumerate(genes)
        entries, notes = [as_entry(gene, str(name), warn) for name, gene in named], []
        entries = without_excluded(entries, checked.exclude_genes, warn)
    precision = np.float32 if from_files else np.float64
    plan = make_plan(entries, checked, notes)
    taxa = list(plan.naming.occurrences)
    checked = checked.model_copy(update={"keep_taxa": rejoined(checked.keep_taxa, taxa)})
    require_among(checked.keep_taxa, taxa, "taxon to keep")
    collection, (layers, found, *_, contamination) = combine_in_memory(plan, checked, precision)
    for message in collection.warnings:
        warn(message)
    if skipped := len(collection.accounts) - len(collection.used):
        warn(f"{skipped:,} genes or files were not used")
    for sample, source, spoiled in contamination:
        names = collection.taxa[sample], collection.taxa[source]
        warn(f"left out {len(spoiled):,} sequences of {names[0]} that are those of {names[1]}")
    result = supermatrix_dataset(collection.taxa, layers)
    used = strings(record.gene for record in collection.used)
    listed = outlier_table(collection, found)
    if count := listed.sizes["outlier"]:
        warn(f"left out {count:,} outlying genes or sequences; see outlier_gene and outlier_taxon")
    rate = np.where(found.genes > 0, np.nan, layers[-1].rate) if found else layers[-1].rate
    result = result.assign({f"outlier_{name}": column for name, column in listed.items()})
    return result.assign(rate=xr.DataArray(rate, {"gene": used}, "gene"))


def build_tree(
    matrix: Any, variance: Any = None, *, names: Sequence[str] | None = None, **settings: Any
) -> xr.Dataset:
    """Build the unrooted tree of one matrix or one gene, as `phyloweave tree` does.

    Parameters
    ----------
    matrix : path, matrix or gene
        A file; a square xarray, NumPy, pandas or scikit-bio matrix, with NaN for missing distances;
        the result of `combine`, which brings its variances; or whatever `distances` takes.
    variance : path or matrix, optional
        The variances of the distances, for the default method, `mvr`.
    names : list of str, optional
        The taxon of each row of an array. Rows without names are numbered from 0.
    **settings
        The command's options, with `_` for `-`, such as `method` and `refine`. `method="ml"` needs
        an alignment, and gives its maximum-likelihood tree with aBayes supports.

    Returns
    -------
    xarray.Dataset
        `name`, `parent`, `length` and `support` for each node, and the attribute `newick`.

    Notes
    -----
    The default is MVR* (Criscuolo & Gascuel 2008), which takes O(taxa^3) time at most.

    Examples
    --------
    >>> import phyloweave
    >>> matrix = [[0, 3, 5, 6], [3, 0, 6, 7], [5, 6, 0, 7], [6, 7, 7, 0]]
    >>> tree = phyloweave.build_tree(matrix, names=["A", "B", "C", "D"])
    >>> phyloweave.compare(tree, "((A,B),C,D);")["rf"]
    0.0
    """
    checked = validate(TreeSettings, settings)
    combined = matrix if isinstance(matrix, xr.Dataset) else xr.Dataset()
    entry = as_entry(matrix, "the matrix", warn, names)
    if checked.method == "ml":
        gene = likelihood_tree_of_one(entry, checked, warn)
        return TreeDataset.of(tree_dataset(gene.tree, gene.names, gene.support, ABAYES_DECIMALS))
    tree, taxa = tree_of_one(entry, as_variances(variance, matrix, entry, names), checked, warn)
    if "patristic" in combined:
        ordered = combined.sel(dict.fromkeys(PAIR, taxa))
        lengths = ordered["patristic"].values, ordered["patristic_variance"].values
        with one_blas_thread():
            tree = fit_lengths(tree, *lengths, checked.keep_negative)
    return TreeDataset.of(tree_dataset(tree, taxa))


def compare(first: Any, second: Any, *, branches: bool = False) -> dict[str, Any]:
    """Measure how much two trees differ, as `phyloweave compare` does.

    Parameters
    ----------
    first, second : path, str or xarray.Dataset
        Each is a file, a folder of results or of their history, a Newick string, the result of
        `build_tree`, or a tree of a `Store`. Their roots, and the taxa that only one of them has,
        are ignored.
    branches : bool, optional
        Also list the branches that differ, and the taxa that moved.

    Returns
    -------
    dict
        `rf`, the share of the branches that only one tree has; `quartet`, the share of the sets of
        four taxa that they arrange differently; and the number of `shared_taxa`. With `branches`,
        also `changes`: rows like those of `changes.tsv`, from the first tree to the second.

    Notes
    -----
    Time is O(taxa^2).

    Examples
    --------
    >>> import phyloweave
    >>> phyloweave.compare("((A,B),C,(D,E));", "((A,C),B,(D,E));")
    {'rf': 0.5, 'quartet': 0.4, 'shared_taxa': 5}
    """
    trees = as_tree(first, "the first tree", warn), as_tree(second, "the second tree", warn)
    return comparison(*trees, branches, warn)


def bme_length(
    tree: Any, matrix: Any, *, names: Sequence[str] | None = None, **settings: Any
) -> float:
    """Give a tree's balanced minimum evolution length, as `phyloweave length` does.

    Parameters
    ----------
    tree : path, str or xarray.Dataset
        A tree as `compare` takes it. It may be rooted or have polytomies.
    matrix : path, matrix or gene
        As `build_tree` takes it, with a distance for each pair of the tree's taxa.
    names : list of str, optional
        The taxon of each row of an array. Rows without names are numbered from 0.
    **settings
        The command's options, with `_` for `-`, such as the `model` for an alignment.

    Returns
    -------
    float
        The length (Pauplin 2000). Of two trees, the shorter fits the distances better.

    Notes
    -----
    Time is O(taxa^2).

    Examples
    --------
    >>> import phyloweave
    >>> matrix = [[0, 3, 5, 6], [3, 0, 6, 7], [5, 6, 0, 7], [6, 7, 7, 0]]
    >>> phyloweave.bme_length("((A,B),C,D);", matrix, names=["A", "B", "C", "D"])
    11.0
    >>> phyloweave.bme_length("((A,C),B,D);", matrix, names=["A", "B", "C", "D"])
    11.5
    """
    checked = validate(DistanceSettings, settings)
    entry = as_entry(matrix, "the matrix", warn, names)
    return length_of_one(as_tree(tree, "the tree", warn), entry, checked, warn)
