"""Probabilities together with their error.

Rounding is relative to the size that the result would have without interference. A result near that size is taken as
it is. A much smaller one is computed again with other roundings, and if the two differ, in ball arithmetic.
"""

import math
from typing import NamedTuple

import numpy as np

from sfsun.algorithms import by_gaussian, in_balls
from sfsun.algorithms.algorithm import ROUNDING
from sfsun.algorithms.plan import TOTAL, Job, Parts, Plan
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.response import Response
from sfsun.light.light import Light

ACCURACY = 1e-9  # of any probability that users get, conditional ones included


_SAFETY = 10  # the error may be so many times the difference between two evaluations
_SETTLED = 1e-10  # a relative error that needs no more work
_FEWEST_DIGITS = 1e-7  # one that will do, for an algorithm that rounds more than the others
_NO_DIGIT = 1e-2  # a result that moves by this share when the matrix is rounded otherwise is a rounded zero
_SQUARED_ROUNDING = 1e-26  # where amplitudes cancel to their rounding, this is left of the probability
_PATIENCE = 2.0  # seconds that we spend on digits beyond ACCURACY

STABLE_COUNT = 24  # photons, up to which the series of Gaussian light keeps its digits

_LAST_DIGIT = 2e-16
_NUDGE = 1e-15  # a few last digits, so that rounding cannot undo it
_NUDGE_GAIN = 0.99872  # any number that is no power of 2 changes every rounding


class Computed(NamedTuple):
    light: Light  # as it was cut for the job
    response: Response  # which lists the outcomes
    parts: Parts
    total: float  # over all sectors and outcomes
    error: float  # of that total, and of any sum within it

    @property
    def values(self) -> Array:
        """For a job without sectors."""
        return self.parts[TOTAL]

    @property
    def can_divide(self) -> bool:
        return self.error <= ACCURACY * self.total


def computed(job: Job, divisor: float | None = None) -> Computed:
    """The probabilities keep `ACCURACY` when divided by `divisor`, which by default is their own sum."""
    light, counting, plan = job.light, job.counting, job.required_plan()
    if light.gaussian is not None:
        return _of_gaussian(job, plan, divisor)
    parts = plan.run(job)
    total, lowest = _total(parts), _lowest(parts)
    is_whole = job.depth is None and not counting.space.real_detectors.conditioned
    _require_sane(abs(total - 1) if is_whole else total - 1, lowest)

    def result(parts: Parts, total: float, error: float) -> Computed:
        return Computed(light, plan.response, parts, total, error)

    def zero(error: float) -> Computed:
        return result({name: np.zeros_like(values) for name, values in parts.items()}, 0.0, error)

    def clipped(error: float) -> Computed:
        """Rounding may leave a zero slightly negative. Where the error could hide the whole sum, nothing is left."""
        if total <= error:
            return zero(error)
        if not lowest:
            return result(parts, total, error)
        for values in parts.values():
            np.maximum(values, 0, out=values)
        return result(parts, _total(parts), error)

    # D's rounding is relative to the whole irrep, not to the one outcome.
    scale = math.exp(log_ceiling(counting) if plan.rounds_by_irrep else log_classical_scale(light, counting))
    error, allowed = plan.rounding * max(total, scale), ACCURACY * (total if divisor is None else divisor)
    is_suppressed = ROUNDING * scale > _SETTLED * total
    if not is_suppressed and error <= min(allowed, _FEWEST_DIGITS * total):
        return clipped(error)

    again = plan.run(_nudged(job, _NUDGE_GAIN), _NUDGE)
    error = _SAFETY * _difference(parts, again) + plan.rounding * abs(total)
    if error <= _SETTLED * total or error == 0:
        return clipped(error)
    if error < _SQUARED_ROUNDING * scale and error > _NO_DIGIT * total:
        return zero(0.0)

    is_enough, precise = error <= allowed, job.state_by_state(in_balls.ALGORITHM)
    if is_enough and not (precise.fits and precise.cost.seconds < _PATIENCE):
        return clipped(error)
    precise.cost.require(
        f"The selected event never happens, or is so nearly forbidden that floats lose its digits (its probability is "
        f"{max(total, 0):.2g} ± {error:.1g}). Computing it exactly",
        "Select other counts, or use fewer photons.",
    )
    precise = job.with_steps(in_balls.ALGORITHM)
    parts = precise.run(job)
    total, lowest = _total(parts), _lowest(parts)
    if _difference(parts, precise.run(_nudged(job, 1.0))) > _NO_DIGIT * total:
        return zero(0.0)
    return clipped(_LAST_DIGIT * total)


def _of_gaussian(job: Job, plan: Plan, divisor: float | None) -> Computed:
    """Each kind of number gives way to a longer one, as long as it is the arithmetic that limits the result."""
    light, space = job.light, job.counting.space
    assert light.gaussian is not None
    is_whole = job.method is None and not space.real_detectors.conditioned

    def attempt(plan: Plan) -> tuple[Parts, float, float]:
        parts = plan.run(job)
        error = ROUNDING * abs(total := _total(parts))
        if not is_whole or space.lattice.degree > STABLE_COUNT:
            error += _SAFETY * _difference(parts, plan.run(_nudged(job, 1.0)))
        return parts, total, error

    parts, total, error = attempt(plan)
    if plan.algorithms == [by_gaussian.IN_DOUBLES] and not error <= _SETTLED * total:
        longer = job.as_a_whole(by_gaussian.IN_LONG_NUMBERS)
        parts, total, error = attempt(longer) if longer.fits else (parts, total, error)
    elif plan.algorithms == [by_gaussian.IN_LONG_NUMBERS]:
        counting = by_gaussian.Counting.of(light.gaussian, job.counting)
        if (floor := space.size * counting.resolution(by_gaussian.outcomes_of(job.counting))) > ACCURACY * total:
            precise = job.as_a_whole(by_gaussian.IN_BALLS)
            precise.cost.require(
                f"These clicks never happen, or are too rare for 32 digits (their probability is under "
                f"{max(total, 0) + floor:.1g}). Computing them exactly",
                "Ask for fewer clicks, or keep fewer Schmidt modes with schmidt_modes=.",
            )
            (parts, total, error), floor = attempt(precise), 0.0
        error += floor

    missing = 1 - light.omitted - total if is_whole else 0.0
    _require_sane(max(total - 1, missing, error), _lowest(parts))
    is_zero = error > _NO_DIGIT * total
    if not is_zero and error > ACCURACY * (total if divisor is None else divisor):
        raise SfsunError(
            f"Interference so nearly forbids the selected event that its probability, {total:.2g}, has too few digits "
            "to divide by. Select other counts, or give the sources an overlap a little further from 1."
        )
    for values in parts.values():
        np.clip(values, 0, 0 if is_zero else None, out=values)
    return Computed(light, plan.response, parts, _total(parts), error + total * is_zero if total > 0 else error)


def log_ceiling(counting: CountingMatrix) -> float:
    """No state gives the outcomes more than C(N, r) η^r: r photons must be detected, each with η at most."""
    most, required = max(counting.space.photon_numbers), counting.space.required
    if not required:
        return 0.0
    if required > most or not len(counting.detected):
        return -math.inf
    transmission = np.linalg.svd(counting.detected, compute_uv=False)[0] ** 2
    if not transmission:
        return -math.inf
    if transmission < _SQUARED_ROUNDING:  # too faint to be told from a rounded zero without a second look
        return 0.0
    return min(math.log(math.comb(most, required)) + required * math.log(transmission), 0.0)


def log_classical_scale(light: Light, counting: CountingMatrix) -> float:
    """For one outcome, its probability if every photon were the average one and bunched fully; else the ceiling."""
    ceiling = log_ceiling(counting)
    if not counting.space.is_single or ceiling == -math.inf:
        return ceiling
    most, peaks = max(counting.space.photon_numbers), np.array(light.peaks)[light.inputs]
    size = math.log(math.perm(most, counting.space.required))
    for rows, count in zip(counting.rows, counting.space.fixed):
        mean_count = float((np.abs(rows) ** 2 @ peaks).sum())
        if mean_count < _SQUARED_ROUNDING:  # such as cos(π/2)²
            return 0.0
        size += count * math.log(mean_count / most)
    return min(size, ceiling)


def _nudged(job: Job, gain: float) -> Job:
    """With each entry of the matrix moved by the last digits of its column's largest. True zeros stay."""
    matrix, space = job.counting.matrix, job.counting.space
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(matrix.shape))
    moves = _NUDGE * np.abs(matrix).max(axis=0, initial=0) * phases * (matrix != 0)
    return job._replace(counting=CountingMatrix(matrix + moves, space.real_detectors, space.photon_numbers, gain))


def _total(parts: Parts) -> float:
    return sum(float(values.sum()) for values in parts.values())


def _lowest(parts: Parts) -> float:
    """0 if no value is negative."""
    return min([0.0, *(values[values.argmin()] for values in parts.values() if len(values))])


def _difference(parts: Parts, others: Parts) -> float:
    """A nudge may remove a faint internal state, and with it the sectors that needed it."""
    return sum(float(np.abs(parts.get(name, 0) - others.get(name, 0)).sum()) for name in parts | others)


def _require_sane(excess: float, lowest: float) -> None:
    """The last guard: whatever the estimates say, probabilities are not negative, and their sum has no `excess`."""
    if not (excess < ACCURACY and -lowest < ACCURACY):
        raise SfsunError(
            f"Rounding has grown to {max(excess, -lowest):.2g} in this calculation, so it is withheld. Use fewer "
            "photons."
        )
