"""Which entries of D a method's rounding may have swamped, and how they are found again.

The promise, for N bosons: an entry is right to `ACCURACY` of its own size or of s^N, whichever is larger. Here s is
the number nearest 1 between U's smallest and largest singular value. A method's rounding follows the largest singular
value instead, so only gain can break the promise. With negative parts, s is the geometric mean of the singular values.
Sizes are held as logarithms, since their ratios may overflow.
"""

import itertools
import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.core.interrupts import interruptible
from sfsun.core.limits import Cost, show_count
from sfsun.dfunctions import polynomial
from sfsun.dfunctions.request import Request, Selection, are_unitary
from sfsun.irreps import balls, patterns
from sfsun.irreps.balls import ACCURACY, EPSILON, norm_bounds

QUICK_SECONDS = 1.0  # that a better answer may take unasked

# A method's error in an entry, for each boson and site, over `log_scale`: about twice the largest that we measured.
_ROUNDING = {"polynomial": EPSILON, "factorization": 2e-15, "exponential": 3e-15}
_SF_ROUNDING = 6e-14  # of the others, whose sums are The Walrus's and SF's
_MANY_BOSONS = 10_000  # beyond it the promise grows in proportion, as rounding must
LOG_RANGE = 690  # floats span e^±708; the rest is room for sums, and for the digits below the largest entry
_LOG_UNDERFLOW = -680
_NO_GAIN = 1e-12  # above 1, as the singular values of a unitary may round
_TINY = 1e-320  # stands in for a singular value of 0 under a logarithm
_SINGULAR_VALUE_STEPS_PER_SECOND = 1e9  # measured: n³ of LAPACK's complex SVD


def singular_values(matrices: Array) -> Array:
    seconds = matrices.size * (matrices.shape[-1] + 300) / _SINGULAR_VALUE_STEPS_PER_SECOND
    return interruptible(lambda: np.linalg.svd(matrices, compute_uv=False), seconds)


def is_plain(top: Counts, values: Array) -> bool:
    """Whether one matrix, with these singular values, has no gain and so little loss that nothing here applies."""
    largest, smallest = float(values[0]), float(values[-1])
    return largest < 1 + _NO_GAIN and smallest ** sum(top) > ACCURACY


def require_range(top: Counts, matrices: Array) -> float:
    """Refuse matrices whose powers leave the range of floats. Gives an upper bound on every ‖U‖."""
    bosons, n = sum(top), len(top)
    if not (bosons and len(matrices)):
        return 0.0
    # ‖U‖ must lie between these. Frobenius's norm, at most √n times too large, settles that for most matrices.
    lowest, highest = math.exp(_LOG_UNDERFLOW / bosons), math.exp(LOG_RANGE / bosons)
    flat = np.ascontiguousarray(matrices).view(np.float64).reshape(len(matrices), -1)
    with np.errstate(all="ignore"):
        squares = np.einsum("ij,ij->i", flat, flat)
    at_least, at_most = math.sqrt(squares.min() / n), math.sqrt(squares.max())
    if lowest < at_least and at_most < highest:
        return at_most
    norms = singular_values(matrices)[:, 0]
    too_large, too_small = ~(norms <= highest), (norms < lowest) & (norms != 0)
    for faulty, fault in ((too_large, "overflows"), (too_small, "underflows")):
        if faulty.any():
            raise SfsunError(
                f"U has the largest singular value {norms[faulty][0]:.3g}, whose power {bosons} {fault} a float. "
                f"Divide U by it: D(cU) = c^{bosons} D(U)."
            )
    return float(norms.max())


def without_negative_parts(request: Request, matrices: Array, exact: bool = False) -> tuple[Array, Array]:
    """Matrices V and factors f, with D(U) = f · (D(V) for the polynomial irrep). V is U over a power of 2."""
    parts = request.partition
    values = np.ones(matrices.shape[:2]) if are_unitary(matrices) else singular_values(matrices)
    balls.require_inverses(parts, values)
    logarithms = np.log(values)
    mean = logarithms.mean(axis=1)
    exponents = np.rint(mean / math.log(2)).astype(np.int64)  # which bring |det V| near 1
    log_scaled = logarithms - math.log(2) * exponents[:, None]
    log_power = request.lift * log_scaled.sum(axis=1)  # of |det V|
    sizes = [
        sum(parts) * mean,  # s^N for U
        logarithms @ np.array(parts, float),  # ‖D(U)‖
        sum(request.top) * log_scaled.mean(axis=1),  # s^N for V
        sum(request.top) * log_scaled[:, 0],  # ‖V‖^N
        log_power,
        sum(parts) * math.log(2) * exponents - log_power,  # f
    ]
    if (faulty := (np.abs(sizes) > -_LOG_UNDERFLOW).any(axis=0)).any():
        largest, smallest = values[faulty][0, [0, -1]]
        raise SfsunError(
            f"U has singular values from {smallest:.3g} to {largest:.3g}, whose powers for partition {show(parts)} "
            f"leave the range of floats. Scale U to |det U| = 1, by D(cU) = c^{sum(parts)} D(U), or take a smaller "
            "irrep."
        )
    scaled = _times_power_of_two(matrices, -exponents[:, None, None])
    factors = balls.inverse_powers(scaled, request.lift, values[:, 0] / values[:, -1], exact)
    return scaled, _times_power_of_two(factors, sum(parts) * exponents)


def _times_power_of_two(numbers: Array, exponents: Array) -> Array:
    return np.ldexp(numbers.real, exponents) + 1j * np.ldexp(numbers.imag, exponents)


def is_widely_spread(top: Counts, values: Array) -> bool:
    """Whether the singular values of one matrix, to the power N, span more than `ACCURACY`."""
    return sum(top) * (math.log(values[0] + _TINY) - math.log(values[-1] + _TINY)) >= -math.log(ACCURACY)


def log_floor(top: Counts, values: Array, has_negative_parts: bool) -> Array:
    """The s^N of the promise, for each row of singular values."""
    if has_negative_parts:
        return sum(top) * np.log(values).mean(axis=1)
    return sum(top) * np.log(np.clip(1, values[:, -1], values[:, 0]) + _TINY)


def log_scale(method: str, request: Request, values: Array) -> Array:
    """The size that a method's rounding is relative to, for each row of singular values σ."""
    top, logarithms = np.array(request.top, float), np.log(values + _TINY)
    if not _follows_the_norm(method, request):
        return top.sum() * logarithms[:, 0]  # it sums products of N entries of U
    # ‖D‖ = Π σ[k]^top[k], and a rounding of U moves each σ[k] by a fraction of σ[0], not of itself.
    moved = np.logaddexp(logarithms, logarithms[:, :1] + math.log(EPSILON))
    sensitivity = np.exp(logarithms[:, :1] - moved) @ top / max(top.sum(), 1)
    return moved @ top + np.log(np.maximum(sensitivity, 1))


def log_noise(method: str, request: Request, values: Array) -> Array:
    """A bound on the error of every entry, for each row of singular values."""
    return math.log(_relative_noise(method, request.top)) + log_scale(method, request, values)


def promised_accuracy(top: Counts) -> float:
    return ACCURACY * max(1, sum(top) / _MANY_BOSONS)


def suspect_entries(
    method: str, request: Request, matrices: Array, norm_bound: float
) -> list[tuple[int, float, float]]:
    """For each matrix whose rounding exceeds the promise: its index, that rounding, and its s^N."""
    log_accuracy = math.log(promised_accuracy(request.top))
    chosen = np.arange(len(matrices))
    if not request.lift:
        harmless = math.exp((log_accuracy - math.log(_relative_noise(method, request.top))) / max(sum(request.top), 1))
        chosen = chosen[:0] if norm_bound <= harmless else chosen[~(norm_bounds(matrices) <= harmless)]
    elif are_unitary(matrices):
        return []
    if not len(chosen):
        return []
    values = singular_values(matrices[chosen])
    noise, floors = log_noise(method, request, values), log_floor(request.top, values, bool(request.lift))
    loud = noise > floors + log_accuracy
    return list(zip(chosen[loud].tolist(), np.exp(noise[loud]).tolist(), np.exp(floors[loud]).tolist()))


def _follows_the_norm(method: str, request: Request) -> bool:
    """Whether the method goes through unitary · diagonal · unitary in the irrep itself, or does not round at all."""
    if method == "factorization":
        from sfsun.dfunctions import small_irreps

        return not small_irreps.suits_stack(request.top, request.count)
    return method in _ROUNDING


def _relative_noise(method: str, top: Counts) -> float:
    return _ROUNDING.get(method, _SF_ROUNDING) * (sum(top) + len(top))


# Finds again the entries that rounding swamped: by the recursion in 32 digits, and what is left by Algorithm 3.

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


def refine_block(method: str, request: Request, matrices: Array, norm_bound: float, result: Array) -> Array:
    """Replace the entries of `result` that miss the promise. Gives each matrix's largest error among those left."""
    promised = promised_accuracy(request.top)
    suspects = suspect_entries(method, request, matrices, norm_bound)
    doubts = {k: Doubts(matrices[k], result[k], noise, floor, promised) for k, noise, floor in suspects}
    _refine(request, list(doubts.values()), PATIENCE)
    left = np.zeros(len(matrices))
    left[list(doubts)] = [each.worst for each in doubts.values()]
    return left


def by_recursion(request: Request, matrices: Array) -> Array:
    """The recursion's entries. It knows its own errors, and the few entries that it cannot give are found exactly."""
    from sfsun.dfunctions import recursion

    result, errors = recursion.block_with_errors(request, matrices)
    floors = np.exp(log_floor(request.top, singular_values(matrices), bool(request.lift)))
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
    """Beyond the promise: where the singular values of D span more than `ACCURACY`, refine every small entry.

    That is done only if it is quick, and the answer says whether it was.
    """
    if not is_widely_spread(request.top, values) or result.size > polynomial.ENTRIES_PER_SECOND:
        return False
    [noise] = log_noise("factorization", request, values[None])
    doubts = Doubts(matrix, result, math.exp(min(noise, LOG_RANGE)), 0.0, ACCURACY)
    if not result[doubts.marks].any():
        return False
    _refine(request, [doubts], QUICK_SECONDS)
    return not doubts.marks.any()


def refine_products(request: Request, matrices: Array, norm_bound: float, vectors: Array, result: Array) -> Array:
    """As `refine_block`, for result[matrix, vector] = D @ vectors[vector], with sizes relative to the vector's norm."""
    left, patience = np.zeros(len(matrices)), PATIENCE
    norms = np.hypot.reduce(np.abs(vectors), axis=1, keepdims=True)
    for k, noise, floor in suspect_entries("factorization", request, matrices, norm_bound):
        with np.errstate(over="ignore"):
            doubts = Doubts(matrices[k], result[k], noise * norms, floor * norms, promised_accuracy(request.top))
        patience -= _refine_product(request, doubts, vectors, patience)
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


def _refine(request: Request, doubts: list[Doubts], patience: float) -> None:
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


def _refine_product(request: Request, doubts: Doubts, vectors: Array, patience: float) -> float:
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
