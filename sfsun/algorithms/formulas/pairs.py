"""The means and covariances of photon counts.

Input i holds n_i photons on average, with the variance v_i. Detector k has the form H_k, and p[k, i] = H_k[i, i]:

    ⟨n_k⟩ = Σ_i n_i p[k, i]
    Cov(n_k, n_l) = δ_kl ⟨n_k⟩ + Σ_i (v_i − n_i) p[k, i] p[l, i] + Σ_{i≠j} W[i, j] H_k[i, j] H_l[j, i]

with the weights W of `exchange`. In all functions `matrix` has the occupied inputs as its columns.
"""

import itertools
from collections.abc import Sequence
from functools import partial

import numpy as np

from sfsun.algorithms.formulas import exchange
from sfsun.circuits.physical import eigensystem
from sfsun.core.arguments import Array, Counts
from sfsun.core.interrupts import interruptible
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.detection.counting_matrix import NO_LOSS
from sfsun.light.emitters import Emitters

_PRODUCTS_PER_SECOND = 4e9  # complex ones, in BLAS
_ENTRY_BYTES = 64  # for two outputs, in a few complex matrices
_NEGLIGIBLE = 1e-14  # an eigenvalue below this share of the largest is rounding


def means(emitters: Emitters, matrix: Array, groups: Sequence[Counts]) -> Array:
    return _chances(matrix, groups) @ _numbers(emitters)[0]


def covariance(emitters: Emitters, matrix: Array, groups: Sequence[Counts]) -> Array:
    mean, variance = _numbers(emitters)
    chances, weights = _chances(matrix, groups), exchange.weights(emitters)
    result = (chances * (variance - mean)) @ chances.T
    if len(groups) > 1 and weights.any():
        result += _exchange_term(weights, mean, matrix, groups)

    # The variances again, as sums of positive terms, so that a small one keeps its digits.
    bunching = ((chances @ weights) * chances).sum(axis=1)
    for k, group in enumerate(groups):
        if len(group) > 1:
            rows = matrix[list(group)]
            bunching[k] = (weights * np.abs(rows.conj().T @ rows) ** 2).sum()
    np.fill_diagonal(result, (chances * _misses(matrix, groups)) @ mean + chances**2 @ variance + bunching)
    return (result + result.T) / 2


def _numbers(emitters: Emitters) -> tuple[Array, Array]:
    """n_i and v_i."""
    none, one, two = emitters.chances.T
    inputs = emitters.nominal.inputs
    return np.bincount(inputs, one + 2 * two), np.bincount(inputs, none * one + one * two + 4 * none * two)


def _chances(matrix: Array, groups: Sequence[Counts]) -> Array:
    """p[k, i]."""
    return np.array([(np.abs(matrix[list(group)]) ** 2).sum(axis=0) for group in groups])


def _misses(matrix: Array, groups: Sequence[Counts]) -> Array:
    """1 − p[k, i]. Where p is near 1, that is summed from the other outputs."""
    misses, powers = 1 - _chances(matrix, groups), np.abs(matrix) ** 2
    for k, i in np.argwhere(misses < 0.5):
        absorbed = 1 - powers[:, i].sum()
        misses[k, i] = np.delete(powers[:, i], groups[k]).sum() + (absorbed if absorbed > NO_LOSS else 0)
    return misses


def _exchange_term(weights: Array, mean: Array, matrix: Array, groups: Sequence[Counts]) -> Array:
    """If W = Σ w wᵀ, it is Σ |T diag(w) T†|², entry by entry.

    W is first given the diagonal that makes it positive. For one overlap that leaves a single w.
    """
    scale = np.where(mean > 0, mean, 1)
    values, vectors = eigensystem(weights / np.outer(scale, scale))
    diagonal, values = -values[0] * scale**2, values - values[0]
    kept = values > _NEGLIGIBLE * values[-1]
    factors = (vectors[:, kept] * np.sqrt(values[kept])).T * scale

    rows = matrix[list(itertools.chain(*groups))]
    one = Cost.of(rows.size * len(rows), _PRODUCTS_PER_SECOND, _ENTRY_BYTES * len(rows) ** 2)
    Cost(len(factors) * one.seconds, one.memory).require(
        f"The covariance of {len(groups)} detectors behind {len(mean)} inputs", "Ask for fewer detectors."
    )

    def term(factor: Array) -> Array:
        return np.abs((rows * factor) @ rows.conj().T) ** 2

    by_rows = np.zeros((len(rows), len(rows)))
    for factor in track(factors, "Covariance", len(factors)):
        by_rows += interruptible(partial(term, factor), one.seconds)
    starts, chances = np.cumsum([0, *map(len, groups[:-1])]), _chances(matrix, groups)
    by_detectors = np.add.reduceat(np.add.reduceat(by_rows, starts, axis=0), starts, axis=1)
    return by_detectors - (chances * diagonal) @ chances.T
