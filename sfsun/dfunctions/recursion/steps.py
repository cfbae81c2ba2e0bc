"""The recursion's work on labels: the states from which some states grow, box by box, and with what coefficients."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.long_numbers import signed_root
from sfsun.core.memo import memoized
from sfsun.dfunctions import boson_states
from sfsun.dfunctions.request import Selection
from sfsun.irreps import patterns
from sfsun.irreps.coupling import remove_boson
from sfsun.irreps.partitions import conjugate, dimension, most_with_one_weight, trimmed

_HUGE = 1e40  # counts stop here, past any limit, so that products of a few stay floats


class Step(NamedTuple):
    """State a is Σ value · |parent⟩ ⊗ |site⟩ over its terms, among which those of one site are neighbours."""

    starts: Array  # [a] to [a + 1]: its terms
    parents: Array
    sites: Array
    values: Array  # [term, (high, low)]

    @classmethod
    def scaling(cls, values: Iterable[tuple[float, float]]) -> "Step":
        """Each state is a multiple of one parent. It goes with the 1 × 1 matrix [[1]]."""
        listed = np.array(list(values))
        return cls(np.arange(len(listed) + 1), np.arange(len(listed)), np.zeros(len(listed), np.int64), listed)


@dataclass(frozen=True)
class Ancestry:
    """Of the rows, or of the columns. Sites are numbered by their place in `Side.sites`."""

    core: Array  # [state, site]: the bosons of each state of the core
    steps: list[Step]


@dataclass(frozen=True)
class Side:
    """The rows or the columns of a request."""

    top: Counts
    selection: Selection
    sites: Counts  # that any of the states occupies
    weights: tuple[Counts, ...]  # the states' distinct occupations of those sites; none are listed for a whole basis

    @classmethod
    def of(cls, top: Counts, selection: Selection) -> "Side":
        if selection is None:
            return cls(top, None, tuple(range(len(top))), ())
        weights = Counter(map(patterns.site_counts, selection))
        sites = tuple(site for site, counts in enumerate(zip(*weights)) if any(counts))
        return cls(top, selection, sites, tuple(tuple(weight[site] for site in sites) for weight in weights))

    def states_in(self, shapes: list[Counts]) -> list[float]:
        """About how many states of each of these smaller irreps the selected ones grow from."""
        dims = [float(min(dimension(shape, len(self.sites)), _HUGE)) for shape in shapes]
        if self.selection is None:
            return dims
        bosons = sum(self.top)
        under_one = boson_states.arrangements(max(self.weights, key=lambda weight: len(trimmed(weight))), bosons)
        under_any = boson_states.arrangements(tuple(map(max, zip(*self.weights))), bosons)
        occupations = np.minimum(len(self.weights) * under_one, under_any)
        counts = []
        for shape, dim in zip(shapes, dims):
            by_weight = float(occupations[sum(shape)]) * self.multiplicity(shape)
            by_terms = len(self.selection) * self.terms_per_state(self.top) ** min(bosons - sum(shape), 10)
            counts.append(min(dim, by_weight, by_terms if bosons - sum(shape) <= 10 else dim))
        return counts

    def multiplicity(self, shape: Counts) -> float:
        return float(min(most_with_one_weight(shape, len(self.sites)), _HUGE))

    def terms_per_state(self, shape: Counts) -> float:
        """A boson can leave any occupied site, and leads to some of the states of one weight. The share is fitted."""
        return min(len(self.sites), sum(shape)) * max(1, 0.7 * self.multiplicity(shape) ** 0.25)


def box_rows(top: Counts, core: Counts) -> list[int]:
    """The row of each box that is added to the core. They go column by column, which cancels least."""
    done = (*core, *[0] * len(top))
    return [row for column, height in enumerate(conjugate(top)) for row in range(height) if column >= done[row]]


@memoized
def ancestry(side: Side, core: Counts) -> Ancestry:
    if side.selection is None:
        states = list(patterns.walk(side.top))
    else:
        states = [patterns.on_sites(pattern, side.sites) for pattern in side.selection]
    steps = []
    for row in reversed(box_rows(side.top, core)):
        places: dict[patterns.Pattern, int] = {}
        starts, parents, sites, values = [0], [], [], []
        for pattern in states:
            for parent, site, top, bottom in remove_boson(pattern, row):
                parents.append(places.setdefault(parent, len(places)))
                sites.append(site)
                values.append(signed_root(top, bottom))
            starts.append(len(parents))
        steps.append(Step(np.array(starts, np.int64), np.array(parents, np.int64), np.array(sites), np.array(values)))
        states = list(places)
    return Ancestry(np.array(list(map(patterns.site_counts, states))), steps[::-1])
