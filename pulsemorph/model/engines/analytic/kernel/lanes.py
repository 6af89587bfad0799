"""A Numba type that holds one number for each of eight channels.

Arithmetic on `Lanes` compiles straight to vector instructions. The kernel therefore reads like
code for one channel, yet every step of it is vectorised, recurrences and small solves included.
An array of lanes is a C-ordered float array whose last axis has length `LANES`.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from pulsemorph.model.engines.analytic.packing import LANES

Lanes: TypeAlias = Any
# A function defined this way is called without its first argument, which no type can express.
intrinsic: Callable[..., Any] = extending.intrinsic

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_SINGLES = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_FUSE = ("contract",)


class _LanesType(types.Type):
    def __init__(self, name: str, vector: ir.VectorType) -> None:
        self.vector = vector
        super().__init__(name)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, kind.vector)


_lanes = _LanesType("Lanes", _DOUBLES)
_flags = _LanesType("LaneFlags", ir.VectorType(ir.IntType(1), LANES))


def _widen(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The arguments as vectors, with plain numbers repeated in every lane."""
    vectors = []
    for kind, value in zip(kinds, values, strict=True):
        if not isinstance(kind, _LanesType):
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_DOUBLES(None), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
        vectors.append(value)
    return vectors


def _define_operator(name: Any, result: _LanesType, emit: Callable[..., Any]) -> None:
    @type_callable(name)
    def typing(_: Any) -> Callable[[Any, Any], Any]:
        return lambda a, b: result if _lanes in (a, b) else None

    def lowering(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *_widen(context, builder, signature.args, args))

    for pair in (_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes):
        lower_builtin(name, *pair)(lowering)


for _names, _result, _emit in [
    ((operator.add, operator.iadd), _lanes, lambda b, x, y: b.fadd(x, y, flags=_FUSE)),
    ((operator.sub, operator.isub), _lanes, lambda b, x, y: b.fsub(x, y, flags=_FUSE)),
    ((operator.mul, operator.imul), _lanes, lambda b, x, y: b.fmul(x, y, flags=_FUSE)),
    ((operator.truediv,), _lanes, lambda b, x, y: b.fdiv(x, y)),
    ((operator.lt,), _flags, lambda b, x, y: b.fcmp_ordered("<", x, y)),
    ((operator.gt,), _flags, lambda b, x, y: b.fcmp_ordered(">", x, y)),
    ((operator.eq,), _flags, lambda b, x, y: b.fcmp_ordered("==", x, y)),
]:
    for _name in _names:
        _define_operator(_name, _result, _emit)


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, args)


def _on_vectors(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, args: emit(
        builder, *_widen(context, builder, signature.args, args)
    )


def _unary(result: Any, emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, x: (result(x), _on_vectors(emit)))


def _choose(comparison: str) -> Any:
    def emit(builder: Any, x: Any, y: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, x, y), x, y)

    return intrinsic(lambda _, x, y: (_lanes(x, y), _on_vectors(emit)))


def _two_to_the(builder: Any, whole: Any) -> Any:
    # Adding 2⁵² leaves the biased exponent in the low bits, with no conversion to integers.
    biased = builder.bitcast(builder.fadd(whole, _DOUBLES(2.0**52 + 1023)), _INTEGERS)
    return builder.bitcast(builder.shl(biased, _INTEGERS(52)), _DOUBLES)


def _sum_lanes(builder: Any, x: Any) -> Any:
    while (half := x.type.count // 2) > 0:
        indices = ir.VectorType(ir.IntType(32), half)
        low, high = (indices(list(range(first, first + half))) for first in (0, half))
        x = builder.fadd(builder.shuffle_vector(x, x, low), builder.shuffle_vector(x, x, high))
    return builder.extract_element(x, ir.IntType(32)(0))


spread = _unary(_lanes, lambda b, x: x)
absolute = _unary(_lanes, lambda b, x: _call(b, "fabs", _DOUBLES, x))
sqrt = _unary(_lanes, lambda b, x: _call(b, "sqrt", _DOUBLES, x))
log = _unary(_lanes, lambda b, x: _call(b, "log", _DOUBLES, x))
nearest = _unary(_lanes, lambda b, x: _call(b, "rint", _DOUBLES, x))
as_single = _unary(_lanes, lambda b, x: b.fpext(b.fptrunc(x, _SINGLES), _DOUBLES))
two_to_the = _unary(_lanes, _two_to_the)
lowest = _unary(types.float64, lambda b, x: _call(b, "vector.reduce.fmin", ir.DoubleType(), x))
highest = _unary(types.float64, lambda b, x: _call(b, "vector.reduce.fmax", ir.DoubleType(), x))
total = _unary(types.float64, _sum_lanes)
minimum = _choose("<")
maximum = _choose(">")


@intrinsic
def lane_numbers(_: Any) -> Any:
    return _lanes(), lambda *_: _DOUBLES([float(lane) for lane in range(LANES)])


@intrinsic
def where(_: Any, flags: Any, x: Any, y: Any) -> Any:
    return _lanes(flags, x, y), _on_vectors(lambda b, *args: b.select(*args))


@intrinsic
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """Σ cᵢ xⁱ, by Estrin's scheme: its multiplications do not wait for one another."""

    def lowering(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        power = args[0]
        terms = _widen(context, builder, coefficients, cgutils.unpack_tuple(builder, args[1]))
        while len(terms) > 1:
            paired = [
                builder.fadd(low, builder.fmul(high, power, flags=_FUSE), flags=_FUSE)
                for low, high in zip(terms[::2], terms[1::2], strict=False)
            ]
            terms = paired + terms[2 * len(paired) :]
            power = builder.fmul(power, power)
        return terms[0]

    return _lanes(x, coefficients), lowering


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, args[0])
    i, j = (context.cast(builder, args[n], signature.args[n], types.intp) for n in (1, 2))
    row = builder.add(builder.mul(i, builder.extract_value(array.shape, 1)), j)
    first = builder.gep(array.data, [builder.mul(row, row.type(LANES))])
    return builder.bitcast(
        first, ir.VectorType(context.get_data_type(kind.dtype), LANES).as_pointer()
    )


@intrinsic
def load(_: Any, array: Any, i: Any, j: Any) -> Any:
    """array[i, j, :], from single or double precision."""

    def lowering(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(_address(context, builder, signature, args), align=4)
        return value if array.dtype == types.float64 else builder.fpext(value, _DOUBLES)

    return (_lanes(array, i, j), lowering) if (array.ndim, array.layout) == (3, "C") else None


@intrinsic
def load_rows(_: Any, array: Any, first: Any, j: Any) -> Any:
    """array[first : first + LANES, j], of a plain 2-D array. Spare lanes repeat its last row."""

    def lowering(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        plain = context.make_array(array)(context, builder, args[0])
        rows, length = cgutils.unpack_tuple(builder, plain.shape)
        top, column = (
            context.cast(builder, args[n], signature.args[n], types.intp) for n in (1, 2)
        )
        last, vector = builder.sub(rows, rows.type(1)), _DOUBLES(None)
        for lane in range(LANES):
            row = builder.add(top, top.type(lane))
            row = builder.select(builder.icmp_signed("<", row, last), row, last)
            address = builder.gep(plain.data, [builder.add(builder.mul(row, length), column)])
            vector = builder.insert_element(vector, builder.load(address), ir.IntType(32)(lane))
        return vector

    fits = (array.ndim, array.layout, array.dtype) == (2, "C", types.float64)
    return (_lanes(array, first, j), lowering) if fits else None


def _writer(adding: bool) -> Any:
    def lowering(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        (value,) = _widen(context, builder, signature.args[3:], args[3:])
        if adding:
            value = builder.fadd(builder.load(address, align=8), value, flags=_FUSE)
        if signature.args[0].dtype == types.float32:
            value = builder.fptrunc(value, _SINGLES)
        builder.store(value, address, align=4)
        return context.get_dummy_value()

    def typing(_: Any, array: Any, i: Any, j: Any, value: Any) -> Any:
        kinds = (types.float64,) if adding else (types.float64, types.float32)
        fits = (array.ndim, array.layout) == (3, "C") and array.dtype in kinds
        return (types.none(array, i, j, value), lowering) if fits else None

    return intrinsic(typing)


store = _writer(adding=False)
add_to = _writer(adding=True)
