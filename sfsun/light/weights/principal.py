"""The Gram matrix as S = u u† + E, where u holds the photons' amplitudes in the state that they share most.

E is small for good photons, and small sectors go as its powers. So it is found in ball arithmetic, and has all its
digits however small it is.
"""

from collections.abc import Iterator

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.precision import precision
from sfsun.light.overlaps import Overlaps

NOTHING_LEFT = 1e-28  # of a photon's weight; the square of a rounded zero
_BITS = 256  # far more than NOTHING_LEFT and a float's digits take together


def common_and_rest(overlaps: Overlaps) -> tuple[Array, Array]:
    """u and E."""
    return next(_peeled(overlaps))


def internal_vectors(overlaps: Overlaps) -> Array:
    """Φ[state, photon] with Φ†Φ = S. Each state is the one most shared, of those orthogonal to the ones before."""
    rows = []
    for common, rest in _peeled(overlaps):
        rows.append(common.conj())
        if len(rows) == overlaps.rank_bound() or rest.diagonal().real.max() < NOTHING_LEFT:
            break
    return np.array(rows)


def _peeled(overlaps: Overlaps) -> Iterator[tuple[Array, Array]]:
    """With w the leading eigenvector, u = S w / √(w† S w). Then E is positive, also for a rounded w, and is next."""
    from flint import acb_mat

    n, in_floats = len(overlaps.gram), overlaps.gram
    with precision(_BITS):
        rest = acb_mat([[overlaps.precise(i, j) for j in range(n)] for i in range(n)])
    while True:
        leading = np.linalg.eigh(in_floats)[1][:, -1:]
        with precision(_BITS):
            w = acb_mat(leading.tolist())
            image = rest * w
            common = image / (w.conjugate().transpose() * image)[0, 0].real.sqrt()
            rest = (rest - common * common.conjugate().transpose()).mid()
        in_floats = np.array(rest.entries(), np.complex128).reshape(n, n)
        yield np.array(common.entries(), np.complex128), in_floats
