"""`Results`, and the adding up of equal outcomes that makes them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.detection.outcomes import count_columns
from sfsun.errors import SfsunError
from sfsun.results.reading.request import Request
from sfsun.tables import frame

if TYPE_CHECKING:
    from pandas import DataFrame

Place = Callable[[int], str]  # where a row stands, for a message: "lab.csv, line 7"

TAGS_SUMMED = "The photons carry tags, which no detector sees: outcomes were summed over the tags."

_MAX_COUNT = 2**53  # floats hold every whole number up to here
_MAX_KEY = 2**62  # fits a 64-bit integer
_BLOCK_ROWS = 2**20  # sorted in a tenth of a second, so that Ctrl-C is answered
_BYTES_PER_ENTRY = 16  # an outcome's entry as read, as gathered, and as a 64-bit integer
_BYTES_PER_ROW = 64  # keys, ranks and sums


@dataclass(frozen=True, eq=False)
class Results:
    """Someone else's results, as `read_results` understood them.

    Attributes:
        outcomes: The distinct outcomes, as photon counts of shape (outcomes, detectors), in lexicographic order.
        values: The probability or the count of each, of shape (outcomes,).
        kind: "probabilities" or "counts". Samples become counts.
        notes: Sentences on what was left out, added up or assumed. `validate` repeats them in its report.
        detectors: The experiment's output modes that each column of `outcomes` counts.
    """

    outcomes: Array
    values: Array
    kind: str
    notes: tuple[str, ...] = ()
    detectors: tuple[Counts, ...] = ()

    def to_frame(self) -> "DataFrame":
        """A pandas row for each outcome, with the columns mode_0, … and either counts or probability."""
        values = {"counts": self.values.astype(np.int64)} if self.kind == "counts" else {"probability": self.values}
        return frame(count_columns(self.outcomes, self.detectors) | values)


def kind_of(values: Array) -> str:
    """For numbers that nobody has named."""
    return "counts" if is_whole(values).all() and values.sum() > 1 else "probabilities"


def is_whole(numbers: Array) -> Array:
    return numbers == np.floor(numbers) if numbers.dtype.kind == "f" else np.ones(numbers.shape, bool)


def of_values(outcomes: Array, values: Array, kind: str, place: Place, request: Request, *, tagged: bool) -> Results:
    """`tagged` outcomes differed in their photons' tags. No detector sees those, so equal outcomes add up."""
    if kind == "counts":
        require_counts(values, place)
    _require_room(outcomes.shape, request)
    first, rank = distinct_rows(outcomes)
    if tagged:
        request.notes.append(TAGS_SUMMED)
    elif len(first) < len(outcomes):
        again = int(np.flatnonzero(first[rank] != np.arange(len(rank)))[0])
        outcome = tuple(outcomes[again].tolist())
        if kind == "probabilities":
            raise SfsunError(f"{place(again)}: the outcome {outcome} has a second probability. Keep one.")
        request.notes.append(f"Outcomes that are listed more than once, as {outcome} is, had their counts added.")
    return Results(outcomes[first].astype(np.int64), np.bincount(rank, values), kind)


def of_samples(samples: Array, repeats: Array, request: Request) -> Results:
    """Row k of `samples` came `repeats[k]` times."""
    outcomes, counts, held = [], [], 0
    for start in range(0, len(samples), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        first, rank = distinct_rows(samples[block])
        held += len(first)
        _require_room((held, samples.shape[1]), request)
        outcomes.append(samples[block][first])
        counts.append(np.bincount(rank, repeats[block]))
    if len(outcomes) == 1:
        return Results(outcomes[0].astype(np.int64), counts[0], "counts")
    every = np.concatenate(outcomes)
    first, rank = distinct_rows(every)
    return Results(every[first].astype(np.int64), np.bincount(rank, np.concatenate(counts)), "counts")


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """For rows of counts: where each distinct one first comes, in lexicographic order, and every row's rank in it.

    This is `np.unique(rows, axis=0)` some thirty times quicker. As many columns as fit are read as the digits of one
    integer, behind the rank that the columns before them gave, and these integers are ranked in turn.
    """
    count, width = rows.shape
    bases = [int(largest) + 1 for largest in rows.max(axis=0, initial=0)]
    rank, distinct, start = np.zeros(count, np.int64), min(count, 1), 0
    while start < width and distinct < count:
        end, span = start + 1, bases[start]
        while end < width and distinct * span * bases[end] < _MAX_KEY:
            span *= bases[end]
            end += 1
        place_values = np.array([math.prod(bases[k + 1 : end]) for k in range(start, end)], np.int64)
        keys = rank * span + np.einsum("ij,j->i", rows[:, start:end], place_values)
        present, rank = np.unique(keys, return_inverse=True)
        distinct, start = len(present), end
    first = np.full(distinct, count)
    np.minimum.at(first, rank, np.arange(count))
    return first, rank


def _require_room(shape: tuple[int, ...], request: Request) -> None:
    request.require_memory(shape[0] * (_BYTES_PER_ROW + _BYTES_PER_ENTRY * shape[1]))


def require_counts(values: Array, place: Place) -> None:
    bad = np.flatnonzero((values < 0) | ~is_whole(values) | (values > _MAX_COUNT))
    if bad.size:
        raise SfsunError(
            f"{place(int(bad[0]))}: a count must be a whole number of at least 0, got {values[bad[0]]:g}. "
            "Give raw counts."
        )
    if not values.any():
        raise SfsunError(f"{place(0)}: there are no events, as every count is 0.")
