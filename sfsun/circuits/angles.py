"""The paper's input Ω: an SU(n) matrix from n² − 1 angles, and back.

V_n = R_01(α, β, γ) R_12(α, β, α) … R_(n−2, n−1)(α, β, α) (V_(n−1) ⊕ 1), each R the paper's SU(2) matrix on two sites.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sfsun.circuits.load import CircuitLike, as_array
from sfsun.circuits.physical import ROUNDING, unitarity_error
from sfsun.core import arguments
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError


def from_angles(angles: Sequence[Any] | Array) -> Any:
    """The SU(n) matrix of the paper's angles. For n = 2 they are the Euler angles (α, β, γ).

    Args:
        angles: n² − 1 numbers. SymPy symbols may be among them; declare those with `real=True`.

    Returns:
        An array of shape (n, n), or with symbols a SymPy matrix, which `d_polynomial` takes.

    >>> from_angles([0, np.pi / 3, 0]).real.round(3)
    array([[ 0.866, -0.5  ],
           [ 0.5  ,  0.866]])
    >>> import sympy
    >>> from_angles([0, sympy.Symbol("beta", real=True), 0])[0, 1]
    -sin(beta/2)
    """
    if arguments.has_symbols(angles):
        from sfsun.circuits import formulas

        values = [
            formulas.exact_angle("Each of angles", each) for each in arguments.sequence("angles", angles, "angles")
        ]
        n = _size_of((len(values),))
        return formulas.product(n, [((k, k + 1), formulas.euler(*own)) for k, own in _rotations(values, n)][::-1])
    numbers = arguments.real_array("angles", angles)
    matrix = np.eye(n := _size_of(numbers.shape), dtype=np.complex128)
    for k, own in _rotations(numbers.tolist(), n):
        matrix[:, k : k + 2] = matrix[:, k : k + 2] @ _euler(*own)
    return matrix


def _size_of(shape: tuple[int, ...]) -> int:
    n = math.isqrt(math.prod(shape) + 1)
    if shape != (n * n - 1,):
        raise SfsunError(f"angles must be a list of n² − 1 numbers (3, 8, 15, …), got shape {shape}.")
    return n


def _rotations(angles: list[Any], n: int) -> Iterator[tuple[int, tuple[Any, Any, Any]]]:
    """From the left: the first of each one's two sites, and its Euler angles."""
    remaining = iter(angles)
    for size in range(n, 1, -1):
        for k in range(size - 1):
            alpha, beta = next(remaining), next(remaining)
            yield k, (alpha, beta, next(remaining) if k == 0 else alpha)


def to_angles(U: CircuitLike) -> Array:
    """The paper's angles of a matrix, from which `from_angles` rebuilds it.

    Args:
        U: A unitary of shape (n, n), with determinant 1.

    Returns:
        An array of shape (n² − 1,).

    >>> to_angles(from_angles([0.1, 0.2, 0.3])).round(12)
    array([0.1, 0.2, 0.3])
    """
    matrix = arguments.matrix("U", as_array("U", U), square=True).copy()
    with np.errstate(all="ignore"):
        error = unitarity_error(matrix)
    if not error <= ROUNDING:  # also if it overflowed
        raise SfsunError(f"U must be unitary, but U†U − 1 has an entry of size {error:.3g}.")
    if abs((determinant := np.linalg.det(matrix)) - 1) > ROUNDING:
        raise SfsunError(f"U must have determinant 1, got {determinant:.6g}. Divide U by det(U)**(1/{len(matrix)}).")
    angles: list[float] = []
    for last in range(len(matrix) - 1, 0, -1):
        for k in range(last):
            # Each rotation hands a real number of alternating sign to the next, so that the last one is +1.
            upper, lower = matrix[k : k + 2, last] * (-1) ** (last - 1 - k)
            beta = 2 * math.atan2(abs(upper), abs(lower))
            mean = cmath.phase(lower)
            half_gap = -cmath.phase(-upper) if k == 0 else 0.0
            alpha, gamma = mean + half_gap, mean - half_gap
            angles += [alpha, beta, gamma] if k == 0 else [alpha, beta]
            matrix[k : k + 2] = _euler(alpha, beta, gamma).conj().T @ matrix[k : k + 2]
    return np.array(angles)


def _euler(alpha: float, beta: float, gamma: float) -> Array:
    """Phases are multiplied, since a sum of angles would lose the digits of the smaller one."""
    left, right = cmath.rect(1, alpha / 2), cmath.rect(1, gamma / 2)
    kept = math.cos(beta / 2) * left * right
    turned = math.sin(beta / 2) * left * right.conjugate()
    return np.array([[kept.conjugate(), -turned.conjugate()], [turned, kept]])
