"""For each recorded outcome s, the positive matrix E_s that gives its chance: P(s) = tr(E_s ρ) / tr(K ρ), K = Σ E_s."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sfsun.algorithms import by_permutations
from sfsun.algorithms.setup import Setup
from sfsun.analysis.certificates.blocks import Blocks, basis_overlaps
from sfsun.analysis.certificates.record import Record
from sfsun.core.arguments import Array
from sfsun.core.lanes import LANES
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.outcomes import OutcomeTable
from sfsun.detection.response import Response
from sfsun.irreps import symmetric
from sfsun.light.number_state import NumberState

_NEVER = 1e-26  # of the likeliest outcome; what is left where a rounded zero such as cos(π/2) bars the way
_ROUNDING = 1e-14  # of a term in the sum over permutations, relative to the outcome's chance without interference
_UNSEEN = 1e-9  # of K's largest eigenvalue; states below it give no events to speak of
_FLAT = 1e-13  # of a Gram matrix's largest eigenvalue; below it there is only rounding
_IN_SPAN = 1e-6  # a distance that the eigenvectors' rounding stays under
_SLICE = 2**21  # entries that are multiplied at a time, so that Ctrl-C is answered


class EffectPlan:
    """The work of finding the effects, which can be sized before it is done."""

    def __init__(self, setup: Setup, state: NumberState, record: Record) -> None:
        self._state, self._detectors, self.blocks = state, record.detectors, Blocks(state.photons)
        countings = [setup.counting_matrix(detectors) for detectors in record.by_total()]
        self._jobs = [(counting, Response(counting)) for counting in countings if self._can_happen(counting)]

    @property
    def most_outcomes(self) -> int:
        return sum(response.most_outcomes for _, response in self._jobs)

    def cost(self) -> Cost:
        """Without the effects themselves."""
        size, total = self.blocks.size, Cost(0, 0)
        for counting, response in self._jobs:
            one_pass = by_permutations.evaluation_cost(self._state, counting, LANES) + response.cost(LANES)
            total += counting.listing_cost() + Cost(one_pass.seconds * max(size / LANES, 1), one_pass.memory)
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
        possible = classical > _NEVER * classical.max(initial=0)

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
        return counting.required <= photons and counting.width > 0 and all(counting.sizes(photons))


def _only_the_identity(blocks: Blocks) -> Array:
    """J of distinguishable photons."""
    return (symmetric.permutations(blocks.photons) == np.arange(blocks.photons)).all(axis=1).astype(np.complex128)


@dataclass(frozen=True, eq=False)
class Effects:
    """Scaled so that tr(K ρ) is 1 for distinguishable photons."""

    blocks: Blocks
    outcomes: OutcomeTable  # those that some state can give
    matrix: Array  # [outcome, coordinate]
    classical: Array  # each outcome's chance for distinguishable photons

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
