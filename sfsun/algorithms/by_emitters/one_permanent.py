"""An emitter that stays dark takes its row and column out of the permanent. So

    G(x) = perm( diag(p₁ + p₂ h) · (S ∘ H(x)) + diag(p₀) ).

Mixed states are a sum of such permanents, one for each choice of the photons' eigenvectors.
"""

import math

import numpy as np

from sfsun.algorithms import by_subsets
from sfsun.algorithms.by_emitters import factors
from sfsun.algorithms.by_emitters.factors import Window
from sfsun.core.arguments import Array
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.light.emitters import Emitters


def applies(state: Emitters, counting: CountingMatrix) -> bool:
    return state.second_is_alone or not state.has_second_photons


def cost(state: Emitters, counting: CountingMatrix) -> Cost:
    n, steps, held = state.photons, 0, 0
    for i, windows in enumerate(factors.emitter_windows(state, counting)):
        sizes, targets = [stop - start for start, stop in windows], math.comb(n, i + 1)
        steps += 3 * factors.CALL_STEPS + targets * sizes[0] * by_subsets.row_steps(counting.width, n)
        steps += targets * sum(sizes[1:-1]) * (counting.width + 1)
        held = max(held, 3 * math.comb(n, i) * sizes[0] + targets * sum(sizes[1:]))
    choices, _ = state.nominal.bracket_shape()
    expansion = Cost.of(choices * steps, by_subsets.STEPS_PER_SECOND, 16 * held + 32 * 2**n)
    return counting.lattice.cost + expansion.holding(counting.table_bytes)


def probabilities(state: Emitters, counting: CountingMatrix) -> Array:
    chances, windows = factors.gained_chances(state, counting), factors.emitter_windows(state, counting)
    total = sum(_permanent(gram, chances, counting, windows) for gram in factors.grams(state))
    return counting.placed(np.real(total), int(state.most.sum()), optional=True)


def _permanent(gram: Array, chances: Array, counting: CountingMatrix, windows: list[list[Window]]) -> Array:
    n, lattice = len(gram), counting.lattice
    columns = (1,) * n
    polynomials = np.ones((1, 1), np.complex128)
    for i in track(range(n), "Emitters", n):
        none, one, two = chances[i]
        before, after = windows[i][0], windows[i][-1]
        line = counting.forms[:, i] * gram[i]
        if two:
            fired = by_subsets.add_row(polynomials, line, columns, i, lattice, before, windows[i][1])
            larger = factors.times_lone_photon(fired, one, two, i, counting, windows[i][1:])
            del fired
        elif one:
            larger = by_subsets.add_row(polynomials, one * line, columns, i, lattice, before, after)
        else:
            larger = np.zeros((math.comb(n, i + 1), after[1] - after[0]), np.complex128)
        factors.add_column(larger, none * gram[i, i], polynomials, columns, size=i, column=i, windows=windows[i])
        polynomials = larger
    return polynomials[0]
