"""What light leaves in a register, as Laplace's expansion of its generating function.

With X a matrix of variables on the register's channels, and u_j the amplitudes with which photon j reaches them,

    G(x, X) = perm( S ∘ H(x) + R ∘ (u† X u) ),

where R = S if the register does not see the internal state. Each photon i of the bra in turn is paired with a photon j
of the ket. The pair is lost, goes to a herald, or adds |u_j⟩⟨u_i| to the register. Pairings are summed as soon as they
have the same *balance*: for each kind, the ket photons taken so far, less those that the sources so far have given.
A source's kets are summed when its turn ends, so no sum runs over the ways in which all sources together can fire.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.sparse import csr_array

from sfsun.algorithms.accuracy import ACCURACY
from sfsun.algorithms.algorithm import ROUNDING
from sfsun.algorithms.by_subsets import subset_counts
from sfsun.algorithms.setup import Setup
from sfsun.algorithms.states.registers import Heralds, Register
from sfsun.algorithms.states.sources import Ket, StateFactor
from sfsun.core.arguments import Array, Counts
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.core.precision import SMALLEST
from sfsun.core.progress import track
from sfsun.detection.counting_matrix import loss_form
from sfsun.irreps.partitions import interleaved, shifted


@dataclass(frozen=True)
class Pairings:
    """What it gives to pair the bra's kind i with the ket's kind j. The kinds are those of all sources, in turn."""

    lost: Array  # [i, j]
    heralding: dict[int, Array]  # [i, j], for each detector that fires
    overlaps: Array  # R[i, j]
    amplitudes: Array  # u[channel, j]

    @cached_property
    def are_possible(self) -> Array:
        reaches = self.amplitudes.any(axis=0)
        return np.any([self.lost, *self.heralding.values(), self.overlaps * np.outer(reaches, reaches)], axis=0)


@dataclass(frozen=True)
class _Table:
    balances: list[Counts]
    blocks: dict[Counts, Array]  # for each label of the register, [balance, tally, row, column]

    def __add__(self, other: "_Table") -> "_Table":
        rows = {balance: row for row, balance in enumerate(dict.fromkeys(self.balances + other.balances))}
        blocks: dict[Counts, Array] = {}
        for table in self, other:
            places = [rows[balance] for balance in table.balances]
            for label, block in table.blocks.items():
                if label not in blocks:
                    blocks[label] = np.zeros((len(rows), *block.shape[1:]), np.complex128)
                blocks[label][places] += block
        return _Table(list(rows), blocks)


class _Moves:
    """From the balances of a table to new ones. Each move has a number, which picks its factor."""

    def __init__(self, table: _Table, moves: Iterator[tuple[int, Counts, int]]) -> None:
        rows: dict[Counts, int] = {}
        listed = [(rows.setdefault(balance, len(rows)), old, number) for old, balance, number in moves]
        self.balances = list(rows)
        self._new, self._old, self._numbers = np.array(listed, int).reshape(-1, 3).T
        self._shape = len(rows), len(table.balances)

    def matrix(self, factors: Array) -> csr_array:
        values = factors[self._numbers]
        kept = values != 0
        return csr_array((values[kept], (self._new[kept], self._old[kept])), shape=self._shape, dtype=np.complex128)


class Contraction:
    def __init__(
        self, sources: Sequence[StateFactor], pairings: Pairings, heralds: Heralds, register: Register
    ) -> None:
        self._sources, self._pairings, self._heralds, self._register = sources, pairings, heralds, register
        edges = np.cumsum([0, *(len(source.kinds) for source in sources)]).tolist()
        self._kinds = [slice(*pair) for pair in itertools.pairwise(edges)]  # of each source, in a balance
        self._owners = [s for s, source in enumerate(sources) for _ in source.kinds]
        self._completions = [list(map(_completions, source.kets)) for source in sources]
        self._parts = [set().union(*completions) for completions in self._completions]

    def blocks(self) -> dict[Counts, Array]:
        """The register's matrices, whose traces are probabilities jointly with the heralds, up to a common factor."""
        vacuum = np.zeros((1, self._heralds.tallies, 1, 1), np.complex128)
        vacuum[0, 0] = 1
        table = _Table([(0,) * len(self._owners)], {self._register.empty: vacuum})
        for s in track(range(len(self._sources)), "Sources", len(self._sources)):
            table = self._with_source(table, s)
        probabilities, wanted = self._heralds.probabilities(), self._register.wanted
        # At the end only the balance 0 is left.
        return {
            label: np.tensordot(probabilities, b[0], 1) for label, b in table.blocks.items() if sum(label) in wanted
        }

    def _with_source(self, table: _Table, s: int) -> _Table:
        """Terms of the bras that begin with the same photons share those steps."""
        source, first = self._sources[s], self._kinds[s].start
        later = sum(other.most_photons for other in self._sources[s + 1 :])
        bras = [
            ([first + kind for kind, _ in interleaved(term)], k, term)
            for k, ket in enumerate(source.kets)
            for term in ket
        ]
        total, pending = _Table([], {}), [(table, 0, bras)]
        while pending:
            table, done, bras = pending.pop()
            if done:
                to_come = later + max(len(photons) for photons, _, _ in bras) - done
                table = self._with_photon(table, bras[0][0][done - 1], to_come)
            if not table.blocks:
                continue
            by_next: dict[int, list[tuple[list[int], int, Counts]]] = {}
            for photons, k, term in bras:
                if len(photons) == done:
                    total += self._with_ket(table, s, k, term)
                else:
                    by_next.setdefault(photons[done], []).append((photons, k, term))
            pending += [(table, done + 1, group) for group in by_next.values()]
        return total

    def _with_photon(self, table: _Table, i: int, to_come: int) -> _Table:
        """One photon of the bra, of kind i: a row of the permanent."""
        pairings, wanted = self._pairings, self._register.wanted
        moves = _Moves(table, self._partners(table, i))
        if not moves.balances:
            return _Table([], {})
        lost = moves.matrix(pairings.lost[i])
        heralding = {k: moves.matrix(form[i]) for k, form in pairings.heralding.items()}
        reaching = cache(lambda channel: moves.matrix(pairings.overlaps[i] * pairings.amplitudes[channel]))

        blocks: dict[Counts, Array] = {}

        def add(label: Counts, values: Array) -> None:
            blocks[label] = np.add(values, blocks[label], out=values) if label in blocks else values

        for label, block in table.blocks.items():
            if sum(label) + to_come >= wanted.start and (lost.nnz or heralding):
                unchanged = _times(lost, block)
                for k, matrix in heralding.items():
                    if matrix.nnz:
                        self._heralds.add_photon(k, _times(matrix, block), unchanged)
                add(label, unchanged)
            if not wanted.start - to_come <= sum(label) + 1 < wanted.stop:
                continue
            arrived: tuple[range, Array] | None = None  # the steps into several irreps have the same channels
            for larger, channels, matrices in self._register.steps(label):
                bra = pairings.amplitudes[channels, i].conj()
                if not bra.any():
                    continue
                if arrived is None or arrived[0] != channels:
                    arrived = channels, np.array([_times(reaching(channel), block) for channel in channels])
                add(larger, _between(matrices, arrived[1], np.tensordot(bra, matrices, 1).T))
        return _Table(moves.balances, blocks)

    def _partners(self, table: _Table, i: int) -> Iterator[tuple[int, Counts, int]]:
        """A ket photon is one that an earlier source has left over, or one that a later source may still give."""
        for j in np.flatnonzero(self._pairings.are_possible[i]).tolist():
            owner = self._owners[j]
            for row, balance in enumerate(table.balances):
                if owner < self._owners[i]:
                    if balance[j] < 0:
                        yield row, shifted(balance, j, 1), j
                elif (new := shifted(balance, j, 1))[self._kinds[owner]] in self._parts[owner]:
                    yield row, new, j

    def _with_ket(self, table: _Table, s: int, k: int, bra: Counts) -> _Table:
        """Ends a term of the bra, with each term of the same ket that holds the photons taken from it."""
        ket, kinds = self._sources[s].kets[k], self._kinds[s]
        moves = _Moves(
            table,
            (
                (row, balance[: kinds.start] + left + balance[kinds.stop :], number)
                for row, balance in enumerate(table.balances)
                for number, left in self._completions[s][k].get(balance[kinds], ())
            ),
        )
        if not moves.balances:
            return _Table([], {})
        # Equal photons of the ket can be paired in count! orders, and each side is divided by √count!.
        logs = np.array(list(map(_log_factorials, ket))) - _log_factorials(bra)
        matrix = moves.matrix(np.conj(ket[bra]) * np.array(list(ket.values())) * np.exp(logs / 2))
        return _Table(moves.balances, {label: _times(matrix, block) for label, block in table.blocks.items()})


def _completions(ket: Ket) -> dict[Counts, list[tuple[int, Counts]]]:
    """For each part of a term: the terms that hold it, by their numbers, each with the part less the term."""
    found: dict[Counts, list[tuple[int, Counts]]] = {}
    for number, term in enumerate(ket):
        for part in itertools.product(*(range(count + 1) for count in term)):
            found.setdefault(part, []).append((number, tuple(some - whole for some, whole in zip(part, term))))
    return found


def _log_factorials(term: Counts) -> float:
    return sum(math.lgamma(count + 1) for count in term)


def _times(matrix: csr_array, block: Array) -> Array:
    """Along the first axis."""
    return (matrix @ block.reshape(len(block), -1)).reshape(-1, *block.shape[1:])


def _between(left: Array, stacks: Array, right: Array) -> Array:
    """Σ_a left[a] @ stacks[a, balance, tally] @ right, as two large products."""
    half = np.tensordot(left, stacks, ([0, 2], [0, 3]))  # [row, balance, tally, column]
    return np.ascontiguousarray(np.tensordot(half, right, 1).transpose(1, 2, 0, 3))


# What a `Contraction` will take, found by counting its balances without listing them.

# Measured rates, and bytes.
_MOVES_PER_SECOND = 1e6  # in Python, from one balance to the next
_MATRICES_PER_SECOND = 2e4  # to make a sparse matrix of moves, or take one block through a step
_SPARSE_PRODUCTS_PER_SECOND = 1.5e9
_DENSE_PRODUCTS_PER_SECOND = 6e9
_PASSES = 6  # over an array, for each product with a sparse matrix; in units of its products
_TABLES_HELD = 5  # the sum over the kets, twice while it grows, a table before and after a photon, and their parent
_BALANCE_BYTES = 250  # besides 8 for each kind
_MANY = 1e100  # more than any limit allows, yet a float


def contraction_cost(sources: Sequence[StateFactor], heralds: Heralds, register: Register) -> Cost:
    kinds = sum(len(source.kinds) for source in sources)
    balance_bytes, tallies = _BALANCE_BYTES + 8 * kinds, min(heralds.tallies, _MANY)
    terms = [[_interfering(source, term) for ket in source.kets for term in ket] for source in sources]
    parts = list(map(_part_counts, terms))
    completions = sum(min(math.prod(count + 1 for count in term), _MANY) for term in itertools.chain(*terms))
    photons = [source.most_photons for source in sources]
    size = cache(register.size)

    seconds, memory = 0.0, 0.0
    for s, source in enumerate(sources):
        left_over, open_to_take = _product(parts[:s]), _product(parts[s:])
        later = sum(photons[s + 1 :])
        lengths = Counter(sum(term) for ket in source.kets for term in ket)
        for done in range(1, photons[s] + 1):
            rows = min(sum(count for length, count in lengths.items() if length >= done), len(source.kinds) ** done)
            # Each photon of the bra takes one of the ket, which was left over or is taken early.
            taken = min(done, len(parts[s]) - 1)
            balances = min(sum(a * b for a, b in zip(left_over, open_to_take[taken:])), _MANY)
            partners = max(kinds / 2, 1)
            least = max(register.wanted.start - (later + photons[s] - done), 0)
            most = min(register.wanted.stop - 1, sum(photons[:s]) + done)

            row, values = balances * kinds / _MOVES_PER_SECOND, 0.0
            for blocks, entries, couplings in map(size, range(least, most + 1)):
                held = balances * tallies * min(entries, _MANY)
                products = 1 + len(heralds.firing) + (couplings if most > least else 0)
                row += (1 + min(blocks, _MANY)) * products / _MATRICES_PER_SECOND
                row += held * products * (partners + _PASSES) / _SPARSE_PRODUCTS_PER_SECOND
                row += held * couplings * math.isqrt(entries // max(blocks, 1)) / _DENSE_PRODUCTS_PER_SECOND
                values += held * (_TABLES_HELD + 2 * couplings / max(min(blocks, _MANY), 1))
            seconds += rows * row
            memory = max(memory, 16 * values + balances * (_TABLES_HELD * balance_bytes + 100 * partners))
    listing = Cost.of(completions, _MOVES_PER_SECOND, 2 * balance_bytes * completions)
    probabilities = 8 * max((count + 1) ** 2 for count in [0, *heralds.firing.values()])
    return (Cost(seconds, memory) + listing).holding(listing.memory + probabilities)


def _interfering(source: StateFactor, term: Counts) -> Counts:
    """A photon that is alone pairs only with itself, and so never shows in a balance."""
    return tuple(0 if kind.is_alone else count for kind, count in zip(source.kinds, term))


def _part_counts(terms: Sequence[Counts]) -> Array:
    """[d]: at most so many different parts of d photons are in the terms."""
    photons = max(map(sum, terms))
    of_each = np.zeros(photons + 1)
    for term, repeats in Counter(tuple(sorted(term)) for term in set(terms)).items():
        of_each[: sum(term) + 1] += [repeats * min(count, _MANY) for count in subset_counts(term)]
    of_all = subset_counts(tuple(map(max, zip(*terms))))[: photons + 1]
    return np.minimum(of_each, [float(min(count, _MANY)) for count in of_all])


def _product(polynomials: Sequence[Array]) -> list[float]:
    product = np.ones(1)
    for polynomial in polynomials:
        product = np.convolve(product, polynomial).clip(max=_MANY)
    return product.tolist()


# What a setup's light leaves in some of its outputs, given the heralds; right to `ACCURACY`, or refused.
#
# It is computed twice, the second time with the last digits of the circuit and of the internal states moved. Weak paths
# cost no digits, however rare they make the heralds. Where strong paths cancel, the two results part.

_NUDGE = 5e-16  # a few last digits, so that rounding cannot undo it
_SAFETY = 10  # the error may be so many times the difference between the two results
_ROUNDED_ZERO = 1e-15  # an amplitude this small beside its column's largest may be cos(π/2), and has no digit


@dataclass(frozen=True)
class Remainder:
    """The channels of a register are the outputs `kept`, or else the internal `axes` of the one output that is kept."""

    setup: Setup
    mixture: Sequence[tuple[float, list[StateFactor]]]  # the setup's light
    heralds: Heralds
    kept: Counts
    axes: Array | None = None
    selects: Callable[[Counts], Array] | None = None  # for a label, which of its block's states a post-selection keeps

    def cost(self, register: Register) -> Cost:
        costs = (contraction_cost(sources, self.heralds, register) for _, sources in self.mixture)
        once, tables = sum(costs, Cost(0, 0)), register.cost()
        return (once + once + tables).holding(tables.memory)

    def blocks(self, register: Register, event: str) -> dict[Counts, Array]:
        """Normalised together, and without those that hold only rounding. `event` names the condition."""
        photons, wanted = self.setup.light.photon_numbers[-1], register.wanted
        if not wanted or wanted.start + self.heralds.least_photons > photons:
            raise SfsunError(f"{event} never happens with {photons} photons at most. Select other counts.")
        self.cost(register).require(
            f"The state that {photons} photons leave in {len(self.kept)} modes",
            "Take fewer modes, with detectors=[...] or qubits(), or use fewer photons.",
        )
        found, again = self._joint(register, nudge=0.0), self._joint(register, nudge=_NUDGE)
        again = {label: again.get(label, np.zeros_like(block)) for label, block in found.items()}
        if self.selects is not None:
            for label in found:
                is_kept = self.selects(label)
                found[label], again[label] = (each[label] * np.outer(is_kept, is_kept) for each in (found, again))
        traces = {label: np.trace(block).real for label, block in found.items()}
        errors = {label: _SAFETY * np.abs(block - again[label]).max() for label, block in found.items()}
        total = sum(traces.values())
        if not (total > SMALLEST and sum(errors.values()) <= ACCURACY * total):
            raise SfsunError(
                f"{event} never happens, or so rarely that floats lose the state that follows (its probability is "
                f"about {max(total, 0):.2g} ± {sum(errors.values()):.1g}). Select other counts."
            )
        blocks = {}
        for label, block in found.items():
            of_as_many = sum(trace for other, trace in traces.items() if sum(other) == sum(label))
            if traces[label] > max(errors[label], ROUNDING * of_as_many):
                blocks[label] = (block + block.conj().T) / (2 * total)
        return blocks

    def _joint(self, register: Register, nudge: float) -> dict[Counts, Array]:
        random = np.random.default_rng(0)

        def moved(values: Array, share: Array | float) -> Array:
            return values * (1 + share * np.exp(2j * np.pi * random.random(values.shape))) if nudge else values

        sizes = np.abs(self.setup.circuit)
        shares = np.where(sizes < _ROUNDED_ZERO * sizes.max(axis=0), 1, nudge)
        matrix = moved(self.setup.matrix, shares)[:, self.setup.light.inputs]
        total: dict[Counts, Array] = {}
        for weight, sources in self.mixture:
            kinds = [kind for source in sources for kind in source.kinds]
            vectors = np.array([kind.vector for kind in kinds] or np.zeros((0, 1)), np.complex128)
            inputs = np.array([kind.input for kind in kinds], int)
            is_alone = np.array([kind.is_alone for kind in kinds], bool)
            pairings = self._pairings(matrix, inputs, moved(vectors, nudge), is_alone)
            for label, block in Contraction(sources, pairings, self.heralds, register).blocks().items():
                total[label] = total.get(label, 0) + weight * block
        return total

    def _pairings(self, matrix: Array, inputs: Array, vectors: Array, is_alone: Array) -> Pairings:
        """For kinds of photon in these inputs, with these internal vectors in rows."""
        can_pair = np.outer(~is_alone, ~is_alone) | np.eye(len(inputs), dtype=bool)
        gram = can_pair * (vectors.conj() @ vectors.T)
        columns, groups = matrix[:, inputs], self.heralds.detectors.groups

        def form(rows: Array) -> Array:
            return gram * (rows.conj().T @ rows)

        lost = form(np.delete(columns, [*self.kept, *itertools.chain(*groups)], axis=0))
        if (absorption := loss_form(matrix)) is not None:
            lost += gram * absorption[np.ix_(inputs, inputs)]
        heralding = {k: form(columns[list(groups[k])]) for k in self.heralds.firing}
        if self.axes is None:
            return Pairings(lost, heralding, overlaps=gram, amplitudes=columns[list(self.kept)])
        internal = vectors.T[self.axes] if len(inputs) else np.zeros((len(self.axes), 0))
        return Pairings(lost, heralding, overlaps=can_pair, amplitudes=internal * columns[list(self.kept)])
