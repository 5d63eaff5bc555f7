"""The distances between samples, as they are before a taxon map merges them into species."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from phyloweave.core.arrays import Floats, square
from phyloweave.core.distance_trees.methods import infer_tree
from phyloweave.core.distances.measure import measure, with_rows
from phyloweave.core.options import DistanceOptions, TreeOptions
from phyloweave.core.overlap import connected_groups
from phyloweave.core.trees.splits import members
from phyloweave.core.trees.tree import clades
from phyloweave.storage.inputs.names.marks import without_reversal
from phyloweave.storage.store.blocks import numbered
from phyloweave.tasks.prepared import PreparedGene, load_genes
from phyloweave.tasks.raw_genes import FEWEST_TAXA, RawGene
from phyloweave.tasks.session import Session

_PLAIN = DistanceOptions("p", tree_distance="internode")


def samples_by_row(genes: Sequence[RawGene]) -> tuple[list[list[str]], dict[str, str]]:
    """For each gene, and the taxon of each sample.

    A sample is a label that recurs among the genes, or the first word of one. A row that has none
    is one more copy of its taxon, and stands for that unless the taxon has several samples.
    """
    labels = [list(map(without_reversal, gene.labels)) for gene in genes]
    counts = Counter(
        chain.from_iterable({k for s in own for k in (s, s.split()[0])} for own in labels)
    )
    fewest, species, of_taxon = min(len(genes), 2), dict[str, str](), defaultdict(set)
    rows = [[s if counts[s] >= fewest else s.split()[0] for s in own] for own in labels]
    for gene, own in zip(genes, rows, strict=True):
        for sample, taxon in zip(own, gene.taxa, strict=True):
            if counts[sample] >= fewest and species.setdefault(sample, taxon) == taxon:
                of_taxon[taxon].add(sample)

    def named(sample: str, taxon: str) -> str:
        if len(of_taxon[taxon]) < 2:
            return taxon
        return sample if sample in of_taxon[taxon] else ""

    rows = [list(map(named, own, gene.taxa)) for gene, own in zip(genes, rows, strict=True)]
    pairs = (zip(own, gene.taxa, strict=True) for gene, own in zip(genes, rows, strict=True))
    return rows, {
        sample: taxon for sample, taxon in sorted(set(chain.from_iterable(pairs))) if sample
    }


def sum_distances(
    session: Session, genes: Sequence[PreparedGene], rows: Sequence[list[str]], samples: list[str]
) -> Floats:
    """Two square matrices: the sums of the distances over their genes' means, and their weights."""
    sums = np.zeros((2, len(samples), len(samples)))
    for gene, names in zip(load_genes(session, genes), rows, strict=True):
        if (keep := np.array(names) != "").sum() < FEWEST_TAXA:
            continue
        measured = measure(with_rows(gene._replace(names=names), keep), _PLAIN)
        is_known, at = ~np.isnan(measured.distance), numbered(measured.taxa, samples)
        if (distance := np.nan_to_num(measured.distance)).any():
            mean = distance[is_known].mean()
            weight = is_known * np.where(measured.sites > 0, measured.sites * mean, 1)
            sums[0][np.ix_(at, at)] += square(weight * distance / mean, len(at))
            sums[1][np.ix_(at, at)] += square(weight, len(at))
    return sums


def scattered_species(distance: Floats, species: Mapping[str, str]) -> dict[str, list[str]]:
    """Those that are no clade in the tree of the samples, each with the samples that stray."""
    linked = connected_groups(distance)[0]
    samples = np.array(list(species), object)[linked].tolist()
    if len(samples) <= FEWEST_TAXA:
        return {}
    distance = distance[np.ix_(linked, linked)]
    *below, everyone = clades(infer_tree(distance, distance, TreeOptions("bionj", refine="nni")))
    of_species = defaultdict[str, int](int)
    for at, sample in enumerate(samples):
        of_species[species[sample]] |= 1 << at
    sides = [*below, *(everyone ^ side for side in below)]
    strays = {name: _strays(own, sides) for name, own in sorted(of_species.items())}
    # A sample that has strayed from the bulk of its species is no fault of the one that it is in.
    foreign = sum(found for name, found in strays.items() if found != of_species[name])
    for name, own in of_species.items():
        strays[name] = _strays(own, [side & ~(foreign & ~own) for side in sides])
    return {name: [samples[at] for at in members(found)] for name, found in strays.items() if found}


def _strays(species: int, sides: list[int]) -> int:
    """The samples outside its largest clade; or all, if they are several and no two form one."""
    largest = max((side for side in sides if side & species == side), key=int.bit_count)
    return species if largest.bit_count() == 1 < species.bit_count() else species ^ largest
