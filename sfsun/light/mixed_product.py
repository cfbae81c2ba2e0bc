"""Photons that each have an internal density matrix, so that J(σ) is a product over cycles of tr(ρ_i ρ_σ(i) …)."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sfsun.bosons.schur_transform import Expansion
from sfsun.circuits.physical import factor, triangular
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.irreps import symmetric
from sfsun.light.number_state import Bracket, NumberState
from sfsun.light.overlaps import inner_product
from sfsun.light.pure_product import product_cost, product_expansion
from sfsun.light.weights.equal_states import EqualStates

_PRODUCTS_PER_SECOND = 2e9  # complex multiplications, in NumPy's stacks of small matrices
_LOOKUP_TRANSFORMS = 4  # finding every σ's cycles, and then the spectrum, takes as long as so many transforms


class MixedProduct(NumberState):
    """Photons that share an input are symmetrised, and the state is then normalised."""

    def __init__(self, occupations: Counts, states: Array) -> None:
        self._occupations = occupations
        self.photons = sum(occupations)
        self.given = states  # in the basis that they came in
        self._are_equal = bool((states == states[0]).all())
        span = factor(states.mean(axis=0))
        span /= np.linalg.norm(span, axis=1, keepdims=True)
        self.states = span @ states @ span.conj().T  # in an orthonormal basis of the space that they fill

    @property
    def occupations(self) -> Counts:
        return self._occupations

    @property
    def rank(self) -> int:
        return self.states.shape[1]

    @cached_property
    def ensembles(self) -> list[Array]:
        """For each photon, vectors in rows whose projectors sum to its state."""
        return [factor(state).conj() for state in self.states]

    @cached_property
    def exchangeable(self) -> EqualStates | None:
        return EqualStates(self.occupations, factor(self.states[0]).conj()) if self._are_equal else None

    def overlap_cost(self) -> Cost:
        cycles = 3 * math.factorial(self.photons - 1)  # of all lengths
        matrices_held = 3  # both factors of the next products, and those
        traces = Cost.of(
            cycles * self.rank**3, _PRODUCTS_PER_SECOND, 16 * matrices_held * cycles * self.rank**2 * 2 // 3
        )
        return symmetric.transform_cost(self.photons, _LOOKUP_TRANSFORMS) + traces

    def density_cost(self) -> Cost:
        if self.exchangeable is not None:
            return self.exchangeable.density_cost(self.most_rows)
        choices, counts = self.bracket_shape()
        return product_cost(counts, self.rank, len(self.occupations), choices)

    def brackets(self) -> Iterator[Bracket]:
        from flint import acb

        side = [(mode, 1) for mode in self.inputs.tolist()]
        for vectors in itertools.product(*self.ensembles):
            overlaps = np.array([[inner_product(left, right) for right in vectors] for left in vectors], object)
            yield Bracket(acb(1), side, side, overlaps)

    def bracket_shape(self) -> tuple[int, Counts]:
        return math.prod(map(len, self.ensembles)), (1,) * self.photons

    def nudged(self, size: float) -> "MixedProduct":
        states = np.broadcast_to(self.states[0], self.states.shape) if self._are_equal else self.states
        return MixedProduct(self.occupations, (1 - size) * states + size * np.eye(self.rank) / self.rank)

    def _overlaps(self) -> Array:
        n = self.photons
        codes, traces = self._cycle_traces()
        permutations = symmetric.permutations(n)
        values = np.ones(len(permutations), np.complex128)
        for start in range(n):
            # Follow every σ from `start` at once. A walk that meets a smaller photon is a cycle already counted.
            walking = np.arange(len(values))
            code = np.full(len(values), start + 1)
            at = permutations[:, start]
            while len(walking):
                closed, going_on = at == start, at > start
                values[walking[closed]] *= traces[np.searchsorted(codes, code[closed])]
                walking = walking[going_on]
                code = code[going_on] * (n + 1) + at[going_on] + 1
                at = permutations[walking, at[going_on]]
        return values

    def _cycle_traces(self) -> tuple[Array, Array]:
        """Every cycle's code, in rising order, and its trace. The code has the members as digits, the least first."""
        n = self.photons
        codes, traces = [], []
        code, first, products = np.arange(1, n + 1), np.arange(n), self.states
        members = 1 << first
        while len(code):
            codes.append(code)
            traces.append(np.trace(products, axis1=1, axis2=2))
            is_later = np.arange(n) > first[:, None]
            is_unused = (members[:, None] >> np.arange(n)) & 1 == 0
            shorter, added = np.nonzero(is_later & is_unused)
            code = code[shorter] * (n + 1) + added + 1
            first = first[shorter]
            members = members[shorter] | 1 << added
            products = products[shorter] @ self.states[added]
        return np.concatenate(codes), np.concatenate(traces)

    def _expansions(self) -> Iterator[list[Expansion]]:
        for vectors in itertools.product(*self.ensembles):
            upper = triangular(np.transpose(vectors))
            yield [product_expansion(len(self.occupations), self.inputs, (1,) * self.photons, upper)]
