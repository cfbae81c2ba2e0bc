"""What noisy detectors show, given the photons that arrive.

Each detector answers by itself, so the answer is one small matrix [shown, arrived] for each, applied along its axis.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sfsun.core.arguments import Array, read_only
from sfsun.core.errors import SfsunError
from sfsun.core.kernels import kernel, split
from sfsun.core.limits import Cost
from sfsun.detection.detectors import Detectors
from sfsun.detection.lattice import MonomialLattice
from sfsun.detection.outcome_space import OutcomeSpace
from sfsun.detection.outcomes import OutcomeTable

_LISTED_WHOLE = 2**17  # detectors that saturate have finitely many outcomes; up to so many, none is left out
_MOST_COUNTS = 5000  # in one outcome
_STEPS_PER_SECOND = 1e8  # a step takes one outcome through one detector's matrix
_OUTCOME_BYTES = 40
_NO_SHARE = 1e-17  # of a sum of probabilities, below its rounding


def pixel_matrix(pixels: int, size: int) -> Array:
    """[k, n]: the probability that n photons light k pixels. Each photon finds a new one with the share still unlit."""
    lit = np.arange(size).clip(max=pixels) / pixels
    matrix = np.zeros((size, size))
    matrix[0, 0] = 1
    for n in range(1, size):
        matrix[:, n] = lit * matrix[:, n - 1]
        matrix[1:, n] += ((1 - lit) * matrix[:, n - 1])[:-1]
    return matrix


def dark_matrix(mean: float, pixels: int | None, size: int) -> Array:
    """[s, k]: the probability that dark counts raise k to s. They are Poissonian, or binomial on the unlit pixels."""
    matrix = np.zeros((size, size))
    for k in range(size if pixels is None else min(size, pixels + 1)):
        added = np.arange(1, size - k)
        if pixels is None:
            none, ratios = math.exp(-mean), mean / added
        else:
            unlit = pixels - k
            none = math.exp(-mean * unlit / pixels)
            ratios = math.expm1(mean / pixels) * (unlit + 1 - added).clip(min=0) / added
        matrix[k:, k] = np.cumprod([none, *ratios])
    return matrix


def most_dark_counts(mean: float, tail: float) -> tuple[int, float]:
    """The least K that Poissonian counts exceed with a probability under `tail`, and a bound on that probability."""
    count = math.floor(mean)
    while mean:
        # From K + 1 on, the terms fall faster than a geometric series.
        first = math.exp((count + 1) * math.log(mean) - mean - math.lgamma(count + 2))
        if (beyond := first / (1 - mean / (count + 2))) < tail:
            return count, beyond
        count += 1
    return 0, 0.0


def answer_matrix(detectors: Detectors, k: int, size: int) -> Array:
    """[shown, arrived] for detector k. A column sums to less than 1 where dark counts can lead beyond `size`."""
    return raising_matrix(detectors, k, size) @ _lowering_matrix(detectors, k, size)


def shown_counts(photons: Array, dark: float, pixels: int | None, random: np.random.Generator) -> Array:
    """What a detector shows in each shot. A dark count acts as one more photon, and each lands on a random pixel."""
    hits = photons + random.poisson(dark, len(photons)) if dark else photons
    if pixels is None:
        return hits
    lit = np.minimum(hits, 1)
    for earlier in range(1, hits.max() if pixels > 1 else 0):
        lit += (hits > earlier) & (random.integers(pixels, size=len(hits)) >= lit)
    return lit


def _lowering_matrix(detectors: Detectors, k: int, size: int) -> Array:
    """What detector k would show without dark counts."""
    pixels = detectors.pixel_count(k)
    matrix = np.eye(size) if pixels is None else pixel_matrix(pixels, size)
    return _with_ceiling(matrix, detectors.ceilings[k])


def raising_matrix(detectors: Detectors, k: int, size: int) -> Array:
    """From that to what it shows."""
    mean, ceiling = detectors.dark[k], detectors.ceilings[k]
    beyond = most_dark_counts(mean, _NO_SHARE)[0] if ceiling else 0  # counts past the last row, which it takes in
    return _with_ceiling(dark_matrix(mean, detectors.pixel_count(k), size + beyond), ceiling)[:size, :size]


def _with_ceiling(matrix: Array, ceiling: int | None) -> Array:
    if ceiling is not None and ceiling < len(matrix):
        matrix[ceiling] = matrix[ceiling:].sum(axis=0)
        matrix[ceiling + 1 :] = 0
    return matrix


class Response:
    """From probabilities of the space's outcomes to those of its real detectors'. Perfect ones change nothing."""

    def __init__(self, space: OutcomeSpace) -> None:
        self.space, self._detectors = space, space.real_detectors
        self._is_needed = self._detectors.has_noise
        self._axes = space.variables[len(space.fixed) :]  # the detectors whose photons are not settled
        self.omitted = 0.0  # at most this share of the heralded events shows an outcome that is not listed
        if self._is_needed:
            self._lattice, self.omitted = self._span()

    @property
    def is_single(self) -> bool:
        return None not in self._detectors.heralds

    @property
    def most_outcomes(self) -> int:
        """Found without listing them."""
        if self._is_needed:
            return self._lattice.starts[-1]
        return self.space.span[1] - self.space.span[0]

    def cost(self, parts: int) -> Cost:
        """The cost of `apply` on so many arrays."""
        if not self._is_needed:
            return Cost(0, 0)
        size, axes = self.most_outcomes, len(self._axes)
        chain = 1 + self._lattice.degree // max(axes, 1)  # the typical length of an axis
        memory = size * (_OUTCOME_BYTES + 8 * parts + 6 * len(self._detectors.groups))
        passes = Cost.of((parts + 1) * size * axes * chain, _STEPS_PER_SECOND, memory)
        return self._lattice.cost + passes.holding(self._lattice.cost.memory).holding(self.space.table_bytes)

    def outcomes(self) -> OutcomeTable:
        if not self._is_needed:
            return self.space.outcomes()
        return OutcomeTable(self._listing[0], self._detectors.groups[: self._detectors.shown])

    def apply(self, probabilities: Array) -> Array:
        return self._answer(probabilities)[self._listing[1]] if self._is_needed else probabilities

    def as_matrices(self) -> Iterator[tuple[Array, Array, Array, int]]:
        """`apply` as sparse matrices that act in turn: the rows, the columns, the entries, and the number of rows."""
        if not self._is_needed:
            return
        (monomials, up), size = self._lattice.tables(), self._lattice.starts[-1]
        yield self._places, np.arange(len(self._places)), np.full(len(self._places), self._silence), size
        for axis, matrix in self._matrices:
            lines = np.full((len(matrix), np.count_nonzero(monomials[:, axis] == 0)), -1)  # [count, line]
            lines[0] = np.flatnonzero(monomials[:, axis] == 0)
            for before, after in itertools.pairwise(lines):
                goes_on = (before >= 0) & (before < len(up))
                after[goes_on] = up[before[goes_on], axis]
            pairs = list(zip(*np.nonzero(matrix)))
            both = [np.flatnonzero(lines[max(pair)] >= 0) for pair in pairs]
            rows, columns = (np.concatenate([lines[pair[k], own] for pair, own in zip(pairs, both)]) for k in (0, 1))
            yield rows, columns, np.repeat(matrix[matrix != 0], list(map(len, both))), size
        shown = self._listing[1]
        yield np.arange(len(shown)), shown, np.ones(len(shown)), len(shown)

    @property
    def _silence(self) -> float:
        """The probability of no dark count on the detectors that must show nothing."""
        return math.exp(-sum(dark for dark, count in zip(self._detectors.dark, self._detectors.heralds) if count == 0))

    def _span(self) -> tuple[MonomialLattice, float]:
        """Rows of counts on the axes, enough for what arrives and for what is shown; and what they leave out."""
        detectors, arriving = self._detectors, self.space.lattice
        arrived_caps = arriving.caps[len(self.space.fixed) :]
        arrived = min(arriving.free_degree, sum(arrived_caps))
        free = [k for k in self._axes if detectors.heralds[k] is None]
        heralded = sum(detectors.heralds[k] or 0 for k in self._axes)

        omitted = 0.0
        least_free, most_free = detectors.free_range
        if not free:
            total = max(arrived, heralded)
        elif least_free == most_free:
            total = max(arrived, heralded + least_free)
        else:
            dark, omitted = most_dark_counts(sum(detectors.dark[k] for k in free), detectors.dark_tail)
            total = arrived + heralded + dark

        def cap(k: int, photons: int) -> int:
            if not detectors.dark[k]:
                return photons
            return max(photons, detectors.heralds[k] or detectors.saturation(k) or total)

        caps = list(map(cap, self._axes, arrived_caps))
        is_finite = all(detectors.saturation(k) or not detectors.dark[k] for k in free)
        if omitted and is_finite and math.prod(cap + 1 for cap in caps) <= _LISTED_WHOLE:
            total, omitted = sum(caps), 0.0
        total = min(total, sum(caps))
        if total > _MOST_COUNTS:
            raise SfsunError(f"An outcome would hold {total} counts; with dark_counts the limit is {_MOST_COUNTS}.")
        return MonomialLattice.capped(tuple(min(cap, total) for cap in caps), total), omitted

    def _answer(self, probabilities: Array) -> Array:
        """On the whole lattice."""
        values = np.zeros(self._lattice.starts[-1])
        values[self._places] = probabilities
        values *= self._silence
        for axis, matrix in self._matrices:
            self._along(axis, matrix, values)
        return values

    @cached_property
    def _matrices(self) -> list[tuple[int, Array]]:
        """Pixels lower counts and dark counts raise them, so in this order none is lost."""
        detectors, sizes = self._detectors, [cap + 1 for cap in self._lattice.caps]
        saturating = [(axis, k) for axis, k in enumerate(self._axes) if detectors.saturation(k) not in (None, 1)]
        dark = [(axis, k) for axis, k in enumerate(self._axes) if detectors.dark[k]]
        return [
            *((axis, _lowering_matrix(detectors, k, sizes[axis])) for axis, k in saturating),
            *((axis, raising_matrix(detectors, k, sizes[axis])) for axis, k in dark),
        ]

    def _along(self, axis: int, matrix: Array, values: Array) -> None:
        tables = self._lattice.tables()
        seconds = len(values) * (1 + len(matrix) // len(self._axes)) / _STEPS_PER_SECOND
        split(_multiply_lines, len(values), seconds, tables.monomials, tables.up, axis, matrix, values)

    @cached_property
    def _places(self) -> Array:
        """The places of the space's outcomes in the lattice."""
        return self._lattice.places(self.space.counts[:, self._axes])

    @cached_property
    def _listing(self) -> tuple[Array, Array]:
        """Each outcome that can happen and is kept, and its place in the lattice."""
        places = np.flatnonzero(self._answer(np.ones(self.space.size)))
        settled = [min(count or 0, _MOST_COUNTS) for count in self._detectors.heralds]
        counts = np.tile(np.array(settled, np.int16), (len(places), 1))
        counts[:, self._axes] = self._lattice.tables().monomials[places]
        kept = self._detectors.keeps(counts)
        return read_only(counts[kept, : self._detectors.shown]), places[kept]


@kernel
def _multiply_lines(
    start: int, stop: int, monomials: Array, up: Array, axis: int, matrix: Array, values: Array
) -> None:
    """A line is the rows of counts that differ only on this axis. Each begins at a row with 0 there."""
    line, before = np.empty(len(matrix), np.int64), np.empty(len(matrix))
    for first in range(start, stop):
        if monomials[first, axis]:
            continue
        length, at = 0, first
        while at >= 0:
            line[length], before[length] = at, values[at]
            length += 1
            at = up[at, axis] if at < len(up) else -1
        for shown in range(length):
            total = 0.0
            for arrived in range(length):
                total += matrix[shown, arrived] * before[arrived]
            values[line[shown]] = total
