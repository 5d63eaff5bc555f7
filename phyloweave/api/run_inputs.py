"""Sort what `run` is given into the paths to read and the genes that are already in memory."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from phyloweave.api.objects import as_gene, is_path
from phyloweave.api.single_gene import first_in_file
from phyloweave.core.errors import InputError, MemoryShortage, some
from phyloweave.core.sequences.alignment import Alignment, fill_match_dots
from phyloweave.settings import auto
from phyloweave.settings.model import IN_MEMORY, RunSettings
from phyloweave.storage.formats.fasta import Ragged, Unaligned
from phyloweave.storage.inputs.entries import Entry, File
from phyloweave.storage.inputs.files import Warn


class Inputs(NamedTuple):
    """The input of a run, of which either part may be empty."""

    paths: list[str]
    genes: dict[str, Any]  # by name, as the caller gave them

    def as_setting(self) -> list[str]:
        """The value of `inputs`, in which one placeholder stands for all the genes in memory."""
        return [*self.paths, IN_MEMORY] if self.genes else self.paths


def sorted_inputs(inputs: Any) -> Inputs:
    """A dictionary names its genes. In a list, all but the paths are named by their places."""
    if isinstance(inputs, Mapping):
        if twice := [name for name, count in Counter(map(str, inputs)).items() if count > 1]:
            raise InputError(f"several genes have the same name: {some(twice)}")
        return Inputs([], {_checked_name(str(name)): gene for name, gene in inputs.items()})
    is_many = isinstance(inputs, Iterable) and not isinstance(inputs, str | os.PathLike)
    items = list(inputs) if is_many else [inputs]
    genes = {str(place): item for place, item in enumerate(items) if not is_path(item)}
    return Inputs([os.fspath(item) for item in items if is_path(item)], genes)


def held_entries(genes: Mapping[str, Any], settings: RunSettings, warn: Warn) -> list[Entry]:
    """Entries that hold their genes. Under `skip_bad`, one that cannot be read is malformed."""
    entries = []
    for name, source in genes.items():
        entry = Entry(File(name, in_memory=True), name)
        try:
            entry = _holding(entry, source, auto.takes_unaligned(settings), warn)
        except MemoryShortage as error:
            raise MemoryShortage(f"gene {name}: {error}") from None
        except InputError as error:
            if not settings.skip_bad:
                raise InputError(f"gene {name}: {error}") from None
            entry = entry.malformed(str(error))
        entries.append(entry)
    return entries


def _checked_name(name: str) -> str:
    """The store and the tables hold names as UTF-8 text."""
    if not name.strip() or "\0" in name or name.encode(errors="replace").decode() != name:
        raise InputError(f"{name!r} cannot be the name of a gene")
    return name


def _holding(entry: Entry, source: Any, unaligned: Unaligned, warn: Warn) -> Entry:
    """Sequences are taken as those of a FASTA file are, but that their names are whole."""
    if is_path(source):
        read = first_in_file(os.fspath(source), warn, unaligned)
        return read._replace(file=entry.file, name=entry.name).read_as(siblings=1)
    try:
        gene = as_gene(source, None, only_tree=True)
    except Ragged as error:
        if not (padded := error.to_align(unaligned)):
            raise
        gene, entry = padded, entry.ragged_as(error)
    if isinstance(gene, Alignment) and not entry.content.is_unaligned:
        gene = fill_match_dots(gene)
    is_gapless = isinstance(gene, Alignment) and b"-" not in gene.characters.tobytes()
    return entry.holding(gene).examined().with_content(is_gapless=is_gapless)
