"""Figures. Each function draws on `ax`, or on a new figure, and returns the figure."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array, Counts, show
from sfsun.errors import SfsunError
from sfsun.irreps.irrep import Irrep, as_irrep
from sfsun.limits import Cost
from sfsun.results.distributions import Decomposition, Scan
from sfsun.tables import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["decomposition", "scan", "validation", "weight_diagram"]

# Okabe and Ito's palette, which colour-blind readers can tell apart; grey collects the remaining sectors.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442")
_GREY = "#999999"
_EMPTY = 1e-13  # of the largest sector


def decomposition(result: Decomposition, *, count: int = 20, ax: "Axes | None" = None) -> "Figure":
    """The `count` likeliest outcomes as bars, stacked by sector."""
    outcomes = result.total.likeliest(arguments.integer("count", count, 1, 200))
    ax = _axes(ax, len(outcomes))
    bottom = np.zeros(len(outcomes))
    for name, colour, heights in _layers(
        {parts: np.array([part[o] for o in outcomes]) for parts, part in result.items()}
    ):
        ax.bar(range(len(outcomes)), heights, bottom=bottom, color=colour, label=name, edgecolor="white", linewidth=0.5)
        bottom += heights
    ax.set_ylim(0, 1.05 * bottom.max() or 1)
    _name_outcomes(ax, outcomes, len(result.total), "likeliest")
    return _finished(ax, "sector")


def scan(
    result: Scan, outcome: Sequence[int] | None = None, *, xlabel: str = "value", ax: "Axes | None" = None
) -> "Figure":
    """One outcome along a scan, filled by sector. `outcome` may be left out if the scan has only one."""
    listed = list(map(tuple, result.outcomes.tolist()))
    chosen = listed[0] if outcome is None and len(listed) == 1 else arguments.integers("outcome", outcome)
    if chosen not in listed:
        raise SfsunError(f"outcome must be one of the scan's, {show(listed)}; got {chosen}.")
    ax, column, order = _axes(ax), listed.index(chosen), np.argsort(result.values)
    values, bottom = result.values[order], np.zeros(len(order))
    for name, colour, heights in _layers({parts: table[order, column] for parts, table in result.sectors.items()}):
        ax.fill_between(
            values, bottom, bottom + heights, facecolor=colour, label=name, edgecolor="white", linewidth=0.5
        )
        bottom = bottom + heights
    ax.plot(values, result.probabilities[order, column], color="black", label="total")
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(f"probability of {label(chosen)}")
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    return _finished(ax, "sector")


def validation(report: Any, *, count: int = 20, ax: "Axes | None" = None) -> "Figure":
    """A `Validation`'s model against its results, on the `count` outcomes that are largest in either."""
    places = np.argsort(-np.maximum(report.expected, report.observed), kind="stable")[
        : arguments.integer("count", count, 1, 200)
    ]
    places = places[np.argsort(-report.expected[places], kind="stable")]
    ax, observed = _axes(ax, len(places)), report.observed[places]
    ax.bar(range(len(places)), report.expected[places], color=_COLOURS[4], label="model")
    errors = np.sqrt(observed * (1 - observed) / report.shots) if report.shots else None
    name = "data ± 1 s.d." if report.shots else "results"
    ax.errorbar(range(len(places)), observed, errors, fmt="o", color="black", markersize=4, capsize=2, label=name)
    verdict = "ok" if report.ok else report.diagnosis.partition(":")[0].lower()
    ax.set_title(
        verdict
        + (f": {', '.join(report.slips)}" if report.slips else "")
        + (f" (p = {report.p_value:.2g})" if report.p_value is not None else "")
    )
    binned = any("binned" in note for note in report.notes)
    _name_outcomes(
        ax, report.outcomes[places].tolist(), len(report.outcomes), "largest", "binned outcome" if binned else "outcome"
    )
    return _finished(ax, None)


def weight_diagram(irrep: Irrep, *, ax: "Axes | None" = None) -> "Figure":
    """The paper's irrep graph, for SU(2) or SU(3): each weight with its multiplicity, and the edges of the C(i, j)."""
    from matplotlib.collections import LineCollection

    if as_irrep(irrep).n not in (2, 3):
        raise SfsunError(
            f"irrep must be of SU(2) or SU(3), whose weights fit a plane; got {irrep}. See irrep.weights()."
        )
    Cost.of((irrep.partition[0] - irrep.partition[-1] + 1) ** (irrep.n - 1), 100, 0).require(
        f"Drawing {irrep}", "Choose a smaller one."
    )
    weights, ax = irrep.weights(), _axes(ax)

    def point(weight: Counts) -> tuple[float, float]:
        return weight[0], (weight[0] + 2 * weight[1]) / 3**0.5 if len(weight) > 1 else 0.0

    for (i, j), colour, style in zip(itertools.combinations(range(irrep.n), 2), _COLOURS, ("-", "--", ":")):
        root = -np.diff(np.eye(irrep.n, dtype=int)[i] - np.eye(irrep.n, dtype=int)[j])
        edges = [(point(w), point(raised)) for w in weights if (raised := tuple((w + root).tolist())) in weights]
        ax.add_collection(LineCollection(edges, colors=colour, linestyles=style, label=f"C({i}, {j})", zorder=1))
    size = min(1.0, 7 / (irrep.partition[0] - irrep.partition[-1] + 1))
    highest = irrep.states[0].weight
    for chosen, colour, name in (
        ([w for w in weights if w != highest], "white", None),
        ([highest], _COLOURS[6], "highest weight"),
    ):
        xs, ys = np.reshape(list(map(point, chosen)), (-1, 2)).T
        ax.scatter(xs, ys, s=330 * size**2, c=colour, edgecolors="black", label=name)
    for weight, multiplicity in weights.items():
        ax.text(*point(weight), str(multiplicity), ha="center", va="center", fontsize=11 * size)
    ax.set(
        xlabel="weight[0]",
        title=f"SU({irrep.n}) irrep K = {label(irrep.dynkin)}: multiplicities, dimension {irrep.dim}",
    )
    if irrep.n == 3:
        ax.set(ylabel="(weight[0] + 2 weight[1]) / √3", aspect="equal")
    else:
        ax.set_yticks([])
    ax.margins(0.1)
    return _finished(ax, None)


def _axes(ax: "Axes | None", bars: int = 0) -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(max(7, 2 + 0.25 * bars), 4.4), layout="constrained")[1]


def _layers(sectors: Mapping[Counts, Array]) -> list[tuple[str, str, Array]]:
    """With few sectors each keeps its own colour from figure to figure, whether or not the others are empty."""
    least = _EMPTY * max((values.max() for values in sectors.values()), default=0)
    filled = [parts for parts, values in sectors.items() if values.max() >= least]
    heaviest = sorted(filled, key=lambda parts: -sectors[parts].sum())[: len(_COLOURS)]
    coloured = list(sectors) if len(sectors) <= len(_COLOURS) else [parts for parts in sectors if parts in heaviest]
    layers = [(label(parts), colour, sectors[parts]) for parts, colour in zip(coloured, _COLOURS) if parts in filled]
    rest = [sectors[parts] for parts in filled if parts not in coloured]
    return layers + ([(f"{len(rest)} others", _GREY, np.sum(rest, axis=0))] if rest else [])


def _name_outcomes(
    ax: "Axes", outcomes: Sequence[Sequence[int]], total: int, which: str, noun: str = "outcome"
) -> None:
    """Long outcomes are named by the detectors that fired."""
    long = len(outcomes[0]) > 10
    names = [
        " ".join(str(k) if c == 1 else f"{k}×{c}" for k, c in enumerate(o) if c) or "none" if long else label(o)
        for o in outcomes
    ]
    ax.set_xticks(range(len(names)), names, rotation=90 if sum(map(len, names)) > 55 else 0)
    noun += ", as detector×photons" if long else ""
    ax.set(
        xlabel=noun + (f" (the {len(names)} {which} of {total:,})" if len(names) < total else ""), ylabel="probability"
    )


def _finished(ax: "Axes", legend_title: str | None) -> Any:
    ax.legend(
        title=legend_title, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, reverse=legend_title is not None
    )
    ax.spines[["top", "right"]].set_visible(False)
    return ax.figure
