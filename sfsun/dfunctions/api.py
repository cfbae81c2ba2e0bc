"""The public D-functions: arguments, chains and shapes. The work is in the methods."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sfsun.circuits.load import CircuitLike, square_matrices
from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError
from sfsun.core.limits import show_count
from sfsun.dfunctions import accuracy, methods
from sfsun.dfunctions.request import Request, Selection, are_unitary
from sfsun.irreps.balls import require_inverses
from sfsun.irreps.irrep import BasisState, Irrep, as_irrep, as_state
from sfsun.irreps.schur import schur


def d_matrix(irrep: Irrep, U: CircuitLike, method: str = "auto") -> Array:
    """The matrix D(U) by which an interferometer acts on the canonical states of an irrep.

    D(U)[i, j] = ⟨states[i]| Û |states[j]⟩, where Û takes a†(j) to Σ_k U[k, j] a†(k). So D(UV) = D(U) D(V).

    For a unitary U each entry is right to 1e-10, and usually to 1e-14, so a true zero may come out as 1e-16. With
    gain, an entry above 1 is right to 1e-10 of its size. Where that would take long, a `RuntimeWarning` gives the
    absolute error instead.

    Args:
        irrep: The irrep, of U(n).
        U: A circuit, or any square matrices of shape (..., n, n). Negative parts need an invertible U.
        method: "auto", "polynomial", "permanent", "fock", "exponential", "factorization" or "recursion". Of these,
            "polynomial" gives every digit of every entry.

    Returns:
        An array of shape (..., dim, dim).

    >>> d_matrix(Irrep(partition=(2, 0)), [[1, 2], [0, 3]]).real.round(3) + 0
    array([[1.   , 2.828, 4.   ],
           [0.   , 3.   , 8.485],
           [0.   , 0.   , 9.   ]])
    """
    return _block(as_irrep(irrep), None, None, irrep.chain, U, method)


def d_function(row: BasisState, column: BasisState, U: CircuitLike, method: str = "auto") -> complex:
    """One entry ⟨row|D(U)|column⟩, with the accuracy of `d_matrix`.

    Args:
        row, column: Canonical states, which may be of different chains. Across different irreps the entry is 0.
        U: A circuit, or one matrix of shape (n, n). For a stack, use `d_block`.
        method: As for `d_matrix`.

    >>> states = Irrep(partition=(2, 0)).states
    >>> round(d_function(states[1], states[1], [[0.6, -0.8], [0.8, 0.6]]).real, 12)  # cos² − sin²
    -0.28
    """
    same = same_irrep(row, column)
    matrix = square_matrices(U, row.irrep.n)
    if matrix.ndim != 2:
        raise SfsunError(
            f"U must be one matrix, got shape {matrix.shape}. For a stack, call d_block([row], [column], U)."
        )
    arguments.choice("method", method, ("auto", *methods.METHODS))
    if not same:
        return 0j
    return complex(_block(row.irrep, (row.pattern,), (column.pattern,), column.irrep.chain, matrix, method)[0, 0])


def d_block(rows: Sequence[BasisState], columns: Sequence[BasisState], U: CircuitLike, method: str = "auto") -> Array:
    """A block of D(U), with the accuracy of `d_matrix`.

    Args:
        rows, columns: Two lists of canonical states of one irrep.
        U, method: As for `d_matrix`.

    Returns:
        An array of shape (..., len(rows), len(columns)).

    >>> irrep = Irrep(partition=(2, 1, 0))
    >>> d_block(irrep.states_with((1, 1, 1)), irrep.states_with((2, 1, 0)), np.eye(3)).shape
    (2, 1)
    """
    bras, kets = _states("rows", rows), _states("columns", columns)
    bra_irreps, ket_irreps = {state.irrep for state in bras}, {state.irrep for state in kets}
    if len(bra_irreps) != 1 or len(ket_irreps) != 1 or not same_irrep(bras[0], kets[0]):
        raise SfsunError(
            f"rows and columns must each hold states, all of one irrep; got {bra_irreps or 'none'} and "
            f"{ket_irreps or 'none'}."
        )
    row_patterns = tuple(state.pattern for state in bras)
    column_patterns = tuple(state.pattern for state in kets)
    return _block(bras[0].irrep, row_patterns, column_patterns, kets[0].irrep.chain, U, method)


def d_apply(irrep: Irrep, U: CircuitLike, vectors: ArrayLike) -> Array:
    """The product D(U) @ vectors, found without forming D.

    The accuracy is that of `d_matrix`, for each vector scaled to norm 1.

    Args:
        irrep, U: As for `d_matrix`.
        vectors: An array of shape (dim,) or (dim, count).

    Returns:
        An array of shape (..., dim) or (..., dim, count).

    >>> d_apply(Irrep(partition=(2, 0)), [[1, 2], [0, 3]], [0, 0, 1]).real.round(3)
    array([4.   , 8.485, 9.   ])
    """
    from sfsun.dfunctions import factorization

    matrices, given = square_matrices(U, as_irrep(irrep).n), arguments.complex_array("vectors", vectors)
    if given.ndim not in (1, 2) or len(given) != irrep.dim:
        raise SfsunError(f"vectors must have shape ({irrep.dim},) or ({irrep.dim}, count), got {given.shape}.")
    request = Request.of(irrep.partition)
    top, stack, batch = request.top, along(matrices, irrep.chain, irrep.chain), given.reshape(irrep.dim, -1).T
    factorization.apply_cost(top, len(stack) * len(batch)).require(
        f"Applying D of dimension {show_count(irrep.dim)}", "Choose a smaller irrep or fewer vectors."
    )
    factors = np.ones(len(stack))
    if request.lift and len(stack):
        stack, factors = accuracy.without_negative_parts(request, stack)
    norm_bound = accuracy.require_range(top, stack)
    result = np.array(np.broadcast_to(batch, (len(stack), *batch.shape)), order="C")
    if result.size:
        factorization.apply(top, stack, result)
        errors = accuracy.refine_products(request, stack, norm_bound, batch, result)
        accuracy.warn_of(errors * np.abs(factors), 'd_block with method="recursion" gives some rows.', stacklevel=2)
    if request.lift:
        with np.errstate(all="ignore"):
            result *= factors[:, None, None]
    if not np.isfinite(result).all():
        raise SfsunError(
            f"D @ vectors overflows a float, for entries up to {np.abs(given).max():.3g}. Scale them down."
        )
    return result.swapaxes(1, 2).reshape(matrices.shape[:-2] + given.shape)


def character(irrep: Irrep, U: CircuitLike) -> Any:
    """The trace of D(U), found without forming D. It is the Schur polynomial of U's eigenvalues.

    Args:
        irrep: As for `d_matrix`.
        U: As for `d_matrix`, or a SymPy matrix with symbols, which gives a formula.

    Returns:
        A number for each matrix. It is right to 1e-10 of its own size, so that a true zero is exactly 0.

    >>> print(character(Irrep(dynkin=(1, 1)), np.eye(3)).round(12))
    (8+0j)
    """
    if arguments.has_symbols(U):
        from sfsun.dfunctions import symbolic

        return symbolic.character(as_irrep(irrep), U)
    matrices = square_matrices(U, as_irrep(irrep).n)
    stack = matrices.reshape(-1, irrep.n, irrep.n)
    if irrep.partition[-1] < 0 and not are_unitary(stack):
        require_inverses(irrep.partition, accuracy.singular_values(stack))
    values = schur(irrep.partition, stack)
    return values.reshape(matrices.shape[:-2])[()]


def same_irrep(row: BasisState, column: BasisState) -> bool:
    """Whether D can link two states, which must be of one group."""
    if as_state("row", row).irrep.n != as_state("column", column).irrep.n:
        raise SfsunError(f"row is a state of SU({row.irrep.n}) and column of SU({column.irrep.n}); use one n.")
    return row.irrep.partition == column.irrep.partition


def _states(name: str, states: Sequence[BasisState]) -> list[BasisState]:
    return [as_state(f"Each of {name}", state) for state in arguments.sequence(name, states, "basis states")]


def _block(
    irrep: Irrep, rows: Selection, columns: Selection, column_chain: Counts, U: CircuitLike, method: str
) -> Array:
    matrices = square_matrices(U, irrep.n)
    stack = along(matrices, irrep.chain, column_chain)
    result = methods.evaluate(method, Request.of(irrep.partition, rows, columns, len(stack)), stack)
    return result.reshape(matrices.shape[:-2] + result.shape[1:])


def along(matrices: Array, row_chain: Counts, column_chain: Counts) -> Array:
    """A flat stack with the sites renumbered, which makes any chain the standard one."""
    n = len(row_chain)
    stack = matrices.reshape(-1, n, n)
    if row_chain == column_chain == tuple(range(n)):
        return stack
    return stack.take(row_chain, 1).take(column_chain, 2)
