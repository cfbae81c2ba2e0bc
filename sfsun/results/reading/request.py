"""What a reader is told: the apparatus, and the user's options. It notes here whatever it leaves out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from sfsun import arguments
from sfsun.arguments import Counts, show
from sfsun.errors import SfsunError
from sfsun.limits import Cost

VALUES = ("probabilities", "counts", "samples")
OUTCOMES = ("occupations", "detectors")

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


class ColumnQuestion(SfsunError):
    """Several columns could be the results. If just one is named as counts, the `others` may only repeat it."""

    counts: str | None = None
    others: tuple[str, ...] = ()


@dataclass
class Request:
    """The options are those of `read_results`. `source` is what messages call the file or the object."""

    source: str
    apparatus: Apparatus
    values: str | None = None
    outcomes: str | None = None
    first_detector: int | None = None
    column: str | None = None
    column_found: bool = field(default=False, init=False)
    notes: list[str] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        if self.values is not None:
            arguments.choice("values", self.values, VALUES)
        if self.outcomes is not None:
            arguments.choice("outcomes", self.outcomes, OUTCOMES)
        if not isinstance(self.column, str | None):
            raise SfsunError(f"column must be the name of a column, as text; got {show(self.column)}.")
        if self.first_detector is not None:
            self.first_detector = arguments.integer("first_detector", self.first_detector, 0, 1)
            self.outcomes = self.outcomes or "detectors"
            if self.outcomes == "occupations":
                self.notes.append("first_detector had no effect: the outcomes are occupations.")

    def has_column(self, names: Sequence[str]) -> bool:
        """Whether the user named a column that is still to be found, and is one of these."""
        return bool(self._matches(names))

    def find_column(self, names: Sequence[str]) -> int | None:
        """The position of the column that the user named, if any is still to be found."""
        if self.column is None or self.column_found:
            return None
        matches = self._matches(names)
        if not matches:
            raise SfsunError(f"{self.source} has no column {show(self.column)}. Choose among {listed(names)}.")
        if len(matches) > 1:
            raise SfsunError(f"{self.source} has {len(matches)} columns called {show(self.column)}. Rename one.")
        self.column_found = True
        return matches[0]

    def choose(self, names: Sequence[str], what: str) -> int:
        """The position of the only one of `names`, or of the one that the user named."""
        named = self.find_column(names)
        if named is None and len(names) > 1:
            raise self.question(names, what)
        return named or 0

    def question(self, names: Sequence[str], what: str) -> ColumnQuestion:
        return ColumnQuestion(
            f"{self.source} has several {what}: {listed(names)}. Choose one, as in column={show(names[-1])} (--column)."
        )

    def leave_out(self, names: Sequence[str]) -> None:
        if names:
            self.notes.append(f"Not used from the results: {listed(names)}.")

    def require_memory(self, size: float) -> None:
        cost = Cost.of(size, _BYTES_PER_SECOND, size)
        cost.require(f"Reading {self.source}", "Give each outcome once, with its count, or give fewer.")

    def _matches(self, names: Sequence[str]) -> list[int]:
        if self.column is None or self.column_found:
            return []
        exact = [k for k, name in enumerate(names) if name == self.column]
        return exact or [k for k, name in enumerate(names) if _bare(name) == _bare(self.column)]


def listed(names: Sequence[str]) -> str:
    """Names for a message; a long list is cut short."""
    return show(list(names))[1:-1]


def _bare(name: str) -> str:
    """Without case, spaces and brackets, so that 1,1 finds |1,1>, which a shell would take for a pipe."""
    return re.sub(r"[\s_()\[\]|>⟩]", "", name.lower())
