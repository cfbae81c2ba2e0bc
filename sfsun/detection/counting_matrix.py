"""H(x) = loss + Σ x_k H_k, the matrix that counts photons, and the monomials in x that are outcomes.

Detector k has the variable x_k and the form H_k[i, j] = Σ conj(T[out, i]) T[out, j], summed over its outputs.
"""

import itertools
import math
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property

import numpy as np

from sfsun.circuits.physical import factor, is_within, isometry_defect, triangular
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.detection.detectors import Detectors
from sfsun.detection.outcome_space import OutcomeSpace
from sfsun.irreps.partitions import factorials

NO_LOSS = 1e-12  # the rounding of T†T for a unitary matrix of the largest size stays below this
_NO_LIGHT = 1e-28  # the square of a rounded zero, such as cos(π/2)


def loss_form(rows: Array, gain: float = 1.0) -> Array | None:
    """1 − T†T, or None where nothing is lost. For rows that carry √gain, all of it carries the gain."""
    form = isometry_defect(rows, gain)
    return None if is_within(form, NO_LOSS) or np.abs(form).max() <= NO_LOSS else form


class CountingMatrix:
    """For a matrix whose columns are the occupied inputs, and for states with the given numbers of photons.

    The `space` says which terms H(x) has, and which monomials are outcomes. `gain` multiplies all of H(x), and so the
    results for N photons by gain^N.
    """

    def __init__(self, matrix: Array, detectors: Detectors, photon_numbers: Counts, gain: float = 1.0) -> None:
        self.matrix, self.gain = matrix, gain
        if gain != 1:
            matrix = math.sqrt(gain) * matrix
        self.space = space = OutcomeSpace.of(detectors, photon_numbers, has_loss=False)
        self.detected = matrix.take(space.outputs, axis=0)
        self.unwatched = matrix[:0]
        if len(space.watched) < len(matrix):
            self.unwatched = matrix[[row for row in range(len(matrix)) if row not in space.watched]]
        self.absorption = loss_form(matrix, gain) if space.has_spare_photons else None
        self.loss = self._loss() if space.has_spare_photons else None
        if self.loss is not None:
            self.space = OutcomeSpace.of(detectors, photon_numbers, has_loss=True)

    def _loss(self) -> Array | None:
        """Unwatched outputs enter by their own rows: in 1 − T†T, a faint one would drown in the rounding."""
        if not len(self.unwatched):
            return self.absorption
        form = self.unwatched.conj().T @ self.unwatched
        if self.absorption is not None:
            return form + self.absorption
        return form if np.abs(form).max(initial=0) > _NO_LIGHT else None

    def whole_loss(self) -> Array:
        """The `loss` as it is for any number of photons, and zeros where there is none."""
        form, absorption = self.unwatched.conj().T @ self.unwatched, loss_form(self.matrix)
        return form if absorption is None else form + absorption

    @property
    def structure(self) -> Hashable:
        """All of it that is no real number, where its space is a kept one."""
        return self.space, self.matrix.shape, 0 if self.loss is None else len(self._lost_rows)

    @cached_property
    def rows(self) -> list[Array]:
        """Those of each variable's outputs."""
        edges = np.searchsorted(self.space.owners, range(len(self.space.variables) + 1)).tolist()
        return [self.detected[start:stop] for start, stop in itertools.pairwise(edges)]

    @cached_property
    def forms(self) -> Array:
        """[variable, i, j], with the loss last if there is any."""
        variables, inputs = len(self.space.variables), self.matrix.shape[1]
        forms = np.empty((self.space.width, inputs, inputs), np.complex128)
        if len(self.detected) == variables:
            np.multiply(self.detected.conj()[:, :, None], self.detected[:, None, :], out=forms[:variables])
        else:
            forms[:variables] = [rows.conj().T @ rows for rows in self.rows]
        if self.loss is not None:
            forms[-1] = self.loss
        return forms

    def modes(self) -> tuple[Array, Array]:
        """The detectors, and the loss, as few modes of a lossless circuit: its rows, and each row's variable."""
        if self.space.sees_fock_states:
            return self.detected, self.space.owners
        blocks = self.rows if self.loss is None else [*self.rows, self._lost_rows]
        blocks = [triangular(rows) if len(rows) > rows.shape[1] else rows for rows in blocks]
        owners = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
        return np.vstack(blocks), owners

    @cached_property
    def _lost_rows(self) -> Array:
        lost = self.unwatched[self.unwatched.any(axis=1)]
        return lost if self.absorption is None else np.concatenate([lost, factor(self.absorption)])


# The Fock states behind the outcomes: photon counts on the rows of `CountingMatrix.modes`.
#
# An outcome that counts every photon, each mode apart, is one Fock state. Bins, clicks and lost photons give it many.

_COUNT_BYTES = 24  # of one row of one state, while the list grows


def fock_state_count(counting: CountingMatrix, photons: int) -> int:
    """How many `summed` goes through."""
    ways = np.array([1] + [0] * photons, object)  # [n]: to place n photons on the terms of H(x) so far
    for rows, least, most in _terms(counting, photons):
        own = np.array([1] + [0] * photons, object)
        for _ in range(rows):
            own = own.cumsum()
        own[:least] = own[most + 1 :] = 0
        ways = np.convolve(ways, own)[: photons + 1]
    return int(ways[photons])


def summing_cost(counting: CountingMatrix, photons: int, each: Cost, values: int) -> Cost:
    """The cost of `summed`, where `each` is the cost of one Fock state, which has so many `values`."""
    count = fock_state_count(counting, photons)
    memory = count * (_COUNT_BYTES * len(counting.modes()[0]) + 8 * values)
    states = Cost.of(count, 1 / each.seconds, each.memory).holding(memory)
    collecting = counting.space.collecting_cost(count)
    return states + Cost(values * collecting.seconds, collecting.memory).holding(memory)


def summed(counting: CountingMatrix, inputs: Array, values: int, squared: Callable[[Array], Array]) -> Array:
    """[value, outcome]: the sum of squared(M) / Π counts! over each outcome's Fock states.

    M has a row for each photon that leaves, and a column for each that enters; `inputs` says where they do.
    """
    rows, owners = counting.modes()
    states = _listed(counting, len(inputs))
    found = np.empty((values, len(states)))
    for k, counts in enumerate(track(states, "Fock states", len(states))):
        found[:, k] = squared(np.repeat(rows[:, inputs], counts, axis=0)) / factorials(counts.tolist())
    return np.array([counting.space.collect(states, owners, row) for row in found])


def _terms(counting: CountingMatrix, photons: int) -> Iterator[tuple[int, int, int]]:
    """For each term of H(x): its rows, and the least and the most photons that it takes."""
    sizes, lattice = np.bincount(counting.modes()[1], minlength=counting.space.width).tolist(), counting.space.lattice
    for k, (cap, clicks) in enumerate(zip(lattice.caps, lattice.clicks)):
        least = counting.space.fixed[k] if k < len(counting.space.fixed) else 0
        yield sizes[k], least, photons if clicks else cap
    if counting.loss is not None:
        yield sizes[-1], 0, photons - counting.space.required


def _listed(counting: CountingMatrix, photons: int) -> Array:
    """One row after the other, keeping only the beginnings that the later terms can complete."""
    terms = [(rows, least, most if rows else 0) for rows, least, most in _terms(counting, photons)]
    states = np.zeros((1, 0), np.int16)
    for k, (rows, least, most) in enumerate(terms):
        left = photons - states.sum(axis=1)
        room = np.minimum(most, left - sum(term[1] for term in terms[k + 1 :]))
        due = np.maximum(least, left - sum(term[2] for term in terms[k + 1 :]))
        for row in range(rows):
            counts = np.arange(most + 1, dtype=np.int16)
            allowed = counts <= room[:, None]
            if row == rows - 1:
                allowed &= counts >= due[:, None]
            parents, added = np.nonzero(allowed)
            states = np.column_stack([states[parents], counts[added]])
            room, due = room[parents] - added, due[parents] - added
    return states
