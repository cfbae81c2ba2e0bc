"""A circuit and its detectors as the matrix polynomial H(x), and the monomials that are outcomes."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sfsun.arguments import Array
from sfsun.circuits.physical import factor, triangular
from sfsun.detection.detectors import Detectors
from sfsun.detection.lattice import MonomialLattice
from sfsun.detection.outcomes import OutcomeTable

_NO_LOSS = 1e-12


def loss_form(rows: Array) -> Array | None:
    """1 − T†T, or None where nothing is lost."""
    form = np.eye(rows.shape[1]) - rows.conj().T @ rows
    return form if np.abs(form).max(initial=0) > _NO_LOSS else None


class CountingMatrix:
    """For a matrix whose columns are the occupied inputs, and states with the given numbers of photons.

    Each detector is a variable, heralds first. One that must stay dark has none: its terms are just left out.
    """

    def __init__(self, matrix: Array, detectors: Detectors, photons: Sequence[int]) -> None:
        self.detectors, self.photons, most = detectors, photons, max(photons)
        heralds = detectors.heralds
        fixed = [k for k, count in enumerate(heralds) if count]
        self.variables = fixed + [k for k, count in enumerate(heralds) if count is None]
        self.fixed = [heralds[k] or 0 for k in fixed]
        self.required, free_degree = sum(self.fixed), most - sum(self.fixed)
        if isinstance(detectors.postselect, int):
            free_degree = min(
                free_degree, asked := detectors.postselect - sum(c or 0 for c in heralds[: detectors.shown])
            )
            self.required += max(asked, 0)
        # Where every photon must be counted, none was lost and no two shared a click.
        spare = self.required < most
        self.loss = loss_form(matrix[list(itertools.chain(*detectors.groups))]) if spare else None
        self.rows = [matrix[list(detectors.groups[k])] for k in self.variables]
        free_degree = max(free_degree, 0)
        caps = [min(count, most) for count in self.fixed]
        caps += [min(1 if detectors.clicks[k] else most, free_degree) for k in self.variables[len(fixed) :]]
        clicks = tuple(spare and detectors.clicks[k] for k in self.variables)
        degree = min(most, sum(caps), sum(self.fixed) + free_degree)
        self.lattice = MonomialLattice(tuple(caps), clicks, degree, len(fixed), free_degree, degree < most)

    @property
    def counts_every_photon(self) -> bool:
        return self.loss is None and not any(self.lattice.clicks)

    @property
    def sees_fock_states(self) -> bool:
        """Whether the outcomes are themselves the Fock states: every photon is counted, and each mode apart."""
        return self.counts_every_photon and all(len(rows) == 1 for rows in self.rows)

    @property
    def is_single(self) -> bool:
        """Whether there is one outcome at most."""
        return len(self.fixed) == len(self.variables)

    @property
    def width(self) -> int:
        """How many terms H(x) has."""
        return len(self.variables) + (self.loss is not None)

    @cached_property
    def forms(self) -> Array:
        """[variable, i, j], with the loss last if there is any."""
        forms = [rows.conj().T @ rows for rows in self.rows] + ([] if self.loss is None else [self.loss])
        return np.array(forms, np.complex128)

    def windows(self, photons: int) -> list[tuple[int, int]]:
        """After 0, 1, …, `photons` factors of H(x): the range of monomials that can still become an outcome."""
        starts, top = self.lattice.starts, self.lattice.degree
        slack = photons - max(self.required, photons if self.counts_every_photon else 0)
        return [(starts[min(max(d - slack, 0), d + 1, top + 1)], starts[min(d, top) + 1]) for d in range(photons + 1)]

    def sizes(self, photons: int) -> list[int]:
        return [stop - start for start, stop in self.windows(photons)]

    @property
    def span(self) -> tuple[int, int]:
        """The range of monomials that holds every outcome."""
        start = min(self.windows(photons)[-1][0] for photons in self.photons)
        dark_impossible = self.loss is None and min(self.photons) > 0
        return max(start, dark_impossible), self.lattice.starts[-1]

    def placed(self, values: Array, photons: int) -> Array:
        """Values on the last window for so many photons, as values on the outcomes."""
        (start, stop), (first, last) = self.windows(photons)[-1], self.span
        if (start, stop) != (first, last):
            values = np.pad(values, (start, last - stop))[first:]
        return values if self._listing[1] is None else values[self._listing[1]]

    def outcomes(self) -> OutcomeTable:
        detectors = self.detectors
        return OutcomeTable(self._counts[:, : detectors.shown], detectors.groups[: detectors.shown])

    @property
    def size(self) -> int:
        """The number of outcomes."""
        return len(self._counts)

    def modes(self) -> tuple[Array, Array]:
        """The detectors, and the loss, as few modes of a lossless circuit: its rows, and each row's variable."""
        blocks = [triangular(rows) if len(rows) > rows.shape[1] else rows for rows in self.rows]
        blocks += [] if self.loss is None else [factor(self.loss)]
        return np.vstack(blocks), np.repeat(np.arange(len(blocks)), list(map(len, blocks)))

    def collect(self, counts: Array, owners: Array, probabilities: Array) -> Array:
        """Sum probabilities of photon counts on the rows of `modes` into those of the outcomes."""
        seen = np.zeros((len(counts), len(self.detectors.groups)), np.int16)
        for column, owner in zip(counts.T, owners):
            if owner < len(self.variables):
                seen[:, self.variables[owner]] += column
        clicks = list(self.detectors.clicks)
        seen[:, clicks] = np.minimum(seen[:, clicks], 1)
        places = OutcomeTable(self._counts, self.detectors.groups).find(seen)
        return np.bincount(places + 1, probabilities, self.size + 1)[1:]

    def classical_scale(self, occupations: Array) -> float:
        """About the largest probability an outcome could have without interference; rounding is relative to it."""
        means = np.array([max((np.abs(rows) ** 2 @ occupations).sum(), 1e-300) for rows in self.rows])
        counts = self._counts[:, self.variables]
        log_factorials = np.array([math.lgamma(k + 1) for k in range(int(counts.max(initial=0)) + 1)])
        possible = ~(counts[:, means < 1e-28] > 0).any(axis=1)
        return math.exp(
            (counts @ np.log(means) - log_factorials[counts].sum(axis=1))[possible].max(initial=-math.inf).clip(max=0)
        )

    @property
    def _counts(self) -> Array:
        """Of each outcome, on all detectors. One outcome needs no tables, which for many photons would not fit."""
        possible = self.required <= max(self.photons) and (self.required > 0 or self.span[0] == 0)
        if self.is_single and self.detectors.postselect is None and possible:
            return np.array([self.detectors.heralds], np.int64)
        return self._listing[0]

    @cached_property
    def _listing(self) -> tuple[Array, Array | None]:
        """The counts on all detectors for each outcome, and which monomials of the span those are (None: all)."""
        counts = self.lattice.tables().monomials[slice(*self.span)]
        if not self.detectors.conditioned:
            return counts, None
        spread = np.zeros((len(counts), len(self.detectors.groups)), np.int16)
        spread[:, self.variables] = counts
        kept = self.detectors.keeps(spread)
        return spread[kept], kept
