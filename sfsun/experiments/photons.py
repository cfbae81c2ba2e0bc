"""`Photons`: how many enter each input, and how alike they are."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sfsun import arguments
from sfsun.arguments import Array, Counts, show
from sfsun.experiments.likeness import Likeness, tag_states
from sfsun.experiments.sector_weights import sector_weights
from sfsun.files.text import FilePath
from sfsun.irreps import patterns
from sfsun.irreps.partitions import dimension, trimmed
from sfsun.light.input_light import InputLight
from sfsun.light.pure_product import PureProduct
from sfsun.limits import MAX_MODES, MAX_PHOTONS, Cost
from sfsun.routes.by_dfunctions import embedded

_ENTRIES_PER_SECOND = 1e8  # to fill a density matrix


class Photons:
    """`occupations[k]` photons in input k: identical, unless one of the keywords says how they differ.

    - `overlap`: ⟨φi|φj⟩ for every pair, also for two in one input. `visibility` is its square.
    - `gram`: the matrix S[i, j] = ⟨φi|φj⟩, or a file that holds it.
    - `states`: internal state vectors (normalised for you) or density matrices.
    - `delays` with `bandwidth` σ, the standard deviation of the intensity spectrum in angular frequency:
      S[i, j] = exp(−σ²(τi − τj)²/2).

    The last three take an entry for each photon, ordered by input, or one for each occupied input.
    `nearest` replaces a matrix that is not quite physical by the nearest that is. `occupations` may be a Perceval
    state; photons with different tags are then orthogonal.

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
        gram: ArrayLike | FilePath | None = None,
        states: Sequence[ArrayLike] | Array | None = None,
        delays: Sequence[float] | Array | None = None,
        bandwidth: float | None = None,
        nearest: bool = False,
    ) -> None:
        self._occupations = arguments.integers("occupations", occupations)
        arguments.integer("The length of occupations", len(self._occupations), 1, MAX_MODES)
        arguments.integer("The number of photons", sum(self._occupations), 0, MAX_PHOTONS)
        likeness = Likeness(overlap, visibility, gram, states, delays, bandwidth)
        if arguments.has_tags(occupations):
            likeness = likeness.with_tags(tag_states(occupations))
        self._given = likeness.given()
        self._state = likeness.state(trimmed(self._occupations), nearest)
        self._light = InputLight(self._occupations, ((1.0, self._state),))

    def __repr__(self) -> str:
        keywords = "".join(f", {name}={show(value)}" for name, value in self._given.items())
        return f"Photons({self._occupations}{keywords})"

    @property
    def occupations(self) -> Counts:
        """The number of photons in each input."""
        return self._occupations

    @property
    def gram(self) -> Array | None:
        """S[i, j] = ⟨φi|φj⟩ over all photons; None if some internal state is mixed."""
        return self._state.gram.copy() if isinstance(self._state, PureProduct) else None

    def sector_weights(self) -> dict[Counts, float]:
        """{partition: probability}: the share of each permutation symmetry, which no circuit changes.

        For one photon in each input it is d_λ Imm_λ(S) / N!, with d_λ the dimension of the symmetric group's irrep,
        and even the smallest weight has nine right digits.
        """
        return sector_weights(self._light)

    def density_matrices(self) -> dict[Counts, Array]:
        """{partition: ρ} on `Irrep(partition=partition, n=modes)`, traced over the internal label.

        The traces are the sector weights, and a circuit turns each into D ρ D†. Empty sectors are left out.

        >>> {parts: rho.shape for parts, rho in Photons((1, 1), overlap=0.5).density_matrices().items()}
        {(2,): (3, 3), (1, 1): (1, 1)}
        """
        n, state = len(self._occupations), self._state
        if not state.photons:
            return {(): np.ones((1, 1), np.complex128)}
        entries = sum(dimension(parts, n) ** 2 for parts in self._light.sectors() if len(parts) <= state.rank)
        (Cost.of(entries, _ENTRIES_PER_SECOND, 16 * entries) + state.density_cost()).require(
            f"The density matrices of {state.photons} photons in {n} modes",
            'Experiment.decompose(method="dfunctions") evolves them without forming them.',
        )
        result = {}
        for parts, (space, root) in sorted(state.densities.items(), reverse=True):
            places = [patterns.rank(embedded(pattern, self._light.inputs.tolist(), n)) for pattern in space]
            result[parts] = np.zeros((dimension(parts, n),) * 2, np.complex128)
            result[parts][np.ix_(places, places)] = root @ root.conj().T
        return result


def light_of(photons: Photons) -> InputLight:
    """The way in for the package's other files."""
    return photons._light
