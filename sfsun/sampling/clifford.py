"""Exact samples without a list of outcomes: Clifford and Clifford's algorithm on (mode, internal state) pairs.

The circuit acts on one photon after another, in random order, and each time that photon's output is drawn again
given all the others. A photon still waiting at its input drops out of the permanent if its state is orthogonal to the
rest. Photons that share an input with a partial overlap do not: their internal states are measured first, and each
keeps a row of the permanent until its turn comes.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from sfsun.arguments import Array
from sfsun.circuits.physical import factor
from sfsun.compiled.jit import kernel
from sfsun.compiled.lanes import LANES, STRIDE, load, scratch, splat, store, times, total
from sfsun.compiled.permanents import gray_flip, gray_steps, lane_weights, start_sums, take_sum
from sfsun.detection.counting_matrix import loss_form
from sfsun.detection.lattice import MonomialLattice
from sfsun.light.fock_amplitudes import create
from sfsun.light.mixed_product import MixedProduct
from sfsun.light.number_state import SAME
from sfsun.light.pure_product import PureProduct
from sfsun.limits import Cost

Product = PureProduct | MixedProduct


def shot_cost(state: Product, outputs: int) -> Cost:
    n = state.photons
    waiting = sum(len(group) for group in _by_input(state) if _is_entangled(group))
    steps = 2**n * n * (1 + waiting) // 3 + n * n * (outputs + n) * state.rank // 5 + 500 * (n + 1)
    return Cost.of(steps, 2e9, 64 * (outputs + n) * n)


def preparation_cost(state: Product) -> Cost:
    ways = sum(
        math.prod(map(len, group)) * (100 + math.comb(len(group) + min(len(group), state.rank), len(group)))
        for group in _by_input(state)
        if _is_entangled(group)
    )
    return Cost.of(ways, 1e6, 40 * ways * state.photons)


@dataclass(frozen=True)
class Sampler:
    """Small enough to travel with each task to a cluster."""

    matrix: Array  # [input, real or imaginary, output], with the loss as further outputs
    owners: Array  # the detector of each output, or −1
    detectors: int
    inputs: Array  # of each photon
    vectors: Array  # internal states, in rows
    # For each input: cumulative chances, and in each case the photons' states and the states they were measured in.
    cases: list[tuple[Array, Array, Array]]

    @classmethod
    def of(cls, state: Product, matrix: Array, groups: tuple[tuple[int, ...], ...]) -> "Sampler":
        rows = matrix[list(itertools.chain(*groups))]
        owners = np.repeat(np.arange(len(groups)), list(map(len, groups)))
        if (loss := loss_form(rows)) is not None:
            rows = np.vstack([rows, factor(loss)])
        spare = -len(rows) % LANES
        packed = np.pad(np.stack([rows.real.T, rows.imag.T], axis=1), ((0, 0), (0, 0), (0, spare)))
        vectors: list[Array] = []
        cases = [_cases(group, vectors) for group in _by_input(state)]
        owners = np.pad(owners, (0, packed.shape[2] - len(owners)), constant_values=-1).astype(np.int64)
        return cls(
            np.ascontiguousarray(packed),
            owners,
            len(groups),
            state.inputs.astype(np.int64),
            np.array(vectors, np.complex128),
            cases,
        )

    def draw(self, shots: int, random: np.random.Generator, stopped: Array) -> Array:
        """Photon counts (shots, detectors). Fewer shots give the first rows of more."""
        n = len(self.inputs)
        uniform = random.random((shots, 2 * n + len(self.cases)))
        states, measured = np.empty((2, shots, n), np.int64)
        first = 0
        for k, (chances, made, found) in enumerate(self.cases):
            picks = pick(chances, uniform[:, 2 * n + k]) if len(chances) > 1 else 0
            span = slice(first, first := first + made.shape[1])
            states[:, span], measured[:, span] = made[picks], found[picks]
        counts = np.zeros((shots, self.detectors), np.int16)
        _shots(self.matrix, self.owners, self.inputs, self.vectors, states, measured, uniform, counts, stopped)
        return counts


def pick(cumulative: Array, uniform: Array) -> Array:
    return np.searchsorted(cumulative, uniform * cumulative[-1], side="right").clip(max=len(cumulative) - 1)


def _by_input(state: Product) -> list[list[Array]]:
    """For each input, for each photon, the weighted pure states of its mixture."""
    ensembles = state.ensembles if isinstance(state, MixedProduct) else list(state.vectors.T[:, None])
    return [[ensembles[j] for j in np.flatnonzero(state.inputs == mode)] for mode in range(len(state.occupations))]


def _is_entangled(group: list[Array]) -> bool:
    """Whether symmetrising an input's photons does more than relabel them."""
    vectors = np.vstack(group)
    overlaps = np.abs(vectors.conj() @ vectors.T)
    return len(group) > 1 and bool((np.minimum(overlaps, 1 - overlaps) > 100 * SAME).any())


def _cases(group: list[Array], vectors: list[Array]) -> tuple[Array, Array, Array]:
    def register(rows: Array) -> Array:
        vectors.extend(rows / np.linalg.norm(rows, axis=1, keepdims=True))
        return np.arange(len(vectors) - len(rows), len(vectors))

    chances, made, found = [], [], []
    entangled, numbers = _is_entangled(group), [register(ensemble) for ensemble in group]
    for choice in itertools.product(*(range(len(ensemble)) for ensemble in group)):
        states = np.array([ensemble[k] for ensemble, k in zip(group, choice)])
        if entangled:
            basis, coordinates = np.linalg.qr(states.T)
            lattice = MonomialLattice.plain(basis.shape[1], len(group))
            fillings = lattice.of_degree(len(group))
            chances.append(np.abs(create(list(coordinates.T), lattice)) ** 2)
            found.append(
                np.repeat(np.tile(register(basis.T), len(fillings)), fillings.ravel()).reshape(len(fillings), -1)
            )
        else:
            chances.append(np.linalg.norm(states[:1], axis=1) ** 2)
            found.append(np.full((1, len(group)), -1))
        made.append(np.broadcast_to([number[k] for number, k in zip(numbers, choice)], found[-1].shape))
    return np.cumsum(np.concatenate(chances)), np.vstack(made), np.vstack(found)


@kernel
def _minors(matrix: Array, rows: int, work: Array, out: Array, stopped: Array) -> None:
    """The permanents of matrix[:rows, :rows + 1] without each column in turn, from products on its left and right."""
    if rows == 0:
        out[0] = 1
        return
    columns = rows + 1
    lefts, present, results = STRIDE * columns, 2 * STRIDE * columns, 3 * STRIDE * columns  # after the column sums
    start_sums(matrix, rows, columns, 0, work)
    for at in range(results, results + STRIDE * columns, LANES):
        store(work, at, splat(0.0))
    for step in range(gray_steps(rows)):
        if stopped[0]:
            return
        row, change = gray_flip(step, rows)
        re, im = splat(1.0 - 2 * (step & 1)), splat(0.0)
        for j in range(columns):
            sum_re, sum_im = take_sum(work, j, matrix[np.uint64(row), j], change)
            store(work, present + STRIDE * j, sum_re)
            store(work, present + STRIDE * j + LANES, sum_im)
            store(work, lefts + STRIDE * j, re)
            store(work, lefts + STRIDE * j + LANES, im)
            re, im = times(re, im, sum_re, sum_im)
        re, im = splat(1.0), splat(0.0)
        for at in range(STRIDE * rows, -1, -STRIDE):
            left_re, left_im = load(work, lefts + at), load(work, lefts + at + LANES)
            store(work, results + at, load(work, results + at) + left_re * re - left_im * im)
            store(work, results + at + LANES, load(work, results + at + LANES) + left_re * im + left_im * re)
            re, im = times(re, im, load(work, present + at), load(work, present + at + LANES))
    weights = lane_weights(rows)
    for j in range(columns):
        at = results + STRIDE * j
        out[j] = complex(total(load(work, at) * weights), total(load(work, at + LANES) * weights))


@kernel
def _first_past(weights: Array, start: int, count: int, goal: float) -> tuple[int, float]:
    """Where the running sum passes `goal`, never on a zero weight, and what is left of the goal there."""
    chosen, left = 0, goal
    for k in range(count):
        weight = weights[np.uint64(start + k)]
        if weight > 0:
            chosen, left = k, goal
            goal -= weight
            if goal < 0:
                break
    return chosen, left


@kernel
def _shots(
    circuit: Array,
    owners: Array,
    inputs: Array,
    vectors: Array,
    states: Array,
    measured: Array,
    uniform: Array,
    counts: Array,
    stopped: Array,
) -> None:
    n, outputs, rank = len(inputs), circuit.shape[2], vectors.shape[1]
    matrix, minors, factors = np.zeros((n, n), np.complex128), np.empty(n, np.complex128), np.empty(n, np.complex128)
    work, weights, totals = scratch(4 * STRIDE * n), scratch(rank * outputs), np.empty(rank)
    order, photon_of = np.empty(n, np.int64), np.empty(n, np.int64)  # the latter for each column
    output_of, species_of = np.empty(n, np.int64), np.empty(n, np.int64)  # for each row; output −1 − j while j waits
    for shot in range(len(counts)):
        state, size = states[shot], np.int64(0)
        for j in range(n):
            other = int(uniform[shot, j] * (j + 1))
            order[j] = order[other]
            order[other] = j
            if measured[shot, j] >= 0:
                photon_of[size], output_of[size] = j, -1 - j
                size += 1
        for row in range(size):
            for column in range(size):
                i, j, overlap = photon_of[row], photon_of[column], 0j
                for alpha in range(rank if inputs[i] == inputs[j] else 0):
                    overlap += vectors[measured[shot, i], alpha].conjugate() * vectors[state[j], alpha]
                matrix[row, column] = overlap
        for turn in range(n):
            j = order[turn]
            if measured[shot, j] < 0:
                photon_of[size] = j
                for row in range(size):
                    k = output_of[row]
                    matrix[row, size] = (
                        0
                        if k < 0
                        else complex(circuit[inputs[j], 0, k], circuit[inputs[j], 1, k])
                        * vectors[state[j], species_of[row]]
                    )
                size += 1
            else:
                for row in range(size - 1):
                    if output_of[row] == -1 - j:
                        output_of[row], species_of[row] = output_of[size - 1], species_of[size - 1]
                        for column in range(size):
                            matrix[row, column] = matrix[size - 1, column]
            _minors(matrix, size - 1, work, minors, stopped)
            whole = 0.0
            for alpha in range(rank):
                for column in range(size):
                    factors[column] = minors[column] * vectors[state[photon_of[column]], alpha]
                running = splat(0.0)
                for k in range(0, outputs, LANES):
                    re = im = splat(0.0)
                    for column in range(size):
                        at = 2 * outputs * inputs[np.uint64(photon_of[column])] + k
                        a, b = times(
                            load(circuit, at),
                            load(circuit, at + outputs),
                            splat(factors[column].real),
                            splat(factors[column].imag),
                        )
                        re, im = re + a, im + b
                    store(weights, alpha * outputs + k, re * re + im * im)
                    running = running + load(weights, alpha * outputs + k)
                totals[alpha] = total(running)
                whole += totals[alpha]
            alpha, goal = _first_past(totals, np.int64(0), rank, uniform[shot, n + turn] * whole)
            k, _ = _first_past(weights, alpha * outputs, outputs, goal)
            output_of[size - 1], species_of[size - 1] = k, alpha
            for column in range(size):
                j = photon_of[column]
                matrix[size - 1, column] = (
                    complex(circuit[inputs[j], 0, k], circuit[inputs[j], 1, k]) * vectors[state[j], alpha]
                )
            if owners[k] >= 0:
                counts[shot, owners[k]] += 1
