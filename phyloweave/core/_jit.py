"""Every numba option of the project.

Kernels release the GIL and start no threads: the executor supplies the parallelism. Plain
`fastmath` is never used, because it assumes that there is no NaN, and NaN marks a hole.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile with strict IEEE arithmetic."""
    return _compile(function)


def inline_kernel(function: F) -> F:
    """Compile into each caller, where a call would keep the loop around it from vectorising."""
    return _compile(function, inline="always")


def fusing_kernel(function: F) -> F:
    """Compile with fused multiply-adds, for polynomials."""
    return _compile(function, fastmath={"contract"})


def reducing_kernel(function: F) -> F:
    """Compile a sum or a maximum over values that hold no NaN, so that it vectorises."""
    return _compile(function, fastmath={"reassoc", "nnan", "nsz"})


def _compile(function: F, **options: Any) -> F:
    function.__qualname__ += _stamp_of_imported_kernels(function)
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the installation nor the user's cache folder is writable.
        return cast(F, numba.njit(**options)(function))


def _stamp_of_imported_kernels(function: Callable[..., Any]) -> str:
    """A suffix for the cache entry's name: numba itself only notices edits to the same file."""
    stamp = 0
    for value in function.__globals__.values():
        if is_jitted(value) and value.py_func.__module__ != function.__module__:
            source = Path(value.py_func.__code__.co_filename).read_bytes()
            stamp = zlib.crc32(source + value.py_func.__qualname__.encode(), stamp)
    return f"_{stamp:x}" if stamp else ""
