"""The sum over the set A of emitters that fire:

    G(x) = Σ_A  Π_{i∉A} p₀  Π_{i∈A} (p₁ + p₂ h_i)  perm( (S ∘ H(x))[A, A] ).

The sets are the leaves of a tree, in which one emitter after the other fires or stays dark. The permanents grow on the
way down, and the second photons join on the way back. That makes more polynomials than `one_permanent` does, but the
many are of half the degree, which pays where there are many detectors.
"""

import math
from dataclasses import dataclass

import numpy as np

from sfsun.algorithms import by_subsets
from sfsun.algorithms.by_emitters import factors
from sfsun.algorithms.by_emitters.factors import Window
from sfsun.core.arguments import Array
from sfsun.core.limits import Cost
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.light.emitters import Emitters

_MOST_EMITTERS = 16  # beyond, the Python around the 2^N leaves takes longer than the other method saves


def applies(state: Emitters, counting: CountingMatrix) -> bool:
    # Each level of the tree takes two photons' room in the lattice.
    return state.second_is_alone and bool(state.chances[:, 2].all()) and state.photons <= _MOST_EMITTERS


def cost(state: Emitters, counting: CountingMatrix) -> Cost:
    n, steps, held = state.photons, 0, 0
    sizes = [stop for _, stop in _windows(counting, 2 * n)]
    for i in range(n):
        for fired in range(i + 1):
            columns = n - i + fired
            down = math.comb(columns, fired + 1) * sizes[fired] * by_subsets.row_steps(counting.width, columns)
            back = sizes[fired + 2 * (n - i) - 1] * (counting.width + 1)
            steps += math.comb(i, fired) * (down + back + 3 * factors.CALL_STEPS)
        held += 16 * math.comb(n, i + 1) * sizes[i + 1] + 8 * sizes[-1]
    choices, _ = state.nominal.bracket_shape()
    tree = Cost.of(choices * steps, by_subsets.STEPS_PER_SECOND, held + 64 * 2**n)
    return counting.lattice.cost + tree.holding(counting.table_bytes)


def probabilities(state: Emitters, counting: CountingMatrix) -> Array:
    photons = 2 * state.photons
    chances, windows = factors.gained_chances(state, counting), _windows(counting, photons)
    trees = (_Tree(gram, chances, counting, windows) for gram in factors.grams(state))
    total = np.asarray(sum(tree.below(0, [], np.ones((1, 1), np.complex128)) for tree in trees))
    start, stop = counting.windows(photons, optional=True)[-1]
    return counting.placed(total[0, start:stop], photons, optional=True)


def _windows(counting: CountingMatrix, photons: int) -> list[Window]:
    """All monomials up to each degree."""
    return [(0, stop) for _, stop in counting.windows(photons, optional=True)]


@dataclass(frozen=True)
class _Tree:
    gram: Array
    chances: Array
    counting: CountingMatrix
    windows: list[Window]

    def below(self, i: int, fired: list[int], polynomials: Array) -> Array:
        """The sum over the emitters from i on, as one row of coefficients.

        The rows `fired` have given the `polynomials`. Their columns are those of the emitters that are not dark.
        """
        n, counting, windows, rows = len(self.gram), self.counting, self.windows, len(fired)
        if i == n:
            return np.ascontiguousarray(polynomials.real)
        none, one, two = self.chances[i]
        columns = [*fired, *range(i, n)]
        counts = (1,) * len(columns)

        line = counting.forms[:, i, columns] * self.gram[i, columns]
        larger = by_subsets.add_row(polynomials, line, counts, rows, counting.lattice, windows[rows], windows[rows + 1])
        if_fired = self.below(i + 1, [*fired, i], larger)
        del larger
        degree = rows + 2 * (n - i)
        total = factors.times_lone_photon(if_fired, one, two, i, counting, windows[degree - 1 : degree + 1])

        if none:
            subsets = by_subsets.subsets(counts)[0][rows]
            without_i = subsets & (1 << columns.index(i)) == 0
            if_dark = self.below(i + 1, fired, polynomials[without_i])
            total[:, : if_dark.shape[1]] += none * self.gram[i, i].real * if_dark
        return total
