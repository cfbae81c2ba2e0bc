"""Causes of a failed verdict that show in the data or the matrix themselves, whatever the model predicts."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sfsun.core.arguments import Array
from sfsun.counts.tally import Results
from sfsun.experiments.experiment import Experiment

_NO_PROBABILITY = 2.0  # missing factorials can make a probability exceed 1, but seldom this
_ZERO = 1e-9  # an entry of a matrix, up to rounding


def neither_counts_nor_probabilities(results: Results) -> str | None:
    """A whole verdict: a disagreement with such numbers says nothing about the model."""
    if results.kind == "counts" or results.values.max() <= _NO_PROBABILITY:
        return None
    return (
        f"NOT CHECKED: these are neither counts nor probabilities. They add up to {results.values.sum():.6g}, and are "
        "not numbers of events, so their noise is unknown.\n"
        "If accidentals were subtracted, give the raw counts, and put the accidentals into the model with dark_counts= "
        "or g2=. If they are rates, multiply them by the duration."
    )


def suspicions(experiment: Experiment, results: Results, fits: Callable[[Results], bool] | None = None) -> list[str]:
    """`fits` tells whether the model would pass with other counts."""
    return [text for text in (_of_matrix(experiment.matrix), _of_singles(results, fits)) if text]


def _of_matrix(matrix: Array) -> str | None:
    """If two inputs share two outputs, then no lossless circuit has only positive entries."""
    is_path = (matrix.real > _ZERO).astype(float)
    if np.abs(matrix.imag).max() > _ZERO or matrix.real.min() < -_ZERO or np.triu(is_path.T @ is_path, 1).max() < 2:
        return None
    return (
        "The circuit has no phases, like a table of powers |U|² or of moduli |U|. It was taken for the amplitudes U, "
        "and interference needs their phases."
    )


def _of_singles(results: Results, fits: Callable[[Results], bool] | None) -> str | None:
    """A time tagger's singles count every click, so each detector has at least as many as it has coincidences.

    Lossy shots have that too. So the pairs must be missing, or the model must fit without the singles.
    """
    totals = results.outcomes.sum(axis=1)
    singles, coincidences = (results.values[rows] @ results.outcomes[rows] for rows in (totals == 1, totals > 1))
    if results.outcomes.max() > 1 or 0 in totals or not coincidences.any() or (singles < coincidences).any():
        return None
    others = replace(results, outcomes=results.outcomes[totals > 1], values=results.values[totals > 1])
    if 2 in totals and not (fits and fits(others)):
        return None
    return (
        f"The results list singles beside {totals.max()}-fold coincidences. If those count every click, whatever else "
        "fired, as a time tagger's do, they are no outcomes. Delete their rows."
    )
