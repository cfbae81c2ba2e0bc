"""Finds again the entries that rounding swamped: by the recursion in 32 digits, and what is left by Algorithm 3."""

import itertools
import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from sfsun.core.arguments import Array, Counts, show
from sfsun.core.limits import Cost, show_count
from sfsun.dfunctions import accuracy, polynomial
from sfsun.dfunctions.request import Request, Selection
from sfsun.irreps import patterns
from sfsun.irreps.precision import ACCURACY

PATIENCE = 20.0  # seconds that mending may take, before the entries are handed over as they are, with a warning

_INSTANT = 0.02  # seconds; exact polynomials this quick are not worth loading the recursion's kernels for
_ENTRIES_AT_ONCE = 1 << 15  # keeps the temporary arrays in the cache
_WALKED_PER_LOOKUP = 100  # patterns that can be listed in the time it takes to find one by its index
_MOST_LISTED = 2000  # states that are looked up one by one, in about a second
_MOST_WALKED = 200_000  # and that are listed in order in that time

Places = tuple[Array, Array]  # of some rows and columns in a result


@dataclass
class Doubts:
    """One matrix's result, with its `errors`. It `marks` those above `accuracy` of both their entry and the `floor`."""

    matrix: Array
    values: Array
    errors: Array | float
    floor: Array | float
    accuracy: float

    def __post_init__(self) -> None:
        self.marks = self._unsound(self.values, self.errors, self.floor)

    @property
    def rows(self) -> Array:
        return np.logical_or.reduce(self.marks, axis=1)

    @property
    def columns(self) -> Array:
        return np.logical_or.reduce(self.marks, axis=0)

    @property
    def worst(self) -> float:
        """The largest error among the entries that miss the promise, or 0."""
        errors = np.broadcast_to(self.errors, self.marks.shape)[self.marks]
        return float(np.nan_to_num(errors, nan=math.inf, posinf=math.inf).max(initial=0))

    def take(self, places: Places, values: Array, errors: Array | float) -> None:
        """Other values for these rows and columns, wherever they are the better ones."""
        rows, columns = places
        errors, step = np.broadcast_to(errors, values.shape), 1 + _ENTRIES_AT_ONCE // len(columns)
        for start in range(0, len(rows), step):
            some = slice(start, start + step)
            block = rows[some] if len(columns) == self.values.shape[1] else np.ix_(rows[some], columns)
            old_errors = np.broadcast_to(self.errors, self.values.shape)[block]
            is_better = (errors[some] < old_errors) | np.isnan(old_errors)
            self.values[block] = np.where(is_better, values[some], self.values[block])
            floor = np.broadcast_to(self.floor, self.values.shape)[block]
            self.marks[block] &= self._unsound(values[some], errors[some], floor)
            if self.marks[block].any():
                if np.shape(self.errors) != self.values.shape:
                    self.errors = np.full(self.values.shape, self.errors)
                np.asarray(self.errors)[block] = np.where(is_better, errors[some], old_errors)

    def _unsound(self, values: Array, errors: Array | float, floor: Array | float) -> Array:
        allowed = np.abs(values)
        np.maximum(allowed, floor, out=allowed)
        allowed *= self.accuracy
        return ~(errors <= allowed)


def mend_block(method: str, request: Request, matrices: Array, norm_bound: float, result: Array) -> Array:
    """Replace the entries of `result` that miss the promise. Gives each matrix's largest error among those left."""
    promised = accuracy.promised(request.top)
    suspects = accuracy.suspects(method, request, matrices, norm_bound)
    doubts = {k: Doubts(matrices[k], result[k], noise, floor, promised) for k, noise, floor in suspects}
    _mend(request, list(doubts.values()), PATIENCE)
    left = np.zeros(len(matrices))
    left[list(doubts)] = [each.worst for each in doubts.values()]
    return left


def by_recursion(request: Request, matrices: Array) -> Array:
    """The recursion's entries. It knows its own errors, and the few entries that it cannot give are found exactly."""
    from sfsun.dfunctions import recursion

    result, errors = recursion.block_with_errors(request, matrices)
    floors = np.exp(accuracy.log_floor(request.top, accuracy.singular_values(matrices), bool(request.lift)))
    doubts = [Doubts(*each, ACCURACY) for each in zip(matrices, result, errors, floors)]
    parts = _exact_parts(request, doubts)
    _exact_cost(parts).require(
        f"Entries of D for partition {show(request.partition)} cancel beyond 32 digits. Finding them exactly",
        "Ask for other entries; or divide U by its largest singular value σ, which gives D / σ^N with an absolute "
        "error below 1e-10.",
    )
    _take_exact(parts)
    return result


def improve_if_quick(request: Request, matrix: Array, values: Array, result: Array) -> bool:
    """Beyond the promise: where the singular values of D span more than `ACCURACY`, mend every small entry.

    That is done only if it is quick, and the answer says whether it was.
    """
    if not accuracy.is_widely_spread(request.top, values) or result.size > polynomial.ENTRIES_PER_SECOND:
        return False
    [noise] = accuracy.log_noise("factorization", request, values[None])
    doubts = Doubts(matrix, result, math.exp(min(noise, accuracy.LOG_RANGE)), 0.0, ACCURACY)
    if not result[doubts.marks].any():
        return False
    _mend(request, [doubts], accuracy.QUICK_SECONDS)
    return not doubts.marks.any()


def mend_products(request: Request, matrices: Array, norm_bound: float, vectors: Array, result: Array) -> Array:
    """As `mend_block`, for result[matrix, vector] = D @ vectors[vector], with sizes relative to each vector's norm."""
    left, patience = np.zeros(len(matrices)), PATIENCE
    norms = np.hypot.reduce(np.abs(vectors), axis=1, keepdims=True)
    for k, noise, floor in accuracy.suspects("factorization", request, matrices, norm_bound):
        with np.errstate(over="ignore"):
            doubts = Doubts(matrices[k], result[k], noise * norms, floor * norms, accuracy.promised(request.top))
        patience -= _mend_product(request, doubts, vectors, patience)
        left[k] = doubts.worst
    return left


def warn_of(errors: Array, instead: str, stacklevel: int) -> None:
    """Say what mending has left, if anything."""
    if errors.any():
        which = f" for {show_count(len(errors[errors > 0]))} of the matrices" if len(errors) > 1 else ""
        warnings.warn(
            f"The large entries of D swamp the small ones{which}, and finding those again would take too long. The "
            f"result has an absolute error of up to {errors.max():.1e}, so smaller entries are noise. {instead}",
            RuntimeWarning,
            stacklevel=stacklevel + 1,
        )


def _mend(request: Request, doubts: list[Doubts], patience: float) -> None:
    doubts = [each for each in doubts if each.marks.any()]
    if not doubts:
        return
    rows = np.logical_or.reduce([each.rows for each in doubts])
    columns = np.logical_or.reduce([each.columns for each in doubts])
    part, places = _part(replace(request, count=len(doubts)), rows, columns)
    if cost := _recursion_cost(part, 0, patience):
        from sfsun.dfunctions import recursion

        found = recursion.each_block(part, np.array([each.matrix for each in doubts]))
        for each, (values, errors) in zip(doubts, found):
            each.take(places, values, errors)
        patience -= cost.seconds
    parts = _exact_parts(request, doubts, patience)
    if _within(_exact_cost(parts), patience):
        _take_exact(parts)


def _mend_product(request: Request, doubts: Doubts, vectors: Array, patience: float) -> float:
    """Gives the seconds that it has spent."""
    every_vector, used, spent = np.arange(len(vectors)), np.logical_or.reduce(vectors != 0), 0.0
    if doubts.marks.any():
        part, (rows, columns) = _part(request, doubts.columns, used)
        if cost := _recursion_cost(part, len(vectors), patience):
            from sfsun.dfunctions import recursion

            doubts.take((every_vector, rows), *recursion.apply(part, doubts.matrix, vectors[:, columns]))
            spent += cost.seconds
    if doubts.marks.any():
        part, (rows, columns) = _part(request, doubts.columns, used)
        if _within(cost := polynomial.cost(part, len(vectors)), patience - spent):
            doubts.take((every_vector, rows), polynomial.apply(part, doubts.matrix, vectors[:, columns]), 0.0)
            spent += cost.seconds
    return spent


def _recursion_cost(part: Request, vectors: int, patience: float) -> Cost | None:
    """None if it would take too long, or longer than the exact polynomials."""
    exact = polynomial.cost(part, vectors)
    if _within(exact, _INSTANT):
        return None
    from sfsun.dfunctions import recursion

    cost = recursion.cost(part, vectors)
    return cost if _within(cost, patience) and not _within(exact, cost.seconds) else None


def _within(cost: Cost, seconds: float) -> bool:
    return cost.fits and cost.seconds <= seconds


_ExactPart = tuple[Doubts, Request, Places, Cost]


def _exact_parts(request: Request, doubts: list[Doubts], patience: float = math.inf) -> list[_ExactPart]:
    """For each matrix, the rows and columns still in doubt. The list ends once it holds more than the patience."""
    parts = []
    for each in doubts:
        if each.marks.any() and patience >= 0:
            part, places = _part(replace(request, count=1), each.rows, each.columns)
            parts.append((each, part, places, cost := polynomial.cost(part)))
            patience -= cost.seconds
    return parts


def _exact_cost(parts: list[_ExactPart]) -> Cost:
    return sum((cost for *_, cost in parts), Cost(0, 0))


def _take_exact(parts: list[_ExactPart]) -> None:
    for each, part, places, _ in parts:
        each.take(places, polynomial.block(part, each.matrix[None])[0], 0.0)


def _part(request: Request, rows: Array, columns: Array) -> tuple[Request, Places]:
    """A request that covers the marked rows and columns, and where its entries belong."""
    bras, row_places = _marked(request.top, request.rows, rows)
    kets, column_places = _marked(request.top, request.columns, columns)
    return replace(request, rows=bras, columns=kets), (row_places, column_places)


def _marked(top: Counts, selection: Selection, marks: Array) -> tuple[Selection, Array]:
    places = np.flatnonzero(marks)
    if selection is not None:
        return tuple(selection[k] for k in places), places
    # The work on a whole basis is cached, and Algorithm 2 makes one for less than most of it state by state.
    if 2 * len(places) <= len(marks):
        if len(marks) <= min(_WALKED_PER_LOOKUP * len(places), _MOST_WALKED):
            return tuple(itertools.compress(patterns.walk(top), marks)), places
        if len(places) <= _MOST_LISTED:
            return tuple(patterns.unrank(top, k) for k in places.tolist()), places
    return None, np.arange(len(marks))
