"""The likeliest overlap, common to all pairs of photons, and the polynomials through which it is found."""

from collections.abc import Callable

import numpy as np

from sfsun.core.arguments import Array

_HALF_CHI2_95 = 1.9207  # the drop in log-likelihood at the ends of a 95% interval
_GRID = np.linspace(0, 1, 201)  # fine enough to find the highest of several peaks
_PEAK_TOLERANCE = 1e-10  # in the overlap; far below the width of any interval


def chebyshev_nodes(degree: int) -> Array:
    """From 0 to 1. The values there give a polynomial of this degree everywhere, without loss of digits."""
    return (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2


def node_shares(nodes: Array, points: Array) -> Array:
    """[point, node]: what each Chebyshev node's value adds to the polynomial, by the barycentric formula."""
    weights = (-1.0) ** np.arange(len(nodes))
    weights[[0, -1]] /= 2
    gaps = np.subtract.outer(points, nodes)
    on_node = gaps == 0
    terms = np.where(on_node.any(axis=1, keepdims=True), on_node, weights / np.where(on_node, 1, gaps))
    return terms / terms.sum(axis=1, keepdims=True)


def likeliest(log_likelihoods: Callable[[Array], Array]) -> tuple[float, tuple[float, float]]:
    """The overlap, and the interval of a likelihood-ratio test. The function takes many overlaps at once."""
    from scipy.optimize import brentq, minimize_scalar

    def height(overlap: float) -> float:
        return float(log_likelihoods(np.array([overlap]))[0])

    heights = log_likelihoods(_GRID)
    peak, step = _GRID[heights.argmax()], _GRID[1]
    around = max(peak - step, 0), min(peak + step, 1)
    refined = minimize_scalar(lambda x: -height(x), bounds=around, options={"xatol": _PEAK_TOLERANCE}).x
    best = float(max(refined, peak, key=height))  # the search never tries the very ends, 0 and 1
    level = height(best) - _HALF_CHI2_95

    def crossing(inside: float, outside: float) -> float:
        return float(brentq(lambda x: height(x) - level, inside, outside))

    within = [best, *_GRID[heights >= level]]
    low, high = float(min(within)), float(max(within))
    if low > 0:
        low = crossing(low, _GRID[_GRID.searchsorted(low) - 1])
    if high < 1:
        high = crossing(high, _GRID[_GRID.searchsorted(high, side="right")])
    return best, (low, high)
