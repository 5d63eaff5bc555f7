"""Put a finished run's results into tables, with an account of the input."""

from collections import Counter
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from phyloweave.core._arrays import Ints, ratio, square, starts
from phyloweave.core._errors import some
from phyloweave.core._outliers.search import Outliers
from phyloweave.core._overlap import looseness
from phyloweave.core._sdm.fit import Supermatrix
from phyloweave.core._tree import Tree, path_lengths
from phyloweave.flows._collection import Collection
from phyloweave.flows._plan import Plan
from phyloweave.flows._replicate_stage import Bootstrap
from phyloweave.flows._settings import RunSettings
from phyloweave.flows._support_stage import Supports
from phyloweave.flows._tree_results import tree_groups
from phyloweave.storage._blocks import GeneRecord
from phyloweave.storage._datasets import outlier_dataset, supermatrix_dataset, table
from phyloweave.storage._groups import strings


class Outcome(NamedTuple):
    """All that the stages produced."""

    settings: RunSettings
    plan: Plan
    collection: Collection
    layers: list[Supermatrix]
    outliers: Outliers | None
    tree: Tree
    bootstrap: Bootstrap
    supports: Supports
    reused: set[str]

    @property
    def records(self) -> list[GeneRecord]:
        """Every gene's, with the status that it ended up with."""
        scores = self.outliers.genes if self.outliers else np.zeros(len(self.collection.used))
        odd = {record.gene for record in compress(self.collection.used, scores)}
        return [
            r._replace(status="outlier", note="disagrees with the other genes")
            if r.gene in odd
            else r
            for r in self.collection.records
        ]

    @property
    def used(self) -> list[GeneRecord]:
        return [record for record in self.records if record.status == "used"]


def result_groups(outcome: Outcome) -> tuple[dict[str, xr.Dataset], list[str]]:
    """The store's groups, and all the run's warnings."""
    settings, taxa = outcome.settings, outcome.collection.taxa
    warnings, replicates = list(outcome.collection.warnings), outcome.bootstrap.replicates
    warnings += looseness(square(outcome.layers[0].distance, len(taxa)), taxa)
    groups, of_trees = tree_groups(
        outcome.tree, taxa, settings.outgroup, outcome.supports, replicates
    )
    warnings += of_trees
    if settings.bootstrap and settings.resample == "genes":
        warnings += _beyond_resampling(outcome, groups["branches"]["decisive_genes"].values)
    if not all(layer.converged for layer in outcome.layers):
        warnings.append("SDM stopped short of converging; the genes may overlap too little")
    listed = outlier_table(outcome.collection, outcome.outliers)
    sequences = listed.isel(outlier=listed["taxon"].values != "")
    groups |= {
        "outliers": listed,
        "supermatrix": supermatrix_dataset(taxa, outcome.layers),
        "genes": _gene_table(outcome, Counter(sequences["gene"].values.tolist())),
        "taxa": _taxon_table(outcome, Counter(sequences["taxon"].values.tolist())),
    }
    if settings.gene_trees:
        used = outcome.used
        names, newick = strings(r.gene for r in used), strings(r.newick for r in used)
        groups["gene_trees"] = xr.Dataset({"newick": ("gene", newick)}, {"gene": names})
    return groups, warnings


def _beyond_resampling(outcome: Outcome, decisive: Ints) -> list[str]:
    """Every replicate that can judge such a branch has the same gene, and so the same noise."""
    aligned = all(job.entry.kind == "alignments" for job in outcome.plan.jobs)
    if not outcome.bootstrap.replicates:
        advice = "; see --resample sites, and --partitions" * aligned
        return [f"a single gene cannot be resampled, so there are no supports{advice}"]
    if alone := np.count_nonzero(decisive == 1):
        advice = "; see --resample both" * aligned
        return [
            f"only one gene can decide {alone:,} of the branches, and resampling genes overstates "
            f"their support{advice}"
        ]
    return []


def outlier_table(collection: Collection, found: Outliers | None) -> xr.Dataset:
    """In the order of the genes."""
    rows: list[tuple[str, str, float]] = []
    if found:
        first = starts([len(record.taxa) for record in collection.used])
        for p, (gene, taxa) in enumerate((r.gene, r.taxa) for r in collection.used):
            scores = found.members[first[p] : first[p + 1]]
            rows += [(gene, "", found.genes[p])] if found.genes[p] else []
            rows += [(gene, taxa[i], scores[i]) for i in np.flatnonzero(scores).tolist()]
    return outlier_dataset(rows)


def _gene_table(outcome: Outcome, outliers: Counter[str]) -> xr.Dataset:
    records, rated = outcome.records, outcome.layers[-1]
    used = np.array([record.status == "used" for record in outcome.collection.records])
    rate, fit, unscaled = (
        np.full(len(used), np.nan),
        np.full(len(used), np.nan),
        np.zeros_like(used),
    )
    rate[used], fit[used], unscaled[used] = rated.rate, outcome.layers[0].misfit, rated.unscaled
    left_out = [record.status != "used" for record in records]
    rate[left_out] = fit[left_out] = np.nan
    columns: dict[str, Any] = dict(zip(GeneRecord._fields, zip(*records, strict=True), strict=True))
    sizes = np.array([len(record.taxa) for record in records])
    notes = [
        _gene_note(record, entry.note, alone)
        for record, entry, alone in zip(records, outcome.plan.entries, unscaled, strict=True)
    ]
    columns |= {"rate": rate, "fit": fit, "taxa": sizes, "note": notes}
    columns["gamma"] = [record.gamma or np.nan for record in records]
    columns["outliers"] = [outliers[record.gene] for record in records]
    columns["length"] = [round(outcome.plan.lengths.get(r.gene, 0)) or r.length for r in records]
    columns["coverage"] = sizes / len(outcome.collection.taxa)
    return table("genes", "gene", strings(columns["gene"]), columns)


def _gene_note(record: GeneRecord, on_reading: str, unscaled: bool) -> str:
    if record.status != "used":
        return record.note
    notes = (
        on_reading,
        f"no distances for {', '.join(record.dropped)}" if record.dropped else "",
        f"{record.negative_lengths} negative lengths set to 0" if record.negative_lengths else "",
        "its rate could not be fitted" if unscaled else "",
    )
    return "; ".join(filter(None, notes))


def _taxon_table(outcome: Outcome, outliers: Counter[str]) -> xr.Dataset:
    taxa, used, naming = outcome.collection.taxa, outcome.used, outcome.plan.naming
    n, everyone, place = len(taxa), sorted(naming.occurrences), {t: i for i, t in enumerate(taxa)}
    distance = square(outcome.layers[-1].distance, n)
    error = np.nansum((distance - square(path_lengths(outcome.tree), n)) ** 2, 1)
    mean = ratio(np.nansum(distance, 1), np.count_nonzero(~np.isnan(distance), 1) - 1, np.nan)
    holes = square(np.isnan(outcome.layers[0].distance), n).sum(1)
    counts = Counter(chain.from_iterable(record.taxa for record in used))
    rows = [place.get(taxon, n) for taxon in everyone]  # n picks the value appended for the unused
    labels = [naming.read_from.get(taxon) for taxon in everyone]
    status = dict.fromkeys(taxa, "used") | dict.fromkeys(outcome.collection.rare, "low_coverage")
    columns = {
        "status": [status.get(taxon, "no_distances") for taxon in everyone],
        "outliers": [outliers[taxon] for taxon in everyone],
        "genes": [counts[taxon] for taxon in everyone],
        "coverage": [counts[taxon] / len(used) for taxon in everyone],
        "rate": np.append(ratio(mean, np.nanmean(mean), np.nan), np.nan)[rows],
        "fit": np.append(np.sqrt(ratio(error, np.nansum(distance**2, 1))), np.nan)[rows],
        "missing_pairs": np.append(holes, n)[rows],
        "note": [f"read from {some(own, 3)}" if own else "" for own in labels],
    }
    return table("taxa", "taxon", strings(everyone), columns)
