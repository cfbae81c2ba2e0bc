"""Goodness of fit for counts: a p-value whose false-alarm rate is right for any number of events and of outcomes.

Several statistics each get a rough p-value from χ², and the least of those is ranked among the same number for
resamples of the data under the model. The roughness decides only which errors are seen first. Below the reach of the
resamples, the statistics' bounds take over. A test on single cells catches what sums would hide.
"""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from sfsun.core.arguments import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Statistics of events that fall into cells: each is a squared distance between some sums and their expectations.
#
# Each also has a bound on its own tail, which holds for any number of events. By Hoeffding's theorem on convex
# functions of sums, the bounds hold too where events are drawn from a finite stock and not put back.

Matrix: TypeAlias = "Array | csr_array"

FEWEST_EVENTS = 16  # fewer can refute a model, but say next to nothing for it
_DENSE_ENTRIES = 20_000  # up to here a product with a dense matrix is quicker than setting up a sparse one
_BLOCK_ROWS = 2**14  # of a table that is turned into floats at a time
_SUM_ROUNDING = 1e-9  # relative; a pool that expects exactly enough is not lost to rounding
_LOG_ROUNDING = 1e-10  # for each event: a few last digits of log Γ, whose argument may be a thousand times the events
_CONSTANT = 1e-9  # a quantity that varies less than this does so by rounding alone
# The alternatives in a Bayes factor have probabilities that scatter 0.03 to 30 times as far as the counts' own noise
# does.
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

    def __init__(self, pools: Array, probabilities: Array, events: int) -> None:
        cells, size = len(pools), int(pools.max()) + 1
        if cells * size <= _DENSE_ENTRIES:
            self.features = np.eye(size)[pools]
        else:
            self.features = sparse_rows(pools[:, None], size)
        self.expected = events * np.bincount(pools, probabilities)
        self.freedom = size - 1

    def standardised(self, residuals: Array) -> Array:
        return residuals / np.sqrt(self.expected)

    def log_tail(self, sums: Array) -> float:
        """A Bayes factor against the model has the mean 1, so it passes 1/α with a probability of α at most."""
        from scipy.special import betaln, gammaln

        def log_rising(base: Array, steps: Array) -> Array:
            """The logarithm of base (base + 1) … (base + steps − 1) / base^steps."""
            return gammaln(steps) - betaln(base, steps) - steps * np.log(base)

        seen, events = sums > 0, sums.sum()
        dirichlet = np.outer(_CONCENTRATIONS, self.expected[seen])
        log_factors = log_rising(dirichlet, sums[seen]).sum(axis=1) - log_rising(_CONCENTRATIONS * events, events)
        return math.log(len(log_factors)) - float(np.logaddexp.reduce(log_factors)) + _LOG_ROUNDING * events


class Means(Statistic):
    """The Mahalanobis distance of the sums of `values[cell, quantity]` over the events."""

    def __init__(self, values: Array, probabilities: Array, events: int) -> None:
        values = values.reshape(len(probabilities), -1)
        blocks = [slice(start, start + _BLOCK_ROWS) for start in range(0, len(values), _BLOCK_ROWS)]
        mean = sum(probabilities[block] @ values[block] for block in blocks)
        covariance = events * sum(_scatter(values[block] - mean, probabilities[block]) for block in blocks)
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


def _scatter(centred: Array, probabilities: Array) -> Array:
    return centred.T @ (probabilities[:, None] * centred)


def _compact(values: Array, blocks: list[slice]) -> Matrix:
    """Most detectors of a large circuit show 0."""
    from scipy.sparse import csr_array, vstack

    if values.size <= _DENSE_ENTRIES or values.shape[1] == 1:
        return values.astype(float)
    return vstack([csr_array(values[block].astype(float)) for block in blocks], format="csr")


# From several statistics to one p-value.

TINY = 1e-300  # keeps a quotient or a logarithm finite, and changes no other number
LEAST_EXPECTED = 8.0  # events in a pool, for Pearson's statistic to be about χ²

_COARSE_POOLS = 6  # few enough to see a slight, broad error
_SPIKE_SHARE = 0.1  # of the significance level, for the test on single cells
_ROUNDED_ZERO = 1e-15  # a probability up to here may be exactly 0
_CERTAIN = 1e-8  # a bound below this needs no resamples; at most so much is added to a false-alarm rate
_ENOUGH_WORSE = 20  # resamples that fit worse than the data; they give the p-value to a quarter of itself
_MOST_RESAMPLES, _FEWEST_RESAMPLES = 1999, 299  # the fewest still reach a significance of 0.01 with room to spare
_MOST_DRAWS = 2e7  # of an event or a cell's count, for all resamples together: about two seconds
_FIRST_BATCH, _BATCH_DRAWS = 64, 1e6
_TIE = 1e-7  # relative; statistics that agree this far are equal
_NO_INFORMATION = 1e-10  # of a combination of fitted parameters, relative to each of them alone
_NO_FREEDOM = 1e-3  # a statistic with fewer degrees of freedom is constant

RESOLVED = 1 / (_FEWEST_RESAMPLES + 1) / (1 - _SPIKE_SHARE)  # the resamples always reach down to this p-value


def normalised(probabilities: Array) -> Array:
    """Along the last axis."""
    probabilities = np.maximum(probabilities, 0)
    return probabilities / np.maximum(probabilities.sum(axis=-1, keepdims=True), TINY)


def seed_of(*arrays: Array) -> int:
    """One set of data always gets one verdict, and no two sets share their random numbers."""
    digest = hashlib.blake2b(digest_size=8)
    for array in arrays:
        digest.update(np.ascontiguousarray(array, np.int64).data)
    return int.from_bytes(digest.digest(), "little")


def p_value(
    counts: Array, probabilities: Array, *, jacobian: Array | None = None, scores: Sequence[Array] = ()
) -> float:
    """The probability that as many events from the model fit it as badly as `counts` do.

    Args:
        counts: The events in each cell, of shape (cells,).
        probabilities: The model's, in any normalisation.
        jacobian: If the model was fitted to these counts: the derivatives of `probabilities` by its parameters, of
            shape
            (parameters, cells). Every resample is then refitted, to first order. They need not be independent.
        scores: Bounded quantities of shape (cells,) or (cells, quantities), whose means are to be compared too.
    """
    cells = Cells(counts, normalised(probabilities))
    statistics = [*cells.by_probability(), *map(cells.means, scores)]
    return cells.p_value(statistics, None if jacobian is None else np.asarray(jacobian) / probabilities.sum())


@dataclass(frozen=True)
class Cells:
    """Counts, and a model that is given by its `probabilities` or, with `stock`, by samples."""

    counts: Array
    probabilities: Array
    stock: Array | None = None  # data and samples together; `counts` are then as if drawn from these

    @classmethod
    def of_two_samples(cls, first: Array, second: Array) -> "Cells":
        """If both come from one distribution, every way to deal the events out between them is as likely."""
        stock = first + second
        return cls(min(first, second, key=np.sum), normalised(stock), stock)

    @cached_property
    def events(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def variance_share(self) -> float:
        """Sums vary less where events are not put back."""
        return 1.0 if self.stock is None else float(1 - self.events / self.stock.sum())

    def by_probability(self) -> list[Statistic]:
        """Pearson's statistic on pools that are as small as it allows, and on a few large ones."""
        if self.events < 2 * LEAST_EXPECTED:
            return [self.pearson(self.probabilities, least=self.events / 2)]
        return [self.pearson(self.probabilities), self.coarsely(self.probabilities)]

    def coarsely(self, keys: Array) -> Statistic:
        return self.pearson(keys, max(LEAST_EXPECTED, self.events / _COARSE_POOLS))

    def pearson(self, keys: Array, least: float = LEAST_EXPECTED) -> Statistic:
        """Cells are pooled in the order of their `keys`."""
        return Pearson(pooled(keys, self.events * self.probabilities, least), self.probabilities, self.events)

    def by_kind(self, kinds: Array) -> Statistic:
        """Cells of one kind, a small whole number, stay together. Rare kinds are pooled."""
        expected = self.events * np.bincount(kinds, self.probabilities)
        return Pearson(pooled(expected, expected, LEAST_EXPECTED)[kinds], self.probabilities, self.events)

    def means(self, values: Array) -> Statistic:
        return Means(values, self.probabilities, self.events)

    def distance(self, statistic: Statistic) -> float:
        """The statistic's value, which is about χ²."""
        residuals = self.counts @ statistic.features - statistic.expected
        return float((statistic.standardised(residuals) ** 2).sum() / self.variance_share)

    def p_value(self, statistics: Sequence[Statistic], jacobian: Array | None = None) -> float:
        """The p-value of these statistics and of the test on single cells, joined by Bonferroni's rule."""
        spike = self._spike() / _SPIKE_SHARE
        if spike < _CERTAIN:
            return spike
        return min(self.p_value_of(statistics, jacobian) / (1 - _SPIKE_SHARE), spike, 1.0)

    def p_value_of(self, statistics: Sequence[Statistic], jacobian: Array | None = None) -> float:
        """Besag and Clifford's sequential p-value, or the bound if no resample fits as badly as the data."""
        statistics = [each for each in statistics if each.freedom > _NO_FREEDOM]
        bound = self._bound(statistics)
        if bound < _CERTAIN or not statistics:
            return bound

        fit = _RoughFit(self, statistics, jacobian)
        level = fit.of(self.counts[None].astype(float))[0] * (1 + _TIE)
        random = np.random.default_rng(seed_of(self.counts))
        draws = self.events if self.stock is not None else min(self.events, len(self.counts))
        most = int(np.clip(_MOST_DRAWS / draws, _FEWEST_RESAMPLES, _MOST_RESAMPLES))
        is_worse = np.zeros(0, bool)
        while (done := len(is_worse)) < most:
            batch = min(max(_FIRST_BATCH, 2 * done), math.ceil(_BATCH_DRAWS / draws), most - done)
            is_worse = np.append(is_worse, fit.of(self._resamples(batch, random)) <= level)
            if is_worse.sum() >= _ENOUGH_WORSE:
                return _ENOUGH_WORSE / (int(np.flatnonzero(is_worse)[_ENOUGH_WORSE - 1]) + 1)
        ranked = (int(is_worse.sum()) + 1) / (most + 1)
        return ranked if is_worse.any() else min(ranked, bound)

    def refute(self, statistics: Sequence[Statistic], significance: float) -> bool:
        """Quicker than the p-value: resamples are drawn only where the bound leaves it open, and they could tell."""
        if self._bound(statistics) < significance:
            return True
        return significance > 1 / (_MOST_RESAMPLES + 1) and self.p_value_of(statistics) < significance

    def _bound(self, statistics: Sequence[Statistic]) -> float:
        log_tail = min((each.log_tail(self.counts @ each.features) for each in statistics), default=0)
        return min(max(len(statistics), 1) * math.exp(min(log_tail, 0)), 1.0)

    def _resamples(self, count: int, random: np.random.Generator) -> Matrix:
        """[resample, cell]"""
        cells = len(self.counts)
        if self.stock is not None:
            dealt = [random.choice(self._stock_cells, self.events, replace=False, shuffle=False) for _ in range(count)]
            return sparse_rows(np.array(dealt), cells)
        if cells <= self.events:
            return self._multinomial(count, random)
        return sparse_rows(random.choice(cells, (count, self.events), p=self.probabilities), cells)

    def _multinomial(self, count: int, random: np.random.Generator) -> Array:
        """NumPy gives the last cell what rounding leaves over, so the cells are drawn with the likeliest last."""
        order = np.argsort(self.probabilities, kind="stable")
        resamples = np.empty((count, len(order)))
        resamples[:, order] = random.multinomial(self.events, self.probabilities[order], count)
        return resamples

    @cached_property
    def _stock_cells(self) -> Array:
        assert self.stock is not None
        return np.repeat(np.arange(len(self.stock)), self.stock.astype(np.int64))

    def _spike(self) -> float:
        """The least probability of a cell being as full as it is, times the number of cells that could have been."""
        from scipy.special import betainc, rel_entr

        if self.stock is None:
            seen = self.counts > 0
            counts, probabilities = self.counts[seen], self.probabilities[seen].clip(_ROUNDED_ZERO, 1)
            tails = betainc(counts, self.events - counts + 1, probabilities)
            return float(tails.min() * max(np.count_nonzero(self.probabilities > _ROUNDED_ZERO), 1))
        # Chernoff's bound on how unevenly the copies of a repeated outcome are dealt out.
        repeated, fair = self.stock > 1, self.events / self.stock.sum()
        copies = self.stock[repeated]
        shares = self.counts[repeated] / copies
        exponents = copies * (rel_entr(shares, fair) + rel_entr(1 - shares, 1 - fair))
        return 2 * max(len(copies), 1) * math.exp(-exponents.max(initial=0))


class _RoughFit:
    """The least of the statistics' p-values by χ², after one step of Fisher's scoring in any fitted parameters."""

    def __init__(self, cells: Cells, statistics: Sequence[Statistic], jacobian: Array | None) -> None:
        self._statistics = statistics
        self._variance = cells.variance_share
        self._steps, moves = _fitted_directions(cells, jacobian)
        self._shifts = [moves @ each.features for each in statistics]
        self._freedoms = [
            each.freedom - (each.standardised(shift) ** 2).sum() for each, shift in zip(statistics, self._shifts)
        ]

    def of(self, counts: Matrix) -> Array:
        """For each row of counts."""
        from scipy.special import chdtrc

        steps, least = counts @ self._steps, np.ones(counts.shape[0])
        for statistic, shift, freedom in zip(self._statistics, self._shifts, self._freedoms):
            if freedom > _NO_FREEDOM:
                residuals = dense(counts @ statistic.features) - statistic.expected - steps @ shift
                distances = (statistic.standardised(residuals) ** 2).sum(axis=1) / self._variance
                least = np.minimum(least, chdtrc(max(freedom, 1), distances * max(1 / freedom, 1)))
        return least


def _fitted_directions(cells: Cells, jacobian: Array | None) -> tuple[Array, Array]:
    """For independent combinations of the parameters, in standard errors: [cell, direction], how far one event moves
    the estimate; and [direction, cell], how the expected counts then change."""
    probabilities, size = cells.probabilities, len(cells.probabilities)
    if jacobian is None or not len(jacobian):
        return np.zeros((size, 0)), np.zeros((0, size))
    roots = np.sqrt(probabilities)
    scaled = np.where(probabilities > _ROUNDED_ZERO, jacobian / (roots + TINY), 0)
    scaled /= np.linalg.norm(scaled, axis=1, keepdims=True) + TINY
    scaled -= np.outer(scaled @ roots, roots)  # a change of the normalisation is no change
    _, sizes, directions = np.linalg.svd(scaled, full_matrices=False)
    directions = np.where(probabilities > _ROUNDED_ZERO, directions[sizes**2 > _NO_INFORMATION], 0)
    root_events = math.sqrt(cells.events)
    return (directions / (roots + TINY)).T / root_events, directions * roots * root_events
