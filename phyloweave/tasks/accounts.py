"""What became of each gene of the input, and of each group that was cut from one."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Ints
from phyloweave.storage.inputs.entries import Entry
from phyloweave.storage.store.blocks import Place, Stored
from phyloweave.tasks.distances import Measures
from phyloweave.tasks.plan import Plan
from phyloweave.tasks.prepared import PreparedGene


class Account(NamedTuple):
    """A row of genes.tsv. Only a gene that has been measured has the last four fields."""

    gene: str
    entry: Entry  # that it is, or was cut from
    status: str
    why: str = ""  # it has that status
    taxa: Sequence[str] = ()  # that it has distances for
    length: float = 0  # in sites, by --lengths or as it was read; 0 if unknown
    measures: Measures = Measures()
    place: Place = Place()  # of its matrix

    def left_out(self, status: str, why: str) -> "Account":
        return self._replace(status=status, why=why)


def accounts_of(
    plan: Plan, genes: Sequence[PreparedGene], measured: Mapping[str, Stored[Measures]]
) -> list[Account]:
    """In the order of the plan's entries."""
    sites, by_family = {gene.name: gene.preparation.sites for gene in genes}, defaultdict(list)
    for raw in plan.genes:
        if record := measured.get(raw.name):
            _, _, taxa, facts, place = record
            length = plan.lengths.get(raw.entry.name, sites[raw.name])
            account = Account(
                raw.name, raw.entry, facts.status, facts.why, taxa, length, facts, place
            )
        else:
            why = f"has {len(set(raw.taxa))} of the 3 taxa needed"
            account = Account(raw.name, raw.entry, "too_few_taxa", why)
        by_family[raw.entry.name].append(account)
    return [
        account
        for entry in plan.entries
        for account in by_family.get(entry.name)
        or [Account(entry.name, entry, entry.status, entry.why)]
    ]


def families_of(genes: Sequence[Account], loci: Mapping[str, str]) -> Ints | None:
    """The number of each gene's locus, or else of its family; None if each is one by itself."""
    number: dict[tuple[bool, str], int] = {}
    keys = ((name in loci, loci.get(name, name)) for name in (gene.entry.name for gene in genes))
    found = [number.setdefault(key, len(number)) for key in keys]
    return np.array(found) if len(number) < len(genes) else None
