"""`Photons`: how many enter each input, and how alike they are."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array, Counts, show
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.detectors import Detectors
from sfsun.errors import SfsunError
from sfsun.files.matrices import read_matrix
from sfsun.files.text import is_path
from sfsun.irreps import patterns
from sfsun.irreps.partitions import dimension, trimmed
from sfsun.light import cycle_sums
from sfsun.light.input_light import InputLight
from sfsun.light.internal_states import internal_state, physical_gram
from sfsun.light.number_state import MixedProduct, NumberState, PureProduct
from sfsun.limits import MAX_MODES, MAX_PHOTONS, Cost
from sfsun.results.distributions import Sectors
from sfsun.routes import by_dfunctions
from sfsun.routes import choice as routes


class Photons:
    """`occupations[k]` photons in input k: identical, unless one of the keywords says how they differ.

    - `overlap`: ⟨φi|φj⟩ for every pair, also for two in one input. `visibility` is its square.
    - `gram`: the matrix S[i, j] = ⟨φi|φj⟩, or a file that holds it.
    - `states`: internal state vectors (normalised for you) or density matrices.
    - `delays` with `bandwidth` σ, the standard deviation of the intensity spectrum in angular frequency:
      S[i, j] = exp(−σ²(τi − τj)²/2).

    The last three take an entry for each photon, ordered by input, or one for each occupied input.
    `nearest` replaces a matrix that is not quite physical by the nearest that is.

    >>> Photons((1, 1), visibility=0.8).sector_weights()
    sector  probability
    ------  -----------
    (2)     0.9
    (1,1)   0.1
    """

    def __init__(
        self,
        occupations: Sequence[int],
        *,
        overlap: float | None = None,
        visibility: float | None = None,
        gram: Any = None,
        states: Sequence[Any] | None = None,
        delays: Sequence[float] | Array | None = None,
        bandwidth: float | None = None,
        nearest: bool = False,
    ) -> None:
        self._occupations = arguments.integers("occupations", occupations)
        arguments.integer("The length of occupations", len(self._occupations), 1, MAX_MODES)
        count = arguments.integer("The number of photons", sum(self._occupations), 0, MAX_PHOTONS)
        options = {"overlap": overlap, "visibility": visibility, "gram": gram, "states": states, "delays": delays}
        self._given = {name: value for name, value in options.items() if value is not None}
        if len(self._given) > 1:
            raise SfsunError(f"Give at most one of {', '.join(options)}; got {' and '.join(self._given)}.")
        if (delays is None) != (bandwidth is None):
            raise SfsunError(
                "delays and bandwidth go together: give both, the bandwidth in inverse units of the delays."
            )
        if states is not None:
            self._state = self._from_states(states, nearest)
        elif gram is not None:
            matrix = arguments.matrix("gram", read_matrix(gram) if is_path(gram) else gram, square=True)
            rows = self._entries("gram", len(matrix))
            self._state = PureProduct(trimmed(self._occupations), physical_gram(matrix, nearest)[np.ix_(rows, rows)])
        else:
            if delays is not None:
                times = arguments.real_array("delays", arguments.sequence("delays", delays, "numbers")).ravel()
                times = times[self._entries("delays", len(times))]
                gaps = np.subtract.outer(times, times) * arguments.real("bandwidth", bandwidth, 0)
                matrix = np.exp(-(gaps.clip(-1e3, 1e3) ** 2) / 2)
            else:
                if visibility is not None:
                    overlap = math.sqrt(arguments.real("visibility", visibility, 0, 1))
                matrix = np.full((count, count), 1.0 if overlap is None else arguments.real("overlap", overlap, 0, 1))
                np.fill_diagonal(matrix, 1)
            self._state = PureProduct(trimmed(self._occupations), matrix.astype(np.complex128))
        self._light = InputLight(self._occupations, ((1.0, self._state),))

    def __repr__(self) -> str:
        return f"Photons({self._occupations}{''.join(f', {key}={show(value)}' for key, value in self._given.items())})"

    @property
    def occupations(self) -> Counts:
        return self._occupations

    @property
    def gram(self) -> Array | None:
        """S[i, j] = ⟨φi|φj⟩ over all photons; None if some internal state is mixed."""
        return self._state.gram.copy() if isinstance(self._state, PureProduct) else None

    def sector_weights(self) -> dict[Counts, float]:
        """{partition: probability}: the share of each permutation symmetry, which no circuit changes."""
        state, inputs = self._state, len(self._light.inputs)
        names = self._light.sectors()
        if state.rank == 1:
            return Sectors(names, {names[0]: 1.0})
        if isinstance(state, PureProduct) and inputs == state.photons <= cycle_sums.MAX_PHOTONS:
            cycle_sums.cost(inputs).require(f"The sectors of {inputs} photons", "Use fewer photons.")
            weights = cycle_sums.sector_weights(state.gram)
            return Sectors(names, {parts: weights[parts] for parts in names if len(parts) <= state.rank})
        unobserved = CountingMatrix(np.zeros((0, inputs)), Detectors.on([], set(), {}), [state.photons])
        return Sectors(
            names, {parts: value.sum() for parts, value in routes.sectors(self._light, unobserved, "auto").items()}
        )

    def density_matrices(self) -> dict[Counts, Array]:
        """{partition: ρ} on `Irrep(partition=partition, n=modes)`, traced over the internal label.

        The traces are the sector weights, and a circuit turns each into D ρ D†. Empty sectors are left out.
        """
        n, state = len(self._occupations), self._state
        if not state.photons:
            return {(): np.ones((1, 1), np.complex128)}
        entries = sum(dimension(parts, n) ** 2 for parts in self._light.sectors() if len(parts) <= state.rank)
        (Cost.of(entries, 1e8, 16 * entries) + state.density_cost()).require(
            f"The density matrices of {state.photons} photons in {n} modes",
            'Experiment.decompose(method="dfunctions") evolves them without forming them.',
        )
        result = {}
        for parts, (space, root) in sorted(state.densities.items(), reverse=True):
            places = [
                patterns.rank(by_dfunctions.embedded(pattern, self._light.inputs.tolist(), n)) for pattern in space
            ]
            result[parts] = np.zeros((dimension(parts, n),) * 2, np.complex128)
            result[parts][np.ix_(places, places)] = root @ root.conj().T
        return result

    def _entries(self, name: str, given: int) -> Array:
        """Which of the given entries describes each photon."""
        counts = trimmed(self._occupations)
        if given == sum(counts):
            return np.arange(given)
        if given != len(counts):
            other = f" (or each of the {len(counts)} occupied inputs)" if len(counts) < sum(counts) else ""
            raise SfsunError(f"{name} must have an entry for each of the {sum(counts)} photons{other}, got {given}.")
        return np.repeat(np.arange(given), counts)

    def _from_states(self, given: Any, nearest: bool) -> NumberState:
        values = arguments.sequence("states", given, "vectors or density matrices")
        states = [internal_state(f"states[{k}]", value, nearest) for k, value in enumerate(values)]
        if len(sizes := {len(state) for state in states}) > 1:
            raise SfsunError(f"states must all have one dimension, got {sorted(sizes)}. Pad the shorter with zeros.")
        states = [states[k] for k in self._entries("states", len(states))]
        if all(state.ndim == 1 for state in states):
            vectors = np.array(states, np.complex128).reshape(len(states), max(sizes, default=1))
            return PureProduct(trimmed(self._occupations), vectors.conj() @ vectors.T)
        matrices = [state if state.ndim == 2 else np.outer(state, state.conj()) for state in states]
        return MixedProduct(trimmed(self._occupations), np.array(matrices))


def light_of(photons: Photons) -> InputLight:
    """The way in for the package's other files."""
    return photons._light
