"""Witnesses: functions of the outcome that prove a bound on a weight, or that no state fits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sfsun.analysis import goodness
from sfsun.analysis.certificates.effects import Effects, minimise
from sfsun.analysis.goodness import seed_of
from sfsun.core.arguments import Array

# What the results show about the mean of a function of the outcome.
#
# A bet b(s) > −1 multiplies a stake by 1 + b(s) at each event. If the true mean of b is not above 0, then by Markov's
# inequality the stake reaches 1/α with a probability of α at most, for any number of events. The bet must not depend on
# the events that judge it.

_MOST_EVENTS = 1e13  # floats cannot place a witness more finely than so many events ask for
# Of an outcome's probability without interference; keeps 1 / variance within what floats can add.
_LEAST_VARIANCE = 1e-6


class Evidence(Protocol):
    @property
    def frequencies(self) -> Array:
        """The frequency of each outcome. They sum to 1, unless there are no events."""

    @property
    def events(self) -> float:
        """About how many events they are worth: at least 1."""

    def variances(self, probabilities: Array, classical: Array) -> Array:
        """The variances of the frequencies, times `events`, for a state with these `probabilities`. Never 0."""

    def split(self, share: float) -> tuple["Evidence", "Evidence"]:
        """A part from which to choose bets, and the rest to judge them."""

    def log_gain(self, bet: Array) -> float:
        """The bet's mean is shown to be positive, at the error rate α, if this passes log(1/α)."""


@dataclass(frozen=True, eq=False)
class Events:
    counts: Array

    @property
    def frequencies(self) -> Array:
        return self.counts / max(self.counts.sum(), 1)

    @property
    def events(self) -> float:
        return min(max(float(self.counts.sum()), 1), _MOST_EVENTS)

    def variances(self, probabilities: Array, classical: Array) -> Array:
        return probabilities + _LEAST_VARIANCE * classical

    def split(self, share: float) -> tuple["Events", "Events"]:
        """Each event goes its way by lot. The counts seed the lots: the same data always give the same parts."""
        random = np.random.default_rng(seed_of(self.counts))
        first = random.binomial(self.counts, share)
        return Events(first), Events(self.counts - first)

    def log_gain(self, bet: Array) -> float:
        return float(self.counts @ np.log1p(bet))


@dataclass(frozen=True, eq=False)
class Probabilities:
    """Each is within `tolerance` of the true one, up to a common factor. Without noise, they need no split."""

    values: Array
    tolerance: float

    @property
    def frequencies(self) -> Array:
        return self.values.clip(0) / self.values.clip(0).sum()

    @property
    def events(self) -> float:
        total_error = self.tolerance * len(self.values) / self.values.clip(0).sum()
        return max(1 / max(total_error**2, 1 / _MOST_EVENTS), 1)

    def variances(self, probabilities: Array, classical: Array) -> Array:
        return np.full(len(probabilities), 1 / len(probabilities))

    def split(self, share: float) -> tuple["Probabilities", "Probabilities"]:
        return self, self

    def log_gain(self, bet: Array) -> float:
        least_mean = self.values @ bet - self.tolerance * np.abs(bet).sum()
        return math.inf if least_mean > 0 else -math.inf


# The state under which some events are about likeliest, by reweighted least squares.

ROUNDS = 3  # of reweighting; more change a weight by far less than its standard error


@dataclass(frozen=True, eq=False)
class Estimate:
    state: Array  # of trace 1
    probabilities: Array  # of the outcomes, given that one is recorded
    variances: Array  # of their frequencies, times the number of events; never 0


def estimate(effects: Effects, evidence: Evidence, hedge: float) -> Estimate:
    """Maximises log likelihood + `hedge` · log det ρ, as if each eigenvector had been seen `hedge` times."""
    frequencies, events = evidence.frequencies, evidence.events
    # To begin with, each outcome gets about one more event, as distinguishable photons would share them out.
    added = len(frequencies)
    probabilities = (events * frequencies + added * effects.classical) / (events + added)
    for _ in range(ROUNDS):
        weights = 1 / evidence.variances(probabilities, effects.classical)
        linear = -(weights * frequencies) @ effects.matrix
        state = least_squares(effects, linear, effects.gram(weights), barrier=hedge / events)
        probabilities = (effects.matrix @ state).clip(0) / (effects.kept @ state)
    return Estimate(
        state / (effects.blocks.identity @ state), probabilities, evidence.variances(probabilities, effects.classical)
    )


def least_squares(effects: Effects, linear: Array, quadratic: Array, barrier: float) -> Array:
    """The ρ ⪰ 0 with tr(K ρ) = 1 that minimises linear·ρ + ρ·quadratic ρ / 2."""
    whitening = effects.whitening
    return whitening @ minimise(effects.blocks, whitening @ linear, whitening @ quadratic @ whitening, barrier)


# A lower confidence bound on tr(Π ρ).
#
# A witness is a function f of the outcome. If its mean over the events is positive, then so is tr(Σ f(s) E_s ρ), and
#
#     tr(Π ρ)  ≥  the least eigenvalue of  Π − Σ f(s) E_s.
#
# That holds for any f, so it is all that has to be exact. The pilot events lay out a path of witnesses that claim more
# and more, and the other events follow it for as long as their bet on a positive mean wins. A bound can be wrong only
# if the bet wins at the first point whose true mean is not positive: one test, however long the path.

TYPICAL_SOLVES = 5  # for one bound

_PILOT_SHARE = 0.15  # of the events; it widens an interval by 8%
_PILOT_HEDGE = 0.2  # a pilot that is sure of an empty direction would stake too much on it
_MOST_AT_RISK = 0.9  # of the stake, on one event
_SOLVED = 0.02  # the solver's gap, as a share of the statistical margin
_CAUTIONS = (10, 3, 0, -3, -10, -30, -100)  # standard errors by which the pilot may overrate each witness of the path
_USUAL_SPREAD = 2.0  # of a witness, where no photon is lost
_TUNED = 2.5  # a spread that is off by less than this factor is corrected along the path
_MOST_TUNINGS = 8
_RAREST = 1e-3  # a state whose events are this much rarer than classical ones gets no finer witness
_HALVINGS = 40  # place the end of the path well within the margin of the largest number of events


@dataclass(frozen=True, eq=False)
class _Witness:
    """f is `bet` / `stake`."""

    bet: Array
    stake: float

    def towards(self, other: "_Witness", share: float) -> "_Witness":
        return _Witness(self.bet + share * (other.bet - self.bet), self.stake + share * (other.stake - self.stake))


class Bounds:
    """Each bound is wrong with a probability of `error_rate` at most."""

    def __init__(self, effects: Effects, evidence: Evidence, error_rate: float) -> None:
        pilot_events, self._judge = evidence.split(_PILOT_SHARE)
        self._effects, self._needed = effects, -math.log(error_rate)
        self._pilot = estimate(effects, pilot_events, _PILOT_HEDGE)
        self._chi_square = effects.gram(1 / self._pilot.variances, centre=self._pilot.probabilities)
        # In standard deviations of a witness: the mean that lets a bet win, and the pilot's error in that mean.
        self._margin = math.sqrt(2 * self._needed / self._judge.events)
        self._pilot_error = 1 / math.sqrt(pilot_events.events)

    def lower(self, projector: Array) -> float:
        best, passed = 0.0, None
        for witness in self._path(projector):
            if not self._wins(witness):
                return best if passed is None else max(best, self._claim(projector, self._last(passed, witness)))
            best, passed = max(best, self._claim(projector, witness)), witness
        return best

    def _claim(self, projector: Array, witness: _Witness) -> float:
        effects, function = self._effects, witness.bet / witness.stake
        return effects.blocks.lowest(projector - function @ effects.matrix) - effects.rounding(function)

    def _wins(self, witness: _Witness) -> bool:
        return self._judge.log_gain(witness.bet) > self._needed

    def _last(self, winner: _Witness, loser: _Witness) -> _Witness:
        """The last that wins on the line between them. The log gain is concave, so all before it win too."""
        for _ in range(_HALVINGS):
            middle = winner.towards(loser, 0.5)
            if self._wins(middle):
                winner = middle
            else:
                loser = middle
        return winner

    def _path(self, projector: Array) -> Iterator[_Witness]:
        """The corners of the path, each worked out only once it is reached. Their means under the pilot fall."""
        spread, success = self._tuned(projector)
        for corner, caution in enumerate(_CAUTIONS):
            mean = spread * (self._margin + caution * self._pilot_error)
            function, success = self._best_function(projector, mean, spread, success)
            spread = self._spread(function)
            witness = self._staked(function, spread)
            if corner == 0:  # the path starts from a bet that cannot lose
                yield _Witness(witness.bet - min(witness.bet.min(), 0) + 1, witness.stake)
            yield witness

    def _tuned(self, projector: Array) -> tuple[float, float]:
        """A `spread` and a `success` that about reproduce themselves. Heavy loss makes the spread large."""
        spread, success = _USUAL_SPREAD, 1.0
        for _ in range(_MOST_TUNINGS):
            function, success = self._best_function(projector, 0.0, spread, success)
            assumed, spread = spread, self._spread(function)
            if spread < _TUNED * assumed:
                break
        return spread, success

    def _best_function(self, projector: Array, mean: float, spread: float, success: float) -> tuple[Array, float]:
        """The f with this `mean` under the pilot whose claim is largest, less a penalty on its variance.

        By duality it is the residual of the state that minimises tr(Π ρ) − mean · tr(K ρ) + stiffness · χ²(ρ) / 2.
        The stiffness is right if f has about this `spread`, and that state this `success`, tr(K ρ), which is returned.
        """
        effects, pilot = self._effects, self._pilot
        stiffness = spread / (self._margin * success)
        barrier = _SOLVED * self._margin * spread * success / effects.blocks.side
        linear = projector - mean * effects.kept
        worst = minimise(effects.blocks, linear, stiffness * self._chi_square, barrier, near=pilot.state)
        success = float(effects.kept @ worst)
        function = stiffness * (success * pilot.probabilities - effects.matrix @ worst) / pilot.variances
        return function - pilot.probabilities @ function + mean, max(success, _RAREST)

    def _spread(self, function: Array) -> float:
        """Its standard deviation. One event that the pilot has missed could hide as much as the floor."""
        deviations = function - self._pilot.probabilities @ function
        return max(math.sqrt(self._pilot.variances @ deviations**2), self._margin)

    def _staked(self, function: Array, spread: float) -> _Witness:
        """Kelly's stake for a mean that is just large enough to win."""
        stake = self._margin / spread
        if function.min() < 0:
            stake = min(stake, _MOST_AT_RISK / -function.min())
        return _Witness(stake * function, stake)


# A test of whether any state at all gives the results.
#
# Half of the events show where the best state misses them. That residual f becomes a bet that no state can expect to
# win, as it is taken against the largest mean that a state can give f. The other half judges it. That holds at any
# size, and sees data that only a negative weight would fit. Where the outcomes are few, the test of `validate` sees
# smaller errors, as it uses every event.

_RESIDUAL_HEDGE = 0.05  # events; any more would show as a residual
_STAKES = 0.9 / 2.0 ** np.arange(6)  # the best is the share of the residual that is not noise, so all are tried
_MOST_PAIRED = 32  # detectors; more have too many pairs
_FLAT = 1e-10  # of the largest variance; a combination of moments below it is constant
_MOST_SLOPES = 1e6  # entries; the test of `validate` takes their singular values in one call
_MOST_TESTED_EVENTS = 1e9  # beyond, that test would also see how far the estimate is from the very likeliest state
_SLICE = 2**10  # outcomes whose moments are held at a time


def moment_count(detectors: int, order: int = 2) -> int:
    if order == 1 or detectors > _MOST_PAIRED:
        return 1 + detectors
    return math.comb(detectors + 2, 2)


def misfit_p_value(effects: Effects, evidence: Evidence, likeliest: Estimate) -> float:
    """The p-value of both tests, by Bonferroni's rule."""
    tests = [_by_betting(effects, evidence)]
    if isinstance(evidence, Events) and effects.matrix.size <= _MOST_SLOPES and evidence.events <= _MOST_TESTED_EVENTS:
        jacobian, scores = effects.matrix.T, [effects.outcomes.array]
        tests.append(goodness.p_value(evidence.counts, likeliest.probabilities, jacobian=jacobian, scores=scores))
    return min(len(tests) * min(tests), 1.0)


def _by_betting(effects: Effects, evidence: Evidence) -> float:
    """At most α with a probability of at most α, for any state and any number of events."""
    from scipy.special import logsumexp

    first, judge = evidence.split(0.5)
    gains = []
    for residual in _residuals(effects, first):
        residual = residual / max(-residual.min(), 1)
        highest_mean = -effects.blocks.lowest(effects.whitening @ (-residual @ effects.matrix))
        highest_mean = max(highest_mean, 0) + effects.rounding(residual)
        gains += [judge.log_gain(stake * (residual - highest_mean) / (1 + stake * highest_mean)) for stake in _STAKES]
    mean_gain = float(logsumexp(gains)) - math.log(len(gains))
    return math.exp(-max(mean_gain, 0))


def _residuals(effects: Effects, evidence: Evidence) -> Iterator[Array]:
    """Frequency over probability, minus 1; then its parts in the detectors' means and pairs, which show sooner."""
    fitted = estimate(effects, evidence, _RESIDUAL_HEDGE)
    yield (evidence.frequencies - fitted.probabilities) / fitted.variances
    detectors = effects.outcomes.counts.shape[1]
    for count in sorted({moment_count(detectors, 1), moment_count(detectors, 2)}):
        yield _moment_residual(effects, evidence, fitted.variances, count)


def _moment_residual(effects: Effects, evidence: Evidence, variances: Array, count: int) -> Array:
    """The residual of the state that fits the first `count` moments best."""
    products, model, seen = np.zeros((count, count)), np.zeros((count, effects.blocks.size)), np.zeros(count)
    frequencies = evidence.frequencies
    for some, moments in _moments(effects.outcomes.counts, count):
        products += moments.T @ (variances[some, None] * moments)
        model += moments.T @ effects.matrix[some]
        seen += moments.T @ frequencies[some]

    # Combinations of the moments that are uncorrelated and of unit size.
    values, vectors = np.linalg.eigh(products)
    varying = values > _FLAT * values[-1]
    basis = vectors[:, varying] / np.sqrt(values[varying])
    model, seen = basis.T @ model, basis.T @ seen

    state = least_squares(effects, -seen @ model, model.T @ model, barrier=_RESIDUAL_HEDGE / evidence.events)
    coefficients = basis @ (seen - model @ state)
    return np.concatenate([moments @ coefficients for _, moments in _moments(effects.outcomes.counts, count)])


def _moments(outcomes: Array, count: int) -> Iterator[tuple[slice, Array]]:
    """The first `count` of 1, the n_k and the n_k n_l, for some outcomes at a time."""
    left, right = (index[:count] for index in np.triu_indices(outcomes.shape[1] + 1))
    for first in range(0, len(outcomes), _SLICE):
        some = slice(first, first + _SLICE)
        factors = np.pad(outcomes[some].astype(float), ((0, 0), (1, 0)), constant_values=1)
        yield some, factors[:, left] * factors[:, right]
