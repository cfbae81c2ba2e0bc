"""Counts that were divided by their total."""

from dataclasses import replace

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.counts.tally import Results

_FEWEST_SHOTS = 50  # exact probabilities often have a smaller denominator
_MOST_SHOTS = 1e10  # floats still hold a count to a millionth
_MOST_IN_STEP = 10_000  # events in the least difference between two frequencies
_DIGITS = 1e-9  # relative; to find an unknown total, frequencies must have so many digits
_WHOLE = 1e-3  # of an event; a coincidence among numbers that are not frequencies is then rare
_NEARLY_WHOLE = 0.25  # of an event; where the total is given, the frequencies may be rounded
_PROBES = 8  # frequencies that a total is first tried on


def apparent_total(results: Results) -> int | None:
    """The least number of events of which these could be the frequencies, if there is a plausible one."""
    values = results.values
    if values.min() < 0 or abs(values.sum() - 1) > _DIGITS:
        return None
    levels = np.unique(np.append(values, 0))
    totals = np.rint(np.arange(1, _MOST_IN_STEP + 1) / max(np.diff(levels).min(), _DIGITS))
    totals = totals[totals <= _MOST_SHOTS]

    def are_whole(totals: Array, levels: Array) -> Array:
        counts = np.outer(totals, levels)
        return (np.abs(counts - np.rint(counts)) <= np.minimum(_DIGITS * counts, _WHOLE)).all(axis=1)

    for total in totals[are_whole(totals, levels[-_PROBES:])]:
        if are_whole(total[None], levels)[0]:
            return int(total) if total >= _FEWEST_SHOTS else None
    return None


def as_counts(results: Results, shots: int) -> Results:
    """Counts that already add up to `shots` stay as they are."""
    counts = results.values * (1 if results.kind == "counts" else shots)
    whole = np.rint(counts)
    if whole.min() < 0 or np.abs(counts - whole).max() > _NEARLY_WHOLE or whole.sum() != shots:
        raise SfsunError(
            f"With shots={shots}, the results are not whole counts that add up to it. Check the total, or give the "
            "counts themselves."
        )
    return replace(results, values=whole, kind="counts")


def advice(total: int) -> str:
    return f"These look like frequencies: give the counts, or their total, as in shots={total} (--shots)."
