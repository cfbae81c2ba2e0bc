"""Post-selection by conditions on sums of counts, such as "[0, 1] == 1 and [2, 3] >= 1".

A function of the outcome can only be asked. A rule also tells which totals it keeps and which detectors it never tells
apart, so that fewer outcomes need to be listed.
"""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sfsun.core.arguments import Array, Counts

RELATIONS = {
    "==": operator.eq,
    "!=": operator.ne,
    ">=": operator.ge,
    "<=": operator.le,
    ">": operator.gt,
    "<": operator.lt,
}
_JOINTS = {"&": np.logical_and, "|": np.logical_or, "^": np.logical_xor}


class Rule(ABC):
    def __call__(self, outcome: Counts) -> bool:
        return bool(self.keeps(np.array([outcome]))[0])

    @abstractmethod
    def keeps(self, outcomes: Array) -> Array:
        """For rows of counts."""

    @abstractmethod
    def sums(self) -> list["Sum"]:
        """All the conditions in it."""

    @abstractmethod
    def on(self, bins: Sequence[Sequence[int]], known: Mapping[int, int]) -> "Rule":
        """The same rule, for outcomes with a count for each bin. It must `fit` them."""

    def required(self) -> list["Sum"]:
        """Conditions that every kept outcome meets."""
        return []

    def fits(self, bins: Sequence[Sequence[int]], known: Mapping[int, int]) -> bool:
        """Whether each sum is made of whole bins, and of detectors whose count is `known`."""

        def is_covered(terms: set[int]) -> bool:
            return terms <= {k for members in bins if terms.issuperset(members) for k in members} | known.keys()

        return all(is_covered(set(condition.detectors)) for condition in self.sums())

    def bins(self, detectors: Sequence[int]) -> list[list[int]]:
        """These detectors in the fewest bins that it fits."""
        sums = [set(condition.detectors) for condition in self.sums()]
        alike: dict[tuple[bool, ...], list[int]] = {}
        for k in detectors:
            alike.setdefault(tuple(k in terms for terms in sums), []).append(k)
        return list(alike.values())

    def totals(self, detectors: int) -> tuple[int, float]:
        """Bounds on the total of a kept outcome of so many counts. Conditions on separate detectors add up."""
        least, most = 0, math.inf
        required = sorted(self.required(), key=lambda condition: len(condition.detectors))
        for order in (required, required[::-1]):
            covered: set[int] = set()
            low, high = 0, 0.0
            for condition in order:
                if covered.isdisjoint(condition.detectors):
                    covered.update(condition.detectors)
                    low, high = low + condition.least, high + condition.most
            least = max(least, low)
            if len(covered) == detectors:
                most = min(most, high)
        return least, most


@dataclass(frozen=True)
class Sum(Rule):
    """The counts of these detectors together stand in this relation to `count`."""

    detectors: Counts
    relation: str
    count: int

    @property
    def least(self) -> int:
        return max({"==": self.count, ">=": self.count, ">": self.count + 1}.get(self.relation, 0), 0)

    @property
    def most(self) -> float:
        return {"==": self.count, "<=": self.count, "<": self.count - 1}.get(self.relation, math.inf)

    def keeps(self, outcomes: Array) -> Array:
        return RELATIONS[self.relation](outcomes[:, list(self.detectors)].sum(axis=1), self.count)

    def sums(self) -> list["Sum"]:
        return [self]

    def required(self) -> list["Sum"]:
        return [self]

    def on(self, bins: Sequence[Sequence[int]], known: Mapping[int, int]) -> "Sum":
        terms = set(self.detectors)
        inside = tuple(k for k, members in enumerate(bins) if members and terms.issuperset(members))
        rest = terms.difference(*(bins[k] for k in inside))
        return Sum(inside, self.relation, self.count - sum(known[k] for k in rest))


@dataclass(frozen=True)
class Joined(Rule):
    """With "&" all parts must hold, with "|" any, and with "^" an odd number. `negated` turns the answer round."""

    joint: str
    parts: tuple[Rule, ...]
    negated: bool = False

    def keeps(self, outcomes: Array) -> Array:
        kept = _JOINTS[self.joint].reduce([part.keeps(outcomes) for part in self.parts])
        return ~kept if self.negated else kept

    def sums(self) -> list[Sum]:
        return [condition for part in self.parts for condition in part.sums()]

    def required(self) -> list[Sum]:
        if self.joint != "&" or self.negated:
            return []
        return [condition for part in self.parts for condition in part.required()]

    def on(self, bins: Sequence[Sequence[int]], known: Mapping[int, int]) -> "Joined":
        return replace(self, parts=tuple(part.on(bins, known) for part in self.parts))


@dataclass(frozen=True)
class Both:
    """A rule and a function. Unlike a closure, it can be pickled."""

    rule: Rule
    function: Callable[[Counts], bool]

    def __call__(self, outcome: Counts) -> bool:
        return self.rule(outcome) and bool(self.function(outcome))
