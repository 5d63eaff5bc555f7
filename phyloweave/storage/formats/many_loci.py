"""Files in which each block is a gene: XMFA, MAF, and ipyrad's `.loci`."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

from phyloweave.core.errors import InputError
from phyloweave.core.sequences.alignment import Alignment, align_rows
from phyloweave.storage.formats.fasta import read_fasta
from phyloweave.storage.formats.lines import Line, at_line, numbered
from phyloweave.storage.limits import require_count

_XMFA_END = re.compile(r"^=.*", re.MULTILINE)
_XMFA_RANGE = re.compile(r":\d+-\d+(?:\s.*)?$")
_MAUVE_FILE = re.compile(r"^#Sequence(\d+)File[ \t]+(.+)", re.MULTILINE)
_PARSNP_FILE = re.compile(r"^##SequenceIndex (\d+)\s+##SequenceFile (.+)", re.MULTILINE)
_AROUND_NAME = re.compile(r".*[/\\]|(?:\.(?:fa|fas|fasta|fna|fsa|gb|gbk|gbff|ref|gz))+$", re.I)

_Block = tuple[int, Sequence[str], Sequence[str]]  # its first line, its names and its rows


def is_xmfa(text: str) -> bool:
    """Of a file that starts like FASTA."""
    return "\n=" in text


def read_xmfa(text: str) -> list[Alignment | InputError]:
    """Blocks of FASTA that end in `=`. A genome that has a number is named after its file."""
    listed = _MAUVE_FILE.findall(text) or _PARSNP_FILE.findall(text)
    genomes = {number: _AROUND_NAME.sub("", file.strip()) for number, file in listed}
    if len(set(genomes.values()) - {""}) < len(genomes):  # One file may hold them all.
        genomes = {}
    genes: list[Alignment | InputError] = []
    line = 1
    for block in _XMFA_END.split(text):
        if ">" in block:
            try:
                gene = read_fasta(block)
                keys = (_XMFA_RANGE.sub("", header) or header for header in gene.names)
                genes.append(gene._replace(names=[genomes.get(key, key) for key in keys]))
            except InputError as error:
                genes.append(InputError(f"in the block from line {line}: {error}"))
        line += block.count("\n")
    return genes


def read_maf(text: str) -> list[Alignment | InputError]:
    """Each `a` line starts a block of `s` lines, whose sources are `genome.part`."""
    blocks: list[tuple[int, list[str], list[str]]] = []
    for line, content in numbered(text, comment="#"):
        kind, *fields = content.split()
        if kind == "a":
            blocks.append((line, [], []))
        elif kind == "s":
            if len(fields) != 6 or not blocks:
                raise at_line(line, "expected `s source start size strand length sequence`")
            blocks[-1][1].append(fields[0])
            blocks[-1][2].append(fields[-1])
    if not blocks:
        raise InputError("holds no sequences")
    return [_aligned((line, list(map(_genome, sources)), rows)) for line, sources, rows in blocks]


def _genome(source: str) -> str:
    """Its own name may have a dot, as in `E.coli.chr1` or `GCA_000001405.29.chr1`."""
    found = re.match(r"GC[AF]_\d+\.\d+|[A-Z]\.[a-z][^.]*(?=\.)|[^.]+", source)
    return found[0] if found else source


def read_loci(text: str) -> list[Alignment | InputError]:
    """A name and a sequence on each line, and after each locus a line that starts with `//`."""
    return [_aligned(block) for block in _loci(numbered(text))]


def _loci(lines: list[Line]) -> Iterator[_Block]:
    for is_end, group in groupby(lines, lambda line: line[1].startswith("//")):
        if not is_end:
            rows = [(line, content.removeprefix(">").split()) for line, content in group]
            for line, words in rows:
                if len(words) != 2:
                    raise at_line(line, "expected a name and a sequence")
            yield rows[0][0], [words[0] for _, words in rows], [words[1] for _, words in rows]


def _aligned(block: _Block) -> Alignment | InputError:
    line, names, rows = block
    try:
        require_count(len(names), "sequences")
        return align_rows(names, rows)
    except InputError as error:
        return at_line(line, str(error))
