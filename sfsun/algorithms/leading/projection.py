"""From F_μ to its deepest sector, λ = (N − k, μ).

F_μ acts on functions of ordered sets of k photons. The shallower sectors in it are spanned by the functions that do
not depend on the last of the k. With those as the columns of V, the projector on λ is 1 − V (VᵀV)⁺ Vᵀ.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from sfsun.algorithms.leading import blocks
from sfsun.algorithms.leading.minors import subsets
from sfsun.core.arguments import Array, Counts
from sfsun.core.interrupts import interruptible
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.irreps.partitions import tableau_count

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SPARSE_FLOPS = 3e9
_EIGENVECTOR_FLOPS = 25  # times the size cubed
_SETS_PER_SECOND = 1e6  # to look one up
_LEAST_EIGENVALUE = 0.5  # those of VᵀV are whole numbers


def preparation_cost(n: int, below: Counts) -> Cost:
    """Of what the first call for this μ adds."""
    k, columns = sum(below), _columns(n, below)
    listing = Cost.of(k * math.comb(n, k), _SETS_PER_SECOND, 0) + Cost(5 * k * blocks.CALL_SECONDS, 0)
    return listing + Cost.of(_EIGENVECTOR_FLOPS * columns**3, blocks.FLOPS, 32 * columns**2)


def cost(n: int, below: Counts) -> Cost:
    """Of `projected`, and of `trace`."""
    size, columns = blocks.size_of(n, below), _columns(n, below)
    sparse = Cost.of(8 * size**2 * sum(below) * tableau_count(below), _SPARSE_FLOPS, 8 * size * (size + 2 * columns))
    return sparse + Cost.of(4 * size * columns**2, blocks.FLOPS, 0) + Cost(2 * blocks.CALL_SECONDS, 0)


def projected(block: Array, n: int, below: Counts) -> Array:
    """F_μ without the shallower sectors; in place."""
    if not below:
        return block
    shallower, inverse = _shallower(n, below)

    def project() -> Array:
        for part in block:
            part -= shallower @ (inverse @ (shallower.T @ part))
        return block

    return interruptible(project, cost(n, below).seconds)


def trace(real: Array, n: int, below: Counts) -> float:
    """tr D_λ, from the real part of a Hermitian F_μ."""
    if not below:
        return float(real[0, 0])
    shallower, inverse = _shallower(n, below)
    seen = interruptible(lambda: shallower.T @ (shallower.T @ real).T, cost(n, below).seconds)
    return float(real.trace() - np.vdot(inverse, seen))


def _columns(n: int, below: Counts) -> int:
    return tableau_count(below) * math.comb(n, sum(below) - 1) if below else 0


@memoized
def _shallower(n: int, below: Counts) -> tuple["csr_array", Array]:
    """V and (VᵀV)⁺."""
    from scipy import sparse

    k, matrices = sum(below), blocks.irrep(below)
    sets = subsets(n, k)
    places = {members: place for place, members in enumerate(map(tuple, subsets(n, k - 1).tolist()))}
    pieces = []
    for t in range(k):
        without_t = [places[members] for members in map(tuple, np.delete(sets, t, axis=1).tolist())]
        inclusion = sparse.csr_array((np.ones(len(sets)), (range(len(sets)), without_t)), (len(sets), len(places)))
        moving_t_last = matrices[(t + 1) * math.factorial(k - 1) - 1]  # the others keep their order
        pieces.append(sparse.kron(sparse.csr_array(moving_t_last.T), inclusion, format="csr"))
    shallower = sum(pieces[1:], pieces[0])

    def pseudoinverse() -> Array:
        values, vectors = np.linalg.eigh((shallower.T @ shallower).toarray())
        kept = values > _LEAST_EIGENVALUE
        return np.asarray(vectors[:, kept] / values[kept].round() @ vectors[:, kept].T)

    return shallower, interruptible(pseudoinverse, preparation_cost(n, below).seconds)
