"""The public D-functions: arguments, chains and shapes. The work is in the methods."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array, Counts
from sfsun.circuits.load import square_matrices
from sfsun.dfunctions import methods
from sfsun.dfunctions.request import Request, Selection
from sfsun.errors import SfsunError
from sfsun.irreps.irrep import BasisState, Irrep, as_irrep, as_state
from sfsun.irreps.schur import schur
from sfsun.limits import show_count


def d_matrix(irrep: Irrep, U: Any, method: str = "auto") -> Array:
    """D(U) in the canonical basis: (..., n, n) -> (..., dim, dim), for any square matrices.

    `method` is "auto", "polynomial", "permanent", "fock", "exponential" or "factorization".

    >>> d_matrix(Irrep(partition=(2, 0)), [[1, 2], [0, 3]]).real.round(3) + 0
    array([[1.   , 2.828, 4.   ],
           [0.   , 3.   , 8.485],
           [0.   , 0.   , 9.   ]])
    """
    return _block(as_irrep(irrep), None, None, irrep.chain, U, method)


def d_function(row: BasisState, column: BasisState, U: Any, method: str = "auto") -> complex:
    """One entry ⟨row|D(U)|column⟩, which is 0 across different irreps. The states may be of different chains.

    For a stack of matrices use `d_block`.
    """
    same = same_irrep(row, column)
    U = square_matrices(U, row.irrep.n)
    if U.ndim != 2:
        raise SfsunError(f"U must be one matrix, got shape {U.shape}. For a stack, call d_block([row], [column], U).")
    arguments.choice("method", method, ("auto", *methods.METHODS))
    return (
        complex(_block(row.irrep, (row.pattern,), (column.pattern,), column.irrep.chain, U, method)[0, 0])
        if same
        else 0j
    )


def d_block(rows: Sequence[BasisState], columns: Sequence[BasisState], U: Any, method: str = "auto") -> Array:
    """The entries between two lists of states of one irrep: (..., n, n) -> (..., len(rows), len(columns)).

    >>> irrep = Irrep(partition=(2, 1, 0))
    >>> d_block(irrep.states_with((1, 1, 1)), irrep.states_with((2, 1, 0)), np.eye(3)).shape
    (2, 1)
    """
    bras, kets = (
        [as_state(f"Each of {name}", state) for state in arguments.sequence(name, states, "basis states")]
        for name, states in (("rows", rows), ("columns", columns))
    )
    irreps = [{state.irrep for state in states} for states in (bras, kets)]
    if list(map(len, irreps)) != [1, 1] or not same_irrep(bras[0], kets[0]):
        raise SfsunError(
            f"rows and columns must each hold states, all of one irrep; got {irreps[0] or 'none'} and "
            f"{irreps[1] or 'none'}."
        )
    chosen = (tuple(state.pattern for state in states) for states in (bras, kets))
    return _block(bras[0].irrep, next(chosen), next(chosen), kets[0].irrep.chain, U, method)


def d_apply(irrep: Irrep, U: Any, vectors: Any) -> Array:
    """D(U) @ vectors without forming D, for `vectors` of shape (dim,) or (dim, count), and U of shape (..., n, n)."""
    U, vectors = square_matrices(U, as_irrep(irrep).n), arguments.complex_array("vectors", vectors)
    if vectors.ndim not in (1, 2) or len(vectors) != irrep.dim:
        raise SfsunError(f"vectors must have shape ({irrep.dim},) or ({irrep.dim}, count), got {vectors.shape}.")
    from sfsun.dfunctions import factorization

    stack, batch = _along(U, irrep.chain, irrep.chain), vectors.reshape(irrep.dim, -1).T
    factorization.apply_cost(irrep.partition, len(stack) * len(batch)).require(
        f"Applying D of dimension {show_count(irrep.dim)}", "Choose a smaller irrep or fewer vectors."
    )
    methods.require_range(irrep.partition, stack)
    result = factorization.apply(
        irrep.partition, stack, np.ascontiguousarray(np.repeat(batch[None], len(stack), axis=0))
    )
    return result.swapaxes(1, 2).reshape(U.shape[:-2] + vectors.shape)


def character(irrep: Irrep, U: Any) -> Any:
    """The trace of D(U), without forming D: (..., n, n) -> (...), as `numpy.trace` does.

    >>> print(character(Irrep(dynkin=(1, 1)), np.eye(3)).round(12))
    (8+0j)
    """
    U = square_matrices(U, as_irrep(irrep).n)
    stack = U.reshape(-1, irrep.n, irrep.n)
    methods.require_range(irrep.partition, stack)
    return schur(irrep.partition, stack).reshape(U.shape[:-2])[()]


def same_irrep(row: BasisState, column: BasisState) -> bool:
    """Whether D can link two states, which must be of one group."""
    if as_state("row", row).irrep.n != as_state("column", column).irrep.n:
        raise SfsunError(f"row is a state of SU({row.irrep.n}) and column of SU({column.irrep.n}); use one n.")
    return row.irrep.partition == column.irrep.partition


def _block(irrep: Irrep, rows: Selection, columns: Selection, column_chain: Counts, U: Any, method: str) -> Array:
    U = square_matrices(U, irrep.n)
    stack = _along(U, irrep.chain, column_chain)
    result = methods.evaluate(method, Request(irrep.partition, rows, columns, len(stack)), stack)
    return result.reshape(U.shape[:-2] + result.shape[1:])


def _along(U: Array, row_chain: Counts, column_chain: Counts) -> Array:
    """A flat stack with the sites renumbered, which makes any chain the standard one."""
    n = len(row_chain)
    stack = U.reshape(-1, n, n)
    return stack if row_chain == column_chain == tuple(range(n)) else stack.take(row_chain, 1).take(column_chain, 2)
