"""Vectors of eight doubles for kernels, with +, − and *.

Our inner loops are too short for LLVM's loop vectoriser, so kernels name their vectors. LLVM maps one to whatever
registers the processor has. `load` and `store` address a C-contiguous float64 array by flat position, unchecked.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel.manager import DataModelManager
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.extending import intrinsic, models, overload, register_model

from sfsun.core.arguments import Array
from sfsun.core.kernels import inlined

Lanes: TypeAlias = Any  # a vector, which exists only in compiled code
_Intrinsic: TypeAlias = tuple[Signature, Callable[..., ir.Value]] | None  # a typing, and what emits the code

LANES = 8
STRIDE = 2 * LANES  # doubles per complex vector: real parts, then imaginary parts
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, numba_type: types.Type) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _is_doubles(array: types.Type) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


@intrinsic
def load(typing: TypingContext, array: types.Type, position: types.Type) -> _Intrinsic:
    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
        return builder.load(_address(context, builder, signature, args), align=8)

    return (_lanes(array, types.intp), emit) if _is_doubles(array) else None


@intrinsic
def store(typing: TypingContext, array: types.Type, position: types.Type, vector: types.Type) -> _Intrinsic:
    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
        builder.store(args[2], _address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return (types.void(array, types.intp, _lanes), emit) if _is_doubles(array) else None


@intrinsic
def prefetch(typing: TypingContext, array: types.Type, position: types.Type) -> _Intrinsic:
    """A hint that this place will soon be used. It may lie outside the array."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
        address = builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t)
        hints = [ir.IntType(32)(hint) for hint in (0, 2, 1)]  # to read, into the second cache, as data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(hint.type for hint in hints)])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind), [address, *hints])
        return context.get_dummy_value()

    return (types.void(array, types.intp), emit) if _is_doubles(array) else None


@intrinsic
def splat(typing: TypingContext, value: types.Type) -> _Intrinsic:
    """The same number in every lane."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
        first = builder.insert_element(_VECTOR(ir.Undefined), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _lanes(types.float64), emit


@intrinsic
def total(typing: TypingContext, vector: types.Type) -> _Intrinsic:
    """The sum of the lanes."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
        terms = [builder.extract_element(args[0], ir.IntType(32)(lane)) for lane in range(LANES)]
        while len(terms) > 1:
            terms = [builder.fadd(a, b) for a, b in zip(terms, terms[len(terms) // 2 :])]
        return terms[0]

    return types.float64(_lanes), emit


@intrinsic
def times_i(typing: TypingContext, vector: types.Type) -> _Intrinsic:
    """i times the four complex numbers of a vector, whose real and imaginary parts take turns as in NumPy."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
        partners = ir.VectorType(ir.IntType(32), LANES)([lane ^ 1 for lane in range(LANES)])
        signs = _VECTOR([-1.0, 1.0] * (LANES // 2))
        return builder.fmul(builder.shuffle_vector(args[0], args[0], partners), signs)

    return _lanes(_lanes), emit


def _call(builder: ir.IRBuilder, name: str, args: Sequence[ir.Value]) -> ir.Value:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(args))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), args)


@intrinsic
def fused(typing: TypingContext, a: types.Type, b: types.Type, c: types.Type) -> _Intrinsic:
    """a b + c, rounded once, on any processor."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
        return _call(builder, "fma", args)

    return _lanes(_lanes, _lanes, _lanes), emit


@intrinsic
def absolute(typing: TypingContext, vector: types.Type) -> _Intrinsic:
    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
        return _call(builder, "fabs", args)

    return _lanes(_lanes), emit


def _define(symbol: Callable[..., object], instruction: str) -> None:
    @intrinsic
    def lanewise(typing: TypingContext, a: types.Type, b: types.Type) -> _Intrinsic:
        def emit(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
        ) -> ir.Value:
            return getattr(builder, instruction)(*args, flags=("contract",))

        return _lanes(_lanes, _lanes), emit

    def implementation(a, b):  # type: ignore[no-untyped-def]  # Numba wants the lambda's exact signature
        return (lambda a, b: lanewise(a, b)) if a == b == _lanes else None

    overload(symbol)(implementation)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@inlined
def times(a_re: Lanes, a_im: Lanes, b_re: Lanes, b_im: Lanes) -> tuple[Lanes, Lanes]:
    """The complex product, lane by lane."""
    return a_re * b_re - a_im * b_im, a_re * b_im + a_im * b_re


@inlined
def scratch(size: int) -> Array:
    """Zeroed doubles that start on a cache line, so that no vector straddles two."""
    room = np.zeros(size + LANES)
    skip = (LANES - np.int64(room.ctypes.data) // 8 % LANES) % LANES
    return room[skip : skip + size]
