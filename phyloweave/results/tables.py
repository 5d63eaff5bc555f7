"""The tables that account for the input: its genes, its taxa and its outliers."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from phyloweave.core.arrays import Floats, Ints, ratio, starts
from phyloweave.core.condensed import row_sums
from phyloweave.core.distance_trees.outliers.search import Outliers
from phyloweave.core.errors import some
from phyloweave.core.supermatrix.sdm.fit import Supermatrix
from phyloweave.core.trees.tree import Tree, fill_path_lengths
from phyloweave.results.record import Samples
from phyloweave.storage.store.declarations import Table
from phyloweave.storage.store.groups import strings
from phyloweave.tasks.accounts import Account
from phyloweave.tasks.collection import Collection
from phyloweave.tasks.gene_trees import Inference
from phyloweave.tasks.plan import Plan
from phyloweave.tasks.prepared import Preparation

GENES = Table(
    "gene",
    {
        "status": "used, or why not: such as outlier, too_few_taxa, malformed or ignored",
        "rate": "the gene's rate of evolution relative to the supermatrix, 1 / alpha",
        "fit": "the root mean square of its departures from the supermatrix, as a share",
        "taxa": "the taxa that it has distances for",
        "coverage": "those as a share of all taxa",
        "length": "its length in sites; 0 if unknown",
        "model": "the distance used",
        "gamma": "the gamma shape used; NaN for none",
        "masked_columns": "columns that were masked out",
        "outliers": "its sequences that were left out as outliers",
        "missing_pairs": "pairs of its taxa that are saturated or share too few sites",
        "copies_merged": "rows or leaves merged into another of the same taxon",
        "note": "why it was not used, or what was changed in it",
        "substitution_model": "its likelihood model, as fitted on its own tree; one a partition",
        "family": "the gene of the input that it is, or was cut from",
        "locus": "the group of linked genes that it is in, if any",
        "residues": "those of its family in the input, by which a later loss is noticed",
        "block": "the group under blocks/ that holds its matrix",
        "position": "its place in that group",
    },
    not_in_file=("residues", "block", "position"),
)
TAXA = Table(
    "taxon",
    {
        "status": "used, excluded, low_coverage, not_in_tree, or no_distances if no gene has one",
        "genes": "the genes used that have it",
        "coverage": "those as a share of all genes used",
        "rate": "its mean distance to the other taxa, over the mean of all distances",
        "fit": "the root mean square of the tree's departures from its distances, as a share",
        "missing_pairs": "the taxa that it has no distance to",
        "outliers": "its sequences that were left out as outliers",
        "note": "the labels that were read as this taxon",
        "long_branch": "whether it is far from the middle of the tree, being fast or distant",
        "composition_p": "the p-value of its having the same shares of the residues as the rest",
        "duplications": "those that it alone has; NaN if none were looked for",
        "flaw": "any of fragmentary, foreign_stretches, contaminated, unplaced and rogue",
        "contaminant": "the sample whose sequences it has",
    },
)
OUTLIERS = Table(
    "outlier",
    {
        "gene": "an outlying gene, or one with an outlying sequence",
        "taxon": "that sequence's; empty if the whole gene is left out",
        "score": "its squared departure from the tree, as a multiple of what is typical",
        "kind": "crossed if it is near a donor that other genes have too; otherwise spoiled",
    },
)


class Outcome(NamedTuple):
    """What became of the input."""

    plan: Plan
    collection: Collection
    accounts: list[Account]  # with the statuses that the genes ended up with
    preparations: Mapping[str, Preparation]  # by gene that has a matrix, as is the next
    inferences: Mapping[str, Inference]
    layers: list[Supermatrix]
    outliers: Outliers | None
    tree: Tree
    reused: set[str]
    notes: Mapping[str, list[str]]  # of the stages, by gene or by family
    samples: Samples
    loci: Mapping[str, str]  # by gene of the input
    by_taxon: dict[str, Any]  # of the tree: the columns long_branch, composition_p and duplications

    @property
    def used(self) -> list[Account]:
        return [account for account in self.accounts if account.status == "used"]


def final_accounts(collection: Collection, outliers: Outliers | None) -> list[Account]:
    """Every gene's, with the status that it ended up with."""
    odd = {a.gene for a in compress(collection.used, outliers.genes)} if outliers else set()
    why = "disagrees with the other genes"
    return [a.left_out("outlier", why) if a.gene in odd else a for a in collection.accounts]


def input_tables(outcome: Outcome, outliers: xr.Dataset) -> dict[str, xr.Dataset]:
    """The tables of the genes and of the taxa."""
    sequences = outliers.isel(outlier=outliers["taxon"].values != "")
    return {
        "genes": _gene_table(outcome, Counter(sequences["gene"].values.tolist())),
        "taxa": _taxon_table(outcome, Counter(sequences["taxon"].values.tolist())),
    }


def outlier_table(collection: Collection, found: Outliers | None) -> xr.Dataset:
    """In the order of the genes."""
    rows: list[tuple[str, str, float, str]] = []
    if found:
        first = starts([len(record.taxa) for record in collection.used])
        kinds = np.where(found.crossed, "crossed", "spoiled")
        for p, (gene, taxa) in enumerate((r.gene, r.taxa) for r in collection.used):
            if found.genes[p]:
                rows.append((gene, "", found.genes[p], "spoiled"))
            for i in np.flatnonzero(found.members[first[p] : first[p + 1]]).tolist():
                rows.append((gene, taxa[i], found.members[first[p] + i], kinds[first[p] + i]))
    return outlier_dataset(rows)


def outlier_dataset(found: Sequence[tuple[str, str, float, str]]) -> xr.Dataset:
    """From each outlier's gene, taxon, score and kind."""
    genes, taxa, scores, kinds = zip(*found, strict=True) if found else ((), (), (), ())
    texts = {"gene": genes, "taxon": taxa, "kind": map(str, kinds)}
    return OUTLIERS.of(
        {name: strings(v) for name, v in texts.items()} | {"score": np.array(scores)}
    )


def _gene_table(outcome: Outcome, outliers: Counter[str]) -> xr.Dataset:
    accounts, rated = outcome.accounts, outcome.layers[-1]
    names, measures = [a.gene for a in accounts], [a.measures for a in accounts]
    fitted = np.array([account.status == "used" for account in outcome.collection.accounts])
    (rate, fit), unscaled = np.full((2, len(fitted)), np.nan), np.zeros_like(fitted)
    rate[fitted], fit[fitted], unscaled[fitted] = (
        rated.rate,
        outcome.layers[0].misfit,
        rated.unscaled,
    )
    left_out = [account.status != "used" for account in accounts]
    rate[left_out] = fit[left_out] = np.nan
    sizes = np.array([len(account.taxa) for account in accounts])
    models = {name: inference.substitution_model for name, inference in outcome.inferences.items()}
    masked = {name: found.masked_columns for name, found in outcome.preparations.items()}
    columns = {
        "status": [account.status for account in accounts],
        "rate": rate,
        "fit": fit,
        "taxa": sizes,
        "coverage": sizes / len(outcome.collection.taxa),
        "length": [round(account.length) for account in accounts],
        "model": [found.distance_model for found in measures],
        "gamma": [found.gamma or np.nan for found in measures],
        "masked_columns": [masked.get(name, 0) for name in names],
        "outliers": [outliers[name] for name in names],
        "missing_pairs": [found.missing_pairs for found in measures],
        "copies_merged": [found.copies_merged for found in measures],
        "note": [_gene_note(*each, outcome.notes) for each in zip(accounts, unscaled, strict=True)],
        "substitution_model": [models.get(name, "") for name in names],
        "family": [account.entry.name for account in accounts],
        "locus": [outcome.loci.get(account.entry.name, "") for account in accounts],
        "residues": [account.entry.content.residues for account in accounts],
        "block": [account.place.block.partition("/")[2] for account in accounts],
        "position": [account.place.position for account in accounts],
    }
    return GENES.of(columns, strings(names))


def _gene_note(account: Account, unscaled: bool, of_stages: Mapping[str, list[str]]) -> str:
    if account.status != "used":
        return account.why
    isolated, negative = account.measures.isolated, account.measures.negative_lengths
    names = dict.fromkeys((account.entry.name, account.gene))
    notes = (
        account.entry.remark,
        f"no distances for {', '.join(isolated)}" if isolated else "",
        f"{negative} negative lengths set to 0" if negative else "",
        "its rate could not be fitted" if unscaled else "",
        *(note for name in names for note in of_stages.get(name, ())),
    )
    return "; ".join(filter(None, notes))


def _taxon_table(outcome: Outcome, outliers: Counter[str]) -> xr.Dataset:
    taxa, used, naming = outcome.collection.taxa, outcome.used, outcome.plan.naming
    n, everyone, place = len(taxa), sorted(naming.occurrences), {t: i for i, t in enumerate(taxa)}
    mean, fit, holes = _by_distances(outcome)
    counts = Counter(chain.from_iterable(record.taxa for record in used))
    rows = [place.get(taxon, n) for taxon in everyone]  # n picks the value appended for the unused
    labels = [naming.read_from.get(taxon) for taxon in everyone]
    status = dict.fromkeys(taxa, "used") | dict.fromkeys(outcome.collection.rare, "low_coverage")
    status |= dict.fromkeys(outcome.collection.unscored, "not_in_tree")
    status |= dict.fromkeys(outcome.plan.excluded, "excluded")
    columns = {
        "status": [status.get(taxon, "no_distances") for taxon in everyone],
        "outliers": [outliers[taxon] for taxon in everyone],
        "genes": [counts[taxon] for taxon in everyone],
        "coverage": [counts[taxon] / len(used) for taxon in everyone],
        "rate": np.append(ratio(mean, np.nanmean(mean), np.nan), np.nan)[rows],
        "fit": np.append(fit, np.nan)[rows],
        "missing_pairs": np.append(holes, n)[rows],
        "note": [f"read from {some(read, 3)}" if read else "" for read in labels],
        "long_branch": np.append(outcome.by_taxon["long_branch"], False)[rows],
        "flaw": [",".join(outcome.samples.flaws_of(taxon)) for taxon in everyone],
        "contaminant": [",".join(outcome.samples.contaminated.get(t, ())) for t in everyone],
    }
    for name in ("composition_p", "duplications"):
        columns[name] = np.append(outcome.by_taxon[name], np.nan)[rows]
    return TAXA.of(columns, strings(everyone))


def _by_distances(outcome: Outcome) -> tuple[Floats, Floats, Ints]:
    """Each taxon's mean distance, the tree's misfit to its distances, and how many it lacks."""
    (parent, length, n), distance = outcome.tree, outcome.layers[-1].distance
    paths = np.empty_like(distance)
    fill_path_lengths(parent, length, np.arange(n), paths)
    total = row_sums(lambda span: distance[span], n)
    known = row_sums(lambda span: ~np.isnan(distance[span]), n)
    squares = row_sums(lambda span: distance[span] ** 2, n)
    error = row_sums(lambda span: (distance[span] - paths[span]) ** 2, n)
    holes = row_sums(lambda span: np.isnan(outcome.layers[0].distance[span]), n)
    return ratio(total, known, np.nan), np.sqrt(ratio(error, squares)), holes.astype(int)
