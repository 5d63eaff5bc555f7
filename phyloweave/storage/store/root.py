"""The store's root, whose consolidated metadata says what the current results are."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from phyloweave.core.errors import InputError
from phyloweave.storage.layout import BATCHES, BLOCKS, FORMAT_VERSION, METADATA
from phyloweave.storage.store.backends import Backend
from phyloweave.storage.store.encoding import Node
from phyloweave.storage.store.groups import Group, group_document, group_node, parse_node


class Root(NamedTuple):
    """A store's state at one moment."""

    attributes: dict[str, Any]
    groups: dict[str, Group]  # by path
    document: bytes | None = None  # as it is stored

    @property
    def file_sizes(self) -> dict[str, int]:
        """The files beside the store that its results were written to, but for `run.json`."""
        return dict(self.attributes.get("file_sizes", {}))

    @property
    def record(self) -> dict[str, Any] | None:
        """That of the last run to finish."""
        return self.groups["run"].own_attributes if "run" in self.groups else None


def kinds_of_work(paths: Iterable[str]) -> list[str]:
    """The groups that hold only other groups, given the paths of those. Two are always there."""
    return sorted({BLOCKS, BATCHES, *(path.partition("/")[0] for path in paths if "/" in path)})


def read_root(store: Backend) -> Root:
    """Refuses anything but a store of this format or an earlier one."""
    attributes, nodes = parse_node(document := store.read(METADATA)) or ({}, {})
    version = attributes.get("format_version")
    if not isinstance(version, int):
        raise InputError(f"{store}: is not a phyloweave store")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{store}: has format version {version}, but this phyloweave reads only up to version "
            f"{FORMAT_VERSION}; upgrade phyloweave"
        )
    parents = kinds_of_work(path for path, node in nodes.items() if node["node_type"] == "group")
    groups = {
        path: Group(store / path, node["attributes"], {})
        for path, node in nodes.items()
        if node["node_type"] == "group" and path not in parents
    }
    for path, node in nodes.items():
        if node["node_type"] == "array":
            parent, _, name = path.rpartition("/")
            groups[parent].arrays[name] = node
    return Root(attributes, groups, document)


def replace_root(
    store: Backend, old: Root, attributes: dict[str, Any], groups: Mapping[str, Group]
) -> Root | None:
    """Make these the store's groups, in one write. None if the root is no longer the `old`."""
    attributes = attributes | {"format_version": FORMAT_VERSION}
    nodes: dict[str, Node] = {name: group_node({}, {}) for name in kinds_of_work(groups)}
    for path, group in groups.items():
        nodes[path] = group_node(group.attributes, {})
        nodes |= {f"{path}/{name}": node for name, node in group.arrays.items()}
    document = group_document(attributes, nodes)
    is_written = store.swap(METADATA, old.document, document)
    return Root(attributes, dict(groups), document) if is_written else None
