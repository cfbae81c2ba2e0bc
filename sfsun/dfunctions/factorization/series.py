"""The factorization's sweeps on vectors, for irreps whose blocks are too large to diagonalise.

exp(θJ) is a Chebyshev series in the sparse generator J = C(k + 1, k) − C(k, k + 1), whose spectrum is known.
"""

from functools import partial

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.interrupts import interruptible
from sfsun.core.limits import Cost
from sfsun.irreps import generators, patterns
from sfsun.irreps.partitions import dimension, trimmed

# Measured: an entry of the generator on one vector, and SciPy's share in each term of the series in those units.
_STEPS_PER_SECOND = 4e8
_STEPS_PER_TERM = 5000


def cost(top: Counts, vectors: int) -> Cost:
    n, dim = len(top), dimension(top, len(top))
    width = len(trimmed(top)) + 2  # about the entries in a row of a generator
    terms = n * n // 2 * _terms(top[0] - top[-1])
    sums = Cost.of(terms * (vectors * dim * width + _STEPS_PER_TERM), _STEPS_PER_SECOND, 0)
    seconds = (patterns.table_cost(top) + generators.simple_cost(top) + sums).seconds
    return Cost(seconds, 0).holding(dim * (112 * vectors + 24 * n * width + 60 * width))


def sweep(top: Counts, angles: Array, diagonals: Array, vectors: Array) -> Array:
    """Apply one matrix's stages to vectors of shape (dim, count)."""
    counts = patterns.site_count_table(top)
    seconds = vectors.size * len(top) / _STEPS_PER_SECOND  # of one pass over them
    for stage, level in np.ndindex(*angles.shape[:2]):
        for k in reversed(np.flatnonzero(angles[stage, level]).tolist()):
            vectors = _rotated(top, k, angles[stage, level, k], vectors, seconds)
        factors = np.ones(len(counts), np.complex128)
        for site, entry in enumerate(diagonals[stage, level]):
            factors *= (entry ** np.arange(top[0] + 1))[counts[:, site]]
        vectors = vectors * factors[:, None]
    return vectors


def _rotated(top: Counts, k: int, angle: float, vectors: Array, seconds: float) -> Array:
    """exp(θJ) v = Σ_m (2 − δ_m0) Bessel_m(θr) T_m v, where T_(m+1) = (2J/r) T_m + T_(m−1) and ‖J‖ ≤ r."""
    from scipy.special import jv

    radius = max(top[0] - top[-1], 1)
    raising = generators.simple_raising(top, k)
    step = ((raising.T - raising) * (2 / radius)).tocsr()
    reach = angle * radius
    weights = 2 * jv(np.arange(_terms(abs(reach))), reach)
    previous = np.ascontiguousarray(vectors).view(np.float64)  # J is real, so the two parts go side by side
    current = step @ previous / 2
    result = weights[0] / 2 * previous
    for weight in weights[1:]:
        result += weight * current
        following = interruptible(partial(step.dot, current), seconds)
        following += previous
        previous, current = current, following
    return result.view(np.complex128)


def _terms(reach: float) -> int:
    """Past this order the Bessel functions of `reach` are below 1e-17."""
    return int(reach + 12 * reach ** (1 / 3) + 10)
