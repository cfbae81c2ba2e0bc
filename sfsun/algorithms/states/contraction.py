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
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.sparse import csr_array

from sfsun.algorithms.states.heralds import Heralds
from sfsun.algorithms.states.registers import Register
from sfsun.algorithms.states.sources import Ket, StateFactor
from sfsun.core.arguments import Array, Counts
from sfsun.core.progress import track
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
        """The register's matrices, whose traces are chances jointly with the heralds, up to a common factor."""
        vacuum = np.zeros((1, self._heralds.tallies, 1, 1), np.complex128)
        vacuum[0, 0] = 1
        table = _Table([(0,) * len(self._owners)], {self._register.empty: vacuum})
        for s in track(range(len(self._sources)), "Sources", len(self._sources)):
            table = self._with_source(table, s)
        chances, wanted = self._heralds.chances(), self._register.wanted
        # At the end only the balance 0 is left.
        return {label: np.tensordot(chances, b[0], 1) for label, b in table.blocks.items() if sum(label) in wanted}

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
