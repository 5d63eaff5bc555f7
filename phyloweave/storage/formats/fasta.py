"""FASTA alignments, and PIR's, which look much the same."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from phyloweave.core.errors import InputError, clip
from phyloweave.core.sequences.alignment import Alignment, align_rows
from phyloweave.storage.formats.inserts import unpadded_match_columns
from phyloweave.storage.formats.lines import at_line, squeeze
from phyloweave.storage.formats.text import line_at
from phyloweave.storage.limits import require_count

_MOST_PADDING, _SMALL = 4, 1 << 26  # times the residues, and bytes beyond that
FEWEST_ALIGNED = 3  # rows, to which others can be added
_GAP = re.compile(r"[-~]|\.(?!$)")  # A dot at the end is a stop codon.
_PIR_HEADER = re.compile(r">(?:P1|F1|D1|DL|DC|RL|RC|N1|N3|XX); *\S")


Unaligned = Literal["none", "gapless", "any"]  # the ragged files that are welcome


class AlignedPart(NamedTuple):
    """In a file that has both an alignment and sequences to be added to it."""

    sites: int
    new_rows: tuple[int, ...]


class Ragged(InputError):
    """Sequences of different lengths. Aligning can mend that, unless they seem to be damaged."""

    def __init__(
        self,
        message: str,
        padded: Alignment | None = None,
        is_damaged: bool = False,
        aligned_part: AlignedPart | None = None,
    ) -> None:
        super().__init__(message)
        self._padded, self._is_damaged, self.aligned_part = padded, is_damaged, aligned_part

    def to_align(self, welcome: Unaligned) -> Alignment | None:
        """The sequences with gaps after them, if their kind is welcome."""
        is_welcome = welcome == "any" or (welcome == "gapless" and not self._is_damaged)
        return self._padded if is_welcome else None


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
    return stack_sequences(names, rows)


def stack_sequences(names: Sequence[str], rows: Sequence[str]) -> Alignment:
    """The alignment of these rows. Raises `Ragged` if they are sequences yet to be aligned."""
    absent = "-" * len(next(filter(None, rows), ""))  # for a header with no sequence
    try:
        return align_rows(names, [row or absent for row in rows])
    except InputError as error:
        gapped = next(((n, at) for n, row in enumerate(rows) if (at := _GAP.search(row))), None)
        if gapped and (matched := unpadded_match_columns(names, rows)):
            return matched
        if part := _aligned_part(rows):
            rows = [
                row.replace("~", "-").removesuffix("." * (len(row) != part.sites)) for row in rows
            ]
        else:
            rows = [_GAP.sub("", row).removesuffix(".") for row in rows]
        width = max(map(len, rows), default=0)
        if width * len(rows) > _MOST_PADDING * sum(map(len, rows)) + _SMALL:  # such as a genome
            raise
        message, padded = str(error), align_rows(names, [row.ljust(width, "-") for row in rows])
        if gapped and not part:
            row, gap = gapped
            message += (
                f". It may be a damaged alignment, as {clip(names[row])} has {gap[0]!r} at site "
                f"{gap.end()}; with a named --aligner, a run drops the gaps and aligns it"
            )
        raise Ragged(message, padded, bool(gapped and not part), part) from None


def _aligned_part(rows: Sequence[str]) -> AlignedPart | None:
    """The rows that have gaps must all be of one length. A dot could mean a gap or a match."""
    gapped = [row for row in rows if "-" in row or "~" in row or "." in row[:-1]]
    if len(lengths := set(map(len, gapped))) != 1 or any("." in row for row in gapped):
        return None
    new_rows = tuple(at for at, row in enumerate(rows) if len(row) not in lengths)
    return (
        AlignedPart(len(gapped[0]), new_rows)
        if len(rows) - len(new_rows) >= FEWEST_ALIGNED
        else None
    )


def read_pir(text: str) -> Alignment | None:
    """Each header has a type, a title on the next line, and a `*` after its sequence. Else None."""
    if not _PIR_HEADER.match(text.lstrip()):
        return None
    require_count(text.count("\n>"), "sequences")
    names, rows = [], []
    for record in ("\n" + text.lstrip()).split("\n>")[1:]:
        header, *lines = record.rstrip().split("\n")
        if not (_PIR_HEADER.match(f">{header}") and len(lines) > 1 and lines[-1].endswith("*")):
            return None
        if not lines[0].strip() and not any(line.strip() for line in lines[::2]):
            lines = lines[1::2]  # An empty line follows every line.
        names.append(header.partition(";")[2].strip())
        rows.append(squeeze("".join(lines[1:])).removesuffix("*"))
    return align_rows(names, rows)


def _hides_header(records: list[str]) -> bool:
    """Whether a header may be indented."""
    return any(">" in record for record in records)
