"""Store the sites' profiles shard by shard, and load them onto the sites again."""

import numpy as np
import xarray as xr

from phyloweave.core.arrays import starts
from phyloweave.core.blocks import Arguments, LocalBlocks
from phyloweave.core.concatenation.block import Block
from phyloweave.core.concatenation.profiles import STATES, Mixture, site_profiles, with_profiles
from phyloweave.core.concatenation.visit import Request
from phyloweave.storage.layout import PROFILES
from phyloweave.storage.store.groups import write_group
from phyloweave.tasks.passes import Loader, Shard
from phyloweave.tasks.session import Session
from phyloweave.tasks.stored_work import Work

PROFILING = Work(PROFILES, 3)  # Its version covers the blocks of a shard too.


def store_profiles(
    session: Session, path: str, shard: Shard, rates: Arguments, guide: Request, mixture: Mixture
) -> None:
    """Write one group. Its patterns are in the order in which `load_sites` gives them."""
    blocks = list(LocalBlocks(shard).map(site_profiles, rates, guide, mixture))
    variables = {
        "cell_count": ("block", [block.size for block in blocks]),
        "rarity": ("cell", np.concatenate(blocks).ravel()),
    }
    write_group(session.store / path, xr.Dataset(variables))


def load_profiled(session: Session, sites: Loader, path: str, block: int) -> Block:
    """One block of a shard."""
    with session.group(path).opened() as dataset:
        first, end = starts(dataset["cell_count"].values)[block : block + 2]
        stored = dataset["rarity"][first:end].values
    return with_profiles(sites(), stored.reshape(-1, STATES))
