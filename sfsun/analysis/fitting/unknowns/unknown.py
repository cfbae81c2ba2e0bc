"""What is varied: coordinates for the search, the keyword values that they stand for, and what is reported of those."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sfsun.core.arguments import Array

Values: TypeAlias = Mapping[str, Array]  # of the varied keywords, by name
Range: TypeAlias = tuple[float, float]

UNBOUNDED = (-math.inf, math.inf)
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

    def near(self, values: Values, reference: float) -> float:
        """The value; for an angle, in the turn that is nearest to `reference`."""
        value = self.of(values)
        return reference + math.remainder(value - reference, math.tau) if self.is_angle else value

    def shown(self, value: float) -> float:
        return math.sqrt(value) if self.is_squared else value


@dataclass(frozen=True)
class Entry:
    """One key of `Fit.values` and `Fit.intervals`. Places of its array without a quantity are fixed by convention."""

    key: str
    value: Callable[[Values], Array]
    quantities: Mapping[tuple[int, ...], Quantity]


class Unknown:
    """One name of `vary`. A step of 1 in a coordinate is a large change, but does not skip a feature of the model."""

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

    def in_run(self, value: Array, run: int) -> Array:
        """The keyword of one of the runs."""
        return value

    def entries(self) -> list[Entry]:
        raise NotImplementedError

    def drawn(self, random: np.random.Generator) -> Array:
        """A starting point anywhere in the plausible range."""
        raise NotImplementedError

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
        """Of a matrix that must stay positive, but for the largest."""
        return np.zeros(0)


@dataclass(frozen=True)
class Kind:
    """Of a keyword that takes plain numbers."""

    unit: float  # of its coordinates; a power of 2, so that the bounds come out exact
    usual: Range  # where a real lab has it


class Numbers(Unknown):
    """One number or a list, each from 0 to `most`."""

    def __init__(
        self, name: str, start: Array, kind: Kind, most: float = 1.0, *, is_root: bool = False, tries: int = 0
    ) -> None:
        """With `is_root`, the coordinates, `kind` and `most` are those of the keyword's square."""
        self._shape, self._unit, self._most, self._is_root = start.shape, kind.unit, most, is_root
        self.tries = tries
        self._usual = np.minimum(kind.usual, most * 0.9) / kind.unit
        super().__init__(name, np.ravel(start**2 if is_root else start) / kind.unit, 0.0, most / kind.unit)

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
            limits=(0.0, self._most),
            is_squared=self._is_root,
        )


class Space:
    """The coordinates of all unknowns in one row, and what is reported of them."""

    def __init__(self, unknowns: Sequence[Unknown], derived: Sequence[Entry]) -> None:
        edges = np.cumsum([0, *(len(unknown.start) for unknown in unknowns)]).tolist()
        self.spans = {unknown: slice(*edges[k : k + 2]) for k, unknown in enumerate(unknowns)}
        self.size: int = edges[-1]
        self.start = np.concatenate([unknown.start for unknown in unknowns])
        self.lower = np.concatenate([unknown.lower for unknown in unknowns])
        self.upper = np.concatenate([unknown.upper for unknown in unknowns])
        self.steps = np.concatenate([np.full(len(unknown.start), unknown.step) for unknown in unknowns])
        self.entries = [*(entry for unknown in unknowns for entry in unknown.entries()), *derived]
        self.quantities = list(dict.fromkeys(each for entry in self.entries for each in entry.quantities.values()))

    def values(self, x: Array) -> Values:
        return {unknown.name: unknown.value(x[span]) for unknown, span in self.spans.items()}

    def drawn(self, random: np.random.Generator) -> Array:
        return np.concatenate([unknown.drawn(random) for unknown in self.spans])

    def typical(self, x: Array, random: np.random.Generator) -> Array:
        return np.concatenate([unknown.typical(x[span], random) for unknown, span in self.spans.items()])

    def folded(self, x: Array) -> Array:
        return np.concatenate([unknown.folded(x[span]) for unknown, span in self.spans.items()])

    def mirrored(self, x: Array, unknown: Unknown) -> Array:
        image = x.copy()
        image[self.spans[unknown]] = unknown.mirrored(x[self.spans[unknown]])
        return image


def indexed(name: str, place: Sequence[int]) -> str:
    return f"{name}[{','.join(map(str, place))}]" if place else name
