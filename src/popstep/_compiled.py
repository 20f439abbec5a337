"""Numba's decorators with this project's options, and a cache on disk that never outlives its sources.

Numba itself notices a change only in the file of the cached function, and not in the files that it calls.
So a kernel is cached under a name that holds a digest of its whole package, and compiled code may call
only what lies in its own package.
"""

import gc
import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NoReturn, TypeVar

import numba
from llvmlite.ir import IRBuilder, Value
from numba.core import types
from numba.core.base import BaseContext
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Flags, compile_extra
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, Signature, infer_global
from numba.extending import lower_builtin

from popstep._addresses import CHECKED
from popstep._errors import InputError
from popstep._version import __version__

Function = TypeVar("Function", bound=Callable[..., object])

# Numba's own annotations do not know its low-level options.
_njit: Any = numba.njit
# Without Numba's runtime a kernel cannot allocate, and passes arrays without counting references.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_OPTIONS |= {"boundscheck": True} if CHECKED else {}


class _Part(JITCodeLibrary):
    """A function's instructions, to be optimised and assembled only as a part of each kernel that calls it.

    Numba would do both for every function, and again in each caller up to the kernel, in twice the time.
    """

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Flags(Flags):
    """Numba compares a function's flags at every operator, and its own way takes a tenth of a compile."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Flags) and self._values == other._values

    def __hash__(self) -> int:
        return 0


_OVERRIDDEN = ("_optimize_functions", "_optimize_final_module", "_finalize_final_module", "_finalized")


def _library(codegen: Any, name: str) -> JITCodeLibrary:
    """A `_Part`; or Numba's own kind, which compiles more slowly, if its private names have changed."""
    if all(hasattr(JITCodeLibrary, private) for private in _OVERRIDDEN):
        part = _Part(codegen, name)
        if hasattr(part, "_final_module"):
            return part
    return codegen.create_library(name)


def declare(
    function: Function, signature_of: Callable[..., Signature], call: Callable[..., Value]
) -> Function:
    """Let compiled code call `function`: by `signature_of` its arguments' types, and with `call`'s code."""
    parameters = inspect.signature(function)

    class Call(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, args: tuple[types.Type, ...], named: dict[str, types.Type]) -> Signature:
            given = parameters.bind(*args, **named).arguments
            kinds = [
                types.unliteral(given[name]) if name in given else types.Omitted(parameter.default)
                for name, parameter in parameters.parameters.items()
            ]
            return signature_of(*kinds).replace(pysig=parameters)

    infer_global(function, types.Function(Call))
    lower_builtin(function, types.VarArg(types.Any))(call)
    return function


def compiled(function: Function, separate: bool = False, **options: bool) -> Function:
    """A function that kernels call. It is compiled once, where Numba would for each constant it is passed.

    `separate` promises that what is written through one of its pointer arguments is reached in no other way.
    """
    flags: Any = _Flags() if hasattr(Flags(), "_values") else Flags()
    cpu_target.options.parse_as_flags(flags, {"nopython": True, **_OPTIONS, **options})
    flags.noalias = separate
    flags.no_compile = flags.no_cpython_wrapper = True

    @cache
    def built(*kinds: types.Type) -> Any:
        target = cpu_target.target_context
        part = _library(target.codegen(), function.__qualname__)
        return compile_extra(cpu_target.typing_context, target, function, kinds, None, flags, {}, part)

    def call(context: BaseContext, builder: IRBuilder, signature: Signature, args: list[Value]) -> Value:
        part = built(*signature.args)
        context.add_linking_libs([part.library])
        return context.call_internal(builder, part.fndesc, signature, args)

    return declare(function, lambda *kinds: built(*kinds).signature, call)


def inlined(function: Function) -> Function:
    """A function that becomes part of its callers, where a call would cost as much as its work."""
    return compiled(function, forceinline=True)


def kernel(function: Function, **options: bool) -> Function:
    """A function that Python calls. It is cached on disk if any cache folder is writable."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _needs_jit  # type: ignore[return-value]
    if CHECKED:  # Its code holds addresses of this process.
        return _njit(**options, **_OPTIONS)(function)
    source = Path(inspect.getfile(function))
    name, key = f"{source.stem}.{function.__qualname__}", cache_key(source.parent)
    function.__qualname__ += f".{key}"
    try:
        cached = _njit(cache=True, **options, **_OPTIONS)(function)
    except RuntimeError:
        return _njit(**options, **_OPTIONS)(function)
    cached.compile = _uncollected(cached.compile)
    with suppress(OSError):
        for file in Path(cached.stats.cache_path).glob(f"{name}.*.nb[ic]"):
            if key not in file.name:
                file.unlink()
    return cached


def _needs_jit(*_: object) -> NoReturn:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but popstep's kernels run only when they are compiled. Unset it."
    )


def is_cached(function: numba.core.dispatcher.Dispatcher) -> bool:
    """Whether a kernel is kept on disk once it is compiled."""
    return function.stats.cache_path is not None


def _uncollected(compile_for: Callable[[object], object]) -> Callable[[object], object]:
    """The compiler's many objects would set off the garbage collector, for another tenth of the time."""

    def quietly(signature: object) -> object:
        with global_compiler_lock:
            collecting = gc.isenabled()
            gc.disable()
            try:
                return compile_for(signature)
            finally:
                if collecting:
                    gc.enable()

    return quietly


def cache_key(package: Path) -> str:
    """A digest of the version, these options, and every source in a package's folder."""
    digest = hashlib.sha256(__version__.encode())
    for file in [Path(__file__), Path(__file__).with_name("_addresses.py"), *sorted(package.rglob("*.py"))]:
        # An editor's dangling lock file is no source, and a zipped package has only its version.
        if file.is_file():
            digest.update(file.read_bytes())
    return digest.hexdigest()[:12]
