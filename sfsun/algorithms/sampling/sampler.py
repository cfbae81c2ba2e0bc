"""The sampler of one setup: its tables, what they cost to make, and what a shot costs.

Most of the tables describe the emitters, and depend on the circuit only through its loss and through which inputs
meet. Those are kept, so that a short run on another circuit does not make them again.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sfsun.algorithms.sampling import clifford, events
from sfsun.algorithms.sampling.clifford import LOST, UNMEASURED, Board, Optics, Quotas, Tally
from sfsun.algorithms.sampling.events import Crowd, Paths
from sfsun.algorithms.sampling.packets import ALONE, Packets
from sfsun.algorithms.sampling.sources import (
    ArrivalProbabilities,
    Case,
    CaseList,
    Sources,
    arrivals_cost,
    cases_cost,
    conditioned_arrivals,
    group_sizes,
    mean_powers,
    sources_of,
    tabulate,
)
from sfsun.circuits.physical import EXACT, eigensystem, factor
from sfsun.core import memo
from sfsun.core.arguments import Array
from sfsun.core.lanes import LANES
from sfsun.core.limits import Cost
from sfsun.core.permanents import LANE_ROWS
from sfsun.detection.counting_matrix import NO_LOSS, loss_form
from sfsun.detection.detectors import Detectors
from sfsun.light.emitters import Emitters

_NANOSECOND = 1e-9
_PATHS_PER_SECOND = 1e7  # from one input to one output, through a few passes of NumPy
_PATH_BYTES = 64
_MOST_KEPT = 100  # emitters; for more, a shot takes as long as their tables
_KEPT_BYTES = 2**20  # beside the cases, for the tables of so many
_SURVIVAL_BITS = 44  # so that equal loss gives equal tables, whatever the rounding of the circuit
_MANY = 1e300  # more terms than any limit allows, yet a float


class Arriving(NamedTuple):
    """What reaches the circuit, behind the loss that commutes with it."""

    numbers: ArrivalProbabilities
    sources: Sources
    log_start: float  # of the probability that enough arrives for a kept event; only such events are begun
    mean: float  # of the number of photons and dark counts
    powers: Array  # for each group, the mean of 2^photons
    sizes: Array  # and log₂ of that, which is the size that matters

    @classmethod
    def of(cls, sources: Sources, log_probabilities: Array, dark: float, least: int, most: float) -> "Arriving":
        numbers, log_start = conditioned_arrivals(log_probabilities, dark, least, most)
        mean = (numbers.marginals() @ np.arange(len(sources.probabilities))).sum() + numbers.mean_dark()
        with np.errstate(over="ignore", invalid="ignore"):
            powers = np.nan_to_num(numbers.mean_product(mean_powers(sources)), nan=_MANY).clip(1, _MANY)
        return cls(numbers, sources, log_start, mean, powers, np.minimum(np.log2(powers), group_sizes(sources)))


class Supply:
    """The photons of some emitters, as packets. `meet[i, j]` says whether some detector sees both inputs."""

    def __init__(self, emitters: Emitters, meet: Array) -> None:
        self.packets = packets = Packets.of(emitters.nominal, meet, has_common_photons=not emitters.second_is_alone)
        self.sources = sources_of(emitters, packets)
        self.most = [source.most for source in self.sources]
        self.interferes = np.bincount(packets.inputs, packets.groups != ALONE, len(meet)) > 0  # for each input
        cases = [cases_cost(source, packets) for source in self.sources]
        self.cost = Cost(sum(cost.seconds for cost in cases), sum(cost.memory for cost in cases))
        self._last: tuple[object, Arriving] | None = None

    @classmethod
    def of(cls, emitters: Emitters, meet: Array) -> "Supply":
        """The one that was kept, if any."""
        if emitters.photons > _MOST_KEPT:
            return cls(emitters, meet)
        key = "supply", emitters.key(), meet.tobytes()
        if (supply := memo.recall(key)) is None:
            supply = cls(emitters, meet)
            memo.keep(key, supply, _KEPT_BYTES + 2 * int(supply.cost.memory) + 3 * len(emitters.nominal.as_bytes()))
        return supply

    @cached_property
    def cases(self) -> tuple[list[dict[Case, float]], Array]:
        """Those of each source; and the internal states, of the packets and then of what measurements find."""
        listing = CaseList(self.packets)
        cases = [listing.cases(source) for source in self.sources]
        return cases, np.ascontiguousarray(np.vstack([self.packets.states, *listing.found]), np.complex128)

    def arriving(self, survival: Array, dark: float, bounds: tuple[int, float]) -> Arriving:
        key, last = (survival.tobytes(), dark, bounds), self._last
        if last is None or last[0] != key:
            sources, log_probabilities = tabulate(self.sources, self.cases[0], survival, self.packets.groups)
            self._last = last = key, Arriving.of(sources, log_probabilities, dark, *bounds)
        return last[1]


@dataclass(frozen=True)
class Sampler:
    """Plain arrays, which travel with each task to a cluster."""

    arriving: Arriving
    paths: Paths
    optics: Optics
    quotas: Quotas
    shown: int  # detectors
    keeps_all: bool  # whether every event that is begun meets the `quotas`
    chunk_seconds = 0.03  # long against handing a task to a thread, short against a user's patience

    def draw(self, shots: int, random: np.random.Generator, patience: float, stopped: Array) -> tuple[Array, float]:
        """Events that meet the quotas, of shape (shots, shown), and the seconds of work by the sampler's own reckoning.

        Fewer shots give the first rows of more. The rows end early after `patience` seconds without a kept event.
        """
        rows, tally = np.empty((shots, self.shown), np.int32), Tally.empty(self.quotas)
        tables = self.arriving.numbers, self.arriving.sources, self.paths, self.optics, self.quotas
        room = Crowd.empty(self.arriving.sources), Board.empty(self.optics), tally
        filled = events.draw_events(*tables, *room, random, patience / _NANOSECOND, stopped, rows)
        return rows[:filled], float(tally.nanoseconds[0]) * _NANOSECOND

    def event_seconds(self) -> float:
        """The mean time of an event that is followed to its end, if no two photons leave by one output."""
        sources, powers, sizes = self.arriving.sources, self.arriving.powers, self.arriving.sizes
        time = events.SOURCE_TIME * len(sources.inputs) + events.DETECTOR_TIME * len(self.quotas.pixels)
        time += events.ARRIVAL_TIME * (1 + self.arriving.mean)
        # The turns double in cost, so all take twice the last. A waiting photon keeps its row through all of them.
        turns = sizes if (sources.measured != UNMEASURED).any() else 2
        terms = turns * powers / 2 ** (LANE_ROWS + 1)
        products = sizes * (sizes + self.optics.states.shape[1] + len(self.optics.detector_of) // LANES) / 2
        time += sizes @ (clifford.TURN_TIME + clifford.TERM_TIME * terms + clifford.PRODUCT_TIME * products)
        return float(min(time * _NANOSECOND, _MANY))


class Design:
    """The quick part of making a sampler, which tells what the rest will cost. `matrix` has the occupied inputs."""

    def __init__(self, emitters: Emitters, matrix: Array, detectors: Detectors) -> None:
        self._detectors = detectors
        self._rows = matrix[list(itertools.chain(*detectors.groups))]
        self._detector_of = np.repeat(np.arange(len(detectors.groups)), list(map(len, detectors.groups)))
        reaches = (self._rows != 0).astype(np.float32)
        self._supply = Supply.of(emitters, reaches.T @ reaches > 0)
        self._heralded = sum(count or 0 for count in detectors.heralds)
        self._photons = sum(self._supply.most)

    @property
    def is_impossible(self) -> bool:
        """Whether a kept event needs a negative count, or more than the photons give or the detectors can show."""
        detectors = self._detectors
        least, most = detectors.free_range
        free = [k for k in range(detectors.shown) if detectors.heralds[k] is None]
        most = min(most, sum(detectors.saturation(k) or math.inf for k in free))
        if not any(detectors.dark):
            most = min(most, self._photons - self._heralded)
        return least > most or (detectors.free_total or 0) < 0

    def _bounds(self, *, all_are_shown: bool) -> tuple[int, float]:
        """On the arrivals of a kept event."""
        detectors = self._detectors
        least, most = detectors.free_range if None in detectors.heralds else (0, 0)
        least, most = least + self._heralded, most + self._heralded
        binds = all_are_shown and (most < self._photons or any(detectors.dark))
        return least, most if binds else math.inf

    @cached_property
    def cost(self) -> Cost:
        """The cost of `sampler`."""
        supply, bounds = self._supply, self._bounds(all_are_shown=True)
        numbers = arrivals_cost(len(supply.sources), max(supply.most) + 1, sum(self._detectors.dark), *bounds)
        paths = Cost.of(self._rows.size, _PATHS_PER_SECOND, _PATH_BYTES * self._rows.size)
        return (supply.cost + numbers + paths).holding(supply.cost.memory)

    def sampler(self) -> Sampler:
        supply, detectors, quotas = self._supply, self._detectors, Quotas.of(self._detectors)
        probabilities = survival(self._rows, supply.interferes)
        rows = self._rows / np.sqrt(np.where(probabilities > 0, probabilities, 1))  # T′
        paths, loses = self._paths(rows, probabilities > 0)

        all_are_shown = not loses and not any(map(detectors.saturation, range(len(detectors.groups))))
        arriving = supply.arriving(probabilities, sum(detectors.dark), self._bounds(all_are_shown=all_are_shown))
        optics = self._optics(rows, supply.interferes & (probabilities > 0))
        has_one_quota = len(set(quotas.quota_of.tolist())) == 1
        keeps_all = not detectors.conditioned or (has_one_quota and all_are_shown)
        return Sampler(arriving, paths, optics, quotas, detectors.shown, keeps_all)

    def _paths(self, rows: Array, is_lit: Array) -> tuple[Paths, bool]:
        """And whether T′ still loses photons."""
        firsts = self._detector_of.searchsorted(np.arange(len(self._detectors.groups)))
        running = np.add.reduceat(np.abs(rows.T) ** 2, firsts, axis=1).cumsum(axis=1)
        loses = is_lit & (running[:, -1] < 1 - NO_LOSS)
        photons = np.ascontiguousarray(np.column_stack([running, np.where(loses, 1, running[:, -1])]))
        return Paths(photons, np.cumsum(self._detectors.dark)), bool(loses.any())

    def _optics(self, rows: Array, interferes: Array) -> Optics:
        rows = rows[:, interferes]
        if (loss := loss_form(rows)) is not None:
            rows = np.vstack([rows, factor(loss)])
        outputs = LANES * math.ceil(len(rows) / LANES)
        amplitudes = np.zeros((rows.shape[1], 2, outputs))
        amplitudes[:, 0, : len(rows)], amplitudes[:, 1, : len(rows)] = rows.real.T, rows.imag.T
        detector_of = np.full(outputs, LOST, np.int64)
        detector_of[: len(self._detector_of)] = self._detector_of
        input_of = (np.cumsum(interferes, dtype=np.int64) - 1)[self._supply.packets.inputs]
        return Optics(amplitudes, detector_of, input_of, self._supply.cases[1])


# The loss that commutes with the circuit.
#
# If diag(η) ≥ T†T, then T = T′ diag(√η) with a passive T′: a photon from input i survives with the probability η_i,
# whatever the others do, and only the survivors meet T′. The smaller the η, the fewer photons a permanent has to hold.


def survival(rows: Array, interferes: Array) -> Array:
    """η for each column of T. An input whose photons never interfere can shed all its loss first."""
    probabilities = (np.abs(rows) ** 2).sum(axis=0)
    coupled = interferes & (probabilities > 0)
    if coupled.any():
        probabilities[coupled] = _diagonal_above(rows[:, coupled].conj().T @ rows[:, coupled])
    fractions, exponents = np.frexp(np.where(probabilities > 1 - NO_LOSS, 1.0, probabilities))
    return np.ldexp(np.rint(np.ldexp(fractions, _SURVIVAL_BITS)), exponents - _SURVIVAL_BITS)


def _diagonal_above(form: Array) -> Array:
    """A small η ≤ 1 with diag(η) ≥ `form`. It is the least there is if all uneven loss comes before the circuit."""
    diagonal = form.diagonal().real
    if np.abs(_normalised(form) - np.eye(len(form))).max() < EXACT:
        return diagonal
    even = np.full(len(form), min(eigensystem(form)[0][-1], 1))
    return min(even, _in_proportion(form), key=lambda probabilities: np.log(probabilities).sum())


def _in_proportion(form: Array) -> Array:
    """The least multiple of the form's own diagonal. Inputs that this takes beyond 1 stay at 1."""
    probabilities = eigensystem(_normalised(form))[0][-1] * form.diagonal().real
    full = probabilities >= 1
    if full.any() and not full.all():
        # Then the others must cover the Schur complement.
        values, vectors = eigensystem(np.eye(full.sum()) - form[np.ix_(full, full)])
        coupling = form[np.ix_(~full, full)] @ vectors / np.sqrt(values.clip(EXACT))
        probabilities[~full] = _in_proportion(form[np.ix_(~full, ~full)] + coupling @ coupling.conj().T)
    return probabilities.clip(max=1)


def _normalised(form: Array) -> Array:
    sizes = np.sqrt(form.diagonal().real)
    return form / sizes / sizes[:, None]
