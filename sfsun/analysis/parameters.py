"""The parameters of a model: coordinates for the search, the keywords that those set, and what is reported of them."""

import cmath
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from sfsun.circuits.operations import located
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.experiments.sources import MOST_SQUEEZING

Values: TypeAlias = Mapping[str, Array]  # of the varied keywords, by name
Range: TypeAlias = tuple[float, float]

INDISTINGUISHABILITY = ("overlap", "visibility", "gram", "delays", "bandwidth")
EMISSION = ("brightness", "g2")
DETECTION = ("efficiency", "dark_counts")
OF_SOURCES = {"squeezing": "the squeezing", "purity": "the purity"}  # the names, and the keywords as for `MATRIX`
MATRIX = "the matrix"  # as a keyword of a model; a circuit may have a parameter named "matrix"
KEYWORDS = (*INDISTINGUISHABILITY, *EMISSION, *DETECTION)  # those of `Photons` and of the detectors

UNBOUNDED = (-math.inf, math.inf)
_ODDS_UNIT, _LONGEST_ODDS = 2.0, 23.0  # as logarithms; the longest are 10¹⁰ to 1
_RATE_REACH = 1000.0  # times its start
_TURN_UNIT = 0.5  # radians
_NUDGE = 0.05  # takes a point off any symmetry, and leaves it in its basin


@dataclass(frozen=True, eq=False)
class Quantity:
    """One real number that gets an interval."""

    label: str
    of: Callable[[Values], float]
    limits: Range = UNBOUNDED
    reach: float = math.inf  # an interval that goes so far from the best value has no end on that side
    stride: float = math.inf  # a longer step could pass over a barrier between two maxima
    ends_meet: bool = False  # −∞ and +∞ are the same model
    is_squared: bool = False  # `of` gives the square of what is reported, since probabilities are smooth in that
    is_angle: bool = False
    radius: "Quantity | None" = None  # of the complex number whose angle it is
    unit: float = 1.0  # what is reported is `origin` + `unit` × `of`, so that a search is the same in any units
    origin: float = 0.0

    def near(self, values: Values, reference: float) -> float:
        """The value; for an angle, in the turn that is nearest to `reference`."""
        value = self.of(values)
        return reference + math.remainder(value - reference, math.tau) if self.is_angle else value

    def shown(self, value: float) -> float:
        return math.sqrt(value) if self.is_squared else self.origin + self.unit * value


@dataclass(frozen=True)
class Entry:
    """One key of `Fit.values` and `Fit.intervals`. Places of its array without a quantity are fixed by convention."""

    key: str
    value: Callable[[Values], Array]
    quantities: Mapping[tuple[int, ...], Quantity]


class Parameter:
    """Something to vary: a name, coordinates with their range, the `value` that they give, and the `keywords` it sets.

    A step of 1 in a coordinate is a large change, but does not skip a feature of the model.
    """

    tries = 0  # how many more starting points its local maxima call for
    other_start: Array | None = None  # for a narrow maximum, which random points would miss
    step = 1e-6  # of a difference quotient; its truncation and its rounding are then far below counting noise
    convention: str | None = None  # names a freedom that the coordinates have fixed
    reflection: str | None = None  # names the symmetry of `mirrored`, where the experiment has it

    def __init__(self, name: str, start: Array, lower: float = -math.inf, upper: float = math.inf) -> None:
        self.name, self.start = name, start.clip(lower, upper)
        self.lower, self.upper = np.full(len(start), lower), np.full(len(start), upper)

    def value(self, x: Array) -> Array:
        raise NotImplementedError

    def each_value(self, rows: Array) -> Iterable[Array]:
        """The `value` for each row of coordinates."""
        return map(self.value, rows)

    def keywords(self, value: Array, run: int) -> Values:
        """What this value sets in the experiment of one run."""
        return {self.name: value}

    def entries(self) -> list[Entry]:
        """What is reported of it, with an interval."""
        return []

    def drawn(self, random: np.random.Generator) -> Array:
        """A starting point anywhere in the plausible range."""
        return self.start

    def typical(self, x: Array, random: np.random.Generator) -> Array:
        """A point like x, but off all bounds and symmetries: whatever some values can give, it can."""
        inside = x.clip(self.lower + 2 * _NUDGE, self.upper - 2 * _NUDGE)
        return inside + _NUDGE * random.choice([-1, 1], len(x)) * random.uniform(0.5, 1, len(x))

    def mirrored(self, x: Array) -> Array:
        return x

    def folded(self, x: Array) -> Array:
        """The same keyword, or one that no experiment can tell from it, in the standard range."""
        return x

    def eigenvalues(self, values: Values) -> Array:
        """The eigenvalues of a matrix that must stay positive, but for the largest."""
        return np.zeros(0)


@dataclass(frozen=True)
class Kind:
    """The scale of a keyword that takes plain numbers."""

    unit: float  # of its coordinates; a power of 2, so that the bounds come out exact
    usual: Range  # where a real lab has it


VISIBILITY = Kind(unit=1 / 2, usual=(0.1, 0.95))
_PURITY, _LEAST_PURITY = Kind(unit=1 / 4, usual=(0.6, 0.95)), 1 / 16
_FAINTEST = 1024  # a squeezing can fall by this factor; at 0, no event would be kept


class Numbers(Parameter):
    """One number or a list, each from 0 to `most`."""

    def __init__(
        self, name: str, start: Array, kind: Kind, most: float = 1.0, *, is_root: bool = False, tries: int = 0
    ) -> None:
        """With `is_root`, the coordinates, `kind` and `most` are those of the keyword's square."""
        self._shape, self._unit, self.most, self._is_root = start.shape, kind.unit, most, is_root
        self.tries = tries
        self._usual = np.minimum(kind.usual, most * 0.9) / kind.unit
        super().__init__(name, self.coordinates(start), 0.0, most / kind.unit)

    def coordinates(self, value: Array) -> Array:
        return np.ravel(value**2 if self._is_root else value) / self._unit

    def value(self, x: Array) -> Array:
        numbers = (x * self._unit).reshape(self._shape)
        return np.sqrt(numbers) if self._is_root else numbers

    def entries(self) -> list[Entry]:
        quantities = {place: self._quantity(place) for place in np.ndindex(self._shape)}
        return [Entry(self.name, lambda values: values[self.name], quantities)]

    def drawn(self, random: np.random.Generator) -> Array:
        """Where there may be several maxima, each entry is drawn by itself, from its whole range."""
        if self.tries:
            return random.uniform(self._usual[0], self.upper)
        return np.full(len(self.start), random.uniform(*self._usual))

    def typical(self, x: Array, random: np.random.Generator) -> Array:
        return x.clip(*self._usual) * (1 + _NUDGE * random.uniform(-1, 1, len(x)))

    def _quantity(self, place: tuple[int, ...]) -> Quantity:
        power = 2 if self._is_root else 1
        return Quantity(
            indexed(self.name, place),
            lambda values: float(values[self.name][place]) ** power,
            limits=(0.0, self.most),
            is_squared=self._is_root,
        )


class OfSources(Numbers):
    """The squeezing or the purity, from `least` on."""

    def __init__(self, name: str, start: Array, kind: Kind, least: float, most: float) -> None:
        super().__init__(name, start, kind, most)
        self.lower[:] = least / kind.unit

    def keywords(self, value: Array, run: int) -> Values:
        return {OF_SOURCES[self.name]: value}

    def _quantity(self, place: tuple[int, ...]) -> Quantity:
        return replace(super()._quantity(place), limits=(self.lower[0] * self._unit, self.most))


def of_sources(name: str, start: Array) -> OfSources:
    if name == "purity":
        return OfSources(name, start, _PURITY, _LEAST_PURITY, 1.0)
    # Much brighter light has many more outcomes, so a search takes short steps, and starts nowhere far above.
    size = float(start.max())
    kind = Kind(unit=2.0 ** math.floor(math.log2(size / 2)), usual=(size / 2, 1.2 * size))
    return OfSources(name, start, kind, size / _FAINTEST, MOST_SQUEEZING)


class Odds(Parameter):
    """Numbers between 0 and `most`, by the logarithm of their odds. It suits sizes whose order of magnitude is open.

    They never reach their bounds, at which some kinds of event could not happen. `sets` gives the keywords, where the
    name is not itself one.
    """

    def __init__(self, name: str, start: Array, most: float, sets: Callable[[Array], Values] | None = None) -> None:
        self._shape, self.most, self._sets = start.shape, most, sets
        super().__init__(name, self.coordinates(start), -_LONGEST_ODDS / _ODDS_UNIT, _LONGEST_ODDS / _ODDS_UNIT)

    def coordinates(self, value: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.ravel(value / (self.most - value))).clip(-_LONGEST_ODDS, _LONGEST_ODDS) / _ODDS_UNIT

    def value(self, x: Array) -> Array:
        return (self.most / (1 + np.exp(-_ODDS_UNIT * x))).reshape(self._shape)

    def keywords(self, value: Array, run: int) -> Values:
        return super().keywords(value, run) if self._sets is None else self._sets(value)


def spans_of(lengths: Sequence[int]) -> list[slice]:
    """Where pieces of these lengths lie, if they follow each other."""
    return [slice(stop - length, stop) for length, stop in zip(lengths, itertools.accumulate(lengths))]


class Space:
    """The coordinates of all parameters in one row, and what is reported of them."""

    def __init__(self, parameters: Sequence[Parameter], derived: Sequence[Entry] = ()) -> None:
        sizes = [len(parameter.start) for parameter in parameters]
        self.spans, self.size = dict(zip(parameters, spans_of(sizes))), sum(sizes)
        self.start = _joined(parameter.start for parameter in parameters)
        self.lower = _joined(parameter.lower for parameter in parameters)
        self.upper = _joined(parameter.upper for parameter in parameters)
        self.steps = _joined(np.full(len(parameter.start), parameter.step) for parameter in parameters)
        self.entries = [*(entry for parameter in parameters for entry in parameter.entries()), *derived]
        self.quantities = list(dict.fromkeys(each for entry in self.entries for each in entry.quantities.values()))

    def values(self, x: Array) -> Values:
        return {parameter.name: parameter.value(x[span]) for parameter, span in self.spans.items()}

    def neighbours(self, x: Array, values: Values) -> tuple[Array, list[Values]]:
        """For difference quotients at x, where the `values` are: a step in each coordinate, and the values after it."""
        steps = np.where(x + self.steps > self.upper, -self.steps, self.steps)
        shifted: list[Values] = []
        for parameter, span in self.spans.items():
            shifted += [{**values, parameter.name: own} for own in parameter.each_value(x[span] + np.diag(steps[span]))]
        return steps, shifted

    def drawn(self, random: np.random.Generator) -> Array:
        return np.concatenate([parameter.drawn(random) for parameter in self.spans])

    def typical(self, x: Array, random: np.random.Generator) -> Array:
        return _joined(parameter.typical(x[span], random) for parameter, span in self.spans.items())

    def folded(self, x: Array) -> Array:
        return np.concatenate([parameter.folded(x[span]) for parameter, span in self.spans.items()])

    def mirrored(self, x: Array, parameter: Parameter) -> Array:
        image = x.copy()
        image[self.spans[parameter]] = parameter.mirrored(x[self.spans[parameter]])
        return image


def _joined(parts: Iterable[Array]) -> Array:
    return np.concatenate([np.zeros(0), *parts])


def indexed(name: str, place: Sequence[int]) -> str:
    return f"{name}[{','.join(map(str, place))}]" if place else name


class Rate(Parameter):
    """Events in a unit of time, or anything else that is positive and of unknown size.

    Its coordinate is a logarithm.
    """

    def __init__(self, name: str, start: float) -> None:
        self._given = start
        super().__init__(name, np.zeros(1), -_LONGEST_ODDS, _LONGEST_ODDS)

    def value(self, x: Array) -> Array:
        return np.array(self._given * math.exp(x[0]))

    def keywords(self, value: Array, run: int) -> Values:
        return {}

    def entries(self) -> list[Entry]:
        name, unit = self.name, self._given
        quantity = Quantity(name, lambda values: float(values[name]) / unit, (0.0, math.inf), _RATE_REACH, unit=unit)
        return [Entry(name, lambda values: values[name], {(): quantity})]


class Nuisance(Parameter):
    """The z of one `Source` of uncertainty. Its keywords are shifts, and it gets no interval."""

    unit = 4.0  # standard errors
    step = 1e-5

    def __init__(self, name: str, directions: Mapping[str, Array]) -> None:
        self.directions = {name: (each.reshape(len(each), -1), each.shape[1:]) for name, each in directions.items()}
        super().__init__(name, np.zeros(len(next(iter(directions.values())))))

    def value(self, x: Array) -> Array:
        return self.unit * x

    def keywords(self, value: Array, run: int) -> Values:
        return {name: value.dot(flat).reshape(shape) for name, (flat, shape) in self.directions.items()}

    def typical(self, x: Array, random: np.random.Generator) -> Array:
        """Above 0, since a g2 or a dark count of 0 cannot fall."""
        return _NUDGE * random.uniform(0.5, 1, len(x))


class Unitary(Parameter):
    """The first `columns` of U = U₀ (1 + iK/2) / (1 − iK/2), which is unitary for any Hermitian K.

    The coordinates are those entries of K that move these columns. Cayley's form agrees with U₀ exp(iK) to second
    order, and has a derivative in closed form.
    """

    convention = "port phases"
    step = 1e-5

    def __init__(self, start: Array) -> None:
        """If the start is an array of real numbers, K is imaginary, and U stays real."""
        outputs, self._columns = start.shape
        self._basis = np.hstack([start, np.linalg.svd(start)[0][:, self._columns :]])  # U₀
        rows, columns = np.nonzero(np.minimum.outer(range(outputs), range(outputs)) < self._columns)
        if np.isrealobj(start):
            rows, columns = rows[rows > columns], columns[rows > columns]
        self._places = rows, columns
        # Coordinate k adds its factor to K[row, column], and the conjugate to K[column, row].
        self._factors = _TURN_UNIT * np.where(rows == columns, 0.5, np.where(rows < columns, 1, 1j) / math.sqrt(2))
        super().__init__("matrix", np.zeros(len(rows)))

    def value(self, x: Array) -> Array:
        return (2 * self._basis @ self._resolvent(x) - self._basis)[:, : self._columns]

    def derivatives(self, x: Array) -> Array:
        """[coordinate, output, input]: dU = i U₀ R dK R, with R = 1 / (1 − iK/2)."""
        resolvent, (rows, columns) = self._resolvent(x), self._places
        left, right = 1j * (self._basis @ resolvent).T[:, :, None], resolvent[:, None, : self._columns]
        factors = self._factors[:, None, None]
        return factors * left[rows] * right[columns] + factors.conj() * left[columns] * right[rows]

    def keywords(self, value: Array, run: int) -> Values:
        return {MATRIX: value}

    def entries(self) -> list[Entry]:
        places = np.ndindex(len(self._basis), self._columns)
        return [
            Entry("matrix", lambda values: values["matrix"], {place: _modulus("matrix", *place) for place in places})
        ]

    def drawn(self, random: np.random.Generator) -> Array:
        """Near the given matrix: from far away, a search would end in any of many maxima."""
        return 2 * _NUDGE * random.normal(size=len(self.start))

    def _resolvent(self, x: Array) -> Array:
        half = np.zeros(self._basis.shape, np.complex128)
        half[self._places] = self._factors * x
        return np.linalg.inv(np.eye(len(half)) - 0.5j * (half + half.conj().T))


# The parameters that say how photons differ one by one: the Gram matrix, and delays with their bandwidth.

_VECTOR_LENGTH = 2.0  # in coordinates, so that a step of 1 turns a photon's state by about half a radian
_REGULAR = 1e-9  # added to the diagonal, so that a singular matrix has a Cholesky factor

# In coherence times, 1 / bandwidth.
_DELAY_UNIT = 0.5
_OVERLAPPING = 2.5  # photons further apart have a visibility under 0.002
_APART = 8.0  # and here, one under 1e-27

_BANDWIDTH_UNIT = 0.5  # of the starting value
_BANDWIDTH_FACTOR = 3.0  # starting points are drawn within this factor of it
_BANDWIDTH_REACH = 30.0


class Gram(Parameter):
    """S = L L†, where the rows of the triangular L are unit vectors. So S is physical for all coordinates.

    A phase on each photon's state changes no probability. That gauge is fixed by a real first column of L.
    """

    convention = "gauge"
    reflection = "conjugation"

    def __init__(self, start: Array) -> None:
        self._size = size = len(start)
        self.tries = 2 * size
        rows, columns = np.tril_indices(size)
        is_complex = (columns > 0) & (columns < rows)
        self._real, self._imaginary = (rows[1:], columns[1:]), (rows[is_complex], columns[is_complex])
        self._first_imaginary = len(rows) - 1
        super().__init__("gram", self._coordinates(start))

    def value(self, x: Array) -> Array:
        return self.each_value(x[None])[0]

    def each_value(self, rows: Array) -> Array:
        factors = np.zeros((len(rows), self._size, self._size), np.complex128)
        factors[:, 0, 0] = 1
        factors.real[:, self._real[0], self._real[1]] = rows[:, : self._first_imaginary]
        factors.imag[:, self._imaginary[0], self._imaginary[1]] = rows[:, self._first_imaginary :]
        factors /= np.copysign(np.linalg.norm(factors, axis=2), factors[:, :, 0].real)[:, :, None]
        grams = factors @ factors.conj().swapaxes(1, 2)
        grams.reshape(len(rows), -1)[:, :: self._size + 1] = 1
        return grams

    def entries(self) -> list[Entry]:
        sizes: dict[tuple[int, ...], Quantity] = {}
        for i, j in itertools.combinations(range(self._size), 2):
            sizes[i, j] = sizes[j, i] = _modulus("gram", i, j)
        entries = [Entry("gram", lambda values: values["gram"], sizes)]
        if phases := [_triad_phase(*triad) for triad in itertools.combinations(range(self._size), 3)]:
            places: dict[tuple[int, ...], Quantity] = {(k,): phase for k, phase in enumerate(phases)}
            entries.append(Entry("triad_phases", lambda values: np.array([q.of(values) for q in phases]), places))
        return entries

    def drawn(self, random: np.random.Generator) -> Array:
        """From nearly alike to wholly random."""
        shape = (self._size, self._size)
        vectors = random.uniform(0.1, 1) * (random.normal(size=shape) + 1j * random.normal(size=shape))
        vectors[:, 0] += 1
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        return self._coordinates(vectors @ vectors.conj().T)

    def typical(self, x: Array, random: np.random.Generator) -> Array:
        return self._coordinates(0.9 * self.value(x) + 0.1 * self.value(self.drawn(random)))

    def mirrored(self, x: Array) -> Array:
        return np.concatenate([x[: self._first_imaginary], -x[self._first_imaginary :]])

    def eigenvalues(self, values: Values) -> Array:
        return np.linalg.eigvalsh(values["gram"])[:-1]

    def _coordinates(self, gram: Array) -> Array:
        phases = np.exp(1j * np.angle(gram[0]))
        gauged = phases[:, None] * gram * phases.conj()
        factor = _VECTOR_LENGTH * np.linalg.cholesky(gauged + _REGULAR * np.eye(self._size))
        return np.concatenate([factor.real[self._real], factor.imag[self._imaginary]])


def _modulus(name: str, i: int, j: int) -> Quantity:
    def squared(values: Values) -> float:
        return min(float(abs(values[name][i, j])) ** 2, 1.0)

    return Quantity(f"|{name}[{i},{j}]|", squared, limits=(0.0, 1.0), is_squared=True)


def _triad_phase(i: int, j: int, k: int) -> Quantity:
    def triad(values: Values) -> complex:
        gram = values["gram"]
        return complex(gram[i, j] * gram[j, k] * gram[k, i])

    radius = Quantity(f"|triad ({i},{j},{k})|", lambda values: abs(triad(values)), limits=(0.0, 1.0))
    label = f"triad phase ({i},{j},{k})"
    return Quantity(label, lambda values: cmath.phase(triad(values)), reach=math.pi, is_angle=True, radius=radius)


class Delays(Parameter):
    """Counted from the first photon's. Runs keep the differences between their own delays, as in a scan."""

    convention = "common shift of delays"
    reflection = "sign of delays"

    def __init__(self, starts: Mapping[int, Array], bandwidth: float) -> None:
        relative = {run: delays - delays[0] for run, delays in starts.items()}
        first = next(iter(relative.values()))
        self._offsets = {run: delays - first for run, delays in relative.items()}
        self._unit = _DELAY_UNIT / bandwidth
        self._reach = len(first) * _APART / bandwidth + float(np.ptp(list(self._offsets.values())))
        self.tries = 6 * (len(first) - 1) + len(starts) - 1
        super().__init__("delays", first[1:] / self._unit)

    def value(self, x: Array) -> Array:
        return np.concatenate([[0.0], x * self._unit])

    def keywords(self, value: Array, run: int) -> Values:
        return {"delays": value + self._offsets[run]}

    def entries(self) -> list[Entry]:
        quantities: dict[tuple[int, ...], Quantity] = {(k,): self._delay(k) for k in range(1, len(self.start) + 1)}
        return [Entry("delays", lambda values: values["delays"], quantities)]

    def drawn(self, random: np.random.Generator) -> Array:
        """Such that the photons overlap in one of the runs."""
        offsets = random.choice(np.array(list(self._offsets.values())))
        spread = _OVERLAPPING / _DELAY_UNIT
        return random.uniform(-spread, spread, len(self.start)) - offsets[1:] / self._unit

    def typical(self, x: Array, random: np.random.Generator) -> Array:
        """Photons that meet in no run leave no slope, so they are brought nearer."""
        meetings = -np.array(list(self._offsets.values()))[:, 1:] / self._unit
        nearest = meetings[np.abs(x - meetings).argmin(axis=0), np.arange(len(x))]
        spread = _OVERLAPPING / _DELAY_UNIT
        return super().typical(np.where(np.abs(x - nearest) > spread, nearest + np.sign(x - nearest), x), random)

    def mirrored(self, x: Array) -> Array:
        return -x

    def _delay(self, k: int) -> Quantity:
        """A photon that meets no other may be early or late. For a single pair, that is just the mirror image."""
        return Quantity(
            indexed("delays", [k]),
            lambda values: float(values["delays"][k]) / self._unit,
            reach=self._reach / self._unit,
            stride=2,
            unit=self._unit,
            ends_meet=len(self.start) > 1 or any(offsets.any() for offsets in self._offsets.values()),
        )


class Bandwidth(Parameter):
    tries = 2

    def __init__(self, start: float) -> None:
        self._given = start
        super().__init__("bandwidth", np.array([1 / _BANDWIDTH_UNIT]), lower=0.0)

    def value(self, x: Array) -> Array:
        return np.array(x[0] * _BANDWIDTH_UNIT * self._given)

    def entries(self) -> list[Entry]:
        unit = self._given
        quantity = Quantity(
            "bandwidth", lambda values: float(values["bandwidth"]) / unit, (0.0, math.inf), _BANDWIDTH_REACH, unit=unit
        )
        return [Entry("bandwidth", lambda values: values["bandwidth"], {(): quantity})]

    def drawn(self, random: np.random.Generator) -> Array:
        return self.start * _BANDWIDTH_FACTOR ** random.uniform(-1, 1)


# A circuit's named parameter. Nothing is known of it, so its scale, bounds and period are found by trying values.

_UNIT = 0.25  # radians; the maxima of a splitter's angle can be π/4 apart
_SLIGHT = 1e-3  # a change of the matrix that is still linear, and far above rounding
_DECADES = range(-15, 10)  # of the steps that are tried, to find such a change
_LIKE_AN_ANGLE = (0.05, 2.5)  # a parameter that moves the matrix by 1 within so much is taken to be in radians
_HALVINGS = 60  # find a bound to the last digit
_AT_BOUND = 4e-6  # closer to a transmission of 1, the matrix no longer changes
_BOUND_DIGITS = 9
_SAME_MATRIX = 1e-9


class CircuitParameter(Parameter):
    """It is searched for half a turn to each side of its starting value, or between its bounds."""

    tries = 8
    step = 1e-4  # a circuit that loses less than a few parts in 10⁷ is taken as lossless

    def __init__(self, name: str, start: float, matrix_at: Callable[[float], Array]) -> None:
        self._matrix_at, self._given, self._matrix = matrix_at, start, matrix_at(start)
        radian = self._radian()
        self._reach = math.pi * (1.0 if _LIKE_AN_ANGLE[0] < radian < _LIKE_AN_ANGLE[1] else radian)
        self._limits = low, high = self._bound(-1), self._bound(1)
        if high - low < _SLIGHT * radian:
            with located(f"The parameter {name} cannot be varied"):
                matrix_at(start + radian)
        self._unit = _UNIT * min(self._reach / math.pi, high - low)
        self._is_periodic = all(self._change(start + turn) < _SAME_MATRIX for turn in (math.tau, -math.tau))
        super().__init__(name, np.array([start / self._unit]), low / self._unit, high / self._unit)

    def value(self, x: Array) -> Array:
        if x[0] - self.lower[0] < _AT_BOUND:
            return np.array(self._limits[0])
        return np.array(self._limits[1] if self.upper[0] - x[0] < _AT_BOUND else x[0] * self._unit)

    def entries(self) -> list[Entry]:
        quantity = Quantity(
            self.name,
            lambda values: float(values[self.name]),
            self._limits,
            self._reach,
            self._unit,
            is_angle=self._is_periodic,
        )
        return [Entry(self.name, lambda values: values[self.name], {(): quantity})]

    def drawn(self, random: np.random.Generator) -> Array:
        low, high = np.clip([self._given - self._reach, self._given + self._reach], *self._limits)
        return random.uniform(low, high, 1) / self._unit

    def folded(self, x: Array) -> Array:
        if not self._is_periodic:
            return x
        return self.start + math.remainder(x[0] * self._unit - self._given, math.tau) / self._unit

    def _change(self, value: float) -> float:
        """The change of the matrix; NaN if the circuit refuses the value."""
        try:
            return float(np.linalg.norm(self._matrix_at(value) - self._matrix))
        except SfsunError:
            return math.nan

    def _radian(self) -> float:
        """The step that would change the matrix by 1, as a radian of a phase does."""
        for step in (10.0**decade for decade in _DECADES):
            for change in (self._change(self._given + step), self._change(self._given - step)):
                if change > _SLIGHT:
                    return step / change
        return 1.0

    def _bound(self, side: int) -> float:
        """The last value on this side that the circuit takes, such as a transmission of 1."""
        good, bad = self._given, self._given + side * max(4 * self._reach, 2.0)
        if not math.isnan(self._change(bad)):
            return side * math.inf
        for _ in range(_HALVINGS):
            middle = (good + bad) / 2
            good, bad = (good, middle) if math.isnan(self._change(middle)) else (middle, bad)
        rounded = round(good, _BOUND_DIGITS) + 0.0
        return good if math.isnan(self._change(rounded)) else rounded
