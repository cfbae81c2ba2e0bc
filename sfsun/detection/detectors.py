"""What is recorded: which outputs each detector sees, whether it only clicks, and which events are kept."""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.detection.outcomes import as_tuples

# Post-selection by conditions on sums of counts, such as "[0, 1] == 1 and [2, 3] >= 1".
#
# A function of the outcome can only be asked. A rule also tells which totals it keeps and which detectors it never
# tells apart, so that fewer outcomes need to be listed.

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
        """The same rule, for outcomes with a count for each bin. Use it only where it `fits` them."""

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


# The detectors, and the checks of the keywords that describe them.

Postselection = int | Callable[[Counts], bool] | None
MAX_COUNT = 2**62  # counts are compared as 64-bit integers


@dataclass(frozen=True)
class Detectors:
    """The first `shown` detectors make up an outcome; any others only herald."""

    groups: tuple[Counts, ...]  # the output modes that each detector sees
    clicks: tuple[bool, ...]  # whether it shows 1 for any number of photons
    heralds: tuple[int | None, ...]  # what it must show for the event to be kept; None leaves it free
    shown: int
    postselect: Postselection = None
    dark: tuple[float, ...] = ()  # the Poisson mean of each one's dark counts; by default 0
    pixels: tuple[int | None, ...] = ()  # how many click pixels it has, from 2; None counts photons, unless it clicks
    dark_tail: float = 1e-12  # the probability that a list of outcomes may leave out, where dark counts have no end
    ceilings: tuple[int | None, ...] = ()  # from 2, and below its pixels: it shows this for any higher count too

    def __post_init__(self) -> None:
        if not self.dark:
            object.__setattr__(self, "dark", (0.0,) * len(self.groups))
        if not self.pixels:
            object.__setattr__(self, "pixels", (None,) * len(self.groups))
        if not self.ceilings:
            object.__setattr__(self, "ceilings", (None,) * len(self.groups))

    @classmethod
    def on(
        cls, groups: list[Counts], clicks: set[int], heralds: Mapping[int, int], postselect: Postselection = None
    ) -> "Detectors":
        """`clicks` and `heralds` go by output mode. A heralding mode that no detector sees gets a hidden one."""
        seen = {mode for group in groups for mode in group}
        every = groups + [(mode,) for mode in sorted(heralds) if mode not in seen]
        for group in every:
            if len(group) > 1 and heralds.keys() & set(group):
                raise SfsunError(f"A heralding mode must have a detector to itself, but one is in the bin {group}.")
            if len({mode in clicks for mode in group}) > 1:
                raise SfsunError(
                    f"The bin {group} joins a click detector and a photon-number-resolving one. Split the bin, or "
                    "choose one kind for all with threshold=True or False."
                )
            if group[0] in clicks and heralds.get(group[0], 0) > 1:
                raise SfsunError(f"herald asks mode {group[0]} for {heralds[group[0]]}; a click detector gives 0 or 1.")
        return cls(
            tuple(every),
            tuple(group[0] in clicks for group in every),
            tuple(heralds.get(group[0]) for group in every),
            len(groups),
            postselect,
        )

    def with_noise(
        self, dark: Sequence[float], pixels: Sequence[int | None], ceilings: Sequence[int | None] = ()
    ) -> "Detectors":
        """One entry for each detector. A single pixel is a click detector."""
        for group, click, count, herald in zip(self.groups, self.clicks, pixels, self.heralds):
            if click and count not in (None, 1):
                raise SfsunError(
                    f"pixels gives mode {group[0]} {count} pixels, but threshold or MeasureThreshold makes it a click "
                    "detector. Use pixels alone, with 1 for a click detector."
                )
            if count is not None and (herald or 0) > count:
                raise SfsunError(f"herald asks mode {group[0]} for {herald}, but it has only {count} pixels.")
        for group, ceiling, herald in zip(self.groups, ceilings, self.heralds):
            if ceiling is not None and (herald or 0) > ceiling:
                raise SfsunError(f"herald asks mode {group[0]} for {herald}, but it shows {ceiling} at most.")
        return replace(
            self,
            clicks=tuple(click or count == 1 for click, count in zip(self.clicks, pixels)),
            dark=tuple(map(float, dark)),
            pixels=tuple(None if count == 1 else count for count in pixels),
            ceilings=tuple(ceilings),
        )

    def as_clicks(self, which: Container[int]) -> "Detectors":
        """With these detectors as plain click detectors."""
        return replace(
            self,
            clicks=tuple(click or k in which for k, click in enumerate(self.clicks)),
            pixels=tuple(None if k in which else count for k, count in enumerate(self.pixels)),
            ceilings=tuple(None if k in which else count for k, count in enumerate(self.ceilings)),
        )

    def pixel_count(self, k: int) -> int | None:
        """1 for a click detector; None for one that tells all photons apart."""
        return 1 if self.clicks[k] else self.pixels[k]

    def saturation(self, k: int) -> int | None:
        """The most that detector k can show; None if it counts without limit."""
        return 1 if self.clicks[k] else self.ceilings[k] or self.pixels[k]

    def is_noisy(self, k: int) -> bool:
        """Whether detector k shows anything but the number of its photons, or a click for any."""
        return self.dark[k] > 0 or self.saturation(k) not in (None, 1)

    @property
    def has_noise(self) -> bool:
        return any(map(self.is_noisy, range(len(self.groups))))

    @property
    def conditioned(self) -> bool:
        return self.postselect is not None or self.heralds.count(None) < len(self.heralds)

    @property
    def asks_a_function(self) -> bool:
        """Whether the post-selection is a user's function, of which nothing is known until it is called."""
        return callable(self.postselect) and not isinstance(self.postselect, Rule)

    @property
    def free_total(self) -> int | None:
        """What the free detectors must show together, if a total is post-selected. Negative if it cannot be met."""
        if self.postselect is None or callable(self.postselect):
            return None
        return self.postselect - sum(count or 0 for count in self.heralds[: self.shown])

    @property
    def free_range(self) -> tuple[int, float]:
        """Bounds, of at least 0, on what the free detectors show together in a kept event."""
        if isinstance(self.postselect, Rule):
            least, most = self.postselect.totals(self.shown)
        elif self.postselect is None or callable(self.postselect):
            least, most = 0, math.inf
        else:
            least = most = self.postselect
        heralded = sum(count or 0 for count in self.heralds[: self.shown])
        return max(least - heralded, 0), max(most - heralded, 0)

    def also_keeping(self, rule: Rule) -> "Detectors":
        """Events must pass this rule as well."""
        present = self.postselect
        if present is None:
            return replace(self, postselect=rule)
        if not callable(present):
            present = Sum(tuple(range(self.shown)), "==", present)
        both = Joined("&", (rule, present)) if isinstance(present, Rule) else Both(rule, present)
        return replace(self, postselect=both)

    def at(self, outcome: Sequence[int]) -> "Detectors | None":
        """Detectors that herald on this outcome, or None if it is never kept."""
        counts = arguments.untagged("outcome", outcome, MAX_COUNT)
        if len(counts) != self.shown:
            raise SfsunError(f"outcome must have a count for each of the {self.shown} detectors, got {show(counts)}.")
        if any(click and count > 1 for click, count in zip(self.clicks, counts)):
            raise SfsunError(f"outcome must have 0 or 1 for a threshold detector, got {show(counts)}.")
        for k, count in enumerate(counts):
            if count > (self.saturation(k) or count):
                limit = f"shows {self.ceilings[k]} at most" if self.ceilings[k] else f"has only {self.pixels[k]} pixels"
                raise SfsunError(f"outcome asks detector {k} for {count}, but it {limit}.")
        heralds = counts + self.heralds[self.shown :]
        if self.conditioned and not self.keeps(np.array([heralds]))[0]:
            return None
        return replace(self, heralds=heralds, postselect=None)

    def with_counters(self, groups: Sequence[Counts], heralds: Sequence[int | None]) -> "Detectors":
        """With perfect photon-number-resolving detectors on these groups, which are shown first."""
        added = Detectors(tuple(groups), (False,) * len(groups), tuple(heralds), len(groups))
        of_each = {name: value + getattr(self, name) for name, value in vars(added).items() if isinstance(value, tuple)}
        return replace(self, shown=self.shown + added.shown, **of_each)

    def keeps(self, counts: Array) -> Array:
        """Which events are kept, for rows of counts over all detectors."""
        fixed = [k for k, count in enumerate(self.heralds) if count is not None]
        kept = (counts[:, fixed] == [self.heralds[k] for k in fixed]).all(axis=1)
        if isinstance(self.postselect, Rule):
            kept &= self.postselect.keeps(counts[:, : self.shown])
        elif callable(self.postselect):
            kept[kept] = [bool(self.postselect(row)) for row in as_tuples(counts[kept, : self.shown])]
        elif self.postselect is not None:
            kept &= counts[:, : self.shown].sum(axis=1) == self.postselect
        return kept

    def keeps_shown(self, outcomes: Array) -> Array:
        """For outcomes as users see them, behind which the hidden heralds are met."""
        hidden = np.tile(np.array(self.heralds[self.shown :], np.int64), (len(outcomes), 1))
        return self.keeps(np.hstack([outcomes, hidden]))

    def merged(self, bins: Sequence[Sequence[int]]) -> "Detectors":
        """Each bin of shown detectors as one, of the kind and with the herald of its first member.

        A `Rule` must fit the bins.
        """
        every = [*bins, *([k] for k in range(self.shown, len(self.groups)))]
        return replace(
            self,
            groups=tuple(sum((self.groups[k] for k in members), ()) for members in every),
            clicks=tuple(self.clicks[members[0]] for members in every),
            heralds=tuple(self.heralds[members[0]] for members in every),
            shown=len(bins),
            postselect=self.postselect.on(bins, {}) if isinstance(self.postselect, Rule) else self.postselect,
            dark=tuple(sum(self.dark[k] for k in members) for members in every),
            pixels=tuple(self.pixels[members[0]] for members in every),
            ceilings=tuple(self.ceilings[members[0]] for members in every),
        )

    def without_added_dark(self) -> tuple["Detectors", Array]:
        """Takes out the dark counts that only add to an outcome, and gives their means for each shown detector.

        Those are the ones on photon-number-resolving detectors that have no say in which events are kept.
        """
        adds = [
            self.postselect is None and not self.saturation(k) and self.heralds[k] is None for k in range(self.shown)
        ]
        added = np.where(adds, self.dark[: self.shown], 0.0)
        return replace(self, dark=(*(self.dark[: self.shown] - added).tolist(), *self.dark[self.shown :])), added

    def for_success(self) -> "Detectors":
        """As few detectors as decide whether an event is kept."""
        heralding = [[k] for k in range(self.shown) if self.heralds[k] is not None]
        if self.postselect is None:
            return replace(self.merged(heralding), shown=0)
        free = [k for k in range(self.shown) if self.heralds[k] is None]
        if isinstance(self.postselect, Rule):
            counting = [k for k in free if not self.saturation(k)]
            saturating = [[k] for k in free if self.saturation(k)]
            return self.merged([*self.postselect.bins(counting), *saturating, *heralding])
        total = self.free_total
        if total is None or total < 0 or not free or any(self.saturation(k) for k in free):
            return self
        # Counts add up, so a post-selected total is a herald on all the free detectors as one.
        joined = self.merged([free, *heralding])
        return replace(joined, heralds=(total, *joined.heralds[1:]), shown=0, postselect=None)


def detector_groups(value: Sequence[int | Sequence[int]], outputs: int) -> list[Counts]:
    def modes_of(entry: object) -> Counts:
        if arguments.is_scalar(entry):
            entry = [entry]
        elif isinstance(entry, set):
            entry = sorted(entry)
        return arguments.integers("detectors", entry, 0, outputs - 1)

    groups = [modes_of(entry) for entry in arguments.sequence("detectors", value, "modes or groups of modes")]
    modes = [mode for group in groups for mode in group]
    if not groups or not all(groups) or len(set(modes)) < len(modes):
        raise SfsunError(f"detectors must name some modes, each at most once, as in [0, 1, (2, 3)]; got {show(value)}.")
    return groups


def herald_counts(value: Mapping[int, int], outputs: int) -> dict[int, int]:
    if not isinstance(value, Mapping):
        raise SfsunError(f"herald must map modes to counts, as in {{0: 1}}; got {show(value)}.")
    modes = arguments.integers("herald modes", list(value), 0, outputs - 1)
    counts = arguments.integers("herald counts", list(value.values()), 0, MAX_COUNT)
    return dict(zip(modes, counts))


def efficiencies(value: ArrayLike, outputs: int) -> float | Array:
    """One for all outputs, or one for each."""
    if type(value) is float and 0 <= value <= 1:
        return value
    values = arguments.real_array("efficiency", value)
    if values.shape not in ((), (outputs,)) or values.min() < 0 or values.max() > 1:
        raise SfsunError(
            f"efficiency must be one number from 0 to 1, or one for each of the {outputs} outputs; got {show(value)}."
        )
    return values if values.ndim else float(values)
