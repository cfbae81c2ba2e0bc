"""What all figures share: colours, axes, the names of outcomes and sectors, and the legend."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, cast

from sfsun.core.arguments import Counts
from sfsun.core.errors import SfsunError
from sfsun.core.tables import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart; grey collects the remaining sectors.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442")
GREY = "#999999"
MAX_BARS = 200
_LONG_OUTCOME = 10  # detectors; a longer outcome is named by those that fired
_AXIS_CHARACTERS = 55  # that fit side by side under a figure
_USUAL_WIDTH = 0.775  # of a figure's only axes, before they are laid out
_MARGIN_INCHES = 0.9  # left of the axes
_CHARACTERS_PER_INCH = 13.5
_FEWEST_CHARACTERS = 25
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def require(holds: bool, name: str, value: object, expected: str) -> None:
    if not holds:
        raise SfsunError(f"{name} must be {expected}; got a {type(value).__name__}.")


def axes_of(ax: "Axes | None", bars: int = 0, inches: float = 7.5) -> "Axes":
    """A new figure is so many inches wide, or more for many bars."""
    if ax is not None:
        require(hasattr(ax, "fill_between"), "ax", ax, "one Matplotlib Axes")
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(max(inches, 3 + 0.25 * bars), 4.4), layout="constrained")[1]


def name_outcomes(
    ax: "Axes", outcomes: Sequence[Sequence[int]], detectors: Sequence[Counts], total: int, which: str, noun: str
) -> None:
    """Kets as ticks, for the `which` of `total` outcomes."""
    names = list(map(ket, outcomes))
    if len(names) < total:
        noun += f" (the {len(names)} {which} of {total:,})"
    if sum(map(len, names)) > _AXIS_CHARACTERS:
        ax.set_xticks(range(len(names)), names, rotation=50, horizontalalignment="right", rotation_mode="anchor")
    else:
        ax.set_xticks(range(len(names)), names)
    ax.set_xlabel(f"{noun}\n{ket_key(detectors)}".strip())


def ket(outcome: Sequence[int]) -> str:
    """|2,0,1⟩; or for many detectors |2₀ 1₂⟩, with only those that fired."""
    if len(outcome) <= _LONG_OUTCOME:
        return f"|{','.join(map(str, outcome))}⟩"
    fired = [f"{count}{str(detector).translate(_SUBSCRIPTS)}" for detector, count in enumerate(outcome) if count]
    return f"|{' '.join(fired) or 0}⟩"


def ket_key(detectors: Sequence[Counts]) -> str:
    """How to read a `ket`, unless it simply counts one mode after the other."""
    are_the_modes = all(group == (k,) for k, group in enumerate(detectors))
    if len(detectors) > _LONG_OUTCOME:
        place = "mode" if are_the_modes else "detector"
        return f"|2₃ 1₅⟩ means 2 counts in {place} 3, 1 in {place} 5, and no others"
    if are_the_modes:
        return ""
    return f"the counts are of the modes {', '.join(map(_bin_name, detectors))}"


def _bin_name(modes: Counts) -> str:
    if len(modes) > 3 and modes == tuple(range(modes[0], modes[-1] + 1)):
        return f"{modes[0]}+…+{modes[-1]}"
    return "+".join(map(str, modes))


def sector_name(parts: Counts) -> str:
    """With λ and a word, since (1,1,1) alone could be an outcome."""
    if not parts:
        return "no photon"
    if len(parts) == 1:
        symmetry = "symmetric" if parts[0] > 1 else "one photon"
    else:
        symmetry = "antisymmetric" if parts[0] == 1 else "mixed"
    return f"λ = {label(parts)}, {symmetry}"


def add_caption(ax: "Axes", sentences: Iterable[str]) -> None:
    """As the title, each on lines of its own that fit the axes and their legend."""
    from matplotlib.transforms import Affine2D

    share = ax.get_position(original=True).width / _USUAL_WIDTH
    inches = share * ax.figure.bbox.width / ax.figure.dpi - _MARGIN_INCHES
    width = max(int(_CHARACTERS_PER_INCH * inches), _FEWEST_CHARACTERS)
    lines = [line for sentence in sentences for line in textwrap.wrap(sentence, width)]
    if lines:
        title = ax.set_title("\n".join(lines), horizontalalignment="left", fontsize="medium", parse_math=False)
        # Moved to the left edge by its transform, which a user's own set_title resets.
        title.set_transform(Affine2D().translate(-0.5, 0) + title.get_transform())


def add_legend(ax: "Axes", title: str | None = None) -> None:
    """One with a title is of stacked layers, and lists them from the top, as they lie."""
    ax.legend(title=title, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, reverse=title is not None)


def finished(ax: "Axes") -> "Figure":
    from matplotlib.text import Text

    ax.spines[["top", "right"]].set_visible(False)
    for text in ax.findobj(Text):  # a journal's font may lack ⟩ or a subscript, and Matplotlib's own has them
        text.set_fontfamily([*text.get_fontfamily(), "DejaVu Sans"])
    return cast("Figure", ax.figure)
