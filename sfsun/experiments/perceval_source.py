"""The light of a processor: a Fock state that Perceval's source emits, or states that bypass the source.

Perceval's source puts each photon, with probability x = √indistinguishability, in a state that all share, and otherwise
in one of its own. Photons that enter together and interfere with no others leave just as they would if each were alone.
So the photons of one input may as well be identical, with the overlap x between different inputs.
"""

import functools
import itertools
import math
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from sfsun.bosons.state import BosonState
from sfsun.circuits.perceval import PercevalObject
from sfsun.circuits.physical import ROUNDING
from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError
from sfsun.core.limits import MAX_PHOTONS, show_count
from sfsun.experiments import polarisation
from sfsun.experiments.photons import Photons, photon_tags, tag_states
from sfsun.light.emitters import emission_probabilities, mixture_cost
from sfsun.light.light import Light
from sfsun.light.mixture import Mixture, light_of_states
from sfsun.light.number_state import NumberState
from sfsun.light.overlaps import Vectors
from sfsun.light.products import PureProduct

Tagged = tuple[tuple[int, int], ...]  # a Fock state: the input and the tag of each photon, in the order of the inputs
Ket = tuple[tuple[Tagged, complex], ...]
Input = tuple[Photons | BosonState | None, Light]  # as `Experiment.photons` shows it, and as the algorithms take it

_COMMON = -1  # the tag of the state that all emitters share


@dataclass(frozen=True)
class Noise:
    """The fields of a `NoiseModel` that describe the emitters."""

    brightness: float = 1.0
    indistinguishability: float = 1.0
    g2: float = 0.0
    g2_distinguishable: bool = True

    def imperfections(self) -> list[str]:
        perfect = vars(Noise())
        return [name for name in ("brightness", "indistinguishability", "g2") if getattr(self, name) != perfect[name]]


@dataclass(frozen=True)
class Emitted:
    occupations: Counts
    noise: Noise

    def light(self) -> Input:
        noise, counts = self.noise, [count for count in self.occupations if count]
        emitting = functools.partial(Photons, self.occupations, brightness=noise.brightness, g2=noise.g2)
        second_is_alone = noise.g2_distinguishable or not noise.g2
        if max(counts, default=1) == 1 or noise.indistinguishability == 1:
            visibility = None if noise.indistinguishability == 1 else noise.indistinguishability
            photons = emitting(visibility=visibility, g2_distinguishable=second_is_alone)
        elif second_is_alone:
            gram = np.where(np.eye(len(counts)), 1, math.sqrt(noise.indistinguishability))
            photons = emitting(gram=gram)
        else:
            emitting()  # checks the values
            return self._case_by_case().light()
        return photons, photons._light

    def _case_by_case(self) -> "Prepared":
        """For second photons in the common state, from emitters that share an input, which `Photons` cannot say."""
        inputs = [mode for mode, count in enumerate(self.occupations) if count]
        choices = [self._in_one_input(mode) for mode in inputs]
        count = math.prod(map(len, choices))
        mixture_cost(count, 2 * sum(self.occupations)).require(
            f"Going through the {show_count(count)} ways in which the source can fire", "Use fewer photons."
        )
        states = []
        for choice in itertools.product(*choices):
            probabilities, photons = zip(*choice)
            states.append((math.prod(probabilities), ((tuple(itertools.chain(*photons)), 1 + 0j),)))
        return Prepared(len(self.occupations), tuple(states))

    def _in_one_input(self, mode: int) -> list[tuple[float, Tagged]]:
        [[none, one, two]] = emission_probabilities(np.array([self.noise.brightness]), np.array([self.noise.g2]))
        x = math.sqrt(self.noise.indistinguishability)
        # Keys are the numbers of photons (in the common state, on their own).
        emitter = {(0, 0): none, (1, 0): one * x, (0, 1): one * (1 - x), (2, 0): two * x, (1, 1): two * (1 - x)}
        together = {(0, 0): 1.0}
        for _ in range(self.occupations[mode]):
            more: dict[tuple[int, int], float] = defaultdict(float)
            for (before, probability), (added, factor) in itertools.product(together.items(), emitter.items()):
                more[before[0] + added[0], before[1] + added[1]] += probability * factor
            together = {key: probability for key, probability in more.items() if probability}
        return [
            (probability, ((mode, _COMMON),) * k + ((mode, mode),) * own) for (k, own), probability in together.items()
        ]


@dataclass(frozen=True, eq=False)
class Polarised:
    """A Fock state whose photons have polarisations. It bypasses the source too."""

    occupations: Counts
    jones: Array

    def light(self) -> Input:
        photons = Photons(self.occupations)
        return photons, photons._light


@dataclass(frozen=True)
class Prepared:
    """A mixture of kets, each with its probability."""

    modes: int
    states: tuple[tuple[float, Ket], ...]

    def light(self) -> Input:
        if all(len(ket) == 1 for _, ket in self.states):
            return self._of_fock_states([(weight, ket[0][0]) for weight, ket in self.states])
        states = [(weight, self._boson_state(ket)) for weight, ket in self.states]
        return states[0][1] if len(states) == 1 else None, light_of_states(states)

    def _of_fock_states(self, states: list[tuple[float, Tagged]]) -> Input:
        """Each is a product of single photons, which has the quickest algorithms."""
        counts = np.array([np.bincount([mode for mode, _ in state], minlength=self.modes) for _, state in states])
        peaks = counts.max(axis=0)
        vectors = [tag_states([tag for _, tag in state]) for _, state in states]
        if len(states) == 1:
            photons = Photons(peaks.tolist(), states=vectors[0] if vectors[0].shape[1] > 1 else None)
            return photons, photons._light
        mixture: list[tuple[float, NumberState]] = [
            (weight, PureProduct(tuple(occupied.tolist()), Vectors(internal)))
            for (weight, _), occupied, internal in zip(states, counts[:, peaks > 0], vectors)
        ]
        return None, Mixture(tuple(peaks.tolist()), tuple(mixture))

    def _boson_state(self, ket: Ket) -> BosonState:
        """Each tag is a species."""
        tags = sorted({tag for state, _ in ket for _, tag in state}) or [0]
        amplitudes = {}
        for state, amplitude in ket:
            counts = Counter(state)
            amplitudes[tuple(tuple(counts[mode, tag] for tag in tags) for mode in range(self.modes))] = amplitude
        return BosonState(amplitudes)


def read_input(state: PercevalObject, modes: int, noise: Noise) -> Emitted | Prepared | Polarised:
    """`state` is what `with_input` has left: a Fock state with the heralds' photons in it, or an SVDistribution."""
    if state.m != modes:
        raise SfsunError(
            f"The processor's input has {state.m} modes, but with its heralds it now has {modes}. Call with_input "
            "after the last add."
        )
    if not hasattr(state, "items"):
        if getattr(state, "has_polarization", False):
            return Polarised(*polarisation.of_perceval_state(state))
        return Emitted(arguments.untagged("The processor's input", state, MAX_PHOTONS), noise)

    states = [(float(weight), _read_ket(ket)) for ket, weight in state.items() if weight]
    total = sum(weight for weight, _ in states)
    if not abs(total - 1) <= ROUNDING or min(weight for weight, _ in states) < 0:
        raise SfsunError(
            f"The processor's SVDistribution is no probability distribution: its sum is {total:.9g}. Call its "
            "normalize()."
        )
    return Prepared(modes, tuple((weight / total, ket) for weight, ket in states))


def _read_ket(ket: PercevalObject) -> Ket:
    terms = [(state, complex(amplitude)) for state, amplitude in ket]
    if len({arguments.has_tags(state) for state, _ in terms if state.n}) > 1:
        raise SfsunError(f"The processor's input {ket} joins tagged and untagged photons. Give every photon a tag.")
    return tuple((_read_fock_state(state), amplitude) for state, amplitude in terms)


def _read_fock_state(state: PercevalObject) -> Tagged:
    _require_unpolarised(state)
    counts = arguments.integers("The processor's input", state, 0, MAX_PHOTONS)
    inputs = [mode for mode, count in enumerate(counts) for _ in range(count)]
    tags = photon_tags("The processor's input", state) if arguments.has_tags(state) else [0] * len(inputs)
    return tuple(zip(inputs, tags))


def _require_unpolarised(state: PercevalObject) -> None:
    if getattr(state, "has_polarization", False):
        raise SfsunError(
            f"The processor's input has the polarised state {state} in a superposition or a mixture. Give photons= a "
            "BosonState, with a site for each mode's H and V."
        )
