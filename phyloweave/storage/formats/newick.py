"""Newick trees."""

import math
import re
from collections.abc import Sequence

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.errors import InputError, clip
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.core.trees.tree import Tree, children
from phyloweave.storage.formats import newick_scanner as scanner
from phyloweave.storage.formats.lines import at_line, unquote
from phyloweave.storage.formats.networks import hybrid_mark
from phyloweave.storage.formats.node_labels import NOT_PLAIN, with_noted_supports
from phyloweave.storage.limits import MOST_LEAVES, require_count, require_memory

# Between trees: comments, a title, and perhaps the length of the gene, before its tree or after it.
_BETWEEN = re.compile(
    rb"(?:[\s;]++|\[[^\]]*+\]|[%#][^\n]*+|([0-9]{1,9}+)(?=[\s(\[]|$)"
    rb"|[^\s(),;]++[ \t]++(?=\())*+"
)
_LENGTH_AFTER = re.compile(rb"[ \t]*+([0-9]{1,9})[ \t]*+(?=\n|$)")
_NEEDS_QUOTES = re.compile(r"""[\s()\[\]{}':;,="\\]""")
_DECIMAL_COMMA, _NETWORK = -1, -2
_CAUSES = {
    _NETWORK: "this is a network, in which {} marks a hybrid; only trees can be read",
    _DECIMAL_COMMA: "the branch lengths seem to have decimal commas, where Newick needs points",
    scanner.UNCLOSED_BRACKET: "the tree ends before all its brackets are closed",
    scanner.UNCLOSED_TEXT: "a quote or a comment in this tree is never closed",
    scanner.NAMELESS: "a leaf has no name, before {!r}",
    scanner.BAD_LENGTH: "expected a branch length, but found {!r}",
    scanner.UNEXPECTED: "unexpected {!r}",
}


def read_newick(text: str, first_line: int = 1) -> list[GeneTree | InputError]:
    """Every tree in the text. A malformed one is given as its error, and the rest are read."""
    data, known = text.encode(), _Names()
    array = np.frombuffer(data, np.uint8)
    nodes = data.count(b"(") + data.count(b",") + 1
    require_memory(100 * nodes, "reading these trees")
    links, values = np.empty((nodes, 3), np.int64), np.empty((nodes, 2))
    trees: list[GeneTree | InputError] = []
    at, counted, line, is_plain = 0, 0, first_line, not NOT_PLAIN.search(data)
    has_marks = b"#" in data
    while (between := _BETWEEN.match(data, at)) and (start := between.end()) < len(data):
        status, at, count = scanner.UNEXPECTED, start, 0
        if hybrid := has_marks and hybrid_mark(data, start):
            status = _NETWORK
        elif data[start] == ord("("):
            status, at, count = scanner.scan_tree(array, start, links, values)
        if status == scanner.FINE:
            parent, length, support, spans = scanner.leaves_first(links[:count], values[:count])
            require_count(spans.shape[1], "leaves", MOST_LEAVES)
            names = [known[data[a:b]] for a, b in zip(*spans.tolist(), strict=True)]
            if data.find(b".", start, at) < 0 and _cut_at_decimal_commas(names, length):
                status, at = _DECIMAL_COMMA, start
            elif not all(names):
                status, at = scanner.NAMELESS, at - 1
            else:
                after = None if between[1] else _LENGTH_AFTER.match(data, min(at, len(data)))
                sites, at = (after[1], after.end()) if after else (between[1], at)
                gene = GeneTree(names, Tree(parent, length, len(names)), support, int(sites or 0))
                if not is_plain and NOT_PLAIN.search(data, start, at):
                    gene = with_noted_supports(gene, data[start:at].decode())
                if data.find(b"/", start, at) >= 0:
                    gene = gene._replace(newick=data[start:at].decode())
                trees.append(gene)
                continue
        place = at if at < len(data) else start
        line, counted = line + data.count(b"\n", counted, place), place
        found = clip(data[at : at + 80].decode(errors="replace").partition("\n")[0], 20)
        trees.append(at_line(line, _CAUSES[status].format(hybrid or found)))
        at = data.find(b";", at) + 1 or len(data)
    return trees


def _cut_at_decimal_commas(names: list[str], length: Floats) -> bool:
    """`A:0,1` reads as a leaf A of length 0, and a leaf named 1 without a length."""
    bare = [names[leaf] for leaf in np.flatnonzero(np.isnan(length[: len(names)]))]
    return 0 < len(bare) < len(names) and all(name.isdigit() for name in bare)


class _Names(dict[bytes, str]):
    """Labels as written, and their names. Most come again in every tree of a file."""

    def __missing__(self, label: bytes) -> str:
        return self.setdefault(label, unquote(label.decode()))


def write_newick(
    tree: Tree, names: Sequence[str], support: Floats | None = None, decimals: int = 0
) -> str:
    """One line of Newick, with supports rounded to some decimals."""
    inner = [math.nan] * len(tree.parent) if support is None else support.tolist()
    labels = [
        "" if math.isnan(value) else f"{round(value, decimals):g}" for value in inner[tree.leaves :]
    ]
    return write_labelled(tree, [*map(quote, names), *labels])


def write_labelled(tree: Tree, labels: Sequence[str]) -> str:
    """One line of Newick, with every node's label as it is given."""
    below, lengths = children(tree), tree.length.tolist()
    root, pieces = len(below) - 1, []
    pending: list[int | str] = [root]
    while pending:
        node = pending.pop()
        if isinstance(node, str):
            pieces.append(node)
            continue
        known = not math.isnan(lengths[node])
        ending = ";" if node == root else f":{lengths[node] + 0.0:.10g}" if known else ""
        if node < tree.leaves:
            pieces.append(labels[node] + ending)
            continue
        pending.append(f"){labels[node]}{ending}")
        for child in reversed(below[node]):
            pending += (child, ",")
        pending[-1] = "("
    return "".join(pieces)


def quote(name: str) -> str:
    """A name as Newick needs it."""
    return "'" + name.replace("'", "''") + "'" if _NEEDS_QUOTES.search(name) else name
