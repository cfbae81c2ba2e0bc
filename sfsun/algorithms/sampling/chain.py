"""Exact shots of Gaussian light, one detector after the other, each given what the earlier ones have got.

A step is a ratio of two marginal probabilities. Those need only the detectors that have fired, so a shot costs about
2^clicks, however many detectors there are. The heralds come first, with their counts given.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sfsun.algorithms.accuracy import STABLE_COUNT
from sfsun.algorithms.by_gaussian import Counting, Numbers, Outcomes, meeting
from sfsun.algorithms.setup import Setup
from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.detectors import Detectors
from sfsun.detection.lattice import MonomialLattice
from sfsun.detection.outcome_space import Arrivals
from sfsun.detection.response import shown_counts
from sfsun.light.gaussian import MOST_COUNTED

_STEP_SECONDS = 1e-4  # the Python around one marginal
_KNOWN_STEP_SECONDS = 1e-6
_MOST_KNOWN = 200_000  # beginnings of shots whose next step is kept
_FIRST_CAP = 2  # photons on a detector; more are computed once a shot needs them
_ACCURACY = 1e-8  # of a step's probabilities
_FAINTER = "Use fainter light, or click detectors, or fewer of them."


class Chain:
    """It draws the photons that arrive, and then what noisy detectors show of them. Events may fail a selection."""

    keeps_all = False

    def __init__(self, setup: Setup) -> None:
        gaussian, self._detectors = setup.light.gaussian, setup.detectors
        assert gaussian is not None
        perfect = Arrivals.of(setup.detectors, MOST_COUNTED).detectors
        perfect = replace(perfect, postselect=None)
        self.shown, self._heralded = setup.detectors.shown, setup.with_detectors(perfect)
        counting = CountingMatrix(setup.matrix[:, setup.light.inputs], perfect, (0,))
        self._order, self._fixed = counting.space.variables, tuple(counting.space.fixed)
        self._clicks = [perfect.clicks[k] for k in self._order]

        # Marginal k has the detectors up to k. The light of the later ones counts as lost.
        loss, meet, self._marginals = counting.whole_loss(), meeting(counting.matrix), {}
        for k in reversed(range(len(self._fixed), len(self._order))):
            self._marginals[k] = Counting(gaussian, counting.rows[: k + 1], loss, meet)
            loss = loss + counting.rows[k].conj().T @ counting.rows[k]
        setting_up = [marginal.setting_up() for marginal in self._marginals.values()]
        self.cost = Cost(sum(cost.seconds for cost in setting_up), sum(cost.memory for cost in setting_up) / 3)
        self._known: dict[Counts, tuple[list[float], float]] = {}

    def event_cost(self, means: Array) -> Cost:
        """Of an event in which as many detectors fire as do on average, if each gets so many photons."""
        if not self._marginals:
            return Cost(_KNOWN_STEP_SECONDS, 0)
        free = means[self._order[len(self._fixed) :]]
        sizes = np.where(self._clicks[len(self._fixed) :], -np.expm1(-free), free)
        counts = np.diff(np.ceil(np.cumsum(sizes)), prepend=0).astype(int).tolist()
        marginal, outcomes, numbers = self._step((*self._fixed, *counts[:-1]), max(counts[-1], 1))
        last = marginal.cost(outcomes, numbers)
        return Cost(len(free) * _STEP_SECONDS + min(len(free), 4) * last.seconds, last.memory)

    def draw(self, shots: int, random: np.random.Generator, patience: float, stopped: Array) -> tuple[Array, float]:
        """As `Sampler.draw`."""
        detectors, rows, seconds, fruitless = self._detectors, list[Array](), 0.0, 0.0
        noisy = list(filter(detectors.is_noisy, range(len(detectors.groups))))
        while len(rows) < shots and fruitless <= patience and not stopped[0]:
            counts, probability, work = self._fixed, self._heralded_probability, _KNOWN_STEP_SECONDS
            for uniform in random.random(len(self._marginals)).tolist():
                count, probability, taken = self._next(counts, probability, uniform)
                counts, work = (*counts, count), work + taken
            row = np.zeros(len(detectors.groups), np.int64)
            row[self._order] = counts
            for k in noisy:
                [shown] = shown_counts(row[k : k + 1], detectors.dark[k], detectors.pixel_count(k), random)
                row[k] = min(shown, detectors.ceilings[k] or shown)
            is_kept = not detectors.conditioned or self._selection.keeps(row[None])[0]
            rows += [row[: self.shown]] * bool(is_kept)
            seconds, fruitless = seconds + work, 0.0 if is_kept else fruitless + work
        return np.array(rows, np.int64).reshape(-1, self.shown), seconds

    @cached_property
    def _heralded_probability(self) -> float:
        return self._heralded.require_possible()

    @cached_property
    def _selection(self) -> Detectors:
        """A user's function is asked later, by whoever collects the shots."""
        detectors = self._detectors
        return replace(detectors, postselect=None) if callable(detectors.postselect) else detectors

    def _next(self, counts: Counts, probability: float, uniform: float) -> tuple[int, float, float]:
        """What the next detector gets, the probability of the counts with that, and the seconds that this took."""
        cap = 1 if self._clicks[len(counts)] else _FIRST_CAP
        while True:
            joint, seconds = self._joint(counts, cap)
            below = 0.0
            for count, value in enumerate(joint):
                below += value
                if below > uniform * probability:
                    return count, value, seconds
            if below > (1 - _ACCURACY) * probability:
                return int(np.argmax(joint)), max(joint), seconds
            if self._clicks[len(counts)] or cap > MOST_COUNTED:
                raise SfsunError(f"Rounding has grown too large in a shot of {sum(counts)} photons. {_FAINTER}")
            cap *= 3

    def _joint(self, counts: Counts, cap: int) -> tuple[list[float], float]:
        """The probabilities of these counts and then 0 to `cap`, and the seconds that they take the first time."""
        if (found := self._known.get(key := (cap, *counts))) is None:
            marginal, outcomes, numbers = self._step(counts, cap)
            (cost := marginal.cost(outcomes, numbers)).require(f"A shot of {sum(counts)} photons or more", _FAINTER)
            listed = np.array([[*filter(None, counts), count] for count in range(cap + 1)], np.int16)
            joint = marginal.probabilities(outcomes, listed, numbers)
            if marginal.resolution(outcomes) > _ACCURACY * joint.sum():
                (cost := marginal.cost(outcomes, Numbers.BALL)).require("A shot behind such rare heralds", _FAINTER)
                joint = marginal.probabilities(outcomes, listed, Numbers.BALL)
            found = joint.clip(0).tolist(), _KNOWN_STEP_SECONDS + cost.seconds + _STEP_SECONDS * (sum(counts) > 2)
            if len(self._known) < _MOST_KNOWN:
                self._known[key] = found
        return found

    def _step(self, counts: Counts, cap: int) -> tuple[Counting, Outcomes, Numbers]:
        fired = [k for k, count in enumerate(counts) if count]
        marginal, detectors, caps = self._marginals[len(counts)], [*fired, len(counts)], (*filter(None, counts), cap)
        lattice = MonomialLattice(caps, (False,) * len(caps), sum(caps), len(fired), cap)
        outcomes = Outcomes(detectors, [self._clicks[k] for k in detectors], lattice)
        is_long = marginal.has_clicks(outcomes) or sum(caps) > STABLE_COUNT
        return marginal, outcomes, Numbers.LONG if is_long else Numbers.DOUBLE
