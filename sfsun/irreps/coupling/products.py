"""Which irreps a tensor product holds, by the Littlewood-Richardson rule."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator

from sfsun.core.arguments import Counts, show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.irreps.irrep import Irrep, as_irrep
from sfsun.irreps.partitions import lifted, trimmed

# Measured: a row of a strip, and Python's share in a strip in those units; an `Irrep` costs about as much as a strip.
_ROWS_PER_SECOND = 2e6
_ROWS_PER_STRIP = 10
_STRIP_BYTES = 300


def tensor_product(a: Irrep, b: Irrep) -> dict[Irrep, int]:
    """{c: multiplicity} in a ⊗ b = ⊕ c, largest partition first. Partitions add, as for U(n).

    The two irreps must have one n and one chain.

    >>> octet = Irrep(partition=(1, 0, -1))
    >>> [(c.dim, count) for c, count in tensor_product(octet, octet).items()]
    [(27, 1), (10, 1), (10, 1), (8, 2), (1, 1)]
    """
    require_one_group(a=a, b=b)
    found = multiplicities(a.partition, b.partition)
    return {Irrep(partition=parts, chain=a.chain): found[parts] for parts in sorted(found, reverse=True)}


def require_one_group(**irreps: Irrep) -> None:
    (first_name, first), *others = ((name, as_irrep(irrep, name)) for name, irrep in irreps.items())
    for name, other in others:
        if other.n != first.n:
            raise SfsunError(f"{first_name} is an irrep of SU({first.n}) and {name} of SU({other.n}); use one n.")
        if other.chain != first.chain:
            raise SfsunError(
                f"{first_name} has chain={show(first.chain)} and {name} has chain={show(other.chain)}; give both one "
                "chain. d_block with the identity matrix leads from one chain's basis to another's."
            )


def multiplicities(a: Counts, b: Counts, within: Counts | None = None) -> dict[Counts, int]:
    """{partition: multiplicity}; with `within`, only for that partition.

    Row r of b is added to a as boxes with the letter r, at most one to a column. Down to any row of the diagram, there
    may be no more letters r than there are letters r − 1 above that row.
    """
    shift = a[-1] + b[-1]  # full columns only add up
    outer, letters = sorted((lifted(a, -a[-1]), lifted(b, -b[-1])), key=sum, reverse=True)
    n, boxes = len(a), sum(outer) + sum(letters)
    ceiling = (boxes,) * n if within is None else lifted(within, -shift)
    ways = {(outer, (boxes,) * n): 1}  # by the diagram so far, and the most letters down to each row
    for length in trimmed(letters):
        strips = sum(_most_strips(shape, length, ceiling) for shape, _ in ways)
        Cost.of(strips * (n + _ROWS_PER_STRIP), _ROWS_PER_SECOND, strips * (_STRIP_BYTES + 24 * n)).require(
            f"The tensor product of {show(a)} and {show(b)}", "Choose smaller irreps."
        )
        longer: Counter[tuple[Counts, Counts]] = Counter()
        for (shape, most), count in ways.items():
            for strip in _strips(_room(shape, length, ceiling), most, length):
                grown = tuple(part + added for part, added in zip(shape, strip))
                longer[grown, (0, *itertools.accumulate(strip[:-1]))] += count
        ways = longer
    found: Counter[Counts] = Counter()
    for (shape, _), count in ways.items():
        found[lifted(shape, shift)] += count
    return {parts: count for parts, count in found.items() if within in (None, parts)}


def _room(shape: Counts, length: int, ceiling: Counts) -> list[int]:
    """How many boxes each row can take, with no two in a column."""
    above = (shape[0] + length, *shape)
    return [max(0, min(high, top, part + length) - part) for part, high, top in zip(shape, above, ceiling)]


def _most_strips(shape: Counts, length: int, ceiling: Counts) -> int:
    """The roomiest row takes what the others leave."""
    room = sorted(trimmed(_room(shape, length, ceiling)))[:-1]
    return min(math.prod(free + 1 for free in room), math.comb(length + len(room), len(room)))


def _strips(room: list[int], most: Counts, length: int) -> Iterator[Counts]:
    """The ways to share `length` boxes among the rows, with at most `most[i]` down to row i."""
    rows = [row for row, free in enumerate(room) if free]
    strip = [0] * len(room)

    def fill(position: int, placed: int, room_left: int) -> Iterator[Counts]:
        if position == len(rows):
            if placed == length:
                yield tuple(strip)
            return
        row = rows[position]
        below = room_left - room[row]
        for added in range(max(0, length - placed - below), min(room[row], length - placed, most[row] - placed) + 1):
            strip[row] = added
            yield from fill(position + 1, placed + added, below)

    return fill(0, 0, sum(room))
