"""The rate of an outcome by sector, as a formula in the circuit's entries and the overlaps."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import sympy
from sympy.utilities.iterables import multiset_permutations

from sfsun.circuits.formulas import compact
from sfsun.circuits.physical import passive
from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError, SizeError
from sfsun.dfunctions.symbolic import symbolic_matrix
from sfsun.irreps.partitions import BySector, hook_product, partitions, trimmed
from sfsun.irreps.symmetric import cycle_type, symmetric_character
from sfsun.light.overlaps import require_hermitian, require_positive

_Matrix: TypeAlias = sympy.MatrixBase | Sequence[Sequence[complex | sympy.Expr]] | Array | None
_MAX_PHOTONS = 4  # the formulas have (N!)² terms


def symbolic_sectors(
    occupations: Sequence[int], outcome: Sequence[int], matrix: _Matrix = None, gram: _Matrix = None
) -> dict[Counts, sympy.Expr]:
    """The formula for each sector's part in the probability of an outcome, for up to 4 photons.

    Args:
        occupations: The number of photons in each input.
        outcome: The count in each output. It may have fewer photons than went in.
        matrix: T[out, in], which may be lossy. The default is a matrix of symbols T_k_i.
        gram: S over the photons. The default has symbols S_i_j above the diagonal. Your own symbols are taken as they
            stand, so S[j, i] must be the conjugate of S[i, j] for the values that you will put in.

    Returns:
        {partition: SymPy expression}.

    >>> x = sympy.Symbol("x", real=True)
    >>> splitter = sympy.Matrix([[1, 1], [1, -1]]) / sympy.sqrt(2)
    >>> symbolic_sectors((1, 1), (1, 1), splitter, [[1, x], [x, 1]])
    {(2,): 0, (1, 1): 1/2 - x**2/2}
    """
    counts, seen = arguments.integers("occupations", occupations), arguments.untagged("outcome", outcome)
    n = sum(counts)
    if n > _MAX_PHOTONS:
        raise SizeError(
            f"occupations holds {n} photons; formulas stop at {_MAX_PHOTONS}. Experiment.sectors gives numbers."
        )
    if not n or not seen:
        raise SfsunError(f"occupations must hold a photon and outcome a count, got {counts} and {seen}.")
    t = symbolic_matrix("matrix", matrix, (len(seen), len(counts)), "T")
    s = symbolic_matrix("gram", gram, (n, n), "S")
    if gram is None:
        upper = s.upper_triangular(1)
        s = sympy.eye(n) + upper + upper.H
    _require_physical(t, s, has_loss=sum(seen) < n)

    inputs = np.repeat(np.arange(len(counts)), counts).tolist()
    group = list(itertools.permutations(range(n)))
    overlaps = {sigma: math.prod(s[i, j] for i, j in enumerate(sigma)) for sigma in group}  # J(σ)
    forms = [t[k, inputs].H * t[k, inputs] for k in range(len(seen))]
    forms.append((sympy.eye(t.cols) - t.H * t)[inputs, inputs])  # the loss
    paths = {sigma: _paths(forms, seen, sigma) for sigma in group}  # W(σ)
    norm = sum(value for sigma, value in overlaps.items() if [inputs[i] for i in sigma] == inputs)  # G(1)

    def projected(parts: Counts, sigma: Counts) -> sympy.Expr:
        """Σ_τ χ(τ⁻¹σ) J(τ)"""
        return sympy.Add(*(_character(parts, sigma, tau) * overlaps[tau] for tau in group))

    rates = {}
    for parts in partitions(n, len(trimmed(counts))):
        total = sympy.Add(*(paths[sigma] * projected(parts, sigma) for sigma in group))
        rates[parts] = total / hook_product(parts)
    return BySector({parts: rate / norm for parts, rate in zip(rates, compact(list(rates.values()), 2 * n))})


def _require_physical(t: sympy.Matrix, s: sympy.Matrix, has_loss: bool) -> None:
    """As far as numbers show it. If no photon is lost, a matrix that was left unnormalised only scales the rates."""
    if 0 in list(s.diagonal()):
        raise SfsunError(f"gram must have 1 on its diagonal, got {show(s.tolist())}.")
    if not s.free_symbols:
        require_hermitian("gram", np.array(s, complex))
        require_positive("gram", np.array(s, complex))
    if has_loss and not t.free_symbols:
        passive("matrix", np.array(t, complex))


def _paths(forms: list[sympy.Matrix], seen: Counts, sigma: Counts) -> sympy.Expr:
    """The coefficient of the outcome in Π_i H(x)[i, σ(i)]: a sum over the ways to give each photon its fate."""
    lost = len(sigma) - sum(seen)
    if lost < 0:
        return sympy.Integer(0)
    fates = np.repeat(np.arange(len(forms)), [*seen, lost]).tolist()
    terms = (math.prod(forms[k][i, sigma[i]] for i, k in enumerate(order)) for order in multiset_permutations(fates))
    return sympy.Add(*terms)


def _character(parts: Counts, sigma: Counts, tau: Counts) -> int:
    quotient = tuple(tau.index(image) for image in sigma)
    return symmetric_character(parts, cycle_type(quotient))
