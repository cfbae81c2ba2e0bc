"""An experiment with parameters, and the counts that it expects for any values of them."""

import functools
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.analysis.circuit_parameter import CircuitParameter
from sfsun.analysis.goodness import normalised
from sfsun.analysis.parameters import KEYWORDS, MATRIX, OF_SOURCES, Nuisance, Parameter, Space, Values
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.counts.tally import Results
from sfsun.detection.outcomes import OutcomeTable, distinct_rows
from sfsun.experiments.blueprint import Blueprint
from sfsun.experiments.uncertainty import moved

_CIRCUITS_KEPT = 64
_REPLACED_BY = {"visibility": ("overlap", "visibility", "gram")}

Lister = Callable[[Setup], tuple[Array, Array]]  # the outcomes that can be recorded, and their probabilities in a shot


class Model:
    """Where several runs share the parameters, it is that of the one with the number `run`.

    `columns` are those of the matrix that a `Nuisance` speaks of. No photon enters the others.
    """

    def __init__(
        self, blueprint: Blueprint, parameters: Sequence[Parameter], run: int = 0, columns: Array | None = None
    ) -> None:
        self.blueprint, self.parameters, self._run, self._columns = blueprint, parameters, run, columns
        self._nuisances = [parameter for parameter in parameters if isinstance(parameter, Nuisance)]
        self._varied = [parameter for parameter in parameters if parameter not in self._nuisances]
        self._centres = blueprint.centres if self._nuisances else {}
        self._names = [parameter.name for parameter in parameters if isinstance(parameter, CircuitParameter)]
        self.matrix_function = blueprint.matrix_function(self._names)
        self._matrix = functools.lru_cache(_CIRCUITS_KEPT)(self._matrix_at)
        self._with_circuit = functools.lru_cache(_CIRCUITS_KEPT)(self._circuit_at)

    @functools.cached_property
    def space(self) -> Space:
        return Space(self.parameters)

    def at(self, values: Values) -> Blueprint:
        """With its circuit read anew, so that it can be varied again.

        What is only uncertain keeps its central value.
        """
        keywords = self._with_delays(self._set_by(self._varied, values))
        circuit = dict(zip(self._names, self._of_circuit(keywords)))
        blueprint = _changed(self.blueprint.with_parameters(circuit) if circuit else self.blueprint, keywords)
        return blueprint._with(uncertainty=blueprint.uncertainty.without(["visibility"] if "gram" in keywords else []))

    def keywords(self, values: Values) -> Values:
        """What these values of the parameters set. An error moves only what is not itself varied."""
        keywords = self._set_by(self._varied, values)
        for name, shift in self._set_by(self._nuisances, values).items():
            if name == "matrix" and MATRIX not in keywords:
                keywords[MATRIX] = np.zeros(self.blueprint.matrix.shape, np.complex128)
                centre = self._with_circuit(self._of_circuit(keywords)).matrix[:, self._columns]
                keywords[MATRIX][:, self._columns] = moved(name, centre, shift)
            elif name != "matrix" and keywords.keys().isdisjoint(_REPLACED_BY.get(name, [name])):
                keywords[name] = moved(name, self._centres[name], shift)
        return self._with_delays(keywords)

    def setup(self, keywords: Values) -> Setup:
        return _changed(self._with_circuit(self._of_circuit(keywords)), keywords).setup

    def matrix(self, keywords: Values) -> Array:
        """For a model that has a `matrix_function`."""
        return keywords[MATRIX] if MATRIX in keywords else self._matrix(self._of_circuit(keywords))

    def _set_by(self, parameters: Sequence[Parameter], values: Values) -> dict[str, Array]:
        """The shifts of several errors add up."""
        keywords: dict[str, Array] = {}
        for parameter in parameters:
            for name, value in parameter.keywords(values[parameter.name], self._run).items():
                keywords[name] = keywords[name] + value if name in keywords else value
        return keywords

    def _with_delays(self, keywords: Values) -> Values:
        """Delays that were given beside an overlap stay, when that overlap varies."""
        emitters = self.blueprint.light.emitters
        delays = emitters.nominal.delays if emitters else None
        if delays is None or delays.at_zero is None or keywords.keys().isdisjoint(_REPLACED_BY["visibility"]):
            return keywords
        return {"delays": delays.times, **keywords}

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
    blueprint = blueprint.with_matrix(keywords[MATRIX]) if MATRIX in keywords else blueprint
    changes = {name: value.tolist() for name, value in keywords.items() if name in KEYWORDS}
    return blueprint.changed(**changes, **{name: keywords[key] for name, key in OF_SOURCES.items() if key in keywords})


def nuisances(blueprints: Sequence[Blueprint]) -> tuple[list[list[Nuisance]], list[Array]]:
    """For each of some runs its parameters of uncertainty, and the `columns` of its model. Equal errors are shared."""
    shared: dict[Hashable, Nuisance] = {}
    by_run, columns = [], []
    for blueprint in blueprints:
        alike = [other.light.inputs for other in blueprints if np.array_equal(other.matrix, blueprint.matrix)]
        columns.append(np.unique(np.concatenate(alike)))
        sources = list(blueprint.uncertainty.sources(blueprint.centres, columns[-1])) if blueprint.uncertainty else []
        for key, directions in sources:
            shared.setdefault(key, Nuisance(f"the errors of source {len(shared)}", directions))
        by_run.append([shared[key] for key, _ in sources])
    return by_run, columns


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
        self.shortcut: Callable[[Values], Array] | None = None  # a quicker `joint`
        seen = results.values > 0
        self._listing, _ = listed(typical)
        both = np.vstack([self._listing, results.outcomes[seen]])
        first, cell_of = distinct_rows(both)
        self._cell_of_listing, cell_of_seen = np.split(cell_of, [len(self._listing)])
        self.outcomes = OutcomeTable(both[first], ())
        self.counts = np.bincount(cell_of_seen, results.values[seen], len(first) + 1)
        self.events = float(self.counts.sum())
        self.duration: float | None = None  # with one, the "rate" says how many events to expect

    def expected(self, values: Values) -> Array:
        return self.as_counts((self.shortcut or self.joint)(self.model.keywords(values)), values)

    def as_counts(self, joint: Array, values: Values) -> Array:
        """Without a duration, they are given that so many events were recorded."""
        if self.duration is None:
            return self.events * normalised(joint)
        return values["rate"] * self.duration * joint.clip(0)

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
