"""The factorization's sweeps on vectors, for irreps whose blocks are too large to diagonalise.

exp(θJ) is a Chebyshev series in the sparse generator J = C(k + 1, k) − C(k, k + 1), whose spectrum is known.
"""

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.irreps import patterns
from sfsun.irreps.generators import simple_raising
from sfsun.irreps.partitions import dimension, trimmed
from sfsun.limits import Cost


def cost(top: Counts, vectors: int) -> Cost:
    n, dim, width = len(top), dimension(top, len(top)), len(trimmed(top)) + 2
    steps = n * n // 2 * _terms(top[0] - top[-1]) * (vectors * dim * width + 5000)
    return patterns.table_cost(top) + Cost.of(steps, 4e8, dim * (100 * vectors + 40 * n * width))


def sweep(top: Counts, angles: Array, diagonals: Array, vectors: Array) -> Array:
    """Apply one matrix's stages to vectors of shape (dim, count)."""
    from scipy.special import jv

    counts, radius = patterns.site_count_table(top), max(top[0] - top[-1], 1)
    for stage, level in np.ndindex(*angles.shape[:2]):
        for k in reversed(np.flatnonzero(angles[stage, level])):
            raising, reach = simple_raising(top, int(k)), angles[stage, level, k] * radius
            step = ((raising.T - raising) * (2 / radius)).tocsr()
            weights = 2 * jv(np.arange(_terms(abs(reach))), reach)
            previous = np.ascontiguousarray(vectors).view(np.float64)
            current, result = step @ previous / 2, weights[0] / 2 * previous
            for weight in weights[1:]:
                result += weight * current
                previous, current = current, step @ current + previous
            vectors = result.view(np.complex128)
        powers = diagonals[stage, level][:, None] ** np.arange(top[0] + 1)
        vectors = vectors * np.take_along_axis(powers.T, counts, axis=0).prod(axis=1, keepdims=True)
    return vectors


def _terms(reach: float) -> int:
    """Past this order the Bessel functions of `reach` are below 1e-17."""
    return int(reach + 12 * reach ** (1 / 3) + 10)
