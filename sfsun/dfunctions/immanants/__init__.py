"""Immanants from principal permanents or determinants, far below N! operations.

By the Jacobi-Trudi identity, Imm_λ is the determinant det[p(λ_i − i + j)], where p(k) is the function on sets of k
indices that gives the principal permanent, and two functions multiply by summing over the ways to split a set. The
conjugate partition does the same with determinants, and whichever has fewer rows is taken.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from sfsun import arguments, host
from sfsun.arguments import Array, Counts
from sfsun.circuits.load import as_array
from sfsun.compiled import permanents
from sfsun.compiled.jit import kernel
from sfsun.compiled.lanes import STRIDE, scratch
from sfsun.compiled.permanents import glynn, gray_steps
from sfsun.compiled.threads import split
from sfsun.errors import SfsunError
from sfsun.irreps.partitions import conjugate, trimmed
from sfsun.limits import Cost


def immanant(A: Any, partition: Sequence[int]) -> Any:
    """Σ_σ χ_partition(σ) Π_i A[i, σ(i)]: the permanent for (N,), the determinant for (1, …, 1).

    A SymPy matrix gives an exact SymPy expression, anything else a complex number.

    >>> immanant(np.arange(9).reshape(3, 3), (2, 1))
    (-72+0j)
    """
    exact = host.is_instance(A, "sympy", "MatrixBase") or host.is_instance(A, "sympy", "MatrixExpr")
    matrix = A if exact else arguments.matrix("A", as_array("A", A))
    parts = trimmed(arguments.partition("partition", partition))
    if matrix.shape != (sum(parts),) * 2 or not parts:
        raise SfsunError(
            f"partition={parts} needs a {sum(parts)} × {sum(parts)} matrix, got A of shape {matrix.shape}."
        )
    return _exact(matrix, parts) if exact else _numeric(matrix, parts)


def cost(parts: Counts) -> Cost:
    n, rows = sum(parts), min(len(parts), parts[0])
    signed = parts[0] < len(parts)
    if rows == 1:
        return Cost.of(n**3, 1e9, 32 * n * n) if signed else permanents.cost(n)
    lengths = {part - i + j for i, part in enumerate(conjugate(parts) if signed else parts) for j in range(rows)}
    total = Cost.of((rows - 2) * 2**rows * 3**n // n, 2e8, 2**n * 16 * (2**rows + len(lengths)))
    for k in lengths & set(range(1, n + 1)):
        count = math.comb(n, k)
        total += Cost.of(count * k**3, 1e9, 32 * count * k * k) if signed else permanents.cost(k, count)
    return total


def _numeric(matrix: Array, parts: Counts) -> complex:
    cost(parts).require(f"The immanant {parts}", "Partitions with fewer rows or fewer columns cost less.")
    matrix, exponent = permanents.balanced(matrix)
    if len(parts) == 1:
        value = permanents.permanent(matrix)
    elif parts[0] == 1:
        value = np.linalg.det(matrix)
    else:
        value = _jacobi_trudi(parts, cache(partial(_minors, matrix)), _multiply_into)
    try:
        return complex(math.ldexp(value.real, exponent), math.ldexp(value.imag, exponent))
    except OverflowError:
        raise SfsunError(f"The immanant is near 2^{exponent}, which overflows a float. Scale A down.") from None


def _minors(matrix: Array, k: int, signed: bool) -> Array:
    n = len(matrix)
    sets, out = _sets(n, k), np.zeros(1 << n, np.complex128)
    if signed:
        members = np.nonzero(sets[:, None] >> np.arange(n) & 1)[1].reshape(len(sets), k)
        out[sets] = np.linalg.det(matrix[members[:, :, None], members[:, None, :]])
    else:
        split(_principal_permanents, len(sets), permanents.cost(k, len(sets)).seconds, matrix, sets, out)
    return out


def _sets(n: int, size: int) -> Array:
    return np.flatnonzero(np.bitwise_count(np.arange(1 << n)) == size)


def _jacobi_trudi(parts: Counts, minors: Callable[[int, bool], Array], multiply: Callable[..., None]) -> Any:
    """Expands the determinant line by line, keeping one function of sets for each choice of columns used."""
    n, signed = sum(parts), parts[0] < len(parts)
    lines = conjugate(parts) if signed else parts
    last = len(lines) - 1
    current: dict[tuple[int, ...], tuple[int, Array]] = {(): (0, minors(0, signed))}
    for i in range(last, -1, -1):  # short lines first, so that sets stay small
        following: dict[tuple[int, ...], tuple[int, Array]] = {}
        for (used, (size, values)), j in itertools.product(current.items(), range(len(lines))):
            k = lines[i] - i + j
            if j not in used and 0 <= k <= n - size:
                _, out = following.setdefault(tuple(sorted((*used, j))), (size + k, np.zeros_like(values)))
                sign = (-1) ** sum(other < j for other in used)
                if size and k:
                    multiply(_sets(n, size + k), values, minors(k, signed), sign, out)
                else:
                    out += sign * (values if size else minors(k, signed) * values[0])
        current = following
    [(_, values)] = current.values()
    return values[-1]


@kernel
def _multiply_into(sets: Array, left: Array, right: Array, sign: int, out: Array) -> None:
    for whole in sets:
        part = whole
        while part:
            if right[part] != 0:
                out[whole] += sign * left[whole ^ part] * right[part]
            part = (part - 1) & whole


@kernel
def _principal_permanents(start: int, stop: int, matrix: Array, sets: Array, out: Array) -> None:
    n = len(matrix)
    members, minor, sums = np.empty(n, np.int64), np.empty((n, n), np.complex128), scratch(STRIDE * n)
    for chosen in sets[start:stop]:
        size = np.int64(0)
        for i in range(n):
            members[size] = i
            size += chosen >> i & 1
        for i in range(size):
            for j in range(size):
                minor[i, j] = matrix[members[i], members[j]]
        out[chosen] = glynn(minor, size, np.int64(0), gray_steps(size), sums)


def _exact(matrix: Any, parts: Counts) -> Any:
    import sympy

    from sfsun.dfunctions.symbolic import symbolic_matrix

    n, matrix = sum(parts), symbolic_matrix("A", matrix, None)
    unknown = list({entry for entry in matrix if not entry.is_Rational})
    per_row = [sum(not entry.is_Rational for entry in row) + 1 for row in matrix.tolist()]
    terms = min(math.prod(per_row), math.factorial(n), math.comb(n + len(unknown), n))
    Cost.of(terms * 200 + 3**n * n * (10 + terms // 10**3), 2e6, 1000 * terms + 200 * 3**n).require(
        f"The exact immanant of this {n} × {n} matrix", "Pass a NumPy array for a number, or use fewer symbols."
    )
    ring, *variables = sympy.ring([sympy.Dummy() for _ in unknown], sympy.QQ)
    entries = [[ring(x) if x.is_Rational else variables[unknown.index(x)] for x in row] for row in matrix.tolist()]

    @cache
    def laplace(rows: int, columns: int, signed: bool) -> Any:
        first = (rows & -rows).bit_length() - 1
        live = [j for j in range(n) if columns >> j & 1]
        terms = (
            (-1) ** (place * signed) * entries[first][j] * laplace(rows ^ 1 << first, columns ^ 1 << j, signed)
            for place, j in enumerate(live)
            if entries[first][j]
        )
        return sum(terms, ring.zero) if rows else ring.one

    def minors(k: int, signed: bool) -> Array:
        out = np.zeros(1 << n, object)
        for chosen in _sets(n, k).tolist():
            out[chosen] = laplace(chosen, chosen, signed)
        return out

    return ring(_jacobi_trudi(parts, minors, _multiply_into.py_func)).as_expr(*unknown)
