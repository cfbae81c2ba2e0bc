"""Immanants: a square matrix and a partition enter, and one number or SymPy expression leaves.

`jacobi_trudi` builds an immanant from the principal minors of `minors`, in far fewer than N! operations. It runs in
doubles (`floating`), in integers modulo primes where the doubles cancel (`modular`), or on polynomials (`symbolic`).
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sfsun.circuits.load import CircuitLike, as_array
from sfsun.core import arguments, host
from sfsun.core.arguments import Counts
from sfsun.core.errors import SfsunError
from sfsun.dfunctions.immanants import floating, modular
from sfsun.irreps.partitions import trimmed

if TYPE_CHECKING:
    import sympy


def immanant(A: "CircuitLike | sympy.MatrixBase", partition: Sequence[int]) -> "complex | sympy.Expr":
    """Σ_σ χ_partition(σ) Π_i A[i, σ(i)]: the permanent for (N,), the determinant for (1, …, 1).

    `A` has shape (N, N), for a partition of N. A SymPy matrix gives an exact SymPy expression. Anything else gives a
    complex number that is right to 1e-10 of its own size, so that a true zero is exactly 0.

    >>> import numpy as np
    >>> immanant(np.arange(9).reshape(3, 3), (2, 1))
    (-72+0j)
    """
    if host.is_instance(A, "sympy", "MatrixBase") or host.is_instance(A, "sympy", "MatrixExpr"):
        from sfsun.dfunctions.immanants import symbolic
        from sfsun.dfunctions.symbolic import symbolic_matrix

        symbols = symbolic_matrix("A", A, None)
        return symbolic.immanant(symbols, _parts(partition, symbols.shape))
    matrix = arguments.matrix("A", as_array("A", A))
    parts = _parts(partition, matrix.shape)
    floating.cost(parts).require(
        f"The immanant of a partition of {len(matrix)} into {len(parts)} rows",
        "Partitions with fewer rows or fewer columns cost less.",
    )
    value = floating.immanant(matrix, parts)
    return modular.immanant(matrix, parts) if value is None else value


def _parts(partition: Sequence[int], shape: tuple[int, ...]) -> Counts:
    parts = trimmed(arguments.partition("partition", partition))
    size = sum(parts)
    if not parts:
        raise SfsunError(f"partition must have a box for each row of A, and at least one; got {tuple(partition)}.")
    if shape != (size, size):
        raise SfsunError(f"partition={parts} needs a {size} × {size} matrix, got A of shape {shape}.")
    return parts
