"""The Wigner function of one mode. SF's own recurrence loses its digits for superpositions of 40 photons or more."""

import math

import numpy as np
from scipy.special import gammaln, xlogy

from sfsun.core.arguments import Array
from sfsun.core.limits import Cost

_STEPS_PER_SECOND = 1e8  # measured
_POINT_BYTES = 128


def wigner_function(density: Array, xvec: Array, pvec: Array, hbar: float) -> Array:
    """W = Σ (−1)^m ρ[m, m + k] e^(ikθ) ℓ(m, k; r) / (πħ) with the conjugates for k > 0, as W[p, x].

    Here √r e^(iθ) = (x + ip) √(2/ħ), and ℓ is the normalised Laguerre function of `_laguerre_sum`.
    """
    diagonals = [k for k in range(len(density)) if density.diagonal(k).any()]
    points = xvec.size * pvec.size
    steps = points * len(density) * len(diagonals)
    cost = Cost.of(steps=steps, per_second=_STEPS_PER_SECOND, memory=_POINT_BYTES * points)
    cost.require(f"A Wigner function at {points:,} points", "Use a coarser grid.")
    x, p = np.meshgrid(xvec, pvec)
    r, theta = 2 * (x**2 + p**2) / hbar, np.arctan2(p, x)
    total = np.zeros(r.shape)
    for k in diagonals:
        signed = (-1) ** np.arange(len(density) - k) * density.diagonal(k)
        term = (np.exp(1j * k * theta) * _laguerre_sum(signed, k, r)).real
        total += 2 * term if k else term
    return total / (math.pi * hbar)


def _laguerre_sum(coefficients: Array, k: int, r: Array) -> Array:
    """Σ c[m] ℓ(m), for ℓ(m) = √(m! / (m + k)!) r^(k/2) e^(−r/2) L_m^k(r), by the three-term recurrence in m.

    ℓ(0) can underflow where a later ℓ(m) is large, so a common factor is kept apart, as its logarithm.
    """
    log_factor = (xlogy(k, r) - r - gammaln(k + 1)) / 2
    previous, current = np.zeros(r.shape), np.ones(r.shape)
    total = np.zeros(r.shape, np.complex128)
    for m, coefficient in enumerate(coefficients):
        total += coefficient * current * np.exp(log_factor)
        following = (2 * m + 1 + k - r) * current - math.sqrt(m * (m + k)) * previous
        following /= math.sqrt((m + 1) * (m + 1 + k))
        size = np.maximum(np.abs(following), 1)
        previous, current = current / size, following / size
        log_factor += np.log(size)
    return total
