"""A convex quadratic's least value over states, by a primal-dual interior-point method.

    Minimise  c·x + x·G x / 2  over the coordinates x of a matrix X ⪰ 0 with tr X = 1.

With t the multiplier of the trace, Z = c + G x − t·1 is kept positive, and Newton's method is applied to X Z = μ·1.
Each step takes one dense Cholesky factorisation of side N!. A certificate needs up to a hundred such problems.
"""

import numpy as np

from sfsun.analysis.certificates.blocks import Blocks
from sfsun.core.arguments import Array

TYPICAL_STEPS = 9

_MOST_STEPS = 60
_TO_THE_EDGE = 0.95  # of the way to the nearest matrix that is not positive
_INWARDS = 0.003  # a start is moved this share towards the centre, as steps along the edge are short
_NEAR_ENOUGH = 1.5  # times the μ that was asked for


def minimise(blocks: Blocks, linear: Array, quadratic: Array, barrier: float, near: Array | None = None) -> Array:
    """x at μ = `barrier`, which about minimises the objective minus μ log det X.

    The objective is then within μ · `blocks.side` of its least. A state `near` the answer saves about half the steps.
    If rounding ends the work early, the last x is returned.
    """
    x = blocks.identity / blocks.side
    if near is not None:
        x = near + _INWARDS * (x - near)
    gradient = linear + quadratic @ x
    margin = np.linalg.norm(gradient) / np.sqrt(blocks.side) + barrier
    z = gradient - (blocks.lowest(gradient) - margin) * blocks.identity
    for _ in range(_MOST_STEPS):
        try:
            dx, dz = _step(blocks, quadratic, x, z, barrier)
        except np.linalg.LinAlgError:
            break
        x, z = x + dx, z + dz
        if x @ z / blocks.side < _NEAR_ENOUGH * barrier:
            break
    return x


def _step(blocks: Blocks, quadratic: Array, x: Array, z: Array, barrier: float) -> tuple[Array, Array]:
    """Mehrotra's predictor and corrector."""
    from scipy.linalg import cho_solve

    identity, pair = blocks.identity, np.array([blocks.matrix(x), blocks.matrix(z)])
    inverse_roots = np.linalg.inv(np.linalg.cholesky(pair))
    x_inverse = inverse_roots[0].conj().T @ inverse_roots[0]
    system = blocks.sandwich(x_inverse, pair[1])
    system += quadratic
    # NumPy factors it: SciPy has a BLAS of its own, whose threads would spin against NumPy's.
    factor = np.linalg.cholesky(system).T, False
    along_trace = cho_solve(factor, identity, check_finite=False)

    def direction(target: Array) -> tuple[Array, Array]:
        """Solves dZ + X⁻¹ dX Z = target − Z, with dZ = G dx − dt·1 and tr dX = 0."""
        free = cho_solve(factor, target - z, check_finite=False)
        dt = -(identity @ free) / (identity @ along_trace)
        dx = free + dt * along_trace
        return dx, quadratic @ dx - dt * identity

    def length(dx: Array, dz: Array) -> float:
        """Up to 1, with X and Z still positive."""
        moves = np.array([blocks.matrix(dx), blocks.matrix(dz)])
        relative = inverse_roots @ moves @ inverse_roots.conj().transpose(0, 2, 1)
        return _TO_THE_EDGE / max(-np.linalg.eigvalsh(relative).min(), _TO_THE_EDGE)

    dx, dz = direction(np.zeros(blocks.size))
    reach = length(dx, dz)
    progress = (x + reach * dx) @ (z + reach * dz) / (x @ z)
    aim = max(progress**3 * (x @ z) / blocks.side, barrier)
    second_order = reach**2 * blocks.matrix(dx) @ blocks.matrix(dz)

    dx, dz = direction(blocks.vector(aim * x_inverse - x_inverse @ second_order))
    reach = length(dx, dz)
    return reach * dx, reach * dz
