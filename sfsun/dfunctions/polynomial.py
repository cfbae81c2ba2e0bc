"""The paper's Algorithm 3: substitute a†(i) → Σ_k V[k, i] a†(k) in one boson state, and pair it with another.

It runs over any ring: integer polynomials in the entries of V, or balls whose precision rises until every entry is
fixed to the last digit of a double.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
from flint import acb, arb, fmpz_mpoly

from sfsun.bosons.realization import ExactState, Monomial, fock_weight
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.core.precision import precision
from sfsun.core.progress import track
from sfsun.dfunctions import boson_states
from sfsun.dfunctions.request import Request
from sfsun.irreps.balls import FIRST_BITS, ball_cost, settled
from sfsun.irreps.partitions import shifted, trimmed

Number: TypeAlias = acb | fmpz_mpoly | int

ENTRIES_PER_SECOND = 3e5  # measured: dividing a ball by the norms, and making it a double

_BITS_BELOW_FLOATS = 1100  # more bits than this tell a true zero from the smallest float

# Measured, in multiply-adds of balls: a term of an image with its new key, a term of a ket under one term of an
# image, and a term of a bra, which mostly is looked up and not found.
_STEPS_PER_IMAGE_TERM = 2.5
_STEPS_PER_MOVED_TERM = 2.0
_SHARE_OF_SOME_ROWS = 0.4  # of that, when most terms are dropped for ending up in no bra
_STEPS_PER_PAIRED_TERM = 0.2


def cost(request: Request, vectors: int = 0) -> Cost:
    """The cost of `block`, or of `apply` on so many vectors.

    True zeros that come by cancellation take a second round.
    """
    return boson_states.cost(request) + _round_cost(request, _first_bits(request.top), vectors)


def block(request: Request, matrices: Array) -> Array:
    bras, kets = boson_states.states(request, request.rows), boson_states.states(request, request.columns)
    result = np.zeros((len(matrices), len(bras), len(kets)), np.complex128)
    for matrix, out in zip(matrices, result):
        pending = set(range(len(kets)))
        for bits in _precisions(request):
            with precision(bits):
                wanted = sorted(pending)
                for j, column in zip(wanted, _columns(bras, [kets[j] for j in wanted], matrix)):
                    if all(map(settled, column)):
                        out[:, j] = list(map(complex, column))
                        pending.remove(j)
            if not pending:
                break
    return result


def apply(request: Request, matrix: Array, vectors: Array) -> Array:
    """The block on each row of `vectors`, summed before it is rounded: (count, columns) -> (count, rows)."""
    bras, kets = boson_states.states(request, request.rows), boson_states.states(request, request.columns)
    for bits in _precisions(request):
        with precision(bits):
            sums = [[acb(0)] * len(bras) for _ in vectors]
            for column, weights in zip(_columns(bras, kets, matrix), vectors.T.tolist()):
                for totals, weight in zip(sums, map(acb, weights)):
                    totals[:] = [total + weight * entry for total, entry in zip(totals, column)]
            if all(map(settled, itertools.chain(*sums))):
                break
    return np.array([list(map(complex, totals)) for totals in sums])


def _columns(bras: Sequence[ExactState], kets: Sequence[ExactState], matrix: Array) -> Iterator[list[acb]]:
    """Columns of D at the present precision."""
    entries = [list(map(acb, row)) for row in matrix.tolist()]
    bra_factors = [arb(bra.norm).rsqrt() for bra in bras]
    for column, ket in zip(track(pairings(bras, kets, entries, acb(1)), "Algorithm 3", len(kets)), kets):
        ket_factor = arb(ket.norm).rsqrt()
        yield [value * (bra_factor * ket_factor) for value, bra_factor in zip(column, bra_factors)]


def _first_bits(top: Counts) -> int:
    """The terms of an entry of a unitary D are at most n^N times its usual size."""
    return FIRST_BITS + math.ceil(sum(top) * math.log2(len(top)))


def _precisions(request: Request) -> Iterator[int]:
    """Without end. The second settles every entry of a matrix without gain."""
    bits = _first_bits(request.top)
    yield bits
    bits += _BITS_BELOW_FLOATS
    while True:
        _round_cost(request, bits).require(
            f"Entries of D for partition {request.top} cancel, and at {bits} bits they", "Ask for fewer entries."
        )
        yield bits
        bits *= 2


def _round_cost(request: Request, bits: int, vectors: int = 0) -> Cost:
    """The cost of `pairings` at one precision, step by step as it runs."""
    bras, kets = boson_states.sizes(request, request.rows), boson_states.sizes(request, request.columns)
    parts = trimmed(request.top)

    # `_Images` holds a polynomial for each arrangement of a ket's species, and for those on the way to it.
    ends = np.zeros(len(kets.arrangements))
    np.add.at(ends, np.minimum(parts, len(ends) - 1).astype(int), kets.per_species)
    on_the_way = np.minimum(kets.arrangements, np.cumsum(ends[::-1])[::-1])
    image_terms = float(on_the_way @ bras.arrangements)
    steps = _STEPS_PER_IMAGE_TERM * bras.sites * float(on_the_way[1:] @ bras.arrangements[:-1])

    # After k species, a term is a bra's first k arrangements and a ket's others.
    share = 1 if request.rows is None else _SHARE_OF_SOME_ROWS
    ket_terms = largest_state = kets.terms / kets.states
    for k, part in enumerate(parts):
        done = min(boson_states.product(bras.per_species[:k]), bras.terms)
        to_do = min(boson_states.product(kets.per_species[k:]), ket_terms)
        image = float(bras.arrangements[min(part, len(ends) - 1)])
        steps += share * _STEPS_PER_MOVED_TERM * kets.states * done * to_do * image
        largest_state = max(largest_state, done * to_do)
    steps += _STEPS_PER_PAIRED_TERM * kets.states * bras.terms + 4 * bras.terms + len(request.top) ** 2
    steps += vectors * bras.states * kets.states

    held = 2 * (image_terms + largest_state + bras.terms) + vectors * bras.states + len(request.top) ** 2
    pairing = ball_cost(bits, python_steps=request.count * steps, held=held)
    entries = Cost.of(request.count * bras.states * kets.states, ENTRIES_PER_SECOND, request.result_bytes)
    return Cost(pairing.seconds + entries.seconds, pairing.memory + entries.memory)


def pairings(
    bras: Sequence[ExactState], kets: Sequence[ExactState], matrix: list[list[Number]], one: Number
) -> Iterator[list[Number]]:
    """For each ket, ⟨bra|V|ket⟩ for every bra, before division by the norms."""
    duals = [{term: coefficient * fock_weight(term) for term, coefficient in bra.terms.items()} for bra in bras]
    # Species are substituted in turn, and a monomial is dropped as soon as it cannot end up in any bra.
    wanted = {term[: k + 1] for dual in duals for term in dual for k in range(len(term))}
    images = _Images(matrix, one, tuple(map(max, zip(*(prefix[-1] for prefix in wanted)))))
    for ket in kets:
        state: dict[Monomial, Number] = dict(ket.terms)
        for k in range(len(next(iter(ket.terms)))):
            moved: dict[Monomial, Number] = {}
            for term, coefficient in state.items():
                for counts, factor in images.of(term[k]).items():
                    if (head := (*term[:k], counts)) in wanted:
                        key = head + term[k + 1 :]
                        moved[key] = moved.get(key, 0) + factor * coefficient
            state = moved
        yield [sum((state[term] * c for term, c in dual.items() if term in state), 0 * one) for dual in duals]


class _Images:
    """What one species' monomials become: Π_i (Σ_k V[k, i] a†(k))^counts[i], without powers above `most`."""

    def __init__(self, matrix: list[list[Number]], one: Number, most: Counts) -> None:
        self.matrix, self.most = matrix, most
        self.sites = [k for k, count in enumerate(most) if count]
        self.known = {(0,) * len(most): {(0,) * len(most): one}}

    def of(self, counts: Counts) -> dict[Counts, Number]:
        missing = []
        while counts not in self.known:
            missing.append(site := max(i for i, count in enumerate(counts) if count))
            counts = shifted(counts, site, -1)
        for i in reversed(missing):
            product: dict[Counts, Number] = {}
            for powers, coefficient in self.known[counts].items():
                for k in self.sites:
                    if powers[k] < self.most[k]:
                        key = shifted(powers, k, 1)
                        product[key] = product.get(key, 0) + coefficient * self.matrix[k][i]
            counts = shifted(counts, i, 1)
            self.known[counts] = product
        return self.known[counts]
