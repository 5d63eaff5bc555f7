"""The lease of a folder. It needs only renaming to be atomic, and so holds on shared disks too.

`.phyloweave/lease` has one folder, its holder's. Every file that the run writes is renamed out of
that folder, and every file that it deletes is renamed into it. A run that takes over moves the
folder away, after which none of those renamings can succeed, however late it comes.
"""

import errno
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from phyloweave.storage.layout import LEASE, LOCK, PRIVATE
from phyloweave.storage.store.backends import Backend, Folder, plainly
from phyloweave.storage.store.lease import Holder, Lease, as_holder

_HOLDER = "holder"


class FolderLease(Lease):
    def __init__(self, out: Backend) -> None:
        super().__init__(out)
        self._lease = Path(out.address, LEASE)
        self.own = self._lease / self.token

    def fenced(self) -> Backend:
        return _Fenced(self.out.address, self)

    @contextmanager
    def workspace(self) -> Iterator[Path]:
        folder = self.own / "staging"
        try:
            with plainly(f"{folder} cannot be written"), self.fence():
                folder.mkdir()
                yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    @contextmanager
    def held(self, waiting: Callable[[], None]) -> Iterator[None]:
        with self._flocked(), super().held(waiting):
            yield

    @contextmanager
    def fence(self) -> Iterator[None]:
        """Tells a takeover from any other missing file."""
        try:
            yield
        except FileNotFoundError:
            if not self.own.exists():
                raise self.lost() from None
            raise

    @contextmanager
    def _flocked(self) -> Iterator[None]:
        """Where the file system has such locks, they refuse a second run at once."""
        with plainly(f"{self.out}: cannot be written"):
            self._lease.parent.mkdir(parents=True, exist_ok=True)
            file = os.open(Path(self.out.address, LOCK), os.O_RDWR | os.O_CREAT, 0o666)
        try:
            if _is_locked(file):
                raise self.busy()
            yield
        finally:
            os.close(file)

    def _read(self) -> tuple[Holder | None, Any]:
        with plainly(self.out), suppress(FileNotFoundError):
            for folder in self._lease.iterdir():
                content = b""
                with suppress(FileNotFoundError, NotADirectoryError):
                    content = (folder / _HOLDER).read_bytes()
                return as_holder(content), (folder.name, content)
        return None, None

    def _take(self, holder: Holder | None, version: Any) -> bool:
        """A folder can be renamed to the place of an empty one, but not of any other."""
        private, new = self._lease.parent, self._lease.with_name(f"{self.token}.new")
        with plainly(f"{self.out}: cannot be written"):
            try:
                if version:
                    (self._lease / version[0]).rename(private / f"{uuid.uuid4().hex}.old")
                (new / self.token).mkdir(parents=True, exist_ok=True)
                (new / self.token / _HOLDER).write_bytes(self._beat())
                with suppress(OSError):  # Windows needs it gone.
                    self._lease.rmdir()
                new.rename(self._lease)
            except OSError as error:
                shutil.rmtree(new, ignore_errors=True)
                if error.errno in (errno.ENOENT, errno.EEXIST, errno.ENOTEMPTY):
                    return False
                raise
            for left in Path(self.out.address, PRIVATE).iterdir():
                if left.suffix in (".old", ".new") or left.name == "staging":
                    shutil.rmtree(left, ignore_errors=True)
        return True

    def _rewrite(self) -> bool:
        with plainly(f"{self.out}: cannot be written"), suppress(FileNotFoundError):
            (self.own / "beat").write_bytes(self._beat())
            (self.own / "beat").replace(self.own / _HOLDER)
            return True
        return False

    def _release(self) -> None:
        shutil.rmtree(self.own)
        self._lease.rmdir()


@dataclass(frozen=True)
class _Fenced(Folder):
    lease: FolderLease

    def _partial(self, path: Path) -> Path:
        return self.lease.own / super()._partial(path).name

    @contextmanager
    def _changing(self, culprit: str) -> Iterator[None]:
        with plainly(culprit), self.lease.fence():
            yield

    def _replace(self, source: Path, target: Path) -> None:
        try:
            source.replace(target)
        except OSError as error:
            if error.errno != errno.EXDEV:  # The store may be a link to another disk.
                raise
            self.lease.confirm()
            Path(shutil.move(source, super()._partial(target))).replace(target)

    def _unlink(self, path: Path) -> None:
        if path.exists():
            try:
                path.replace(self.lease.own / "deleted")
            except OSError as error:
                if error.errno != errno.EXDEV:
                    raise
                self.lease.confirm()
                path.unlink()


def _is_locked(file: int) -> bool:
    """Try to take the lock. Some file systems, and Windows, have none."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        return isinstance(error, BlockingIOError)
    return False
