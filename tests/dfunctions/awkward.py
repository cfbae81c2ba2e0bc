"""Matrices at which a factorization, a logarithm or an eigenbasis could fail."""

import numpy as np
from scipy.linalg import block_diag, expm

from tests import references as ref

AWKWARD = {
    "lossy": ref.lossy(3, 3),
    "singular": ref.gaussian(3, 2) @ ref.gaussian(2, 3, seed=1) / 4,
    "integer": np.array([[1, 2, 0], [0, -1, 3], [2, 1, 1]]),
    "permutation": np.eye(3)[[1, 2, 0]],
    "block diagonal": block_diag(1j, ref.haar(2)),
    "minus one": -np.eye(3),
    "near the identity": expm(1e-9 * (ref.gaussian(3, 3) - ref.gaussian(3, 3).conj().T)),
    "almost unitary": ref.haar(3).round(8),
    "nilpotent": np.eye(3, k=1),
    "zero": np.zeros((3, 3)),
}
