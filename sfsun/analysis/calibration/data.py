"""The arguments and files of `characterize`, checked and laid out as `Measured`."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from sfsun.analysis.calibration.chip import Measured
from sfsun.analysis.read import SOME_DARK_COUNTS, ResultsLike, read_results, read_runs
from sfsun.circuits.operations import located
from sfsun.core import arguments
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.counts.tally import Results
from sfsun.experiments.experiment import Experiment
from sfsun.experiments.photons import Photons
from sfsun.files.columns import read_columns, require_no_thousands
from sfsun.files.matrices import read_matrix
from sfsun.files.numbers import is_whole
from sfsun.files.text import FilePath, is_path

Pairs: TypeAlias = "Mapping[tuple[int, int], ResultsLike] | ResultsLike"

_NOISE = 0.05  # of the largest power; a meter's offset does not make one more negative
_DIP_COLUMNS = ("in", "in", "out", "out", "v")  # how their names begin


def measured(
    singles: ArrayLike | FilePath,
    pairs: Pairs | None,
    visibilities: ArrayLike | FilePath | None,
    g2: float,
    power_error: float | None,
    reading: Mapping[str, Any],
) -> tuple[Measured, Array, list[str]]:
    """With whether each input was measured, and notes. Powers of unknown error get a `power_error` of NaN."""
    table, notes = _singles(singles, reading.get("decimal")), list[str]()
    if power_error is not None:
        power_error = arguments.real("power_error", power_error, 1e-6, 0.5)
    elif not is_whole(table).all() or table.min() < 0:
        power_error = np.nan
    is_measured = np.asarray(table.any(axis=0))

    runs = [] if pairs is None else list(_runs(pairs, table.shape, reading))
    if pairs is None and (
        given := [name for name, value in reading.items() if value is not None and name != "decimal"]
    ):
        raise SfsunError(f"{given[0]} says how to read the pairs, and there are none. Leave it out.")
    places, counts = _coincidences(runs, len(table), notes)
    dips = np.zeros((0, 6)) if visibilities is None else _dips(visibilities, table.shape, reading.get("decimal"))
    places = np.vstack([places, dips[:, :4].astype(int)])
    if not len(places):
        raise SfsunError("singles give only the moduli of the matrix. Its phases need pairs= or visibilities=.")
    if lacking := sorted(set(places[:, :2].ravel().tolist()) - set(np.flatnonzero(is_measured).tolist())):
        raise SfsunError(
            f"Pairs were sent into input {lacking[0]}, but its column of singles is empty. Measure it too."
        )
    places[:, :2] = (np.cumsum(is_measured) - 1)[places[:, :2]]
    values = np.concatenate([counts, dips[:, 4]])
    return Measured(table[:, is_measured], power_error, places, values, dips[:, 5], g2), is_measured, notes


def _singles(singles: ArrayLike | FilePath, decimal: str | None) -> Array:
    if is_path(singles):
        require_no_thousands(cast(FilePath, singles), decimal)
        singles = np.real_if_close(read_matrix(cast(FilePath, singles)))
    table = arguments.real_array("singles", singles)
    if table.ndim != 2 or not 2 <= np.count_nonzero(table.any(axis=0)) <= len(table):
        raise SfsunError(
            "singles must have a row for each output and a column for each input, with light in at least two inputs "
            f"and in no more than there are outputs; got the shape {table.shape}."
        )
    if (table < -_NOISE * table.max(axis=0)).any():
        raise SfsunError(f"singles holds {table.min():g}. Give counts or powers, and not decibels or amplitudes.")
    if (is_dark := table.max(axis=1) <= 0).any() and len(table) == np.count_nonzero(table.any(axis=0)):
        raise SfsunError(f"No light reaches output {is_dark.argmax()} in singles. Check its detector.")
    return table


def _runs(
    pairs: Pairs, shape: tuple[int, ...], reading: Mapping[str, Any]
) -> Iterator[tuple[tuple[int, int], Results]]:
    outputs, inputs = shape

    def stand_in(pair: tuple[int, int]) -> Experiment:
        """It tells a reader how many detectors and photons there are."""
        photons = Photons([int(k in pair) for k in range(inputs)])
        return Experiment(np.eye(outputs, inputs) / 2, photons, dark_counts=SOME_DARK_COUNTS)

    def options(results: object) -> dict[str, Any]:
        return {name: value for name, value in reading.items() if name != "decimal" or is_path(results)}

    if isinstance(pairs, Mapping) and not any(isinstance(key, str) for key in pairs):
        runs = {}
        for key, results in pairs.items():
            with located(f"pairs[{show(key)}]"):
                runs[key] = read_results(results, stand_in(_pair(key, inputs)), **options(results))
    else:
        runs = read_runs(pairs, stand_in((0, 1)), by="inputs", **options(pairs))
    for key, results in runs.items():
        if results.kind != "counts":
            raise SfsunError(
                f"The results of the pair {show(key)} are no counts, so their noise is unknown. Give raw counts."
            )
        yield _pair(key, inputs), results


def _pair(key: object, inputs: int) -> tuple[int, int]:
    """Two inputs, as such or as the occupations of all."""
    numbers = tuple(map(int, re.findall(r"\d+", key))) if isinstance(key, str) else arguments.key(key)
    if numbers is not None and len(numbers) == inputs and sorted(numbers) == [0] * (inputs - 2) + [1, 1]:
        numbers = tuple(np.flatnonzero(numbers).tolist())
    if numbers is None or len(set(numbers)) != 2 or len(numbers) != 2 or not 0 <= min(numbers) < max(numbers) < inputs:
        raise SfsunError(
            f"A pair must be two different inputs, counted from 0 to {inputs - 1}; got {show(key)}. Write it as "
            "(0, 1), since in a file a bare 0,1 reads as a decimal number."
        )
    return min(numbers), max(numbers)


def _coincidences(runs: list[tuple[tuple[int, int], Results]], outputs: int, notes: list[str]) -> tuple[Array, Array]:
    """The places and counts. Detectors are taken to resolve two photons only if they ever show two."""
    resolves = any(results.outcomes[results.outcomes.sum(axis=1) == 2].max(initial=0) == 2 for _, results in runs)
    rows, columns = np.triu_indices(outputs, 0 if resolves else 1)
    tables: dict[tuple[int, int], Array] = {}
    aside = 0
    for pair, results in runs:
        is_pair = results.outcomes.sum(axis=1) == 2
        if pair in tables or not results.values[is_pair].any():
            raise SfsunError(
                f"The pair {pair} {'is given twice' if pair in tables else 'has no coincidences'}. Leave one out."
            )
        fired, tables[pair] = results.outcomes[is_pair] > 0, np.zeros((outputs, outputs))
        tables[pair][fired.argmax(axis=1), outputs - 1 - fired[:, ::-1].argmax(axis=1)] = results.values[is_pair]
        aside += int(results.values[~is_pair].sum())
    notes += dict.fromkeys(note for _, results in runs for note in results.notes)
    if aside:
        notes.append(f"{aside:,} events of the pairs have more or fewer than two detections, and were set aside.")
    places = [(*pair, *cell) for pair, cell in itertools.product(tables, zip(rows, columns))]
    return np.array(places, int).reshape(-1, 4), np.concatenate(
        [[], *(table[rows, columns] for table in tables.values())]
    )


def _dips(visibilities: ArrayLike | FilePath, shape: tuple[int, ...], decimal: str | None) -> Array:
    """Rows (i, j, k, l, visibility, error), with i < j and k < l."""
    names = [str(name) for name in getattr(visibilities, "columns", ())]
    if is_path(visibilities):
        columns = read_columns(cast(FilePath, visibilities))
        names, width = columns.names, len(columns.rows[0][1])
        visibilities = np.column_stack([columns.numbers(k, decimal) for k in range(width)])
    table = arguments.real_array("visibilities", visibilities)
    is_named_otherwise = any(
        re.match(start, name, re.IGNORECASE) and not re.match(own, name, re.IGNORECASE)
        for name, own in zip(names, _DIP_COLUMNS)
        for start in ("in", "out", "v", "err")
    )
    if table.ndim != 2 or table.shape[1] != 6 or is_named_otherwise:
        raise SfsunError(
            "visibilities must have six columns: two inputs, two outputs, a visibility and its error. Got "
            f"{show(names) if names else f'the shape {table.shape}'}."
        )
    inputs, outputs = np.sort(table[:, :2]), np.sort(table[:, 2:4])
    is_sound = is_whole(table[:, :4]).all(axis=1) & (table[:, :4].min(axis=1) >= 0) & (table[:, 5] > 0)
    is_sound &= (inputs[:, 0] < inputs[:, 1]) & (inputs[:, 1] < shape[1])
    is_sound &= (outputs[:, 0] < outputs[:, 1]) & (outputs[:, 1] < shape[0])
    is_sound &= np.abs(table[:, 4]) < 1 + 6 * table[:, 5].clip(max=1)
    if not is_sound.all():
        raise SfsunError(
            f"Row {is_sound.argmin()} of visibilities is {show(table[is_sound.argmin()])}. It needs two inputs from "
            f"0 to {shape[1] - 1}, two outputs from 0 to {shape[0] - 1}, a visibility from −1 to 1, and an error "
            "above 0."
        )
    return np.hstack([inputs, outputs, table[:, 4:]])
