"""The light that enters a circuit: a mixture of number states on its occupied inputs."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from sfsun.bosons.schur_transform import Occupations
from sfsun.bosons.state import BosonState, boson_state
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost, show_count
from sfsun.irreps.irrep import BasisState, require_polynomial
from sfsun.irreps.partitions import Depth, count_leading, leading_partitions, trimmed
from sfsun.light.emitters import Emitters
from sfsun.light.number_state import NumberState
from sfsun.light.overlaps import Vectors
from sfsun.light.products import MixedProduct, PureProduct
from sfsun.light.superposition import CanonicalState, Superposition

_SECTORS_PER_SECOND = 1e4  # to name a sector and give it a place in a result
_SECTOR_BYTES = 1000
_CASES_PER_SECOND = 2e3  # to make the state of one case of the emitters, and choose its route
_CASE_BYTES = 3000
_FEW_CASES = 100
_ROUGHLY = 6  # the factor by which typical cases may miss the cost of all
_AFFORDABLE = 1.0  # seconds, to go through all cases after all
_SLOW_ESTIMATE = 0.5  # seconds; a refusal does not wait for several such


Mixture = tuple[tuple[float, NumberState], ...]


class InputLight:
    """`peaks` are the most photons that each of the circuit's inputs can hold; the states leave the empty ones out."""

    emitters: Emitters | None = None  # if there are any, `mixture` lists their cases, which may be too many

    def __init__(self, peaks: Counts, mixture: Mixture) -> None:
        self.peaks, self._mixture = peaks, mixture
        self.occupations = peaks  # nominal: without second photons

    @property
    def mixture(self) -> Mixture:
        return self._mixture

    @classmethod
    def of_states(cls, states: Sequence[tuple[float, BosonState]]) -> "InputLight":
        """Counting cannot see coherence between photon numbers, so each number is a state of its own."""
        terms = [(weight, state.amplitudes) for weight, state in states]
        peaks = tuple(max(map(sum, site)) for site in zip(*(key for _, amplitudes in terms for key in amplitudes)))
        mixture = []
        for weight, amplitudes in terms:
            by_number: dict[int, dict[Occupations, complex]] = {}
            for key, value in amplitudes.items():
                occupied = tuple(site for site, peak in zip(key, peaks) if peak)
                by_number.setdefault(sum(map(sum, key)), {})[occupied] = value
            for part in by_number.values():
                norm = math.hypot(*map(abs, part.values()))
                mixture.append((weight * norm**2, _number_state({key: value / norm for key, value in part.items()})))
        return cls(peaks, tuple(mixture))

    @classmethod
    def of_canonical(cls, state: BasisState) -> "InputLight":
        require_polynomial(state.irrep, "boson state")
        if len(trimmed(state.irrep.partition)) <= 1:
            return cls.of_states([(1.0, boson_state(state))])
        return cls(state.occupations, ((1.0, CanonicalState(state)),))

    @property
    def product(self) -> PureProduct | MixedProduct | None:
        """The state, if each photon has a state of its own; only such light is sampled without listing outcomes."""
        state = self.mixture[0][1]
        return state if len(self.mixture) == 1 and isinstance(state, PureProduct | MixedProduct) else None

    def as_emitters(self) -> Emitters | None:
        """The emitters, or perfect ones for a `product` of one photon or more."""
        if self.emitters is not None:
            return self.emitters if self.emitters.photons else None
        state = self.product
        if state is None or not state.photons:
            return None
        return Emitters(state, np.tile([0.0, 1.0, 0.0], (state.photons, 1)))

    @cached_property
    def inputs(self) -> Array:
        return np.flatnonzero(self.peaks)

    @cached_property
    def photon_numbers(self) -> list[int]:
        return sorted({state.photons for _, state in self.mixture})

    def sector_count(self, depth: Depth) -> int:
        return sum(count_leading(photons, len(self.inputs), depth) for photons in self.photon_numbers)

    def sectors_cost(self, depth: Depth) -> Cost:
        count = self.sector_count(depth)
        return Cost.of(count, _SECTORS_PER_SECOND, _SECTOR_BYTES * count)

    def sectors(self, depth: Depth = None) -> list[Counts]:
        """Every partition of that depth or less, with no more rows than there are occupied inputs."""
        self.sectors_cost(depth).require(
            f"Listing {show_count(self.sector_count(depth))} sectors", "Use fewer photons."
        )
        numbers = reversed(self.photon_numbers)
        return [parts for photons in numbers for parts in leading_partitions(photons, len(self.inputs), depth)]

    @property
    def has_many_cases(self) -> bool:
        """So many that merely to list the `mixture` is work, which no estimate may do."""
        return False

    def cost_of_all(self, cost_of: Callable[[NumberState], Cost]) -> Cost:
        """Of doing a job for each state of the mixture."""
        return sum((cost_of(state) for _, state in self.mixture), Cost(0, 0))

    def with_photons(self, photons: int) -> "InputLight":
        """Given that it holds so many."""
        cases = [(weight, state) for weight, state in self.mixture if state.photons == photons]
        total = sum(weight for weight, _ in cases) or 1.0
        return InputLight(self.peaks, tuple((weight / total, state) for weight, state in cases))

    def depths_to_offer(self, refused: Depth) -> int:
        """The greatest depth that a refusal may try in place of this one; −1 for none."""
        return min(self.photon_numbers[-1] if refused is None else refused, self.photon_numbers[-1]) - 1


class EmittedLight(InputLight):
    """From emitters in the inputs, `occupations[k]` of them in input k."""

    emitters: Emitters

    def __init__(self, occupations: Counts, emitters: Emitters) -> None:
        self.occupations, self.emitters = occupations, emitters
        inputs = np.repeat(np.arange(len(occupations)), occupations)
        self.peaks = tuple(
            np.bincount(np.repeat(inputs, emitters.most.clip(min=1)), minlength=len(occupations)).tolist()
        )

    @cached_property
    def mixture(self) -> Mixture:
        self.mixture_cost().require(
            f"Going through the {show_count(self.emitters.case_count)} ways in which the emitters can fire",
            "Use fewer photons, or leave out brightness and g2.",
        )
        return tuple(self.emitters.cases())

    @property
    def product(self) -> None:
        return None

    @cached_property
    def photon_numbers(self) -> list[int]:
        return self.emitters.photon_numbers

    def nominal(self) -> InputLight:
        """With one photon from every emitter."""
        return InputLight(self.occupations, ((1.0, self.emitters.nominal),))

    @property
    def has_many_cases(self) -> bool:
        return self.emitters.case_count > _FEW_CASES

    def cost_of_all(self, cost_of: Callable[[NumberState], Cost]) -> Cost:
        """Among many cases, one stands for all with as many photons. That is rough, so near the limits all count."""
        if not self.has_many_cases:
            return super().cost_of_all(cost_of)
        total = listing = self.mixture_cost()
        for count, state in self.emitters.typical_cases() if listing.fits else ():
            each = cost_of(state)
            total += Cost(count * each.seconds, each.memory)
            if not Cost(total.seconds / _ROUGHLY, total.memory).fits:
                return total
        is_close = not Cost(_ROUGHLY * total.seconds, _ROUGHLY * total.memory).fits
        return listing + super().cost_of_all(cost_of) if is_close and listing.seconds < _AFFORDABLE else total

    def depths_to_offer(self, refused: Depth) -> int:
        return super().depths_to_offer(refused) if self.mixture_cost().seconds < _SLOW_ESTIMATE else -1

    def mixture_cost(self) -> Cost:
        return mixture_cost(self.emitters.case_count, sum(self.peaks))


def mixture_cost(cases: int, photons: int) -> Cost:
    """Of making so many product states."""
    gram_bytes = 16 * photons**2
    return Cost.of(cases, _CASES_PER_SECOND, cases * (_CASE_BYTES + 2 * gram_bytes))


def _number_state(amplitudes: dict[Occupations, complex]) -> NumberState:
    """A single Fock state on all the occupied inputs is a product, which has quicker routes."""
    key = next(iter(amplitudes))
    if len(amplitudes) > 1 or not key or not all(map(any, key)):
        return Superposition(amplitudes)
    species = np.array([k for site in key for k, count in enumerate(site) for _ in range(count)])
    return PureProduct(tuple(map(sum, key)), Vectors(np.eye(len(key[0]), dtype=np.complex128)[species]))
