"""The output: claim it, and replace its results all together or not at all.

An object store can rename nothing, so new results are written beside the old. Zarr allows a chunk
the key `c/0` or `c.0`, and each run takes the form that the one before did not. Writing the root's
metadata then switches every reader to the new chunks, and is the moment of commitment. The text
files and each group's own metadata follow, `run.json` last. If that is cut short, the next run
finishes it from the store.
"""

import errno
import json
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import xarray as xr

from phyloweave.core.errors import InputError, OutsideError, some
from phyloweave.storage import layout
from phyloweave.storage.store.backends import is_partial, locate
from phyloweave.storage.store.exports import record_text, write_exports
from phyloweave.storage.store.groups import (
    Damaged,
    Group,
    intact_groups,
    require_group,
    write_chunks,
)
from phyloweave.storage.store.locks import Confirm, hold
from phyloweave.storage.store.root import Root, kinds_of_work, read_root, write_root

Record = dict[str, Any]
_PARENT = json.dumps({"attributes": {}, "zarr_format": 3, "node_type": "group"}).encode()


class Output:
    """A run's folder or prefix. Opening it changes nothing there, and refuses a stranger's."""

    def __init__(
        self, address: str, waiting: Callable[[], None] = lambda: None, owned: Collection[str] = ()
    ) -> None:
        """Leftovers are removed from the store's groups that are `owned`, and from no other."""
        self._owned = owned
        self.place = locate(address)
        self.store = self.place / layout.STORE
        self._waiting, self._stack = waiting, ExitStack()
        self._confirm: Confirm | None = None
        with _as_usage():
            self.root, self.is_used = self._inspect()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def claim(self) -> None:
        """Keep other runs out until this object's `with` ends. Asking again does nothing."""
        if self._confirm:
            return
        with _as_usage():
            self._confirm = self._stack.enter_context(hold(self.place, self._waiting))
            self.root, _ = self._inspect()
            if not self.root.attributes:
                self.root = write_root(self.store, {}, {})
        if (record := self.root.record) and self.place.read(layout.RECORD) != record_text(record):
            with suppress(Damaged), self.place.workspace(layout.STAGING) as folder:
                datasets = {name: group.load() for name, group in self._results().items()}
                files = write_exports(folder, datasets)
                self._settle([file for file in files if file.name in self._files()])

    def require_free(self, name: str) -> None:
        """Refuse to overwrite a file that only some runs write, if the last one did not."""
        if name in self.strangers():
            raise InputError(
                f"{self.place}: holds a {name} that is no result; choose another --out"
            )

    def strangers(self) -> set[str]:
        """The user's own files that have the name of an optional result."""
        return (self.place.names() & layout.OPTIONAL_FILES.keys()) - self._files().keys()

    def holds(self, fingerprint: str) -> bool:
        """Whether the results came from these inputs and settings, and are all still there."""
        if self.root.attributes.get("fingerprint") != fingerprint:
            return False
        sizes = self.place.sizes()
        return all(sizes.get(name) == size for name, size in self._files().items()) and all(
            group.is_intact(sizes, f"{layout.STORE}/{path}")
            for path, group in self.root.groups.items()
        )

    def stored(self, kind: str) -> dict[str, Group]:
        """The intact blocks, or batches, whether or not their run finished."""
        return intact_groups(self.store / kind)

    def publish(
        self,
        datasets: Mapping[str, xr.Dataset],
        record: Callable[[], Record],
        work: Collection[str],
        fingerprint: str,
    ) -> None:
        """Replace the results. `work` has the paths of their blocks and batches; others go."""
        places = [self.store / path for path in sorted(work)]
        groups = dict(zip(sorted(work), self.store.each(require_group, places), strict=True))
        taken = {group.separator for group in self._results().values() if group.arrays}
        with self.place.workspace(layout.STAGING) as folder:
            strangers = self.strangers()
            files = [file for file in write_exports(folder, datasets) if file.name not in strangers]
            sizes = {file.name: file.stat().st_size for file in files}
            for name, dataset in datasets.items():
                self._require_claim()
                groups[name] = write_chunks(
                    self.store / name, dataset, "." if "/" in taken else "/"
                )
            retired = sorted(self._files().keys() - sizes.keys())
            attributes = {"fingerprint": fingerprint, "file_sizes": sizes, "retired": retired}
            self._commit(attributes, groups, record(), files)

    def republish(self, record: Record) -> None:
        """Keep the results, under a new record."""
        self._commit(self.root.attributes | {"retired": []}, self.root.groups, record, [])

    def _inspect(self) -> tuple[Root, bool]:
        names = self.place.names()
        if layout.STORE in names and self.store.read(layout.METADATA) is not None:
            return read_root(self.store), True
        taken = sorted(names & layout.OUTPUTS)
        if taken and layout.PRIVATE not in taken:
            raise InputError(
                f"{self.place}: holds {some(taken)}, but no phyloweave store; choose another --out"
            )
        return Root({}, {}), bool(taken)

    def _files(self) -> dict[str, int]:
        return dict(self.root.attributes.get("file_sizes", {}))

    def _results(self) -> dict[str, Group]:
        return {path: group for path, group in self.root.groups.items() if "/" not in path}

    def _require_claim(self) -> None:
        assert self._confirm
        self._confirm()

    def _commit(
        self, attributes: Record, groups: Mapping[str, Group], record: Record, files: list[Path]
    ) -> None:
        run = Group(self.store / "run", record | {"complete": True, "file_sizes": {}}, {})
        self._require_claim()
        self.root = write_root(self.store, attributes, {**groups, "run": run})
        try:
            self._settle(files)
        except KeyboardInterrupt:  # Too late to keep the old results, so finish the new.
            self._settle([file for file in files if file.exists()])
            raise
        self._sweep()

    def _settle(self, files: list[Path]) -> None:
        """Bring all that repeats the root's content into line with it."""
        self.place.adopt(files)
        self.place.delete(
            layout.OPTIONAL_FILES.keys() & set(self.root.attributes.get("retired", ()))
        )
        self.store.write(
            {f"{kind}/{layout.METADATA}": _PARENT for kind in kinds_of_work(self.root.groups)}
        )
        self.store.each(Group.write_metadata, self._results().values())
        self.place.write({layout.RECORD: record_text(self.root.groups["run"].own_attributes)})

    def _sweep(self) -> None:
        """Delete what the root does not refer to, among the groups that are phyloweave's."""
        wanted = {f"{kind}/{layout.METADATA}" for kind in kinds_of_work(self.root.groups)}
        for path, group in self.root.groups.items():
            wanted |= {f"{path}/{key}" for key in (*group.file_sizes, layout.METADATA)}
        owned = {*self._owned, "run"}
        keys = (k for k in self.store.sizes() if k.partition("/")[0] in owned or is_partial(k))
        strays = [key for key in keys if key not in wanted]
        self._require_claim()
        self.store.delete(strays)
        self.place.delete([name for name in self.place.names() if is_partial(name)])


@contextmanager
def _as_usage() -> Iterator[None]:
    """An output that is unusable from the start is a wrong setting."""
    try:
        yield
    except OutsideError as error:
        if error.errno == errno.ENOTDIR:
            raise InputError(f"{error}; it is a file, but --out needs a folder") from None
        if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOENT):
            raise InputError(str(error)) from None
        raise
