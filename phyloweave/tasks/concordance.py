"""Load genes' topologies from the store, to be set against the species tree."""

from collections.abc import Sequence

from phyloweave.core.support.concordance import Topologies
from phyloweave.storage.store.matrices import Place, read_topologies
from phyloweave.tasks.session import Session


def load_topologies(session: Session, places: Sequence[Place], taxa: Sequence[str]) -> Topologies:
    """With their leaves numbered as in the species tree."""
    return read_topologies(session.group, places, taxa)
