"""The weights of an irrep."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from sfsun.core.arguments import Counts
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.core.tables import label
from sfsun.irreps.irrep import Irrep, as_irrep
from sfsun.plots.frame import COLOURS, add_legend, axes_of, finished

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FULL_SIZE_WIDTH = 7  # weights that fit side by side at full size
_WEIGHTS_PER_SECOND = 100  # Matplotlib lays out each label on its own


def weight_diagram(irrep: Irrep, *, ax: Axes | None = None) -> Figure:
    """The paper's irrep graph: each weight with its multiplicity, and the edges of the C(i, j).

    Args:
        irrep: An irrep of SU(2) or SU(3).
        ax: As for `distribution`.

    >>> weight_diagram(Irrep(dynkin=(1, 1))).savefig("octet.png")
    """
    if as_irrep(irrep).n not in (2, 3):
        raise SfsunError(
            f"irrep must be of SU(2) or SU(3), whose weights fit a plane; got {irrep}. See irrep.weights()."
        )
    width = irrep.partition[0] - irrep.partition[-1] + 1  # the most weights on one line
    cost = Cost.of(steps=width ** (irrep.n - 1), per_second=_WEIGHTS_PER_SECOND, memory=0)
    cost.require(f"Drawing {irrep}", "Choose a smaller one.")
    weights = irrep.weights()
    ax = axes_of(ax)
    _draw_edges(ax, weights, irrep.n)
    _draw_weights(ax, weights, irrep.states[0].weight, size=min(1.0, _FULL_SIZE_WIDTH / width))
    ax.set_xlabel("weight[0]")
    name = f"SU({irrep.n}) irrep K = {label(irrep.dynkin)}, dimension {irrep.dim}"
    ax.set_title(f"{name}\nA circle is a weight, with its number of states.")
    if irrep.n == 3:
        ax.set(ylabel="(weight[0] + 2 weight[1]) / √3", aspect="equal")
    else:
        ax.set_yticks([])
    ax.margins(0.1)
    add_legend(ax)
    return finished(ax)


def _point(weight: Counts) -> tuple[float, float]:
    """In the plane where the simple roots have equal lengths and meet at 120°."""
    if len(weight) == 1:
        return weight[0], 0.0
    return weight[0], (weight[0] + 2 * weight[1]) / 3**0.5


def _draw_edges(ax: Axes, weights: Mapping[Counts, int], n: int) -> None:
    from matplotlib.collections import LineCollection

    unit = np.eye(n, dtype=int)
    for (i, j), colour, style in zip(itertools.combinations(range(n), 2), COLOURS, ("-", "--", ":")):
        root = -np.diff(unit[i] - unit[j])  # what C(i, j) adds to a weight
        raised = {weight: tuple((weight + root).tolist()) for weight in weights}
        edges = [(_point(low), _point(high)) for low, high in raised.items() if high in weights]
        ax.add_collection(LineCollection(edges, colors=colour, linestyles=style, label=f"C({i}, {j})", zorder=1))


def _draw_weights(ax: Axes, weights: Mapping[Counts, int], highest: Counts, size: float) -> None:
    others = np.reshape([_point(weight) for weight in weights if weight != highest], (-1, 2))
    area = 330 * size**2
    ax.scatter(others[:, 0], others[:, 1], s=area, c="white", edgecolors="black")
    ax.scatter(*_point(highest), s=area, c=COLOURS[6], edgecolors="black", label="highest weight")
    for weight, multiplicity in weights.items():
        ax.text(*_point(weight), str(multiplicity), ha="center", va="center", fontsize=11 * size)
