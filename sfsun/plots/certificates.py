"""Certified intervals on the sector weights."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol

import numpy as np

from sfsun.core.arguments import Counts
from sfsun.plots.frame import COLOURS, add_legend, axes_of, finished, require, sector_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_INTERVAL_ROOM = 0.3  # of the axis, for the numbers beside an interval


class _Claim(Protocol):
    """What is drawn of a `Certificate`."""

    @property
    def ok(self) -> bool: ...
    @property
    def weights(self) -> Mapping[Counts, float]: ...
    @property
    def intervals(self) -> Mapping[Counts, tuple[float, float]]: ...
    @property
    def undetermined(self) -> tuple[Counts, ...]: ...
    @property
    def confidence(self) -> float | None: ...
    @property
    def shots(self) -> int | None: ...


def certificate(claim: _Claim, *, ax: "Axes | None" = None) -> "Figure":
    """A `Certificate`'s interval for each sector, with the weight of the state that fits best."""
    require(hasattr(claim, "undetermined"), "claim", claim, "a Certificate, from certify()")
    ax = axes_of(ax, inches=8.5)
    ax.set(xlabel="weight", ylabel="symmetry sector", xlim=(-0.02, 1.02))
    if not claim.ok:
        ax.set(title="The claim is withheld: no internal state fits the results.", yticks=[])
        return finished(ax)

    sectors = list(claim.weights)
    lows, highs = np.array([claim.intervals[parts] for parts in sectors]).T
    name = "interval" if claim.confidence is None else f"{100 * claim.confidence:.10g}% interval"
    ax.barh(range(len(sectors)), highs - lows, 0.5, lows, color=COLOURS[4], edgecolor=COLOURS[0], label=name)
    for is_fixed, fill, name in ((True, "black", "best fit"), (False, "white", "one of many fits")):
        if rows := [k for k, parts in enumerate(sectors) if (parts not in claim.undetermined) == is_fixed]:
            weights = [claim.weights[sectors[k]] for k in rows]
            ax.plot(weights, rows, "o", color="black", markerfacecolor=fill, markersize=4, label=name)
    for row, (low, high) in enumerate(zip(lows, highs)):
        _name_interval(ax, row, low, high)
    ax.set_yticks(range(len(sectors)), list(map(sector_name, sectors)))
    ax.set_ylim(len(sectors) - 0.5, -0.5)
    source = "probabilities" if claim.shots is None else f"{claim.shots:,} events"
    ax.set_title(f"Sector weights, certified from {source}")
    add_legend(ax)
    return finished(ax)


def _name_interval(ax: "Axes", row: int, low: float, high: float) -> None:
    """Its ends, rounded outwards, on the side with more room. A wide one can be read from the axis."""
    text = f"  {np.floor(1000 * low) / 1000:.3f} to {np.ceil(1000 * high) / 1000:.3f}  "
    if max(low, 1 - high) > _INTERVAL_ROOM:
        place, side = (low, "right") if low > 1 - high else (high, "left")
        ax.text(place, row, text, ha=side, va="center", fontsize=9)
