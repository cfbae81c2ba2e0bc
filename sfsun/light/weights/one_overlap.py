"""Sector weights for one overlap x between all pairs, as a sum without negative terms.

Each photon is in a common state with chance x, and otherwise in one of its own. So

    w_λ = d_λ Σ_k x^k (1 − x)^(N − k) d_λ/(k) / (N − k)!,

where d_λ/(k) counts the ways to grow λ, box by box, from the single row of k boxes.
"""

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.irreps.partitions import count_partitions, partitions, tableau_count, without_a_box
from sfsun.light.balls import resolved
from sfsun.light.overlaps import Overlaps
from sfsun.limits import Cost

_DIAGRAMS_PER_SECOND = 3e4  # each takes a loop in Python over its corners
_DIAGRAM_BYTES = 600


def cost(n: int) -> Cost:
    diagrams = sum(count_partitions(size, size) for size in range(n + 1))
    return Cost.of(diagrams, _DIAGRAMS_PER_SECOND, _DIAGRAM_BYTES * count_partitions(n, n))


def sector_weights(overlaps: Overlaps, names: list[Counts]) -> Array:
    from flint import arb

    n = len(overlaps.gram)

    def attempt() -> Array:
        x = overlaps.precise(0, 1).real

        def seed(k: int) -> arb:
            return x**k * (1 - x) ** (n - k) / arb.fac_ui(n - k)

        sums: dict[Counts, arb] = {(): seed(0)}
        for size in range(1, n + 1):
            sums = {parts: sum(sums[smaller] for _, smaller in without_a_box(parts)) for parts in partitions(size)}
            sums[size,] += seed(size)
        return np.array([tableau_count(parts) * sums[parts] for parts in names], object)

    return resolved(attempt, each=True)
