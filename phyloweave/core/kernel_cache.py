"""Compiled kernels on disk. Whatever is wrong there costs a compilation, and no more.

numba's own cache has one index for each function, which processes overwrite in turn, and it trusts
what it reads. Here each compiled form has a file of its own, with a checksum, under a name that
follows from its argument types, the processor and numba's version.
"""

import hashlib
import pickle
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Raises `RuntimeError` if neither the installation nor the user's cache is writable."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Files(Path(self.cache_path), self._impl.filename_base)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba's own would first import all of its compiler, which takes a third of a second."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # such as a full disk, or an exceeded quota
            super().save_overload(signature, compiled)


class _Files:
    """Stands in for numba's index and its data files."""

    def __init__(self, folder: Path, stem: str) -> None:
        self._folder, self._stem = folder, stem

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, pickled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return pickle.loads(pickled) if hashlib.sha256(pickled).digest() == checksum else None

    def save(self, key: Any, compiled: Any) -> None:
        pickled = dumps(_machine_code_only(*compiled))
        partial = self._folder / f"{uuid.uuid4().hex}.partial"
        try:
            partial.write_bytes(hashlib.sha256(pickled).digest() + pickled)
            partial.replace(self._path(key))
        finally:
            partial.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        form = repr((key, numba.__version__, numba.config.BOUNDSCHECK)).encode()
        return self._folder / f"{self._stem}.{hashlib.sha256(form).hexdigest()[:16]}.nbc"


def _machine_code_only(library: Any, function: Any, *rest: Any) -> tuple[Any, ...]:
    """Bitcode is slow to load, and no kernel links with it. numba only looks up a name there."""
    name, kind, (machine_code, _) = library
    stub = f'define void @"{function.llvm_cpython_wrapper_name}"() {{ ret void }}'
    return (name, kind, (machine_code, binding.parse_assembly(stub).as_bitcode())), function, *rest
