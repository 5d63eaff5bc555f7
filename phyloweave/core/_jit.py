"""Every numba option of the project.

Kernels release the GIL and start no threads: the executor supplies the parallelism. Plain
`fastmath` is never used, because it assumes that there is no NaN, and NaN marks a hole.
"""

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload

F = TypeVar("F", bound=Callable[..., Any])

_KERNELS: dict[int, Callable[..., Any]] = {}


def kernel(function: F) -> F:
    """Compile with strict IEEE arithmetic."""
    return _compile(function, fastmath=False)


def inline_kernel(function: F) -> F:
    """Compile into each caller, where a call would keep the loop around it from vectorising."""
    return _compile(function, forceinline=True)


def fusing_kernel(function: F) -> F:
    """Compile with fused multiply-adds."""
    return _compile(function, fastmath={"contract"})


def summing_kernel(function: F) -> F:
    """Compile sums so that they vectorise. Their order then depends on the processor."""
    return _compile(function, fastmath={"reassoc", "nsz"})


def reducing_kernel(function: F) -> F:
    """Likewise, and maxima too, over values that hold no NaN."""
    return _compile(function, fastmath={"reassoc", "nnan", "nsz"})


@contextmanager
def when_compiling(announce: Callable[[], None]) -> Iterator[None]:
    """Call this whenever a kernel is not in the cache, and so has to be compiled."""

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"].py_func.__module__.startswith(__package__):
                announce()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def _compile(function: F, **options: Any) -> F:
    """Python gets a cached entry point. Other kernels get a form that compiles in less time."""
    function.__qualname__ += _stamp_of_imported_kernels(function)
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        entry = numba.njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # Neither the installation nor the user's cache folder is writable.
        entry = numba.njit(nogil=True, **options)(function)

    @wraps(function)
    def either(*arguments: Any) -> Any:
        return entry(*arguments)

    overload(either, options, strict=False)(lambda *_: function)
    _KERNELS[id(either)] = function
    return cast(F, either)


def _stamp_of_imported_kernels(function: Callable[..., Any]) -> str:
    """A suffix for the cache entry's name: numba itself only notices edits to the same file."""
    stamp = 0
    for value in function.__globals__.values():
        if (other := _KERNELS.get(id(value))) and other.__module__ != function.__module__:
            source = Path(other.__code__.co_filename).read_bytes()
            stamp = zlib.crc32(source + other.__qualname__.encode(), stamp)
    return f"_{stamp:x}" if stamp else ""
