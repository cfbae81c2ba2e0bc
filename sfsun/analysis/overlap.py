"""Models in which only one overlap x, common to all pairs of photons, varies. A few of them give all the others.

Whatever the loss and the detectors, every probability is a polynomial of degree N in x, once the state's norm is taken
out.
"""

import math
from collections.abc import Callable

import numpy as np

from sfsun.analysis.likelihood import Likelihood
from sfsun.analysis.optimiser import descend
from sfsun.analysis.parameters import VISIBILITY, Numbers, Range, Space, Values
from sfsun.core.arguments import Array, Counts
from sfsun.core.progress import track
from sfsun.light.products import Product

Joint = Callable[[Values], Array]  # from keywords of `Photons` to the probability of each cell in one shot


class OverlapPolynomial:
    """A `Joint` for one overlap, up to a factor. `at_nodes` is [node, cell], from the overlap 0 to 1."""

    def __init__(self, state: Product, joint: Joint) -> None:
        self.nodes = chebyshev_nodes(state.photons)
        nodes = track(self.nodes, "Overlap fit", len(self.nodes))
        self.at_nodes = np.array([joint({"overlap": x}) * _norm(state.occupations, x) for x in nodes])

    def __call__(self, keywords: Values) -> Array:
        overlap = keywords["overlap"] if "overlap" in keywords else np.sqrt(keywords["visibility"])
        return node_shares(self.nodes, overlap) @ self.at_nodes


def chebyshev_nodes(degree: int) -> Array:
    """From 0 to 1. The values there give a polynomial of this degree everywhere, without loss of digits."""
    return (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2


def node_shares(nodes: Array, points: Array) -> Array:
    """[..., node]: what each Chebyshev node's value adds to the polynomial there, by the barycentric formula."""
    gaps = np.subtract.outer(points, nodes)
    on_node = gaps == 0
    terms = np.where(on_node.any(axis=-1, keepdims=True), on_node, 1 / (gaps + on_node))
    terms[..., 1::2] *= -1
    terms[..., :: len(nodes) - 1] /= 2
    return terms / terms.sum(axis=-1, keepdims=True)


def _norm(occupations: Counts, x: float) -> float:
    """⟨ψ|ψ⟩: for each input, the permanent of its photons' Gram matrix."""
    return math.prod(sum(math.perm(n, k) * x**k * (1 - x) ** (n - k) for k in range(n + 1)) for n in occupations)


# The likeliest overlap, common to all pairs of photons.

_CHI2_95 = 3.8414  # the rise in deviance at the ends of a 95% interval
_GRID = np.linspace(0, 1, 201)  # fine enough to find the highest of several peaks
_GRID_ENTRIES = 2**22  # of overlaps times cells, held at a time
_TOLERANCE = 1e-10  # in the deviance; it leaves the overlap within 1e-5 of its standard error


def likeliest_overlap(
    observed: Array, expected_at: Callable[[Array], Array], error: float | None = None
) -> tuple[float, Range]:
    """The overlap, and the interval of a likelihood-ratio test. `expected_at` takes one overlap, or many at once."""
    from scipy.optimize import brentq

    overlap = Numbers("overlap", np.array(0.0), VISIBILITY, is_root=True)
    likelihood = Likelihood(Space([overlap]), observed, lambda values: expected_at(values["overlap"]), error)
    parts = np.array_split(_GRID, min(1 + len(_GRID) * len(observed) // _GRID_ENTRIES, len(_GRID)))
    deviances = np.concatenate([likelihood.deviance(expected_at(part)) for part in parts])
    peak = descend(likelihood.at(overlap.coordinates(_GRID[deviances.argmin()])), tolerance=_TOLERANCE).point
    best, level = float(peak.values["overlap"]), peak.deviance + _CHI2_95

    def crossing(inside: float, outside: float) -> float:
        return float(brentq(lambda x: likelihood.deviance(expected_at(np.array(x))) - level, inside, outside))

    within = [best, *_GRID[deviances <= level]]
    low, high = float(min(within)), float(max(within))
    if low > 0:
        low = crossing(low, _GRID[_GRID.searchsorted(low) - 1])
    if high < 1:
        high = crossing(high, _GRID[_GRID.searchsorted(high, side="right")])
    return best, (low, high)
