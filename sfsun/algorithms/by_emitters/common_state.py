"""Second photons in the state that all emitters share, which a first photon is in with the chance v, the overlap.

Emitter i puts c photons into that state, with the weights

    w₀ = p₀ + p₁ (1 − v) h,    w₁ = p₁ v + p₂ (1 − v) h,    w₂ = p₂ v.

Identical photons give the coefficient of Π y_i^c in Π L_i^c, where L_i = Σ_j H(x)[i, j] y_j. So all cases together are

    G(x) = the coefficient of Π y_i² in Π (w₀ y_i² + w₁ y_i L_i + w₂ L_i²).

An emitter that never gives two photons has the factor w₀ y_i + w₁ L_i, and y_i in place of y_i².
"""

import math

import numpy as np

from sfsun.algorithms import by_subsets
from sfsun.algorithms.by_emitters import factors
from sfsun.algorithms.by_emitters.factors import Window
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.light.emitters import Emitters

_ARRAYS_HELD = 6  # of about the size of the largest, while one emitter is added
_PRODUCTS = 8  # for one emitter


def applies(state: Emitters, counting: CountingMatrix) -> bool:
    return state.has_second_photons and not state.second_is_alone


def cost(state: Emitters, counting: CountingMatrix) -> Cost:
    sets = by_subsets.subset_counts(tuple(state.most.tolist()))
    sizes = [stop - start for start, stop in counting.windows(len(sets) - 1, optional=True)]
    products = sum(count * size for count, size in zip(sets[1:], sizes))
    steps = products * (by_subsets.row_steps(counting.width, state.photons) + counting.width)
    steps += sum(sets) * state.photons * counting.width + _PRODUCTS * factors.CALL_STEPS * state.photons
    held = _ARRAYS_HELD * max(count * size for count, size in zip(sets, sizes))
    expansion = Cost.of(steps, by_subsets.STEPS_PER_SECOND, 16 * held + 32 * sum(sets))
    return counting.lattice.cost + expansion.holding(counting.table_bytes)


def probabilities(state: Emitters, counting: CountingMatrix) -> Array:
    counts = tuple(state.most.tolist())
    chances, windows = factors.gained_chances(state, counting), factors.emitter_windows(state, counting)
    polynomials = np.ones((1, 1), np.complex128)
    for i in track(range(len(counts)), "Emitters", len(counts)):
        polynomials = _with_emitter(polynomials, i, chances[i], state.common_overlap, counts, counting, windows[i])
    # The polynomials are amplitudes of the normalised y^c / √c!.
    values = polynomials[0].real / math.sqrt(2) ** counts.count(2)
    return counting.placed(values, sum(counts), optional=True)


def _with_emitter(
    polynomials: Array,
    i: int,
    chances: Array,
    overlap: float,
    counts: Counts,
    counting: CountingMatrix,
    windows: list[Window],
) -> Array:
    none, one, two = chances
    size, line, lattice = sum(counts[:i]), counting.forms[:, i], counting.lattice
    if not counts[i]:
        return none * polynomials

    shape = len(by_subsets.subsets(counts)[0][size + 1]), polynomials.shape[1]
    times_y = np.zeros(shape, np.complex128)
    factors.add_column(times_y, 1.0, polynomials, counts, size, i, windows[:1])

    def weighted_y(absent: float, present: float) -> Array:
        return factors.times_lone_photon(times_y, absent, present * (1 - overlap), i, counting, windows[:2])

    if counts[i] == 1:  # w₁ L + w₀ y
        result = by_subsets.add_row(polynomials, one * overlap * line, counts, size, lattice, *windows)
        result += weighted_y(none, one)
        return result

    # L (w₂ L + w₁ y) + y (w₀ y)
    inner = by_subsets.add_row(polynomials, two * overlap * line, counts, size, lattice, *windows[:2])
    inner += weighted_y(one * overlap, two)
    result = by_subsets.add_row(inner, line, counts, size + 1, lattice, *windows[1:])
    del inner
    factors.add_column(result, 1.0, weighted_y(none, one), counts, size + 1, i, windows[1:])
    return result
