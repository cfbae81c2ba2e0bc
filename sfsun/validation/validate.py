"""`validate`: a verdict on someone else's results, and its cause."""

from typing import Any

from sfsun import arguments
from sfsun.errors import SfsunError
from sfsun.experiments.experiment import Experiment
from sfsun.validation import counts, probabilities
from sfsun.validation.read import as_experiment, as_results
from sfsun.validation.report import Validation


def validate(
    experiment: Experiment,
    results: Any,
    *,
    tolerance: float | None = None,
    partial: bool = False,
    significance: float = 0.01,
    condition: bool = True,
    values: str | None = None,
    outcomes: str | None = None,
    first_detector: int | None = None,
) -> Validation:
    """Compare `results` with the experiment and, if they disagree, name each of the usual slips that fits.

    `results` is a mapping from outcome to probability or count, an array of samples, an SF state or result, a
    Perceval distribution, or a file (`values`, `outcomes` and `first_detector` are as for `read_results`).

    Probabilities must agree within `tolerance`: by default 1e-7, or 1e-4 of the largest if that is less. An outcome
    that is not listed counts as 0, unless `partial`. Counts must pass a goodness-of-fit test at `significance`; unless
    `condition` is false, the model is first conditioned on what was recorded, such as N-fold coincidences of clicks.

    >>> import numpy as np, sfsun
    >>> experiment = sfsun.Experiment(np.array([[1, 1], [1, -1]]) / 2**0.5, sfsun.Photons((1, 1), overlap=0.8))
    >>> validate(experiment, {(2, 0): 0.45, (1, 1): 0.1, (0, 2): 0.45}).slips
    ('visibility',)
    """
    tolerance = None if tolerance is None else arguments.real("tolerance", tolerance, 0, 1)
    significance = arguments.real("significance", significance, 0, 1)
    found = as_results(results, as_experiment(experiment), values, outcomes=outcomes, first_detector=first_detector)
    if not len(found.values):
        raise SfsunError("results holds no outcome with a nonzero value.")
    if found.kind == "probabilities":
        return probabilities.compare(experiment, found, tolerance, partial)
    if partial:
        raise SfsunError(
            "partial is for probabilities. For counts, say what was kept with Experiment(..., postselect=...)."
        )
    return counts.compare(experiment, found, significance, condition)
