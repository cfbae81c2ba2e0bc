"""An experiment with parameters, and the counts that it expects for any values of them."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.analysis.goodness import normalised
from sfsun.analysis.parameters import KEYWORDS, CircuitParameter, Parameter, Space, Values
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.counts.tally import Results
from sfsun.detection.outcomes import OutcomeTable, distinct_rows
from sfsun.experiments.blueprint import Blueprint

_CIRCUITS_KEPT = 64

Lister = Callable[[Setup], tuple[Array, Array]]  # the outcomes that can be recorded, and their probabilities in a shot


class Model:
    """Where several runs share the parameters, it is that of the one with the number `run`."""

    def __init__(self, blueprint: Blueprint, parameters: Sequence[Parameter], run: int = 0) -> None:
        self.blueprint, self.parameters, self._run = blueprint, parameters, run
        self._names = [parameter.name for parameter in parameters if isinstance(parameter, CircuitParameter)]
        self.matrix_function = blueprint.matrix_function(self._names)
        self._matrix = functools.lru_cache(_CIRCUITS_KEPT)(self._matrix_at)
        self._with_circuit = functools.lru_cache(_CIRCUITS_KEPT)(self._circuit_at)

    @functools.cached_property
    def space(self) -> Space:
        return Space(self.parameters)

    def at(self, values: Values) -> Blueprint:
        """With its circuit read anew, so that it can be varied again."""
        keywords = self.keywords(values)
        circuit = dict(zip(self._names, self._of_circuit(keywords)))
        return _changed(self.blueprint.with_parameters(circuit) if circuit else self.blueprint, keywords)

    def keywords(self, values: Values) -> Values:
        """What these values of the parameters set."""
        of_each = (parameter.keywords(values[parameter.name], self._run) for parameter in self.parameters)
        return {name: value for keywords in of_each for name, value in keywords.items()}

    def setup(self, keywords: Values) -> Setup:
        return _changed(self._with_circuit(self._of_circuit(keywords)), keywords).setup

    def matrix(self, keywords: Values) -> Array:
        """For a model that has a `matrix_function`."""
        return self._matrix(self._of_circuit(keywords))

    def _of_circuit(self, keywords: Values) -> tuple[float, ...]:
        return tuple([float(keywords[name]) for name in self._names])

    def _matrix_at(self, numbers: tuple[float, ...]) -> Array:
        assert self.matrix_function is not None
        return self.matrix_function(dict(zip(self._names, numbers)))

    def _circuit_at(self, numbers: tuple[float, ...]) -> Blueprint:
        if self.matrix_function is None:
            return self.blueprint.with_parameters(dict(zip(self._names, numbers)))
        return self.blueprint.with_matrix(self._matrix(numbers)) if numbers else self.blueprint


def _changed(blueprint: Blueprint, keywords: Values) -> Blueprint:
    return blueprint.changed(**{name: value.tolist() for name, value in keywords.items() if name in KEYWORDS})


def tried(keywords: Values, error: SfsunError) -> SfsunError:
    """The error that the model gave for these, as a fit reports it."""
    values = ", ".join(f"{name}={show(value)}" for name, value in keywords.items())
    return type(error)(f"The fit had to try {values}: {error}")


class Run:
    """A model beside the `counts` that were recorded of it.

    The cells are the `outcomes` that were seen or that the `typical` setup lists, and a last one for any that only
    other values would list.
    """

    def __init__(self, model: Model, results: Results, listed: Lister, typical: Setup) -> None:
        self.model, self._listed = model, listed
        self.shortcut: Callable[[Values], Array] | None = None  # a quicker `joint`, up to a factor
        seen = results.values > 0
        self._listing, _ = listed(typical)
        both = np.vstack([self._listing, results.outcomes[seen]])
        first, cell_of = distinct_rows(both)
        self._cell_of_listing, cell_of_seen = np.split(cell_of, [len(self._listing)])
        self.outcomes = OutcomeTable(both[first], ())
        self.counts = np.bincount(cell_of_seen, results.values[seen], len(first) + 1)
        self.events = float(self.counts.sum())

    def expected(self, values: Values) -> Array:
        """The counts in the cells, given that so many events were recorded."""
        return self.events * normalised((self.shortcut or self.joint)(self.model.keywords(values)))

    def joint(self, keywords: Values) -> Array:
        """The probability of each cell in one shot."""
        try:
            listing, probabilities = self._listed(self.model.setup(keywords))
        except SfsunError as error:
            raise tried(keywords, error) from None
        if not np.array_equal(listing, self._listing):
            self._listing = listing
            self._cell_of_listing = self.outcomes.find(listing) % len(self.counts)  # −1 is the last
        return np.bincount(self._cell_of_listing, probabilities, len(self.counts))
