"""The state that a circuit leaves in its modes, given the results of its measurements."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.algorithms.states.fock_density import FockDensity, Kets, Outputs, dense, require_array
from sfsun.circuits.circuit import Circuit
from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError
from sfsun.detection.detectors import Detectors
from sfsun.detection.response import answer_matrix
from sfsun.experiments.output_state import OutputState
from sfsun.experiments.prepared import LikenessKeywords, identical_kets, prepared_light

_DEPENDENT = 1e-14  # a singular value of unit columns that is only rounding


class CircuitState:
    """A snapshot: the circuit may go on afterwards. Detections without a result are traced out.

    The rows of `matrix` are the modes, the detections, and then the environment's, so that together they lose nothing.
    """

    def __init__(self, circuit: Circuit, likeness: LikenessKeywords | None = None) -> None:
        self._circuit, self._likeness = circuit.copy(), likeness or {}
        self.modes = len(circuit.matrix)
        self.matrix = np.vstack([circuit.matrix, circuit.detected_rows(), circuit.lost_rows()])
        _, self._light = prepared_light(circuit, likeness)
        self.photons = self._light.photon_numbers[-1]
        rows = dict(enumerate(circuit.detections, self.modes))
        self._clicks = {row for row, detection in rows.items() if detection.threshold}
        self._heralds = {row: detection.result for row, detection in rows.items() if detection.result is not None}

    def setup(self, groups: Sequence[Counts], results: Mapping[int, int] | None = None) -> Setup:
        """Counting these groups of modes. `results` replace those of some detections, by their positions."""
        heralds = self._heralds | {self.modes + position: count for position, count in (results or {}).items()}
        perfect = Detectors.on(list(groups), self._clicks, heralds)
        hidden = [self._circuit.detections[row - self.modes] for (row,) in perfect.groups[len(groups) :]]
        dark = [0.0] * len(groups) + [detection.dark for detection in hidden]
        pixels = [None] * len(groups) + [detection.pixels for detection in hidden]
        return Setup(self.matrix, self._light, perfect.with_noise(dark, pixels))

    def output_state(self, modes: Sequence[int]) -> OutputState:
        """Of these modes, numbered from 0."""
        return OutputState(self.setup([]), dict(enumerate(modes)))

    def are_measured(self, modes: Sequence[int]) -> bool:
        """Whether measurements have left no way for a photon into any of these modes."""
        return bool(self._circuit.detections) and not self.matrix[list(modes)][:, self._light.inputs].any()

    def is_pure(self, modes: Sequence[int]) -> bool:
        if self.kets is None:
            return False
        outputs = self.outputs(modes)
        if len(self.kets) == 1 and not len(outputs.unseen) and outputs.are_sharp:
            return True
        return self.density(modes).is_pure

    def ket(self, modes: Sequence[int], cutoff: int) -> Array | None:
        """None for a mixed state."""
        require_array(len(modes), cutoff, entry_bytes=16)
        density = self.density(modes)
        return density.ket(cutoff) if density.is_pure else None

    def density_matrix(self, modes: Sequence[int], cutoff: int) -> Array:
        """With SF's axes: row and column of the first mode, then of the second, and so on."""
        require_array(2 * len(modes), cutoff, entry_bytes=16)
        return dense(*self.density(modes).entries(), cutoff)

    def density(self, modes: Sequence[int]) -> FockDensity:
        if self.kets is None:
            raise SfsunError(
                "These photons differ in their internal states, so no ket or density matrix over photon counts "
                "describes them. density_matrices(), qubits(pairs) and internal(mode) give their state, and "
                "probabilities, expectations of counts and decompose() are all available."
            )
        return FockDensity.of(self.kets, self.outputs(modes))

    @cached_property
    def kets(self) -> Kets | None:
        """The state of the occupied inputs, or None unless all photons have one internal state."""
        return identical_kets(self._circuit, self._likeness, self._light.inputs)

    def outputs(self, modes: Sequence[int]) -> Outputs:
        detectors, size = self.setup([]).detectors, self.photons + 1
        fired = {k: count for k, count in enumerate(detectors.heralds) if count}
        matrix = self.matrix[:, self._light.inputs]
        return Outputs(
            kept=matrix[list(modes)],
            heralding=matrix[[detectors.groups[k][0] for k in fired]],
            unseen=self._unseen(modes),
            likelihoods=[answer_matrix(detectors, k, max(size, n + 1))[n, :size] for k, n in fired.items()],
        )

    def _unseen(self, modes: Sequence[int]) -> Array:
        """The fewest rows, over the occupied inputs, for the light that reaches neither `modes` nor a herald."""
        rows = np.delete(self.matrix[:, self._light.inputs], [*modes, *self._heralds], axis=0)
        if not rows.any():
            return rows[:0]
        sizes = np.abs(rows).max(axis=0)  # scaled by these, a weak column keeps its digits beside strong ones
        _, values, directions = np.linalg.svd(rows / np.where(sizes, sizes, 1), full_matrices=False)
        independent = values > _DEPENDENT
        return values[independent, None] * directions[independent] * sizes
