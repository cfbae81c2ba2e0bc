"""The depth of a sector: the boxes below its first row. Good photons sit almost wholly in the shallowest sectors."""

import bisect
import itertools
from collections.abc import Callable

from sfsun.core import arguments
from sfsun.core.arguments import Counts
from sfsun.core.limits import MAX_PHOTONS, Cost
from sfsun.irreps.partitions import count_partitions, partitions

Depth = int | None  # of the deepest sectors that are wanted; None keeps them all


def checked_depth(depth: Depth) -> Depth:
    return None if depth is None else arguments.integer("depth", depth, 0, MAX_PHOTONS)


def depth_of(parts: Counts) -> int:
    return sum(parts[1:])


def is_kept(parts: Counts, depth: Depth) -> bool:
    return depth is None or depth_of(parts) <= depth


def leading_partitions(photons: int, rows: int, depth: Depth) -> list[Counts]:
    """Those of at most so many rows, from the symmetric one on."""
    return list(itertools.takewhile(lambda parts: is_kept(parts, depth), partitions(photons, rows)))


def count_leading(photons: int, rows: int, depth: Depth) -> int:
    """At least as many as `leading_partitions` has, and just that many up to half the photons."""
    every = count_partitions(photons, rows)
    if depth is None or depth >= photons or not rows:
        return every
    counts = [1] * (depth + 1)  # [k]: partitions of k or less, for the rows below the first
    for part in range(1, min(rows - 1, depth) + 1):
        for size in range(part, depth + 1):
            counts[size] += counts[size - part]
    return min(counts[depth], every)


def deepest_that_fits(cost_at: Callable[[int], Cost], most: int) -> str | None:
    """For a refusal: the way out that a depth of `most` or less offers, if there is one."""
    depth = bisect.bisect(range(most + 1), False, key=lambda depth: not cost_at(depth).fits) - 1
    if depth < 0:
        return None
    return f"keep only the leading sectors with depth={depth} (--depth {depth}), which takes {cost_at(depth)}"
