"""FASTA alignments."""

from phyloweave.core.sequences.alignment import Alignment, align_rows
from phyloweave.storage.formats.lines import at_line, squeeze
from phyloweave.storage.formats.text import line_at
from phyloweave.storage.limits import require_count


def read_fasta(text: str) -> Alignment:
    """The names are whole header lines; which part of them is the taxon is decided later."""
    require_count(text.count("\n>"), "sequences")
    before, *records = ("\n" + text).split("\n>")
    if any(line.strip()[:1] not in ";#" for line in before.split("\n")) or _hides_header(records):
        tidy = "\n".join(line.strip() for line in text.split("\n"))
        if tidy != text:
            return read_fasta(tidy)
    names, rows, position = [], [], len(before)
    for record in records:
        header, _, body = record.partition("\n")
        if not header.strip():
            raise at_line(line_at(text, position), "a sequence has no name")
        if ";" in body or "#" in body:
            body = "".join(line for line in body.split("\n") if not line.startswith((";", "#")))
        if ">" in body:
            line = line_at(text, position + 1 + record.index(">", len(header)))
            raise at_line(line, "a header does not start on a line of its own")
        names.append(header.strip().replace("\t", " "))
        row = body.replace("\n", "")
        rows.append(squeeze(row) if " " in row or "\t" in row else row)
        position += len(record) + 2
    return align_rows(names, rows)


def _hides_header(records: list[str]) -> bool:
    """Whether a header may be indented."""
    return any(">" in record for record in records)
