"""NEXUS files: their alignments, or else their distances, or else their trees."""

import re

import numpy as np

from phyloweave.core.distances.measure import Gene, Matrix
from phyloweave.core.errors import InputError, clip
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.storage.formats.lines import QUOTED, at_line, numbered, split_name, unquote
from phyloweave.storage.formats.matrix import SHAPES, assemble, number, numbers
from phyloweave.storage.formats.newick import read_newick
from phyloweave.storage.formats.nexus_characters import read_characters
from phyloweave.storage.formats.nexus_exclusions import without_excluded
from phyloweave.storage.formats.nexus_syntax import Block, Command, read_blocks, words
from phyloweave.storage.limits import require_count

_TREE_NAME = re.compile(rf"(?:{QUOTED}|[^=])*+=")
_CHARACTERS = re.compile(rf"\bcharacters\s*=\s*({QUOTED}|[^\s)]+)", re.IGNORECASE)


def read_nexus(text: str, trees_first: bool = False) -> list[Gene | InputError]:
    """The genes in a file; none if it holds only other things, such as partitions."""
    blocks, taxa = [], list[str]()
    for block in read_blocks(text):
        for command in block.find("taxlabels"):
            taxa = words(command.text)
        blocks.append((block, taxa))
    trees = [(block, taxa) for block, taxa in blocks if block.name == "trees"]
    genes: list[Gene | InputError] = []
    if not (trees_first and trees):
        genes += [
            without_excluded(read_characters(block, matrix), commands)
            for block, commands in _with_their_commands([block for block, _ in blocks])
            for matrix in _matrix_of(block)
        ] or [
            _distances(block, matrix, taxa)
            for block, taxa in blocks
            if block.name == "distances"
            for matrix in _matrix_of(block)
        ]
    return genes or [tree for block, taxa in trees for tree in _trees(block, taxa)]


def _with_their_commands(blocks: list[Block]) -> list[tuple[Block, list[Command]]]:
    """Each block of characters. A command is about the one that it names, or else the last."""
    found, by_title = list[tuple[Block, list[Command]]](), dict[str, list[Command]]()
    for block in blocks:
        if block.name in ("data", "characters"):
            found.append((block, []))
            by_title |= {unquote(c.text.strip()).lower(): found[-1][1] for c in block.find("title")}
        links = " ".join(command.text for command in block.find("link"))
        for command in block.commands if found else ():
            if command.name != "matrix":
                named = _CHARACTERS.search(f"{command.text} {links}")
                by_title.get(unquote(named[1]).lower() if named else "", found[-1][1]).append(
                    command
                )
    return found


def _matrix_of(block: Block) -> list[Command]:
    if not block.find("matrix"):
        raise InputError(f"the {block.name.upper()} block has no MATRIX")
    return block.find("matrix")[:1]


def _trees(block: Block, taxa: list[str]) -> list[GeneTree | InputError]:
    # Without a table, a number that is no taxon's name is a place in the list of taxa.
    meaning = {str(i): taxon for i, taxon in enumerate(taxa, 1)} | {name: name for name in taxa}
    for command in block.find("translate"):
        entries = words(command.text)
        if len(entries) % 2:
            raise at_line(command.line, "TRANSLATE must list pairs of a key and a name")
        meaning |= zip(entries[::2], entries[1::2], strict=True)
    trees: list[GeneTree | InputError] = []
    for command in block.commands:
        if command.name in ("tree", "utree"):
            name = _TREE_NAME.match(command.text)
            read = read_newick(command.text[name.end() :], command.line) if name else []
            for tree in read or [at_line(command.line, "expected TREE name = (...)")]:
                if name and isinstance(tree, GeneTree):
                    names = [meaning.get(key) or key for key in tree.names]
                    tree = tree._replace(names=names, title=unquote(name[0].strip("*= \t\n")))
                trees.append(tree)
    return trees


def _distances(block: Block, matrix: Command, taxa: list[str]) -> Matrix | InputError:
    options, n = block.options(), block.dimension("ntax") or len(taxa)
    require_count(n)
    triangle, diagonal = options.get("triangle", "lower").lower(), block.has("diagonal", True)
    if triangle not in ("lower", "upper", "both"):
        raise at_line(matrix.line, f"TRIANGLE cannot be {clip(triangle)}")
    shape = SHAPES[triangle if diagonal or triangle == "both" else f"{triangle}, no diagonal"]
    skip_diagonal = triangle == "both" and not diagonal
    labelled = block.has("labels", True)
    rows = _rows_by_line(matrix) if labelled and (block.has("interleave") or not n) else []
    n = n or len(rows)
    sizes = [len(shape(i, n)) - skip_diagonal for i in range(n)]
    if not rows:
        rows = _rows_by_count(matrix, sizes, None if labelled else taxa)
    if not n or len(rows) != n:
        raise at_line(matrix.line, f"expected a matrix of {n or 'some'} taxa, not {len(rows)}")
    values = []
    for i, (name, cells) in enumerate(rows):
        row = numbers(["?" if cell == options.get("missing") else cell for cell in cells])
        if row is None or len(row) != sizes[i]:
            wrong = [clip(cell) for cell in cells if number(cell) is None]
            found = f"holds {wrong[0]!r}" if wrong else f"has {len(cells)}"
            raise at_line(
                matrix.line, f"the row of {clip(name)} needs {sizes[i]} values, and {found}"
            )
        values.append(np.insert(row, i, 0) if skip_diagonal else row)
    try:
        return assemble([name for name, _ in rows], values, shape, block.dimension("nchar") or 0)
    except InputError as error:
        return at_line(matrix.line, str(error))


def _rows_by_line(matrix: Command) -> list[tuple[str, list[str]]]:
    rows: dict[str, list[str]] = {}
    for _, line in numbered(matrix.text):
        name, rest = split_name(line)
        rows.setdefault(name, []).extend(rest.split())
    return list(rows.items())


def _rows_by_count(
    matrix: Command, sizes: list[int], names: list[str] | None
) -> list[tuple[str, list[str]]]:
    tokens, at, rows = words(matrix.text), 0, []
    for i, size in enumerate(sizes):
        if (at >= len(tokens)) if names is None else (i >= len(names)):
            break
        name, at = (tokens[at], at + 1) if names is None else (names[i], at)
        rows.append((name, tokens[at : at + size if i < len(sizes) - 1 else None]))
        at += size
    return rows
