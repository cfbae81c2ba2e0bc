"""W[i, j] = tr(ρ_i ρ_j), which weighs the exchange of one photon between two inputs.

ρ_i is the internal state of one photon of input i, with the mean number of photons as its trace. A photon that is
orthogonal to all others is left out of it, since it overlaps with no other input.
"""

import itertools
import math

import numpy as np

from sfsun.algorithms.formulas.beams import Beams, by_input, is_identical_or_orthogonal
from sfsun.core import permanents
from sfsun.core.arguments import Array
from sfsun.core.limits import Cost
from sfsun.light.emitters import Emitters
from sfsun.light.mixed_product import MixedProduct
from sfsun.light.pure_product import PureProduct

_CALL_SECONDS = 3e-5  # the Python around one permanent
_PAIR_BYTES = 64  # for two photons, in a few complex matrices


def cost(emitters: Emitters) -> Cost:
    state = emitters.nominal
    if (beams := _of_one_overlap(emitters)) is not None:
        return beams.cost()
    total = Cost(0, _PAIR_BYTES * state.photons**2)
    for photons in by_input(state):
        if not _are_independent(state, photons):
            n = len(photons)
            choices = [len(state.ensembles[i]) if isinstance(state, MixedProduct) else 1 for i in photons]
            cases = math.prod(count + bool(emitters.chances[i, 0]) for i, count in zip(photons, choices))
            total += Cost.of(cases * n * n, 1 / (_CALL_SECONDS + permanents.cost(n - 1).seconds), 0)
    return total


def weights(emitters: Emitters) -> Array:
    """With a diagonal of zeros."""
    state = emitters.nominal
    if (beams := _of_one_overlap(emitters)) is not None:
        common = beams.moments(1)[:, 1, 0]
        traces = np.outer(common, common)
    elif isinstance(state, PureProduct):
        traces = _pure_traces(state, emitters.chances)
    else:
        flat = np.array([_mixed_state(state, photons, emitters.chances).ravel() for photons in by_input(state)])
        traces = (flat @ flat.conj().T).real
    return traces - np.diag(traces.diagonal())


def _of_one_overlap(emitters: Emitters) -> Beams | None:
    state = emitters.nominal
    return Beams.of(emitters) if isinstance(state, PureProduct) and state.common_overlap is not None else None


def _are_independent(state: PureProduct | MixedProduct, photons: Array) -> bool:
    return len(photons) == 1 or (isinstance(state, PureProduct) and is_identical_or_orthogonal(state, photons))


def _pure_traces(state: PureProduct, chances: Array) -> Array:
    """With ρ_i = Σ R[a, b] |φ_a⟩⟨φ_b| over its photons, the trace sums (R S)[a, b] (R S)[b, a] over two inputs."""
    product = chances[:, 1:].sum(axis=1, keepdims=True) * state.gram
    for photons in by_input(state):
        if not _are_independent(state, photons):
            block = _one_body(state.gram[np.ix_(photons, photons)], np.arange(len(photons)), chances[photons])
            product[photons] = block @ state.gram[photons]
    starts = [photons[0] for photons in by_input(state)]
    return np.add.reduceat(np.add.reduceat((product * product.T).real, starts, axis=0), starts, axis=1)


def _mixed_state(state: MixedProduct, photons: Array, chances: Array) -> Array:
    if len(photons) == 1:
        return chances[photons[0], 1:].sum() * state.states[photons[0]]
    ensembles = [state.ensembles[i] for i in photons]
    vectors, owners = np.vstack(ensembles), np.repeat(np.arange(len(photons)), list(map(len, ensembles)))
    return vectors.T @ _one_body(vectors.conj() @ vectors.T, owners, chances[photons]) @ vectors.conj()


def _one_body(gram: Array, owners: Array, chances: Array) -> Array:
    """R for the photons of one input. Each is a mixture of the vectors that it owns, weighted by their norms.

    A product of creation operators has the norm perm(S), and R[a, b] = perm(S without row b and column a).
    """
    total = np.zeros(gram.shape, np.complex128)
    firings = [[(none, False), (one + two, True)] for none, one, two in chances.tolist()]
    for firing in itertools.product(*([way for way in ways if way[0] > 0] for ways in firings)):
        present = [np.flatnonzero(owners == photon) for photon, (_, fires) in enumerate(firing) if fires]
        if not present:
            continue
        case, norm = np.zeros_like(total), 0.0
        for chosen in itertools.product(*present):
            block = gram[np.ix_(chosen, chosen)]
            minors = _minors(block)
            case[np.ix_(chosen, chosen)] += minors.T
            norm += (block[0] @ minors[0]).real
        total += math.prod(chance for chance, _ in firing) * case / norm
    return total


def _minors(matrix: Array) -> Array:
    """The permanents without each row and column."""
    others = [np.delete(np.arange(len(matrix)), i) for i in range(len(matrix))]
    return np.array([[permanents.permanent(matrix[np.ix_(rows, columns)]) for columns in others] for rows in others])
