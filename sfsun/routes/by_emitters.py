"""Real emitters, one in each input, without a sum over the ways in which they can fire.

A second photon that is orthogonal to all others walks alone, and so only brings the factor h_i = H(x)[i, i]. An
emitter that stays dark takes its row and column out of the permanent. So

    G(x) = perm( diag(p₁ + p₂ h) · (S ∘ H(x)) + diag(p₀) ).

Mixed states are a sum of such permanents, one for each choice of the photons' eigenvectors.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from sfsun.arguments import Array
from sfsun.compiled.jit import kernel
from sfsun.compiled.threads import split
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.light.emitters import Emitters
from sfsun.light.pure_product import PureProduct
from sfsun.limits import Cost
from sfsun.progress import track
from sfsun.routes import by_subsets

Window = tuple[int, int]

_ROW_STEPS = 60_000  # what the Python around one emitter costs


def applies(state: Emitters, counting: CountingMatrix) -> bool:
    return max(state.nominal.occupations) == 1 and (state.second_is_alone or not state.has_second_photons)


def cost(state: Emitters, counting: CountingMatrix) -> Cost:
    n, steps, held = state.photons, 0, 0
    for i, windows in enumerate(_windows(state, counting)):
        sizes, targets = [stop - start for start, stop in windows], math.comb(n, i + 1)
        steps += _ROW_STEPS + targets * sizes[0] * by_subsets.row_steps(counting.width, n)
        steps += targets * sum(sizes[1:-1]) * (counting.width + 1)
        held = max(held, 3 * math.comb(n, i) * sizes[0] + targets * sum(sizes[1:]))
    choices, _ = state.nominal.bracket_shape()
    expansion = Cost.of(choices * steps, by_subsets.STEPS_PER_SECOND, 16 * held + 32 * 2**n)
    return counting.lattice.cost + expansion.holding(counting.table_bytes)


def probabilities(state: Emitters, counting: CountingMatrix) -> Array:
    # Every term of a row must carry the gain once, as one factor of H(x) does.
    chances = state.chances * counting.gain ** np.array([1, 0, -1])
    if not counting.width:  # no photon has anywhere to go
        return np.full(counting.size, chances[:, 0].prod())
    choices, _ = state.nominal.bracket_shape()
    windows = _windows(state, counting)
    total = sum(_permanent(gram, chances, counting, windows) for gram in track(_grams(state), "Mixture", choices))
    return counting.placed(np.real(total), int(state.most.sum()), optional=True)


def _windows(state: Emitters, counting: CountingMatrix) -> list[list[Window]]:
    """For each emitter, the window before it, and that after each photon that it can give."""
    windows = counting.windows(int(state.most.sum()), optional=True)
    edges = np.cumsum([0, *state.most]).tolist()
    return [windows[before : after + 1] for before, after in itertools.pairwise(edges)]


def _grams(state: Emitters) -> Iterator[Array]:
    """Of the pure states of the mixture, each with its photons' weights on the diagonal."""
    if isinstance(state.nominal, PureProduct):
        yield state.nominal.gram
        return
    for vectors in itertools.product(*state.nominal.ensembles):
        yield np.conj(vectors) @ np.transpose(vectors)


def _permanent(gram: Array, chances: Array, counting: CountingMatrix, windows: list[list[Window]]) -> Array:
    n, lattice, forms = len(gram), counting.lattice, counting.forms
    by_size, places, _ = by_subsets.subsets((1,) * n)
    polynomials = np.ones((1, 1), np.complex128)  # [subset of columns, monomial]
    for i in track(range(n), "Emitters", n):
        none, one, two = chances[i]
        before, after = windows[i][0], windows[i][-1]
        line = forms[:, i] * gram[i]
        if two:
            fired = by_subsets.add_row(polynomials, line, (1,) * n, i, lattice, before, windows[i][1])
            larger = _times_second_photon(fired, one, two * forms[:, i, i].real, counting, windows[i][1], after)
            del fired
        elif one:
            larger = by_subsets.add_row(polynomials, one * line, (1,) * n, i, lattice, before, after)
        else:
            larger = np.zeros((len(by_size[i + 1]), after[1] - after[0]), np.complex128)

        # Plus p₀ on the diagonal, for the subsets that had not used column i.
        without_i = by_size[i][by_size[i] & (1 << i) == 0]
        shared = polynomials[places[without_i], after[0] - before[0] :]
        larger[places[without_i | (1 << i)], : shared.shape[1]] += none * gram[i, i] * shared
        polynomials = larger
    return polynomials[0]


def _times_second_photon(
    polynomials: Array, one: float, two_h: Array, counting: CountingMatrix, window: Window, next_window: Window
) -> Array:
    """Times p₁ + p₂ h. The last column of `up` leaves a monomial as it is: no second photon, or a lost one."""
    factor = np.zeros(len(counting.variables) + 1)
    factor[: len(two_h)] = two_h
    factor[-1] += one
    up, (low, high) = counting.lattice.tables().up[window[0] :], next_window
    product = np.zeros((len(polynomials), high - low), np.complex128)
    seconds = polynomials.size * len(factor) / by_subsets.STEPS_PER_SECOND
    split(_multiply, len(polynomials), seconds, factor, up, low, polynomials, product)
    return product


@kernel
def _multiply(start: int, stop: int, factor: Array, up: Array, low: int, polynomials: Array, out: Array) -> None:
    """out += (Σ_k factor[k] x_k) · polynomials."""
    for subset in range(start, stop):
        source, target = polynomials[subset], out[subset]
        for t in range(len(source)):
            value, same = source[t], 0.0
            for k in range(len(factor)):
                if up[t, k] == up[t, -1]:  # x² = x; summed apart, since adding to one place in a row would stall
                    same += factor[k]
                elif up[t, k] >= low:
                    target[np.uint64(up[t, k] - low)] += complex(factor[k] * value.real, factor[k] * value.imag)
            if up[t, -1] >= low:
                target[np.uint64(up[t, -1] - low)] += same * value
