"""The output: claim it, and replace its results all together or not at all.

An object store can rename nothing, so new results are written beside the old. Zarr allows a chunk
the key `c/0` or `c.0`, and each run takes the form that the one before did not. Writing the root's
metadata then switches every reader to the new chunks, and is the moment of commitment. The text
files and each group's own metadata follow, `run.json` last. If that is cut short, the next run
finishes it from the store.

A run that has lost its lease can change no result. But in a bucket, a deletion that it had sent
may still arrive, so the run that takes over uses none of the keys that could be meant.
"""

import errno
import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import xarray as xr

from phyloweave.core.errors import InputError, OutsideError, some
from phyloweave.storage import layout
from phyloweave.storage.connection import is_url
from phyloweave.storage.patience import briefly
from phyloweave.storage.store import history
from phyloweave.storage.store.backends import Bucket, is_partial, locate
from phyloweave.storage.store.bucket_lease import BucketLease
from phyloweave.storage.store.declarations import Result, write_files
from phyloweave.storage.store.folder_lease import FolderLease
from phyloweave.storage.store.groups import (
    KEY_FORMS,
    Damaged,
    Group,
    intact_groups,
    require_group,
    write_chunks,
)
from phyloweave.storage.store.lease import Lease
from phyloweave.storage.store.ownership import (
    current_digests,
    file_digests,
    foreign_files,
    key_when_edited,
    own_names,
    record_text,
)
from phyloweave.storage.store.root import Root, kinds_of_work, read_root, replace_root
from phyloweave.storage.store.status import Status, is_free, write_status

Record = dict[str, Any]
Files = dict[str, Path]  # in a workspace, by their keys in the output
_PARENT = json.dumps({"attributes": {}, "zarr_format": 3, "node_type": "group"}).encode()


class Output:
    """A run's folder or prefix. Opening it changes nothing there, and refuses a stranger's."""

    def __init__(
        self,
        address: str,
        results: Sequence[Result] = (),
        work: Collection[str] = (),
        waiting: Callable[[], None] = lambda: None,
        on_outage: Callable[[], None] = lambda: None,
        notice: Callable[[str], None] = lambda _: None,
    ) -> None:
        """Leftovers are removed from the groups of the `results` and the `work`, and no other.

        `on_outage` is called, on another thread, whenever a claimed bucket begins to fail.
        """
        self._declared, self._notice = results, notice
        self._owned = {"run", *work, *(result.group for result in results)}
        self.place = locate(address)
        self.store = self.place / layout.STORE
        self._waiting, self._stack = waiting, ExitStack()
        self._lease: Lease = (BucketLease if isinstance(self.place, Bucket) else FolderLease)(
            self.place
        )
        if isinstance(self.place, Bucket):
            self._lease.on_outage = on_outage
        self._fenced, self.is_claimed = self._lease.fenced(), False
        self.salt = ""  # for the names of new work, if a deletion under the usual names may arrive
        with _as_usage():
            self.root, self.is_used = self._inspect()
            self.require_free(result for result in results if result.is_essential)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def claim(self) -> None:
        """Keep other runs out until this object's `with` ends. Asking again does nothing."""
        if self.is_claimed:
            return
        with _as_usage():
            self._stack.enter_context(self._lease.held(self._waiting))
            self.is_claimed = True
            while not self._adopt_root():
                self._lease.confirm(afresh=True)
        if (record := self.root.record) and self.place.read(layout.RECORD) != record_text(record):
            with suppress(Damaged), self._lease.workspace() as folder:
                self._keep_foreign([*self.root.file_sizes, *self._retired(), layout.RECORD])
                # The store cannot give these again, so the next run has to.
                self._fenced.delete(list(filter(_is_exported, self.root.file_sizes)))
                self._settle(self._exports(folder))

    def require_free(self, results: Iterable[Result]) -> None:
        """Refuse a folder in which the user has files of the names that these results need."""
        needed = {layout.RECORD, *(name for result in results for name in result.files)}
        if taken := sorted(self.strangers() & needed):
            raise InputError(
                f"{self.place}: holds {some(taken)}, which no run wrote; choose another --out"
            )

    def require_kept(self, inputs: Iterable[str]) -> None:
        """Refuse to replace a result that the user has edited, and now gives as an input."""
        here = _real(self.place.address) + "/"
        keys = {path.removeprefix(here) for path in map(_real, inputs) if path.startswith(here)}
        if edited := foreign_files(self.place, self.root, keys & self.root.file_sizes.keys()):
            raise InputError(
                f"{self.place}: the input {some(list(edited))} has the name of a result, which "
                "this run would replace; rename it, or choose another --out"
            )

    def strangers(self) -> set[str]:
        """The user's own files that have the name of a result."""
        names = {layout.RECORD, *(name for result in self._declared for name in result.files)}
        return (self.place.names() & names) - own_names(self.root)

    def files_of(self, groups: Collection[str]) -> tuple[list[str], list[str]]:
        """The files that these groups are written to, and those of theirs that are left alone."""
        names = [
            name for result in self._declared if result.group in groups for name in result.files
        ]
        strangers = self.strangers().intersection(names)
        return [name for name in names if name not in strangers], sorted(strangers)

    def holds(self, origin: Mapping[str, str]) -> bool:
        """Whether the results were published with this origin, and are all still there."""
        if any(self.root.attributes.get(name) != value for name, value in origin.items()):
            return False
        sizes = self.place.sizes()
        return all(sizes.get(name) == size for name, size in self.root.file_sizes.items()) and all(
            group.is_intact(sizes, f"{layout.STORE}/{path}")
            for path, group in self.root.groups.items()
        )

    def stored(self, kind: str) -> dict[str, Group]:
        """The intact blocks, or batches, whether or not their run finished."""
        groups = intact_groups(self.store / kind)
        if self.salt:
            return {name: g for name, g in groups.items() if f"{kind}/{name}" in self.root.groups}
        return groups

    def publish(
        self,
        datasets: Mapping[str, xr.Dataset],
        record: Callable[[], Record],
        work: Collection[str],
        origin: Mapping[str, str],
        writers: Iterable[Callable[[Path], None]] = (),
        keep_runs: int = 0,
    ) -> None:
        """Replace the results. `work` has the paths of their blocks and batches; others go.

        The old ones join the history, of which so many runs are kept.
        """
        places = [self.store / path for path in sorted(work)]
        groups = dict(zip(sorted(work), self.store.each(require_group, places), strict=True))
        taken = [group.key_form for group in self._results().values()]
        free = [form for form in KEY_FORMS if form not in taken]
        key_form = free[-1 if self._lease.predecessor else 0]
        with self._lease.workspace() as folder:
            self.require_free(result for result in self._declared if result.is_essential)
            strangers = self.strangers()
            write_files(folder, self._declared, datasets)
            for write in writers:
                write(folder)
            files = {
                key: file
                for key, file in _files_in(folder).items()
                if key.partition("/")[0] not in strangers
            }
            sizes = {key: file.stat().st_size for key, file in files.items()}
            for name, dataset in datasets.items():
                written = write_chunks(self._fenced / layout.STORE / name, dataset, key_form)
                groups[name] = written._replace(place=self.store / name)
            retired = sorted(self.root.file_sizes.keys() - sizes.keys())
            attributes = {"file_sizes": sizes, "digests": file_digests(files.values())}
            self._keep_foreign([*files, *retired])
            runs = history.kept_runs(self.root)
            if self.root.record and keep_runs:
                runs.append(history.archive(self._fenced, self.root, self._declared))
            kept, own = history.listing(self.place, runs, keep_runs), record()
            changed = {"retired": retired, "made": own.get("finished")}
            self._commit({**origin, **attributes, **changed, **kept}, groups, own, files)

    def republish(self, record: Record, origin: Mapping[str, str], keep_runs: int) -> None:
        """Keep the results, under a new record."""
        kept = history.listing(self.place, history.kept_runs(self.root), keep_runs)
        changed = {"retired": [], "made": history.made_at(self.root)}
        self._commit(
            {**self.root.attributes, **origin, **changed, **kept}, self.root.groups, record, {}
        )

    def report(self, status: Status) -> None:
        """Write `status.json`, if this run has the output. No run fails for want of that."""
        if self.is_claimed:
            with suppress(OutsideError), briefly():
                if is_free(self.place):
                    write_status(self._fenced, status)

    def _inspect(self) -> tuple[Root, bool]:
        names = self.place.names()
        if layout.STORE in names and self.store.read(layout.METADATA) is not None:
            return read_root(self.store), True
        if layout.STORE in names and layout.PRIVATE not in names:
            raise InputError(f"{self.store}: is not a phyloweave store; choose another --out")
        return Root({}, {}), layout.PRIVATE in names

    def _keep_foreign(self, keys: Iterable[str]) -> None:
        """Before some files are replaced or deleted, copy those that no run wrote."""
        for key, content in foreign_files(self.place, self.root, keys).items():
            self._fenced.write({(copy := key_when_edited(key, content)): content}, durably=True)
            self._notice(f"{key} was changed since it was written, so it is kept as {copy}")

    def _retired(self) -> list[str]:
        """The files of the results before these, that these lack."""
        names = {name for result in self._declared for name in result.files}
        return [k for k in self.root.attributes.get("retired", ()) if k in names or _is_exported(k)]

    def _results(self) -> dict[str, Group]:
        return {path: group for path, group in self.root.groups.items() if "/" not in path}

    def _adopt_root(self) -> bool:
        """Writing it anew defeats a predecessor's commit. False if that has just got in first."""
        self.root, predecessor = self._inspect()[0], self._lease.predecessor
        if self.root.attributes and not predecessor:
            return True
        if predecessor and predecessor.get("run") == self.root.attributes.get("run"):
            self.salt = self._lease.token[:8]
        return self._replace_root(
            self.root.attributes | {"run": None, "taken": self._lease.token}, self.root.groups
        )

    def _replace_root(self, attributes: Record, groups: Mapping[str, Group]) -> bool:
        root = replace_root(self._fenced / layout.STORE, self.root, attributes, groups)
        self.root = root or self.root
        return root is not None

    def _exports(self, folder: Path) -> Files:
        """The text files of the root's results."""
        datasets = {name: group.load() for name, group in self._results().items()}
        write_files(folder, self._declared, datasets)
        return {key: file for key, file in _files_in(folder).items() if key in self.root.file_sizes}

    def _commit(
        self, attributes: Record, groups: Mapping[str, Group], record: Record, files: Files
    ) -> None:
        run = Group(self.store / "run", record | {"complete": True, "file_sizes": {}}, {})
        attributes = attributes | {"run": self._lease.token, "replaced": current_digests(self.root)}
        if not self._replace_root(attributes, {**groups, "run": run}):
            raise self._lease.lost()
        try:
            self._settle(files)
        except KeyboardInterrupt:  # Too late to keep the old results, so finish the new.
            self._settle({key: file for key, file in files.items() if file.exists()})
            raise
        self._sweep()

    def _settle(self, files: Files) -> None:
        """Bring all that repeats the root's content into line with it."""
        store = self._fenced / layout.STORE
        self._adopt(files)
        self._fenced.delete([*self._retired(), *self.root.attributes.get("expired", ())])
        store.write(
            {f"{kind}/{layout.METADATA}": _PARENT for kind in kinds_of_work(self.root.groups)}
        )
        results = [group._replace(place=store / name) for name, group in self._results().items()]
        store.each(Group.write_metadata, results)
        self._fenced.write({layout.RECORD: record_text(self.root.groups["run"].own_attributes)})

    def _adopt(self, files: Files) -> None:
        """S3 knows a version by its content, so a late write can succeed where a successor has
        restored the content that it expected. The successor's files are then written again."""
        try:
            self._fenced.adopt(files)
            self._lease.confirm()
        except OutsideError:
            with (
                suppress(OutsideError, InputError),
                Output(self.place.address, self._declared) as successor,
            ):
                if isinstance(self.place, Bucket) and successor.root.document != self.root.document:
                    successor._rewrite_files()
            raise

    def _rewrite_files(self) -> None:
        self.claim()
        with self._lease.workspace() as folder:
            self._settle(self._exports(folder))

    def _sweep(self) -> None:
        """Delete what the root does not refer to, among the groups that are phyloweave's."""
        wanted = {f"{kind}/{layout.METADATA}" for kind in kinds_of_work(self.root.groups)}
        for path, group in self.root.groups.items():
            wanted |= {f"{path}/{key}" for key in (*group.file_sizes, layout.METADATA)}
        keys = (
            k for k in self.store.sizes() if k.partition("/")[0] in self._owned or is_partial(k)
        )
        (self._fenced / layout.STORE).delete([key for key in keys if key not in wanted])
        self._fenced.delete([name for name in self.place.names() if is_partial(name)])


def _files_in(folder: Path) -> Files:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {file.relative_to(folder).as_posix(): file for file in files}


def _real(path: str) -> str:
    return path if is_url(path) else Path(path).expanduser().resolve().as_posix()


def _is_exported(key: str) -> bool:
    return key.startswith((f"{layout.EXPORT}/", f"{layout.LOCI}/")) and ".." not in key.split("/")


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
