"""Scan files for genes, and load the genes again when their turn comes.

A scan keeps little more than what planning needs, so that no process holds a large collection.
"""

import hashlib
import posixpath
import re
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from phyloweave.core.distances.measure import Gene, kind_of
from phyloweave.core.errors import InputError, MemoryShortage, blame, counted, some
from phyloweave.core.options import Kind
from phyloweave.core.sequences.alignment import Alignment, Omitted
from phyloweave.core.sequences.recoding import is_two_state
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.storage.formats.detect import KINDS, Format, detect, parse
from phyloweave.storage.formats.fasta import AlignedPart, Ragged, Unaligned
from phyloweave.storage.formats.pairs import starts_like_pairs
from phyloweave.storage.formats.text import decode, is_binary
from phyloweave.storage.inputs.files import GUESSED, Document, documents
from phyloweave.storage.inputs.listing import GENE_NAME, Listed
from phyloweave.storage.inputs.signs import Signs, signs_of

HOLDS_PARTITIONS = "holds partitions, which are used only through --partitions"
_HOLDS_VARIANTS = "a VCF; make an alignment of it, as by `vcf2phylip.py --input FILE --fasta`"
_COMPRESSED = re.compile(r"\.(gz|bgz|bz2|xz)$", re.IGNORECASE)
# The content decides the format. The name only decides whether a file that cannot be read is
# a broken gene, which stops the run, or something else, which is ignored.
_OTHER_NAME = re.compile(
    r"(\.(log|err|out|md|rst|json|ya?ml|toml|html?|xml|sh|py|pl|r|el|iqtree)|^readme.*)$",
    re.IGNORECASE,
)
_HIDDEN = re.compile(r"(^|/)(\.(?!\.?/)|__MACOSX/)")


class File(NamedTuple):
    """Where a gene was found."""

    path: str
    member: str = ""  # of an archive
    group: str = ""  # the folder, archive or prefix that it came with
    in_memory: bool = False  # whether the caller gave the gene and its name, which is the `path`


class Content(NamedTuple):
    """What the scan keeps of a gene."""

    kind: Kind | None = None
    labels: tuple[str, ...] = ()
    sites: int = 0
    residues: int = 0
    size: int = 0  # bytes in memory
    digest: str = ""
    is_two_state: bool = False  # whether it is DNA that is written as R and Y
    is_unaligned: bool = False  # It then has gaps after each sequence, up to the longest.
    aligned_part: AlignedPart | None = None  # if it is unaligned, but only in some rows
    is_gapless: bool = False  # whether it is FASTA that may be unaligned, though its lengths agree
    omitted: Omitted = Omitted()
    signs: Signs = Signs()


class Reading(NamedTuple):
    """How a gene is got from its file."""

    form: Format | None = None
    is_encoding_guessed: bool = False
    position: int = 0  # among the genes of the file
    siblings: int = 1  # how many those are
    samples: int = 0  # the trees that it is the summary of
    supports_out_of: float = 100  # more if they count replicates, and NaN if they are no supports
    by_species: bool = False  # whether a pipeline's layout has put taxa in place of its labels
    parts: tuple["Entry", ...] = ()  # the files that it is gathered from, if it has none of its own


class Entry(NamedTuple):
    """One gene of a file, or a file that yields none."""

    file: File
    name: str = ""
    status: Literal["found", "malformed", "ignored", "excluded"] = "found"
    why: str = ""  # it has that status
    content: Content = Content()
    reading: Reading = Reading()
    gene: Gene | None = None  # as it is used, if it was kept
    files: int = 1  # that it stands for, if it is ignored

    @property
    def location(self) -> str:
        """For messages. Bytes of a file's name that are not UTF-8 become question marks."""
        path, member, *_ = self.file
        joined = f"{path}/{member.removeprefix('./')}" if member else path
        return joined.encode(errors="replace").decode()

    @property
    def file_name(self) -> str:
        return self.file.path if self.file.in_memory else _file_name(self.location)

    @property
    def kind(self) -> Kind | None:
        return self.content.kind

    @property
    def labels(self) -> tuple[str, ...]:
        return self.content.labels

    @property
    def has_headers(self) -> bool:
        """Whether its labels may go on after the name."""
        return self.reading.form == "fasta" and not self.reading.by_species

    @property
    def remark(self) -> str:
        """Anything unusual about how it was read."""
        if self.reading.samples:
            return f"stands for {counted(self.reading.samples, 'sample')}"
        sites, deleted, insertions = self.content.omitted
        remarks = {
            GUESSED: self.reading.is_encoding_guessed,
            f"its file excludes {counted(sites, 'site')}": sites,
            f"its file deletes {some(deleted)}": deleted,
            f"{counted(insertions, 'inserted residue')} left out, as unaligned": insertions,
        }
        return "; ".join(remark for remark, applies in remarks.items() if applies)

    def ignore(self, why: str) -> "Entry":
        return Entry(self.file, self.name, "ignored", why)

    def malformed(self, why: object) -> "Entry":
        return self._replace(status="malformed", why=str(why))

    def excluded(self) -> "Entry":
        return Entry(self.file, self.name, "excluded", "left out by --exclude-genes")

    def with_content(self, **fields: Any) -> "Entry":
        return self._replace(content=self.content._replace(**fields))

    def ragged_as(self, error: Ragged) -> "Entry":
        return self.with_content(is_unaligned=True, aligned_part=error.aligned_part)

    def read_as(self, **fields: Any) -> "Entry":
        return self._replace(reading=self.reading._replace(**fields))

    def holding(self, gene: Gene) -> "Entry":
        """This entry, describing a gene."""
        arrays: list[Any]
        letters = gene.characters.tobytes() if isinstance(gene, Alignment) else b""
        if isinstance(gene, Alignment):
            arrays, sites = [gene.characters], gene.characters.shape[1]
            arrays += [] if gene.partition is None else [gene.partition]
        elif isinstance(gene, GeneTree):
            arrays, sites = [gene.tree.parent, gene.tree.length, gene.support], gene.sites
        else:
            arrays, sites = [gene.distance], gene.sites
            arrays += [] if gene.shared is None else [gene.shared]
        digest = hashlib.sha256("\n".join([str(sites), *gene.names, ""]).encode())
        for array in arrays:
            digest.update(array.ravel())
        content = Content(
            kind_of(gene),
            tuple(map(sys.intern, gene.names)),
            sites,
            residues=len(letters.translate(None, b"-?.*!~NnXx")),
            size=sum(array.nbytes for array in arrays) + 60 * len(gene.names),
            digest=digest.hexdigest()[:32],
            is_two_state=isinstance(gene, Alignment) and is_two_state(gene.characters),
            is_unaligned=self.content.is_unaligned,
            aligned_part=self.content.aligned_part,
            is_gapless=self.reading.form == "fasta" and b"-" not in letters,
            omitted=gene.omitted if isinstance(gene, Alignment) else Omitted(),
        )
        return self._replace(content=content, gene=gene)

    def examined(self) -> "Entry":
        """With the signs of the gene that it holds."""
        return self if self.gene is None else self.with_content(signs=signs_of(self.gene))

    def as_used(self, gene: Gene) -> Gene:
        """From the gene as it was read, with its supports as they are meant."""
        if self.reading.supports_out_of == 100 or not isinstance(gene, GeneTree):
            return gene
        return gene._replace(support=100 * gene.support / self.reading.supports_out_of)


@lru_cache(maxsize=1)  # The genes of one file ask in turn.
def _file_name(location: str) -> str:
    return _COMPRESSED.sub("", posixpath.basename(location.replace("\\", "/")))


def gathered(name: str, parts: Mapping[str, Entry]) -> Entry:
    """One unaligned gene, from a file for each species."""
    labels = tuple(species for species, part in parts.items() for _ in part.labels)
    contents = [part.content for part in parts.values()]
    sites = max(content.sites for content in contents)
    digests = " ".join([*labels, *(content.digest for content in contents)])
    content = Content(
        "alignments",
        labels,
        sites,
        residues=sum(content.residues for content in contents),
        size=(sites + 60) * len(labels),
        digest=hashlib.sha256(digests.encode()).hexdigest()[:32],
        is_unaligned=True,
    )
    files = tuple(part.with_content(signs=Signs()) for part in parts.values())
    return Entry(
        files[0].file, name, content=content, reading=Reading(by_species=True, parts=files)
    )


def scan(files: Sequence[Listed], keep: float = 0, unaligned: Unaligned = "none") -> list[Entry]:
    """What each file holds. No input error escapes: it becomes a malformed entry.

    So does a ragged file, unless `unaligned` genes are welcome. The first genes stay in their
    entries, for as many bytes as there are to `keep`.
    """

    def lean(entry: Entry) -> Entry:
        nonlocal keep
        keep -= entry.content.size
        return entry.examined() if keep >= 0 else entry.examined()._replace(gene=None)

    entries: list[Entry] = []
    for path, group, _ in files:
        if group and _HIDDEN.search(path[len(group) :]):
            entries.append(Entry(File(path, group=group)).ignore("a hidden file"))
            continue
        try:  # Of two members with one name, the later replaces the earlier.
            members = {
                member: list(
                    map(lean, _scan_document(File(path, member, group), document, unaligned))
                )
                for member, document in documents(path)
            }
        except InputError as error:
            members = {"": [Entry(File(path, group=group)).malformed(error)]}
        entries += [entry for member in sorted(members) for entry in members[member]]
    return entries


def load(entries: Sequence[Entry]) -> list[Gene]:
    """The genes of some entries, reading each file or archive once."""
    missing = (entry for entry in entries if entry.gene is None)
    read = iter(_from_files([file for entry in missing for file in entry.reading.parts or [entry]]))

    def gene_of(entry: Entry) -> Gene:
        if entry.gene is not None:
            return entry.gene
        parts = [next(read) for _ in entry.reading.parts]
        return _stacked(entry.content, parts) if parts else next(read)

    return list(map(gene_of, entries))


def _stacked(whole: Content, parts: Sequence[Gene]) -> Alignment:
    rows = [row for part in parts if isinstance(part, Alignment) for row in part.characters]
    padded = [np.pad(row, (0, whole.sites - len(row)), constant_values=ord("-")) for row in rows]
    return Alignment(list(whole.labels), np.array(padded))


def _from_files(entries: Sequence[Entry]) -> list[Gene]:
    wanted: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    genes = [entry.gene for entry in entries]
    for i, entry in enumerate(entries):
        if entry.gene is None:
            wanted[entry.file.path][entry.file.member].append(i)
    for path, members in wanted.items():
        with blame(path):
            for member, document in documents(path):
                if member in members and isinstance(document, Document):
                    found = _scan_document(File(path, member), document, unaligned="any")
                    by_digest = {entry.content.digest: entry.gene for entry in found}
                    for i in members[member]:
                        genes[i] = by_digest.get(entries[i].content.digest)
    return list(_all_present(entries, genes))


def _all_present(entries: Sequence[Entry], genes: list[Gene | None]) -> Iterator[Gene]:
    for entry, gene in zip(entries, genes, strict=True):
        if gene is None:
            raise InputError(f"{entry.location}: changed while the run was reading it")
        yield entry.as_used(gene)


def _scan_document(
    where: File, document: Document | InputError, unaligned: Unaligned
) -> list[Entry]:
    file = Entry(where._replace(group=where.group or where.path) if where.member else where)
    if _HIDDEN.search(where.member):
        return [file.ignore("a hidden file")]
    if isinstance(document, InputError):
        return [file.malformed(document)]
    head, guessed = decode(document.head)
    if head.lstrip().startswith(("##fileformat=VCF", "BCF\2")):
        return [file.ignore(_HOLDS_VARIANTS)]
    form = None if is_binary(head) else detect(head)
    genes: Sequence[Gene | InputError] = []
    if form and (form != "table" or document.is_small or _may_be_matrix(head)):
        try:
            with _naming_if_short(file):
                content = document.read()
                text, guessed = (head, guessed) if content == document.head else decode(content)
                file = file.read_as(is_encoding_guessed=guessed)
                genes = parse(text, form)
        except Ragged as error:
            padded = error.to_align(unaligned)
            genes, file = [padded or error], file.ragged_as(error) if padded else file
        except InputError as error:
            genes = [error]
    if not genes:
        return [_without_genes(file, form, head)]
    unusable = (isinstance(gene, InputError) or len(gene.names) < 2 for gene in genes)
    if _OTHER_NAME.search(file.file_name) and (file.content.is_unaligned or all(unusable)):
        return [file.ignore("not an alignment, a tree or a distance matrix")]
    kind = next((kind_of(gene) for gene in genes if not isinstance(gene, InputError)), None)
    file = file.with_content(kind=kind or KINDS[form or "table"])
    entries = (file.read_as(form=form, position=i, siblings=len(genes)) for i in range(len(genes)))
    return [
        entry.malformed(gene) if isinstance(gene, InputError) else entry.holding(gene)
        for entry, gene in zip(entries, genes, strict=True)
    ]


@contextmanager
def _naming_if_short(file: Entry) -> Iterator[None]:
    try:
        yield
    except MemoryShortage as error:
        raise MemoryShortage(f"{file.location}: {error}") from None


def _may_be_matrix(head: str) -> bool:
    """Of a large table, so that a large log need not be read."""
    return any(len(line) > 500 for line in head.split("\n")) or starts_like_pairs(head)


def _without_genes(file: Entry, form: Format | None, head: str) -> Entry:
    if re.search(
        r"^\s*charset\s|^[\w+{}/.]+, *\S+ *= *\d+-\d+", head, re.IGNORECASE | re.MULTILINE
    ):
        return file.ignore(HOLDS_PARTITIONS)
    if head.startswith("PK\3\4") or head[257:262] == "ustar":
        return file.ignore("a spreadsheet, a document, or an archive within an archive")
    cause = "is not an alignment, a tree or a distance matrix" if head.strip() else "is empty"
    if form != "nexus" and GENE_NAME.search(file.file_name):
        return file.malformed(cause)
    return file.ignore(cause.removeprefix("is "))
