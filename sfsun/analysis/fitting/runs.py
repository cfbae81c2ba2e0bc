"""One run of a fit: what was recorded of it, what its models cost, and the quickest way to them."""

from sfsun.analysis.model import Model, Run
from sfsun.analysis.overlaps import PRODUCTS_PER_SECOND, GramExpansion, OverlapPolynomial
from sfsun.analysis.parameters import INDISTINGUISHABILITY, Values
from sfsun.analysis.recording import least_listing_cost, recorded
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.counts.tally import Results
from sfsun.experiments.experiment import Experiment

TOO_MANY = "Vary fewer, or bin the outcomes with detectors=. validate fits one overlap without listing them."

_CALL_SECONDS = 2e-3  # to build an experiment and find its plan
_PRODUCT_SECONDS = 1e-4
_MOST_PHOTONS = 6  # beyond, the N! coefficients of a `GramExpansion` lose too many digits
_MOST_DEGREE = 12  # and beyond this, small probabilities do in a polynomial, as they span too many orders of magnitude

_Shortcut = type[OverlapPolynomial | GramExpansion]


class Draft:
    """All that can be known of a run before its outcomes are listed.

    What was recorded is judged by the model at `typical` values, which gives every kind of event that some values do.
    """

    def __init__(
        self, experiment: Experiment, model: Model, results: Results, typical: Values, condition: bool
    ) -> None:
        self.experiment, self.model, self.typical = experiment, model, model.at(typical).setup
        if not self.typical.listing_cost().fits:
            least_listing_cost(self.typical, results).require("Listing the outcomes for one step of a fit", TOO_MANY)
        self.recorded = recorded(self.typical, results, condition)
        if not self.recorded.possible.values.any():
            raise SfsunError(f"No event is left to fit. {' '.join(self.recorded.notes())}")
        plan = self.recorded.recording.applied(self.typical).job().plan()
        self._listing, self.most_cells = plan.cost, plan.response.most_outcomes
        self.shortcut: _Shortcut | None = None

    def choose_a_way(self, evaluations: int) -> Cost:
        """The quicker for so many models, with a `shortcut` or without; and their cost."""
        each = self._listing.seconds + _CALL_SECONDS
        direct = Cost(evaluations * each, self._listing.memory)
        if (shortcut := self._possible_shortcut()) is None:
            return direct
        models = shortcut.model_count(sum(self.model.blueprint.light.occupations))
        entries = models * self.most_cells
        cost = Cost.of((evaluations + models) * entries, PRODUCTS_PER_SECOND, 3 * 8 * entries + self._listing.memory)
        cost += Cost(models * each + evaluations * _PRODUCT_SECONDS, 0)
        if not cost.fits or cost.seconds >= direct.seconds:
            return direct
        self.shortcut = shortcut
        return cost

    def _possible_shortcut(self) -> _Shortcut | None:
        names, emitters = {each.name for each in self.model.parameters}, self.model.blueprint.light.emitters
        if not names or not names <= set(INDISTINGUISHABILITY) or emitters is None:
            return None
        if max(emitters.occupations) > 1 or not emitters.second_is_alone:
            return None
        if names & {"overlap", "visibility"}:
            return OverlapPolynomial if emitters.photons <= _MOST_DEGREE else None
        return GramExpansion if emitters.photons <= _MOST_PHOTONS else None


class FitRun(Run):
    """Made once the cost has shown that this can be done."""

    def __init__(self, draft: Draft) -> None:
        self.experiment, self.recorded = draft.experiment, draft.recorded
        super().__init__(draft.model, draft.recorded.possible, draft.recorded.recording.listed, draft.typical)
        if draft.shortcut and (emitters := draft.model.blueprint.light.emitters):
            self.shortcut = draft.shortcut(emitters.nominal, self.joint)
