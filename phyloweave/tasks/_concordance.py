"""Set one block's gene trees against the species tree."""

from collections.abc import Sequence

from phyloweave.core._arrays import Ints
from phyloweave.core._concordance import count_genes
from phyloweave.core._tree import Tree
from phyloweave.storage._blocks import read_topologies
from phyloweave.storage._layout import BLOCKS
from phyloweave.tasks._session import Session


def count_block(
    block: str, positions: list[int], session: Session, taxa: Sequence[str], species: Tree
) -> Ints:
    """See `count_genes`."""
    return count_genes(
        read_topologies(session.group(f"{BLOCKS}/{block}"), positions, taxa), species
    )
