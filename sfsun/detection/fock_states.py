"""The Fock states behind the outcomes: photon counts on the rows of `CountingMatrix.modes`.

An outcome that counts every photon, each mode apart, is one Fock state. Bins, clicks and lost photons give it many.
"""

from collections.abc import Callable, Iterator

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.irreps.partitions import factorials

_COUNT_BYTES = 24  # of one row of one state, while the list grows


def fock_state_count(counting: CountingMatrix, photons: int) -> int:
    """How many `summed` goes through."""
    ways = np.array([1] + [0] * photons, object)  # [n]: to place n photons on the terms of H(x) so far
    for rows, least, most in _terms(counting, photons):
        own = np.array([1] + [0] * photons, object)
        for _ in range(rows):
            own = own.cumsum()
        own[:least] = own[most + 1 :] = 0
        ways = np.convolve(ways, own)[: photons + 1]
    return int(ways[photons])


def summing_cost(counting: CountingMatrix, photons: int, each: Cost, values: int) -> Cost:
    """Of `summed`, where `each` is the cost of one Fock state, which has so many `values`."""
    count = fock_state_count(counting, photons)
    memory = count * (_COUNT_BYTES * len(counting.modes()[0]) + 8 * values)
    states = Cost.of(count, 1 / each.seconds, each.memory).holding(memory)
    collecting = counting.collecting_cost(count)
    return states + Cost(values * collecting.seconds, collecting.memory).holding(memory)


def summed(counting: CountingMatrix, inputs: Array, values: int, squared: Callable[[Array], Array]) -> Array:
    """[value, outcome]: the sum of squared(M) / Π counts! over each outcome's Fock states.

    M has a row for each photon that leaves, and a column for each that enters; `inputs` says where they do.
    """
    rows, owners = counting.modes()
    states = _listed(counting, len(inputs))
    found = np.empty((values, len(states)))
    for k, counts in enumerate(track(states, "Fock states", len(states))):
        found[:, k] = squared(np.repeat(rows[:, inputs], counts, axis=0)) / factorials(counts.tolist())
    return np.array([counting.collect(states, owners, row) for row in found])


def _terms(counting: CountingMatrix, photons: int) -> Iterator[tuple[int, int, int]]:
    """For each term of H(x): its rows, and the least and the most photons that it takes."""
    sizes, lattice = np.bincount(counting.modes()[1], minlength=counting.width).tolist(), counting.lattice
    for k, (cap, clicks) in enumerate(zip(lattice.caps, lattice.clicks)):
        least = counting.fixed[k] if k < len(counting.fixed) else 0
        yield sizes[k], least, photons if clicks else cap
    if counting.loss is not None:
        yield sizes[-1], 0, photons - counting.required


def _listed(counting: CountingMatrix, photons: int) -> Array:
    """One row after the other, keeping only the beginnings that the later terms can complete."""
    terms = [(rows, least, most if rows else 0) for rows, least, most in _terms(counting, photons)]
    states = np.zeros((1, 0), np.int16)
    for k, (rows, least, most) in enumerate(terms):
        left = photons - states.sum(axis=1)
        room = np.minimum(most, left - sum(term[1] for term in terms[k + 1 :]))
        due = np.maximum(least, left - sum(term[2] for term in terms[k + 1 :]))
        for row in range(rows):
            counts = np.arange(most + 1, dtype=np.int16)
            allowed = counts <= room[:, None]
            if row == rows - 1:
                allowed &= counts >= due[:, None]
            parents, added = np.nonzero(allowed)
            states = np.column_stack([states[parents], counts[added]])
            room, due = room[parents] - added, due[parents] - added
    return states
