"""Parts of the kernel that are compiled only when a run first reaches them.

The kernel calls such a part through its address in `Tile.parts`. If there is none yet it stops, and
`with_parts` compiles the part, or reads it from the cache, and starts the block again. So a scenario waits
only for what it uses, and no mixture of features needs a kernel of its own.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu import CPUContext
from numba.core.typing.templates import Signature

from popstep._addresses import WORD, accessible
from popstep._compiled import Function, declare, kernel

from .reference import read_field

_PARTS: dict[str, Callable[..., object]] = {}


class _NotCompiledError(Exception):
    """Its arguments are the part's name and the types of its own."""


def on_demand(function: Function) -> Function:
    """A function of a tile that returns nothing. All its callers must pass it the same types."""
    name, known = function.__name__, dict[types.Type, tuple[types.Type, ...]]()
    _PARTS[name] = function

    def signature_of(*kinds: types.Type) -> Signature:
        if known.setdefault(kinds[0], kinds) != kinds:
            raise TypeError(f"{name} is called with different types.")
        return Signature(types.none, kinds, None)

    def call(context: CPUContext, build: ir.IRBuilder, signature: Signature, args: list) -> ir.Value:
        convention, kinds = context.call_conv, signature.args
        entry = build.gep(read_field(context, build, kinds[0], args[0], "parts"), [WORD(_place(name))])
        address = build.load(accessible(context, build, entry, WORD))
        with cgutils.if_unlikely(build, build.icmp_unsigned("==", address, WORD(0))):
            convention.return_user_exc(build, _NotCompiledError, (name, kinds))
        part = build.inttoptr(address, convention.get_function_type(types.none, kinds).as_pointer())
        status, _ = convention.call_function(build, part, types.none, kinds, args)
        with cgutils.if_unlikely(build, status.is_error):
            convention.return_status_propagate(build, status)
        return context.get_dummy_value()

    return declare(function, signature_of, call)


def with_parts(lanes: int, run: Callable[[np.ndarray], None]) -> None:
    """Call `run` with the parts' addresses for tiles of this width, until it lacks none."""
    while True:
        try:
            return run(_addresses(lanes))
        except _NotCompiledError as lacking:
            name, kinds = lacking.args
        with global_compiler_lock:
            _kernel_of(name).compile(kinds)
            part = _kernel_of(name).overloads[kinds]
            _addresses(lanes)[_place(name)] = part.library.get_pointer_to_function(part.fndesc.llvm_func_name)


def _place(name: str) -> int:
    return sorted(_PARTS).index(name)


@cache
def _addresses(lanes: int) -> np.ndarray:
    return np.zeros(len(_PARTS), np.int64)


@cache
def _kernel_of(name: str) -> Any:
    return kernel(_PARTS[name], no_cpython_wrapper=True)
