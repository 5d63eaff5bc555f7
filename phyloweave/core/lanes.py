"""Eight 64-bit words, or eight doubles, as one value inside kernels.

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

WIDTH = 8  # one cache line, and one register under AVX-512
Lanes = Any  # They have no Python form.


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, is_float: bool) -> None:
        self.is_float = is_float
        super().__init__(f"Lanes({'float' if is_float else 'word'})")


def _vector(kind: _LanesType) -> Any:
    return ir.VectorType(ir.DoubleType() if kind.is_float else ir.IntType(64), WIDTH)


register_model(_LanesType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _vector(kind))
)


def _lanes_of(element: Any) -> _LanesType:
    return _LanesType(isinstance(element, types.Float))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of `array[index]`, where the index leaves out a last axis of eight values."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    index = [*cgutils.unpack_tuple(builder, arguments[1]), context.get_constant(types.intp, 0)]
    check = context.enable_boundscheck
    first = cgutils.get_item_pointer(context, builder, kind, array, index, boundscheck=check)
    return builder.bitcast(first, _vector(_lanes_of(kind.dtype)).as_pointer())


def _load(_typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(address, align=8, typ=_vector(signature.return_type))

    return _lanes_of(array.dtype)(array, types.UniTuple(types.intp, array.ndim - 1)), generate


def _store(_typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    place = types.UniTuple(types.intp, array.ndim - 1)
    return types.void(array, place, _lanes_of(array.dtype)), generate


def _spread(_typing: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.Constant(_vector(signature.return_type), None)
        for lane in range(WIDTH):
            vector = builder.insert_element(vector, arguments[0], ir.IntType(32)(lane))
        return vector

    kind = _lanes_of(value)
    return kind(types.float64 if kind.is_float else types.uint64), generate


def _popcount(_typing: Any, lanes: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind, name = ir.FunctionType(_vector(lanes), [_vector(lanes)]), f"llvm.ctpop.v{WIDTH}i64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return lanes(lanes), generate


def _define(operation: Any, instruction: str) -> None:
    def typed(_typing: Any, left: Any, right: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return getattr(builder, f"f{instruction}" if left.is_float else instruction)(*arguments)

        return left(left, left), generate

    def implement(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if isinstance(a, _LanesType) else None

    apply = intrinsic(typed)
    overload(operation, strict=False)(implement)


load: Callable[[Any, tuple[int, ...]], Lanes] = intrinsic(_load)
store: Callable[[Any, tuple[int, ...], Lanes], None] = intrinsic(_store)
spread: Callable[[Any], Lanes] = intrinsic(_spread)  # one value into every lane
popcount: Callable[[Lanes], Lanes] = intrinsic(_popcount)  # the set bits of each lane
_define(operator.and_, "and_")
_define(operator.xor, "xor")
_define(operator.add, "add")
_define(operator.mul, "mul")
