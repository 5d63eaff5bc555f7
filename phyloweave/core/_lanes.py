"""Eight 64-bit words as one value inside kernels.

numba vectorises only a loop nest's innermost loop, which leaves running counts in memory. Held
as `Lanes` they stay in registers. LLVM splits the vectors to suit whatever processor it finds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
Lanes = Any  # They have no Python form.

_VECTOR = ir.VectorType(ir.IntType(64), WIDTH)
_LanesType = type("_LanesType", (types.Type,), {"__module__": __name__})
_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of `array[index]`, where the index leaves out a last axis of eight words."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    index = [*cgutils.unpack_tuple(builder, arguments[1]), context.get_constant(types.intp, 0)]
    check = context.enable_boundscheck
    first = cgutils.get_item_pointer(context, builder, kind, array, index, boundscheck=check)
    return builder.bitcast(first, _VECTOR.as_pointer())


def _load(_typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=_VECTOR)

    return _LANES(array, types.UniTuple(types.intp, array.ndim - 1)), generate


def _store(_typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.UniTuple(types.intp, array.ndim - 1), _LANES), generate


def _spread(_typing: Any, word: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        vector = ir.Constant(_VECTOR, None)
        for lane in range(WIDTH):
            vector = builder.insert_element(vector, arguments[0], ir.IntType(32)(lane))
        return vector

    return _LANES(types.uint64), generate


def _popcount(_typing: Any, lanes: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.ctpop.v{WIDTH}i64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return _LANES(_LANES), generate


def _define(operation: Any, instruction: str) -> None:
    def typed(_typing: Any, left: Any, right: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments)

        return _LANES(_LANES, _LANES), generate

    apply = intrinsic(typed)
    overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _LANES else None)


load: Callable[[Any, tuple[int, ...]], Lanes] = intrinsic(_load)
store: Callable[[Any, tuple[int, ...], Lanes], None] = intrinsic(_store)
spread: Callable[[Any], Lanes] = intrinsic(_spread)  # one word into every lane
popcount: Callable[[Lanes], Lanes] = intrinsic(_popcount)  # the set bits of each lane
_define(operator.and_, "and_")
_define(operator.xor, "xor")
_define(operator.add, "add")
