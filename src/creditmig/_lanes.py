"""Explicit vectors for numba kernels: 64 bytes of lanes that LLVM fits to the processor.

numba widens 32-bit integers and vectorises only the simplest loops. With this type a kernel says
which lanes it wants, and uses them with the ordinary operators; a number beside them is broadcast.
A comparison gives integer lanes whose sign bit is its result.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from creditmig._typing import AnyArray

WIDTH = 16  # lanes of 32 bits
_BYTES = 4 * WIDTH


def aligned(shape: tuple[int, ...], dtype: type[np.generic]) -> AnyArray:
    """Return zeros that start on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, dtype=np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int | None = None) -> None:
        self.dtype, self.count = dtype, count or 8 * _BYTES // dtype.bitwidth
        super().__init__(name=f"Lanes({dtype} x {self.count})")


def _model(manager: Any, lanes: LanesType) -> Any:
    vector = ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), lanes.count)
    return models.PrimitiveModel(manager, lanes, vector)


register_model(LanesType)(_model)


def _primitive(rule: Callable[..., Any]) -> Any:
    """Make an intrinsic of a rule from argument types to (result type, emitter)."""

    def define(*given: Any) -> Any:
        result, emit = rule(*given)
        return result(*given), lambda context, builder, _, values: emit(context, builder, *values)

    # numba reads the arity from the function's signature.
    by_arity = {
        1: lambda typing, a: define(a),
        2: lambda typing, a, b: define(a, b),
        3: lambda typing, a, b, c: define(a, b, c),
    }
    definition = by_arity[rule.__code__.co_argcount]
    definition.__name__, definition.__doc__ = rule.__name__, rule.__doc__
    return intrinsic(definition)


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, lanes: LanesType) -> Any:
    if isinstance(given, LanesType):
        return value
    vector = context.get_value_type(lanes)
    number = context.cast(builder, value, given, lanes.dtype)
    first = builder.insert_element(vector(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes.count)(None))


def _llvm(builder: Any, name: str, *arguments: Any) -> Any:
    vector = arguments[0].type
    signature = ir.FunctionType(vector, [vector] * len(arguments))
    name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _negative(builder: Any, lanes: Any) -> Any:
    integers = ir.VectorType(ir.IntType(32), lanes.type.count)
    return builder.icmp_signed("<", builder.bitcast(lanes, integers), integers(None))


def _define(operation: Any, emit: Callable[..., Any], result: Any = None) -> None:
    def typer(a: Any, b: Any) -> Any:
        lanes = {side for side in (a, b) if isinstance(side, LanesType)}
        if len(lanes) == 1 and all(isinstance(side, LanesType | types.Number) for side in (a, b)):
            (only,) = lanes
            return only if result is None else LanesType(result, only.count)
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = next(side for side in signature.args if isinstance(side, LanesType))
        pairs = zip(values, signature.args, strict=True)
        a, b = (_as_lanes(context, builder, value, given, lanes) for value, given in pairs)
        return emit(builder, lanes.dtype, a, b)

    type_callable(operation)(lambda context: typer)
    for sides in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(operation, *sides)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
        return getattr(builder, ("f" if isinstance(dtype, types.Float) else "") + name)(a, b)

    return emit


def _bitwise(name: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
        bits = ir.VectorType(ir.IntType(dtype.bitwidth), a.type.count)
        result = getattr(builder, name)(builder.bitcast(a, bits), builder.bitcast(b, bits))
        return builder.bitcast(result, a.type)

    return emit


def _comparison(sign: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
        compare = builder.fcmp_ordered if isinstance(dtype, types.Float) else builder.icmp_signed
        return builder.sext(compare(sign, a, b), ir.VectorType(ir.IntType(32), a.type.count))

    return emit


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), _arithmetic(_name))
for _name in ("and_", "or_", "xor"):
    _define(getattr(operator, _name), _bitwise(_name))
_define(operator.truediv, _arithmetic("div"))
_define(operator.lshift, _bitwise("shl"))
_define(operator.rshift, _bitwise("lshr"))
_define(operator.lt, _comparison("<"), types.int32)
_define(operator.gt, _comparison(">"), types.int32)
_define(operator.eq, _comparison("=="), types.int32)


@_primitive
def pointer(array: Any) -> Any:
    """The address of an array's first element. Indexing it costs no check for a negative index."""
    return types.CPointer(array.dtype), lambda c, b, a: c.make_array(array)(c, b, a).data


@_primitive
def offset(address: Any, index: Any) -> Any:
    """The address `index` elements on."""
    return address, lambda c, b, p, k: b.gep(p, [c.cast(b, k, index, types.intp)])


def _address(context: Any, builder: Any, address: Any, index: Any, lanes: LanesType) -> Any:
    vector = context.get_value_type(lanes)
    return builder.bitcast(builder.gep(address, [index]), vector.as_pointer())


def _loading(lanes: LanesType) -> Any:
    return lanes, lambda c, b, p, k: b.load(_address(c, b, p, k, lanes), align=4)


@_primitive
def load(address: Any, index: Any) -> Any:
    return _loading(LanesType(address.dtype))


@_primitive
def load_eight(address: Any, index: Any) -> Any:
    return _loading(LanesType(address.dtype, 8))


@_primitive
def store(address: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, p: Any, k: Any, value: Any) -> Any:
        builder.store(value, _address(context, builder, p, k, lanes), align=4)
        return context.get_dummy_value()

    return types.none, emit


@_primitive
def add_to(address: Any, numbers: Any) -> Any:
    """Add a tuple of numbers to as many neighbours in memory, at once."""

    def emit(context: Any, builder: Any, p: Any, values: Any) -> Any:
        vector = context.get_value_type(LanesType(address.dtype, len(numbers)))
        terms, at = vector(ir.Undefined), builder.bitcast(p, vector.as_pointer())
        for k, value in enumerate(cgutils.unpack_tuple(builder, values)):
            terms = builder.insert_element(terms, value, ir.IntType(32)(k))
        builder.store(builder.fadd(builder.load(at, align=8), terms), at, align=8)
        return context.get_dummy_value()

    return types.none, emit


@_primitive
def to_integer(lanes: Any) -> Any:
    """Cut floats to 32-bit integers."""
    result = LanesType(types.int32, lanes.count)
    return result, lambda c, b, x: b.fptosi(x, c.get_value_type(result))


@_primitive
def spread(number: Any, dtype: Any) -> Any:
    """Lanes that all hold `number`."""
    lanes = LanesType(dtype.dtype)
    return lanes, lambda c, b, x, _: _as_lanes(c, b, x, number, lanes)


@_primitive
def cast_bits(lanes: Any, dtype: Any) -> Any:
    """The same bits as lanes of another type."""
    result = LanesType(dtype.dtype)
    return result, lambda c, b, x, _: b.bitcast(x, c.get_value_type(result))


@_primitive
def low_halves(first: Any, second: Any) -> Any:
    """The low 32 bits of two sets of 64-bit lanes, taken in turn."""
    result = LanesType(types.int32)

    def emit(context: Any, builder: Any, a: Any, b: Any) -> Any:
        vector = context.get_value_type(result)
        order = vector([k & ~1 | WIDTH * (k & 1) for k in range(WIDTH)])
        return builder.shuffle_vector(builder.bitcast(a, vector), builder.bitcast(b, vector), order)

    return result, emit


@_primitive
def to_float(lanes: Any) -> Any:
    result = LanesType(types.float32)
    return result, lambda c, b, x: b.sitofp(x, c.get_value_type(result))


@_primitive
def sqrt(lanes: Any) -> Any:
    return lanes, lambda c, b, x: _llvm(b, "sqrt", x)


@_primitive
def multiply_add(x: Any, y: Any, z: Any) -> Any:
    """x y + z, fused where the processor can. Not for numbers that must match across machines."""
    lanes = next(side for side in (x, y, z) if isinstance(side, LanesType))

    def emit(context: Any, builder: Any, *values: Any) -> Any:
        pairs = zip(values, (x, y, z), strict=True)
        return _llvm(builder, "fmuladd", *(_as_lanes(context, builder, *p, lanes) for p in pairs))

    return lanes, emit


def polynomial(coefficients: Sequence[float]) -> Any:
    """Make a function of lanes from coefficients, lowest power first.

    Estrin's scheme takes terms in pairs, so that few of its steps wait for one another.
    """

    def evaluate(lanes: Any) -> Any:
        def emit(context: Any, builder: Any, power: Any) -> Any:
            terms = [power.type([float(c)] * lanes.count) for c in coefficients]
            while len(terms) > 1:
                pairs = zip(terms[::2], terms[1::2], strict=False)
                sums = [_llvm(builder, "fmuladd", power, high, low) for low, high in pairs]
                terms, power = sums + terms[2 * len(sums) :], builder.fmul(power, power)
            return terms[0]

        return lanes, emit

    return _primitive(evaluate)


@_primitive
def where(signs: Any, if_set: Any, otherwise: Any) -> Any:
    """Choose lane by lane, on the sign bit of `signs`. Two plain numbers give float32 lanes."""
    sides = (if_set, otherwise, LanesType(types.float32))
    lanes = next(side for side in sides if isinstance(side, LanesType))

    def emit(context: Any, builder: Any, mask: Any, a: Any, b: Any) -> Any:
        a = _as_lanes(context, builder, a, if_set, lanes)
        b = _as_lanes(context, builder, b, otherwise, lanes)
        return builder.select(_negative(builder, mask), a, b)

    return lanes, emit


@_primitive
def sign_bits(lanes: Any) -> Any:
    """An integer whose bit k is the sign bit of lane k."""

    def emit(context: Any, builder: Any, x: Any) -> Any:
        # Eight lanes at a time is one instruction on AVX2; sixteen would be seven.
        word = ir.IntType(64)(0)
        for start in range(0, lanes.count, 8):
            eight = ir.VectorType(ir.IntType(32), 8)(list(range(start, start + 8)))
            signs = _negative(builder, builder.shuffle_vector(x, x, eight))
            bits = builder.zext(builder.bitcast(signs, ir.IntType(8)), word.type)
            word = builder.or_(word, builder.shl(bits, word.type(start)))
        return word

    return types.int64, emit


@_primitive
def keep_apart(marker: Any) -> Any:
    """Stop LLVM from inlining the function that calls this, and from unrolling its loop."""

    def emit(context: Any, builder: Any, _: Any) -> Any:
        builder.function.attributes.add("noinline")
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none, emit


@_primitive
def count_bits(word: Any) -> Any:
    return word, lambda c, b, x: b.ctpop(x)


@_primitive
def lowest_bit(word: Any) -> Any:
    """The position of the lowest set bit, or the word's width if it is zero."""
    return word, lambda c, b, x: b.cttz(x, ir.IntType(1)(0))
