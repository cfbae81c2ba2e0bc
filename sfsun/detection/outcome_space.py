"""The outcomes that some detectors can show for some numbers of photons, as monomials in the detectors' variables.

Nothing here depends on the circuit, but for whether it loses photons. So a space is made once and kept.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sfsun.core import memo
from sfsun.core.arguments import Array, Counts, read_only
from sfsun.core.limits import Cost
from sfsun.detection.detectors import Detectors, Rule
from sfsun.detection.lattice import MonomialLattice
from sfsun.detection.outcomes import OutcomeTable

_ROWS_PER_SECOND = 2e7  # NumPy's passes over the outcomes
_KEYS_PER_SECOND = 1.5e6  # one step of Python for each outcome
_KEY_BYTES = 150  # a bytes object with its entry in a dict
_VALUE_BYTES = 24  # a probability, as it is computed, summed and clipped
_LEAST_BYTES = 2**18  # that a kept space is reckoned at, with the Python objects that grow around it
_MOST_KEPT_BYTES = 2**24  # beside a larger job, the making of its space does not show

Window = tuple[int, int]  # a range of monomials


@dataclass(frozen=True)
class Arrivals:
    """Which photon counts must be computed, to learn what noisy detectors show.

    The `detectors` are perfect. Of their free ones, k gets at most `most[k]` photons, and all together
    `least` or more.
    """

    detectors: Detectors
    most: dict[int, int]
    least: int

    @classmethod
    def of(cls, shown: Detectors, photons: int) -> "Arrivals":
        """For light of at most so many photons."""
        if not shown.has_noise:
            most: dict[int, int] = {}  # a rule may bound single detectors
            for condition in shown.postselect.required() if isinstance(shown.postselect, Rule) else ():
                if len(condition.detectors) == 1 and 0 <= condition.most < photons:
                    most[condition.detectors[0]] = int(condition.most)
            return cls(shown, most, 0)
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


class OutcomeSpace:
    """The variables are the heralding detectors, then the free ones. A detector that must stay dark has none.

    It counts the photons that arrive. Where the `real_detectors` are noisy, a `Response` gives what they show.
    """

    def __init__(self, detectors: Detectors, photon_numbers: Counts, has_loss: bool) -> None:
        self.real_detectors, self.photon_numbers, self.has_loss = detectors, photon_numbers, has_loss
        self.is_kept = False
        most = max(photon_numbers)
        arrivals = Arrivals.of(detectors, most)
        self.detectors = detectors = arrivals.detectors
        heralding = [k for k, count in enumerate(detectors.heralds) if count]
        free = [k for k, count in enumerate(detectors.heralds) if count is None]
        self.variables = heralding + free
        self.fixed = [detectors.heralds[k] or 0 for k in heralding]
        self.width = len(self.variables) + has_loss  # how many terms H(x) has
        self.is_single = not free  # whether there is one outcome at most

        # The outputs behind the variables, each with its variable; and those that any detector sees.
        groups = [detectors.groups[k] for k in self.variables]
        self.outputs = read_only(np.array(list(itertools.chain(*groups)), np.int64))
        self.owners = read_only(np.repeat(np.arange(len(groups)), list(map(len, groups))))
        self.watched = set(itertools.chain(*detectors.groups))

        # An outcome takes at least `required` photons. The free detectors together show at most `free_degree`.
        least_free, most_free = detectors.free_range
        self.required = sum(self.fixed) + arrivals.least + least_free
        free_degree = int(min(max(most - sum(self.fixed), 0), most_free))
        # Where an outcome takes every photon, none is lost and no two share a click.
        self.has_spare_photons = self.required < most

        caps = [min(count, most) for count in self.fixed]
        caps += [min(1 if detectors.clicks[k] else arrivals.most.get(k, most), free_degree) for k in free]
        degree = min(most, sum(caps), sum(self.fixed) + free_degree)
        self.lattice = MonomialLattice(
            caps=tuple(caps),
            clicks=tuple(self.has_spare_photons and detectors.clicks[k] for k in self.variables),
            degree=degree,
            first_free=len(heralding),
            free_degree=free_degree,
            full_early=degree < most,
        )
        self.counts_every_photon = not has_loss and not any(self.lattice.clicks)
        # Whether the outcomes are themselves the Fock states: every photon is counted, and each mode apart.
        self.sees_fock_states = self.counts_every_photon and len(self.outputs) == len(self.variables)
        self._windows: dict[tuple[int, bool], tuple[Window, ...]] = {}

    @classmethod
    def of(cls, detectors: Detectors, photon_numbers: Counts, has_loss: bool) -> "OutcomeSpace":
        """The one that was kept, if any. A user's function may change its mind, so it is asked anew each time."""
        if detectors.asks_a_function:
            return cls(detectors, photon_numbers, has_loss)
        key = "outcome space", detectors, photon_numbers, has_loss
        if (space := memo.recall(key)) is None:
            space = cls(detectors, photon_numbers, has_loss)
            if space.kept_bytes <= _MOST_KEPT_BYTES:
                space.is_kept = True
                memo.keep(key, space, space.kept_bytes)
        return space

    @cached_property
    def kept_bytes(self) -> int:
        """About what it holds once its outcomes are listed."""
        return max(int(self.collecting_cost(0).memory), _LEAST_BYTES)

    def windows(self, photons: int, *, optional: bool = False) -> tuple[Window, ...]:
        """After 0, 1, …, `photons` factors of H(x): the range of monomials that can still become an outcome.

        With `optional`, each photon may also be absent.
        """
        if (photons, optional) not in self._windows:
            self._windows[photons, optional] = tuple(self._each_window(photons, optional))
        return self._windows[photons, optional]

    def _each_window(self, photons: int, optional: bool) -> Iterator[Window]:
        starts, top = self.lattice.starts, self.lattice.degree
        final_degree = self.required
        if self.counts_every_photon and not optional:
            final_degree = max(self.required, photons)
        for done in range(photons + 1):
            highest = min(done, top)
            lowest = max(final_degree - (photons - done), 0)  # each factor to come adds 1 at most
            yield starts[min(lowest, highest + 1)], starts[highest + 1]

    def sizes(self, photons: int) -> list[int]:
        """The lengths of `windows`."""
        return [stop - start for start, stop in self.windows(photons)]

    @cached_property
    def span(self) -> Window:
        """The range of monomials that holds every outcome."""
        start, _ = self.windows(min(self.photon_numbers))[-1]
        if not self.has_loss and min(self.photon_numbers) > 0:
            start = max(start, 1)  # monomial 0 is the outcome in which nothing fires
        return start, self.lattice.starts[-1]

    def placed(self, values: Array, photons: int, *, optional: bool = False) -> Array:
        """Values on the last window for so many photons, as values on the outcomes."""
        start, stop = self.windows(photons, optional=optional)[-1]
        first, last = self.span
        if (start, stop) != (first, last):
            values = np.concatenate([np.zeros(start), values, np.zeros(last - stop)])[first:]
        _, kept = self._listing
        return values if kept is None else values[kept]

    def outcomes(self) -> OutcomeTable:
        return OutcomeTable(self._shown_counts, self.detectors.groups[: self.detectors.shown])

    @cached_property
    def _shown_counts(self) -> Array:
        return self.counts[:, : self.detectors.shown]

    @property
    def size(self) -> int:
        """The number of outcomes."""
        return len(self.counts)

    @property
    def monomials(self) -> Array:
        """The place of each outcome in the lattice."""
        places, (_, kept) = np.arange(*self.span), self._listing
        return places if kept is None else places[kept]

    @property
    def table_bytes(self) -> int:
        """What the lattice's tables take. A single outcome may get by without them, but they are small then."""
        return int(self.lattice.cost.memory)

    def listing_cost(self) -> Cost:
        """The cost of `outcomes`, and of holding one probability for each."""
        if self.is_single:
            return Cost(0, 0)
        count = self.span[1] - self.span[0]
        rate, row_bytes = _ROWS_PER_SECOND, _VALUE_BYTES
        if self.detectors.conditioned:
            row_bytes += 6 * len(self.detectors.groups)  # the rows, before and after the selection
        if self.detectors.asks_a_function:
            rate = _KEYS_PER_SECOND
        return self.lattice.cost + Cost.of(count, rate, count * row_bytes).holding(self.table_bytes)

    def collecting_cost(self, rows: int) -> Cost:
        """The cost of `collect` for so many rows of counts. Each, and each outcome, becomes a key in a Python dict."""
        keys = rows + self.span[1] - self.span[0]
        key_bytes = _KEY_BYTES + 8 * len(self.detectors.groups)
        table_bytes = 0 if self.is_single else self.table_bytes
        return self.listing_cost() + Cost.of(keys, _KEYS_PER_SECOND, keys * key_bytes).holding(table_bytes)

    def collect(self, counts: Array, owners: Array, probabilities: Array) -> Array:
        """Sum probabilities of photon counts on the rows of `CountingMatrix.modes` into those of the outcomes."""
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

    @cached_property
    def counts(self) -> Array:
        """Each outcome on all detectors. One outcome needs no tables, which for many photons would not fit."""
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
        return read_only(spread[kept]), kept
