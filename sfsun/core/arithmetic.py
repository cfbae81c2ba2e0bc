"""Real arithmetic in three precisions, so that one kernel serves them all.

Compiled, these functions take doubles, or numbers of 32 digits. Such a long number is the unevaluated sum of two
doubles, and travels as a complex128 whose real part is the larger. Called from Python, they take FLINT's balls.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

from numba import types
from numba.extending import intrinsic, overload, register_jitable

Real: TypeAlias = Any  # a double, a long number or a ball

LONG_ROUNDING = 2.0**-103

# Reordering these sums would cancel the very errors that they are to find.
_AS_WRITTEN = {"fastmath": False, "error_model": "numpy", "forceinline": True}
_exact = register_jitable(**_AS_WRITTEN)
_SMALL_EXPONENT, _TAYLOR_TERMS = 0.25, 22


def plus_product(a: Real, b: Real, c: Real) -> Real:
    return a + b * c


def quotient(a: Real, b: Real) -> Real:
    return a / b


def root(a: Real) -> Real:
    return a**0.5


def exp(a: Real) -> Real:
    return a.exp()


@intrinsic
def _fused(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, rounded once."""
    return types.float64(types.float64, types.float64, types.float64), lambda _, builder, __, args: builder.fma(*args)


@_exact
def _long_plus_product(a: complex, b: complex, c: complex) -> complex:
    """Knuth's two-sum gives the error of the sum, and a fused multiply-add that of the product."""
    product = b.real * c.real
    high = a.real + product
    from_product = high - a.real
    sum_error = (a.real - (high - from_product)) + (product - from_product)
    low = sum_error + a.imag + (_fused(b.real, c.real, -product) + (b.real * c.imag + b.imag * c.real))
    rounded = high + low
    return complex(rounded, low - (rounded - high))


@_exact
def _long_quotient(a: complex, b: complex) -> complex:
    first = complex(a.real / b.real)
    rest = _long_plus_product(a, -first, b)
    return _long_plus_product(first, rest, complex(1 / b.real))


@_exact
def _long_root(a: complex) -> complex:
    first = complex(math.sqrt(a.real))
    rest = _long_plus_product(a, -first, first)
    return _long_plus_product(first, rest, complex(0.5 / first.real))


@_exact
def _long_exp(a: complex) -> complex:
    """Taylor's series for a / 2^k, squared k times."""
    halvings = 0
    while _SMALL_EXPONENT < abs(a.real) < math.inf:
        a, halvings = complex(a.real / 2, a.imag / 2), halvings + 1
    value = 1 + 0j
    for n in range(_TAYLOR_TERMS if a.real else 0, 0, -1):
        value = _long_plus_product(1 + 0j, value, _long_quotient(a, complex(n)))
    for _ in range(halvings):
        value = _long_plus_product(0j, value, value)
    return value


def _compile(function: Callable[..., Real], for_doubles: Callable[..., Real], for_long: Callable[..., Real]) -> None:
    @overload(function, jit_options=_AS_WRITTEN, strict=False)
    def choose(*kinds: types.Type) -> Callable[..., Real]:
        return for_long if types.complex128 in kinds else for_doubles


_compile(plus_product, plus_product, lambda a, b, c: _long_plus_product(complex(a), complex(b), complex(c)))
_compile(quotient, quotient, lambda a, b: _long_quotient(complex(a), complex(b)))
_compile(root, lambda a: math.sqrt(a), lambda a: _long_root(a))
_compile(exp, lambda a: math.exp(a), lambda a: _long_exp(a))
