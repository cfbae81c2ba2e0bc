"""What is recorded: which outputs each detector sees, whether it only clicks, and which events are kept."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array, Counts, show
from sfsun.errors import SfsunError

Postselection = int | Callable[[Counts], bool] | None


@dataclass(frozen=True)
class Detectors:
    """The first `shown` detectors make up an outcome; any others only herald."""

    groups: tuple[Counts, ...]
    clicks: tuple[bool, ...]
    heralds: tuple[int | None, ...]
    shown: int
    postselect: Postselection = None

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
            if group[0] in clicks and heralds.get(group[0], 0) > 1:
                raise SfsunError(f"herald asks mode {group[0]} for {heralds[group[0]]}; a click detector gives 0 or 1.")
        return cls(
            tuple(every),
            tuple(group[0] in clicks for group in every),
            tuple(heralds.get(group[0]) for group in every),
            len(groups),
            postselect,
        )

    @property
    def conditioned(self) -> bool:
        return self.postselect is not None or any(count is not None for count in self.heralds)

    def at(self, outcome: Any) -> "Detectors | None":
        """Detectors that herald on this outcome, or None if it is never kept."""
        counts = arguments.integers("outcome", outcome)
        if len(counts) != self.shown:
            raise SfsunError(f"outcome must have a count for each of the {self.shown} detectors, got {show(counts)}.")
        if any(click and count > 1 for click, count in zip(self.clicks, counts)):
            raise SfsunError(f"outcome must have 0 or 1 for a threshold detector, got {show(counts)}.")
        heralds = counts + self.heralds[self.shown :]
        if self.conditioned and not self.keeps(np.array([heralds]))[0]:
            return None
        return replace(self, heralds=heralds, postselect=None)

    def keeps(self, counts: Array) -> Array:
        """Which events are kept, for rows of counts over all detectors."""
        fixed = [k for k, count in enumerate(self.heralds) if count is not None]
        kept = (counts[:, fixed] == [self.heralds[k] for k in fixed]).all(axis=1)
        if callable(self.postselect):
            kept[kept] = [bool(self.postselect(tuple(row))) for row in counts[kept, : self.shown].tolist()]
        elif self.postselect is not None:
            kept &= counts[:, : self.shown].sum(axis=1) == self.postselect
        return kept

    def merged(self, bins: Sequence[Sequence[int]]) -> "Detectors":
        """Each bin of shown detectors as one, which clicks and heralds as its first member does."""
        every = [*bins, *([k] for k in range(self.shown, len(self.groups)))]
        return Detectors(
            tuple(sum((self.groups[k] for k in members), ()) for members in every),
            tuple(self.clicks[members[0]] for members in every),
            tuple(self.heralds[members[0]] for members in every),
            len(bins),
            self.postselect,
        )

    def for_success(self) -> "Detectors":
        """As few detectors as decide whether an event is kept."""
        fixed = [[k] for k in range(self.shown) if self.heralds[k] is not None]
        if self.postselect is None:
            return replace(self.merged(fixed), shown=0)
        free = [k for k in range(self.shown) if self.heralds[k] is None]
        if callable(self.postselect) or not free or any(self.clicks[k] for k in free):
            return self
        if (rest := self.postselect - sum(count or 0 for count in self.heralds[: self.shown])) < 0:
            return self
        joined = self.merged([free, *fixed])
        return replace(joined, heralds=(rest, *joined.heralds[1:]), shown=0, postselect=None)


def detector_groups(value: Any, outputs: int) -> list[Counts]:
    groups = [
        arguments.integers(
            "detectors",
            [entry] if np.isscalar(entry) else sorted(entry) if isinstance(entry, set) else entry,
            0,
            outputs - 1,
        )
        for entry in arguments.sequence("detectors", value, "modes or groups of modes")
    ]
    modes = [mode for group in groups for mode in group]
    if not groups or not all(groups) or len(set(modes)) < len(modes):
        raise SfsunError(f"detectors must name some modes, each at most once, as in [0, 1, (2, 3)]; got {show(value)}.")
    return groups


def herald_counts(value: Any, outputs: int) -> dict[int, int]:
    if not isinstance(value, Mapping):
        raise SfsunError(f"herald must map modes to counts, as in {{0: 1}}; got {show(value)}.")
    return dict(
        zip(
            arguments.integers("herald modes", list(value), 0, outputs - 1),
            arguments.integers("herald counts", list(value.values())),
        )
    )


def efficiencies(value: Any, outputs: int) -> Array:
    values = arguments.real_array("efficiency", value)
    if values.shape not in ((), (outputs,)) or values.min() < 0 or values.max() > 1:
        raise SfsunError(
            f"efficiency must be one number from 0 to 1, or one for each of the {outputs} outputs; got {show(value)}."
        )
    return np.broadcast_to(values, outputs)
