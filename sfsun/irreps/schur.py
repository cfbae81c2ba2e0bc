"""Characters of U(n): Schur polynomials by the Jacobi-Trudi determinant, which never divides by eigenvalue gaps.

    χ_λ(A) = det[h(λ_i − i + j)],    Σ_k h(k) t^k = 1 / det(1 − tA).

It is taken in doubles from the eigenvalues, with an estimate of its error. Where that is too large, it is taken again
in ball arithmetic from the matrix itself, since the eigenvalues of a defective matrix are far from exact.
"""

from functools import lru_cache, partial

import numpy as np
from flint import acb, acb_mat, acb_poly, ctx

from sfsun.core.arguments import Array, Counts
from sfsun.core.interrupts import interruptible
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.irreps import balls
from sfsun.irreps.balls import ACCURACY, EPSILON, FIRST_BITS
from sfsun.irreps.partitions import conjugate, trimmed

_BACKWARD_ERROR = 4 * EPSILON  # LAPACK's results are exact for a matrix about this far from ours, of norm 1
_SAFETY = 10  # on the difference between two orders of summation, which is only a sample of their error
_SAFE_RANGE = 1e140  # sizes between this and its inverse can be squared without overflow or underflow
_FEW_ROOTS = 3  # the sums over so few round by less than the eigenvalues do, in any order
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_PANEL_SECONDS = 0.1  # of one product in FLINT, during which Ctrl-C waits
_BATCH_NUMBERS = 1 << 17  # in the work arrays of the matrices that are done together

# Measured: a pass of the recurrence's loop, each number in it, and n³ of LAPACK's eigenvalues.
_PASSES_PER_SECOND = 6e5
_NUMBERS_PER_SECOND = 2e8
_EIGENVALUE_STEPS_PER_SECOND = 3e8


@lru_cache(maxsize=256)
def cost(top: Counts, count: int) -> Cost:
    """The cost of `count` matrices, without those that have to be done again."""
    return min(_doubles_cost(top, count), _balls_cost(top, count, FIRST_BITS), key=lambda cost: cost.seconds)


def schur(top: Counts, matrices: Array) -> Array:
    """The trace of D for each of a stack of matrices, to `ACCURACY`."""
    what, instead = "This character", "Choose a smaller irrep or fewer matrices."
    planned = cost(top, len(matrices))
    planned.require(what, instead)
    values = np.full(len(matrices), np.nan, np.complex128)
    if planned == _doubles_cost(top, len(matrices)):
        batch = _batch(top)
        for start in range(0, len(matrices), batch):
            some = matrices[start : start + batch]
            values[start : start + batch] = interruptible(
                partial(_in_doubles, top, some), _eigenvalue_seconds(len(top), len(some))
            )
    doubtful = np.flatnonzero(np.isnan(values))
    if len(doubtful):
        _balls_cost(top, len(doubtful), FIRST_BITS).require(f"{what} cancels in doubles, and in longer floats", instead)
    for k in track(doubtful, "Characters", len(doubtful)):
        compute = partial(_in_balls, top, matrices[k].tolist())
        values[k] = balls.to_full_precision(compute, partial(_balls_cost, top, 1), what, instead)
    return values


def _without_full_columns(top: Counts) -> Counts:
    """Each column of n boxes is a factor det A, and a last part of −m is a factor 1 / (det A)^m."""
    return trimmed([part - top[-1] for part in top])


def _degrees(parts: Counts) -> int:
    """How many of h(0), h(1), … the determinant holds."""
    return parts[0] + len(parts) if parts else 1


def _batch(top: Counts) -> int:
    return max(1, _BATCH_NUMBERS // (len(top) ** 2 + _degrees(_without_full_columns(top))))


def _eigenvalue_seconds(n: int, count: int) -> float:
    return count * n * n * (n + 200) / _EIGENVALUE_STEPS_PER_SECOND


@lru_cache(maxsize=256)
def _doubles_cost(top: Counts, count: int) -> Cost:
    n, degrees, batch = len(top), _degrees(_without_full_columns(top)), _batch(top)
    passes = Cost.of(-(-count // batch) * (n * degrees + 100), _PASSES_PER_SECOND, 0)
    numbers = Cost.of(count * (n + 4) * degrees, _NUMBERS_PER_SECOND, 128 * min(count, batch) * (n * n + degrees))
    return passes + numbers + Cost(_eigenvalue_seconds(n, count), 0)


def _in_doubles(top: Counts, matrices: Array) -> Array:
    """The characters, with NaN for each whose estimated error is above `ACCURACY`."""
    parts = _without_full_columns(top)
    with np.errstate(all="ignore"):
        norms = balls.norm_bounds(matrices)
        usable = _in_range(norms)
        scaled = matrices / norms[:, None, None]
        scaled[~usable] = 0
        values = np.ones(len(matrices), np.complex128)
        errors = np.full(len(matrices), sum(map(abs, top)) * EPSILON)  # relative
        if parts:
            degrees = np.array(parts)[:, None] - np.arange(len(parts))[:, None] + np.arange(len(parts))
            complete, slack = _complete_polynomials(np.linalg.eigvals(scaled), np.maximum(degrees, 0))
            values, error = _determinants(complete * (degrees >= 0), slack[:, None, None] * (degrees > 0))
            errors += error
        if top[-1]:
            determinants, error = _determinants(scaled, np.abs(scaled) * _BACKWARD_ERROR)
            values = values * determinants ** top[-1]
            errors += abs(top[-1]) * error
        usable &= _in_range(np.abs(values))
        values = values * norms ** float(sum(top))
        return np.where(usable & _in_range(np.abs(values)) & (errors < ACCURACY), values, np.nan)


def _in_range(sizes: Array) -> Array:
    return (sizes > 1 / _SAFE_RANGE) & (sizes < _SAFE_RANGE)


def _complete_polynomials(roots: Array, degrees: Array) -> tuple[Array, Array]:
    """h[matrix, ...] of these degrees, from the eigenvalues of matrices of norm at most 1; and each matrix's error."""
    count, n = roots.shape
    orders = roots.T
    if n > _FEW_ROOTS:
        # Neighbouring roots build up large sums that the later ones must cancel, so we jump round the circle.
        jumps = np.argsort(np.arange(n) * _GOLDEN_RATIO % 1)
        spread = roots[np.arange(count)[:, None], np.argsort(np.angle(roots))[:, jumps]].T
        orders = np.concatenate([spread, spread[::-1]], axis=1)  # the reverse order shows the rounding
    complete = np.zeros((degrees.max() + 1, orders.shape[1]), np.complex128)
    complete[0] = 1
    for root in np.ascontiguousarray(orders):
        for degree in range(1, len(complete)):
            complete[degree] += root * complete[degree - 1]
    first, second = complete[degrees, :count], complete[degrees, -count:]
    rounding = _SAFETY * np.abs(first - second).max(axis=(0, 1))
    # A change E of the matrix changes h(k) by Σ_j h(k − 1 − j) tr(A^j E), and each trace is at most n ‖E‖.
    real = complete[:, :count].view(np.float64)
    squares = np.einsum("km,km->m", real, real)
    sum_of_sizes = np.sqrt(len(complete) * (squares[::2] + squares[1::2]))  # at most, by Cauchy and Schwarz
    return first.transpose(2, 0, 1), rounding + n * _BACKWARD_ERROR * sum_of_sizes


def _determinants(matrices: Array, slack: Array) -> tuple[Array, Array]:
    """Determinants, and their relative error if each entry is off by `slack`: δ det M / det M = tr(M⁻¹ δM)."""
    size = matrices.shape[1]
    if size == 1:
        return matrices[:, 0, 0], (slack / np.abs(matrices))[:, 0, 0]
    values = np.linalg.det(matrices)
    regular = _in_range(np.abs(values))
    inverses = np.linalg.inv(np.where(regular[:, None, None], matrices, np.eye(size)))
    errors = np.einsum("mij,mji->m", np.abs(inverses), slack)
    return values, np.where(regular, errors, np.inf)


def _balls_cost(top: Counts, count: int, bits: int) -> Cost:
    n, parts = len(top), _without_full_columns(top)
    order = min(n, _degrees(parts) - 1)
    lines = min(len(parts), parts[0]) if parts else 0
    squarings = lines * (lines + _degrees(parts).bit_length())
    one = balls.ball_cost(
        bits,
        python_steps=100 + 2 * n * n + order * (n + order) + 12 * squarings,
        flint_steps=max(order - 1, 0) * n**3 + squarings * order**2,
        held=6 * n * n,
    )
    one += balls.determinant_cost(lines, bits) + balls.determinant_cost(n if top[-1] else 0, bits)
    return Cost(count * one.seconds, one.memory)


def _in_balls(top: Counts, matrix: list[list[complex]]) -> acb:
    parts, rows = _without_full_columns(top), [list(map(acb, row)) for row in matrix]
    value = balls.determinant(rows) ** top[-1] if top[-1] else acb(1)
    if not parts:
        return value
    elementary = _elementary_polynomials(rows, min(len(top), _degrees(parts) - 1))
    if parts[0] < len(parts):  # the dual identity, det[e(λ'_i − i + j)], is the smaller determinant
        heights, known = conjugate(parts), dict(enumerate(elementary))
        lines = [[known.get(height - i + j, acb(0)) for j in range(parts[0])] for i, height in enumerate(heights)]
    else:
        lines = [_complete_run(elementary, part - i, len(parts)) for i, part in enumerate(parts)]
    return value * balls.determinant(lines)


def _elementary_polynomials(rows: list[list[acb]], order: int) -> list[acb]:
    """e(0) to e(order) of the eigenvalues, from the traces of powers by Newton's identities."""
    n, matrix = len(rows), acb_mat(rows)
    row_seconds = balls.ball_cost(ctx.prec, flint_steps=n * n).seconds
    height = max(1, int(_PANEL_SECONDS / row_seconds))
    traces = [acb(0)] * (order + 1)
    for start in range(0, n, height):
        panel = acb_mat(rows[start : start + height])  # these rows of A^k
        for k in range(1, order + 1):
            traces[k] += sum(panel[i, start + i] for i in range(panel.nrows()))
            if k < order:
                panel *= matrix
    elementary = [acb(1)]
    for k in range(1, order + 1):
        elementary.append(sum((-1) ** (j - 1) * elementary[k - j] * traces[j] for j in range(1, k + 1)) / k)
    return elementary


def _complete_run(elementary: list[acb], first: int, count: int) -> list[acb]:
    """h(first), h(first + 1), …: h(k) is the leading coefficient of t^(k + m − 1) modulo t^m − e(1) t^(m − 1) + …"""
    order = len(elementary) - 1
    modulus = acb_poly([(-1) ** j * value for j, value in enumerate(elementary)][::-1])
    t, remainder = acb_poly([0, 1]), acb_poly([1])
    for bit in f"{max(first, 0) + order - 1:b}":
        remainder *= remainder * t if bit == "1" else remainder
        remainder %= modulus
    run = [acb(0)] * max(-first, 0)
    while len(run) < count:
        run.append(remainder[order - 1])
        remainder = remainder * t % modulus
    return run
