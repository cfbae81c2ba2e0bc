"""Algorithm 3's polynomials as SymPy expressions."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import sympy
from flint import fmpz_mpoly, fmpz_mpoly_ctx
from sympy.polys.matrices import DomainMatrix
from sympy.polys.rings import PolyElement

from sfsun.bosons.realization import ExactState, term_count
from sfsun.circuits.formulas import compact
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import MAX_PHOTONS, Cost
from sfsun.core.progress import track
from sfsun.dfunctions import boson_states, jacobi_trudi, polynomial
from sfsun.dfunctions.api import same_irrep
from sfsun.dfunctions.request import Request
from sfsun.irreps.irrep import BasisState, Irrep, as_irrep, require_polynomial
from sfsun.irreps.partitions import count_partitions, lift_of, lifted, trimmed
from sfsun.irreps.patterns import site_counts

SymbolicMatrix: TypeAlias = sympy.MatrixBase | sympy.MatrixExpr | Sequence[Sequence[sympy.Expr | complex]] | Array

_DIGITS_THAT_MAY_GO = 5  # of the floats in a formula
# Measured: a term of the result as a SymPy expression, an entry's square root, and the terms of a polynomial in
# FLINT that cost as much as one step on a ball.
_TERMS_PER_SECOND = 1e4
_ENTRIES_PER_SECOND = 1e4
_TERMS_PER_STEP = 2000


def d_polynomial(row: BasisState, column: BasisState, matrix: SymbolicMatrix | None = None) -> sympy.Expr:
    """⟨row|D|column⟩ as a SymPy polynomial with exact coefficients, by the paper's Algorithm 3.

    Args:
        row, column: As for `d_function`.
        matrix: A matrix of shape (n, n), by default of symbols U_i_j. Floats in it stay floats, with more digits
            where the degree is high.

    >>> states = Irrep(partition=(2, 0)).states
    >>> d_polynomial(states[0], states[1])
    sqrt(2)*U_0_0*U_0_1
    """
    same = same_irrep(row, column)
    require_polynomial(row.irrep, "polynomial")
    require_polynomial(column.irrep, "polynomial")
    entries = symbolic_matrix("matrix", matrix, (row.irrep.n, row.irrep.n), "U")
    if not same:
        return sympy.S.Zero
    request = Request(row.irrep.partition, (row.pattern,), (column.pattern,))
    return _polynomials(request, entries[list(row.irrep.chain), list(column.irrep.chain)])[0, 0]


def d_polynomial_matrix(irrep: Irrep, matrix: SymbolicMatrix | None = None) -> sympy.Matrix:
    """All of `d_polynomial` for an irrep.

    Args:
        irrep: As for `d_matrix`.
        matrix: As for `d_polynomial`.

    Returns:
        A SymPy matrix of shape (dim, dim).

    >>> d_polynomial_matrix(Irrep(partition=(1, 1)))
    Matrix([[U_0_0*U_1_1 - U_0_1*U_1_0]])
    """
    require_polynomial(as_irrep(irrep), "polynomial")
    entries = symbolic_matrix("matrix", matrix, (irrep.n, irrep.n), "U")
    return _polynomials(Request(irrep.partition), entries[list(irrep.chain), list(irrep.chain)])


def symbolic_matrix(
    name: str, value: SymbolicMatrix | None, shape: tuple[int, int] | None, letter: str = ""
) -> sympy.Matrix:
    """`value` as a SymPy matrix, or generic symbols for None. Text is refused, since SymPy would evaluate it."""
    if value is None and shape:
        return sympy.Matrix(*shape, lambda i, j: sympy.Symbol(f"{letter}_{i}_{j}"))
    try:
        rows: Any = value.as_explicit() if isinstance(value, sympy.MatrixExpr) else value  # whatever a user gave
        rows = rows.tolist() if hasattr(rows, "tolist") else rows
        matrix = sympy.Matrix([[sympy.sympify(entry, strict=True) for entry in row] for row in rows])
    except (TypeError, ValueError):
        raise SfsunError(f"{name} must be a matrix of SymPy expressions or numbers, got {show(value)}.") from None
    if shape and matrix.shape != shape:
        raise SfsunError(f"{name} must have shape {shape}, got {matrix.shape}.")
    if matrix.has(sympy.nan, sympy.oo, -sympy.oo, sympy.zoo):
        raise SfsunError(f"{name} must be finite, got {show(matrix.tolist())}.")
    return matrix


def cost(request: Request) -> Cost:
    """For one entry or for all. An entry's terms are tables of counts whose margins are the two states' occupations."""
    n, bosons, entries = len(request.top), sum(request.top), math.prod(request.shape)
    if request.rows and request.columns:
        terms = term_count(site_counts(request.rows[0]), site_counts(request.columns[0]))
    else:
        tables = math.comb(bosons + n * n - 1, bosons)
        states_per_weight = request.dim // math.comb(bosons + n - 1, bosons) + 1
        terms = tables * states_per_weight**2
    pairing = polynomial.cost(request)
    longer = 1 + min(terms // entries, 10**200) / _TERMS_PER_STEP
    expressions = Cost.of(terms, _TERMS_PER_SECOND, 1000 * terms) + Cost.of(entries, _ENTRIES_PER_SECOND, 0)
    return Cost(pairing.seconds * longer, 0) + expressions.holding(pairing.memory)


def _polynomials(request: Request, matrix: sympy.Matrix) -> sympy.Matrix:
    cost(request).require(
        f"Symbolic D-functions of partition {request.top}", "Take fewer entries, or numbers from d_matrix."
    )
    n = len(request.top)
    bras, kets = boson_states.states(request, request.rows), boson_states.states(request, request.columns)
    places = list(itertools.product(_occupied(bras), _occupied(kets)))
    ring = fmpz_mpoly_ctx.get(("V", max(len(places), 1)), "lex")
    variables = dict(zip(places, ring.gens()))
    generic = [[variables.get((k, i), 0) for i in range(n)] for k in range(n)]
    bosons = sum(request.top)
    values = [_with_spare_digits(matrix[place], bosons, n) for place in places]
    result = sympy.zeros(len(bras), len(kets))
    columns = polynomial.pairings(bras, kets, generic, ring.constant(1))
    for j, column in enumerate(track(columns, "Polynomials", len(kets))):
        for i, pairing in enumerate(column):
            result[i, j] = _expression(pairing, values, bras[i].norm * kets[j].norm)
    return sympy.Matrix(len(bras), len(kets), compact(list(result), bosons))


def _with_spare_digits(entry: sympy.Expr, degree: int, n: int) -> sympy.Expr:
    """The terms of a polynomial of high degree cancel by up to (2n)^degree, so its floats need more digits."""
    spare = math.ceil(degree * math.log10(2 * n))
    if spare <= _DIGITS_THAT_MAY_GO:
        return entry
    return entry.xreplace({each: sympy.Float(sympy.Rational(each), 15 + spare) for each in entry.atoms(sympy.Float)})


def _occupied(states: list[ExactState]) -> list[int]:
    """The sites that hold a boson in any of the states. One term of a state shows them all."""
    monomials = (next(iter(state.terms)) for state in states)
    return sorted({site for monomial in monomials for counts in monomial for site, count in enumerate(counts) if count})


def _expression(pairing: fmpz_mpoly, values: list[sympy.Expr], norm: int) -> sympy.Expr:
    """pairing(values) / √norm, with the coefficients' common factor taken under the root."""
    content, reduced = pairing.primitive()
    terms = []
    for k in range(len(reduced)):  # one at a time, since Ctrl-C must wait while FLINT lists them all
        factors = (value ** int(power) for value, power in zip(values, reduced.monomial(k)) if power)
        terms.append(sympy.Mul(int(reduced.coefficient(k)), *factors))
    return sympy.sqrt(sympy.Rational(int(content) ** 2, norm)) * sympy.Add(*terms)


def character(irrep: Irrep, matrix: SymbolicMatrix) -> sympy.Expr:
    """By Jacobi and Trudi, from the complete polynomials h, which follow from the sums e of principal minors."""
    n, entries = irrep.n, symbolic_matrix("U", matrix, (irrep.n, irrep.n))
    parts, lift = trimmed(lifted(irrep.partition)), lift_of(irrep.partition)
    boxes = sum(parts)
    terms = count_partitions(min(boxes, MAX_PHOTONS), n) * boxes * len(parts) ** 2
    terms += sum(math.perm(n, k) * math.comb(n, k) for k in range(min(n, boxes + n * lift) + 1))
    Cost.of(terms, _TERMS_PER_SECOND, 1000 * terms).require(
        f"The character of partition {show(irrep.partition)} as a formula", "Pass a NumPy array for a number."
    )

    entries = entries.applyfunc(lambda entry: _with_spare_digits(entry, boxes, n))

    def minors(size: int) -> sympy.Expr:
        chosen = map(list, itertools.combinations(range(n), size))
        return compact([sympy.Add(*(entries[rows, rows].det(method="laplace") for rows in chosen))], size)[0]

    ring, *e = sympy.ring([sympy.Dummy() for _ in range(min(n, boxes))], sympy.ZZ)
    h = [ring.one]
    for _ in range(max(parts, default=0) + len(parts) - 1):
        h.append(-sum((-1) ** k * each * earlier for k, (each, earlier) in enumerate(zip(e, h[::-1]), 1)))
    rows = [
        [h[part - i + j] if part - i + j >= 0 else ring.zero for j in range(len(parts))] for i, part in enumerate(parts)
    ]
    schur = DomainMatrix(rows, (len(parts),) * 2, ring.to_domain()).det() if parts else ring.one
    [formula] = compact([schur.as_expr(*map(minors, range(1, len(e) + 1)))], boxes)
    determinant = minors(n) if lift else sympy.Integer(1)
    if determinant == 0:
        raise SfsunError(f"U is singular, but the negative parts of {irrep.partition} need its inverse.")
    return formula / determinant**lift


# Immanants of SymPy matrices, as polynomials in a variable for each entry that is not rational.

# Measured: a product of two short polynomials in SymPy's ring, and a term of the result as an expression.
_PRODUCTS_PER_SECOND = 1.5e5
_IMMANANT_TERMS_PER_SECOND = 5e3


def _immanant_cost(matrix: sympy.MatrixBase, parts: Counts) -> Cost:
    n = sum(parts)
    unknown = {entry for entry in matrix if not entry.is_Rational}
    kinds_per_row = [sum(not entry.is_Rational for entry in row) + 1 for row in matrix.tolist()]
    terms = min(math.prod(kinds_per_row), math.factorial(n), math.comb(n + len(unknown), n))
    minors = math.comb(2 * n, n) if n < 6 else 3**n // 4  # that Laplace's expansion meets
    products = minors * n * (1 + terms // 1000)
    return Cost.of(products, _PRODUCTS_PER_SECOND, 800 * minors) + Cost.of(
        terms, _IMMANANT_TERMS_PER_SECOND, 3000 * terms
    )


def immanant(matrix: sympy.MatrixBase, parts: Counts) -> sympy.Expr:
    n = sum(parts)
    _immanant_cost(matrix, parts).require(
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
