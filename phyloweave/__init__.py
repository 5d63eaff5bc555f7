"""Species trees from thousands of incomplete gene families, by distance supermatrices.

The names in `__all__`, and the flow in `flows.deployment`, are the whole public API.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from phyloweave._version import __version__
from phyloweave.core._errors import InputError

if _TYPE_CHECKING:
    from phyloweave._api.functions import (
        bme_length,
        build_tree,
        combine,
        compare,
        distances,
        mask,
        open_store,
        run,
        simulate,
    )
    from phyloweave.storage._store import Store

__all__ = [
    "InputError",
    "Store",
    "__version__",
    "bme_length",
    "build_tree",
    "combine",
    "compare",
    "distances",
    "mask",
    "open_store",
    "run",
    "simulate",
]


def __getattr__(name: str) -> object:
    """Import numba and xarray only when they are needed, so that the command starts quickly."""
    if name in __all__:
        return getattr(_import_module("phyloweave._api.functions"), name)
    raise AttributeError(f"module 'phyloweave' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
