"""The rate of an outcome by sector, as a formula in the circuit's entries and the overlaps."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy
from sympy.utilities.iterables import multiset_permutations

from sfsun import arguments
from sfsun.arguments import Counts
from sfsun.dfunctions.symbolic import symbolic_matrix
from sfsun.errors import SfsunError, SizeError
from sfsun.irreps.partitions import hook_product, partitions, trimmed
from sfsun.irreps.symmetric import cycles, symmetric_character

_MAX_PHOTONS = 4


def symbolic_sectors(
    occupations: Sequence[int], outcome: Sequence[int], matrix: Any = None, gram: Any = None
) -> dict[Counts, Any]:
    """{partition: SymPy expression} for the probability of `outcome`, for up to 4 photons.

    `matrix` is T[out, in], by default symbols T_k_i; `gram` is S over the photons, by default symbols S_i_j above the
    diagonal. The circuit may be lossy, and the outcome may have fewer photons than went in.

    >>> x = sympy.Symbol("x", real=True)
    >>> splitter = sympy.Matrix([[1, 1], [1, -1]]) / sympy.sqrt(2)
    >>> symbolic_sectors((1, 1), (1, 1), splitter, [[1, x], [x, 1]])
    {(2,): 0, (1, 1): 1/2 - x**2/2}
    """
    counts, seen = arguments.integers("occupations", occupations), arguments.integers("outcome", outcome)
    if (n := sum(counts)) > _MAX_PHOTONS:
        raise SizeError(
            f"occupations holds {n} photons; formulas stop at {_MAX_PHOTONS}. Experiment.sectors gives numbers."
        )
    if not n or not seen:
        raise SfsunError(f"occupations must hold a photon and outcome a count, got {counts} and {seen}.")
    t, s = symbolic_matrix("matrix", matrix, (len(seen), len(counts)), "T"), symbolic_matrix("gram", gram, (n, n), "S")
    if gram is None:
        s = sympy.Matrix(n, n, lambda i, j: s[i, j] if i < j else s[j, i].conjugate() if i > j else 1)
    inputs = np.repeat(np.arange(len(counts)), counts).tolist()
    forms = [t[k, inputs].H * t[k, inputs] for k in range(len(seen))]
    forms.append((sympy.eye(len(counts)) - t.H * t)[inputs, inputs])
    fates = (
        [k for k, count in enumerate([*seen, n - sum(seen)]) for _ in range(min(count, n))] if sum(seen) <= n else []
    )
    group = list(itertools.permutations(range(n)))
    overlaps = {sigma: math.prod(s[i, j] for i, j in enumerate(sigma)) for sigma in group}
    paths = {
        sigma: sympy.Add(
            *(
                math.prod(forms[k][i, sigma[i]] for i, k in enumerate(order))
                for order in multiset_permutations(fates)
                if order
            )
        )
        for sigma in group
    }
    norm = sum(value for sigma, value in overlaps.items() if [inputs[i] for i in sigma] == inputs)

    def character(parts: Counts, sigma: Counts, tau: Counts) -> int:
        quotient = tuple(tau.index(image) for image in sigma)
        return symmetric_character(parts, tuple(sorted(map(len, cycles(quotient)))))

    return {
        parts: sympy.Add(
            *(
                paths[sigma] * sympy.Add(*(character(parts, sigma, tau) * overlaps[tau] for tau in group))
                for sigma in group
            )
        )
        / (hook_product(parts) * norm)
        for parts in partitions(n, len(trimmed(counts)))
    }
