"""Give every label of every gene its taxon."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

from phyloweave.core.errors import InputError, some
from phyloweave.storage.inputs.names.headers import names_in
from phyloweave.storage.inputs.names.mapping import TaxonRules
from phyloweave.storage.inputs.names.marks import unmarked, without_reversal
from phyloweave.storage.inputs.names.spelling import common_spellings, underscored
from phyloweave.storage.inputs.names.suspects import Presence, suspicions


class Labels(NamedTuple):
    """The labels of one gene's rows."""

    labels: tuple[str, ...]
    described: bool  # FASTA headers, which may go on after the name


class Naming(NamedTuple):
    """The outcome, with what the user should know about it."""

    taxa: list[tuple[str, ...]]  # for each gene, the taxon of each row
    occurrences: Counter[str]  # the genes in which each taxon occurs
    read_from: dict[str, list[str]]  # the other labels that became each taxon
    warnings: list[str]


def resolve_names(genes: Sequence[Labels], rules: TaxonRules) -> Naming:
    """Apply the user's rules, and where none fits, drop descriptions and programs' marks."""
    distinct = sorted(set(chain.from_iterable(gene.labels for gene in genes)))
    bare = unmarked([gene.labels for gene in genes])
    ruled = {label: rules.taxon(without_reversal(label), bare[label]) for label in distinct}
    # A header that others write with underscores is all name.
    joined = {label for label in bare.values() if " " not in label}
    whole = {label for label in distinct if " " in label and underscored(bare[label]) in joined}
    headers = [
        [underscored(bare[k]) if k in whole else bare[k] for k in gene.labels if not ruled[k]]
        for gene in genes
        if gene.described
    ]
    name = names_in(headers)
    taxon_of = {label: ruled[label] or name.get(bare[label], bare[label]) for label in distinct}
    taxa = [tuple(map(taxon_of.__getitem__, gene.labels)) for gene in genes]
    if usual := common_spellings(taxa):
        taxon_of = {label: usual.get(taxon, taxon) for label, taxon in taxon_of.items()}
        taxa = [tuple(map(taxon_of.__getitem__, gene.labels)) for gene in genes]
    occurrences = Counter(chain.from_iterable(map(dict.fromkeys, taxa)))
    read_from = defaultdict(list)
    for label, taxon in taxon_of.items():
        if label != taxon:
            read_from[taxon].append(label)
    warnings = suspicions(Presence(taxa, occurrences))
    if rules and distinct and not any(ruled.values()):
        raise InputError(
            f"the taxon map or pattern fits none of the labels, which are {some(distinct, 3)}; "
            "a map has the labels in its first column, and the taxa in its second"
        )
    if rules:
        known = {taxon_of[label] for label in distinct if ruled[label]}
        strays = [label for label in distinct if not ruled[label] and taxon_of[label] not in known]
        lone = [label for label in strays if occurrences[taxon_of[label]] == 1]
        if lone and len(genes) > 1:
            raise InputError(
                f"the taxon map or pattern does not fit these names, and each occurs in one gene "
                f"only: {some(lone)}"
            )
        if strays:
            warnings.append(f"the taxon map or pattern does not fit, so these stay: {some(strays)}")
    return Naming(taxa, occurrences, dict(read_from), warnings)
