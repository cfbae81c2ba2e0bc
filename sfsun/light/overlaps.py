"""The Gram matrix S[i, j] = ⟨φi|φj⟩, from each way to state it: in floats, and to any precision.

Rare events and small sectors depend on digits of S that floats do not hold, as 1 − S does for a short delay.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sfsun.circuits.physical import EXACT, NEAREST_HINT, ROUNDING, factor
from sfsun.core import arguments
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.core.precision import precision

if TYPE_CHECKING:
    from flint import acb

_NO_OVERLAP = 1e3  # a delay of so many coherence times; a longer one could overflow when squared
_NOTHING_NEW = 1e-26  # the squared norm of a new direction that is only the rounding of the given numbers
_SCHMIDT_BITS = 512  # each small direction costs as many digits as its squared norm has zeros


class Overlaps(ABC):
    gram: Array

    @abstractmethod
    def precise(self, i: int, j: int) -> "acb":
        """S[i, j] as a ball, at FLINT's present precision."""

    @abstractmethod
    def rank_bound(self) -> int:
        """The precise matrix has at most this rank."""

    def is_uniform(self) -> bool:
        """Whether every pair has precisely one overlap, from 0 to 1, and that is `precise(0, 1)`."""
        return False

    def internal_vectors(self) -> Array:
        """The photons' states in rows. Unless they were given in a basis, it is Gram and Schmidt's, in their order.

        Axis i is the part of photon i that is orthogonal to those before it, and stays empty if there is none.
        """
        count = len(self.gram)
        vectors = np.zeros((count, count), np.complex128)
        leaders: dict[int, list[acb]] = {}  # the components of each photon that has opened an axis
        with precision(_SCHMIDT_BITS):
            for j in range(count):
                components: list[acb] = []
                for i, leader in leaders.items():
                    known = sum(a.conjugate() * b for a, b in zip(leader, components))
                    components.append(((self.precise(i, j) - known) / leader[-1]).mid())
                rest = (self.precise(j, j) - sum(a.conjugate() * a for a in components)).mid()
                if float(rest.real) > _NOTHING_NEW:
                    components.append(rest.sqrt().mid())
                    leaders[j] = components
                vectors[j, list(leaders)] = list(map(complex, components))
        return vectors


class OneOverlap(Overlaps):
    """The same for every pair. With `squared`, the value is the visibility."""

    def __init__(self, count: int, value: float, *, squared: bool = False) -> None:
        self._value, self._squared = value, squared
        self.overlap = math.sqrt(value) if squared else value
        self.gram = np.full((count, count), self.overlap, np.complex128)
        np.fill_diagonal(self.gram, 1)

    def precise(self, i: int, j: int) -> "acb":
        from flint import acb

        given = acb(1 if i == j else self._value)
        return given.sqrt() if self._squared else given

    def rank_bound(self) -> int:
        return 1 if self._value == 1 else len(self.gram)

    def is_uniform(self) -> bool:
        return True

    def internal_vectors(self) -> Array:
        """Axis 0 is the common state, and axis i + 1 is photon i's own."""
        count = len(self.gram)
        own = (1 - self._value) / (1 + self.overlap) if self._squared else 1 - self._value
        return np.column_stack([np.full(count, math.sqrt(self.overlap)), math.sqrt(own) * np.eye(count)])


class Delays(Overlaps):
    """S[i, j] = exp(−σ²(τi − τj)²/2), times the overlap that the two photons have `at_zero` delay, if that is not 1."""

    def __init__(self, times: Array, bandwidth: float, at_zero: Overlaps | None = None) -> None:
        self.times, self.bandwidth, self.at_zero = times, bandwidth, at_zero
        with np.errstate(over="ignore"):
            gaps = np.subtract.outer(times * 0.5, times * 0.5) * bandwidth * 2  # halved, lest a difference overflow
        self.gram = np.exp(-(gaps.clip(-_NO_OVERLAP, _NO_OVERLAP) ** 2) / 2).astype(np.complex128)
        if at_zero is not None:
            self.gram *= at_zero.gram

    def precise(self, i: int, j: int) -> "acb":
        from flint import acb

        gap = (acb(self.times[i]) - acb(self.times[j])) * self.bandwidth
        in_time = (-gap * gap / 2).exp()
        return in_time if self.at_zero is None else in_time * self.at_zero.precise(i, j)

    def rank_bound(self) -> int:
        others = 1 if self.at_zero is None else self.at_zero.rank_bound()
        return min(len(np.unique(self.times)) * others, len(self.times))


class Vectors(Overlaps):
    """Unit vectors, in rows."""

    def __init__(self, vectors: Array) -> None:
        self._vectors = vectors
        self.gram = vectors.conj() @ vectors.T

    def precise(self, i: int, j: int) -> "acb":
        return inner_product(self._vectors[i], self._vectors[j])

    def rank_bound(self) -> int:
        return min(np.unique(self._vectors, axis=0).shape)

    def internal_vectors(self) -> Array:
        return self._vectors


class GivenGram(Overlaps):
    """Eigenvalues at the level of the matrix's own rounding, which may even be negative, count as 0."""

    def __init__(self, gram: Array) -> None:
        self.gram = gram

    def precise(self, i: int, j: int) -> "acb":
        from flint import acb

        if self.rank_bound() == len(self.gram):
            return acb(self.gram[i, j])
        return inner_product(self._vectors[i], self._vectors[j])

    def rank_bound(self) -> int:
        return self._vectors.shape[1]

    def is_uniform(self) -> bool:
        pairs = self.gram[~np.eye(len(self.gram), dtype=bool)]
        if not len(pairs) or (pairs != abs(pairs[0])).any():
            return False
        return self.rank_bound() == len(self.gram)

    @cached_property
    def _vectors(self) -> Array:
        return factor(self.gram).T


class Selection(Overlaps):
    """The overlaps of a list of another's photons, in which one may come several times."""

    def __init__(self, whole: Overlaps, photons: Array) -> None:
        self._whole, self._photons = whole, photons
        self.gram = whole.gram[np.ix_(photons, photons)]

    def precise(self, i: int, j: int) -> "acb":
        return self._whole.precise(self._photons[i], self._photons[j])

    def rank_bound(self) -> int:
        return self._whole.rank_bound()

    def is_uniform(self) -> bool:
        return self._whole.is_uniform() and len(np.unique(self._photons)) == len(self._photons)


def inner_product(left: Array, right: Array) -> "acb":
    """⟨left|right⟩ of two float vectors, as a ball."""
    from flint import acb

    return sum((acb(a.conjugate()) * acb(b) for a, b in zip(left.tolist(), right.tolist())), acb(0))


# Checks Gram matrices and internal states, and corrects their rounding.

_PROJECTIONS = 200  # each gains a constant factor; the result is made physical in any case


def physical_gram(gram: Array, nearest: bool) -> Array:
    if not nearest:
        require_hermitian("gram", gram)
        i = int(np.abs(np.diag(gram) - 1).argmax())
        if abs(gram[i, i] - 1) > ROUNDING:
            raise SfsunError(
                f"gram must have 1 on its diagonal, but gram[{i}, {i}] is {gram[i, i].real:.9g}. {NEAREST_HINT}"
            )
        require_positive("gram", gram)
    gram = (gram + gram.conj().T) / 2
    np.fill_diagonal(gram, 1)
    if np.linalg.eigvalsh(gram)[0] > -EXACT:
        return gram
    # Higham's alternating projections, between positive matrices and those of unit diagonal.
    correction = np.zeros_like(gram)
    for _ in range(_PROJECTIONS if nearest else 1):
        positive = _positive_part(gram - correction)
        correction, gram = positive - (gram - correction), positive.copy()
        np.fill_diagonal(gram, 1)
    positive = _positive_part(gram)
    scale = np.sqrt(np.diag(positive).real)
    return positive / np.outer(scale, scale)


def internal_state(name: str, value: ArrayLike, nearest: bool = False) -> Array:
    """A unit vector, or a density matrix that is truly mixed."""
    state = arguments.complex_array(name, value)
    if state.ndim not in (1, 2) or len(set(state.shape)) != 1 or not state.any():
        raise SfsunError(f"{name} must be a nonzero vector or a square density matrix, got {show(value)}.")
    if state.ndim == 1:
        state = state / np.abs(state).max()
        return state / np.linalg.norm(state)
    if not nearest:
        require_hermitian(name, state)
        if abs((trace := np.trace(state).real) - 1) > ROUNDING:
            raise SfsunError(f"{name} must have trace 1, got {trace:.9g}. {NEAREST_HINT}")
        require_positive(name, state)
    values, vectors = np.linalg.eigh((state + state.conj().T) / 2)
    # The nearest eigenvalues that are not negative and sum to 1: all move by one shift, and are cut at 0.
    excess = np.cumsum(values[::-1]) - 1
    shift = (excess / np.arange(1, len(values) + 1)).max()
    values = np.maximum(values - shift, 0)
    if values[-1] > 1 - EXACT:
        return vectors[:, -1]
    return vectors * values @ vectors.conj().T


def require_hermitian(name: str, matrix: Array) -> None:
    defect = np.abs(matrix - matrix.conj().T)
    i, j = np.unravel_index(defect.argmax(), defect.shape)
    if defect[i, j] > ROUNDING:
        raise SfsunError(
            f"{name} must be Hermitian, but its entries [{i}, {j}] = {matrix[i, j]:.9g} and [{j}, {i}] = "
            f"{matrix[j, i]:.9g} miss being conjugate by {defect[i, j]:.3g}. {NEAREST_HINT}"
        )


def require_positive(name: str, matrix: Array) -> None:
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -ROUNDING:
        raise SfsunError(
            f"{name} must be positive semidefinite, but it has the eigenvalue {lowest:.6g}. {NEAREST_HINT}"
        )


def _positive_part(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 0) @ vectors.conj().T


# The Gram matrix as S = u u† + E, where u holds the photons' amplitudes in the state that they share most.
#
# E is small for good photons, and small sectors go as its powers. So it is found in ball arithmetic, and has all its
# digits however small it is.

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
