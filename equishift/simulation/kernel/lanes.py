"""A Numba type that holds one number for each of `WIDTH` trials, with NumPy-like arithmetic.

It is an LLVM vector, which the compiler splits into whatever registers the machine has (AVX-512, AVX2,
NEON). Code written with it is SIMD by construction, where a loop would depend on the auto-vectoriser.
A scalar beside lanes is converted to their element type, so single precision stays single.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from equishift.arrays import Array
from equishift.jit import Function, compiled

WIDTH = 32

HAS_WIDE_REGISTERS = "+avx512f" in (config.CPU_FEATURES or get_host_cpu_features())
"""Whether the processor holds eight sets of lanes at once. Others hold two."""

Lanes: TypeAlias = Any
"""`WIDTH` doubles, singles, unsigned integers or truth values. They exist only in compiled code."""

_Emit = Callable[..., Any]
_CACHE_LINE = 64

# Kernels cannot allocate, and so need not count references to their arrays.
_KERNEL = {"_nrt": False, "no_cfunc_wrapper": True}
_PART = _KERNEL | {"cache": False, "no_cpython_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    return compiled(**_KERNEL)(function)


def routine(function: Function) -> Function:
    """Compile a large or seldom used part of a kernel."""
    return compiled(**_PART)(function)


def inlined(function: Function) -> Function:
    """Compile a part of a kernel that is merged into its callers, so that lanes stay in registers."""
    return compiled(forceinline=True, **_PART)(function)


def spliced(function: Function) -> Function:
    """Paste a large part into its one caller, so that it is not first compiled on its own as well."""
    return compiled(inline="always", **_PART)(function)


def lane_rows(rows: int) -> Array:
    """Return zeros of shape (rows, WIDTH), aligned so that no load straddles two cache lines."""
    memory = np.zeros(rows * WIDTH + _CACHE_LINE)
    offset = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    return memory[offset : offset + rows * WIDTH].reshape(rows, WIDTH)


def whole_blocks(trials: int) -> int:
    """Return `trials` rounded up to a multiple of `WIDTH`."""
    return -(-trials // WIDTH) * WIDTH


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Lanes({element})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager[lanes.element].get_value_type(), WIDTH))


_MASK = LanesType(types.boolean)


def _common(*operands: Any) -> Any:
    return next((operand for operand in operands if isinstance(operand, LanesType)), None)


def _spread(context: Any, builder: Any, value: Any, given: Any, wanted: LanesType) -> Any:
    """Return `value` as lanes of the type `wanted`, repeating it if it is a scalar."""
    if isinstance(given, LanesType):
        assert given == wanted, f"{given} and {wanted} do not mix"
        return value
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    first = builder.insert_element(
        empty, context.cast(builder, value, given, wanted.element), cgutils.int32_t(0)
    )
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(cgutils.int32_t, WIDTH), None))


def _call(builder: Any, name: str, operands: Sequence[Any]) -> Any:
    vector = operands[0].type
    signature = ir.FunctionType(vector, [vector] * len(operands))
    full_name = f"llvm.{name}.v{WIDTH}{vector.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, full_name), operands)


def _define_binary(function: Any, real: _Emit | None, whole: _Emit | None, result: Any = None) -> None:
    """Give `function` a meaning for lanes of real and of whole numbers."""
    type_callable(function)(lambda _: lambda a, b: _common(a, b) and (result or _common(a, b)))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _common(*signature.args)
        emit = real if isinstance(lanes.element, types.Float) else whole
        assert emit, f"{function} is not defined for {lanes}"
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *pair, lanes) for pair in pairs))

    for pair in (LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType):
        lower_builtin(function, *pair)(lower)


def _define_unary(function: Any, emit: _Emit) -> None:
    type_callable(function)(lambda _: lambda a: _common(a))
    lower_builtin(function, LanesType)(lambda _, builder, signature, values: emit(builder, *values))


def _fusable(name: str) -> _Emit:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _comparison(symbol: str) -> _Emit:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _unless(symbol: str) -> _Emit:
    """Pick the first operand unless the second compares so with it: a NaN in the first is kept."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, b, a), b, a)


def _define_operators() -> None:
    build = ir.IRBuilder
    for name, real, whole in (
        ("add", _fusable("fadd"), build.add),
        ("sub", _fusable("fsub"), build.sub),
        ("mul", _fusable("fmul"), build.mul),
        ("truediv", build.fdiv, None),
        ("and", None, build.and_),
        ("or", None, build.or_),
        ("xor", None, build.xor),
        ("lshift", None, build.shl),
        ("rshift", None, build.lshr),
    ):
        for form in f"__{name}__", f"__i{name}__":
            _define_binary(getattr(operator, form), real, whole)
    for name, symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        _define_binary(getattr(operator, name), _comparison(symbol), None, _MASK)
    _define_binary(np.maximum, _unless(">"), None)
    _define_binary(np.minimum, _unless("<"), None)
    _define_unary(operator.neg, build.fneg)
    _define_unary(operator.invert, build.not_)
    _define_unary(abs, lambda builder, a: _call(builder, "fabs", [a]))
    _define_unary(np.sqrt, lambda builder, a: _call(builder, "sqrt", [a]))
    _define_unary(np.rint, lambda builder, a: _call(builder, "rint", [a]))


_define_operators()
_primitive: Callable[[_Emit], _Emit] = intrinsic


def _address(context: Any, builder: Any, array_type: Any, array: Any, indices: Sequence[Any]) -> Any:
    assert array_type.layout == "C", "lanes must be contiguous"
    view = context.make_array(array_type)(context, builder, array)
    first = cgutils.get_item_pointer(context, builder, array_type, view, indices)
    return builder.bitcast(first, context.get_value_type(LanesType(array_type.dtype)).as_pointer())


@_primitive
def load_from(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Return array[row, column : column + WIDTH]."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values[0], values[1:]), align=4)

    return LanesType(array.dtype)(array, types.intp, types.intp), emit


@_primitive
def store_at(_: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """Set array[row, column : column + WIDTH] to lanes, or to a scalar."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        lanes = _spread(context, builder, values[3], value, LanesType(array.dtype))
        builder.store(lanes, _address(context, builder, array, values[0], values[1:3]), align=4)

    return types.void(array, types.intp, types.intp, value), emit


@_primitive
def load(_: Any, array: Any, row: Any) -> Any:
    """Return a row of an array of shape (rows, WIDTH)."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_row_address(context, builder, array, *values), align=4)

    return LanesType(array.dtype)(array, types.intp), emit


@_primitive
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Set a row of an array of shape (rows, WIDTH) to lanes, or to a scalar."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        lanes = _spread(context, builder, values[2], value, LanesType(array.dtype))
        builder.store(lanes, _row_address(context, builder, array, *values[:2]), align=4)

    return types.void(array, types.intp, value), emit


def _row_address(context: Any, builder: Any, array_type: Any, array: Any, row: Any) -> Any:
    return builder.gep(_address(context, builder, array_type, array, [row.type(0)] * 2), [row])


@_primitive
def full(_: Any, value: Any) -> Any:
    """Return doubles that all equal `value`."""
    lanes = LanesType(types.float64)
    return lanes(value), lambda context, builder, _, values: _spread(
        context, builder, values[0], value, lanes
    )


@_primitive
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Return `chosen` in the lanes where `mask` holds, and `otherwise` in the rest."""
    lanes = _common(chosen, otherwise) or LanesType(types.float64)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_spread(context, builder, *pair, lanes) for pair in pairs))

    return lanes(mask, chosen, otherwise), emit


@_primitive
def as_bits(_: Any, mask: Any) -> Any:
    """Return a whole number with a bit for each lane, which is 0 if `mask` holds in none."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(mask), emit


@_primitive
def convert(_: Any, value: Any, dtype: Any) -> Any:
    """Return the same numbers as np.float32 or np.float64. Integers are read as signed."""
    lanes = LanesType(dtype.instance_type)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        resize = builder.fpext if lanes.element.bitwidth > value.element.bitwidth else builder.fptrunc
        cast = builder.sitofp if isinstance(value.element, types.Integer) else resize
        return cast(values[0], context.get_value_type(lanes))

    return lanes(value, dtype), emit


@_primitive
def view(_: Any, value: Any, dtype: Any) -> Any:
    """Return the same bits as another type of the same size."""
    lanes = LanesType(dtype.instance_type)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(lanes))

    return lanes(value, dtype), emit


@_primitive
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """Return Σ cₖxᵏ for a tuple of coefficients, by Horner's rule."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        scalars = cgutils.unpack_tuple(builder, values[1])
        total, *others = (_spread(context, builder, each, coefficients.dtype, x) for each in scalars[::-1])
        for coefficient in others:
            total = _call(builder, "fmuladd", [total, values[0], coefficient])
        return total

    return x(x, coefficients), emit
