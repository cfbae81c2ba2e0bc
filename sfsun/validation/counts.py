"""Counts and samples against the model."""

import math
from collections.abc import Callable

import numpy as np

from sfsun.arguments import Array
from sfsun.errors import SfsunError
from sfsun.experiments.experiment import Experiment, setup_of
from sfsun.experiments.photons import Photons
from sfsun.progress import track
from sfsun.validation.goodness import p_value
from sfsun.validation.read import Results
from sfsun.validation.report import NOTHING_FITS, OverlapFit, Validation
from sfsun.validation.slips import cutoff_slips, slips, with_overlap
from sfsun.validation.views import Recording, View, recording_of

_HALF_CHI2_95 = 1.9207  # the drop in log-likelihood at the ends of a 95% interval
_GRID = 201
_MAX_FIT_PHOTONS = 30  # beyond, a polynomial in the overlap spans too many orders of magnitude to interpolate


def compare(experiment: Experiment, results: Results, significance: float, condition: bool) -> Validation:
    setup, shots = setup_of(experiment), int(results.values.sum())
    possible = results.outcomes.sum(axis=1).max() <= setup.light.photon_numbers[-1]
    view = View(setup, results, recording_of(setup, results) if condition and possible else Recording())
    has_overlap = (
        isinstance(experiment.photons, Photons) and 1 < sum(experiment.photons.occupations) <= _MAX_FIT_PHOTONS
    )
    curve = _overlap_curve(experiment, view) if has_overlap and not view.reference else None
    contrast = None if curve is None else curve(1) / (curve(0) + 1e-300)

    def test(chances: Array) -> float | None:
        return p_value(view.counts, _normalised(chances), contrast, view.reference)

    expected, p = _normalised(view.expected), test(view.expected)
    fit = None if curve is None else _fit(curve, view, test)
    found: dict[str, str] = {}
    ok = p is not None and p >= significance
    if view.recording != Recording() and ok and np.count_nonzero(view.recording.keeps(view.cells.counts)) < 2:
        ok, fit, lines = False, None, ["NOT CHECKED: only one outcome was recorded, and its count alone says nothing."]
    elif p is None:
        lines = [f"NOT CHECKED: {shots} events are too few for a test."]
    elif ok:
        lines = [
            f"ok: the {shots:,} events are consistent with the model (p = {p:.2g}, significance {significance:g})."
        ]
    else:
        for slip in track(
            suspects := [*slips(experiment), *cutoff_slips(setup, results.outcomes)], "Slips", len(suspects)
        ):
            if slip.weight is not None and view.bins is not None:
                continue
            try:
                chances = view.of(slip.setup) * (slip.weight(view.cells.counts) if slip.weight else 1)
            except SfsunError:  # under this slip the herald never fires, or the job is too large
                continue
            if (test(chances) or 0) >= significance:
                found[slip.name] = slip.text
        lines = [
            f"DISAGREEMENT: the {shots:,} events do not fit the model (p = {p:.2g}, significance {significance:g})."
        ]
        lines += list(found.values()) or [NOTHING_FITS]
        if not found and fit and fit.p_value >= significance:
            lines.append(f"They do fit photons with a uniform overlap of {fit.overlap:.3f}.")
    observed = view.counts / shots
    distance = float(np.abs(observed - expected).sum() / 2)
    diagnosis = "\n".join(lines + view.notes)
    return Validation(
        ok, diagnosis, tuple(found), tuple(view.notes), distance, view.cells.array, expected, observed, shots, p, fit
    )


def _normalised(chances: Array) -> Array:
    return chances.clip(0) / max(chances.sum(), 1e-300)


def _overlap_curve(experiment: Experiment, view: View) -> Callable[[float], Array]:
    """Before normalisation every probability is a polynomial of degree N in the overlap, so N + 1 values give all."""
    peaks = setup_of(experiment).light.peaks
    degree = sum(peaks)
    nodes = (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
    signs = (-1.0) ** np.arange(degree + 1) * np.r_[0.5, np.ones(degree - 1), 0.5]

    def norm(x: float) -> float:
        return math.prod(sum(math.perm(n, k) * x**k * (1 - x) ** (n - k) for k in range(n + 1)) for n in peaks)

    table = np.array([view.of(with_overlap(experiment, x)) * norm(x) for x in track(nodes, "Overlap fit", len(nodes))])

    def curve(x: float) -> Array:
        gaps = x - nodes
        weights = signs / gaps if gaps.all() else 1.0 * (gaps == 0)
        return (weights / weights.sum() @ table).clip(0)

    return curve


def _fit(curve: Callable[[float], Array], view: View, test: Callable[[Array], float | None]) -> OverlapFit | None:
    """Maximum likelihood, with the interval of a likelihood-ratio test."""
    from scipy.optimize import brentq, minimize_scalar

    seen = np.flatnonzero(view.counts)

    def likelihood(x: float) -> float:
        return float(view.counts[seen] @ np.log(_normalised(curve(x))[seen] + 1e-300))

    grid = np.linspace(0, 1, _GRID)
    heights = np.array([likelihood(x) for x in grid])
    peak = grid[heights.argmax()]
    around = max(peak - grid[1], 0), min(peak + grid[1], 1)
    best = max(
        minimize_scalar(lambda x: -likelihood(x), bounds=around, options={"xatol": 1e-10}).x, peak, key=likelihood
    )
    if (p := test(curve(best))) is None or not curve(best)[seen].all():
        return None
    level = likelihood(best) - _HALF_CHI2_95
    inside = [best, *grid[heights >= level]]

    def edge(inner: float, outside: Array) -> float:
        return brentq(lambda x: likelihood(x) - level, inner, outside[0]) if len(outside) else inner

    low, high = edge(min(inside), grid[grid < min(inside)][::-1]), edge(max(inside), grid[grid > max(inside)])
    return OverlapFit(float(best), (float(low), float(high)), p)
