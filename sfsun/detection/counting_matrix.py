"""H(x) = loss + Σ x_k H_k, the matrix that counts photons, and the monomials in x that are outcomes.

Detector k has the variable x_k and the form H_k[i, j] = Σ conj(T[out, i]) T[out, j], summed over its outputs.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sfsun.circuits.physical import factor, triangular
from sfsun.core.arguments import Array
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.detection.detectors import Detectors, Rule
from sfsun.detection.lattice import MonomialLattice
from sfsun.detection.outcomes import OutcomeTable
from sfsun.irreps.partitions import factorials

# Which photon counts on the detectors must be computed, to learn what the detectors show.


@dataclass(frozen=True)
class Arrivals:
    """Perfect `detectors`. Of their free ones, k gets at most `most[k]` photons, and all together `least` or more."""

    detectors: Detectors
    most: dict[int, int]
    least: int

    @classmethod
    def of(cls, shown: Detectors, photons: int) -> "Arrivals":
        """For light of at most so many photons."""
        if not shown.has_noise:
            return cls(shown, {}, 0)
        every = range(len(shown.groups))
        # A noisy detector that shows nothing got no photon. If it shows something, the photons are not settled.
        unsettled = {k: count for k in every if shown.is_noisy(k) and (count := shown.heralds[k])}
        heralds = tuple(None if k in unsettled else shown.heralds[k] for k in every)
        perfect = replace(shown, heralds=heralds, postselect=None, dark=(), pixels=(), ceilings=())

        # Without dark counts, each count shown takes a photon.
        least = sum(count for k, count in unsettled.items() if not shown.dark[k])
        if not any(shown.dark[k] for k in every if shown.heralds[k] is None):
            least += shown.free_range[0]
        spare = max(photons - least - sum(count or 0 for count in heralds), 0)

        most = {}
        for k, count in unsettled.items():
            if shown.saturation(k) is None:
                most[k] = count
            else:
                most[k] = spare if shown.dark[k] else count + spare
        return cls(perfect, most, least)


# The matrix H(x).

NO_LOSS = 1e-12  # the rounding of T†T for a unitary matrix of the largest size stays below this
_NO_LIGHT = 1e-28  # the square of a rounded zero, such as cos(π/2)
_ROWS_PER_SECOND = 2e7  # NumPy's passes over the outcomes
_KEYS_PER_SECOND = 1.5e6  # one step of Python for each outcome
_KEY_BYTES = 150  # a bytes object with its entry in a dict
_VALUE_BYTES = 24  # a probability, as it is computed, summed and clipped


def loss_form(rows: Array, gain: float = 1.0) -> Array | None:
    """1 − T†T, or None where nothing is lost. For rows that carry √gain, all of it carries the gain."""
    form = gain * np.eye(rows.shape[1]) - rows.conj().T @ rows
    return form if np.abs(form).max(initial=0) > NO_LOSS else None


class CountingMatrix:
    """For a matrix whose columns are the occupied inputs, and for states with the given numbers of photons.

    The variables are the heralding detectors, then the free ones. A detector that must stay dark has none: its terms
    are just left out. `gain` multiplies all of H(x), and so the results for N photons by gain^N.

    It counts the photons that arrive. Where the `real_detectors` are noisy, a `Response` gives what they show.
    """

    def __init__(self, matrix: Array, detectors: Detectors, photon_numbers: Sequence[int], gain: float = 1.0) -> None:
        self.matrix, self.photon_numbers, self.gain = matrix, photon_numbers, gain
        most = max(photon_numbers)
        arrivals = Arrivals.of(detectors, most)
        self.real_detectors = detectors
        self.detectors = detectors = arrivals.detectors

        heralding = [k for k, count in enumerate(detectors.heralds) if count]
        free = [k for k, count in enumerate(detectors.heralds) if count is None]
        self.variables = heralding + free
        self.fixed = [detectors.heralds[k] or 0 for k in heralding]
        self.rows = [math.sqrt(gain) * matrix[list(detectors.groups[k])] for k in self.variables]

        # An outcome takes at least `required` photons. The free detectors together show at most `free_degree`.
        least_free, most_free = detectors.free_range
        self.required = sum(self.fixed) + arrivals.least + least_free
        free_degree = int(min(max(most - sum(self.fixed), 0), most_free))

        # Where an outcome takes every photon, none is lost and no two share a click.
        has_spare_photons = self.required < most
        watched = set(itertools.chain(*detectors.groups))
        self.unwatched = math.sqrt(gain) * matrix[[row for row in range(len(matrix)) if row not in watched]]
        self.absorption = loss_form(math.sqrt(gain) * matrix, gain) if has_spare_photons else None
        self.loss = self._loss() if has_spare_photons else None

        caps = [min(count, most) for count in self.fixed]
        caps += [min(1 if detectors.clicks[k] else arrivals.most.get(k, most), free_degree) for k in free]
        degree = min(most, sum(caps), sum(self.fixed) + free_degree)
        self.lattice = MonomialLattice(
            caps=tuple(caps),
            clicks=tuple(has_spare_photons and detectors.clicks[k] for k in self.variables),
            degree=degree,
            first_free=len(heralding),
            free_degree=free_degree,
            full_early=degree < most,
        )

    def _loss(self) -> Array | None:
        """Unwatched outputs enter by their own rows: in 1 − T†T, a faint one would drown in the rounding."""
        form = self.unwatched.conj().T @ self.unwatched
        if self.absorption is not None:
            return form + self.absorption
        return form if np.abs(form).max(initial=0) > _NO_LIGHT else None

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
        forms = [rows.conj().T @ rows for rows in self.rows]
        if self.loss is not None:
            forms.append(self.loss)
        return np.array(forms, np.complex128)

    def windows(self, photons: int, *, optional: bool = False) -> list[tuple[int, int]]:
        """After 0, 1, …, `photons` factors of H(x): the range of monomials that can still become an outcome.

        With `optional`, each photon may also be absent.
        """
        starts, top = self.lattice.starts, self.lattice.degree
        final_degree = self.required
        if self.counts_every_photon and not optional:
            final_degree = max(self.required, photons)
        windows = []
        for done in range(photons + 1):
            highest = min(done, top)
            lowest = max(final_degree - (photons - done), 0)  # each factor to come adds 1 at most
            windows.append((starts[min(lowest, highest + 1)], starts[highest + 1]))
        return windows

    def sizes(self, photons: int) -> list[int]:
        """The lengths of `windows`."""
        return [stop - start for start, stop in self.windows(photons)]

    @cached_property
    def span(self) -> tuple[int, int]:
        """The range of monomials that holds every outcome."""
        start = min(self.windows(photons)[-1][0] for photons in self.photon_numbers)
        if self.loss is None and min(self.photon_numbers) > 0:
            start = max(start, 1)  # monomial 0 is the outcome in which nothing fires
        return start, self.lattice.starts[-1]

    def placed(self, values: Array, photons: int, *, optional: bool = False) -> Array:
        """Values on the last window for so many photons, as values on the outcomes."""
        start, stop = self.windows(photons, optional=optional)[-1]
        first, last = self.span
        if (start, stop) != (first, last):
            values = np.pad(values, (start, last - stop))[first:]
        _, kept = self._listing
        return values if kept is None else values[kept]

    def outcomes(self) -> OutcomeTable:
        shown = self.detectors.shown
        return OutcomeTable(self.counts[:, :shown], self.detectors.groups[:shown])

    @property
    def size(self) -> int:
        """The number of outcomes."""
        return len(self.counts)

    @property
    def table_bytes(self) -> int:
        """What the lattice's tables take. A single outcome may get by without them, but they are small then."""
        return int(self.lattice.cost.memory)

    def listing_cost(self) -> Cost:
        """Of `outcomes`, and of holding one probability for each."""
        if self.is_single:
            return Cost(0, 0)
        count = self.span[1] - self.span[0]
        rate, row_bytes = _ROWS_PER_SECOND, _VALUE_BYTES
        if self.detectors.conditioned:
            row_bytes += 6 * len(self.detectors.groups)  # the rows, before and after the selection
        if callable(self.detectors.postselect) and not isinstance(self.detectors.postselect, Rule):
            rate = _KEYS_PER_SECOND
        return self.lattice.cost + Cost.of(count, rate, count * row_bytes).holding(self.table_bytes)

    def modes(self) -> tuple[Array, Array]:
        """The detectors, and the loss, as few modes of a lossless circuit: its rows, and each row's variable."""
        blocks = list(self.rows)
        if self.loss is not None:
            lost = self.unwatched[self.unwatched.any(axis=1)]
            if self.absorption is not None:
                lost = np.vstack([lost, factor(self.absorption)])
            blocks.append(lost)
        blocks = [triangular(rows) if len(rows) > rows.shape[1] else rows for rows in blocks]
        owners = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
        return np.vstack(blocks), owners

    def collecting_cost(self, rows: int) -> Cost:
        """Of `collect` for so many rows of counts. Each, and each outcome, becomes a key in a Python dict."""
        keys = rows + self.span[1] - self.span[0]
        key_bytes = _KEY_BYTES + 8 * len(self.detectors.groups)
        table_bytes = 0 if self.is_single else self.table_bytes
        return self.listing_cost() + Cost.of(keys, _KEYS_PER_SECOND, keys * key_bytes).holding(table_bytes)

    def collect(self, counts: Array, owners: Array, probabilities: Array) -> Array:
        """Sum probabilities of photon counts on the rows of `modes` into those of the outcomes."""
        seen = np.zeros((len(counts), len(self.detectors.groups)), np.int16)
        for column, owner in zip(counts.T, owners):
            if owner < len(self.variables):
                seen[:, self.variables[owner]] += column
        clicks = list(self.detectors.clicks)
        seen[:, clicks] = np.minimum(seen[:, clicks], 1)
        places = self._table.find(seen)  # −1 for an event that is not kept
        sums = np.bincount(places + 1, probabilities, self.size + 1)[1:]
        return sums.astype(float, copy=False)  # with no rows at all, bincount gives integers

    @cached_property
    def _table(self) -> OutcomeTable:
        return OutcomeTable(self.counts, self.detectors.groups)

    @property
    def counts(self) -> Array:
        """Of each outcome, on all detectors. One outcome needs no tables, which for many photons would not fit."""
        if not self.is_single:
            return self._listing[0]
        heralds = np.array([self.detectors.heralds], np.int64)
        enough_photons = self.required <= max(self.photon_numbers)
        is_in_span = self.span[0] < self.span[1]  # not if photons would be left over with nowhere to go
        return heralds[self.detectors.keeps(heralds) & enough_photons & is_in_span]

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
    """Of `summed`, where `each` is the cost of one Fock state, which has so many `values`."""
    count = fock_state_count(counting, photons)
    memory = count * (_COUNT_BYTES * len(counting.modes()[0]) + 8 * values)
    states = Cost.of(count, 1 / each.seconds, each.memory).holding(memory)
    collecting = counting.collecting_cost(count)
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
    return np.array([counting.collect(states, owners, row) for row in found])


def _terms(counting: CountingMatrix, photons: int) -> Iterator[tuple[int, int, int]]:
    """For each term of H(x): its rows, and the least and the most photons that it takes."""
    sizes, lattice = np.bincount(counting.modes()[1], minlength=counting.width).tolist(), counting.lattice
    for k, (cap, clicks) in enumerate(zip(lattice.caps, lattice.clicks)):
        least = counting.fixed[k] if k < len(counting.fixed) else 0
        yield sizes[k], least, photons if clicks else cap
    if counting.loss is not None:
        yield sizes[-1], 0, photons - counting.required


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
