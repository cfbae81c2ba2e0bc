"""The density matrix of identical photons over the Fock states of some modes, given what other modes have shown."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from sfsun.algorithms.by_amplitudes import evolution_cost, evolve
from sfsun.circuits.physical import triangular
from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.detection.lattice import MonomialLattice

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A mixed state of identical photons: the weight of each ket, and its amplitudes by the counts in the inputs.
Kets: TypeAlias = list[tuple[float, dict[Counts, complex]]]

_IMPURITY = 1e-12  # a state that is mixed by less is pure, up to the rounding of its amplitudes
_ROUNDING = 1e-15  # of an amplitude, relative to the size of the paths that add up to it
_ACCURACY = 1e-8  # that the amplitudes of a heralded state have at least

# Measured rates, and bytes.
_SORTED_COUNTS_PER_SECOND = 1e7
_SORTED_COUNT_BYTES = 40
_AMPLITUDE_BYTES = 64
_ENTRIES_PER_SECOND = 1e9


@dataclass(frozen=True)
class Outputs:
    """Where the light of the occupied inputs goes, as three blocks of rows that together lose nothing.

    Detectors that stayed dark have no row: leaving it out removes just the terms with a photon there.
    """

    kept: Array
    heralding: Array
    unseen: Array
    likelihoods: Sequence[Array]  # for each heralding row, the probability of its result if 0, 1, 2, … photons arrive

    @property
    def rows(self) -> Array:
        return np.vstack([self.kept, self.heralding, self.unseen])

    @property
    def are_sharp(self) -> bool:
        """Whether each result tells how many photons arrived."""
        return all(np.count_nonzero(likelihood) == 1 for likelihood in self.likelihoods)

    def probabilities(self, counts: Array) -> Array:
        """The probability of the results, for each Fock state of `rows`."""
        probabilities = np.ones(len(counts))
        for row, likelihood in enumerate(self.likelihoods, len(self.kept)):
            probabilities *= likelihood[counts[:, row]]
        return probabilities


@dataclass(frozen=True)
class FockDensity:
    """ρ = Ψ Ψ†. `root` is Ψ, with a row for each of the Fock states `counts` and a column for each of the rest's."""

    counts: Array
    root: "csr_array"
    success: float  # by which ρ has been divided: the probability of the results, but for dark counts where none showed

    @classmethod
    def of(cls, kets: Kets, outputs: Outputs) -> "FockDensity":
        from scipy.sparse import csr_array

        rows, modes, photons = outputs.rows, len(outputs.kept), _most_photons(kets)
        density_cost(kets, outputs).require(
            f"The amplitudes of {photons} photons in {len(rows)} modes", "fock_prob gives single probabilities."
        )
        counts, origins, amplitudes = _amplitudes(kets, rows, outputs)
        norm = _norm(amplitudes)
        if norm < _ROUNDING / _ACCURACY:
            _require_digits(norm, kets, outputs)
        states, state = np.unique(counts[:, :modes], axis=0, return_inverse=True)
        # The kets of a mixture do not interfere, as if each had left its own mark on the environment.
        _, environment = np.unique(np.column_stack([counts[:, modes:], origins]), axis=0, return_inverse=True)
        return cls(states, csr_array((amplitudes / norm, (state.ravel(), environment.ravel()))), norm**2)

    @property
    def is_pure(self) -> bool:
        root = self.root
        smaller = root.conj().T @ root if root.shape[1] < root.shape[0] else root @ root.conj().T
        return bool(np.linalg.norm(smaller.data) > 1 - _IMPURITY)

    def ket(self, cutoff: int) -> Array:
        """The amplitudes of a pure state, where all columns of Ψ are parallel."""
        heaviest = abs(self.root).power(2).sum(axis=0).argmax()
        column = self.root[:, [heaviest]].toarray().ravel()
        return dense(self.counts, column / np.linalg.norm(column), cutoff)

    def entries(self) -> tuple[Array, Array]:
        """Places and values, with SF's axes: row and column of the first mode, then of the second, and so on."""
        from scipy.sparse import csr_array

        size = int((np.bincount(self.root.indices).astype(float) ** 2).sum().clip(max=len(self.counts) ** 2))
        counts = 2 * size * self.counts.shape[1]
        cost = Cost.of(steps=counts, per_second=_SORTED_COUNTS_PER_SECOND, memory=_AMPLITUDE_BYTES * size + 8 * counts)
        cost.require(f"A density matrix with {size:,} entries", "Take fewer modes, or use distribution().")
        product = csr_array(self.root @ self.root.conj().T).tocoo()
        places = np.stack([self.counts[product.row], self.counts[product.col]], axis=2)
        return places.reshape(product.nnz, -1), product.data

    def fidelity(self, factors: Sequence[Array]) -> float:
        """⟨φ|ρ|φ⟩ for a product φ of one vector for each mode, as a sum of squares that nothing can cancel."""
        bra = np.ones(len(self.counts), np.complex128)
        for vector, counts in zip(factors, self.counts.T):
            bra *= np.pad(vector.conj(), (0, counts.max() + 1))[counts]
        return _norm(bra @ self.root) ** 2

    def kets(self) -> Kets:
        """The same state as a mixture, of no more kets than there are Fock states."""
        from scipy.sparse.csgraph import connected_components

        pattern = abs(self.root).sign()
        blocks, block_of = connected_components(pattern @ pattern.T, directed=False)
        kets: Kets = []
        for block in range(blocks):
            members = np.flatnonzero(block_of == block)
            keys = list(map(tuple, self.counts[members].tolist()))
            root = self.root[members]
            columns = root[:, np.unique(root.indices)].toarray()
            for vector in triangular(columns.conj().T).conj():  # Ψ† = QR gives ρ = R†R
                norm = _norm(vector)
                if norm**2:
                    kets.append((norm**2, {key: value for key, value in zip(keys, vector / norm) if value}))
        return kets


def density_cost(kets: Kets, outputs: Outputs) -> Cost:
    """The cost of `FockDensity.of`."""
    rows = len(outputs.rows)
    lattice = MonomialLattice.plain(rows, _most_photons(kets))
    degrees = [degree for _, ket in kets for degree in set(map(sum, ket))]
    starts = lattice.starts
    amplitudes = sum(starts[degree + 1] - starts[degree] for degree in degrees)
    sorting = Cost.of(
        steps=amplitudes * rows,
        per_second=_SORTED_COUNTS_PER_SECOND,
        memory=amplitudes * (_SORTED_COUNT_BYTES * rows + _AMPLITUDE_BYTES),
    )
    return evolution_cost(lattice, sum(len(ket) for _, ket in kets)) + sorting


def require_array(axes: int, cutoff: int, entry_bytes: int) -> None:
    size = max(cutoff, 2) ** axes
    Cost.of(steps=size, per_second=_ENTRIES_PER_SECOND, memory=entry_bytes * size).require(
        f"An array of shape ({cutoff},) * {axes}", "Pass a smaller cutoff=, or use fock_prob() or distribution()."
    )


def dense(places: Array, values: Array, cutoff: int) -> Array:
    """An array with an axis for each column of `places`; values beyond the cutoff are left out."""
    array = np.zeros((cutoff,) * places.shape[1], values.dtype)
    inside = (places < cutoff).all(axis=1)
    array[tuple(places[inside].T)] = values[inside]
    return array


def _most_photons(kets: Kets) -> int:
    return max(sum(key) for _, ket in kets for key in ket)


def _amplitudes(kets: Kets, rows: Array, outputs: Outputs) -> tuple[Array, Array, Array]:
    """For each term that gives the results: its counts in the rows, the ket that it comes from, and its amplitude."""
    lattice = MonomialLattice.plain(len(rows), _most_photons(kets))
    counts, origins, amplitudes = [], [], []
    for origin, (weight, ket) in enumerate(kets):
        for photons in sorted(set(map(sum, ket))):
            terms = {key: value for key, value in ket.items() if sum(key) == photons}
            states = lattice.of_degree(photons)
            probabilities = outputs.probabilities(states)
            agree = probabilities > 0
            counts.append(states[agree])
            origins.append(np.full(agree.sum(), origin, np.int32))
            amplitudes.append(math.sqrt(weight) * np.sqrt(probabilities[agree]) * evolve(terms, rows, lattice)[agree])
    return np.vstack(counts), np.concatenate(origins), np.concatenate(amplitudes)


def _require_digits(norm: float, kets: Kets, outputs: Outputs) -> None:
    """A rare result keeps its digits if its paths are weak, and loses them if strong paths cancel."""
    unsigned: Kets = [(weight, {key: abs(value) for key, value in ket.items()}) for weight, ket in kets]
    paths = _norm(_amplitudes(unsigned, np.abs(outputs.rows), outputs)[2])
    if not norm * _ACCURACY > _ROUNDING * min(paths, 1):
        raise SfsunError(
            f"The measured counts have probability {norm**2:.2g}, which is what is left where larger amplitudes "
            "cancel, so rounding hides the state that follows them. Select other counts."
        )


def _norm(values: Array) -> float:
    """Without squaring entries that would underflow."""
    largest = np.abs(values).max(initial=0)
    return float(largest * np.linalg.norm(values / largest)) if largest else 0.0
