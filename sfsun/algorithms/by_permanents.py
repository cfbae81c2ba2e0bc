"""One outcome, from ordinary permanents.

For identical photons it is |perm|². Otherwise the coefficient of perm(S ∘ H(x)) is its average over roots of unity,
which with one photon per detector is Glynn's formula on both permutations: O(N 4^N).
"""

import math
from collections.abc import Sequence

import numpy as np

from sfsun.algorithms import by_subsets
from sfsun.algorithms.algorithm import Algorithm
from sfsun.core import permanents
from sfsun.core.arguments import Array
from sfsun.core.kernels import kernel, split
from sfsun.core.lanes import STRIDE, scratch
from sfsun.core.limits import Cost
from sfsun.core.permanents import glynn, gray_steps
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.irreps.partitions import factorials
from sfsun.light.products import PureProduct

# Glynn's sum cancels where many rows are equal, so then another algorithm is preferred even if it is this much slower.
_FEW_REPEATS = 3
_RELUCTANCE = 0.1  # seconds
_BALANCING_ROUNDS = 3  # of Sinkhorn's scaling; only the rough sizes matter


def applies(state: PureProduct, counting: CountingMatrix) -> bool:
    return counting.space.is_single and not any(counting.space.lattice.clicks)


def cost(state: PureProduct, counting: CountingMatrix) -> Cost:
    counts = _counts(state, counting)
    points = 1 if _is_amplitude(state, counting) else _points(sorted(filter(None, counts)))
    total = permanents.cost(state.photons, points).holding(8 * points)
    if max(*counts, *state.occupations) > _FEW_REPEATS:
        total += Cost(_RELUCTANCE, 0)
    return total


def probabilities(state: PureProduct, counting: CountingMatrix) -> Array:
    counts = _counts(state, counting)
    if sum(counts) != state.photons:
        return np.zeros(1)
    if _is_amplitude(state, counting):
        rows = np.repeat(counting.detected, counts, axis=0)
        matrix, exponent = permanents.balanced(rows[:, state.inputs])
        amplitude = math.ldexp(abs(permanents.permanent(matrix)), exponent)
        return np.array([amplitude**2 / factorials([*counts, *state.occupations])])
    order = [k for k in np.argsort(counts, kind="stable") if counts[k]]  # a term that no photon takes drops out
    forms = counting.forms[order][:, state.inputs[:, None], state.inputs] * state.gram
    coefficient = _coefficient(forms, np.array(counts, np.int64)[order])
    return np.array([coefficient / factorials(state.groups.counts) / by_subsets.norm(state.groups)])


def _counts(state: PureProduct, counting: CountingMatrix) -> list[int]:
    """The photons that each term of H(x) takes."""
    if counting.loss is None:
        return counting.space.fixed
    return [*counting.space.fixed, state.photons - counting.space.required]


def _is_amplitude(state: PureProduct, counting: CountingMatrix) -> bool:
    return state.is_identical and counting.space.sees_fock_states


def _points(powers: Sequence[int]) -> int:
    """A variable of power p runs over p + 1 roots. The first needs none: the total degree settles its power."""
    return math.prod(power + 1 for power in powers[1:])


def _coefficient(forms: Array, powers: Array) -> float:
    """The coefficient of Π x_k^powers[k] in perm(Σ x_k forms[k]), for positive forms and rising powers."""
    probabilities = np.einsum("kii->ki", forms).real.clip(min=0)  # rounding can make a lossless input's loss negative
    if not (probabilities.sum(axis=0).all() and probabilities.sum(axis=1).all()):
        return 0.0
    # Scaling each variable so that its term is as large as its power, and each photon's row and column to like size,
    # keeps the permanents near the size of the answer. They come back as one power of 2.
    variable_scales = np.ones(len(powers))
    for _ in range(_BALANCING_ROUNDS):
        photon_scales = 1 / (variable_scales @ probabilities)
        variable_scales = powers / (probabilities @ photon_scales)
    photon_bits = np.round(np.log2(photon_scales) / 2)
    variable_bits = np.log2(powers / (probabilities @ np.exp2(2 * photon_bits)))
    variable_bits = np.round(variable_bits * powers) / powers  # whole bits in the product, which is all that returns
    scales = np.exp2(variable_bits[:, None, None] + photon_bits[:, None] + photon_bits)
    terms = np.empty(_points(powers.tolist()))
    seconds = permanents.cost(forms.shape[1], len(terms)).seconds
    split(_at_roots, len(terms), seconds, np.ascontiguousarray(forms * scales), powers, terms)
    return math.ldexp(terms.mean(), -round(2 * photon_bits.sum() + powers @ variable_bits))


@kernel
def _at_roots(start: int, stop: int, forms: Array, powers: Array, out: Array) -> None:
    """The real part of perm(Σ x_k forms[k]) / Π x_k^powers[k], at these points of the grid of roots."""
    variables, n, _ = forms.shape
    partial = np.empty((variables, n, n), np.complex128)  # [k]: the sum up to variable k, kept while its root stays
    digits, sums = np.full(variables, -1), scratch(STRIDE * n)
    for i in range(n):
        for j in range(n):
            partial[0, i, j] = forms[0, i, j]
    for point in range(start, stop):
        rest, changed, turn = point, variables, 0.0
        for k in range(variables - 1, 0, -1):
            rest, digit = divmod(rest, powers[k] + 1)
            turn += digit / (powers[k] + 1)
            if digit != digits[k]:
                digits[k], changed = digit, k
        for k in range(changed, variables):
            root = np.exp(2j * np.pi * digits[k] / (powers[k] + 1))
            for i in range(n):
                for j in range(n):
                    partial[k, i, j] = partial[k - 1, i, j] + root * forms[k, i, j]
        value = glynn(partial[variables - 1], n, np.int64(0), gray_steps(n), sums)
        out[point] = (value * np.exp(2j * np.pi * turn)).real  # x^(−count) is x, for a root of order count + 1


ALGORITHM = Algorithm("by_permanents", PureProduct, cost, probabilities, applies)
