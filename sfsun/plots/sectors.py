"""Probabilities, stacked by sector."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array, Counts, show
from sfsun.errors import SfsunError
from sfsun.plots.frame import COLOURS, GREY, MAX_BARS, axes_of, finished, name_outcomes, require
from sfsun.results.decomposition import Decomposition, summed
from sfsun.results.scan import Scan, left_out_note, summed_scan
from sfsun.results.sectors import Truncation
from sfsun.tables import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_EMPTY = 1e-13  # of the largest sector


def decomposition(result: Decomposition, *, count: int = 20, ax: "Axes | None" = None) -> "Figure":
    """The `count` likeliest outcomes as bars, stacked by sector."""
    require(isinstance(result, Decomposition), "result", result, "a Decomposition, from decompose()")
    total = summed(result)
    outcomes = total.likeliest(arguments.integer("count", count, 1, MAX_BARS))
    sectors = {parts: np.array([part[outcome] for outcome in outcomes]) for parts, part in result.items()}
    ax = axes_of(ax, len(outcomes))
    bottom = np.zeros(len(outcomes))
    for name, colour, heights in _layers(sectors):
        ax.bar(range(len(outcomes)), heights, bottom=bottom, color=colour, label=name, edgecolor="white", linewidth=0.5)
        bottom += heights
    ax.set_ylim(0, 1.05 * bottom.max() or 1)
    name_outcomes(ax, outcomes, len(total), "likeliest")
    if result.depth is not None:
        _say_what_is_left_out(ax, Truncation(result.depth, result.left_out).note())
    return finished(ax, "sector")


def scan(
    result: Scan, outcome: Sequence[int] | None = None, *, xlabel: str = "value", ax: "Axes | None" = None
) -> "Figure":
    """One outcome along a scan, filled by sector. `outcome` may be left out if the scan has only one."""
    require(isinstance(result, Scan), "result", result, "a Scan, from scan()")
    listed = list(map(tuple, result.outcomes.tolist()))
    chosen = None if outcome is None else arguments.integers("outcome", outcome)
    if chosen is None and len(listed) == 1:
        chosen = listed[0]
    if chosen is None or chosen not in listed:
        raise SfsunError(f"outcome must be one of the scan's, {show(listed)}; got {chosen}.")
    column, order = listed.index(chosen), np.argsort(result.values)
    values = result.values[order]
    sectors = {parts: table[order, column] for parts, table in result.sectors.items()}
    ax = axes_of(ax)
    bottom = np.zeros(len(values))
    for name, colour, heights in _layers(sectors):
        top = bottom + heights
        ax.fill_between(values, bottom, top, facecolor=colour, label=name, edgecolor="white", linewidth=0.5)
        bottom = top
    name = "total" if result.depth is None else "leading"
    ax.plot(values, summed_scan(result)[order, column], color="black", label=name)
    if result.depth is not None:
        _say_what_is_left_out(ax, left_out_note(result))
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(f"probability of {label(chosen)}")
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    return finished(ax, "sector")


def _say_what_is_left_out(ax: "Axes", note: str) -> None:
    ax.set_title(note.replace("; ", ";\n"), fontsize="medium")


def _layers(sectors: Mapping[Counts, Array]) -> list[tuple[str, str, Array]]:
    """With few sectors each keeps its own colour from figure to figure, whether or not the others are empty."""
    least = _EMPTY * max((values.max() for values in sectors.values()), default=0)
    filled = [parts for parts, values in sectors.items() if values.max() >= least]
    coloured = list(sectors)
    if len(coloured) > len(COLOURS):
        heaviest = sorted(filled, key=lambda parts: -sectors[parts].sum())[: len(COLOURS)]
        coloured = [parts for parts in sectors if parts in heaviest]
    layers = [(label(parts), colour, sectors[parts]) for parts, colour in zip(coloured, COLOURS) if parts in filled]
    rest = [sectors[parts] for parts in filled if parts not in coloured]
    if rest:
        layers.append((f"{len(rest)} others", GREY, np.sum(rest, axis=0)))
    return layers
