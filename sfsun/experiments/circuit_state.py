"""The state that a circuit leaves in its modes, given the results of its measurements."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.bosons.state import BosonState
from sfsun.circuits.circuit import Circuit
from sfsun.circuits.physical import factor
from sfsun.detection.counting_matrix import loss_form
from sfsun.detection.detectors import Detectors
from sfsun.detection.lattice import MonomialLattice
from sfsun.errors import SfsunError
from sfsun.experiments.photons import Photons, light_of
from sfsun.experiments.prepared import prepared_light
from sfsun.experiments.setup import Setup
from sfsun.light.fock_amplitudes import evolution_cost, evolve
from sfsun.light.superposition import Superposition
from sfsun.limits import Cost

_PURE = 1e-12


class CircuitState:
    """A snapshot: the circuit may go on afterwards. Detections without a result are traced out."""

    def __init__(self, circuit: Circuit, likeness: Mapping[str, Any] | None = None) -> None:
        self.modes = len(circuit.matrix)
        self.matrix = np.vstack([circuit.matrix, circuit.detected_rows()])
        self.input, self.light = prepared_light(circuit, likeness)
        self.photons = self.light.photon_numbers[-1]
        rows = dict(enumerate(circuit.detections, self.modes))
        self.clicks = {row for row, detection in rows.items() if detection.threshold}
        self.heralds = {row: detection.result for row, detection in rows.items() if detection.result is not None}

    def setup(self, groups: Sequence[Counts], results: Sequence[int] = ()) -> Setup:
        """Counting these groups of modes; `results` replace those of the last detections."""
        heralds = self.heralds | dict(enumerate(results, len(self.matrix) - len(results)))
        return Setup(self.matrix, self.light, Detectors.on(list(groups), self.clicks, heralds))

    def remaining(self, groups: Sequence[Counts]) -> Setup:
        """`model`, but once every photon is counted the rest is vacuum, however costly the record's probability."""
        if sum(self.heralds.values()) < self.photons:
            return self.setup(groups)
        return Setup(self.matrix, light_of(Photons((0,) * self.matrix.shape[1])), Detectors.on(list(groups), set(), {}))

    @cached_property
    def terms(self) -> dict[int, dict[Counts, complex]] | None:
        """The input's Fock amplitudes by photon number, or None unless all photons have one internal state."""
        if isinstance(self.input, BosonState):
            amplitudes = self.input.amplitudes
            if Superposition(amplitudes).rank > 1:
                return None
            flat = {tuple(sum(key[k]) for k in self.light.inputs): value for key, value in amplitudes.items()}
        elif self.input is not None and self.light.mixture[0][1].rank == 1:
            flat = self.light.mixture[0][1].fock_terms()
        else:
            return None
        return {n: {key: value for key, value in flat.items() if sum(key) == n} for n in self.light.photon_numbers}

    def is_pure(self, modes: Sequence[int]) -> bool:
        if self.terms is None:
            return False
        if not self.clicks & {row for row, count in self.heralds.items() if count} and self._unseen(modes) is None:
            return True
        return _has_rank_one(self._root(modes)[1])

    def ket(self, modes: Sequence[int], cutoff: int) -> Array | None:
        """None for a mixed state."""
        require_array(len(modes), cutoff, 16)
        counts, root = self._root(modes)
        if not _has_rank_one(root):
            return None
        column = root[:, [abs(root).power(2).sum(axis=0).argmax()]].toarray().ravel()
        return dense(counts, column / np.linalg.norm(column), cutoff)

    def density_matrix(self, modes: Sequence[int], cutoff: int) -> Array:
        """With SF's axes: row and column of the first mode, then of the second, and so on."""
        require_array(2 * len(modes), cutoff, 16)
        counts, root = self._root(modes)
        entries = (root @ root.conj().T).tocoo()
        places = np.stack([counts[entries.row], counts[entries.col]], axis=2).reshape(entries.nnz, -1)
        return dense(places, entries.data, cutoff)

    def _unseen(self, modes: Sequence[int]) -> Array | None:
        return loss_form(self.matrix[[*modes, *self.heralds]][:, self.light.inputs])

    def _root(self, modes: Sequence[int]) -> tuple[Array, Any]:
        """Fock states of `modes`, and a sparse Ψ over them and the environment's, with ρ = Ψ Ψ†."""
        from scipy.sparse import csr_array

        if self.terms is None:
            raise SfsunError(
                "These photons differ in their internal states, so no ket or density matrix over photon counts "
                "describes them. Probabilities, expectations of counts and decompose() are all available."
            )
        heralds = [row for row, count in self.heralds.items() if count]
        rows, unseen = self.matrix[[*modes, *heralds]][:, self.light.inputs], self._unseen(modes)
        rows = rows if unseen is None else np.vstack([rows, factor(unseen)])
        lattice = MonomialLattice.plain(len(rows), self.photons)
        sorting = Cost.of(lattice.starts[-1] * len(rows), 1e7, 40 * lattice.starts[-1] * len(rows))
        (evolution_cost(lattice, sum(map(len, self.terms.values()))) + sorting).require(
            f"The amplitudes of {self.photons} photons in {len(rows)} modes", "fock_prob gives single probabilities."
        )
        counts = np.vstack([lattice.of_degree(n) for n in self.terms])
        amplitudes = np.concatenate([evolve(terms, rows, lattice) for terms in self.terms.values()])
        for column, row in enumerate(heralds, len(modes)):
            kept = counts[:, column] > 0 if row in self.clicks else counts[:, column] == self.heralds[row]
            counts, amplitudes = counts[kept], amplitudes[kept]
        states, left = np.unique(counts[:, : len(modes)], axis=0, return_inverse=True)
        _, right = np.unique(np.pad(counts[:, len(modes) :], ((0, 0), (0, 1))), axis=0, return_inverse=True)
        return states, csr_array((amplitudes / np.linalg.norm(amplitudes), (left.ravel(), right.ravel())))


def _has_rank_one(root: Any) -> bool:
    product = root.conj().T @ root if root.shape[1] < root.shape[0] else root @ root.conj().T
    return bool(np.linalg.norm(product.data) > 1 - _PURE)


def require_array(axes: int, cutoff: int, entry_bytes: int) -> None:
    size = max(cutoff, 2) ** axes
    Cost.of(size, 1e9, entry_bytes * size).require(
        f"An array of shape ({cutoff},) * {axes}", "Pass a smaller cutoff=, or use fock_prob() or distribution()."
    )


def dense(places: Array, values: Array, cutoff: int) -> Array:
    array, inside = np.zeros((cutoff,) * places.shape[1], values.dtype), (places < cutoff).all(axis=1)
    array[tuple(places[inside].T)] = values[inside]
    return array
