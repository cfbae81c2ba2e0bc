"""All photons in one mixed state ρ. Then s_λ is the Schur function of ρ's eigenvalues: its character.

That is Jacobi and Trudi's determinant det h(λ_i − i + j), where Newton's identities give h from the traces of ρ^k.
"""

import math
from typing import TYPE_CHECKING

from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.light.depth import Depth, count_leading
from sfsun.light.overlaps import inner_product
from sfsun.light.weights.exchangeable import Exchangeable
from sfsun.light.weights.schur_sums import power_sums

if TYPE_CHECKING:
    from flint import arb

_CALLS_PER_SECOND = 5e5  # operations on one ball from Python, with the repeats at higher precision
_MATRIX_STEPS_PER_SECOND = 5e6  # products of balls within FLINT


class EqualStates(Exchangeable):
    """ρ is the sum of the projectors on the rows of `ensemble`."""

    def __init__(self, occupations: Counts, ensemble: Array) -> None:
        super().__init__(occupations)
        self._ensemble = ensemble

    def _schur_cost(self, rows: int, depth: Depth) -> Cost:
        n, rank = self._photons, len(self._ensemble)
        height = min(rows, 2 * math.isqrt(n), n if depth is None else depth + 1)  # of a typical diagram
        calls = n * n + rank**3 + count_leading(n, rows, depth) * (10 + height**2)
        traces = Cost.of(rank**3 * min(rank // 3 + 1, n), _MATRIX_STEPS_PER_SECOND, 0)
        return Cost.of(calls, _CALLS_PER_SECOND, 0) + traces

    def _schur_functions(self, names: list[Counts]) -> dict[Counts, "arb"]:
        from flint import acb_mat, arb, arb_mat

        # The vectors' own Gram matrix has the eigenvalues of ρ.
        p = power_sums(acb_mat([[inner_product(a, b) for b in self._ensemble] for a in self._ensemble]), self._photons)
        h = [arb(1)]
        for n in range(1, self._photons + 1):
            h.append(sum(p[k] * h[n - k] for k in range(1, n + 1)) / n)

        def determinant(parts: Counts) -> arb:
            degrees = [range(part - i, part - i + len(parts)) for i, part in enumerate(parts)]
            return arb_mat([[h[degree] if degree >= 0 else 0 for degree in row] for row in degrees]).det()

        return {parts: determinant(parts) for parts in set(names)}
