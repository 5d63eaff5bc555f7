"""Groups of the Zarr store. xarray decodes them; this decides when bytes move.

A group's own `zarr.json` is written last. It holds its arrays' metadata and the size of each of
its files, so that one request opens it and one listing shows whether it is intact.
"""

import asyncio
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from zarr.core.buffer import Buffer, default_buffer_prototype
from zarr.storage import MemoryStore

from phyloweave.core.errors import OutsideError
from phyloweave.storage.layout import METADATA
from phyloweave.storage.store.backends import Backend
from phyloweave.storage.store.encoding import Node, array_node, as_attributes, chunk_files

_BYTES_AT_ONCE = 64 << 20
_BOOKKEEPING = ("complete", "file_sizes")
# Those that Zarr allows a chunk's key: c/0, c.0 and 0.
KEY_FORMS: tuple[Node, ...] = tuple(
    {"name": name, "configuration": {"separator": separator}}
    for name, separator in (("default", "/"), ("default", "."), ("v2", "."))
)


class Damaged(OutsideError):
    """Something in the store is missing, or is not as it was written."""


class Group(NamedTuple):
    """A group's place and metadata."""

    place: Backend
    attributes: dict[str, Any]
    arrays: dict[str, Node]

    @property
    def own_attributes(self) -> dict[str, Any]:
        return {key: value for key, value in self.attributes.items() if key not in _BOOKKEEPING}

    @property
    def file_sizes(self) -> dict[str, int]:
        return dict(self.attributes.get("file_sizes", {}))

    @property
    def key_form(self) -> Node | None:
        """That of its chunks' keys, as one of `KEY_FORMS`."""
        return next((dict(array["chunk_key_encoding"]) for array in self.arrays.values()), None)

    def is_intact(self, sizes: Mapping[str, int], prefix: str) -> bool:
        """Judge by a listing, in which this group's keys start with `prefix`."""
        expected = (self.file_sizes | {METADATA: len(self._document())}).items()
        return "file_sizes" in self.attributes and all(
            sizes.get(f"{prefix}/{key}") == size for key, size in expected
        )

    def write_metadata(self) -> None:
        self.place.write(_array_documents(self.arrays))
        self.place.write({METADATA: self._document()})

    @contextmanager
    def opened(self) -> Iterator[xr.Dataset]:
        """The dataset, whose values are read and checked when they are asked for."""
        try:
            dataset = xr.open_zarr(_Reader(self), consolidated=True, chunks=None, zarr_format=3)
            dataset.attrs = self.own_attributes
            yield dataset
        except ValueError as error:
            if "checksum" not in str(error):
                raise
            raise _damaged(self.place) from None

    def load(self) -> xr.Dataset:
        with self.opened() as dataset:
            return dataset.load()

    def _document(self) -> bytes:
        return group_document(self.attributes, self.arrays)


def strings(values: Iterable[str]) -> NDArray[Any]:
    """Variable-length strings, which stay strings even when there are none."""
    return np.array(list(values), np.dtypes.StringDType())


def write_chunks(place: Backend, dataset: xr.Dataset, key_form: Node = KEY_FORMS[0]) -> Group:
    """Write a dataset's values. No reader sees them until the group's metadata is written."""
    arrays = {str(name): array_node(each, key_form) for name, each in dataset.variables.items()}
    attributes, files, sizes = as_attributes(dataset.attrs), dict[str, bytes](), dict[str, int]()
    for name, node in arrays.items():
        for key, content in chunk_files(dataset.variables[name], node):
            if sum(map(len, files.values())) > _BYTES_AT_ONCE:
                place.write(dict(sorted(files.items())))
                files = {}
            files[f"{name}/{key}"], sizes[f"{name}/{key}"] = content, len(content)
    place.write(dict(sorted(files.items())))
    sizes |= {key: len(content) for key, content in _array_documents(arrays).items()}
    return Group(place, attributes | {"complete": True, "file_sizes": sizes}, arrays)


def write_group(place: Backend, dataset: xr.Dataset) -> None:
    """Write a group. Doing so again, even at the same time, changes nothing."""
    write_chunks(place, dataset).write_metadata()


def group_document(attributes: dict[str, Any], below: Mapping[str, Node]) -> bytes:
    """A group's `zarr.json`, with the metadata of the nodes below it consolidated."""
    return json.dumps(group_node(attributes, below)).encode()


def group_node(attributes: dict[str, Any], below: Mapping[str, Node]) -> Node:
    """zarr expects the nodes by depth, and siblings together."""
    paths = sorted(below, key=lambda path: (path.count("/"), path.split("/")))
    nodes = {path: below[path] for path in paths}
    return {
        "attributes": attributes,
        "zarr_format": 3,
        "node_type": "group",
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": nodes},
    }


def parse_node(content: bytes | None) -> tuple[dict[str, Any], dict[str, Node]] | None:
    """A group's attributes and the nodes below it, or None if its `zarr.json` cannot be read."""
    with suppress(ValueError, KeyError, TypeError):
        node = json.loads(content or b"")
        below = dict(node).get("consolidated_metadata") or {"metadata": {}}
        return dict(node["attributes"]), dict(below["metadata"])
    return None


def find_group(place: Backend) -> Group | None:
    """A group, if it was written to its end."""
    node = parse_node(place.read(METADATA))
    return Group(place, *node) if node and node[0].get("complete") is True else None


def require_group(place: Backend) -> Group:
    """A group that must be there."""
    if group := find_group(place):
        return group
    raise _damaged(place)


def intact_groups(parent: Backend) -> dict[str, Group]:
    """The groups under `parent` whose files are all there, at their full size."""
    sizes = parent.sizes()
    names = sorted(key.partition("/")[0] for key in sizes if key.partition("/")[2] == METADATA)
    groups = zip(names, parent.each(find_group, [parent / name for name in names]), strict=True)
    return {name: group for name, group in groups if group and group.is_intact(sizes, name)}


def is_readable(group: Group) -> bool:
    """Read a whole group, to check its checksums."""
    with suppress(Damaged):
        group.load()
        return True
    return False


class _Reader(MemoryStore):
    """zarr would fill in zeros for a chunk that has gone missing. This refuses to."""

    def __init__(self, group: Group) -> None:
        document = group_document(group.attributes, group.arrays)
        super().__init__({METADATA: _buffer(document)}, read_only=True)
        self._place, self._sizes = group.place, group.file_sizes

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Buffer | None:
        if "/" not in key:
            return await super().get(key, prototype, byte_range)
        content = await asyncio.to_thread(self._place.read, key)
        if key in self._sizes and len(content or b"") != self._sizes[key]:
            raise _damaged(self._place / key)
        # A chunk that holds only the fill value is not written, and a file there is a leftover.
        return _buffer(content) if content and (key in self._sizes or not self._sizes) else None


def _damaged(place: Backend) -> Damaged:
    return Damaged(f"{place}: is missing or damaged; a new run on this output will mend it")


def _buffer(content: bytes) -> Buffer:
    return default_buffer_prototype().buffer.from_bytes(content)


def _array_documents(arrays: Mapping[str, Node]) -> dict[str, bytes]:
    return {f"{name}/{METADATA}": json.dumps(node).encode() for name, node in arrays.items()}
