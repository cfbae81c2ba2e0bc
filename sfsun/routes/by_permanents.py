"""One outcome, from ordinary permanents.

For identical photons it is |perm|². Otherwise the coefficient of perm(S ∘ H(x)) is its average over roots of unity,
which with one photon per detector is Glynn's formula on both permutations: O(N 4^N).
"""

import math

import numpy as np

from sfsun.arguments import Array
from sfsun.compiled import permanents
from sfsun.compiled.jit import kernel
from sfsun.compiled.lanes import STRIDE, scratch
from sfsun.compiled.permanents import glynn, gray_steps
from sfsun.compiled.threads import split
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.irreps.partitions import factorials
from sfsun.light.number_state import NumberState, PureProduct
from sfsun.limits import Cost
from sfsun.routes import by_subsets

# Glynn's sum cancels where many rows are equal, so then another route is preferred even if it is this much slower.
_FEW_REPEATS = 3
_RELUCTANCE = 0.1  # seconds


def cost(state: NumberState, counting: CountingMatrix) -> Cost | None:
    if not isinstance(state, PureProduct) or not counting.is_single or any(counting.lattice.clicks):
        return None
    counts = _counts(state, counting)
    points = 1 if _is_amplitude(state, counting) else math.prod(count + 1 for count in sorted(counts)[1:])
    repeated = max(*counts, *state.occupations) > _FEW_REPEATS
    return permanents.cost(state.photons, points) + Cost(_RELUCTANCE * repeated, 0)


def probabilities(state: PureProduct, counting: CountingMatrix) -> Array:
    counts = _counts(state, counting)
    if sum(counts) != state.photons:
        return np.zeros(1)
    if _is_amplitude(state, counting):
        matrix, exponent = permanents.balanced(np.repeat(np.vstack(counting.rows), counts, axis=0)[:, state.inputs])
        return np.array(
            [math.ldexp(abs(permanents.permanent(matrix)), exponent) ** 2 / factorials([*counts, *state.occupations])]
        )
    order = np.argsort(counts, kind="stable")  # the smallest count needs no roots: the total degree settles it
    powers = np.array(counts, np.int64)[order]
    forms = counting.forms[order][:, state.inputs[:, None], state.inputs] * state.gram
    # Scaling each variable so that its term is as large as its count, and each photon's row and column to like size,
    # keeps the permanents near the size of the answer.
    diagonals = np.einsum("kii->ki", forms).real
    if not (diagonals.sum(axis=0).all() and diagonals.sum(axis=1).all()):
        return np.zeros(1)
    variables = np.ones(len(powers))
    for _ in range(3):
        photons = 1 / (variables @ diagonals)
        variables = powers / (diagonals @ photons)
    forms = np.ascontiguousarray(forms * variables[:, None, None] * np.sqrt(np.outer(photons, photons)))
    terms = np.empty(math.prod((powers[1:] + 1).tolist()))
    split(_at_roots, len(terms), permanents.cost(state.photons, len(terms)).seconds, forms, powers, terms)
    scale = math.exp(-(np.log(photons).sum() + powers @ np.log(variables)))
    return np.array([terms.mean() * scale / factorials(state.groups.counts) / by_subsets.norm(state.groups)])


def _counts(state: NumberState, counting: CountingMatrix) -> list[int]:
    return counting.fixed + ([] if counting.loss is None else [state.photons - counting.required])


def _is_amplitude(state: NumberState, counting: CountingMatrix) -> bool:
    return state.rank == 1 and counting.sees_fock_states


@kernel
def _at_roots(start: int, stop: int, forms: Array, powers: Array, out: Array) -> None:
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
