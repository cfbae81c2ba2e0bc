"""What all figures share: colours, axes, the names of outcomes and the legend."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

from sfsun.errors import SfsunError
from sfsun.tables import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart; grey collects the remaining sectors.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442")
GREY = "#999999"
MAX_BARS = 200
_LONG_OUTCOME = 10  # detectors; a longer outcome is named by those that fired
_AXIS_CHARACTERS = 55  # that fit side by side under a figure


def require(holds: bool, name: str, value: object, expected: str) -> None:
    if not holds:
        raise SfsunError(f"{name} must be {expected}; got a {type(value).__name__}.")


def axes_of(ax: "Axes | None", bars: int = 0) -> "Axes":
    if ax is not None:
        require(hasattr(ax, "fill_between"), "ax", ax, "one Matplotlib Axes")
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(max(7, 2 + 0.25 * bars), 4.4), layout="constrained")[1]


def name_outcomes(ax: "Axes", outcomes: Sequence[Sequence[int]], total: int, which: str, noun: str = "outcome") -> None:
    if len(outcomes[0]) > _LONG_OUTCOME:
        names = list(map(_detectors_that_fired, outcomes))
        noun += ", as detector×photons"
    else:
        names = list(map(label, outcomes))
    if len(names) < total:
        noun += f" (the {len(names)} {which} of {total:,})"
    ax.set_xticks(range(len(names)), names, rotation=90 if sum(map(len, names)) > _AXIS_CHARACTERS else 0)
    ax.set(xlabel=noun, ylabel="probability")


def _detectors_that_fired(outcome: Sequence[int]) -> str:
    fired = [str(detector) if count == 1 else f"{detector}×{count}" for detector, count in enumerate(outcome) if count]
    return " ".join(fired) or "none"


def finished(ax: "Axes", legend_title: str | None) -> "Figure":
    stacked = legend_title is not None  # the legend then lists the layers from the top, as they lie
    ax.legend(title=legend_title, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, reverse=stacked)
    ax.spines[["top", "right"]].set_visible(False)
    return cast("Figure", ax.figure)
