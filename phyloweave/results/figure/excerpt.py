"""The part of a tree that a figure shows: one clade, with some clades within it as triangles.

report/excerpt.js does the same on the page.
"""

from collections.abc import Collection
from typing import NamedTuple

from phyloweave.core.trees.tree import Tree, children, clades
from phyloweave.results.figure.tips import Tips

MOST_WHOLE = 400  # taxa. A larger clade is collapsed unless the user asks otherwise.
PAGE_ROWS = 92  # that it is then opened to. A taxon takes one, and a triangle two.


class Excerpt(NamedTuple):
    """Nodes are those of the whole tree."""

    top: int
    leaves: list[int]  # all those under the top
    collapsed: dict[int, str]  # each triangle's node, with its group if it stands for one

    @property
    def is_overview(self) -> bool:
        """Whether it has triangles that only save room, and stand for no group."""
        return "" in self.collapsed.values()


def excerpt_of(tree: Tree, tips: Tips, clade: Collection[int] = ()) -> Excerpt:
    """The smallest clade that has some leaves, or else the whole tree."""
    masks, top = clades(tree), len(tree.parent) - 1
    if clade:
        wanted = sum(1 << leaf for leaf in set(clade))
        top = next(v for v in range(tree.leaves, len(masks)) if masks[v] & wanted == wanted)
    under = [node for node in range(top) if masks[node] & masks[top]]
    leaves, forks = [v for v in under if v < tree.leaves], [v for v in under if v >= tree.leaves]
    pieces = tips.pieces(tree)
    collapsed = {
        node: pieces[node] for node in (forks if clade else [*forks, top]) if node in pieces
    }
    if not collapsed and not tips.is_whole and len(leaves) > MOST_WHOLE:
        collapsed = dict.fromkeys(_beyond_a_page(tree, masks, [top, *reversed(forks)]), "")
    return Excerpt(top, leaves, collapsed)


def _beyond_a_page(tree: Tree, masks: list[int], forks: list[int]) -> list[int]:
    """The clades that are still closed once the largest have been opened to fill a page."""
    size, below = [mask.bit_count() for mask in masks], children(tree)
    closed, rows = {forks[0]}, 2
    for node in sorted(forks, key=lambda v: (-size[v], (masks[v] & -masks[v]).bit_length())):
        if rows >= PAGE_ROWS or not closed:
            break
        closed.remove(node)
        closed.update(child for child in below[node] if size[child] > 2)
        rows += sum(min(size[child], 2) for child in below[node]) - 2
    return sorted(closed)
