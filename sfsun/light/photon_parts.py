"""The part of Gaussian light that has N photons, by sector.

Take the entries h[i, j] of H as the variables of G. Its terms of degree N are then the part of N photons, with the
internal states traced out, however many those are. Their logarithm is a sum over walks from input to input,

    ln G = Σ_t tr (A K)^t / 2t + ½ Σ_t γ† K (A K)^(t − 1) γ,

with the matrices of `gaussian.py`. A monomial h[i₁, j₁] … h[i_N, j_N] is held as a sorted word of letters i n + j, for
n inputs. A permutation acts on the j's, and the sum over a class of permutations is a number on each sector.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sfsun.core import lanczos
from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.detection.outcomes import distinct_rows
from sfsun.irreps.partitions import count_partitions, partitions, tableau_count
from sfsun.irreps.symmetric import symmetric_character

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from sfsun.light.gaussian import Gaussian

_QUICK_TERMS = 60_000  # that the step to one more photon may handle, unless more photons are asked for
_MOST_UNASKED = 30  # photons
_ENTRIES_PER_SECOND = 1e7  # letters and coefficients that are made, sorted and added up
_ENTRY_BYTES = 50
_FEWER = "Give a smaller max_photons (--max-photons), or leave out the sectors."


class Terms(NamedTuple):
    words: Array  # [term, letter]
    tags: Array  # [term, tag]: the photons in each beam of which more is known, and for a walk then its two ends
    values: Array  # [term], or for a walk [term, factor, packet, packet]

    @classmethod
    def summed(cls, parts: "list[Terms]") -> "Terms":
        """With equal terms added up, in the order of the words."""
        words, tags, values = map(np.concatenate, zip(*parts))
        words = np.sort(words, axis=1)
        first, rank = distinct_rows(np.hstack([words, tags]))
        order = np.argsort(rank, kind="stable")
        sums = np.add.reduceat(values[order], rank[order].searchsorted(np.arange(len(first)))) if len(rank) else values
        return cls(words[first], tags[first], sums)

    def where(self, kept: Array | np.bool) -> "Terms":
        return Terms(self.words[kept], self.tags[kept], self.values[kept])


class _Step(NamedTuple):
    """A block of A, from one place of a walk to the next. A place is an input, on the ket's side or the bra's."""

    start: int
    end: int
    block: Array
    known: int = -1  # the beam to which it adds a photon


class PhotonParts:
    """Worked out for one number of photons after the other, as far as they are asked for."""

    def __init__(self, gaussian: "Gaussian") -> None:
        self._gaussian, self._inputs = gaussian, len(gaussian.inputs)
        self._caps = np.array([np.iinfo(np.int32).max] * len(gaussian.heralded) + list(gaussian.caps))
        self._set_up_walks()
        self._logarithm: list[Terms] = []  # t times its terms of degree t, from 1 on
        self._whole = [Terms(np.zeros((1, 0), np.int32), np.zeros((1, len(self._caps)), np.int32), np.ones(1, complex))]
        self._work = [1]  # the terms that each degree has taken
        self._known: dict[int, Terms] = {}
        self._by_sector: dict[int, dict[Counts, Array]] = {}

    def photon_numbers(self, least: int, enough: int, asked: int | None) -> Counts:
        """Those that occur, from `least` up to what was `asked`; or else up to `enough`, as far as that is quick."""
        found: list[int] = []
        for photons in itertools.count():
            is_wanted = photons <= enough if asked is None else photons <= asked
            if asked is None and photons > 0 and found:
                is_wanted = is_wanted and photons <= _MOST_UNASKED and self._work_for(photons) <= _QUICK_TERMS
            # Pairs have no odd numbers, so the first that occurs may be one beyond.
            if not is_wanted and (found or asked is not None or photons > max(least, self._fewest) + 1):
                break
            if photons == len(self._whole):
                self._extend(max(photons, least, asked or 0))
            if photons >= least and len(self.terms(photons).words):
                found.append(photons)
        if not found and asked is not None:
            raise SfsunError(f"max_photons={asked}, but the sources cannot give these outcomes with so few. Raise it.")
        return tuple(found) or (least,)

    def terms(self, photons: int) -> Terms:
        """Of G(x) / G(1), given what is known of the heralds and the single photons."""
        if photons not in self._known:
            gaussian, (words, tags, values) = self._gaussian, self._whole[photons]
            weights, start = np.full(len(words), math.exp(-gaussian.log_norm)), len(gaussian.heralded)
            for emission, counts in zip(gaussian.heralded, tags.T):
                efficiency = emission.herald_efficiency or 0.0
                weights *= counts > 0 if efficiency == 1 else -np.expm1(counts * math.log1p(-efficiency))
            for emission in gaussian.single:
                counts, start = tags[:, start : start + len(emission.beams)], start + len(emission.beams)
                weights *= [emission.cases.get(tuple(row), 0.0) for row in counts.tolist()]
            self._known[photons] = Terms.summed([Terms(words, tags[:, :0], weights * values).where(weights > 0)])
        return self._known[photons]

    def sectors_cost(self, photons: int) -> Cost:
        """At worst, the cycles of three are needed."""
        entries = len(self.terms(photons).words) * (
            math.perm(photons, 3) // 3 + count_partitions(photons, self._inputs)
        )
        return Cost.of(entries, _ENTRIES_PER_SECOND, _ENTRY_BYTES * entries)

    def sectors(self, photons: int) -> dict[Counts, Array]:
        """{partition: its share of the value of each of the `terms`}"""
        if photons not in self._by_sector:
            words, _, values = self.terms(photons)
            self._by_sector[photons] = _by_sector(words, values, self._inputs) if len(words) else {}
        return self._by_sector[photons]

    @property
    def _fewest(self) -> int:
        return sum(emission.fewest for emission in self._gaussian.emissions)

    def _set_up_walks(self) -> None:
        """Place i is input i on the ket's side, n + i is it on the bra's, and 2n is the end of a laser's walk."""
        gaussian, n = self._gaussian, self._inputs
        factors = gaussian.factors(np.ones((n, n), bool))
        is_in = (factors.inputs == np.arange(n)[:, None, None]) & (factors.gram.diagonal(axis1=1, axis2=2) != 0)
        width = is_in.sum(axis=2).max()
        entries = len(factors.gram) * (n * width) ** 2
        Cost.of(entries, _ENTRIES_PER_SECOND, _ENTRY_BYTES * entries).require("Finding sectors", _FEWER)
        # [input, factor, own packet, packet] picks those of one input.
        picks = is_in[:, :, None] & (is_in.cumsum(axis=2)[:, :, None] == 1 + np.arange(width)[:, None])

        def block(matrix: Array, i: int, j: int) -> Array:
            return picks[i] @ matrix @ picks[j].swapaxes(1, 2)

        self._gram = [[block(factors.gram, i, j) for j in range(n)] for i in range(n)]
        identity = np.broadcast_to(np.eye(width, dtype=complex), self._gram[0][0].shape)
        steps, starts = [], [(i, i, identity) for i in range(n)]  # a closed walk from the bra's side adds the same
        for emission in gaussian.emissions:
            own = gaussian.inputs.searchsorted([beam.input for beam in emission.beams]).tolist()
            if emission.pairs is not None:
                for i, j in zip(own, own[::-1]):
                    pairs = block(factors.pairs, i, j)
                    steps += [_Step(i, n + j, pairs), _Step(n + i, j, pairs.conj())]
            i = own[0]
            if emission.shifts is not None:
                shifts = (picks[i] @ factors.shifts[:, :, None]) * np.eye(width)[0]
                steps += [_Step(i, 2 * n, shifts), _Step(n + i, 2 * n, shifts.conj())]
                starts += [(2 * n, i, shifts.conj().swapaxes(1, 2) / 2), (2 * n, n + i, shifts.swapaxes(1, 2) / 2)]
            if emission.thermal is not None:
                for known in np.unique(factors.known[is_in[i]]).tolist():
                    weights = factors.thermal * (factors.known == known)
                    thermal = block(weights[:, None] * np.eye(weights.shape[1]), i, i)
                    steps += [_Step(i, i, thermal, known), _Step(n + i, n + i, thermal, known)]
        self._steps = steps
        tags = np.array([[0] * len(self._caps) + [first, last] for first, last, _ in starts], np.int32)
        self._walks = Terms(np.zeros((len(starts), 0), np.int32), tags, np.array([value for *_, value in starts]))

    def _work_for(self, photons: int) -> int:
        """The terms that are handled on the way to this degree from the one before."""
        if photons < len(self._work):
            return self._work[photons]
        products = (len(a.words) * len(b.words) for a, b in zip(self._logarithm, self._whole[:0:-1]))
        return max(len(self._walks.words) * len(self._steps) // 2 + sum(products), 1)

    def _extend(self, goal: int) -> None:
        """By one degree, unless the work up to the `goal` is too much. That grows at least as a power of the degree."""
        degree = len(self._whole)
        work = self._work_for(degree)
        power = math.log(work / self._work[-2]) / math.log(degree / (degree - 2)) if degree > 3 else 0
        growth = math.exp(min(max(power, 0) * math.log(goal / degree), 500))
        entries = work * growth * (goal + self._walks.values[:1].size)
        Cost.of(entries, _ENTRIES_PER_SECOND, _ENTRY_BYTES * entries).require(f"The sectors of {goal} photons", _FEWER)
        self._work.append(work)

        walks = Terms.summed(list(self._longer_walks()))
        first, last = walks.tags[:, -2:].T
        words, tags, values = walks.where(first == last)
        traces = np.einsum("tfpp->t", values) * np.where(tags[:, -1] == 2 * self._inputs, degree, 1)
        self._logarithm.append(Terms.summed([Terms(words, tags[:, :-2], traces)]))
        self._walks = walks.where(last != 2 * self._inputs)

        # From the derivative of G = exp(ln G) by a common factor on all variables.
        products = Terms.summed([self._product(a, b) for a, b in zip(self._logarithm, self._whole[::-1])])
        self._whole.append(products._replace(values=products.values / degree))

    def _longer_walks(self) -> Iterator[Terms]:
        """Each through one block of K, and then one of A."""
        n = self._inputs
        for place in range(2 * n):
            (words, tags, values), (side, i) = self._walks.where(self._walks.tags[:, -1] == place), divmod(place, n)
            for step in (step for step in self._steps if step.start // n == side):
                j = step.start % n
                letter, gram = (j * n + i, self._gram[i][j].conj()) if side else (i * n + j, self._gram[i][j])
                moved = tags.copy()
                moved[:, -1] = step.end
                if step.known >= 0:
                    moved[:, step.known] += 1
                longer = np.column_stack([words, np.full(len(words), letter, np.int32)])
                block = gram @ step.block
                product = values * block if block.shape[-1] == 1 else values @ block
                yield Terms(longer, moved, product).where((moved[:, :-2] <= self._caps).all(axis=1))

    def _product(self, a: Terms, b: Terms) -> Terms:
        left, right = np.indices((len(a.words), len(b.words))).reshape(2, -1)
        terms = Terms(
            np.hstack([a.words[left], b.words[right]]), a.tags[left] + b.tags[right], a.values[left] * b.values[right]
        )
        return terms.where((terms.tags <= self._caps).all(axis=1))


def _by_sector(words: Array, values: Array, inputs: int) -> dict[Counts, Array]:
    """The sum over the transpositions tells most sectors apart, and longer cycles the rest."""
    photons = words.shape[1]
    rows, columns = np.divmod(words, inputs)
    # Permutations keep the occupations on both sides. Each such block is scaled to 1, so that faint ones keep digits.
    _, blocks = distinct_rows(np.hstack([rows, np.sort(columns, axis=1)]))
    norms = np.exp(np.log(_repeats(words)).sum(axis=1) / 2)  # of the monomials, in which permutations are Hermitian
    largest = np.zeros(blocks.max() + 1)
    np.maximum.at(largest, blocks, np.abs(values) * norms)
    scales = np.where(largest > np.finfo(float).tiny, largest, 1)[blocks] / norms

    def class_sums() -> Iterator[lanczos.Test[Counts]]:
        for length in itertools.count(2):
            cycles, operator = _class_sum(rows, columns, inputs, length, norms)
            yield operator.dot, partial(_class_value, cycles, (length,) + (1,) * (photons - length))

    parts = lanczos.split(values / scales, list(partitions(photons, inputs)), class_sums())
    return {name: part * scales for name, part in parts.items()}


def _class_value(size: int, cycle_type: Counts, parts: Counts) -> int:
    return size * symmetric_character(parts, cycle_type) // tableau_count(parts)


def _repeats(words: Array) -> Array:
    """For each letter of a sorted word, how often it has come so far. The product of these is Π count!."""
    counts = np.ones(words.shape)
    for k in range(1, words.shape[1]):
        counts[:, k] += counts[:, k - 1] * (words[:, k] == words[:, k - 1])
    return counts


def _class_sum(rows: Array, columns: Array, inputs: int, length: int, norms: Array) -> tuple[int, "csr_array"]:
    """How many cycles have this length, and their sum on the normalised monomials."""
    from scipy.sparse import csr_array

    # A word is found by the sum of a random number for each letter, which does not depend on their order.
    codes = np.random.default_rng(0).integers(2**64, size=(inputs, inputs), dtype=np.uint64)
    own = codes[rows, columns]
    keys = own.sum(axis=1)
    order = np.argsort(keys)
    assert np.diff(keys[order]).all()
    cycles = np.array([each for each in itertools.permutations(range(rows.shape[1]), length) if each[0] == min(each)])
    moved = np.repeat(keys[:, None], len(cycles), axis=1)
    for here, there in zip(cycles.T, np.roll(cycles, 1, axis=1).T):
        moved += codes[rows[:, here], columns[:, there]] - own[:, here]
    images = order[keys[order].searchsorted(moved)]
    starts = len(cycles) * np.arange(len(keys) + 1)
    operator = csr_array(((norms[images] / norms[:, None]).ravel(), images.ravel(), starts), shape=(len(keys),) * 2)
    operator.sum_duplicates()
    return len(cycles), operator
