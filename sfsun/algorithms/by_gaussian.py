"""The coefficients of the G(x) of Gaussian light, with no cutoff.

Once the lost photons are summed over, G(x) = G(0) exp(½ bᵀ X (1 − A X)⁻¹ b) / √det(1 − A X). Here A is real and
symmetric, with rows for the quadratures that each detector sees, and X has the detector's variable on those rows.

A click variable is 0 or 1. To set it to 1 is to eliminate its rows, so each subset of the click detectors follows from
a smaller one, and Möbius's alternating sum over the subsets gives the clicks. That sum cancels for weak light, and is
taken in 32 digits, or in balls. The variables that count photons are left, and G is expanded in those.

What is known of a heralded beam, or of single photons, is what a detector behind their twin photons has shown.
"""

import itertools
import math
from collections.abc import Sequence
from enum import Enum
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from sfsun.algorithms.algorithm import Algorithm
from sfsun.circuits.physical import triangular
from sfsun.core.arguments import Array
from sfsun.core.arithmetic import LONG_ROUNDING, Real, exp, plus_product, quotient, root
from sfsun.core.errors import SfsunError
from sfsun.core.interrupts import interruptible, stop_flag
from sfsun.core.kernels import kernel
from sfsun.core.limits import Cost
from sfsun.core.precision import resolved
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.lattice import MonomialLattice
from sfsun.light.gaussian import Factors, Gaussian

_MATRIX_STEPS_PER_SECOND = 3e8  # in the products and the solves that give A
_BYTES_PER_COUNT = 12  # in the copies of the list of outcomes
_MATRIX_BYTES = 150  # for each complex entry of A, with its real form and the copies on the way
_SETTING_UP, _CASE_SECONDS = 4e-4, 2e-5
_LEAST_LOG = -320  # of G(0) without the lasers, whose square must still be a float
_SUBSET_STEPS = 30  # for the root and the quotient of one subset
_ROUNDINGS = 8  # of a long number, in the value of one subset


class Numbers(Enum):
    """What the kernel computes in: its multiply-adds in a second, and the bytes of one number."""

    DOUBLE = 8e8, 8
    LONG = 2e8, 16
    BALL = 5e5, 150


class Axes(NamedTuple):
    """The click variables or the counting ones: their rows of A, and their monomials."""

    edges: Array
    monomials: Array
    up: Array
    room: int  # the most clicks; or for counts, the most monomials that the series needs at a time


class Outcomes(NamedTuple):
    """Those within a `lattice`, with a variable for each column of `detectors`. All other detectors show nothing.

    Each row is a set of detectors that is taken by itself. Those of one column must have equal `Counting.sizes`.
    """

    detectors: Array
    clicks: Sequence[bool]
    lattice: MonomialLattice


class Counting:
    """G(x) for detectors with these rows of the circuit, and the `loss` of all other light.

    Its detectors are those, and then the ones behind the twins. Nothing large is made until `probabilities` is called.
    """

    def __init__(self, gaussian: Gaussian, rows: Sequence[Array], loss: Array, meet: Array) -> None:
        self._gaussian, self._rows, self._loss = gaussian, rows, loss
        self._factors = factors = gaussian.factors(meet)
        _, axes, packets = factors.vectors.shape
        known = len(gaussian.heralded) + len(gaussian.caps)
        twins = [int((factors.known == beam).sum(axis=1).max()) for beam in range(known)]
        self.sizes = 2 * np.array([*(min(axes * len(own), packets) for own in rows), *twins], np.int64)  # rows of A
        self._edges = np.concatenate([[0], self.sizes.cumsum()])
        self._made: tuple[Array, Array, float] | None = None

    @classmethod
    def of(cls, gaussian: Gaussian, counting: CountingMatrix) -> "Counting":
        return cls(gaussian, counting.rows, counting.whole_loss(), meeting(counting.matrix))

    def setting_up(self) -> Cost:
        count, _, packets = self._factors.vectors.shape
        size = 4 * packets + int(self._edges[-1]) // 2
        matrices = Cost.of(count * size**2 * packets, _MATRIX_STEPS_PER_SECOND, _MATRIX_BYTES * count * size**2)
        return matrices + Cost(_SETTING_UP, 0)

    def has_clicks(self, outcomes: Outcomes) -> bool:
        return bool(self._gaussian.heralded) or any(outcomes.clicks)

    def cost(self, outcomes: Outcomes, numbers: Numbers) -> Cost:
        """Of `probabilities` for one set of detectors, once it is set up."""
        (clicking, subsets), (counters, lattice) = ((own[0].tolist(), each) for own, each in self._lattices(outcomes))
        sizes, factors = self.sizes[[*clicking, *counters]].tolist(), len(self._factors.gram)
        steps, size = 0, sum(sizes) + 1
        for k, rest in enumerate(list(itertools.accumulate(sizes[::-1]))[::-1][: len(clicking)]):
            free = max(k - subsets.first_free, 0)  # of the detectors before it
            smaller = sum(math.comb(free, n) for n in range(subsets.free_degree + (k < subsets.first_free)))
            steps += 2 ** (k - free) * smaller * (factors * sizes[k] * (rest + 1) ** 2 // 2 + _SUBSET_STEPS)
        block = max(sizes[len(clicking) :], default=0)
        # A monomial has so many variables, and takes a part in so many passes.
        fixed = lattice.caps[: lattice.first_free]
        free = len(counters) - len(fixed)
        support = sum(cap / (cap + 1) for cap in fixed) + free * lattice.free_degree / (free + lattice.free_degree or 1)
        passes = 1 + len(counters) / (lattice.degree + 1)
        each = math.ceil(factors * passes * (support * block + 1) ** 2 * (block + 1))
        values = subsets.starts[-1] * lattice.starts[-1]
        steps += values * (each * bool(counters) + len(clicking))
        held = values + factors * ((subsets.degree + 2) * size**2 + _ring(lattice.starts) * size * (block + 1))
        rate, number_bytes = numbers.value
        tables = subsets.cost.memory + lattice.cost.memory
        cases = Cost(math.prod(len(each.cases) for each in self._gaussian.single) * _CASE_SECONDS, 0)
        kernel = Cost.of(steps, rate, number_bytes * held + 8 * values).holding(tables)
        return subsets.cost + lattice.cost + cases + kernel

    def resolution(self, outcomes: Outcomes) -> float:
        """The error that the alternating sum leaves in a probability, in long numbers. Its terms are at most 1 without
        the heralds, and an exponential is rounded in proportion to its argument.
        """
        if not self.has_clicks(outcomes):
            return 0.0
        gaussian, (_, subsets) = self._gaussian, self._lattices(outcomes)[0]
        heralds = sum(
            np.log1p(-each.radii).sum() / 2 + float(each.log_trace(np.array(1.0))) for each in gaussian.heralded
        )
        terms = math.exp(min(subsets.degree * math.log(2) - heralds, 700))
        return terms * _ROUNDINGS * LONG_ROUNDING * (1 + 8 * float((np.abs(self._factors.shifts) ** 2).sum()))

    def probabilities(self, outcomes: Outcomes, counts: Array, numbers: Numbers) -> Array:
        """[set of detectors, row of counts], where `counts` has a column for each variable of the outcomes."""
        (clicking, subsets), (counters, lattice) = self._lattices(outcomes)
        detectors = np.hstack([clicking, counters])
        sizes = self.sizes[detectors[0]]
        edges = np.concatenate([[0], sizes.cumsum()])
        rows = np.full((len(detectors), edges[-1] + 1), -1)  # of A, with its border last
        rows[:, :-1] = (self._edges[detectors] - edges[:-1]).repeat(sizes, axis=1) + np.arange(edges[-1])
        click_axes = Axes(edges[: len(subsets.caps) + 1], *subsets.tables(), subsets.degree)
        count_axes = Axes(edges[len(subsets.caps) :], *lattice.tables(), _ring(lattice.starts))

        is_click, (cases, weights) = np.array(outcomes.clicks, bool), self._gaussian.cases
        heralded = len(self._gaussian.heralded)
        patterns = subsets.places(counts[:, is_click], heralded, subsets.places(np.ones((1, heralded)))[0])
        counted = np.ascontiguousarray(counts[:, ~is_click])

        def attempt(matrix: Array) -> Array:
            values = np.zeros((len(rows), subsets.starts[-1], lattice.starts[-1]), matrix.dtype)
            seconds = values.size * len(matrix) * rows.shape[1] ** 2 / numbers.value[0]
            with stop_flag() as stopped:
                job = matrix, rows, click_axes, count_axes, values, stopped
                if numbers is Numbers.BALL:
                    _expand.py_func(*job)
                else:
                    interruptible(lambda: _expand(*job), seconds)
            values = values.real if numbers is Numbers.LONG else values
            places = (lattice.places(counted, cases.shape[1], start) for start in lattice.places(cases))
            return reduce(np.add, (weight * values[:, patterns, own] for weight, own in zip(weights.tolist(), places)))

        linear, antilinear, log_scale = self._made = self._made or self._matrices()
        if numbers is Numbers.BALL:
            from flint import arb

            balls = np.frompyfunc(arb, 1, 1)
            return resolved(lambda: attempt(balls(linear) + balls(antilinear)) * math.exp(log_scale), each=False)
        matrix = linear + antilinear
        if numbers is Numbers.LONG:  # in weak light the two parts differ much in size, so the sum keeps its rounding
            from_second = matrix - linear
            matrix = matrix + 1j * ((linear - (matrix - from_second)) + (antilinear - from_second))
        return attempt(matrix) * math.exp(log_scale)

    def _lattices(self, outcomes: Outcomes) -> list[tuple[Array, MonomialLattice]]:
        """The detectors and the monomials, of the clicks and of the counts. Those behind the twins come first."""
        whole, heralded, first_twin = outcomes.lattice, len(self._gaussian.heralded), len(self._rows)
        found = []
        for is_click, first, caps in (True, 0, (1,) * heralded), (False, heralded, self._gaussian.caps):
            own = [k for k, click in enumerate(outcomes.clicks) if click == is_click]
            detectors = np.empty((len(outcomes.detectors), len(caps) + len(own)), np.int64)
            detectors[:, : len(caps)] = first_twin + first + np.arange(len(caps))
            detectors[:, len(caps) :] = outcomes.detectors[:, own]
            fixed = caps + tuple(whole.caps[k] for k in own if k < whole.first_free)
            free = tuple(whole.caps[k] for k in own if k >= whole.first_free)
            free_degree = min(whole.free_degree, sum(free))
            lattice = MonomialLattice(
                fixed + free, (False,) * len(fixed + free), sum(fixed) + free_degree, len(fixed), free_degree
            )
            found.append((detectors, lattice))
        return found

    def _matrices(self) -> tuple[Array, Array, float]:
        """The two parts of A, with b as a last row and column; and ln G(0) / G(1)."""
        factors, efficiencies = self._factors, [each.herald_efficiency or 0.0 for each in self._gaussian.heralded]
        loss = factors.gram * self._loss[factors.inputs[:, :, None], factors.inputs[:, None, :]]
        count, packets = factors.thermal.shape
        identity = np.eye(packets)
        thermal, pairs, shifts = factors.thermal[:, None] * identity, factors.pairs, factors.shifts
        rows = _seen(factors, self._rows)
        if len(self.sizes) > len(self._rows):  # a thermal packet is half of a pair, and its twin becomes a packet too
            # Index −1, of the packets without a twin, takes the last entry.
            shares = np.array(efficiencies + [1.0] * (len(self._gaussian.caps) + 1))[factors.known]
            twinned, zero = thermal * (factors.known >= 0)[:, None], np.zeros_like(thermal)
            thermal = np.block([[thermal - twinned, zero], [zero, zero]])
            pairs = np.block([[pairs, np.sqrt(twinned)], [np.sqrt(twinned), zero]])
            loss = np.block([[loss, zero], [zero, (1 - shares)[:, None] * identity]])
            shifts, twins = np.hstack([shifts, 0 * shifts]), []
            for beam, size in enumerate(self.sizes[len(self._rows) :]):
                is_own = factors.known == beam
                picks = is_own[:, None] & (is_own.cumsum(axis=1)[:, None] == 1 + np.arange(size // 2)[:, None])
                twins.append(picks * np.sqrt(shares)[:, None])
            behind = np.concatenate(twins, axis=1)
            rows, packets = np.block([[rows, 0 * rows], [0 * behind, behind]]), 2 * packets

        # Summing over the lost photons turns A into (1 − A L)⁻¹ A, and γ into (1 − A L)⁻¹ γ.
        top = np.concatenate([thermal, pairs, shifts[:, :, None]], axis=2)
        bottom = np.concatenate([pairs, thermal, shifts[:, :, None]], axis=2).conj()
        whole = np.concatenate([top, bottom], axis=1)
        log_scale = -self._gaussian.log_norm
        if loss.any():
            lossy = np.concatenate([whole[:, :, :packets] @ loss, whole[:, :, packets:-1] @ loss.conj()], axis=2)
            system = np.eye(2 * packets) - lossy
            top = np.linalg.solve(system, whole)[:, :packets]
            exponent = np.vdot(shifts, loss @ top[:, :, -1:]).real
            log_scale += exponent - np.linalg.slogdet(system)[1].sum() / 2
        if log_scale + np.vdot(shifts, shifts).real < _LEAST_LOG or log_scale < 2 * _LEAST_LOG:
            raise SfsunError(
                f"The detectors get so much light that the probability of no photon, e^{log_scale:.0f}, is too small "
                "to compute with. Use fainter light, or fewer detectors."
            )

        of_counts = rows @ top[:, :, :packets] @ rows.conj().swapaxes(1, 2)
        of_pairs = rows @ top[:, :, packets:-1] @ rows.swapaxes(1, 2)
        linear = _real_form((of_counts + of_counts.conj().swapaxes(1, 2)) / 2, sign=1)
        antilinear = _real_form((of_pairs + of_pairs.swapaxes(1, 2)) / 2, sign=-1)
        linear[:, :-1, -1] = linear[:, -1, :-1] = math.sqrt(2) * (rows @ top[:, :, -1:]).view(float).reshape(count, -1)
        return linear, antilinear, log_scale


def meeting(matrix: Array) -> Array:
    """[i, j]: whether the light of two inputs reaches one output."""
    reaches = (matrix != 0).astype(np.float32)
    return (reaches.T @ reaches > 0) | np.eye(matrix.shape[1], dtype=bool)


def _seen(factors: Factors, detectors: Sequence[Array]) -> Array:
    """[factor, mode, packet]: the amplitudes with which the packets reach as few modes of each detector as will do."""
    count, axes, packets = factors.vectors.shape
    if not detectors:
        return np.zeros((count, 0, packets))
    outputs = np.concatenate(detectors)[:, factors.inputs].swapaxes(0, 1)
    amplitudes = (outputs[:, :, None] * factors.vectors[:, None]).reshape(count, -1, packets)
    if axes * max(map(len, detectors)) <= packets:
        return amplitudes
    blocks = np.split(amplitudes, axes * np.cumsum(list(map(len, detectors)))[:-1], axis=1)
    return np.concatenate([triangular(block) if block.shape[1] > packets else block for block in blocks], axis=1)


def _real_form(matrices: Array, sign: int) -> Array:
    """The map z → M z, or for sign = −1 z → M z̄, on real and imaginary parts in turn; with a border of zeros."""
    count, size, _ = matrices.shape
    form = np.zeros((count, 2 * size + 1, 2 * size + 1))
    form[:, :-1:2, :-1:2], form[:, :-1:2, 1::2] = matrices.real, -sign * matrices.imag
    form[:, 1::2, :-1:2], form[:, 1::2, 1::2] = matrices.imag, sign * matrices.real
    return form


def _ring(starts: list[int]) -> int:
    """The most monomials in two neighbouring degrees, without the highest."""
    return max((b - a for a, b in zip([0, *starts], starts[1:-1])), default=1)


# The kernel. It reads only the upper triangle of A, and runs in any of the `Numbers`.

_step = register_jitable(_nrt=False, forceinline=True)  # it makes no array, and Python can call it too


@kernel
def _expand(matrix: Array, rows: Array, clicks: Axes, counts: Axes, values: Array, stopped: Array) -> None:
    """values[set of rows, pattern of clicks, monomial of counts], over G(0).

    Level n of the stack has n click variables at 1.
    """
    factors, size, levels = len(matrix), rows.shape[1], clicks.room + 1
    stack, determinants = np.zeros((levels, factors, size, size), matrix.dtype), np.ones(levels, matrix.dtype)
    block = 0
    for k in range(len(counts.edges) - 1):
        block = max(block, counts.edges[k + 1] - counts.edges[k])
    work = np.zeros((counts.room + 1, factors, size, block + 1), matrix.dtype)
    subsets, tried, support = np.zeros(levels, np.int64), np.zeros(levels, np.int64), np.zeros(size, np.int64)
    for n in range(len(rows)):
        for f in range(factors):
            for i in range(size):
                for j in range(i, size):
                    stack[0, f, i, j] = matrix[f, rows[n, i], rows[n, j]]
        _through_subsets(stack, determinants, subsets, tried, clicks, counts, work, support, values[n], stopped)
        _alternating_sum(clicks.up, values[n])


@_step
def _through_subsets(
    stack: Array,
    determinants: Array,
    subsets: Array,
    tried: Array,
    clicks: Axes,
    counts: Axes,
    work: Array,
    support: Array,
    values: Array,
    stopped: Array,
) -> None:
    """Depth first. For each level, `subsets` has the present one, and `tried` the next detector to add to it."""
    level, is_new, tried[0] = 0, True, 0
    while level >= 0 and not stopped[0]:
        subset, k = subsets[level], tried[level]
        if is_new:
            exponent = plus_product(0.0, 0.5, stack[level, 0, -1, -1])
            for f in range(1, stack.shape[1]):
                exponent = plus_product(exponent, 0.5, stack[level, f, -1, -1])
            values[subset, 0] = quotient(exp(exponent), root(determinants[level]))
            if len(counts.up):
                _series(stack[level], counts, work, support, values[subset], stopped)
            is_new = False
        elif k == len(clicks.edges) - 1 or subset >= len(clicks.up):
            level -= 1
        else:
            tried[level] += 1
            larger = clicks.up[subset, k]
            if larger >= 0:
                first, last = clicks.edges[k], clicks.edges[k + 1]
                needed = last if larger < len(clicks.up) else counts.edges[0]
                determinants[level + 1] = _eliminate(stack, level, first, last, needed, determinants[level])
                level, is_new = level + 1, True
                subsets[level], tried[level] = larger, k + 1


@_step
def _alternating_sum(up: Array, values: Array) -> None:
    """From no clicks outside a subset, to clicks on all of it and on no others."""
    for k in range(up.shape[1] - 1):
        for subset in range(len(up)):
            larger = up[subset, k]
            if larger >= 0:
                for t in range(values.shape[1]):
                    values[larger, t] = plus_product(values[larger, t], -1.0, values[subset, t])


@_step
def _eliminate(stack: Array, level: int, first: int, last: int, needed: int, determinant: Real) -> Real:
    """Sets X = 1 on the rows from `first` to `last`, for the next level. Later rows count from the `needed` one on."""
    size = stack.shape[2]
    for f in range(stack.shape[1]):
        for i in range(first, last):
            old = level if i == first else level + 1
            pivot = plus_product(1.0, -1.0, stack[old, f, i, i])
            determinant, inverse = plus_product(0.0, determinant, pivot), quotient(1.0, pivot)
            for j in range(i + 1, size):
                if last <= j < needed or (i > first and stack[old, f, i, j] == 0):
                    continue
                ratio = plus_product(0.0, stack[old, f, i, j], inverse)
                for k in range(j, size):
                    stack[level + 1, f, j, k] = plus_product(stack[old, f, j, k], ratio, stack[old, f, i, k])
    return determinant


@_step
def _series(matrix: Array, counts: Axes, work: Array, support: Array, values: Array, stopped: Array) -> None:
    """The coefficients of G from its constant term, taking in one variable c after the other, from the last.

    With u = (1 − A X)⁻¹ b, the matrix Y = G ((1 − A X)⁻¹ A + u uᵀ) and the vector v = G u obey

        ∂G/∂x_c = ½ tr_c Y,    Y = G A + b vᵀ + A X Y,    v = G b + A X v.

    `work` holds the coefficients of X Y on the columns of c, and those of X v as one more column.
    """
    edges, monomials, up = counts.edges, counts.monomials, counts.up
    variables, ring = len(edges) - 1, len(work) - 1
    for f in range(len(matrix)):
        for i in range(edges[0], edges[-1]):
            for j in range(edges[0], i):
                matrix[f, i, j] = matrix[f, j, i]
    for c in range(variables - 1, -1, -1):
        for t in range(len(up)):
            rows = _support(monomials, t, edges, support)
            if (rows and support[0] < edges[c]) or stopped[0]:
                continue
            # Monomials of the highest degree are not multiplied again, and share the last place.
            own = up[t, c] % ring if 0 <= up[t, c] < len(up) else ring
            for k in range(c, variables):
                if k == c or 0 <= up[t, k] < len(up):
                    places = t % ring, own if k == c else up[t, k] % ring, own
                    _times_variable(matrix, work, places, values[t], edges, k, c, support, rows)
            if up[t, c] >= 0:
                trace = plus_product(0.0, 0.0, values[t])
                for f in range(len(matrix)):
                    for i in range(edges[c], edges[c + 1]):
                        trace = plus_product(trace, 1.0, work[own, f, i, i - edges[c]])
                values[up[t, c]] = quotient(trace, 2.0 * (monomials[t, c] + 1))


@_step
def _support(monomials: Array, t: int, edges: Array, support: Array) -> int:
    """Lists the rows on which X Y has a coefficient of this monomial, and tells how many they are."""
    rows = 0
    for k in range(monomials.shape[1]):
        if monomials[t, k]:
            for i in range(edges[k], edges[k + 1]):
                support[rows] = i
                rows += 1
    return rows


@_step
def _times_variable(
    matrix: Array,
    work: Array,
    places: tuple[int, int, int],
    value: Real,
    edges: Array,
    k: int,
    c: int,
    support: Array,
    rows: int,
) -> None:
    """One monomial's Y and v, on the rows of k.

    They go to its product with x_k, and that with x_c has v on c's rows.
    """
    here, there, own = places
    first, width = edges[c], edges[c + 1] - edges[c]
    for f in range(len(matrix)):
        for i in range(edges[k], edges[k + 1]):
            for column in range(width + 1):
                term = plus_product(0.0, value, matrix[f, i, first + column if column < width else matrix.shape[2] - 1])
                for n in range(rows):
                    term = plus_product(term, matrix[f, i, support[n]], work[here, f, support[n], column])
                work[there, f, i, column] = term
        for i in range(edges[k], edges[k + 1]):
            shift = matrix[f, i, -1]
            for column in range(width if shift != 0 else 0):
                v = work[own, f, first + column, width]
                work[there, f, i, column] = plus_product(work[there, f, i, column], shift, v)


# As an algorithm for the outcomes of a counting matrix.


def outcomes_of(counting: CountingMatrix) -> Outcomes:
    space = counting.space
    return Outcomes(
        np.arange(len(space.variables))[None], [space.detectors.clicks[k] for k in space.variables], space.lattice
    )


def first_try(gaussian: Gaussian, counting: CountingMatrix) -> Algorithm:
    return IN_LONG_NUMBERS if gaussian.heralded or any(outcomes_of(counting).clicks) else IN_DOUBLES


def _cost(numbers: Numbers, gaussian: Gaussian, counting: CountingMatrix) -> Cost:
    whole = Counting.of(gaussian, counting)
    first, last = counting.space.span  # which, unlike the size, is known without listing the outcomes
    held = whole.setting_up().memory + _BYTES_PER_COUNT * (last - first) * len(counting.space.variables)
    return whole.cost(outcomes_of(counting), numbers).holding(held) + whole.setting_up()


def _probabilities(numbers: Numbers, gaussian: Gaussian, counting: CountingMatrix) -> Array:
    space, whole, outcomes = counting.space, Counting.of(gaussian, counting), outcomes_of(counting)
    if not space.size:
        return np.zeros(0)
    [values] = whole.probabilities(outcomes, space.counts[:, space.variables].astype(np.int16), numbers)
    if numbers is Numbers.LONG:
        values[np.abs(values) < whole.resolution(outcomes)] = 0
    return values


IN_DOUBLES, IN_LONG_NUMBERS, IN_BALLS = (
    Algorithm(f"by_gaussian, {each.name.lower()}", Gaussian, partial(_cost, each), partial(_probabilities, each))
    for each in Numbers
)
