"""Numba's decorators with this project's options, and a cache on disk that never outlives its sources.

Numba itself notices a change only in the file of the cached function, and not in the files that it calls.
So a kernel is cached under a name that holds a digest of its whole package, and compiled code may call
only what lies in its own package.
"""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba

from popstep._version import __version__

Function = TypeVar("Function", bound=Callable[..., object])

# Numba's own annotations do not know its low-level options.
_njit: Any = numba.njit
# Without Numba's runtime a kernel cannot allocate, and passes arrays without counting references.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def compiled(function: Function, **options: bool) -> Function:
    """A function that kernels call. It is compiled once, where Numba would for each constant it is passed."""
    result = _njit(no_cpython_wrapper=True, **options, **_OPTIONS)(function)
    typed, plain = result.get_call_template, numba.types.unliteral
    result.get_call_template = lambda args, named: typed(
        tuple(map(plain, args)), {name: plain(kind) for name, kind in named.items()}
    )
    return result


def inlined(function: Function) -> Function:
    """A function that becomes part of its callers, where a call would cost as much as its work."""
    return compiled(function, forceinline=True)


def kernel(function: Function) -> Function:
    """A function that Python calls. It is cached on disk if any cache folder is writable."""
    source = Path(inspect.getfile(function))
    name, key = f"{source.stem}.{function.__qualname__}", cache_key(source.parent)
    function.__qualname__ += f".{key}"
    try:
        cached = _njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return _njit(**_OPTIONS)(function)
    with suppress(OSError):
        for file in Path(cached.stats.cache_path).glob(f"{name}.*.nb[ic]"):
            if key not in file.name:
                file.unlink()
    return cached


def is_cached(function: numba.core.dispatcher.Dispatcher) -> bool:
    """Whether a kernel is kept on disk once it is compiled."""
    return function.stats.cache_path is not None


def cache_key(package: Path) -> str:
    """A digest of the version, these options, and every source in a package's folder."""
    digest = hashlib.sha256(__version__.encode())
    for file in [Path(__file__), *sorted(package.rglob("*.py"))]:
        # An editor's dangling lock file is no source, and a zipped package has only its version.
        if file.is_file():
            digest.update(file.read_bytes())
    return digest.hexdigest()[:12]
