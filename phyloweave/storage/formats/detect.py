"""Tell a file's format from its content, and read it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import Literal

from phyloweave.core.distances.measure import Gene
from phyloweave.core.errors import InputError
from phyloweave.core.options import Kind
from phyloweave.core.sequences.alignment import fill_match_dots
from phyloweave.storage.formats import phylip, phylip_matrix
from phyloweave.storage.formats.ali import read_ali
from phyloweave.storage.formats.clustal import read_clustal, read_stockholm
from phyloweave.storage.formats.fasta import read_fasta, read_pir
from phyloweave.storage.formats.inserts import match_columns
from phyloweave.storage.formats.many_loci import is_xmfa, read_loci, read_maf, read_xmfa
from phyloweave.storage.formats.matrix import number
from phyloweave.storage.formats.newick import read_newick
from phyloweave.storage.formats.nexus import read_nexus
from phyloweave.storage.formats.pairs import read_pairs
from phyloweave.storage.formats.plain_fasta import read_plain_fasta
from phyloweave.storage.formats.table import read_table_matrix

Format = Literal[
    "fasta", "phylip", "clustal", "stockholm", "maf", "loci", "nexus", "newick", "matrix", "table"
]
KINDS: dict[Format, Kind] = {
    "fasta": "alignments",
    "phylip": "alignments",
    "clustal": "alignments",
    "stockholm": "alignments",
    "maf": "alignments",
    "loci": "alignments",
    "nexus": "alignments",
    "newick": "trees",
    "matrix": "matrices",
    "table": "matrices",
}

_COMMENTS = re.compile(r"(?:\s++|[%#;][^\n]*+|\[[^\]]*+\])*+")
_CLUSTAL = re.compile(r"\s*(CLUSTAL|[^\n]{0,60}(multiple sequence alignment|in ClustalW format)\n)")
_MAF = re.compile(r"(?:track [^\n]*+\s*+)?(?:#[^\n]*+\s*+)*+a(?: [^\n]*+)?\s++s[ \t]")
_LOCI = re.compile(r"(?:(?!//)\S++[ \t]++[A-Za-z?*-]++\s++)++//[^\n|]*+\|")
_LOCUS_ROW = re.compile(r"(?:\S++[ \t]++[ACGTNRYKMSWn-]{30,}+\s++){50}")  # before a first `//`
_NEWICK = re.compile(r"(?:[0-9]++|\s++|%[^\n]*+|\[[^\]]*+\])*+\(")
_TITLED_NEWICK = re.compile(r"[^\s(),;]++[ \t]++\((?:[^\n,]*+,){2}[^\n;]*+(?:;|\Z)")
_LINE = re.compile(r"^[^\S\n]*+[^\s%].*", re.MULTILINE)
_STATES = re.compile(r"[0-9?-]{10,}")  # of binary or morphological characters, and no distance
_COUNT = re.compile(r"((?:\s++|%[^\n]*+)*+)([0-9]{1,9})[ \t]*(?=\n)")


def detect(head: str) -> Format | None:
    """The format that the start of a file suggests. A table may turn out to be no matrix."""
    opening = head.lstrip()[:20].upper()
    if opening.startswith("#NEXUS"):
        return "nexus"
    if opening.startswith("# STOCKHOLM"):
        return "stockholm"
    comments = _COMMENTS.match(head)
    body = head[comments.end() :] if comments else head
    if opening.startswith("##MAF") or _MAF.match(body):
        return "maf"
    if _LOCI.match(body) or _LOCUS_ROW.match(body):
        return "loci"
    if body.startswith(">"):
        return "fasta"
    if _CLUSTAL.match(head):
        return "clustal"
    lines = [found[0] for found in islice(_LINE.finditer(body), 6)]
    counted = bool(lines and phylip_matrix.HEADER.fullmatch(lines[0]))
    values = [line.split()[-1] for line in lines[1:] if len(line.split()) > 1]
    values = [word for word in values if not _STATES.fullmatch(word)]
    distances = sum(number(word) is not None and word not in "-?*" for word in values)
    if _NEWICK.match(body) and not (counted and distances and "," not in lines[1]):
        return "newick"
    if counted and (not phylip.HEADER.fullmatch(lines[0]) or 2 * distances > len(values)):
        return "matrix"
    if _TITLED_NEWICK.match(body):
        return "newick"
    if lines and phylip.HEADER.fullmatch(lines[0]):
        return "phylip"
    return "table" if any(delimiter in body for delimiter in "\t;, ") else None


def parse(text: str, form: Format, trees_first: bool = False) -> Sequence[Gene | InputError]:
    """The genes in a file, where one of several may be an error; none if it holds no gene."""
    if form == "fasta":
        gene = read_pir(text) or read_plain_fasta(text) or read_ali(text)
        if not gene and is_xmfa(text):
            return read_xmfa(text)
        return [fill_match_dots(match_columns(gene or read_fasta(text)))]
    if form == "maf":
        return read_maf(text)
    if form == "loci":
        return read_loci(text)
    if form == "phylip":
        return list(map(fill_match_dots, phylip.read_phylip(text)))
    if form == "clustal":
        return [read_clustal(text)]
    if form == "stockholm":
        return list(map(match_columns, read_stockholm(text)))
    if form == "nexus":
        return read_nexus(text, trees_first)
    if form == "table":
        return [matrix] if (matrix := read_pairs(text) or read_table_matrix(text)) else []
    return _collection(text, form)


def _collection(text: str, form: Format) -> Sequence[Gene | InputError]:
    """Trees or matrices, perhaps after their count, as in the SDM program's input."""
    read = read_newick if form == "newick" else phylip_matrix.read_phylip_matrices
    count = _COUNT.match(text)
    if not count:
        return read(text)
    if form == "matrix":
        following = _LINE.search(text, count.end())
        if not (following and phylip_matrix.HEADER.fullmatch(following[0])):
            return read(text)
        with suppress(InputError):  # The second number may be the name of the first taxon.
            return read(text)
    genes = read(count[1] + text[count.end() :])
    if len(genes) != int(count[2]):
        raise InputError(f"the first line announces {count[2]} genes, but {len(genes)} follow")
    return genes
