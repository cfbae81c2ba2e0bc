"""The parts of a vector in the eigenspaces of Hermitian operators that have few eigenvalues, all of them known."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError

_ROUNDING = 3e-16  # of one step, relative to the vector and to the largest eigenvalue
_SPARE_STEPS = 10


_Name = TypeVar("_Name")
Test = tuple[Callable[[Array], Array], Callable[[_Name], float]]  # an operator, and its eigenvalue on each space


def split(vector: Array, names: Sequence[_Name], tests: Iterator[Test[_Name]]) -> dict[_Name, Array]:
    """The vector's part in each of the named spaces. Operators that commute are taken until they tell all apart."""
    groups = [(list(names), vector)]
    while len(groups) < len(names):
        (apply, eigenvalue), coarser, groups = next(tests), groups, []
        for members, part in coarser:
            alike = defaultdict(list)
            for name in members:
                alike[eigenvalue(name)].append(name)
            groups += zip(alike.values(), _spectral_parts(apply, part, list(alike)))
    return {name: part for [name], part in groups}


def most_steps(eigenvalues: int) -> int:
    """One for each would do in exact arithmetic. Rounding brings in other vectors of the same eigenspaces."""
    return 6 * eigenvalues + _SPARE_STEPS


def _spectral_parts(apply: Callable[[Array], Array], vector: Array, eigenvalues: Sequence[float]) -> Array:
    """A row for each of the distinct `eigenvalues`, by Lanczos's method. The rows add up to the vector."""
    parts, norm = np.zeros((len(eigenvalues), len(vector)), vector.dtype), np.linalg.norm(vector)
    if len(eigenvalues) == 1 or not norm:
        return parts + vector
    steps = most_steps(len(eigenvalues))
    basis, operator = np.empty((steps + 1, len(vector)), vector.dtype), np.zeros((steps + 1, steps + 1))
    basis[0] = vector / norm
    for size in range(1, steps + 1):
        image, so_far = apply(basis[size - 1]), basis[:size]
        operator[size - 1, size - 1] = np.vdot(so_far[-1], image).real
        for _ in range(2):  # the second pass removes the rounding of the first
            image -= (so_far @ image.conj()).conj() @ so_far
        rest = np.linalg.norm(image)
        values, axes = np.linalg.eigh(operator[:size, :size])
        nearest = np.abs(values - np.array(eigenvalues)[:, None]).argmin(axis=0)
        shares = (nearest == np.arange(len(eigenvalues))[:, None]) * axes[0] @ axes.T  # [part, basis vector]
        # A part misses being an eigenvector by `rest` times its last component.
        if rest * np.abs(shares[:, -1]).sum() <= size * _ROUNDING * np.abs(eigenvalues).max():
            return norm * shares @ so_far
        basis[size], operator[size, size - 1] = image / rest, rest
    raise SfsunError("Rounding keeps the parts from being told apart, so they are withheld. Use fewer photons.")
