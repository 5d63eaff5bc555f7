"""The species tree as NEXUS, with each branch's figures in the comments that FigTree reads."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from phyloweave.core.trees.tree import Tree
from phyloweave.storage.formats.newick import quote, write_labelled


def write_annotated(
    tree: Tree, taxa: Sequence[str], by_node: Mapping[str, NDArray[Any]], rooted: bool
) -> str:
    """The tree has numbers for its leaves, as ape reads quoted names only in a TRANSLATE table."""
    names = list(map(quote, taxa))
    labels = [str(number) for number in range(1, len(taxa) + 1)]
    table = ",\n".join(f"\t\t{number} {name}" for number, name in enumerate(names, 1))
    for node in range(tree.leaves, len(tree.parent)):
        known = [f"{k}={text}" for k, v in by_node.items() if (text := _as_text(v[node]))]
        labels.append(f"[&{','.join(known)}]" if known else "")
    listed = "".join(f"\t\t{name}\n" for name in names)
    return (
        f"#NEXUS\nbegin taxa;\n\tdimensions ntax={len(taxa)};\n\ttaxlabels\n{listed}\t;\nend;\n"
        f"begin trees;\n\ttranslate\n{table}\n\t;\n\ttree species = [&{'R' if rooted else 'U'}] "
        f"{write_labelled(tree, labels)}\nend;\n"
    )


def _as_text(value: str | float | tuple[float, float]) -> str:
    if isinstance(value, tuple):
        return f"{{{','.join(map(_as_text, value))}}}"
    if isinstance(value, str):
        return f'"{value}"'
    return "" if math.isnan(value) else f"{value:.6g}"
