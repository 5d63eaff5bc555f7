"""A dataset as the files that xarray would write to Zarr.

xarray and zarr take several milliseconds over any array, and a run writes hundreds of small ones.
So they describe just one array of each type, and the others are made like it.
"""

import json
from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Any

import google_crc32c
import numpy as np
import xarray as xr
from numcodecs import Blosc, VLenUTF8
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.core.buffer import Buffer
from zarr.storage import MemoryStore

from phyloweave.storage.layout import METADATA

Node = dict[str, Any]  # the content of a zarr.json
COMPRESSORS = BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"), Crc32cCodec()
_BLOSC = Blosc("lz4", 5, Blosc.SHUFFLE)
_CHUNK = 1 << 20  # values


def array_node(variable: xr.Variable, key_form: Node) -> Node:
    """A variable's metadata. `key_form` says how its chunks are named."""
    node: Node = json.loads(_example(variable.dtype))
    node["chunk_grid"]["configuration"]["chunk_shape"] = chunk_shape(variable.shape)
    return node | {
        "shape": list(variable.shape),
        "chunk_key_encoding": key_form,
        "attributes": as_attributes(variable.attrs) | node["attributes"],
        "dimension_names": list(variable.dims),
    }


def chunk_files(variable: xr.Variable, node: Node) -> Iterator[tuple[str, bytes]]:
    """With their keys. A chunk that holds nothing but the fill value is left out.

    A variable that is computed as it is read is never held whole.
    """
    shape, form = chunk_shape(variable.shape), node["chunk_key_encoding"]
    is_text = node["data_type"] == "string"
    kind = object if is_text else variable.dtype.newbyteorder("<")
    fill, counts = np.array(node["fill_value"], kind), -(-np.array(variable.shape) // shape)
    for index in product(*map(range, counts)):
        spans = tuple(slice(k * s, (k + 1) * s) for k, s in zip(index, shape, strict=True))
        part = (variable[spans] if counts.max() > 1 else variable).values
        if (np.isnan(part) if part.dtype.kind == "f" else part == fill).all():
            continue
        chunk = np.ascontiguousarray(part, kind)
        if list(part.shape) != shape:
            chunk = np.full(shape, fill, kind)
            chunk[tuple(map(slice, part.shape))] = part
        content = _BLOSC.encode(VLenUTF8().encode(chunk) if is_text else chunk)
        words = ["c"] * (form["name"] == "default") + list(map(str, index))
        key = form["configuration"]["separator"].join(words)
        yield key, content + google_crc32c.value(content).to_bytes(4, "little")


def as_attributes(attributes: dict[Any, Any]) -> Node:
    """As they are read back from JSON."""
    return dict(json.loads(json.dumps(attributes, default=lambda value: value.tolist())))


def chunk_shape(shape: tuple[int, ...]) -> list[int]:
    side = round(_CHUNK ** (1 / len(shape)))
    return [max(1, min(size, side)) for size in shape]


@cache
def _example(dtype: np.dtype[Any]) -> bytes:
    """The metadata that xarray gives an array of this type."""
    files: dict[str, Buffer] = {}
    example = xr.Dataset({"x": ("n", np.full(1, "" if dtype.kind in "OTU" else 0, dtype))})
    encoding = {"x": {"compressors": COMPRESSORS}}
    example.to_zarr(MemoryStore(files), consolidated=False, zarr_format=3, encoding=encoding)
    return files[f"x/{METADATA}"].to_bytes()
