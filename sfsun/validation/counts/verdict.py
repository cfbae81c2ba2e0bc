"""Counts and samples against the model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sfsun.arguments import Array
from sfsun.errors import SfsunError
from sfsun.experiments.experiment import Experiment, setup_of
from sfsun.experiments.setup import Setup
from sfsun.progress import track
from sfsun.results.digits import show_p
from sfsun.results.reading.tally import Results
from sfsun.validation.counts import pooling as goodness
from sfsun.validation.counts.overlap import fit_overlap, overlap_curve
from sfsun.validation.counts.views import Recording, View, recording_of
from sfsun.validation.goodness import TINY, normalised
from sfsun.validation.report import NOTHING_FITS, ROUNDING, OverlapFit, Validation
from sfsun.validation.slips import Slip, cutoff_slip, slips


class _Verdict(NamedTuple):
    ok: bool
    lines: list[str]
    slips: tuple[str, ...] = ()


def compare(experiment: Experiment, results: Results, significance: float, condition: bool) -> Validation:
    setup, shots = setup_of(experiment), int(results.values.sum())
    view = View(setup, results, _recording(setup, results) if condition else Recording())
    curve = overlap_curve(experiment, view)
    favour = None if curve is None else curve(1) / (curve(0) + TINY)  # how much interference favours each cell

    def test(chances: Array) -> float | None:
        return goodness.p_value(view.counts, normalised(chances), favour, view.reference)

    def passes(chances: Array) -> bool:
        return (test(chances) or 0) >= significance

    p_value = test(view.expected)
    fit = None if curve is None else fit_overlap(curve, view.counts, test)
    if p_value is None:
        verdict = _Verdict(False, [f"NOT CHECKED: {shots} events are too few for a test."])
    elif p_value < significance:
        suspects = [*slips(experiment), cutoff_slip(setup, results.outcomes)]
        verdict = _disagreement(shots, p_value, significance, _slips_that_fit(suspects, view, passes), fit)
    elif view.is_conditioned_on_one_outcome:
        verdict = _Verdict(False, ["NOT CHECKED: only one outcome was recorded, and its count alone says nothing."])
        fit = None
    else:
        text = f"ok: the {shots:,} events are consistent with the model {_level(p_value, significance)}."
        verdict = _Verdict(True, [text])

    expected, observed = normalised(view.expected), view.counts / shots
    return Validation(
        ok=verdict.ok,
        diagnosis="\n".join(verdict.lines),
        slips=verdict.slips,
        notes=tuple(view.notes),
        total_variation=float(np.abs(observed - expected).sum() / 2),
        outcomes=view.cells.array,
        expected=expected,
        observed=observed,
        shots=shots,
        p_value=p_value,
        overlap_fit=fit,
        _noise=ROUNDING * expected.max(),
    )


def _recording(setup: Setup, results: Results) -> Recording:
    """Data with more photons than went in are not mended by any conditioning."""
    is_possible = results.outcomes.sum(axis=1).max() <= setup.most_counts
    return recording_of(setup, results) if is_possible else Recording()


def _slips_that_fit(suspects: list[Slip], view: View, passes: Callable[[Array], bool]) -> dict[str, str]:
    found = {}
    for slip in track(suspects, "Slips", len(suspects)):
        if slip.weight is not None and view.bins is not None:  # a bin hides how full each of its modes is
            continue
        try:
            chances = view.of(slip.setup)
        except SfsunError:  # under this slip the herald never fires, or the job is too large
            continue
        if slip.weight is not None:
            chances = chances * slip.weight(view.cells.counts)
        if passes(chances):
            found[slip.name] = slip.text
    return found


def _disagreement(
    shots: int, p_value: float, significance: float, found: dict[str, str], fit: OverlapFit | None
) -> _Verdict:
    lines = [f"DISAGREEMENT: the {shots:,} events do not fit the model {_level(p_value, significance)}."]
    if found:
        return _Verdict(False, [*lines, *found.values()], tuple(found))
    lines.append(NOTHING_FITS)
    if fit and fit.p_value >= significance:
        lines.append(f"They do fit photons with a uniform overlap of {fit.overlap:.3f}.")
    return _Verdict(False, lines)


def _level(p_value: float, significance: float) -> str:
    return f"({show_p(p_value)}, significance {significance:g})"
