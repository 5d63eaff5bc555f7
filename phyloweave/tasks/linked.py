"""The genes that the user says are linked."""

import os
from collections.abc import Sequence

from phyloweave.core.errors import InputError, blame, some
from phyloweave.storage.formats.columns import read_loci
from phyloweave.storage.inputs.entries import Entry
from phyloweave.storage.inputs.files import Warn, read_text
from phyloweave.storage.inputs.names.advice import commonest_spellings
from phyloweave.storage.inputs.names.mapping import TaxonRules


def read_linked(path: str, entries: Sequence[Entry], warn: Warn) -> dict[str, str]:
    """The locus of each gene that has one. A row may name a gene, or its file."""
    genes = [entry for entry in entries if entry.status != "ignored"]

    def loci(rules: TaxonRules) -> dict[str, str]:
        found = ((e.name, rules.taxon(e.name) or rules.taxon(e.file_name)) for e in genes)
        return {name: locus for name, locus in found if locus}

    with blame(path):
        rows = read_loci(read_text(path, warn=warn))
        spelling = commonest_spellings(locus for _, locus in rows)
        rows = [(gene, spelling[locus]) for gene, locus in rows]
        if not (linked := loci(TaxonRules(rows))):
            raise InputError(
                f"names none of the genes, which are {some([e.name for e in genes], 3)}"
            )
    known = {name for entry in genes for name in (entry.name, entry.file_name)}
    if unknown := [row[0] for row in rows if row[0] not in known and not loci(TaxonRules([row]))]:
        warn(f"{os.path.basename(path)} names some that are not in the input: {some(unknown)}")
    return linked
