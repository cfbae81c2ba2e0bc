"""Exact shots of Gaussian light, one detector after the other, each given what the earlier ones have got.

A step is a ratio of two marginal probabilities. Those need only the detectors that have fired, so a shot costs about
2^clicks, however many detectors there are. The heralds come first, with their counts given.
"""

import itertools
from dataclasses import replace
from functools import cached_property

import numpy as np

from sfsun.algorithms.accuracy import STABLE_COUNT
from sfsun.algorithms.by_gaussian import Counting, Numbers, Outcomes, meeting
from sfsun.algorithms.setup import Setup
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.detectors import Detectors
from sfsun.detection.lattice import MonomialLattice
from sfsun.detection.outcome_space import Arrivals
from sfsun.detection.outcomes import distinct_rows
from sfsun.detection.response import shown_counts
from sfsun.light.gaussian import MOST_COUNTED

_STEP_SECONDS = 2e-7  # NumPy's work for one detector of one event
_NOISE_SECONDS = 1e-5  # Python's, for one noisy detector
_FEWEST_EVENTS = 256  # that are drawn at a time, if some will be discarded
_BATCH_BYTES = 2**25
_FIRST_CAP = 2  # photons on a detector; more are computed once a shot needs them
_ACCURACY = 1e-8  # of a step's probabilities
_FAINTER = "Use fainter light, or click detectors, or fewer of them."


class Chain:
    """It draws the photons that arrive, and then what noisy detectors show of them. Events may fail a selection."""

    keeps_all = False
    chunk_seconds = 1.0  # events that begin alike share their steps, so many go together

    def __init__(self, setup: Setup) -> None:
        gaussian, self._detectors = setup.light.gaussian, setup.detectors
        assert gaussian is not None
        perfect = Arrivals.of(setup.detectors, MOST_COUNTED).detectors
        perfect = replace(perfect, postselect=None)
        self.shown, self._heralded = setup.detectors.shown, setup.with_detectors(perfect)
        counting = CountingMatrix(setup.matrix[:, setup.light.inputs], perfect, (0,))
        self._order, self._fixed = counting.space.variables, tuple(counting.space.fixed)
        self._clicks = np.array(perfect.clicks, bool)[self._order]

        # Marginal k has the detectors up to k. The light of the later ones counts as lost.
        loss, meet, self._marginals = counting.whole_loss(), meeting(counting.matrix), {}
        for k in reversed(range(len(self._fixed), len(self._order))):
            self._marginals[k] = Counting(gaussian, counting.rows[: k + 1], loss, meet)
            loss = loss + counting.rows[k].conj().T @ counting.rows[k]
        setting_up = [marginal.setting_up() for marginal in self._marginals.values()]
        self.cost = Cost(sum(cost.seconds for cost in setting_up), sum(cost.memory for cost in setting_up) / 3)

    def event_cost(self, means: Array) -> Cost:
        """Of an event in which as many detectors fire as do on average, if each gets so many photons."""
        if not self._marginals:
            return Cost(_STEP_SECONDS, 0)
        free = means[self._order[len(self._fixed) :]]
        sizes = np.where(self._clicks[len(self._fixed) :], -np.expm1(-free), free)
        counts = np.array([*self._fixed, *np.diff(np.ceil(np.cumsum(sizes)), prepend=0)], int)
        fired = np.flatnonzero(counts[:-1])
        marginal, outcomes, numbers = self._step(len(counts) - 1, fired[None], counts[fired], max(counts[-1], 1))
        last = marginal.cost(outcomes, numbers)
        return Cost(len(free) * (_STEP_SECONDS + last.seconds / 2), last.memory)

    def draw(self, shots: int, random: np.random.Generator, patience: float, stopped: Array) -> tuple[Array, float]:
        """As `Sampler.draw`."""
        detectors, [noise] = self._detectors, random.spawn(1)
        noisy = list(filter(detectors.is_noisy, range(len(detectors.groups))))
        kept, seconds, fruitless = np.zeros((0, len(detectors.groups)), np.int64), 0.0, 0.0
        while len(kept) < shots and fruitless <= patience and not stopped[0]:
            events = max(shots - len(kept), _FEWEST_EVENTS if seconds else 0)
            rows = np.zeros((events, len(detectors.groups)), np.int64)
            rows[:, self._order], work = self._arrivals(random.random((events, len(self._marginals))), stopped)
            for row, k in itertools.product(rows if noisy else (), noisy):  # in turn, so that fewer shots begin alike
                [shown] = shown_counts(row[k : k + 1], detectors.dark[k], detectors.pixel_count(k), noise)
                row[k] = min(shown, detectors.ceilings[k] or shown)
            work += events * (_STEP_SECONDS * len(detectors.groups) + _NOISE_SECONDS * len(noisy))
            rows = rows[self._selection.keeps(rows)]
            kept, seconds, fruitless = np.vstack([kept, rows]), seconds + work, 0.0 if len(rows) else fruitless + work
        return kept[:shots, : self.shown], seconds

    @cached_property
    def _heralded_probability(self) -> float:
        return self._heralded.require_possible()

    @cached_property
    def _selection(self) -> Detectors:
        """A user's function is asked later, by whoever collects the shots."""
        detectors = self._detectors
        return replace(detectors, postselect=None) if callable(detectors.postselect) else detectors

    def _arrivals(self, uniforms: Array, stopped: Array) -> tuple[Array, float]:
        """An event for each row of random numbers, and the seconds of work."""
        counts = np.zeros((len(uniforms), len(self._order)), np.int16)
        counts[:, : len(self._fixed)] = self._fixed
        so_far, seconds = np.full(len(counts), self._heralded_probability), 0.0
        for k, uniform in enumerate(uniforms.T, len(self._fixed)):
            events, cap = np.arange(len(counts)), 1 if self._clicks[k] else _FIRST_CAP
            while len(events) and not stopped[0]:
                first, alike = distinct_rows(counts[events, :k])
                joint, work = self._joint(counts[events[first], :k], cap)
                below = joint.cumsum(axis=1)[alike] / so_far[events, None]
                found = (below <= uniform[events, None]).sum(axis=1)
                is_whole = below[:, -1] > 1 - _ACCURACY
                if below.max() > 1 + _ACCURACY or ((self._clicks[k] or cap > MOST_COUNTED) and not is_whole.all()):
                    raise SfsunError(f"Rounding has grown too large in a shot, so it is withheld. {_FAINTER}")
                found = np.where(is_whole & (found > cap), joint.argmax(axis=1)[alike], found)
                done = found <= cap
                counts[events[done], k], so_far[events[done]] = found[done], joint[alike[done], found[done]]
                events, cap, seconds = events[~done], 3 * cap, seconds + work
        return counts, seconds

    def _joint(self, counts: Array, cap: int) -> tuple[Array, float]:
        """For each row of counts, its probability together with 0 to `cap` on the next detector; and the seconds."""
        k, joint, seconds = counts.shape[1], np.empty((len(counts), cap + 1)), 0.0
        # Rows go through the kernel together if their detectors that fired are of the same kinds, in some order.
        kinds = np.unique(2 * self._marginals[k].sizes[:k] + self._clicks[:k], return_inverse=True)[1]
        codes = (counts > 0) * (counts.astype(np.int64) * k + kinds)
        order = np.argsort(-codes, axis=1, kind="stable")[:, : np.count_nonzero(counts, axis=1).max()]
        first, group_of = distinct_rows(np.take_along_axis(codes, order, axis=1))
        for group, example in enumerate(first):
            members, fired = np.flatnonzero(group_of == group), order[:, : np.count_nonzero(counts[example])]
            own = counts[example, fired[example]]
            listed = np.column_stack([np.tile(own, (cap + 1, 1)), np.arange(cap + 1)])
            marginal, outcomes, numbers = self._step(k, fired[members], own, cap)
            (cost := marginal.cost(outcomes, numbers)).require(f"A shot of {own.sum()} photons or more", _FAINTER)
            size = max(int(_BATCH_BYTES / cost.memory), 1)
            for part in (slice(start, start + size) for start in range(0, len(members), size)):
                some = outcomes._replace(detectors=outcomes.detectors[part])
                joint[members[part]] = marginal.probabilities(some, listed, numbers)
            seconds += len(members) * cost.seconds
            for member in members[joint[members].sum(axis=1) * _ACCURACY < marginal.resolution(outcomes)]:
                _, outcomes, _ = self._step(k, fired[[member]], own, cap)
                (cost := marginal.cost(outcomes, Numbers.BALL)).require("A shot behind such rare heralds", _FAINTER)
                [joint[member]] = marginal.probabilities(outcomes, listed, Numbers.BALL)
                seconds += cost.seconds
        return joint.clip(0), seconds

    def _step(self, k: int, fired: Array, counts: Array, cap: int) -> tuple[Counting, Outcomes, Numbers]:
        """For detector k, after sets of detectors that have `fired` with these counts."""
        marginal, caps = self._marginals[k], (*counts.tolist(), int(cap))
        detectors = np.column_stack([fired, np.full(len(fired), k)])
        lattice = MonomialLattice(caps, (False,) * len(caps), sum(caps), len(counts), caps[-1])
        outcomes = Outcomes(detectors, self._clicks[detectors[0]].tolist(), lattice)
        is_long = marginal.has_clicks(outcomes) or sum(caps) > STABLE_COUNT
        return marginal, outcomes, Numbers.LONG if is_long else Numbers.DOUBLE
