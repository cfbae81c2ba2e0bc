"""`Photons`: how many enter each input, and how alike they are."""

from __future__ import annotations

import copy
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sfsun.algorithms.by_dfunctions import embedded
from sfsun.algorithms.sector_weights import sector_weights
from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, read_only, show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import MAX_MODES, MAX_PHOTONS, Cost
from sfsun.files.matrices import read_matrix
from sfsun.files.text import FilePath
from sfsun.irreps import patterns
from sfsun.irreps.partitions import BySector, checked_depth, dimension, trimmed
from sfsun.light.emitters import Emitters, emission_probabilities
from sfsun.light.overlaps import (
    Delays,
    GivenGram,
    OneOverlap,
    Overlaps,
    Selection,
    Vectors,
    internal_state,
    physical_gram,
)
from sfsun.light.products import MixedProduct, Product, PureProduct
from sfsun.results.decomposition import Sectors

# The keywords that say how alike photons are, and the state that they describe.

IN_TIME = ("delays", "bandwidth")
_TAGGED_PHOTONS = re.compile(r"(\d*)\{(?:_:)?(\d+)\}")  # as Perceval prints them: {0}, 2{1} or {_:0}


@dataclass(frozen=True)
class Indistinguishability:
    """As given to `Photons`. At most one way to say it is not None, but for delays."""

    overlap: float | None = None
    visibility: float | None = None
    gram: ArrayLike | FilePath | None = None
    states: Sequence[ArrayLike] | Array | None = None
    delays: Sequence[float] | Array | None = None
    bandwidth: float | None = None

    def __post_init__(self) -> None:
        ways = [name for name in self.given() if name not in IN_TIME]
        if len(ways) > 1:
            raise SfsunError(f"Give at most one of overlap, visibility, gram, states; got {' and '.join(ways)}.")
        if self.states is not None and self.delays is not None:
            raise SfsunError("Give at most one of states and delays. Delays combine with overlap, visibility or gram.")
        if (self.delays is None) != (self.bandwidth is None):
            raise SfsunError(
                "delays and bandwidth go together: give both, the bandwidth in inverse units of the delays."
            )

    def given(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def with_tags(self, states: Array) -> Indistinguishability:
        if states.shape[1] == 1:  # one tag on all photons says nothing
            return self
        if self.given():
            raise SfsunError(
                f"The tags of occupations say how the photons differ, and so does {' with '.join(self.given())}. "
                "Give plain counts, or drop the keyword."
            )
        return replace(self, states=states)

    def state(self, counts: Counts, nearest: bool) -> Product:
        """For these photons in the occupied inputs."""
        if self.states is None:
            return PureProduct(counts, self._overlaps(counts, nearest))
        values = arguments.sequence("states", self.states, "vectors or density matrices")
        states = [internal_state(f"states[{k}]", value, nearest) for k, value in enumerate(values)]
        sizes = {len(state) for state in states}
        if len(sizes) > 1:
            raise SfsunError(f"states must all have one dimension, got {sorted(sizes)}. Pad the shorter with zeros.")
        states = [states[k] for k in entry_of_each_photon("states", len(states), counts)]
        if all(state.ndim == 1 for state in states):
            vectors = np.array(states, np.complex128).reshape(len(states), max(sizes, default=1))
            return PureProduct(counts, Vectors(vectors))
        matrices = [state if state.ndim == 2 else np.outer(state, state.conj()) for state in states]
        return MixedProduct(counts, np.array(matrices))

    def _overlaps(self, counts: Counts, nearest: bool) -> Overlaps:
        at_zero = self._at_zero_delay(counts, nearest)
        if self.delays is None:
            return at_zero or OneOverlap(sum(counts), 1.0)
        times = arguments.real_array("delays", arguments.sequence("delays", self.delays, "numbers"))
        if times.size != max(times.shape):
            raise SfsunError(f"delays must be one row of numbers, got {show(self.delays)}.")
        times = times.ravel()[entry_of_each_photon("delays", times.size, counts)]
        return Delays(times, arguments.real("bandwidth", self.bandwidth, 0), at_zero)

    def _at_zero_delay(self, counts: Counts, nearest: bool) -> Overlaps | None:
        if self.gram is not None:
            given = read_matrix(self.gram) if isinstance(self.gram, str | os.PathLike) else self.gram
            matrix = arguments.matrix("gram", given, square=True)
            entries = entry_of_each_photon("gram", len(matrix), counts)
            return Selection(GivenGram(physical_gram(matrix, nearest)), entries)
        if self.visibility is not None:
            return OneOverlap(sum(counts), arguments.real("visibility", self.visibility, 0, 1), squared=True)
        if self.overlap is not None:
            return OneOverlap(sum(counts), arguments.real("overlap", self.overlap, 0, 1))
        return None


def entry_of_each_photon(name: str, given: int, counts: Counts) -> Array:
    """A keyword has an entry for each photon, or one for each occupied input."""
    if given == sum(counts):
        return np.arange(given)
    if given == len(counts):
        return np.repeat(np.arange(given), counts)
    other = f" (or each of the {len(counts)} occupied inputs)" if len(counts) < sum(counts) else ""
    raise SfsunError(f"{name} must have an entry for each of the {sum(counts)} photons{other}, got {given}.")


def photon_tags(name: str, state: Sequence[int]) -> list[int]:
    """The tags of a tagged Perceval state, in the order of the inputs."""
    tags = [int(tag) for count, tag in _TAGGED_PHOTONS.findall(str(state)) for _ in range(int(count or 1))]
    if len(tags) != sum(state):
        raise SfsunError(
            f"{name} is {state}, whose annotations are not a whole-number tag on every photon. Give the counts "
            f"{tuple(state)}, and the photons' internal states with states=."
        )
    return tags


def tag_states(tags: Sequence[Any] | Array) -> Array:
    """A unit vector for each photon of a tagged Perceval state, with a dimension for each tag."""
    distinct, which = np.unique(tags, return_inverse=True)
    return np.eye(max(len(distinct), 1), dtype=np.complex128)[which]


# The keywords that say how often an emitter gives no photon or two, and the light that they describe.


@dataclass(frozen=True)
class Emission:
    """The keywords of `Photons`, checked. An array is one number, or has an entry for each emitter or input."""

    brightness: Array
    g2: Array
    g2_distinguishable: bool

    @classmethod
    def checked(cls, brightness: ArrayLike, g2: ArrayLike, g2_distinguishable: bool) -> Emission:
        if type(brightness) is type(g2) is float and (brightness, g2) == (1, 0) and g2_distinguishable is True:
            return _PERFECT
        flag = arguments.flag("g2_distinguishable", g2_distinguishable)
        return cls(_not_negative("brightness", brightness), _not_negative("g2", g2), flag)

    def given(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if np.any(value != getattr(_PERFECT, name))}

    def light(self, occupations: Counts, nominal: Product) -> Emitters:
        if self is _PERFECT:
            return Emitters.perfect(occupations, nominal)
        brightness = _for_each_emitter("brightness", self.brightness, nominal.occupations)
        g2 = _for_each_emitter("g2", self.g2, nominal.occupations)
        second_is_alone = self.g2_distinguishable or not g2.any()
        if (brightness > 1).any():
            raise SfsunError(f"brightness is a probability, from 0 to 1; got {show(self.brightness)}.")
        if (brightness * g2 > 1 / 2).any():
            raise SfsunError(
                f"g2={show(self.g2)} is too large for brightness={show(self.brightness)}: with two photons at most, "
                "their product cannot pass 1/2. Give g2 as a fraction, not in percent."
            )
        if not second_is_alone and nominal.common_overlap is None:
            raise SfsunError(
                "g2_distinguishable=False puts the second photon in the state that all emitters share, and only "
                "photons with one overlap have such a state. Give overlap= or visibility=, or drop the keyword."
            )
        return Emitters(occupations, nominal, emission_probabilities(brightness, g2), second_is_alone)


_PERFECT = Emission(read_only(np.array(1.0)), read_only(np.array(0.0)), True)


def _not_negative(name: str, value: ArrayLike) -> Array:
    values = arguments.real_array(name, value)
    if values.ndim > 1 or (values < 0).any():
        raise SfsunError(f"{name} must be a number of at least 0, or one for each emitter; got {show(value)}.")
    return values


def _for_each_emitter(name: str, values: Array, counts: Counts) -> Array:
    return values[entry_of_each_photon(name, len(values), counts)] if values.ndim else np.full(sum(counts), values)


# The class that users hold.

_ENTRIES_PER_SECOND = 1e8  # to fill a density matrix


class Photons:
    """Photons in the inputs of a circuit. They are identical, unless a keyword says how they differ.

    `gram`, `states` and `delays` take an entry for each photon, ordered by input, or one for each occupied input. With
    `brightness` or `g2`, each photon stands for an emitter that does not always give exactly one. Those two take one
    number, or entries as `gram` does.

    Args:
        occupations: The number of photons in each input. It may also be a Perceval state, whose photons are orthogonal
            where their tags differ.
        overlap: ⟨φi|φj⟩ between the internal states of every pair, also of two in one input. It is a real number from 0
            to 1; use `gram` for phases.
        visibility: The square of `overlap`, which is the depth of a Hong-Ou-Mandel dip after the correction
            for g2 and for an uneven splitter.
        gram: The matrix S[i, j] = ⟨φi|φj⟩, or a file that holds it.
        states: Internal state vectors, which are normalised for you, or density matrices.
        delays: Arrival times τ, which give S[i, j] = exp(−σ²(τi − τj)²/2). An `overlap`, `visibility` or `gram` beside
            them is that at zero delay, and multiplies S.
        bandwidth: σ, the standard deviation of the intensity spectrum in angular frequency.
        brightness: The probability that an emitter emits at all.
        g2: An emitter's g⁽²⁾(0), which comes from a second photon.
        g2_distinguishable: Whether that second photon is orthogonal to all others. Otherwise it is in the state that
            all emitters share.
        nearest: Replace a matrix that is not quite physical by the nearest that is.

    >>> Photons((1, 1), visibility=0.8).sector_weights()
    sector  probability
    ------  -----------
    (2)     0.9
    (1,1)   0.1
    """

    def __init__(
        self,
        occupations: Sequence[int],
        *,
        overlap: float | None = None,
        visibility: float | None = None,
        gram: ArrayLike | FilePath | None = None,
        states: Sequence[ArrayLike] | Array | None = None,
        delays: Sequence[float] | Array | None = None,
        bandwidth: float | None = None,
        brightness: ArrayLike = 1.0,
        g2: ArrayLike = 0.0,
        g2_distinguishable: bool = True,
        nearest: bool = False,
    ) -> None:
        self._occupations = arguments.integers("occupations", occupations)
        arguments.integer("The length of occupations", len(self._occupations), 1, MAX_MODES)
        arguments.integer("The number of photons", sum(self._occupations), 0, MAX_PHOTONS)
        indistinguishability = Indistinguishability(overlap, visibility, gram, states, delays, bandwidth)
        if arguments.has_tags(occupations):
            indistinguishability = indistinguishability.with_tags(tag_states(photon_tags("occupations", occupations)))
        self._given = indistinguishability.given()
        nominal = indistinguishability.state(trimmed(self._occupations), nearest)
        self._emission = Emission.checked(brightness, g2, g2_distinguishable)
        self._light = self._emission.light(self._occupations, nominal)

    def _changed(self, **keywords: Any) -> Photons:
        """With other values of some keywords. One way to say how the photons differ replaces any other.

        But with `delays` or `bandwidth` among them, whatever they leave out stays.
        """
        other, nominal = copy.copy(self), self._light.nominal
        emission = {name: keywords.pop(name, value) for name, value in vars(self._emission).items()}
        if (delays := nominal.delays) and not keywords.keys().isdisjoint(IN_TIME):
            if delays.at_zero is not None and keywords.keys() <= set(IN_TIME):
                numbers: dict[str, Any] = {
                    name: self._given[name] for name in ("overlap", "visibility") if name in self._given
                }
                keywords = (numbers or {"gram": delays.at_zero.gram}) | keywords
            keywords = {"delays": delays.times.tolist(), "bandwidth": delays.bandwidth} | keywords
        if keywords:
            other._given, nominal = keywords, Indistinguishability(**keywords).state(nominal.occupations, nearest=False)
        if any(value is not getattr(self._emission, name) for name, value in emission.items()):
            other._emission = Emission.checked(**emission)
        other._light = other._emission.light(self._occupations, nominal)
        return other

    def _delayed(self, delays: Array) -> Photons:
        return self._changed(delays=delays)

    @property
    def _at_zero_delay(self) -> Product:
        """Their state without the delays, where an overlap was given beside those."""
        state = self._light.nominal
        return PureProduct(state.occupations, state.delays.at_zero) if state.delays and state.delays.at_zero else state

    def __repr__(self) -> str:
        given = self._given if self._light.is_perfect else self._given | self._emission.given()
        keywords = "".join(f", {name}={show(value)}" for name, value in given.items())
        return f"Photons({self._occupations}{keywords})"

    @property
    def occupations(self) -> Counts:
        """The number of photons in each input."""
        return self._occupations

    @property
    def gram(self) -> Array | None:
        """S[i, j] = ⟨φi|φj⟩ over all photons, one for each emitter; None if some internal state is mixed."""
        gram = self._light.nominal.gram
        return None if gram is None else gram.copy()

    def sector_weights(self, *, depth: int | None = None) -> Sectors:
        """{partition: probability}: the share of each permutation symmetry, which no circuit changes.

        For one photon in each input it is d_λ Imm_λ(S) / N!, with d_λ the dimension of the symmetric group's irrep,
        and even the smallest weight has nine right digits.

        Args:
            depth: As for `Experiment.decompose`. A weight far below the others of its depth may then have fewer digits,
                and prints only those.

        >>> round(Photons((1, 1, 1), overlap=0).sector_weights()[2, 1], 6)
        0.666667
        """
        return sector_weights(self._light, checked_depth(depth))

    def density_matrices(self) -> dict[Counts, Array]:
        """{partition: ρ} on `Irrep(partition=partition, n=modes)`, traced over the internal label.

        The traces are the sector weights, and a circuit turns each into D ρ D†. Empty sectors are left out.

        >>> {parts: rho.shape for parts, rho in Photons((1, 1), overlap=0.5).density_matrices().items()}
        {(2,): (3, 3), (1, 1): (1, 1)}
        """
        n, light = len(self._occupations), self._light
        states = light.cost_of_all(lambda state: state.density_cost() if state.photons else Cost(0, 0))
        rows = light.fullest_case().rank
        entries = sum(dimension(parts, n) ** 2 for parts in light.sectors() if len(parts) <= rows)
        (states + Cost.of(entries, _ENTRIES_PER_SECOND, 16 * entries)).require(
            f"The density matrices of {light.photon_numbers[-1]} photons in {n} modes",
            'Experiment.decompose(method="dfunctions") evolves them without forming them.',
        )
        result: dict[Counts, Array] = {}
        for weight, state in light.mixture:
            if not state.photons:
                result[()] = np.full((1, 1), weight, np.complex128)
                continue
            for parts, (space, root) in state.densities.items():
                if parts not in result:
                    result[parts] = np.zeros((dimension(parts, n),) * 2, np.complex128)
                places = [patterns.rank(embedded(pattern, light.inputs.tolist(), n)) for pattern in space]
                result[parts][np.ix_(places, places)] += weight * root @ root.conj().T
        return BySector((parts, result[parts]) for parts in light.sectors() if parts in result)
