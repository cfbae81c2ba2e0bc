"""From rows of numbers to results: every reading is tried, and exactly one must fit."""

import math
import re
from typing import NamedTuple

import numpy as np

from sfsun.arguments import Array, show
from sfsun.errors import SfsunError
from sfsun.limits import MAX_PHOTONS
from sfsun.results.reading import tally
from sfsun.results.reading.request import Apparatus, Request
from sfsun.results.reading.rows import GROUPED, Row, Rows
from sfsun.results.reading.tally import Results

_NONE = -1  # pads the shorter lists of detectors
_MAX_DIGITS = 9  # of a number in an outcome
_MAX_VALUE = 1e100  # so that sums and squares stay finite
_BYTES_PER_ENTRY = 16  # of the tables that all readings together hold


class _Reading(NamedTuple):
    has_values: bool
    first_detector: int | None  # None: the numbers are occupations


class _Misfit(NamedTuple):
    """The first row that a reading cannot take, and why."""

    row: int
    reason: str


def interpret(rows: Rows, request: Request) -> Results:
    if not len(rows):
        raise SfsunError(f"{request.source} holds no results. Write one outcome per line, as in (1, 0, 2), 0.25.")
    reading, outcomes = _only_reading(rows, request)
    if reading.first_detector is not None:
        outcomes = _occupations(outcomes, reading.first_detector, request)
    if not reading.has_values:
        return tally.of_samples(outcomes, rows.repeats, request)
    kind = request.values or rows.meaning.values
    values = _values(rows, kind)
    kind = kind or ("probabilities" if (values % 1).any() else tally.kind_of(values * rows.repeats))
    if rows.repeats.max() > 1 and not rows.meaning.tagged:
        place = rows.place(int(rows.repeats.argmax()))
        if kind == "probabilities":
            raise SfsunError(f"{place}: this line comes twice. Keep one.")
        request.notes.append(f"{place} comes more than once, and was counted each time.")
    if kind == "counts":
        tally.require_counts(values, rows.place)  # before the repeats: twice 2.5 is no count either
    return tally.of_values(outcomes, values * rows.repeats, kind, rows.place, request, tagged=rows.meaning.tagged)


def _only_reading(rows: Rows, request: Request) -> tuple[_Reading, Array]:
    """The reading, and the numbers of each row's outcome under it."""
    stated_outcomes = request.outcomes or rows.meaning.outcomes
    tried = {reading: _outcomes(rows, reading, request) for reading in _open_readings(rows, request)}
    fitting = {reading: found for reading, found in tried.items() if not isinstance(found, _Misfit)}
    candidates = [reading for reading in fitting if _is_plausible(reading, fitting[reading], request.apparatus)]
    if not candidates:
        # Impossible data deserve a verdict, but only as plain occupations: anything fits some list of detectors.
        candidates = [reading for reading in fitting if stated_outcomes or reading.first_detector is None]
    if any(reading.first_detector is None for reading in candidates):
        candidates = [each for each in candidates if each.first_detector is None or _is_sorted(fitting[each])]
    if len(candidates) > 1:
        raise SfsunError(f"{request.source} is ambiguous. {_questions(candidates)}")
    if not candidates:
        furthest = max((found for found in tried.values() if isinstance(found, _Misfit)), key=lambda each: each.row)
        raise SfsunError(f"{rows.place(furthest.row)}: {furthest.reason}")
    return candidates[0], fitting[candidates[0]]


def _open_readings(rows: Rows, request: Request) -> list[_Reading]:
    """Those that the options and the header leave open."""
    values = request.values or rows.meaning.values
    outcomes = request.outcomes or rows.meaning.outcomes
    layouts = [values != "samples"] if values or rows.meaning.has_values else [True, False]
    starts: list[int | None] = []
    if outcomes != "detectors":
        starts.append(None)
    if outcomes != "occupations":
        starts += [0, 1] if request.first_detector is None else [request.first_detector]
    return [_Reading(has_values, start) for start in starts for has_values in layouts]


def _questions(readings: list[_Reading]) -> str:
    questions = []
    if len({reading.has_values for reading in readings}) > 1:
        questions.append(
            'Does a row end in a count, or is it one sample? Give values="counts" or "samples" (--values).'
        )
    if len({reading.first_detector is None for reading in readings}) > 1:
        questions.append(
            'Are these occupations or detector numbers? Give outcomes="occupations" or "detectors" (--outcomes).'
        )
    if {0, 1} <= {reading.first_detector for reading in readings}:
        questions.append("Are detectors counted from 0 or from 1? Give first_detector=0 or 1 (--first-detector).")
    return " ".join(questions)


def _outcomes(rows: Rows, reading: _Reading, request: Request) -> Array | _Misfit:
    """A table with the numbers of each row's outcome."""
    width, suspects = request.apparatus.width, range(len(rows))
    if rows.numbers is not None:
        numbers = rows.numbers[:, :-1] if reading.has_values else rows.numbers
        may_be_digit_strings = numbers.shape[1] == 1 and width > 1 and reading.first_detector is None
        if not may_be_digit_strings:
            misfit = _first_misfit(numbers, reading, width)
            if misfit is None:
                return numbers.astype(np.int16, copy=False)
            suspects = range(misfit, len(rows))  # the loop below stops at once, with the reason
    listed = []
    for k in suspects:
        try:
            listed.append(_outcome(rows.row(k), reading, width))
        except SfsunError as error:
            return _Misfit(k, str(error))
    longest = max(map(len, listed))
    request.require_memory(_BYTES_PER_ENTRY * len(listed) * longest)
    table = np.full((len(listed), longest), _NONE, np.int16)
    for k, outcome in enumerate(listed):
        table[k, : len(outcome)] = outcome
    return table


def _first_misfit(numbers: Array, reading: _Reading, width: int) -> int | None:
    """The conditions of `_outcome`, for all rows at once."""
    if reading.first_detector is None:
        least, most, right_length = 0, MAX_PHOTONS, numbers.shape[1] == width
    else:
        least, most, right_length = reading.first_detector, reading.first_detector + width - 1, numbers.shape[1] > 0
    if not right_length:
        return 0
    fits = (numbers >= least) & (numbers <= most) & tally.is_whole(numbers)
    return None if fits.all() else int(fits.argmin()) // numbers.shape[1]


def _outcome(row: Row, reading: _Reading, width: int) -> list[int]:
    if row.outcome is not None:
        words, rest = row.outcome, row.rest
    elif reading.has_values:
        words, rest = row.rest[:-1], row.rest[-1:]
    else:
        words, rest = row.rest, ()
    expected, description = (1, "one value") if reading.has_values else (0, "nothing")
    if len(rest) != expected:
        raise SfsunError(f"expected {description} after the outcome, got {show(rest)}. Name the columns in a header.")
    first = reading.first_detector
    if first is None and len(words) == 1 and len(words[0]) == width and words[0].isdigit():
        words = tuple(words[0])  # a string of digits, one for each mode
    try:
        numbers = list(map(_whole, words))
    except ValueError:
        raise SfsunError(f"an outcome must be whole numbers of at least 0, got {show(words)}.") from None
    if first is None:
        if len(numbers) != width or max(numbers) > MAX_PHOTONS:
            raise SfsunError(
                f"expected a photon count for each of the {width} detectors, got {show(numbers)}. "
                'For lists of detectors that fired, give outcomes="detectors" (--outcomes).'
            )
    elif not all(first <= number < first + width for number in numbers) or (not numbers and row.outcome is None):
        raise SfsunError(f"detectors run from {first} to {first + width - 1}, got {show(numbers)}.")
    return numbers


def _whole(word: str) -> int:
    value = float(word.replace(",", "."))
    if not (0 <= value < 10**_MAX_DIGITS and value.is_integer()):
        raise ValueError(word)
    return int(value)


def _is_plausible(reading: _Reading, outcomes: Array, apparatus: Apparatus) -> bool:
    """Whether there are photons enough, and no click detector fires twice."""
    if reading.first_detector is None:
        return bool(outcomes.sum(axis=1).max() <= apparatus.most_photons)
    if outcomes.shape[1] > apparatus.most_photons:
        return False
    if not apparatus.only_clicks:
        return True
    fired = np.sort(outcomes, axis=1)
    return not ((fired[:, 1:] == fired[:, :-1]) & (fired[:, 1:] != _NONE)).any()


def _is_sorted(fired: Array) -> bool:
    return bool(((fired[:, 1:] >= fired[:, :-1]) | (fired[:, 1:] == _NONE)).all())


def _occupations(fired: Array, first_detector: int, request: Request) -> Array:
    width = request.apparatus.width
    request.require_memory(_BYTES_PER_ENTRY * len(fired) * width)
    counts = np.zeros((len(fired), width), np.int32)
    for detector in fired.T:
        events = np.flatnonzero(detector != _NONE)
        counts[events, detector[events] - first_detector] += 1
    return counts


def _values(rows: Rows, kind: str | None) -> Array:
    """The last number of each row."""
    if rows.numbers is not None:
        values = rows.numbers[:, -1].astype(float)
    else:
        words = _without_thousands([rows.row(k).rest[-1] for k in range(len(rows))], rows, kind)
        values = np.array(list(map(_value, words)))
    bad = np.flatnonzero(~(np.abs(values) < _MAX_VALUE))
    if bad.size:
        k = int(bad[0])
        raise SfsunError(f"{rows.place(k)}: {show(rows.row(k).rest[-1])} is not a probability or a count.")
    return values


def _without_thousands(words: list[str], rows: Rows, kind: str | None) -> list[str]:
    """1.200 may be twelve hundred only if no other value is written against that, as 1200 or 0.5 would be."""
    grouped = [k for k, word in enumerate(words) if GROUPED.fullmatch(word)]
    below_thousand = sum(word.isdigit() and len(word) <= 3 for word in words)
    if not grouped or len(grouped) + below_thousand < len(words) or kind == "probabilities":
        return words
    if kind is None:
        raise SfsunError(
            f"{rows.place(grouped[0])}: {words[grouped[0]]} may hold a decimal mark or a thousands separator. "
            'Give values="counts" or "probabilities" (--values).'
        )
    return [re.sub("[.,]", "", word) for word in words]


def _value(word: str) -> float:
    try:
        number = float(word.replace(",", ".").removesuffix("%"))
    except ValueError:
        return math.nan
    return number / 100 if word.endswith("%") else number
