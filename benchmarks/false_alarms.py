"""How often 500 events of the model itself fall below a p-value, on one circuit and at overlap 0.9"""

from collections.abc import Iterator

import numpy as np

from benchmarks.timing import RANDOM
from benchmarks.verdicts import EVENTS, model_of, p_value

LEVELS = (0.01, 0.05, 0.1)
HEADER = ("Model", "Trials", *(f"Below {level}" for level in LEVELS))


def rows() -> Iterator[tuple[str, ...]]:
    for photons, modes, way, trials in ((3, 6, "listed", 3000), (8, 24, "sampled", 600)):
        model = model_of(photons, modes)
        found = np.array([p_value(model, model.sample(EVENTS, RANDOM)) for _ in range(trials)])
        shares = (f"{np.mean(found < level):.3f}" for level in LEVELS)
        yield f"{photons} photons in {modes} modes, {way}", f"{trials:,}", *shares
