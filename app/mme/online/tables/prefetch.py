"""Fetch the tables of the next few requests into the processor's cache. It changes no result.

A decision takes about 100 ns of arithmetic, and several times that if it waits for memory.
"""

from typing import Any, Final

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mme._jit import lean
from mme.online.tables.state import NONE, Decisions, State

_STEP: Final = 3  # Each of those is fetched this many requests before the next one needs it.
_LINE: Final = 8  # This many potentials fill a cache line.
_MOST: Final = 128  # After this many potentials, the processor sees the pattern by itself.


@lean
def look_ahead(s: State, batch: Decisions, v: int) -> None:
    """Prefetch for the requests after v: a content's record first, then its row, and then its cell."""
    if v + 3 * _STEP >= len(batch.content):
        return
    prefetch(s.contents, batch.content[v + 3 * _STEP])

    stations, content = len(s.up), s.contents[batch.content[v + 2 * _STEP]]
    if content.row != NONE:
        prefetch(s.rows, content.row)
        prefetch(s.places, content.row * stations + batch.station[v + 2 * _STEP])
        for k in range(0, min(stations + _LINE - 1, _MOST), _LINE):
            prefetch(s.potentials, content.row * stations + k)

    row = s.contents[batch.content[v + _STEP]].row
    if row != NONE:
        prefetch(s.cells, s.places[row, batch.station[v + _STEP]].cell)


def _emit_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    address = builder.bitcast(builder.gep(array.data, [arguments[1]]), cgutils.voidptr_t)
    word = ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(hint, [address, word(1), word(3), word(1)])  # for writing, into every level, as data


def _type_prefetch(_: Any, array: Any, index: Any) -> Any:
    return types.void(array, types.intp), _emit_prefetch


#: prefetch(array, flat index). An index out of bounds is harmless.
prefetch: Final = intrinsic(_type_prefetch)
