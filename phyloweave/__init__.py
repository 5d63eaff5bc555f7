"""Distance, coalescent and concatenated species trees from thousands of gene families.

The names in `__all__`, and the flow in `flows.deployment`, are the whole public API.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from phyloweave.core.errors import InputError
from phyloweave.version import __version__

if _TYPE_CHECKING:
    from phyloweave.api.cones import bme_vectors, geometry, nj_cone, optimality
    from phyloweave.api.dating import date
    from phyloweave.api.drawing import draw
    from phyloweave.api.functions import bme_length, build_tree, combine, compare, distances, mask
    from phyloweave.api.runs import history, open_store, run, score
    from phyloweave.api.simulation import simulate
    from phyloweave.results.store import Store

__all__ = [
    "InputError",
    "Store",
    "__version__",
    "bme_length",
    "bme_vectors",
    "build_tree",
    "combine",
    "compare",
    "date",
    "distances",
    "draw",
    "geometry",
    "history",
    "mask",
    "nj_cone",
    "open_store",
    "optimality",
    "run",
    "score",
    "simulate",
]


def __getattr__(name: str) -> object:
    """Import numba and xarray only when they are needed, so that the command starts quickly."""
    if name in __all__:
        for module in ("simulation", "drawing", "functions", "cones", "dating", "runs"):
            if hasattr(home := _import_module(f"phyloweave.api.{module}"), name):
                return getattr(home, name)
    raise AttributeError(f"module 'phyloweave' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
