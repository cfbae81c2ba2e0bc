"""Complex numbers of 32 digits for kernels, eight at a time, each with a sample of its own rounding error.

A real part is the unevaluated sum of two doubles, `high + low`. Knuth's two-sum and a fused multiply-add give the exact
errors of a sum and of a product, and those go into `low`.

Beside the value runs its noise. Every finished sum adds to it the size of the terms, with a random phase, and from then
on it goes through the same linear maps as the value. So it grows and cancels as the real rounding errors do.

An array of such numbers has the shape (..., PARTS, LANES).
"""

import math
from typing import TypeAlias

import numpy as np
from numba.extending import register_jitable

from sfsun.core.arguments import Array
from sfsun.core.lanes import LANES, Lanes, absolute, fused, load, splat, store

# real high, real low, imaginary high, imaginary low, real noise, imaginary noise
Number: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]
Sum: TypeAlias = tuple[Number, Lanes]  # with the sum of the sizes of its terms

PARTS = 6
NUMBER = PARTS * LANES  # doubles in eight numbers
ROUNDING = 2.0**-104  # the unit of the noise

_SAFETY = 1e4  # a complex sample falls so far below its usual size once in 10⁸ times
_ROOT_BITS = 112
_PHASE_COUNT = 4093  # a prime, so that no stride of a kernel meets the same phases again soon
_ANGLES = 2 * np.pi * np.random.default_rng(0).random(_PHASE_COUNT + LANES)
_COSINES, _SINES = np.cos(_ANGLES), np.sin(_ANGLES)

_helper = register_jitable(forceinline=True)


def signed_root(top: int, bottom: int) -> tuple[float, float]:
    """√|top / bottom| with the sign of `top`, as (high, low)."""
    bits = _ROOT_BITS + max(bottom.bit_length() - top.bit_length(), 0) // 2
    root = math.isqrt((abs(top) << 2 * bits) // bottom)
    if top < 0:
        root = -root
    high = float(root)
    return math.ldexp(high, -bits), math.ldexp(root - int(high), -bits)


def shape_for(*axes: int) -> tuple[int, ...]:
    """The shape of an array whose last axis runs along the lanes."""
    return (*axes[:-1], -(-axes[-1] // LANES), PARTS, LANES)


def as_doubles(numbers: Array, length: int) -> tuple[Array, Array]:
    """The values, and estimates of their errors before they are rounded, with a last axis of this length."""
    values = np.empty((*numbers.shape[:-2], LANES), np.complex128)
    values.real, values.imag = numbers[..., 0, :], numbers[..., 2, :]
    errors = np.hypot(numbers[..., 4, :], numbers[..., 5, :])
    errors *= _SAFETY * ROUNDING
    flat = (*numbers.shape[:-3], -1)
    return values.reshape(flat)[..., :length], errors.reshape(flat)[..., :length]


@_helper
def read(numbers: Array, place: int) -> Number:
    at = place * NUMBER
    return (
        load(numbers, at),
        load(numbers, at + LANES),
        load(numbers, at + 2 * LANES),
        load(numbers, at + 3 * LANES),
        load(numbers, at + 4 * LANES),
        load(numbers, at + 5 * LANES),
    )


@_helper
def write(numbers: Array, place: int, x: Number) -> None:
    at = place * NUMBER
    store(numbers, at, x[0])
    store(numbers, at + LANES, x[1])
    store(numbers, at + 2 * LANES, x[2])
    store(numbers, at + 3 * LANES, x[3])
    store(numbers, at + 4 * LANES, x[4])
    store(numbers, at + 5 * LANES, x[5])


@_helper
def exactly(re: Lanes, im: Lanes) -> Number:
    zero = splat(0.0)
    return re, zero, im, zero, zero, zero


@_helper
def sum_from(x: Number) -> Sum:
    return x, absolute(x[0]) + absolute(x[2])


@_helper
def empty_sum() -> Sum:
    return exactly(splat(0.0), splat(0.0)), splat(0.0)


@_helper
def negated(x: Number) -> Number:
    zero = splat(0.0)
    return zero - x[0], zero - x[1], zero - x[2], zero - x[3], zero - x[4], zero - x[5]


@_helper
def _times_i(x: Number) -> Number:
    zero = splat(0.0)
    return zero - x[2], zero - x[3], x[0], x[1], zero - x[5], x[4]


@_helper
def _two_sum(a: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
    """The rounded sum, and exactly what it lacks."""
    rounded = a + b
    from_b = rounded - a
    return rounded, (a - (rounded - from_b)) + (b - from_b)


@_helper
def _add_real(
    high: Lanes, low: Lanes, a_high: Lanes, a_low: Lanes, b_high: Lanes, b_low: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """(high, low) + a b, and the size of that term."""
    product = fused(a_high, b_high, splat(0.0))  # a plain product could be fused into the sum, and then not be rounded
    product_error = fused(a_high, b_high, splat(0.0) - product)
    high, sum_error = _two_sum(high, product)
    return high, low + (sum_error + (product_error + a_high * b_low + a_low * b_high)), absolute(product)


@_helper
def add_real_times(total: Sum, high: Lanes, low: Lanes, x: Number) -> Sum:
    """total + (high + low) x."""
    t, size = total
    re_high, re_low, re_size = _add_real(t[0], t[1], high, low, x[0], x[1])
    im_high, im_low, im_size = _add_real(t[2], t[3], high, low, x[2], x[3])
    return (re_high, re_low, im_high, im_low, t[4] + high * x[4], t[5] + high * x[5]), size + (re_size + im_size)


@_helper
def add_complex_times(total: Sum, re: Lanes, im: Lanes, x: Number) -> Sum:
    """total + (re + i im) x, for exact doubles."""
    return add_real_times(add_real_times(total, re, splat(0.0), x), im, splat(0.0), _times_i(x))


@_helper
def add_product(total: Sum, a: Number, x: Number) -> Sum:
    """total + a x, with the noise of both."""
    t, size = add_real_times(add_real_times(total, a[0], a[1], x), a[2], a[3], _times_i(x))
    return (t[0], t[1], t[2], t[3], t[4] + a[4] * x[0] - a[5] * x[2], t[5] + a[4] * x[2] + a[5] * x[0]), size


@_helper
def finished(total: Sum, seed: int) -> Number:
    """The sum as a number. Sums whose errors are independent must have different seeds."""
    t, size = total
    re_high, re_low = _two_sum(t[0], t[1])
    im_high, im_low = _two_sum(t[2], t[3])
    at = np.int64(np.uint64(seed * LANES) % np.uint64(_PHASE_COUNT))
    return re_high, re_low, im_high, im_low, t[4] + size * load(_COSINES, at), t[5] + size * load(_SINES, at)
