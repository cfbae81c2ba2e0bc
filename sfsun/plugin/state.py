"""The state object of `sf.Engine("sun")`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

from sfsun.algorithms.moments import product_moments
from sfsun.algorithms.setup import Setup
from sfsun.algorithms.states.fock_density import dense, require_array
from sfsun.core import arguments, external
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.core.external import SFObject
from sfsun.core.limits import Cost
from sfsun.detection.detectors import Joined, Sum
from sfsun.experiments.output_state import CircuitState, OutputState
from sfsun.irreps.partitions import checked_depth
from sfsun.results.decomposition import Decomposition, Sectors
from sfsun.results.distribution import Distribution

BaseState: SFObject = external.strawberryfields().backends.BaseState
BaseFockState: SFObject = external.strawberryfields().backends.BaseFockState

_GAUSSIAN_CUTOFF = 10  # as in `all_fock_probs` on SF's Gaussian backend


class SunState(BaseFockState):
    """An SF `BaseFockState` that computes on demand. After measurements it is conditional on the last shot.

    Arrays have `cutoff_dim` entries along each axis, unless a method is given `cutoff=`. That is the only keyword that
    `**kwargs` take, and a method that returns a number is exact whatever the cutoff.

    >>> from sfsun.plugin import sf
    >>> program = sf.Program(2)
    >>> with program.context as q:
    ...     _ = sf.ops.Fock(2) | q[0]
    ...     _ = sf.ops.BSgate() | (q[0], q[1])
    >>> state = sf.Engine("sun").run(program).state
    >>> state.ket().shape, state.reduced_dm(0).diagonal().real.round(12)
    ((3, 3), array([0.25, 0.5 , 0.25]))
    """

    def __init__(self, whole: CircuitState, left: CircuitState, modes: Sequence[int], cutoff: int | None) -> None:
        # Both describe the same modes. Sectors are those of all the run's photons; the rest needs only those left.
        self._whole, self._left = whole, left
        self._outputs = _distinct(modes, whole.modes)
        self._cutoff = max(cutoff or 1, whole.photons + 1) if whole.is_bounded else cutoff or _GAUSSIAN_CUTOFF
        self._basis = "fock"
        BaseState.__init__(self, len(self._outputs), [f"q[{mode}]" for mode in self._outputs])
        self._str = f"<SunState: num_modes={self.num_modes}, cutoff={self._cutoff}, hbar={self.hbar}>"

    def __eq__(self, other: object) -> bool:
        """Whether the density matrices agree to `EQ_TOLERANCE`, whatever the cutoffs and the backends."""
        if other is self:
            return True
        if not isinstance(other, BaseFockState) or other.num_modes != self.num_modes:
            return False
        (ours, plus), (theirs, minus) = _entries(self), _entries(other)
        places, place_of = np.unique(np.vstack([ours, theirs]), axis=0, return_inverse=True)
        difference = np.zeros(len(places), np.complex128)
        np.add.at(difference, place_of.ravel(), np.concatenate([plus, -minus]))
        return bool(np.abs(difference).max() <= self.EQ_TOLERANCE)

    __hash__ = object.__hash__  # as keys, states stay distinct objects: no hash can follow a tolerance

    @property
    def cutoff_dim(self) -> int:
        """The backend option, raised if need be to hold every photon. No cutoff does that for Gaussian light."""
        return self._cutoff

    @property
    def is_pure(self) -> bool:
        """Whether a ket describes the state; never for photons that differ internally."""
        return self._left.is_pure(self._outputs)

    @property
    def data(self) -> Array:
        """The ket of a pure state, and otherwise the density matrix."""
        ket = self.ket()
        return self.dm() if ket is None else ket

    def trace(self, **kwargs: int | None) -> float:
        """1, or with `cutoff=` the probability that arrays of that size hold."""
        cutoff = self._cutoff_in(kwargs)
        if cutoff > self._left.photons:
            return 1.0
        outcomes, probabilities = self._below(cutoff)
        return float(probabilities[(outcomes < cutoff).all(axis=1)].sum())

    def distribution(self, *, max_photons: int | None = None) -> Distribution:
        """The probabilities of the outcomes that are possible.

        Args:
            max_photons: As for `Experiment.distribution`.
        """
        return self._counting.up_to(max_photons).distribution()

    def decompose(self, *, depth: int | None = None, max_photons: int | None = None) -> Decomposition:
        """The distribution, split by symmetry sector.

        Args:
            depth, max_photons: As for `Experiment.decompose`.
        """
        return self._by_sector().up_to(max_photons).decompose(depth=checked_depth(depth))

    def sectors(
        self,
        n: Sequence[int] | None = None,
        *,
        outcome: Sequence[int] | None = None,
        depth: int | None = None,
        max_photons: int | None = None,
    ) -> Sectors:
        """What each sector adds to `fock_prob(n)`.

        Args:
            n: A count for each mode.
            outcome: Another name for `n`, which is the one that `Experiment.sectors` uses.
            depth, max_photons: As for `Experiment.decompose`.
        """
        counts = outcome if n is None else n
        if counts is None or (n is not None and outcome is not None):
            raise SfsunError(f"Give the counts once, as in sectors([1, 1]); got n={show(n)}, outcome={show(outcome)}.")
        return self._by_sector().up_to(max_photons).sectors(counts, depth=checked_depth(depth))

    def fock_prob(self, n: Sequence[int], **kwargs: int | None) -> float:
        """The probability of the counts `n`, one for each mode."""
        self._cutoff_in(kwargs)
        return self._counting.probability(n)

    def all_fock_probs(self, **kwargs: int | None) -> Array:
        """All probabilities, with shape (cutoff,) * modes."""
        cutoff = self._cutoff_in(kwargs)
        require_array(self.num_modes, cutoff, entry_bytes=8)
        return dense(*self._below(cutoff), cutoff)

    def ket(self, **kwargs: int | None) -> Array | None:
        """The amplitudes, with shape (cutoff,) * modes; None for a mixed state, as in SF."""
        return self._left.ket(self._outputs, self._cutoff_in(kwargs))

    def dm(self, **kwargs: int | None) -> Array:
        """The density matrix, with a row axis and then a column axis for each mode in turn."""
        return self._left.density_matrix(self._outputs, self._cutoff_in(kwargs))

    def reduced_dm(self, modes: int | Sequence[int], **kwargs: int | None) -> Array:
        """As `dm`, for these modes in this order."""
        return self._left.density_matrix(self._chosen(modes), self._cutoff_in(kwargs))

    def density_matrices(self) -> dict[Counts, Array]:
        """{partition: ρ} on the irreps of all the state's modes, as from `OutputState.density_matrices`."""
        return self._output_state.density_matrices()

    def qubits(self, pairs: Sequence[Sequence[int]]) -> Array:
        """The density matrix of dual-rail qubits, given one photon in each pair of modes.

        Args:
            pairs: As for `OutputState.qubits`.
        """
        return self._output_state.qubits(pairs)

    def internal(self, mode: int) -> Array:
        """The internal density matrix of a photon, given that it is alone in its mode.

        Args:
            mode: As for `OutputState.internal`.
        """
        return self._whole.output_state(self._outputs).internal(mode)  # the axes go by all of the run's photons

    def probability_of_one(self, groups: Sequence[int | Sequence[int]]) -> float:
        """The probability of exactly one photon in each of some groups of modes.

        Args:
            groups: As for `OutputState.probability_of_one`.
        """
        return self._output_state.probability_of_one(groups)

    def mean_photon(self, mode: int, **kwargs: int | None) -> tuple[float, float]:
        """The mean and the variance of a mode's count."""
        self._cutoff_in(kwargs)
        return product_moments(self._left.setup([(self._one(mode),)]))

    def number_expectation(self, modes: Sequence[int]) -> tuple[float, float]:
        """The mean and the variance of the product of the modes' counts."""
        return product_moments(self._left.setup(_one_each(self._chosen(modes))))

    def parity_expectation(self, modes: Sequence[int]) -> float:
        """The mean of (−1)^n, for the total count n of the modes."""
        listed = self._left.setup([self._chosen(modes)]).distribution()
        return float(listed.probabilities @ (-1.0) ** listed.outcomes[:, 0])

    def diagonal_expectation(self, modes: Sequence[int], values: ArrayLike) -> float:
        """The mean of the product, over the modes, of `values[count]`."""
        table = arguments.real_array("values", values)
        listed = self._marginal(modes)
        possible = listed.probabilities > 0
        counts = listed.outcomes[possible]
        if table.ndim != 1 or len(table) <= counts.max():
            raise SfsunError(f"values must have a number for each count from 0 to {counts.max()}, got {show(values)}.")
        return float(listed.probabilities[possible] @ table[counts].prod(axis=1))

    def fidelity(self, other_state: ArrayLike, mode: int, **kwargs: int | None) -> float:
        """⟨φ|ρ|φ⟩ for one mode, where φ has the amplitudes `other_state`."""
        self._cutoff_in(kwargs)
        vector = arguments.complex_array("other_state", other_state)
        if vector.size == 0 or np.squeeze(vector).ndim > 1:
            raise SfsunError(f"other_state must be the ket of one mode, as a vector; got shape {vector.shape}.")
        return self._left.density([self._one(mode)]).fidelity([vector.ravel()])

    def fidelity_vacuum(self, **kwargs: int | None) -> float:
        """The probability that all modes are empty."""
        return self.fock_prob([0] * self.num_modes, **kwargs)

    def fidelity_coherent(self, alpha_list: ArrayLike, **kwargs: int | None) -> float:
        """⟨α|ρ|α⟩, for a coherent amplitude α in each mode."""
        self._cutoff_in(kwargs)
        alphas = np.atleast_1d(arguments.complex_array("alpha_list", alpha_list))
        if alphas.shape != (self.num_modes,):
            raise SfsunError(f"alpha_list must have a number for each of {self.num_modes} modes, got {show(alphas)}.")
        coherent = [_coherent_state(alpha, self._left.photons + 1) for alpha in alphas]
        return self._left.density(self._outputs).fidelity(coherent)

    def wigner(self, mode: int, xvec: ArrayLike, pvec: ArrayLike) -> Array:
        """The Wigner function of one mode, with shape (len(pvec), len(xvec))."""
        density = self._left.density_matrix([self._one(mode)], self._left.photons + 1)
        return wigner_function(
            density, arguments.real_array("xvec", xvec), arguments.real_array("pvec", pvec), self.hbar
        )

    def quad_expectation(self, mode: int, phi: float = 0, **kwargs: int | None) -> tuple[float, float]:
        """The mean and the variance of x cos φ + p sin φ."""
        self._cutoff_in(kwargs)
        return self._in_fock_space((self._one(mode),), spare=0).quad_expectation(0, arguments.real("phi", phi))

    def poly_quad_expectation(
        self, A: ArrayLike | None, d: ArrayLike | None = None, k: float = 0, phi: float = 0, **kwargs: int | None
    ) -> tuple[float, float]:
        """The mean and the variance of rᵀ A r + rᵀ d + k, for r = (x₁, …, p₁, …) rotated by φ."""
        self._cutoff_in(kwargs)
        size = 2 * self.num_modes
        quadratic = np.zeros((size, size)) if A is None else arguments.real_array("A", A)
        linear = np.zeros(size) if d is None else arguments.real_array("d", d)
        if quadratic.shape != (size, size) or linear.shape != (size,) or not np.allclose(quadratic, quadratic.T):
            raise SfsunError(f"A must be a symmetric {size} × {size} matrix, and d a vector of length {size}.")
        # The square of a quadratic operator passes through the two levels above the last that is occupied.
        return self._in_fock_space(self._outputs, spare=2).poly_quad_expectation(quadratic, linear, k, phi)

    @cached_property
    def _counting(self) -> Setup:
        return self._left.setup(_one_each(self._outputs))

    @cached_property
    def _output_state(self) -> OutputState:
        return self._left.output_state(self._outputs)

    def _by_sector(self) -> Setup:
        if self._whole.are_measured(self._outputs):
            warnings.warn(
                "The program measured these modes, which left them in the vacuum. For the sectors of what it measures, "
                "use sfsun.Experiment(program).",
                stacklevel=3,
            )
        return self._whole.setup(_one_each(self._outputs))

    def _below(self, cutoff: int) -> tuple[Array, Array]:
        """The outcomes with fewer photons than this in each mode, and perhaps others; and their probabilities."""
        setup = self._counting
        if self._left.is_bounded:
            return (listed := setup.distribution()).outcomes, listed.probabilities
        rule = Joined("&", tuple(Sum((k,), "<", cutoff) for k in range(self.num_modes)))
        table, joint = setup.with_detectors(setup.detectors.also_keeping(rule)).joint_probabilities()
        return table.array, joint / setup.require_possible()

    def _marginal(self, modes: Sequence[int]) -> Distribution:
        return self._left.setup(_one_each(self._chosen(modes))).distribution()

    def _in_fock_space(self, outputs: Counts, spare: int) -> SFObject:
        """SF's own state, with `spare` empty levels."""
        cutoff = self._left.photons + 1 + spare
        state = BaseFockState(self._left.density_matrix(outputs, cutoff), len(outputs), pure=False, cutoff_dim=cutoff)
        state._hbar = self.hbar  # it would take the present sf.hbar, and not that of the run
        return state

    def _chosen(self, modes: int | Sequence[int]) -> Counts:
        return tuple(self._outputs[mode] for mode in _distinct(np.atleast_1d(modes), self.num_modes))

    def _one(self, mode: int) -> int:
        chosen = self._chosen(mode)
        if len(chosen) > 1:
            raise SfsunError(f"mode must be one mode, got {show(mode)}.")
        return chosen[0]

    def _cutoff_in(self, kwargs: Mapping[str, int | None]) -> int:
        """The cutoff that the keywords ask for; any other keyword is refused."""
        for name, value in kwargs.items():
            if name != "cutoff":
                raise SfsunError(f"{name}={show(value)} has no meaning here; the only further keyword is cutoff.")
        cutoff = kwargs.get("cutoff")
        return self._cutoff if cutoff is None else arguments.integer("cutoff", cutoff, 1)


def _distinct(modes: Sequence[int] | Array, count: int) -> Counts:
    chosen = arguments.integers("modes", modes, 0, count - 1)
    if not chosen or len(set(chosen)) < len(chosen):
        raise SfsunError(f"modes must name one or more distinct modes, got {show(modes)}.")
    return chosen


def _one_each(modes: Counts) -> list[Counts]:
    return [(mode,) for mode in modes]


def _entries(state: SFObject) -> tuple[Array, Array]:
    """The places and values of a density matrix's nonzero entries."""
    if isinstance(state, SunState):
        return state._left.density(state._outputs).entries()
    matrix = np.asarray(state.dm())
    return np.argwhere(matrix), matrix[matrix != 0]


def _coherent_state(alpha: complex, cutoff: int) -> Array:
    """e^(−|α|²/2) αⁿ / √n!, through logarithms, as each factor alone can overflow."""
    n = np.arange(cutoff)
    return np.exp(xlogy(n, abs(alpha)) - abs(alpha) ** 2 / 2 - gammaln(n + 1) / 2 + 1j * n * np.angle(alpha))


# The Wigner function of one mode. SF's own recurrence loses its digits for superpositions of 40 photons or more.

_STEPS_PER_SECOND = 1e8  # measured
_POINT_BYTES = 128


def wigner_function(density: Array, xvec: Array, pvec: Array, hbar: float) -> Array:
    """W = Σ (−1)^m ρ[m, m + k] e^(ikθ) ℓ(m, k; r) / (πħ) with the conjugates for k > 0, as W[p, x].

    Here √r e^(iθ) = (x + ip) √(2/ħ), and ℓ is the normalised Laguerre function of `_laguerre_sum`.
    """
    diagonals = [k for k in range(len(density)) if density.diagonal(k).any()]
    points = xvec.size * pvec.size
    steps = points * len(density) * len(diagonals)
    cost = Cost.of(steps=steps, per_second=_STEPS_PER_SECOND, memory=_POINT_BYTES * points)
    cost.require(f"A Wigner function at {points:,} points", "Use a coarser grid.")
    x, p = np.meshgrid(xvec, pvec)
    r, theta = 2 * (x**2 + p**2) / hbar, np.arctan2(p, x)
    total = np.zeros(r.shape)
    for k in diagonals:
        signed = (-1) ** np.arange(len(density) - k) * density.diagonal(k)
        term = (np.exp(1j * k * theta) * _laguerre_sum(signed, k, r)).real
        total += 2 * term if k else term
    return total / (math.pi * hbar)


def _laguerre_sum(coefficients: Array, k: int, r: Array) -> Array:
    """Σ c[m] ℓ(m), for ℓ(m) = √(m! / (m + k)!) r^(k/2) e^(−r/2) L_m^k(r), by the three-term recurrence in m.

    ℓ(0) can underflow where a later ℓ(m) is large, so a common factor is kept apart, as its logarithm.
    """
    log_factor = (xlogy(k, r) - r - gammaln(k + 1)) / 2
    previous, current = np.zeros(r.shape), np.ones(r.shape)
    total = np.zeros(r.shape, np.complex128)
    for m, coefficient in enumerate(coefficients):
        total += coefficient * current * np.exp(log_factor)
        following = (2 * m + 1 + k - r) * current - math.sqrt(m * (m + k)) * previous
        following /= math.sqrt((m + 1) * (m + 1 + k))
        size = np.maximum(np.abs(following), 1)
        previous, current = current / size, following / size
        log_factor += np.log(size)
    return total
