"""Settle how the likelihoods take each alignment, from the surveys of them all."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.errors import InputError, some
from phyloweave.core.likelihood.constant_sites import estimate_constant_sites
from phyloweave.core.sequences.alignment import RESIDUES
from phyloweave.core.sequences.columns import Survey
from phyloweave.settings.model import TreeSettings
from phyloweave.tasks.prepared import PreparedGene, load_rows
from phyloweave.tasks.session import Session

# A file of SNPs gets a few constant sites when samples are taken out of it. A short gene can lack
# them by chance, so it counts as SNPs only if the collection does.
_FEW_CONSTANT, _ENOUGH_SITES = 0.01, 100
# Most SNPs have two alleles. Among hundreds of taxa a whole gene can vary, but then has more.
_BIALLELIC = 1 / 3
# Where so many columns have two residues, some have one only once, unless those were trimmed.
_BIALLELIC_IF_TRIMMED = 0.1
_SAMPLE_SITES, _SAMPLE_GENES = 20_000, 100  # from which the constant sites are estimated
_ACGT = [b"ACGT".index(base) for base in RESIDUES["dna"]]

_Surveyed = list[tuple[PreparedGene, Survey]]


class Modelled(NamedTuple):
    """The genes with their codon positions and constant sites."""

    genes: list[PreparedGene]
    added: float  # the constant sites in all
    warnings: list[str]


def modelled(
    genes: Sequence[PreparedGene],
    settings: TreeSettings,
    estimate: Callable[[list[PreparedGene]], Floats],
) -> Modelled:
    """`estimate` does as `estimate_constant` for a sample of the genes, if any lack such sites."""
    surveyed = [(gene, survey) for gene in genes if (survey := gene.preparation.survey)]
    constant, added, warnings = dict[str, tuple[float, ...]](), 0.0, []
    for alphabet in RESIDUES:
        own = [(gene, survey) for gene, survey in surveyed if survey.alphabet == alphabet]
        if alphabet == "dna" and not isinstance(given := settings.constant_sites, str):
            if not own:
                raise InputError("--constant-sites counts bases, but no gene is DNA")
            bare, sites = own, sum(survey.sites for _, survey in own)
            each = tuple(given[base] / sites for base in _ACGT)
        elif settings.constant_sites != "none" and (bare := _lacking_constant_sites(own)):
            sites = sum(survey.sites for _, survey in bare)
            step = max(sites // _SAMPLE_SITES, -(-len(bare) // _SAMPLE_GENES))
            each = tuple(estimate([gene for gene, _ in bare[::step]]).tolist())
            warnings.append(_estimate_warning(bare, sites * sum(each)))
        else:
            continue
        constant |= {gene.name: each for gene, _ in bare}
        added += sites * sum(each)
    changed = {}
    for gene, survey in surveyed:
        each = constant.get(gene.name, ())
        is_worth_it = settings.codons == "auto" and survey.is_coding and not each
        is_split = survey.can_be_split and (is_worth_it or settings.codons == "positions")
        changed[gene.name] = gene.changed(by_position=is_split, constant=each)
    return Modelled([changed.get(gene.name, gene) for gene in genes], added, warnings)


def estimate_constant(session: Session, genes: Sequence[PreparedGene]) -> Floats:
    """The constant sites that these genes lack: of each residue, for each site that they have."""
    return estimate_constant_sites(load_rows(session, genes))


def _lacking_constant_sites(genes: _Surveyed) -> _Surveyed:
    if _is_bare([survey for _, survey in genes]):
        return genes
    return [(gene, survey) for gene, survey in genes if _is_bare([survey])]


def _estimate_warning(bare: _Surveyed, hidden: float) -> str:
    names = some([gene.name for gene, _ in bare], 3)
    how_many = "next to no" if any(survey.constant for _, survey in bare) else "no"
    cause, doubt = "with SNPs", "That is rough, and so is the scale of the lengths"
    if all(survey.informative == survey.compared for _, survey in bare):
        cause = "when only informative sites are kept"
        doubt = "The tips' own changes are gone too, so the inner branches are still too long"
    is_dna = bare[0][1].alphabet == "dna"
    advice = "the true counts by --constant-sites" if is_dna else "the untrimmed alignments"
    return (
        f"{how_many} site of {names} is constant, as {cause}, so the likelihoods have an "
        f"ascertainment correction. It infers about {float(f'{hidden:.2g}'):,.0f} constant sites. "
        f"{doubt}; give {advice}"
    )


def _is_bare(surveys: Sequence[Survey]) -> bool:
    columns = [(s.compared, s.constant, s.biallelic, s.informative) for s in surveys]
    compared, constant, biallelic, informative = np.sum([(0, 0, 0, 0), *columns], 0).tolist()
    if compared < _ENOUGH_SITES or constant >= _FEW_CONSTANT * compared:
        return False
    least = _BIALLELIC_IF_TRIMMED if informative == compared else _BIALLELIC
    return bool(biallelic >= least * compared)
