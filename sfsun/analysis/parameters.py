"""The parameters of a model: coordinates for the search, the keywords that those set, and what is reported of them."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from sfsun.core.arguments import Array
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


def _modulus(name: str, i: int, j: int) -> Quantity:
    def squared(values: Values) -> float:
        return min(float(abs(values[name][i, j])) ** 2, 1.0)

    return Quantity(f"|{name}[{i},{j}]|", squared, limits=(0.0, 1.0), is_squared=True)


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
