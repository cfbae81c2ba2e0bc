"""Immanants of SymPy matrices, as polynomials in a variable for each entry that is not rational."""

import math
from functools import cache

import numpy as np
import sympy
from sympy.polys.rings import PolyElement

from sfsun.core.arguments import Counts
from sfsun.core.limits import Cost
from sfsun.dfunctions.immanants import jacobi_trudi

# Measured: a product of two short polynomials in SymPy's ring, and a term of the result as an expression.
_PRODUCTS_PER_SECOND = 1.5e5
_TERMS_PER_SECOND = 5e3


def cost(matrix: sympy.MatrixBase, parts: Counts) -> Cost:
    n = sum(parts)
    unknown = {entry for entry in matrix if not entry.is_Rational}
    kinds_per_row = [sum(not entry.is_Rational for entry in row) + 1 for row in matrix.tolist()]
    terms = min(math.prod(kinds_per_row), math.factorial(n), math.comb(n + len(unknown), n))
    minors = math.comb(2 * n, n) if n < 6 else 3**n // 4  # that Laplace's expansion meets
    products = minors * n * (1 + terms // 1000)
    return Cost.of(products, _PRODUCTS_PER_SECOND, 800 * minors) + Cost.of(terms, _TERMS_PER_SECOND, 3000 * terms)


def immanant(matrix: sympy.MatrixBase, parts: Counts) -> sympy.Expr:
    n = sum(parts)
    cost(matrix, parts).require(
        f"The exact immanant of this {n} × {n} matrix", "Pass a NumPy array for a number, or use fewer symbols."
    )
    unknown = list({entry for entry in matrix if not entry.is_Rational})
    ring, *variables = sympy.ring([sympy.Dummy() for _ in unknown], sympy.QQ)
    entries = [[ring(x) if x.is_Rational else variables[unknown.index(x)] for x in row] for row in matrix.tolist()]
    plan = jacobi_trudi.expansion(parts)

    @cache
    def laplace(rows: int, columns: int) -> PolyElement:
        """The minor on two sets, expanded along its first row."""
        if not rows:
            return ring.one
        first = (rows & -rows).bit_length() - 1
        total = ring.zero
        for place, j in enumerate(j for j in range(n) if columns >> j & 1):
            if entries[first][j]:
                sign = -1 if plan.signed and place % 2 else 1
                total += sign * entries[first][j] * laplace(rows ^ 1 << first, columns ^ 1 << j)
        return total

    minors = np.zeros(1 << n, object)
    for size in {0, *plan.minor_sizes}:
        for chosen in jacobi_trudi.subsets(n, size).tolist():
            minors[chosen] = laplace(chosen, chosen)
    return ring(plan.evaluate(minors)[0]).as_expr(*unknown)
