"""The supports that programs write in a tree's comments, and the labels that hold no support."""

import math
import re
from collections.abc import Iterator

import numpy as np

from phyloweave.core.errors import clip
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.storage.formats.cells import is_missing
from phyloweave.storage.formats.lines import QUOTED, unquote

# A comment, or a label that is not just numbers. Without any, the scanner has read all there is.
NOT_PLAIN = re.compile(rb"\[|\)(?![\d./eE+-]*+\s*+[:,);])")
# Of BEAST and RevBayes; MrBayes; NHX; SumTrees, ETE and ASTER; ASTRAL; and FigTree and others.
_KEYS = ["posterior", "prob", "b", "bootstrap", "support", "pp1", "localpp", "local_posterior"]
_KEYS += ["pp", "bs", "boot", "ufboot", "bp", "confidence", "label"]
_COMMENT = r"\[[^\]]*+\]"
_TOKEN = re.compile(
    rf"(?P<open>\()|(?<=[(,])\s*+(?:{QUOTED})|{_COMMENT}"
    rf"|\)\s*+(?P<label>{QUOTED}|[^:,();\[]*+)(?P<rest>(?:{_COMMENT}|[^,();\[]++)*+)"
)
_BEFORE_NAME = re.compile(r"(\d[\d./]*)[:|/](?!NA\b)[^\W\d]")  # as in GTDB's `62.0:g__Beta`
_COMPOUND = re.compile(r"(?=.*\d)(?:[\d.eE+*-]|NA)*+(?:/(?:[\d.eE+*-]|NA)*+)+")
_PAIR = re.compile(r'[\[&,:;]\s*([\w%!()+-]+)\s*=\s*("[^"]*"|\{[^}]*\}|[^,:;\]]*)')


def with_noted_supports(gene: GeneTree, newick: str) -> GeneTree:
    """The tree that was scanned from some text, with the supports that only its comments have.

    A label that holds none is kept as `unread`, and so is a comment, if the tree has no supports.
    """
    support, labels, comments = gene.support.copy(), list[str](), list[str]()
    for node, label, rest in _inner_labels(gene, newick):
        if before_name := _BEFORE_NAME.match(label):
            support[node] = _number(before_name[1])
        if math.isnan(support[node]):
            values = {key.lower(): v for key, v in _PAIR.findall(label + rest)}
            noted = (_number(values[key]) for key in _KEYS if key in values)
            support[node] = next((v for v in (_number(label), *noted) if v >= 0), math.nan)
            if math.isnan(support[node]):
                labels += [] if is_missing(label.lstrip("-")) else [label]
                comments += [f"[&{key}=...]" for key in values if key[0] != "!"]
    unread = labels or (comments if np.isnan(support).all() else [])
    return gene._replace(support=support, unread=clip(unread[0], 30) if unread else "")


def compound_labels(gene: GeneTree) -> dict[int, str]:
    """By node, the labels that hold several numbers, such as `100/61.2/44.1`."""
    labels = _inner_labels(gene, gene.newick)
    return {node: label for node, label, _ in labels if _COMPOUND.fullmatch(label)}


def _inner_labels(gene: GeneTree, newick: str) -> Iterator[tuple[int, str, str]]:
    """Each inner node but the root, with its label, and its length and comments as written."""
    next_inner, opened = len(gene.support) - 1, list[int]()
    for token in _TOKEN.finditer(newick):
        if token["open"]:
            opened.append(next_inner)
            next_inner -= 1
        elif token["label"] is not None and len(opened) > 1 and next_inner >= len(gene.names) - 1:
            yield opened.pop(), unquote(token["label"]), token["rest"]


def _number(text: str) -> float:
    """Of several, as in 95/100, the last. NaN if it is none."""
    try:
        value = float(text.strip('"% ').rpartition("/")[2])
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan
