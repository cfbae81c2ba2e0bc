"""Operators on an irrep, split by how they transform under X → D X D†.

A generator acts on an operator by its commutator. Gelfand's invariants of that action are numbers on each irrep μ:

    Σ C(i₁, i₂) C(i₂, i₃) … C(i_k, i₁) = Σ_i l_i^k Π_(j≠i) (1 − 1 / (l_i − l_j)),    l_i = μ_i + n − 1 − i.

So the parts are eigenvectors, and need no Clebsch-Gordan coefficients. The quadratic invariant tells most irreps apart,
and higher ones the rest, such as an irrep from its dual.
"""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sfsun.core import arguments, lanczos
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost, show_count
from sfsun.irreps import patterns
from sfsun.irreps.clebsch_gordan import tensor_product
from sfsun.irreps.irrep import Irrep
from sfsun.irreps.partitions import lifted

_ENTRIES_PER_SECOND = 2e8  # of an operator, through one product with a generator
_BASIS_ENTRIES_PER_SECOND = 1e9  # in keeping Lanczos's vectors orthogonal


def operator_components(irrep: Irrep, X: ArrayLike) -> dict[Irrep, Array]:
    operator, dim = arguments.complex_array("X", X), irrep.dim
    is_symmetric = not any(irrep.dynkin[1:])
    if operator.shape != (dim, dim) and not (is_symmetric and operator.shape == (dim,)):
        hint = f", or ({dim},) for a diagonal" if is_symmetric else ". The parts of a diagonal are not diagonal here"
        raise SfsunError(f"X must have shape ({dim}, {dim}){hint}; got {operator.shape}.")
    job = f"Splitting an operator on {show_count(dim)} states"
    instead = "Choose a smaller irrep. For identical photons, a diagonal reaches much further."
    _cost(irrep, operator.size, count=sum(irrep.dynkin) + 1, alike=0).require(job, instead)  # before they are listed
    names = list(tensor_product(irrep, irrep.dual))
    alike = len(names) - len({_invariant(2, name) for name in names})
    _cost(irrep, operator.size, len(names), alike).require(job, instead)
    operator = operator if operator.imag.any() else operator.real
    largest = float(np.abs(operator).max()) or 1.0  # its norm could overflow
    tests = _on_diagonals(irrep) if operator.ndim == 1 else _on_operators(irrep)
    parts = lanczos.split((operator / largest).ravel(), names, tests)
    return {name: largest * parts[name].reshape(operator.shape) for name in names}


def _cost(irrep: Irrep, entries: int, count: int, alike: int) -> Cost:
    """For so many parts, of which some are `alike` to another in the quadratic invariant."""
    n = irrep.n
    products = count * n * n + 6 * alike * n**3
    generators = patterns.cost(lifted(irrep.partition), 0, n - 1)
    total = Cost(n * n * generators.seconds / 4, n * generators.memory)
    total += Cost.of(products * entries, _ENTRIES_PER_SECOND, 0) + Cost.of(
        4 * count**2 * entries, _BASIS_ENTRIES_PER_SECOND, 0
    )
    return total.holding(16 * entries * (lanczos.most_steps(count) + 3 * count + 2 * n * bool(alike)))


def _invariant(order: int, irrep: Irrep) -> float:
    shifted = [part + irrep.n - 1 - i for i, part in enumerate(irrep.partition)]
    return float(sum(a**order * math.prod(1 - Fraction(1, a - b) for b in shifted if b != a) for a in shifted))


def _on_diagonals(irrep: Irrep) -> Iterator[lanczos.Test[Irrep]]:
    """For identical photons, the quadratic invariant is twice the Laplacian of the graph with the weights C(i, j)²."""
    weights: Any = sum(irrep.generator(i, j) ** 2 for i, j in itertools.combinations(range(irrep.n), 2))
    weights = weights + weights.T
    degrees = weights.sum(axis=1)
    yield lambda diagonal: 2 * (degrees * diagonal - weights @ diagonal), partial(_invariant, 2)


def _on_operators(irrep: Irrep) -> Iterator[lanczos.Test[Irrep]]:
    sites, dim = range(irrep.n), irrep.dim
    C = [[irrep.generator(i, j) for j in sites] for i in sites]

    def quadratic(flat: Array) -> Array:
        """Σ [C(i, j), [C(j, i), X]] = 2 c X − 2 Σ C(i, j) X C(j, i), where c is the irrep's own invariant."""
        X = flat.reshape(dim, dim)
        crossed: Any = sum(C[i][j] @ (C[i][j] @ X).T for i in sites for j in sites)
        return 2 * (_invariant(2, irrep) * X - crossed.T).ravel()

    def higher(order: int, flat: Array) -> Array:
        def commutator(i: int, j: int, X: Array) -> Any:
            return C[i][j] @ X - X @ C[i][j]

        total = 0
        for last in sites:
            chains = [commutator(j, last, flat.reshape(dim, dim)) for j in sites]
            for _ in range(order - 2):
                chains = [sum(commutator(i, j, chains[j]) for j in sites) for i in sites]
            total += sum(commutator(last, j, chains[j]) for j in sites)
        return np.ravel(total)

    yield quadratic, partial(_invariant, 2)
    for order in range(3, irrep.n + 1):
        yield partial(higher, order), partial(_invariant, order)
