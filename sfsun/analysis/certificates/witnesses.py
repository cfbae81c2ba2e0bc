"""Witnesses: functions of the outcome that prove a bound on a weight, or that no state fits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sfsun.analysis import goodness
from sfsun.analysis.certificates.effects import Effects, minimise
from sfsun.analysis.goodness import seed_of
from sfsun.analysis.likelihood import as_count, count_slope, for_a_test
from sfsun.core.arguments import Array

# What the results show about the mean of a function of the outcome.
#
# A bet b(s) > −1 multiplies a stake by 1 + b(s) at each event. If the true mean of b is not above 0, then by Markov's
# inequality the stake reaches 1/α with a probability of α at most, for any number of events. The bet must not depend on
# the events that judge it.

_MOST_EVENTS = 1e13  # floats cannot place a witness more finely than so many events ask for
# Of an outcome's probability without interference; keeps 1 / variance within what floats can add.
_LEAST_VARIANCE = 1e-6
_NO_SWAY, _MOST_SWAY = 0.1, 1e3  # outside, a simpler bound serves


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


@dataclass(frozen=True, eq=False)
class Noise:
    """The covariance of the frequencies, times the number of events: V = diag(variances) + shifts shiftsᵀ.

    The second term is that of the experiment's errors, to first order. V is inverted by Woodbury's formula.
    """

    variances: Array
    shifts: Array

    def errors(self, residuals: Array) -> Array:
        """The likeliest errors, in their standard errors, if the frequencies are off by so much × √events."""
        scaled = self.shifts.T / self.variances
        return np.linalg.solve(np.eye(len(scaled)) + scaled @ self.shifts, scaled @ residuals)

    def divide(self, residuals: Array) -> Array:
        """V⁻¹ residuals"""
        return (residuals - self.shifts @ self.errors(residuals)) / self.variances

    def chi_square(self, effects: Effects, centre: Array | None = None) -> Array:
        """Bᵀ V⁻¹ B, for the B of `Effects.gram`."""
        scaled = self.shifts.T / self.variances
        along = scaled @ effects.matrix - (0 if centre is None else np.outer(scaled @ centre, effects.kept))
        explained = along.T @ np.linalg.solve(np.eye(len(scaled)) + scaled @ self.shifts, along)
        return effects.gram(1 / self.variances, centre) - explained


# The experiment's errors shift the mean of a bet b by a normal number, of variance |shiftsᵀ b|². Over n events that
# adds a z to the log gain, with z standard normal and a = n |shiftsᵀ b|.


def _sway(bet: Array, events: float, shifts: Array) -> float:
    """a"""
    return events * float(np.linalg.norm(bet @ shifts))


def _needed_gain(error_rate: float, sway: float) -> float:
    """The c that a log gain passes by chance at this rate: by Markov's inequality, the mean of min(1, exp(a z − c))."""
    from scipy.optimize import brentq
    from scipy.special import log_ndtr, ndtr

    least = -math.log(error_rate)
    if sway < _NO_SWAY:
        return least + sway**2 / 2

    def excess(gain: float) -> float:
        return float(ndtr(-gain / sway) + math.exp(sway**2 / 2 - gain + log_ndtr(gain / sway - sway))) - error_rate

    enough = least + 1 + sway * math.sqrt(2 * (least + 1))
    return enough if sway > _MOST_SWAY else float(brentq(excess, least - 1, enough))


# The state under which some events are about likeliest, by reweighted least squares.

ROUNDS = 3  # of reweighting; more change a weight by far less than its standard error


@dataclass(frozen=True, eq=False)
class Estimate:
    state: Array  # of trace 1
    probabilities: Array  # of the outcomes, given that one is recorded
    variances: Array  # of their frequencies, times the number of events; never 0

    def noise(self, effects: Effects, events: float) -> Noise:
        return Noise(self.variances, math.sqrt(events) * effects.shifts(self.state))

    def errors(self, effects: Effects, evidence: Evidence) -> Array:
        """The likeliest z of the experiment's errors."""
        residuals = math.sqrt(evidence.events) * (evidence.frequencies - self.probabilities)
        return self.noise(effects, evidence.events).errors(residuals)


def estimate(effects: Effects, evidence: Evidence, hedge: float) -> Estimate:
    """Maximises log likelihood + `hedge` · log det ρ, as if each eigenvector had been seen `hedge` times."""
    frequencies, events = evidence.frequencies, evidence.events
    # To begin with, each outcome gets about one more event, as distinguishable photons would share them out.
    added = len(frequencies)
    probabilities = (events * frequencies + added * effects.classical) / (events + added)
    state = effects.blocks.identity / effects.blocks.side
    for _ in range(ROUNDS):
        noise = Noise(evidence.variances(probabilities, effects.classical), math.sqrt(events) * effects.shifts(state))
        linear = -noise.divide(frequencies) @ effects.matrix
        state = least_squares(effects, linear, noise.chi_square(effects), barrier=hedge / events)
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
_BOLDER = (1, 1.4, 2, 3, 5)  # factors on a stake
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
        self._effects, self._error_rate = effects, error_rate
        self._pilot = estimate(effects, pilot_events, _PILOT_HEDGE)
        self._noise = self._pilot.noise(effects, self._judge.events)
        self._chi_square = self._noise.chi_square(effects, centre=self._pilot.probabilities)
        # And those of the state that last strained a witness most.
        self._shifts = [effects.shifts(self._pilot.state)] * 2
        # In standard deviations of a witness: the mean that lets a bet win, and the pilot's error in that mean.
        self._margin = math.sqrt(-2 * math.log(error_rate) / self._judge.events)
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
        sway = max(_sway(witness.bet, self._judge.events, shifts) for shifts in self._shifts)
        return self._judge.log_gain(witness.bet) > _needed_gain(self._error_rate, sway)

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
        self._shifts[1] = effects.shifts(worst)
        function = stiffness * self._noise.divide(success * pilot.probabilities - effects.matrix @ worst)
        return function - pilot.probabilities @ function + mean, max(success, _RAREST)

    def _spread(self, function: Array) -> float:
        """Its standard deviation. One event that the pilot has missed could hide as much as the floor."""
        deviations = function - self._pilot.probabilities @ function
        variance = self._pilot.variances @ deviations**2 + ((function @ self._noise.shifts) ** 2).sum()
        return max(math.sqrt(variance), self._margin)

    def _staked(self, function: Array, spread: float) -> _Witness:
        """Kelly's stake for a mean that is just large enough to win. Errors of the experiment can make more pay."""
        events, sway = self._judge.events, _sway(function, self._judge.events, self._shifts[0])
        variance = max(spread**2 - sway**2 / events, 0)

        def winning_mean(stake: float) -> float:
            return _needed_gain(self._error_rate, stake * sway) / (events * stake) + stake * variance / 2

        stake = min((factor * self._margin / spread for factor in (_BOLDER if sway else [1])), key=winning_mean)
        if function.min() < 0:
            stake = min(stake, _MOST_AT_RISK / -function.min())
        return _Witness(stake * function, stake)


# A test of whether any state at all gives the results.
#
# Half of the events show where the best state misses them. That residual f becomes a bet that no state can expect to
# win, as it is taken against the largest mean that a state can give f. The other half judges it. That holds at any
# size, and sees data that only a negative weight would fit. Where the outcomes are few, the test of `validate` sees
# smaller errors, as it uses every event.

_BEYOND_THE_ERRORS = 1e-3  # the probability that they are longer; it adds to the false-alarm rate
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
        tests.append(_as_in_validate(effects, evidence, likeliest))
    return min(len(tests) * min(tests), 1.0)


def _as_in_validate(effects: Effects, evidence: Events, likeliest: Estimate) -> float:
    """With the experiment's errors at their likeliest, and each of them as one more count."""
    events, noise = evidence.events, likeliest.noise(effects, evidence.events)
    z = likeliest.errors(effects, evidence)
    expected = (events * likeliest.probabilities + math.sqrt(events) * noise.shifts @ z).clip(0)
    by_state = np.pad(effects.matrix.T, ((0, 0), (0, len(z))))
    by_errors = np.hstack([math.sqrt(events) * noise.shifts.T, np.diag(count_slope(z))])
    observed, central = for_a_test(z, as_count(z), np.ones(len(z), bool))
    return goodness.p_value(
        np.append(evidence.counts, observed.astype(np.int64)),
        np.append(expected, central),
        jacobian=np.vstack([by_state, by_errors]),
        scores=[np.pad(effects.outcomes.array, ((0, len(z)), (0, 0)))],
    )


def _by_betting(effects: Effects, evidence: Evidence) -> float:
    """At most α with a probability of at most α, for any state and any number of events."""
    from scipy.special import chdtri, logsumexp

    first, judge = evidence.split(0.5)
    fitted, gains = estimate(effects, first, _RESIDUAL_HEDGE), []
    shifts = effects.shifts(fitted.state)
    # A residual follows the experiment's errors, so it must allow for their whole length, and not for one component.
    length = math.sqrt(chdtri(min(shifts.shape), _BEYOND_THE_ERRORS)) if shifts.size else 0.0
    for residual in _residuals(effects, first, fitted):
        residual = residual / max(-residual.min(), 1)
        highest_mean = -effects.blocks.lowest(effects.whitening @ (-residual @ effects.matrix))
        highest_mean = max(highest_mean, 0) + effects.rounding(residual)
        bets = (stake * (residual - highest_mean) / (1 + stake * highest_mean) for stake in _STAKES)
        gains += [judge.log_gain(bet) - length * _sway(bet, judge.events, shifts) for bet in bets]
    mean_gain = float(logsumexp(gains)) - math.log(len(gains))
    return math.exp(-max(mean_gain, 0))


def _residuals(effects: Effects, evidence: Evidence, fitted: Estimate) -> Iterator[Array]:
    """Frequency over probability, minus 1; then its parts in the detectors' means and pairs, which show sooner."""
    yield fitted.noise(effects, evidence.events).divide(evidence.frequencies - fitted.probabilities)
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
