"""The compiled steps of the recursion, on the numbers of `long_numbers`."""

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.jit import inlined, kernel
from sfsun.core.lanes import LANES, STRIDE, load, scratch, splat
from sfsun.core.long_numbers import (
    NUMBER,
    PARTS,
    ROUNDING,
    add_complex_times,
    add_product,
    add_real_times,
    empty_sum,
    exactly,
    finished,
    negated,
    read,
    sum_from,
    write,
)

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
