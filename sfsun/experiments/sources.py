"""Pair sources, squeezers, lasers and thermal light, as users describe them."""

from __future__ import annotations

import copy
import functools
import itertools
import math
import os
import warnings
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sfsun.circuits.physical import ROUNDING
from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.core.interrupts import interruptible
from sfsun.core.limits import MAX_MODES, Cost
from sfsun.experiments.photons import Photons
from sfsun.files.matrices import read_matrix
from sfsun.files.text import FilePath
from sfsun.light import emissions
from sfsun.light.emissions import Beam, Emission
from sfsun.light.gaussian import Gaussian, SourceLight
from sfsun.light.light import Light
from sfsun.light.overlaps import internal_state

MOST_SQUEEZING = 4.0  # 35 dB; beyond, 1 − tanh² loses too many digits
LEAST_PURITY = 0.02  # which has 800 Schmidt modes

_MOST_PHOTONS = 500.0  # on average, from all lasers together: the probability of none must still be a float
_FAINT = 1e-14  # the weight of the Schmidt modes that are left out unasked
_WEAKEST_HERALD = 1e-12
_LEAST_GRID = 10  # rows of a jsa; fewer are taken for a basis of modes
_DECOMPOSITION_RATE = 3e8  # n³ per second


class Source(ABC):
    """Light in one input, or in two."""

    def __init__(self, inputs: Counts, given: dict[str, Any]) -> None:
        """`given` has the other arguments by name, and None for those that were left out."""
        self._inputs, self._given = inputs, {name: value for name, value in given.items() if value is not None}
        self._overlap = arguments.real("overlap", self._given.get("overlap", 1.0), 0, 1)
        if ("delay" in self._given) != ("bandwidth" in self._given):
            raise SfsunError("delay and bandwidth go together: give both, the bandwidth in inverse units of the delay.")
        self._bandwidth = arguments.real("bandwidth", self._given.get("bandwidth", 0.0), 0)
        self._delays = _delays(given["delay"], len(inputs)) if "delay" in self._given else [0.0] * len(inputs)

    def __repr__(self) -> str:
        keywords = "".join(f", {name}={show(value)}" for name, value in self._given.items())
        return f"{type(self).__name__}({self._inputs if self._inputs[1:] else self._inputs[0]}{keywords})"

    @property
    def inputs(self) -> Counts:
        """The inputs of the circuit that it shines into."""
        return self._inputs

    @abstractmethod
    def _emission(self) -> Emission: ...

    def _beam(self, k: int, modes: Array) -> Beam:
        return Beam(self._inputs[k], modes, self._overlap, self._delays[k] * self._bandwidth)

    def _changed(self, **keywords: Any) -> Source:
        """With other values of `overlap`, `delay` or `bandwidth`."""
        other = copy.copy(self)
        Source.__init__(other, self._inputs, self._given | keywords)
        return other


class Schmidt(NamedTuple):
    """F = Σ_k √weights[k] · rows[k] ⊗ columns[k], but for modes that together have the weight `omitted`."""

    weights: Array
    rows: Array
    columns: Array
    omitted: float


class Squeezer(Source):
    """A source that makes photons in pairs, with a joint spectral amplitude."""

    def __init__(self, inputs: Counts, given: dict[str, Any]) -> None:
        super().__init__(inputs, given)
        self._squeezing = arguments.real("squeezing", given["squeezing"], -MOST_SQUEEZING, MOST_SQUEEZING)
        self._phase = arguments.real("phase", self._given.get("phase", 0.0))
        self._schmidt = _schmidt(self._given, is_symmetric=isinstance(self, Squeezed))

    @property
    def schmidt_weights(self) -> Array:
        """The squared singular values of the normalised joint spectrum, for the Schmidt modes that are kept."""
        return self._schmidt.weights.copy()

    @property
    def purity(self) -> float:
        """The sum of the squared `schmidt_weights`, which is the purity of one photon of a weakly pumped pair."""
        return float(self._schmidt.weights @ self._schmidt.weights)

    @property
    def omitted(self) -> float:
        """The weight of the Schmidt modes that are left out. The others are squeezed as if those were there."""
        return self._schmidt.omitted

    @property
    def _squeezings(self) -> Array:
        return self._squeezing * np.sqrt(self._schmidt.weights)

    def _changed(self, **keywords: Any) -> Source:
        """`squeezing` and `purity` can change too."""
        other = super()._changed(**keywords)
        assert isinstance(other, Squeezer)
        other._squeezing = keywords.get("squeezing", self._squeezing)
        if "purity" in keywords:
            other._schmidt = _schmidt(other._given, is_symmetric=False)
        return other


class Pairs(Squeezer):
    """Down-conversion or four-wave mixing into two inputs: exp(z Σ F[p, q] a†_p b†_q − h.c.) on the vacuum.

    Here z = `squeezing` e^(i `phase`), as in the S2gate of Strawberry Fields, and p and q are internal states. F is
    normalised for you, so Schmidt mode k is squeezed by `squeezing` times its singular value. With nothing said of F,
    both photons are in the first internal state.

    Args:
        inputs: Those of the signal, a, and of the idler, b.
        squeezing: Its square is about the probability of a pair, and grows as the pump power.
        phase: Of the pump, in radians.
        jsa: The joint spectral amplitude F, with the signal along the rows; or a file that holds it. All sources
            share one basis, so give every spectrum on one grid of frequencies.
        purity: In place of F, that of a heralded photon. The Schmidt weights then fall geometrically, as they do for
            a Gaussian spectrum, and mode k is internal state k.
        schmidt: In place of F, the Schmidt weights themselves.
        schmidt_modes: Keep only so many Schmidt modes, which is quicker. `omitted` tells the weight of the others.
        overlap: As for `Photons`. Beams with the overlaps x and y overlap by √(x y), on top of what their spectra do.
            The signal and the idler are two beams.
        delay: One for both beams, or one for each. It multiplies the overlap of two beams by exp(−σ² Δτ² / 2).
        bandwidth: That σ, which must be the same for all sources.

    >>> import sfsun
    >>> splitter = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
    >>> source = Pairs((0, 1), np.arctanh(0.2))
    >>> round(sfsun.Experiment(splitter, [source], threshold=True, efficiency=0.5).probability((1, 1)), 10)
    0.000233114
    """

    def __init__(
        self,
        inputs: Sequence[int],
        squeezing: float,
        phase: float | None = None,
        *,
        jsa: ArrayLike | FilePath | None = None,
        purity: float | None = None,
        schmidt: ArrayLike | None = None,
        schmidt_modes: int | None = None,
        overlap: float | None = None,
        delay: float | Sequence[float] | None = None,
        bandwidth: float | None = None,
    ) -> None:
        modes = arguments.integers("inputs", inputs, 0, MAX_MODES - 1)
        if len(modes) != 2 or modes[0] == modes[1]:
            raise SfsunError(
                f"inputs must be two different inputs, as in (0, 1); got {show(inputs)}. For pairs in one input, use "
                "Squeezed."
            )
        spectrum = {"jsa": jsa, "purity": purity, "schmidt": schmidt, "schmidt_modes": schmidt_modes}
        beams = {"overlap": overlap, "delay": delay, "bandwidth": bandwidth}
        super().__init__(modes, {"squeezing": squeezing, "phase": phase} | spectrum | beams)

    def _emission(self) -> Emission:
        signal, idler = self._beam(0, self._schmidt.rows), self._beam(1, self._schmidt.columns)
        return emissions.of_pairs(signal, idler, self._squeezings, self._phase)


class Squeezed(Squeezer):
    """Squeezed vacuum in one input: exp(−½ z Σ F[p, q] a†_p a†_q − h.c.), as from the Sgate of Strawberry Fields.

    Args:
        input: The input of the circuit.
        squeezing, phase, purity, schmidt, schmidt_modes, overlap, delay, bandwidth: As for `Pairs`.
        jsa: As for `Pairs`, but symmetric.

    >>> import sfsun
    >>> round(sfsun.Experiment([[1]], [Squeezed(0, 0.5)]).probability([2]), 6)  # tanh² r / (2 cosh r)
    0.094691
    """

    def __init__(
        self,
        input: int,
        squeezing: float,
        phase: float | None = None,
        *,
        jsa: ArrayLike | FilePath | None = None,
        purity: float | None = None,
        schmidt: ArrayLike | None = None,
        schmidt_modes: int | None = None,
        overlap: float | None = None,
        delay: float | None = None,
        bandwidth: float | None = None,
    ) -> None:
        spectrum = {"jsa": jsa, "purity": purity, "schmidt": schmidt, "schmidt_modes": schmidt_modes}
        beam = {"overlap": overlap, "delay": delay, "bandwidth": bandwidth}
        super().__init__(_one_input(input), {"squeezing": squeezing, "phase": phase} | spectrum | beam)

    def _emission(self) -> Emission:
        beam = self._beam(0, self._schmidt.rows)
        return emissions.of_squeezer(beam, self._schmidt.columns, self._squeezings, self._phase)


class Heralded(Squeezer):
    """The signal of `Pairs` whose idler has made a click. All probabilities are given that click.

    Args:
        input: The input of the circuit that the signal enters.
        squeezing, jsa, purity, schmidt, schmidt_modes, overlap, delay, bandwidth: As for `Pairs`.
        herald_efficiency: The probability that one idler photon makes the click.

    >>> import sfsun
    >>> weak = [Heralded(k, 1e-4, purity=0.9) for k in (0, 1)]
    >>> round(sfsun.Experiment(np.eye(2), weak).success_sectors()[1, 1], 6)  # (1 − purity) / 2
    0.05
    """

    def __init__(
        self,
        input: int,
        squeezing: float,
        *,
        jsa: ArrayLike | FilePath | None = None,
        purity: float | None = None,
        schmidt: ArrayLike | None = None,
        schmidt_modes: int | None = None,
        herald_efficiency: float | None = None,
        overlap: float | None = None,
        delay: float | None = None,
        bandwidth: float | None = None,
    ) -> None:
        spectrum = {"jsa": jsa, "purity": purity, "schmidt": schmidt, "schmidt_modes": schmidt_modes}
        beam = {"overlap": overlap, "delay": delay, "bandwidth": bandwidth}
        own = {"squeezing": squeezing, "herald_efficiency": herald_efficiency}
        super().__init__(_one_input(input), own | spectrum | beam)
        self._efficiency = arguments.real("herald_efficiency", self._given.get("herald_efficiency", 1.0), 0, 1)
        if self._efficiency * self._squeezing**2 < _WEAKEST_HERALD:
            raise SfsunError(
                f"With squeezing={self._squeezing:g} and herald_efficiency={self._efficiency:g}, the herald all but "
                "never clicks. For the limit of a weak pump, take squeezing=1e-5."
            )

    def _emission(self) -> Emission:
        ratios = np.tanh(self._squeezings) ** 2
        return emissions.of_thermal(self._beam(0, self._schmidt.rows), ratios, self._efficiency)


class Coherent(Source):
    """A laser pulse in one input. Its phase is kept, so it interferes with other lasers and with squeezed light.

    Args:
        input: The input of the circuit.
        amplitude: The complex α, where |α|² is the mean number of photons.
        state: Its internal state, a vector that is normalised for you. By default it is the first.
        overlap, delay, bandwidth: As for `Pairs`.

    >>> import sfsun
    >>> lasers = [Coherent(0, 0.3), Coherent(1, 0.3)]
    >>> sfsun.Experiment(np.array([[1, 1], [1, -1]]) / np.sqrt(2), lasers).mean_counts().round(12)
    array([0.18, 0.  ])
    """

    def __init__(
        self,
        input: int,
        amplitude: complex,
        *,
        state: ArrayLike | None = None,
        overlap: float | None = None,
        delay: float | None = None,
        bandwidth: float | None = None,
    ) -> None:
        beam = {"state": state, "overlap": overlap, "delay": delay, "bandwidth": bandwidth}
        super().__init__(_one_input(input), {"amplitude": amplitude} | beam)
        value = arguments.complex_array("amplitude", amplitude)
        if value.ndim or abs(value) > math.sqrt(_MOST_PHOTONS):
            raise SfsunError(
                f"amplitude must be one number, with |amplitude|² up to {_MOST_PHOTONS:g}; got {show(amplitude)}. "
                "For a brighter laser behind loss, give the amplitude that is left."
            )
        self._amplitude, self._state = complex(value), internal_state("state", [1] if state is None else state)
        if self._state.ndim > 1:
            raise SfsunError("state must be a vector, as a laser pulse is in one mode; got a mixed state.")

    def _emission(self) -> Emission:
        return emissions.of_laser(self._beam(0, self._state[None]), self._amplitude)


class Thermal(Source):
    """Thermal light in one input, such as one beam of `Pairs` by itself.

    Args:
        input: The input of the circuit.
        mean: The mean number of photons.
        state: Its internal state, by default the first. A density matrix shares the mean among its eigenvectors.
        overlap, delay, bandwidth: As for `Pairs`.

    >>> import sfsun
    >>> sfsun.Experiment([[1]], [Thermal(0, 0.5)]).covariance().round(12)  # mean + mean²
    array([[0.75]])
    """

    def __init__(
        self,
        input: int,
        mean: float,
        *,
        state: ArrayLike | None = None,
        overlap: float | None = None,
        delay: float | None = None,
        bandwidth: float | None = None,
    ) -> None:
        beam = {"state": state, "overlap": overlap, "delay": delay, "bandwidth": bandwidth}
        super().__init__(_one_input(input), {"mean": mean} | beam)
        self._mean = arguments.real("mean", mean, 0, _MOST_PHOTONS)
        self._state = internal_state("state", [1] if state is None else state)

    def _emission(self) -> Emission:
        weights, modes = emissions.spectrum(self._state)
        means = self._mean * weights
        return emissions.of_thermal(self._beam(0, modes), means / (1 + means))


def _one_input(value: int) -> Counts:
    return (arguments.integer("input", value, 0, MAX_MODES - 1),)


def _delays(value: ArrayLike, beams: int) -> list[float]:
    delays = arguments.real_array("delay", value)
    if delays.shape not in ((), (beams,)):
        options = "one number, or one for the signal and one for the idler" if beams > 1 else "one number"
        raise SfsunError(f"delay must be {options}; got {show(value)}.")
    return np.full(beams, delays).tolist()


def _schmidt(given: dict[str, Any], *, is_symmetric: bool) -> Schmidt:
    ways = [name for name in ("jsa", "purity", "schmidt") if name in given]
    if len(ways) > 1:
        raise SfsunError(f"Give at most one of jsa, purity, schmidt; got {' and '.join(ways)}.")
    most = arguments.integer("schmidt_modes", given["schmidt_modes"], 1) if "schmidt_modes" in given else None
    if "jsa" in given:
        rows, weights, columns = _decomposed(given["jsa"], is_symmetric)
        found = _heaviest(weights, most, rows, columns)
        last, following = np.append(weights, 0)[len(found.weights) - 1 :][:2]
        if is_symmetric and found.omitted > _FAINT and last - following < ROUNDING * last:
            raise SfsunError(f"schmidt_modes={most} would part modes of equal weight. Keep one more, or one fewer.")
        return found
    if "schmidt" not in given:
        return _geometric(arguments.real("purity", given.get("purity", 1.0), LEAST_PURITY, 1), most)
    weights = arguments.real_array("schmidt", given["schmidt"])
    if weights.ndim != 1 or not weights.any() or weights.min() < 0 or len(weights) > MAX_MODES:
        raise SfsunError(f"schmidt must be a list of weights, such as [0.9, 0.1]; got {show(given['schmidt'])}.")
    return _heaviest(weights / weights.max(), most, np.eye(len(weights)), np.eye(len(weights)))


@functools.lru_cache(maxsize=8)
def _geometric(purity: float, most: int | None) -> Schmidt:
    """The weights (1 − q) q^k, whose squares add up to the purity."""
    q = (1 - purity) / (1 + purity)
    count = min(math.ceil(math.log(_FAINT) / math.log(q)) if q else 1, most or MAX_MODES)
    return Schmidt((1 - q) * q ** np.arange(count), np.eye(count), np.eye(count), q**count)


def _heaviest(weights: Array, most: int | None, rows: Array, columns: Array) -> Schmidt:
    weights, order = weights / weights.sum(), np.argsort(-weights, kind="stable")
    tails = np.append(np.cumsum(weights[order][::-1])[::-1], 0)
    kept = order[tails[:-1] > _FAINT][:most]
    return Schmidt(weights[kept], rows[kept], columns[kept], float(tails[len(kept)]))


def _decomposed(jsa: ArrayLike | FilePath, is_symmetric: bool) -> tuple[Array, Array, Array]:
    """The signal's modes in rows, the squared singular values, and the idler's modes in rows."""
    matrix = arguments.matrix("jsa", read_matrix(jsa) if isinstance(jsa, str | os.PathLike) else jsa)
    if not matrix.any():
        raise SfsunError("jsa is 0 everywhere. Give the joint spectral amplitude, in any normalisation.")
    matrix = matrix / np.abs(matrix).max()
    if is_symmetric and (matrix.shape != matrix.T.shape or np.abs(matrix - matrix.T).max() > ROUNDING):
        raise SfsunError("jsa must be symmetric, as both photons are in one input. Give (F + F.T) / 2, or use Pairs.")
    matrix = (matrix + matrix.T) / 2 if is_symmetric else matrix
    cost = Cost.of(matrix.size * min(matrix.shape), _DECOMPOSITION_RATE, 100 * matrix.size)
    cost.require("The Schmidt decomposition of jsa", "Take a coarser grid.")
    left, values, right = interruptible(lambda: np.linalg.svd(matrix, full_matrices=False), cost.seconds)
    return left.T, values**2, right


class Sources(tuple[Source | Photons, ...]):
    """The sources of one experiment, which have been checked against each other."""

    @classmethod
    def checked(cls, given: Sequence[object]) -> Sources:
        for each in given:
            if not isinstance(each, Source | Photons):
                raise SfsunError(f"Each source must be one of sfsun.sources, or a Photons; got {show(each)}.")
        sources = cls(given)  # type: ignore[arg-type]
        if len(sources) - len(sources.others) > 1:
            raise SfsunError("The sources hold more than one Photons. Give one, with a count for each input.")
        lit = Counter(mode for source in sources.others for mode in source.inputs)
        lit.update(sources.photons._light.inputs.tolist() if sources.photons else ())
        if shared := [mode for mode, count in lit.items() if count > 1]:
            raise SfsunError(
                f"Two sources shine into input {shared[0]}. Give each an input of its own, and join them with a beam "
                "splitter in the circuit."
            )
        bandwidths = {source._bandwidth for source in sources.others if "delay" in source._given}
        if sources.photons and (delays := sources.photons._light.nominal.delays):
            bandwidths.add(delays.bandwidth)
        if len(bandwidths) > 1:
            raise SfsunError(
                f"The sources have the bandwidths {sorted(bandwidths)}, but delays need one for all. For spectra that "
                "differ, give each its jsa or state, with the delay as a phase in it."
            )
        if sum(abs(each._amplitude) ** 2 for each in sources if isinstance(each, Coherent)) > _MOST_PHOTONS:
            raise SfsunError(f"The lasers hold over {_MOST_PHOTONS:g} photons. Give the amplitudes behind their loss.")
        sources._warn_of_grids()
        return sources

    def _warn_of_grids(self) -> None:
        """A frequency grid is no basis of Schmidt modes, nor is another grid, but all would pass for one basis."""
        signals = [each._schmidt.rows.shape[1] for each in self if isinstance(each, Squeezer) and "jsa" in each._given]
        if max(signals, default=0) < _LEAST_GRID:
            return
        beams = [beam for each in self.others for beam in each._emission().beams[:1]]
        beams += [each.beams[0] for each in _emissions_of(self.photons)] if self.photons else []
        if len(sizes := {beam.modes.shape[1] for beam in beams}) > 1:
            warnings.warn(
                f"A jsa is on a grid of {max(signals)} frequencies, but the sources' internal states have "
                f"{sorted(sizes)} entries, and the shorter are padded with zeros. Light with no jsa or state is thus "
                "in the first bins of the grid. Give every source its spectrum on one grid.",
                stacklevel=5,
            )

    @property
    def photons(self) -> Photons | None:
        return next((each for each in self if isinstance(each, Photons)), None)

    @property
    def others(self) -> list[Source]:
        return [each for each in self if isinstance(each, Source)]

    def light(self, inputs: int) -> Light:
        for source in self.others:
            if max(source.inputs) >= inputs:
                raise SfsunError(
                    f"{show(source)} shines into input {max(source.inputs)}, but the circuit has {inputs}, counted "
                    "from 0. If a circuit file leaves its last modes idle, give modes= (--modes)."
                )
        found = [source._emission() for source in self.others]
        return SourceLight(Gaussian(found + (_emissions_of(self.photons) if self.photons else [])), inputs)

    def values(self, name: str) -> Array:
        """A keyword's value for each source that has it, or a single number if they are all equal."""
        if name == "visibility":
            return self.values("overlap") ** 2
        values = [self._value(each, name) for each in self._having(name)]
        return np.array(values[0] if len(set(values)) == 1 else values)

    def changed(self, **keywords: ArrayLike) -> Sources:
        """With other `values` of "squeezing", "purity", "overlap" or "visibility"."""
        if "visibility" in keywords:
            keywords["overlap"] = np.sqrt(keywords.pop("visibility"))
        changes: dict[int, dict[str, Any]] = {id(each): {} for each in self}
        for name, value in keywords.items():
            having = self._having(name)
            for each, number in zip(having, np.broadcast_to(value, len(having)).tolist()):
                changes[id(each)][name] = math.copysign(number, each._squeezing) if name == "squeezing" else number
        if (photons := self.photons) and changes[id(photons)] and (delays := photons._light.nominal.delays):
            changes[id(photons)]["delays"] = delays.times  # they stay beside the new overlap
        return Sources(each._changed(**changes[id(each)]) if changes[id(each)] else each for each in self)

    def _delayed(self, delays: Array) -> Sources:
        """With other delays, one for each input that holds light."""
        own = [list(each.inputs) if isinstance(each, Source) else each._light.inputs.tolist() for each in self]
        of_input = dict(zip(sorted(itertools.chain(*own)), delays.tolist()))
        times = (np.array([of_input[mode] for mode in inputs]) for inputs in own)
        return Sources(a._changed(delay=b) if isinstance(a, Source) else a._delayed(b) for a, b in zip(self, times))

    def _having(self, name: str) -> list[Any]:
        if name == "overlap":
            return [each for each in self if isinstance(each, Source) or "states" not in each._given]
        squeezers = [each for each in self if isinstance(each, Squeezer)]
        return [each for each in squeezers if name == "squeezing" or {"jsa", "schmidt"}.isdisjoint(each._given)]

    @staticmethod
    def _value(source: Any, name: str) -> float:
        if name == "overlap":
            return source._overlap if isinstance(source, Source) else overlap_of(source)
        return abs(source._squeezing) if name == "squeezing" else float(source._given.get("purity", 1.0))


def overlap_of(photons: Photons) -> float:
    return math.sqrt(float(photons._given.get("visibility", 1))) * float(photons._given.get("overlap", 1))  # type: ignore[arg-type]


def _emissions_of(photons: Photons) -> list[Emission]:
    emitters, nominal = photons._light, photons._light.nominal
    if "gram" in photons._given:
        raise SfsunError(
            "A gram says how the Photons overlap with each other, but not with the other sources. Give them states=, "
            "in the basis that all sources share, or overlap=."
        )
    states = [np.ones(1)] * nominal.photons
    if "states" in photons._given:
        if not emitters.second_is_alone:
            raise SfsunError("Beside other sources, g2_distinguishable=False needs overlap= in place of states=.")
        states = list(nominal.given if nominal.gram is None else nominal.pair_overlaps.internal_vectors())
    delays = nominal.delays.times * nominal.delays.bandwidth if nominal.delays else np.zeros(nominal.photons)
    return emissions.of_emitters(emitters, states, overlap_of(photons), delays)
