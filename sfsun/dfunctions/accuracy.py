"""Which entries of D a method's rounding may have swamped, and their exact values.

The promise, for N bosons: an entry is right to `ACCURACY` of its own size or of s^N, whichever is larger. Here s is
the number nearest 1 between U's smallest and largest singular value. A method's rounding follows the largest singular
value instead, so only gain can break the promise. Sizes are held as logarithms, since their ratios may overflow.
"""

import math
from dataclasses import replace

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.dfunctions import polynomial
from sfsun.dfunctions.request import Request, Selection
from sfsun.errors import SfsunError
from sfsun.interrupts import interruptible
from sfsun.irreps import patterns
from sfsun.irreps.precision import ACCURACY, EPSILON, norm_bounds
from sfsun.limits import Cost, show_count

QUICK_SECONDS = 1.0  # that a better answer may take unasked

# A method's error in an entry, for each boson and site, over `log_scale`: about twice the largest that we measured.
_ROUNDING = {"polynomial": EPSILON, "factorization": 2e-15, "exponential": 3e-15}
_HOST_ROUNDING = 6e-14  # of the others, whose sums are The Walrus's and SF's
_MANY_BOSONS = 10_000  # beyond it the promise grows in proportion, as rounding must
_LOG_RANGE = 690  # floats span e^±708; the rest is room for sums, and for the digits below the largest entry
_LOG_UNDERFLOW = -680
_MOST_LISTED = 2000  # states that are looked up one by one, in about a second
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
    lowest, highest = math.exp(_LOG_UNDERFLOW / bosons), math.exp(_LOG_RANGE / bosons)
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


def log_floor(top: Counts, values: Array) -> Array:
    """The s^N of the promise, for each row of singular values."""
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


def mend_block(method: str, request: Request, matrices: Array, norm_bound: float, result: Array) -> None:
    """Replace the entries of `result` that are not right to the promise, or refuse."""
    suspects = _least_sound_sizes(method, request, matrices, norm_bound)
    if not suspects:
        return
    doubtful, rows, columns = [], np.zeros(result.shape[1], bool), np.zeros(result.shape[2], bool)
    for k, least in suspects:
        swamped = ~(np.abs(result[k]) >= least)
        if swamped.any():
            doubtful.append(k)
            rows |= swamped.any(axis=1)
            columns |= swamped.any(axis=0)
    if doubtful:
        part, places = _part(replace(request, count=len(doubtful)), rows, columns)
        _require(polynomial.cost(part), part)
        result[np.ix_(np.array(doubtful), *places)] = polynomial.block(part, matrices[doubtful])


def improve_if_quick(request: Request, matrix: Array, values: Array, result: Array) -> bool:
    """Beyond the promise: where the singular values of D span more than `ACCURACY`, mend every small entry.

    That is done only if it is quick, and the answer says whether it was.
    """
    spread = sum(request.top) * (math.log(values[0] + _TINY) - math.log(values[-1] + _TINY))
    if spread < -math.log(ACCURACY) or result.size > QUICK_SECONDS * polynomial.ENTRIES_PER_SECOND:
        return False
    [noise] = log_noise("factorization", request, values[None])
    swamped: Array = np.abs(result) < math.exp(min(noise - math.log(ACCURACY), _LOG_RANGE))
    if not result[swamped].any():
        return False
    part, places = _part(request, np.any(swamped, axis=1), np.any(swamped, axis=0))
    cost = polynomial.cost(part)
    if not cost.fits or cost.seconds > QUICK_SECONDS:
        return False
    result[np.ix_(*places)] = polynomial.block(part, matrix[None])[0]
    return True


def mend_products(top: Counts, matrices: Array, norm_bound: float, vectors: Array, result: Array) -> None:
    """The same for result[matrix, vector] = D @ vectors[vector], with sizes taken relative to each vector's norm."""
    for k, least in _least_sound_sizes("factorization", Request(top), matrices, norm_bound):
        norms = np.hypot.reduce(np.abs(vectors), axis=1, keepdims=True)
        with np.errstate(over="ignore"):
            rows = (~(np.abs(result[k]) >= least * norms)).any(axis=0)
        if rows.any():
            part, (rows, columns) = _part(Request(top), rows, np.any(vectors, axis=0))
            _require(polynomial.cost(part, vectors=len(vectors)), part)
            result[k][:, rows] = polynomial.apply(part, matrices[k], vectors[:, columns])


def _follows_the_norm(method: str, request: Request) -> bool:
    """Whether the method goes through unitary · diagonal · unitary in the irrep itself, or does not round at all."""
    if method == "factorization":
        from sfsun.dfunctions.factorization import small_stacks

        return not small_stacks.suits(request.top, request.count)
    return method in _ROUNDING


def _relative_noise(method: str, top: Counts) -> float:
    return _ROUNDING.get(method, _HOST_ROUNDING) * (sum(top) + len(top))


def _least_sound_sizes(method: str, request: Request, matrices: Array, norm_bound: float) -> list[tuple[int, float]]:
    """For each matrix whose rounding exceeds the promise, its index and the size from which an entry is still right."""
    bosons = sum(request.top)
    log_accuracy = math.log(ACCURACY * max(1, bosons / _MANY_BOSONS))
    harmless_norm = math.exp((log_accuracy - math.log(_relative_noise(method, request.top))) / max(bosons, 1))
    if norm_bound <= harmless_norm:
        return []
    suspects = np.flatnonzero(~(norm_bounds(matrices) <= harmless_norm))
    if not len(suspects):
        return []
    values = singular_values(matrices[suspects])
    least = log_noise(method, request, values) - log_accuracy
    floors = log_floor(request.top, values)
    with np.errstate(over="ignore"):
        return list(zip(suspects[least > floors].tolist(), np.exp(least[least > floors]).tolist()))


def _part(request: Request, rows: Array, columns: Array) -> tuple[Request, tuple[Array, Array]]:
    """A request that covers the marked rows and columns, and where its entries belong."""
    if request.rows is request.columns is None and 2 * rows.sum() > len(rows):
        rows = np.ones_like(rows)  # Algorithm 2 makes the whole basis for less than most of it one by one
    bras, row_places = _marked(request.top, request.rows, rows)
    kets, column_places = _marked(request.top, request.columns, columns)
    return replace(request, rows=bras, columns=kets), (row_places, column_places)


def _marked(top: Counts, selection: Selection, marks: Array) -> tuple[Selection, Array]:
    places = np.flatnonzero(marks)
    if selection is not None:
        return tuple(selection[k] for k in places), places
    if marks.all() or len(places) > _MOST_LISTED:
        return None, np.arange(len(marks))
    return tuple(patterns.unrank(top, k) for k in places.tolist()), places


def _require(cost: Cost, part: Request) -> None:
    rows, columns = map(show_count, part.shape)
    cost.require(
        f"U has gain, and in doubles the large entries of D swamp the small ones. Finding those {rows} × {columns} "
        f"exactly for partition {part.top}",
        "Ask for fewer entries; or divide U by its largest singular value σ, which gives D / σ^N with an absolute "
        "error near 1e-14.",
    )
