"""A value for kernels that holds LANES complex numbers, and fills the processor's widest registers.

Left to itself, LLVM pulls real and imaginary parts apart and back together, at three times the cost. Lanes add,
subtract and multiply, and a number goes on their right. No index is checked.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 4  # complex numbers in a cache line
_PARTS = range(2 * LANES)
_VECTOR, _ONE = ir.VectorType(ir.DoubleType(), 2 * LANES), ir.VectorType(ir.DoubleType(), 2)
_ROW = types.Array(types.complex128, 1, "C")


class _LanesType(types.Type):
    """A class of its own, for numba to dispatch on."""


_LANES = _LanesType("lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _pick(builder: Any, values: Any, parts: Sequence[int], others: Any = None) -> Any:
    return builder.shuffle_vector(values, others or values, ir.VectorType(ir.IntType(32), len(parts))(list(parts)))


def _signed(builder: Any, values: Any, signs: list[float]) -> Any:
    return builder.fmul(values, _VECTOR(signs * (2 * LANES // len(signs))))


def _repeated(builder: Any, number: Any) -> Any:
    return _pick(builder, builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0)), [0] * 2 * LANES)


def _product(builder: Any, values: Any, real: Any, imag: Any) -> Any:
    crossed = builder.fmul(_pick(builder, values, [i ^ 1 for i in _PARTS]), _signed(builder, imag, [-1.0, 1.0]))
    return builder.fadd(builder.fmul(values, real), crossed)


def _define(operation: Any, right: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    type_callable(operation)(lambda _: lambda x, y: _LANES if (x, y) == (_LANES, right) else None)
    lower_builtin(operation, _LANES, right)(lambda _, builder, __, values: emit(builder, *values))


_define(operator.add, _LANES, lambda builder, x, y: builder.fadd(x, y))
_define(
    operator.add,
    types.float64,
    lambda builder, x, y: builder.fadd(x, _signed(builder, _repeated(builder, y), [1.0, 0.0])),
)
_define(operator.sub, _LANES, lambda builder, x, y: builder.fsub(x, y))
_define(operator.mul, types.float64, lambda builder, x, y: builder.fmul(x, _repeated(builder, y)))
_define(
    operator.mul,
    types.complex128,
    lambda builder, x, y: _product(builder, x, *(_repeated(builder, builder.extract_value(y, n)) for n in (0, 1))),
)
_define(
    operator.mul,
    _LANES,
    lambda builder, x, y: _product(builder, x, *(_pick(builder, y, [i & ~1 | n for i in _PARTS]) for n in (0, 1))),
)


def _rearrangement(parts: Sequence[int], signs: list[float]) -> Any:
    def typed(_: Any, values: Any) -> Any:
        return _LANES(_LANES), lambda _, builder, __, given: _signed(builder, _pick(builder, given[0], parts), signs)

    return intrinsic(typed)


times_i = _rearrangement([i ^ 1 for i in _PARTS], [-1.0, 1.0])
conjugate = _rearrangement(_PARTS, [1.0, -1.0])
mirrored = _rearrangement([i ^ (2 * LANES - 2) for i in _PARTS], [1.0, -1.0])  # last to first, and conjugated


@intrinsic
def across(_: Any, values: Any) -> Any:
    """The Fourier transform of the four lanes: ``out[q] = sum(values[l] * i**(l*q))``."""

    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        halves = _signed(builder, given[0], [1.0] * LANES + [-1.0] * LANES)
        pairs = builder.fadd(_pick(builder, given[0], [i ^ LANES for i in _PARTS]), halves)
        odd = _signed(builder, _pick(builder, pairs, [2, 3, 7, 6] * 2), [1.0, 1.0, -1.0, 1.0, -1.0, -1.0, 1.0, -1.0])
        return builder.fadd(_pick(builder, pairs, [0, 1, 4, 5] * 2), odd)

    return _LANES(_LANES), emit


def _address(context: Any, builder: Any, row: Any, index: Any, kind: Any) -> Any:
    data = context.make_array(_ROW)(context, builder, row).data
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


def _addresses(context: Any, builder: Any, row: Any, start: Any, stride: Any) -> list[Any]:
    indices = (builder.add(start, builder.mul(stride, stride.type(lane))) for lane in range(LANES))
    return [_address(context, builder, row, index, _ONE) for index in indices]


@intrinsic
def load(_: Any, row: Any, start: Any) -> Any:
    """``row[start : start + LANES]``."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, given[0], given[1], _VECTOR), align=8)

    return _LANES(_ROW, types.intp), emit


@intrinsic
def store(_: Any, row: Any, start: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        builder.store(given[2], _address(context, builder, given[0], given[1], _VECTOR), align=8)

    return types.none(_ROW, types.intp, _LANES), emit


@intrinsic
def gather(_: Any, row: Any, start: Any, stride: Any) -> Any:
    """``row[start::stride][:LANES]``."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        a, b, c, d = (builder.load(address, align=8) for address in _addresses(context, builder, *given))
        return _pick(builder, _pick(builder, a, range(LANES), b), _PARTS, _pick(builder, c, range(LANES), d))

    return _LANES(_ROW, types.intp, types.intp), emit


@intrinsic
def scatter(_: Any, row: Any, start: Any, stride: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        for lane, address in enumerate(_addresses(context, builder, *given[:3])):
            builder.store(_pick(builder, given[3], [2 * lane, 2 * lane + 1]), address, align=8)

    return types.none(_ROW, types.intp, types.intp, _LANES), emit
