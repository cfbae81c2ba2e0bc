"""Characters of U(n): Schur polynomials by the Jacobi-Trudi determinant, which never divides by eigenvalue gaps."""

import math
from typing import Any

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.irreps.partitions import dimension, trimmed
from sfsun.limits import Cost

_MAX_LOST_BITS = 10  # of cancellation in doubles; beyond it the determinant is taken in longer floats
_GUARD_BITS = 128


def schur(top: Counts, matrices: Array) -> Array:
    """The trace of D for each of a stack of matrices."""
    n = len(top)
    parts = trimmed([part - top[-1] for part in top])
    degree = parts[0] + len(parts) if parts else 0
    Cost.of(degree * n * (100 + len(matrices)), 3e7, 100 * degree * len(matrices)).require(
        f"The character of partition {top}", "Choose a smaller irrep or fewer matrices."
    )
    roots = np.linalg.eigvals(matrices)
    values = np.ones(len(matrices), np.complex128)
    if parts:
        lost = _lost_bits(parts, roots)
        easy = lost <= _MAX_LOST_BITS
        lines = _jacobi_trudi(parts, list(roots[easy].T), 0 * values[easy])
        values[easy] = np.linalg.det(np.moveaxis(np.array(lines), 2, 0))
        for k in np.flatnonzero(~easy):
            values[k] = _in_long_floats(parts, roots[k].tolist(), int(lost[k]))
    return values * np.linalg.det(matrices) ** top[-1]


def _lost_bits(parts: Counts, roots: Array) -> Array:
    """How far the determinant's terms exceed the sum of the Schur polynomial's own, for each row of eigenvalues."""
    n = roots.shape[1]
    terms = math.prod(math.comb(part + len(parts) - 1 - i + n - 1, n - 1) for i, part in enumerate(parts))
    sizes = -np.sort(-np.log2(np.abs(roots) + 1e-300), axis=1)[:, : len(parts)]
    return math.log2(terms) - math.log2(dimension(parts, n)) + np.minimum(sizes[:, :1] - sizes, 53) @ parts


def _jacobi_trudi(parts: Counts, roots: list[Any], zero: Any) -> list[list[Any]]:
    complete = [zero + 1] + [zero] * (parts[0] + len(parts) - 1)
    for root in roots:
        for degree in range(1, len(complete)):
            complete[degree] = complete[degree] + root * complete[degree - 1]
    return [
        [complete[part - i + j] if part + j >= i else zero for j in range(len(parts))] for i, part in enumerate(parts)
    ]


def _in_long_floats(parts: Counts, roots: list[complex], lost_bits: int) -> complex:
    import flint

    with flint.ctx.workprec(2 * lost_bits + _GUARD_BITS):
        lines = _jacobi_trudi(parts, [flint.acb(root) for root in roots], flint.acb(0))
        return complex(flint.acb_mat([[entry.mid() for entry in line] for line in lines]).det().mid())
