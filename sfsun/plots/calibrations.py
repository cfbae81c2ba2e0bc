"""The measurements that come before an experiment: a dip, and the matrix of a chip."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import ArrayLike

from sfsun.core.arguments import Array
from sfsun.plots.comparisons import DATA_STYLE, FitLike, add_values
from sfsun.plots.frame import COLOURS, GREY, add_caption, add_legend, axes_of, finished, require
from sfsun.results.calibration import Calibration

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CURVE_POINTS = 500
_LARGEST_DISC = 0.46  # radius, in cells
_TAIL = 5.0  # standard errors; the outermost bars take in what lies beyond


class _Dip(FitLike, Protocol):
    @property
    def delays(self) -> Array: ...
    @property
    def coincidences(self) -> Array: ...
    @property
    def durations(self) -> Array: ...
    def curve(self, delays: ArrayLike) -> Array: ...


def dip(result: _Dip, *, xlabel: str = "delay", ax: Axes | None = None) -> Figure:
    """The counts of a dip with their Poisson errors, the fitted curve, and its values.

    Args:
        result: What `fit_dip` gave.
        xlabel: As for `scan`.
        ax: As for `distribution`.

    >>> import sfsun
    >>> found = sfsun.fit_dip(range(-4, 5), [1000, 990, 880, 450, 100, 460, 870, 1000, 995])
    >>> sfsun.plots.dip(found).savefig("dip.png")
    """
    require(hasattr(result, "curve"), "result", result, "a DipFit, from fit_dip()")
    ax = axes_of(ax, inches=9)
    delays = np.linspace(result.delays.min(), result.delays.max(), _CURVE_POINTS)
    ax.plot(delays, result.curve(delays), color=COLOURS[0], label="fit")
    rates, errors = result.coincidences / result.durations, np.sqrt(result.coincidences) / result.durations
    ax.errorbar(result.delays, rates, errors, label="data ± 1 s.d.", **DATA_STYLE)
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel("coincidences" if (result.durations == 1).all() else "coincidences in a unit of time")
    ax.set_ylim(bottom=0)
    add_legend(ax)
    add_values(ax, result)
    add_caption(ax, result.diagnosis.splitlines()[:1])
    return finished(ax)


def calibration(chip: Calibration) -> Figure:
    """A new figure with a chip's matrix, its efficiencies, and the residuals of its fit.

    Args:
        chip: What `characterize` gave.

    >>> import sfsun
    >>> chip = sfsun.characterize([[5000, 5000], [4000, 4000]], {(0, 1): {(2, 0): 4750, (1, 1): 400, (0, 2): 3040}})
    >>> sfsun.plots.calibration(chip).savefig("chip.png")
    """
    from matplotlib import pyplot

    require(isinstance(chip, Calibration), "chip", chip, "a Calibration, from characterize()")
    figure, (left, middle, right) = pyplot.subplots(
        1, 3, figsize=(12, 4.6), width_ratios=(5, 2, 3), layout="constrained"
    )
    figure.suptitle(chip.diagnosis.splitlines()[0], fontsize="medium", parse_math=False)
    _matrix(left, chip)

    is_known, outputs = ~np.isinf(chip.efficiency_error), np.arange(len(chip.efficiency))
    middle.barh(
        outputs[is_known],
        chip.efficiency[is_known],
        xerr=np.nan_to_num(chip.efficiency_error[is_known]),
        color=COLOURS[4],
    )
    for output in outputs[~is_known]:
        middle.text(0.05, output, "undetermined", va="center", color=GREY)
    middle.sharey(left)
    middle.set(xlabel="efficiency, as a ratio to the best", xlim=(0, 1.05))

    edges, normal = np.linspace(-_TAIL, _TAIL, 26), np.linspace(-_TAIL, _TAIL, 200)
    right.hist(chip.residuals.clip(-_TAIL, _TAIL), edges.tolist(), density=True, color=COLOURS[4], label="data")
    right.plot(normal, np.exp(-(normal**2) / 2) / np.sqrt(2 * np.pi), color="black", label="noise alone")
    right.set(xlabel="(observed − fitted) / standard error", ylabel="density")
    right.legend(frameon=False)
    for ax in (left, middle):
        finished(ax)
    return finished(right)


def _matrix(ax: Axes, chip: Calibration) -> None:
    """A disc for each entry, whose radius is its modulus and whose hand shows its phase. Open phases have no hand."""
    from matplotlib.patches import Circle
    from matplotlib.ticker import MaxNLocator

    scaled = _LARGEST_DISC * chip.matrix / np.nanmax(np.abs(chip.matrix))
    for (row, column), entry in np.ndenumerate(scaled):
        is_known = not np.isinf(chip.matrix_error[row, column])
        if not np.isnan(entry):
            ax.add_patch(Circle((column, row), abs(entry), color=COLOURS[4] if is_known else GREY, linewidth=0))
        if is_known:
            ax.plot([column, column + entry.real], [row, row - entry.imag], color="black", linewidth=1)
    outputs, inputs = chip.matrix.shape
    ax.set(xlim=(-0.5, inputs - 0.5), ylim=(outputs - 0.5, -0.5), aspect="equal", ylabel="output")
    ax.set_xlabel("input\nradius: modulus; hand: phase; grey: undetermined")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
