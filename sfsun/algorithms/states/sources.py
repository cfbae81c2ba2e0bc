"""Any light as independent sources, each a short list of kets over a few kinds of photon.

A kind is an input together with an internal vector, in the basis that `OutputState.internal` promises.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from sfsun.algorithms import by_subsets
from sfsun.circuits.physical import factor
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.irreps.partitions import factorials
from sfsun.light.emitters import ALONE, COMMON, Emitters
from sfsun.light.light import Light
from sfsun.light.number_state import NumberState
from sfsun.light.overlaps import OneOverlap
from sfsun.light.products import Groups, MixedProduct, Product, PureProduct
from sfsun.light.superposition import Superposition

Ket = dict[Counts, complex]  # by the number of photons of each kind, all terms with the same total

_DIGITS = 14  # internal vectors that agree to so many decimals are one kind
_PHOTONS_PER_SECOND = 2e4  # in listing the ways in which an input is filled, each with its norm
_PHOTON_BYTES = 200
_SUBSETS_PER_SECOND = 3e6  # of the photons in one input, to find that norm
_SUBSET_BYTES = 48


class Kind(NamedTuple):
    input: int
    vector: tuple[complex, ...]  # of norm 1
    is_alone: bool = False  # orthogonal to every photon that is emitted with it

    @classmethod
    def of(cls, input: int, vector: Array, is_alone: bool = False) -> "Kind":
        return cls(int(input), tuple(vector.astype(np.complex128).tolist()), is_alone)


@dataclass(frozen=True)
class StateFactor:
    """ρ = Σ |ket⟩⟨ket|. A term is Π a†(kind)^count / √count! on the vacuum, though the kinds need not be orthogonal."""

    kinds: list[Kind]
    kets: list[Ket]

    @property
    def most_photons(self) -> int:
        return max(sum(term) for ket in self.kets for term in ket)


_Photons = tuple[float, tuple[Kind, ...]]  # a weight, and photons that come together
_Case = tuple[float, tuple[_Photons, ...]]  # a probability, and the ensemble of pure states that is then emitted


def as_sources(light: Light) -> list[tuple[float, list[StateFactor]]]:
    """The light as a mixture of products of sources."""
    emitters = light.emitters
    if emitters is not None:
        _require_few(emitters.nominal)
        if not emitters.is_perfect or emitters.nominal.gram is None:
            return [(1.0, _by_input(emitters))]
    return [(weight, _of_state(state)) for weight, state in light.mixture]


def _require_few(state: Product) -> None:
    """Each photon that differs from the others doubles the work. Refuse a hopeless job before finding their basis."""
    differing = len(state.groups.counts if isinstance(state, PureProduct) else state.occupations)
    Cost.of(2**differing, _SUBSETS_PER_SECOND, 0).require(f"The state of {state.photons} photons", "Use fewer photons.")


def _of_state(state: NumberState) -> list[StateFactor]:
    if isinstance(state, Superposition):
        return [_superposition(state)]
    assert isinstance(state, PureProduct)  # mixed internal states come as a product or from emitters
    # As one source, whose photons are then taken from the inputs in turn; see `interleaved`.
    photons = tuple(map(Kind.of, state.inputs, state.pair_overlaps.internal_vectors()))
    return [_mixed([(1.0, ((1.0, photons),))])]


def _superposition(state: Superposition) -> StateFactor:
    ensemble = state.ensemble()
    keys = list(ensemble[0])  # which all kets share
    places = sorted({place for key in keys for place, count in np.ndenumerate(key) if count})
    kinds = [Kind.of(mode, np.eye(len(keys[0][0]))[species]) for mode, species in places]
    terms = [tuple(key[mode][species] for mode, species in places) for key in keys]
    return StateFactor(kinds, [dict(zip(terms, amplitudes.values())) for amplitudes in ensemble])


def _by_input(emitters: Emitters) -> list[StateFactor]:
    """A source for each input. So the ways to fire multiply only among the emitters that share one."""
    ways, inputs = _ways_to_fire(emitters), emitters.nominal.inputs
    return [_in_one_input([ways[i] for i in np.flatnonzero(inputs == mode)]) for mode in np.unique(inputs)]


def _in_one_input(ways: Sequence[list[_Case]]) -> StateFactor:
    """From the cases of each emitter there. Of emitters that are alike, it only matters how many fire in each way."""
    alike = Counter(tuple(options) for options in ways)
    count = math.prod(_state_count(options, n) for options, n in alike.items())
    Cost.of(count * len(ways), _PHOTONS_PER_SECOND, _PHOTON_BYTES * count * len(ways)).require(
        f"Going through the states of {len(ways)} photons in one input", "Put fewer into one input."
    )
    cases: list[_Case] = []
    of_each = [itertools.combinations_with_replacement(options, n) for options, n in alike.items()]
    for choice in itertools.product(*of_each):
        orders = math.prod(math.factorial(len(some)) // factorials(list(Counter(some).values())) for some in choice)
        probabilities, ensembles = zip(*itertools.chain(*choice))
        # Each factor alone may be beyond the floats.
        probability = math.exp(math.log(orders) + sum(map(math.log, probabilities)))
        cases.append((probability, tuple(map(_together, itertools.product(*ensembles)))))
    return _mixed(cases)


def _state_count(options: Sequence[_Case], emitters: int) -> int:
    """A bound on the pure states that `_in_one_input` lists for so many emitters with these cases."""
    largest_ensemble = max(len(ensemble) for _, ensemble in options)
    return math.comb(emitters + len(options) - 1, emitters) * largest_ensemble**emitters


def _together(members: Iterable[_Photons]) -> _Photons:
    weights, photons = zip(*members)
    return math.prod(weights), tuple(itertools.chain(*photons))


def _ways_to_fire(emitters: Emitters) -> list[list[_Case]]:
    """The cases of each emitter."""
    n, ensembles = emitters.photons, _first_photons(emitters)
    size = len(ensembles[0][0][1])
    new_axes = n if emitters.has_second_photons and emitters.second_is_alone else 0
    first_own_axis = size if emitters.second_is_alone else 1
    axes = np.eye(size + new_axes)

    def ensemble(i: int, photon: int) -> list[_Photons]:
        mode = emitters.nominal.inputs[i]
        if photon == COMMON:
            return [(1.0, (Kind.of(mode, axes[0]),))]
        if photon == ALONE:
            return [(1.0, (Kind.of(mode, axes[first_own_axis + i], is_alone=True),))]
        return [(weight, (Kind.of(mode, np.pad(vector, (0, new_axes))),)) for weight, vector in ensembles[i]]

    def states(i: int, emission: Sequence[int]) -> tuple[_Photons, ...]:
        of_each = [ensemble(i, photon) for photon in emission]
        return tuple(_together([(1.0, ()), *members]) for members in itertools.product(*of_each))

    return [
        [(probability, states(i, emission)) for probability, emission in options]
        for i, options in enumerate(emitters.emissions)
    ]


def _first_photons(emitters: Emitters) -> list[list[tuple[float, Array]]]:
    """For each emitter, the eigenvalues and eigenvectors of its nominal photon's state."""
    nominal = emitters.nominal
    if isinstance(nominal, MixedProduct):
        ensembles = [factor(state).conj() for state in nominal.given]
        return [[(norm**2, row / norm) for row, norm in zip(rows, np.linalg.norm(rows, axis=1))] for rows in ensembles]
    overlaps = nominal.pair_overlaps
    if not emitters.second_is_alone and not isinstance(overlaps, OneOverlap):  # no other basis holds the common state
        assert nominal.common_overlap is not None
        overlaps = OneOverlap(nominal.photons, min(nominal.common_overlap, 1.0))
    return [[(1.0, vector)] for vector in overlaps.internal_vectors()]


def _mixed(cases: Sequence[_Case]) -> StateFactor:
    """Each ensemble is symmetrised, and then normalised as a whole."""
    kinds: list[Kind] = []
    numbers: dict[Kind, int] = {}  # by the kind with its vector rounded

    @cache
    def number(kind: Kind) -> int:
        rounded = Kind.of(kind.input, np.round(kind.vector, _DIGITS), kind.is_alone)
        if rounded not in numbers:
            numbers[rounded] = len(kinds)
            kinds.append(kind)
        return numbers[rounded]

    counted = [[Counter(map(number, photons)) for _, photons in ensemble] for _, ensemble in cases]
    weights: dict[Counts, float] = {}
    for (probability, ensemble), counters in zip(cases, counted):
        terms = [tuple(counter[k] for k in range(len(kinds))) for counter in counters]
        largest = max(map(factorials, terms))  # Π a†^count has the norm √Π count!, which a float may not hold
        shares = [weight * (factorials(term) / largest) for (weight, _), term in zip(ensemble, terms)]
        total = sum(share * _squared_norm(kinds, term) for share, term in zip(shares, terms))
        for share, term in zip(shares, terms):
            weights[term] = weights.get(term, 0.0) + probability * share / total
    return StateFactor(kinds, [{term: math.sqrt(weight)} for term, weight in weights.items()])


def _squared_norm(kinds: Sequence[Kind], term: Counts) -> float:
    """The squared norm of a term; not 1 only where different kinds share an input."""
    present = [k for k, count in enumerate(term) if count and not kinds[k].is_alone]
    inputs, counts = np.array([kinds[k].input for k in present], int), tuple(term[k] for k in present)
    if len(set(inputs)) == len(inputs):
        return 1.0
    subsets = max(math.prod(count + 1 for count, at in zip(counts, inputs) if at == mode) for mode in set(inputs))
    Cost.of(subsets, _SUBSETS_PER_SECOND, _SUBSET_BYTES * subsets).require(
        f"The state of {sum(counts)} photons that differ and share inputs", "Use fewer photons."
    )
    vectors = np.array([kinds[k].vector for k in present])
    return by_subsets.norm(Groups(inputs, counts, vectors.conj() @ vectors.T))
