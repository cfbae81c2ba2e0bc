"""`Photons`: how many enter each input, and how alike they are."""

import copy
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sfsun.algorithms.by_dfunctions import embedded
from sfsun.algorithms.sector_weights import sector_weights
from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.limits import MAX_MODES, MAX_PHOTONS, Cost
from sfsun.experiments.keywords.emission import Emission
from sfsun.experiments.keywords.likeness import Likeness, tag_states
from sfsun.files.text import FilePath
from sfsun.irreps import patterns
from sfsun.irreps.partitions import BySector, dimension, trimmed
from sfsun.light.depth import checked_depth
from sfsun.light.input_light import InputLight
from sfsun.light.mixed_product import MixedProduct
from sfsun.light.pure_product import PureProduct
from sfsun.results.sectors import Sectors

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

    A real emitter does not always give one photon. Each photon above then stands for an emitter, and these take one
    number, or entries as `gram` does:

    - `brightness`: the chance that it emits at all.
    - `g2`: its g⁽²⁾(0), which comes from a second photon. That one is orthogonal to all others, or with
      `g2_distinguishable=False` in the state that all emitters share.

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
        brightness: ArrayLike = 1.0,
        g2: ArrayLike = 0.0,
        g2_distinguishable: bool = True,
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
        self._emit(Emission(brightness, g2, g2_distinguishable))

    def _emit(self, emission: Emission) -> None:
        self._light = emission.light(self._occupations, self._state)
        self._emission = copy.deepcopy(emission)  # the caller may go on to reuse a list

    def __repr__(self) -> str:
        given = self._given if self._light.emitters is None else self._given | self._emission.given()
        keywords = "".join(f", {name}={show(value)}" for name, value in given.items())
        return f"Photons({self._occupations}{keywords})"

    @property
    def occupations(self) -> Counts:
        """The number of photons in each input."""
        return self._occupations

    @property
    def gram(self) -> Array | None:
        """S[i, j] = ⟨φi|φj⟩ over all photons, one for each emitter; None if some internal state is mixed."""
        return self._state.gram.copy() if isinstance(self._state, PureProduct) else None

    def sector_weights(self, *, depth: int | None = None) -> Sectors:
        """{partition: probability}: the share of each permutation symmetry, which no circuit changes.

        For one photon in each input it is d_λ Imm_λ(S) / N!, with d_λ the dimension of the symmetric group's irrep,
        and even the smallest weight has nine right digits. A `depth` keeps the partitions with at most so many boxes
        below the first row; a weight far below the others of its depth may then have fewer, and prints only those.
        """
        return sector_weights(self._light, checked_depth(depth))

    def density_matrices(self) -> dict[Counts, Array]:
        """{partition: ρ} on `Irrep(partition=partition, n=modes)`, traced over the internal label.

        The traces are the sector weights, and a circuit turns each into D ρ D†. Empty sectors are left out.

        >>> {parts: rho.shape for parts, rho in Photons((1, 1), overlap=0.5).density_matrices().items()}
        {(2,): (3, 3), (1, 1): (1, 1)}
        """
        n, light = len(self._occupations), self._light
        states = light.cost_of_all(lambda state: state.density_cost() if state.photons else Cost(0, 0))
        fullest = [light.emitters.fullest_case()] if light.emitters else [state for _, state in light.mixture]
        rows = max(state.rank for state in fullest)
        entries = sum(dimension(parts, n) ** 2 for parts in light.sectors() if len(parts) <= rows)
        (states + Cost.of(entries, _ENTRIES_PER_SECOND, 16 * entries)).require(
            f"The density matrices of {light.photon_numbers[-1]} photons in {n} modes",
            'Experiment.decompose(method="dfunctions") evolves them without forming them.',
        )
        result: dict[Counts, Array] = {}
        for weight, state in light.mixture:
            if not state.photons:
                result[()] = np.full((1, 1), weight, np.complex128)
                continue
            for parts, (space, root) in state.densities.items():
                if parts not in result:
                    result[parts] = np.zeros((dimension(parts, n),) * 2, np.complex128)
                places = [patterns.rank(embedded(pattern, light.inputs.tolist(), n)) for pattern in space]
                result[parts][np.ix_(places, places)] += weight * root @ root.conj().T
        return BySector((parts, result[parts]) for parts in light.sectors() if parts in result)


def with_likeness(photons: Photons, likeness: Likeness) -> Photons:
    """The same emitters, whose photons differ in another way."""
    return Photons(photons.occupations, **vars(likeness), **vars(photons._emission))


def with_emission(photons: Photons, emission: Emission) -> Photons:
    """The same first photons, from other emitters."""
    other = copy.copy(photons)
    other._emit(emission)
    return other


def emission_of(photons: Photons) -> Emission:
    return photons._emission


def state_of(photons: Photons) -> PureProduct | MixedProduct:
    """With one photon from every emitter."""
    return photons._state


def light_of(photons: Photons) -> InputLight:
    """The way in for the package's other files."""
    return photons._light
