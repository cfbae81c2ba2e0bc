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
from sfsun.detection.counting_matrix import Readout
from sfsun.irreps.partitions import factorials
from sfsun.light.number_state import PureProduct, Source
from sfsun.limits import Cost
from sfsun.routes import by_subsets

# Glynn's sum cancels where many rows are equal, so then another route is preferred even if it is this much slower.
_FEW_REPEATS = 3
_RELUCTANCE = 0.1  # seconds


def cost(source: Source, readout: Readout) -> Cost | None:
    if not isinstance(source, PureProduct) or not readout.is_single or any(readout.lattice.clicks):
        return None
    counts = _counts(source, readout)
    points = 1 if _is_amplitude(source, readout) else math.prod(count + 1 for count in sorted(counts)[1:])
    repeated = max(*counts, *source.occupations) > _FEW_REPEATS
    return permanents.cost(source.photons, points) + Cost(_RELUCTANCE * repeated, 0)


def probabilities(source: PureProduct, readout: Readout) -> Array:
    counts = _counts(source, readout)
    if sum(counts) != source.photons:
        return np.zeros(1)
    if _is_amplitude(source, readout):
        matrix, exponent = permanents.balanced(np.repeat(np.vstack(readout.rows), counts, axis=0)[:, source.inputs])
        return np.array(
            [math.ldexp(abs(permanents.permanent(matrix)), exponent) ** 2 / factorials([*counts, *source.occupations])]
        )
    order = np.argsort(counts, kind="stable")  # the smallest count needs no roots: the total degree settles it
    powers = np.array(counts, np.int64)[order]
    forms = readout.forms[order][:, source.inputs[:, None], source.inputs] * source.gram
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
    split(_at_roots, len(terms), permanents.cost(source.photons, len(terms)).seconds, forms, powers, terms)
    scale = math.exp(-(np.log(photons).sum() + powers @ np.log(variables)))
    return np.array([terms.mean() * scale / factorials(source.groups.counts) / by_subsets.norm(source.groups)])


def _counts(source: Source, readout: Readout) -> list[int]:
    return readout.fixed + ([] if readout.loss is None else [source.photons - readout.required])


def _is_amplitude(source: Source, readout: Readout) -> bool:
    return source.rank == 1 and readout.sees_fock_states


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
