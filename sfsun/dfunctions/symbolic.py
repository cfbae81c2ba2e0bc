"""Algorithm 3's polynomials as SymPy expressions."""

import math
from typing import Any

import sympy
from flint import fmpz_mpoly_ctx

from sfsun.arguments import show
from sfsun.dfunctions import boson_states, polynomial
from sfsun.dfunctions.api import same_irrep
from sfsun.dfunctions.request import Request
from sfsun.errors import SfsunError
from sfsun.irreps.irrep import BasisState, Irrep, as_irrep
from sfsun.irreps.partitions import factorials, trimmed
from sfsun.irreps.patterns import site_counts
from sfsun.limits import Cost
from sfsun.progress import track


def d_polynomial(row: BasisState, column: BasisState, matrix: Any = None) -> Any:
    """⟨row|D|column⟩ as a SymPy polynomial with exact coefficients, in the entries of `matrix` or in symbols U_i_j.

    >>> states = Irrep(partition=(2, 0)).states
    >>> d_polynomial(states[0], states[1])
    sqrt(2)*U_0_0*U_0_1
    """
    same = same_irrep(row, column)
    entries = symbolic_matrix("matrix", matrix, (row.irrep.n,) * 2, "U")
    request = Request(row.irrep.partition, (row.pattern,), (column.pattern,))
    return (
        _polynomials(request, entries[list(row.irrep.chain), list(column.irrep.chain)])[0, 0] if same else sympy.S.Zero
    )


def d_polynomial_matrix(irrep: Irrep, matrix: Any = None) -> Any:
    """All of `d_polynomial` for an irrep, as a SymPy matrix."""
    entries = symbolic_matrix("matrix", matrix, (as_irrep(irrep).n,) * 2, "U")
    return _polynomials(Request(irrep.partition), entries[list(irrep.chain), list(irrep.chain)])


def symbolic_matrix(name: str, value: Any, shape: tuple[int, int] | None, letter: str = "") -> Any:
    """`value` as a SymPy matrix, or generic symbols for None. Text is refused, since SymPy would evaluate it."""
    if value is None and shape:
        return sympy.Matrix(*shape, lambda i, j: sympy.Symbol(f"{letter}_{i}_{j}"))
    try:
        rows = value.as_explicit() if isinstance(value, sympy.MatrixExpr) else value
        rows = rows.tolist() if hasattr(rows, "tolist") else rows
        matrix = sympy.Matrix([[sympy.sympify(entry, strict=True) for entry in row] for row in rows])
    except (TypeError, ValueError):
        raise SfsunError(f"{name} must be a matrix of SymPy expressions or numbers, got {show(value)}.") from None
    if shape and matrix.shape != shape:
        raise SfsunError(f"{name} must have shape {shape}, got {matrix.shape}.")
    if matrix.has(sympy.nan, sympy.oo, -sympy.oo, sympy.zoo):
        raise SfsunError(f"{name} must be finite, got {show(matrix.tolist())}.")
    return matrix


def _polynomials(request: Request, matrix: Any) -> Any:
    _cost(request).require(
        f"Symbolic D-functions of partition {request.top}", "Take fewer entries, or numbers from d_matrix."
    )
    n = len(request.top)
    bras, kets = boson_states.states(request, request.rows), boson_states.states(request, request.columns)
    outputs, inputs = (
        sorted({site for state in states for counts in next(iter(state.terms)) for site in range(n) if counts[site]})
        for states in (bras, kets)
    )
    places = [(k, i) for k in outputs for i in inputs]
    ring = fmpz_mpoly_ctx.get(("V", max(len(places), 1)), "lex")
    variables = dict(zip(places, ring.gens()))
    generic = [[variables.get((k, i), 0) for i in range(n)] for k in range(n)]
    values = [matrix[place] for place in places]
    result = sympy.zeros(len(bras), len(kets))
    for j, column in enumerate(
        track(polynomial.pairings(bras, kets, generic, ring.constant(1)), "Polynomials", len(kets))
    ):
        for i, pairing in enumerate(column):
            content, reduced = pairing.primitive()
            terms = (
                sympy.Mul(int(coefficient), *(value ** int(power) for value, power in zip(values, powers) if power))
                for powers, coefficient in reduced.terms()
            )
            result[i, j] = sympy.sqrt(sympy.Rational(int(content) ** 2, bras[i].norm * kets[j].norm)) * sympy.Add(
                *terms
            )
    return result


def _cost(request: Request) -> Cost:
    """A D-function's terms are tables of counts whose margins are the two states' occupations."""
    n, bosons = len(request.top), sum(request.top)
    if request.rows and request.columns:
        counts = [trimmed(site_counts(pattern)) for pattern in (request.rows[0], request.columns[0])]
        terms = math.prod(math.comb(count + len(counts[1]) - 1, count) for count in sorted(counts[0])[:-1])
        terms = min(terms, *(math.factorial(bosons) // factorials(side) for side in counts)) if bosons < 100 else terms
    else:
        terms = math.comb(bosons + n * n - 1, bosons) * (request.dim // math.comb(bosons + n - 1, bosons) + 1) ** 2
    numeric = polynomial.cost(request)
    return Cost(numeric.seconds * (1 + min(terms // math.prod(request.shape), 1e200) / 2000), numeric.memory) + Cost.of(
        terms + math.prod(request.shape), 1e4, 1000 * terms
    )
