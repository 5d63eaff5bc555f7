"""Groups of the Zarr store, read and written through xarray."""

import hashlib
import json
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, Crc32cCodec

from phyloweave.core._errors import InputError
from phyloweave.storage._layout import BATCHES, BLOCKS, FORMAT_VERSION

_CHUNK = 1 << 20  # values


def strings(values: Iterable[str]) -> NDArray[Any]:
    """Variable-length strings, which stay strings even when there are none."""
    return np.array(list(values), np.dtypes.StringDType())


def digest(*parts: Any) -> str:
    """A name for the work that these plain values determine."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]


def create_store(store: Path) -> None:
    """Make the root and the groups that workers write under, before any worker does."""
    if not (store / "zarr.json").exists():
        zarr.create_group(store, attributes={"format_version": FORMAT_VERSION}, zarr_format=3)
    for name in (BLOCKS, BATCHES):
        if not (store / name / "zarr.json").exists():
            zarr.create_group(store / name, zarr_format=3)


def check_store(store: Path) -> None:
    """Refuse anything but a store that this version can read."""
    version = attributes(store).get("format_version")
    if not isinstance(version, int):
        raise InputError(f"{store}: is not a phyloweave store")
    if version != FORMAT_VERSION:
        raise InputError(
            f"{store}: has format version {version}, but this phyloweave reads version "
            f"{FORMAT_VERSION}; upgrade phyloweave"
        )


def attributes(group: Path) -> dict[str, Any]:
    """A group's attributes; none if it is absent or was never finished."""
    try:
        found = json.loads((group / "zarr.json").read_bytes())["attributes"]
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError):
        return {}
    return dict(found)


def write_group(group: Path, dataset: xr.Dataset) -> None:
    """Write a group, and last of all the mark that it is complete."""
    codecs = (BloscCodec(cname="lz4", shuffle="shuffle"), Crc32cCodec())
    encoding = {
        name: {"chunks": _chunks(variable.shape), "compressors": codecs}
        for name, variable in dataset.variables.items()
    }
    dataset.to_zarr(group, mode="w", consolidated=False, zarr_format=3, encoding=encoding)
    zarr.open_group(group, mode="r+").attrs["complete"] = True


def write_attributes(group: Path, values: dict[str, Any]) -> None:
    """Write a group that has no arrays."""
    zarr.create_group(group, attributes={**values, "complete": True}, zarr_format=3)


def is_complete(group: Path) -> bool:
    """Whether `write_group` got to its end."""
    return attributes(group).get("complete") is True


def open_group(group: Path) -> xr.Dataset:
    """A group, whose values are read when they are asked for."""
    dataset: xr.Dataset = xr.open_zarr(group, consolidated=False, chunks=None, zarr_format=3)
    dataset.attrs.pop("complete", None)
    return dataset


def consolidate(store: Path) -> None:
    """Copy all metadata into the root, where `xarray.open_zarr` looks first."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        warnings.filterwarnings("ignore", "Object at .* is not recognized")
        zarr.consolidate_metadata(store)


def unconsolidate(store: Path) -> None:
    """Remove the root's copy of the metadata, which would hide or misdescribe new groups."""
    root = zarr.open_group(store, mode="r+", use_consolidated=False)
    root.update_attributes({})


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    side = round(_CHUNK ** (1 / len(shape)))
    return tuple(max(1, min(size, side)) for size in shape)
