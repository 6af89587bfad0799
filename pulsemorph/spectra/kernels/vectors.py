"""A Numba type that holds sixteen float32 values, and compiles straight to vector instructions.

Vectors are read from and written to C-ordered float32 matrices, with no check of the bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

WIDTH = 16

# A function defined this way is called without its first argument, which no type can express.
intrinsic: Callable[..., Any] = extending.intrinsic

_MATRIX = types.Array(types.float32, 2, "C")
_PLACE = _MATRIX, types.intp, types.intp
_FLOATS, _INDICES = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
_INTERLEAVED_HALVES = [
    _INDICES([first + i // 2 + i % 2 * WIDTH for i in range(WIDTH)]) for first in (0, WIDTH // 2)
]


class _VectorType(types.Type):
    pass


@extending.register_model(_VectorType)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, _FLOATS)


_vector = _VectorType("Float32Vector")


def _define_operator(name: Any, instruction: str) -> None:
    @extending.type_callable(name)
    def typing(_: Any) -> Callable[[Any, Any], Any]:
        return lambda a, b: _vector if a == b == _vector else None

    @extending.lower_builtin(name, _vector, _vector)
    def lowering(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=("contract",))


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")


@intrinsic
def repeated(_: Any, number: Any) -> Any:
    def lowering(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_FLOATS(None), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _INDICES(None))

    return _vector(types.float32), lowering


@intrinsic
def load(_: Any, matrix: Any, i: Any, j: Any) -> Any:
    """matrix[i, j : j + WIDTH]"""

    def lowering(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_addresses(context, builder, args, 1)[0], align=4)

    return _vector(*_PLACE), lowering


@intrinsic
def store(_: Any, matrix: Any, i: Any, j: Any, vector: Any) -> Any:
    """matrix[i, j : j + WIDTH] = vector"""

    def lowering(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[3], _addresses(context, builder, args[:3], 1)[0], align=4)
        return context.get_dummy_value()

    return types.none(*_PLACE, _vector), lowering


@intrinsic
def prefetch(_: Any, matrix: Any, i: Any, j: Any) -> Any:
    """Start to bring matrix[i, j] into the second cache. It is harmless beyond the matrix."""

    def lowering(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_addresses(context, builder, args, 1)[0], cgutils.voidptr_t)
        reading, second_level, data = map(ir.IntType(32), (0, 2, 1))
        arguments = address, reading, second_level, data
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, arguments)
        return context.get_dummy_value()

    return types.none(*_PLACE), lowering


@intrinsic
def transpose_tile(_: Any, source: Any, i: Any, j: Any, target: Any, k: Any, m: Any) -> Any:
    """target[k : k + WIDTH, m : m + WIDTH] = source[i : i + WIDTH, j : j + WIDTH].T"""

    def lowering(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sources, targets = (_addresses(context, builder, at, WIDTH) for at in (args[:3], args[3:]))
        vectors = [builder.load(address, align=4) for address in sources]
        # Each perfect shuffle turns the bits of an element's position by one.
        for _ in range(WIDTH.bit_length() - 1):
            vectors = [
                builder.shuffle_vector(upper, lower, half)
                for upper, lower in zip(vectors[: WIDTH // 2], vectors[WIDTH // 2 :], strict=True)
                for half in _INTERLEAVED_HALVES
            ]
        for vector, address in zip(vectors, targets, strict=True):
            builder.store(vector, address, align=4)
        return context.get_dummy_value()

    return types.none(*_PLACE, *_PLACE), lowering


def _addresses(context: Any, builder: Any, place: Any, count: int) -> list[Any]:
    """Those of `count` vectors, from a place (matrix, i, j) downwards."""
    matrix, i, j = place
    array = context.make_array(_MATRIX)(context, builder, matrix)
    first = cgutils.get_item_pointer(context, builder, _MATRIX, array, [i, j])
    length = builder.extract_value(array.shape, 1)
    lines = (builder.gep(first, [builder.mul(length, length.type(n))]) for n in range(count))
    return [builder.bitcast(line, _FLOATS.as_pointer()) for line in lines]
