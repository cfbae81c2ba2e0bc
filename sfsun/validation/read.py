"""Someone else's results, from a file or an object, as outcomes with probabilities or counts."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sfsun import arguments, host
from sfsun.arguments import Array, Counts, show
from sfsun.detection.outcomes import column_names
from sfsun.errors import SfsunError
from sfsun.experiments.experiment import Experiment, setup_of
from sfsun.files.text import FilePath, is_path
from sfsun.limits import MAX_PHOTONS
from sfsun.results.decomposition import Decomposition
from sfsun.results.distribution import Distribution
from sfsun.results.reading.rows import Row, Rows, outcome_words, read_rows

VALUES = ("probabilities", "counts", "samples")
OUTCOMES = ("occupations", "detectors")

_GROUPED = re.compile(r"[1-9]\d{0,2}([.,]\d{3})+")
_MAX_COUNT = 2**53


@dataclass(frozen=True, eq=False)
class Results:
    """Distinct `outcomes` (rows of counts) and their `values`, whose `kind` is "probabilities" or "counts"."""

    outcomes: Array
    values: Array
    kind: str


class _Reading(NamedTuple):
    has_values: bool
    first_detector: int | None  # None: the numbers are occupations


def read_results(
    path: FilePath,
    experiment: Experiment,
    *,
    values: str | None = None,
    outcomes: str | None = None,
    first_detector: int | None = None,
) -> Results:
    """Probabilities, counts or samples from a text, JSON or .npy file, as outcomes of `experiment`.

    Where the file can be read in more than one way, an error names the option that settles it: `values` is
    "probabilities", "counts" or "samples"; `outcomes` is "occupations" or "detectors" (a list of those that fired),
    numbered from `first_detector`, 0 or 1.
    """
    values = None if values is None else arguments.choice("values", values, VALUES)
    outcomes = None if outcomes is None else arguments.choice("outcomes", outcomes, OUTCOMES)
    if first_detector is not None:
        first_detector, outcomes = arguments.integer("first_detector", first_detector, 0, 1), outcomes or "detectors"
    width = len(as_experiment(experiment).detectors)
    table = read_rows(path, column_names(experiment.detectors))
    table.values, table.outcomes = values or table.values, outcomes or table.outcomes
    reading, listed = _only_reading(table, experiment, first_detector, path)
    counts = [
        row
        if reading.first_detector is None
        else np.bincount(np.array(row, int) - reading.first_detector, minlength=width)
        for row in listed
    ]
    repeats = np.array([row.repeats for row in table.rows], float)
    if not reading.has_values:
        return _merged(np.array(counts), repeats, "counts", str(path))
    numbers = _values(table)
    kind = table.values or ("counts" if not (numbers % 1).any() and numbers @ repeats > 1 else "probabilities")
    places = [row.place for row in table.rows]
    if kind == "probabilities" and repeats.max() > 1:
        raise SfsunError(f"{places[repeats.argmax()]}: this line comes twice. Keep one.")
    return _merged(np.array(counts), numbers * repeats, kind, places)


def as_experiment(value: object) -> Experiment:
    if not isinstance(value, Experiment):
        raise SfsunError(f"experiment must be an Experiment(circuit, photons), got {show(value)}.")
    return value


def as_results(results: Any, experiment: Experiment, values: str | None, **options: Any) -> Results:
    if is_path(results):
        return read_results(results, experiment, values=values, **options)
    if given := [name for name, value in options.items() if value is not None and value != "occupations"]:
        raise SfsunError(f"{given[0]} describes a file, but results is a {type(results).__name__}. Give occupations.")
    width = len(experiment.detectors)
    found = _from_object(results, width, None if values is None else arguments.choice("values", values, VALUES))
    if found.outcomes.shape[1] != width:
        raise SfsunError(
            f"results has outcomes of {found.outcomes.shape[1]} counts, but the experiment has {width} detectors. "
            "Name the modes that were recorded with Experiment(..., detectors=[...])."
        )
    return found


def _from_object(results: Any, width: int, values: str | None) -> Results:
    if host.is_instance(results, "strawberryfields", "Result"):
        results = results.samples if np.size(results.samples) else results.state
    if isinstance(results, Mapping) and not isinstance(results, Distribution | Decomposition) and "results" in results:
        results = results["results"]  # as Perceval's jobs return them
    if hasattr(results, "distribution"):
        results = results.distribution()
    if isinstance(results, Results):
        return results
    if isinstance(results, Distribution | Decomposition):
        total = results.total if isinstance(results, Decomposition) else results
        return Results(total.outcomes, total.probabilities, "probabilities")
    if hasattr(results, "all_fock_probs"):
        if not hasattr(results, "cutoff_dim"):
            raise SfsunError(
                f"results is a {type(results).__name__}, which has no cutoff. Pass its all_fock_probs(cutoff=...)."
            )
        results, values = results.all_fock_probs(), "probabilities"
    if hasattr(results, "items"):
        items = list(results.items())
        numbers = arguments.real_array("The values of results", [value for _, value in items])
        whole = not (numbers % 1).any() and numbers.sum() > 1
        kind = "probabilities" if values == "probabilities" or (values is None and not whole) else "counts"
        return _merged(_stacked([key for key, _ in items]), numbers, kind, "results")
    if not isinstance(results, np.ndarray):
        results = _stacked(arguments.sequence("results", results, "samples, or a mapping, an SF state or a file"))
    array = arguments.real_array(
        "results", results.real if results.dtype.kind == "c" and np.abs(results.imag).max() < 1e-14 else results
    )
    if values == "probabilities" or (values is None and array.ndim == width and (array % 1).any()):
        return Results(np.argwhere(array), array[array != 0], "probabilities")
    if array.ndim != 2 or (array % 1).any() or array.min(initial=0) < 0 or array.max(initial=0) > MAX_PHOTONS:
        raise SfsunError(f"results must be samples: photon counts of shape (shots, {width}); got {show(results)}.")
    return _merged(array.astype(np.int64), np.ones(len(array)), "counts", "results")


def _stacked(keys: list[Any]) -> Array:
    def outcome(key: Any) -> Counts:
        if isinstance(key, str) and all(word.isdecimal() and len(word) < 9 for word in outcome_words(key)):
            key = list(map(int, outcome_words(key)))
        return arguments.integers("An outcome in results", key, 0, MAX_PHOTONS)

    rows = list(map(outcome, keys))
    if len({len(row) for row in rows}) != 1:
        raise SfsunError(f"results must hold outcomes, all of one length; got {show(rows)}.")
    return np.array(rows, np.int64)


def _merged(outcomes: Array, values: Array, kind: str, places: str | list[str]) -> Results:
    def place(k: Any) -> str:
        return places if isinstance(places, str) else places[k]

    if values.shape != outcomes.shape[:1]:
        raise SfsunError(f"{place(0)} must have one number for each outcome, got {show(values)}.")
    distinct, first, which = np.unique(outcomes, axis=0, return_index=True, return_inverse=True)
    if kind == "probabilities" and len(distinct) < len(outcomes):
        again = np.setdiff1d(np.arange(len(outcomes)), first)[0]
        raise SfsunError(
            f"{place(again)}: the outcome {tuple(outcomes[again].tolist())} has a second probability. Keep one."
        )
    if kind == "counts":
        if (bad := np.flatnonzero((values < 0) | (values % 1 != 0) | (values > _MAX_COUNT))).size:
            raise SfsunError(
                f"{place(bad[0])}: a count must be a whole number of at least 0, got {values[bad[0]]:g}. Give "
                "raw counts."
            )
        if not values.any():
            raise SfsunError(f"{place(0)}: there are no events, as every count is 0.")
    return Results(distinct.astype(np.int64), np.bincount(which.ravel(), values), kind)


def _only_reading(
    table: Rows, experiment: Experiment, first_detector: int | None, path: FilePath
) -> tuple[_Reading, list[list[int]]]:
    """Tries every reading that the options and the header leave open."""
    layouts = [table.values != "samples"] if table.values or table.has_values else [True, False]
    every: dict[str | None, list[int | None]] = {"occupations": [None], "detectors": [0, 1], None: [None, 0, 1]}
    starts = every[table.outcomes]
    readings = [
        _Reading(layout, start)
        for start in starts
        for layout in layouts
        if first_detector in (None, start) or start is None
    ]
    fitting, failures = {}, []
    for reading in readings:
        listed: list[list[int]] = []
        try:
            listed.extend(_numbers(row, reading, len(experiment.detectors)) for row in table.rows)
            fitting[reading] = listed
        except SfsunError as error:
            failures.append((len(listed), str(error)))
    plausible = {reading: listed for reading, listed in fitting.items() if _is_plausible(reading, listed, experiment)}
    if len(readings) > 1 and not plausible and not table.outcomes:
        # Impossible data deserve a verdict, but only as plain occupations: anything fits some list of detectors.
        fitting = {reading: listed for reading, listed in fitting.items() if reading.first_detector is None}
    candidates = plausible or fitting
    if any(reading.first_detector is None for reading in candidates):  # lists of detectors come in order
        candidates = {
            r: rows
            for r, rows in candidates.items()
            if r.first_detector is None or all(row == sorted(row) for row in rows)
        }
    if len(candidates) == 1:
        return next(iter(candidates.items()))
    if not candidates:
        raise SfsunError(max(failures, key=lambda failure: failure[0])[1])
    questions = []
    if len({reading.has_values for reading in candidates}) > 1:
        questions.append(
            'Does a row end in a count, or is it one sample? Give values="counts" or "samples" (--values).'
        )
    if len({reading.first_detector is None for reading in candidates}) > 1:
        questions.append(
            'Are these occupations or detector numbers? Give outcomes="occupations" or "detectors" (--outcomes).'
        )
    if {0, 1} <= {reading.first_detector for reading in candidates}:
        questions.append("Are detectors counted from 0 or from 1? Give first_detector=0 or 1 (--first-detector).")
    raise SfsunError(f"{path} is ambiguous. {' '.join(questions)}")


def _numbers(row: Row, reading: _Reading, width: int) -> list[int]:
    if row.outcome is None:
        words, rest = (row.rest[:-1], row.rest[-1:]) if reading.has_values else (row.rest, ())
    else:
        words, rest = row.outcome, row.rest
    if len(rest) != reading.has_values:
        raise SfsunError(
            f"{row.place}: expected {'one value' if reading.has_values else 'nothing'} after the outcome, got "
            f"{show(rest)}. Name the columns in a header."
        )
    if reading.first_detector is None and len(words) == 1 and len(words[0]) == width and words[0].isdigit():
        words = tuple(words[0])  # a string of digits, one for each mode
    try:
        numbers = [int(word) if word.isdecimal() and len(word) < 9 else _whole(word) for word in words]
    except ValueError:
        raise SfsunError(f"{row.place}: an outcome must be whole numbers of at least 0, got {show(words)}.") from None
    if reading.first_detector is None:
        if len(numbers) != width or max(numbers) > MAX_PHOTONS:
            raise SfsunError(
                f"{row.place}: expected a photon count for each of the {width} detectors, got "
                f"{show(numbers)}. For lists "
                'of detectors that fired, give outcomes="detectors" (--outcomes).'
            )
    elif not all(0 <= number - reading.first_detector < width for number in numbers) or (
        not numbers and row.outcome is None
    ):
        raise SfsunError(
            f"{row.place}: detectors run from {reading.first_detector} to "
            f"{reading.first_detector + width - 1}, got {show(numbers)}."
        )
    return numbers


def _whole(word: str) -> int:
    value = float(word.replace(",", "."))
    if not (0 <= value < 1e9 and value.is_integer()):
        raise ValueError(word)
    return int(value)


def _is_plausible(reading: _Reading, listed: list[list[int]], experiment: Experiment) -> bool:
    setup = setup_of(experiment)
    most, clicks = setup.light.photon_numbers[-1], all(setup.detectors.clicks)
    if reading.first_detector is None:
        return all(sum(row) <= most for row in listed)
    return all(len(row) <= most and not (clicks and len(set(row)) < len(row)) for row in listed)


def _values(table: Rows) -> Array:
    words = [row.rest[-1] for row in table.rows]
    grouped = [row for row, word in zip(table.rows, words) if _GROUPED.fullmatch(word)]
    if grouped and all(_GROUPED.fullmatch(word) or (word.isdigit() and len(word) < 4) for word in words):
        if table.values == "counts":
            words = [re.sub("[.,]", "", word) for word in words]
        elif table.values is None:
            raise SfsunError(
                f"{grouped[0].place}: {grouped[0].rest[-1]} may hold a decimal mark or a thousands separator. Give "
                'values="counts" or "probabilities" (--values).'
            )
    numbers = []
    for row, word in zip(table.rows, words):
        try:
            numbers.append(float(word.replace(",", ".").rstrip("%")) / (100 if word.endswith("%") else 1))
        except ValueError:
            numbers.append(math.nan)
        if not abs(numbers[-1]) < 1e100:
            raise SfsunError(f"{row.place}: {show(word)} is not a probability or a count.")
    return np.array(numbers)
