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
    dna = [(g, s) for g in genes if (s := g.preparation.survey) and s.alphabet == "dna"]
    bare, constant, warnings = _lacking_constant_sites(dna, settings), tuple[float, ...](), []
    sites = sum(survey.sites for _, survey in bare)
    if not isinstance(settings.constant_sites, str):
        constant = tuple(settings.constant_sites[base] / sites for base in _ACGT)
    elif bare:
        step = max(sites // _SAMPLE_SITES, -(-len(bare) // _SAMPLE_GENES))
        constant = tuple(estimate([gene for gene, _ in bare[::step]]).tolist())
        warnings.append(_estimate_warning(bare, sites * sum(constant)))
    changed, lacking = {}, {gene.name for gene, _ in bare}
    for gene, survey in dna:
        own = constant if gene.name in lacking else ()
        is_worth_it = settings.codons == "auto" and survey.is_coding and not own
        is_split = survey.can_be_split and (is_worth_it or settings.codons == "positions")
        changed[gene.name] = gene.changed(by_position=is_split, constant=own)
    return Modelled([changed.get(g.name, g) for g in genes], sites * sum(constant), warnings)


def estimate_constant(session: Session, genes: Sequence[PreparedGene]) -> Floats:
    """The constant sites that these genes lack: of each base, for each site that they have."""
    return estimate_constant_sites(load_rows(session, genes))


def _lacking_constant_sites(dna: _Surveyed, settings: TreeSettings) -> _Surveyed:
    if settings.constant_sites == "none":
        return []
    if settings.constant_sites != "auto":
        if not dna:
            raise InputError("--constant-sites counts bases, but no gene is DNA")
        return dna
    if _is_bare([survey for _, survey in dna]):
        return dna
    return [(gene, survey) for gene, survey in dna if _is_bare([survey])]


def _estimate_warning(bare: _Surveyed, hidden: float) -> str:
    names = some([gene.name for gene, _ in bare], 3)
    how_many = "next to no" if any(survey.constant for _, survey in bare) else "no"
    return (
        f"{how_many} site of {names} is constant, as with SNPs, so the likelihoods have an "
        f"ascertainment correction. It infers about {float(f'{hidden:.2g}'):,.0f} constant sites. "
        "That is rough, and so is the scale of the lengths; give the true counts by "
        "--constant-sites"
    )


def _is_bare(surveys: Sequence[Survey]) -> bool:
    columns = [(0, 0, 0), *((s.compared, s.constant, s.biallelic) for s in surveys)]
    compared, constant, biallelic = np.sum(columns, 0).tolist()
    lacks_constant = compared >= _ENOUGH_SITES and constant < _FEW_CONSTANT * compared
    return bool(lacks_constant and biallelic >= _BIALLELIC * compared)
