"""The records of FASTA files, for where a file is not one gene with a record for each row."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from phyloweave.core.errors import InputError, blame
from phyloweave.storage.formats.fasta import Ragged, stack_sequences
from phyloweave.storage.formats.text import decode
from phyloweave.storage.inputs.entries import Content, Entry
from phyloweave.storage.inputs.files import Document, documents

INTRON = " intron"  # how HybPiper's header ends on each of a sample's introns


class Record(NamedTuple):
    """One sequence, as it is written."""

    header: str
    sequence: str


def may_be_unaligned(entry: Entry) -> bool:
    """Whether it is a FASTA file that has no gaps, or that could not be read as one gene."""
    content, reading = entry.content, entry.reading
    is_raw = content.is_unaligned or content.is_gapless or entry.status == "malformed"
    return is_raw and entry.has_headers and reading.siblings == 1


def read_records(entries: Sequence[Entry]) -> Iterator[tuple[Entry, list[Record]]]:
    """Each file that can be read, with its records. An archive is read once."""
    wanted = defaultdict[str, dict[str, Entry]](dict)
    for entry in entries:
        wanted[entry.file.path][entry.file.member] = entry
    for path, members in wanted.items():
        found = dict[str, list[Record]]()
        with blame(path):
            for member, document in documents(path):
                if member in members and isinstance(document, Document):
                    with suppress(InputError):  # The scan has marked it as malformed.
                        found[member] = _records(decode(document.read())[0])
        yield from ((members[member], records) for member, records in found.items())


def holding_records(entry: Entry, records: Sequence[Record]) -> Entry:
    """The entry with these records as its gene, which is yet to be aligned."""
    entry = entry._replace(status="found", why="", content=Content("alignments"))
    headers, sequences = zip(*records, strict=True)
    try:
        gene = stack_sequences(headers, sequences)
    except InputError as error:
        if not (isinstance(error, Ragged) and (padded := error.to_align("gapless"))):
            return entry.malformed(f"{entry.name or entry.file_name}: {error}")
        gene, entry = padded, entry.ragged_as(error)
    return entry.holding(gene).examined()


def _records(text: str) -> list[Record]:
    """Introns under one header are joined, in their order."""
    records: dict[str | int, Record] = {}
    for number, piece in enumerate(("\n" + text.lstrip()).split("\n>")[1:]):
        header, *lines = map(str.strip, piece.replace("\t", " ").split("\n"))
        sequence = "".join(line for line in lines if not line.startswith((";", "#")))
        key = header if header.endswith(INTRON) else number
        before = records[key].sequence if key in records else ""
        records[key] = Record(header, before + sequence.replace(" ", ""))
    return list(records.values())
