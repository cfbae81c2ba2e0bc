"""One experiment with its counts, and the counts that it expects for other values of its keywords."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sfsun.analysis.fitting.vary import DETECTION, EMISSION, KEYWORDS, LIKENESS
from sfsun.analysis.goodness import normalised
from sfsun.analysis.parameters import Unknown, Values
from sfsun.analysis.recording import least_listing_cost, recorded
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.core.interrupts import interruptible
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.counts.tally import Results
from sfsun.detection.outcomes import OutcomeTable, distinct_rows
from sfsun.detection.response import Response
from sfsun.experiments.experiment import Experiment, changed, setup_of
from sfsun.experiments.photons import Likeness, Photons, emission_of, state_of, with_emission, with_likeness
from sfsun.irreps.symmetric import permutations
from sfsun.light.overlaps import Delays
from sfsun.light.products import PureProduct

TOO_MANY = "Vary fewer, or bin the outcomes with detectors=. validate fits one overlap without listing them."

_CALL_SECONDS = 2e-3  # to build an experiment and choose its route
_CIRCUITS_KEPT = 64


class Run:
    """Its cells are the `outcomes` that can be recorded, and a last one for any that only other values would list.

    What was recorded is judged by the model at `typical` values, which gives every kind of event that some values do.
    """

    def __init__(
        self,
        number: int,
        experiment: Experiment,
        unknowns: Sequence[Unknown],
        results: Results,
        typical: Values,
        condition: bool,
    ) -> None:
        self._number, self._experiment, self._unknowns = number, experiment, unknowns
        self._with_parameters = functools.lru_cache(_CIRCUITS_KEPT)(self._bound)
        self._typical = setup_of(self.experiment_at(typical))
        if not self._typical.listing_cost().fits:
            least_listing_cost(self._typical, results).require("Listing the outcomes for one step of a fit", TOO_MANY)
        self.recorded = recorded(self._typical, results, condition)
        self.events = float(self.recorded.possible.values.sum())
        if not self.events:
            raise SfsunError(f"No event is left to fit. {' '.join(self.recorded.notes())}")
        conditioned = self.recorded.recording.applied(self._typical)
        self._listing = conditioned.listing_cost()
        self.most_cells = Response(conditioned.counting_matrix()).most_outcomes
        self._linear = Linear.of(experiment.photons, [unknown.name for unknown in unknowns])

    def choose_a_way(self, evaluations: int) -> Cost:
        """The quicker for so many calls of `expected`, with the short cut or without; and their cost."""
        each = self._listing.seconds + _CALL_SECONDS
        direct = Cost(evaluations * each, self._listing.memory)
        if self._linear is not None:
            linear = self._linear.cost(evaluations, each, self.most_cells).holding(self._listing.memory)
            if linear.fits and linear.seconds < direct.seconds:
                return linear
            self._linear = None
        return direct

    def prepare(self) -> None:
        """Lists the cells, once the cost has shown that this can be done."""
        possible = self.recorded.possible
        seen = possible.values > 0
        listed, _ = self.recorded.recording.listed(self._typical)
        both = np.vstack([listed, possible.outcomes[seen]])
        first, cell_of = distinct_rows(both)
        self.outcomes = OutcomeTable(both[first], ())
        self.counts = np.bincount(cell_of[len(listed) :], possible.values[seen], len(first) + 1)
        self._listed, self._cell_of_listed = listed, cell_of[: len(listed)]
        if self._linear is not None:
            self._linear.solve(self._joint)

    def expected(self, values: Values) -> Array:
        """The counts in the cells, given that so many events were recorded."""
        keywords = self._keywords(values)
        chances = self._joint(keywords) if self._linear is None else self._linear.chances(keywords)
        return self.events * normalised(chances)

    def experiment_at(self, values: Values) -> Experiment:
        return self._built(self._keywords(values))

    def _keywords(self, values: Values) -> Values:
        keywords = {unknown.name: unknown.in_run(values[unknown.name], self._number) for unknown in self._unknowns}
        if ("delays" in keywords) == ("bandwidth" in keywords):
            return keywords
        assert isinstance(self._experiment.photons, Photons)
        state = state_of(self._experiment.photons)
        assert isinstance(state, PureProduct) and isinstance(state.pair_overlaps, Delays)
        own = state.pair_overlaps
        return {"delays": own.times, "bandwidth": np.array(own.bandwidth), **keywords}

    def _joint(self, keywords: Values) -> Array:
        """The chance of each cell in one shot."""
        try:
            listed, chances = self.recorded.recording.listed(setup_of(self._built(keywords)))
        except SfsunError as error:
            tried = ", ".join(f"{name}={show(value)}" for name, value in keywords.items())
            raise type(error)(f"The fit had to try {tried}: {error}") from None
        if not np.array_equal(listed, self._listed):
            self._listed, self._cell_of_listed = listed, self.outcomes.find(listed) % len(self.counts)  # −1 is the last
        return np.bincount(self._cell_of_listed, chances, len(self.counts))

    def _built(self, keywords: Values) -> Experiment:
        plain = {name: value.tolist() for name, value in keywords.items()}
        experiment = self._with_parameters(tuple((name, plain[name]) for name in plain if name not in KEYWORDS))
        likeness, emission, detection = (
            {name: plain[name] for name in group if name in plain} for group in (LIKENESS, EMISSION, DETECTION)
        )
        photons = None
        if likeness or emission:
            assert isinstance(experiment.photons, Photons)
            photons = with_likeness(experiment.photons, Likeness(**likeness)) if likeness else experiment.photons
            photons = with_emission(photons, replace(emission_of(photons), **emission)) if emission else photons
        return changed(experiment, photons=photons, **detection)

    def _bound(self, parameters: tuple[tuple[str, float], ...]) -> Experiment:
        """Reading a circuit takes longer than its probabilities."""
        return changed(self._experiment, parameters=dict(parameters)) if parameters else self._experiment


# A short cut for fits that vary only how the photons differ.
#
# With one photon in each input, every chance is linear in J(σ) = Π S[i, σ(i)], whatever the loss and the detectors. For
# one overlap x, that is a polynomial of degree N. So a few models give the coefficients, and the rest are a product
# away.

_MOST_PHOTONS = 6  # beyond, the N! coefficients lose too many digits
_MOST_DEGREE = 12  # and beyond this, small chances do, as they span too many orders of magnitude
_OVERSAMPLING = 1.5  # random matrices for each coefficient, which keeps the equations well conditioned
_PRODUCTS_PER_SECOND = 1e9
_PRODUCT_SECONDS = 1e-4


@dataclass
class Linear:
    photons: int
    has_one_overlap: bool
    _coefficients: Array = field(init=False)  # [term, cell]

    @classmethod
    def of(cls, photons: object, names: Sequence[str]) -> "Linear | None":
        """None where the short cut does not hold."""
        if not names or not set(names) <= set(LIKENESS) or not isinstance(photons, Photons):
            return None
        if max(photons.occupations) > 1 or not emission_of(photons).g2_distinguishable:
            return None
        count, has_one_overlap = sum(photons.occupations), names[0] in ("overlap", "visibility")
        return cls(count, has_one_overlap) if count <= (_MOST_DEGREE if has_one_overlap else _MOST_PHOTONS) else None

    def cost(self, evaluations: int, model_seconds: float, cells: int) -> Cost:
        models = self._model_count()
        products = Cost.of((evaluations + models) * models * cells, _PRODUCTS_PER_SECOND, 3 * 8 * models * cells)
        return products + Cost(models * model_seconds + evaluations * _PRODUCT_SECONDS, 0)

    def solve(self, chances_at: Callable[[Values], Array]) -> None:
        models = self._models()
        chances = np.array([chances_at(keywords) for keywords in track(models, "Coefficients", len(models))])
        terms = np.array([self._terms(keywords) for keywords in models])
        seconds = len(terms) * (chances.size + 10 * terms.size) / _PRODUCTS_PER_SECOND
        self._coefficients = interruptible(lambda: np.linalg.pinv(terms) @ chances, seconds)

    def chances(self, keywords: Values) -> Array:
        return self._terms(keywords) @ self._coefficients

    def _model_count(self) -> int:
        return self.photons + 1 if self.has_one_overlap else math.ceil(_OVERSAMPLING * math.factorial(self.photons))

    def _models(self) -> list[Values]:
        if self.has_one_overlap:
            return [
                {"overlap": np.array((1 + node) / 2)} for node in np.polynomial.chebyshev.chebpts2(self._model_count())
            ]
        real, imaginary = np.random.default_rng(0).normal(size=(2, self._model_count(), self.photons, self.photons))
        vectors = real + 1j * imaginary
        vectors /= np.linalg.norm(vectors, axis=-1, keepdims=True)
        return [{"gram": each.conj() @ each.T} for each in vectors]

    def _terms(self, keywords: Values) -> Array:
        if self.has_one_overlap:
            overlap = keywords["overlap"] if "overlap" in keywords else np.sqrt(keywords["visibility"])
            return np.cos(np.arange(self.photons + 1) * math.acos(2 * overlap - 1))  # Chebyshev's polynomials
        gram = keywords["gram"] if "gram" in keywords else Delays(keywords["delays"], float(keywords["bandwidth"])).gram
        overlaps = gram[np.arange(self.photons), permutations(self.photons)].prod(axis=1)
        return overlaps.real + overlaps.imag  # J(σ⁻¹) is the conjugate of J(σ), so these N! real numbers hold all of J
