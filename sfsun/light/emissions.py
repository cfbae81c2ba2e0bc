"""What each kind of source emits, as the numbers of one formula.

A packet is an internal state in an input, with the creation operator c†. Up to its norm, every source gives

    ρ = exp(½ Σ B[p, q] c†_p c†_q + Σ β_p c†_p) · Π τ_p^(n_p) · h.c.,

where n_p counts the photons in packet p. A squeezer has B, a laser β, and thermal light τ. Heralded light and single
photons are thermal light of which something more is known: how many photons its packets hold, or that they hold any.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sfsun.circuits.physical import factor
from sfsun.core import permanents
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.irreps.partitions import factorials
from sfsun.light.emitters import ALONE, COMMON, Emitters, mixture_cost

_CALL_SECONDS = 3e-5  # the Python around one permanent


class Beam(NamedTuple):
    """Packets in one input, whose internal states are the orthonormal rows of `modes`.

    They have two more degrees of freedom. In one, a beam has the amplitude √`overlap` in a state that all beams share,
    and the rest in a state of its own. The other is its `delay`, in units of 1 / bandwidth.
    """

    input: int
    modes: Array
    overlap: float = 1.0
    delay: float = 0.0


class Moments(NamedTuple):
    """Of one source about its mean field, as matrices over its packets."""

    normal: Array  # N, such that Σ N[p, q] |p⟩⟨q| is the state of one photon, times their mean number
    anomalous: Array  # ⟨c_p c_q⟩
    pairs: float | None = None  # ⟨n (n − 1)⟩, where the light is not Gaussian


@dataclass(eq=False)
class Emission:
    """The arrays go over the packets of all its beams in turn.

    Attributes:
        pairs, shifts, thermal: B, β and τ, for a source that has them.
        herald_efficiency: With it, each photon of the beam had a twin, and a detector so efficient has seen one.
        cases: With it, the beams hold one of these sets of photon numbers, and ρ's terms are weighted by the values.
    """

    beams: Sequence[Beam]
    pairs: Array | None = None
    shifts: Array | None = None
    thermal: Array | None = None
    herald_efficiency: float | None = None
    cases: dict[Counts, float] = field(default_factory=dict)
    radii: Array = field(default_factory=lambda: np.zeros(0))  # the eigenvalues of [[τ, B], [B̄, τ]]

    @property
    def size(self) -> int:
        """The number of packets."""
        return sum(len(beam.modes) for beam in self.beams)

    @property
    def fewest(self) -> int:
        """The least number of photons."""
        return min(map(sum, self.cases), default=int(self.herald_efficiency is not None))

    def log_trace(self, z: Array) -> Array:
        """ln tr(ρ z^n), for the number n of all its photons and z ≥ 1; for single photons, a bound on it."""
        if self.cases:
            return max(map(sum, self.cases)) * np.log(z)
        terms = np.multiply.outer(z, self.radii)
        logarithm = -np.log1p(-terms).sum(axis=-1) / 2
        if self.herald_efficiency is not None:
            unheralded = -np.log1p(self.herald_efficiency * terms / (1 - terms)).sum(axis=-1) / 2
            logarithm += np.log(-np.expm1(unheralded))
        return logarithm if self.shifts is None else logarithm + z * np.vdot(self.shifts, self.shifts).real

    def moments(self) -> "Moments":
        size = self.size
        if self.pairs is not None:
            anomalous = np.linalg.solve(np.eye(size) - self.pairs @ self.pairs.conj(), self.pairs)
            return Moments(anomalous @ self.pairs.conj(), anomalous)
        zeros = np.zeros((size, size))
        if self.thermal is None:
            return Moments(zeros, zeros)
        if self.cases:
            density = sum(weight * _one_body(self.beams, self.thermal, counts) for counts, weight in self.cases.items())
            numbers = ((sum(counts), w * _norm(self.beams, self.thermal, counts)) for counts, w in self.cases.items())
            return Moments(zeros + density, zeros, sum(probability * n * (n - 1) for n, probability in numbers))
        means = self.thermal / (1 - self.thermal)
        if self.herald_efficiency is None:
            return Moments(np.diag(means), zeros)
        # All events, less those without a click, which are thermal too. Nothing cancels in these differences.
        missed = (1 - self.herald_efficiency) * self.thermal
        unheralded, gaps = missed / (1 - missed), self.herald_efficiency * means / (1 - missed)
        click = -math.expm1(-np.log1p(self.herald_efficiency * means).sum())
        pairs = unheralded.sum() ** 2 + unheralded @ unheralded
        pairs += (gaps.sum() * (means + unheralded).sum() + gaps @ (means + unheralded)) / click
        return Moments(np.diag(unheralded + gaps / click), zeros, pairs)


def of_pairs(signal: Beam, idler: Beam, squeezings: Array, phase: float) -> Emission:
    """Packet k of the signal is paired with packet k of the idler."""
    amplitudes = np.tanh(squeezings)
    pairs = np.kron([[0, 1], [1, 0]], np.exp(1j * phase) * np.diag(amplitudes))
    return Emission([signal, idler], pairs=pairs, radii=np.outer([1, 1, -1, -1], amplitudes).ravel())


def of_squeezer(beam: Beam, partners: Array, squeezings: Array, phase: float) -> Emission:
    """Packet k is paired with the internal state `partners[k]`, which the packets span."""
    amplitudes = np.tanh(squeezings)
    pairs = -np.exp(1j * phase) * amplitudes[:, None] * (partners @ beam.modes.conj().T)
    return Emission([beam], pairs=(pairs + pairs.T) / 2, radii=np.concatenate([amplitudes, -amplitudes]))


def of_thermal(beam: Beam, ratios: Array, herald_efficiency: float | None = None) -> Emission:
    """In packet k, each further photon is less likely by `ratios[k]`."""
    return Emission([beam], thermal=ratios, herald_efficiency=herald_efficiency, radii=np.tile(ratios, 2))


def of_laser(beam: Beam, amplitude: complex) -> Emission:
    return Emission([beam], shifts=np.array([amplitude], np.complex128))


def of_emitters(emitters: Emitters, states: Sequence[Array], overlap: float, delays: Array) -> list[Emission]:
    """One for each occupied input. `states` and `delays` are those of the first photons, as for a `Beam`."""
    inputs = emitters.inputs[emitters.nominal.inputs].tolist()
    emissions = []
    for mode in dict.fromkeys(inputs):
        own = [i for i, each in enumerate(inputs) if each == mode]
        mixture_cost(math.prod(len(emitters.emissions[i]) for i in own), len(own)).require(
            f"Going through the ways in which the emitters of input {mode} can fire", "Use fewer photons in it."
        )
        # Photons that are alike in every way share a beam, and a second photon that is alone has its own.
        kinds: dict[object, tuple[Beam, Array]] = {}
        probabilities: dict[tuple[object, ...], float] = defaultdict(float)
        for choice in itertools.product(*(emitters.emissions[i] for i in own)):
            keys: list[object] = []
            for i, (_, photons) in zip(own, choice):
                for photon in photons:
                    state = states[i] if photon >= 0 else np.ones(1)
                    share = {ALONE: 0.0, COMMON: 1.0}.get(photon, overlap)
                    keys.append((state.tobytes(), delays[i]) if share == 1 else (i, photon))
                    if keys[-1] not in kinds:
                        weights, modes = spectrum(state)
                        kinds[keys[-1]] = Beam(mode, modes, share, delays[i]), weights
            probabilities[tuple(keys)] += math.prod(probability for probability, _ in choice)
        cases: dict[Counts, float] = defaultdict(float)
        for listed, probability in probabilities.items():
            cases[tuple(map(listed.count, kinds))] += probability
        if kinds:
            beams, thermal = zip(*kinds.values())
            weights = np.concatenate(thermal)
            weighted = {counts: p / _norm(beams, weights, counts) for counts, p in cases.items()}
            emissions.append(Emission(beams, thermal=weights, cases=weighted))
    return emissions


def spectrum(state: Array) -> tuple[Array, Array]:
    """The weights of a vector or a density matrix, and its modes in rows."""
    if state.ndim == 1:
        return np.ones(1), state[None]
    rows = factor(state).conj()
    norms = np.linalg.norm(rows, axis=1)
    return norms**2, rows / norms[:, None]


def packet_gram(beams: Sequence[Beam], *, apart: bool = False) -> Array:
    """⟨p|q⟩ for the packets of these beams. With `apart`, those of different inputs are taken as orthogonal."""
    vectors = np.zeros((sum(len(beam.modes) for beam in beams), max(beam.modes.shape[1] for beam in beams)), complex)
    owners = np.repeat(np.arange(len(beams)), [len(beam.modes) for beam in beams])
    for beam, start in zip(beams, owners.searchsorted(range(len(beams))).tolist()):
        vectors[start : start + len(beam.modes), : beam.modes.shape[1]] = beam.modes
    inputs, overlaps, delays = np.array([(beam.input, beam.overlap, beam.delay) for beam in beams]).T
    with np.errstate(over="ignore"):
        between = np.sqrt(np.outer(overlaps, overlaps)) * np.exp(-(np.subtract.outer(delays, delays) ** 2) / 2)
    np.fill_diagonal(between, 1)
    if apart:
        between *= np.equal.outer(inputs, inputs)
    return (vectors.conj() @ vectors.T) * between[np.ix_(owners, owners)]


def _norm(beams: Sequence[Beam], thermal: Array, counts: Counts) -> float:
    """The trace of ρ's term with so many photons in each beam of one input."""
    if sum(counts) <= 1 or len(thermal) == 1:
        return 1.0
    return sum(weight * permanents.permanent(gram).real for weight, _, gram in _pure_terms(beams, thermal, counts))


def _one_body(beams: Sequence[Beam], thermal: Array, counts: Counts) -> Array:
    """The N of that term. Photon i of the ket is matched with photon j of the bra, and all others with each other."""
    if len(thermal) == 1:
        return np.full((1, 1), float(sum(counts)))
    density = np.zeros((len(thermal),) * 2, np.complex128)
    for weight, packets, gram in _pure_terms(beams, thermal, counts):
        for (i, p), (j, q) in itertools.product(enumerate(packets), repeat=2):
            density[p, q] += weight * permanents.permanent(np.delete(np.delete(gram, j, axis=0), i, axis=1))
    return density


def _pure_terms(beams: Sequence[Beam], thermal: Array, counts: Counts) -> Iterator[tuple[float, list[int], Array]]:
    """Each way to give those photons their packets: its weight, the packets and their Gram matrix."""
    edges = np.cumsum([0, *(len(beam.modes) for beam in beams)])
    options = [range(edges[k], edges[k + 1]) for k, count in enumerate(counts) for _ in range(count)]
    choices = math.prod(map(len, options))
    (permanents.cost(len(options), choices) + Cost(choices * _CALL_SECONDS, 0)).require(
        f"Symmetrising {len(options)} photons in input {beams[0].input}", "Use fewer photons in it."
    )
    gram = packet_gram(beams)
    for packets in map(list, itertools.product(*options)):
        yield thermal[packets].prod() / factorials(counts), packets, gram[packets][:, packets]
