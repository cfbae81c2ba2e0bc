"""G(x) for any light, written onto a tape.

Each way to it multiplies out polynomials in the detectors' variables x, and in variables y that keep track of which
columns of a permanent have been used. The coefficients are registers, and only those that are not 0 are listed.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sfsun.algorithms.by_subsets import subset_counts
from sfsun.algorithms.stacks.tape import ONE, ZERO, Tape
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.detection.outcome_space import OutcomeSpace
from sfsun.irreps import symmetric
from sfsun.irreps.partitions import count_partitions, factorials, interleaved, partitions, tableau_count, trimmed
from sfsun.light.emitters import Emitters
from sfsun.light.light import Light
from sfsun.light.number_state import NumberState
from sfsun.light.products import PureProduct

TERMS_PER_SECOND = 4e6  # that are written onto a tape
_TERM_BYTES = 80  # while they are sorted
_SQUARING_TERMS = 12  # what the square of one amplitude costs, with its registers
_LAYER_TERMS = 1000  # what the Python around one layer costs


class Polynomial(NamedTuple):
    """Its terms: the code of a monomial in y, the place of one in x in the lattice, and the coefficient's register."""

    y: Array
    x: Array
    registers: Array


_UNIT = Polynomial(np.zeros(1, int), np.zeros(1, int), np.full(1, ONE))
_Weighted = tuple[Array, Polynomial]  # a factor's register; and a part of G(x), in which y is the number of a sector


class Formula:
    """On the outcomes of a `space`, for the registers `matrix[output, occupied input]`.

    A factor of a polynomial is an array [j, k] that stands for Σ factor[j, k] y_j x_k, with 1 for the last y and x.
    """

    def __init__(self, tape: Tape, matrix: Array, space: OutcomeSpace) -> None:
        self._tape, self._matrix, self._space = tape, matrix, space

    def of(self, light: Light, sectors: Sequence[Counts] | None, gram: Array | None) -> Array:
        """[sector, outcome], with one row if there are no `sectors`.

        `gram` has the registers of S, if that is to vary. The light must then be of emitters with generic overlaps.
        """
        if (emitters := _taken_whole(light, sectors is not None)) is not None:
            gram = self._tape.constants(emitters.nominal.gram) if gram is None else gram  # type: ignore[arg-type]
            return self._on_outcomes([(np.array(ONE), self._of_emitters(emitters, gram))], 1)
        grams = itertools.repeat(None) if gram is None or not light.emitters else _case_grams(light.emitters, gram)
        parts = [
            (self._tape.product(self._tape.constants(weight), factor), polynomial)
            for (weight, state), own in zip(light.mixture, grams)
            for factor, polynomial in self._of_state(state, sectors, own)
        ]
        return self._on_outcomes(parts, 1 if sectors is None else len(sectors))

    def without_interference(self, light: Light, added_loss: float) -> Array:
        """[1, outcome] for classical particles, each of which is lost with a probability that is greater by so much."""
        tape, inputs = self._tape, np.arange(self._matrix.shape[1])
        alone = self._forms[inputs, inputs]
        if self._space.has_loss:
            alone[:, -1] = tape.linear((1, alone[:, -1]), (added_loss, ONE))
        classical, parts = light.classical(), []
        if (emitters := classical.emitters) is not None:
            cases = [(1.0, emitters.nominal.inputs, emitters.probabilities)]
        else:
            cases = [
                (weight, state.inputs, np.tile([0, 1, 0], (state.photons, 1))) for weight, state in classical.mixture
            ]
        for weight, modes, emissions in cases:
            polynomial = _UNIT
            for mode, (none, one, two) in zip(modes, emissions):  # p₀ + h (p₁ + p₂ h)
                fired = self._times([(polynomial, self._affine(one, two, alone[mode]))])
                polynomial = self._times([(fired, alone[mode, None]), (polynomial, self._affine(none, 0, alone[mode]))])
            parts.append((tape.constants(weight), polynomial))
        return self._on_outcomes(parts, 1)

    @cached_property
    def _forms(self) -> Array:
        """H(x) as [i, j, variable], with the loss last."""
        tape, space, inputs = self._tape, self._space, self._matrix.shape[1]
        width, detected = len(space.variables) + 1, self._matrix[space.outputs].T
        rows = width * np.arange(inputs**2).reshape(inputs, inputs, 1) + space.owners
        forms = tape.sums(rows, detected[:, None], detected, width * inputs**2, conjugate=True)
        forms = forms.reshape(inputs, inputs, width)
        if space.has_loss:
            watched = self._matrix[sorted(space.watched)].T
            forms[..., -1] = tape.linear(
                (np.eye(inputs), ONE), (-1, tape.dot(watched[:, None], watched, conjugate=True))
            )
        return forms

    def _of_state(
        self, state: NumberState, sectors: Sequence[Counts] | None, gram: Array | None
    ) -> Iterator[_Weighted]:
        if sectors is not None and not _is_symmetric(state):
            yield from self._by_permutations(state, sectors, gram)
            return
        if not state.photons:
            parts = [(np.array(ONE), _UNIT)]
        elif state.is_identical:
            parts = self._by_amplitudes(state) if self._space.sees_fock_states else self._of_identical(state)
        elif isinstance(state, PureProduct):
            parts = [self._of_product(state, gram)]
        else:
            parts = list(self._by_permutations(state, None, None))
        sector = 0 if sectors is None else sectors.index(trimmed([state.photons]))
        yield from ((factor, each._replace(y=np.full(len(each.y), sector))) for factor, each in parts)

    def _by_amplitudes(self, state: NumberState) -> list[_Weighted]:
        """Identical photons, each counted in its own mode: Π m! |c|², with c the coefficient of x^m in Π T x."""
        tape, space, kets = self._tape, self._space, []
        lines = np.pad(self._matrix[space.outputs].T, ((0, 0), (0, 1)))[:, None]
        for counts, amplitude in state.fock_terms().items():
            polynomial = self._multiplied_out(lines, counts, ())
            kets.append((tape.constants(amplitude / math.sqrt(factorials(counts))), polynomial))
        ket = self._sum(kets)
        counts_factorial = np.cumprod([1.0, *range(1, state.photons + 1)])[space.lattice.tables().monomials[ket.x]]
        weighted = tape.product(ket.registers, tape.constants(counts_factorial.prod(axis=1)))
        return [(np.array(ONE), ket._replace(registers=tape.product(ket.registers, weighted, conjugate=True)))]

    def _of_identical(self, state: NumberState) -> list[_Weighted]:
        """One permanent of H(x) for each pair of Fock terms. Its coefficient of y^ket lacks the factor Π ket!."""
        parts = []
        for (bra, left), (ket, right) in itertools.product(state.fock_terms().items(), repeat=2):
            weight = np.conj(left) * right * math.sqrt(factorials(ket) / factorials(bra))
            parts.append((self._tape.constants(weight), self._multiplied_out(_with_y(self._forms), bra, ket)))
        return parts

    def _of_product(self, state: PureProduct, gram: Array | None) -> _Weighted:
        """perm(S ∘ H(x)) / G(1), with a row and a column for each group of identical photons."""
        tape, (inputs, counts), leaders = self._tape, (state.groups.inputs, state.groups.counts), state.leaders
        gram = tape.constants(state.groups.gram) if gram is None else gram[np.ix_(leaders, leaders)]
        lines = tape.product(gram[..., None], self._forms[np.ix_(inputs, inputs)])
        norm = np.array([ONE])
        if len(set(inputs)) < len(inputs):
            at_one = np.full(lines.shape, ZERO)
            at_one[..., -1] = np.where(inputs[:, None] == inputs, gram, ZERO)
            norm = self._multiplied_out(_with_y(at_one), counts, counts, all_outcomes=True).registers
        return tape.reciprocal(norm[0]), self._multiplied_out(_with_y(lines), counts, counts)

    def _of_emitters(self, emitters: Emitters, gram: Array) -> Polynomial:
        """By the formulas of `by_emitters`: one permanent, or the weights w for second photons in the common state."""
        tape, n, forms = self._tape, emitters.photons, self._forms
        counts = (1,) * n if emitters.second_is_alone else tuple(emitters.most.clip(min=1).tolist())
        lines = _with_y(tape.product(gram[..., None], forms) if emitters.second_is_alone else forms)
        windows = self._space.windows(int(emitters.most.sum()), optional=True)
        polynomial = _UNIT
        for i, ((none, one, two), done) in enumerate(zip(emitters.probabilities, emitters.most.cumsum())):
            line, h, (lowest, _) = lines[i], forms[i, i], windows[done]
            y = np.full(line.shape, ZERO)
            y[i, -1] = ONE
            with_y = self._times([(polynomial, y)], counts)
            if emitters.second_is_alone:  # (p₁ + p₂ h) L + p₀ y
                fired = self._times([(polynomial, line)], counts)
                terms = [(fired, self._affine(one, two, h)), (with_y, self._affine(none, 0, h))]
            else:
                v = emitters.common_overlap
                w0, w1 = self._affine(none, one * (1 - v), h), self._affine(one * v, two * (1 - v), h)
                if counts[i] == 1:  # w₁ L + w₀ y
                    terms = [(self._times([(polynomial, line)], counts), w1), (with_y, w0)]
                else:  # L (w₂ L + w₁ y) + y (w₀ y)
                    inner = self._times([(polynomial, tape.linear((two * v, line))), (with_y, w1)], counts)
                    terms = [(inner, line), (self._times([(with_y, w0)]), y)]
            polynomial = self._times(terms, counts, lowest)
        return polynomial._replace(y=np.zeros_like(polynomial.y))

    def _by_permutations(
        self, state: NumberState, sectors: Sequence[Counts] | None, gram: Array | None
    ) -> Iterator[_Weighted]:
        """Σ_σ J(σ) Π_i H(x)[bra_i, ket_σ(i)], as a tree. The digits of y are σ(i), σ(i + 1), …, and then the sector."""
        n, windows = state.photons, self._space.windows(state.photons)
        codes = symmetric.permutations(n) @ n ** np.arange(n)
        for bra, ket, overlaps in self._overlaps(state, gram):
            numbers, functions = ([0], overlaps[None]) if sectors is None else self._projected(overlaps, state, sectors)
            y = np.add.outer(np.array(numbers) * n**n, codes).ravel()
            polynomial = Polynomial(y, np.zeros_like(y), functions.ravel())
            for i in range(n):
                later, column = np.divmod(polynomial.y, n)
                terms = later[:, None], self._raised(polynomial.x), polynomial.registers[:, None]
                polynomial = self._collected([(*terms, self._forms[bra[i], ket[column]])], windows[i + 1][0])
            yield np.array(ONE), polynomial

    def _overlaps(self, state: NumberState, gram: Array | None) -> Iterator[tuple[Array, Array, Array]]:
        """The inputs of the photons in the bra and in the ket, and J(σ) / G(1)."""
        tape, permutations = self._tape, symmetric.permutations(state.photons)
        if gram is not None:
            overlaps = np.full(len(permutations), ONE)
            for row, images in zip(gram, permutations.T):
                overlaps = tape.product(overlaps, row[images])
            keeps_inputs = (state.inputs[permutations] == state.inputs).all(axis=1)
            norm = tape.dot(ONE, overlaps[keeps_inputs])
            yield state.inputs, state.inputs, tape.product(overlaps, tape.reciprocal(norm))
        elif state.has_definite_occupations:
            yield state.inputs, state.inputs, tape.constants(state.overlaps)
        else:
            found: dict[tuple[Counts, Counts], Array] = defaultdict(lambda: np.zeros(len(permutations), complex))
            for term in state.brackets():
                (bra, rows), (ket, columns) = _photons_of(term.bra), _photons_of(term.ket)
                pairs = term.overlaps.astype(complex)[rows, columns[permutations]]
                found[bra, ket] += complex(term.weight) * pairs.prod(axis=1)
            yield from ((np.array(bra), np.array(ket), tape.constants(each)) for (bra, ket), each in found.items())

    def _projected(self, overlaps: Array, state: NumberState, sectors: Sequence[Counts]) -> tuple[list[int], Array]:
        """The numbers of the sectors that can hold the state, and for each (d_λ / N!) Σ_τ χ_λ(τ) J(τσ)."""
        tape, n = self._tape, state.photons
        names = [parts for parts in sectors if sum(parts) == n and len(parts) <= state.most_rows]
        if tape.are_constant(overlaps):
            spectrum = symmetric.transform(tape.known[overlaps], n)
            functions = tape.constants([symmetric.inverse_transform({parts: spectrum[parts]}, n) for parts in names])
        else:
            permutations, types = symmetric.permutations(n), list(partitions(n))
            classes = [types.index(symmetric.cycle_type(tau)) for tau in permutations.tolist()]
            digits = n ** np.arange(n)  # by which the permutations are sorted
            products = np.array(
                [np.searchsorted(permutations @ digits, tau[permutations] @ digits) for tau in permutations]
            )
            rows = np.add.outer(classes, len(types) * np.arange(len(permutations)))
            by_class = tape.sums(rows, ONE, overlaps[products], len(types) * len(permutations)).reshape(-1, len(types))
            weights = [
                [tableau_count(parts) * symmetric.symmetric_character(parts, t) for t in types] for parts in names
            ]
            functions = tape.dot(tape.constants(np.divide(weights, len(permutations)))[:, None], by_class)
        return [sectors.index(parts) for parts in names], functions

    def _multiplied_out(self, lines: Array, rows: Counts, columns: Counts, all_outcomes: bool = False) -> Polynomial:
        """Π_i lines[i]^rows[i], without the terms that can no longer become an outcome, and with y_j^columns[j] at
        most.
        """
        polynomial, windows = _UNIT, self._space.windows(sum(rows))
        for (row, _), (lowest, _) in zip(interleaved(rows), windows[1:]):
            polynomial = self._times([(polynomial, lines[row])], columns, 0 if all_outcomes else lowest)
        return polynomial

    def _affine(self, constant: float, slope: float, h: Array) -> Array:
        """The factor constant + slope · h(x), without y."""
        return self._tape.linear((slope, h), (constant * (np.arange(len(h)) == len(h) - 1), ONE))[None]

    def _times(self, products: Sequence[tuple[Polynomial, Array]], columns: Counts = (), lowest: int = 0) -> Polynomial:
        """Σ polynomial · factor. The code of a monomial in y has the digits 0 to columns[j]."""
        strides, terms = np.cumprod([1, *(count + 1 for count in columns)]), []
        for polynomial, factor in products:
            y = polynomial.y[:, None]
            raised = np.where(y % strides[1:] // strides[:-1] < columns, y + strides[:-1], -1)
            j, k = np.nonzero(factor)
            y = np.hstack([raised, y])[:, j - len(factor)]
            terms.append((y, self._raised(polynomial.x)[:, k], polynomial.registers[:, None], factor[j, k]))
        return self._collected(terms, lowest)

    def _raised(self, x: Array) -> Array:
        """[monomial, k]: its product with x_k, or −1. The lattice's own table ends before the top degree."""
        up = self._space.lattice.tables().up
        raised = np.full((len(x), up.shape[1]), -1, np.int32)
        raised[:, -1], raised[x < len(up)] = x, up[x[x < len(up)]]
        return raised

    def _sum(self, parts: Sequence[_Weighted]) -> Polynomial:
        return self._collected([(*polynomial, factor) for factor, polynomial in parts], 0)

    def _collected(self, terms: Sequence[tuple[Array, Array, Array, Array]], lowest: int) -> Polynomial:
        """From terms y, x, left, right that broadcast. One is dropped if its y is −1, or its x is below `lowest`."""
        flat = [[array.ravel() for array in np.broadcast_arrays(*each)] for each in terms]
        y, x, left, right = map(np.concatenate, zip(*flat))
        kept, size = (y >= 0) & (x >= lowest) & (left != ZERO) & (right != ZERO), self._space.lattice.starts[-1]
        keys, rows = np.unique(y[kept] * size + x[kept], return_inverse=True)
        return Polynomial(*np.divmod(keys, size), self._tape.sums(rows, left[kept], right[kept], len(keys)))

    def _on_outcomes(self, parts: Sequence[_Weighted], sectors: int) -> Array:
        total, found = self._sum(parts), np.full((sectors, self._space.lattice.starts[-1]), ZERO)
        found[total.y, total.x] = total.registers
        return found[:, self._space.monomials]


def _taken_whole(light: Light, by_sector: bool) -> Emitters | None:
    """Real emitters of pure photons, one in each input, need not go through their cases."""
    emitters = light.emitters
    if by_sector or emitters is None or emitters.is_perfect or emitters.nominal.gram is None:
        return None
    return emitters if max(emitters.occupations) == 1 else None


def _is_symmetric(state: NumberState) -> bool:
    return state.photons < 2 or state.is_symmetric


def _case_grams(emitters: Emitters, gram: Array) -> Iterator[Array]:
    """S for the photons of each case. A photon that is alone is orthogonal to all others."""
    for choice in itertools.product(*emitters.emissions):
        photons = np.array([photon for _, emission in choice for photon in emission], int)
        own = np.where(np.minimum.outer(photons, photons) >= 0, gram[np.ix_(photons, photons)], ZERO)
        np.fill_diagonal(own, ONE)
        yield own


def _with_y(lines: Array) -> Array:
    """Factors [..., j, k], in which every term has a y."""
    return np.concatenate([lines, np.full_like(lines[..., :1, :], ZERO)], axis=-2)


def _photons_of(side: Sequence[tuple[int, int]]) -> tuple[Counts, Array]:
    """The input and the group of each photon, on one side of a bracket."""
    groups = np.repeat(np.arange(len(side)), [count for _, count in side])
    return tuple(side[group][0] for group in groups.tolist()), groups


# What it costs to write a formula down. It counts the terms as if none were 0.


def cost(light: Light, space: OutcomeSpace, by_sector: bool, gram_varies: bool) -> Cost:
    width = len(space.variables) + 1

    def of_terms(terms: int) -> Cost:
        return Cost.of(terms, TERMS_PER_SECOND, 0)

    def of_permanent(counts: Counts, sizes: Sequence[int]) -> int:
        return sum(sets * len(counts) * size * width + _LAYER_TERMS for sets, size in zip(subset_counts(counts), sizes))

    def of_state(state: NumberState) -> Cost:
        n, sizes = state.photons, space.sizes(state.photons)[:-1]
        is_split = by_sector and not _is_symmetric(state)
        if not n or (state.is_identical and not is_split):
            terms = list(state.fock_terms())
            if space.sees_fock_states:
                return of_terms(
                    len(terms) * (sum(sizes) * width + (n + 3) * _LAYER_TERMS) + _SQUARING_TERMS * space.sizes(n)[-1]
                )
            return of_terms(len(terms) * sum(of_permanent(counts, sizes) for counts in terms))
        if isinstance(state, PureProduct) and not is_split:
            return of_terms(of_permanent(state.groups.counts, sizes) + 3 * _LAYER_TERMS)
        order, functions = math.factorial(n), count_partitions(n, state.most_rows) if is_split else 1
        tree = functions * sum(math.perm(n, n - i) * size * width + _LAYER_TERMS for i, size in enumerate(sizes))
        if gram_varies:
            return of_terms(tree + order * (order + functions**2))
        return of_terms(tree if state.has_definite_occupations else tree * state.bracket_shape()[0])

    if (emitters := _taken_whole(light, by_sector)) is not None:
        sizes = [stop for _, stop in space.windows(int(emitters.most.sum()), optional=True)]
        if emitters.second_is_alone:
            writing = of_terms(
                3 * of_permanent((1,) * emitters.photons, [sizes[k] for k in emitters.most.cumsum() - emitters.most])
            )
        else:
            writing = of_terms(3 * of_permanent(tuple(emitters.most.clip(min=1).tolist()), sizes))
    else:
        writing = light.cost_of_all(of_state)
    writing += of_terms(len(light.inputs) ** 2 * (len(space.watched) + width) + 3 * _LAYER_TERMS)
    return space.listing_cost() + space.lattice.cost + writing.holding(_TERM_BYTES * TERMS_PER_SECOND * writing.seconds)
