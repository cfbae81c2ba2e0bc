"""Which photons can interfere. A packet is one internal state in one input.

If S − diag(ε) is still positive, then φ_i = √(1 − ε_i) φ′_i + √ε_i · (a state of its own). No circuit changes whether
that state is filled, so photon i is alone with the probability ε_i, and otherwise in the packet φ′_i. A mixed state is
first one of its eigenvectors. Packets fall into groups, such that those of two groups are orthogonal or never meet.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sfsun.circuits.physical import EXACT, eigensystem, factor
from sfsun.core.arguments import Array
from sfsun.light.emitters import ALONE
from sfsun.light.number_state import SAME
from sfsun.light.products import MixedProduct, Product, PureProduct

Options = tuple[tuple[float, int], ...]  # of one photon: (probability, packet or ALONE)

ORTHOGONAL = 1e-10  # such an overlap enters a probability twice at least, and so below its rounding
_NO_SHARE = 1e-6  # a smaller probability to be alone saves no time, and may be the rounding of a singular S
_MOST_SPLIT = 6  # partly overlapping packets in one input; splitting them doubles its cases with each
_MOST_COMPARED = 3000  # eigenvectors of mixed states; the overlaps of more would take longer than they save


@dataclass(frozen=True)
class Packets:
    inputs: Array  # of each packet
    states: Array  # [packet, α]: unit vectors, in a basis that belongs to the component
    components: Array  # of each packet: the first that overlaps with it, directly or through others, and meets it
    options: list[Options]  # of each nominal photon, before its input's state is normalised
    is_joint: Array  # for each input: whether that normalisation makes its photons depend on each other

    @classmethod
    def of(cls, state: Product, meet: Array, *, has_common_photons: bool = False) -> "Packets":
        """`meet[i, j]` says whether some detector sees both inputs. For one overlap, packet i is that of input i."""
        if state.common_overlap is not None:
            return _of_one_overlap(state, meet, has_common_photons)
        return _of_any_states(state, meet)

    @cached_property
    def groups(self) -> Array:
        """Numbers the components from 0. One that enters by a single input behaves classically, and gets ALONE."""
        spanning = np.unique(self.components[self.inputs != self.inputs[self.components]])
        return np.where(np.isin(self.components, spanning), np.searchsorted(spanning, self.components), ALONE)

    def is_classical(self, options: Options) -> bool:
        return all(packet == ALONE or self.groups[packet] == ALONE for _, packet in options)


def _of_one_overlap(state: Product, meet: Array, has_common_photons: bool) -> Packets:
    """ε = 1 − x, and all the φ′ are one state."""
    assert state.common_overlap is not None
    x = 1.0 if state.common_overlap > 1 - SAME else state.common_overlap
    inputs = np.arange(len(state.occupations))
    components = _components(meet) if x or has_common_photons else inputs
    options = [_possible([(x, mode), (1 - x, ALONE)]) for mode in state.inputs.tolist()]
    is_joint = (np.array(state.occupations) > 1) & (0 < x < 1)
    return Packets(inputs, np.ones((len(inputs), 1), np.complex128), components, options, is_joint)


def _of_any_states(state: Product, meet: Array) -> Packets:
    photon_of, probabilities, vectors = _pure_states(state)
    if isinstance(state, PureProduct):
        packet_of, first = _merged([state.gram[np.ix_(own, own)] for own in _by_input(state, photon_of)])
    else:
        packet_of, first = _merged([vectors[own].conj() @ vectors[own].T for own in _by_input(state, photon_of)])
    inputs = state.inputs[photon_of[first]]
    is_joint = np.array(state.occupations) > 1

    if isinstance(state, MixedProduct) and len(first) > _MOST_COMPARED:
        states, alone, components = vectors[first], np.zeros(len(first)), np.zeros(len(first), int)
    else:
        gram = state.gram[np.ix_(first, first)] if isinstance(state, PureProduct) else _gram(vectors[first])
        overlap, same_input = np.abs(gram) > ORTHOGONAL, inputs[:, None] == inputs
        if isinstance(state, PureProduct):  # photons that are identical or orthogonal need no normalisation
            is_joint &= np.bincount(inputs, (overlap & same_input).sum(axis=1) > 1) > 0
        # Two photons of a joint input would share their own state, and bunch in it.
        stays_whole = is_joint[inputs] & ((np.bincount(packet_of) > 1) | (np.bincount(inputs)[inputs] > _MOST_SPLIT))
        components = _components(overlap & (meet[np.ix_(inputs, inputs)] | same_input))
        states, alone = _split_each(gram, components, ~stays_whole, state)

    options: list[list[tuple[float, int]]] = [[] for _ in range(state.photons)]
    for photon, probability, packet in zip(photon_of.tolist(), probabilities.tolist(), packet_of.tolist()):
        options[photon] += [(probability * (1 - alone[packet]), packet), (probability * alone[packet], ALONE)]
    return Packets(inputs, states, components, list(map(_possible, options)), is_joint)


def _pure_states(state: Product) -> tuple[Array, Array, Array]:
    """For each pure state that a photon may have: the photon, the probability, and the unit vector if there is no S."""
    if isinstance(state, PureProduct):
        return np.arange(state.photons), np.ones(state.photons), np.empty((state.photons, 0))
    vectors = np.vstack(state.ensembles)
    norms = np.linalg.norm(vectors, axis=1)
    return np.repeat(np.arange(state.photons), list(map(len, state.ensembles))), norms**2, vectors / norms[:, None]


def _by_input(state: Product, photon_of: Array) -> list[Array]:
    return np.split(np.arange(len(photon_of)), np.flatnonzero(np.diff(state.inputs[photon_of])) + 1)


def _gram(vectors: Array) -> Array:
    return vectors.conj() @ vectors.T


def _merged(grams: list[Array]) -> tuple[Array, Array]:
    """From each input's Gram matrix: the packet of every state, and the first state of every packet."""
    starts = np.cumsum([0, *map(len, grams)])
    equals = [start + (np.abs(gram) > 1 - SAME).argmax(axis=1) for start, gram in zip(starts, grams)]
    first, packet_of = np.unique(np.concatenate(equals), return_inverse=True)
    return packet_of, first


def _components(linked: Array) -> Array:
    """A label for each vertex of a graph: the least vertex that it is connected to."""
    labels = np.full(len(linked), -1)
    for start in range(len(linked)):
        reached = np.array([start] if labels[start] < 0 else [], int)
        while len(reached):
            labels[reached] = start
            reached = np.flatnonzero(linked[reached].any(axis=0) & (labels < 0))
    return labels


def _split_each(gram: Array, components: Array, may_split: Array, state: Product) -> tuple[Array, Array]:
    """φ′ in rows, and ε."""
    alone, blocks = np.zeros(len(gram)), []
    labels, sizes = np.unique(components, return_counts=True)
    for label in labels[sizes > 1]:
        members = np.flatnonzero(components == label)
        block = gram[np.ix_(members, members)]
        if isinstance(state, PureProduct) or len(members) <= 2 * state.rank:  # more leave next to nothing their own
            alone[members] = _own_shares(block, may_split[members])
        blocks.append((members, factor(block - np.diag(alone[members])).T))
    states = np.zeros((len(gram), max([1] + [vectors.shape[1] for _, vectors in blocks])), np.complex128)
    states[:, 0] = 1
    for members, vectors in blocks:
        norms = np.linalg.norm(vectors, axis=1)
        has_rest = norms > 0
        states[members[has_rest], : vectors.shape[1]] = vectors[has_rest] / norms[has_rest, None]
        alone[members[~has_rest]] = 1
    return states, alone


def _own_shares(gram: Array, may_split: Array) -> Array:
    """Large ε with diag(ε) ≤ S, which holds as long as √ε S⁻¹ √ε has no eigenvalue over 1.

    Photon i alone could take 1 / S⁻¹[i, i], its squared distance from the span of the others. The shares are either in
    proportion to that, or equal. Where S is regular, equal shares are its least eigenvalue.
    """
    values, vectors = eigensystem(gram)
    root = vectors / np.sqrt(values.clip(EXACT))
    distances = 1 / (np.abs(root) ** 2).sum(axis=1)
    free = may_split & (distances > _NO_SHARE)
    shares = np.zeros(len(gram))
    if free.any():
        inverse = root[free] @ root[free].conj().T
        shapes = np.ones(free.sum()), distances[free]
        largest = [shape / eigensystem(np.sqrt(np.outer(shape, shape)) * inverse)[0][-1] for shape in shapes]
        shares[free] = max(largest, key=sum)
    return shares.clip(max=1)


def _possible(options: list[tuple[float, int]]) -> Options:
    """Each packet once, and only if it can be filled."""
    probabilities: dict[int, float] = {}
    for probability, packet in options:
        probabilities[packet] = probabilities.get(packet, 0.0) + probability
    return tuple((probability, packet) for packet, probability in probabilities.items() if probability > 0)
