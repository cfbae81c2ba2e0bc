"""Probabilities of outcomes, stacked by sector where there are sectors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.plots import frame
from sfsun.plots.frame import COLOURS, GREY, MAX_BARS, axes_of, finished, require
from sfsun.results.decomposition import Decomposition, Truncation
from sfsun.results.distribution import Distribution
from sfsun.results.scan import SCAN_ERROR, Landscape, Scan, scan_notes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_EMPTY = 1e-13  # of the largest sector
_SQUARE_INCHES = 5.5  # of a figure whose axes are about square, beside a colour bar
_SECTORS = "symmetry sector"


def distribution(result: Distribution, *, count: int = 20, ax: Axes | None = None) -> Figure:
    """The likeliest outcomes as bars.

    Args:
        result: What `Experiment.distribution` gave.
        count: How many outcomes to draw.
        ax: The Matplotlib axes to draw on. The default is a new figure.

    >>> import sfsun
    >>> lab = sfsun.Experiment([[0.6, -0.8], [0.8, 0.6]], sfsun.Photons((1, 1), visibility=0.8))
    >>> sfsun.plots.distribution(lab.distribution()).savefig("outcomes.png")
    """
    require(isinstance(result, Distribution), "result", result, "a Distribution, from distribution()")
    ax, outcomes = _axes_for_bars(result, count, ax)
    ax.bar(range(len(outcomes)), [result[outcome] for outcome in outcomes], color=COLOURS[0])
    ax.set_ylim(bottom=0)
    return finished(ax)


def decomposition(result: Decomposition, *, count: int = 20, ax: Axes | None = None) -> Figure:
    """The likeliest outcomes as bars, stacked by sector.

    Args:
        result: What `Experiment.decompose` gave.
        count, ax: As for `distribution`.

    >>> import sfsun
    >>> lab = sfsun.Experiment([[0.6, -0.8], [0.8, 0.6]], sfsun.Photons((1, 1), visibility=0.8))
    >>> sfsun.plots.decomposition(lab.decompose()).savefig("sectors.png")
    """
    require(isinstance(result, Decomposition), "result", result, "a Decomposition, from decompose()")
    ax, outcomes = _axes_for_bars(result._summed, count, ax)
    sectors = {parts: np.array([part[outcome] for outcome in outcomes]) for parts, part in result.items()}
    bottom = np.zeros(len(outcomes))
    for name, colour, heights in _layers(sectors):
        ax.bar(range(len(outcomes)), heights, bottom=bottom, color=colour, label=name, edgecolor="white", linewidth=0.5)
        bottom += heights
    ax.set_ylim(0, 1.05 * bottom.max() or 1)
    if result.depth is not None:
        frame.add_caption(ax, [Truncation(result.depth, result.left_out).note()])
    frame.add_legend(ax, _SECTORS)
    return finished(ax)


def scan(
    result: Scan, outcome: Sequence[int] | None = None, *, xlabel: str = "value", ax: Axes | None = None
) -> Figure:
    """One outcome's probability along a scan, filled by sector.

    Args:
        result: What `Experiment.scan` gave.
        outcome: The outcome to draw. It may be left out if the scan has only one.
        xlabel: The name of the scanned parameter.
        ax: As for `distribution`.

    >>> import sfsun
    >>> lab = sfsun.Experiment([[0.6, -0.8], [0.8, 0.6]], sfsun.Photons((1, 1), visibility=0.8))
    >>> found = lab.scan([0, 0.5, 1], photons=lambda x: sfsun.Photons((1, 1), overlap=x))
    >>> sfsun.plots.scan(found, (1, 1), xlabel="overlap").savefig("scan.png")
    """
    require(isinstance(result, Scan), "result", result, "a Scan, from scan()")
    column, order = _column_of(outcome, result), np.argsort(result.values)
    values = result.values[order]
    sectors = {parts: table[order, column] for parts, table in result.sectors.items()}
    ax = axes_of(ax)
    bottom = np.zeros(len(values))
    for name, colour, heights in _layers(sectors):
        top = bottom + heights
        ax.fill_between(values, bottom, top, facecolor=colour, label=name, edgecolor="white", linewidth=0.5)
        bottom = top
    name = "total" if result.depth is None else "leading"
    ax.plot(values, result._summed[order, column], color="black", label=name)
    frame.add_caption(ax, [frame.ket_key(result.detectors), *scan_notes(result)])
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(_quantity(result, column))
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    if sectors:
        frame.add_legend(ax, _SECTORS)
    return finished(ax)


def landscape(
    result: Landscape,
    outcome: Sequence[int] | None = None,
    *,
    sector: Sequence[int] | None = None,
    xlabel: str = "x",
    ylabel: str = "y",
    ax: Axes | None = None,
) -> Figure:
    """One outcome's probability over two parameters, as a heat map.

    Args:
        result: What `Experiment.landscape` gave.
        outcome: As for `scan`.
        sector: A partition, to draw only that sector's part.
        xlabel, ylabel: The names of the two parameters.
        ax: As for `distribution`.

    >>> import sfsun
    >>> lab = sfsun.Experiment([[0.6, -0.8], [0.8, 0.6]], sfsun.Photons((1, 1), visibility=0.8))
    >>> found = lab.landscape([0, 1], [1, 2], photons=lambda t, w: sfsun.Photons((1, 1), delays=[0, t], bandwidth=w))
    >>> sfsun.plots.landscape(found, (1, 1), xlabel="delay", ylabel="bandwidth").savefig("landscape.png")
    """
    require(isinstance(result, Landscape), "result", result, "a Landscape, from landscape()")
    points = result._scan
    column = _column_of(outcome, points)
    total = points._summed[:, column]
    if sector is None:
        values, title = total, _quantity(points, column)
    else:
        parts = _sector_among(sector, points.sectors)
        values = points.sectors[parts][:, column]
        title = f"part of {frame.ket(result.outcomes[column])} from {frame.sector_name(parts)}"

    # The colours span the values, unless those differ by no more than rounding, which would then look like a pattern.
    low, high, largest = np.nanmin(values), np.nanmax(values), np.nanmax(total)
    if high - low <= SCAN_ERROR * largest:
        low, high = 0, largest or 1
    across, up = np.argsort(result.x), np.argsort(result.y)
    heights = values.reshape(len(across), len(up))[np.ix_(across, up)]

    ax = axes_of(ax, inches=_SQUARE_INCHES)
    mesh = ax.pcolormesh(result.x[across], result.y[up], heights.T, shading="nearest", vmin=low, vmax=high)
    mesh.set_rasterized(True)  # a vector file would show seams between the cells
    frame.add_caption(ax, [title, frame.ket_key(result.detectors), *scan_notes(points, of_the_sum=sector is None)])
    ax.figure.colorbar(mesh, ax=ax)
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    return finished(ax)


def _axes_for_bars(result: Distribution, count: int, ax: Axes | None) -> tuple[Axes, list[Counts]]:
    outcomes = result.likeliest(arguments.integer("count", count, 1, MAX_BARS))
    ax = axes_of(ax, len(outcomes))
    frame.name_outcomes(ax, outcomes, result.detectors, len(result), "likeliest", "outcome")
    ax.set_ylabel("probability" if result._name == "probability" else "leading part of the probability")
    return ax, outcomes


def _column_of(outcome: Sequence[int] | None, result: Scan) -> int:
    listed = list(map(tuple, result.outcomes.tolist()))
    chosen = None if outcome is None else arguments.integers("outcome", outcome)
    if chosen is None and len(listed) == 1:
        return 0
    if chosen is None or chosen not in listed:
        raise SfsunError(f"outcome must be one of the scan's, {show(listed)}; got {chosen}.")
    return listed.index(chosen)


def _sector_among(sector: Sequence[int], sectors: Mapping[Counts, Array]) -> Counts:
    parts = tuple(filter(None, arguments.partition("sector", sector)))
    if not sectors:
        raise SfsunError(f"sector={parts} was asked for, but the landscape has none. Compute it with by_sector=True.")
    if parts not in sectors:
        raise SfsunError(f"sector must be one of the landscape's, {show(list(sectors))}; got {parts}.")
    return parts


def _quantity(result: Scan, column: int) -> str:
    name = f"probability of {frame.ket(result.outcomes[column])}"
    return name if result.depth is None else f"leading part of the {name}"


def _layers(sectors: Mapping[Counts, Array]) -> list[tuple[str, str, Array]]:
    """With few sectors each keeps its own colour from figure to figure, whether or not the others are empty."""
    least = _EMPTY * max((np.nanmax(values) for values in sectors.values()), default=0)
    filled = [parts for parts, values in sectors.items() if np.nanmax(values) >= least]
    coloured = list(sectors)
    if len(coloured) > len(COLOURS):
        heaviest = sorted(filled, key=lambda parts: -np.nansum(sectors[parts]))[: len(COLOURS)]
        coloured = [parts for parts in sectors if parts in heaviest]
    colours = dict(zip(coloured, COLOURS))
    layers = [(frame.sector_name(parts), colours[parts], sectors[parts]) for parts in filled if parts in colours]
    rest = [sectors[parts] for parts in filled if parts not in coloured]
    if rest:
        layers.append((f"{len(rest)} more", GREY, np.sum(rest, axis=0)))
    return layers
