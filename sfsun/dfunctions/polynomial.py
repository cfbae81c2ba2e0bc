"""The paper's Algorithm 3: substitute a†(i) → Σ_k V[k, i] a†(k) in one boson state, and pair it with another.

It runs over any ring: integer polynomials in the entries of V, or floats long enough that no sum rounds.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import flint
import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.bosons.realization import ExactState, Monomial, fock_weight
from sfsun.dfunctions import boson_states
from sfsun.dfunctions.request import Request
from sfsun.irreps.partitions import shifted
from sfsun.irreps.patterns import site_counts
from sfsun.limits import Cost
from sfsun.progress import track

_BITS_PER_BOSON = 64  # a double's 53, and room for the sums


def cost(request: Request) -> Cost:
    bosons, (rows, columns) = sum(request.top), request.shape
    outputs = boson_states.species_sizes(request, request.rows) or [1]
    inputs = boson_states.species_sizes(request, request.columns) or [1]
    bra_terms = min(math.prod(outputs), rows * boson_states.terms(request, request.rows))
    ket_terms = boson_states.terms(request, request.columns)
    sites = boson_states.occupied(request, request.rows)
    divisors = math.comb(request.top[0] + sites, sites)  # monomials on the way to the first species' image
    if request.rows is not None:
        divisors = min(divisors, rows * math.prod(count + 1 for count in site_counts(request.rows[0])))
    expansions = inputs[0] * divisors // (1 if request.columns else sites + 1) + 1
    steps = sites * expansions + columns * (bra_terms + ket_terms) * min(sum(outputs), 2 * ket_terms) + rows * columns
    size = 100 + 16 * bosons
    memory = size * (bra_terms + expansions) + request.result_bytes
    return boson_states.cost(request) + Cost.of(request.count * steps * (1 + bosons // 12), 1e6, memory)


def block(request: Request, matrices: Array) -> Array:
    bras, kets = boson_states.states(request, request.rows), boson_states.states(request, request.columns)
    result = np.zeros((len(matrices), len(bras), len(kets)), np.complex128)
    with flint.ctx.workprec(_BITS_PER_BOSON * (sum(request.top) + 2)):
        roots = [flint.arb(bra.norm).sqrt() for bra in bras]
        for matrix, out in zip(matrices, result):
            entries = [[flint.acb(entry) for entry in row] for row in matrix.tolist()]
            for j, column in enumerate(track(pairings(bras, kets, entries, flint.acb(1)), "Algorithm 3", len(kets))):
                root = flint.arb(kets[j].norm).sqrt()
                out[:, j] = [complex(value / (root * other)) for value, other in zip(column, roots)]
    return result


def pairings(
    bras: Sequence[ExactState], kets: Sequence[ExactState], matrix: list[list[Any]], one: Any
) -> Iterator[list[Any]]:
    """For each ket, ⟨bra|V|ket⟩ for every bra, before division by the norms."""
    duals = [{term: coefficient * fock_weight(term) for term, coefficient in bra.terms.items()} for bra in bras]
    # Species are substituted in turn, and a monomial is dropped as soon as it cannot end up in any bra.
    wanted = {term[: k + 1] for dual in duals for term in dual for k in range(len(term))}
    images = _Images(matrix, one, tuple(map(max, zip(*(prefix[-1] for prefix in wanted)))))
    for ket in kets:
        state: dict[Monomial, Any] = dict(ket.terms)
        for k in range(len(next(iter(ket.terms)))):
            moved: dict[Monomial, Any] = {}
            for term, coefficient in state.items():
                for counts, factor in images.of(term[k]).items():
                    if (head := (*term[:k], counts)) in wanted:
                        key = head + term[k + 1 :]
                        moved[key] = moved.get(key, 0) + factor * coefficient
            state = moved
        yield [sum((state[term] * c for term, c in dual.items() if term in state), 0 * one) for dual in duals]


class _Images:
    """What one species' monomials become: Π_i (Σ_k V[k, i] a†(k))^counts[i], without powers above `most`."""

    def __init__(self, matrix: list[list[Any]], one: Any, most: Counts) -> None:
        self.matrix, self.most = matrix, most
        self.sites = [k for k, count in enumerate(most) if count]
        self.known = {(0,) * len(most): {(0,) * len(most): one}}

    def of(self, counts: Counts) -> dict[Counts, Any]:
        missing = []
        while counts not in self.known:
            missing.append(site := max(i for i, count in enumerate(counts) if count))
            counts = shifted(counts, site, -1)
        for i in reversed(missing):
            product: dict[Counts, Any] = {}
            for powers, coefficient in self.known[counts].items():
                for k in self.sites:
                    if powers[k] < self.most[k]:
                        key = shifted(powers, k, 1)
                        product[key] = product.get(key, 0) + coefficient * self.matrix[k][i]
            counts = shifted(counts, i, 1)
            self.known[counts] = product
        return self.known[counts]
