"""One overlap x between all pairs of photons, as a sum without negative terms.

Each photon is in a common state with chance x, and otherwise in one of its own. So

    s_λ = Σ_k x^k (1 − x)^(N − k) d_λ/(k) / (N − k)!,

where d_λ/(k) counts the ways to grow λ, box by box, from the single row of k boxes.
"""

from typing import TYPE_CHECKING

from sfsun.core.arguments import Counts
from sfsun.core.limits import Cost
from sfsun.irreps.partitions import without_a_box
from sfsun.light.depth import Depth, count_leading, depth_of, leading_partitions
from sfsun.light.overlaps import Overlaps
from sfsun.light.weights.exchangeable import Exchangeable

if TYPE_CHECKING:
    from flint import arb

_DIAGRAMS_PER_SECOND = 3e4  # each takes a loop in Python over its corners
_DIAGRAM_BYTES = 600
_SAMPLES = 32  # sizes whose diagrams an estimate counts


class OneOverlapPhotons(Exchangeable):
    def __init__(self, occupations: Counts, overlaps: Overlaps) -> None:
        super().__init__(occupations)
        self._overlaps = overlaps

    def _schur_cost(self, rows: int, depth: Depth) -> Cost:
        n = self._photons
        stride = 1 + n // _SAMPLES
        diagrams = stride * sum(count_leading(size, rows, depth) for size in range(n, 0, -stride))
        return Cost.of(diagrams, _DIAGRAMS_PER_SECOND, 2 * _DIAGRAM_BYTES * count_leading(n, rows, depth))

    def _schur_functions(self, names: list[Counts]) -> dict[Counts, "arb"]:
        """Of a partition of fewer than N boxes, only the single row is given."""
        from flint import arb

        n, x = self._photons, self._overlaps.precise(0, 1).real
        rows, depth = max(map(len, names)), max(map(depth_of, names))

        def term(k: int, size: int) -> arb:
            return x**k * (1 - x) ** (size - k) / arb.fac_ui(size - k)

        sums: dict[Counts, arb] = {(): term(0, n)}
        for size in range(1, n + 1):
            diagrams = leading_partitions(size, rows, depth)
            sums = {parts: sum(sums[smaller] for _, smaller in without_a_box(parts)) for parts in diagrams}
            sums[size,] += term(size, n)
        return sums | {(size,): sum(term(k, size) for k in range(size + 1)) for size in set(self._occupations)}
