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
from sfsun.core.kernels import inlined, kernel
from sfsun.core.lanes import LANES, STRIDE, Lanes, absolute, fused, load, scratch, splat, store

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


# The compiled steps of the recursion, on those numbers.

Terms = tuple[Array, ...]  # `steps.Step` as a plain tuple


@kernel
def add_box(start: int, stop: int, rows: Terms, columns: Terms, matrices: Array, old: Array, new: Array) -> None:
    """new[a, b] = Σ G[a, (p, i)] G[b, (q, j)] old[p, q] U[i, j]. A job is eight rows a of one matrix."""
    row_starts, row_parents, row_sites, row_values = rows
    column_starts, column_parents, column_sites, column_values = columns
    _, outputs, inputs = matrices.shape
    parents, groups = old.shape[1:3]  # a group is eight columns
    height, panels = new.shape[1], -(-new.shape[1] // LANES)
    by_site, sites, one = scratch(outputs * NUMBER), np.empty(outputs, np.int64), scratch(NUMBER)
    halfway, flat = scratch(groups * LANES * inputs * NUMBER), new.reshape(-1)
    for job in range(start, stop):
        m, first = job // panels, job % panels * LANES
        lanes, seed = min(LANES, height - first), job * 7919 + parents

        # halfway[q, j] = Σ_i U[i, j] Σ_p G[a, (p, i)] old[p, q], found for eight q at once and stored with a lane for a
        for group in range(groups):
            for lane in range(lanes):
                term, last, count = row_starts[first + lane], row_starts[first + lane + 1], 0
                while term < last:
                    sites[count], total = row_sites[term], empty_sum()
                    while term < last and row_sites[term] == sites[count]:
                        parent = read(old, (m * parents + row_parents[term]) * groups + group)
                        total = add_real_times(total, splat(row_values[term, 0]), splat(row_values[term, 1]), parent)
                        term += 1
                    write(by_site, count, finished(total, seed := seed + 1))
                    count += 1
                for j in range(inputs):
                    total = empty_sum()
                    for k in range(count):
                        entry = matrices[m, sites[k], j]
                        total = add_complex_times(total, splat(entry.real), splat(entry.imag), read(by_site, k))
                    write(one, 0, finished(total, seed := seed + 1))
                    _scatter(one, LANES, halfway, (group * LANES * inputs + j) * NUMBER + lane, inputs * NUMBER)

        for b in range(len(column_starts) - 1):
            total = empty_sum()
            for term in range(column_starts[b], column_starts[b + 1]):
                parent = read(halfway, column_parents[term] * inputs + column_sites[term])
                total = add_real_times(total, splat(column_values[term, 0]), splat(column_values[term, 1]), parent)
            write(one, 0, finished(total, seed := seed + 1))
            place = (m * height + first) * new.shape[2] + b // LANES
            _scatter(one, lanes, flat, place * NUMBER + b % LANES, new.shape[2] * NUMBER)


@inlined
def _scatter(number: Array, lanes: int, out: Array, at: int, stride: int) -> None:
    """Write each lane of a number to a place of its own, `stride` doubles after the one before."""
    for lane in range(lanes):
        for part in range(PARTS):
            out[np.uint64(at + lane * stride + part * LANES)] = number[np.uint64(part * LANES + lane)]


@kernel
def multiply_by_row(
    start: int, stop: int, monomials: Array, places: Array, caps: Array, row: Array, old: Array, new: Array
) -> None:
    """Multiply a polynomial by Σ_j row[j] y_j, where each lane has its own row.

    A monomial's code has the powers as digits, each up to its cap. `places[code]` is its place among those of its
    degree, and `monomials` are the codes of `new`.
    """
    strides = np.cumprod(caps + 1) // (caps + 1)
    powers, present = np.zeros(len(caps), np.int64), np.empty(len(caps), np.int64)
    previous = 0
    for place in range(start, stop):
        # Codes rise in small steps, so only the first few digits change.
        carry, j = monomials[place] - previous, 0
        while carry:
            carry, powers[j] = divmod(powers[j] + carry, caps[j] + 1)
            j += 1
        code = previous = monomials[place]
        count = 0
        for j in range(len(caps)):  # without a branch, which could not be predicted
            present[count] = j
            count += powers[j] > 0
        total = empty_sum()
        for k in range(count):
            j = present[k]
            parent = read(old, places[code - strides[j]])
            total = add_complex_times(total, load(row, j * STRIDE), load(row, j * STRIDE + LANES), parent)
        write(new, place, finished(total, code))


@kernel
def determinants(start: int, stop: int, matrices: Array, rows: Array, columns: Array, out: Array, halt: Array) -> None:
    """out[m, r, c] = det matrices[m][rows[r], columns[c]], by Gauss's elimination. A job is eight c."""
    size, groups = rows.shape[1], out.shape[2]
    a, guess = np.empty((size, size, PARTS, LANES)), scratch(STRIDE)
    for job in range(start, stop):
        m, r, first = job // groups // len(rows), job // groups % len(rows), job % groups * LANES
        a[:] = 0
        for lane in range(LANES):
            chosen = columns[min(first + lane, len(columns) - 1)]
            for i in range(size):
                for j in range(size):
                    entry = matrices[m, rows[r, i], chosen[j]]
                    a[i, j, 0, lane], a[i, j, 2, lane] = entry.real, entry.imag
        product, seed = exactly(splat(1.0), splat(0.0)), job * 7919
        for k in range(size):
            if halt[0]:
                return
            _choose_pivots(a, k, guess)
            pivot = read(a, k * size + k)
            product = finished(add_product(empty_sum(), product, pivot), seed := seed + 1)

            # One step of Newton's method, x (2 − pivot x), doubles the digits of the guess x for 1 / pivot.
            re, im = load(guess, 0), load(guess, LANES)
            correction = add_complex_times(sum_from(exactly(splat(2.0), splat(0.0))), re, im, negated(pivot))
            inverse = finished(add_complex_times(empty_sum(), re, im, finished(correction, seed + 1)), seed + 2)
            seed += 2
            for i in range(k + 1, size):
                factor = negated(finished(add_product(empty_sum(), read(a, i * size + k), inverse), seed := seed + 1))
                for j in range(k + 1, size):
                    total = add_product(sum_from(read(a, i * size + j)), factor, read(a, k * size + j))
                    write(a, i * size + j, finished(total, seed := seed + 1))
        write(out, job, product)


@kernel
def _choose_pivots(a: Array, k: int, guess: Array) -> None:
    """In each lane, bring the largest entry of column k to row k, keeping the determinant, and guess its inverse."""
    for lane in range(LANES):
        best, largest = k, -1.0
        for i in range(k, len(a)):
            noise = abs(a[i, k, 4, lane]) + abs(a[i, k, 5, lane])
            size = abs(a[i, k, 0, lane]) + abs(a[i, k, 2, lane]) + ROUNDING * noise  # a zero may hide this much
            if size > largest:
                best, largest = i, size
        if best != k:
            for j in range(k, len(a)):
                for part in range(PARTS):
                    a[k, j, part, lane], a[best, j, part, lane] = a[best, j, part, lane], -a[k, j, part, lane]
        pivot = complex(a[k, k, 0, lane], a[k, k, 2, lane])
        inverse = 1 / pivot if pivot != 0 else 0j
        guess[lane], guess[LANES + lane] = inverse.real, inverse.imag
