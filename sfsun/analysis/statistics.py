"""Statistics of events that fall into cells: each is a squared distance between some sums and their expectations.

Each also has a bound on its own tail, which holds for any number of events. By Hoeffding's theorem on convex functions
of sums, the bounds hold too where events are drawn from a finite stock and not put back.
"""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from sfsun.core.arguments import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Matrix: TypeAlias = "Array | csr_array"

_DENSE_ENTRIES = 20_000  # up to here a product with a dense matrix is quicker than setting up a sparse one
_BLOCK_ROWS = 2**14  # of a table that is turned into floats at a time
_SUM_ROUNDING = 1e-9  # relative; a pool that expects exactly enough is not lost to rounding
_LOG_ROUNDING = 1e-10  # for each event: a few last digits of log Γ, whose argument may be a thousand times the events
_CONSTANT = 1e-9  # a quantity that varies less than this does so by rounding alone
# The rivals in a Bayes factor have chances that scatter 0.03 to 30 times as far as the counts' own noise does.
_CONCENTRATIONS = 10.0 ** np.arange(-3, 4)


class Statistic(ABC):
    """`features[cell]` is what an event in that cell adds to the sums. `freedom` is about the statistic's mean."""

    features: Matrix
    expected: Array
    freedom: float

    @abstractmethod
    def standardised(self, residuals: Array) -> Array:
        """Rows of sums less their expectations, scaled so that their squares add up to the statistic."""

    @abstractmethod
    def log_tail(self, sums: Array) -> float:
        """The logarithm of a p-value for these sums that is valid, but some ten times too large."""


class Pearson(Statistic):
    """Σ (seen − expected)² / expected over pools of cells. `pools[cell]` numbers them from 0."""

    def __init__(self, pools: Array, chances: Array, events: int) -> None:
        cells, size = len(pools), int(pools.max()) + 1
        if cells * size <= _DENSE_ENTRIES:
            self.features = np.eye(size)[pools]
        else:
            self.features = sparse_rows(pools[:, None], size)
        self.expected = events * np.bincount(pools, chances)
        self.freedom = size - 1

    def standardised(self, residuals: Array) -> Array:
        return residuals / np.sqrt(self.expected)

    def log_tail(self, sums: Array) -> float:
        """A Bayes factor against the model has the mean 1, so it passes 1/α with a chance of α at most."""
        from scipy.special import betaln, gammaln

        def log_rising(base: Array, steps: Array) -> Array:
            """Of base (base + 1) … (base + steps − 1) / base^steps."""
            return gammaln(steps) - betaln(base, steps) - steps * np.log(base)

        seen, events = sums > 0, sums.sum()
        dirichlet = np.outer(_CONCENTRATIONS, self.expected[seen])
        log_factors = log_rising(dirichlet, sums[seen]).sum(axis=1) - log_rising(_CONCENTRATIONS * events, events)
        return math.log(len(log_factors)) - float(np.logaddexp.reduce(log_factors)) + _LOG_ROUNDING * events


class Means(Statistic):
    """The Mahalanobis distance of the sums of `values[cell, quantity]` over the events."""

    def __init__(self, values: Array, chances: Array, events: int) -> None:
        values = values.reshape(len(chances), -1)
        blocks = [slice(start, start + _BLOCK_ROWS) for start in range(0, len(values), _BLOCK_ROWS)]
        mean = sum(chances[block] @ values[block] for block in blocks)
        covariance = events * sum(_scatter(values[block] - mean, chances[block]) for block in blocks)
        self.features = _compact(values, blocks)
        self.expected = events * np.asarray(mean)
        self._variances = np.diagonal(covariance)
        self._reach = np.maximum(values.max(axis=0) - mean, mean - values.min(axis=0)).clip(_CONSTANT)

        # One rare event would be many standard deviations, so half its greatest effect counts as noise too.
        noise, axes = np.linalg.eigh(covariance / np.outer(self._reach, self._reach))
        padded = noise.clip(0) + 1 / 4
        self._whitening = axes / self._reach[:, None] / np.sqrt(padded)
        self.freedom = float((noise / padded).sum())

    def standardised(self, residuals: Array) -> Array:
        return residuals @ self._whitening

    def log_tail(self, sums: Array) -> float:
        """Bernstein's inequality, for both tails of each quantity."""
        gaps = (np.abs(sums - self.expected) - _SUM_ROUNDING * np.abs(sums)).clip(0)
        exponents = gaps**2 / (2 * self._variances + 2 * self._reach * gaps / 3 + _CONSTANT)
        return math.log(2 * len(gaps)) - float(exponents.max())


def pooled(keys: Array, expected: Array, least: float) -> Array:
    """For each cell its pool. Cells go in the order of their `keys`, and a pool expects some `least` events or more."""
    order = np.argsort(keys, kind="stable")
    shares = (expected[order] / least).clip(max=1) * (1 + _SUM_ROUNDING)
    running = np.cumsum(shares)
    # A cell belongs where its middle falls, and the last pool takes what is left over.
    numbers = np.floor(running - shares / 2).clip(max=max(math.floor(running[-1]) - 1, 0))
    pools = np.empty(len(keys), np.int64)
    pools[order] = np.cumsum(np.diff(numbers, prepend=numbers[0]) > 0)
    return pools


def sparse_rows(places: Array, width: int) -> "csr_array":
    """Row r counts how often each column comes in `places[r]`."""
    from scipy.sparse import csr_array

    rows, each = places.shape
    return csr_array((np.ones(places.size), places.ravel(), each * np.arange(rows + 1)), shape=(rows, width))


def dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _scatter(centred: Array, chances: Array) -> Array:
    return centred.T @ (chances[:, None] * centred)


def _compact(values: Array, blocks: list[slice]) -> Matrix:
    """Most detectors of a large circuit show 0."""
    from scipy.sparse import csr_array, vstack

    if values.size <= _DENSE_ENTRIES or values.shape[1] == 1:
        return values.astype(float)
    return vstack([csr_array(values[block].astype(float)) for block in blocks], format="csr")
