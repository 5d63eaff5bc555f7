"""Every numba option of the project.

Kernels release the GIL and start no threads: the executor supplies the parallelism. Plain
`fastmath` is never used, because it assumes that there is no NaN, and NaN marks a hole.
"""

import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload, register_jitable

from phyloweave.core.inner_kernels import InnerCompiler
from phyloweave.core.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]
# The formatter leaves imports in one form. Parsing every module would add to each start.
_IMPORT = re.compile(r"^(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)
# Made at the first call from Python, which most kernels never get.
_ENTRIES: dict[Callable[..., Any], Any] = {}


def kernel(function: F) -> F:
    """Compile with strict IEEE arithmetic."""
    return _compile(function, fastmath=False)


def inline_kernel(function: F) -> F:
    """Compile into each caller, where a call would keep the loop around it from vectorising."""
    return _compile(function, forceinline=True)


def lean_kernel(function: F) -> F:
    """Compile one that makes no array, and so need not count references on its many calls."""
    return _compile(function, _nrt=False)


def fusing_kernel(function: F) -> F:
    """Compile with fused multiply-adds."""
    return _compile(function, fastmath={"contract"})


def summing_kernel(function: F) -> F:
    """Compile sums so that they vectorise. Their order then depends on the processor."""
    return _compile(function, fastmath={"reassoc", "nsz"})


def reducing_kernel(function: F) -> F:
    """Likewise, and maxima too, over values that hold no NaN."""
    return _compile(function, fastmath={"reassoc", "nnan", "nsz"})


def also_in_kernels(function: F) -> F:
    """Leave it as plain Python, which needs no compiling, but let lean kernels call it too."""
    return cast(
        F,
        register_jitable(_nrt=False, no_cfunc_wrapper=True, pipeline_class=InnerCompiler)(function),
    )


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
    function.__qualname__ += f"_{source_stamp(Path(function.__code__.co_filename))}"
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}

    @wraps(function)
    def either(*arguments: Any) -> Any:
        if function not in _ENTRIES:
            _ENTRIES[function] = _entry(function, options)
        return _ENTRIES[function](*arguments)

    overload(either, options | {"pipeline_class": InnerCompiler}, strict=False)(lambda *_: function)
    return cast(F, either)


def _entry(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    dispatcher = numba.njit(nogil=True, **options)(function)
    with suppress(RuntimeError):
        dispatcher._cache = KernelCache(function)
    return dispatcher


@cache
def source_stamp(file: Path, root: Path = _ROOT) -> str:
    """A checksum of a module, and of all in the project that it imports, however indirectly.

    Their kernels, constants, types and numba options are all compiled into its kernels, but numba
    itself only notices edits to the one file.
    """
    files, stamp = [file], 0
    for source in files:
        text, imported = _read(source, root)
        stamp = zlib.crc32(text, stamp)
        files += [other for other in imported if other not in files]
    return f"{stamp:08x}"


@cache
def _read(file: Path, root: Path) -> tuple[bytes, list[Path]]:
    """A module's text, and the files of the modules that it imports."""
    text, modules = file.read_bytes(), list[str]()
    for package, names in _IMPORT.findall(text.decode()):
        named = re.findall(r"[\w.]+", names)
        modules += [package, *(f"{package}.{name}" for name in named)] if package else named
    files = (root / f"{module.replace('.', '/')}.py" for module in dict.fromkeys(modules))
    return text, [other for other in files if other.is_file()]
