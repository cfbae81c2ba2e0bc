"""Light from pair sources, squeezers, lasers and thermal sources, with any single photons beside it.

With the B, β and τ of `emissions.py` and the Gram matrix S of the packets, let

    A = [[τ, B], [B̄, τ]],    γ = (β, β̄),    K = (S ∘ H(x)) ⊕ (S ∘ H(x))ᵀ.

Then G(x) = exp(½ γ† K (1 − A K)⁻¹ γ) / √det(1 − A K), and the probabilities are its coefficients over G(1).
"""

import copy
import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sfsun.circuits.physical import EXACT
from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.limits import Cost
from sfsun.detection.counting_matrix import loss_form
from sfsun.detection.detectors import Detectors
from sfsun.detection.outcome_space import OutcomeSpace
from sfsun.irreps.partitions import Depth
from sfsun.light.emissions import Emission, packet_gram
from sfsun.light.light import Light
from sfsun.light.photon_parts import PhotonParts

MOST_COUNTED = 5000  # photons in one outcome

_LINKED = 1e-14  # a smaller overlap or pair amplitude is the rounding of a Schmidt decomposition
_NEVER_SEEN = 1e-20  # a probability
_CLICKS_LISTED_WHOLE = 17  # detectors; with more, a list leaves out the rarest numbers of clicks
_LARGEST_LOG_Z = 200.0
_SHARES_OF_LOG_Z = np.concatenate([np.geomspace(1e-5, 0.5, 60), 1 - np.geomspace(0.45, 1e-4, 40)])
_ENTRIES_PER_SECOND, _ENTRY_BYTES = 3e7, 100  # of the matrices over all packets
_EIGENVECTORS_PER_SECOND = 2e8  # n³


class Factors(NamedTuple):
    """Sets of packets that nothing links, so that G(x) is a product over them.

    Each array has an axis for the factors, and then its axes for their packets. Smaller factors are padded with zeros.
    """

    inputs: Array  # among the inputs that hold any light
    gram: Array
    pairs: Array
    shifts: Array
    thermal: Array
    known: Array  # the beam that a packet belongs to, among those of which more is known; else −1
    vectors: Array  # [factor, internal axis, packet], whose columns have the `gram`


class Gaussian:
    """The packets of all sources together.

    Of some beams more is known, and they are numbered: first the heralded ones, and then those of single photons.
    """

    def __init__(self, emissions: Sequence[Emission], *, apart: bool = False) -> None:
        """With `apart`, the light of one input does not interfere with that of another."""
        self.emissions, self._apart = emissions, apart
        self.beams = [beam for emission in emissions for beam in emission.beams]
        self.inputs = np.unique([beam.input for beam in self.beams])
        self.size = sum(each.size for each in emissions)
        Cost.of(self.size**2, _ENTRIES_PER_SECOND, _ENTRY_BYTES * self.size**2).require(
            f"Holding {self.size:,} Schmidt modes", "Keep fewer of them, with schmidt_modes=."
        )
        self.heralded = [emission for emission in emissions if emission.herald_efficiency is not None]
        self.single = [emission for emission in emissions if emission.cases]
        self._factors: dict[bytes, Factors] = {}

    @cached_property
    def log_norm(self) -> float:
        """ln G(1)"""
        return sum(float(emission.log_trace(np.array(1.0))) for emission in self.emissions)

    @cached_property
    def gram(self) -> Array:
        return packet_gram(self.beams, apart=self._apart)

    @cached_property
    def packet_inputs(self) -> Array:
        """Each one's place among the `inputs`."""
        return self.inputs.searchsorted([beam.input for beam in self.beams]).repeat([len(b.modes) for b in self.beams])

    @property
    def has_phases(self) -> bool:
        """Whether the phase of an input can change the counts. That takes two sources with a phase."""
        return sum(each.thermal is None for each in self.emissions) > 1

    def joined(self, name: str) -> Array:
        """The "shifts" or the "thermal" of all packets."""
        return np.concatenate(
            [np.zeros(each.size) if getattr(each, name) is None else getattr(each, name) for each in self.emissions]
        )

    @cached_property
    def caps(self) -> Counts:
        """The most photons in each beam of single photons."""
        return tuple(itertools.chain(*(map(max, zip(*emission.cases)) for emission in self.single)))

    @cached_property
    def cases(self) -> tuple[Array, Array]:
        """The photon numbers that those beams can hold together, in rows, and the weight of each row."""
        counts, weights = np.zeros((1, 0), np.int16), np.ones(1)
        for emission in self.single:
            own = np.array(list(emission.cases), np.int16)
            counts = np.hstack([counts.repeat(len(own), axis=0), np.tile(own, (len(counts), 1))])
            weights = np.outer(weights, list(emission.cases.values())).ravel()
        return counts, weights

    @cached_property
    def parts(self) -> PhotonParts:
        return PhotonParts(self)

    def factors(self, meet: Array) -> Factors:
        """`meet[i, j]` says whether the light of two inputs can reach one output."""
        if (key := meet.tobytes()) not in self._factors:
            self._factors[key] = self._factorised(meet)
        return self._factors[key]

    def tail_bounds(self, tail: float, transmission: float) -> tuple[int, float]:
        """The least N that the photons behind a uniform loss are less likely than `tail` to exceed, and a bound."""
        log_z, log_mean = self._log_moments(transmission)
        most = max(math.ceil(((log_mean - math.log(tail)) / log_z).min()) - 1, 0)
        return most, self.beyond(most, transmission)

    def beyond(self, most: int, transmission: float) -> float:
        """Chernoff's bound, P(n > most) ≤ ⟨z^n⟩ / z^(most + 1), at the best z."""
        log_z, log_mean = self._log_moments(transmission)
        return math.exp(min((log_mean - (most + 1) * log_z).min(), 0))

    def _log_moments(self, transmission: float) -> tuple[Array, Array]:
        """ln z and ln ⟨z^n⟩. A loss turns z into 1 + transmission (z − 1)."""
        emitted, log_mean = self._emitted_moments
        return np.log1p(np.expm1(emitted) / max(transmission, _NEVER_SEEN)), log_mean

    @cached_property
    def _emitted_moments(self) -> tuple[Array, Array]:
        """From z = 1 up to the pole."""
        radius = max(np.abs(emission.radii).max(initial=math.exp(-_LARGEST_LOG_Z)) for emission in self.emissions)
        log_z = -math.log(radius) * _SHARES_OF_LOG_Z
        return log_z, np.sum([emission.log_trace(np.exp(log_z)) for emission in self.emissions], axis=0) - self.log_norm

    def _factorised(self, meet: Array) -> Factors:
        # One more packet, which holds nothing, serves as the padding.
        size, edges = self.size + 1, np.cumsum([0, *(each.size for each in self.emissions)]).tolist()
        gram, pairs = np.zeros((size, size), complex), np.zeros((size, size), complex)
        gram[:-1, :-1] = self.gram
        for emission, own in zip(self.emissions, map(slice, edges, edges[1:])):
            pairs[own, own] = 0 if emission.pairs is None else emission.pairs
        shifts, thermal = np.append(self.joined("shifts"), 0j), np.append(self.joined("thermal"), 0)
        inputs = np.append(self.packet_inputs, 0)
        known = np.repeat([*self._numbers_of_known(), -1], [*(len(beam.modes) for beam in self.beams), 1])

        links = (np.abs(gram) > _LINKED) & meet[np.ix_(inputs, inputs)]
        links |= np.abs(pairs) > _LINKED * np.abs(pairs).max(axis=0)
        labels = _components((links | links.T)[:-1, :-1])
        count, width = labels.max() + 1, np.bincount(labels).max()
        Cost.of(count * width**3, _EIGENVECTORS_PER_SECOND, _ENTRY_BYTES * count * width**2).require(
            f"Setting up {width:,} Schmidt modes that interfere", "Keep fewer of them, with schmidt_modes=."
        )
        members = np.full((count, width), size - 1)
        members[np.arange(width) < np.bincount(labels)[:, None]] = np.argsort(labels, kind="stable")
        square = members[:, :, None], members[:, None, :]
        values, axes = np.linalg.eigh(gram[square])
        values[values < EXACT] = 0
        vectors = (axes * np.sqrt(values)[:, None]).conj().swapaxes(1, 2)[:, values.any(axis=0)]
        of_packets = shifts[members], thermal[members], known[members]
        return Factors(inputs[members], gram[square], pairs[square], *of_packets, vectors)

    def _numbers_of_known(self) -> list[int]:
        """For each beam."""
        heralded, single = itertools.count(), itertools.count(len(self.heralded))
        return [
            next(single) if emission.cases else -1 if emission.herald_efficiency is None else next(heralded)
            for emission in self.emissions
            for _ in emission.beams
        ]


class SourceLight(Light):
    """It has no list of states. Its `photon_numbers` go as far as anyone will ever see, until it is `cut` for a job."""

    def __init__(self, gaussian: Gaussian, inputs: int) -> None:
        self._gaussian, self.omitted = gaussian, _NEVER_SEEN
        self.inputs, self._modes = gaussian.inputs, inputs
        occupations = [0] * inputs
        for emission in gaussian.emissions:
            occupations[emission.beams[0].input] = emission.fewest
        self.occupations = tuple(occupations)

    @property
    def gaussian(self) -> Gaussian:
        return self._gaussian

    @cached_property
    def photon_numbers(self) -> Counts:
        most, _ = self._gaussian.tail_bounds(_NEVER_SEEN, 1.0)
        return tuple(range(min(sum(self.occupations), most), min(most, MOST_COUNTED) + 1))

    @cached_property
    def peaks(self) -> Counts:  # type: ignore[override]
        return tuple(max(self.photon_numbers[-1], 1) * (mode in self.inputs) for mode in range(self._modes))

    def classical(self) -> Light:
        return SourceLight(Gaussian(self._gaussian.emissions, apart=True), self._modes)

    def depths_to_offer(self, refused: Depth) -> int:
        return -1

    def sectors(self, depth: Depth = None) -> list[Counts]:
        """The fewest photons come first, as they matter most."""
        return sorted(super().sectors(depth), key=sum)

    def cut(self, matrix: Array, detectors: Detectors, tail: float, most: int | None, by_sector: bool) -> Light:
        """A total needs only the photons that are counted. A sector is of all that were emitted."""
        matrix, required = matrix[:, self.inputs], OutcomeSpace.of(detectors, (0,), has_loss=False).required
        watched = matrix[[mode for group in detectors.groups for mode in group]]
        bound = _most_counted(detectors)
        if required > MOST_COUNTED:
            raise SfsunError(f"An outcome would hold {required:,} counts; the limit is {MOST_COUNTED:,}.")
        if most is not None and most < required:
            raise SfsunError(f"max_photons={most}, but these outcomes take {required} photons. Give at least that.")
        if by_sector:
            if any(map(detectors.saturation, range(len(detectors.groups)))) or loss_form(watched) is not None:
                bound = math.inf
            enough = min(bound, self._gaussian.tail_bounds(tail, 1.0)[0])
            return self._with(self._gaussian.parts.photon_numbers(required, int(enough), most), omitted=1.0)
        is_short = bound == required or (most is None and all(detectors.clicks) and bound <= _CLICKS_LISTED_WHOLE)
        if is_short:
            return self._with(range(int(bound) + 1), omitted=0.0)
        transmission = np.linalg.norm(watched, 2) ** 2 if watched.size else 0.0
        if most is None:
            most = max(self._gaussian.tail_bounds(tail, transmission)[0], required)
        if bound <= most:
            return self._with(range(int(bound) + 1), omitted=0.0)
        if most > MOST_COUNTED:
            raise SizeError(
                f"A list would reach {most:,} photons; the limit is {MOST_COUNTED:,}. Give a smaller max_photons."
            )
        return self._with(range(most + 1), self._gaussian.beyond(most, transmission))

    def _with(self, photon_numbers: Sequence[int], omitted: float) -> Light:
        other = copy.copy(self)
        other.photon_numbers, other.omitted = tuple(photon_numbers), omitted
        return other


def _most_counted(detectors: Detectors) -> float:
    """How many photons, or clicks, decide an outcome at most. A multiplexed detector may have got any number."""
    heralded = free = 0.0
    for k, herald in enumerate(detectors.heralds):
        if herald != 0 and detectors.saturation(k) not in (None, 1):
            return math.inf
        if herald is None:
            free += 1 if detectors.clicks[k] else math.inf
        else:
            heralded += herald
    return heralded + min(free, detectors.free_range[1])


def _components(links: Array) -> Array:
    """The number of each one's connected component. Chains of links are short, and SciPy's set-up takes longer."""
    labels = np.arange(len(links))
    while ((least := np.where(links, labels, len(links)).min(axis=1)) < labels).any():
        labels = least[least]
    return np.unique(labels, return_inverse=True)[1]
