"""`Irrep` and `BasisState`: small immutable labels."""

from __future__ import annotations

import itertools
import operator
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.interrupts import interruptible
from sfsun.core.limits import MAX_MODES, Cost, show_count
from sfsun.core.tables import Formula
from sfsun.irreps import patterns
from sfsun.irreps.partitions import (
    MAX_PART,
    as_partition,
    as_weight,
    differences,
    dimension,
    lift_of,
    lifted,
    partition_of,
    with_differences,
)
from sfsun.irreps.patterns import Pattern
from sfsun.irreps.tableaux import Tableau, pattern_latex

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_PATTERN_ENTRIES_PER_SECOND = 1e7  # measured on lists of states, in which a row costs as much as 50 entries


class Labels(NamedTuple):
    """The paper's labels, from su(n) down to su(2): `irreps` holds the K(m), and `weights` the Λ(m)."""

    irreps: tuple[Counts, ...]
    weights: tuple[Counts, ...]


@dataclass(frozen=True, init=False, repr=False)
class Irrep(Formula):
    """An irreducible representation of SU(n), and the one of U(n) and GL(n) with the same partition.

    Name it by one of the keywords `dynkin` and `partition`. The attribute `partition` has length n, with its zeros.

    Args:
        ambiguous: A label without a keyword is refused, because (2, 1) could be either kind.
        dynkin: The paper's K, whose n − 1 entries are the differences of neighbouring parts.
        partition: The lengths of the rows of the Young diagram. Negative parts stand for powers of 1 / det U, since
            adding 1 to every part multiplies D(U) by det U.
        n: The number of sites, up to which `partition` is padded with zeros. The default is the number of parts
            that you gave, so `partition=(2, 1)` alone is the doublet of SU(2).
        chain: A permutation of the sites, whose first m carry su(m). The default is their natural order.

    >>> irrep = Irrep(dynkin=(1, 1))
    >>> irrep.n, irrep.dim, irrep.partition
    (3, 8, (2, 1, 0))
    >>> irrep.states[1].pattern
    ((2, 1, 0), (2, 1), (1,))
    """

    partition: Counts
    chain: Counts

    def __init__(
        self,
        *ambiguous: object,
        dynkin: Sequence[int] | None = None,
        partition: Sequence[int] | None = None,
        n: int | None = None,
        chain: Sequence[int] | None = None,
    ) -> None:
        if ambiguous:
            given = show(ambiguous[0] if len(ambiguous) == 1 else ambiguous)
            raise SfsunError(f"Irrep({given}) is ambiguous; write Irrep(dynkin={given}) or Irrep(partition={given}).")
        if (dynkin is None) == (partition is None):
            raise SfsunError("Irrep needs exactly one of dynkin= and partition=, as in Irrep(dynkin=(1, 1)).")
        n = None if n is None else arguments.integer("n", n, 1, MAX_MODES)
        if dynkin is not None:
            parts = partition_of(arguments.integers("dynkin", dynkin))
            if n not in (None, len(parts)):
                raise SfsunError(f"dynkin={show(dynkin)} labels SU({len(parts)}), but n={n}; give n − 1 labels.")
        else:
            parts = as_partition(partition, n)
        n = arguments.integer(f"The length of partition={show(parts)}", len(parts), 1, MAX_MODES)
        name = "The first part of the partition" + (", less the last," if parts[-1] < 0 else "")
        arguments.integer(name, lifted(parts)[0], 0, MAX_PART)
        order = tuple(range(n)) if chain is None else arguments.integers("chain", chain)
        if sorted(order) != list(range(n)):
            raise SfsunError(f"chain must list each of the sites 0 to {n - 1} once, got {show(chain)}.")
        object.__setattr__(self, "partition", parts)
        object.__setattr__(self, "chain", order)

    def __repr__(self) -> str:
        chain = "" if self.chain == tuple(range(self.n)) else f", chain={self.chain}"
        return f"Irrep(partition={self.partition}{chain})"

    def _latex(self, printer: object = None) -> str:
        return rf"({', '.join(map(str, self.partition))})_{{\mathrm{{U}}({self.n})}}{self._chain_latex()}"

    def _chain_latex(self) -> str:
        return "" if self.chain == tuple(range(self.n)) else rf"^{{\text{{chain }} {', '.join(map(str, self.chain))}}}"

    @property
    def n(self) -> int:
        """The n of SU(n): the number of sites."""
        return len(self.partition)

    @property
    def dim(self) -> int:
        """The number of states, by Weyl's formula Π_(i<j) (λ_i − λ_j + j − i) / (j − i)."""
        return dimension(lifted(self.partition), self.n)

    @property
    def dynkin(self) -> Counts:
        """The paper's K: the n − 1 differences of neighbouring parts."""
        return differences(self.partition)

    @property
    def dual(self) -> Irrep:
        """The irrep whose character is the complex conjugate for a unitary U: the parts, negated and reversed.

        >>> Irrep(partition=(2, 1, 0)).dual
        Irrep(partition=(0, -1, -2))
        """
        return Irrep(partition=[-part for part in reversed(self.partition)], chain=self.chain)

    @property
    def states(self) -> Sequence[BasisState]:
        """The canonical basis, highest weight first. States are made as they are asked for."""
        return _States(self)

    def state(self, pattern: Sequence[Sequence[int]]) -> BasisState:
        """The state with a given Gelfand-Tsetlin pattern.

        Args:
            pattern: Its n rows, with the partition first.

        >>> Irrep(dynkin=(1, 1)).state([(2, 1, 0), (2, 0), (1,)]).occupations
        (1, 1, 1)
        """
        listed = arguments.sequence("pattern", pattern, "rows")
        rows = tuple(arguments.integers("pattern row", row, -lift_of(self.partition)) for row in listed)
        if [len(row) for row in rows] != list(range(self.n, 0, -1)) or rows[0] != self.partition:
            raise SfsunError(
                f"pattern must start with the row {self.partition} and lose one entry per row, got {show(pattern)}."
            )
        for above, row in itertools.pairwise(rows):
            if not all(high >= entry >= low for high, entry, low in zip(above, row, above[1:])):
                raise SfsunError(f"In pattern={rows}, each entry of {row} must lie between the two above it, {above}.")
        return BasisState(self, rows)

    def state_from_labels(self, irreps: Sequence[Sequence[int]], weights: Sequence[Sequence[int]]) -> BasisState:
        """The state with the paper's labels.

        Args:
            irreps: K(n), …, K(2), the Dynkin labels down the chain.
            weights: Λ(n), …, Λ(2), the weights down the chain.

        >>> Irrep(dynkin=(1, 1)).state_from_labels([(1, 1), (2,)], [(0, 0), (0,)]).pattern
        ((2, 1, 0), (2, 0), (1,))
        """
        wanted = Labels(
            tuple(arguments.integers("irreps", k) for k in arguments.sequence("irreps", irreps, "labels")),
            tuple(as_weight(w) for w in arguments.sequence("weights", weights, "labels")),
        )
        if any([len(entry) for entry in labels] != list(range(self.n - 1, 0, -1)) for labels in wanted):
            raise SfsunError(
                f"irreps and weights must each hold a label for su({self.n}) down to su(2), of lengths {self.n - 1} "
                f"down to 1; got {show(irreps)} and {show(weights)}."
            )
        counts = with_differences(wanted.weights[0] if wanted.weights else (), sum(self.partition))
        rows = [with_differences(k, sum(counts[: len(k) + 1])) for k in (*wanted.irreps, ())]
        try:
            state = self.state(rows)
            if state.labels == wanted:
                return state
        except SfsunError:
            pass
        raise SfsunError(
            f"{self} has no state with irreps={wanted.irreps} and weights={wanted.weights}. su(2) labels are twice "
            "the spin; state.labels shows those of each state."
        )

    def states_with(self, occupations: Sequence[int]) -> list[BasisState]:
        """The states with given numbers of bosons on the sites, in basis order.

        Args:
            occupations: A count for each site. If the partition has negative parts, counts may be negative.

        >>> [state.pattern for state in Irrep(dynkin=(1, 1)).states_with((1, 1, 1))]
        [((2, 1, 0), (2, 0), (1,)), ((2, 1, 0), (1, 1), (1,))]
        """
        counts = arguments.integers("occupations", occupations, -MAX_PART if lift_of(self.partition) else 0)
        if len(counts) != self.n or sum(counts) != sum(self.partition):
            raise SfsunError(
                f"occupations must put the {sum(self.partition)} bosons of {self} on {self.n} sites, got {counts}."
            )
        counts = tuple(counts[site] for site in self.chain)
        self._require_list(patterns.multiplicity(self.partition, counts))
        return [BasisState(self, pattern) for pattern in patterns.walk(self.partition, counts)]

    def index(self, state: BasisState) -> int:
        """The position of a state in `states`, which is its row and column in a D-matrix.

        Args:
            state: A state of this irrep.

        >>> octet = Irrep(dynkin=(1, 1))
        >>> octet.index(octet.states[5])
        5
        """
        if not isinstance(state, BasisState) or state.irrep != self:
            raise SfsunError(f"state must be a BasisState of {self}, got {show(state)}; see irrep.state(pattern).")
        return patterns.rank(patterns.lifted_pattern(state.pattern))

    def weights(self) -> dict[Counts, int]:
        """{weight: multiplicity}. A weight lists the differences between the counts of neighbouring sites.

        >>> Irrep(dynkin=(2,)).weights()
        {(2,): 1, (0,): 1, (-2,): 1}
        """
        counts = patterns.site_count_table(lifted(self.partition))[:, np.argsort(self.chain)]
        order, starts = interruptible(partial(patterns.runs, -counts), counts.size / _PATTERN_ENTRIES_PER_SECOND)
        self._require_list(len(starts))
        multiplicities = np.diff(starts, append=len(counts)).tolist()
        return arguments.ByCounts((differences(counts[k].tolist()), n) for k, n in zip(order[starts], multiplicities))

    def multiplicity(self, weight: Sequence[int]) -> int:
        """How many states have a given weight.

        Args:
            weight: The n − 1 differences between the counts of neighbouring sites.

        >>> Irrep(dynkin=(1, 1)).multiplicity((0, 0))
        2
        """
        weight = as_weight(weight)
        if len(weight) != self.n - 1:
            raise SfsunError(f"weight must have {self.n - 1} entries for SU({self.n}), got {weight}.")
        counts = with_differences(weight, sum(self.partition))
        return patterns.multiplicity(self.partition, counts) if min(counts) >= self.partition[-1] else 0

    def generator(self, i: int, j: int) -> csr_array:
        """The generator C(i, j) = Σ_k a†(i, k) a(j, k), where k runs over the species.

        Args:
            i: The site to which it moves a boson.
            j: The site from which it takes one.

        Returns:
            A sparse matrix of shape (dim, dim).

        >>> Irrep(dynkin=(1,)).generator(0, 1).toarray()
        array([[0., 1.],
               [0., 0.]])
        """
        i, j = arguments.integer("i", i, 0, self.n - 1), arguments.integer("j", j, 0, self.n - 1)
        places = self.chain.index(i), self.chain.index(j)
        top, lift = lifted(self.partition), lift_of(self.partition)
        cost = patterns.cost(top, *places)
        cost.require(f"A generator on the {show_count(self.dim)} states of {self}", "Choose a smaller irrep.")
        return interruptible(partial(patterns.generator, top, *places, lift if i == j else 0), cost.seconds).copy()

    def operator_components(self, X: ArrayLike) -> dict[Irrep, Array]:
        """An operator, split into the parts that X → D X D† does not mix.

        The parts add up to X and are orthogonal to each other. No interferometer changes their norms.

        Args:
            X: A matrix of shape (dim, dim), such as a density matrix. For identical photons, a partition with one row,
                it may also be a diagonal of shape (dim,).

        Returns:
            {irrep: part}, with the shape of X, for each irrep in `tensor_product(self, self.dual)`. All copies of an
            irrep are taken together. The error of a part is about 1e-13 of the norm of X.

        >>> parts = Irrep(partition=(1, 0)).operator_components([1, 0])
        >>> {irrep.partition: part.round(6).tolist() for irrep, part in parts.items()}
        {(1, -1): [0.5, -0.5], (0, 0): [0.5, 0.5]}
        """
        from sfsun.irreps.operators import operator_components

        return operator_components(self, X)

    def _require_list(self, count: int) -> None:
        size = count * self.n * (self.n + 50)
        cost = Cost.of(size, _PATTERN_ENTRIES_PER_SECOND, 4 * size)
        cost.require(f"A list of {show_count(count)} states of {self}", "Take fewer at a time.")


@dataclass(frozen=True, repr=False)
class BasisState(Formula):
    """A canonical basis state. Get one from `Irrep.states`, `Irrep.state` or `Irrep.state_from_labels`.

    `pattern` is its Gelfand-Tsetlin pattern in `irrep`, top row first.

    >>> state = Irrep(dynkin=(1, 1)).states[1]
    >>> state.pattern, state.occupations, state.weight
    (((2, 1, 0), (2, 1), (1,)), (1, 2, 0), (-1, 2))
    """

    irrep: Irrep
    pattern: Pattern

    def __repr__(self) -> str:
        return f"{self.irrep}.state({self.pattern})"

    def _latex(self, printer: object = None) -> str:
        return pattern_latex(self.pattern) + self.irrep._chain_latex()

    @property
    def tableau(self) -> Tableau:
        """The Young tableau of the pattern: rows of site numbers, which follow the order of the chain.

        >>> Irrep(partition=(2, 1, 0)).state([(2, 1, 0), (1, 1), (1,)]).tableau
        ((0, 2), (1,))
        """
        require_polynomial(self.irrep, "tableau")
        boxes = sum(self.irrep.partition)
        Cost.of(boxes, _PATTERN_ENTRIES_PER_SECOND, 16 * boxes).require(
            f"A tableau of {boxes:,} boxes", "Take its pattern."
        )
        return Tableau.of(self.pattern, self.irrep.chain)

    @property
    def occupations(self) -> Counts:
        """Bosons on each site."""
        return tuple(count for _, count in sorted(zip(self.irrep.chain, patterns.site_counts(self.pattern))))

    @property
    def weight(self) -> Counts:
        """The eigenvalues of C(k, k) − C(k + 1, k + 1)."""
        return differences(self.occupations)

    @property
    def labels(self) -> Labels:
        """K(m) and Λ(m) along the irrep's chain."""
        weight = differences(patterns.site_counts(self.pattern))
        rows = self.pattern[:-1]
        return Labels(tuple(map(differences, rows)), tuple(weight[: len(row) - 1] for row in rows))


@dataclass(frozen=True)
class _States(Sequence[BasisState]):
    irrep: Irrep

    def __repr__(self) -> str:
        return f"<{show_count(self.irrep.dim)} states of {self.irrep}>"

    def __len__(self) -> int:
        if self.irrep.dim > sys.maxsize:
            raise SizeError(f"{self.irrep} has more states than len() can count. Use irrep.dim.")
        return self.irrep.dim

    def __iter__(self) -> Iterator[BasisState]:
        return (BasisState(self.irrep, pattern) for pattern in patterns.walk(self.irrep.partition))

    def __contains__(self, state: object) -> bool:
        return isinstance(state, BasisState) and state.irrep == self.irrep

    @overload
    def __getitem__(self, index: int) -> BasisState: ...
    @overload
    def __getitem__(self, index: slice) -> list[BasisState]: ...
    def __getitem__(self, index: int | slice) -> BasisState | list[BasisState]:
        dim = self.irrep.dim
        if isinstance(index, slice):
            span = range(dim)[index]
            self.irrep._require_list((span.stop - span.start) // span.step)
            return [self[k] for k in span]
        index = operator.index(index)
        if not -dim <= index < dim:
            raise _NoSuchState(f"{self.irrep} has states 0 to {dim - 1}, so there is no state {index}.")
        lift = lift_of(self.irrep.partition)
        pattern = patterns.unrank(lifted(self.irrep.partition), index % dim)
        return BasisState(self.irrep, patterns.lifted_pattern(pattern, -lift))

    def index(self, value: BasisState, start: int = 0, stop: int | None = None) -> int:
        position = self.irrep.index(value)
        range(self.irrep.dim)[start:stop].index(position)
        return position


class _NoSuchState(SfsunError, IndexError):
    pass


def as_irrep(value: object, name: str = "irrep") -> Irrep:
    if not isinstance(value, Irrep):
        raise SfsunError(f"{name} must be an Irrep(dynkin=...) or Irrep(partition=...), got {show(value)}.")
    return value


def as_state(name: str, value: object, otherwise: str = "") -> BasisState:
    if not isinstance(value, BasisState):
        raise SfsunError(f"{name} must be a BasisState, such as irrep.states[0]{otherwise}, got {show(value)}.")
    return value


def require_polynomial(irrep: Irrep, what: str) -> None:
    if lift := lift_of(irrep.partition):
        raise SfsunError(
            f"Partition {show(irrep.partition)} has a negative part, and so no {what}. Add {lift} to every part: that "
            f"is the same irrep of SU({irrep.n}), and its D is (det U)^{lift} times this one's."
        )
