"""HybPiper retrieves each gene in several forms, of which only one may count."""

import re
from collections import defaultdict
from collections.abc import Sequence

from phyloweave.core.options import Alphabet
from phyloweave.storage.inputs.entries import Entry
from phyloweave.storage.inputs.files import Warn

_PROTEINS = ".faa"
_FORMS = {  # best first
    ".fna": "coding DNA",
    "_paralogs_no_chimeras.fasta": "coding DNA with its paralogs, less chimeras",
    "_paralogs_all.fasta": "coding DNA with its paralogs",
    "_supercontig.fasta": "supercontigs",
    _PROTEINS: "proteins",
    "_introns.fasta": "introns",
}
_NAME = re.compile(f"(.+)({'|'.join(map(re.escape, _FORMS))})", re.IGNORECASE)


def one_form(entries: Sequence[Entry], alphabet: Alphabet | None, tell: Warn) -> list[Entry]:
    """The others are ignored, and so is the empty file of a gene that no sample has."""
    files = (entry for entry in entries if entry.status != "ignored" and not entry.reading.parts)
    named = {e.location: found for e in files if (found := _NAME.fullmatch(e.file_name))}
    if not any(entry.content.is_unaligned for entry in entries if entry.location in named):
        return list(entries)
    genes = defaultdict(set)
    for found in named.values():
        genes[found[2].lower()].add(found[1])
    best = _PROTEINS if alphabet == "protein" else min(genes, key=list(_FORMS).index)
    rivals = {form for form, own in genes.items() if form != best and own & genes.get(best, set())}
    if rivals:
        others = " or ".join(name for form, name in _FORMS.items() if form in rivals)
        tell(f"the {_FORMS[best]}, and not the {others}")

    def judged(entry: Entry) -> Entry:
        if named[entry.location][2].lower() in rivals:
            return entry.ignore(f"the genes are taken as {_FORMS[best]}")
        return entry.ignore("empty") if entry.why == "is empty" else entry

    return [judged(entry) if entry.location in named else entry for entry in entries]
