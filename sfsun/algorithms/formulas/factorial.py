"""⟨: n_k₁ … n_kₘ :⟩, the mean number of ways to find m different photons in these outputs. For m up to four or so.

Each of the m slots takes a photon from a beam i_t, and a permutation σ exchanges those that are not alone:

    Σ_i Σ_σ J(σ) Π_t conj(T[k_t, i_t]) T[k_t, i_σ(t)] · Π_beams (the beam's moment, for the slots that it fills)

The last product is a sum over the ways to split the slots into blocks, of a cumulant for each block, whose slots have
one beam. That frees the sums over the beams from each other, so that they are products of matrices.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from sfsun.algorithms.formulas.beams import Beams
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost

_SUMS = 1000  # of fourth order: splits, times permutations, times choices of the slots that are alone
_SUM_SECONDS = 3e-4  # NumPy's search for the order of one sum's products
_PRODUCTS_PER_SECOND = 2e10  # as if every sum had the costliest shape, which few have
_ENTRY_BYTES = 64


def cost(beams: Beams) -> Cost:
    """Of a moment of fourth order."""
    count = len(beams.members)
    if beams.states is None:
        products, entries = count**3, count**2
    else:
        size = beams.states.shape[1]
        products, entries = count * size**3 * min(count, size), count * size**2 * min(count, size**2)
    sums = Cost.of(_SUMS * products, _PRODUCTS_PER_SECOND, _ENTRY_BYTES * entries)
    return beams.cost() + sums + Cost(_SUMS * _SUM_SECONDS, 0)


def moment(beams: Beams, rows: Array) -> float:
    """`rows[t]` is the row of T for slot t, over the occupied inputs."""
    slots, rows, moments = tuple(range(len(rows))), rows[:, beams.inputs], beams.moments(len(rows))
    total = 0.0
    for size in range(len(slots) + 1):
        for exchanged in itertools.combinations(slots, size):
            for blocks in _splits(slots):
                cumulants = [_cumulant(moments, block, exchanged) for block in blocks]
                if all(map(np.any, cumulants)):
                    for images in itertools.permutations(exchanged):
                        total += _sum_over_beams(beams, rows, dict(zip(exchanged, images)), blocks, cumulants)
    return max(total, 0.0)


def _sum_over_beams(
    beams: Beams, rows: Array, sigma: dict[int, int], blocks: Sequence[Counts], cumulants: Sequence[Array]
) -> float:
    """The indices are the blocks' beams, and after those an internal state for each slot."""
    beam_of = {slot: index for index, block in enumerate(blocks) for slot in block}
    weights = [cumulant.astype(np.complex128) for cumulant in cumulants]
    for slot, row in enumerate(rows):
        weights[beam_of[slot]] *= row.conj()
        weights[beam_of[sigma.get(slot, slot)]] *= row
    operands: list[Array | list[int]] = []
    for index, weight in enumerate(weights):
        operands += [weight, [index]]
    for slot, image in sigma.items():
        if beams.gram is not None:
            operands += [beams.gram, [beam_of[slot], beam_of[image]]]
        elif beams.states is not None:
            operands += [beams.states, [beam_of[slot], len(blocks) + slot, len(blocks) + image]]
    return float(np.einsum(*operands, [], optimize=("greedy", 2**62)).real)  # type: ignore[call-overload]


def _cumulant(moments: Array, block: Counts, exchanged: Counts) -> Array:
    """Σ (−1)^(r − 1) (r − 1)! Π moments, over the splits of the block into r parts."""
    cumulant = np.zeros(len(moments))
    for parts in _splits(block):
        together = [sum(slot in exchanged for slot in part) for part in parts]
        product = np.prod([moments[:, m, len(part) - m] for m, part in zip(together, parts)], axis=0)
        cumulant += (-1) ** (len(parts) - 1) * math.factorial(len(parts) - 1) * product
    return cumulant


def _splits(slots: Counts) -> Iterator[list[Counts]]:
    """Every partition of a set."""
    if not slots:
        yield []
        return
    for blocks in _splits(slots[1:]):
        yield [slots[:1], *blocks]
        for k, block in enumerate(blocks):
            yield [*blocks[:k], slots[:1] + block, *blocks[k + 1 :]]
