"""Straight-line programs on complex numbers: how one is written down, run on a stack, and differentiated.

Every number has a register, and arrays of registers stand in for arrays of numbers. There are two operations: a sum of
products, in which the left factors may be conjugated, and a reciprocal.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sfsun.core.arguments import Array
from sfsun.core.kernels import THREADS, Kernel, in_turn, inlined, inner_kernel, kernel, split
from sfsun.core.lanes import LANES, STRIDE, Lanes, load, scratch, splat, store, times
from sfsun.core.limits import max_memory

ZERO, ONE = 0, 1  # the registers that hold these numbers
_PLAIN, _CONJUGATED, _RECIPROCAL = 1, -1, 0  # the first two are the sign of the left factor's imaginary part

TERMS_PER_SECOND = 2e9  # for one matrix of a stack, while the registers fit in the cache
_ALWAYS_ROOM = 2**20  # bytes for each thread
_BACKWARDS = 4  # a gradient takes so many times as long


class _Layer(NamedTuple):
    """Operations of one kind that do not depend on each other. Their registers follow on from `first`."""

    kind: int
    first: int
    counts: Array  # of each one's terms
    left: Array
    right: Array


class Tape:
    """It takes down each operation that it is asked for, unless the result is known already."""

    def __init__(self) -> None:
        self.layers: list[_Layer] = []
        self.size = 2
        self.known = np.array([0, 1], np.complex128)  # the value of each register that is a constant; NaN for others
        self.places: dict[int, int] = {}  # for each input's register, its place in a row of the stacks

    def inputs(self, places: Array) -> Array:
        registers = self._new(places.size)
        self.places.update(zip(registers.tolist(), places.ravel().tolist()))
        return registers.reshape(places.shape)

    def constants(self, values: ArrayLike) -> Array:
        values = np.asarray(values, np.complex128)
        distinct, which = np.unique(values.ravel(), return_inverse=True)
        registers = self._new(len(distinct))
        self.known[registers] = distinct
        registers[distinct == 0], registers[distinct == 1] = ZERO, ONE
        return registers[which].reshape(values.shape)

    def sums(self, rows: ArrayLike, left: ArrayLike, right: ArrayLike, size: int, *, conjugate: bool = False) -> Array:
        """For each of `size` rows, Σ left · right over the terms in that row. The three arrays broadcast."""
        rows, left, right = np.broadcast_arrays(rows, left, right)
        present = (left != ZERO) & (right != ZERO)
        rows, left, right = rows[present], left[present], right[present]
        if self.are_constant(left) and self.are_constant(right):
            terms = (self.known[left].conj() if conjugate else self.known[left]) * self.known[right]
            return self.constants(np.bincount(rows, terms.real, size) + 1j * np.bincount(rows, terms.imag, size))

        result, counts = np.full(size, ZERO), np.bincount(rows, minlength=size)
        is_copy = (counts[rows] == 1) & ((left == ONE) | ((right == ONE) & (not conjugate)))
        result[rows[is_copy]], counts[rows[is_copy]] = np.maximum(left, right)[is_copy], 0
        # With sums of equal length side by side, the processor can foresee where each ends.
        order = np.argsort(counts, kind="stable")[size - np.count_nonzero(counts) :]
        first, result[order] = self.size, self._new(len(order))
        terms = np.flatnonzero(~is_copy)
        terms = terms[np.argsort(result[rows[terms]], kind="stable")]
        kind = _CONJUGATED if conjugate else _PLAIN
        self.layers.append(_Layer(kind, first, counts[order], left[terms], right[terms]))
        return result

    def dot(self, left: ArrayLike, right: ArrayLike, *, conjugate: bool = False) -> Array:
        """Σ left · right along the last axis."""
        shape = np.broadcast_shapes(np.shape(left), np.shape(right))[:-1]
        rows = np.arange(np.prod(shape, dtype=int)).reshape(*shape, 1)
        return self.sums(rows, left, right, rows.size, conjugate=conjugate).reshape(shape)

    def product(self, left: ArrayLike, right: ArrayLike, *, conjugate: bool = False) -> Array:
        return self.dot(np.expand_dims(left, -1), np.expand_dims(right, -1), conjugate=conjugate)

    def linear(self, *terms: tuple[ArrayLike, ArrayLike]) -> Array:
        """Σ number · register, over pairs of these. All arrays broadcast."""
        numbers, registers = (np.stack(np.broadcast_arrays(*each), axis=-1) for each in zip(*terms))
        return self.dot(self.constants(numbers), registers)

    def reciprocal(self, registers: Array) -> Array:
        if self.are_constant(registers):
            with np.errstate(divide="ignore", invalid="ignore"):
                return self.constants(np.nan_to_num(1 / self.known[registers], posinf=0))
        flat = np.ravel(registers)
        self.layers.append(_Layer(_RECIPROCAL, self.size, np.ones(len(flat), int), flat, flat))
        return self._new(len(flat)).reshape(np.shape(registers))

    def are_constant(self, registers: Array) -> bool:
        return not np.isnan(self.known.real[registers]).any()

    def _new(self, count: int) -> Array:
        self.size += count
        if self.size > len(self.known):
            self.known = np.concatenate([self.known, np.full(self.size, np.nan)])
        return np.arange(self.size - count, self.size)


class _Code(NamedTuple):
    """The registers are the inputs, the constants, and then one for each operation. Each is named by its offset."""

    places: Array  # of the inputs
    constants: Array
    layers: Array  # [layer]: its kind, its first operation, and the one after its last
    starts: Array  # [operation]: its first term
    left: Array
    right: Array


class Program:
    """What a tape needs for the real parts of its `outputs`, and of its `checks`, which are to be at least 0.

    A stack has a row of complex numbers for each matrix, or one row for all. The inputs' places count through a row of
    the first stack, and on through the second.
    """

    def __init__(self, tape: Tape, outputs: Array, checks: Array) -> None:
        for_outputs, for_checks = _needed(tape, outputs), _needed(tape, checks)
        constants = np.flatnonzero((for_outputs | for_checks) & ~np.isnan(tape.known[: tape.size]))
        layers = _parts(tape, for_outputs)
        self._differentiated = len(layers)
        layers += _parts(tape, for_checks & ~for_outputs)

        order = np.concatenate([list(tape.places), constants, *(registers for registers, _ in layers)]).astype(int)
        offsets = np.zeros(tape.size, np.uint32)
        offsets[order] = STRIDE * np.arange(len(order))
        edges = np.cumsum([0, *(len(registers) for registers, _ in layers)])
        kinds = [layer.kind for _, layer in layers]

        def joined(field: str) -> Array:
            return np.concatenate([np.zeros(0, int), *(getattr(layer, field) for _, layer in layers)])

        self._code = _Code(
            places=np.array(list(tape.places.values()), np.int64),
            constants=tape.known[constants],
            layers=np.column_stack([kinds, edges[:-1], edges[1:]]).astype(np.int64),
            starts=np.append(0, joined("counts")).cumsum().astype(np.uint32),
            left=offsets[joined("left")],
            right=offsets[joined("right")],
        )
        self._outputs, self._checks = offsets[outputs.ravel()], offsets[checks]
        self.seconds = (len(self._code.left) + len(order) + outputs.size) / TERMS_PER_SECOND  # for one matrix
        self.working_bytes = 2 * 8 * STRIDE * len(order)  # of each thread, for the values and their adjoints

    def run(self, first: Array, second: Array, out: Array, floor: float = 0.0) -> Array:
        """Fills `out[matrix, output]`, and gives for each matrix the first check that fails, or else −1.

        An output between `floor` and 0 is a rounded zero, and becomes 0.
        """
        return self._split(_run, len(out), self.seconds, first, second, self._outputs, floor, out)

    def check_values(self, first: Array, second: Array) -> Array:
        """[matrix, check]"""
        out = np.empty((max(len(first), len(second)), len(self._checks)))
        self._split(_run, len(out), self.seconds, first, second, self._checks, 0.0, out)
        return out

    def differentiate(self, first: Array, second: Array, weights: Array, by_first: Array, by_second: Array) -> Array:
        """Writes ∂/∂Re + i ∂/∂Im of Σ weights · outputs at the places of the inputs. It gives what `run` does."""
        rest = self._outputs, self._differentiated, weights, by_first, by_second
        return self._split(_differentiate, len(by_first), _BACKWARDS * self.seconds, first, second, *rest)

    def _split(self, function: Kernel, count: int, seconds: float, *arguments: object) -> Array:
        faults, blocks = np.empty(count, np.int64), -(-count // LANES)
        has_room = self.working_bytes < _ALWAYS_ROOM or THREADS * self.working_bytes < max_memory() / 2
        (split if has_room else in_turn)(
            function, blocks, blocks * LANES * seconds, self._code, self._checks, faults, *arguments
        )
        return faults


def _needed(tape: Tape, registers: Array) -> Array:
    """Which registers these depend on."""
    needed = np.zeros(tape.size, bool)
    needed[registers] = True
    for layer in reversed(tape.layers):
        terms = np.repeat(needed[layer.first : layer.first + len(layer.counts)], layer.counts)
        needed[layer.left[terms]] = needed[layer.right[terms]] = True
    return needed


def _parts(tape: Tape, wanted: Array) -> list[tuple[Array, _Layer]]:
    """Of each layer, the registers that are wanted, and their operations."""
    parts = []
    for layer in tape.layers:
        if (own := wanted[layer.first : layer.first + len(layer.counts)]).any():
            terms = np.repeat(own, layer.counts)
            part = layer._replace(counts=layer.counts[own], left=layer.left[terms], right=layer.right[terms])
            parts.append((layer.first + np.flatnonzero(own), part))
    return parts


# The kernels. A register is a vector of real parts and one of imaginary parts, with a lane for each matrix of a block.


@kernel
def _run(
    start: int,
    stop: int,
    code: _Code,
    checks: Array,
    faults: Array,
    first: Array,
    second: Array,
    outputs: Array,
    floor: float,
    out: Array,
) -> None:
    values = _with_constants(code)
    for row in range(start * LANES, stop * LANES, LANES):
        _forwards(code, checks, faults, first, second, row, values)
        for lane in range(min(LANES, len(faults) - row)):
            for k in range(len(outputs)):
                value = values[outputs[k] + np.uint32(lane)]
                out[row + lane, k] = 0.0 if floor < value < 0 else value


@kernel
def _differentiate(
    start: int,
    stop: int,
    code: _Code,
    checks: Array,
    faults: Array,
    first: Array,
    second: Array,
    outputs: Array,
    layers: int,
    weights: Array,
    by_first: Array,
    by_second: Array,
) -> None:
    values = _with_constants(code)
    adjoints = scratch(len(values))
    for row in range(start * LANES, stop * LANES, LANES):
        _forwards(code, checks, faults, first, second, row, values)
        for offset in range(0, len(adjoints), LANES):
            store(adjoints, offset, splat(0.0))
        lanes = min(LANES, len(faults) - row)
        for lane in range(lanes):
            own = weights[min(row + lane, len(weights) - 1)]
            for k in range(len(outputs)):
                adjoints[outputs[k] + np.uint32(lane)] += own[k]
        _backwards(code, layers, values, adjoints)
        for k, place in enumerate(code.places):
            for lane in range(lanes):
                derivative = complex(adjoints[STRIDE * k + lane], adjoints[STRIDE * k + LANES + lane])
                if place < first.shape[1]:
                    by_first[row + lane, place] = derivative
                else:
                    by_second[row + lane, place - first.shape[1]] = derivative


@kernel
def are_finite(doubles: Array) -> bool:
    """Without a temporary array, and without BLAS, whose threads would go on spinning beside ours."""
    zero = 0.0
    for k in range(len(doubles)):
        zero += 0.0 * doubles[k]
    return zero == 0


@kernel
def _with_constants(code: _Code) -> Array:
    values = scratch(STRIDE * (len(code.places) + len(code.constants) + len(code.starts) - 1))
    for k, constant in enumerate(code.constants):
        store(values, STRIDE * (len(code.places) + k), splat(constant.real))
        store(values, STRIDE * (len(code.places) + k) + LANES, splat(constant.imag))
    return values


@inner_kernel
def _forwards(code: _Code, checks: Array, faults: Array, first: Array, second: Array, row: int, values: Array) -> None:
    """For the block that begins at `row`. Lanes beyond the end of a stack repeat its last row."""
    for lane in range(LANES):
        of_first, of_second = min(row + lane, len(first) - 1), min(row + lane, len(second) - 1)
        for k in range(len(code.places)):
            place = code.places[k]
            number = first[of_first, place] if place < first.shape[1] else second[of_second, place - first.shape[1]]
            values[STRIDE * k + lane], values[STRIDE * k + LANES + lane] = number.real, number.imag

    base = len(code.places) + len(code.constants)
    for layer in range(len(code.layers)):
        kind, sign = code.layers[layer, 0], splat(np.float64(code.layers[layer, 0]))
        for operation in range(np.uint64(code.layers[layer, 1]), np.uint64(code.layers[layer, 2])):
            target, term = STRIDE * (base + np.int64(operation)), code.starts[operation]
            if kind == _RECIPROCAL:
                for lane in range(LANES):
                    result = _inverse(values[code.left[term] + lane], values[code.left[term] + LANES + lane])
                    values[target + lane], values[target + LANES + lane] = result
                continue
            a = b = c = d = splat(0.0)
            for t in range(term, code.starts[operation + np.uint64(1)]):
                left_re, left_im = load(values, code.left[t]), load(values, code.left[t] + LANES)
                right_re, right_im = load(values, code.right[t]), load(values, code.right[t] + LANES)
                a, b = a + left_re * right_re, b + left_im * right_im
                c, d = c + left_re * right_im, d + left_im * right_re
            store(values, target, a - sign * b)
            store(values, target + LANES, c + sign * d)

    for lane in range(min(LANES, len(faults) - row)):
        faults[row + lane] = -1
        for k in range(len(checks)):
            if not values[checks[k] + lane] >= 0:
                faults[row + lane] = k
                break


@inner_kernel
def _inverse(re: float, im: float) -> tuple[float, float]:
    """The reciprocal of a number that is nearly real, and whose square may be beyond the floats."""
    ratio = im / re
    size = 1 / (re + im * ratio)
    return size, -ratio * size


@inner_kernel
def _backwards(code: _Code, layers: int, values: Array, adjoints: Array) -> None:
    """The adjoint of z is ∂/∂Re z + i ∂/∂Im z. From z = u v, u gets the adjoint of z times the conjugate of v."""
    base = len(code.places) + len(code.constants)
    for layer in range(layers - 1, -1, -1):
        kind, sign = code.layers[layer, 0], splat(np.float64(code.layers[layer, 0]))
        for operation in range(np.uint64(code.layers[layer, 1]), np.uint64(code.layers[layer, 2])):
            target, term = STRIDE * (base + np.int64(operation)), code.starts[operation]
            re, im = load(adjoints, target), load(adjoints, target + LANES)
            if kind == _RECIPROCAL:  # the derivative of z = 1 / u is −z²
                z_re, z_im = load(values, target), splat(0.0) - load(values, target + LANES)
                re, im = times(re, im, z_re, z_im)
                re, im = times(re, im, z_re, z_im)
                _add(adjoints, code.left[term], splat(0.0) - re, splat(0.0) - im)
                continue
            signed_re, signed_im = sign * re, sign * im
            for t in range(term, code.starts[operation + np.uint64(1)]):
                left, right = code.left[t], code.right[t]
                left_re, left_im = load(values, left), load(values, left + LANES)
                right_re, right_im = load(values, right), load(values, right + LANES)
                _add(adjoints, right, re * left_re + signed_im * left_im, im * left_re - signed_re * left_im)
                _add(adjoints, left, re * right_re + im * right_im, signed_im * right_re - signed_re * right_im)


@inlined
def _add(registers: Array, offset: int, re: Lanes, im: Lanes) -> None:
    store(registers, offset, load(registers, offset) + re)
    store(registers, offset + LANES, load(registers, offset + LANES) + im)
