"""The internal state as one positive matrix, and the effects that give the probabilities of its outcomes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sfsun.algorithms import by_permutations
from sfsun.algorithms.setup import Setup
from sfsun.analysis.certificates.record import Record
from sfsun.analysis.parameters import spans_of
from sfsun.core.arguments import Array
from sfsun.core.lanes import LANES
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.core.progress import track
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.outcomes import OutcomeTable
from sfsun.detection.response import Response
from sfsun.irreps import symmetric
from sfsun.irreps.partitions import partitions, tableau_count
from sfsun.light.number_state import NumberState

# Hermitian matrices with one block for each sector, and their N! real coordinates.
#
# With one photon in each input, all that counting can see of the photons is J(σ). Its Fourier block for λ, times
# d_λ / N!, is a positive matrix ρ_λ whose trace is the weight of λ. Any such blocks of total trace 1 are some state's.


class Blocks:
    """The coordinates of X are the entries of Re X + Im X, block by block. So tr(X Y) is the dot product."""

    def __init__(self, photons: int) -> None:
        self.photons, self.sectors = photons, list(partitions(photons))
        dims = [tableau_count(parts) for parts in self.sectors]
        self.side, self.size = sum(dims), math.factorial(photons)
        self._rows = spans_of(dims)
        self._coordinates = spans_of([dim**2 for dim in dims])
        sector_of_row = np.repeat(range(len(dims)), dims)
        self._inside = np.nonzero(np.equal.outer(sector_of_row, sector_of_row))
        self.identity = self.vector(np.eye(self.side))
        self.projectors = {
            parts: self.vector(np.diag(sector_of_row == k) * 1.0) for k, parts in enumerate(self.sectors)
        }

    def vector(self, matrix: Array) -> Array:
        """The coordinates of the matrix's Hermitian part."""
        entries = (matrix + matrix.conj().T)[self._inside] / 2
        return entries.real + entries.imag

    def matrix(self, vector: Array) -> Array:
        entries = np.zeros((self.side, self.side))
        entries[self._inside] = vector
        return (entries + entries.T) / 2 + 1j * (entries - entries.T) / 2

    def lowest(self, vector: Array) -> float:
        """The least eigenvalue: no state gives tr(X ρ) less."""
        return float(np.linalg.eigvalsh(self.matrix(vector))[0])

    def sandwich(self, a: Array, b: Array) -> Array:
        """The map X → (A X B + B X A) / 2 on the coordinates, for Hermitian A and B."""
        result = np.zeros((self.size, self.size))
        for rows, place in zip(self._rows, self._coordinates):
            products = np.multiply.outer(a[rows, rows], b[rows, rows])
            products = (products + products.transpose(2, 3, 0, 1)) / 2
            # Entry (i, j) takes entry (k, l) with the factor Re(A[i, k] B[l, j]) + Im(A[i, l] B[k, j]).
            factors = products.real.transpose(0, 3, 1, 2) + products.imag.transpose(0, 3, 2, 1)
            result[place, place] = factors.reshape(len(factors) ** 2, -1)
        return result

    def overlaps(self, vector: Array) -> Array:
        """J(σ), over `symmetric.permutations`."""
        matrix = self.matrix(vector)
        blocks = {parts: matrix[rows, rows] for parts, rows in zip(self.sectors, self._rows)}
        spectrum = {parts: block * (self.size / len(block)) for parts, block in blocks.items() if block.any()}
        return symmetric.inverse_transform(spectrum, self.photons)


@memoized
def basis_overlaps(photons: int) -> Array:
    """[coordinate, σ]: J for each unit vector."""
    blocks = Blocks(photons)
    return np.array([blocks.overlaps(unit) for unit in np.eye(blocks.size)])


# A convex quadratic's least value over states, by a primal-dual interior-point method.
#
#     Minimise  c·x + x·G x / 2  over the coordinates x of a matrix X ⪰ 0 with tr X = 1.
#
# With t the multiplier of the trace, Z = c + G x − t·1 is kept positive, and Newton's method is applied to X Z = μ·1.
# Each step takes one dense Cholesky factorisation of side N!. A certificate needs up to a hundred such problems.

TYPICAL_STEPS = 9

_MOST_STEPS = 60
_TO_THE_EDGE = 0.95  # of the way to the nearest matrix that is not positive
_INWARDS = 0.003  # a start is moved this share towards the centre, as steps along the edge are short
_NEAR_ENOUGH = 1.5  # times the μ that was asked for


def minimise(blocks: Blocks, linear: Array, quadratic: Array, barrier: float, near: Array | None = None) -> Array:
    """x at μ = `barrier`, which about minimises the objective minus μ log det X.

    The objective is then within μ · `blocks.side` of its least. A state `near` the answer saves about half the steps.
    If rounding ends the work early, the last x is returned.
    """
    x = blocks.identity / blocks.side
    if near is not None:
        x = near + _INWARDS * (x - near)
    gradient = linear + quadratic @ x
    margin = np.linalg.norm(gradient) / np.sqrt(blocks.side) + barrier
    z = gradient - (blocks.lowest(gradient) - margin) * blocks.identity
    for _ in range(_MOST_STEPS):
        try:
            dx, dz = _step(blocks, quadratic, x, z, barrier)
        except np.linalg.LinAlgError:
            break
        x, z = x + dx, z + dz
        if x @ z / blocks.side < _NEAR_ENOUGH * barrier:
            break
    return x


def _step(blocks: Blocks, quadratic: Array, x: Array, z: Array, barrier: float) -> tuple[Array, Array]:
    """Mehrotra's predictor and corrector."""
    from scipy.linalg import cho_solve

    identity, pair = blocks.identity, np.array([blocks.matrix(x), blocks.matrix(z)])
    inverse_roots = np.linalg.inv(np.linalg.cholesky(pair))
    x_inverse = inverse_roots[0].conj().T @ inverse_roots[0]
    system = blocks.sandwich(x_inverse, pair[1])
    system += quadratic
    # NumPy factors it: SciPy has a BLAS of its own, whose threads would spin against NumPy's.
    factor = np.linalg.cholesky(system).T, False
    along_trace = cho_solve(factor, identity, check_finite=False)

    def direction(target: Array) -> tuple[Array, Array]:
        """Solves dZ + X⁻¹ dX Z = target − Z, with dZ = G dx − dt·1 and tr dX = 0."""
        free = cho_solve(factor, target - z, check_finite=False)
        dt = -(identity @ free) / (identity @ along_trace)
        dx = free + dt * along_trace
        return dx, quadratic @ dx - dt * identity

    def length(dx: Array, dz: Array) -> float:
        """Up to 1, with X and Z still positive."""
        moves = np.array([blocks.matrix(dx), blocks.matrix(dz)])
        relative = inverse_roots @ moves @ inverse_roots.conj().transpose(0, 2, 1)
        return _TO_THE_EDGE / max(-np.linalg.eigvalsh(relative).min(), _TO_THE_EDGE)

    dx, dz = direction(np.zeros(blocks.size))
    reach = length(dx, dz)
    progress = (x + reach * dx) @ (z + reach * dz) / (x @ z)
    aim = max(progress**3 * (x @ z) / blocks.side, barrier)
    second_order = reach**2 * blocks.matrix(dx) @ blocks.matrix(dz)

    dx, dz = direction(blocks.vector(aim * x_inverse - x_inverse @ second_order))
    reach = length(dx, dz)
    return reach * dx, reach * dz


# For each recorded outcome s, the positive matrix E_s that gives its probability: P(s) = tr(E_s ρ) / tr(K ρ), K = Σ
# E_s.

NEVER = 1e-26  # of the likeliest outcome; what is left where a rounded zero such as cos(π/2) bars the way
_ROUNDING = 1e-14  # of a term in the sum over permutations, relative to the outcome's probability without interference
_UNSEEN = 1e-9  # of K's largest eigenvalue; states below it give no events to speak of
_FLAT = 1e-13  # of a Gram matrix's largest eigenvalue; below it there is only rounding
_IN_SPAN = 1e-6  # a distance that the eigenvectors' rounding stays under
_SLICE = 2**21  # entries that are multiplied at a time, so that Ctrl-C is answered


class EffectPlan:
    """The work of finding the effects, which can be sized before it is done."""

    def __init__(self, setup: Setup, state: NumberState, record: Record) -> None:
        self._state, self._detectors, self.blocks = state, record.detectors, Blocks(state.photons)
        countings = [setup.counting_matrix(detectors) for detectors in record.by_total()]
        self._jobs = [(counting, Response(counting.space)) for counting in countings if self._can_happen(counting)]

    @property
    def most_outcomes(self) -> int:
        return sum(response.most_outcomes for _, response in self._jobs)

    def cost(self) -> Cost:
        """Without the effects themselves."""
        size, total = self.blocks.size, Cost(0, 0)
        for counting, response in self._jobs:
            one_pass = by_permutations.evaluation_cost(self._state, counting, LANES) + response.cost(LANES)
            total += counting.space.listing_cost() + Cost(one_pass.seconds * max(size / LANES, 1), one_pass.memory)
        return total

    def effects(self) -> "Effects":
        size, shown = self.blocks.size, self._detectors.shown
        outcomes, tables = [np.zeros((0, shown), np.int16)], []
        for counting, response in self._jobs:
            # Distinguishable photons reach every outcome that any state does.
            listed = response.outcomes().counts
            [classical] = by_permutations.evaluate(self._state, counting, [_only_the_identity(self.blocks)])
            tables.append(np.where(self._detectors.keeps_shown(listed), response.apply(classical), 0))
            outcomes.append(listed)
        classical = np.concatenate([[], *tables])
        possible = classical > NEVER * classical.max(initial=0)

        matrix = np.empty((np.count_nonzero(possible), size))
        for first in track(range(0, size if len(matrix) else 0, LANES), "Outcomes", size // LANES):
            matrix[:, first : first + LANES] = np.vstack(list(self._columns(first)))[possible]
        success = classical[possible].sum()
        matrix /= success or 1
        table = OutcomeTable(np.vstack(outcomes)[possible], self._detectors.groups[:shown])
        return Effects(self.blocks, table, matrix, classical[possible] / (success or 1))

    def _columns(self, first: int) -> Iterator[Array]:
        functions = basis_overlaps(self.blocks.photons)[first : first + LANES]
        for counting, response in self._jobs:
            arriving = by_permutations.evaluate(self._state, counting, functions)
            yield np.column_stack([response.apply(values) for values in arriving])

    def _can_happen(self, counting: CountingMatrix) -> bool:
        photons = self._state.photons
        return counting.space.required <= photons and counting.space.width > 0 and all(counting.space.sizes(photons))


def _only_the_identity(blocks: Blocks) -> Array:
    """J of distinguishable photons."""
    return (symmetric.permutations(blocks.photons) == np.arange(blocks.photons)).all(axis=1).astype(np.complex128)


@dataclass(frozen=True, eq=False)
class Effects:
    """Scaled so that tr(K ρ) is 1 for distinguishable photons."""

    blocks: Blocks
    outcomes: OutcomeTable  # those that some state can give
    matrix: Array  # [outcome, coordinate]
    classical: Array  # each outcome's probability for distinguishable photons
    slopes: Array | None = None  # [error, outcome, coordinate]: what one standard error of the experiment does to them

    def shifts(self, state: Array) -> Array:
        """[outcome, error]: what it does to the probabilities of this state, given that an outcome is recorded."""
        if self.slopes is None:
            return np.zeros((len(self.classical), 0))
        changes, success = (self.slopes @ state).T, max(self.kept @ state, _UNSEEN)
        return (changes - np.outer(self.matrix @ state / success, changes.sum(axis=0))) / success

    @cached_property
    def kept(self) -> Array:
        """K"""
        return self.matrix.sum(axis=0)

    @cached_property
    def whitening(self) -> Array:
        """The map X → K^(−1/2) X K^(−1/2). It takes a matrix of trace 1 to a state scaled to tr(K ρ) = 1."""
        values, vectors = np.linalg.eigh(self.blocks.matrix(self.kept))
        seen = values > _UNSEEN * values[-1]
        root = (vectors[:, seen] / np.sqrt(values[seen])) @ vectors[:, seen].conj().T
        return self.blocks.sandwich(root, root)

    def gram(self, weights: Array, centre: Array | None = None) -> Array:
        """Σ_s weights[s] B_s B_sᵀ, where B_s is E_s, or E_s − centre[s] K."""
        size = self.blocks.size
        total, step = np.zeros((size, size)), _SLICE // size
        for first in track(range(0, len(weights), step), "Fitting a state", math.ceil(len(weights) / step)):
            some = slice(first, first + step)
            rows = self.matrix[some] if centre is None else self.matrix[some] - np.outer(centre[some], self.kept)
            rows = np.sqrt(weights[some, None]) * rows
            total += rows.T @ rows
        return total

    def rounding(self, function: Array) -> float:
        """A bound on the error in any eigenvalue of Σ_s function[s] E_s."""
        return _ROUNDING * self.blocks.size * float(np.abs(function) @ self.classical + 1)

    @property
    def rank(self) -> int:
        """How many independent numbers the outcomes tell of a state."""
        return self._span.shape[1]

    def determines(self, projector: Array) -> bool:
        """Whether the weight is a ratio of two means over the events, whatever the state."""
        both = np.column_stack([projector, self.blocks.identity])
        return bool(np.abs(both - self._span @ (self._span.T @ both)).max() < _IN_SPAN)

    @cached_property
    def _span(self) -> Array:
        """An orthonormal basis of the combinations of the E_s."""
        values, vectors = np.linalg.eigh(self.gram(1 / self.classical))
        return vectors[:, values > _FLAT * values[-1]]
