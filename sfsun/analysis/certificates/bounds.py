"""A lower confidence bound on tr(Π ρ).

A witness is a function f of the outcome. If its mean over the events is positive, then so is tr(Σ f(s) E_s ρ), and

    tr(Π ρ)  ≥  the least eigenvalue of  Π − Σ f(s) E_s.

That holds for any f, so it is all that has to be exact. The pilot events lay out a path of witnesses that claim more
and more, and the other events follow it for as long as their bet on a positive mean wins. A bound can be wrong only if
the bet wins at the first point whose true mean is not positive: one test, however long the path.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from sfsun.analysis.certificates.effects import Effects
from sfsun.analysis.certificates.estimate import estimate
from sfsun.analysis.certificates.evidence import Evidence
from sfsun.analysis.certificates.solver import minimise
from sfsun.core.arguments import Array

TYPICAL_SOLVES = 5  # for one bound

_PILOT_SHARE = 0.15  # of the events; it widens an interval by 8%
_HEDGE = 0.2  # a pilot that is sure of an empty direction would stake too much on it
_MOST_AT_RISK = 0.9  # of the stake, on one event
_SOLVED = 0.02  # the solver's gap, as a share of the statistical margin
_CAUTIONS = (10, 3, 0, -3, -10, -30, -100)  # standard errors by which the pilot may overrate each witness of the path
_USUAL_SPREAD = 2.0  # of a witness, where no photon is lost
_TUNED = 2.5  # a spread that is off by less than this factor is mended along the path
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
    """Each bound is wrong with a chance of `error_rate` at most."""

    def __init__(self, effects: Effects, evidence: Evidence, error_rate: float) -> None:
        pilot_events, self._judge = evidence.split(_PILOT_SHARE)
        self._effects, self._needed = effects, -math.log(error_rate)
        self._pilot = estimate(effects, pilot_events, _HEDGE)
        self._chi_square = effects.gram(1 / self._pilot.variances, centre=self._pilot.chances)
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
        function = stiffness * (success * pilot.chances - effects.matrix @ worst) / pilot.variances
        return function - pilot.chances @ function + mean, max(success, _RAREST)

    def _spread(self, function: Array) -> float:
        """Its standard deviation. One event that the pilot has missed could hide as much as the floor."""
        deviations = function - self._pilot.chances @ function
        return max(math.sqrt(self._pilot.variances @ deviations**2), self._margin)

    def _staked(self, function: Array, spread: float) -> _Witness:
        """Kelly's stake for a mean that is just large enough to win."""
        stake = self._margin / spread
        if function.min() < 0:
            stake = min(stake, _MOST_AT_RISK / -function.min())
        return _Witness(stake * function, stake)
