"""Which entries of D a method's rounding may have swamped. `mending` finds them again.

The promise, for N bosons: an entry is right to `ACCURACY` of its own size or of s^N, whichever is larger. Here s is
the number nearest 1 between U's smallest and largest singular value. A method's rounding follows the largest singular
value instead, so only gain can break the promise. With negative parts, s is the geometric mean of the singular values.
Sizes are held as logarithms, since their ratios may overflow.
"""

import math

import numpy as np

from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.core.interrupts import interruptible
from sfsun.dfunctions.request import Request, are_unitary
from sfsun.irreps import inverses
from sfsun.irreps.precision import ACCURACY, EPSILON, norm_bounds

QUICK_SECONDS = 1.0  # that a better answer may take unasked

# A method's error in an entry, for each boson and site, over `log_scale`: about twice the largest that we measured.
_ROUNDING = {"polynomial": EPSILON, "factorization": 2e-15, "exponential": 3e-15}
_HOST_ROUNDING = 6e-14  # of the others, whose sums are The Walrus's and SF's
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
    inverses.require_inverses(parts, values)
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
    factors = inverses.inverse_powers(scaled, request.lift, values[:, 0] / values[:, -1], exact)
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


def promised(top: Counts) -> float:
    return ACCURACY * max(1, sum(top) / _MANY_BOSONS)


def suspects(method: str, request: Request, matrices: Array, norm_bound: float) -> list[tuple[int, float, float]]:
    """For each matrix whose rounding exceeds the promise: its index, that rounding, and its s^N."""
    log_accuracy = math.log(promised(request.top))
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
        from sfsun.dfunctions.factorization import small_stacks

        return not small_stacks.suits(request.top, request.count)
    return method in _ROUNDING


def _relative_noise(method: str, top: Counts) -> float:
    return _ROUNDING.get(method, _HOST_ROUNDING) * (sum(top) + len(top))
