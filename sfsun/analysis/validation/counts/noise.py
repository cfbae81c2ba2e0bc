"""Samples of uniform noise."""

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.errors import SizeError
from sfsun.detection.detectors import Detectors

_FEWEST_KEPT = 100  # a test against fewer samples sees little


def uniform_like(detectors: Detectors, totals: Array, seed: int) -> Array:
    """For each total, any one of the outcomes that have it. Those that the detectors do not keep are dropped."""
    random, shown = np.random.default_rng(seed), detectors.shown
    free = np.flatnonzero([count is None for count in detectors.heralds])
    counts = np.tile([count or 0 for count in detectors.heralds], (len(totals), 1))
    only_clicks = all(detectors.clicks[k] for k in free)
    spare = totals - counts[:, :shown].sum(axis=1)
    for total in np.unique(spare[spare > 0]).tolist():
        rows = np.flatnonzero(spare == total)
        # Stars and bars: the j-th of the chosen slots, less j, is the detector of the j-th count.
        slots = len(free) if only_clicks else len(free) + total - 1
        chosen = np.sort(random.random((len(rows), slots)).argsort(axis=1)[:, :total], axis=1)
        if not only_clicks:
            chosen -= np.arange(total)
        np.add.at(counts, (rows[:, None], free[chosen]), 1)
    limits = [detectors.saturation(k) or totals.max() for k in range(shown)]
    kept = counts[detectors.keeps(counts) & (counts[:, :shown] <= limits).all(axis=1), :shown]
    if len(kept) < _FEWEST_KEPT:
        raise SizeError("The post-selection keeps too little of uniform noise to sample it.")
    return kept
