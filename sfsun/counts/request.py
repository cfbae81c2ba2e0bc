"""What a reader is told: the apparatus, and the user's options. It notes here whatever it leaves out."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.counts.cells import names_side_values, outcome_numbers, values_named

VALUES = ("probabilities", "counts", "samples")
OUTCOMES = ("occupations", "detectors")

Where = Mapping[str, object]

_BYTES_PER_SECOND = 1e8  # of memory filled while reading; the plainest tables are a few times quicker


@dataclass(frozen=True)
class Apparatus:
    """As much of an experiment as it takes to tell what a row of numbers means."""

    detectors: tuple[Counts, ...]  # the output modes that each one counts
    only_clicks: bool
    most_photons: int
    occupations: Counts  # of the inputs

    @property
    def width(self) -> int:
        return len(self.detectors)


class Misfit(SfsunError):
    """A line that one way of reading a table cannot take. Another way may."""

    def __init__(self, line: int, reason: str) -> None:
        super().__init__(reason)
        self.line = line


class ColumnQuestion(SfsunError):
    """Several columns could be the results. If just one is named as counts, the `others` may only repeat it."""

    counts: str | None = None
    others: tuple[str, ...] = ()


def first_of(mask: Array) -> int | None:
    """The first row in which any entry is true."""
    return int(mask.reshape(len(mask), -1).any(axis=1).argmax()) if mask.any() else None


@dataclass
class Request:
    """The options are those of `read_runs`. `source` is what messages call the file or the object."""

    source: str
    apparatus: Apparatus
    values: str | None = None
    outcomes: str | None = None
    first_detector: int | None = None
    column: str | None = None
    decimal: str | None = None
    where: Where | None = None
    by: Sequence[str] = ()
    column_found: bool = field(default=False, init=False)
    notes: list[str] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        for name, options in (("values", VALUES), ("outcomes", OUTCOMES), ("decimal", (".", ","))):
            if getattr(self, name) is not None:
                arguments.choice(name, getattr(self, name), options)
        if not isinstance(self.column, str | None):
            raise SfsunError(f"column must be the name of a column, as text; got {show(self.column)}.")
        if not isinstance(self.where, Mapping | None) or not all(isinstance(name, str) for name in self.where or ()):
            raise SfsunError(
                f'where must map names of columns to values, as in {{"delay": 5}}; got {show(self.where)}.'
            )
        if self.first_detector is not None:
            self.first_detector = arguments.integer("first_detector", self.first_detector, 0, 1)
            self.outcomes = self.outcomes or "detectors"
            if self.outcomes == "occupations":
                self.notes.append("first_detector had no effect: the outcomes are occupations.")

    @property
    def run_columns(self) -> list[str]:
        return [*(self.where or ()), *self.by]

    def has_column(self, names: Sequence[str]) -> bool:
        """Whether the user named a column that is still to be found, and is one of these."""
        return self.column is not None and not self.column_found and bool(matches(self.column, names))

    def find_column(self, names: Sequence[str]) -> int | None:
        """The position of the column that the user named, if any is still to be found."""
        if self.column is None or self.column_found:
            return None
        self.column_found = True
        return self.position(self.column, names)

    def position(self, name: str, names: Sequence[str]) -> int:
        found = matches(name, names)
        if not found:
            among = f"Choose among {listed(list(filter(None, names)))}." if any(names) else "Leave it out."
            raise SfsunError(f"{self.source} has no column {show(name)}. {among}")
        if len(found) > 1:
            raise SfsunError(f"{self.source} has {len(found)} columns called {show(name)}. Rename one.")
        return found[0]

    def choose(self, names: Sequence[str], what: str) -> int:
        """The position of the only one of `names`, of the one that the user named, or of the one of their `values`."""
        if (named := self.find_column(names)) is not None or len(names) == 1:
            return named or 0
        kinds = ["samples" if "samples" in name.lower() else values_named(name) for name in names]
        kinds = [None if names_side_values(name) else kind for name, kind in zip(names, kinds)]
        if self.values is not None and kinds.count(self.values) == 1:
            return kinds.index(self.values)
        question = ColumnQuestion(
            f"{self.source} has several {what}: {listed(names)}. Choose one, as in column={show(names[-1])} (--column)."
        )
        if kinds.count("counts") == 1:
            question.counts = names[kinds.index("counts")]
            question.others = tuple(name for name in names if name != question.counts)
        raise question

    def leave_out(self, names: Sequence[str]) -> None:
        if names:
            self.notes.append(f"Not used from the results: {listed(names)}.")

    def note_input(self, label: str) -> None:
        """Results that name their input should name the experiment's."""
        ours = self.apparatus.occupations
        if ours not in (tuple(outcome_numbers(label)), tuple(outcome_numbers(label, digits=True))):
            self.notes.append(f"The results are labelled with the input {label}, but the experiment's is {ours}.")

    def only_leading_sectors(self) -> SfsunError:
        return SfsunError(
            f"{self.source} was computed with a depth. It has only the leading sectors, whose sum is not a "
            "distribution. Compute it without a depth, or open it with Decomposition.load or Scan.load."
        )

    def require_memory(self, size: float) -> None:
        cost = Cost.of(size, _BYTES_PER_SECOND, size)
        cost.require(f"Reading {self.source}", "Give each outcome once, with its count, or give fewer.")


def listed(names: Sequence[object]) -> str:
    """Names for a message; a long list is cut short."""
    return show(list(names))[1:-1]


def matches(name: str, names: Sequence[str]) -> list[int]:
    """The same name; or else without case, spaces and brackets; or else without a unit, as in "Delay (ps)".

    So 1,1 finds |1,1>, which a shell would take for a pipe.
    """
    for form in (str, _without_marks, _without_unit):
        if found := [k for k, each in enumerate(names) if form(each) == form(name) != ""]:
            return found
    return []


def _without_marks(name: str) -> str:
    return re.sub(r"[\s_()\[\]|>⟩]", "", name.lower())


def _without_unit(name: str) -> str:
    return _without_marks(re.sub(r"[(\[/].*", "", name))
