"""What was masked in the alignments, and the samples that stand out by it."""

from collections import Counter
from collections.abc import Collection, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import xarray as xr

from phyloweave.core.arrays import Bools, Floats, ratio
from phyloweave.results.record import Samples
from phyloweave.storage.store.blocks import numbered
from phyloweave.storage.store.declarations import Table
from phyloweave.storage.store.groups import strings
from phyloweave.tasks.prepared import PreparedGene

MASKED = Table(
    "stretch",
    {
        "gene": "the gene",
        "taxon": "the sample whose residues were masked",
        "start": "the first column, counted from 1",
        "end": "the last",
        "reason": "foreign_stretch, padding, inverted, or contaminated for a whole sequence",
    },
)
_FRAGMENTARY = 0.8  # of a gene's typical residues, as a sample's mean
# Any sample has a foreign stretch now and then. One is named if it has them in so many times the
# typical share of its genes, and in more than chance would give to any of the samples.
_STANDING_OUT, _LEAST_SHARE, _LEVEL = 3, 0.02, 0.01


class Copied(NamedTuple):
    """A sequence that is another sample's."""

    gene: PreparedGene
    sample: str
    source: str


def masked_table(
    genes: Sequence[PreparedGene], copied: Sequence[Copied], taxa: Collection[str]
) -> xr.Dataset:
    """That of masked.tsv, for the taxa of the tree."""
    rows = [(c.gene.name, c.sample, 1, c.gene.preparation.sites, "contaminated") for c in copied]
    rows += [
        (gene.name, gene.taxa[row], first + 1, end, reason)
        for gene in genes
        for reason, stretches in (
            ("foreign_stretch", gene.preparation.stretches),
            ("padding", gene.preparation.padding),
            ("inverted", gene.preparation.inverted),
        )
        for row, first, end in stretches
    ]
    used = set(taxa)
    columns = list(zip(*sorted(row for row in rows if row[1] in used), strict=True)) or [()] * 5
    return MASKED.of(
        {
            name: np.array(values, int) if name in ("start", "end") else strings(values)
            for name, values in zip(MASKED.columns, columns, strict=True)
        }
    )


def find_flaws(
    samples: Samples, genes: Sequence[PreparedGene], copied: Sequence[Copied], taxa: Sequence[str]
) -> None:
    """Fill in the flaws that the alignments show. The worst sample of each kind comes first."""
    from scipy.special import pdtrc

    genes = [gene for gene in genes if gene.preparation.residues]
    if not genes:
        return
    taxon = numbered(chain.from_iterable(gene.taxa for gene in genes), taxa) + 1  # 0 if unused
    residues = np.concatenate([gene.preparation.residues for gene in genes])
    typical = np.repeat([_typical(gene) for gene in genes], [len(gene.taxa) for gene in genes])

    def by_taxon(values: Floats | Bools) -> Floats:
        return np.bincount(taxon, values, len(taxa) + 1)[1:].astype(float)

    rows = by_taxon(residues > 0)
    coverage = ratio(by_taxon(np.minimum(residues / typical, 1)), rows, 1)
    short = (t for t in np.argsort(coverage, kind="stable") if coverage[t] < _FRAGMENTARY)
    samples.fragmentary = {taxa[t]: round(float(coverage[t]), 3) for t in short}

    stretches = [
        (g, row, end - first) for g in genes for row, first, end in g.preparation.stretches
    ]
    spoiled = Counter(name for _, name in {(g.name, g.taxa[row]) for g, row, _ in stretches})
    count = np.array([spoiled[name] for name in taxa])
    share = ratio(count, rows)
    by_chance = pdtrc(np.maximum(count - 1, 0), rows * count.sum() / rows.sum()) * len(taxa)
    least = max(_STANDING_OUT * float(np.median(share)), _LEAST_SHARE)
    is_named = (count > 1) & (share >= least) & (by_chance < _LEVEL)
    named = (t for t in np.argsort(-share, kind="stable") if is_named[t])
    samples.foreign_stretches = {taxa[t]: round(float(share[t]), 3) for t in named}
    samples.stretches = len(stretches)
    padded = Counter(g.taxa[run.row] for g in genes for run in g.preparation.padding)
    inverted = Counter(g.taxa[run.row] for g in genes for run in g.preparation.inverted)
    samples.padded, samples.inverted = dict(padded.most_common()), dict(inverted.most_common())
    samples.masked_share = float(sum(size for *_, size in stretches) / residues.sum())
    for (sample, source), total in Counter(each[1:] for each in copied).most_common():
        samples.contaminated.setdefault(sample, {})[source] = total


def _typical(gene: PreparedGene) -> int:
    """The median of the residues of the rows that have any."""
    counts = sorted(filter(None, gene.preparation.residues))
    return counts[len(counts) // 2]
