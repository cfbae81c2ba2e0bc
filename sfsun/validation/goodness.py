"""Goodness of fit for counts, calibrated even where most outcomes are never seen.

Pearson's test needs some expected events in every cell, so outcomes are pooled, in ways fixed by the model alone:
finely by probability; coarsely by probability; coarsely by how much interference favours them. An exact binomial
test on each outcome catches what pooling would hide. Bonferroni's rule joins them into one p-value.
"""

import numpy as np

from sfsun.arguments import Array

_LEAST_EXPECTED = 8.0
_COARSE_CELLS = 6
_SPIKE_SHARE = 0.1  # of the significance level
_ROUNDING = 1e-15


def p_value(
    counts: Array, expected: Array, contrast: Array | None = None, reference: int | None = None
) -> float | None:
    """None if the data are too few. With `reference`, `expected` is itself the frequencies of so many samples."""
    from scipy.special import betainc, chdtrc

    shots = counts.sum()
    # Pooling by both samples together keeps a two-sample test fair.
    sizing = (counts + reference * expected) / (shots + reference) if reference else expected
    by_probability, coarse = np.argsort(sizing, kind="stable"), max(_LEAST_EXPECTED, shots / _COARSE_CELLS)
    poolings = [(by_probability, _LEAST_EXPECTED), (by_probability, coarse)]
    poolings += [] if contrast is None else [(np.argsort(contrast, kind="stable"), coarse)]
    results = set()
    for order, least in poolings:
        if len(starts := _cells(shots * sizing[order], least)) > 1:
            seen, wanted, size = (
                np.add.reduceat(values[order], starts) for values in (counts, shots * expected, shots * sizing)
            )
            statistic = ((seen - wanted) ** 2 / size).sum() / (1 + shots / reference if reference else 1)
            results.add(float(f"{chdtrc(len(starts) - 1, statistic):.9g}"))
    pooled = min(results, default=1) * max(len(results), 1) / (1 - _SPIKE_SHARE)
    seen = counts > 0
    tails = betainc(counts[seen], shots - counts[seen] + 1, expected[seen].clip(_ROUNDING, 1))
    spike = 1.0 if reference else tails.min() * max((expected > _ROUNDING).sum(), 1) / _SPIKE_SHARE
    return float(min(pooled, spike, 1)) if results or spike < 1 or shots >= 2 * _LEAST_EXPECTED else None


def _cells(expected: Array, least: float) -> list[int]:
    """Where each cell starts, so that every one expects at least `least` events."""
    running, starts = np.cumsum(expected), [0]
    while True:
        end = int(running.searchsorted((running[starts[-1] - 1] if starts[-1] else 0) + least * (1 - 1e-9))) + 1
        if end >= len(running) or running[-1] - running[end - 1] < least * (1 - 1e-9):
            return starts
        starts.append(end)
