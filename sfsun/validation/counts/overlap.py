"""The likeliest overlap, common to all pairs of photons, behind a set of counts."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sfsun.arguments import Array
from sfsun.experiments.experiment import Experiment, setup_of
from sfsun.experiments.photons import Photons
from sfsun.limits import Cost
from sfsun.progress import track
from sfsun.validation.counts.views import View
from sfsun.validation.goodness import TINY, normalised
from sfsun.validation.report import OverlapFit
from sfsun.validation.slips import with_overlap

Curve: TypeAlias = Callable[[float], Array]  # from an overlap to the chances of a view's cells, not normalised

_MAX_PHOTONS = 30  # beyond, a polynomial in the overlap spans too many orders of magnitude to interpolate
_HALF_CHI2_95 = 1.9207  # the drop in log-likelihood at the ends of a 95% interval
_GRID = np.linspace(0, 1, 201)  # fine enough to find the highest of several peaks
_PEAK_TOLERANCE = 1e-10  # in the overlap; far below the width of any interval


def overlap_curve(experiment: Experiment, view: View) -> Curve | None:
    """None where the photons have no one overlap, or the model is only sampled.

    Before normalisation, every probability of N photons is a polynomial of degree N in the overlap. So its values at
    N + 1 Chebyshev points give it everywhere, by the barycentric formula.
    """
    photons = experiment.photons
    if not isinstance(photons, Photons) or not 1 < sum(photons.occupations) <= _MAX_PHOTONS or view.reference:
        return None
    light = setup_of(experiment).light
    occupations = light.occupations
    if light.emitters is not None and max(occupations) > 1:  # each way to fire has its own norm: no polynomial
        return None
    degree = sum(occupations)
    nodes = (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
    node_weights = (-1.0) ** np.arange(degree + 1)
    node_weights[[0, -1]] /= 2

    shape = (len(nodes), len(view.counts))
    Cost(seconds=0, memory=8 * math.prod(shape)).require("Fitting the overlap", "Bin the outcomes with detectors=.")
    at_nodes = np.empty(shape)
    for k, node in enumerate(track(nodes, "Overlap fit", len(nodes))):
        norm = math.prod(_norm(count, node) for count in occupations)
        at_nodes[k] = view.of(with_overlap(experiment, node)) * norm

    def curve(overlap: float) -> Array:
        gaps = overlap - nodes
        weights = node_weights / gaps if gaps.all() else np.where(gaps == 0, 1.0, 0.0)
        return (weights / weights.sum() @ at_nodes).clip(0)

    return curve


def fit_overlap(curve: Curve, counts: Array, test: Callable[[Array], float | None]) -> OverlapFit | None:
    """Maximum likelihood, with the interval of a likelihood-ratio test. `test` gives the p-value of some chances."""
    from scipy.optimize import brentq, minimize_scalar

    seen = np.flatnonzero(counts)

    def log_likelihood(overlap: float) -> float:
        return float(counts[seen] @ np.log(normalised(curve(overlap))[seen] + TINY))

    heights = np.array([log_likelihood(overlap) for overlap in _GRID])
    peak, step = _GRID[heights.argmax()], _GRID[1]
    around = max(peak - step, 0), min(peak + step, 1)
    refined = minimize_scalar(lambda x: -log_likelihood(x), bounds=around, options={"xatol": _PEAK_TOLERANCE}).x
    best = max(refined, peak, key=log_likelihood)  # the search never tries the very ends, 0 and 1
    p_value = test(curve(best))
    if p_value is None or not curve(best)[seen].all():
        return None

    level = log_likelihood(best) - _HALF_CHI2_95

    def crossing(inside: float, outside: float) -> float:
        return float(brentq(lambda x: log_likelihood(x) - level, inside, outside))

    within = [best, *_GRID[heights >= level]]
    low, high = float(min(within)), float(max(within))
    if low > 0:
        low = crossing(low, _GRID[_GRID.searchsorted(low) - 1])
    if high < 1:
        high = crossing(high, _GRID[_GRID.searchsorted(high, side="right")])
    return OverlapFit(float(best), (low, high), p_value)


def _norm(count: int, overlap: float) -> float:
    """⟨ψ|ψ⟩ of so many photons in one input: the permanent of their Gram matrix."""
    return sum(math.perm(count, k) * overlap**k * (1 - overlap) ** (count - k) for k in range(count + 1))
