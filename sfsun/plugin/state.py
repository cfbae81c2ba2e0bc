"""The state object of `sf.Engine("sun")`."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sfsun import arguments, host
from sfsun.arguments import Array, Counts, show
from sfsun.errors import SfsunError
from sfsun.experiments.circuit_state import CircuitState, dense, require_array
from sfsun.experiments.setup import Setup
from sfsun.light.pure_product import PureProduct
from sfsun.results.decomposition import Decomposition
from sfsun.results.distribution import Distribution

_states = host.strawberryfields().backends.states
BaseState: Any = _states.BaseState


class SunState(BaseState):
    """An SF `BaseState` that computes on demand. After measurements it is conditional on the last shot.

    Arrays have `cutoff_dim` entries along each axis, unless a method is given `cutoff=`.
    """

    def __init__(self, state: CircuitState, modes: Sequence[int], cutoff: int) -> None:
        self._state, self._outputs = state, _distinct(modes, state.modes)
        self._cutoff = max(cutoff, state.photons + 1)
        super().__init__(len(self._outputs), [f"q[{mode}]" for mode in self._outputs])
        self._str = f"<SunState: num_modes={self.num_modes}, cutoff={self._cutoff}, hbar={self.hbar}>"

    @property
    def cutoff_dim(self) -> int:
        """The backend option, raised if need be to hold every photon."""
        return self._cutoff

    @property
    def is_pure(self) -> bool:
        """Whether a ket describes the state; never for photons that differ internally."""
        return self._state.is_pure(self._outputs)

    @property
    def data(self) -> Array:
        ket = self.ket()
        return self.dm() if ket is None else ket

    def trace(self, **kwargs: Any) -> float:
        """1, as no cutoff takes any probability away."""
        return 1.0

    def distribution(self) -> Distribution:
        """The probabilities of the possible outcomes only."""
        return self._counted.distribution()

    def decompose(self) -> Decomposition:
        """As `Experiment.decompose`."""
        return self._state.setup([(mode,) for mode in self._outputs]).decompose()

    def sectors(self, n: Sequence[int]) -> dict[Counts, float]:
        """`fock_prob(n)` by sector."""
        return self._state.setup([(mode,) for mode in self._outputs]).sectors(n)

    def fock_prob(self, n: Sequence[int], **kwargs: Any) -> float:
        return self._counted.probability(n)

    def all_fock_probs(self, **kwargs: Any) -> Array:
        cutoff = self._size(kwargs)
        require_array(self.num_modes, cutoff, 8)
        distribution = self.distribution()
        return dense(distribution.outcomes, distribution.probabilities, cutoff)

    def ket(self, **kwargs: Any) -> Array | None:
        """None for a mixed state, as in SF."""
        return self._state.ket(self._outputs, self._size(kwargs))

    def dm(self, **kwargs: Any) -> Array:
        return self._state.density_matrix(self._outputs, self._size(kwargs))

    def reduced_dm(self, modes: int | Sequence[int], **kwargs: Any) -> Array:
        return self._state.density_matrix(self._chosen(modes), self._size(kwargs))

    def mean_photon(self, mode: int, **kwargs: Any) -> tuple[float, float]:
        """The mean and the variance."""
        [output] = self._chosen([mode])
        state, source = self._state, self._state.light.product
        if state.heralds or not isinstance(source, PureProduct) or len(source.groups.counts) != len(source.occupations):
            return self.number_expectation([mode])
        # Only pairs of photons enter a second moment, and those from different inputs also interfere.
        chances = np.abs(state.matrix[output, state.light.inputs][source.inputs]) ** 2
        bunching = np.abs(source.gram) ** 2 * (source.inputs[:, None] != source.inputs)
        return float(chances.sum()), float(chances @ (1 - chances) + chances @ bunching @ chances)

    def number_expectation(self, modes: Sequence[int]) -> tuple[float, float]:
        """The mean and the variance of the product of the modes' counts."""
        counts = self._state.remaining([(mode,) for mode in self._chosen(modes)]).distribution()
        products = counts.outcomes.prod(axis=1, dtype=float)
        mean = float(counts.probabilities @ products)
        return mean, float(counts.probabilities @ (products - mean) ** 2)

    def parity_expectation(self, modes: Sequence[int]) -> float:
        counts = self._state.remaining([self._chosen(modes)]).distribution()
        return float(counts.probabilities @ (-1.0) ** counts.outcomes[:, 0])

    def fidelity(self, other_state: Any, mode: int, **kwargs: Any) -> float:
        vector = arguments.complex_array("other_state", other_state).ravel()
        return float(np.vdot(vector, self.reduced_dm([mode], cutoff=len(vector)) @ vector).real)

    def fidelity_vacuum(self, **kwargs: Any) -> float:
        return self.fock_prob([0] * self.num_modes)

    def fidelity_coherent(self, alpha_list: Any, **kwargs: Any) -> float:
        return self._in_fock_space(self._outputs).fidelity_coherent(alpha_list)

    def wigner(self, mode: int, xvec: Array, pvec: Array) -> Array:
        return self._in_fock_space(self._chosen([mode])).wigner(0, xvec, pvec)

    def quad_expectation(self, mode: int, phi: float = 0, **kwargs: Any) -> tuple[float, float]:
        return self._in_fock_space(self._chosen([mode])).quad_expectation(0, phi)

    def poly_quad_expectation(
        self, A: Any, d: Any = None, k: float = 0, phi: float = 0, **kwargs: Any
    ) -> tuple[float, float]:
        return self._in_fock_space(self._outputs, spare=2).poly_quad_expectation(A, d, k, phi, **kwargs)

    @cached_property
    def _counted(self) -> Setup:
        return self._state.remaining([(mode,) for mode in self._outputs])

    def _in_fock_space(self, outputs: Counts, spare: int = 0) -> Any:
        """SF's own state class, for the quadrature methods. A quadratic operator reaches two levels up."""
        cutoff = self._state.photons + 1 + spare
        return _states.BaseFockState(self._state.density_matrix(outputs, cutoff), len(outputs), False, cutoff)

    def _chosen(self, modes: int | Sequence[int]) -> Counts:
        return tuple(self._outputs[mode] for mode in _distinct(np.atleast_1d(modes), self.num_modes))

    def _size(self, kwargs: dict[str, Any]) -> int:
        return arguments.integer("cutoff", kwargs.get("cutoff") or self._cutoff, 1)


def _distinct(modes: Any, count: int) -> Counts:
    chosen = arguments.integers("modes", modes, 0, count - 1)
    if not chosen or len(set(chosen)) < len(chosen):
        raise SfsunError(f"modes must name one or more distinct modes, got {show(modes)}.")
    return chosen
